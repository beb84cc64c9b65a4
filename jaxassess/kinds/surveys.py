"""The one reader of abundance indices.

In every kind, an empty cell is missing, and so is a zero, with a warning. A survey that has a plus group, or
reaches the model's, has its older ages added to it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, listed
from jaxassess.io import grids
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds.inputs import Inputs
from jaxassess.kinds.spec import IndexSpec
from jaxassess.population.parts import Surveys
from jaxassess.population.survival import namespace

MAX_SERIES = 2000


@dataclass(frozen=True)
class IndexSeries:
    """An index, or one age of a survey at age."""

    index: str
    age: int | None
    spec: Any
    ages: Sequence[int]
    """The first and last of the model's ages that it can see."""
    observed: Float[Array, " year"]
    """NaN where there is no value to use."""
    sd: Float[Array, " year"]
    """Of the logarithm, as stated. It is zero where it is to be estimated."""
    planned: bool = False
    """It has no data yet, and serves only as a design to simulate."""

    @property
    def name(self) -> str:
        return self.index if self.age is None else f"{self.index}_age_{self.age}"

    @property
    def label(self) -> str:
        return (self.spec.label or self.index) + ("" if self.age is None else f", age {self.age}")

    @property
    def year(self) -> np.ndarray:
        """The positions of the years with a value."""
        return np.flatnonzero(np.isfinite(self.observed))


def closed_form_count(series: Sequence[IndexSeries], sigma_of: Sequence[str]) -> int:
    """Of the series that have weight. Those with the same `sigma_of` share a sigma."""
    catchabilities, sigmas = 0, set()
    for each, owner in zip(series, sigma_of, strict=True):
        if each.spec.likelihood_weight > 0:
            catchabilities += not (each.spec.catchability or getattr(each.spec, "catchability_steps", None))
            if each.spec.sigma in ("own", "pooled"):
                sigmas.add(owner if each.spec.sigma == "own" else None)
    return catchabilities + len(sigmas)


class SurveyLayout(NamedTuple):
    """How a model's series make up its surveys."""

    member: Float[Array, "survey index"]
    """1 where the series belongs to the survey."""
    ages: Float[Array, "index age"]
    """1 at the ages that the series can see."""
    weight: Float[Array, "year survey age"]

    @classmethod
    def of(cls, model: Inputs, series: Sequence[IndexSeries], weights: Mapping[str, Array]) -> "SurveyLayout":
        """`weights` has the weight of a fish in each index of mass."""
        units = {each.index: each.spec.units for each in series}
        weight = np.ones((model.years.size, len(units), model.ages.size))
        for place, name in enumerate(units):
            weight[:, place] = weights.get(name, 1.0) if units[name] == "mass" else 1.0
        member = np.array([each.index for each in series], str) == np.array(list(units), str)[:, None]
        ages = np.reshape([grids.within(model.ages, each.ages) for each in series], (-1, model.ages.size))
        return cls(1.0 * member, 1.0 * ages, weight)

    def gathered(self, catchability: Float[Array, " index"], selectivity: Array | float = 1.0) -> Array:
        """Catchability by survey and age, after any axes that `selectivity` has before index and age."""
        return self.member @ (catchability[:, None] * self.ages * selectivity)

    def surveys(self, catchability: Float[Array, " index"], selectivity: Array | float = 1.0) -> Surveys:
        by_age = self.gathered(catchability, selectivity)
        by_year = namespace(by_age).broadcast_to(by_age, self.weight.shape)
        return Surveys(by_year, self.weight, np.ones(self.weight.shape[1:]))


def used_indices(model: Inputs) -> dict[str, Any]:
    model.require_distinct("indices", list(every := _every_index(model)))
    return {name: each for name, each in every.items() if each.use}


def _every_index(model: Inputs) -> dict[str, Any]:
    stated, defaults = model.spec.indices, getattr(model.spec, "index_defaults", None)  # type: ignore[attr-defined]
    return {name: each if defaults is None else each.with_defaults(defaults) for name, each in stated.items()}


def index_table(model: Inputs, index: IndexSpec) -> Table | None:
    """The table that holds an index: its own, or the one under `[data]`."""

    def source(each: IndexSpec) -> tuple[str, Any]:
        return each.table_key, each.data or getattr(model.spec.data, each.table_key)  # type: ignore[attr-defined]

    if (file := source(index)[1]) is None:
        return None
    every = _every_index(model)
    users = [name for name, each in every.items() if source(each) == source(index)]
    return model.named_table(file, "index", "age" if index.by_age else None, list(every), users)


def read_surveys(model: Inputs, indices: dict[str, Any], may_plan: bool = False) -> list[IndexSeries]:
    """With `may_plan`, an index that has `years` but no table is a design to simulate."""
    spec: Any = model.spec
    every = _every_index(model).values()
    tables = {each.table_key for each in every}
    tables |= {"index_at_age" for each in every if may_plan and each.selectivity}
    for key in sorted({"indices", "index_at_age"} - tables):
        if getattr(spec.data, key):
            model.warn(f"data.{key} is not used, since no index is of that sort.")
    found = [series for name, index in indices.items() for series in _read(model, name, index, may_plan)]
    if len(found) > MAX_SERIES:
        raise model.error("indices", f"they make over {MAX_SERIES} series, the limit. Use fewer.")
    return found


