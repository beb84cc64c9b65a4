"""A sketch as a matplotlib figure, which users can change and save in any format."""

import io
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial, wraps
from inspect import signature
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxassess.report.drawing import fonts
from jaxassess.report.drawing.axis import Axis
from jaxassess.report.drawing.marks import (
    LEVEL_SIZE,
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
    spread_out,
)
from jaxassess.report.drawing.sketch import Panel, Sketch, finished

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    # Otherwise every tick label is measured again, in case one is in the title's way.
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.labelsize": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.parse_math": False,
    "text.usetex": False,
}


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        # `fonts` has said once what matplotlib would say for every character.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            super().savefig(*arguments, **keywords)


def as_figure(draw: Callable[..., Sketch]) -> Callable[..., Figure]:
    """A figure's function, for `ja.plot`."""

    @wraps(draw, assigned=("__name__", "__qualname__", "__doc__"))
    def public(*arguments: Any, **keywords: Any) -> Figure:
        return figure_of(finished(partial(draw, *arguments, **keywords)))

    public.__module__ = "jaxassess.plot"
    public.__signature__ = signature(draw).replace(return_annotation=Figure)  # type: ignore[attr-defined]
    return public


def figure_of(sketch: Sketch, width: float | None = None) -> Figure:
    """In our style, with the user's own matplotlib settings left alone. `width` is in inches."""
    width = width or sketch.width
    columns = sketch.narrow_columns if width < 4.5 and sketch.reflows else sketch.columns
    rows, ratios = math.ceil(len(sketch.panels) / columns), sketch.width_ratios if columns > 1 else None
    with matplotlib.rc_context(_STYLE):
        figure = ShownFigure(figsize=(width, sketch.row_height * rows + 0.4), layout="constrained")
        grid = figure.add_gridspec(rows, columns, width_ratios=ratios)
        first: dict[Axis, Axes] = {}
        handles: dict[str, Any] = {}
        for place, panel in enumerate(sketch.panels):
            axes = figure.add_subplot(grid[place], sharex=first.get(panel.x), sharey=first.get(panel.y))
            first |= {axis: first.get(axis, axes) for axis in (panel.x, panel.y)}
            own = _fill(axes, panel)
            if panel.has_own_legend and own:
                style: dict[str, Any] = {"frameon": True, "edgecolor": "none", "framealpha": 0.7}
                axes.legend(own.values(), own, fontsize=7, handlelength=1.4, labelspacing=0.2, **style)
            handles |= {} if panel.has_own_legend else own
            below = sketch.panels[place + columns : place + columns + 1]
            axes.tick_params(labelbottom=not (below and below[0].x is panel.x))
            axes.tick_params(labelleft=not (place % columns and sketch.panels[place - 1].y is panel.y))
        _label(figure, sketch, handles, width)
    fonts.fall_back(figure)
    return figure


