"""Figures of how a fit meets its data, and of its selectivities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows
from jaxassess.report.stock_figures import Fits, named
from jaxassess.report.style import GREY, WIDTH, colour, line_style, name_rows, panels, styled, tidy


@styled
def index_fits(fits: Fits) -> Figure:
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
                axes.plot(years[seen], observed[seen], "o", color="#333333", markeredgewidth=0)
                axes.plot(years[seen], predicted[seen], label=label, **line_style(number))
                if seen.sum() < 2:
                    # One value spans no years, so it is shown among the model's.
                    axes.update_datalim([(years[0], 0), (years[-1], 0)], updatey=False)
        tidy(axes, title=title)
    return figure


@styled
def index_residuals(fit: Record) -> Figure:
    """Standardised residuals of the log indices."""
    named(fit, "index_residual", "index")
    return residuals_by_series(fit, fit.array("index_label").tolist(), fit.array("index_residual"))


def residuals_by_series(fit: Record, labels: Sequence[str], residuals: Float[Array, "year series"]) -> Figure:
    """Standardised residuals as bubbles, in a row for each series."""
    figure, (axes,) = panels(1, [fit], height=0.9 + 0.22 * len(labels))
    figure.set_figwidth(WIDTH)
    year, series = np.nonzero(np.isfinite(residuals))
    _bubbles(axes, fit.array("year")[year], series, residuals[year, series], 32)
    tidy(axes, from_zero=False)
    name_rows(axes, labels, margin=0.7)
    return figure


@styled
def selectivity(fit: Record, over: str = "age") -> Figure:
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
        if blocks.size > 1:
            axes.legend(
                fontsize=7, handlelength=1.0, labelspacing=0.2, frameon=True, edgecolor="none", framealpha=0.7
            )
        tidy(axes, title=fit.array("block_label")[blocks[0]], ylim=(0, 1.05))
    figure.supxlabel(_axis_label(fit, over))
    return figure


@styled
def composition_fits(fit: Record, over: str = "age") -> Figure:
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


@styled
def composition_residuals(fit: Record, over: str = "age") -> Figure:
    """Standardised residuals by year and `"age"` or `"length"`. A bubble's area is its size."""
    series = _compositions(fit, over)
    figure, grid = panels(len(series), [fit], columns=2, height=2.7)
    for axes, (title, cells) in zip(grid, series, strict=True):
        seen = np.isfinite(cells["residual"])
        _bubbles(axes, cells["year"][seen], cells["class"][seen], cells["residual"][seen], 18)
        tidy(axes, title=title, ylabel=_axis_label(fit, over), from_zero=False, whole_y=True)
    return figure


@styled
def length_at_age(fit: Record) -> Figure:
    """Mean length at age, and the distribution of length within each age."""
    named(fit, "length_key", "length at age")
    figure, (curve, spread) = panels(2, [fit], height=2.9)
    ages, lengths, key = fit.array("age"), fit.array("length"), fit.array("length_key")
    mean = key @ lengths
    sd = np.sqrt(key @ lengths**2 - mean**2)
    curve.errorbar(ages, mean, 1.96 * sd, fmt="o-", elinewidth=0.8)
    for place, shares in enumerate(key):
        label = f"Age {ages[place]}" if place in (0, ages.size // 2, ages.size - 1) else None
        shade = colormaps["viridis"](0.9 * place / ages.size)
        spread.plot(lengths, shares, color=shade, linewidth=1, label=label)
    spread.legend()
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


def _bubbles(axes: Axes, x: np.ndarray, y: np.ndarray, residuals: np.ndarray, area: float) -> None:
    """Residuals with their key. One of size 1 has this area (square points), and positive ones are filled."""
    style: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.4, "alpha": 0.8}
    faces = np.where(residuals > 0, colour(0), "white")
    axes.scatter(x, y, area * np.minimum(np.abs(residuals), 25), faces, **style)
    for size, face in ((-3, "white"), (-1, "white"), (1, colour(0)), (3, colour(0))):
        axes.scatter([], [], area * abs(size), face, label=f"{size:+d}", **style)
