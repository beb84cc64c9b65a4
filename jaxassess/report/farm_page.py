"""The report of a farm's unaccounted catch, and its figures."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows, chosen, rows
from jaxassess.report.drawing.colours import BLACK, GREY, colour, line_style
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.numbers import rounded
from jaxassess.report.page import Section
from jaxassess.report.style import band, name_rows, panels, tidy

_MARKERS = "sD^vP*"


def findings(result: Record) -> list[str]:
    cases = result.tables["cases"]
    return [
        f"{name}. The catch exceeds the reported one by {rounded(cases['mean_excess_t'][place])} t a year, "
        f"or {cases['mean_excess_percent'][place]:.1f}%."
        for place, name, _ in _cases(result, "results")
    ]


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
    caption = (
        "The fish and their weight as reported at each stage. A gain in mean weight that the time in the pens cannot "
        "explain suggests that the fish were larger at capture than was reported."
    )
    yield Section("From capture to harvest", caption, partial(farm_stages, result))
    yield Section(
        "Growth",
        "The curves assumed, and then the growth rate in the pens that would make the reported "
        "catch and the harvest agree. A rate above every level line is faster than any case assumes, and casts "
        "doubt on the reported catch.",
        partial(farm_growth, result),
    )
    yield Section(
        "Catch",
        "Each case makes the fish older until its growth gives the harvest's mean weight. A line above "
        "the bars is catch that is not accounted for. Lines far apart mean that the answer rests on the case.",
        partial(farm_catch, result),
    )
    caption = (
        "The estimated catch less the reported one. An excess in every year suggests bias, and not chance."
    )
    caption += (
        f" Bands hold 95% of {draws:,} Monte Carlo draws, and one that takes in zero shows no clear excess. Where "
        "the dashed limits stray from the band, trust the band. The table is of the mean excess a year."
    ) * bool(draws)
    means = table("cases", "label", "linf", "k", "t0", "total", "mean_excess_percent") if draws else {}
    yield Section("Excess", caption, partial(farm_excess, result), means)
    yield Section(
        "Inputs that matter",
        "How far the excess moves with each input. The longest bar is the input most worth measuring well. "
        "In a flagged year the age shift is at a bound, or near a bound or "
        "a jump, and its derivative is a poor guide.",
        partial(farm_ranking, result),
    )
    yield Section("Ranking of inputs", table=table("ranking"), folded=True)
    yield Section("Results by year", table=table("results"), folded=True)


def _heading(column: str) -> str:
    """A column's name in words, with its unit in brackets."""
    words = column.replace("_", " ").replace("percent", "%").capitalize()
    text = re.sub(r" (t per %|t|kg|%)$", r" (\1)", words)
    spellings = {"carlo": "Carlo", "se": "SE", "k": "K", "Cv": "CV", "T0": "t0"}
    return " ".join(spellings.get(word, word) for word in text.split())


def _cases(result: Record, table: str) -> Iterator[tuple[int, str, Rows]]:
    """Each case's place, name and rows."""
    for place, label in enumerate(result.tables["cases"]["label"]):
        name = f"Case {place + 1}" + (f": {label}" if label else "")
        yield place, name, rows(result, table, case=place + 1)


def farm_stages(result: Record, year: int | None = None) -> Sketch:
    """What was reported from capture to harvest. By default, in the last year mostly harvested."""
    totals = result.tables["reported"]
    complete = totals["year"][totals["harvest_n"] >= 0.5 * totals["caged_n"]]
    year = year or (complete if complete.size else totals["year"])[-1]
    chosen(str(year), map(str, totals["year"]), "year")
    at = totals["year"].tolist().index(year)
    figure, (axes,) = panels(1, [result], height=1.5)
    for x, (stage, name) in enumerate([("reported", "Caught"), ("caged", "Caged"), ("harvest", "Harvested")]):
        mass, number = totals[f"{stage}_kg"][at], totals[f"{stage}_n"][at]
        text = f"{name}\n{number:,.0f} fish\n{mass / 1000:,.0f} t\n{mass / number:.1f} kg a fish"
        axes.boxes(x - 0.27, x + 0.27, -0.85, 0.85, "#DCEBF5")
        axes.text(x, 0, text, ha="center", va="center")
    for x, step in enumerate(["Towing", f"Farming,\n{result.summary['farming_time']:g} years"]):
        axes.segments(x + 0.68, 0, x + np.array([0.32, 0.64, 0.64]), [0, 0.08, -0.08], linewidth=1)
        axes.text(x + 0.5, 0.1, step, ha="center", va="bottom", color=GREY)
    axes.set(xlim=(-0.35, 2.35), ylim=(-1, 1), title=f"Reported for {year}")
    axes.x.is_hidden = axes.y.is_hidden = True
    figure.reflows = False
    return figure


