"""One year's catch under one growth case: the month of capture, the implied growth and the age shift."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.farming.growth import ByAge, Farm, GrowthCase
from jaxassess.population.search import rising_root

MAX_MONTHS = 12.0
MAX_K = 10.0


class Season(NamedTuple):
    """What was reported for a year."""

    proportions: ByAge
    catch_number: Array
    mean_caged_weight: Array
    mean_harvest_weight: Array


class Factors(NamedTuple):
    """A factor on each input that may be in error."""

    pen_growth: Array
    growth_k: Array
    wild_length_weight: Array
    harvest_length_weight: Array
    caged_weight: Array
    harvest_weight: Array
    farming_time: Array


class Estimate(NamedTuple):
    months: Array
    """From the birthday to capture (adj.mon)."""
    implied_k: Array
    k: Array
    t0: Array
    shift: Array
    """The years by which fish are older than reported (alpha)."""
    gaps: Float[Array, " shift+1"]
    """The log of the mean harvest weight over that predicted with every fish 0, 1, 2, ... years older."""
    proportions: ByAge
    capture_length: ByAge
    capture_weight: ByAge
    harvest_length: ByAge
    harvest_weight: ByAge
    catch_t: Array


def estimate(changes: Float[Array, " input"], farm: Farm, season: Season, case: GrowthCase) -> Estimate:
    """The catch that explains the harvest's mean weight. `changes` are the logs of the `Factors`."""
    factor = Factors(*jnp.exp(changes))
    wild_a = farm.wild.length_weight_a * factor.wild_length_weight
    farmed_a = farm.farmed.length_weight_a * factor.harvest_length_weight
    farm = farm._replace(
        wild=farm.wild._replace(length_weight_a=wild_a),
        farmed=farm.farmed._replace(length_weight_a=farmed_a),
        farming_time=farm.farming_time * factor.farming_time,
    )
    reported = season.proportions
    caged = season.mean_caged_weight * factor.caged_weight
    harvested = season.mean_harvest_weight * factor.harvest_weight

    months = rising_root(
        lambda months: reported @ farm.capture_weight(months) / caged - 1, -MAX_MONTHS, MAX_MONTHS
    )
    implied_k = rising_root(
        lambda k: reported @ farm.harvest_weight(farm.length_after(months, k)) / harvested - 1, 0.0, MAX_K
    )

    curve = case.curve(farm)
    curve = curve._replace(k=curve.k * factor.growth_k)
    at_capture = farm.capture_weight(months)
    length = curve.length(farm.harvest_age(months))
    at_harvest = at_capture + factor.pen_growth * (farm.harvest_weight(length) - at_capture)
    shift, shifted, predicted = age_shift(reported, farm.destinations, at_harvest, harvested)
    return Estimate(
        months=months,
        implied_k=implied_k,
        k=curve.k,
        t0=curve.t0,
        shift=shift,
        gaps=jnp.log(harvested / predicted),
        proportions=shifted,
        capture_length=farm.capture_length(months),
        capture_weight=at_capture,
        harvest_length=length,
        harvest_weight=at_harvest,
        catch_t=season.catch_number * (shifted @ at_capture) / 1000,
    )


def age_shift(
    reported: ByAge, destinations: Float[Array, "shift age_after age_before"], weights: ByAge, target: Array
) -> tuple[Array, Array, Array]:
    """The shift that gives a target mean weight, the proportions after it, and the means at whole shifts.

    A shift of n + s moves a share s of each age up n + 1 years, and the rest keeps its reported age. The mean
    weight is linear in s, so the root is exact. The smallest n that reaches the target is taken.
    """
    moved = destinations @ reported
    unmoved, means = reported @ weights, moved @ weights
    reaches = jnp.maximum(means, unmoved) >= target
    whole = jnp.where(reaches.any(), jnp.argmax(reaches), means.size - 1)
    free = (target > unmoved) & reaches.any()
    gain = jnp.where(free, means[whole] - unmoved, 1.0)
    share = jnp.where(free, (target - unmoved) / gain, jnp.where(target > unmoved, 1.0, 0.0))
    share = jnp.where(jnp.isnan(unmoved), jnp.nan, share)
    return whole + share, reported + share * (moved[whole] - reported), jnp.append(unmoved, means)
