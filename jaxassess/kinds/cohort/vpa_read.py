"""A tuned VPA's file with its tables, read and checked without JAX."""

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.grids import POSITIVE
from jaxassess.io.tables import normalise_name, read_table
from jaxassess.kinds.cohort.read import CohortModel
from jaxassess.kinds.cohort.spec import VpaSpec
from jaxassess.kinds.surveys import IndexSeries, SurveyLayout, keep_series, read_surveys


class VpaInputs(CohortModel):
    spec: VpaSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document, document.validate(VpaSpec))
        spec, true_ages = self.spec, self.ages[:-1]
        self.caught = self.stock.catch > 0
        self._fill_zero_catches()
        self.estimated_ages = ages = np.array(spec.terminal_f.ages or true_ages)
        if (np.diff(ages) <= 0).any() or not np.isin(ages, true_ages).all():
            raise self.error("terminal_f.ages", f"list rising ages from {true_ages[0]} to {true_ages[-1]}.")
        self.check_setting("terminal_f.values", spec.terminal_f.values, POSITIVE, ages.size)
        self.terminal_selectivity = np.ones(true_ages.size)
        if (stated := spec.terminal_f.selectivity) is not None:
            self.terminal_selectivity = grids.by_age(
                document, "terminal_f.selectivity", stated, self.years[-1:], true_ages, POSITIVE
            )[0]
        self.check_changes("f_ratio.changes", spec.f_ratio.changes)
        self.check_setting("f_ratio.values", spec.f_ratio.values, POSITIVE, len(spec.f_ratio.changes) + 1)
        if (penalty := spec.selectivity_penalty) is not None:
            self.check_ages("selectivity_penalty.ages", penalty.ages)
            if penalty.years > self.years.size:
                raise self.error("selectivity_penalty.years", f"the model has only {self.years.size} years.")
        series = read_surveys(self, self.indices)
        needed = [(each.spec.catchability is None) + (each.spec.sigma == "own") for each in series]
        enough = [each.year.size > count for each, count in zip(series, needed, strict=True)]
        self.series = keep_series(self, series, enough, "with too few values in the model's years")
        weights = dict.fromkeys(self.indices, self.stock.biology.stock_weight)
        for name, each in self.indices.items():
            if each.units == "mass" and each.weight is not None:
                weights[name] = self.by_age(f"indices.{name}.weight", each.weight)
        self.layout = SurveyLayout.of(self, self.series, weights)
        self.selectivity = np.stack([self._selectivity(each) for each in self.series], axis=1)
        fecundity = self.stock.biology.maturity * self.stock.biology.spawning_weight
        of_spawners = np.array([each.spec.units == "spawning_biomass" for each in self.series])
        by_series = self.layout.weight[:, self.layout.member.argmax(axis=0)] * self.selectivity
        self.availability = np.where(of_spawners[:, None], fecundity[:, None], by_series)
        """What a fish adds to each series, by year, series and age."""
        for place, each in enumerate(self.series):
            if not self.availability[each.year, place].any(axis=1).all():
                cause = "its selectivity or weight is zero at every age that it covers."
                raise self.error(f"indices.{each.index}", cause)

    def _fill_zero_catches(self) -> None:
        """F and a catch give the numbers in the last year and last two ages, unless the catch is zero."""
        needed = np.zeros(self.caught.shape, bool)
        needed[-1] = needed[:, -2:] = True
        if (empty := needed & ~self.caught).any():
            if self.spec.zero_catch is None:
                year, age = np.argwhere(empty)[0]
                raise self.error(
                    "zero_catch",
                    f"the catch at age {self.ages[age]} in {self.years[year]} is zero, so F cannot give its "
                    "numbers. Set this key to a small catch to stand in for it, or change the ages.",
                )
            self.stock = self.stock._replace(catch=np.where(empty, self.spec.zero_catch, self.stock.catch))

    def _selectivity(self, series: IndexSeries) -> Float[Array, "year age"]:
        """From a list over the index's ages, or a table by age that may also be by index and by year."""
        spec, key = series.spec, f"indices.{series.index}"
        if series.age is not None or spec.units == "spawning_biomass":
            for name in ("ages", "selectivity", *["by_age", "weight"] * (spec.units == "spawning_biomass")):
                if getattr(spec, name) is not None:
                    raise self.error(f"{key}.{name}", "it does not apply to this kind of index. Remove it.")
        elif spec.ages is None:
            raise self.error(f"{key}.ages", "give the first and last age that it covers, or by_age.")
        seen = grids.within(self.ages, series.ages)
        values, ages, key = np.tile(1.0 * seen, (self.years.size, 1)), self.ages[seen], f"{key}.selectivity"
        if (stated := spec.selectivity) is None:
            return values
        if stated.file is None:
            values[:, seen] = grids.by_age(self.document, key, stated, self.years, ages, grids.NOT_NEGATIVE)
            return values
        table = read_table(stated.source, ["age"], ["selectivity"], optional_keys=["index", "year"])
        grids.check_values(table, "the selectivity", grids.NOT_NEGATIVE)
        name = normalise_name(series.index)
        mine = table.keys.get("index", np.full(table.values.size, name)) == name
        axes = {"year": self.years, "age": ages} if "year" in table.keys else {"age": ages}
        values[:, seen] = grids.on_grid(table, mine, **axes)
        grids.without_gaps(key, stated, values[series.year], self.years[series.year], self.ages)
        # In a year with no value, the index would have been as in its last with one.
        return values[grids.latest_marked(np.isfinite(series.observed))]
