"""Tables as an Excel workbook, in which text is only ever text."""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from jaxassess.io.cells import FORMULA_STARTS

MOST_CELLS = 2_000_000
"""Of one sheet. Excel holds only 1,048,576 rows."""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
Table = Mapping[str, Any]


def workbook(
    about: Sequence[tuple[str, Any]], tables: Iterable[tuple[str, str, Table]]
) -> tuple[bytes, list[str]]:
    """A sheet for each table, given with its name and caption, after one that lists them. Also gives warnings."""
    book, lines, warnings = Workbook(write_only=True), list(about), []
    first = book.create_sheet("About")
    for title, caption, table in tables:
        columns = [each.tolist() if isinstance(each, np.ndarray) else list(each) for each in table.values()]
        if (count := max(map(len, columns), default=0)) * max(len(columns), 2) > MOST_CELLS:
            warnings.append(
                f"The table {title} has {count:,} rows, which is too large for a sheet. Use its CSV file."
            )
            continue
        sheet = book.create_sheet(name := _unused_name(title, book.sheetnames))
        lines.append((f"Sheet {name}", " ".join(filter(None, [f"{title}." * (title != name), caption]))))
        _fill(sheet, list(table), list(zip(*columns, strict=True)))
    _fill(first, ["Item", "Text"], [*lines, *(("Warning", text) for text in warnings)])
    book.save(content := io.BytesIO())
    return content.getvalue(), warnings


def _unused_name(title: str, used: Sequence[str]) -> str:
    """As Excel allows: 31 characters, and not its own "History"."""
    stem = " ".join(re.sub(r"[][\\/*?:']", " ", _NOT_XML.sub(" ", title)).split()) or "Table"
    taken = {"history", *map(str.lower, used)}
    names = (
        stem[: 31 - len(end)] + end for end in ("", *(f" {number}" for number in range(2, len(used) + 3)))
    )
    return next(name for name in names if name.lower() not in taken)


def _fill(sheet: Any, headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    sheet.freeze_panes = "A2"
    for number, column in enumerate(zip(headings, *rows[:200], strict=True), 1):
        longest = max(len(each) if isinstance(each, str) else 11 for each in column)
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, 60)
    cells = [_cell(sheet, str(heading)) for heading in headings]
    for cell in cells:
        cell.font = Font(bold=True)
    sheet.append(cells)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float) and not math.isinf(value):
        return None if math.isnan(value) else float(value)
    cell = WriteOnlyCell(sheet, text := _NOT_XML.sub(" ", str(value))[:32_767])
    cell.data_type = "s"
    # This keeps it text when it is edited too.
    if text.startswith(FORMULA_STARTS):
        cell.quotePrefix = True
    return cell
