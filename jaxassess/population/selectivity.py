"""Selectivity curves over age or length.

A form is any function `form(x, **parameters)` that broadcasts. Its scale does not matter: fishing
mortality and catchability absorb it.
"""

import jax
import jax.numpy as jnp
from jax import Array


def logistic(x: Array, midpoint: Array, slope: Array) -> Array:
    # In this form a knife-edge curve keeps a gradient, which leads its slope to a bound.
    return jnp.exp(jax.nn.log_sigmoid(slope * (x - midpoint)))


def double_logistic(
    x: Array, rise_midpoint: Array, rise_slope: Array, fall_midpoint: Array, fall_slope: Array
) -> Array:
    """A rising curve (b1, a1) times a falling one (b2, a2)."""
    return logistic(x, rise_midpoint, rise_slope) * logistic(x, fall_midpoint, -fall_slope)


def equivalent_at_age(at_length: Array, length_key: Array) -> Array:
    """The mean over each age's lengths of a quantity given at length (its last axis)."""
    return at_length @ length_key.T


FORMS = {"logistic": logistic, "double_logistic": double_logistic}
