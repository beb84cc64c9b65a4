"""From a model file's tables and lists to checked arrays by year, age and name."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.io.documents import Document
from jaxassess.io.schema import TableFile, Varying
from jaxassess.io.tables import Table, normalise_name, read_table

MAX_YEARS = 2000
MAX_AGES = 300
CURRENT_YEARS, RECENT_YEARS = 3, 10
"""By default, the years in the current fishing and in recent recruitment."""


@dataclass(frozen=True)
class Limits:
    """The values that a quantity may take."""

    lower: float = 0.0
    upper: float = np.inf
    above_lower: bool = False

    def outside(self, values: np.ndarray) -> np.ndarray:
        return (values <= self.lower if self.above_lower else values < self.lower) | (values > self.upper)

    def hint(self, values: np.ndarray) -> str:
        is_percent = self.upper == 1 and 2 < np.nanmax(values) <= 100
        return "Divide percentages by 100." if is_percent else ""

    def __str__(self) -> str:
        least = f"above {self.lower:g}" if self.above_lower else f"{self.lower:g} or more"
        return least + (f", and at most {self.upper:g}" if np.isfinite(self.upper) else "")


NOT_NEGATIVE, POSITIVE, PROPORTION = Limits(), Limits(above_lower=True), Limits(upper=1.0)


def axis(document: Document, key: str, span: Sequence[int], least: int, most: int) -> np.ndarray:
    """The whole numbers of a span, of which there must be from `least` to `most`."""
    if not least <= span[1] - span[0] + 1 <= most or span[0] < 0:
        raise document.error(key, f"{list(span)} must cover from {least} to {most} {key}, none negative.")
    return np.arange(span[0], span[1] + 1)


def years_of(table: Table) -> np.ndarray:
    """Every year from a table's first to its last."""
    return np.arange(table.keys["year"].min(), table.keys["year"].max() + 1)


def within(values: np.ndarray, span: Sequence[float] | None) -> np.ndarray:
    """Which values lie in a span. No span holds them all."""
    return np.ones(values.shape, bool) if span is None else (values >= span[0]) & (values <= span[1])


def year_weights(years: np.ndarray, span: Sequence[int] | None, count: int, name: str) -> np.ndarray:
    """Equal weights over a span. The default stops short of the last year, which is the least certain."""
    if span is None:
        last = max(years[-1] - 1, years[0])
        span = (max(last - count + 1, years[0]), last)
    is_pair = np.shape(span) == (2,) and all(isinstance(each, Integral) for each in span)
    if not is_pair or not years[0] <= span[0] <= span[1] <= years[-1]:
        raise InputError(f"{name} must be a first and a last year within {years[0]}-{years[-1]}, not {span}.")
    inside = within(years, span)
    return inside / inside.sum()


def check_span(document: Document, key: str, span: Sequence[float] | None, points: np.ndarray) -> None:
    if span is not None and (span[0] < points[0] or span[-1] > points[-1]):
        extent = f"{points[0]:g} to {points[-1]:g}"
        raise document.error(key, f"{list(span)} must lie within the model's {extent}.")


def check_values(table: Table, what: str, limits: Limits) -> None:
    if (bad := limits.outside(table.values)).any():
        at = int(np.argmax(bad))
        remedy = limits.hint(table.values) or "Correct it or, if it is missing, leave it empty."
        raise InputError(f"{table.where(at)}: {what} is {table.values[at]:g}, and must be {limits}. {remedy}")


def read_named(
    file: TableFile,
    keys: list[str],
    values: list[str],
    name_key: str,
    names: Sequence[str],
    extras: Sequence[str] = (),
    users: Sequence[str] = (),
) -> Table:
    """A table by fleet or index. Where only one of the `names` uses it, the table need not name that one."""
    known, names = {name_key: [normalise_name(name) for name in names]}, users or names
    if len(names) > 1:
        ordered = [keys[0], name_key, *keys[1:]]
        return read_table(file.source, ordered, values, extras=extras, known=known)
    table = read_table(file.source, keys, values, optional_keys=[name_key], extras=extras, known=known)
    table.keys.setdefault(name_key, np.full(table.values.size, normalise_name(names[0]) if names else ""))
    return table


