"""Stock-recruit curves.

A curve is any function `curve(depletion, steepness, shape)` that gives recruitment as a share of its
unfished level from spawning biomass as a share of its own, and passes through (1, 1).
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

Curve = Callable[[Array, Array, Array], Array]


def beverton_holt(depletion: Array, steepness: Array, shape: Array) -> Array:
    # The tiny term keeps 0/0 away when steepness is 1 and the stock is gone.
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion + 1e-100)


def ricker(depletion: Array, steepness: Array, shape: Array) -> Array:
    """The modified Ricker curve, alpha B exp(-beta B^gamma), with `shape` for gamma."""
    crowding = jnp.maximum(depletion, 1e-100) ** shape
    return depletion * jnp.exp(jnp.log(5 * steepness) * (1 - crowding) / (1 - 0.2**shape))


def segmented(depletion: Array, steepness: Array, shape: Array) -> Array:
    """A hockey stick that breaks at a depletion of 1 / (5 steepness)."""
    return jnp.minimum(5 * steepness * depletion, 1.0)


def constant(depletion: Array, steepness: Array, shape: Array) -> Array:
    """For a stock with no curve."""
    return jnp.ones_like(depletion)


def lognormal_multiplier(deviation: Array, sigma: Array) -> Array:
    """The factor on expected recruitment. Its mean is 1 when deviations are normal with sd `sigma`."""
    return jnp.exp(deviation - sigma**2 / 2)


CURVES: dict[str, Curve] = {"beverton_holt": beverton_holt, "ricker": ricker, "segmented": segmented}
