"""Solve Baranov's equation for the F of several fleets at once, differentiably.

A fleet's F is its catch over the mean biomass available to it, which itself falls as F rises. That ratio
is almost linear in F, so Newton's method on it needs few steps.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxassess.arrays import Array

SOLVED = "solved F"
"""Names what a backward pass should keep, and not solve for again."""
MAX_STEPS = 40
# Newton's method squares the error, so once a step in F is this small the answer is good to about 1e-13.
_LAST_STEP = 1e-6


def weighted_sum(weights: Array, values: Array) -> Array:
    """Sum `values` over their first axis. `weights` have that axis and the further ones, after any of their own.

    On a CPU this fused sum is faster than XLA's matrix product at our sizes.
    """
    own = weights.ndim - values.ndim
    return (weights * values[(None,) * own]).sum(axis=own)


def mean_survival(total_mortality: Array) -> Array:
    """Mean numbers over a year, as a share of those at its start."""
    return (1 - jnp.exp(-total_mortality)) / total_mortality


@jax.custom_jvp
def solve(
    numbers: Array, yields: Array, mortality: Array, selectivity: Array, catch: Array, most: Array
) -> Array:
    """Each fleet's F, held at `most` where that cannot land its `catch`.

    `yields` is selectivity times weight, by fleet and age. Each element of the further axes
    stops on its own, so its answer does not depend on its neighbours.
    """

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        effort, active, count = state
        implied, jacobian = _linearise(effort, numbers, yields, mortality, selectivity, catch, most)
        step, stable = _eliminate(jacobian, (implied - effort)[:, None])
        # Where the catch is out of reach there is no root to aim at, and F climbs to its limit.
        aim = jnp.where(stable, jnp.maximum(effort + step[:, 0], implied / 2), 2 * implied)
        moved = jnp.where(active, jnp.minimum(aim, most), effort)
        moving = jnp.abs(moved - effort) * peak > _LAST_STEP * jnp.maximum(moved * peak, 1.0)
        return moved, moving.any(axis=0), count + 1

    peak, first = selectivity.max(axis=1), _guess(numbers, yields, mortality, selectivity, catch, most)
    state = (first, jnp.ones(first.shape[1:], bool), jnp.zeros((), int))
    return jax.lax.while_loop(lambda state: state[1].any() & (state[2] < MAX_STEPS), newton, state)[0]


@solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The implicit function theorem."""
    effort = checkpoint_name(solve(*primals), SOLVED)
    _, shift, jacobian = jax.jvp(lambda *inputs: _linearise(effort, *inputs), primals, tangents, has_aux=True)
    return effort, (checkpoint_name(_inverse(jacobian), SOLVED) * shift[None]).sum(axis=1)


def _guess(
    numbers: Array, yields: Array, mortality: Array, selectivity: Array, catch: Array, most: Array
) -> Array:
    """The F that would do if fishing left the stock as it was, raised for the share that it removes by mid-year."""
    mean = numbers * mean_survival(mortality)
    available = weighted_sum(yields, mean) + 1e-100
    effort = jnp.minimum(catch / available, most)
    # The slope of the log of mean survival is close to -1 / (2 + M / 3).
    pressure = weighted_sum(selectivity.swapaxes(0, 1), effort)
    removed = weighted_sum(yields / (2 + mortality / 3)[None], mean * pressure)
    return jnp.minimum(catch / jnp.maximum(available - removed, available / 2), most)


def _implied(catch: Array, available: Array, most: Array) -> Array:
    within = catch < most * available
    return jnp.where(within, catch / jnp.where(within, available, 1.0), jnp.where(catch > 0, most, 0.0))


def _linearise(
    effort: Array,
    numbers: Array,
    yields: Array,
    mortality: Array,
    selectivity: Array,
    catch: Array,
    most: Array,
) -> tuple[Array, Array]:
    """The F that the catch implies at `effort`, and the Jacobian of `effort` less that."""
    total = mortality + weighted_sum(selectivity.swapaxes(0, 1), effort)
    mean = mean_survival(total)
    mean_slope = (jnp.exp(-total) - mean) / total
    available = weighted_sum(yields, numbers * mean)
    implied = _implied(catch, available, most)
    response = jnp.where(implied < most, implied / (available + 1e-100), 0.0)
    competition = weighted_sum(yields[:, None] * selectivity[None], numbers * mean_slope)
    return implied, _identity(competition) + response[:, None] * competition


def _identity(like: Array) -> np.ndarray:
    return np.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def _eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination on the two leading axes, and whether every pivot was positive.

    The Jacobian is an M-matrix wherever the catch can be taken, so it needs no pivoting. LAPACK would
    cost a call for each year of each simulation.
    """
    at = partial(jax.lax.dynamic_index_in_dim, allow_negative_indices=False)

    def clear(table: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        place, unit = now
        row, column = at(table, place, 0), at(table, place, 1)
        pivot = at(row, place, 1)
        # With 1 taken off the pivot, the same update also scales the pivot's own row.
        return table - (column - unit[:, None]) * (1 / pivot) * row, pivot[0, 0]

    table = jnp.concatenate([matrix, jnp.broadcast_to(right, right.shape[:2] + matrix.shape[2:])], axis=1)
    table, pivots = jax.lax.scan(clear, table, (np.arange(len(matrix)), _identity(matrix)))
    return table[:, len(matrix) :], (pivots > 0).all(axis=0)


@jax.custom_jvp
def _inverse(matrix: Array) -> Array:
    return _eliminate(matrix, _identity(matrix))[0]


@_inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    def product(left: Array, right: Array) -> Array:
        return (left[:, :, None] * right[None]).sum(axis=1)

    inverse = _inverse(*primals)
    return inverse, -product(product(inverse, tangents[0]), inverse)
