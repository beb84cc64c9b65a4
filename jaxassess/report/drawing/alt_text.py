"""A figure in words, for readers who cannot see it."""

import numpy as np

from jaxassess.errors import listed
from jaxassess.report.drawing.axis import Axis
from jaxassess.report.drawing.marks import Line
from jaxassess.report.drawing.sketch import Panel, Sketch

_MOST_DESCRIBED = 4


def described(title: str, sketch: Sketch) -> str:
    """What each panel shows and, if they are few, the course of its first line."""
    panels = sketch.panels
    sentences = [title, sketch.caution, " against ".join(filter(None, [sketch.ylabel, sketch.xlabel]))]
    if len(panels) > _MOST_DESCRIBED:
        sentences.append(f"{len(panels)} panels: {listed(filter(None, (each.title for each in panels)), 12)}")
    else:
        sentences += map(_panel, panels)
    if sketch.keys:
        sentences.append(f"Key: {listed(sketch.keys, 12)}")
    return ". ".join(filter(None, sentences)).replace("\n", " ") + "."


def _panel(panel: Panel) -> str:
    words = " against ".join(
        filter(None, [", ".join(filter(None, [panel.title, panel.ylabel])), panel.xlabel])
    )
    if panel.y.names:
        return f"{words}, for {listed(panel.y.names, 6)}".removeprefix(", ")
    for line in (each for each in panel.marks if isinstance(each, Line) and each.look.dashes):
        x, y = (each[np.isfinite(line.x + line.y)] for each in (line.x, line.y))
        if x.size > 1:
            first, last = (f"{_rounded(panel.y, y[at])} at {_rounded(panel.x, x[at])}" for at in (0, -1))
            return f"{words}: from {first} to {last}"
    return words


def _rounded(axis: Axis, value: float) -> str:
    return axis.shown(value if axis.is_whole else float(f"{value:.3g}"))
