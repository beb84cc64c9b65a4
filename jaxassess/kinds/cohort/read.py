"""What XSA and VPA model files share: catches at age, biology and index series, read without JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxassess.errors import InputError, counted
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.results import Record
from jaxassess.io.tables import Table, normalise_name, read_table
from jaxassess.kinds import input_warnings
from jaxassess.kinds.cohort.cohorts import MAX_MORTALITY, Cohorts
from jaxassess.kinds.cohort.spec import Survey, VpaSpec, XsaSpec
from jaxassess.kinds.contract import Model
from jaxassess.kinds.records import add_stock
from jaxassess.population.history import History

MAX_SERIES = 1000
_COUNT_NAMES = ["catch_n", "numbers", "number", "count", "n", "catch"]


@dataclass(frozen=True)
class Series:
    """An index, or one age of a survey at age."""

    index: str
    age: int | None
    spec: Any
    observed: np.ndarray
    """By year, and NaN where there is no value to use."""
    table: Table
    records: np.ndarray
    """Which of the table's records are used."""

    @property
    def name(self) -> str:
        return self.index if self.age is None else f"{self.index}_age_{self.age}"

    @property
    def label(self) -> str:
        return (self.spec.label or self.index) + ("" if self.age is None else f", age {self.age}")


class CohortModel(Model):
    spec: XsaSpec | VpaSpec
    series: list[Series]

    def __init__(self, document: Document, schema: type[XsaSpec] | type[VpaSpec]) -> None:
        super().__init__(document)
        self.spec = spec = document.validate(schema)  # type: ignore[assignment]
        self.ages = grids.axis(document, "ages", spec.ages, 3, grids.MAX_AGES)
        table = read_table(
            spec.data.catch_at_age.source, ["year", "age"], _COUNT_NAMES, optional_keys=["fleet"]
        )
        self._catch_years = grids.years_of(table)
        span = spec.years or self._catch_years[[0, -1]].tolist()
        self.years = grids.axis(document, "years", span, 3, grids.MAX_YEARS)
        grids.check_span(document, "fbar_ages", spec.fbar_ages, self.ages)
        self._catch = self._catch_at_every_age(table)
        fbar, last = grids.within(self.ages, spec.fbar_ages), self.ages.size - 1
        self.stock = Cohorts(
            catch=np.column_stack([self._catch[:, :last], self._catch[:, last:].sum(axis=1)]),
            mortality=self._biology("natural_mortality", grids.Limits(0.0, MAX_MORTALITY, above_lower=True)),
            maturity=self._biology("maturity", grids.PROPORTION),
            stock_weight=self._biology("weight"),
            spawning_weight=self._biology("spawning_weight" if spec.biology.spawning_weight else "weight"),
            catch_weight=self._biology("catch_weight" if spec.biology.catch_weight else "weight"),
            spawning_time=np.float64(spec.biology.spawning_time),
            fbar_weights=fbar / fbar.sum(),
        )
        weights = {"biology.weight": self.stock.stock_weight} | {
            f"biology.{name}": getattr(self.stock, name)
            for name in ("spawning_weight", "catch_weight")
            if getattr(spec.biology, name)
        }
        self.warnings += input_warnings.odd_weights(weights, self.years, self.ages)
        if len({normalise_name(name) for name in spec.indices}) < len(spec.indices):
            raise document.error("indices", "two of them differ only in case or spacing. Rename one.")
        self._tables: dict[str, Table] = {}
        self.series = [
            series
            for name, stated in spec.indices.items()
            if (index := stated.with_defaults(spec.index_defaults)).use  # type: ignore[arg-type]
            for series in self._series(name, index)
        ]
        if not 0 < len(self.series) <= MAX_SERIES:
            raise document.error(
                "indices", f"tuning needs from 1 to {MAX_SERIES} series. Check each one's use."
            )

    def describe(self) -> str:
        values = sum(np.isfinite(each.observed).sum() for each in self.series)
        return (
            f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}+, {values} values of "
            f"{counted(len({each.index for each in self.series}), 'index', 'indices')}"
        )

    def add_results(
        self, record: Record, history: History, series: Mapping[str, Sequence[Any]], **indices: np.ndarray
    ) -> None:
        """Make a record a stock's. `indices` are `predicted`, `residual` and `sd` by year and series."""
        spec, stock = self.spec, self.stock
        labels = {"year": self.years, "age": self.ages, "fleet": ["all"]}
        labels["index"] = [each.name for each in self.series]
        # Even after Pope's back-calculation, F acts all year on the spawners and on the indices.
        facts = {
            "catch_equation": "baranov",
            "spawning_time": spec.biology.spawning_time,
            "fbar_ages": spec.fbar_ages or spec.ages,
        }
        add_stock(record, self, history, series, labels, facts)
        observed = np.column_stack([each.observed for each in self.series])
        units = np.array([getattr(each.spec, "units", "numbers") for each in self.series])
        timing = np.where(
            units == "spawning_biomass", np.nan, [np.mean(each.spec.timing) for each in self.series]
        )
        record.arrays |= {
            "catch": (("year", "fleet"), (stock.catch * stock.catch_weight).sum(axis=1, keepdims=True)),
            "catch_at_age": (("year", "age"), stock.catch),
            "fleet_label": (("fleet",), np.array(["All fleets"])),
            "index_label": (("index",), np.array([each.label for each in self.series])),
            "index_in_mass": (("index",), units == "mass"),
            "index_timing": (("index",), timing),
            "index_autocorrelation": (("index",), np.zeros(len(self.series))),
            **{
                f"index_{name}": (("year", "index"), np.where(np.isnan(observed), np.nan, values))
                for name, values in {"observed": observed, **indices}.items()
            },
        }

    def _catch_at_every_age(self, table: Table) -> np.ndarray:
        """All fleets together, from the model's first age to the table's last."""
        spec, years = self.spec, self.years
        grids.check_values(table, "the catch", grids.NOT_NEGATIVE)
        oldest = int(table.keys["age"].max())
        if not self.ages[-1] <= oldest < self.ages[0] + grids.MAX_AGES:
            raise self.document.error("ages", f"{table.path} ends at age {oldest}. Make the two agree.")
        ages = np.arange(self.ages[0], oldest + 1)
        fleet = table.keys.get("fleet", np.zeros(table.values.size))
        catch, covered = np.zeros((years.size, ages.size)), np.zeros(years.size, bool)
        for name in np.unique(fleet).tolist():
            own = grids.on_grid(table, fleet == name, year=years, age=ages)
            fished = np.isfinite(own).any(axis=1)
            if (gaps := np.isnan(own) & fished[:, None]).any() and spec.missing_catch == "error":
                year, age = np.argwhere(gaps)[0]
                raise InputError(
                    f"{table.path}: there is no catch for age {ages[age]} in "
                    f"{years[year]}{f' by {name}' if name else ''}. "
                    'Write 0 where nothing was caught, or set missing_catch = "zero".'
                )
            catch, covered = catch + np.nan_to_num(own), covered | fished
        if not covered.all():
            raise InputError(
                f"{table.path}: there is no catch for {years[~covered][0]}, and back-calculation needs every "
                "year. Add it, or set years."
            )
        if spec.catch_multiplier is not None:
            multiplier = grids.by_year(
                self.document, "catch_multiplier", spec.catch_multiplier, years, grids.POSITIVE
            )
            catch *= np.nan_to_num(multiplier, nan=1.0)[:, None]
        if not catch.any():
            raise InputError(f"{table.path}: every catch is zero, so nothing sets the stock's scale.")
        return catch

    def _biology(self, name: str, limits: grids.Limits = grids.NOT_NEGATIVE) -> np.ndarray:
        """Where a table goes on beyond the plus group, as the catch does, its ages are averaged by catch."""
        key, stated, last = f"biology.{name}", getattr(self.spec.biology, name), self.ages.size - 1
        values = grids.by_age(self.document, key, stated, self.years, self.ages, limits)
        pooled = self._catch[:, last:]
        if stated.file is not None and pooled.shape[1] > 1:
            ages = self.ages[-1] + np.arange(pooled.shape[1])
            try:
                older = grids.by_age(self.document, key, stated, self.years, ages, limits)
            except InputError:
                return values
            shares = np.where(pooled.any(axis=1, keepdims=True), pooled, ages == ages[0])
            values[:, last] = np.average(older, axis=1, weights=shares)
        return values

    def _table(self, name: str, index: str) -> Table:
        if name not in self._tables:
            if (file := getattr(self.spec.data, name)) is None:
                raise self.document.error(f"data.{name}", f"index '{index}' needs this table. Name its file.")
            names, keys = list(self.spec.indices), ["year"] if name == "indices" else ["year", "age"]
            values = ["value", "cpue", "abundance", *_COUNT_NAMES]
            self._tables[name] = table = grids.read_named(file, keys, values, "index", names, ["cv", "sd"])
            grids.check_values(table, "the index", grids.NOT_NEGATIVE)
            self.warnings += [
                f"{text} Its rows are not used." for text in grids.unknown_names(table, "index", names)
            ]
            self.warnings += input_warnings.stray_rows(table, self._catch_years, self.spec.years is not None)
        return self._tables[name]

    def _series(self, name: str, spec: Survey) -> list[Series]:
        key = f"indices.{name}"
        if spec.timing[0] < 0 or spec.timing[1] > 1:
            raise self.document.error(f"{key}.timing", "it must lie within the year, from 0 to 1.")
        if spec.by_age is None and isinstance(self.spec, XsaSpec):
            raise self.document.error(
                f"{key}.by_age", "XSA tunes to indices at age. Give the first and last age."
            )
        grids.check_span(self.document, f"{key}.by_age", spec.by_age, self.ages)
        table = self._table("indices" if spec.by_age is None else "index_at_age", name)
        used = grids.within(self.years, spec.years) & ~np.isin(self.years, spec.exclude_years)
        mine = table.keys["index"] == normalise_name(name)
        if not mine.any():
            raise self.document.error(
                key, f"{table.path} has no rows for it. Check its name, or set use = false."
            )
        self.warnings += input_warnings.idle_exclusions(key, spec.exclude_years, self._catch_years)
        if spec.by_age and (getattr(spec, "plus_group", False) or spec.by_age[1] == self.ages[-1]):
            table = grids.with_plus_group(table, name, spec.by_age[1])
        elif spec.by_age:
            remedy = "End by_age below it." if isinstance(self.spec, XsaSpec) else "Add plus_group = true."
            self.warnings += input_warnings.undeclared_plus_group(table, name, spec.by_age[1], remedy)
        mine &= np.isin(table.keys["year"], self.years[used])
        found = []
        for age in [None] if spec.by_age is None else range(spec.by_age[0], spec.by_age[1] + 1):
            records = mine & (age is None or table.keys["age"] == age)
            positive = records & (table.values > 0)
            found.append(
                Series(name, age, spec, grids.on_grid(table, positive, year=self.years), table, positive)
            )
            if (zeros := table.keys["year"][records & (table.values == 0)]).size:
                self.warnings.append(
                    f"{found[-1].label} is zero in {', '.join(map(str, zeros))}, which has no "
                    "logarithm and is left out."
                )
        return found

    def _keep_series(self, kept: Sequence[bool], cause: str) -> None:
        """Drop series with a warning, so that a retrospective peel still runs."""
        if dropped := [each.label for each, keep in zip(self.series, kept, strict=True) if not keep]:
            self.warnings.append(f"Not used, {cause}: {'; '.join(dropped)}.")
        self.series = [each for each, keep in zip(self.series, kept, strict=True) if keep]
        if not self.series:
            raise self.document.error("indices", f"none can be used, {cause}. Check their ages and years.")
