"""Figures of how a fit meets its age and length compositions."""

from collections.abc import Sequence

import numpy as np

from jaxassess.inference.intervals import NORMAL_95
from jaxassess.io.results import Record
from jaxassess.report.bubbles import Grid, bubble_panels
from jaxassess.report.choosing import chosen
from jaxassess.report.drawing.colours import GREY, colour
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.numbers import rounded
from jaxassess.report.sources import Composition, class_label, compositions, latest_years
from jaxassess.report.style import panels, small_multiples, tidy

_BARS = "#BBBBBB"
_YEARS_A_PANEL = 7
_MOST_PANELS, _MOST_BARS = 60, 12_000


def composition_fits(fit: Record, over: str = "age") -> Sketch:
    """Proportions at `"age"` or `"length"` averaged over years: observed (bars) and predicted (lines)."""
    series = compositions(fit, over)
    figure, grid = small_multiples(len(series), [fit])
    for axes, each in zip(grid, series, strict=True):
        observed, predicted = (np.nan_to_num(part).mean(axis=0) for part in (each.observed, each.predicted))
        axes.bar(each.classes, observed, 0.85 * each.widths, color=_BARS, label="Observed")
        axes.plot(each.classes, predicted, "o-" if each.classes.size < 25 else "-", label="Predicted")
        tidy(axes, title=each.label)
    figure.xlabel, figure.ylabel = class_label(fit, over), "Proportion"
    return figure


def compositions_by_year(fit: Record, over: str = "age", labels: Sequence[str] | None = None) -> Sketch:
    """Each year's proportions at `"age"` or `"length"`: observed (bars) and predicted (lines).

    With very many, only the latest years are drawn. The series that `labels` names are drawn in full.
    """
    series = compositions(fit, over)
    kept = years_drawn(series)
    if labels is not None:
        labels = chosen(labels, [each.label for each in series], f"series of {over} compositions")
        series = [each for each in series if each.label in labels]
        kept = max(each.years.size for each in series)
    parts = [
        (each, np.arange(start, min(start + _YEARS_A_PANEL, each.years.size)))
        for each in series
        for start in range(max(each.years.size - kept, 0), each.years.size, _YEARS_A_PANEL)
    ]
    figure, grid = panels(len(parts), [fit], columns=5 if len(parts) > 8 else 4, height=2.39)
    for axes, (each, rows) in zip(grid, parts, strict=True):
        _stacked_years(axes, each, rows)
    figure.xlabel, figure.ylabel = class_label(fit, over), "Proportion, to each year's own scale"
    return figure


def years_drawn(series: Sequence[Composition]) -> int:
    """The most years of each series that `compositions_by_year` shows unasked."""
    counts = [each.years.size for each in series]
    stacks = latest_years([-(-count // _YEARS_A_PANEL) for count in counts], [1] * len(counts), _MOST_PANELS)
    return min(
        stacks * _YEARS_A_PANEL, latest_years(counts, [each.classes.size for each in series], _MOST_BARS)
    )


def _stacked_years(axes: Panel, series: Composition, rows: np.ndarray) -> None:
    """Years go down one panel, since a panel for each would make the page several times as slow."""
    both = np.array([series.observed[rows], series.predicted[rows]])
    base = _YEARS_A_PANEL - 1.0 - np.arange(rows.size)[:, None]
    observed, predicted = base + 0.88 * both / np.fmax.reduce(both, axis=(0, 2), initial=1e-300)[:, None]
    x, half, floor = (
        np.broadcast_to(each, observed.shape).ravel() for each in (series.classes, 0.45 * series.widths, base)
    )
    low, high = series.classes[0] - series.widths[0], series.classes[-1] + series.widths[-1]
    right = high + 0.24 * (high - low)
    axes.hlines(base[:, 0], low, high, color="#DDDDDD", linewidth=0.5)
    axes.boxes(x - half, x + half, floor, observed.ravel(), _BARS, label="Observed")
    gaps = np.column_stack([predicted, np.full(rows.size, np.nan)]).ravel()
    axes.plot(
        np.tile(np.append(series.classes, np.nan), rows.size),
        gaps,
        color=colour(0),
        linewidth=1,
        label="Predicted",
    )
    for year, height in zip(series.years[rows].tolist(), base[:, 0], strict=True):
        axes.text(right, height + 0.1, year, size=7.5, ha="right", color=GREY)
    tidy(axes, title=series.label, xlim=(low, right), ylim=(0, _YEARS_A_PANEL))
    axes.y.is_hidden = True


def composition_means(fit: Record, over: str = "age") -> Sketch:
    """Mean `"age"` or `"length"` by year, with 95% bars at the fit's sample sizes and at Francis's (TA1.8)."""
    series = compositions(fit, over)
    figure, grid = small_multiples(len(series), [fit])
    for axes, each in zip(grid, series, strict=True):
        (observed, expected, se), francis = each.means, each.francis
        if np.isfinite(francis):
            wide = NORMAL_95 * se / np.sqrt(francis)
            axes.vlines(each.years, observed - wide, observed + wide, color=GREY, linewidth=0.5)
            axes.vlines(
                each.years, observed - NORMAL_95 * se, observed + NORMAL_95 * se, linewidth=2, alpha=0.5
            )
        axes.plot(each.years, observed, "o", color="#333333", markersize=2.6, label="Observed")
        axes.plot(each.years, expected, color=colour(0), label="Predicted")
        weight = f"\nFrancis's multiplier {rounded(francis)}" if np.isfinite(francis) else ""
        tidy(axes, title=each.label + weight, from_zero=False)
    figure.ylabel = f"Mean {over}" + class_label(fit, over)[len(over) :]
    return figure


def composition_residuals(fit: Record, over: str = "age") -> Sketch:
    """Standardised residuals by year and `"age"` or `"length"`. A bubble's area is its size."""
    grids = [Grid(each.label, each.years, each.classes, each.residual) for each in compositions(fit, over)]
    return bubble_panels(fit, grids, class_label(fit, over))
