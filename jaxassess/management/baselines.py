"""What a projection is judged against: the stock's past, its unfished state, and its state at MSY."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.management.operating_model import Truth
from jaxassess.population.catch import Fishing, landed
from jaxassess.population.dynamics import Constants, Outcome, Year, per_recruit
from jaxassess.population.equilibrium import equilibrium, msy_multiplier


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """An argument that shapes a compiled program."""

    value: Any


def unfished_spawners_per_recruit(mortality: Array, fecundity: Array, spawning_time: Array) -> Array:
    return (per_recruit(jnp.exp(-mortality)) * fecundity * jnp.exp(-mortality * spawning_time)).sum()


def past_measures(static: Static, history: dict[str, Array], availability: Array) -> dict[str, Array]:
    """Each measure by past year. `availability` is by year, index and age."""
    measures, equation = static.value
    numbers = history["numbers"].T
    outcome = Outcome(
        numbers, Fishing(numbers, equation.pressure(history["f"].T), numbers), history["spawning_biomass"]
    )
    mortality, weight = history["natural_mortality"].T, history["stock_weight"].T
    return measures.of(equation, outcome, mortality, weight, jnp.moveaxis(availability, 0, -1))


def msy_measures(static: Static, truth: Truth, allocation: Array) -> tuple[dict[str, Array], Array]:
    """Each measure at MSY under mean biology and the last year's regime, and whether yield has a maximum.

    The fleets' efforts keep the proportions that give their allocation at the start of the projection.
    """
    measures, dynamics = static.value
    selectivity = truth.selectivity.mean(axis=0)
    yields = selectivity * truth.catch_weight.mean(axis=0)
    effort = allocation / (yields @ jnp.append(truth.unfished_recruits[0], truth.survivors) + 1e-100)
    effort = 0.1 * effort / (effort @ selectivity).max()
    fecundity = truth.maturity.mean(axis=0) * truth.spawning_weight.mean(axis=0)
    year = Year(
        truth.mortality, fecundity, selectivity, yields, effort, truth.ssb0[-1], truth.unfished_recruits[-1]
    )
    constants = Constants(truth.steepness, truth.shape, jnp.asarray(measures.spawning_time))
    multiplier, found = msy_multiplier(dynamics, constants, year)
    outcome = equilibrium(dynamics, constants, year, multiplier)
    weight, availability = truth.stock_weight.mean(axis=0), truth.index_availability.mean(axis=0)
    catch = landed(outcome.fishing, yields).sum()
    extra = {"catch": catch, "tac": catch, "relative_ssb": outcome.ssb / truth.ssb0[-1]}
    return measures.of(dynamics.equation, outcome, truth.mortality, weight, availability) | extra, found
