"""Figures of a stock's history. Each takes one fit, or a dict of fits to overlay."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxassess.errors import InputError, suggest
from jaxassess.io.results import Record
from jaxassess.report.style import (
    GREY,
    band,
    colour,
    legend,
    line_style,
    panels,
    quantity_label,
    styled,
    tidy,
)

Fits = Record | Mapping[str, Record]


def named(fits: Fits, array: str, what: str) -> dict[str | None, Record]:
    """The fits that have an array, by their label in a legend. A lone fit has no label."""
    runs: dict[str | None, Record] = {None: fits} if isinstance(fits, Record) else {**fits}  # type: ignore[dict-item]
    if not any(array in fit.arrays for fit in runs.values()):
        raise InputError(f"There is no {what} to draw in this result.")
    return runs


@styled
def timeseries(fits: Fits, quantities: Sequence[str] = ("ssb", "recruits", "fbar", "biomass")) -> Figure:
    """Quantities by year, with 95% intervals."""
    runs = named(fits, "numbers", "time series")
    quantities = [quantities] if isinstance(quantities, str) else quantities
    figure, grid = panels(len(quantities), list(runs.values()), columns=2, height=2.7)
    tables = {label: fit.table("timeseries") for label, fit in runs.items() if "timeseries" in fit.tables}
    for axes, quantity in zip(grid, quantities, strict=True):
        highest = 0.0
        for number, (label, table) in enumerate(tables.items()):
            rows = table[table["quantity"] == quantity]
            band(
                axes,
                rows["year"],
                rows["estimate"],
                rows["lower"],
                rows["upper"],
                label,
                **line_style(number),
            )
            highest = np.fmax.reduce(rows["estimate"].to_numpy(), initial=highest)
        known = {name for table in tables.values() for name in table["quantity"]}
        if quantity not in known:
            raise InputError(f"There is no time series '{quantity}'. {suggest(quantity, known)}")
        titles = {quantity_label(runs[label], quantity) for label in tables}
        axes.set_title(
            titles.pop() if len(titles) == 1 else min(titles).split(",")[0].split(" (")[0] + " (runs differ)"
        )
        # One wide interval must not flatten the estimates.
        axes.set_ylim(top=min(axes.get_ylim()[1], 2.2 * highest) if 0 < highest < np.inf else None)
        tidy(axes)
    legend(figure)
    return figure


@styled
def stock_recruit(fits: Fits) -> Figure:
    """Recruits against the spawning biomass that produced them, with the curve and its residuals."""
    runs = named(fits, "numbers", "stock and recruitment")
    has_curve = any("curve_ssb" in fit.arrays for fit in runs.values())
    figure, grid = panels(1 + has_curve, list(runs.values()), columns=2, height=3.0)
    for number, (label, fit) in enumerate(item for item in runs.items() if "numbers" in item[1].arrays):
        years, lag = fit.array("year"), int(fit.array("age")[0])
        parents, recruits = fit.array("spawning_biomass")[: years.size - lag], fit.array("numbers")[lag:, 0]
        grid[0].plot(parents, recruits, "o", color=colour(number), alpha=0.65, markeredgewidth=0, label=label)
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
    grid[0].set_xlim(left=0)
    tidy(grid[0], whole_x=False)
    if has_curve:
        grid[1].axhline(0, color=GREY, linewidth=0.7)
        grid[1].set_title("Log residuals")
        tidy(grid[1], from_zero=False)
    legend(figure)
    return figure


@styled
def catches(fit: Record) -> Figure:
    """Catches by fleet, and the total that the model takes."""
    named(fit, "catch", "catch")
    figure, (axes,) = panels(1, [fit], height=2.8)
    years, catch = fit.array("year"), np.nan_to_num(fit.array("catch"))
    for number, label in enumerate(fit.array("fleet_label")):
        below = catch[:, :number].sum(axis=1)
        axes.bar(years, catch[:, number], 0.85, bottom=below, color=colour(number), label=label, linewidth=0)
    if "catch_predicted" in fit.arrays:
        axes.plot(years, fit.array("catch_predicted").sum(axis=1), "_", color="black", label="Modelled total")
    axes.set_title(quantity_label(fit, "catch"))
    tidy(axes)
    legend(figure, 6)
    return figure
