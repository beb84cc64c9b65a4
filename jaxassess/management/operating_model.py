"""An operating model: the truth that a procedure is tested against, and its random processes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float, Int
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
