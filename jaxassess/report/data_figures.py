"""Figures of how a fit meets its data, and of its selectivities."""

from collections.abc import Sequence

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows
from jaxassess.report.colours import colour, line_style, ordered
from jaxassess.report.sketch import Panel, Sketch
from jaxassess.report.stock_figures import Fits, named
from jaxassess.report.style import WIDTH, name_rows, panels, tidy


def index_fits(fits: Fits) -> Sketch:
    """Each index, observed (points) and predicted (lines)."""
    runs = named(fits, "index_observed", "index")
    with_indices = [fit for fit in runs.values() if "index_observed" in fit.arrays]
    labels = {
        name: label
        for fit in with_indices
        for name, label in zip(fit.array("index"), fit.array("index_label"), strict=True)
    }
    figure, grid = panels(len(labels), list(runs.values()), columns=3 if len(labels) <= 15 else 4, height=1.9)
    for axes, (name, title) in zip(grid, labels.items(), strict=True):
        for number, (label, fit) in enumerate(runs.items()):
            if "index_observed" in fit.arrays and name in fit.array("index"):
                column = list(fit.array("index")).index(name)
                years, observed = fit.array("year"), fit.array("index_observed")[:, column]
                seen, predicted = np.isfinite(observed), fit.array("index_predicted")[:, column]
                axes.plot(years[seen], observed[seen], "o", color="#333333")
                axes.plot(years[seen], predicted[seen], label=label, **line_style(number))
                if seen.sum() < 2:
                    # One value spans no years, so it is shown among the model's.
                    axes.x.take_in(years)
        tidy(axes, title=title)
    return figure


def index_residuals(fit: Record) -> Sketch:
    """Standardised residuals of the log indices."""
    named(fit, "index_residual", "index")
    return residuals_by_series(fit, fit.array("index_label").tolist(), fit.array("index_residual"))


def residuals_by_series(fit: Record, labels: Sequence[str], residuals: Float[Array, "year series"]) -> Sketch:
    """Standardised residuals as bubbles, in a row for each series."""
    figure, (axes,) = panels(1, [fit], height=0.9 + 0.22 * len(labels))
    figure.width = WIDTH
    year, series = np.nonzero(np.isfinite(residuals))
    _bubbles(axes, fit.array("year")[year], series, residuals[year, series], 32)
    tidy(axes, from_zero=False)
    name_rows(axes, labels, margin=0.7)
    return figure


def selectivity(fit: Record, over: str = "age") -> Sketch:
    """Selectivity at `"age"` (for curves at length, their equivalent) or at `"length"`, with a peak of 1."""
    if over not in ("age", "length"):
        raise InputError(f"over must be 'age' or 'length', not {over!r}.")
    named(fit, f"block_at_{over}", f"selectivity at {over}")
    drawn = fit.array("block_by_length").astype(bool) | (over == "age")
    gears = fit.array("block_gear")
    names = list(dict.fromkeys(gears[drawn]))
    figure, grid = panels(
        len(names), [fit], columns=3 if len(names) <= 9 else 4, height=1.8, sharex=True, sharey=True
    )
    marker = "o" if over == "age" else None
    for axes, gear in zip(grid, names, strict=True):
        blocks = np.flatnonzero(drawn & (gears == gear))
        for number, block in enumerate(blocks):
            span = f"{fit.array('block_first_year')[block]}-{fit.array('block_last_year')[block]}"
            label, curve = span if blocks.size > 1 else None, fit.array(f"block_at_{over}")[block]
            axes.plot(fit.array(over), curve, marker=marker, label=label, **line_style(number))
        axes.has_own_legend = True
        tidy(axes, title=fit.array("block_label")[blocks[0]], ylim=(0, 1.05))
    figure.xlabel = _axis_label(fit, over)
    return figure


