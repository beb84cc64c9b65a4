"""What the results of all analyses have in common."""

import html
import tempfile
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from jaxassess.inference.intervals import Interval
from jaxassess.io.results import Record, write_record
from jaxassess.report.numbers import shown

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.report.page import Section

_MOST_ROWS = 30
_WIDEST = 110
"""The headings of a wider table take several lines."""
NO_ERRORS = dict.fromkeys(("se", "lower", "upper"))
Progress = Callable[[str], None]
"""Called with the name of each stage."""


def ignore(stage: str) -> None:
    """The default for `progress`."""


class Result(Record):
    """An analysis's `summary`, its tables (`table(name)`) and its arrays (`dataset`)."""

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(record.summary, record.tables, record.arrays, record.arrays_file, record.files)

    @property
    def converged(self) -> bool:
        return bool(self.summary.get("converged", True))

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def quantities(self) -> "pd.DataFrame":
        """Headline estimates by name, with standard errors and 95% limits."""
        import pandas as pd

        entries = self.summary["quantities"]
        return pd.DataFrame.from_dict(entries, orient="index", columns=list(Interval._fields), dtype=float)

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write a self-contained folder, with `report.html` unless `report` is false."""
        return write_record(self, folder, self._page() if report else None)

    def folder_files(self, folder: str, *, report: bool) -> dict[str, bytes]:
        """Its whole folder, to be kept inside another result's."""
        with tempfile.TemporaryDirectory() as scratch:
            saved = self.save(Path(scratch, folder), report=report)
            paths = sorted(path for path in saved.rglob("*") if path.is_file())
            return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}

    def _page(self) -> str:
        from jaxassess.report.page import render

        return render(self, self._sections())

    def _sections(self) -> "list[Section]":
        from jaxassess.report.page import page_of

        return list(page_of(self).sections(self))

    def headline(self) -> str:
        return ": ".join(filter(None, [self.summary["title"], self.caution]))

    def overview(self) -> dict[str, list[Any]]:
        """The short table that the command prints, by column."""
        entries = self.summary["quantities"]
        columns = {key: [entry[key] for entry in entries.values()] for key in Interval._fields}
        columns = {"quantity": list(entries), **columns}
        if "stock" in self.summary or "parameters" not in self.tables:
            return columns
        # A user's own model has no headline quantities but its parameters and what it reports.
        table = self.tables["parameters"]
        return {key: [*table["name" if key == "quantity" else key], *rest] for key, rest in columns.items()}

    def _in_words(self) -> dict[str, list[Any]]:
        """`overview` as people read it. Programs rely on the names in that."""
        return self.overview()

    def _sentences(self) -> list[str]:
        """What the command prints in place of `overview`, where words say it better."""
        return []

    def _cells(self) -> list[list[str]]:
        columns = self._in_words()
        rows = [[shown(value) for value in row] for row in zip(*columns.values(), strict=True)]
        if len(rows) > _MOST_ROWS + 10:
            rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS} more"] + [""] * (len(columns) - 1)]
        return [list(columns), *rows] if rows else []

    def _notes(self) -> list[str]:
        return [*filter(None, [self.summary["note"]]), *(f"Warning: {text}" for text in self.warnings)]

    def __repr__(self) -> str:
        if sentences := self._sentences():
            return "\n".join([self.headline(), *self._notes(), *sentences])
        texts, columns = list(zip(*self._cells(), strict=True)), []
        headings = [[cells[0]] for cells in texts]
        if sum(2 + max(map(len, cells)) for cells in texts) > _WIDEST:
            widths = [max(10, *map(len, [*cells[1:], *cells[0].split()])) for cells in texts]
            headings = [textwrap.wrap(cells[0], width) for cells, width in zip(texts, widths, strict=True)]
        depth = max(map(len, headings), default=0)
        for heading, (_, *body), values in zip(headings, texts, self._in_words().values(), strict=False):
            cells = [""] * (depth - len(heading)) + heading + body
            pad = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join([self.headline(), *self._notes(), *lines])

    def _repr_html_(self) -> str:
        rows = ""
        for number, row in enumerate([] if self._sentences() else self._cells()):
            tag = "td" if number else "th"
            rows += "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        notes = "".join(f"<p>{html.escape(text)}</p>" for text in self._notes() + self._sentences())
        return f"<p><b>{html.escape(self.headline())}</b></p>{notes}<table>{rows}</table>"
