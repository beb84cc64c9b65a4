"""Survival through a year, into the next age and over a life, for NumPy and JAX arrays alike."""

from types import ModuleType

import numpy as np

from jaxassess.arrays import Array, Float


def namespace(*arrays: Array) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy, which need not wait for a compiler."""
    spaces = (array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def grow_older(alive: Float[Array, "age ..."], plus_group: bool = True) -> Float[Array, "older_age ..."]:
    """Next year's numbers from the second age on. Without a plus group, fish of the last age leave the stock."""
    if not plus_group:
        return alive[:-1]
    return namespace(alive).concatenate([alive[:-2], alive[-2:-1] + alive[-1:]])


def mean_alive(total_mortality: Array, start: Array | float, end: Array | float) -> Array:
    """Mean numbers between two times of year, as a share of those at its start."""
    xp = namespace(total_mortality)
    during = xp.maximum(total_mortality * (end - start), 1e-30)
    return xp.exp(-total_mortality * start) * -xp.expm1(-during) / during


def per_recruit(survival: Float[Array, "age ..."], plus_group: bool = True) -> Float[Array, "age ..."]:
    """Numbers at age for each recruit, once a yearly `survival` has held for long."""
    xp = namespace(survival)
    if xp is np:
        later = np.cumprod(survival[:-1], axis=0)
    else:
        # JAX differentiates a running product as a tree of hundreds of operations.
        later = xp.exp(xp.cumsum(xp.log(xp.maximum(survival[:-1], 1e-100)), axis=0))
    reaching = xp.concatenate([xp.ones_like(survival[:1]), later])
    if not plus_group:
        return reaching
    return xp.concatenate([reaching[:-1], reaching[-1:] / (1 - survival[-1:])])


def unfished_spawners_per_recruit(
    mortality: Float[Array, " age"],
    fecundity: Float[Array, " age"],
    spawning_time: Array | float,
    plus_group: bool = True,
) -> Float[Array, ""]:
    """Spawning biomass for each recruit with no fishing. `fecundity` is maturity times weight."""
    xp = namespace(mortality, spawning_time)
    return (
        per_recruit(xp.exp(-mortality), plus_group) * (fecundity * xp.exp(-mortality * spawning_time))
    ).sum()
