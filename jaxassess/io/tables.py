"""The table reader: long or wide tables, as text or xlsx, become long records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.cells import normalise_name, read_grid
from jaxassess.io.table_layout import Layout
from jaxassess.io.table_values import NUMERIC_KEYS, Request, is_total, parse_key, read_numbers, shorten

__all__ = ["Source", "Table", "normalise_name", "read_table"]

_ROUNDING = 0.01
"""The share by which a stated total may differ from the sum of its parts."""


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
    layout = Layout(read_grid(path, source.sheet, source.encoding, expected, request), request, source.column)
    grid, header, columns, width = layout.grid, layout.header, layout.columns, len(layout.values)

    parsed, plus_groups = {}, set()
    for key in every_key:
        if key == layout.across:
            labels = [header[position] for position in layout.values]
            points, plus = parse_key(grid, key, labels, names.get(key, ()), in_header=True)
            if repeat := _first_repeat([points]):
                first, second = (shorten(labels[position]) for position in repeat)
                raise grid.error(0, f"the columns {first} and {second} are the same {key}. Keep one.")
            parsed[key] = np.tile(points, len(grid.rows) - 1)
        elif key in layout.keys:
            points, plus = parse_key(grid, key, columns[layout.keys[key]], names.get(key, ()))
            parsed[key] = np.repeat(points, width)
        else:
            continue
        plus_groups |= plus
    numeric = {at: columns[at] for at in [*layout.values, *layout.extras.values()]}
    numbers = read_numbers(grid, numeric, source.decimal)
    table = Table(
        path=path,
        keys=parsed,
        values=np.column_stack([numbers[position] for position in layout.values]).ravel(),
        extras={name: np.repeat(numbers[position], width) for name, position in layout.extras.items()},
        rows=np.repeat(grid.lines[1:], width),
        plus_groups=frozenset(plus_groups),
    )
    if repeat := _first_repeat(list(parsed.values())):
        earlier, later = repeat
        record = ", ".join(f"{key} {values[later]}" for key, values in parsed.items())
        cause = f"{record} is also in row {table.rows[earlier]}"
        raise InputError(f"{table.where(later)}: {cause}. Keep one row, or combine them into one.")
    for key in (key for key in layout.keys if key not in NUMERIC_KEYS):
        table = _without_sums(table, key, names.get(key, ()))
    return table


def _without_sums(table: Table, key: str, known: Sequence[str]) -> Table:
    """Drop the records of a fleet, say, that is called "total" and is the sum of the other fleets."""
    labels = [name for name in set(table.keys[key].tolist()) if is_total(name) and name not in known]
    if not labels:
        return table
    labelled, values = np.isin(table.keys[key], labels), np.nan_to_num(table.values)
    others = [np.unique(each, return_inverse=True)[1] for name, each in table.keys.items() if name != key]
    places = np.unique(np.column_stack([0 * table.rows, *others]), axis=0, return_inverse=True)[1].ravel()
    parts = np.bincount(places, values * ~labelled)[places]
    # A total with no parts beside it is the only record of its year, and so it stays.
    totals = labelled & ((parts != 0) | (values == 0))
    gap, allowed = (values - parts)[totals], _ROUNDING * np.abs(parts[totals])
    if allowed.any() and np.abs(gap).sum() <= allowed.sum():
        keys = {name: column[~totals] for name, column in table.keys.items()}
        extras = {name: column[~totals] for name, column in table.extras.items()}
        return Table(table.path, keys, table.values[~totals], extras, table.rows[~totals], table.plus_groups)
    # Without a list of names the caller adds up every row, and would count these fish twice.
    if not known and allowed.any() and np.mean((gap >= -allowed)[allowed > 0]) >= 0.5:
        at = np.flatnonzero(totals)[np.abs(gap).argmax()]
        raise InputError(
            f"{table.where(at)}: {key} '{table.keys[key][at]}' has {values[at]:g}, but the others add up to "
            f"{parts[at]:g}. Remove its rows if they are totals, or rename it if it is a {key} of its own."
        )
    return table


def _first_repeat(keys: list[np.ndarray]) -> tuple[int, int] | None:
    seen: dict[tuple[object, ...], int] = {}
    for position, record in enumerate(zip(*(values.tolist() for values in keys), strict=True)):
        if seen.setdefault(record, position) != position:
            return seen[record], position
    return None