def farm_growth(result: Record) -> Sketch:
    """Each case's length at harvest, and the K that the reported catch implies."""
    figure, (curves, rates) = panels(2, [result], height=3.2)
    for place, name, own in _cases(result, "growth"):
        curves.plot(own["harvest_age"], own["length_cm"], label=name, **line_style(place))
        if np.isfinite(own["ratio_length_cm"]).any():
            label, lengths = f"Case {place + 1}: from its growth ratios", own["ratio_length_cm"]
            curves.plot(own["harvest_age"], lengths, "o", markersize=5, color=colour(place), label=label)
        rates.axhline(result.tables["cases"]["k"][place], **line_style(place))
    curves.plot(own["harvest_age"], own["wild_length_cm"], ":", color=BLACK, label="Wild fish")
    rates.axhline(result.summary["wild"]["k"], linestyle=":", color=BLACK)
    own = rows(result, "results", case=1)
    rates.plot(own["year"], own["implied_k"], "o-", color=GREY, label="Implied by the reported catch")
    tidy(curves, xlabel="Age at harvest", ylabel="Length (cm)", from_zero=False)
    tidy(rates, xlabel="Year", ylabel="Von Bertalanffy K (a year)")
    return figure


def farm_catch(result: Record) -> Sketch:
    """The reported catch, that estimated in each case, and any other estimates."""
    figure, (axes,) = panels(1, [result], height=3.8)
    reported = rows(result, "results", case=1)
    axes.bar(reported["year"], reported["reported_t"], color="#D5D5D5", label="Reported")
    for place, name, own in _cases(result, "results"):
        axes.plot(own["year"], own["estimated_t"], marker="o", label=name, **line_style(place))
        _mark_bounds(axes, own, own["estimated_t"])
    others = result.tables.get("other_estimates", {"name": []})
    for place, name in enumerate(dict.fromkeys(others["name"])):
        other, marker = rows(result, "other_estimates", name=name), _MARKERS[place % len(_MARKERS)]
        axes.plot(other["year"], other["catch_t"], marker, markersize=6, color=BLACK, hollow=True, label=name)
    tidy(axes, xlabel="Year", ylabel="Catch (t)")
    return figure


def farm_excess(result: Record) -> Sketch:
    """The excess over the reported catch, with any 95% intervals."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], sharex=True, sharey=True)
    for axes, (place, name, own) in zip(grid, _cases(result, "results"), strict=True):
        years, percent = own["year"], 100 / own["reported_t"]
        limits = own["monte_carlo_lower_t"] * percent, own["monte_carlo_upper_t"] * percent
        band(axes, years, own["excess_percent"], *limits, marker="o", color=colour(place))
        if result.summary["draws"]:
            for end in ("lower", "upper"):
                limit = own[f"delta_{end}_t"] * percent
                axes.plot(years, limit, "--", linewidth=0.9, color=GREY, label="Delta method")
        _mark_bounds(axes, own, own["excess_percent"])
        axes.axhline(0, color=GREY, linewidth=0.6)
        tidy(axes, title=name, from_zero=False)
    figure.ylabel = "Excess (% of the reported catch)"
    return figure


def farm_ranking(result: Record) -> Sketch:
    """How far the mean excess moves when each input rises by 1%."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], columns=2, height=1.9, sharex=True)
    for axes, (place, name, own) in zip(grid, _cases(result, "ranking"), strict=True):
        axes.barh(range(own["input"].size), own["mean_excess_t_per_percent"], color=colour(place))
        name_rows(axes, own["input"])
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set(title=f"{name}\nFlagged years: {own['flagged_years'][0]}")
    figure.xlabel = "Change in the mean excess (t) for a rise of 1%"
    return figure


def _mark_bounds(axes: Panel, own: Rows, values: Float[Array, " year"]) -> None:
    if (held := own["at_bound"]).any():
        axes.plot(
            own["year"][held], values[held], "x", markersize=7, color=BLACK, label="Shift held at a bound"
        )
