"""One self-contained HTML page for any result.

The sections for an analysis come from `sections(result)` in the module `<analysis>_page` beside this one,
which also has its figures. Those that several pages share are in `stock_figures` and `data_figures`.
"""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from jaxassess.io.results import Record
from jaxassess.report.numbers import shown
from jaxassess.report.painter import painted


@dataclass
class Section:
    """A heading with a caption, and a figure, a table (by column) or both."""

    title: str
    caption: str = ""
    figure: Callable[[], Figure] | None = None
    table: Mapping[str, Any] = field(default_factory=dict)
    folded: bool = False


class Link(NamedTuple):
    """A table's cell that leads to another page of ours, by a relative path."""

    text: str
    path: str


def page_of(result: Record) -> Any:
    return import_module(f"jaxassess.report.{result.summary['analysis']}_page")


def render(result: Record, **others: Any) -> str:
    """`others` are further results that the analysis's page shows."""
    page = page_of(result)
    findings = page.findings(result) if hasattr(page, "findings") else []
    sections = list(page.sections(result, **others))
    draws = [each.figure for each in sections if each.figure]
    images = dict(zip(draws, painted(draws), strict=True))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests |= {"link": lambda cell: isinstance(cell, Link)}
    environment.filters |= {
        "shown": shown,
        "image": lambda draw: _embedded(*images[draw]),
        "rows": lambda table: zip(*table.values(), strict=True),
    }
    return environment.get_template("page.html").render(
        summary=result.summary, findings=findings, sections=sections
    )


def quantity_table(result: Record) -> dict[str, list[Any]]:
    """A summary's quantities, for a section."""
    headings = {"estimate": "Estimate", "se": "Standard error", "lower": "Lower 95%", "upper": "Upper 95%"}
    return by_name("Quantity", result.summary["quantities"], **headings)


def by_name(heading: str, entries: Mapping[str, Any], /, **headings: str) -> dict[str, list[Any]]:
    """A table with a row for each named entry of a summary, and a column for each key given a heading."""
    columns = {text: [entry[key] for entry in entries.values()] for key, text in headings.items()}
    return {heading: list(entries)} | columns


def headed(table: Any, /, **headings: str) -> dict[str, list[Any]]:
    """A table whose columns' names are put in words, unless they are given headings."""
    return {headings.get(name, name.replace("_", " ").capitalize()): list(table[name]) for name in table}


def _embedded(image: bytes, width: float) -> dict[str, Any]:
    return {"data": base64.b64encode(image).decode(), "width": round(width * 104)}
