"""A figure as plain data: panels, their axes and their marks.

A page writes it as SVG (`svg.py`), and `ja.plot` and `export figures` hand it to matplotlib (`to_matplotlib.py`).
matplotlib takes about 40 ms a panel, which for one report is many times as long as the fit. Methods are named as its
own are.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.report.drawing.axis import Axis
from jaxassess.report.drawing.colours import GREY, colour
from jaxassess.report.drawing.marks import (
    Area,
    Boxes,
    Bubbles,
    Level,
    Line,
    Look,
    Mark,
    Note,
    Rule,
    Segments,
    lone,
)

Limits = tuple[float | None, float | None]


def _floats(*values: Any) -> list[np.ndarray]:
    return [
        np.array(each)
        for each in np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in values))
    ]


@dataclass(eq=False)
class Panel:
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    marks: list[Mark] = field(default_factory=list)
    keys: dict[str, Mark] = field(default_factory=dict)
    """For a legend."""
    has_own_legend: bool = False
    levels: dict[bool, list[Level]] = field(default_factory=lambda: {False: [], True: []})
    """The labels of its horizontal (False) and vertical rules, in rising order."""
    _colours_used: int = 0

    def set(
        self,
        *,
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: Limits = (None, None),
        ylim: Limits = (None, None),
    ) -> None:
        """What is None stays as it was."""
        for name, text in {"title": title, "xlabel": xlabel, "ylabel": ylabel}.items():
            if text is not None:
                setattr(self, name, str(text))
        for axis, limits in ((self.x, xlim), (self.y, ylim)):
            for name, value in zip(("low", "high"), limits, strict=True):
                if value is not None and np.isfinite(value):
                    setattr(axis, name, float(value))

    def cap(self, top: float) -> None:
        """End the y axis here at most, so that one wide interval does not flatten the rest."""
        if 0 < top < self.y.limits[1]:
            self.y.high = float(top)

    def plot(
        self,
        x: Any,
        y: Any,
        form: str = "",
        *,
        color: str | None = None,
        label: Any = None,
        linestyle: str | None = None,
        linewidth: float = 1.4,
        marker: str | None = None,
        markersize: float = 3.2,
        markevery: Sequence[int] | None = None,
        hollow: bool = False,
        alpha: float = 1.0,
    ) -> str:
        """A line, points or both, as `form` says: "-", "o", "o--". Gives the colour, which by default is the next."""
        if color is None:
            color, self._colours_used = colour(self._colours_used), self._colours_used + 1
        symbol, dashes = re.fullmatch(r"([osD^vP*x|_]?)(.*)", form).groups()  # type: ignore[union-attr]
        dashes = linestyle or dashes or ("" if symbol else "-")
        look = Look(color, alpha, linewidth, dashes, marker or symbol, markersize, hollow)
        x, y = _floats(x, y)
        line = Line(x, y, look)
        if markevery is not None:
            line.marked = np.isin(np.arange(x.size), np.arange(x.size)[list(markevery)])
        elif not look.marker and (alone := lone(x, y)).any():
            line.look, line.marked = look._replace(marker="_", size=9), alone
        self._add(line, label, x, y)
        return color

    def scatter(self, x: Any, y: Any, areas: Any, color: Any, alpha: float = 0.8) -> None:
        """Discs, with areas in square points. `color` is one for all, or one each."""
        x, y, areas = _floats(x, y, areas)
        self._add(Bubbles(x, y, areas, np.broadcast_to(color, x.shape), alpha), None, x, y)

    def fill_between(
        self, x: Any, lower: Any, upper: Any, color: str, alpha: float = 0.18, label: Any = None
    ) -> None:
        x, lower, upper = _floats(x, lower, upper)
        self._add(
            Area(x, lower, upper, Look(color, alpha)), label, x[np.isfinite(lower + upper)], [lower, upper]
        )

    def boxes(
        self,
        left: Any,
        right: Any,
        bottom: Any,
        top: Any,
        color: Any,
        *,
        alpha: float = 1.0,
        label: Any = None,
    ) -> None:
        left, right, bottom, top = sides = _floats(left, right, bottom, top)
        colors, seen = np.broadcast_to(color, left.shape), np.isfinite(sides).all(axis=0)
        left, right, bottom, top = (each[seen] for each in sides)
        self._add(
            Boxes(left, right, bottom, top, colors[seen], alpha),
            label if seen.any() else None,
            [left, right],
            [bottom, top],
        )

    def bar(
        self, x: Any, height: Any, width: Any = 0.8, *, bottom: Any = 0.0, color: Any = None, **look: Any
    ) -> None:
        x, height, width, bottom = _floats(x, height, width, bottom)
        self.y.stops_at_zero = True
        self.boxes(
            x - width / 2,
            x + width / 2,
            bottom,
            bottom + height,
            colour(0) if color is None else color,
            **look,
        )

    def barh(self, y: Any, width: Any, height: float = 0.8, *, color: Any = None, **look: Any) -> None:
        y, width = _floats(y, width)
        self.x.stops_at_zero = True
        self.boxes(0.0, width, y - height / 2, y + height / 2, colour(0) if color is None else color, **look)

    def hist(self, values: Any, bins: int, span: Any = None, *, density: bool = False, **look: Any) -> None:
        values = np.asarray(values, float)
        heights, edges = np.histogram(values[np.isfinite(values)], bins, span, density)
        self.bar((edges[1:] + edges[:-1]) / 2, heights, np.diff(edges), **look)

    def segments(
        self,
        x0: Any,
        y0: Any,
        x1: Any,
        y1: Any,
        *,
        color: str = GREY,
        linewidth: float = 1.4,
        alpha: float = 1.0,
    ) -> None:
        ends = np.array(_floats(x0, x1, y0, y1))
        x, y = np.split(ends[:, np.isfinite(ends).all(axis=0)], 2)
        self._add(Segments(x, y, Look(color, alpha, linewidth)), None, x, y)

    def vlines(self, x: Any, lower: Any, upper: Any, **look: Any) -> None:
        self.segments(x, lower, x, upper, **look)

    def hlines(self, y: Any, lower: Any, upper: Any, **look: Any) -> None:
        self.segments(lower, y, upper, y, **look)

    def errorbar(
        self, x: Any, y: Any, y_error: Any, x_error: Any = np.nan, form: str = "o", **look: Any
    ) -> None:
        x, y, y_error, x_error = _floats(x, y, y_error, x_error)
        color = self.plot(x, y, form, **look)
        self.vlines(x, y - y_error, y + y_error, color=color, linewidth=0.8)
        self.hlines(y, x - x_error, x + x_error, color=color, linewidth=0.8)

    def axhline(self, value: float, **look: Any) -> None:
        self.rule(value, False, **look)

    def axvline(self, value: float, **look: Any) -> None:
        self.rule(value, True, **look)

    def rule(
        self,
        value: float,
        is_vertical: bool,
        *,
        color: str = GREY,
        linestyle: str = "-",
        linewidth: float = 1.4,
        label: Any = None,
        name: str | None = None,
    ) -> None:
        if np.isfinite(value):
            mark = Rule(float(value), is_vertical, Look(color, 1.0, linewidth, linestyle), name)
            self._add(mark, label, [value] * is_vertical, [value] * (not is_vertical))

    def text(self, x: float, y: float, text: Any, **look: Any) -> None:
        """It does not widen the axes. `look` has the fields of a `Note`."""
        if np.isfinite([x, y]).all():
            self.marks.append(Note(float(x), float(y), str(text), **look))

    def _add(self, mark: Mark, label: Any, x: Any, y: Any) -> None:
        if isinstance(mark, Line | Bubbles):
            x, y = (each[np.isfinite(mark.x + mark.y)] for each in (x, y))
        self.x.take_in(x)
        self.y.take_in(y)
        self.marks.append(mark)
        if label is not None and str(label):
            self.keys[str(label)] = mark


@dataclass(eq=False)
class Sketch:
    """Sizes are in inches."""

    panels: list[Panel]
    columns: int
    width: float
    row_height: float
    width_ratios: Sequence[float] | None = None
    caution: str = ""
    """Marked on the figure, wherever it is pasted."""
    units: Mapping[str, str] = field(default_factory=dict)
    xlabel: str = ""
    """Of all the panels, as is `ylabel`."""
    ylabel: str = ""
    legend_title: str = ""
    reflows: bool = True
    """Whether its panels may be stacked for a narrow screen. Not if their rows or columns mean something."""

    @property
    def keys(self) -> dict[str, Mark]:
        """For the one legend below the panels."""
        return {
            text: mark for each in self.panels if not each.has_own_legend for text, mark in each.keys.items()
        }

    @property
    def narrow_columns(self) -> int:
        """For a phone, or one column of a journal."""
        has_labels = any(each.y.names or each.levels[False] for each in self.panels)
        return 2 if self.columns > 2 and self.row_height < 2.4 and not has_labels else 1

    def with_scaled_units(self) -> "Sketch":
        """Call it once, when all is drawn."""
        for panel in self.panels:
            panel.xlabel = panel.x.scaled_label(panel.xlabel, self.units)
            panel.ylabel = panel.y.scaled_label(panel.ylabel, self.units)
            # A title stands for the label of the axis that has the values.
            if not (panel.xlabel if panel.y.names else panel.ylabel and panel.y.scale != 1):
                panel.title = (panel.x if panel.y.names else panel.y).scaled_label(panel.title, self.units)
        for name in "xy":
            if len(axes := {getattr(panel, name) for panel in self.panels}) == 1:
                setattr(
                    self, f"{name}label", axes.pop().scaled_label(getattr(self, f"{name}label"), self.units)
                )
        return self


def finished(draw: Callable[[], Sketch]) -> Sketch:
    """What a figure's function draws, ready to be shown."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return draw().with_scaled_units()
