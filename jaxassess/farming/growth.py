"""The size of a fish at capture and at harvest, and the growth curve that weight gains in the pens imply."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float
from jaxassess.population.growth import Growth

ByAge: TypeAlias = Float[Array, " age"]

_GAUSS_NEWTON_STEPS = 25
# An age with no fish may be taken back to before it has a length, and must not spoil the sums.
_LEAST_LENGTH = 1e-6


class Farm(NamedTuple):
    """What is the same in every year and growth case."""

    ages: ByAge
    length_at_age: Float[Array, " age+1"]
    """Length (cm) of wild fish on their birthday (L.JAN in the paper), at `ages` and one more."""
    wild: Growth
    farmed: Growth
    """Only its length-weight curve is used, which gives the processed weight."""
    whole_weight_factor: Array
    whole_weight_offset: Array
    farming_time: Array
    destinations: Float[Array, "shift age_after age_before"]
    """1 where a shift of 1, 2, ... years takes an age, and 0 elsewhere."""

    def capture_length(self, months: Array) -> ByAge:
        length = self.length_at_age[:-1] + months / 12 * jnp.diff(self.length_at_age)
        return jnp.maximum(length, _LEAST_LENGTH)

    def capture_weight(self, months: Array) -> ByAge:
        """Weight (kg) of fish caught this many months after their birthday (W.catch)."""
        return self.wild.weight(self.capture_length(months))

    def harvest_age(self, months: Array) -> ByAge:
        return self.ages + months / 12 + self.farming_time

    def harvest_weight(self, length: ByAge) -> ByAge:
        """Whole weight (kg) of farmed fish of this length (W.Harv)."""
        processed = self.farmed.weight(jnp.maximum(length, _LEAST_LENGTH))
        return self.whole_weight_factor * processed + self.whole_weight_offset

    def harvest_length(self, weight: ByAge) -> ByAge:
        """The inverse of `harvest_weight`."""
        processed = (weight - self.whole_weight_offset) / self.whole_weight_factor
        return (processed / self.farmed.length_weight_a) ** (1 / self.farmed.length_weight_b)

    def length_after(self, months: Array, k: Array) -> ByAge:
        """The harvest length of fish that leave the wild curve at capture, and then grow at the rate `k`."""
        start = self.wild.length(self.ages + months / 12)
        return start + self.wild._replace(linf=self.wild.linf - start, k=k, t0=0.0).length(self.farming_time)


class Ratios(NamedTuple):
    """Observed weights at harvest over weights at capture."""

    ratio: ByAge
    observed: Bool[Array, " age"]
    """Which ages have one."""
    months: Array
    """When those fish were caught, in months after their birthday."""

    def lengths(self, farm: Farm) -> ByAge:
        """The harvest lengths that they imply."""
        weight = jnp.where(self.observed, self.ratio * farm.capture_weight(self.months), 0.0)
        return farm.harvest_length(jnp.where(self.observed, weight, farm.whole_weight_offset + 1.0))


class GrowthCase(NamedTuple):
    """A curve of harvest length at age. Where any of its ratios is observed, they replace `k` and `t0`."""

    linf: Array
    k: Array
    t0: Array
    ratios: Ratios | None

    def curve(self, farm: Farm) -> Growth:
        stated = farm.farmed._replace(linf=self.linf, k=self.k, t0=self.t0)
        if self.ratios is None:
            return stated
        wanted, ages = self.ratios.observed.any(), farm.harvest_age(self.ratios.months)
        # A case without ratios fits its own curve, so that the branch not taken stays finite.
        lengths = jnp.where(wanted, self.ratios.lengths(farm), stated.length(ages))
        k, t0 = _fit_curve(stated, ages, lengths, self.ratios.observed | ~wanted)
        return stated._replace(k=jnp.where(wanted, k, self.k), t0=jnp.where(wanted, t0, self.t0))


def _fit_curve(curve: Growth, ages: ByAge, lengths: ByAge, used: Bool[Array, " age"]) -> Array:
    """K and t0 by least squares in length, with Linf fixed. NaN if they do not settle at a positive K."""

    def regress(first: ByAge, second: ByAge, values: Array) -> Array:
        a, b, c = (jnp.sum(used * product) for product in (first**2, first * second, second**2))
        u, v = jnp.sum(used * first * values), jnp.sum(used * second * values)
        return jnp.stack([c * u - b * v, a * v - b * u]) / (a * c - b**2)

    def predicted(values: Array) -> Array:
        return curve._replace(k=values[0], t0=values[1]).length(ages)

    def improve(values: Array, _: None) -> tuple[Array, Array]:
        slopes = jax.jacfwd(predicted)(values)
        step = regress(slopes[:, 0], slopes[:, 1], lengths - predicted(values))
        return values + step, jnp.abs(step).max()

    k, intercept = regress(ages, jnp.ones_like(ages), -jnp.log(jnp.maximum(1 - lengths / curve.linf, 0.01)))
    values, steps = jax.lax.scan(improve, jnp.stack([k, -intercept / k]), length=_GAUSS_NEWTON_STEPS)
    return jnp.where((steps[-1] < 1e-7) & (values[0] > 0), values, jnp.nan)
