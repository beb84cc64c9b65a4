"""The Laplace approximation to a marginal likelihood, with its exact gradient.

`joint(fixed, random)` is the negative log density of the data and the random effects. These are an array by
step and element, in which only neighbouring steps interact; without such a structure there is one step.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.tridiagonal import Factor, factorise, probes

Effects: TypeAlias = Float[Array, "step element"]
# Newton decrements: the squared distance to the mode, in standard errors.
_FOUND = 1e-20
_ROUNDED = 1e-10
# Where the objective is all but flat in some effects, the search can stop far from their mode. This shows it.
_MOST_CORRECTION = 1e-3
_MAX_HESSIANS = 80
_MAX_TRIALS = 40
_PROBES_AT_ONCE = 96
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e8


class Mode(NamedTuple):
    """The likeliest random effects, and the Hessian there. One search starts from the last one's result."""

    random: Effects
    factor: Factor


def marginal(
    joint: Callable[[Array, Array], Array], fixed: Float[Array, " fixed"], near: Mode
) -> tuple[Array, Array, Mode]:
    """The objective with the random effects integrated out, and its gradient: NaN if they have no mode."""
    # Under their own jit these are traced once, however often they are differentiated.
    joint = jax.jit(joint)
    inner = jax.jit(jax.value_and_grad(joint, argnums=1))
    both = jax.jit(jax.grad(joint, argnums=(0, 1)))
    directions = probes(*near.random.shape)

    def product(fixed: Float[Array, " fixed"], random: Effects, direction: Array) -> Array:
        return _along(lambda random: inner(fixed, random)[1], direction, random)

    products = jax.jit(jax.vmap(product, in_axes=(None, None, 0)))

    def hessian(random: Effects) -> Array:
        batches = jax.lax.map(partial(products, fixed, random), _in_batches(directions))
        return batches.reshape(-1, *random.shape)[: len(directions)]

    mode, value, slope, found = _find_mode(partial(inner, fixed), hessian, near)

    def log_determinant_slopes(batch: tuple[Array, Array]) -> tuple[Array, Array]:
        if len(mode.random) > 1:
            weighted = lambda fixed, random: (products(fixed, random, batch[0]) * batch[1]).sum() / 2  # noqa: E731
            return jax.grad(weighted, argnums=(0, 1))(fixed, mode.random)

        # A dense model may project a population in a loop, with a solver inside. A second reverse pass cannot
        # go through that, so the same numbers come from two forward passes over the gradient.
        def second(direction: Array, weight: Array) -> tuple[Array, Array]:
            return _along(partial(_along, partial(both, fixed), direction), weight, mode.random)

        return jax.tree.map(lambda part: part.sum(axis=0) / 2, jax.vmap(second)(*batch))

    batches = _in_batches(directions), _in_batches(mode.factor.product_slopes())
    by_fixed, by_random = (part.sum(axis=0) for part in jax.lax.map(log_determinant_slopes, batches))
    # The mode moves with the fixed effects, as the implicit function theorem says. The joint objective's own
    # slope is all but zero; with it, what is left of the search's error cancels to first order.
    shift = mode.factor.solve(by_random + slope)

    by_joint, change = jax.jvp(lambda random: both(fixed, random)[0], (mode.random,), (shift,))
    gradient = by_fixed + by_joint - change
    correction = (slope * shift).sum()
    value += (mode.factor.log_determinant - slope.size * math.log(2 * math.pi)) / 2 - correction
    found &= jnp.abs(correction) < _MOST_CORRECTION
    return jnp.where(found, value, jnp.nan), jnp.where(found, gradient, jnp.nan), mode


def _along(function: Callable[[Array], Any], direction: Array, point: Array) -> Any:
    return jax.jvp(function, (point,), (direction,))[1]


def _in_batches(rows: Array) -> Array:
    """Rows in equal batches, filled up with zeros, so that memory stays flat."""
    count = -(-len(rows) // _PROBES_AT_ONCE)
    size = -(-len(rows) // count)
    padded = jnp.pad(rows, ((0, count * size - len(rows)), (0, 0), (0, 0)))
    return padded.reshape(count, size, *rows.shape[1:])


def _find_mode(
    inner: Callable[[Array], tuple[Array, Array]], hessian: Callable[[Array], Array], near: Mode
) -> tuple[Mode, Array, Array, Array]:
    """Damped Newton steps. Also gives the objective and its slope there, and whether it is a mode."""

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        mode, _, _, before, count, _, _ = state
        random, value, slope = _follow(inner, mode)
        factor, is_convex = _damped(hessian(random))
        # Far from any sensible values, rounding can make this large and negative.
        decrement = jnp.abs((slope * factor.solve(slope)).sum())
        still = (decrement < 100 * _FOUND) | ((decrement < _ROUNDED) & (decrement > before / 4))
        stop = still | ~jnp.isfinite(value + decrement) | (count >= _MAX_HESSIANS)
        return Mode(random, factor), value, slope, decrement, count + 1, still & is_convex, stop

    zero, no = jnp.zeros(()), jnp.asarray(False)
    state = (near, zero, jnp.zeros_like(near.random), zero + np.inf, zero, no, no)
    mode, value, slope, _, _, found, _ = jax.lax.while_loop(lambda state: ~state[-1], improve, state)
    return mode, value, slope, found


def _damped(products: Array) -> tuple[Factor, Array]:
    """The factor with the least damping that makes it positive definite, and whether that was none."""

    def attempt(state: tuple[Factor, Array]) -> tuple[Factor, Array]:
        return factorise(products, state[1]), jnp.maximum(10 * state[1], _LEAST_DAMPING)

    def failed(state: tuple[Factor, Array]) -> Array:
        return ~jnp.isfinite(state[0].log_determinant) & (state[1] < _MOST_DAMPING)

    blocks = jnp.zeros((*products.shape[1:], products.shape[2]))
    untried = Factor(blocks, blocks, jnp.zeros(()) + np.nan)
    factor, following = jax.lax.while_loop(failed, attempt, (untried, jnp.zeros(())))
    return factor, following == _LEAST_DAMPING


def _follow(inner: Callable[[Array], tuple[Array, Array]], near: Mode) -> tuple[Array, Array, Array]:
    """Newton steps that reuse an old Hessian, which costs many gradients, for as long as they gain fast."""

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        (random, value, _, direction, decrement), length, count, _ = state
        trial = random - length * direction
        trial_value, slope = inner(trial)
        onward = near.factor.solve(slope)
        left = (slope * onward).sum()
        rounding = 1e-12 * (random.size + jnp.abs(value))
        enough = value - 1e-4 * length * decrement + rounding
        accept = (count == 0) | (jnp.isfinite(trial_value + left) & (trial_value <= enough))
        point = jax.tree.map(partial(jnp.where, accept), (trial, trial_value, slope, onward, left), state[0])
        stop = accept & ~((left > _FOUND) & (left < decrement / 4))
        return point, jnp.where(accept, 1.0, length / 4), count + 1, stop | (count >= _MAX_TRIALS)

    zero, still = jnp.zeros(()), jnp.zeros_like(near.random)
    state = ((near.random, zero, still, still, zero + np.inf), zero, zero, jnp.asarray(False))
    (random, value, slope, _, _), *_ = jax.lax.while_loop(lambda state: ~state[-1], step, state)
    return random, value, slope
