"""The CSV files that we write, and reading them back."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.io.cells import FORMULA_STARTS, unguarded


def csv_bytes(columns: Mapping[str, Sequence[object] | np.ndarray]) -> bytes:
    """Columns of equal length as UTF-8 CSV that keeps every digit and is safe in a spreadsheet."""
    texts = [
        [_cell(name), *map(_cell, values.tolist() if isinstance(values, np.ndarray) else values)]
        for name, values in columns.items()
    ]
    # A lone empty cell is quoted, or readers would skip its row as a blank line.
    text = "".join((",".join(row) or '""') + "\n" for row in zip(*texts, strict=True))
    # Excel needs a byte-order mark to read accents. Other programs are spared it where there are none.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def long_table(axes: Mapping[str, Any], **values: Any) -> dict[str, np.ndarray]:
    """A row for each combination of the axes' labels, from arrays that broadcast over those axes."""
    keys = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    columns = dict(zip(axes, keys, strict=True)) | values
    return {name: np.broadcast_to(column, keys[0].shape).flatten() for name, column in columns.items()}


def from_rows(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def stacked(tables: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Tables with the same columns, one below another."""
    return {name: np.concatenate(parts) for name, parts in from_rows(tables).items()}


def text_columns(columns: Mapping[str, Any]) -> list[str]:
    """The columns that hold text, or nothing."""
    return [name for name, values in columns.items() if isinstance(next(iter(values), ""), str)]


def read_written_csv(path: Path, text: Collection[str]) -> dict[str, np.ndarray]:
    """The inverse of `csv_bytes`, given the columns that hold text."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    columns = {}
    for name, *cells in zip(map(unguarded, header), *rows, strict=True):
        if name in text:
            columns[name] = np.array([unguarded(cell) for cell in cells], dtype=str)
        elif set(cells) <= {"true", "false"}:
            columns[name] = np.array(cells) == "true"
        elif all(cell.lstrip("-").isdecimal() for cell in cells):
            columns[name] = np.array(cells, dtype=int)
        else:
            columns[name] = np.array([cell or "nan" for cell in cells], dtype=float)
    return columns


def _cell(value: object) -> str:
    """A value as the text of a CSV cell."""
    if not isinstance(value, str | float | int) and getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, float):
        return "" if value != value else repr(float(value))
    if isinstance(value, int):
        return str(value).lower()
    text = "" if value is None else str(value)
    if text.startswith(FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
