"""Meet a forecast's goals, year by year, in one run or in many simulations.

Each year is solved for one multiplier, or for one in each simulation. The search runs here and not in a compiled
loop, since it needs medians, and XLA sorts many times slower than NumPy.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.compiling import current_device
from jaxassess.management.forecast_basis import Basis, Before
from jaxassess.management.forecast_goals import Control, Goal
from jaxassess.management.forecast_year import Aim, Asked, Measured, measured, two_rows
from jaxassess.management.running import program
from jaxassess.population.stock import Structure

SHOWN = ("fbar", "catch", "landings", "discards", "ssb", "ssb_next", "recruits")
_MOST_STEPS, _SECANT_STEPS = 120, 12
_MET, _MOST_KEPT = 1e-6, 12


class Solved(NamedTuple):
    """A year of a forecast. Where its goal is out of reach, the measures are the nearest that can be had."""

    measures: Measured
    multiplier: Float[Array, " sim"]
    met: float
    """The share of simulations that meet the goal. It is 1 or 0 for a goal that they meet together."""
    binding: Goal
    """The goal itself, or what a rule's clause put in its place."""
    cut: float = 0.0
    """The share of simulations in which the rule's clause lowered F."""
    uncut: Goal | None = None
    """If it did, the rule without it."""


def rising_roots(
    miss: Callable[[np.ndarray], np.ndarray], at_zero: np.ndarray, most: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    """For each element, where a rising function is zero, or the end of 0 to `most` that comes nearest.

    Secant steps, kept within what is known of the root. The far end is tried only if they lead there.
    """
    low, high = np.zeros(at_zero.shape), np.full(at_zero.shape, np.inf)
    last, last_miss = low, at_zero
    done = at_zero >= -tolerance
    point = np.where(done, 0.0, np.minimum(1.0, most))
    for step in range(_MOST_STEPS):
        if done.all():
            break
        value = miss(point)
        short = value < 0
        low, high = np.where(short, point, low), np.where(short, high, point)
        done = done | (np.abs(value) <= tolerance) | (low >= most) | (high - low <= 1e-15 * low)
        with np.errstate(all="ignore"):
            secant = point - value * (point - last) / (value - last_miss)
        trusted = (secant > low) & (secant < high) & (step < _SECANT_STEPS or step % 2 == 0)
        last, last_miss = point, value
        point = np.where(done, point, np.minimum(np.where(trusted, secant, (low + high) / 2), most))
    return point


def median(values: np.ndarray) -> np.ndarray:
    """As an array of one element. This takes a third of the time of NumPy's own."""
    middle = values.size // 2
    ordered = np.partition(values, middle)
    upper = ordered[middle : middle + 1]
    return upper if values.size % 2 else (upper + ordered[:middle].max()) / 2


class _Entered(NamedTuple):
    """A year as the stock enters it."""

    rows: Basis
    before: Before
    first_tries: dict[Any, Measured]
    """Every search begins with the multipliers 0 and 1."""


class Forecaster:
    """A basis with its simulations along the last axis, ready to meet goals."""

    def __init__(self, structure: Structure, basis: Basis, count: int) -> None:
        self._structure, self._count, self._fleets = structure, count, len(basis.effort)
        self._is_wide = count > 1
        rows = range(len(basis.conditions.recruitment.unfished_recruits) - 1)
        self._rows = [jax.device_put(two_rows(basis, row), current_device()) for row in rows]
        self._start = jax.tree.map(self._widened, (basis.start, basis.before))
        self._programs: dict[Any, Any] = {}
        self._shared: tuple[Solved | None, _Entered] | None = None

    def run(self, goals: Sequence[Goal], earlier: Sequence[Solved] = ()) -> list[Solved]:
        """The years that follow those solved `earlier`. Runs that follow the same years share what they can."""
        years, last = list(earlier), earlier[-1] if earlier else None
        if (shared := self._shared) is None or shared[0] is not last:
            shared = self._shared = last, self._entered(len(years), last)
        for goal in goals:
            year = shared[1] if len(years) == len(earlier) else self._entered(len(years), years[-1])
            if len(goal.control.effort) > self._fleets:
                goal = replace(goal, control=Control.together(self._fleets))
            years.append(self._year(year, goal))
        return years[len(earlier) :]

    def spawns_after_fishing(self) -> bool:
        """Whether, in any year, the catch changes that year's own spawning biomass."""
        control = Control.together(self._fleets)

        def ssb(row: int, multiplier: float) -> Array:
            return self._measured(self._entered(row, None), control, np.full(1, multiplier), ("ssb",))["ssb"]

        return any((ssb(row, 0.0) != ssb(row, 1.0)).any() for row in range(len(self._rows)))

    def _entered(self, row: int, last: Solved | None) -> _Entered:
        state, before = self._start
        if last is not None:
            state, before = last.measures["state"], Before(last.measures["fbar"], last.measures["ssb"])
        return _Entered(self._rows[row]._replace(start=jax.device_put(state, current_device())), before, {})

    def _year(self, year: _Entered, goal: Goal) -> Solved:
        if goal.probability is not None:
            return self._at_probability(year, goal)
        multiplier, binding = self._multiplier(year, goal), goal
        if goal.least_ssb is not None:
            judged = goal.judged_ssb
            least = Goal(judged, goal.least_ssb, goal.control, judged_ssb=judged, in_each=goal.in_each)
            left = self._measured(year, goal.control, multiplier, (judged,))[judged]
            if (cut := self._summary(goal)(left) < least.value).any():
                multiplier = np.where(cut, self._multiplier(year, least), multiplier)
                binding = least if multiplier.any() else replace(least, measure="fbar", value=0.0)
                found = self._measured(year, goal.control, multiplier)
                met = (cut | self._meets(found, year.before, goal)) & self._fleets_meet(found, goal)
                uncut = replace(goal, least_ssb=None)
                return Solved(found, multiplier, float(met.mean()), binding, float(cut.mean()), uncut)
        found = self._measured(year, goal.control, multiplier)
        met = self._meets(found, year.before, goal) & self._fleets_meet(found, goal)
        return Solved(found, multiplier, float(met.mean()), binding)

    def _at_probability(self, year: _Entered, goal: Goal) -> Solved:
        """Each simulation has its own greatest safe multiplier and catch. The answer is a quantile of those."""
        assert goal.probability is not None
        each = replace(goal, probability=None, in_each=True)
        safe = self._multiplier(year, each)
        at_limit = self._measured(year, goal.control, safe, ("catch", "ssb_next"))
        margin = at_limit["ssb_next"] / goal.value - 1
        limits = np.where(margin > _MET, np.inf, at_limit["catch"] if goal.in_each else safe)
        failing = int((1 - goal.probability) * self._count + 1e-9)
        ordered = np.sort(np.where(margin < -_MET, -1.0, limits))
        chosen = np.maximum(ordered[failing - 1 : failing + 1], 0.0).mean(keepdims=True)
        is_met = bool(ordered[failing] > 0 and np.isfinite(chosen))
        if goal.in_each:
            chosen = self._multiplier(year, Goal("catch", min(chosen[0], 1e100), goal.control, in_each=True))
        else:
            chosen = np.minimum(chosen, self._measured(year, goal.control, np.zeros(1), ("most",))["most"])
        found = self._measured(year, goal.control, chosen)
        binding = Goal("ssb_next", float(median(found["ssb_next"])[0]), goal.control)
        return Solved(found, chosen, float(is_met and self._fleets_meet(found, binding).all()), binding)

    def _multiplier(self, year: _Entered, goal: Goal) -> np.ndarray:
        if goal.measure is None:
            return np.zeros(1)
        names, summary = (goal.measure, *["ssb"] * bool(goal.trigger)), self._summary(goal)
        first = self._measured(year, goal.control, np.zeros(1), (*names, "most"))
        most = first["most"] * (1 + 1e-12)
        least = most.min()

        def miss(multiplier: np.ndarray) -> np.ndarray:
            is_within = multiplier.size > 1 or multiplier[0] <= least
            found = self._measured(
                year, goal.control, multiplier if is_within else np.minimum(multiplier, most), names
            )
            return np.subtract(*self._reached_and_wanted(found, year.before, goal))

        reached, wanted = self._reached_and_wanted(first, year.before, goal)
        tolerance = (1e-8 if self._is_wide else 1e-12) * np.abs(wanted)
        furthest = most.max(keepdims=True) if summary is median else most
        return np.minimum(rising_roots(miss, reached - wanted, furthest, tolerance), most)

    def _reached_and_wanted(self, found: Measured, before: Before, goal: Goal) -> tuple[Array, Array]:
        """Both with the sign that makes them rise with fishing."""
        aim, summary = Aim.of(goal), self._summary(goal)
        ssb = found["ssb"] if goal.trigger else before.ssb
        if summary is median:
            ssb = median(before.ssb if goal.reads_last_ssb else ssb) if goal.trigger else ssb[:1]
            before = Before(before.fbar[:1], ssb)
        sign = aim.weights.sum()
        return sign * summary(found[str(goal.measure)]), sign * aim.wanted(ssb, before)

    def _meets(self, found: Measured, before: Before, goal: Goal) -> np.ndarray:
        if goal.measure is None:
            return np.ones(1, bool)
        reached, wanted = self._reached_and_wanted(found, before, goal)
        return np.abs(reached - wanted) <= _MET * np.abs(wanted)

    def _fleets_meet(self, found: Measured, goal: Goal) -> np.ndarray:
        """Whether the fleets that are held to landings, or to shares of them, can take them."""
        return found["shortfall"] <= _MET

    def _summary(self, goal: Goal) -> Callable[[np.ndarray], np.ndarray]:
        return np.asarray if goal.in_each or goal.is_multiple or not self._is_wide else median

    def _measured(
        self, year: _Entered, control: Control, multiplier: np.ndarray, names: tuple[str, ...] | None = None
    ) -> Measured:
        # A single run is not worth a program for each set of names.
        wanted = (names or (*SHOWN, "shortfall", "state")) if self._is_wide else None
        key = None
        if names and multiplier[0] in (0, 1) and (multiplier == multiplier[0]).all():
            key = wanted, multiplier[0], *(None if each is None else each.tobytes() for each in control)
        if key in year.first_tries:
            return year.first_tries[key]
        arguments = Asked(self._structure, wanted), year.rows, control, self._widened(multiplier)
        if (form := (wanted, control.share is None)) not in self._programs:
            self._programs[form] = program(measured, arguments[0], self._is_wide).prepare(*arguments).result()
        found = self._programs[form](*arguments)
        found = {name: each if name == "state" else np.asarray(each) for name, each in found.items()}
        if key is not None and len(year.first_tries) < _MOST_KEPT:
            year.first_tries[key] = found
        return found  # type: ignore[no-any-return]

    def _widened(self, values: Any) -> np.ndarray:
        return np.ascontiguousarray(np.broadcast_to(values, (*values.shape[:-1], self._count)))
