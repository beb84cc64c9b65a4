"""Reference points from the history that any assessment records, with their uncertainty."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.compiling import Compiled
from jaxassess.population.catch import EQUATIONS, Baranov, landed
from jaxassess.population.dynamics import Constants, Dynamics, State, Year, grow_older
from jaxassess.population.history import History
from jaxassess.population.recruitment import CURVES, beverton_holt
from jaxassess.population.reference_points import Basis, Past, Request, Values, msy_values, reference_values

CURVE_ARRAYS = ("unfished_ssb", "unfished_recruits", "steepness", "recruitment_shape")
STOCK_ARRAYS = (
    "numbers",
    "spawning_biomass",
    "f",
    "effort",
    "selectivity",
    "catch_weight",
    "natural_mortality",
    "maturity",
    "stock_weight",
    "spawning_weight",
)


class Choices(NamedTuple):
    current: Any
    """By year: its weight in the current fishing and biology."""
    recent: Any
    """By year: its weight in mean recruitment, which is used where the history has no curve."""
    regime: Any
    """By year."""
    before_recruitment: Any
    """A zero for each year between spawning and recruitment."""
    fbar_weights: Any
    spawning_time: Any
    has_process_error: Any
    """Whether numbers depart from what mortality leaves, in which case they do so without fishing too."""


def history_values(dynamics: Dynamics, history: History, choices: Choices, request: Request) -> Values:
    def now(values: Array) -> Array:
        return jnp.tensordot(choices.current, values, 1)

    numbers, mortality, selectivity = history["numbers"], history["natural_mortality"], history["selectivity"]
    effort, fecundity = history["effort"], history["maturity"] * history["spawning_weight"]
    if "steepness" in history:
        ssb0, recruits = history["unfished_ssb"][choices.regime], history["unfished_recruits"][-1]
        constants = Constants(history["steepness"], history["recruitment_shape"], choices.spawning_time)
    else:
        # A Beverton-Holt curve of steepness 1 is flat, whatever its unfished level.
        ssb0 = jnp.full(len(numbers), jax.lax.stop_gradient(history["spawning_biomass"].max()))
        recruits = choices.recent @ numbers[:, 0]
        constants = Constants(jnp.ones(()), jnp.ones(()), choices.spawning_time)
    yields = selectivity * history["catch_weight"]
    years = Year(mortality, fecundity, selectivity, yields, effort, ssb0, numbers[:, 0])
    unfished_numbers, unfished_ssb = _without_fishing(dynamics, constants, years, history, choices)
    fishing = jax.vmap(dynamics.equation.apply)(numbers, mortality, selectivity, effort)
    past = Past(
        history["spawning_biomass"],
        (numbers * history["stock_weight"]).sum(axis=1),
        history["f"] @ choices.fbar_weights,
        jax.vmap(landed)(fishing, yields).sum(axis=1),
        unfished_ssb,
        (unfished_numbers * history["stock_weight"]).sum(axis=1),
    )
    # Each fleet's mean pressure at age stands as its selectivity, at an effort of 1.
    pressure, landings = now(effort[:, :, None] * selectivity), now(effort[:, :, None] * yields)
    year = Year(
        now(mortality), now(fecundity), pressure, landings, jnp.ones(len(pressure)), ssb0[-1], recruits
    )
    weight, peak = now(history["stock_weight"]), pressure.max(axis=1)
    basis = Basis(
        constants, year, weight, now(yields), peak, choices.fbar_weights, 1.0, past, choices.current
    )
    return reference_values(dynamics, basis, request)


def _without_fishing(
    dynamics: Dynamics, constants: Constants, years: Year, history: History, choices: Choices
) -> tuple[Array, Array]:
    """Numbers and spawning biomass from the same first year, with the same departures from the curve."""
    numbers, equation = history["numbers"], dynamics.equation
    earlier = choices.before_recruitment + years.ssb0[0]
    parents = jnp.concatenate([earlier, history["spawning_biomass"]])[: len(numbers)]
    expected = dynamics.curve(parents / years.ssb0, constants.steepness, constants.shape)
    alive = numbers * equation.survival(years.mortality, equation.pressure(history["f"]), 1.0)
    left = jax.vmap(grow_older)(alive)
    departs = choices.has_process_error & (left > 0)
    departure = jnp.where(departs, jnp.roll(numbers[:, 1:], -1, axis=0) / jnp.where(departs, left, 1.0), 1.0)

    def step(state: State, inputs: tuple[Year, Array]) -> tuple[State, tuple[Array, Array]]:
        state, outcome = dynamics.step(constants, state, inputs[0])
        return state._replace(survivors=state.survivors * inputs[1]), (outcome.numbers, outcome.ssb)

    idle = years._replace(catch=jnp.zeros(years.catch.shape), recruit_scale=numbers[:, 0] / expected)
    return jax.lax.scan(step, State(numbers[0, 1:], earlier), (idle, departure))[1]


def _with_errors(
    dynamics: Dynamics, history: History, sensitivities: History, choices: Choices, request: Request
) -> tuple[Values, Values]:
    """Values and their standard errors, by the delta method."""

    def along(loading: History) -> tuple[Values, Values]:
        return jax.jvp(lambda each: history_values(dynamics, each, choices, request), (history,), (loading,))

    values, slopes = jax.vmap(along, out_axes=(None, 0))(sensitivities)
    return values, jax.tree.map(lambda each: jnp.sqrt((each**2).sum(axis=0)), slopes)


class StatusPrograms(NamedTuple):
    with_errors: Compiled
    by_draw: Compiled


@cache
def status_programs(equation: Any, curve: Any) -> StatusPrograms:
    """The programs for a class of catch equation and a curve. Without a curve, recruitment is constant."""
    dynamics = Dynamics(equation(3.0, 0.0), curve or beverton_holt, by_effort=True)
    ours = equation in EQUATIONS.values() and dynamics.curve in CURVES.values()
    name = f"status under {dynamics.equation} and {getattr(dynamics.curve, '__name__', 'a curve')}"
    by_draw = jax.vmap(partial(history_values, dynamics), in_axes=(0, None, None))
    return StatusPrograms(
        Compiled(partial(_with_errors, dynamics), f"{name}, with errors", storable=ours, brief=True),
        Compiled(by_draw, f"{name}, by draw", storable=ours, brief=True),
    )


# For a `Basis` that is given whole, as that of a population with its regions pooled.
_POOLED = Dynamics(Baranov(), beverton_holt, by_effort=True)
POOLED = Compiled(partial(reference_values, _POOLED), "pooled status", storable=True, brief=True)
MSY = Compiled(partial(msy_values, _POOLED), "pooled MSY", storable=True, brief=True)
