"""An operating model: the truth that a procedure is tested against."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Truth(NamedTuple):
    """What an assessment estimated. Every element is zero or more, so that its error can be lognormal.

    A leading `pool` axis holds the past years that are resampled, or has length 1.
    """

    survivors: Any
    spawners: Any
    mortality: Any
    selectivity: Any
    """By pool, fleet and age."""
    catch_weight: Any
    """By pool, fleet and age. The three weights are resampled together."""
    stock_weight: Any
    spawning_weight: Any
    maturity: Any
    ssb0: Any
    """By projected year, as is `unfished_recruits`."""
    unfished_recruits: Any
    steepness: Any
    shape: Any
    index_availability: Any
    """By pool of weights, index and age; with catchability."""
    past: dict[str, Any]
    """The measures that statistics refer to, by past year."""


class Variation(NamedTuple):
    """Lognormal deviations of selectivity that last for blocks of years."""

    sd: Any
    """By gear and age."""
    block: Any
    """By projected year and gear."""


class Processes(NamedTuple):
    """The random processes. One that is None is off, and costs nothing."""

    recruitment_sd: Any
    recruitment_memory: tuple[Any, Any] | None
    """The autocorrelation, and the last deviation."""
    start_sd: Any
    """By age, up to the last with an error."""
    start_replaces_recruitment: Any
    index_sd: Any
    index_memory: tuple[Any, Any] | None
    """By index: the autocorrelation, and the last residual."""
    fleet_variation: Variation | None
    index_variation: Variation | None
    overrun: tuple[Any, Any] | None
    """The ratios of catch to TAC that are resampled, and the years that they apply in."""


class DataInHand(NamedTuple):
    """The data in hand at the start, and those that will be collected."""

    indices: Any
    """By past year and index, with NaN where there is no value."""
    catches: Any
    surveyed: Any
    """By projected year and index."""


class OperatingModel(NamedTuple):
    truth: Truth
    sensitivities: Truth | None
    """The change in each log for each standard normal error (last axis)."""
    draws: Truth | None
    """Posterior draws along the last axis."""
    most_steepness: Any
    processes: Processes
    observed: DataInHand
    allocation: Any
    at_msy: dict[str, Any]
    """Each measure at equilibrium under the F of maximum sustainable yield, if a statistic needs it."""


def realise(model: OperatingModel, errors: Array | None, picks: Array | None) -> Truth:
    """The truth with simulations along a last axis, which has length 1 where they all share it."""
    if model.draws is not None:
        return jax.tree.map(lambda draws: draws[..., picks], model.draws)
    if model.sensitivities is None:
        return jax.tree.map(lambda value: value[..., None], model.truth)
    truth = jax.tree.map(
        lambda value, loading: value[..., None] * jnp.exp(loading @ errors), model.truth, model.sensitivities
    )
    return truth._replace(
        steepness=jnp.clip(truth.steepness, jnp.minimum(0.201, model.truth.steepness), model.most_steepness)
    )
