"""Figures of yield and status. Each takes the result of `reference_points`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.style import GREY, band, colour, legend, panels, quantity_label, styled, tidy

_MULTIPLIER = "F over current F"


@styled
def yield_curve(result: Record) -> Figure:
    """Equilibrium yield and spawning biomass against the F multiplier."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.8)
    _curve(left, result, "yield", f"Equilibrium yield ({result.summary['units']['mass']} a year)")
    _curve(right, result, "ssb", quantity_label(result, "ssb"))
    for axes in (left, right):
        _mark(axes, result, {"f_multiplier_msy": "MSY"})
    legend(figure)
    return figure


@styled
def per_recruit(result: Record) -> Figure:
    """Yield and spawning biomass per recruit against the F multiplier."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.8)
    _curve(left, result, "yield_per_recruit", "Yield per recruit")
    _curve(right, result, "spr", "Spawning biomass per recruit, over unfished")
    _mark(left, result, {"f_multiplier_01": "F0.1", "f_multiplier_max": "Fmax"})
    ratios = {f"f_multiplier_spr{each:g}": f"F{each:g}%" for each in result.summary["settings"]["spr"]}
    _mark(right, result, ratios, first_colour=3)
    legend(figure, 6)
    return figure


@styled
def kobe(result: Record) -> Figure:
    """F and spawning biomass against their levels at MSY, with the last year's 95% intervals."""
    _require_yield(result)
    if not result.summary["has_maximum"]:
        raise InputError("The yield curve has no maximum, so there is no MSY to draw a Kobe plot against.")
    figure, (axes,) = panels(1, [result], height=4.2)
    years, x, *x_limits = _series(result, "ssb_over_ssb_msy")
    _, y, *y_limits = _series(result, "f_over_f_msy")
    right, top = (
        1.08 * np.nanmax([1.9, *values, limits[1][-1]]) for values, limits in ((x, x_limits), (y, y_limits))
    )
    quadrants = [
        (0, 1, 0, 1, "#F0E442"),
        (0, 1, 1, top, "#D55E00"),
        (1, right, 0, 1, "#009E73"),
        (1, right, 1, top, "#E69F00"),
    ]
    for left_edge, right_edge, bottom_edge, top_edge, shade in quadrants:
        axes.fill_between(
            [left_edge, right_edge], bottom_edge, top_edge, color=shade, alpha=0.25, linewidth=0
        )
    axes.plot(x, y, "o-", color=GREY, linewidth=0.8)
    axes.plot(
        [each[-1] for each in x_limits],
        [y[-1]] * 2,
        [x[-1]] * 2,
        [each[-1] for each in y_limits],
        color=colour(0),
    )
    for place, marker, shade in ((0, "s", "black"), (-1, "o", colour(0))):
        axes.plot(
            x[place], y[place], marker, color=shade, markersize=7, label=str(years[place]), clip_on=False
        )
    axes.set(
        xlim=(0, right), ylim=(0, top), xlabel="Spawning biomass over that at MSY", ylabel="F over F at MSY"
    )
    axes.legend(loc="upper right")
    return figure


@styled
def depletion(result: Record) -> Figure:
    """Spawning biomass against the same history with no fishing."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.6)
    band(left, *_series(result, "ssb"), label="As fished")
    band(left, *_series(result, "ssb_no_fishing"), label="With no fishing")
    band(right, *_series(result, "ssb_over_no_fishing"))
    for axes, title in ((left, quantity_label(result, "ssb")), (right, "Over that with no fishing")):
        axes.set_title(title)
        tidy(axes)
    legend(figure)
    return figure


@styled
def exploitable_biomass(result: Record) -> Figure:
    """Each fishery's equilibrium exploitable biomass over its unfished level."""
    _require_yield(result)
    table = result.tables["fisheries"]
    names = table["label"][table["quantity"] == "effort_current"]
    figure, (axes,) = panels(1, [result], height=1.2 + 0.2 * len(names))
    for number, (state, label) in enumerate({"current": "Current effort", "msy": "Effort at MSY"}.items()):
        rows = table["quantity"] == f"exploitable_{state}_over_unfished"
        places = np.arange(len(names)) + 0.2 * number - 0.1
        axes.hlines(places, table["lower"][rows], table["upper"][rows], color=colour(number))
        axes.plot(table["estimate"][rows], places, "o", markersize=5, color=colour(number), label=label)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="Exploitable biomass over unfished")
    axes.set_xlim(0, max(1.0, axes.get_xlim()[1]))
    axes.grid(axis="y", color="#E5E5E5")
    legend(figure)
    return figure


def _require_yield(result: Record) -> None:
    if getattr(result, "summary", {}).get("analysis") != "yield":
        raise InputError("This figure takes the result of reference_points. Pass ja.reference_points(fit).")


def _curve(axes: Axes, result: Record, name: str, title: str) -> None:
    curve = result.tables["curve"]
    limits = (curve.get(f"{name}_{side}", curve[name]) for side in ("lower", "upper"))
    band(axes, curve["f_multiplier"], curve[name], *limits)
    axes.axvline(1, color=GREY, linestyle=":", label="Current F")
    axes.set(title=title, xlabel=_MULTIPLIER, xlim=(0, curve["f_multiplier"][-1]))
    tidy(axes, whole_x=False)
    # A very wide band would flatten the curve.
    axes.set_ylim(top=min(axes.get_ylim()[1], 2 * np.nanmax(curve[name])) or None)


def _mark(axes: Axes, result: Record, points: dict[str, str], first_colour: int = 1) -> None:
    for number, (name, label) in enumerate(points.items(), first_colour):
        value = np.float64(result.summary["quantities"][name]["estimate"])
        if value <= axes.get_xlim()[1]:
            axes.axvline(value, color=colour(number), linestyle="--", linewidth=1, label=label)


def _series(result: Record, quantity: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    table = result.tables["timeseries"]
    rows = table["quantity"] == quantity
    return table["year"][rows], table["estimate"][rows], table["lower"][rows], table["upper"][rows]
