"""A forecast's file, read and checked against its stock without JAX."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.advice.forecast_options import Target, Targets
from jaxassess.advice.forecast_spec import MOST_YEARS, ForecastSpec, FutureFleet
from jaxassess.errors import counted, suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.named_points import stated_points
from jaxassess.io.schema import Varying
from jaxassess.kinds.outline import Outline, opened

BIOLOGY_YEARS, RECRUITMENT_YEARS = 3, 10
POSTERIOR_SIMULATIONS = 1000
MOST_VALUES = 100_000_000
"""Of simulations times years, ages and fleets."""
_BIOLOGY = {
    "natural_mortality": ("natural_mortality", grids.Limits(upper=10.0, above_lower=True)),
    "maturity": ("maturity", grids.PROPORTION),
    "weight": ("stock_weight", grids.NOT_NEGATIVE),
    "spawning_weight": ("spawning_weight", grids.NOT_NEGATIVE),
}


class ForecastFile:
    """`source` is a model, a fit, a posterior or the path of one, in place of the file's."""

    def __init__(self, document: Document, source: Any = None) -> None:
        if document.kind != "forecast":
            raise document.error("kind", f'this command needs kind = "forecast", and it is {document.kind}.')
        self.document = document = document.changed({})
        self.spec = document.validate(ForecastSpec)
        self.points = stated_points(document, self.spec.reference_points)
        self.source, outline = opened(document, "source", self.spec.source if source is None else source)
        self.sources = {"source": self.source}
        self._plan = None if outline is None else Plan(self, outline)
        self.warnings = [] if self._plan is None else self._plan.warnings

    def describe(self) -> str:
        assert self._plan is not None
        plan = self._plan
        runs = f"{plan.simulations:,} simulations" if plan.simulations else "deterministic"
        return f"{counted(len(plan.options), 'option')} for {plan.advice_year}, {runs}"


