"""BFGS inside a box, as one loop that evaluates the objective in one place.

Libraries' line searches call the objective from several places, and each would be compiled separately, so the
search for a step that meets the Wolfe conditions is written out here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference.constraints import Vector

_SUFFICIENT_DECREASE = 1e-4
_SUFFICIENT_FLATTENING = 0.9
_MAX_TRIALS = 40
ROUNDING = 1e-13
"""Objectives that differ by less than this share of their size cannot be told apart."""


class Search(NamedTuple):
    """Where and how to descend."""

    start: Vector
    lower: Vector
    upper: Vector
    basis: Float[Array, "parameter direction"]
    """Steps are `basis @ z`. Its columns scale the problem, and leave out what is fixed or constrained."""
    first_step: Float[Array, ""]
    """The longest first step, in `z`."""
    tolerance: Float[Array, ""]
    """Stop once no slope in `z` is steeper than this."""
    budget: Int[Array, ""]
    """The most evaluations of the objective."""

    @classmethod
    def standing(cls, x: Vector) -> "Search":
        """A search that only evaluates the objective and its gradient at `x`."""
        return cls(x, x, x, np.zeros((x.size, x.size)), np.float64(0), np.float64(0), np.int64(1))


class Descent(NamedTuple):
    """Where a search ended."""

    x: Vector
    objective: Float[Array, ""]
    gradient: Vector
    evaluations: Int[Array, ""]
    reached_bound: Bool[Array, ""]


class _Line(NamedTuple):
    """The last accepted point, and the line that is searched from it."""

    x: Vector
    objective: Float[Array, ""]
    gradient: Vector
    z_gradient: Float[Array, " direction"]
    z_direction: Float[Array, " direction"]
    x_direction: Vector
    slope: Float[Array, ""]
    longest: Float[Array, ""]
    inverse: Float[Array, "direction direction"]
    """The estimate of the inverse Hessian in `z`."""
    carried: Any


class _Trial(NamedTuple):
    """The next step to try, between one known to be too short and one known to be too long."""

    step: Float[Array, ""]
    short: Float[Array, ""]
    long: Float[Array, ""]
    tries: Float[Array, ""]


def descend(
    evaluate: Callable[[Array, Any], tuple[Array, Array, Any]],
    search: Search,
    carried: Any = None,
    least_size: float = 1.0,
) -> tuple[Descent, Any]:
    """Descend until the slope is small, a bound is reached, the budget is spent or no step helps.

    `evaluate(x, carried)` gives the objective, its gradient, and what to carry on if `x` is accepted.
    The objective's rounding is that of a number no smaller than `least_size`.
    """
    zero, infinity = np.float64(0), np.float64(np.inf)

    def turn(line: _Line, step: Array, x: Vector, result: tuple[Any, ...], first: Array) -> tuple[Any, ...]:
        value, gradient, carried = result
        z_gradient = gradient @ search.basis
        inverse = _updated(line.inverse, step * line.z_direction, z_gradient - line.z_gradient)
        shortened = jnp.minimum(1.0, search.first_step / jnp.sqrt(z_gradient @ z_gradient + 1e-300))
        inverse *= jnp.where(first, shortened, 1.0)
        z_direction = -inverse @ z_gradient
        x_direction = search.basis @ z_direction
        room = jnp.where(x_direction > 0, search.upper, search.lower) - x
        longest = jnp.min(jnp.where(x_direction == 0, jnp.inf, room / x_direction), initial=np.inf)
        slope = z_gradient @ z_direction
        line = _Line(
            x, value, gradient, z_gradient, z_direction, x_direction, slope, longest, inverse, carried
        )
        stop = ~((jnp.abs(z_gradient).max(initial=0.0) > search.tolerance) & (slope < 0) & (longest > 0))
        return line, _Trial(jnp.minimum(1.0, longest), zero, infinity, zero), stop

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        line, trial, _, evaluations, _ = state
        x = jnp.clip(line.x + trial.step * line.x_direction, search.lower, search.upper)
        value, gradient, _ = result = evaluate(x, line.carried)
        slope = gradient @ line.x_direction
        rise = value - line.objective
        # Close to the optimum the objective changes by less than its rounding, and only slopes can judge.
        level = (rise <= ROUNDING * (least_size + jnp.abs(line.objective))) & (slope <= -0.8 * line.slope)
        fell = rise <= _SUFFICIENT_DECREASE * trial.step * line.slope
        lower = jnp.isfinite(value + slope) & (fell | level)
        first, at_bound = evaluations == 0, lower & (trial.step >= line.longest)
        last_try = trial.tries >= _MAX_TRIALS
        accept = first | at_bound | (lower & ((slope >= _SUFFICIENT_FLATTENING * line.slope) | last_try))
        line, trial, stop = jax.lax.cond(
            accept,
            lambda: turn(line, trial.step, x, result, first),
            lambda: (line, _next_trial(trial, line, lower, rise), last_try),
        )
        stop = stop | at_bound | last_try | (evaluations + 1 >= search.budget)
        return line, trial, stop, evaluations + 1, at_bound | (line.longest <= 0)

    still, unit = jnp.zeros_like(search.start), jnp.eye(search.start.size)
    line = _Line(search.start, infinity, still, still, still, still, zero, infinity, unit, carried)
    state = (line, _Trial(zero, zero, infinity, zero), np.False_, np.int64(0), np.False_)
    line, _, _, evaluations, reached_bound = jax.lax.while_loop(lambda state: ~state[2], step, state)
    return Descent(line.x, line.objective, line.gradient, evaluations, reached_bound), line.carried


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update for a `step` and its `change` of gradient. One that shows no curvature changes nothing.

    BFGS soon mends an estimate that is too large, and is slow to mend one that is too small. So a small one is
    first scaled up (Al-Baali 1998, Computational Optimization and Applications 9, 191-203).
    """
    moved, curvature = inverse @ change, step @ change
    expected = change @ moved
    useful = (curvature > 0) & (expected > 0)
    rho = jnp.where(useful, 1 / curvature, 0.0)
    scale = jnp.where(useful, jnp.maximum(1.0, curvature / expected), 1.0)
    other = rho * ((1 + rho * scale * expected) * step / 2 - scale * moved)
    return scale * inverse + jnp.outer(step, other) + jnp.outer(other, step)


def _next_trial(trial: _Trial, line: _Line, too_short: Array, rise: Array) -> _Trial:
    """Stretch until a step is too long, shrink along a parabola until one is too short, then bisect."""
    short = jnp.where(too_short, trial.step, trial.short)
    long = jnp.where(too_short, trial.long, trial.step)
    parabola = -0.5 * line.slope * trial.step / (rise - line.slope * trial.step)
    shrunk = trial.step * jnp.clip(jnp.nan_to_num(parabola, nan=0.1), 0.1, 0.5)
    stretched = jnp.minimum(4 * trial.step, line.longest)
    step = jnp.where(jnp.isinf(long), stretched, jnp.where(short > 0, (short + long) / 2, shrunk))
    return _Trial(step, short, long, trial.tries + 1)
