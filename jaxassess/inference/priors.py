"""Priors. Each gives `penalty(value)`, the negative log density that it adds to the objective."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp

from jaxassess.arrays import Array, Float

Setting: TypeAlias = Float[Array, "..."]
"""One number, or one for each element of the parameter."""
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Normal(NamedTuple):
    """A normal prior."""

    mean: Setting
    sd: Setting

    def penalty(self, value: Float[Array, "..."]) -> Array:
        return 0.5 * ((value - self.mean) / self.sd) ** 2 + jnp.log(self.sd) + _LOG_ROOT_TWO_PI


class LogNormal(NamedTuple):
    """A normal prior on the logarithm, so that with no data the estimate is the median."""

    median: Setting
    sd: Setting

    def penalty(self, value: Float[Array, "..."]) -> Array:
        return Normal(jnp.log(self.median), self.sd).penalty(jnp.log(value))


class Beta(NamedTuple):
    """A beta prior with shapes `a` and `b`, stretched over `lower` to `upper`."""

    a: Setting
    b: Setting
    lower: Setting = 0.0
    upper: Setting = 1.0

    def penalty(self, value: Float[Array, "..."]) -> Array:
        from jax.scipy.stats import beta

        return -beta.logpdf(value, self.a, self.b, self.lower, self.upper - self.lower)


Family = Normal | LogNormal | Beta
Prior = Family | Callable[[Array], Array]
"""One of the priors above, or any JAX function that gives the log density of a parameter."""


def in_words(prior: Prior) -> str:
    """Of one element, such as "normal(mean 0, sd 1)"."""
    if isinstance(prior, Family):
        settings = ", ".join(f"{name} {value:g}" for name, value in prior._asdict().items())
        return f"{type(prior).__name__.lower()}({settings})"
    return f"the function {getattr(prior, '__name__', type(prior).__name__)}"
