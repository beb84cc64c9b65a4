"""Symmetric block tridiagonal matrices, at a cost that is linear in the number of blocks.

A matrix is known by its products with `probes`: one for each element of a block, at the even steps and at
the odd ones. A dense matrix is the case of one block.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float

# Up to this size a block is inverted in our own loop, which joins the loop over blocks in one kernel.
_SMALL_BLOCK = 40


class Factor(NamedTuple):
    """A block LDL' factorisation."""

    inverse: Float[Array, "step row column"]
    """Of each block of D."""
    gain: Float[Array, "step row column"]
    """The block of L below each step's."""
    log_determinant: Float[Array, ""]
    """Not finite unless the matrix is positive definite."""

    @classmethod
    def blank(cls, steps: int, width: int) -> "Factor":
        return cls(np.zeros((steps, width, width)), np.zeros((steps, width, width)), np.zeros(()))

    def solve(self, right: Float[Array, "step element"]) -> Float[Array, "step element"]:
        def forward(carried: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            gain, own = step
            reduced = own - carried
            return gain @ reduced, reduced

        def backward(later: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            inverse, gain, reduced = step
            solution = reduced @ inverse - later @ gain
            return solution, solution

        zero = jnp.zeros_like(right[0])
        _, reduced = jax.lax.scan(forward, zero, (self.gain, right))
        return jax.lax.scan(backward, zero, (self.inverse, self.gain, reduced), reverse=True)[1]

    def inverse_root(self) -> np.ndarray:
        """A dense matrix which, times its own transpose, is the inverse."""
        roots, gain = np.linalg.cholesky(np.asarray(self.inverse)), np.asarray(self.gain)
        steps, width, _ = gain.shape
        rows = np.zeros((steps + 1, width, steps * width))
        for step in reversed(range(steps)):
            end = (step + 1) * width
            rows[step, :, end:] = -gain[step].T @ rows[step + 1, :, end:]
            rows[step, :, end - width : end] = roots[step]
        return rows[:-1].reshape(steps * width, -1)

    def coloured(self, errors: Float[Array, "step element"]) -> Float[Array, "step element"]:
        """From independent standard normal errors, a draw whose covariance is the inverse."""
        drawn = (np.linalg.cholesky(np.asarray(self.inverse)) @ errors[:, :, None])[:, :, 0]
        gain = np.asarray(self.gain)
        for step in reversed(range(len(gain) - 1)):
            drawn[step] -= drawn[step + 1] @ gain[step]
        return drawn

    def product_slopes(self) -> Float[Array, "probe step element"]:
        """The slope of the log determinant in each product. It needs only the inverse's central blocks."""

        def backward(later: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[Any, Any]:
            (covariance, later_slope), (inverse, gain) = later, step
            across = covariance @ gain
            own, slope = inverse + gain.T @ across, -2 * across - later_slope.T
            return (own, slope), (own, slope)

        zero = jnp.zeros_like(self.inverse[0])
        _, (own, others) = jax.lax.scan(backward, (zero, zero), (self.inverse, self.gain), reverse=True)
        own, others = own.swapaxes(0, 1), others.swapaxes(0, 1)
        if own.shape[1] == 1:
            return own
        even = _even(own.shape[1])
        return jnp.concatenate([jnp.where(even, own, others), jnp.where(even, others, own)])


def probes(steps: int, width: int) -> Float[Array, "probe step element"]:
    """The vectors whose products with the matrix give all its blocks."""
    unit = jnp.eye(width)[:, None]
    return unit if steps == 1 else jnp.concatenate([unit * _even(steps), unit * ~_even(steps)])


def factorise(products: Float[Array, "probe step element"], damping: Float[Array, ""]) -> Factor:
    """Factorise the matrix with its diagonal raised by the share `damping`."""
    _, steps, width = products.shape
    even = _even(steps)
    own = jnp.where(even, products[:width], products[-width:]).swapaxes(0, 1)
    others = jnp.where(even, products[-width:], products[:width]).swapaxes(0, 1)
    unit = jnp.eye(width)

    def forward(earlier: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[Any, Any]:
        (eliminated, link), (block, neighbours, goes_on) = earlier, step
        inverse, pivots = _invert(block + damping * unit * (jnp.abs(block) + 1e-6) - eliminated)
        # A probe meets both neighbours at once, so the link to the earlier one is taken off.
        link = jnp.where(goes_on, neighbours - link.T, 0.0)
        gain = link @ inverse
        return (gain @ link.T, link), (inverse, gain, pivots)

    goes_on = jnp.arange(steps) < steps - 1
    _, (inverse, gain, pivots) = jax.lax.scan(forward, (0 * unit, 0 * unit), (own, others, goes_on))
    return Factor(inverse, gain, jnp.log(pivots).sum())


def _even(steps: int) -> Array:
    return (jnp.arange(steps) % 2 == 0)[None, :, None]


def _invert(block: Float[Array, "row column"]) -> tuple[Array, Array]:
    """The inverse, and pivots whose product is the determinant."""
    width = len(block)
    if width > _SMALL_BLOCK:
        root = jnp.linalg.cholesky(block)
        return jax.scipy.linalg.cho_solve((root, True), jnp.eye(width)), jnp.diag(root) ** 2

    def sweep(matrix: Array, place: Array) -> tuple[Array, Array]:
        here = jnp.arange(width) == place
        row = jax.lax.dynamic_index_in_dim(matrix, place, keepdims=False, allow_negative_indices=False)
        pivot = jax.lax.dynamic_index_in_dim(row, place, keepdims=False, allow_negative_indices=False)
        row = jnp.where(here, -1.0, row)
        kept = jnp.where(here[:, None] | here[None], 0.0, matrix)
        return kept - row[:, None] * (row / pivot)[None], pivot

    swept, pivots = jax.lax.scan(sweep, block, jnp.arange(width))
    return -swept, pivots
