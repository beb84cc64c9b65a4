"""The figures of a farm's result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxassess.io.results import Record
from jaxassess.report.style import GREY, band, colour, legend, line_style, panels, styled, tidy

_MARKERS = "sD^vP*"


def _cases(result: Record, table: str) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Each case's place, name and rows."""
    columns = result.tables[table]
    for place, label in enumerate(result.tables["cases"]["label"]):
        mine = columns["case"] == place + 1
        name = f"Case {place + 1}" + (f": {label}" if label else "")
        yield place, name, {key: column[mine] for key, column in columns.items()}


@styled
def farm_stages(result: Record, year: int | None = None) -> Figure:
    """What was reported from capture to harvest. By default, in the last year mostly harvested."""
    totals = result.tables["reported"]
    complete = totals["year"][totals["harvest_n"] >= 0.5 * totals["caged_n"]]
    year = year or (complete if complete.size else totals["year"])[-1]
    at = totals["year"].tolist().index(year)
    figure, (axes,) = panels(1, [result], height=1.3)
    box = {"boxstyle": "round,pad=0.7", "facecolor": "#EAF3F9", "edgecolor": colour(0)}
    for x, (stage, name) in enumerate(
        {"reported": "Caught", "caged": "Caged", "harvest": "Harvested"}.items()
    ):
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
    for place, name, rows in _cases(result, "growth"):
        curves.plot(rows["harvest_age"], rows["length_cm"], label=name, **line_style(place))
        if np.isfinite(rows["ratio_length_cm"]).any():
            label = f"Case {place + 1}: from its growth ratios"
            curves.plot(
                rows["harvest_age"], rows["ratio_length_cm"], "o", ms=5, color=colour(place), label=label
            )
        rates.axhline(result.tables["cases"]["k"][place], **line_style(place))
    curves.plot(rows["harvest_age"], rows["wild_length_cm"], ":", color="black", label="Wild fish")
    rates.axhline(result.summary["wild"]["k"], linestyle=":", color="black")
    rows = next(_cases(result, "results"))[2]
    rates.plot(rows["year"], rows["implied_k"], "o-", color=GREY, label="Implied by the reported catch")
    curves.set(xlabel="Age at harvest", ylabel="Length (cm)")
    rates.set(xlabel="Year", ylabel="Von Bertalanffy K (a year)")
    tidy(curves, from_zero=False)
    tidy(rates)
    legend(figure)
    return figure


@styled
def farm_catch(result: Record) -> Figure:
    """The reported catch, that estimated in each case, and any other estimates."""
    figure, (axes,) = panels(1, [result], height=3.8)
    for place, name, rows in _cases(result, "results"):
        axes.plot(rows["year"], rows["estimated_t"], marker="o", label=name, **line_style(place))
        _mark_bounds(axes, rows, rows["estimated_t"])
    axes.bar(rows["year"], rows["reported_t"], color="#D5D5D5", label="Reported")
    others = result.tables.get("other_estimates", {"name": []})
    for place, name in enumerate(dict.fromkeys(others["name"])):
        mine, marker = others["name"] == name, _MARKERS[place % len(_MARKERS)]
        axes.plot(
            others["year"][mine], others["catch_t"][mine], marker, ms=6, mec="black", mfc="none", label=name
        )
    axes.set(xlabel="Year", ylabel="Catch (t)")
    tidy(axes)
    legend(figure, 2)
    return figure


@styled
def farm_excess(result: Record) -> Figure:
    """The excess over the reported catch, with any 95% intervals."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], sharex=True, sharey=True)
    for axes, (place, name, rows) in zip(grid, _cases(result, "results"), strict=True):
        years, percent = rows["year"], 100 / rows["reported_t"]
        limits = rows["monte_carlo_lower_t"] * percent, rows["monte_carlo_upper_t"] * percent
        band(axes, years, rows["excess_percent"], *limits, marker="o", color=colour(place))
        if result.summary["draws"]:
            for side in ("lower", "upper"):
                axes.plot(
                    years, rows[f"delta_{side}_t"] * percent, "--", lw=0.9, color=GREY, label="Delta method"
                )
        _mark_bounds(axes, rows, rows["excess_percent"])
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_title(name)
        tidy(axes, from_zero=False)
    figure.supylabel("Excess (% of the reported catch)")
    legend(figure)
    return figure


@styled
def farm_ranking(result: Record) -> Figure:
    """How far the mean excess moves when each input rises by 1%."""
    figure, grid = panels(len(result.tables["cases"]["case"]), [result], columns=2, height=1.9, sharex=True)
    for axes, (place, name, rows) in zip(grid, _cases(result, "ranking"), strict=True):
        axes.barh(rows["input"][::-1], rows["mean_excess_t_per_percent"][::-1], color=colour(place))
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_title(f"{name}\nFlagged years: {rows['flagged_years'][0]}")
    figure.supxlabel("Change in the mean excess (t) for a rise of 1%")
    return figure


def _mark_bounds(axes: Any, rows: dict[str, Any], values: np.ndarray) -> None:
    if (held := rows["at_bound"]).any():
        axes.plot(rows["year"][held], values[held], "x", ms=7, color="black", label="Shift held at a bound")
