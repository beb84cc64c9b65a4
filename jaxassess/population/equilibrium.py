"""Where a stock settles under constant fishing, and the fishing that gives the most yield.

Every fleet's effort is the multiplier, so a `Year`'s selectivity is here each fleet's pressure at a multiplier
of 1, and its `recruit_scale` is unfished recruitment. A multiplier has the shape of the further axes.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Dynamics, Outcome, Year
from jaxassess.population.recruitment import Curve, beverton_holt, ricker, segmented
from jaxassess.population.search import Function, around_highest, bisect, following, with_slope
from jaxassess.population.survival import per_recruit

_MOST_DEPLETION, _LEAST_DEPLETION = 1e3, 1e-12
_LEAST_FISHING = 1e-4
"""The lightest fishing that a search tries, as a share of the heaviest."""


def one_recruit(dynamics: Dynamics, year: Year, multiplier: Array | float) -> Outcome:
    """The equilibrium that one recruit a year gives."""
    equation, effort = dynamics.equation, jnp.ones_like(year.selectivity[:, 0]) * multiplier
    fishing = equation.apply(jnp.ones_like(year.mortality), year.mortality, year.selectivity, effort)
    numbers = per_recruit(equation.survival(year.mortality, fishing.pressure, 1.0), dynamics.plus_group)
    ssb = dynamics.spawners(numbers, year, fishing.pressure).sum(axis=0)
    return Outcome(numbers, fishing._replace(exposed=fishing.exposed * numbers), ssb)


def equilibrium(dynamics: Dynamics, year: Year, multiplier: Array | float) -> Outcome:
    """The year that repeats itself. Past a crash the stock is zero; of two equilibria, this is the larger."""
    numbers, fishing, ssb = one_recruit(dynamics, year, multiplier)
    replacement = ssb * year.recruit_scale / year.ssb0
    steepness, shape = jnp.asarray(year.steepness, float), jnp.asarray(year.shape, float)
    depletion = _depletion(dynamics.curve, replacement, steepness, shape)
    recruits = depletion * year.ssb0 / jnp.where(ssb > 0, ssb, 1.0)
    exposed = fishing.exposed * recruits[None]
    return Outcome(numbers * recruits[None], fishing._replace(exposed=exposed), ssb * recruits)


def settled_depletion(dynamics: Dynamics, year: Year, spawners_per_recruit: Array) -> Array:
    """Spawning biomass over unfished at equilibrium, in closed form for a built-in curve. For values only."""
    replacement, steepness = spawners_per_recruit * year.recruit_scale / year.ssb0, year.steepness
    if dynamics.curve is beverton_holt:
        return jnp.maximum((4 * steepness * replacement - 1 + steepness) / (5 * steepness - 1), 0.0)
    if dynamics.curve is ricker:
        crowding = 1 + jnp.log(replacement) * (1 - 0.2**year.shape) / jnp.log(5 * steepness)
        return jnp.maximum(crowding, 0.0) ** (1 / year.shape)
    if dynamics.curve is segmented:
        return jnp.where(5 * steepness * replacement > 1, replacement, 0.0)
    return _depletion(dynamics.curve, replacement, steepness, year.shape)


def total_yield(outcome: Outcome, year: Year) -> Array:
    return landed(outcome.fishing, year.yields).sum(axis=0)


def most_multiplier(dynamics: Dynamics, year: Year) -> Array:
    """The multiplier at which the most heavily fished age reaches the catch equation's limit on F."""
    limit = dynamics.equation.pressure(jnp.asarray(getattr(dynamics.equation, "max_f", 3.0)))
    peak = year.selectivity.sum(axis=0).max(axis=0)
    return limit / jnp.where(peak > 0, peak, 1.0)


def msy_multiplier(dynamics: Dynamics, year: Year) -> tuple[Array, Array]:
    """The multiplier of the greatest equilibrium yield, and whether there is one below `most_multiplier`.

    Where there is none, the multiplier is finite and has no meaning. First derivatives follow the optimum.
    """
    catch = partial(_yield, dynamics, year)
    # The search needs no derivatives, and leaving them out halves the time to trace it.
    fixed = partial(_yield, dynamics, jax.lax.stop_gradient(year))
    peak, found = _peak(fixed, _search_limit(dynamics, year))
    # Under a hockey stick, yield can rise right up to the crash. The optimum then follows the crash.
    on_edge = found & (fixed(peak * (1 + 1e-9)) == 0)

    def condition(multiplier: Array) -> Array:
        replacement = one_recruit(dynamics, year, multiplier).ssb * year.recruit_scale / year.ssb0
        scarce = jnp.full_like(replacement, _LEAST_DEPLETION)
        growth = _growth(dynamics.curve, scarce, replacement, year.steepness, year.shape)
        return jnp.where(on_edge, growth, with_slope(catch, multiplier)[1])

    return following(condition, jnp.where(on_edge, peak * (1 - 1e-9), peak), found), found


