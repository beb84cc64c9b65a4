"""Likelihood profiles of parameters and derived quantities, with their intervals.

Steps are judged by how far the objective climbs, so the scale of the quantity does not matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.inference.constraints import Constraints, Vector
from jaxassess.inference.objective import Curvature, Objective
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import BaseProblem
from jaxassess.inference.profile_points import Held, Measure, Point, Spring, measure_of, newton_step

_MAX_STEPS, _MAX_FAILURES, _MAX_LEVEL_STEPS, _MAX_ROUTES = 300, 25, 8, 3
# The share of the way to a limit that one step aims to cover.
_STRIDE = 0.27
_FOUND = ""
_CUT = "The interval of {name} is cut by its bound: it can go no {side}."
_OPEN = "The profile gives {name} no {limit} limit."
_LOST = "The {limit} limit of {name} is unknown: beyond {value:.6g} the profile did not converge."


@dataclass(frozen=True)
class Trace:
    """A profile in order of value. A limit is NaN where the profile does not rise enough to give one."""

    estimate: float
    values: Float[Array, " point"]
    points: list[Point]
    lower: float
    upper: float
    warnings: list[str]


class _End(NamedTuple):
    """Where a walk along the profile stopped, why, and the points that it passed."""

    point: Point
    reason: str
    passed: list[Point]


@dataclass(frozen=True)
class _Walker:
    search: Callable[[Point, float, float], Point]
    """From a neighbour, the point at a value, given the size of a step."""
    best: Point
    limits: Constraints
    rise: float
    probes: Sequence[Point] = ()

    @property
    def errors(self) -> Vector:
        """How far each parameter would have to move alone to reach the rise."""
        return np.sqrt(2 * self.rise / np.diag(self.best.hessian))

    def height(self, point: Point) -> float:
        """0 at the fit and 1 at a limit. It is linear in the quantity if the profile is a parabola."""
        return float(np.sqrt(max(point.objective - self.best.objective, 0.0) / self.rise))

    def solve(self, near: Point, wanted: float, step: float) -> Point:
        point = self.search(near, wanted, step)
        if point.converged or near is self.best:
            return point
        # A neighbour whose parameters have run off to vast or vanishing values is a poor start.
        afresh = self.search(self.best, wanted, step)
        return afresh if afresh.converged and abs(afresh.value - wanted) < abs(step) / 10 else point

    def walk(self, inner: Point, side: int) -> _End:
        """Step outwards until the profile crosses the rise, levels off, or the quantity can go no further."""
        best, errors, passed, failed = self.best, self.errors, list[Point](), list[Point]()
        move = newton_step(self.limits, inner.x, -side * inner.slope, best.hessian, 0 * errors, errors > 0)
        step = side * _STRIDE * np.sqrt(2 * self.rise * abs(move @ inner.slope))
        changes, level_steps, failures = [abs(probe.value - best.value) for probe in self.probes], 0, 0
        for _ in range(_MAX_STEPS):
            if not step or max(abs(step), np.abs(inner.slope) @ errors) <= 1e-12 * abs(inner.value):
                break
            point = self.solve(inner, inner.value + step, step)
            if point.converged and self.height(point) > 2:
                step /= min(self.height(point), 100)
                continue
            if point.converged and self.height(point) > 1 and (limit := self._crossing(inner, point, step)):
                # The walk may have dragged other parameters into a corner that a fresh start avoids.
                check = self.search(best, limit.value, step)
                is_lower = check.converged and self.height(check) < 0.995
                if not (is_lower and abs(check.value - limit.value) < abs(step) / 100):
                    return _End(limit, _FOUND, [*passed, point])
                inner = check
                continue
            is_spent = np.abs(inner.slope) @ errors < 1e-5 * np.quantile(changes or [0], 0.25)
            if not point.converged and is_spent:
                # At the quantity's own extreme, what is left to gain is lost in rounding.
                return _End(inner, _OPEN if level_steps else _CUT, passed)
            if not point.converged or self.height(point) > 1:
                step, failures, failed = step / 4, failures + 1, [*failed, point]
                if failures > _MAX_FAILURES or level_steps > 2:
                    break
                continue
            distance = np.abs((point.x - inner.x) / errors).max()
            gained, in_all = side * (point.value - inner.value), abs(point.value - best.value)
            if distance < 1e-6 and gained <= min(abs(step) / 2, 1e-3 * in_all):
                break
            # Either the parameters run off, or the quantity does, as a ratio near its pole.
            runs_off = distance > 1e-2 or (gained > in_all / 4 and self.height(point) > 1e-2)
            is_level = runs_off and abs(point.objective - inner.objective) < 1e-6 * self.rise
            level_steps = level_steps + 1 if is_level else 0
            growth = _STRIDE / max(self.height(point) - self.height(inner), _STRIDE / (10 if is_level else 4))
            step = side * growth * min(abs(point.slope @ (point.x - inner.x)), 2 * abs(gained))
            inner, passed, failed = point, [*passed, point], failed[:-1]
            if level_steps >= _MAX_LEVEL_STEPS:
                break
        else:
            failed = [point]
        # A walk that failures have brought to a halt says nothing of how far the quantity can go.
        return _End(inner, _OPEN if level_steps else _LOST if failed else _CUT, passed)

    def furthest(self, end: _End, side: int) -> _End:
        """A quantity that is level at the fit, or that turns, may get further by another route than its slope."""
        best, probes = self.best, sorted(self.probes, key=lambda probe: -side * probe.value)

        def is_opposite(one: Point, other: Point) -> bool:
            moves = np.array([one.x, other.x]) - best.x
            (first, across), (_, second) = moves @ best.hessian @ moves.T
            return bool(across < -0.2 * np.sqrt(first * second))

        tried = list[Point]()
        for probe in (each for each in probes if side * (each.value - best.value) > 0):
            if end.reason == _OPEN or len(tried) == _MAX_ROUTES:
                break
            is_new = all(is_opposite(probe, each) for each in [end.point, *tried])
            if is_new or side * (probe.value - end.point.value) > 0:
                other, tried = self.walk(probe, side), [*tried, probe]
                end = other if side * (other.point.value - end.point.value) > 0 else end
        return end

    def reach(self, known: list[Point], wanted: float) -> Point:
        """The point at a value, from the nearest that is known, in stages if need be."""
        near = min(known, key=lambda point: abs(point.value - wanted) if point.slope.any() else np.inf)
        stride = 1.0
        for _ in range(_MAX_STEPS // 3):
            miss, usual = wanted - near.value, np.abs(near.slope) @ self.errors
            if abs(miss) <= 1e-9 * usual + 1e-14 * abs(wanted):
                known.append(near)
                return near._replace(value=wanted)
            step = np.clip(miss, -stride * usual, stride * usual)
            point = self.solve(near, near.value + step, max(abs(step), 1e-4 * usual))
            if point.converged and (point.value - near.value) * miss > 0:
                near, stride = point, stride * (2 if (point.value - near.value) / step > 0.9 else 1)
            elif (stride := abs(step) / usual / 8) < 1e-4:
                break
        unknown = dict.fromkeys(near.components, np.nan)
        return near._replace(value=wanted, objective=np.nan, components=unknown, converged=False)

    def _crossing(self, inner: Point, outer: Point, step: float) -> Point | None:
        """The limit between two points. It counts only if it has converged, and at the right height."""
        from scipy.optimize import brentq

        tried = {0.0: inner, 1.0: outer}

        def excess(share: float) -> float:
            if share not in tried:
                near = tried[max(each for each in tried if each < share)]
                tried[share] = self.solve(near, inner.value + share * step, step)
            miss = self.height(tried[share]) - 1
            # A zero ends the search.
            return miss if tried[share].converged and abs(miss) > 1e-7 else 0.0

        point = tried[brentq(excess, 0.0, 1.0, xtol=1e-9, disp=False)]
        rounding = 1e-13 * abs(point.objective) + 1e-14 * abs(point.value / step) * self.rise
        is_at_height = abs(self.height(point) - 1) < 1e-5 + rounding / self.rise
        return point if point.converged and is_at_height else None


@np.errstate(all="ignore")
def profile(
    problem: BaseProblem, x: Vector, name: str, values: Sequence[float] | None, level: float
) -> Trace:
    """Profile `name` around the optimum `x`, at `values` and as far as is needed for an interval."""
    layout, objective, limits = problem.layout, problem.compiled(), Constraints.of(problem.layout)
    at, rise = objective.curvature(x), NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    place = layout.place(name) if name in layout.estimated_names else None
    is_log, bounds, probes = False, (-np.inf, np.inf), list[Point]()
    measure = _derived(problem, objective, at, name) if place is None else partial(_element, place)
    # Leaving a bound costs the gradient there, and the Hessian need not be positive definite that way.
    inside = limits.sides(x) == 0
    own = np.abs(np.diag(at.hessian)) + np.where(inside, 0.0, at.gradient**2 / rise)
    hessian = at.hessian * np.outer(inside, inside)
    np.fill_diagonal(hessian, np.where(own > 0, own, limits.scale**-2))
    value, slope = measure(x)
    best = Point(value, at.objective, at.components, True, x, hessian, slope)
    if place is None or layout.is_random[place]:
        spring = Spring(objective, limits, best, measure, rise)
        probes = spring.probes() if place is None else []
        walker = _Walker(spring.solve, best, limits, rise, probes)
        if not slope.any() and all(probe.value == value for probe in probes):
            raise InputError(f"'{name}' does not depend on any free parameter, so it has no profile.")
    else:
        held = Held(objective, limits, x, place)
        is_log, bounds = bool(layout.is_log[place]), held.bounds
        walker = _Walker(held.solve, best, limits, rise)
    natural: Callable[..., Array] = np.exp if is_log else np.asarray
    wanted = (np.log if is_log else np.asarray)(np.array([] if values is None else values, dtype=float))
    if not (np.isfinite(wanted) & (wanted >= bounds[0]) & (wanted <= bounds[1])).all():
        raise InputError(f"values: some are outside what {name} can take. Keep them within its bounds.")

    ends = {side: walker.walk(best, side) for side in (-1, 1)}
    points, found, warnings = [best], [], []
    for side, end in ends.items():
        # Past a pole, a ratio comes back from the other side. That is no part of this interval.
        if ends[-side].reason != _OPEN:
            end = walker.furthest(end, side)
        if end.reason == _OPEN and np.isfinite(bound := bounds[side > 0]):
            last = walker.solve(end.point, bound, bound - end.point.value)
            end = _End(last, _CUT, [*end.passed, last]) if last.converged and walker.height(last) < 1 else end
        points += end.passed
        found.append(end.point.value if end.reason in (_FOUND, _CUT) else np.nan)
        words = {"side": "lower" if side < 0 else "higher", "limit": "lower" if side < 0 else "upper"}
        warnings += [end.reason.format(name=name, value=natural(end.point.value), **words)] * bool(end.reason)
    known = [point for point in points if point.converged]
    if place is not None and not layout.is_random[place]:
        # Values within one stride of the walk need no stages, so they can all be fitted together.
        pairs = [(min(known, key=lambda point: abs(point.value - each)), each) for each in wanted]
        close = [(near, each) for near, each in pairs if abs(near.value - each) <= walker.errors[place]]
        known += held.solve_all(problem, close)
    if values is not None:
        points = [walker.reach(known, each) for each in sorted(wanted, key=lambda each: abs(each - value))]
    if failed := sum(not point.converged for point in points):
        warnings.append(f"{failed} of {len(points)} points of the profile did not converge.")
    if any(point.objective < at.objective - 1e-4 for point in known + probes):
        warnings.append("The profile found a lower objective than the fit, which is only a local optimum.")
    points.sort(key=lambda point: point.value)
    estimate, lower, upper = natural([value, *found]).tolist()
    return Trace(estimate, natural([point.value for point in points]), points, lower, upper, warnings)


def _element(place: int, x: Vector) -> tuple[float, Vector]:
    return float(x[place]), 1.0 * (np.arange(x.size) == place)


def _derived(problem: BaseProblem, objective: Objective, at: Curvature, name: str) -> Measure:
    elements: dict[str, tuple[str, int]] = {}
    for quantity, array in at.outputs.derived.items():
        names = element_names(quantity, array.shape, problem.derived_labels.get(quantity))
        elements |= {element: (quantity, position) for position, element in enumerate(names)}
    if name not in elements:
        choices = suggest(name, [*problem.layout.estimated_names, *elements])
        raise InputError(f"'{name}' is neither an estimated parameter nor a derived quantity. {choices}")
    return measure_of(objective, at, *elements[name])
