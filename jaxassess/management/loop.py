"""The closed loop: a procedure sets a TAC, the stock is fished, and indices are observed, year after year.

Simulations lie along the last axis of every array, where the processor's vector units reach them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.management.available_data import Known
from jaxassess.management.measures import Measures
from jaxassess.management.noise import Noise
from jaxassess.management.operating_model import OperatingModel, Processes, Truth, Variation, realise
from jaxassess.management.procedures import Rule
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Constants, Dynamics, State, Year
from jaxassess.population.recruitment import lognormal_multiplier

_TINY = 1e-100
_MET = 1e-9
"""A catch within this share of its target has been taken, to the precision of the solver."""


@dataclass(frozen=True)
class Loop:
    """All that shapes the computation. Everything else is an argument of it."""

    dynamics: Dynamics
    measures: Measures
    rule: Rule
    data_lag: int
    """The TAC of year y is set on data up to year y less this."""
    memory: int
    """How many years of data the rule looks at."""
    smoothing: float = 0.0


class Schedule(NamedTuple):
    years: Any
    fixed_tac: Any
    """By year, and NaN where the procedure sets it."""
    last_tac: Any


class _Carry(NamedTuple):
    stock: State
    tac: Array
    rule_state: Any
    values: Array
    logs: Array
    catches: Array


def project(
    loop: Loop, model: OperatingModel, schedule: Schedule, controls: dict[str, Any], noise: Noise
) -> tuple[dict[str, Array], Truth]:
    """Series by year and simulation, and the truth that each simulation had."""
    truth, processes = realise(model, noise.parameters, noise.posterior_pick), model.processes
    count = noise.recruitment.shape[-1]
    constants = Constants(truth.steepness, truth.shape, loop.measures.spawning_time)

    def each(array: Array) -> Array:
        return jnp.broadcast_to(array, (*array.shape[:-1], count))

    def one_year(carry: _Carry, now: dict[str, Any]) -> tuple[_Carry, dict[str, Array]]:
        advised, rule_state = _advise(loop, carry, now["year"], controls)
        by_rule, failed = jnp.isnan(now["fixed_tac"]), ~jnp.isfinite(advised)
        tac = jnp.where(by_rule, jnp.where(failed, carry.tac, jnp.maximum(advised, 0.0)), now["fixed_tac"])
        rule_state = jax.tree.map(lambda new, old: jnp.where(by_rule, new, old), rule_state, carry.rule_state)

        selectivity = _varied(_picked(truth.selectivity, now["selectivity"]), now["fleet_variation"])
        fecundity = _picked(truth.maturity, now["maturity"]) * _picked(truth.spawning_weight, now["weight"])
        yields = selectivity * _picked(truth.catch_weight, now["weight"])
        wanted = tac * now["overrun"]
        targets = model.allocation[:, None] * wanted[None]
        year = Year(
            truth.mortality, fecundity, selectivity, yields, targets, now["ssb0"], now["recruit_scale"]
        )
        stock, outcome = loop.dynamics.step(constants, carry.stock, year)
        catch = landed(outcome.fishing, yields).sum(axis=0)
        catch = jnp.where(catch >= wanted * (1 - _MET), wanted, catch)

        availability = _varied(_picked(truth.index_availability, now["weight"]), now["index_variation"])
        weight = _picked(truth.stock_weight, now["weight"])
        series = loop.measures.of(loop.dynamics.equation, outcome, truth.mortality, weight, availability)
        series |= {"tac": tac, "catch": catch, "shortfall": wanted - catch, "rule_failed": failed & by_rule}
        values, logs = carry.values, carry.logs
        if names := loop.measures.index_names:
            expected = jnp.stack([series[f"index_{name}"] for name in names]) + _TINY
            surveyed = now["surveyed"][:, None]
            values = _rolled(values, jnp.where(surveyed, expected * jnp.exp(now["index_error"]), jnp.nan))
            logs = _rolled(logs, jnp.where(surveyed, jnp.log(expected) + now["index_error"], jnp.nan))
            series |= {f"observed_{name}": values[-1, place] for place, name in enumerate(names)}
        return _Carry(
            stock, tac, rule_state, values, logs, _rolled(carry.catches, catch / now["overrun"])
        ), series

    survivors = truth.survivors
    multiplier = _recruitment_multiplier(processes, noise)
    if processes.start_sd is not None:
        error = jnp.exp(processes.start_sd[:, None] * noise.start)
        survivors = survivors * jnp.pad(
            error[1:], ((0, len(survivors) + 1 - len(error)), (0, 0)), constant_values=1.0
        )
        # The estimate of a year class that nothing has seen is the curve's median, and the error is about that.
        unseen = error[0] * lognormal_multiplier(jnp.zeros(()), processes.recruitment_sd)
        multiplier = multiplier.at[0].set(
            jnp.where(processes.start_replaces_recruitment, unseen, multiplier[0])
        )
    by_year = {
        "year": schedule.years,
        "fixed_tac": schedule.fixed_tac,
        "ssb0": truth.ssb0,
        "recruit_scale": truth.unfished_recruits * multiplier,
        "overrun": _overrun(processes, noise, len(schedule.years)),
        "selectivity": noise.selectivity_pick,
        "weight": noise.weight_pick,
        "maturity": noise.maturity_pick,
        "fleet_variation": _deviations(processes.fleet_variation, noise.fleet_variation),
        "index_variation": _deviations(processes.index_variation, noise.index_variation),
        "index_error": _index_errors(processes, noise),
        "surveyed": model.observed.surveyed,
    }
    held = loop.memory + loop.data_lag - 1
    indices, catches = (_latest(past, held)[..., None] for past in model.observed[:2])
    first = _Carry(
        State(each(survivors), each(truth.spawners)),
        each(schedule.last_tac[None]),
        jax.tree.map(lambda value: each(value[..., None]), loop.rule.first_state()),
        each(indices),
        each(jnp.log(indices)),
        each(catches),
    )
    series = jax.lax.scan(one_year, first, by_year)[1]
    return series | {"relative_ssb": series["ssb"] / truth.ssb0}, truth


def _advise(loop: Loop, carry: _Carry, year: Array, controls: dict[str, Any]) -> tuple[Array, Any]:
    """The rule sees only what is passed here: its last TAC and state, and the data that are out."""

    def one(tac: Array, state: Any, *reported: Array) -> tuple[Array, Any]:
        values, logs, catches = (series[: loop.memory] for series in reported)
        known = Known(year, tac, loop.measures.index_names, values, logs, catches, loop.smoothing)
        return loop.rule(known, controls, state)

    return jax.vmap(one, -1, -1)(carry.tac, carry.rule_state, carry.values, carry.logs, carry.catches)


def memory_of(rule: Rule, controls: dict[str, Any], index_names: tuple[str, ...], most: int = 2000) -> int:
    """The longest window that a rule asks for, found by tracing it once."""
    windows = [1]

    def ask(controls: dict[str, Any], year: Array, tac: Array, indices: Array) -> Any:
        known = Known(year, tac, index_names, indices, indices, indices.sum(axis=1), 0.0, windows)
        first = rule.first_state()
        state = rule(known, controls, first)[1]
        if jax.tree.map(jnp.shape, state) != jax.tree.map(jnp.shape, first):
            raise TypeError("the state that a rule returns must have the shape of the default of `state`")

    shapes = [((), int), ((), float), ((most, len(index_names)), float)]
    jax.eval_shape(ask, controls, *(jax.ShapeDtypeStruct(*shape) for shape in shapes))
    return max(windows)


def _latest(past: Array, count: int) -> Array:
    padding = jnp.full((max(count - len(past), 0), *past.shape[1:]), jnp.nan)
    return jnp.concatenate([padding, past[-count:]])


def _rolled(window: Array, newest: Array) -> Array:
    return jnp.concatenate([window[1:], newest[None]])


def _picked(pool: Array, picks: Array | None) -> Array:
    if picks is None:
        return pool[0]
    return jnp.take_along_axis(pool, picks.reshape((1,) * (pool.ndim - 1) + (-1,)), axis=0)[0]


def _varied(curves: Array, deviations: Array | None) -> Array:
    return curves if deviations is None else curves * jnp.exp(deviations)


def _deviations(variation: Variation | None, normal: Array) -> Array | None:
    if variation is None:
        return None
    return variation.sd[None, :, :, None] * jnp.take_along_axis(
        normal, variation.block[:, :, None, None], axis=0
    )


def _autoregress(innovations: Array, rho: Array, last: Array) -> Array:
    def follow(previous: Array, innovation: Array) -> tuple[Array, Array]:
        return (rho[..., None] * previous + innovation,) * 2

    return jax.lax.scan(follow, jnp.broadcast_to(last[..., None], innovations.shape[1:]), innovations)[1]


def _recruitment_multiplier(processes: Processes, noise: Noise) -> Array:
    deviations = processes.recruitment_sd * noise.recruitment
    if processes.recruitment_memory is not None:
        rho, last = processes.recruitment_memory
        deviations = _autoregress(jnp.sqrt(1 - rho**2) * deviations, rho, last)
    return lognormal_multiplier(deviations, processes.recruitment_sd)


def _index_errors(processes: Processes, noise: Noise) -> Array | None:
    if noise.indices is None:
        return None
    errors = processes.index_sd[None, :, None] * noise.indices
    return errors if processes.index_memory is None else _autoregress(errors, *processes.index_memory)


def _overrun(processes: Processes, noise: Noise, years: int) -> Array:
    if processes.overrun is None:
        return jnp.ones((years, 1))
    ratios, applies = processes.overrun
    return jnp.where(applies[:, None], ratios[0 if noise.overrun_pick is None else noise.overrun_pick], 1.0)