def unknown_names(table: Table, name_key: str, names: Sequence[str]) -> list[str]:
    """A message for each fleet or index in a table that the model file does not have."""
    column = table.keys[name_key]
    return [
        f"{table.where(int(np.argmax(column == name)))}: the model file has no {name_key} '{name}'. "
        f"{suggest(name, names)}"
        for name in sorted(set(column.tolist()) - {normalise_name(name) for name in names})
    ]


def on_grid(
    table: Table, chosen: np.ndarray, values: np.ndarray | None = None, **axes: np.ndarray
) -> np.ndarray:
    """The chosen records' values along the named axes, with NaN where there is none."""
    grid = np.full([points.size for points in axes.values()], np.nan)
    for key, points in axes.items():
        chosen = chosen & np.isin(table.keys[key], points)
    places = tuple(np.searchsorted(points, table.keys[key][chosen]) for key, points in axes.items())
    grid[places] = (table.values if values is None else values)[chosen]
    return grid


def by_age(
    document: Document, key: str, stated: Varying, years: np.ndarray, ages: np.ndarray, limits: Limits
) -> np.ndarray:
    """A number, a list by age, or a table by age or by year and age, as a full array by year and age."""
    if stated.file is None:
        return np.tile(_listed(document, key, stated, ages, "ages", limits), (years.size, 1))
    return without_gaps(key, stated, table_by_age(key, stated, years, ages, limits), years, ages)


def table_by_age(
    key: str, stated: Varying, years: np.ndarray, ages: np.ndarray, limits: Limits
) -> np.ndarray:
    """A table by age, or by year and age, as an array by year and age with NaN where it has no value."""
    name = key.rpartition(".")[2]
    aliases = {"natural_mortality": ["m"], "maturity": ["mat"]}.get(name, ["weight"] * ("weight" in name))
    table = read_table(stated.source, ["age"], [name, *aliases], optional_keys=["year"])
    check_values(table, name.replace("_", " "), limits)
    axes = {"year": years, "age": ages} if "year" in table.keys else {"age": ages}
    return on_grid(table, np.ones(table.values.size, bool), **axes) + np.zeros((years.size, ages.size))


def without_gaps(
    key: str, stated: Varying, grid: np.ndarray, years: np.ndarray, ages: np.ndarray
) -> np.ndarray:
    for year, age in np.argwhere(np.isnan(grid)):
        when = "" if np.isnan(grid[:, age]).all() else f" in {years[year]}"
        raise InputError(f"{stated.file}: {key} has no value for age {ages[age]}{when}. Fill it in.")
    return grid


def latest_marked(marked: np.ndarray) -> np.ndarray:
    """Along the first axis, the position of the latest marked row; before any, that of the first."""
    rows = np.arange(len(marked)).reshape(-1, *(1,) * (marked.ndim - 1))
    return np.maximum.accumulate(np.where(marked, rows, marked.argmax(axis=0)))


def by_year(document: Document, key: str, stated: Varying, years: np.ndarray, limits: Limits) -> np.ndarray:
    """A number, a list by year or a table by year, as an array with NaN in the years that a table lacks."""
    if stated.file is None:
        return _listed(document, key, stated, years, "years", limits)
    name = key.rpartition(".")[2]
    table = read_table(stated.source, ["year"], [name, name.rpartition("_")[2]])
    check_values(table, name.replace("_", " "), limits)
    return on_grid(table, np.ones(table.values.size, bool), year=years)


def _listed(
    document: Document, key: str, stated: Varying, points: np.ndarray, noun: str, limits: Limits
) -> np.ndarray:
    values = np.array(stated.value, dtype=float)
    if values.ndim and values.size != points.size:
        needed = f"{noun} {points[0]} to {points[-1]} need {points.size}"
        raise document.error(key, f"it has {values.size} values, but {needed}.")
    if (limits.outside(values) | ~np.isfinite(values)).any():
        raise document.error(key, f"each value must be {limits}. {limits.hint(values)}".strip())
    return np.array(np.broadcast_to(values, points.shape))