def _label(figure: Figure, sketch: Sketch, handles: Mapping[str, Any], width: float) -> None:
    if sketch.caution:
        figure.suptitle(sketch.caution, x=0.995, ha="right", fontsize=8.5, color="#B00020")
    if sketch.ylabel:
        figure.supylabel(sketch.ylabel)
    if handles:
        # The legend and a label of the figure would stand in the same place.
        title = "\n".join(filter(None, [sketch.xlabel, sketch.legend_title])) or None
        columns = max(1, min(8, len(handles), int(13 * width) // (max(map(len, handles)) + 8)))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, title=title)
    elif sketch.xlabel:
        figure.supxlabel(sketch.xlabel)


def _fill(axes: Axes, panel: Panel) -> dict[str, Any]:
    """Gives the handles for a legend."""
    artists = {id(mark): _drawn(axes, mark) for mark in panel.marks}
    handles = {label: artists[id(mark)] for label, mark in panel.keys.items()}
    for label, artist in handles.items():
        artist.set_label(label)
    for order, artist in enumerate(artists.values()):
        artist.set_zorder(1 + order / len(artists))
    axes.set_title(panel.title, wrap=True)
    axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, xlim=panel.x.limits, ylim=panel.y.limits)
    for axis, own, side in ((panel.x, axes.xaxis, "bottom"), (panel.y, axes.yaxis, "left")):
        axes.spines[side].set_visible(not axis.is_hidden)
        if axis.names or axis.is_hidden:
            turned = side == "bottom" and max(map(len, axis.names), default=0) > 2 and len(axis.names) > 6
            own.set_ticks(range(len(axis.names)), list(axis.names), rotation=90 * turned)
        else:
            steps = [1, 2, 5, 10] if axis.is_whole or side == "bottom" else [1, 2, 2.5, 5, 10]
            own.set_major_locator(MaxNLocator(5 if side == "left" else 4, integer=axis.is_whole, steps=steps))
            own.set_major_formatter(FuncFormatter(lambda value, _, axis=axis: axis.shown(value)))
    for is_vertical, levels in panel.levels.items():
        for place in range(len(levels)):
            axes.add_artist(_LevelLabel(levels, place, is_vertical))
    return handles


def _stroke(look: Look) -> dict[str, Any]:
    return {
        "color": look.color,
        "alpha": look.alpha,
        "linewidth": look.width,
        "linestyle": look.dashes or "none",
    }


def _drawn(axes: Axes, mark: Mark) -> Any:
    style: dict[str, Any]
    match mark:
        case Line(x, y, look, marked):
            style = _stroke(look) | {"marker": look.marker or "None", "markersize": look.size}
            style |= {"markerfacecolor": "none"} if look.is_hollow else {}
            style |= {
                "markeredgewidth": 1.6
                if look.marker == "_"
                else 1.0
                if look.is_hollow or look.marker in "x|"
                else 0.5
            }
            return axes.plot(x, y, markevery=None if marked is None else marked.tolist(), **style)[0]
        case Bubbles(x, y, areas, colors, alpha):
            return axes.scatter(x, y, areas, colors.tolist(), alpha=alpha, linewidths=0)
        case Area(x, lower, upper, look):
            return axes.fill_between(x, lower, upper, color=look.color, alpha=look.alpha, linewidth=0)
        case Boxes(left, right, bottom, top, colors, alpha):
            corners = np.transpose([[left, right, right, left], [bottom, bottom, top, top]])
            return axes.add_collection(
                PolyCollection(list(corners), facecolors=colors.tolist(), alpha=alpha, linewidths=0)
            )
        case Segments(x, y, look):
            return axes.add_collection(LineCollection(list(np.transpose([x, y])), **_stroke(look)))
        case Rule(value, is_vertical, look, name):
            return (axes.axvline if is_vertical else axes.axhline)(value, gid=name, **_stroke(look))
        case Note():
            style = {"color": mark.color, "fontsize": mark.size, "ha": mark.ha, "va": mark.va}
            place = (mark.x, mark.y), mark.offset
            return axes.annotate(
                mark.text, *place, textcoords="offset points", rotation=90 * mark.is_upright, **style
            )


class _LevelLabel(Annotation):
    """It moves aside for its neighbours when it is drawn, since only then is the panel's size known."""

    def __init__(self, levels: list[Level], place: int, vertical: bool) -> None:
        style: dict[str, Any] = {"xytext": (3, 0), "ha": "left", "va": "center"}
        if vertical:
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
            style = {"xytext": (-1.5, -2), "ha": "right", "va": "top", "rotation": 90, "bbox": backing}
        style |= {
            "color": levels[place].color,
            "fontsize": LEVEL_SIZE,
            "annotation_clip": False,
            "clip_on": False,
        }
        super().__init__(
            levels[place].text, (1, 1), xycoords="axes fraction", textcoords="offset points", **style
        )
        self.levels, self.place, self.vertical = np.array([each.value for each in levels]), place, vertical

    def update_positions(self, renderer: Any) -> None:
        axes: Any = self.axes
        along = 0 if self.vertical else 1
        pixels = axes.transData.transform(np.column_stack([self.levels] * 2))[:, along]
        start, length = axes.bbox.p0[along], axes.bbox.size[along]
        gap = renderer.points_to_pixels(1.15 * LEVEL_SIZE) / length
        at = spread_out(np.clip((pixels - start) / length, 0, 1), gap)[self.place]
        self.xy = (at, 1.0) if self.vertical else (1.0, at)
        super().update_positions(renderer)
