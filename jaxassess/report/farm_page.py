"""The report of a farm's unaccounted catch."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.io.results import Record
from jaxassess.report import farm_figures
from jaxassess.report.page import Section


def sections(result: Record) -> Iterator[Section]:
    draws = result.summary["draws"]

    def table(name: str, *leave_out: str) -> dict[str, Any]:
        leave_out += () if draws else ("delta", "monte_carlo", "cv", "variance")
        return {
            _heading(key): column.tolist()
            for key, column in result.tables[name].items()
            if not key.startswith(leave_out)
        }

    caption = (
        "The excess is the estimated catch less the reported one. It rests on the growth that a case assumes."
    )
    yield Section("Growth cases", caption, table=table("cases", "delta", "monte_carlo"))
    yield Section("From capture to harvest", figure=partial(farm_figures.farm_stages, result))
    yield Section(
        "Growth",
        "Left: the curves assumed. Right: the growth rate in the pens that would make the reported "
        "catch and the harvest agree.",
        partial(farm_figures.farm_growth, result),
    )
    yield Section(
        "Catch",
        "Each case makes the fish older until its growth gives the harvest's mean weight.",
        partial(farm_figures.farm_catch, result),
    )
    yield Section(
        "Excess",
        f"Bands hold 95% of {draws:,} Monte Carlo draws. The table is of the mean excess a year."
        if draws
        else "",
        partial(farm_figures.farm_excess, result),
        table("cases", "label", "linf", "k", "t0", "total", "mean_excess_percent") if draws else {},
    )
    yield Section(
        "Inputs that matter",
        "Derivatives of the excess. In a flagged year the age shift is at a bound, or near a bound or "
        "a jump, and its derivative is a poor guide.",
        partial(farm_figures.farm_ranking, result),
    )
    yield Section("Ranking of inputs", table=table("ranking"), folded=True)
    yield Section("Results by year", table=table("results"), folded=True)


def _heading(column: str) -> str:
    """A column's name in words, with its unit in brackets."""
    text = re.sub(
        r" (t per %|t|kg|%)$", r" (\1)", column.replace("_", " ").replace("percent", "%")
    ).capitalize()
    spellings = {"carlo": "Carlo", "se": "SE", "k": "K", "Cv": "CV", "T0": "t0"}
    return " ".join(spellings.get(word, word) for word in text.split())
