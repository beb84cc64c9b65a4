"""The table reader: long or wide tables, as text or xlsx, become long records."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.io.cells import BLANKS, SHEET, Grid, normalise_name, read_grid
from jaxassess.io.table_values import (
    MISSING,
    NUMERIC_KEYS,
    Request,
    decimal_mark,
    header_matches,
    header_name,
    is_calendar_year,
    is_number,
    names_key,
    parse_key,
    parse_numbers,
    shorten,
)

__all__ = ["Source", "Table", "normalise_name", "read_table"]

_ROW_NAME_HEADERS = frozenset({"", "x", "row", "row_names", "rownames", "rowname", "unnamed_0"})
_NOTE_HEADERS = frozenset({"total", "sum", "comment", "comments", "note", "notes", "status", "source"})


@dataclass(frozen=True)
class Source:
    """A table file and the options that settle how to read it."""

    path: Path
    sheet: str | None = None
    column: str | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Table:
    """Long records: every array has one entry for each. NaN is a missing value."""

    path: Path
    keys: dict[str, np.ndarray]
    values: np.ndarray
    extras: dict[str, np.ndarray]
    rows: np.ndarray
    plus_groups: frozenset[float]

    def where(self, i: int) -> str:
        """The place of record `i`, to start a message with."""
        return f"{self.path}, row {self.rows[i]}"


def read_table(
    source: Source,
    keys: Sequence[str],
    value_names: Sequence[str],
    *,
    optional_keys: Sequence[str] = (),
    extras: Sequence[str] = (),
    known: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """Read a long or wide table as long records.

    `keys` identify a record, with those of `optional_keys` that the file has. `value_names` are the
    headers that the value column may have, and `extras` are optional numeric columns.
    `known` lists the model's names for keys such as "fleet"; other names are returned, not rejected.
    """
    path = Path(source.path)
    if source.decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal = "{source.decimal}" is not a decimal mark. Use "." or ",".')
    names = {key: [normalise_name(name) for name in listed] for key, listed in (known or {}).items()}
    required = [key for key in keys if key not in optional_keys]
    every_key = list(dict.fromkeys([*keys, *optional_keys]))
    request = Request(required, every_key, [*value_names, "value"], extras, names)
    expected = [normalise_name(source.column or ""), *(name for listed in names.values() for name in listed)]
    grid = read_grid(path, source.sheet, source.encoding, expected, request.find_header, request.remedy())
    if len(grid.rows) < 2:
        raise grid.error(0, "there are no rows below this header. Add the data.")
    grid = _name_row_names(grid)
    header, columns = _columns(grid)
    key_columns = _key_columns(grid, request, header, columns)
    free = [
        position
        for position, text in enumerate(header)
        if text and position not in key_columns.values() and not _holds_row_names(header, position)
    ]
    across = _across_key(grid, request, source, header, key_columns, free)
    extra_columns: dict[str, int] = {}
    if across:
        value_columns = _wide_columns(grid, request, across, header, columns, key_columns)
        # A row's sample size or CV serves all its ages, but could be that of any one of several indices.
        if across in NUMERIC_KEYS or len(value_columns) == 1:
            extra_columns = _extra_columns(grid, request, header, [n for n in free if n not in value_columns])
    else:
        extra_columns = _extra_columns(grid, request, header, free)
        value_columns = [_value_column(grid, request, source, header, columns, free, extra_columns)]
    numeric = [*value_columns, *extra_columns.values()]
    _check_short_rows(grid, max([*key_columns.values(), *numeric]) + 1)

    parsed, plus_groups = {}, set()
    for key in every_key:
        if key == across:
            labels = [header[position] for position in value_columns]
            values, plus = parse_key(grid, key, labels, names.get(key, ()), lambda _: 0)
            if repeat := _first_repeat([values]):
                first, second = (shorten(labels[position]) for position in repeat)
                raise grid.error(0, f"the columns {first} and {second} are the same {key}. Keep one.")
            parsed[key] = np.tile(values, len(grid.rows) - 1)
        elif key in key_columns:
            cells = columns[key_columns[key]]
            values, plus = parse_key(grid, key, cells, names.get(key, ()), lambda position: position + 1)
            parsed[key] = np.repeat(values, len(value_columns))
        else:
            continue
        plus_groups |= plus
    mark = source.decimal or decimal_mark(grid, [columns[position] for position in numeric])
    numbers = {
        position: parse_numbers(grid, header[position], columns[position], mark) for position in numeric
    }
    table = Table(
        path=path,
        keys=parsed,
        values=np.column_stack([numbers[position] for position in value_columns]).ravel(),
        extras={
            name: np.repeat(numbers[position], len(value_columns)) for name, position in extra_columns.items()
        },
        rows=np.repeat(grid.lines[1:], len(value_columns)),
        plus_groups=frozenset(plus_groups),
    )
    if repeat := _first_repeat(list(parsed.values())):
        earlier, later = repeat
        record = ", ".join(f"{key} {values[later]}" for key, values in parsed.items())
        raise InputError(
            f"{table.where(later)}: {record} is also in row {table.rows[earlier]}. "
            "Keep one row, or combine them into one."
        )
    return table


def _name_row_names(grid: Grid) -> Grid:
    """Add the header cell that R's write.table leaves out above row names."""
    header, *body = grid.rows
    if not header[0] or any(len(row) != len(header) + 1 for row in body) or not any(row[-1] for row in body):
        return grid
    # A surplus cell can also be a number split at its comma, so the first cells must look like row names.
    if any(names_key(text, key) for text in header for key in NUMERIC_KEYS):
        fits = grid.separator != "," and grid.quoted and all(row[0].isdigit() for row in body)
        fits = fits and not any(is_calendar_year(row[0]) for row in body[:1])
    else:
        fits = all(is_calendar_year(row[0]) for row in body)
    return replace(grid, rows=[["", *header], *body]) if fits else grid