class Plan:
    """The file's settings for one stock. Rows are the years of the forecast, and one more for next year's spawning."""

    def __init__(self, file: ForecastFile, stock: Outline) -> None:
        self.document, self.spec, self.stock = file.document, file.spec, stock
        spec, self.error = file.spec, file.document.error
        self.points = {**stock.points, **file.points}
        self.simulations = (
            POSTERIOR_SIMULATIONS * stock.is_posterior if spec.simulations is None else spec.simulations
        )
        self._set_years()
        targets = Targets(self.document, spec, stock, self.points, self.simulations)
        self.warnings = targets.warnings
        self.intermediate = [targets.intermediate(year) for year in range(self.years[0], self.advice_year)]
        self.options = targets.options()
        self.advice = self._advice(self.options)
        self.spans = self._spans()
        self.biology = self._biology()
        for name in spec.fishing.fleets:
            targets.place("fishing.fleets", name)
        self.fleets = {name: self._by_fleet(name) for name in FutureFleet.model_fields}
        self.selectivity = self._selectivity(self.fleets.pop("selectivity"))
        self.recruits, self.survivors = self._recruits(), self._survivors()
        self._check_simulations()
        self.document.keep_files()

    def weights(self, topic: str) -> np.ndarray:
        """Equal weights on the years of the fit that a topic is averaged over."""
        inside = grids.within(self.stock.years, self.spans[topic])
        return inside / inside.sum()

    def _set_years(self) -> None:
        spec, last = self.spec, int(self.stock.years[-1])
        named = self._by_number("intermediate", spec.intermediate, "years")
        self.starts_within_fit = self.stock.ends_without_catch or last in (*named, spec.advice_year)
        first = last + (not self.starts_within_fit)
        self.advice_year = max(named, default=first) + 1 if spec.advice_year is None else spec.advice_year
        span = f"from {last} to {last + MOST_YEARS}, since the model ends in {last}."
        for year in (year for year in named if not last <= year <= last + MOST_YEARS):
            raise self.error(f"intermediate.{year}", f"the years here run {span}")
        if not last <= self.advice_year <= last + MOST_YEARS + 1:
            raise self.error("advice_year", f"it must lie {span}")
        for year in (year for year in named if year >= self.advice_year):
            raise self.error(f"intermediate.{year}", f"it is not before the advice year, {self.advice_year}.")
        self.years = np.arange(first, self.advice_year + spec.years + 1)

    def _advice(self, options: Mapping[str, Target]) -> str | None:
        if (named := self.spec.advice) is not None:
            if named not in options:
                raise self.error("advice", f"there is no option '{named}'. {suggest(named, options)}")
            return named
        rules = [name for name, each in options.items() if each.goal.trigger]
        return next(iter(options if len(options) == 1 else rules), None)

    def _spans(self) -> dict[str, list[int]]:
        spec, years = self.spec, self.stock.years
        last = int(years[-1])
        fished = last - self.stock.ends_without_catch

        def span(key: str, stated: list[int] | None, end: int, count: int) -> list[int]:
            grids.check_span(self.document, key, stated, years)
            return stated or [max(end - count + 1, int(years[0])), end]

        biology = span("biology.years", spec.biology.years, fished, BIOLOGY_YEARS)
        own = {
            topic: getattr(spec.biology, f"{topic}_years") for topic in ("mortality", "maturity", "weight")
        }
        return {
            **{topic: span(f"biology.{topic}_years", each or biology, 0, 0) for topic, each in own.items()},
            "fishing": span("fishing.years", spec.fishing.years, fished, BIOLOGY_YEARS),
            "status_quo": span("fishing.status_quo_years", spec.fishing.status_quo_years, fished, 1),
            "recruitment": span("recruitment.years", spec.recruitment.years, last, RECRUITMENT_YEARS),
        }

    def _stated(self, key: str, stated: Varying | None, limits: grids.Limits) -> np.ndarray:
        """By row and age, with NaN where nothing is stated. A table by year may leave whole years out."""
        ages = self.stock.ages
        if stated is None:
            return np.full((self.years.size, ages.size), np.nan)
        if stated.file is None:
            return grids.by_age(self.document, key, stated, self.years, ages, limits)
        table = grids.table_by_age(key, stated, self.years, ages, limits)
        given = np.isfinite(table).any(axis=1)
        if not given.any():
            cause = (
                f"{stated.file} has no value for the forecast's years, {self.years[0]} to {self.years[-1]}."
            )
            raise self.error(key, cause)
        grids.without_gaps(key, stated, table[given], self.years[given], ages)
        if not given.all():
            lacking = ", ".join(map(str, self.years[~given]))
            self.warnings.append(
                f"{key} has no values for {lacking}, so the mean of past years is used there."
            )
        return table

    def _biology(self) -> dict[str, np.ndarray]:
        stated = {
            name: self._stated(f"biology.{key}", getattr(self.spec.biology, key), limits)
            for key, (name, limits) in _BIOLOGY.items()
        }
        if self.spec.biology.spawning_weight is None:
            stated["spawning_weight"] = stated["stock_weight"]
        return stated

    def _by_fleet(self, name: str) -> np.ndarray:
        fishing, limits = (
            self.spec.fishing,
            grids.PROPORTION if name == "landed_share" else grids.NOT_NEGATIVE,
        )
        shared = self._stated(f"fishing.{name}", getattr(fishing, name), limits)
        columns = [
            shared if own is None else self._stated(f"fishing.fleets.{fleet}.{name}", own, limits)
            for fleet in self.stock.fleets
            for own in [getattr(fishing.fleets.get(fleet), name, None)]
        ]
        return np.stack(columns, axis=1)

    def _selectivity(self, stated: np.ndarray) -> np.ndarray:
        if not np.array_equal(stated, np.broadcast_to(stated[0], stated.shape), equal_nan=True):
            raise self.error("fishing.selectivity", "it is the same in every year, so give it by age alone.")
        if (stated[0] == 0).all(axis=1).any():
            raise self.error("fishing.selectivity", "it is zero at every age. Give some age a value.")
        return stated[0]

    def _recruits(self) -> np.ndarray:
        stated = self.spec.recruitment
        if stated.method == "curve" and not self.stock.regimes:
            cause = 'this fit has no stock-recruit curve. Use "geometric_mean", "mean" or "resample".'
            raise self.error("recruitment.method", cause)
        unused = {
            "method": stated.value is not None,
            "years": stated.value is not None or stated.method == "curve",
        }
        for key in [key for key, idle in unused.items() if idle and key in stated.model_fields_set]:
            other = "value" if stated.value is not None else "the curve"
            raise self.error(
                f"recruitment.{key}", f"recruits come from {other}, so it has no use. Remove one."
            )
        if stated.sigma is not None and stated.method == "resample":
            raise self.error("recruitment.sigma", "resampled recruits get no further error. Remove it.")
        recruits = np.full(self.years.size, np.nan if stated.value is None else stated.value)
        if self.starts_within_fit:
            recruits[0] = np.nan
        for year, value in self._by_number("recruitment.values", stated.values, "years").items():
            if year not in self.years:
                cause = f"the forecast has recruits from {self.years[0]} to {self.years[-1]}."
                raise self.error(f"recruitment.values.{year}", cause)
            recruits[year - self.years[0]] = value
        return recruits

    def _survivors(self) -> np.ndarray:
        older = self.stock.ages[1:]
        survivors = np.full(older.size, np.nan)
        for age, value in self._by_number("numbers", self.spec.numbers, "ages").items():
            if age not in older:
                cause = (
                    f"the ages here run from {older[0]} to {older[-1]}. State recruits under [recruitment]."
                )
                raise self.error(f"numbers.{age}", cause)
            survivors[age - older[0]] = value
        return survivors

    def _by_number(self, key: str, table: Mapping[str, Any], noun: str) -> dict[int, Any]:
        for name in table:
            if not (name.isascii() and name.isdecimal() and len(name) < 6 and name == str(int(name))):
                raise self.error(f"{key}.{name}", f"the keys here must be {noun}.")
        return {int(name): value for name, value in table.items()}

    def _check_simulations(self) -> None:
        spec, count = self.spec, self.simulations
        if 0 < count < 20:
            raise self.error("simulations", "it must be 20 or more, or 0 for a deterministic forecast.")
        if (size := count * self.years.size * self.stock.ages.size * len(self.stock.fleets)) > MOST_VALUES:
            cause = (
                f"times years, ages and fleets it is {size:,}, and the limit is {MOST_VALUES:,}. Lower it."
            )
            raise self.error("simulations", cause)
        if self.stock.is_posterior and not (count and spec.errors.parameters):
            self.warnings.append(
                "The posterior's draws are not used: this forecast starts from the fit's estimates."
            )
        idle: list[str] = [key for key in ("met_by", "errors") if key in spec.model_fields_set]
        idle += ["recruitment.sigma"] * (spec.recruitment.sigma is not None)
        self.warnings += [f"{key} has no effect without simulations." for key in idle if not count]
        if "status_quo_years" in spec.fishing.model_fields_set:
            firsts = self.intermediate[:1] or self.options.values()
            if not any(each.goal.is_multiple for each in firsts):
                self.warnings.append(
                    "fishing.status_quo_years has no effect: the first target is no f_multiplier."
                )
