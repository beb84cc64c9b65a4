"""A state-space model's file with its tables, read and checked without JAX."""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.tables import Table
from jaxassess.kinds import catches
from jaxassess.kinds.biology import stated_biology
from jaxassess.kinds.contract import Model
from jaxassess.kinds.spec import check_setting, steepness_limits
from jaxassess.kinds.state_space.groups import Grouping, grouping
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


class StateSpaceInputs(Model):
    spec: StateSpaceSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document, spec := document.validate(StateSpaceSpec), 2)
        self.curve = None if spec.recruitment.curve == "random_walk" else spec.recruitment.curve
        self.indices, table = used_indices(self), catches.read_catch_table(spec.data.catch_at_age)
        if not self.indices:
            raise document.error("indices", "catches alone cannot be fitted. Use at least one index.")
        # A survey in the year after the last catch adds that year.
        tables = filter(None, (index_table(self, *each) for each in self.indices.items()))
        self.set_years(table, 4, any(table.keys["year"].max() + 1 in each.keys["year"] for each in tables))
        years, ages = self.years, self.ages
        self.catch, every_age = self._catch(table)
        self.biology, self.catch_weight = stated_biology(self, every_age)
        maturity = self.biology.maturity
        if not (maturity * self.biology.spawning_weight).any(axis=1).all() or (
            ages[0] == 0 and maturity[:, 0].any()
        ):
            raise document.error(
                "biology.maturity",
                "in every year some age with a weight must be mature, and age 0 must not be.",
            )
        series = sorted(read_surveys(self, self.indices), key=lambda each: each.age is None)
        self.series = keep_series(
            self, series, [each.year.size > 0 for each in series], "with no values in the model's years"
        )
        self.observed = [
            self._index(name) for name in self.indices if any(each.index == name for each in self.series)
        ]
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
            self.warnings.append(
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
        numbers = numbers.T * catches.multiplier(self, "catch.multiplier", spec.multiplier, grids.POSITIVE)
        numbers = np.where(self.used_years("catch", spec), numbers, np.nan)
        if zeros := int((numbers == 0).sum()):
            self.warn(f"catch: zero has no logarithm, so {zeros} of its values count as missing.")
        if not (numbers > 0).any():
            raise InputError(
                f"{self.document.path}, key catch: {table.path} has no usable value for it from {self.years[0]} to "
                f"{self.years[-1]}. Check the years and ages."
            )
        used = numbers > 0
        return Series("catch", spec, np.where(used, numbers, np.nan)), every_age * used.any(
            0, keepdims=True
        ).T

    def _index(self, name: str) -> Series:
        values = np.full((self.ages.size if self.indices[name].by_age else 1, self.years.size), np.nan)
        for each in self.series:
            if each.index == name:
                values[0 if each.age is None else each.age - self.ages[0]] = each.observed
        return Series(f"indices.{name}", self.indices[name], values)

    def _group(self, key: str, setting: SettingByAge, default: str, applies: np.ndarray) -> None:
        self.groups[key] = grouping(
            self.document, f"{key}.groups", setting.groups or default, self.ages, applies
        )
        check_setting(self.document, key, setting, grids.POSITIVE, self.groups[key].size)

    def _group_processes(self) -> None:
        document, spec, ages = self.document, self.spec, self.ages
        self._group("survival.sd", spec.survival.sd, "all", ages > ages[0])
        every = grouping(document, "fishing.groups", spec.fishing.groups, ages, np.ones(ages.size, bool))
        fished = np.isin(every.of_age, every.of_age[np.isfinite(self.catch.values).any(axis=1)])
        if not fished.all():
            self.warnings.append(
                f"F is taken to be zero at ages with no catch in any year: {ages[~fished].tolist()}."
            )
        kept, of_age = np.unique(every.of_age[fished], return_inverse=True)
        self.walks = Grouping(np.full(ages.size, -1), [(every.labels or ["all"])[each] for each in kept])
        self.walks.of_age[fished] = of_age
        self._group("fishing.sd", spec.fishing.sd, "all", fished)
        if len(set(zip(of_age, self.groups["fishing.sd"].of_age[fished], strict=True))) > kept.size:
            raise document.error(
                "fishing.sd.groups", "ages that share an F must share its sd. Match fishing.groups."
            )
        check_setting(document, "fishing.correlation", spec.fishing.correlation, _CORRELATION)

    def _group_errors(self, series: Series) -> None:
        settings = {"sd": (series.spec.sd, "all")}
        if series.name:
            settings["catchability"] = (self.indices[series.name].catchability, "each")
        for name, (setting, default) in settings.items():
            key = f"{series.key}.{name}"
            if len(series.values) > 1:
                self._group(key, setting, default, np.isfinite(series.values).any(axis=1))
            elif setting.groups not in (None, "all"):
                raise self.document.error(
                    key, "this index is not by age, so it takes one value and no groups."
                )
            else:
                self.groups[key] = Grouping(np.zeros(1, int), None)
                check_setting(self.document, key, setting, grids.POSITIVE)
        check_setting(self.document, f"{series.key}.correlation", series.spec.correlation, _CORRELATION)

    def _check_recruitment(self) -> None:
        spec = self.spec.recruitment
        check_setting(self.document, "recruitment.steepness", spec.steepness, steepness_limits(spec.curve))
        check_setting(self.document, "recruitment.sigma", spec.sigma, grids.POSITIVE)
        check_setting(self.document, "recruitment.ssb0", spec.ssb0, grids.POSITIVE)

    def _check_scaling(self) -> None:
        taken = np.zeros(self.catch.values.shape, bool)
        for number, scaling in enumerate(self.spec.catch.scaling, start=1):
            key = f"catch.scaling.{number}"
            grids.check_span(self.document, f"{key}.ages", scaling.ages, self.ages)
            cells = np.outer(grids.within(self.ages, scaling.ages), grids.within(self.years, scaling.years))
            if (cells & taken).any():
                raise self.document.error(key, "it overlaps an earlier scaling. Give each catch only one.")
            if not (cells & np.isfinite(self.catch.values)).any():
                self.warnings.append(f"{key} covers no catch, and is not used.")
            taken |= cells
            count = scaling.years[1] - scaling.years[0] + 1 if scaling.by_year else 1
            check_setting(self.document, f"{key}.factor", scaling.factor, grids.POSITIVE, count)
