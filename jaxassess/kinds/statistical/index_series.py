"""Index tables as checked series."""

from dataclasses import dataclass

import numpy as np

from jaxassess.errors import InputError, counted
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds.statistical.spec import Index


@dataclass(frozen=True)
class IndexSeries:
    """An index, or one age of a survey at age. Its arrays cover the years with an observation."""

    index: str
    age: int | None
    spec: Index
    year: np.ndarray
    """Positions among the model's years."""
    observed: np.ndarray
    sd: np.ndarray
    """As stated, and zero where sigma is estimated."""
    weight: np.ndarray
    planned: bool

    @property
    def name(self) -> str:
        return self.index if self.age is None else f"{self.index}_age_{self.age}"

    @property
    def label(self) -> str:
        return (self.spec.label or self.index) + ("" if self.age is None else f", age {self.age}")


def read_series(
    document: Document, name: str, spec: Index, table: Table | None, years: np.ndarray, ages: np.ndarray
) -> list[IndexSeries]:
    key = f"indices.{name}"
    if spec.units is None:
        raise document.error(f"{key}.units", 'it is required: "numbers", "mass" or "spawning_biomass".')
    has_own_ages = spec.units == "spawning_biomass" or spec.by_age is not None
    if has_own_ages == (spec.selectivity is not None):
        cause = (
            "an index by age or of spawning biomass has none. Remove it."
            if has_own_ages
            else "it is required."
        )
        raise document.error(f"{key}.selectivity", cause)
    grids.check_span(document, f"{key}.by_age", spec.by_age, ages)
    if table is None and spec.years is None:
        wanted = "indices" if spec.by_age is None else "index_at_age"
        raise document.error(f"data.{wanted}", f"index '{name}' needs this table. Name its file.")
    if spec.weight is not None and isinstance(spec.weight.value, float):
        raise document.error(
            f"{key}.weight", "this is the weight of fish at age. To weight the index, use likelihood_weight."
        )
    if table and spec.by_age and (spec.plus_group or spec.by_age[1] == ages[-1]):
        table = grids.with_plus_group(table, name, spec.by_age[1])
    wanted_ages: list[int | None] = (
        [None] if spec.by_age is None else [*range(spec.by_age[0], spec.by_age[1] + 1)]
    )
    return [_series(document, name, age, spec, table, years) for age in wanted_ages]


def _series(
    document: Document, name: str, age: int | None, spec: Index, table: Table | None, years: np.ndarray
) -> IndexSeries:
    weight = np.full(years.size, spec.likelihood_weight)
    for each in spec.year_weights:
        weight[grids.within(years, each.years)] *= each.weight
    used = grids.within(years, spec.years) & ~np.isin(years, spec.exclude_years)
    observed, sd = (
        np.ones(years.size),
        np.full(years.size, spec.sigma if isinstance(spec.sigma, float) else 0.0),
    )
    if table is not None:
        mine = (table.keys["index"] == normalise_name(name)) & np.isin(table.keys["year"], years[used])
        mine &= ~np.isnan(table.values) & (age is None or table.keys["age"] == age)
        if (bad := mine & (table.values <= 0)).any():
            raise InputError(
                f"{table.where(int(np.argmax(bad)))}: index '{name}' is {table.values[bad][0]:g}, which has no "
                "logarithm. Leave the value empty, or list the year in exclude_years."
            )
        observed = grids.on_grid(table, mine, year=years)
        if spec.sigma == "table":
            sd = grids.on_grid(table, mine, _stated_sd(table, mine, name), year=years)
    year = np.flatnonzero(used & ~np.isnan(observed))
    least = 1 + (spec.sigma == "own" and spec.catchability is None)
    if np.count_nonzero(weight[year]) < least and (year.size < least or spec.likelihood_weight > 0):
        raise document.error(
            f"indices.{name}",
            f"{table.path if table else 'it'} has {counted(year.size, 'usable value')} for it"
            f"{'' if age is None else f' at age {age}'}, and it needs {least}. Check its name and years, or set "
            "use = false.",
        )
    return IndexSeries(name, age, spec, year, observed[year], sd[year], weight[year], table is None)


def _stated_sd(table: Table, mine: np.ndarray, name: str) -> np.ndarray:
    missing = np.full(mine.size, np.nan)
    sd, cv = table.extras.get("sd", missing), table.extras.get("cv", missing)
    if (bad := mine & ~(np.where(np.isnan(sd), cv, sd) > 0)).any():
        raise InputError(
            f"{table.where(int(np.argmax(bad)))}: index '{name}' has sigma = \"table\", so this row needs a "
            "value above zero in a column cv, or sd (of the log)."
        )
    return np.where(np.isnan(sd), np.sqrt(np.log1p(cv**2)), sd)
