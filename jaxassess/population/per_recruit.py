"""What one recruit becomes over its life, for NumPy and JAX arrays alike."""

from jaxassess.arrays import Array, Float
from jaxassess.population.survival import namespace


def per_recruit(survival: Float[Array, "age ..."]) -> Float[Array, "age ..."]:
    """Numbers at age for each recruit, once a yearly `survival` has held for long."""
    xp = namespace(survival)
    reaching = xp.concatenate([xp.ones_like(survival[:1]), xp.cumprod(survival[:-1], axis=0)])
    return xp.concatenate([reaching[:-1], reaching[-1:] / (1 - survival[-1:])])


def unfished_spawners_per_recruit(
    mortality: Float[Array, " age"], fecundity: Float[Array, " age"], spawning_time: Array | float
) -> Float[Array, ""]:
    """Spawning biomass for each recruit with no fishing. `fecundity` is maturity times weight."""
    xp = namespace(mortality, spawning_time)
    return (per_recruit(xp.exp(-mortality)) * (fecundity * xp.exp(-mortality * spawning_time))).sum()
