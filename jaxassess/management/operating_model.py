"""An operating model: the truth that a procedure is tested against, and its random processes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.management.perception import AssessmentError
from jaxassess.management.truth import Truth


class Variation(NamedTuple):
    """Lognormal deviations of selectivity that last for blocks of years."""

    sd: Float[Array, "gear age"]
    block: Int[Array, "year gear"]


class Processes(NamedTuple):
    """The random processes, with standard deviations of logarithms. One that is None is off, and costs nothing."""

    recruitment_sd: Float[Array, ""]
    bias_correction: Float[Array, ""]
    """1 if the curve is the mean of recruitment, and 0 if it is the median."""
    recruitment_memory: tuple[Float[Array, ""], Float[Array, ""]] | None
    """The autocorrelation, and the last deviation."""
    survival_sd: Float[Array, " older_age"] | None
    start_sd: Float[Array, " young_age"] | None
    """Of the first year's numbers, up to the last age with an error."""
    start_replaces_recruitment: Bool[Array, ""]
    index_sd: Float[Array, " index"]
    index_memory: tuple[Float[Array, " index"], Float[Array, " index"]] | None
    """The autocorrelation, and the last residual."""
    fleet_variation: Variation | None
    index_variation: Variation | None
    overrun: tuple[Float[Array, " ratio"], Bool[Array, " year"]] | None
    """The ratios of catch to TAC that are resampled, and the years that they apply in."""
    assessment_error: AssessmentError | None


class DataInHand(NamedTuple):
    """The data at the start, and those that will be collected."""

    indices: Float[Array, "past_year index"]
    """NaN where there is no value."""
    catches: Float[Array, " past_year"]
    surveyed: Bool[Array, "year index"]


class OperatingModel(NamedTuple):
    truth: Truth
    sensitivities: Truth | None
    """The change in each log for each standard normal error (last axis)."""
    draws: Truth | None
    """Posterior draws along the last axis."""
    most_steepness: Float[Array, ""]
    processes: Processes
    observed: DataInHand
    allocation: Float[Array, " fleet"]
    at_msy: dict[str, Float[Array, ""]]
    """Each measure at equilibrium under the F of maximum sustainable yield, if a statistic needs it."""
    points: dict[str, Float[Array, ""]]
    """The reference points that statistics name."""
    max_f: Float[Array, ""]


class Noise(NamedTuple):
    """Standard normal numbers and picks from pools, with simulations last. None where a process is off.

    Each simulation has a key of its own, and each process a stream of its own. So a simulation meets the same
    numbers under every procedure, however many are run, wherever, and whatever else is switched on.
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
    assessment: Float[Array, "year 2 simulation"] | None


def draw_noise(model: OperatingModel, seed: Array, simulations: Array) -> Noise:
    (biology, fleets, *_), processes = model.truth.future, model.processes
    years, indices = model.observed.surveyed.shape
    ages = biology.maturity.shape[1]
    by_fleet = (years, len(model.allocation), ages)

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
            normal("fleet_variation", by_fleet, processes.fleet_variation is not None),
            normal("index_variation", (years, indices, ages), processes.index_variation is not None),
            pick("selectivity_pick", len(fleets.selectivity)),
            pick("weight_pick", len(fleets.catch_weight)),
            pick("maturity_pick", len(biology.maturity)),
            pick("overrun_pick", 1 if processes.overrun is None else len(processes.overrun[0])),
            normal("survival", (years, ages - 1), processes.survival_sd is not None),
            normal("assessment", (years, 2), processes.assessment_error is not None),
        )

    with jax.threefry_partitionable(True):
        return jax.vmap(one, out_axes=-1)(simulations)


def realise(model: OperatingModel, errors: Array | None, picks: Array | None) -> Truth:
    """The truth with simulations along a last axis, which has length 1 where they all share it."""
    if model.draws is not None:
        return jax.tree.map(lambda draws: draws[..., picks], model.draws)
    if model.sensitivities is None:
        return jax.tree.map(lambda value: value[..., None], model.truth)
    truth = jax.tree.map(
        lambda value, slopes: value[..., None] * jnp.exp(slopes @ errors), model.truth, model.sensitivities
    )
    curve, least = truth.future.recruitment, jnp.minimum(0.201, model.truth.future.recruitment.steepness)
    curve = curve._replace(steepness=jnp.clip(curve.steepness, least, model.most_steepness))
    return truth._replace(future=truth.future._replace(recruitment=curve))
