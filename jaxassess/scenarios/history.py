"""A population file as a fitted stock, with its history and the same history with no fishing."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population import parts
from jaxassess.population.catch import Baranov
from jaxassess.population.dynamics import Dynamics, State, Target
from jaxassess.population.recruitment import beverton_holt
from jaxassess.population.stock import Conditions, FittedStock, Structure
from jaxassess.population.survival import unfished_spawners_per_recruit
from jaxassess.scenarios.population import PopulationFile
from jaxassess.scenarios.seasons import PROJECT, REPLAY, Run, Season

_SETTLING_LIFETIMES = 30


class Replay(NamedTuple):
    stock: FittedStock
    """Its "years" are seasons."""
    seasons: Season
    """By year, season, and region or fishery."""


class PopulationHistory:
    def __init__(self, population: PopulationFile) -> None:
        self.population, spec, ages = population, population.spec.recruitment, population.ages.size
        regions = tuple(population.region.tolist())
        dynamics = Dynamics(Baranov(limits_total=False), beverton_holt, regions=regions)
        self.structure = Structure(dynamics, spec.lag, population.seasons, (0, ages), (0,), ())
        mortality, maturity, weight = population.mortality, population.maturity, population.stock_weight
        self._ssb0 = spec.unfished_recruits * unfished_spawners_per_recruit(mortality, maturity * weight, 0.0)
        movement, selectivity = population.movement.transpose(0, 3, 1, 2), population.selectivity[None]
        biology = parts.in_one_region(
            mortality[None], maturity[None], weight[None], weight[None], np.zeros(1)
        )
        self.conditions = Conditions(
            biology._replace(movement=movement),
            parts.without_discards(selectivity, np.broadcast_to(population.catch_weight, selectivity.shape)),
            self.curve(),
            parts.Surveys(np.zeros((1, 0, ages)), np.zeros((1, 0, ages)), np.zeros((0, ages))),
        )
        """Movement has a row a season, and the rest one for all time."""
        self.fished = self._replay(population.recruits, population.f)

    def curve(self, convention: str = "self_consistent") -> parts.Recruitment:
        spec = self.population.spec.recruitment
        recruits, steepness = spec.unfished_recruits * spec.bias_factor, spec.steepness
        if convention == "mfcl" and spec.annual:
            # MULTIFAN-CL's equilibrium is that of alpha S / (beta + S) with beta over the number of seasons.
            beta = (1 - steepness) / (5 * steepness - 1)
            smaller = beta / self.population.seasons
            recruits, steepness = recruits * (1 + beta) / (1 + smaller), (1 + smaller) / (1 + 5 * smaller)
        by_region = recruits * self.population.shares[None]
        return parts.Recruitment(self._ssb0[None], by_region, np.float64(steepness), np.ones(()))

    def mean_recruitment(self, replay: Replay, recent: Float[Array, " year"]) -> parts.Recruitment:
        """Constant at each region's mean, given a weight for each year."""
        recruits = recent @ replay.seasons.recruits.mean(axis=1)
        return self.curve()._replace(unfished_recruits=recruits[None], steepness=np.ones(()))

    @cached_property
    def unfished(self) -> Replay:
        """The history with no fishing, and recruitment raised by the curve for its greater biomass."""
        population, spec = self.population, self.population.spec.recruitment

        def expected(replay: Replay) -> np.ndarray:
            ssb = replay.seasons.ssb.sum(axis=2)
            if spec.annual:
                ssb = np.broadcast_to(ssb.mean(axis=1, keepdims=True), ssb.shape)
            share = np.append(np.ones(spec.lag), beverton_holt(ssb / self._ssb0, *self.curve()[2:]))
            return np.maximum(share[: ssb.size], 1e-100).reshape(*ssb.shape, 1)

        # A year's mean includes seasons that are still to come, so the factors are found by repetition.
        fitted = expected(self.fished)
        factor = np.ones_like(fitted)
        for _ in range(factor.size + 100):
            replay = self._replay(population.recruits * factor, np.zeros_like(population.f))
            factor, before = expected(replay) / fitted, factor
            if np.allclose(factor, before, rtol=1e-11, atol=0):
                break
        return replay

    def for_yield(self, convention: str) -> FittedStock:
        """The stock with the curve and the weights of the catch that its reference points are to have."""
        stock = replace(self.fished.stock, recruitment=self.curve(convention))
        if self.population.spec.reference_points.weight == "catch":
            return stock
        weight = np.broadcast_to(self.population.stock_weight, stock.fleets.catch_weight.shape)
        return replace(stock, fleets=stock.fleets._replace(catch_weight=weight))

    def current_effort(self, current: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each fishery's effort a year and its unit. Without a table of effort, it is F at full selection."""
        population, years = self.population, current > 0
        f, effort = population.f[years], population.effort[years]
        stated = np.where(f > 0, effort, np.nan_to_num(effort)).sum(axis=1).mean(axis=0)
        units = [
            each.effort_unit or "effort" if value > 0 else "F"
            for each, value in zip(population.spec.fisheries.values(), stated, strict=True)
        ]
        full_f = f.sum(axis=1).mean(axis=0) * population.selectivity.max(axis=1)
        return np.where(stated > 0, stated, full_f), units

    def run(self, past: Replay, first_year: int, years: int, curve: parts.Recruitment, target: Target) -> Run:
        population = self.population
        start = past.stock.state((first_year - population.years[0]) * population.seasons)
        recruits = np.repeat(curve.unfished_recruits, years * population.seasons, axis=0)
        return Run(start, curve.unfished_ssb[0], curve.steepness, recruits, target, population.in_numbers)

    def project(self, runs: Run, max_f: float = 3.0) -> Season:
        """By run, year and season. `max_f` limits each fishery that is held by its catch."""
        dynamics = replace(self.structure.dynamics, equation=Baranov(max_f, limits_total=False))
        by_step = PROJECT(replace(self.structure, dynamics=dynamics), self.conditions, runs)
        return jax.tree.map(self._by_year, by_step)

    def settled_exploitable(
        self, current: np.ndarray, curve: parts.Recruitment, multipliers: np.ndarray
    ) -> Float[Array, "multiplier fleet"]:
        """In the long run, with regions and seasons kept apart."""
        population, f = self.population, np.tensordot(current, self.population.f, 1)
        first = population.years[-1] + 1
        years = _SETTLING_LIFETIMES * max(population.ages.size // population.seasons, 10)
        runs = [self.run(self.fished, first, years, curve, Target(each * f)) for each in multipliers]
        return self.project(stacked(runs)).exploitable[:, -1].mean(axis=1)

    def _by_year(self, by_step: Array) -> np.ndarray:
        return np.asarray(by_step).reshape(len(by_step), -1, self.population.seasons, by_step.shape[-1])

    def _replay(
        self, recruits: Float[Array, "year season region"], f: Float[Array, "year season fleet"]
    ) -> Replay:
        population, steps = self.population, f[..., 0].size
        biology, fleets, curve, surveys = self.conditions
        # The first survivors have already moved.
        movement = np.resize(biology.movement, (steps, *biology.movement.shape[1:]))
        movement[0] = np.eye(len(population.regions))
        biology, effort = biology._replace(movement=movement), f.reshape(steps, -1)
        start = State(population.first_survivors.T, np.full(self.structure.recruitment_lag, self._ssb0))
        recruits = recruits.reshape(steps, -1)
        run = Run(start, self._ssb0, np.ones(()), recruits, Target(effort), population.in_numbers)
        found = REPLAY(self.structure, self.conditions._replace(biology=biology), stacked([run]))
        seasons, numbers, end = jax.tree.map(np.asarray, found)
        numbers = numbers[..., 0]
        share = (numbers / np.maximum(numbers.sum(axis=2, keepdims=True), 1e-100))[:, :, population.region]
        history = parts.History(
            numbers,
            end.survivors[..., 0],
            seasons.ssb[0].sum(axis=1),
            np.einsum("tf,taf,fa->ta", effort, share, population.selectivity),
            effort,
            seasons.catch[0],
            np.ones((steps, population.ages.size - 1)),
            recruitment_deviation=np.zeros(steps),
            has_recruitment_deviation=np.zeros(steps),
        )
        biology, fleets = jax.tree.map(
            lambda each: np.broadcast_to(each, (steps, *each.shape[1:])), (biology, fleets)
        )
        sigma, no_errors = np.float64(population.spec.recruitment.sigma or 0), np.zeros(len(start.survivors))
        outlook = parts.Outlook(population.selectivity, surveys.survey_power, sigma, np.ones(()), no_errors)
        stock = FittedStock(self.structure, history, biology, fleets, curve, surveys, outlook)
        return Replay(stock, jax.tree.map(lambda each: self._by_year(each)[0], seasons))


def stacked(runs: list[Run]) -> Run:
    return jax.tree.map(lambda *leaves: np.stack(leaves, axis=-1), *runs)
