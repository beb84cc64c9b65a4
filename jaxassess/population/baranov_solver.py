"""Solve Baranov's equation for the F of several fleets at once, differentiably.

A fleet's F is its catch over the mean biomass available to it, which itself falls as F rises. That ratio
is almost linear in F, so Newton's method on it needs few steps.
"""

import jax
import jax.numpy as jnp
from jax import Array

MAX_STEPS = 40
# Newton's method squares the error, so after a step this small the answer is good to about 1e-13.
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
        return moved, (jnp.abs(moved - effort) > _LAST_STEP * moved).any(axis=0), count + 1

    first = _implied(catch, weighted_sum(yields, numbers * mean_survival(mortality)), most)
    state = (first, jnp.ones(first.shape[1:], bool), jnp.zeros((), int))
    return jax.lax.while_loop(lambda state: state[1].any() & (state[2] < MAX_STEPS), newton, state)[0]


@solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The implicit function theorem."""
    effort = solve(*primals)
    _, shift, jacobian = jax.jvp(lambda *inputs: _linearise(effort, *inputs), primals, tangents, has_aux=True)
    return effort, (_inverse(jacobian) * shift[None]).sum(axis=1)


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


def _identity(like: Array) -> Array:
    return jnp.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def _eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Gaussian elimination on the two leading axes, and whether every pivot was positive.

    The Jacobian is an M-matrix wherever the catch can be taken, so it needs no pivoting. LAPACK would
    cost a call for each year of each simulation.
    """
    if len(matrix) == 1:
        return right / matrix, matrix[0, 0] > 0
    pivot = 1 / matrix[:1, :1]
    factors = matrix[1:, :1] * pivot
    rest, stable = _eliminate(matrix[1:, 1:] - factors * matrix[:1, 1:], right[1:] - factors * right[:1])
    first = (right[:1] - (matrix[0, 1:, None] * rest).sum(axis=0)[None]) * pivot
    return jnp.concatenate([first, rest]), stable & (matrix[0, 0] > 0)


@jax.custom_jvp
def _inverse(matrix: Array) -> Array:
    return _eliminate(matrix, _identity(matrix))[0]


@_inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    def product(left: Array, right: Array) -> Array:
        return (left[:, :, None] * right[None]).sum(axis=1)

    inverse = _inverse(*primals)
    return inverse, -product(product(inverse, tangents[0]), inverse)
