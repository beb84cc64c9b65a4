"""A study's Kobe matrix, as the tuna commissions table it: probabilities by procedure and year."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.errors import listed
from jaxassess.io.named_points import label_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows, rows
from jaxassess.report.drawing.colours import shade
from jaxassess.report.page import Section
from jaxassess.report.statistic_words import POOLED

_EVERY_YEAR, _MOST_YEARS = 6, 12
"""More years would not fit across a sheet of A4."""
_TITLES = {
    "p_f_below": "No overfishing",
    "p_ssb_above": "Not overfished",
    "p_both": "Neither overfished nor overfishing",
}


def kobe_sections(study: Record) -> Iterator[Section]:
    if "kobe_matrix" not in study.tables:
        yield Section("No Kobe matrix", _bases(study) or "This study was stored without one. Run it again.")
        return
    every = list(dict.fromkeys(study.tables["kobe_matrix"]["operating_model"]))
    groups = [[POOLED], every[:-1]] if POOLED in every else [every]
    is_many = study.array("operating_model").size > 1
    count = study.summary["simulations"]
    basis = (
        f"{_bases(study)} Blue is over 50%, and orange under. Trouble is a row that fades to orange, or stays "
        "there. Values are rounded down, and kobe_matrix.csv has every year."
    )
    if count > 1:
        basis += f" They are of all {count:,} simulations, with a Monte Carlo error of {50 / count**0.5:.2g} at most."
    for number, models in enumerate(groups):
        own = rows(study, "kobe_matrix", operating_model=models, year=_years(study))
        for column, title in _TITLES.items():
            if (known := np.isfinite(own[column])).any():
                part = {name: values[known] for name, values in own.items()}
                pooled = ", pooled over the operating models" * (models == [POOLED])
                caption = f"The chance (%) that {event_words(part, column)}{pooled}. {basis}".strip()
                table, shades = _matrix(part, column, models != [POOLED] and is_many)
                title += ", by operating model" * number
                yield Section(title, caption, table=table, shades=shades, folded=number > 0)
                basis = ""


def event_words(own: Rows, column: str) -> str:
    def points(key: str, at_msy: str) -> str:
        return " or ".join(at_msy if each == "msy" else label_of(each) for each in dict.fromkeys(own[key]))

    f = f"F is at or below {points('f_point', 'F at MSY')}"
    ssb = f"spawning biomass is at or above {points('ssb_point', 'that at MSY')}"
    return {"p_f_below": f, "p_ssb_above": ssb, "p_both": f"{f} and {ssb}"}[column]


def _years(study: Record) -> list[int]:
    """Of those that are judged, the first few, and then evenly spaced ones up to the last."""
    first, last = study.summary["judged_years"]
    years = np.arange(first, last + 1)
    step = max(-(-(years.size - _EVERY_YEAR) // (_MOST_YEARS - _EVERY_YEAR)), 1)
    return sorted({*years[:_EVERY_YEAR].tolist(), *years[_EVERY_YEAR:][::-step].tolist()})


def _matrix(own: Rows, column: str, names_models: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    years = list(dict.fromkeys(own["year"].tolist()))
    table = {"Operating model": own["operating_model"][:: len(years)]} if names_models else {}
    table["Procedure"] = own["procedure"][:: len(years)]
    chances = dict(zip(map(str, years), own[column].reshape(-1, len(years)).T, strict=True))
    # Rounding must not lift 59.6% to a commission's 60%.
    table |= {year: np.floor(100 * each + 1e-9).astype(int) for year, each in chances.items()}
    return table, {year: [shade(round(2 * one - 1, 1)) for one in each] for year, each in chances.items()}


def _bases(study: Record) -> str:
    """What each operating model is set against, or why it is left out."""
    models, whose = study.summary["operating_models"], dict[str, list[str]]()
    for name, model in models.items():
        if "kobe" in model:
            whose.setdefault(_basis(model["kobe"], "fmsy" in model["reference_points"]), []).append(name)
    if len(whose) == 1:
        return f"In {'each' if len(models) > 1 else 'the'} operating model, {next(iter(whose))}"
    return " ".join(f"In {listed(names)}, {text}" for text, names in whose.items())


def _basis(facts: dict[str, Any], has_fmsy: bool) -> str:
    if facts["why"]:
        named = [label_of(facts[key]) for key in ("f", "ssb") if facts[key]]
        remedy = "State fmsy, and bmsy or msy_btrigger, under [reference_points]." * (len(named) < 2)
        outcome = (
            f"the stated {' and '.join(named)} must serve" if named else "there is nothing to judge it by"
        )
        return f"MSY is not known, since {facts['why'].replace('it has', 'there is')}, so {outcome}. {remedy}".strip()
    whose = "each simulation's" if facts["by_simulation"] else "the model's"
    text = f"MSY is found from {whose} own parameters, with mean biology and the regime in force."
    text += " The stated Fmsy is not used." * has_fmsy
    if share := facts["share_without_maximum"]:
        text += (
            f" In {100 * share:.2g}% of simulations yield has no maximum: the limit on F stands in, and a stock "
            "that cannot replace itself counts as failing."
        )
    return text
