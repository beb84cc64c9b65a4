"""Length and weight at age."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtr

from jaxassess.arrays import Array, Float


class Growth(NamedTuple):
    """Von Bertalanffy growth, with a length-weight curve and the spread of length at age."""

    linf: Float[Array, ""]
    k: Float[Array, ""]
    t0: Float[Array, ""]
    length_weight_a: Float[Array, ""]
    length_weight_b: Float[Array, ""]
    cv_young: Float[Array, ""]
    """The CV of length at the first age. It changes linearly to `cv_old` at the last."""
    cv_old: Float[Array, ""]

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
