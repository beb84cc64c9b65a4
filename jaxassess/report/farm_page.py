"""The report of a farm's unaccounted catch, and its figures."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.arrays import Array, Float
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows, chosen, rows
from jaxassess.report.page import Section
from jaxassess.report.style import GREY, band, colour, legend, line_style, panels, styled, tidy

_MARKERS = "sD^vP*"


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
    yield Section("From capture to harvest", figure=partial(farm_stages, result))
    yield Section(
        "Growth",
        "Left: the curves assumed. Right: the growth rate in the pens that would make the reported "
        "catch and the harvest agree.",
        partial(farm_growth, result),
    )
    yield Section(
        "Catch",
        "Each case makes the fish older until its growth gives the harvest's mean weight.",
        partial(farm_catch, result),
    )
    caption = f"Bands hold 95% of {draws:,} Monte Carlo draws. The table is of the mean excess a year."
    means = table("cases", "label", "linf", "k", "t0", "total", "mean_excess_percent") if draws else {}
    yield Section("Excess", caption if draws else "", partial(farm_excess, result), means)
    yield Section(
        "Inputs that matter",
        "Derivatives of the excess. In a flagged year the age shift is at a bound, or near a bound or "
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


@styled
def farm_stages(result: Record, year: int | None = None) -> Figure:
    """What was reported from capture to harvest. By default, in the last year mostly harvested."""
    totals = result.tables["reported"]
    complete = totals["year"][totals["harvest_n"] >= 0.5 * totals["caged_n"]]
    year = year or (complete if complete.size else totals["year"])[-1]
    chosen(str(year), map(str, totals["year"]), "year")
    at = totals["year"].tolist().index(year)
    figure, (axes,) = panels(1, [result], height=1.3)
    box = {"boxstyle": "round,pad=0.7", "facecolor": "#EAF3F9", "edgecolor": colour(0)}
    for x, (stage, name) in enumerate([("reported", "Caught"), ("caged", "Caged"), ("harvest", "Harvested")]):
        mass, number = totals[f"{stage}_kg"][at], totals[f"{stage}_n"][at]
        text = f"{name}\n{number:,.0f} fish\n{mass / 1000:,.0f} t\n{mass / number:.1f} kg a fish"
        axes.text(x, 0, text, ha="center", va="center", bbox=box, linespacing=1.5)
    for x, step in enumerate(["Towing", f"Farming,\n{result.summary['farming_time']:g} years"]):
        axes.annotate("", (x + 0.7, 0), (x + 0.3, 0), arrowprops={"arrowstyle": "->", "color": GREY})
        axes.text(x + 0.5, 0.1, step, ha="center", va="bottom", color=GREY)
    axes.set(xlim=(-0.35, 2.35), ylim=(-1, 1), title=f"Reported for {year}")
    axes.set_axis_off()
    return figure


@styled
def farm_growth(result: Record) -> Figure:
    """Each case's length at harvest, and the K that the reported catch implies."""
    figure, (curves, rates) = panels(2, [result], height=3.2)
    for place, name, own in _cases(result, "growth"):
        curves.plot(own["harvest_age"], own["length_cm"], label=name, **line_style(place))
        if np.isfinite(own["ratio_length_cm"]).any():
            label, lengths = f"Case {place + 1}: from its growth ratios", own["ratio_length_cm"]
            curves.plot(own["harvest_age"], lengths, "o", ms=5, color=colour(place), label=label)
        rates.axhline(result.tables["cases"]["k"][place], **line_style(place))
    curves.plot(own["harvest_age"], own["wild_length_cm"], ":", color="black", label="Wild fish")
    rates.axhline(result.summary["wild"]["k"], linestyle=":", color="black")
    own = rows(result, "results", case=1)
    rates.plot(own["year"], own["implied_k"], "o-", color=GREY, label="Implied by the reported catch")
    tidy(curves, xlabel="Age at harvest", ylabel="Length (cm)", from_zero=False)
    tidy(rates, xlabel="Year", ylabel="Von Bertalanffy K (a year)")
    return figure


@styled
def farm_catch(result: Record) -> Figure:
    """The reported catch, that estimated in each case, and any other estimates."""
    figure, (axes,) = panels(1, [result], height=3.8)
    for place, name, own in _cases(result, "results"):
        axes.plot(own["year"], own["estimated_t"], marker="o", label=name, **line_style(place))
        _mark_bounds(axes, own, own["estimated_t"])
    axes.bar(own["year"], own["reported_t"], color="#D5D5D5", label="Reported")
    others = result.tables.get("other_estimates", {"name": []})
    for place, name in enumerate(dict.fromkeys(others["name"])):
        other, marker = rows(result, "other_estimates", name=name), _MARKERS[place % len(_MARKERS)]
        axes.plot(other["year"], other["catch_t"], marker, ms=6, mec="black", mfc="none", label=name)
    tidy(axes, xlabel="Year", ylabel="Catch (t)")
    legend(figure, 2)
    return figure


@styled
def farm_excess(result: Record) -> Figure:
    """The excess over the reported catch, with any 95% intervals."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], sharex=True, sharey=True)
    for axes, (place, name, own) in zip(grid, _cases(result, "results"), strict=True):
        years, percent = own["year"], 100 / own["reported_t"]
        limits = own["monte_carlo_lower_t"] * percent, own["monte_carlo_upper_t"] * percent
        band(axes, years, own["excess_percent"], *limits, marker="o", color=colour(place))
        if result.summary["draws"]:
            delta = np.transpose([own["delta_lower_t"] * percent, own["delta_upper_t"] * percent])
            axes.plot(years, delta, "--", linewidth=0.9, color=GREY, label="Delta method")
        _mark_bounds(axes, own, own["excess_percent"])
        axes.axhline(0, color=GREY, linewidth=0.6)
        tidy(axes, title=name, from_zero=False)
    figure.supylabel("Excess (% of the reported catch)")
    return figure


@styled
def farm_ranking(result: Record) -> Figure:
    """How far the mean excess moves when each input rises by 1%."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], columns=2, height=1.9, sharex=True)
    for axes, (place, name, own) in zip(grid, _cases(result, "ranking"), strict=True):
        axes.barh(own["input"][::-1], own["mean_excess_t_per_percent"][::-1], color=colour(place))
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_title(f"{name}\nFlagged years: {own['flagged_years'][0]}")
    figure.supxlabel("Change in the mean excess (t) for a rise of 1%")
    return figure


def _mark_bounds(axes: Axes, own: Rows, values: Float[Array, " year"]) -> None:
    if (held := own["at_bound"]).any():
        axes.plot(own["year"][held], values[held], "x", ms=7, color="black", label="Shift held at a bound")
