"""A year of EqSim: the shared step at a mean F under the advice rule, laid out to run four times as fast.

The further axes are F and population. All fleets are one, and its pressure is the instantaneous F at age.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.population.catch import CatchEquation, Fishing
from jaxassess.population.dynamics import Dynamics, Outcome, Year, fixed_point


def decay(rate: Array) -> Array:
    """exp(-rate) to within 1e-12, and sooner than XLA's: the eighth power of a Padé approximant."""
    small = jnp.where(rate < 64, rate, 64.0) / 8
    square = small * small
    even, odd = 1 + square * (1 / 9 + square / 1008), small * (1 / 2 + square * (1 / 72 + square / 30240))
    return ((even - odd) / (even + odd)) ** 8


def summed(by_age: Array) -> Array:
    """Over the first axis, where XLA does not vectorise its own sum."""
    return sum(by_age[1:], by_age[0])


@dataclass(frozen=True)
class BuiltInRates:
    """The equations of `Baranov` or `Pope`, from instantaneous F and with no limit on it."""

    is_pope: bool
    fishes_before_spawning: bool
    """Otherwise fecundity has survival to spawning in it already."""

    def survival(self, mortality: Array, f: Array, time: float) -> Array:
        return decay((mortality + f) * time)

    def spawning_survival(self, mortality: Array, f: Array, time: Array) -> Array:
        if not self.fishes_before_spawning:
            return 1.0
        return decay(mortality * time + f * (time > 0.5 if self.is_pope else time))

    def caught(self, numbers: Array, alive: Array, mortality: Array, f: Array) -> Array:
        """`alive` are those of `numbers` that survive the year."""
        if self.is_pope:
            # With no fishing, rounding would leave a trace.
            return jnp.where(f > 0, numbers * jnp.exp(-mortality / 2) - alive * jnp.exp(mortality / 2), 0.0)
        return (numbers - alive) * f / (mortality + f)


@dataclass(frozen=True)
class OwnRates:
    """A user's catch equation, from instantaneous F."""

    equation: CatchEquation

    def survival(self, mortality: Array, f: Array, time: float) -> Array:
        return self.equation.survival(mortality, self._fishing(mortality, f).pressure, time)

    def spawning_survival(self, mortality: Array, f: Array, time: Array) -> Array:
        return self.equation.spawning_survival(mortality, self._fishing(mortality, f).pressure, time)

    def caught(self, numbers: Array, alive: Array, mortality: Array, f: Array) -> Array:
        fishing = self._fishing(mortality, f)
        return numbers * fishing.effort * self.equation.pressure(f) * fishing.exposed

    def _fishing(self, mortality: Array, f: Array) -> Fishing:
        one = jnp.ones_like(mortality + f)
        return self.equation.apply(one, mortality, one[None] * self.equation.pressure(f), one[:1])


class Ring(NamedTuple):
    """Survivors that stay in their row for life, as moving them to the next age costs more than all the rest.

    In year t, row r holds age (r + t) modulo the number of ages. So do the rows of the year's other arrays.
    """

    numbers: Float[Array, "row f population"]
    youngest: Int[Array, ""]
    """The row that the recruits will take, once the oldest fish of the year before have left it."""
    plus_group: Float[Array, "f population"]
    """The two oldest ages together."""
    past_ssb: tuple[Float[Array, "f population"], ...]
    last_effort: Float[Array, "f population"]


class Advice(NamedTuple):
    """In place of the step's target: a mean F, which falls with the perceived stock below `btrigger`."""

    f: Float[Array, "f 1"]
    btrigger: Float[Array, ""]
    """Zero for no rule."""
    f_error: Float[Array, "1 population"]
    ssb_error: Float[Array, "1 population"]
    fbar_weight: Float[Array, "row 1 population"] | None
    """Of one fish, where mean F is weighted."""


@dataclass(frozen=True)
class Advised(Dynamics):
    equation: Any
    """`BuiltInRates` or `OwnRates`."""

    def step(self, state: Any, year: Year, target: Any) -> tuple[Any, Outcome]:
        """From a `Ring` and an `Advice`. The outcome's `exposed` are the fish caught."""
        numbers, youngest, plus_group, past_ssb, last_effort = state
        oldest = (youngest - 1) % len(numbers)
        if self.plus_group:
            numbers = _with_row(numbers, oldest, plus_group)

        def live(parents: Array) -> Outcome:
            everyone = _with_row(
                numbers,
                youngest,
                year.recruit_scale * self.curve(parents / year.ssb0, year.steepness, year.shape),
            )
            fishing = self._advised(everyone, year, target, last_effort)
            return Outcome(everyone, fishing, summed(self.spawners(everyone, year, fishing.pressure)))

        if past_ssb:
            parents = past_ssb[0]
        else:
            # Recruits of age 0 come from this year's spawning.
            others = _with_row(numbers, youngest, jnp.zeros_like(numbers[0]))
            parents = summed(self.spawners(others, year, jnp.zeros(())))
            if self.recruits_affect_parents:
                parents = fixed_point(lambda parents: live(parents).ssb, parents)
        outcome = live(parents)
        alive = outcome.numbers * self.equation.survival(year.mortality, outcome.fishing.pressure, 1.0)
        caught = self.equation.caught(outcome.numbers, alive, year.mortality, outcome.fishing.pressure)
        fishing = outcome.fishing._replace(exposed=caught)
        plus_group = _row(alive, oldest) + _row(alive, (oldest - 1) % len(alive))
        after = Ring(alive, oldest, plus_group, (*past_ssb, outcome.ssb)[1:], fishing.effort[0])
        return after, outcome._replace(fishing=fishing)

    def _advised(self, numbers: Array, year: Year, advice: Advice, last_effort: Array) -> Fishing:
        selectivity = year.selectivity[0]

        def under_the_rule() -> Array:
            # This year's F is not yet set, so any before spawning is taken to be last year's.
            seen = summed(self.spawners(numbers, year, selectivity * last_effort)) * advice.ssb_error
            return advice.f * advice.f_error * jnp.minimum(1.0, seen / advice.btrigger)

        effort = jax.lax.cond(advice.btrigger > 0, under_the_rule, lambda: advice.f * advice.f_error)
        if advice.fbar_weight is not None:
            weights = advice.fbar_weight * (numbers + 1e-200)
            effort *= summed(weights) / summed(weights * selectivity)
        return Fishing(effort[None], selectivity * effort, None)


def _row(numbers: Array, row: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(numbers, row, keepdims=False, allow_negative_indices=False)


def _with_row(numbers: Array, row: Array, values: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(numbers, values, row, 0, allow_negative_indices=False)
