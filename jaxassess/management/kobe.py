"""Each simulation's own F and spawning biomass at MSY, and how many simulations are on the right side of them."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference.compiling import current_device
from jaxassess.management.operating_model import OperatingModel, draw_noise, realise
from jaxassess.management.running import program
from jaxassess.management.truth import Measures, Truth, year_for_msy
from jaxassess.population.equilibrium import most_multiplier, one_recruit, settled_depletion, total_yield
from jaxassess.population.search import highest

_LANES = 200
_LEAST_FISHING = 1e-4
_SAME = 1e-6
"""A rule that aims at a point has met it, to the precision of its solver."""


class Targets(NamedTuple):
    """One value serves every simulation. No simulation meets a target that is NaN."""

    fbar: Float[Array, " simulation"]
    biomass: Float[Array, " simulation"]
    measure: str
    """The series that `biomass` is a level of."""

    def met(
        self, fbar: Float[Array, "year some"], biomass: Float[Array, "year some"], simulations: slice
    ) -> Bool[Array, "2 year some"]:
        own = simulations if self.fbar.size > 1 else slice(None)
        return np.array([fbar <= self.fbar[own] * (1 + _SAME), biomass >= self.biomass[own] * (1 - _SAME)])


def counted(met: Bool[Array, "2 year simulation"]) -> Int[Array, "3 year"]:
    """How many simulations meet the target for F, that for biomass, and both."""
    return np.array([each.sum(axis=-1, dtype=np.int32) for each in (*met, met[0] & met[1])])


def msy_targets(
    measures: Measures, model: OperatingModel, seed: int, simulations: int, cores: int
) -> tuple[Targets, Bool[Array, " simulation"]]:
    """The targets, and where yield has a maximum. Where it rises up to the limit on F, that limit stands in.

    Spawning biomass is over the unfished level, so that its target follows a change of regime.
    """
    varies = model.draws is not None or model.sensitivities is not None
    arguments = measures, *jax.device_put((model, np.int64(seed)), current_device())
    compiled = program(_at_msy, measures, wide=varies).prepare(*arguments, np.int64(0)).result()
    firsts = range(0, simulations if varies else 1, _LANES)
    with ThreadPoolExecutor(cores) as pool:
        parts = list(pool.map(lambda first: jax.device_get(compiled(*arguments, np.int64(first))), firsts))
    fbar, depletion, found = (np.concatenate(each)[:simulations] for each in zip(*parts, strict=True))
    return Targets(fbar, depletion, "relative_ssb"), found


def _at_msy(measures: Measures, model: OperatingModel, seed: Array, first: Array) -> tuple[Array, ...]:
    """As `measures_at_msy`, by a search that needs no derivatives and is quicker."""
    errors = picks = None
    if model.draws is not None or model.sensitivities is not None:
        noise = draw_noise(model, seed, first + jnp.arange(_LANES))
        errors, picks = noise.parameters, noise.posterior_pick
    dynamics = measures.dynamics

    def one(truth: Truth) -> tuple[Array, ...]:
        year, weight = year_for_msy(dynamics, truth, model.allocation), truth.future.biology.stock_weight
        return year, weight.mean(axis=0), most_multiplier(dynamics, year)  # type: ignore[return-value]

    year, weight, most = jax.vmap(one, -1, -1)(realise(model, errors, picks))

    def catch(multiplier: Array) -> Array:
        each = one_recruit(dynamics, year, multiplier)
        return total_yield(each, year) * settled_depletion(dynamics, year, each.ssb) / (each.ssb + 1e-100)

    multiplier = highest(catch, _LEAST_FISHING, most)
    numbers, fishing, ssb = one_recruit(dynamics, year, multiplier)
    fbar = measures.structure.fbar(dynamics.equation.instantaneous(fishing.pressure), numbers, weight)
    depletion = settled_depletion(dynamics, year, ssb)
    lives = jnp.where(depletion > 0, 1.0, jnp.nan)
    return fbar * lives, depletion * lives, (depletion > 0) & (multiplier < 0.999 * most)
