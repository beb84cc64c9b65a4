"""The random numbers of a projection.

Each simulation has a key of its own, and each process a stream of its own. So a simulation meets the same
numbers under every procedure, however many are run, wherever, and whatever else is switched on.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.management.operating_model import OperatingModel


class Noise(NamedTuple):
    """Standard normal numbers and picks from pools, with simulations last. None where a process is off.

    A field's position is its stream, so a new one goes last, and a seed keeps its results.
    """

    recruitment: Float[Array, "year simulation"]
    indices: Float[Array, "year index simulation"] | None
    start: Float[Array, "young_age simulation"] | None
    parameters: Float[Array, "error simulation"] | None
    posterior_pick: Int[Array, " simulation"] | None
    fleet_variation: Float[Array, "year fleet age simulation"] | None
    index_variation: Float[Array, "year index age simulation"] | None
    selectivity_pick: Int[Array, "year simulation"] | None
    weight_pick: Int[Array, "year simulation"] | None
    maturity_pick: Int[Array, "year simulation"] | None
    overrun_pick: Int[Array, "year simulation"] | None
    survival: Float[Array, "year older_age simulation"] | None


def draw_noise(model: OperatingModel, seed: Array, simulations: Array) -> Noise:
    (biology, fleets, *_), processes = model.truth.future, model.processes
    years, indices = model.observed.surveyed.shape
    ages = biology.maturity.shape[1]

    def one(number: Array) -> Noise:
        own = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)

        def key(stream: str) -> Array:
            return jax.random.fold_in(own, Noise._fields.index(stream))

        def normal(stream: str, shape: tuple[int, ...], wanted: bool = True) -> Array | None:
            return jax.random.normal(key(stream), shape) if wanted else None

        def pick(stream: str, pool: int, shape: tuple[int, ...] = (years,)) -> Array | None:
            return jax.random.randint(key(stream), shape, 0, pool, jnp.int32) if pool > 1 else None

        errors = 0 if model.sensitivities is None else model.sensitivities.start.survivors.shape[-1]
        return Noise(
            normal("recruitment", (years,)),
            normal("indices", (years, indices), indices > 0),
            None if processes.start_sd is None else normal("start", processes.start_sd.shape),
            normal("parameters", (errors,), errors > 0),
            pick("posterior_pick", 1 if model.draws is None else model.draws.start.survivors.shape[-1], ()),
            normal(
                "fleet_variation", (years, len(model.allocation), ages), processes.fleet_variation is not None
            ),
            normal("index_variation", (years, indices, ages), processes.index_variation is not None),
            pick("selectivity_pick", len(fleets.selectivity)),
            pick("weight_pick", len(fleets.catch_weight)),
            pick("maturity_pick", len(biology.maturity)),
            pick("overrun_pick", 1 if processes.overrun is None else len(processes.overrun[0])),
            normal("survival", (years, ages - 1), processes.survival_sd is not None),
        )

    with jax.threefry_partitionable(True):
        return jax.vmap(one, out_axes=-1)(simulations)
