"""Figures of how a fit meets its data, and of its selectivities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.stock_figures import Fits, named
from jaxassess.report.style import GREY, colour, legend, line_style, panels, styled, tidy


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
                observed, predicted = (
                    fit.array(f"index_{part}")[:, column] for part in ("observed", "predicted")
                )
                seen = np.isfinite(observed)
                axes.plot(fit.array("year")[seen], observed[seen], "o", color="#333333", markeredgewidth=0)
                axes.plot(fit.array("year")[seen], predicted[seen], label=label, **line_style(number))
        axes.set_title(title)
        tidy(axes)
    legend(figure)
    return figure


@styled
def index_residuals(fit: Record) -> Figure:
    """Standardised residuals of the log indices."""
    named(fit, "index_residual", "index")
    labels, residuals = fit.array("index_label"), fit.array("index_residual")
    figure, (axes,) = panels(1, [fit], height=0.9 + 0.22 * labels.size)
    figure.set_figwidth(9.0)
    year, index = np.nonzero(np.isfinite(residuals))
    _bubbles(axes, fit.array("year")[year], index, residuals[year, index], 32)
    tidy(axes, from_zero=False)
    axes.set_yticks(range(labels.size), labels)
    axes.set_ylim(labels.size - 0.3, -0.7)
    _bubble_key(figure, axes, 32)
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
    for axes, gear in zip(grid, names, strict=True):
        blocks = np.flatnonzero(drawn & (gears == gear))
        for number, block in enumerate(blocks):
            span = f"{fit.array('block_first_year')[block]}-{fit.array('block_last_year')[block]}"
            marker = "o" if over == "age" else None
            axes.plot(
                fit.array(over),
                fit.array(f"block_at_{over}")[block],
                marker=marker,
                label=span,
                **line_style(number),
            )
        axes.set(title=fit.array("block_label")[blocks[0]], ylim=(0, 1.05))
        if blocks.size > 1:
            axes.legend(
                fontsize=7, handlelength=1.0, labelspacing=0.2, frameon=True, edgecolor="none", framealpha=0.7
            )
        tidy(axes)
    figure.supxlabel(_axis_label(fit, over))
    return figure


@styled
def composition_fits(fit: Record, over: str = "age") -> Figure:
    """Proportions at `"age"` or `"length"` averaged over years: observed (bars) and predicted (lines)."""
    series = _compositions(fit, over)
    figure, grid = panels(len(series), [fit], height=2.0)
    for axes, (title, cells) in zip(grid, series, strict=True):
        classes, place = np.unique(cells["class"], return_inverse=True)
        years, step = np.unique(cells["year"]).size, np.diff(classes).min()
        observed, predicted = (
            np.bincount(place, np.nan_to_num(cells[part])) / years for part in ("observed", "predicted")
        )
        middle = classes + (step / 2 if over == "length" else 0)
        axes.bar(middle, observed, 0.85 * step, color="#BBBBBB", label="Observed")
        axes.plot(middle, predicted, "o-", label="Predicted")
        axes.set(title=title, xlabel=_axis_label(fit, over))
        tidy(axes)
    legend(figure)
    return figure


@styled
def composition_residuals(fit: Record, over: str = "age") -> Figure:
    """Standardised residuals by year and `"age"` or `"length"`. A bubble's area is its size."""
    series = _compositions(fit, over)
    figure, grid = panels(len(series), [fit], columns=2, height=2.7)
    for axes, (title, cells) in zip(grid, series, strict=True):
        seen = np.isfinite(cells["residual"])
        _bubbles(axes, cells["year"][seen], cells["class"][seen], cells["residual"][seen], 18)
        axes.set(title=title, ylabel=_axis_label(fit, over))
        tidy(axes, from_zero=False)
        axes.yaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
    _bubble_key(figure, grid[0], 18)
    return figure


@styled
def length_at_age(fit: Record) -> Figure:
    """Mean length at age, and the distribution of length within each age."""
    named(fit, "length_key", "length at age")
    from matplotlib import colormaps

    figure, (curve, spread) = panels(2, [fit], height=2.9)
    ages, lengths, key = fit.array("age"), fit.array("length"), fit.array("length_key")
    mean = key @ lengths
    sd = np.sqrt(key @ lengths**2 - mean**2)
    curve.errorbar(ages, mean, 1.96 * sd, fmt="o-", elinewidth=0.8)
    curve.set(xlabel="Age", title=f"{_axis_label(fit, 'length')}: mean and 95% range")
    for place, shares in enumerate(key):
        label = f"Age {ages[place]}" if place in (0, ages.size // 2, ages.size - 1) else None
        spread.plot(
            lengths, shares, color=colormaps["viridis"](0.9 * place / ages.size), linewidth=1, label=label
        )
    spread.set(xlabel=_axis_label(fit, "length"), title="Share of the age in each class")
    spread.legend()
    tidy(curve)
    tidy(spread)
    return figure


def composition_axes(fit: Record) -> list[str]:
    """Which of age and length a fit has compositions of."""
    tables: Any = fit.array("composition_table") if "composition_table" in fit.arrays else []
    return [over for over in ("age", "length") if any(table.endswith(over) for table in tables)]


def _compositions(fit: Record, over: str) -> list[tuple[str, dict[str, Any]]]:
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
    faces = np.where(residuals > 0, colour(0), "white")
    axes.scatter(
        x, y, area * np.minimum(np.abs(residuals), 25), faces, edgecolors=GREY, linewidths=0.4, alpha=0.8
    )


def _bubble_key(figure: Figure, axes: Axes, area: float) -> None:
    for size in (-3, -1, 1, 3):
        face = colour(0) if size > 0 else "white"
        axes.scatter(
            [], [], area * abs(size), face, edgecolors=GREY, linewidths=0.4, alpha=0.8, label=f"{size:+d}"
        )
    legend(figure)