def f_max_multiplier(dynamics: Dynamics, year: Year) -> tuple[Array, Array]:
    """The multiplier of the greatest yield per recruit, and whether there is one."""
    catch = _yield_per_recruit(dynamics, year)
    fixed = _yield_per_recruit(dynamics, jax.lax.stop_gradient(year))
    peak, found = _peak(fixed, _search_limit(dynamics, year))
    return following(lambda multiplier: with_slope(catch, multiplier)[1], peak, found), found


def f_01_multiplier(dynamics: Dynamics, year: Year) -> tuple[Array, Array]:
    """Where the slope of yield per recruit falls to a tenth of that at no fishing, and whether it does."""
    catch, most = _yield_per_recruit(dynamics, year), _search_limit(dynamics, year)
    tenth = 0.1 * with_slope(catch, jnp.zeros_like(most))[1]
    return _first_root(lambda multiplier: with_slope(catch, multiplier)[1] - tenth, most)


def spr_multiplier(dynamics: Dynamics, year: Year, ratio: Array) -> tuple[Array, Array]:
    """Where spawning biomass per recruit falls to `ratio` of its unfished level, and whether it does."""
    spawners = partial(one_recruit, dynamics, year)
    target = ratio * spawners(0.0).ssb
    return _first_root(lambda each: spawners(each).ssb - target, _search_limit(dynamics, year))


def _yield(dynamics: Dynamics, year: Year, multiplier: Array) -> Array:
    return total_yield(equilibrium(dynamics, year, multiplier), year)


def _yield_per_recruit(dynamics: Dynamics, year: Year) -> Function:
    return lambda multiplier: total_yield(one_recruit(dynamics, year, multiplier), year)


def _search_limit(dynamics: Dynamics, year: Year) -> Array:
    """`most_multiplier`, over the further axes of every input."""
    most = most_multiplier(dynamics, year)
    shapes = [jnp.shape(each) for each in (most, year.ssb0, year.recruit_scale, year.steepness, year.shape)]
    shapes += [year.mortality.shape[1:], year.fecundity.shape[1:], year.yields.shape[2:]]
    return jax.lax.stop_gradient(jnp.broadcast_to(most, jnp.broadcast_shapes(*shapes)))


def _peak(function: Function, most: Array) -> tuple[Array, Array]:
    low, _, high = around_highest(function, _LEAST_FISHING, most)
    # A peak below the grid lies between its first point and no fishing.
    low = jnp.where(low < _LEAST_FISHING * most, 0.0, low)
    peak, _ = bisect(lambda multiplier: with_slope(function, multiplier)[1] > 0, low, high)
    return peak, (peak > 0) & (peak < most * (1 - 1e-6))


def _first_root(falling: Function, most: Array) -> tuple[Array, Array]:
    _, first, _ = around_highest(lambda each: (falling(each) < 0).astype(float), _LEAST_FISHING, most)
    root, _ = bisect(lambda each: falling(each) >= 0, jnp.zeros_like(first), first)
    found = jax.lax.stop_gradient(falling(first)) < 0
    return following(falling, root, found), found


def _growth(curve: Curve, depletion: Array, replacement: Array, steepness: Array, shape: Array) -> Array:
    """How far a generation's spawning biomass exceeds that of its parents, as a share."""
    return replacement * curve(depletion, steepness, shape) / depletion - 1


def _depletion(curve: Curve, *inputs: Array) -> Array:
    """The largest depletion that replaces itself, or zero. A user's curve has no closed form to use.

    `inputs` are those of `_growth`.
    """
    fixed = jax.lax.stop_gradient(inputs)

    def grows(depletion: Array) -> Array:
        return _growth(curve, depletion, *fixed) > 0

    most = jnp.full(jnp.broadcast_shapes(*map(jnp.shape, inputs)), _MOST_DEPLETION)
    _, low, high = around_highest(lambda each: each * grows(each), _LEAST_DEPLETION / _MOST_DEPLETION, most)
    alive = grows(low)
    root = jnp.where(alive, bisect(grows, low, high)[1], 1.0)
    return jnp.where(alive, following(lambda each: _growth(curve, each, *inputs), root, alive), 0.0)
