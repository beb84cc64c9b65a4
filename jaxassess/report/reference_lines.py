"""Reference points as labelled lines, on any figure of spawning biomass or mean F."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation

from jaxassess.io.named_points import Points, drawn_points, label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.report.style import GREY

_LIMIT, _PRECAUTION, _TARGET = ("#B00020", "-"), ("#9A6700", "--"), ("#00704F", "-.")
_LOOKS = {"blim": _LIMIT, "flim": _LIMIT, "bpa": _PRECAUTION, "fpa": _PRECAUTION}
_LOOKS |= {
    "fmsy": _TARGET,
    "msy_btrigger": _TARGET,
    "fmsy_lower": (_TARGET[0], ":"),
    "fmsy_upper": (_TARGET[0], ":"),
}
_FONT_SIZE = 7.5
_SAME = 1e-3
"""Points within this share of each other have one line and one label."""
_FURTHEST = 3.0
"""An axis grows by this factor at most to take in a point."""


def points_of(results: Record | Iterable[Record]) -> Points:
    """A result's reference points. Of several results, those on which all that state them agree."""
    stated: dict[str, set[float]] = {}
    for result in [results] if isinstance(results, Record) else results:
        for name, value in drawn_points(result.summary).items():
            stated.setdefault(name, set()).add(value)
    return {name: values.pop() for name, values in stated.items() if len(values) == 1}


def draw_points(axes: Axes, points: Mapping[str, float], scale: str, *, vertical: bool = False) -> None:
    """Draw the points that are levels of `scale`, "ssb" or "fbar". Any other scale has none.

    Call it last, after `tidy`: it widens the axis to take the points in. One that is far off is named at the edge.
    """
    levels: list[tuple[float, list[str]]] = []
    own = [(value, name) for name, value in points.items() if scale_of(name) == scale and value is not None]
    for value, name in sorted(each for each in own if np.isfinite(each[0])):
        if not levels or value > levels[-1][0] * (1 + _SAME):
            levels.append((value, []))
        levels[-1][1].append(name)
    if not levels:
        return
    low, high = axes.get_xlim() if vertical else axes.get_ylim()
    high = max([high, *(1.06 * value for value, _ in levels if value <= _FURTHEST * high)])
    low = min(low, 0.94 * levels[0][0])
    (axes.set_xlim if vertical else axes.set_ylim)(low, high)
    for place, (value, names) in enumerate(levels):
        shade, dashes = next((_LOOKS[name] for name in names if name in _LOOKS), (GREY, ":"))
        text = " = ".join(map(label_of, names))
        if value > high:
            text += f" ({value:,.0f}, off scale)" if value >= 100 else f" ({value:.3g}, off scale)"
        else:
            line = axes.axvline if vertical else axes.axhline
            line(value, color=shade, linestyle=dashes, linewidth=0.9, zorder=1.5, gid=names[0])
        axes.add_artist(_Label(text, [each for each, _ in levels], place, vertical, shade))


class _Label(Annotation):
    """It stands outside the panel, clear of the data, and moves aside for its neighbours when it is drawn.

    Only then is the panel's size known. The label of a vertical line stands inside, as the title is above.
    """

    def __init__(self, text: str, levels: list[float], place: int, vertical: bool, shade: str) -> None:
        style: dict[str, Any] = {"xytext": (3, 0), "ha": "left", "va": "center"}
        if vertical:
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
            style = {"xytext": (-1.5, -2), "ha": "right", "va": "top", "rotation": 90, "bbox": backing}
        style |= {"color": shade, "fontsize": _FONT_SIZE, "annotation_clip": False, "clip_on": False}
        super().__init__(text, (1, 1), xycoords="axes fraction", textcoords="offset points", **style)
        self.levels, self.place, self.vertical = np.array(levels), place, vertical

    def update_positions(self, renderer: Any) -> None:
        axes: Any = self.axes
        along = 0 if self.vertical else 1
        pixels = axes.transData.transform(np.column_stack([self.levels] * 2))[:, along]
        start, length = axes.bbox.p0[along], axes.bbox.size[along]
        gap = renderer.points_to_pixels(1.15 * _FONT_SIZE) / length
        at = spread_out(np.clip((pixels - start) / length, 0, 1), gap)[self.place]
        self.xy = (at, 1.0) if self.vertical else (1.0, at)
        super().update_positions(renderer)


def spread_out(places: np.ndarray, gap: float) -> np.ndarray:
    """The nearest positions to some rising `places` that are `gap` apart, and between 0 and 1 if they fit."""
    steps = gap * np.arange(places.size)
    # With the gaps taken out, this is isotonic regression: neighbours that are out of order share their mean.
    groups: list[list[float]] = []
    for value in places - steps:
        groups.append([value])
        while len(groups) > 1 and np.mean(groups[-2]) > np.mean(groups[-1]):
            groups[-2:] = [groups[-2] + groups[-1]]
    packed = np.concatenate([[np.mean(group)] * len(group) for group in groups])
    return np.clip(packed, gap / 2, 1 - gap / 2 - steps[-1]) + steps
