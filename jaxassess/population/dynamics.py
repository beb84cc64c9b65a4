"""One year in the life of a stock. Assessments, simulated data and every projection take this step.

A "year" is the time in which fish grow one age class older, which is a season in some populations. In a
stock with regions, numbers have a region axis after age, and so do mortality and fecundity, of length 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population.catch import EQUATIONS, CatchEquation, Fishing, Pope, total_pressure
from jaxassess.population.recruitment import CURVES, Curve, constant
from jaxassess.population.survival import grow_older


class State(NamedTuple):
    """A stock at the start of a year, before its recruits arrive."""

    survivors: Float[Array, "older_age ..."]
    """Numbers at every age but the first."""
    past_ssb: Float[Array, "lag ..."]
    """Spawning biomass of the years whose recruits have yet to arrive, oldest first."""


class Year(NamedTuple):
    """What acts on a stock in one year, but for how hard it is fished."""

    mortality: Float[Array, "age ..."]
    fecundity: Float[Array, "age ..."]
    """Maturity times weight at spawning, times survival of any M before spawning beyond `spawning_time`."""
    spawning_time: Float[Array, "..."]
    """The share of F, and of M, that comes before spawning. With `Dynamics.shares_by_age`, its first axis is age."""
    selectivity: Float[Array, "fleet age ..."]
    yields: Float[Array, "fleet age ..."]
    """Selectivity times the mass landed for each fish killed."""
    ssb0: Float[Array, "..."]
    recruit_scale: Float[Array, "..."]
    """Recruits at `ssb0`: unfished recruitment times this year's departure from the curve."""
    steepness: Float[Array, "..."]
    shape: Float[Array, "..."]
    survival_error: Float[Array, "older_age ..."] | None = None
    """The factor on the survivors as they enter the year."""
    movement: Float[Array, "age region other_region ..."] | None = None
    """The share of a region's fish that moves to each other region, before fishing."""
    follows_curve: Float[Array, "..."] | None = None
    """0 in a year whose recruits are `recruit_scale` whatever their parents, and otherwise 1."""


class Target(NamedTuple):
    """How hard each fleet fishes: at an effort, or so as to land a catch. With both, one is zero for each."""

    effort: Float[Array, "fleet ..."] | None = None
    catch: Float[Array, "fleet ..."] | None = None


class Outcome(NamedTuple):
    numbers: Float[Array, "age ..."]
    """At the start of the year, with its recruits and before any movement."""
    fishing: Fishing
    ssb: Float[Array, "..."]


