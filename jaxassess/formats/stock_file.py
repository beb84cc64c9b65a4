"""Reading an assessment's results: a row for each year and age, or the long form of FLR's `as.data.frame`."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError, listed
from jaxassess.io import grids
from jaxassess.io.cells import Grid, read_grid
from jaxassess.io.table_values import MISSING, header_name, names_key, parse_key, read_numbers, shorten

SLOTS = {
    "catch_numbers": "catch.n",
    "catch_weight": "catch.wt",
    "discards_numbers": "discards.n",
    "discards_weight": "discards.wt",
    "landings_numbers": "landings.n",
    "landings_weight": "landings.wt",
    "numbers": "stock.n",
    "stock_weight": "stock.wt",
    "m": "m",
    "maturity": "mat",
    "f": "harvest",
    "f_before_spawning": "harvest.spwn",
    "m_before_spawning": "m.spwn",
}
"""Each table by year and age, and the slot of an FLStock that holds it."""
TOTALS = ("catch", "discards", "landings", "stock")
"""The slots that hold a mass by year."""
_NAMES = {header_name(each): name for name, slot in SLOTS.items() for each in (name, slot)}
_NAMES |= {
    "natural_mortality": "m",
    "discard_numbers": "discards_numbers",
    "discard_weight": "discards_weight",
}
_SINGLE = {
    "iter": "Take one, or their median, as FLR's iter and iterMedians do",
    "season": "Join them into years, as FLR's simplify does",
    "area": "Join them, as FLR's simplify does",
    "unit": "Join them, as FLR's simplify does",
}
_ROW_NAMES = ("", "x", "row", "row_names", "rownames", "unnamed_0")


class StockFile(NamedTuple):
    years: np.ndarray
    ages: np.ndarray
    tables: dict[str, np.ndarray]
    """By the names in `SLOTS`, with NaN where the file has no value."""
    lines: dict[str, np.ndarray]
    """The row that each value is in, or 0."""
    totals: dict[str, np.ndarray]
    units: dict[str, str]
    plus_groups: set[float]
    warnings: list[str]


class _Header:
    def find_header(self, rows: list[list[str]]) -> tuple[int, int] | None:
        for position, cells in enumerate(rows):
            if all(any(names_key(cell, key) for cell in cells) for key in ("year", "age")):
                return position, len(cells)
        return None

    def remedy(self) -> str:
        return (
            "Use the columns year, age, numbers, f, m, maturity and stock_weight, or those of FLR's "
            "as.data.frame: slot, age, year and data."
        )


def read_stock(path: Path) -> StockFile:
    grid = _aligned(read_grid(path, None, None, (), _Header()))
    columns = list(zip(*grid.rows[1:], strict=True))
    places, ignored = _places(grid)
    for key, remedy in _SINGLE.items():
        if key in places and len(levels := list(dict.fromkeys(columns[places[key]]))) > 1:
            cause = f"{key} has {len(levels)} values ({listed(map(shorten, levels), 3)}), and a stock has one"
            raise grid.error(columns[places[key]].index(levels[1]) + 1, f"{cause}. {remedy}.")
    years = parse_key(grid, "year", columns[places["year"]], ())[0]
    labels, units = columns[places["age"]], {}
    if "slot" in places:
        names = _slots(grid, columns[places["slot"]], ignored)
        is_tabled = np.isin(names, list(SLOTS))
        # Totals have the age "all" or, in old versions of FLR, none.
        stand_in = labels[int(np.argmax(is_tabled))]
        labels = tuple(label if own else stand_in for label, own in zip(labels, is_tabled, strict=True))
        data = read_numbers(grid, {places["data"]: columns[places["data"]]}, None)[places["data"]]
        records = {name: (names == name, data) for name in (*SLOTS, *TOTALS) if (names == name).any()}
        if "units" in places:
            stated = zip(names.tolist(), columns[places["units"]], strict=True)
            units = {name: unit for name, unit in stated if unit.lower() not in MISSING}
    else:
        given = {name: places[name] for name in SLOTS if name in places}
        numbers = read_numbers(grid, {at: columns[at] for at in given.values()}, None)
        records = {name: (np.ones(years.size, bool), numbers[at]) for name, at in given.items()}
    ages, plus_groups = parse_key(grid, "age", labels, ())
    axes = _axis(grid, "year", years, grids.MAX_YEARS), _axis(grid, "age", ages, grids.MAX_AGES)
    warnings = [f"These are not used: {listed(map(shorten, ignored))}."] if ignored else []
    found = StockFile(*axes, {}, {}, {}, units, plus_groups, warnings)
    for name, (chosen, values) in records.items():
        _place(grid, found, name, np.flatnonzero(chosen), values, years, ages)
    return found


def _aligned(grid: Grid) -> Grid:
    """The grid, with as many cells in each row as in the header."""
    header, *body = grid.rows
    if not body:
        raise grid.error(0, "there are no rows below the header. Give one for each year and age.")
    # R's write.table gives its row names no header.
    if all(len(cells) == len(header) + 1 for cells in body) and any(cells[-1] for cells in body):
        header.insert(0, "")
    for row, cells in enumerate(body, 1):
        if len(cells) < len(header) or any(cells[len(header) :]):
            cause = f"it has {len(cells)} cells, and the header has {len(header)}"
            raise grid.error(row, f"{cause}. Give a cell for each column, with NA for a missing value.")
        del cells[len(header) :]
    return grid


def _places(grid: Grid) -> tuple[dict[str, int], list[str]]:
    """The position of each column that we know, and the headers of the others."""
    places: dict[str, int] = {}
    ignored, is_long = [], "slot" in map(header_name, grid.rows[0])
    known = {name: name for name in (*_SINGLE, *(("slot", "data", "units") if is_long else ()))}
    known |= {"value": "data"} if is_long else _NAMES
    for position, text in enumerate(grid.rows[0]):
        keys = [key for key in ("year", "age") if names_key(text, key)]
        if (name := keys[0] if keys else known.get(header_name(text))) is None:
            is_filled = any(cells[position] for cells in grid.rows[1:])
            ignored += [text] * (is_filled and (position > 0 or header_name(text) not in _ROW_NAMES))
        elif places.setdefault(name, position) != position:
            first = shorten(grid.rows[0][places[name]])
            raise grid.error(0, f"the columns {first} and {shorten(text)} are both {name}. Keep one.")
    if is_long and "data" not in places:
        raise grid.error(0, "there is a column slot, but no column data. Write it with as.data.frame.")
    if not is_long and "data" in map(header_name, ignored) and not places.keys() & SLOTS.keys():
        raise grid.error(
            0, "there is a column data, but no column slot. Write the whole FLStock, not one slot."
        )
    for text in () if is_long else ignored:
        _refuse_misspelt(grid, 0, text, [name for name in SLOTS if name not in places])
    return places, ignored


def _slots(grid: Grid, cells: Sequence[str], ignored: list[str]) -> np.ndarray:
    """Our name for each row's slot. Those that we do not know are added to `ignored`."""
    names = {text: _NAMES.get(header_name(text), header_name(text)[:40]) for text in dict.fromkeys(cells)}
    absent = [slot for name, slot in SLOTS.items() if name not in names.values()]
    for text in [text for text, name in names.items() if name not in (*SLOTS, *TOTALS)][:100]:
        _refuse_misspelt(grid, cells.index(text) + 1, text, absent)
        ignored.append(text)
    return np.array([names[text] for text in cells])