def _holds_row_names(header: list[str], position: int) -> bool:
    return position == 0 and header_name(header[0]) in _ROW_NAME_HEADERS


def _columns(grid: Grid) -> tuple[list[str], list[tuple[str, ...]]]:
    """The header and the cells below each of its cells, after checking that no row overruns it."""
    header, *body = grid.rows
    width = max(position for position, text in enumerate(header) if text) + 1
    if set(map(len, body)) != {width}:
        # Among rows that fit the header, a longer one may be a split `1,234` beside an empty last cell.
        exact = grid.separator == "," and any(len(row) == len(header) for row in body)
        for number, row in enumerate(body, 1):
            if grid.separator == BLANKS and len(row) != width:
                raise grid.error(
                    number,
                    f"the row has {len(row)} blank-separated cells and the header has {width}, so the "
                    "columns are ambiguous. Write NA for missing values and quote names that hold blanks.",
                )
            if any(row[width:]) or (exact and len(row) > len(header) and _may_be_split(row[:width])):
                raise grid.error(
                    number,
                    f"the row has more cells than the header's {width}. Give every column a header, and "
                    "quote any cell that holds the separator, such as a number with a comma.",
                )
        body = [row[:width] + [""] * (width - len(row)) for row in body]
    return header[:width], list(zip(*body, strict=True))


def _may_be_split(cells: list[str]) -> bool:
    """Whether two cells after the first could be the halves of a number with a comma."""
    return re.search(r",-?\d+,\d", ",".join(cells)) is not None


def _check_short_rows(grid: Grid, needed: int) -> None:
    """A cell left out of a row would move its neighbours into the wrong columns."""
    if grid.separator == SHEET:
        return
    for number, row in enumerate(grid.rows):
        if len(row) < needed:
            raise grid.error(
                number,
                f"the row has {len(row)} cells where {needed} are needed. Write NA for each missing "
                "value; if the row is a note, start it with #.",
            )


def _key_columns(
    grid: Grid, request: Request, header: list[str], columns: list[tuple[str, ...]]
) -> dict[str, int]:
    found = {}
    for key in request.keys:
        matches = [position for position, text in enumerate(header) if names_key(text, key)]
        if key not in NUMERIC_KEYS:
            matches = [
                each for each in matches if not _holds_values(request, key, header[each], columns[each])
            ]
        elif len(matches) == 1 and key != "year":
            # In `age,1,2,3` the word labels the header row, not the column below it.
            rest = header[matches[0] + 1 :]
            if len(rest) > 1 and all(
                request.is_label(text, key) and not is_calendar_year(text) for text in rest
            ):
                header[matches.pop()] = ""
        exact = [position for position in matches if header_name(header[position]) == key]
        if len(matches) > 1 and len(exact) != 1:
            listed = " and ".join(shorten(header[position]) for position in matches)
            raise grid.error(0, f"the columns {listed} could each be the {key}. Name only one '{key}'.")
        if matches:
            found[key] = (exact or matches)[0]
    if "year" in request.keys and "year" not in found:
        first = next((position for position, column in enumerate(columns) if any(column)), 0)
        unnamed = header_name(header[first]) in _ROW_NAME_HEADERS
        if unnamed and is_calendar_year(columns[first][0]):
            found["year"] = first
    return found


