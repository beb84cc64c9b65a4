"""Lay a sketch out as an SVG picture, for a wide screen or a narrow one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxassess.report.drawing.marks import LEVEL_SIZE, Level, Look, Mark, Note, spread_out
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.drawing.svg_marks import LINE_HEIGHT, Frame, drawn, sample, stroke, text, text_width

NARROW = 290.0
"""Points across, on a phone."""
_SIZE, _TITLE_SIZE, _KEY_SIZE = 9.0, 9.5, 8.5
_LINE = _SIZE * LINE_HEIGHT
_AXIS = Look("#222222", width=0.8)
_HALO = ' stroke="#fff" stroke-width="2.5" stroke-opacity=".8" paint-order="stroke"'


class Picture(NamedTuple):
    svg: str
    width: float
    """In points, as is `height`."""
    height: float


def picture(sketch: Sketch, narrow: bool = False) -> Picture:
    width, columns = 72 * sketch.width, sketch.columns
    height = max(72 * sketch.row_height - 32, 30.0)
    if narrow:
        width, columns = NARROW, sketch.narrow_columns
        height = height if any(each.y.names for each in sketch.panels) else min(height, 170.0)
    rows = [sketch.panels[start : start + columns] for start in range(0, len(sketch.panels), columns)]
    cells = [
        [_Cell(panel, row[:column], below[column:], width, height) for column, panel in enumerate(row)]
        for row, below in zip(rows, [*rows[1:], []], strict=True)
    ]
    start = 2.0 + (_LINE + 3) * bool(sketch.ylabel)
    ratios = sketch.width_ratios if sketch.width_ratios and columns == sketch.columns else [1.0] * columns
    _share_width(cells, start, width, np.array(ratios))
    parts, y = [], 2.0
    if sketch.caution:
        caution = _wrapped(sketch.caution, width, _KEY_SIZE)
        parts.append(text(width - 2, y + 8, caution, _KEY_SIZE, "end", more=' fill="#B00020"'))
        y += _height(caution)
    first = y
    for row in cells:
        y += max(cell.above for cell in row)
        parts += [part for cell in row for part in cell.parts(y, f"c{len(parts)}_{row.index(cell)}")]
        y += height + max(cell.below for cell in row) + 7
    parts.append(
        text(_LINE, (first + y) / 2, _wrapped(sketch.ylabel, y - first + 60, _SIZE, 1), _SIZE, "middle", True)
    )
    for words in (_wrapped(each, width, _SIZE) for each in (sketch.xlabel, sketch.legend_title) if each):
        parts.append(text(width / 2, y + 6, words, _SIZE, "middle"))
        y += _height(words) + 2
    legend, needed = _legend(sketch.keys, 4, y + 1, width - 8, _KEY_SIZE)
    y += needed + 2
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}pt" height="{y:.0f}pt" viewBox="0 0 {width:.0f} '
        f'{y:.0f}" font-family="Helvetica,Arial,Liberation Sans,sans-serif" font-size="9" stroke-linejoin="round">'
    )
    return Picture(
        f'{opening}<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}{legend}</svg>', width, y
    )


def _share_width(cells: "list[list[_Cell]]", start: float, width: float, ratios: np.ndarray) -> None:
    columns = [[row[number] for row in cells if number < len(row)] for number in range(len(ratios))]
    before, after = np.array(
        [[max(getattr(cell, side) for cell in own) for own in columns] for side in ("before", "after")]
    )
    widths = max(width - start - before.sum() - after.sum(), 20.0 * len(ratios)) * ratios / ratios.sum()
    for own, left, room, right in zip(columns, before, widths, after, strict=True):
        for cell in own:
            cell.place(start + left, room, left, right)
        start += left + room + right


class _Cell:
    """A panel with its labels. An axis that it shares with the panel to its left, or below, is labelled there."""

    def __init__(
        self, panel: Panel, to_left: list[Panel], below: list[Panel], whole: float, height: float
    ) -> None:
        self.panel, self.height = panel, height
        self.labels_x = not (below and below[0].x is panel.x)
        labels_y = not (to_left and to_left[-1].y is panel.y)
        self.y_size = min(_SIZE, 0.9 * height / len(panel.y.names)) if panel.y.names else _SIZE
        self.y_ticks = [
            (value, _wrapped(label, 0.45 * whole, self.y_size, 1) if labels_y else "")
            for value, label in panel.y.ticks(min(int(height / 19), 6))
        ]
        self.ticks_width = max((text_width(label, self.y_size) for _, label in self.y_ticks), default=0.0)
        self.ylabel = _wrapped(panel.ylabel, height + 24, _SIZE)
        self.before = self.ticks_width + 9 + _height(self.ylabel)
        self.levels = [
            each._replace(text=_wrapped(each.text, 0.22 * whole, LEVEL_SIZE)) for each in panel.levels[False]
        ]
        self.after = max([12.0, *(text_width(each.text, LEVEL_SIZE) + 6 for each in self.levels)])

    def place(self, left: float, width: float, before: float, after: float) -> None:
        panel, self.left, self.width = self.panel, left, width
        lent = min(max(text_width(panel.title, _TITLE_SIZE) - width - after + 4, 0.0), before - 4)
        self.title_left, self.title = (
            left - lent,
            _wrapped(panel.title, width + after + lent - 3, _TITLE_SIZE, 3),
        )
        self.above = _height(self.title) + 6
        count = min(int(width / 32), 8)
        while True:
            self.x_ticks = panel.x.ticks(count)
            longest = max((text_width(label, _SIZE) for _, label in self.x_ticks), default=0.0)
            is_crowded = len(self.x_ticks) > 1 and longest + 4 > abs(
                width * (self.x_ticks[1][0] - self.x_ticks[0][0]) / np.subtract(*panel.x.limits)
            )
            if not is_crowded or count <= 2 or panel.x.names:
                break
            count -= 1
        self.turns_x = is_crowded and bool(panel.x.names)
        self.ticks_height = 4 + self.labels_x * bool(self.x_ticks) * (
            min(longest, 90) + 2 if self.turns_x else _LINE
        )
        self.xlabel = _wrapped(panel.xlabel, width + 2 * min(before, after), _SIZE)
        self.below = self.ticks_height + _height(self.xlabel) + self._legend(0.0)[1]

    def _legend(self, top: float) -> tuple[str, float]:
        return _legend(
            self.panel.keys if self.panel.has_own_legend else {}, self.left - 8, top, self.width + 16, 7.5
        )

    def parts(self, top: float, name: str) -> Iterator[str]:
        panel, bottom = self.panel, top + self.height
        frame = Frame(self.left, top, self.width, self.height, panel.x.limits, panel.y.limits)
        yield text(self.title_left, top - 6 - _height(self.title) + _LINE, self.title, _TITLE_SIZE)
        box = f'x="{self.left:.1f}" y="{top - 2:.1f}" width="{self.width + 2:.1f}" height="{self.height + 3:.1f}"'
        yield f'<clipPath id="{name}"><rect {box}/></clipPath><g clip-path="url(#{name})">'
        yield from (drawn(mark, frame) for mark in panel.marks if not isinstance(mark, Note))
        yield "</g>"
        yield from (
            drawn(mark, frame) for mark in panel.marks if isinstance(mark, Note) and _is_within(mark, frame)
        )
        lines = f"M{self.left:.1f} {top:.1f}V{bottom:.1f}" * (not panel.y.is_hidden)
        lines += f"M{self.left:.1f} {bottom:.1f}h{self.width:.1f}" * (not panel.x.is_hidden)
        for value, label in self.y_ticks:
            y = float(frame.down(value))
            lines += f"M{self.left:.1f} {y:g}h-3"
            yield text(self.left - 5, y + 0.35 * self.y_size, label, self.y_size, "end")
        for value, label in self.x_ticks:
            x = float(frame.across(value))
            lines += f"M{x:g} {bottom:.1f}v3"
            if self.labels_x and self.turns_x:
                size = min(_SIZE, self.width / len(self.x_ticks))
                yield text(x + 0.35 * size, bottom + 5, _wrapped(label, 90, size, 1), size, "end", True)
            elif self.labels_x:
                yield text(x, bottom + 12.5, label, _SIZE, "middle")
        yield stroke(lines, _AXIS)
        beside = self.left - self.ticks_width - 10 - _height(self.ylabel) + _LINE
        yield text(beside, top + self.height / 2, self.ylabel, _SIZE, "middle", True)
        yield text(self.left + self.width / 2, bottom + self.ticks_height + 8.5, self.xlabel, _SIZE, "middle")
        yield self._legend(bottom + self.ticks_height + _height(self.xlabel))[0]
        tallest = max((each.text.count("\n") + 1 for each in self.levels), default=1)
        for level, share in _spread(self.levels, frame.y_limits, tallest / self.height):
            y = bottom - share * self.height + LEVEL_SIZE * (0.35 - level.text.count("\n") * LINE_HEIGHT / 2)
            yield text(self.left + self.width + 3, y, level.text, LEVEL_SIZE, more=f' fill="{level.color}"')
        for level, share in _spread(panel.levels[True], frame.x_limits, 1 / self.width):
            x, more = self.left + share * self.width - 2.5, f' fill="{level.color}"{_HALO}'
            yield text(x, top + 2, level.text, LEVEL_SIZE, "end", True, more)


def _is_within(note: Note, frame: Frame) -> bool:
    return all(
        min(ends) <= at <= max(ends) for at, ends in ((note.x, frame.x_limits), (note.y, frame.y_limits))
    )


def _spread(
    levels: list[Level], limits: tuple[float, float], per_point: float
) -> Iterator[tuple[Level, float]]:
    """Each label, with how far along its axis it stands."""
    if levels:
        shares = (np.array([each.value for each in levels]) - limits[0]) / (limits[1] - limits[0])
        yield from zip(levels, spread_out(np.clip(shares, 0, 1), 1.15 * LEVEL_SIZE * per_point), strict=True)


def _legend(
    keys: Mapping[str, Mark], left: float, top: float, width: float, size: float
) -> tuple[str, float]:
    """Centred rows of entries, and their height."""
    rows: list[list[tuple[str, Mark, float]]] = []
    for label, mark in keys.items():
        label = _wrapped(label, width - 22, size, 1)
        needed = text_width(label, size) + 29
        if not rows or sum(each[2] for each in rows[-1]) + needed > width + 9:
            rows.append([])
        rows[-1].append((label, mark, needed))
    parts, step = [], size * 1.45
    for number, row in enumerate(rows):
        x, y = left + (width + 9 - sum(each[2] for each in row)) / 2, top + (number + 0.5) * step
        for label, mark, needed in row:
            parts += [sample(mark, x, y), text(x + 20, y + 0.35 * size, label, size)]
            x += needed
    return "".join(parts), step * len(rows)


def _height(words: str) -> float:
    return _LINE * (words.count("\n") + 1) if words else 0.0


def _wrapped(words: str, width: float, size: float, most: int = 2) -> str:
    """In `most` lines at most. What does not fit ends in an ellipsis."""
    lines: list[str] = []
    for paragraph in words[:400].split("\n"):
        lines.append("")
        for word in paragraph.split(" "):
            if lines[-1] and len(lines) < most and text_width(f"{lines[-1]} {word}", size) > width:
                lines.append("")
            lines[-1] += " " * bool(lines[-1]) + word
    lines[most - 1 :] = [" ".join(lines[most - 1 :])] if len(lines) > most else lines[most - 1 :]
    for number, line in enumerate(lines):
        if (needed := text_width(line, size)) > width + 1e-6:
            lines[number] = line[: max(int(len(line) * width / needed) - 1, 1)] + "\N{HORIZONTAL ELLIPSIS}"
    return "\n".join(lines)