def _refuse_misspelt(grid: Grid, row: int, text: str, absent: Sequence[str]) -> None:
    for meant in get_close_matches(text[:40].lower(), absent, n=1, cutoff=0.85):
        raise grid.error(row, f"{shorten(text)} is not one of a stock's tables. Did you mean '{meant}'?")


def _axis(grid: Grid, key: str, values: np.ndarray, most: int) -> np.ndarray:
    present = np.unique(values)
    if not 2 <= present.size <= most:
        raise InputError(
            f"{grid.path}: a stock needs from 2 to {most:,} {key}s, and this has {present.size}."
        )
    for place in np.flatnonzero(np.diff(present) > 1):
        cause = f"the {key}s jump from {present[place]} to {present[place + 1]}"
        row = int(np.argmax(values == present[place + 1])) + 1
        raise grid.error(row, f"{cause}. Correct the {key}, or add those between.")
    return present


def _place(
    grid: Grid, found: StockFile, name: str, rows: np.ndarray, values: np.ndarray, *keys: np.ndarray
) -> None:
    """Add a table or a total, from some of the file's rows and every row's year and age."""
    year, age = keys[0][rows] - found.years[0], (keys[1][rows] - found.ages[0]) * (name in SLOTS)
    table = np.full((found.years.size, found.ages.size), np.nan)
    lines, own = np.zeros(table.shape, int), np.array(grid.lines)[rows + 1]
    table[year, age], lines[year, age] = values[rows], own
    for at in np.flatnonzero(lines[year, age] != own):
        record = f"{name} in {keys[0][rows[at]]}" + f" at age {keys[1][rows[at]]}" * (name in SLOTS)
        raise grid.error(rows[at] + 1, f"{record} is also in row {lines[year[at], age[at]]}. Keep one row.")
    if name in TOTALS:
        found.totals[name] = table[:, 0]
    elif np.isfinite(table).any():
        found.tables[name], found.lines[name] = table, lines
