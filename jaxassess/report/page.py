"""One self-contained HTML page for any result.

An analysis has a module `<analysis>_page` beside this one, with its `sections(result)`, the `findings(result)` that
open its page, and its figures. Those that several pages share are in the modules `*_figures`.
"""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from jaxassess.io.results import Record
from jaxassess.report.drawing.alt_text import described
from jaxassess.report.drawing.sketch import Sketch, finished
from jaxassess.report.drawing.svg import picture
from jaxassess.report.numbers import shown
from jaxassess.report.quantities import quantity_label

MOST_BYTES = 4_800_000
MOST_CELLS = 6000
"""Of one table on a page."""
_PIXELS_A_POINT = 1.45


@dataclass
class Section:
    """A heading with a caption, and a figure, a table (by column) or both."""

    title: str
    caption: str = ""
    figure: Callable[[], Sketch] | None = None
    table: Mapping[str, Any] = field(default_factory=dict)
    folded: bool = False
    shades: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    """The background of each cell, for some columns of the table."""
    chapter: str = ""


def chapter(title: str, sections: Iterable[Section]) -> Iterator[Section]:
    """Sections under one heading, on the page and in its contents."""
    return (replace(each, chapter=title) for each in sections)


class Link(NamedTuple):
    """A table's cell that leads to another page of ours, by a relative path."""

    text: str
    path: str


def page_of(result: Record) -> Any:
    return import_module(f"jaxassess.report.{result.summary['analysis']}_page")


def render(result: Record, sections: Sequence[Section]) -> str:
    page = page_of(result)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    parts = [_Part(number, each) for number, each in enumerate(sections, 1)]

    def text() -> str:
        return environment.get_template("page.html").render(
            summary=result.summary,
            findings=page.findings(result),
            chapters=[(title, list(own)) for title, own in groupby(parts, lambda part: part.section.chapter)],
        )

    whole = text()
    if (excess := len(whole.encode()) - MOST_BYTES) <= 0:
        return whole
    # The largest figures first lose their second layout, and only then their place.
    for layout in ("narrow", "wide"):
        for part in sorted(parts, key=lambda part: -len(getattr(part, layout))):
            if excess > 0:
                excess -= len(getattr(part, layout))
                setattr(part, layout, "")
    return text()


class _Part:
    """A section as the template takes it."""

    def __init__(self, number: int, section: Section) -> None:
        self.number, self.section, self.wide, self.narrow = number, section, "", ""
        if section.figure is not None:
            sketch = finished(section.figure)
            drawn = picture(sketch)
            self.wide, self.alt = _address(drawn.svg), described(section.title, sketch)
            self.width, self.height = (round(_PIXELS_A_POINT * each) for each in (drawn.width, drawn.height))
            self.narrow = _address(picture(sketch, narrow=True).svg) if sketch.reflows else ""
        columns = [list(column) for column in section.table.values()]
        self.row_count = max(map(len, columns), default=0)
        self.is_text = [any(isinstance(cell, str | Link) for cell in column[:1]) for column in columns]
        kept = min(self.row_count, max(MOST_CELLS // max(len(columns), 1), 20))
        shades = [section.shades.get(heading, [None] * kept) for heading in section.table]
        self.rows = [
            [_cell(column[row], shade[row]) for column, shade in zip(columns, shades, strict=True)]
            for row in range(kept)
        ]


def _cell(value: Any, shade: str | None) -> tuple[str, str, str | None, str | None]:
    """Its words, their class (text, or long text that may wrap), where they lead, and its background."""
    words = value.text if isinstance(value, Link) else shown(value)
    kind = ("t w" if len(words) > 28 else "t") if isinstance(value, str | Link) else ""
    return words, kind, value.path if isinstance(value, Link) else None, shade


def _address(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def quantity_table(result: Record) -> dict[str, list[Any]]:
    """A summary's quantities, for a section."""
    headings = {"estimate": "Estimate", "se": "Standard error", "lower": "Lower 95%", "upper": "Upper 95%"}
    entries = {quantity_label(result, name): entry for name, entry in result.summary["quantities"].items()}
    return by_name("Quantity", entries, **headings)


def by_name(heading: str, entries: Mapping[str, Any], /, **headings: str) -> dict[str, list[Any]]:
    """A table with a row for each named entry of a summary, and a column for each key given a heading."""
    columns = {text: [entry[key] for entry in entries.values()] for key, text in headings.items()}
    return {heading: list(entries)} | columns


def headed(table: Any, /, **headings: str) -> dict[str, list[Any]]:
    """A table whose columns' names are put in words, unless they are given headings."""
    return {headings.get(name, name.replace("_", " ").capitalize()): list(table[name]) for name in table}
