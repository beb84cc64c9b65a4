"""A tuned VPA's file with its tables, read and checked without JAX."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.results import Record
from jaxassess.io.tables import normalise_name, read_table
from jaxassess.kinds.cohort.cohorts import SERIES
from jaxassess.kinds.cohort.read import CohortModel, Series
from jaxassess.kinds.cohort.spec import VpaSpec
from jaxassess.kinds.records import engine_record
from jaxassess.kinds.statistical.checks import check_setting
from jaxassess.kinds.statistical.index_series import _stated_sd

if TYPE_CHECKING:
    from jaxassess.kinds.cohort.vpa_build import VpaProblem


class VpaModel(CohortModel):
    spec: VpaSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document, VpaSpec)
        spec, true_ages = self.spec, self.ages[:-1]
        self.caught = self.stock.catch > 0
        self._fill_zero_catches()
        self.estimated_ages = np.array(spec.terminal_f.ages or true_ages)
        if (np.diff(self.estimated_ages) <= 0).any() or not np.isin(self.estimated_ages, true_ages).all():
            raise document.error(
                "terminal_f.ages", f"list rising ages from {true_ages[0]} to {true_ages[-1]}."
            )
        check_setting(
            document, "terminal_f.values", spec.terminal_f.values, grids.POSITIVE, self.estimated_ages.size
        )
        self.terminal_selectivity = np.ones(true_ages.size)
        if (stated := spec.terminal_f.selectivity) is not None:
            self.terminal_selectivity = grids.by_age(
                document, "terminal_f.selectivity", stated, self.years[-1:], true_ages, grids.POSITIVE
            )[0]
        if (np.diff([self.years[0], *spec.f_ratio.changes, self.years[-1] + 1]) <= 0).any():
            raise document.error(
                "f_ratio.changes", f"list rising years from {self.years[1]} to {self.years[-1]}."
            )
        check_setting(
            document, "f_ratio.values", spec.f_ratio.values, grids.POSITIVE, len(spec.f_ratio.changes) + 1
        )
        if (penalty := spec.selectivity_penalty) is not None:
            grids.check_span(document, "selectivity_penalty.ages", penalty.ages, self.ages)
            if penalty.years > self.years.size:
                raise document.error(
                    "selectivity_penalty.years", f"the model has only {self.years.size} years."
                )
        self._keep_series(
            [
                bool(
                    np.isfinite(each.observed).sum()
                    > (each.spec.catchability is None) + (each.spec.sigma == "own")
                )
                for each in self.series
            ],
            "with too few values in the model's years",
        )
        self.availability = [self._availability(each) for each in self.series]
        self.stated_sd = [self._sd(each) for each in self.series]

    def problem(self) -> "VpaProblem":
        from jaxassess.kinds.cohort.vpa_build import VpaProblem

        return VpaProblem(self)

    def fit(self, progress: Callable[[str], None]) -> Record:
        from jaxassess.inference.estimate import estimate

        problem = self.problem()
        found = estimate(problem, progress)
        details = found.curvature.outputs.details
        fit, history = details["index_fit"], details["history"]

        def by_year(values: np.ndarray) -> np.ndarray:
            table = np.full((self.years.size, len(self.series)), np.nan)
            table[problem.arrays.year, problem.arrays.errors.series] = values
            return table

        record = engine_record(found, self.title, self.spec.note, SERIES)
        self.add_results(
            record,
            history,
            {name: found.derived(name) for name in SERIES},
            predicted=by_year(np.exp(fit.log_predicted)),
            residual=by_year(fit.residual),
            sd=by_year(fit.sd),
            term=by_year(fit.terms),
        )
        # The roots come from a fixed number of steps, so their residual is checked.
        left = history["numbers"] * np.exp(-history["f"] - self.stock.mortality)
        if (gap := np.abs(left[:-1, -2:].sum(axis=1) / history["numbers"][1:, -1] - 1)).max() > 1e-8:
            record.summary["warnings"].append(
                f"The plus group does not balance in {self.years[np.argmax(gap)]}, by "
                f"{100 * gap.max():.2g}%. "
                "Check the F ratio and the catches at the last two ages."
            )
        return record

    def _fill_zero_catches(self) -> None:
        """F and a catch give the numbers in the last year and last two ages, unless the catch is zero."""
        needed = np.zeros(self.caught.shape, bool)
        needed[-1] = needed[:, -2:] = True
        if (empty := needed & ~self.caught).any():
            if self.spec.zero_catch is None:
                year, age = np.argwhere(empty)[0]
                raise self.document.error(
                    "zero_catch",
                    f"the catch at age {self.ages[age]} in {self.years[year]} is zero, so F cannot "
                    "give its numbers. "
                    "Set this key to a small catch to stand in for it, or change the ages.",
                )
            self.stock = self.stock._replace(catch=np.where(empty, self.spec.zero_catch, self.stock.catch))

    def _availability(self, series: Series) -> np.ndarray:
        """What a fish adds to an index, by year and age."""
        spec, key, stock = series.spec, f"indices.{series.index}", self.stock
        if series.age is not None or spec.units == "spawning_biomass":
            for name in ("ages", "selectivity", *["by_age", "weight"] * (spec.units == "spawning_biomass")):
                if getattr(spec, name) is not None:
                    raise self.document.error(
                        f"{key}.{name}", "it does not apply to this kind of index. Remove it."
                    )
        elif spec.ages is None:
            raise self.document.error(f"{key}.ages", "give the first and last age that it covers, or by_age.")
        if spec.units == "spawning_biomass":
            return stock.maturity * stock.spawning_weight
        grids.check_span(self.document, f"{key}.ages", spec.ages, self.ages)
        span = spec.ages
        if series.age is not None:
            span = [
                series.age,
                self.ages[-1] if spec.plus_group and series.age == spec.by_age[1] else series.age,
            ]
        seen = grids.within(self.ages, span)
        available = np.tile(seen.astype(float), (self.years.size, 1))
        if spec.selectivity is not None:
            available[:, seen] = self._selectivity(series, self.ages[seen])
        if spec.weight is not None and isinstance(spec.weight.value, float):
            raise self.document.error(
                f"{key}.weight",
                "this is the weight of fish at age. To weight the index, use likelihood_weight.",
            )
        if spec.units == "mass" and spec.weight is None:
            available *= stock.stock_weight
        elif spec.units == "mass":
            available *= grids.by_age(
                self.document, f"{key}.weight", spec.weight, self.years, self.ages, grids.NOT_NEGATIVE
            )
        if not available[np.isfinite(series.observed)].any(axis=1).all():
            raise self.document.error(key, "its selectivity or weight is zero at every age that it covers.")
        return available

    def _selectivity(self, series: Series, ages: np.ndarray) -> np.ndarray:
        """A list over the index's ages, or a table by age that may also be by index and by year."""
        key, stated = f"indices.{series.index}.selectivity", series.spec.selectivity
        if stated.file is None:
            return grids.by_age(self.document, key, stated, self.years, ages, grids.NOT_NEGATIVE)
        table = read_table(stated.source, ["age"], ["selectivity"], optional_keys=["index", "year"])
        grids.check_values(table, "the selectivity", grids.NOT_NEGATIVE)
        name = normalise_name(series.index)
        mine = table.keys.get("index", np.full(table.values.size, name)) == name
        axes = {"year": self.years, "age": ages} if "year" in table.keys else {"age": ages}
        values = np.broadcast_to(grids.on_grid(table, mine, **axes), (self.years.size, ages.size))
        if (gaps := np.isnan(values) & np.isfinite(series.observed)[:, None]).any():
            year, age = np.argwhere(gaps)[0]
            raise self.document.error(
                key, f"{table.path} has no value for age {ages[age]} in {self.years[year]}."
            )
        return np.nan_to_num(values)

    def _sd(self, series: Series) -> np.ndarray:
        """By year, and zero where sigma is estimated."""
        if series.spec.sigma == "table":
            stated = _stated_sd(series.table, series.records, series.index)
            return grids.on_grid(series.table, series.records, stated, year=self.years)
        return np.full(self.years.size, series.spec.sigma if isinstance(series.spec.sigma, float) else 0.0)
