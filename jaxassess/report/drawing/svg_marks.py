"""Marks and text as SVG elements. Positions are in points from the top left."""

import re
from collections.abc import Iterator
from html import escape
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from jaxassess.report.drawing.marks import Area, Boxes, Bubbles, Line, Look, Mark, Note, Rule, Segments

LINE_HEIGHT = 1.22
_DASHES = {"--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
_SHAPES: dict[str, list[tuple[float, float]]] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "D": [(0, -1.35), (1.35, 0), (0, 1.35), (-1.35, 0)],
    "^": [(0, -1.2), (1.15, 1), (-1.15, 1)],
    "v": [(0, 1.2), (1.15, -1), (-1.15, -1)],
    "*": [
        (radius * np.sin(turn * np.pi / 5), -radius * np.cos(turn * np.pi / 5))
        for turn, radius in enumerate([1.4, 0.6] * 5)
    ],
}
_STROKES: dict[str, list[tuple[float, float, float, float]]] = {
    "x": [(-1, -1, 1, 1), (-1, 1, 1, -1)],
    "P": [(-1.2, 0, 1.2, 0), (0, -1.2, 0, 1.2)],
    "|": [(0, -1, 0, 1)],
    "_": [(-1, 0, 1, 0)],
}
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_FAR = 1e5


class Frame(NamedTuple):
    """Where a panel's data are drawn."""

    left: float
    top: float
    width: float
    height: float
    x_limits: tuple[float, float] = (0.0, 1.0)
    y_limits: tuple[float, float] = (0.0, 1.0)

    def across(self, x: np.ndarray | float) -> np.ndarray:
        low, high = self.x_limits
        return _bounded(self.left + self.width * (np.asarray(x) - low) / (high - low))

    def down(self, y: np.ndarray | float) -> np.ndarray:
        low, high = self.y_limits
        return _bounded(self.top + self.height * (high - np.asarray(y)) / (high - low))


def _bounded(places: np.ndarray) -> np.ndarray:
    """Browsers drop a shape with a corner that is very far away."""
    return np.where(np.isfinite(places), np.clip(places, -_FAR, _FAR), np.nan).round(1)


def text_width(words: str, size: float) -> float:
    """A little over what common sans-serif fonts need, since the reader's own is not known."""

    def width(letter: str) -> float:
        if letter in "ijlft.,:;'()[] -I|":
            return 0.33
        return (
            1.0
            if letter in "mwMW%" or east_asian_width(letter) in "WF"
            else 0.7
            if letter.isupper()
            else 0.59
        )

    return size * max(sum(map(width, line)) for line in words.split("\n"))


def text(
    x: float, y: float, words: str, size: float, anchor: str = "start", turned: bool = False, more: str = ""
) -> str:
    """`y` is the baseline of the first line. A `turned` text reads upwards."""
    turn = f' transform="rotate(-90 {x:.1f} {y:.1f})"' * turned
    style = (
        f' font-size="{size:g}"' * (size != 9)
        + f' text-anchor="{anchor}"' * (anchor != "start")
        + turn
        + more
    )
    return "".join(
        f'<text x="{x:.1f}" y="{y + number * size * LINE_HEIGHT:.1f}"{style}>{escape(_NOT_XML.sub(" ", line))}</text>'
        for number, line in enumerate(words.split("\n"))
        if line
    )


def stroke(path: str, look: Look, more: str = "") -> str:
    dashes = " ".join(f"{each * look.width:.2g}" for each in _DASHES.get(look.dashes, ()))
    more += f' stroke-dasharray="{dashes}"' * bool(dashes) + f' opacity="{look.alpha:g}"' * (look.alpha < 1)
    return (
        f'<path d="{path}" fill="none" stroke="{look.color}" stroke-width="{look.width:.3g}"{more}/>'
        if path
        else ""
    )


def _fill(path: str, color: str, alpha: float) -> str:
    return f'<path d="{path}" fill="{color}"' + f' opacity="{alpha:g}"' * (alpha < 1) + "/>" if path else ""


def _joined(form: str, *columns: np.ndarray) -> str:
    return "".join(form % row for row in zip(*(each.tolist() for each in columns), strict=True))