@dataclass(frozen=True)
class Dynamics:
    """The choice of equations."""

    equation: CatchEquation
    curve: Curve
    recruits_affect_parents: bool = False
    """Recruits of age 0 can change their own year's spawning: by being mature, or by sharing the catch."""
    regions: tuple[int, ...] = ()
    """The region of each fleet. It is empty for a stock with no region axis."""
    shares_by_age: bool = False
    """The shares of F and of M before spawning differ from each other, or between ages."""
    plus_group: bool = True

    @property
    def is_built_in(self) -> bool:
        """Whether no user's code takes part."""
        return type(self.equation) in EQUATIONS.values() and self.curve in (constant, *CURVES.values())

    def step(self, state: State, year: Year, target: Target) -> tuple[State, Outcome]:
        entering = state.survivors if year.survival_error is None else state.survivors * year.survival_error

        def live(parents: Array) -> tuple[Array, Outcome]:
            share = self.curve(parents / year.ssb0, year.steepness, year.shape)
            if year.follows_curve is not None:
                share = jnp.where(year.follows_curve, share, 1.0)
            recruits = year.recruit_scale * share
            numbers = jnp.concatenate([recruits[None], entering])
            present = numbers if year.movement is None else move(numbers, year.movement)
            fishing = self._fish(present, year, target)
            ssb = self._total(self.spawners(present, year, fishing.pressure))
            return present, Outcome(numbers, fishing, ssb)

        if len(state.past_ssb):
            parents = state.past_ssb[0]
        else:
            # Recruits of age 0 come from this year's spawning.
            everyone = jnp.concatenate([jnp.zeros_like(entering[:1]), entering])
            parents = self._total(self.spawners(everyone, year, jnp.zeros(())))
            if self.recruits_affect_parents:
                parents = fixed_point(lambda parents: live(parents)[1].ssb, parents)
        present, outcome = live(parents)
        alive = present * self.equation.survival(year.mortality, outcome.fishing.pressure, 1.0)
        survivors = grow_older(alive, self.plus_group)
        return State(survivors, jnp.concatenate([state.past_ssb, outcome.ssb[None]])[1:]), outcome

    def spawners(self, numbers: Array, year: Year, pressure: Array) -> Float[Array, "age ..."]:
        """Spawning biomass at each age."""
        alive = self.equation.spawning_survival(year.mortality, pressure, year.spawning_time)
        return year.fecundity * numbers * alive

    def _total(self, by_age: Array) -> Array:
        return by_age.sum(axis=(0, 1) if self.regions else 0)

    def _fish(self, numbers: Array, year: Year, target: Target) -> Fishing:
        if not self.regions:
            return _fish(self.equation, numbers, year, target)
        # Fleets compete only within a region, so they are laid out by their rank there and then by region.
        regions = np.array(self.regions)
        rank = np.tril(regions[:, None] == regions, -1).sum(axis=1)
        fleet_at = np.full((rank.max() + 1, numbers.shape[1]), regions.size)
        fleet_at[rank, regions] = np.arange(regions.size)

        def by_region(values: Array) -> Array:
            return jnp.concatenate([values, jnp.zeros_like(values[:1])])[fleet_at]

        selectivity, yields = (by_region(each).swapaxes(1, 2) for each in (year.selectivity, year.yields))
        year = year._replace(selectivity=selectivity, yields=yields)
        fishing = _fish(self.equation, numbers, year, jax.tree.map(by_region, target))
        return fishing._replace(effort=fishing.effort[rank, regions])


def move(
    numbers: Float[Array, "age region ..."], movement: Float[Array, "age region other_region ..."]
) -> Float[Array, "age region ..."]:
    return sum(numbers[:, left, None] * movement[:, left] for left in range(numbers.shape[1]))


def _fish(equation: CatchEquation, numbers: Array, year: Year, target: Target) -> Fishing:
    mortality, selectivity = year.mortality, year.selectivity
    if target.catch is None:
        return equation.apply(numbers, mortality, selectivity, target.effort)
    if target.effort is None:
        return equation.take(numbers, mortality, selectivity, year.yields, target.catch)
    # To the fleets that are held by catch, those held by effort are just more mortality.
    # Under Pope's equations all take from the same mid-year stock, so they do not matter.
    others = mortality
    if not isinstance(equation, Pope):
        others = mortality + equation.instantaneous(total_pressure(selectivity, target.effort))
    effort = equation.take(numbers, others, selectivity, year.yields, target.catch).effort
    return equation.apply(numbers, mortality, selectivity, effort + target.effort)


def fixed_point(function: Callable[[Array], Array], start: Array) -> Array:
    """Repeat `function` until no element moves. One that never settles becomes NaN."""

    def moving(pair: tuple[Array, Array, int]) -> Array:
        return jnp.abs(pair[1] - pair[0]) > 1e-11 * pair[1]

    def settle(*_: Any) -> Array:
        last = jax.lax.while_loop(
            lambda pair: moving(pair).any() & (pair[2] < 2000),
            lambda pair: (pair[1], function(pair[1]), pair[2] + 1),
            (jnp.full_like(start, jnp.inf), start, 0),
        )
        return jnp.where(moving(last), jnp.nan, last[1])

    # A loop of unknown length has no backward derivative, so that comes from the equation itself.
    return jax.lax.custom_root(
        lambda point: function(point) - point,
        jax.lax.stop_gradient(start),
        settle,
        lambda linear, change: change / linear(jnp.ones_like(change)),
    )