def keep_series(model: Inputs, series: list[IndexSeries], kept: list[bool], cause: str) -> list[IndexSeries]:
    """Drop series with a warning, so that a retrospective peel still runs."""
    if not any(kept):
        raise model.error("indices", f"none can be used, {cause}. Check their ages, years and use.")
    if dropped := [each.label for each, keep in zip(series, kept, strict=True) if not keep]:
        model.warn(f"Not used, {cause}: {'; '.join(dropped)}.")
    return [each for each, keep in zip(series, kept, strict=True) if keep]


def _read(model: Inputs, name: str, index: IndexSpec, may_plan: bool) -> list[IndexSeries]:
    key, ages, sigma = f"indices.{name}", model.ages, getattr(index, "sigma", None)
    covered = getattr(index, "ages", None) or ages[[0, -1]].tolist()
    model.check_ages(f"{key}.by_age", index.by_age)
    model.check_ages(f"{key}.ages", covered)
    if isinstance(getattr(getattr(index, "weight", None), "value", None), float):
        raise model.error(
            f"{key}.weight", "this is the weight of fish at age. To weight the index, use likelihood_weight."
        )
    spans: dict[int | None, Sequence[int]] = {None: covered}
    if index.by_age is not None:
        first, last = index.by_age
        spans = {age: [age, age] for age in range(first, last + 1)}
        spans[last] = [last, ages[-1] if index.plus_group else last]
    used = model.used_years(key, index)
    ones, sd = np.where(used, 1.0, np.nan), np.full(used.size, sigma if isinstance(sigma, float) else 0.0)
    blank = [IndexSeries(name, age, index, span, ones, sd, True) for age, span in spans.items()]
    if (table := index_table(model, index)) is None:
        if may_plan and index.years is not None:
            return blank
        raise model.error(f"data.{index.table_key}", f"index '{name}' needs this table. Name its file.")
    model.warn_of_stray_years(table)
    mine = table.keys["index"] == normalise_name(name)
    if not mine.any():
        raise model.error(
            key, f"{table.path} has no usable value for it. Check its name, or set use = false."
        )
    has_errors = any(np.isfinite(table.extras[each][mine]).any() for each in {"cv", "sd"} & {*table.extras})
    if sigma is None and has_errors:
        kind = model.document.kind
        model.warn(f"{table.path} has errors (cv or sd), which a {kind} model estimates and does not read.")
    return [_series(model, each, table, mine, used) for each in blank]


def _series(model: Inputs, series: IndexSeries, table: Table, mine: Array, used: Array) -> IndexSeries:
    own = records = mine & np.isin(table.keys["year"], model.years[used])
    if series.age is not None:
        age, is_last = table.keys["age"], series.age == series.spec.by_age[1]
        # A wide table of several surveys has empty columns for the ages that this one never sees.
        older = mine & (age > series.age) & np.isin(age, age[mine & ~np.isnan(table.values)])
        pooled = is_last and (series.spec.plus_group or series.age == model.ages[-1])
        if is_last and not pooled and series.age in table.plus_groups and not older.any():
            model.warn(
                f"{table.path} has age {series.age} as a plus group, but index '{series.index}' takes it as one "
                f"age. {series.spec.plus_group_remedy}"
            )
        own = own & (age == series.age)
        # Without its first age, the rest of a plus group would pass for the whole.
        records = own | (older & pooled & np.isin(table.keys["year"], table.keys["year"][own]))
    in_use = replace(table, values=np.where(records, table.values, np.nan))
    grids.check_values(in_use, "the index", grids.NOT_NEGATIVE)
    year = table.keys["year"][records] - model.years[0]
    sums, rows = (np.bincount(year, each, model.years.size) for each in (table.values[records], None))
    if (zeros := model.years[(sums == 0) & (rows > 0)]).size:
        model.warn(
            f"{series.label} is zero in {listed(zeros)}, which has no logarithm and counts as missing."
        )
    series = replace(series, observed=np.where(sums > 0, sums, np.nan), planned=False)
    if getattr(series.spec, "sigma", None) != "table":
        return series
    missing = np.full(mine.size, np.nan)
    sd, cv = table.extras.get("sd", missing), table.extras.get("cv", missing)
    stated = np.where(np.isnan(sd), np.sign(cv) * np.sqrt(np.log1p(cv**2)), sd)
    stated = grids.on_grid(table, own, stated, year=model.years)
    for place in np.flatnonzero((sums > 0) & ~(stated > 0)):
        row = np.argmax(records & (table.keys["year"] == model.years[place]))
        raise InputError(
            f"{table.where(int(row))}: index '{series.index}' has sigma = \"table\", so this row needs a value "
            "above zero in a column cv, or sd (of the log)."
        )
    return replace(series, sd=stated)