def _holds_values(request: Request, key: str, header: str, column: Sequence[str]) -> bool:
    """Whether a column headed `index` or `survey` holds a series and not the names of series."""
    cells = [text for text in dict.fromkeys(column) if text.lower() not in MISSING]
    if any(request.is_label(text, key) for text in cells):
        return False
    if not all(map(is_number, cells)):
        # A series with a faulty cell is still a series, so that the error names that cell.
        return request.is_label(header, key) and any(map(is_number, cells))
    return request.is_label(header, key) or request.is_value(header) or not all(map(str.isdigit, cells))


def _across_key(
    grid: Grid, request: Request, source: Source, header: list[str], found: dict[str, int], free: list[int]
) -> str | None:
    """The key that runs across the header, or None for a long table."""
    others = [header[position] for position in free]
    absent = [key for key in request.required if key not in found]
    has_value = source.column is not None or any(map(request.is_value, others))
    across = None
    for key in reversed(absent or [key for key in request.keys if key not in found]):
        labelled = any(request.is_label(text, key) for text in others) and source.column is None
        # Names that the model does not know still make a wide table, for the caller to reject by name.
        if labelled or (key in absent and key not in NUMERIC_KEYS and others and not has_value):
            across = key
            break
    for key in absent:
        if key != across:
            listed = ", ".join(shorten(text) for text in header[:12] if text)
            raise grid.error(0, f"there is no {key} column among {listed}. {request.remedy()}")
    if not found and not across:
        raise grid.error(0, f"there is no {request.keys[0]} column. {request.remedy()}")
    return across


def _wide_columns(
    grid: Grid,
    request: Request,
    key: str,
    header: list[str],
    columns: list[tuple[str, ...]],
    key_columns: dict[str, int],
) -> list[int]:
    chosen = []
    for position, (text, column) in enumerate(zip(header, columns, strict=True)):
        if position in key_columns.values() or _holds_row_names(header, position):
            continue
        if request.is_label(text, key):
            chosen.append(position)
        elif header_name(text) in _NOTE_HEADERS or any(header_matches(text, name) for name in request.extras):
            continue
        elif any(is_number(cell) or cell[:1].isdigit() for cell in column):
            if key in NUMERIC_KEYS or not text:
                raise grid.error(
                    0,
                    f"column {position + 1} holds numbers, but its header {shorten(text)} is not a valid "
                    f"{key}. Correct the header or remove the column.",
                )
            chosen.append(position)
    if not chosen:
        raise grid.error(0, f"there is no {key} column and no column of numbers. {request.remedy()}")
    return chosen


def _extra_columns(grid: Grid, request: Request, header: list[str], free: list[int]) -> dict[str, int]:
    found = {}
    for name in request.extras:
        spellings = [name, *(f"{value}_{name}" for value in request.value_names)]
        matches = [each for each in free if any(header_matches(header[each], text) for text in spellings)]
        if len(matches) > 1:
            raise grid.error(
                0, f"{len(matches)} columns could be the {name}. Keep one, or rename the others."
            )
        if matches:
            found[name] = matches[0]
    return found


def _value_column(
    grid: Grid,
    request: Request,
    source: Source,
    header: list[str],
    columns: list[tuple[str, ...]],
    free: list[int],
    extra_columns: dict[str, int],
) -> int:
    if source.column is not None:
        matches = [each for each in free if normalise_name(header[each]) == normalise_name(source.column)]
        matches = matches or [each for each in free if header_matches(header[each], source.column)]
        if not matches:
            hint = suggest(source.column, [header[position] for position in free])
            if grid.undecided_bytes and not source.column.isascii():
                hint += ' The file is not UTF-8: state its code page, such as encoding = "cp1252".'
            raise grid.error(0, f"there is no column '{source.column}'. {hint}")
    else:
        free = [position for position in free if position not in extra_columns.values()]
        # One number makes a candidate, so that a typing error cannot pass the choice to another column.
        matches = [position for position in free if request.is_value(header[position])] or [
            position
            for position in free
            if any(is_number(cell) or cell[:1].isdigit() for cell in columns[position])
            and not any(names_key(header[position], key) for key in NUMERIC_KEYS)
        ]
        if not matches:
            raise grid.error(0, f"there is no column of values. {request.remedy()}")
    if len(matches) > 1:
        names = [header[position] for position in matches]
        remedy = f'State one, such as column = "{names[0]}".'
        if len(set(map(normalise_name, names))) == 1:
            remedy = "Keep one, or rename the others."
        listed = ", ".join(map(shorten, names[:12]))
        raise grid.error(0, f"several columns could hold the values ({listed}). {remedy}")
    return matches[0]


def _first_repeat(keys: list[np.ndarray]) -> tuple[int, int] | None:
    seen: dict[tuple[object, ...], int] = {}
    for position, record in enumerate(zip(*(values.tolist() for values in keys), strict=True)):
        if seen.setdefault(record, position) != position:
            return seen[record], position
    return None
