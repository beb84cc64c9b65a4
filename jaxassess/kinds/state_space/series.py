"""Catches and indices as checked arrays by age and year, with NaN where there is no observation."""

from dataclasses import dataclass

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.tables import Table, normalise_name, read_table
from jaxassess.kinds.state_space.spec import Index, SeriesSpec, StateSpaceSpec

_VALUE_NAMES = ["catch_n", "numbers", "number", "count", "n", "catch", "cpue", "abundance"]


@dataclass(frozen=True)
class Series:
    """The catch or an index. One that is not by age has a single row."""

    key: str
    spec: SeriesSpec
    values: np.ndarray

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]


def read_tables(spec: StateSpaceSpec) -> dict[str, Table]:
    """By their keys under `[data]`."""
    source = spec.data.catch_at_age.source
    tables = {"catch_at_age": read_table(source, ["year", "age"], _VALUE_NAMES, optional_keys=["fleet"])}
    for name, keys in (("index_at_age", ["year", "age"]), ("indices", ["year"])):
        if (file := getattr(spec.data, name)) is not None:
            names = [each for each, index in spec.indices.items() if table_of(index) == name]
            tables[name] = grids.read_named(file, keys, _VALUE_NAMES, "index", names, ["cv", "sd"])
    for table in tables.values():
        grids.check_values(table, "the value", grids.NOT_NEGATIVE)
    return tables


def table_of(index: Index) -> str:
    return "indices" if index.by_age is None else "index_at_age"


def catch_series(
    document: Document,
    spec: StateSpaceSpec,
    table: Table,
    years: np.ndarray,
    ages: np.ndarray,
    notes: list[str],
) -> Series:
    """Fleets are added together, as are the ages of the plus group."""
    if table.keys["age"].max() < ages[-1]:
        raise document.error(
            "ages", f"{table.path} ends at age {table.keys['age'].max():g}. End the model there."
        )
    if table.keys["age"].max() > ages[-1]:
        notes.append(
            f"Catches of older fish are added to age {ages[-1]}. Its weights must be those of the whole plus group."
        )
    values = _summed(table, np.ones(table.values.size, bool), years, ages, ages[-1])
    if spec.catch.multiplier is not None:
        multiplier = grids.by_year(document, "catch.multiplier", spec.catch.multiplier, years, grids.POSITIVE)
        values = values * np.nan_to_num(multiplier, nan=1.0)[None]
    return _usable(document, Series("catch", spec.catch, values), table, years, notes)


def index_series(
    document: Document,
    name: str,
    index: Index,
    tables: dict[str, Table],
    years: np.ndarray,
    ages: np.ndarray,
    notes: list[str],
) -> Series:
    key, table = f"indices.{name}", tables.get(table_of(index))
    if table is None:
        raise document.error(f"data.{table_of(index)}", f"index '{name}' needs this table. Name its file.")
    grids.check_span(document, f"{key}.by_age", index.by_age, ages)
    grids.check_span(document, f"{key}.ages", index.ages, ages)
    mine = table.keys["index"] == normalise_name(name)
    if index.by_age is None:
        values = grids.on_grid(table, mine, year=years)[None]
    else:
        first, last = index.by_age
        # The model's last age is a plus group, so a survey that reaches it has one too.
        pooled = index.plus_group or last == ages[-1]
        mine &= (table.keys["age"] >= first) & (pooled | (table.keys["age"] <= last))
        if not pooled and last in table.plus_groups and not (table.keys["age"] > last).any():
            raise document.error(key, f"{table.path} has age {last} as a plus group. Add plus_group = true.")
        values = _summed(table, mine, years, ages, last)
    return _usable(document, Series(key, index, values), table, years, notes)


def _summed(table: Table, chosen: np.ndarray, years: np.ndarray, ages: np.ndarray, oldest: int) -> np.ndarray:
    """A sum is missing if any of its cells is empty, or if it has no rows."""
    chosen = chosen & np.isin(table.keys["year"], years) & (table.keys["age"] >= ages[0])
    age = np.minimum(table.keys["age"][chosen], oldest) - ages[0]
    cell = (age * years.size + table.keys["year"][chosen] - years[0]).astype(int)
    sums, rows = (
        np.bincount(cell, weights, ages.size * years.size) for weights in (table.values[chosen], None)
    )
    return np.where(rows > 0, sums, np.nan).reshape(ages.size, years.size)


def _usable(document: Document, series: Series, table: Table, years: np.ndarray, notes: list[str]) -> Series:
    used = grids.within(years, series.spec.years) & ~np.isin(years, series.spec.exclude_years)
    values = np.where(used[None], series.values, np.nan)
    if zeros := int((values == 0).sum()):
        notes.append(f"{series.key}: zero has no logarithm, so {zeros} of its values count as missing.")
    values[values == 0] = np.nan
    if np.isnan(values).all():
        remedy = (
            "Check the years and ages." if series.key == "catch" else "Check its name, or set use = false."
        )
        raise InputError(
            f"{document.path}, key {series.key}: {table.path} has no usable value for it from {years[0]} to "
            f"{years[-1]}. {remedy}"
        )
    return Series(series.key, series.spec, values)
