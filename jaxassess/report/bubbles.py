"""Signed values by year as bubbles, in small multiples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io.results import Record
from jaxassess.report.drawing.colours import colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.sources import latest_years
from jaxassess.report.style import WIDTH, name_rows, panels, tidy

_MOST_NAMES = 14
_LARGEST = 12.0
"""A larger value is drawn at this size, so that it does not hide its neighbours."""


class Grid(NamedTuple):
    title: str
    years: np.ndarray
    rows: np.ndarray
    """Ages, lengths, or the names of series."""
    values: Float[Array, "year row"]


def named_grids(
    title: str, years: np.ndarray, names: np.ndarray, values: Float[Array, "year row"]
) -> list[Grid]:
    """Series that have names, in as many panels as keep the names readable."""
    parts = np.array_split(np.arange(names.size), -(-names.size // _MOST_NAMES)) if names.size else []
    return [Grid(title, years, names[part], values[:, part]) for part in parts]


def bubble_panels(fit: Record, grids: Sequence[Grid], row_label: str = "Age", most: int = 20_000) -> Sketch:
    """Area is size. Both signs are filled, and equally dark: blue is positive, and orange negative.

    To keep within `most` bubbles, only the latest years are drawn, and the titles say so.
    """
    has_names = any(each.rows.dtype.kind == "U" for each in grids)
    is_long = any(np.isfinite(each.values).any(axis=1).sum() > 35 for each in grids)
    columns = 1 if (has_names or is_long) and len(grids) < 4 else 2 if len(grids) <= 12 or has_names else 3
    tallest = max(each.rows.size for each in grids)
    height = float(np.clip(0.9 + 0.17 * tallest, 1.3, 3.0 if columns < 3 else 2.4))
    figure, grid = panels(len(grids), [fit], columns, height)
    figure.width = WIDTH
    seen = [np.flatnonzero(np.isfinite(each.values).any(axis=1)) for each in grids]
    kept = latest_years([each.size for each in seen], [each.rows.size for each in grids], most)
    span = max(
        np.ptp(each.years[own[-kept:]]) + 1 if own.size else 1 for each, own in zip(grids, seen, strict=True)
    )
    # In square points, so that a value of 2 about fills its cell on a wide page.
    area = float(
        np.clip(0.5 * (72 * WIDTH / figure.columns - 50) / span * (72 * height - 32) / tallest, 4, 22)
    )
    for axes, each, own in zip(grid, grids, seen, strict=True):
        years, values, is_named = (
            each.years[own[-kept:]],
            each.values[own[-kept:]],
            each.rows.dtype.kind == "U",
        )
        year, row = np.nonzero(np.isfinite(values))
        shades = np.where(values[year, row] > 0, colour(0), colour(1))
        sizes = area * np.minimum(np.abs(values[year, row]), _LARGEST)
        axes.scatter(years[year], row if is_named else each.rows[row], sizes, shades, 0.7)
        title = each.title + f" (last {kept} years)" * (own.size > kept)
        tidy(axes, title=title, ylabel="" if is_named else row_label, from_zero=False, whole_y=True)
        if is_named:
            name_rows(axes, each.rows, margin=0.7)
        elif 1 < each.rows.size < 12:
            axes.set(ylim=(each.rows[0] - 0.6, each.rows[-1] + 0.6))
    for size in (-3, -1, 1, 3):
        diameter = (area * abs(size)) ** 0.5
        grid[0].plot([], [], "o", color=colour(size < 0), alpha=0.7, markersize=diameter, label=f"{size:+d}")
    return figure
