"""A population's seasons through the one projection: its history, and scenarios of catch and effort."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float
from jaxassess.inference.compiling import Compiled
from jaxassess.management.projection import project
from jaxassess.population.dynamics import Outcome, State, Target, Year
from jaxassess.population.recruitment import lognormal_multiplier
from jaxassess.population.stock import Conditions, Structure


class Run(NamedTuple):
    """One projection or, with runs along a last axis of every array, many. Its seasons repeat every year."""

    start: State
    ssb0: Float[Array, "..."]
    steepness: Float[Array, "..."]
    """Of a Beverton-Holt curve on the whole stock. At 1, recruitment is constant."""
    recruits: Float[Array, "step region ..."]
    """At `ssb0`."""
    target: Target
    """By season and fishery."""
    in_numbers: Bool[Array, "fleet ..."]
    """Whether a fishery's catch target is in numbers."""


class Season(NamedTuple):
    """Biomass is that at the start of the season, with its recruits and before movement."""

    biomass: Float[Array, "... region"]
    ssb: Float[Array, "... region"]
    recruits: Float[Array, "... region"]
    exploitable: Float[Array, "... fleet"]
    f: Float[Array, "... fleet"]
    catch: Float[Array, "... fleet"]
    catch_numbers: Float[Array, "... fleet"]


def project_runs(structure: Structure, conditions: Conditions, runs: Run, ages: bool = False) -> Any:
    """Each `Season` by run and step. With `ages`, also the numbers by step, and the last state."""
    regions = jnp.array(structure.dynamics.regions)
    years = jax.tree.map(lambda each: each[..., None], conditions.years(structure.dynamics))
    weight = conditions.biology.stock_weight[0][..., None]
    yields = years.yields[0]
    years = years._replace(
        yields=jnp.where(runs.in_numbers[:, None], years.selectivity, years.yields),
        ssb0=runs.ssb0[None],
        steepness=runs.steepness[None],
        recruit_scale=runs.recruits,
    )

    def observe(memory: None, target: Target, year: Year, outcome: Outcome) -> tuple[None, Any]:
        numbers, (effort, _, exposed) = outcome[:2]

        def selected(fish: Array, by_age: Array) -> Array:
            return (by_age * fish.swapaxes(0, 1)[regions]).sum(axis=1)

        season = Season(
            (numbers * weight[:, None]).sum(axis=0),
            (numbers * year.fecundity).sum(axis=0),
            numbers[0],
            selected(numbers, year.selectivity * weight),
            jnp.broadcast_to(effort, (len(effort), numbers.shape[-1])),
            effort * selected(exposed, yields),
            effort * selected(exposed, year.selectivity),
        )
        return None, (season, numbers if ages else None)

    end, (seasons, numbers) = project(structure.dynamics, runs.start, years, runs.target, observe=observe)
    seasons = jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), seasons)
    return (seasons, numbers, end) if ages else seasons


def recruitment_multipliers(seed: int, draws: int, years: int, sigma: float) -> Float[Array, "draw year"]:
    """With a mean of 1. A draw does not depend on how many others there are."""
    key = jax.random.key(seed)
    normal = jax.vmap(lambda draw: jax.random.normal(jax.random.fold_in(key, draw), (years,)))
    return lognormal_multiplier(sigma * normal(jnp.arange(draws)), jnp.asarray(sigma))


PROJECT = Compiled(project_runs, "scenarios", storable=True, wide=True)
REPLAY = Compiled(partial(project_runs, ages=True), "regional history", storable=True)
