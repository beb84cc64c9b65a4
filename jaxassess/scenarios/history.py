"""A population file as the core sees it: its history with and without fishing, and its pooled equilibrium."""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxassess.management.scenarios import PROJECT_ALL, REPLAY, Recruitment, Run
from jaxassess.population.dynamics import Constants, State, Year, per_recruit
from jaxassess.population.reference_points import Basis, Past
from jaxassess.population.seasons import RegionalStock, Season
from jaxassess.scenarios.population import PopulationFile

_BY_FISHERY = ("exploitable", "f", "catch", "catch_numbers")
_SETTLING_LIFETIMES = 30


class Path(NamedTuple):
    numbers: Any
    """By period, region and age, with one more period for the last survivors."""
    seasons: Any
    """A `Season` by year, season, and region or fishery."""

    def start(self, period: int, lag: int) -> State:
        ssb = self.seasons.ssb.sum(axis=2).ravel()
        return State(self.numbers[period, :, 1:], ssb[np.maximum(np.arange(period - lag, period), 0)])


class PopulationHistory:
    def __init__(self, population: PopulationFile) -> None:
        self.population = population
        region = population.region
        self._place = np.array([np.sum(region[:number] == each) for number, each in enumerate(region)])
        self.stock = RegionalStock(
            population.mortality,
            population.stock_weight,
            population.catch_weight,
            population.maturity * population.stock_weight,
            population.movement,
            np.ascontiguousarray(np.moveaxis(self.by_place(population.selectivity.T), 0, -1)),
        )
        self.fished = self._replay(population.recruits, population.f)

    def by_place(self, values: np.ndarray) -> np.ndarray:
        """From fishery on the last axis to region and place."""
        shape = (*values.shape[:-1], len(self.population.regions), self._place.max() + 1)
        placed = np.zeros(shape, values.dtype)
        placed[..., self.population.region, self._place] = values
        return placed

    def by_fishery(self, values: Any) -> np.ndarray:
        return np.asarray(values)[..., self.population.region, self._place]

    def unpacked(self, outcome: Season) -> Any:
        """In NumPy, and by fishery in place of region and place."""
        return Season._make(
            (self.by_fishery if name in _BY_FISHERY else np.asarray)(values)
            for name, values in outcome._asdict().items()
        )

    def curve(self, convention: str = "self_consistent") -> Recruitment:
        spec = self.population.spec.recruitment
        unfished = np.asarray(per_recruit(np.exp(-self.stock.mortality)))
        ssb0 = spec.unfished_recruits * (unfished @ self.stock.fecundity)
        recruits, steepness = spec.unfished_recruits * spec.bias_factor, spec.steepness
        if convention == "mfcl" and spec.annual:
            # MULTIFAN-CL's equilibrium is that of alpha S / (beta + S) with beta over the number of seasons.
            beta = (1 - steepness) / (5 * steepness - 1)
            smaller = beta / self.population.seasons
            recruits, steepness = recruits * (1 + beta) / (1 + smaller), (1 + smaller) / (1 + 5 * smaller)
        return Recruitment(recruits * self.population.shares, np.float64(ssb0), np.float64(steepness))

    def mean_recruitment(self, path: Path, recent: np.ndarray) -> Recruitment:
        """Constant at each region's mean, given a weight for each year."""
        return Recruitment(recent @ path.seasons.recruits.mean(axis=1), self.curve().ssb0, np.float64(1))

    @cached_property
    def unfished(self) -> Path:
        """The history with no fishing, and recruitment raised by the curve for its greater biomass."""
        population, spec, curve = self.population, self.population.spec.recruitment, self.curve()

        def expected(path: Path) -> np.ndarray:
            ssb = path.seasons.ssb.sum(axis=2)
            if spec.annual:
                ssb = np.broadcast_to(ssb.mean(axis=1, keepdims=True), ssb.shape)
            share = np.concatenate([np.ones(spec.lag), curve.share(ssb).ravel()])[: ssb.size]
            return np.maximum(share, 1e-100).reshape(*ssb.shape, 1)

        # A year's mean includes seasons that are still to come, so the factors are found by repetition.
        fitted = expected(self.fished)
        factor = np.ones_like(fitted)
        for _ in range(factor.size + 100):
            path = self._replay(population.recruits * factor, np.zeros_like(population.f))
            factor, before = expected(path) / fitted, factor
            if np.allclose(factor, before, rtol=1e-11, atol=0):
                break
        return path

    def basis(self, current: np.ndarray, recent: np.ndarray | None, convention: str) -> Basis:
        """The regions as one, where F at age is the mean of theirs weighted by their numbers."""
        population, stock, fished = self.population, self.stock, self.fished
        numbers = fished.numbers[:-1].reshape(*population.f.shape[:2], *fished.numbers.shape[1:])
        share = numbers / np.maximum(numbers.sum(axis=2, keepdims=True), 1e-100)
        by_year = (
            np.einsum("ysf,ysfa->yfa", population.f, share[:, :, population.region]) * population.selectivity
        )
        pressure = np.tensordot(current, by_year, 1) / population.seasons
        if recent is None:
            recruitment, unfished = self.curve(convention), self.unfished
        else:
            recruitment = self.mean_recruitment(fished, recent)
            unfished = self._replay(population.recruits, np.zeros_like(population.f))
        is_stock = population.spec.reference_points.weight == "stock"
        year = Year(
            stock.mortality,
            stock.fecundity,
            pressure,
            pressure * (stock.stock_weight if is_stock else stock.catch_weight),
            np.ones(len(pressure)),
            recruitment.ssb0,
            recruitment.scale.sum(),
        )
        ssb, biomass, unfished_ssb, unfished_biomass = (
            values.sum(axis=2).mean(axis=1)
            for path in (fished, unfished)
            for values in (path.seasons.ssb, path.seasons.biomass)
        )
        catch, fbar = fished.seasons.catch.sum(axis=(1, 2)), by_year.sum(axis=1).mean(axis=1)
        return Basis(
            Constants(recruitment.steepness, np.float64(1), np.float64(0)),
            year,
            stock.stock_weight,
            population.selectivity * stock.stock_weight,
            self.current_effort(current)[0],
            np.full(population.ages.size, 1 / population.ages.size),
            np.float64(population.seasons),
            Past(ssb, biomass, fbar, catch, unfished_ssb, unfished_biomass),
            current,
        )

    def current_effort(self, current: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each fishery's effort a year and its unit. Without a table of effort, it is F at full selection."""
        population, years = self.population, current > 0
        f, effort = population.f[years], population.effort[years]
        stated = np.where(f > 0, effort, np.nan_to_num(effort)).sum(axis=1).mean(axis=0)
        units = [
            each.effort_unit or "effort" if value > 0 else "F"
            for each, value in zip(population.spec.fisheries.values(), stated, strict=True)
        ]
        return np.where(
            stated > 0, stated, f.sum(axis=1).mean(axis=0) * population.selectivity.max(axis=1)
        ), units

    def settled_exploitable(
        self, current: np.ndarray, recruitment: Recruitment, multipliers: np.ndarray
    ) -> np.ndarray:
        """By multiplier and fishery, in the long run with regions and seasons kept apart."""
        population = self.population
        f = self.by_place(multipliers[:, None, None] * np.tensordot(current, population.f, 1))
        start = self.fished.start(len(self.fished.numbers) - 1, population.spec.recruitment.lag)
        years = np.ones(_SETTLING_LIFETIMES * max(population.ages.size // population.seasons, 10))
        runs = [Run(start, recruitment, years, each, np.zeros_like(each), None) for each in f]
        return self.by_fishery(PROJECT_ALL(self.stock, [stacked(runs)])[0].totals.exploitable)[:, -1]

    def _replay(self, recruits: np.ndarray, f: np.ndarray) -> Path:
        periods = f.shape[0] * f.shape[1]
        inputs = recruits.reshape(periods, -1), self.by_place(f.reshape(periods, -1))
        numbers, outcome = REPLAY(self.stock, self.population.first_survivors, *inputs)
        return Path(
            np.asarray(numbers),
            Season._make(each.reshape(*f.shape[:2], -1) for each in self.unpacked(outcome)),
        )


def stacked(runs: list[Run]) -> Run:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
