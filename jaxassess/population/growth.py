"""Length and weight at age."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr


class Growth(NamedTuple):
    """Von Bertalanffy growth, with a length-weight curve and the spread of length at age."""

    linf: Any
    k: Any
    t0: Any
    length_weight_a: Any
    length_weight_b: Any
    cv_young: Any
    """The CV of length at the first age. It changes linearly to `cv_old` at the last."""
    cv_old: Any

    def length(self, age: Array) -> Array:
        return self.linf * (1 - jnp.exp(-self.k * (age - self.t0)))

    def weight(self, length: Array) -> Array:
        return self.length_weight_a * length**self.length_weight_b

    def length_key(self, ages: Array, lower_edges: Array) -> Array:
        """The share of each age in each length class (A, by age and length). The end classes are open."""
        mean = self.length(ages)[:, None]
        sd = mean * jnp.linspace(self.cv_young, self.cv_old, ages.size)[:, None]
        z = (lower_edges[1:] - mean) / sd
        # Differences are taken in the nearer tail, where they keep their precision.
        tail = ndtr(jnp.where(z > 0, -z, z))
        signed = jnp.pad(jnp.where(z > 0, -tail, tail), ((0, 0), (1, 1)))
        past_mean = jnp.pad(z > 0, ((0, 0), (1, 1)), constant_values=((False, False), (False, True)))
        return jnp.diff(signed, axis=1) + jnp.diff(past_mean.astype(float), axis=1)
