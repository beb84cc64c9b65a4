"""The random numbers of a projection.

Each simulation has a key of its own, and each process a stream of its own. So a simulation meets the same
numbers under every procedure, however many are run, wherever, and whatever else is switched on.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.management.operating_model import OperatingModel


class Noise(NamedTuple):
    """Standard normal numbers and picks from pools, with simulations last. None where a process is off."""

    recruitment: Any
    indices: Any
    start: Any
    parameters: Any
    posterior_pick: Any
    fleet_variation: Any
    index_variation: Any
    selectivity_pick: Any
    weight_pick: Any
    maturity_pick: Any
    overrun_pick: Any


def draw_noise(model: OperatingModel, seed: Array, simulations: Array) -> Noise:
    truth, processes = model.truth, model.processes
    years, indices = model.observed.surveyed.shape
    ages = truth.mortality.size

    def one(number: Array) -> Noise:
        own = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)

        def key(stream: str) -> Array:
            return jax.random.fold_in(own, Noise._fields.index(stream))

        def normal(stream: str, shape: tuple[int, ...], wanted: bool = True) -> Array | None:
            return jax.random.normal(key(stream), shape) if wanted else None

        def pick(stream: str, pool: int, shape: tuple[int, ...] = (years,)) -> Array | None:
            return jax.random.randint(key(stream), shape, 0, pool, jnp.int32) if pool > 1 else None

        errors = 0 if model.sensitivities is None else model.sensitivities.mortality.shape[-1]
        return Noise(
            normal("recruitment", (years,)),
            normal("indices", (years, indices), indices > 0),
            None if processes.start_sd is None else normal("start", processes.start_sd.shape),
            normal("parameters", (errors,), errors > 0),
            pick("posterior_pick", 1 if model.draws is None else model.draws.mortality.shape[-1], ()),
            normal(
                "fleet_variation", (years, len(model.allocation), ages), processes.fleet_variation is not None
            ),
            normal("index_variation", (years, indices, ages), processes.index_variation is not None),
            pick("selectivity_pick", len(truth.selectivity)),
            pick("weight_pick", len(truth.catch_weight)),
            pick("maturity_pick", len(truth.maturity)),
            pick("overrun_pick", 1 if processes.overrun is None else len(processes.overrun[0])),
        )

    with jax.threefry_partitionable(True):
        return jax.vmap(one, out_axes=-1)(simulations)
