"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io.results import Record
from jaxassess.report.drawing.axis import Axis
from jaxassess.report.drawing.marks import lone
from jaxassess.report.drawing.sketch import Panel, Sketch

WIDTH = 9.0
SERIES = ("ssb", "recruits", "fbar", "biomass")
"""The time series that figures show unless asked for others."""


def panels(
    count: int,
    sources: Sequence[Record],
    columns: int = 3,
    height: float = 2.2,
    *,
    sharex: bool = False,
    sharey: bool | Literal["col"] = False,
    width_ratios: Sequence[float] | None = None,
) -> tuple[Sketch, list[Panel]]:
    """A grid of panels. A figure from simulated data or an unconverged fit says so, wherever it is pasted."""
    columns = 2 if (count, columns) == (4, 3) and sharey != "col" else min(columns, count)
    across, up = Axis(), [Axis() for _ in range(columns)]
    grid = [
        Panel(
            across if sharex else Axis(), up[place % columns if sharey == "col" else 0] if sharey else Axis()
        )
        for place in range(count)
    ]
    notes = " ".join(source.summary["note"] for source in sources).lower()
    marks = [f"{word.capitalize()} data" for word in ("simulated", "illustrative") if word in notes]
    marks += dict.fromkeys(source.caution for source in sources if source.caution)
    units = sources[0].summary.get("units", {}) if sources else {}
    return Sketch(
        grid, columns, WIDTH if count > 1 else 6.5, height, width_ratios, ". ".join(marks), units
    ), grid


def small_multiples(
    count: int, sources: Sequence[Record], *, sharex: bool = False, sharey: bool = False
) -> tuple[Sketch, list[Panel]]:
    """A panel for each fleet, survey or age: the more there are, the smaller."""
    columns, height = (2, 2.6) if count < 3 else (3, 2.0) if count <= 15 else (4, 1.7)
    return panels(count, sources, columns, height, sharex=sharex, sharey=sharey)


def tidy(
    axes: Panel, *, from_zero: bool = True, whole_x: bool = True, whole_y: bool = False, **labels: Any
) -> None:
    """Finish a panel: its title, labels and limits, and whole numbers on an axis of years or ages."""
    axes.x.is_whole, axes.y.is_whole = whole_x, whole_y
    axes.set(ylim=(0 if from_zero else None, None))
    axes.set(**labels)


def name_rows(axes: Panel, names: Sequence[str] | np.ndarray, margin: float = 0.5) -> None:
    """Label the heights 0, 1, 2, ... with names, from the top down."""
    axes.y.names = list(map(str, names))
    axes.set(ylim=(len(names) - 1 + margin, -margin))


def guide_rows(axes: Panel, count: int) -> None:
    """Faint lines that lead the eye from each name to its values. Draw them first."""
    for row in range(count):
        axes.axhline(row, color="#E5E5E5", linewidth=0.8)


def label_years(axes: Panel, x: np.ndarray, y: np.ndarray, years: np.ndarray, every: int = 1) -> None:
    """Name points by their years, the latest first, leaving out any that would cover others. Call it last."""
    spans = np.abs([np.subtract(*axes.x.limits), np.subtract(*axes.y.limits)])
    places, taken = np.column_stack([x, y]) / spans, list[int]()
    for at in np.flatnonzero(np.isfinite(places).all(axis=1) & (years % every == 0))[::-1]:
        covered = (np.abs(places - places[at] - (0, 0.035)) < (0.035, 0.025)).all(axis=1).sum()
        is_crowded = covered > 1 or (np.abs(places[taken] - places[at]) < (0.1, 0.055)).all(axis=1).any()
        if not (taken and is_crowded):
            taken.append(at)
            axes.text(x[at], y[at], years[at], size=7, offset=(0, 2.5), ha="center", color="#333333")


def band(
    axes: Panel,
    x: Float[Array, " point"],
    middle: Float[Array, " point"],
    lower: Float[Array, " point"],
    upper: Float[Array, " point"],
    label: str | None = None,
    **style: Any,
) -> None:
    """A line with its interval."""
    color = axes.plot(x, middle, label=label, **style)
    axes.fill_between(x, lower, upper, color)
    limits = np.array([x, lower, upper], dtype=float)
    if (alone := lone(*limits)).any():
        axes.vlines(*limits[:, alone], color=color, alpha=0.25, linewidth=6)


def by_year(axes: Panel, rows: Any, label: str | None = None, **style: Any) -> None:
    """The estimates and intervals in some rows of a table of time series."""
    band(axes, rows["year"], rows["estimate"], rows["lower"], rows["upper"], label, **style)
