"""The manager's forecast within a closed loop: over the data lag, and then for any F in the year of the TAC."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float
from jaxassess.population.baranov_solver import weighted_sum
from jaxassess.population.catch import Baranov, landed, total_pressure
from jaxassess.population.dynamics import Dynamics, Outcome, State, Target, Year
from jaxassess.population.search import with_slope
from jaxassess.population.stock import Conditions, Structure

_TINY = 1e-100
_SETTLED = 1e-11
_LAST_STEP = 1e-9
_MOST_STEPS = 300


class Assumed(NamedTuple):
    """What the manager expects of a coming year."""

    year: Year
    stock_weight: Float[Array, "age ..."]


def assumed_years(future: Conditions, dynamics: Dynamics, data_lag: int) -> Assumed:
    """By year of the TAC: mean biology and selectivity, and the curve's recruits in the last regime seen."""
    biology, fleets = jax.tree.map(lambda rows: rows.mean(axis=0, keepdims=True), future[:2])
    years = future._replace(biology=biology, fleets=fleets).years(dynamics)
    seen = jnp.maximum(jnp.arange(len(years.ssb0)) - data_lag, 0)
    years = years._replace(ssb0=years.ssb0[seen], recruit_scale=years.recruit_scale[seen])
    return Assumed(years, biology.stock_weight)


def through_interim(
    dynamics: Dynamics,
    state: State,
    year: Year,
    catches: Float[Array, "interim fleet ..."],
    is_ahead: Bool[Array, " interim"],
) -> State:
    """The stock after the years whose TACs are already set. Those that the fit covers are not `is_ahead`."""

    def one_year(state: State, now: tuple[Array, Array]) -> tuple[State, None]:
        after = dynamics.step(state, year, Target(catch=now[0]))[0]
        return jax.tree.map(lambda new, old: jnp.where(now[1], new, old), after, state), None

    return jax.lax.scan(one_year, state, (catches, is_ahead))[0] if len(catches) else state


@dataclass(frozen=True)
class ShortForecast:
    """One simulation's perceived stock, as it enters the year of the TAC."""

    structure: Structure
    fished_before_spawning: bool
    state: State
    assumed: Assumed
    fbar: Float[Array, ""]
    """In the last year of data."""
    allocation: Float[Array, " fleet"]
    max_f: Float[Array, ""]

    @property
    def unfished_ssb(self) -> Array:
        return self.assumed.year.ssb0

    def tac_at(self, f: Array) -> Array:
        return landed(self._step(self.state, self._effort(f))[1].fishing, self.assumed.year.yields).sum()

    def ssb_at(self, f: Array) -> Array:
        effort = self._effort(f) if self.fished_before_spawning else jnp.zeros_like(self.allocation)
        return self._step(self.state, effort)[1].ssb

    def next_ssb_at(self, f: Array) -> Array:
        effort = self._effort(f)
        return self._step(self._step(self.state, effort)[0], effort)[1].ssb

    def next_ssb_after(self, tac: Array) -> Array:
        target = Target(catch=self.allocation * tac)
        after, outcome = self.structure.dynamics.step(self.state, self.assumed.year, target)
        return self._step(after, outcome.fishing.effort)[1].ssb

    def _step(self, state: State, effort: Array) -> tuple[State, Outcome]:
        return self.structure.dynamics.step(state, self.assumed.year, Target(effort=effort))

    def _effort(self, f: Array) -> Float[Array, " fleet"]:
        """The efforts that give a mean F of `f`, and each fleet its share of the catch. NaN if none are found.

        Each round sets the fleets' mix from what is available to them, and takes a Newton step in the F of the
        most fished age, which stops at `max_f`.
        """
        year, equation = self.assumed.year, self.structure.dynamics.equation
        if (
            len(self.allocation) == 1
            and type(equation) is Baranov
            and self.structure.fbar_weighting == "equal"
        ):
            # Mean F is then in proportion to effort, and a search would only lengthen the compilation.
            (selectivity,) = year.selectivity
            for_one = self.structure.fbar(selectivity, selectivity, selectivity) + _TINY
            return jnp.minimum(jnp.maximum(f, 0.0) / for_one, self.max_f / (selectivity.max() + _TINY))[None]

        def improve(last: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
            effort, peak, _, count = last
            outcome = self._step(self.state, effort)[1]
            mix = self.allocation / (weighted_sum(year.yields, outcome.fishing.exposed) + _TINY)
            mix /= total_pressure(year.selectivity, mix).max() + _TINY

            def mean_f(peak: Array) -> Array:
                pressure = total_pressure(year.selectivity, mix) * equation.pressure(peak)
                at_age = equation.instantaneous(pressure)
                return self.structure.fbar(at_age, outcome.numbers, self.assumed.stock_weight)

            reached, slope = with_slope(mean_f, peak)
            peak = jnp.clip(peak + (f - reached) / (slope + _TINY), 0.0, self.max_f)
            new = mix * equation.pressure(peak)
            # At an F of zero nothing moves, but derivatives still need a second round.
            return new, peak, (jnp.abs(new - effort) > _SETTLED * new).any() | (count == 0), count + 1

        first = jnp.zeros_like(self.allocation), jnp.zeros(()), jnp.ones((), bool), 0
        effort, _, moving, _ = jax.lax.while_loop(lambda at: at[2] & (at[3] < _MOST_STEPS), improve, first)
        return jnp.where(moving, jnp.nan, effort)


def highest_f(room: Callable[[Array], Array], most: Array, is_wanted: Array | bool = True) -> Array:
    """The F from 0 to `most` at which `room`, which falls as F rises, is used up; or the nearer end.

    Newton's method, kept within what is known to bracket the root. Derivatives are by the implicit function theorem.
    Unless it `is_wanted`, no step is taken and the answer is 0.
    """
    top = jax.lax.stop_gradient(jnp.asarray(most, dtype=float))

    def is_moving(f: Array, before: Array) -> Array:
        return jnp.abs(f - before) > _LAST_STEP * f

    def improve(last: tuple[Array, ...]) -> tuple[Array, ...]:
        f, _, low, high, _, count = last
        value, slope = jax.lax.stop_gradient(with_slope(room, f))
        low, high = jnp.where(value > 0, f, low), jnp.where(value > 0, high, f)
        aim = jnp.clip(f + value / jnp.maximum(-slope, _TINY), 0.0, top)
        # At the root the sign of `value` is only rounding, so a last step is taken whatever the bracket.
        is_safe = ((aim > low) & (aim < high)) | ~is_moving(aim, f)
        return jnp.where(is_safe, aim, (low + jnp.minimum(high, top)) / 2), f, low, high, slope, count + 1

    zero = jnp.zeros(())
    first = zero, jnp.where(is_wanted, zero + jnp.inf, zero), zero, zero + jnp.inf, zero, jnp.zeros((), int)
    f, before, _, _, slope, _ = jax.lax.while_loop(
        lambda at: is_moving(*at[:2]) & (at[5] < _MOST_STEPS), improve, first
    )
    value, is_inside = room(f), (f > 0) & (slope < 0)
    shift = jnp.where(is_inside, jax.lax.stop_gradient(value) - value, 0.0) / jnp.where(is_inside, slope, 1.0)
    return jnp.where(is_moving(f, before), jnp.nan, jnp.where(f >= top, most, f + shift))
