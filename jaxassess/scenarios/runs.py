"""One stock's scenarios: their runs, and what is reported of each."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io.grids import CURRENT_YEARS, RECENT_YEARS, year_weights
from jaxassess.management.reference_points import msy_values
from jaxassess.management.running import computed
from jaxassess.population.dynamics import Target
from jaxassess.scenarios.history import PopulationHistory, stacked
from jaxassess.scenarios.seasons import Run, Season, recruitment_multipliers
from jaxassess.scenarios.study import ScenarioStudy

_BLOCK = 100
_SHORT = 1e-6
"""A catch counts as taken when it is within this share of its target."""
Key = tuple[str | None, str]
"""A scenario, or None for no fishing, and a recruitment hypothesis."""
Columns = dict[str, np.ndarray]


class YearlyRun(NamedTuple):
    """By draw, year, and region or fishery."""

    totals: Season
    """The mean over a year's seasons of each biomass, and the sum of everything else."""
    effort: Float[Array, "draw year fleet"]
    """Over the base year's."""


class RunColumns(NamedTuple):
    regions: Columns
    """By draw, year and region, with the whole stock last."""
    fisheries: Columns
    """By draw, year and fishery."""
    changes: Columns
    """By draw and fishery, with all fisheries last."""


class StockRuns:
    def __init__(self, study: ScenarioStudy, stock: str) -> None:
        self.study, self.population = study, study.populations[stock]
        self.history = history = PopulationHistory(self.population)
        self._plans, self._planner = study.plans[stock], study.planners[stock]
        self._sigma = study.sigma(stock)
        spec, years, own = study.spec, self.population.years, self.population.spec.reference_points
        self.base = jax.tree.map(lambda values: values[spec.base_year - years[0]], history.fished.seasons)
        self.recent = year_weights(years, spec.recruitment.years, RECENT_YEARS, "recruitment.years")
        self.current = year_weights(years, spec.reference_points.years or own.years, CURRENT_YEARS, "years")
        self.convention = spec.reference_points.convention or own.convention
        # Both hypotheses are set against the curve's MSY, so that they share one yardstick.
        self.msy = jax.tree.map(float, computed(msy_values, history.for_yield(self.convention), self.current))
        effort = np.where(self._planner.fished, self._planner.unit_effort, 0.0).sum(axis=0)
        self.base_effort = np.where(effort > 0, effort, np.nan)

    def runs(self) -> dict[Key, Run]:
        """Every deterministic run."""
        names = [None, *self._plans]
        return {(name, each): self._run(name, each) for each in self.study.hypotheses for name in names}

    def measures(self) -> Iterator[tuple[str, str, RunColumns]]:
        """For each scenario and hypothesis. Draws are held for only a few runs at a time."""
        runs, study = self.runs(), self.study
        draws = study.spec.recruitment.draws
        if draws:
            seed, sigma = study.spec.recruitment.seed, self._sigma or 0.0
            multipliers = np.asarray(recruitment_multipliers(seed, draws, study.years.size, sigma))
        together = {} if draws else self._together(runs)

        def outcome(key: Key) -> YearlyRun:
            return self._totals(key[0], self._drawn(runs[key], multipliers) if draws else together[key])

        for hypothesis in study.hypotheses:
            unfished = outcome((None, hypothesis))
            for reference in dict.fromkeys(study.status_quo.values()):
                status_quo = outcome((reference, hypothesis))
                for name in (name for name, each in study.status_quo.items() if each == reference):
                    run = status_quo if name == reference else outcome((name, hypothesis))
                    yield name, hypothesis, self._measures(name, run, status_quo, unfished)

    def _run(self, name: str | None, hypothesis: str) -> Run:
        history, planner, years = self.history, self._planner, self.study.years
        past = history.unfished if name is None else history.fished
        curve = history.curve() if hypothesis == "curve" else history.mean_recruitment(past, self.recent)
        run = history.run(past, years[0], years.size, curve, Target(np.zeros(planner.fished.shape)))
        if name is None:
            return run
        plan = self._plans[name]
        catch = plan.catches(self.base.catch, self.base.catch_numbers) if plan.by_catch.any() else None
        effort = plan.level * planner.unit_f * plan.catchability * ~plan.by_catch
        return run._replace(target=Target(effort, catch), in_numbers=plan.in_numbers)

    def _together(self, runs: dict[Key, Run]) -> dict[Key, Season]:
        found: dict[Key, Season] = {}
        for keys in batches(runs):
            seasons = self.history.project(stacked([runs[key] for key in keys]), self.study.spec.max_f)
            found |= {key: Season._make(each[[place]] for each in seasons) for place, key in enumerate(keys)}
        return found

    def _drawn(self, run: Run, multipliers: np.ndarray) -> Season:
        draws, shared = len(multipliers), stacked([run])
        size, by_step = min(draws, _BLOCK), np.repeat(multipliers, self.population.seasons, axis=1).T[:, None]
        shared = shared._replace(start=stacked([run] * size).start)
        blocks = np.minimum(np.arange(-(-draws // size) * size), draws - 1).reshape(-1, size)
        drawn = (shared._replace(recruits=shared.recruits * by_step[..., rows]) for rows in blocks)
        parts = [self.history.project(each, self.study.spec.max_f) for each in drawn]
        return jax.tree.map(lambda *each: np.concatenate(each)[:draws], *parts)

    def _totals(self, name: str | None, seasons: Season) -> YearlyRun:
        planner, totals = self._planner, Season._make(each.sum(axis=2) for each in seasons)
        biomasses = ("biomass", "ssb", "exploitable")
        means = {each: getattr(totals, each) / self.population.seasons for each in biomasses}
        # Seasons add up by their stated effort or, without any, by their F.
        weights: np.ndarray = np.where(np.isnan(self.base_effort), planner.unit_f, planner.unit_effort)
        unit_f = planner.unit_f * (1.0 if name is None else self._plans[name].catchability)
        per_f = np.nan_to_num(_ratio(weights, unit_f * (weights * planner.fished).sum(axis=0)))
        return YearlyRun(totals._replace(**means), (seasons.f * per_f).sum(axis=2))

    def _measures(self, name: str, run: YearlyRun, status_quo: YearlyRun, unfished: YearlyRun) -> RunColumns:
        totals, base, plan = run.totals, self.base, self._plans[name]
        regions: Columns = {}
        count = len(self.population.regions)
        for quantity in ("biomass", "ssb"):
            values, idle = (_with_total(getattr(each.totals, quantity)) for each in (run, unfished))
            at_msy = np.append(np.full(count, np.nan), self.msy[f"{quantity}_msy"])
            regions |= {
                quantity: values,
                f"{quantity}_over_base": _ratio(values, _with_total(getattr(base, quantity).mean(axis=0))),
                f"{quantity}_over_msy": values / at_msy,
                f"{quantity}_over_no_fishing": _ratio(values, idle),
            }
        regions["recruits"] = _with_total(totals.recruits)
        regions["catch"] = _with_total(totals.catch @ np.eye(count)[self.population.region])

        wanted = plan.catches(base.catch, base.catch_numbers).sum(axis=0)
        taken: Float[Array, "draw year fleet"] = np.where(plan.in_numbers, totals.catch_numbers, totals.catch)
        shortfall = np.nan_to_num(1 - _ratio(taken, wanted))
        capped = shortfall > _SHORT
        if (shortfall < -_SHORT).any() or not np.isfinite(totals.catch).all():
            raise FloatingPointError(f"The catch equations of scenario {name} were not solved.")
        fisheries = {
            "catch": totals.catch,
            "catch_numbers": totals.catch_numbers,
            "catch_change": totals.catch - status_quo.totals.catch,
            "effort": run.effort * self.base_effort,
            "effort_over_base": np.where(self._planner.fished.any(axis=0), run.effort, np.nan),
            "exploitable_biomass": totals.exploitable,
            "exploitable_over_base": _ratio(totals.exploitable, base.exploitable.mean(axis=0)),
            "shortfall": shortfall * capped,
            "capped": capped,
        }
        catch, before = (_with_total(each.totals.catch.mean(axis=1)) for each in (run, status_quo))
        changes = {
            "catch": catch,
            "catch_change": catch - before,
            "catch_over_status_quo": _ratio(catch, before),
            "capped": _with_total(capped.any(axis=1)) > 0,
        }
        return RunColumns(regions, fisheries, changes)


def batches(runs: dict[Key, Run]) -> list[list[Key]]:
    """Runs with no catch to take, which skip the solver, and runs with one."""
    by_effort = [key for key, run in runs.items() if run.target.catch is None]
    by_catch = [key for key, run in runs.items() if run.target.catch is not None]
    return list(filter(None, [by_effort, by_catch]))


def _with_total(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
