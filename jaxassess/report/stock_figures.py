"""Figures of a stock's history. Each takes one fit, or a dict of fits to overlay."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.drawing.colours import BLACK, COLOURS, GREY, colour, line_style, ordered
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import SERIES, by_year, label_years, panels, tidy

Fits = Record | Mapping[str, Record]
_FLEET_COLOURS = [*(each for each in COLOURS if each != BLACK), "#BBBBBB"]
_MOST_FLEETS = len(_FLEET_COLOURS)


def named(fits: Fits, array: str, what: str) -> dict[str | None, Record]:
    """The fits by their label in a legend, if any of them has `array`. A lone fit has no label."""
    runs: dict[str | None, Record] = {None: fits} if isinstance(fits, Record) else {**fits}  # type: ignore[dict-item]
    if not any(array in fit.arrays for fit in runs.values()):
        raise InputError(f"There is no {what} to draw in this result.")
    return runs


def timeseries(
    fits: Fits, quantities: Sequence[str] = SERIES, *, reference_points: Record | None = None
) -> Sketch:
    """Quantities by year, with 95% intervals and stated points. The result of `reference_points` adds its own."""
    runs = named(fits, "numbers", "time series")
    stocks = {label: fit for label, fit in runs.items() if "timeseries" in fit.tables}
    known = [name for fit in stocks.values() for name in fit.tables["timeseries"]["quantity"]]
    quantities = chosen(quantities, known, "time series")
    figure, grid = panels(len(quantities), list(runs.values()), columns=2, height=2.7)
    for axes, quantity in zip(grid, quantities, strict=True):
        highest = 0.0
        for number, (label, fit) in enumerate(stocks.items()):
            series = rows(fit, "timeseries", quantity=quantity)
            by_year(axes, series, label, **line_style(number))
            highest = np.fmax.reduce(series["estimate"], initial=highest)
        title, *others = sorted({quantity_label(fit, quantity) for fit in stocks.values()})
        axes.cap(2.2 * highest)
        tidy(axes, title=title.split(",")[0].split(" (")[0] + " (runs differ)" if others else title)
        draw_points(
            axes, points_of(stocks.values()), quantity, estimated=_levels(fits, reference_points, quantity)
        )
    return figure


def _levels(fits: Fits, points: Record | None, quantity: str) -> dict[str, float]:
    """What a lone fit's own estimates give a series to be set against, by label."""
    if points is None or not isinstance(fits, Record):
        return {}
    if quantity == "recruits":
        return {
            "Geometric mean": float(np.exp(np.log(np.maximum(fits.array("numbers")[:, 0], 1e-300)).mean()))
        }
    # With recruitment held constant, the peak of the yield curve is no estimate of MSY.
    peak = "At Fmax" if points.summary["settings"]["recruitment"] == "recent" else "At MSY"
    names = {
        "ssb": {peak: "ssb_msy"},
        "biomass": {peak: "biomass_msy"},
        "fbar": {peak.replace("At Fmax", "Fmax"): "f_msy", "F0.1": "f_01"},
    }
    entries = points.summary["quantities"]
    return {label: np.float64(entries[name]["estimate"]) for label, name in names.get(quantity, {}).items()}


def stock_recruit(fits: Fits) -> Sketch:
    """Recruits against the spawning biomass that produced them, with the curve and its residuals."""
    runs = named(fits, "numbers", "stock and recruitment")
    has_curve = any("curve_ssb" in fit.arrays for fit in runs.values())
    figure, grid = panels(1 + has_curve, list(runs.values()), columns=2, height=3.4)
    for number, (label, fit) in enumerate(item for item in runs.items() if "numbers" in item[1].arrays):
        years, lag = fit.array("year"), int(fit.array("age")[0])
        parents, recruits = fit.array("spawning_biomass")[: years.size - lag], fit.array("numbers")[lag:, 0]
        if len(runs) > 1:
            grid[0].plot(parents, recruits, "o", color=colour(number), alpha=0.65, label=label)
        else:
            grid[0].plot(parents, recruits, color="#CCCCCC", linewidth=0.6)
            grid[0].scatter(
                parents, recruits, 20, [ordered(at / parents.size) for at in range(parents.size)], 0.9
            )
        grid[0].set(xlabel=quantity_label(fit, "ssb"), title=quantity_label(fit, "recruits"))
        if "curve_ssb" in fit.arrays:
            regimes = fit.array("regime")
            for place, first in enumerate(regimes):
                regime = f"Curve from {first}" if regimes.size > 1 and label is None else None
                curve = fit.array("curve_ssb")[place], fit.array("curve_recruits")[place]
                grid[0].plot(*curve, ["-", "--", ":"][place % 3], color=colour(number), label=regime)
            residual = np.where(
                fit.array("has_recruitment_deviation"), fit.array("recruitment_deviation"), np.nan
            )
            grid[1].plot(years, residual, "o-", color=colour(number), linewidth=0.8)
    tidy(grid[0], whole_x=False, xlim=(0, None))
    draw_points(grid[0], points_of(runs.values()), "ssb", vertical=True)
    if len(runs) == 1:
        label_years(grid[0], parents, recruits, years[: parents.size])
    if has_curve:
        grid[1].axhline(0, color=GREY, linewidth=0.7)
        tidy(grid[1], title="Log residuals, by the year of recruitment", from_zero=False)
    return figure


def catches(fit: Record) -> Sketch:
    """Catches by fleet, and the total that the model takes. Of many fleets, the smallest are shown as one."""
    named(fit, "catch", "catch")
    figure, (axes,) = panels(1, [fit], height=2.8)
    years, catch = fit.array("year"), np.nan_to_num(fit.array("catch"))
    labels = fit.array("fleet_label").tolist()
    if len(labels) > _MOST_FLEETS:
        largest = np.sort(np.argsort(-catch.sum(axis=0), kind="stable")[: _MOST_FLEETS - 1])
        catch = np.column_stack([catch[:, largest], np.delete(catch, largest, axis=1).sum(axis=1)])
        labels = [*(labels[at] for at in largest), f"{len(labels) - largest.size} other fleets"]
    for number, label in enumerate(labels):
        below = catch[:, :number].sum(axis=1)
        axes.bar(years, catch[:, number], 0.85, bottom=below, color=_FLEET_COLOURS[number], label=label)
    if "catch_predicted" in fit.arrays:
        axes.plot(years, fit.array("catch_predicted").sum(axis=1), "_", color=BLACK, label="Modelled total")
    tidy(axes, title=quantity_label(fit, "catch"))
    return figure