def _runs(*columns: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The stretches with no gap."""
    edges = np.flatnonzero(np.diff(np.pad(np.isfinite(columns).all(axis=0), 1)))
    return ([each[start:end] for each in columns] for start, end in edges.reshape(-1, 2))


def _discs(x: np.ndarray, y: np.ndarray, look: Look) -> str:
    """A line of no length with round ends is the shortest way to write one."""
    return stroke(
        _joined("M%g %gh0", x, y), look._replace(width=look.size, dashes="-"), ' stroke-linecap="round"'
    )


def _markers(x: np.ndarray, y: np.ndarray, look: Look) -> str:
    seen, radius = np.isfinite(x + y), look.size / 2
    x, y, outline = x[seen], y[seen], look._replace(dashes="-", width=1.6 if look.marker in "_P" else 1.0)
    if look.marker in _STROKES:
        steps = [
            f"M%g %gm{a * radius:.2f} {b * radius:.2f}l{(c - a) * radius:.2f} {(d - b) * radius:.2f}"
            for a, b, c, d in _STROKES[look.marker]
        ]
        return stroke("".join(_joined(step, x, y) for step in steps), outline)
    if look.marker == "o" and not look.is_hollow:
        return _discs(x, y, look._replace(size=look.size + 0.6))
    shape = f"m{-radius:g} 0a{radius:g} {radius:g} 0 1 0 0 -.01"
    if look.marker in _SHAPES:
        steps = np.diff(radius * np.array([(0, 0), *_SHAPES[look.marker]]), axis=0).round(2)
        shape = "m" + _joined("%g %g ", *steps.T).rstrip()
    path = _joined(f"M%g %g{shape}z", x, y)
    return stroke(path, outline) if look.is_hollow else _fill(path, look.color, look.alpha)


def drawn(mark: Mark, frame: Frame) -> str:
    across, down = frame.across, frame.down
    match mark:
        case Line(x, y, look, marked):
            x, y = across(x), down(y)
            path = "".join("M" + _joined("%g %g ", *run) for run in _runs(x, y)) if look.dashes else ""
            chosen = np.s_[:] if marked is None else marked
            return stroke(path, look) + (_markers(x[chosen], y[chosen], look) if look.marker else "")
        case Bubbles():
            return _bubbles(mark, frame)
        case Area(x, lower, upper, look):
            runs = _runs(across(x), down(lower), down(upper))
            path = "".join(
                f"M{_joined('%g %g ', x, low)}{_joined('%g %g ', x[::-1], high[::-1])}z"
                for x, low, high in runs
            )
            return _fill(path, look.color, look.alpha)
        case Boxes(left, right, bottom, top, colors, alpha):
            sides = np.array([across(left), down(bottom), across(right), down(top), across(left)])
            seen = sides[1] != sides[3]
            paths = {
                color: _joined("M%g %gH%gV%gH%gz", *sides[:, seen & (colors == color)])
                for color in dict.fromkeys(colors.tolist())
            }
            return "".join(_fill(path, color, alpha) for color, path in paths.items())
        case Segments(x, y, look) if (x[0] == x[1]).all():
            return stroke(_joined("M%g %gV%g", across(x[0]), down(y[0]), down(y[1])), look)
        case Segments(x, y, look):
            return stroke(_joined("M%g %g %g %g", across(x[0]), down(y[0]), across(x[1]), down(y[1])), look)
        case Rule(value, is_vertical, look):
            vertical = f"M{across(value):g} {frame.top:.1f}v{frame.height:.1f}"
            return stroke(
                vertical if is_vertical else f"M{frame.left:.1f} {down(value):g}h{frame.width:.1f}", look
            )
        case Note():
            return _note(mark, float(across(mark.x)) + mark.offset[0], float(down(mark.y)) - mark.offset[1])


def _bubbles(mark: Bubbles, frame: Frame) -> str:
    """Those of one colour and size, to a fifth of a point, are one path."""
    x, y, sizes = frame.across(mark.x), frame.down(mark.y), np.ceil(5 * np.sqrt(mark.areas)) / 5
    seen, paths = np.isfinite(x + y + sizes) & (sizes > 0), []
    for color in dict.fromkeys(mark.colors.tolist()):
        own = seen & (mark.colors == color)
        for size in np.unique(sizes[own]):
            chosen = own & (sizes == size)
            discs = _joined("M%g %gh0", x[chosen], y[chosen])
            paths.append((-size, f'<path d="{discs}" stroke="{color}" stroke-width="{size:.3g}"/>'))
    shared = f'stroke-linecap="round" stroke-opacity="{mark.alpha:g}"'
    return f"<g {shared}>{''.join(path for _, path in sorted(paths))}</g>"


def _note(note: Note, x: float, y: float) -> str:
    further = note.text.count("\n") * LINE_HEIGHT
    more = f' fill="{note.color}"'
    if note.is_upright:
        x += note.size * {"left": 0.8, "center": 0.3 - further / 2, "right": -0.2 - further}[note.ha]
        return text(
            x,
            y,
            note.text,
            note.size,
            {"bottom": "start", "center": "middle", "top": "end"}[note.va],
            True,
            more,
        )
    y += note.size * {"top": 0.8, "center": 0.35 - further / 2, "bottom": -0.2 - further}[note.va]
    return text(
        x, y, note.text, note.size, {"left": "start", "center": "middle", "right": "end"}[note.ha], more=more
    )


def sample(mark: Mark, left: float, middle: float) -> str:
    """What stands for a mark in a legend."""
    frame, ends = Frame(left, middle - 3.5, 16, 7), np.array([0, 0.5, 1])
    if isinstance(mark, Line | Rule):
        return drawn(Line(ends, np.full(3, 0.5), mark.look, ends == 0.5), frame)
    if isinstance(mark, Area):
        return drawn(Area(ends, np.zeros(3), np.ones(3), mark.look), frame)
    assert isinstance(mark, Boxes)
    return drawn(Area(ends, np.zeros(3), np.ones(3), Look(mark.colors[0], mark.alpha)), frame)
