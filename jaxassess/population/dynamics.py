"""One year in the life of a stock. Assessments, simulated data and projections all take this step."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.population.catch import CatchEquation, Fishing
from jaxassess.population.recruitment import Curve


class State(NamedTuple):
    """A stock at the start of a year, before its recruits arrive."""

    survivors: Array
    """Numbers at every age but the first."""
    spawners: Array
    """Spawning biomass in as many past years as the age of recruitment, oldest first."""


class Year(NamedTuple):
    """What acts on a stock in one year."""

    mortality: Any
    fecundity: Any
    """Maturity times weight at spawning."""
    selectivity: Any
    yields: Any
    """Selectivity times weight in the catch."""
    catch: Any
    """By fleet: mass, or effort where the dynamics are driven by effort."""
    ssb0: Any
    recruit_scale: Any
    """Unfished recruitment times this year's deviation."""


class Constants(NamedTuple):
    steepness: Any
    shape: Any
    spawning_time: Any


class Outcome(NamedTuple):
    numbers: Array
    fishing: Fishing
    ssb: Array


@dataclass(frozen=True)
class Dynamics:
    """The choice of equations."""

    equation: CatchEquation
    curve: Curve
    by_effort: bool = False

    def step(self, constants: Constants, state: State, year: Year) -> tuple[State, Outcome]:
        if len(state.spawners):
            parents = state.spawners[0]
        else:
            # Fish that recruit at age 0 come from this year's spawning, which then precedes any fishing.
            alive = self.equation.spawning_survival(
                year.mortality[1:], jnp.zeros(()), constants.spawning_time
            )
            parents = (year.fecundity[1:] * state.survivors * alive).sum(axis=0)
        recruits = year.recruit_scale * self.curve(parents / year.ssb0, constants.steepness, constants.shape)
        numbers = jnp.concatenate([recruits[None], state.survivors])
        if self.by_effort:
            fishing = self.equation.apply(numbers, year.mortality, year.selectivity, year.catch)
        else:
            fishing = self.equation.take(numbers, year.mortality, year.selectivity, year.yields, year.catch)
        alive = self.equation.spawning_survival(year.mortality, fishing.pressure, constants.spawning_time)
        ssb = (year.fecundity * numbers * alive).sum(axis=0)
        survivors = grow_older(numbers * self.equation.survival(year.mortality, fishing.pressure, 1.0))
        spawners = jnp.concatenate([state.spawners, ssb[None]])[1:]
        return State(survivors, spawners), Outcome(numbers, fishing, ssb)


def grow_older(alive: Array) -> Array:
    """Next year's numbers from the second age on. The last age is a plus group."""
    return jnp.concatenate([alive[:-2], alive[-2:-1] + alive[-1:]])


def per_recruit(survival: Array) -> Array:
    """Numbers at age for each recruit, once a yearly `survival` has held for long."""
    reaching = jnp.concatenate([jnp.ones_like(survival[:1]), jnp.cumprod(survival[:-1], axis=0)])
    return jnp.concatenate([reaching[:-1], reaching[-1:] / (1 - survival[-1:])])
