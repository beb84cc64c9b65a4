"""A stock with seasons and regions: its history, and projections under catch and effort."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.compiling import Compiled
from jaxassess.population.dynamics import State
from jaxassess.population.recruitment import beverton_holt, lognormal_multiplier
from jaxassess.population.seasons import (
    Deaths,
    Quota,
    RegionalStock,
    Season,
    deaths,
    f_for_quota,
    move,
    observe,
    survive,
)


class Recruitment(NamedTuple):
    """A Beverton-Holt curve on the whole stock's spawning biomass. A steepness of 1 holds it constant."""

    scale: Any
    """By region: a season's recruits at `ssb0`."""
    ssb0: Any
    steepness: Any

    def share(self, ssb: Any) -> Any:
        """Recruitment over that at `ssb0`."""
        return beverton_holt(ssb / self.ssb0, self.steepness, self.steepness)


class Run(NamedTuple):
    """One projection. Every year repeats the same seasons of fishing."""

    start: State
    recruitment: Recruitment
    multipliers: Any
    """On recruitment, by year."""
    f: Any
    """By season, region and place, as is `effort_per_f` and the quota's `catch`."""
    effort_per_f: Any
    quota: Quota | None


class Projection(NamedTuple):
    """By year: the mean over its seasons of each biomass, and the sum of everything else."""

    totals: Season
    effort: Array


def replay(stock: RegionalStock, first: Array, recruits: Array, f: Array) -> tuple[Array, Season]:
    """Numbers and outcomes in each season of a history. The `first` survivors have already moved."""

    def step(survivors: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        time, arriving, rates = inputs
        numbers = jnp.concatenate([arriving[:, None], survivors], axis=1)
        moved = jnp.where(time == 0, numbers, move(numbers, stock.movement[time % len(stock.movement)]))
        toll = deaths(stock, rates)
        return survive(moved, toll), (numbers, moved * toll.exposed)

    end, stages = jax.lax.scan(step, first, (jnp.arange(len(f)), recruits, f))
    numbers, exposed = stages
    # One more row, with no recruits, is where a projection starts.
    last = jnp.pad(end, ((0, 0), (1, 0)))
    return jnp.concatenate([numbers, last[None]]), observe(stock, numbers, exposed, f)


def project(stock: RegionalStock, run: Run) -> Projection:
    # Under effort alone every year's mortality is the same, and is worked out once.
    steady = jax.vmap(partial(deaths, stock))(run.f)

    def step(multiplier: Array, state: State, which: Array) -> tuple[State, tuple[Array, Array, Array]]:
        recruits = run.recruitment.scale * run.recruitment.share(state.spawners[0]) * multiplier
        numbers = jnp.concatenate([recruits[:, None], state.survivors], axis=1)
        moved = move(numbers, stock.movement[which])
        if run.quota is None:
            toll = Deaths._make(each[which] for each in steady)
        else:
            quota = run.quota._replace(catch=run.quota.catch[which])
            toll = deaths(stock, f_for_quota(stock, moved, run.f[which], quota))
        spawners = jnp.concatenate([state.spawners[1:], (numbers @ stock.fecundity).sum()[None]])
        return State(survive(moved, toll), spawners), (numbers, moved * toll.exposed, toll.f)

    def year(state: State, multiplier: Array) -> tuple[State, Projection]:
        state, stages = jax.lax.scan(partial(step, multiplier), state, jnp.arange(len(run.f)))
        by_season = observe(stock, *stages)
        totals = Season._make(each.sum(axis=0) for each in by_season)
        means = {name: getattr(totals, name) / len(run.f) for name in ("biomass", "ssb", "exploitable")}
        return state, Projection(totals._replace(**means), (by_season.f * run.effort_per_f).sum(axis=0))

    return jax.lax.scan(year, run.start, run.multipliers)[1]


def project_all(stock: RegionalStock, batches: list[Run]) -> list[Projection]:
    """Runs along the first axis of each batch. Those with no quota are batched apart, to skip the solver."""
    return [jax.vmap(partial(project, stock))(batch) for batch in batches]


def recruitment_multipliers(seed: int, draws: int, years: int, sigma: float) -> Array:
    """By draw and year, with a mean of 1. A draw does not depend on how many others there are."""
    key = jax.random.key(seed)
    normal = jax.vmap(lambda draw: jax.random.normal(jax.random.fold_in(key, draw), (years,)))
    return lognormal_multiplier(sigma * normal(jnp.arange(draws)), jnp.asarray(sigma))


REPLAY = Compiled(replay, "regional history", storable=True)
PROJECT_ALL = Compiled(project_all, "scenarios", storable=True)
