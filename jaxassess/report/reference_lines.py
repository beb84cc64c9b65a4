"""Reference points as labelled lines, on any figure of spawning biomass or mean F."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxassess.io.named_points import Points, drawn_points, label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.report.drawing.colours import GREY
from jaxassess.report.drawing.marks import Level
from jaxassess.report.drawing.sketch import Panel

_LIMIT, _PRECAUTION, _TARGET = ("#B00020", "-"), ("#9A6700", "--"), ("#00704F", "-.")
_LOOKS = {"blim": _LIMIT, "flim": _LIMIT, "bpa": _PRECAUTION, "fpa": _PRECAUTION}
_LOOKS |= {
    "fmsy": _TARGET,
    "msy_btrigger": _TARGET,
    "fmsy_lower": (_TARGET[0], ":"),
    "fmsy_upper": (_TARGET[0], ":"),
}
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


def draw_points(
    axes: Panel,
    points: Mapping[str, float],
    scale: str,
    *,
    vertical: bool = False,
    estimated: Mapping[str, float] | None = None,
) -> None:
    """Draw the points that are levels of `scale`, "ssb" or "fbar". Any other scale has none.

    Call it last, after `tidy`: it widens the axis to take the points in. One that is far off is named at the edge.
    `estimated` has further levels of this scale, by their labels.
    """
    levels: list[tuple[float, list[str]]] = []
    own = [(value, name) for name, value in points.items() if scale_of(name) == scale and value is not None]
    estimated = estimated or {}
    own += [(value, label) for label, value in estimated.items()]
    for value, name in sorted(each for each in own if np.isfinite(each[0])):
        if not levels or value > levels[-1][0] * (1 + _SAME):
            levels.append((value, []))
        levels[-1][1].append(name)
    if not levels:
        return
    axis = axes.x if vertical else axes.y
    low, high = axis.limits
    axis.high = high = max([high, *(1.06 * value for value, _ in levels if value <= _FURTHEST * high)])
    axis.low = min(low, 0.94 * levels[0][0])
    for value, names in levels:
        shade, dashes = next((_LOOKS[name] for name in names if name in _LOOKS), (GREY, ":"))
        text = " = ".join(name if name in estimated else label_of(name) for name in names)
        if value > high:
            text += f" ({value:,.0f}, off scale)" if value >= 100 else f" ({value:.3g}, off scale)"
        else:
            axes.rule(value, vertical, color=shade, linestyle=dashes, linewidth=0.9, name=names[0])
        axes.levels[vertical].append(Level(value, text, shade))
