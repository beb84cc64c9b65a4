"""From a checked state-space model file to the engine's problem, with its observations, peels and record."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import ParameterMap, filled, joined, taken
from jaxassess.inference.parameters import Parameter
from jaxassess.io import grids
from jaxassess.io.results import Record
from jaxassess.io.schema import Setting
from jaxassess.kinds.assessment import Assessment
from jaxassess.kinds.observations import Observations, Terms, by_year
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.state_space import equations
from jaxassess.kinds.state_space.equations import Errors, StateSpace, StockRecruitCurve, SurveysAtAge, Totals
from jaxassess.kinds.state_space.one_step import one_step_residuals
from jaxassess.kinds.state_space.read import Series, StateSpaceInputs
from jaxassess.kinds.surveys import IndexSeries, SurveyLayout
from jaxassess.population.survival import unfished_spawners_per_recruit

_START_F = 0.3
_SD_LIMITS: dict[str, Any] = {"lower": 0.01, "upper": 10.0}
_MOST_CORRELATION = 0.999
_LOOSE_START_SD = 2.0


class StateSpaceAssessment(Assessment):
    series = equations.SERIES
    integrates_in_sampling = True

    def __init__(self, model: StateSpaceInputs) -> None:
        self.model, spec, ages = model, model.spec, model.ages
        self._settings = settings = Settings(model.document)
        self._log_numbers = _rough_log_numbers(model)
        self.surveys = [each for each in model.observed if len(each.values) > 1]
        self.totals = [each for each in model.observed if len(each.values) == 1]
        self._catchabilities: dict[str, Any] = {}
        sigma = settings.positive("recruitment.sigma", spec.recruitment.sigma, 0.6, **_SD_LIMITS)
        recruitment = self._recruitment()
        survival_sd = self._by_age("survival.sd", spec.survival.sd, 0.2, **_SD_LIMITS)
        walk_of_age = 1.0 * (model.walks.of_age[:, None] == np.arange(model.walks.size))
        fishing_sd = self._by_age("fishing.sd", spec.fishing.sd, 0.2, **_SD_LIMITS)
        correlation = self._correlation("fishing", spec.fishing.correlation, 0.5, model.walks.size > 1)
        weights = dict.fromkeys(model.indices, model.biology.stock_weight)
        loose = (self._log_numbers[:, 0], model.loose_start / _LOOSE_START_SD**2)
        template = StateSpace(
            recruitment_age=int(ages[0]),
            biology=model.biology,
            catch_weight=model.catch_weight,
            fbar_weights=model.fbar_weights,
            recruitment=recruitment,
            numbers_sd=joined([sigma, taken(survival_sd, slice(1, None))]),
            first_numbers=loose if model.loose_start.any() else None,
            walk_of_age=walk_of_age,
            walk_sd=taken(fishing_sd, walk_of_age.argmax(axis=0)),
            walk_correlation=correlation,
            catch=self._errors([model.catch]),
            catch_scaling=self._scaling(),
            surveys=self._surveys() if self.surveys else None,
            totals=self._totals() if self.totals else None,
            layout=SurveyLayout.of(model, model.series, weights),
            catchability=joined(
                [taken(self._catchabilities[each.index], self._row_of(each)) for each in model.series]
            ),
            states=self._states(),
        )
        others = () if recruitment is None else ("ssb0", "depletion")
        super().__init__(equations.PROGRAMS, settings.parameters, template, model.years, *others)

    def natural_mortality(self) -> np.ndarray:
        return self.arrays.biology.natural_mortality

    def until(self, last: int) -> StateSpace | None:
        """The later states then add nothing to the marginal likelihood."""
        model, kept = self.arrays, np.arange(self.model.years.size) <= last
        # There is no F at ages with no catch, so a peel that loses all of theirs is another model.
        if not (model.catch.seen[0] @ kept @ model.walk_of_age).all():
            return None
        errors = {name: replace(each, seen=each.seen * kept) for name, each in model.errors.items()}
        return model.with_errors(errors)

    def without(self, survey: str) -> StateSpace:
        errors = self.arrays.errors
        for name, group in {"surveys": self.surveys, "indices": self.totals}.items():
            if group:
                kept = np.array([each.name != survey for each in group])
                errors[name] = replace(errors[name], seen=errors[name].seen * kept[:, None, None])
        return self.arrays.with_errors(errors)

    def observations(self) -> Observations:
        model, blocks = self.model, []
        names = {
            "catch": [[f"age {age}" for age in model.ages]],
            "surveys": [[f"{each.name}_age_{age}" for age in model.ages] for each in self.surveys],
            "indices": [[each.name] for each in self.totals],
        }
        for name, errors in self.arrays.errors.items():
            series = np.array(names[name])[:, :, None]
            logs, years = errors.log_observed, model.years
            blocks.append(by_year(self, name, logs, errors.seen, series, years, logged=True))
        terms = {block.name: Terms(block.places, block.labels) for block in blocks}
        return Observations(blocks, terms, _simulate)

    def record(self, estimate: Estimate) -> Record:
        model, details, fits = self.model, estimate.curvature.outputs.details, self._fits(estimate)
        record, stock = engine_record(estimate, model.title, model.spec.note, self.series), details["stock"]
        places = {each.name: ("surveys", place) for place, each in enumerate(self.surveys)}
        places |= {each.name: ("indices", place) for place, each in enumerate(self.totals)}
        rows = [(*places[each.index], self._row_of(each)) for each in model.series]
        indices = {
            part: np.column_stack([fits[group][part][place, row] for group, place, row in rows])
            for part in fits["catch"]
        }
        reported = np.nansum(model.catch.values.T * model.catch_weight, axis=1, keepdims=True)
        series = {name: estimate.derived(name) for name in self.series}
        catchability = filled(self.arrays.catchability, self.layout.all_values(estimate.x))
        catch = np.where(reported > 0, reported, np.nan)
        add_stock(record, model, stock, series, catch, catchability, **indices)
        record.arrays["catch_predicted"] = ("year", "fleet"), stock.history.landings
        for part, values in fits["catch"].items():
            record.arrays[f"catch_at_age_{part}"] = ("year", "age"), values[0].T
        for name, values in zip(("curve_ssb", "curve_recruits"), details.get("curve", ()), strict=False):
            record.arrays[name] = ("regime", "point"), values[None]
        return record

    def _fits(self, estimate: Estimate) -> dict[str, dict[str, np.ndarray]]:
        """For each group of observations, how the model meets them, with NaN where there is none."""
        layout, outputs = self.layout, estimate.curvature.outputs
        values, one_step = layout.all_values(estimate.x), {}
        if estimate.converged:
            random = np.where(layout.random_places >= 0, estimate.x[layout.random_places], 0.0)
            one_step = one_step_residuals(values, random, self.arrays)
        fits = {}
        for name, errors in self.arrays.errors.items():
            parts = {
                "observed": np.exp(errors.log_observed),
                "predicted": np.exp(outputs.details["log_predicted"][name]),
                "residual": outputs.details["residual"][name],
                "one_step_residual": one_step.get(name, np.nan),
                "sd": filled(errors.sd, values)[:, :, None],
                "term": outputs.terms[name],
            }
            fits[name] = {part: np.where(errors.seen > 0, each, np.nan) for part, each in parts.items()}
        return fits

    def _row_of(self, series: IndexSeries) -> int:
        return 0 if series.age is None else series.age - self.model.ages[0]

    def _by_age(self, key: str, setting: Setting, start: Any, **limits: float) -> Any:
        """By age, and 1 where it does not apply. `start` is a number, or by age."""
        groups = self.model.groups[key]
        log_start = np.log(np.broadcast_to(start, groups.of_age.shape))
        starts = np.exp([log_start[groups.of_age == each].mean() for each in range(groups.size)])
        start = starts if groups.labels else starts[0]
        value = self._settings.positive(key, setting, start, groups.labels, **limits)
        return taken(joined([value, 1.0]), groups.of_age)

    def _correlation(self, section: str, setting: Setting, start: float, applies: bool) -> Any:
        if not applies:
            return np.zeros(())
        default = Parameter(start, lower=-_MOST_CORRELATION, upper=_MOST_CORRELATION)
        return self._settings.value(f"{section}.correlation", setting, default)

    def _recruitment(self) -> StockRecruitCurve | None:
        model, spec = self.model, self.model.spec.recruitment
        if spec.curve == "random_walk":
            return None
        mortality, maturity, _, weight, *_ = model.biology
        per_recruit = unfished_spawners_per_recruit(mortality[0], maturity[0] * weight[0], 0.0)
        start = per_recruit * np.exp(self._log_numbers[0]).mean()
        ssb0 = self._settings.positive("recruitment.ssb0", spec.ssb0, start)
        return StockRecruitCurve(spec.curve, ssb0, self._settings.steepness(spec.steepness, spec.curve))

    def _errors(self, group: list[Series]) -> Errors:
        observed = np.array([each.values for each in group])
        seen, rows = np.isfinite(observed), np.arange(observed.shape[1])
        sd = _stacked([self._by_age(f"{each.key}.sd", each.spec.sd, 0.4, **_SD_LIMITS) for each in group])
        correlation = joined(
            [
                self._correlation(each.key, each.spec.correlation, 0.2, own.sum(axis=0).max() > 1)
                for each, own in zip(group, seen, strict=True)
            ]
        )
        common = (np.log(np.where(seen, observed, 1.0)), 1.0 * seen, sd)
        if not isinstance(correlation, ParameterMap) and not correlation.any():
            return Errors(*common)
        latest = np.maximum.accumulate(np.where(seen, rows[None, :, None], -1), axis=1)
        before = np.concatenate([np.full_like(latest[:, :1], -1), latest[:, :-1]], axis=1)
        younger = np.where(seen, before, -1)
        gap = np.where(younger >= 0, rows[None, :, None] - younger, 0)
        return Errors(*common, correlation, gap, 1.0 * (younger[:, :, None] == rows[None, None, :, None]))

    def _scaling(self) -> Any:
        model, stated = self.model, self.model.spec.catch.scaling
        factors: list[Any] = [1.0]
        place, count = np.zeros(model.catch.values.shape, int), 1
        for number, scaling in enumerate(stated, start=1):
            cells = np.outer(grids.within(model.ages, scaling.ages), grids.within(model.years, scaling.years))
            caught = model.years[(cells & np.isfinite(model.catch.values)).any(axis=0)]
            years = np.arange(scaling.years[0], scaling.years[1] + 1)
            # A factor with no catch, as in a year that a peel has removed, is not estimated.
            default = Parameter(1.0, log=True, fixed=not caught.size)
            if scaling.by_year:
                idle = ~np.isin(years, caught)
                default = Parameter(np.ones(years.size), log=True, labels=years.tolist(), fixed=idle)
            key = "catch.scaling" + (f".{number}" if len(stated) > 1 else "")
            factors.append(self._settings.value(f"{key}.factor", scaling.factor, default))
            place = np.where(cells, count + scaling.by_year * (model.years - years[0])[None], place)
            count += np.size(default.value)
        return taken(joined(factors), place)

    def _catchability(self, series: Series, available: np.ndarray) -> Any:
        with np.errstate(divide="ignore"):
            ratio = np.ma.masked_invalid(np.log(series.values / available)).mean(axis=1).filled(0.0)
        setting = self.model.indices[series.name].catchability
        self._catchabilities[series.name] = self._by_age(f"{series.key}.catchability", setting, np.exp(ratio))
        return self._catchabilities[series.name]

    def _rough_numbers(self, timing: float) -> np.ndarray:
        return np.exp(self._log_numbers - (self.model.biology.natural_mortality.T + _START_F) * timing)

    def _surveys(self) -> SurveysAtAge:
        ages, catchabilities, plus_groups = self.model.ages, [], []
        indices = [self.model.indices[each.name] for each in self.surveys]
        for series, index in zip(self.surveys, indices, strict=True):
            assert index.by_age is not None
            plus_groups.append((ages >= index.by_age[1]) & (index.plus_group and index.by_age[1] < ages[-1]))
            covered = np.eye(ages.size, dtype=bool) | np.outer(plus_groups[-1], plus_groups[-1])
            catchabilities.append(self._catchability(series, covered @ self._rough_numbers(index.timing)))
        timings = np.array([index.timing for index in indices])
        plus_group = 1.0 * np.array(plus_groups) if np.any(plus_groups) else None
        return SurveysAtAge(self._errors(self.surveys), _stacked(catchabilities), timings, plus_group)

    def _totals(self) -> Totals:
        model, columns = self.model, []
        for series in self.totals:
            index = model.indices[series.name]
            timing, weight = index.timing, model.biology.stock_weight.T ** (index.units == "mass")
            if index.units == "spawning_biomass":
                timing = model.spec.biology.spawning_time
                weight = (model.biology.maturity * model.biology.spawning_weight).T
            availability = weight * grids.within(model.ages, index.ages)[:, None]
            available = (availability * self._rough_numbers(timing)).sum(axis=0)
            columns.append((self._catchability(series, available), timing, availability))
        catchabilities, timings, availabilities = zip(*columns, strict=True)
        errors = self._errors(self.totals)
        return Totals(errors, joined(catchabilities), np.array(timings), np.array(availabilities))

    def _states(self) -> ParameterMap:
        model = self.model
        # Recruits depend on the spawners of as many years before as their age.
        reach = 1 if model.spec.recruitment.curve == "random_walk" else max(int(model.ages[0]), 1)
        log_f = np.full((model.years.size, model.walks.size), np.log(_START_F))
        states = {"log_numbers": (self._log_numbers.T, model.ages), "log_f": (log_f, model.walks.labels)}
        maps = []
        for name, (start, columns) in states.items():
            labels = [f"{year},{column}" for year in model.years for column in columns]  # type: ignore[union-attr]
            maps.append(self._settings.add(name, Parameter(start, labels=labels, random=True, markov=reach)))
        return ParameterMap(*map(np.hstack, zip(*maps, strict=True)))


def _simulate(key: Array, values: Array, template: StateSpace) -> list[Array]:
    return jax.tree.leaves(equations.simulate(key, values, template))


def _stacked(rows: list[Any]) -> Any:
    return jax.tree.map(lambda array: array.reshape(len(rows), -1), joined(rows))


def _rough_log_numbers(model: StateSpaceInputs) -> np.ndarray:
    """What would give the catches at a constant F, with gaps filled from other years and then other ages."""
    total = model.biology.natural_mortality.T + _START_F
    logs = np.log(model.catch.values * total / (-_START_F * np.expm1(-total)))
    years, known = np.arange(model.years.size), np.flatnonzero(np.isfinite(logs).any(axis=1))
    for age in known:
        seen = np.isfinite(logs[age])
        logs[age] = np.interp(years, years[seen], logs[age, seen])
    return logs[known[np.abs(known[None] - np.arange(model.ages.size)[:, None]).argmin(axis=1)]]
