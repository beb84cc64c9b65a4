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
_MET = 1e-6


class Solved(NamedTuple):
    """A year of a forecast. Where its goal is out of reach, the measures are the nearest that can be had."""

    measures: Measured
    multiplier: Float[Array, " sim"]
    met: float
    """The share of simulations that meet the goal. It is 1 or 0 for a goal that they meet together."""
    binding: Goal
    """The goal itself, or what a rule's clause put in its place."""
    is_cut: bool = False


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


class Forecaster:
    """A basis with its simulations along the last axis, ready to meet goals."""

    def __init__(self, structure: Structure, basis: Basis, count: int) -> None:
        self._structure, self._count, self._fleets = structure, count, len(basis.effort)
        self._is_wide = count > 1
        rows = range(len(basis.conditions.recruitment.unfished_recruits) - 1)
        self._rows = [jax.device_put(two_rows(basis, row), current_device()) for row in rows]
        self._start = jax.tree.map(self._widened, (basis.start, basis.before))

    def run(self, goals: Sequence[Goal], earlier: Sequence[Solved] = ()) -> list[Solved]:
        """The years that follow those solved `earlier`."""
        years = list(earlier)
        for goal in goals:
            state, before = self._start
            if years:
                last = years[-1].measures
                state, before = last["state"], Before(last["fbar"], last["ssb"])
            rows = self._rows[len(years)]._replace(start=jax.device_put(state, current_device()))
            if len(goal.control.effort) > self._fleets:
                goal = replace(goal, control=Control.together(self._fleets))
            years.append(self._year(rows, before, goal))
        return years[len(earlier) :]

    def spawns_after_fishing(self) -> bool:
        """Whether, in any year, the catch changes that year's own spawning biomass."""
        control, starts = (
            Control.together(self._fleets),
            [rows._replace(start=self._start[0]) for rows in self._rows],
        )
        return any(
            np.ptp([self._measured(rows, control, np.full(1, each), ("ssb",))["ssb"] for each in (0.0, 1.0)])
            > 0
            for rows in starts
        )

    def _year(self, rows: Basis, before: Before, goal: Goal) -> Solved:
        if goal.probability is not None:
            return self._at_probability(rows, before, goal)
        multiplier, binding = self._multiplier(rows, before, goal), goal
        if goal.least_ssb_next is not None:
            least = Goal("ssb_next", goal.least_ssb_next, goal.control, in_each=goal.in_each)
            left = self._measured(rows, goal.control, multiplier, ("ssb_next",))["ssb_next"]
            if (cut := self._summary(goal)(left) < least.value).any():
                multiplier = np.where(cut, self._multiplier(rows, before, least), multiplier)
                binding = least if multiplier.any() else Goal("fbar", 0.0, goal.control)
                found = self._measured(rows, goal.control, multiplier)
                met = (cut | self._meets(found, before, goal)) & self._fleets_meet(found, goal)
                return Solved(found, multiplier, float(met.mean()), binding, True)
        found = self._measured(rows, goal.control, multiplier)
        met = self._meets(found, before, goal) & self._fleets_meet(found, goal)
        return Solved(found, multiplier, float(met.mean()), binding)

    def _at_probability(self, rows: Basis, before: Before, goal: Goal) -> Solved:
        """Each simulation has its own greatest safe multiplier and catch. The answer is a quantile of those."""
        assert goal.probability is not None
        each = replace(goal, probability=None, in_each=True)
        safe = self._multiplier(rows, before, each)
        at_limit = self._measured(rows, goal.control, safe, ("catch", "ssb_next"))
        margin = at_limit["ssb_next"] / goal.value - 1
        limits = np.where(margin > _MET, np.inf, at_limit["catch"] if goal.in_each else safe)
        failing = int((1 - goal.probability) * self._count + 1e-9)
        ordered = np.sort(np.where(margin < -_MET, -1.0, limits))
        chosen = np.maximum(ordered[failing - 1 : failing + 1], 0.0).mean(keepdims=True)
        is_met = bool(ordered[failing] > 0 and np.isfinite(chosen))
        if goal.in_each:
            chosen = self._multiplier(
                rows, before, Goal("catch", min(chosen[0], 1e100), goal.control, in_each=True)
            )
        else:
            chosen = np.minimum(chosen, self._measured(rows, goal.control, np.zeros(1), ("most",))["most"])
        found = self._measured(rows, goal.control, chosen)
        binding = Goal("ssb_next", float(median(found["ssb_next"])[0]), goal.control)
        return Solved(found, chosen, float(is_met and self._fleets_meet(found, binding).all()), binding)

    def _multiplier(self, rows: Basis, before: Before, goal: Goal) -> np.ndarray:
        if goal.measure is None:
            return np.zeros(1)
        names, summary = ("ssb", goal.measure), self._summary(goal)
        first = self._measured(rows, goal.control, np.zeros(1), (*names, "most"))
        most = first["most"] * (1 + 1e-12)

        def miss(multiplier: np.ndarray) -> np.ndarray:
            found = self._measured(rows, goal.control, np.minimum(multiplier, most), names)
            return np.subtract(*self._reached_and_wanted(found, before, goal))

        reached, wanted = self._reached_and_wanted(first, before, goal)
        tolerance = (1e-8 if self._is_wide else 1e-12) * np.abs(wanted)
        furthest = most.max(keepdims=True) if summary is median else most
        return np.minimum(rising_roots(miss, reached - wanted, furthest, tolerance), most)

    def _reached_and_wanted(self, found: Measured, before: Before, goal: Goal) -> tuple[Array, Array]:
        """Both with the sign that makes them rise with fishing."""
        aim, summary = Aim.of(goal), self._summary(goal)
        ssb = found["ssb"]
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
        self, rows: Basis, control: Control, multiplier: np.ndarray, names: tuple[str, ...] | None = None
    ) -> Measured:
        # A single run is not worth a program for each set of names.
        wanted = (names or (*SHOWN, "shortfall", "state")) if self._is_wide else None
        asked = Asked(self._structure, wanted)
        found = program(measured, asked, self._is_wide)(asked, rows, control, self._widened(multiplier))
        return {name: each if name == "state" else np.asarray(each) for name, each in found.items()}

    def _widened(self, values: Any) -> np.ndarray:
        return np.ascontiguousarray(np.broadcast_to(values, (*values.shape[:-1], self._count)))
