"""A report's tables as a workbook, and its figures as files."""

import io
import re
from collections.abc import Iterable
from typing import Any

from jaxassess.analyses.result import Result
from jaxassess.errors import InputError, suggest
from jaxassess.inference.intervals import Interval
from jaxassess.report.page import page_of

TYPES = ("png", "pdf", "svg")
JOURNAL_WIDTH = 170.0
"""In mm: two columns of most journals."""
Files = tuple[dict[str, bytes], list[str]]
"""By name, with warnings."""


def workbook_of(result: Result, name: str) -> Files:
    """The stored tables under their files' names, with every digit, and then those of the report."""
    from jaxassess.formats.excel import workbook

    summary, entries = result.summary, result.summary["quantities"]
    about = [("Title", summary["title"]), ("Caution", result.caution), ("Note", summary["note"])]
    about += [("Finding", text) for text in page_of(result).findings(result)]
    about += [("Warning", text) for text in result.warnings]
    about += [(f"Unit of {kind}", unit) for kind, unit in summary.get("units", {}).items()]
    about += [(f"Version of {package}", version) for package, version in summary["versions"].items()]
    quantities = {"quantity": list(entries)} | {
        key: [each[key] for each in entries.values()] for key in Interval._fields
    }
    stored = ({"quantities": quantities} if entries else {}) | result.tables
    if not result.converged:
        stored = {
            title: table | {"converged": [False] * len(next(iter(table.values())))}
            for title, table in stored.items()
        }
    tables: list[tuple[str, str, Any]] = [(title, "", table) for title, table in stored.items()]
    tables += [(each.title, each.caption, each.table) for each in result._sections() if each.table]
    content, warnings = workbook([line for line in about if line[1]], tables)
    return {f"{name}.xlsx": content}, warnings


def figures_of(result: Result, name: str, types: str | Iterable[str], width: float) -> Files:
    """Each figure of the report in each type, and their captions."""
    import matplotlib

    from jaxassess.report.drawing.sketch import finished
    from jaxassess.report.drawing.to_matplotlib import figure_of

    chosen = [
        each.strip(". ").lower()
        for text in ([types] if isinstance(types, str) else types)
        for each in text.split(",")
    ]
    for each in chosen or [""]:
        if each not in TYPES:
            raise InputError(f"type '{each}' is not one that figures are written in. {suggest(each, TYPES)}")
    if not 70 <= width <= 500:
        raise InputError(f"width is in mm, and must be from 70 to 500, such as 85 or 170, not {width:g}.")
    sections = [each for each in result._sections() if each.figure]
    if not sections:
        raise InputError(f"The report of '{result.summary['title']}' has no figure. Try export excel.")
    files, captions = {}, []
    for number, section in enumerate(sections, 1):
        assert section.figure is not None
        figure = figure_of(finished(section.figure), width / 25.4)
        stem = f"{name}-{number:02}-{re.sub(r'[^a-z0-9]+', '-', section.title.lower())[:50]}".rstrip("-")
        captions.append(f"{stem}\n{section.title}. {section.caption}\n")
        for suffix in chosen:
            # Journals ask for TrueType fonts in a PDF.
            with matplotlib.rc_context({"pdf.fonttype": 42}):
                figure.savefig(content := io.BytesIO(), format=suffix, dpi=300)
            files[f"{stem}.{suffix}"] = content.getvalue()
    return files | {"captions.txt": "\n".join(captions).encode()}, []
