"""A state-space model's file with its tables, read and checked without JAX."""

from typing import Any, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.grids import POSITIVE
from jaxassess.io.tables import Table
from jaxassess.kinds import catches
from jaxassess.kinds.biology import stated_biology
from jaxassess.kinds.contract import Model
from jaxassess.kinds.spec import steepness_limits
from jaxassess.kinds.state_space.spec import SeriesSpec, SettingByAge, StateSpaceSpec
from jaxassess.kinds.surveys import index_table, keep_series, read_surveys, used_indices

_CORRELATION = grids.Limits(-0.999, 0.999)


class Series(NamedTuple):
    """The catch or an index."""

    key: str
    spec: SeriesSpec
    values: Float[Array, "age year"]
    """NaN where there is no observation. An index that is not by age has a single row."""

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]


class Grouping(NamedTuple):
    """Which ages share each value of a parameter. Groups are in order of age."""

    of_age: Int[Array, " age"]
    """For each of the model's ages, its group, or -1 where the parameter does not apply."""
    labels: list[str] | None
    """None if all ages are one unnamed group."""

    @property
    def size(self) -> int:
        return int(self.of_age.max()) + 1


class StateSpaceInputs(Model):
    spec: StateSpaceSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document, spec := document.validate(StateSpaceSpec), 2)
        self.curve = None if spec.recruitment.curve == "random_walk" else spec.recruitment.curve
        self.indices, table = used_indices(self), catches.read_catch_table(spec.data.catch_at_age)
        if not self.indices:
            raise self.error("indices", "catches alone cannot be fitted. Use at least one index.")
        # A survey in the year after the last catch adds that year.
        tables = filter(None, (index_table(self, each) for each in self.indices.values()))
        self.set_years(table, 4, any(table.keys["year"].max() + 1 in each.keys["year"] for each in tables))
        years, ages = self.years, self.ages
        self.catch, every_age = self._catch(table)
        self.biology, self.catch_weight = stated_biology(self, every_age)
        maturity = self.biology.maturity
        spawns = (maturity * self.biology.spawning_weight).any(axis=1)
        if not spawns.all() or (ages[0] == 0 and maturity[:, 0].any()):
            cause = "in every year some age with a weight must be mature, and age 0 must not be."
            raise self.error("biology.maturity", cause)
        series = sorted(read_surveys(self, self.indices), key=lambda each: each.age is None)
        has_values = [each.year.size > 0 for each in series]
        self.series = keep_series(self, series, has_values, "with no values in the model's years")
        kept = {each.index for each in self.series}
        self.observed = [self._index(name) for name in self.indices if name in kept]
        self.groups: dict[str, Grouping] = {}
        """By the key of each setting that goes by age."""
        self._group_processes()
        for each in (self.catch, *self.observed):
            self._group_errors(each)
        self._check_recruitment()
        self._check_scaling()
        self.loose_start = np.isnan(self.catch.values[:, 0]) & (ages >= ages[-2])
        """The plus group and the age below it merge in the second year, so only a catch tells them apart."""
        if self.loose_start.any():
            self.warn(
                f"There is no catch of age {ages[self.loose_start][-1]} in {years[0]}, so its numbers in that "
                "year have a wide prior."
            )

    @property
    def fleets(self) -> dict[str, str]:
        return {"catch": "Reported"}

    def describe(self) -> str:
        return f"{super().describe()}, {np.isfinite(self.catch.values).sum()} catches at age"

    def _catch(self, table: Table) -> tuple[Series, Float[Array, "year table_age"]]:
        """Also gives the catch before the plus group is formed."""
        spec = self.spec.catch
        self.warn_of_stray_years(table)
        numbers, every_age = catches.catch_at_age(self, table, "missing")
        numbers = numbers.T * catches.multiplier(self, "catch.multiplier", spec.multiplier, POSITIVE)
        numbers = np.where(self.used_years("catch", spec), numbers, np.nan)
        if zeros := int((numbers == 0).sum()):
            self.warn(f"catch: zero has no logarithm, so {zeros} of its values count as missing.")
        if not (used := numbers > 0).any():
            cause = f"{table.path} has no usable value for it from {self.years[0]} to {self.years[-1]}"
            raise self.error("catch", f"{cause}. Check the years and ages.")
        every_age[~used.any(axis=0)] = 0.0
        return Series("catch", spec, np.where(used, numbers, np.nan)), every_age

    def _index(self, name: str) -> Series:
        values = np.full((self.ages.size if self.indices[name].by_age else 1, self.years.size), np.nan)
        for each in self.series:
            if each.index == name:
                values[0 if each.age is None else each.age - self.ages[0]] = each.observed
        return Series(f"indices.{name}", self.indices[name], values)

    def _grouping(self, key: str, groups: Any, applies: np.ndarray) -> Grouping:
        """`groups` is "all", "each" or named spans, and `applies` marks the ages that have the parameter."""
        if groups == "all":
            return Grouping(np.where(applies, 0, -1), None)
        names = self.ages.astype(str).astype(object)
        for name, span in ({} if groups == "each" else groups).items():
            self.check_ages(own := f"{key}.groups.{name}", span)
            inside = grids.within(self.ages, span)
            if not (inside & applies).any():
                raise self.error(own, f"none of ages {span} has this parameter. Remove the group.")
            for at in np.flatnonzero(inside & np.isin(names, list(groups))):
                raise self.error(own, f"age {self.ages[at]} is also in '{names[at]}'. Keep it in one group.")
            names[inside] = name
        labels = list(dict.fromkeys(names[applies]))
        of_age = [labels.index(name) if has else -1 for name, has in zip(names, applies, strict=True)]
        return Grouping(np.array(of_age), labels)

    def _group(self, key: str, setting: SettingByAge, default: str, applies: np.ndarray) -> None:
        self.groups[key] = self._grouping(key, setting.groups or default, applies)
        self.check_setting(key, setting, POSITIVE, self.groups[key].size)

    def _group_processes(self) -> None:
        spec, ages = self.spec, self.ages
        self._group("survival.sd", spec.survival.sd, "all", ages > ages[0])
        every = self._grouping("fishing", spec.fishing.groups, np.ones(ages.size, bool))
        fished = np.isin(every.of_age, every.of_age[np.isfinite(self.catch.values).any(axis=1)])
        if not fished.all():
            self.warn(f"F is taken to be zero at ages with no catch in any year: {ages[~fished].tolist()}.")
        kept, of_age = np.unique(every.of_age[fished], return_inverse=True)
        self.walks = Grouping(np.full(ages.size, -1), [(every.labels or ["all"])[each] for each in kept])
        self.walks.of_age[fished] = of_age
        self._group("fishing.sd", spec.fishing.sd, "all", fished)
        if len(set(zip(of_age, self.groups["fishing.sd"].of_age[fished], strict=True))) > kept.size:
            cause = "ages that share an F must share its sd. Match fishing.groups."
            raise self.error("fishing.sd.groups", cause)
        self.check_setting("fishing.correlation", spec.fishing.correlation, _CORRELATION)

    def _group_errors(self, series: Series) -> None:
        settings = {"sd": (series.spec.sd, "all")}
        if series.name:
            settings["catchability"] = (self.indices[series.name].catchability, "each")
        for name, (setting, default) in settings.items():
            key = f"{series.key}.{name}"
            if len(series.values) > 1:
                self._group(key, setting, default, np.isfinite(series.values).any(axis=1))
            elif setting.groups not in (None, "all"):
                raise self.error(key, "this index is not by age, so it takes one value and no groups.")
            else:
                self.groups[key] = Grouping(np.zeros(1, int), None)
                self.check_setting(key, setting, POSITIVE)
        self.check_setting(f"{series.key}.correlation", series.spec.correlation, _CORRELATION)

    def _check_recruitment(self) -> None:
        spec = self.spec.recruitment
        self.check_setting("recruitment.steepness", spec.steepness, steepness_limits(spec.curve))
        self.check_setting("recruitment.sigma", spec.sigma, POSITIVE)
        self.check_setting("recruitment.ssb0", spec.ssb0, POSITIVE)

    def _check_scaling(self) -> None:
        taken = np.zeros(self.catch.values.shape, bool)
        for number, scaling in enumerate(self.spec.catch.scaling, start=1):
            key = f"catch.scaling.{number}"
            self.check_ages(f"{key}.ages", scaling.ages)
            cells = np.outer(grids.within(self.ages, scaling.ages), grids.within(self.years, scaling.years))
            if (cells & taken).any():
                raise self.error(key, "it overlaps an earlier scaling. Give each catch only one.")
            if not (cells & np.isfinite(self.catch.values)).any():
                self.warn(f"{key} covers no catch, and is not used.")
            taken |= cells
            count = scaling.years[1] - scaling.years[0] + 1 if scaling.by_year else 1
            self.check_setting(f"{key}.factor", scaling.factor, POSITIVE, count)
