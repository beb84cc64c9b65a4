"""Catch equations: how fleets' catches turn into deaths.

`effort` is a fleet's rate on fish of selectivity 1, and `pressure` the sum over fleets of effort times
selectivity. Both are instantaneous rates under Baranov's equations and proportions under Pope's.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.population.baranov_solver import mean_survival, solve, weighted_sum


class Fishing(NamedTuple):
    """One year's fishing."""

    effort: Float[Array, "fleet ..."]
    pressure: Float[Array, "age ..."]
    exposed: Float[Array, "age ..."]
    """A fleet catches its effort, times its selectivity, times this many fish."""


class CatchEquation(Protocol):
    def take(
        self, numbers: Array, mortality: Array, selectivity: Array, yields: Array, catch: Array
    ) -> Fishing:
        """Fish so as to land each fleet's `catch`, or as much as the limit on F allows.

        `yields` is selectivity times weight, by fleet and age.
        """

    def apply(self, numbers: Array, mortality: Array, selectivity: Array, effort: Array) -> Fishing:
        """Fish at a given effort."""

    def survival(self, mortality: Array, pressure: Array, time: Array | float) -> Array:
        """The share of fish alive after a fraction `time` of the year."""

    def spawning_survival(self, mortality: Array, pressure: Array, time: Array) -> Array:
        """The share of fish that count towards spawning biomass at `time`."""

    def instantaneous(self, pressure: Array) -> Array:
        """Fishing mortality as an instantaneous rate."""

    def pressure(self, instantaneous: Array) -> Array:
        """The inverse of `instantaneous`."""


def _share_allowed(rate: Array, most: float, softness: float) -> Array:
    """The factor that holds `rate` to `most`. It is exactly 1 up to `(1 - softness) * most`."""
    knee = (1 - softness) * most
    above = jnp.maximum(rate, knee)
    if not softness:
        return most / above
    excess = (above - knee) / (most - knee)
    return (knee + (most - knee) * excess / jnp.sqrt(1 + excess**2)) / above


share_allowed = jax.custom_jvp(_share_allowed, nondiff_argnums=(1, 2))


@share_allowed.defjvp
def _share_allowed_jvp(
    most: float, softness: float, rate: tuple[Array], change: tuple[Array]
) -> tuple[Array, Array]:
    """Folded into one slope, so that a gradient keeps one array a year and not a dozen."""
    share, slope = jax.jvp(lambda rate: _share_allowed(rate, most, softness), rate, (jnp.ones_like(rate[0]),))
    return share, slope * change[0]


def total_pressure(selectivity: Array, effort: Array) -> Array:
    return weighted_sum(selectivity.swapaxes(0, 1), effort)


def landed(fishing: Fishing, yields: Array) -> Array:
    """Each fleet's catch in mass."""
    return fishing.effort * weighted_sum(yields, fishing.exposed)


@dataclass(frozen=True)
class Pope:
    """The catch is taken in a pulse at mid-year. No age loses more to it than `max_f` would take."""

    max_f: float = 3.0
    softness: float = 0.0

    def take(
        self, numbers: Array, mortality: Array, selectivity: Array, yields: Array, catch: Array
    ) -> Fishing:
        available = weighted_sum(yields, numbers * jnp.exp(-mortality / 2))
        effort = catch / (available + 1e-15 * catch + 1e-100)
        return self.apply(numbers, mortality, selectivity, effort)

    def apply(self, numbers: Array, mortality: Array, selectivity: Array, effort: Array) -> Fishing:
        wanted = total_pressure(selectivity, effort)
        allowed = share_allowed(wanted, -math.expm1(-self.max_f), self.softness)
        return Fishing(effort, wanted * allowed, numbers * jnp.exp(-mortality / 2) * allowed)

    def survival(self, mortality: Array, pressure: Array, time: Array | float) -> Array:
        return jnp.exp(-mortality * time) * (1 - pressure * time)

    def spawning_survival(self, mortality: Array, pressure: Array, time: Array) -> Array:
        return jnp.exp(-mortality * time) * (1 - pressure * (time > 0.5))

    def instantaneous(self, pressure: Array) -> Array:
        return -jnp.log1p(-pressure)

    def pressure(self, instantaneous: Array) -> Array:
        return -jnp.expm1(-instantaneous)


@dataclass(frozen=True)
class Baranov:
    """Fishing and natural deaths compete all year. All fleets are scaled back if any age's F passes `max_f`."""

    max_f: float = 3.0
    softness: float = 0.0
    limits_total: bool = True
    """Otherwise `max_f` limits each fleet alone."""

    def take(
        self, numbers: Array, mortality: Array, selectivity: Array, yields: Array, catch: Array
    ) -> Fishing:
        most = self.max_f / (selectivity.max(axis=1) + 1e-100)
        effort = solve(numbers, yields, mortality, selectivity, catch, most)
        if self.limits_total:
            highest = total_pressure(selectivity, effort).max(axis=0)
            effort *= share_allowed(highest, self.max_f, self.softness)
        return self.apply(numbers, mortality, selectivity, effort)

    def apply(self, numbers: Array, mortality: Array, selectivity: Array, effort: Array) -> Fishing:
        pressure = total_pressure(selectivity, effort)
        return Fishing(effort, pressure, numbers * mean_survival(mortality + pressure))

    def survival(self, mortality: Array, pressure: Array, time: Array | float) -> Array:
        return jnp.exp(-(mortality + pressure) * time)

    def spawning_survival(self, mortality: Array, pressure: Array, time: Array) -> Array:
        return self.survival(mortality, pressure, time)

    def instantaneous(self, pressure: Array) -> Array:
        return pressure

    def pressure(self, instantaneous: Array) -> Array:
        return instantaneous


def with_max_f(equation: CatchEquation, max_f: float) -> CatchEquation:
    """A user's function may have made the equation, with settings that its class alone would lose."""
    own: Any = equation
    has_field = "max_f" in getattr(own, "__dataclass_fields__", ())
    return replace(own, max_f=max_f) if has_field else type(own)(max_f, 0.0)


EQUATIONS = {"pope": Pope, "baranov": Baranov}
