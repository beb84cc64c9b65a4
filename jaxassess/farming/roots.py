"""A differentiable root of a rising function of one number."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

# Halving leaves an error of 1e-5 of the bracket, and each Newton step then squares it.
_HALVINGS, _NEWTON_STEPS = 16, 3


def rising_root(function: Callable[[Array], Array], lower: float, upper: float) -> Array:
    """The root between two limits, or NaN if there is none. Its derivatives are the implicit function's."""

    def solve(residual: Callable[[Array], Array], middle: Array) -> Array:
        def halve(step: Array, point: Array) -> Array:
            return point - jnp.sign(residual(point)) * (upper - lower) * 0.5 ** (step + 2.0)

        def newton(_: Array, point: Array) -> Array:
            value, slope = jax.jvp(residual, (point,), (jnp.ones_like(point),))
            return point - value / slope

        near = jax.lax.fori_loop(0, _HALVINGS, halve, middle)
        root = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, near)
        return jnp.where((root >= lower) & (root <= upper) & (jnp.abs(residual(root)) < 1e-8), root, jnp.nan)

    return jax.lax.custom_root(
        function, jnp.asarray((lower + upper) / 2), solve, lambda linear, value: value / linear(1.0)
    )
