"""A state-space model's file with its tables, read and checked without JAX."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.tables import Table
from jaxassess.kinds import input_warnings
from jaxassess.kinds.contract import Model
from jaxassess.kinds.state_space import series as observed
from jaxassess.kinds.state_space.groups import (
    Grouping,
    check_correlation,
    check_positive,
    check_setting,
    grouping,
)
from jaxassess.kinds.state_space.spec import SettingByAge, StateSpaceSpec

if TYPE_CHECKING:
    from jaxassess.io.results import Record
    from jaxassess.kinds.state_space.build import StateSpaceProblem


class StateSpaceModel(Model):
    """Its arrays are by age and year."""

    spec: StateSpaceSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.spec = spec = document.validate(StateSpaceSpec)
        self.indices = {name: index for name, index in spec.indices.items() if index.use}
        if not self.indices:
            raise document.error("indices", "catches alone cannot be fitted. Use at least one index.")
        tables = observed.read_tables(spec)
        self.ages = ages = grids.axis(document, "ages", spec.ages, 2, grids.MAX_AGES)
        self.years = years = grids.axis(document, "years", spec.years or _span(tables), 4, grids.MAX_YEARS)
        grids.check_span(document, "fbar_ages", spec.fbar_ages, ages)
        self.catch = observed.catch_series(document, spec, tables["catch_at_age"], years, ages, self.warnings)
        self.series = [
            observed.index_series(document, name, index, tables, years, ages, self.warnings)
            for name, index in self.indices.items()
        ]
        for name in sorted(set(tables) - {"catch_at_age"}):
            unknown = grids.unknown_names(tables[name], "index", list(spec.indices))
            self.warnings += [f"{message} Its rows are not used." for message in unknown]
        self._read_biology()
        self.warnings += self._input_warnings(tables)
        self.groups: dict[str, Grouping] = {}
        """By the key of each setting that goes by age."""
        self._group_processes()
        for series in (self.catch, *self.series):
            self._group_errors(series)
        self._check_recruitment()
        self._check_scaling()
        self.loose_start = np.isnan(self.catch.values[:, 0]) & (ages >= ages[-2])
        """The plus group and the age below it merge in the second year, so only a catch tells them apart."""
        if self.loose_start.any():
            self.warnings.append(
                f"There is no catch of age {ages[self.loose_start][-1]} in {years[0]}, so its numbers in that "
                "year have a wide prior."
            )

    def describe(self) -> str:
        count = sum(int(np.isfinite(each.values).sum()) for each in self.series)
        return (
            f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}+, "
            f"{np.isfinite(self.catch.values).sum()} catches at age, {count} values of {len(self.series)} indices"
        )

    def problem(self) -> "StateSpaceProblem":
        from jaxassess.kinds.state_space.build import StateSpaceProblem

        return StateSpaceProblem(self)

    def fit(self, progress: Callable[[str], None]) -> "Record":
        from jaxassess.inference.estimate import estimate
        from jaxassess.kinds.state_space.record import record

        problem = self.problem()
        return record(problem, estimate(problem, progress))

    def _input_warnings(self, tables: dict[str, Table]) -> list[str]:
        caught = grids.years_of(tables["catch_at_age"])
        weights = {"biology.weight": self.stock_weight.T} | {
            f"biology.{name}": getattr(self, name).T
            for name in ("spawning_weight", "catch_weight")
            if getattr(self.spec.biology, name)
        }
        found = list(input_warnings.odd_weights(weights, self.years, self.ages))
        for table in tables.values():
            found += input_warnings.stray_rows(table, caught, self.spec.years is not None, also=self.years)
        return found

    def _read_biology(self) -> None:
        def by_age(name: str, limits: grids.Limits, years: np.ndarray = self.years) -> Any:
            stated = getattr(self.spec.biology, name) or self.spec.biology.weight
            return grids.by_age(self.document, f"biology.{name}", stated, years, self.ages, limits).T

        self.mortality = by_age("natural_mortality", grids.Limits(0.0, 10.0, above_lower=True))
        self.maturity = by_age("maturity", grids.PROPORTION)
        self.stock_weight = by_age("weight", grids.NOT_NEGATIVE)
        self.spawning_weight, self.catch_weight = self.stock_weight, self.stock_weight
        if self.spec.biology.spawning_weight is not None:
            self.spawning_weight = by_age("spawning_weight", grids.NOT_NEGATIVE)
        if self.spec.biology.catch_weight is not None:
            # Years with no catch have no weights of their own.
            caught = np.isfinite(self.catch.values).any(axis=0)
            weights = by_age("catch_weight", grids.NOT_NEGATIVE, self.years[caught])
            self.catch_weight = weights[:, np.maximum(caught.cumsum() - 1, 0)]
        spawns = (self.maturity * self.spawning_weight).any(axis=0)
        if not spawns.all() or (self.ages[0] == 0 and self.maturity[0].any()):
            raise self.document.error(
                "biology.maturity",
                "in every year some age with a weight must be mature, and age 0 must not be.",
            )

    def _group(self, key: str, setting: SettingByAge, default: str, applies: np.ndarray) -> None:
        self.groups[key] = grouping(
            self.document, f"{key}.groups", setting.groups or default, self.ages, applies
        )
        check_positive(self.document, key, setting, self.groups[key].size)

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
        check_correlation(document, "fishing.correlation", spec.fishing.correlation)

    def _group_errors(self, series: observed.Series) -> None:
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
                check_positive(self.document, key, setting)
        check_correlation(self.document, f"{series.key}.correlation", series.spec.correlation)

    def _check_recruitment(self) -> None:
        spec = self.spec.recruitment
        steepness = grids.Limits(0.2, 1.0 if spec.curve == "beverton_holt" else np.inf, above_lower=True)
        check_setting(self.document, "recruitment.steepness", spec.steepness, steepness, 1)
        check_positive(self.document, "recruitment.sigma", spec.sigma)
        check_positive(self.document, "recruitment.ssb0", spec.ssb0)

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
            check_positive(self.document, f"{key}.factor", scaling.factor, count)


def _span(tables: dict[str, Table]) -> list[int]:
    """The years of the catches, and one more if an index has it."""
    years = tables["catch_at_age"].keys["year"]
    surveyed = any((table.keys["year"] == years.max() + 1).any() for table in tables.values())
    return [int(years.min()), int(years.max()) + surveyed]
