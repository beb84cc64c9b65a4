"""Figures of how a fit meets its indices, catches and discards."""

import numpy as np

from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.results import Record
from jaxassess.report.bubbles import Grid, bubble_panels, named_grids
from jaxassess.report.drawing.colours import line_style
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.fit_checks import index_checks
from jaxassess.report.sources import surveys_at_age
from jaxassess.report.stock_figures import Fits, named
from jaxassess.report.style import small_multiples, tidy

_POINTS, _BARS = "#333333", "#999999"


def index_fits(fits: Fits) -> Sketch:
    """Each index, observed (points) and predicted (lines). A lone fit has 95% bars, and its runs tests."""
    runs = named(fits, "index_observed", "index")
    with_indices = [fit for fit in runs.values() if "index_observed" in fit.arrays]
    labels = {
        name: label
        for fit in with_indices
        for name, label in zip(fit.array("index"), fit.array("index_label"), strict=True)
    }
    figure, grid = small_multiples(len(labels), list(runs.values()))
    for axes, (name, title) in zip(grid, labels.items(), strict=True):
        for number, (label, fit) in enumerate(runs.items()):
            if "index_observed" in fit.arrays and name in fit.array("index"):
                column = list(fit.array("index")).index(name)
                years, observed = fit.array("year"), fit.array("index_observed")[:, column]
                seen, predicted = np.isfinite(observed), fit.array("index_predicted")[:, column]
                sd = _index_sd(fit, column) if len(runs) == 1 else np.nan * observed
                observed_with_bars(axes, years[seen], observed[seen], sd[seen])
                axes.plot(years[seen], predicted[seen], label=label, **line_style(number))
                if seen.sum() < 2:
                    # One value spans no years, so it is shown among the model's.
                    axes.x.take_in(years)
        tidy(axes, title=title)
    for axes, check in zip(grid, index_checks(with_indices[0]) if len(runs) == 1 else [], strict=False):
        axes.title += "\nFails the runs test" * check.has_pattern
    figure.ylabel = "Index, in its own units"
    return figure


def _index_sd(fit: Record, column: int) -> np.ndarray:
    if "index_sd" not in fit.arrays:
        return np.full(fit.array("year").size, np.nan)
    # With autocorrelation, the stored sd is of what is new in each year, and not of the whole error.
    rho = fit.array("index_autocorrelation")[column] if "index_autocorrelation" in fit.arrays else 0.0
    return fit.array("index_sd")[:, column] / np.sqrt(1 - rho**2)


def observed_with_bars(axes: Panel, years: np.ndarray, observed: np.ndarray, sd: np.ndarray) -> None:
    """With lognormal 95% bars. Long ones run off the top, so that they do not flatten the points."""
    ratio, most = np.exp(NORMAL_95 * np.minimum(sd, 20)), axes.y.most
    axes.vlines(years, observed / ratio, observed * ratio, color=_BARS, linewidth=0.6)
    axes.y.most = min(axes.y.most, max(most, 1.6 * np.fmax.reduce(observed, initial=0.0)))
    axes.plot(years, observed, "o", color=_POINTS, markersize=2.6)


def index_residuals(fit: Record) -> Sketch:
    """Standardised residuals of the log indices."""
    named(fit, "index_residual", "index")
    return bubble_panels(fit, index_grids(fit, "index_residual"))


def index_grids(fit: Record, name: str) -> list[Grid]:
    """An array by year and series, with a panel for each survey at age, and rows for the other indices."""
    if name not in fit.arrays:
        return []
    years, (surveys, totals) = fit.array("year"), surveys_at_age(fit, fit.array(name))
    grids = [Grid(each.label, years, each.ages, each.values) for each in surveys]
    if totals:
        title = "Other indices" * bool(surveys)
        grids += named_grids(title, years, fit.array("index_label")[totals], fit.array(name)[:, totals])
    return grids


def catches_by_fleet(fit: Record) -> Sketch:
    """Each fleet's catch on its own scale: reported (points), and as the model takes it (lines)."""
    named(fit, "catch", "catch")
    return _by_fleet(fit, "catch", np.arange(fit.array("fleet_label").size))


def discard_fits(fit: Record) -> Sketch:
    """Each fleet's discards: observed (points) and predicted (lines)."""
    named(fit, "discards_predicted", "discarding")
    discarding = np.flatnonzero((fit.array("discards_predicted") != 0).any(axis=0))
    return _by_fleet(fit, "discards", discarding if discarding.size else np.zeros(1, int))


def _by_fleet(fit: Record, name: str, fleets: np.ndarray) -> Sketch:
    figure, grid = small_multiples(fleets.size, [fit], sharex=True)
    years, mass = fit.array("year"), fit.summary["units"]["mass"]
    for axes, fleet in zip(grid, fleets, strict=True):
        if name in fit.arrays:
            axes.plot(years, fit.array(name)[:, fleet], "o", color=_POINTS, markersize=2.2, label="Reported")
        if f"{name}_predicted" in fit.arrays:
            axes.plot(years, fit.array(f"{name}_predicted")[:, fleet], linewidth=1, label="Modelled")
        tidy(axes, title=f"{fit.array('fleet_label')[fleet]} ({mass})")
    figure.ylabel = name.capitalize()
    return figure