def composition_fits(fit: Record, over: str = "age") -> Sketch:
    """Proportions at `"age"` or `"length"` averaged over years: observed (bars) and predicted (lines)."""
    series = _compositions(fit, over)
    figure, grid = panels(len(series), [fit], height=2.0)
    for axes, (title, cells) in zip(grid, series, strict=True):
        classes, place = np.unique(cells["class"], return_inverse=True)
        years, step = np.unique(cells["year"]).size, min(np.diff(classes), default=1)
        observed, predicted = (
            np.bincount(place, np.nan_to_num(cells[part])) / years for part in ("observed", "predicted")
        )
        middle = classes + (step / 2 if over == "length" else 0)
        axes.bar(middle, observed, 0.85 * step, color="#BBBBBB", label="Observed")
        axes.plot(middle, predicted, "o-", label="Predicted")
        tidy(axes, title=title, xlabel=_axis_label(fit, over))
    return figure


def composition_residuals(fit: Record, over: str = "age") -> Sketch:
    """Standardised residuals by year and `"age"` or `"length"`. A bubble's area is its size."""
    series = _compositions(fit, over)
    figure, grid = panels(len(series), [fit], columns=2, height=2.7)
    for axes, (title, cells) in zip(grid, series, strict=True):
        seen = np.isfinite(cells["residual"])
        _bubbles(axes, cells["year"][seen], cells["class"][seen], cells["residual"][seen], 18)
        tidy(axes, title=title, ylabel=_axis_label(fit, over), from_zero=False, whole_y=True)
    return figure


def length_at_age(fit: Record) -> Sketch:
    """Mean length at age, and the distribution of length within each age."""
    named(fit, "length_key", "length at age")
    figure, (curve, spread) = panels(2, [fit], height=2.9)
    ages, lengths, key = fit.array("age"), fit.array("length"), fit.array("length_key")
    mean = key @ lengths
    sd = np.sqrt(key @ lengths**2 - mean**2)
    curve.errorbar(ages, mean, 1.96 * sd, form="o-")
    for place, shares in enumerate(key):
        label = f"Age {ages[place]}" if place in (0, ages.size // 2, ages.size - 1) else None
        shade = ordered(place / ages.size)
        spread.plot(lengths, shares, color=shade, linewidth=1, label=label)
    tidy(curve, xlabel="Age", title=f"{_axis_label(fit, 'length')}: mean and 95% range")
    tidy(spread, xlabel=_axis_label(fit, "length"), title="Share of the age in each class")
    return figure


def composition_axes(fit: Record) -> list[str]:
    """Which of age and length a fit has compositions of."""
    tables = fit.array("composition_table").tolist() if "composition_table" in fit.arrays else []
    return [over for over in ("age", "length") if any(table.endswith(over) for table in tables)]


def _compositions(fit: Record, over: str) -> list[tuple[str, Rows]]:
    """The label and the cells of each composition over age or length."""
    if over not in composition_axes(fit):
        raise InputError(f"There are no compositions over {over!r} to draw in this result.")
    parts = ("year", "class", "observed", "predicted", "residual")
    return [
        (label, {part: fit.array(f"cell_{part}")[fit.array("cell_composition") == number] for part in parts})
        for number, label in enumerate(fit.array("composition_label"))
        if fit.array("composition_table")[number].endswith(over)
    ]


def _axis_label(fit: Record, over: str) -> str:
    return "Age" if over == "age" else f"Length ({fit.summary['units']['length']})"


def _bubbles(axes: Panel, x: np.ndarray, y: np.ndarray, residuals: np.ndarray, area: float) -> None:
    """Residuals with their key. One of size 1 has this area (square points). Blue is positive, and orange negative."""
    axes.scatter(
        x, y, area * np.minimum(np.abs(residuals), 25), np.where(residuals > 0, colour(0), colour(1)), 0.7
    )
    for size in (-3, -1, 1, 3):
        diameter = (area * abs(size)) ** 0.5
        axes.plot([], [], "o", color=colour(size < 0), alpha=0.7, markersize=diameter, label=f"{size:+d}")
