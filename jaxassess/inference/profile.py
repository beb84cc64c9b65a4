"""Likelihood profiles of parameters and derived quantities, with their intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.inference.constraints import Constraints
from jaxassess.inference.joint_profile import Measure, constrained_optimum, derived_measure
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.objective import Curvature, Objective
from jaxassess.inference.optimise import minimise
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import BaseProblem

_MAX_STEPS = 40
_ACCEPTED_GRADIENT = 1e-4


class Point(NamedTuple):
    """One constrained optimum. `value` is on the scale that the profile is walked on."""

    value: float
    objective: float
    components: dict[str, float]
    converged: bool
    x: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True)
class Trace:
    """A profile in order of value. A limit is NaN where the profile does not rise enough to give one."""

    estimate: float
    values: np.ndarray
    points: list[Point]
    lower: float
    upper: float
    warnings: list[str]


class _Target(NamedTuple):
    solve: Callable[[float, Point], Point]
    """The constrained optimum at a value, starting from a neighbour."""
    best: Point
    slope: np.ndarray
    on_log_scale: bool
    bounds: tuple[float, float]


def profile(
    problem: BaseProblem, x: np.ndarray, name: str, values: Sequence[float] | None, level: float
) -> Trace:
    """Profile `name` around the optimum `x`, at `values` and as far as is needed for an interval."""
    from scipy.optimize import brentq

    objective, limits = problem.compiled(), Constraints.of(problem.layout)
    at = objective.curvature(x)
    basis = limits.basis(limits.sides(x) == 0)
    covariance = basis @ np.linalg.solve(basis.T @ at.hessian @ basis, basis.T)
    if name in problem.layout.estimated_names:
        target = _parameter(problem, objective, limits, x, at, name)
    else:
        target = _derived(problem, objective, limits, x, at, name, covariance)
    se = float(np.sqrt(target.slope @ covariance @ target.slope)) or 0.02 * max(abs(target.best.value), 1.0)
    rise = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    points, ends, warnings = [target.best], [], []

    def solve(value: float) -> Point:
        nearest = min(
            (point for point in points if point.converged), key=lambda point: abs(point.value - value)
        )
        points.append(target.solve(value, nearest))
        return points[-1]

    for side, bound in zip((-1, 1), target.bounds, strict=True):
        inner, outer = _walk(solve, target.best, side * se / 2, bound, rise)
        if outer is not None:
            walked = len(points)
            excess = lambda value: solve(value).objective - at.objective - rise  # noqa: E731
            ends.append(brentq(excess, inner.value, outer.value, xtol=1e-7 * se))
            del points[walked:]
        elif inner.value == bound:
            ends.append(bound)
            warnings.append(f"The interval of {name} is cut by its bound.")
        else:
            ends.append(np.nan)
            warnings.append(f"The profile gives {name} no {'lower' if side < 0 else 'upper'} limit.")
    natural: Callable[..., np.ndarray] = np.exp if target.on_log_scale else np.asarray
    if values is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted = np.log(values) if target.on_log_scale else np.asarray(values, dtype=float)
        if not (np.isfinite(wanted) & (wanted >= target.bounds[0]) & (wanted <= target.bounds[1])).all():
            raise InputError(f"values: some are outside what {name} can take. Keep them within its bounds.")
        points = [solve(value) for value in sorted(wanted, key=lambda value: abs(value - target.best.value))]
    if failed := sum(not point.converged for point in points):
        warnings.append(f"{failed} of {len(points)} points of the profile did not converge.")
    if any(point.objective < at.objective - 1e-4 for point in points):
        warnings.append("The profile found a lower objective than the fit, which is only a local optimum.")
    points.sort(key=lambda point: point.value)
    best, lower, upper = natural([target.best.value, *ends]).tolist()
    return Trace(best, natural([point.value for point in points]), points, lower, upper, warnings)


def _walk(
    solve: Callable[[float], Point], best: Point, step: float, bound: float, rise: float
) -> tuple[Point, Point | None]:
    """Step outwards, to the last point below the rise that is sought and the first above it."""
    inner = best
    for _ in range(_MAX_STEPS):
        if inner.value == bound:
            break
        value = inner.value + step
        point = solve(bound if (value - bound) * step > 0 else value)
        if not point.converged:
            step /= 4
        elif point.objective - best.objective > rise:
            return inner, point
        else:
            step *= 2 if point.objective - inner.objective < rise / 20 else 1
            inner = point
    return inner, None


def _point(value: float, x: np.ndarray, at: Curvature, limits: Constraints) -> Point:
    components = {name: float(terms.sum()) for name, terms in at.outputs.terms.items() if name}
    objective = sum(components.values())
    converged = (
        np.isfinite(objective) and limits.steepest(x, at.gradient).max(initial=0.0) < _ACCEPTED_GRADIENT
    )
    return Point(value, objective, components, bool(converged), x, at.hessian)


def _parameter(
    problem: BaseProblem, objective: Objective, limits: Constraints, x: np.ndarray, at: Curvature, name: str
) -> _Target:
    place = problem.layout.place(name)
    held = np.arange(x.size) == place
    if isinstance(objective, Marginal) and problem.layout.is_random[place]:
        return _of_random_effects(objective, limits, x, at, lambda x: (float(x[place]), 1.0 * held), False)
    group = limits.zero_sum_group[place]
    partners = (limits.zero_sum_group == group) & ~held & (group >= 0)

    def solve(value: float, near: Point) -> Point:
        start = np.where(held, value, near.x)
        if partners.any():
            # The other deviations make room, each in proportion to the room that it has.
            shift = near.x[place] - value
            room = np.minimum(np.abs((limits.upper if shift > 0 else limits.lower) - near.x), 1e6)[partners]
            start[partners] += shift * room / room.sum()
        return _point(
            value, *minimise(objective, start, limits.holding(held), near.hessian), limits.holding(held)
        )

    bounds = (float(limits.lower[place]), float(limits.upper[place]))
    best = _point(float(x[place]), x, at, limits)
    return _Target(solve, best, held.astype(float), bool(problem.layout.is_log[place]), bounds)


def _of_random_effects(
    objective: Marginal,
    limits: Constraints,
    x: np.ndarray,
    at: Curvature,
    measure: Measure,
    on_log_scale: bool,
) -> _Target:
    def solve(value: float, near: Point) -> Point:
        x, at, converged = constrained_optimum(objective, limits, measure, value, near.x, near.hessian)
        return _point(value, x, at, limits)._replace(converged=converged)

    value, slope = measure(x)
    return _Target(solve, _point(value, x, at, limits), slope, on_log_scale, (-np.inf, np.inf))


def _derived(
    problem: BaseProblem,
    objective: Objective,
    limits: Constraints,
    x: np.ndarray,
    at: Curvature,
    name: str,
    covariance: np.ndarray,
) -> _Target:
    """A derived quantity is held by a spring, whose anchor is moved until the quantity is on target."""
    derived = at.outputs.derived
    elements = [
        (element, quantity, position)
        for quantity in sorted(derived)
        for position, element in enumerate(
            element_names(quantity, derived[quantity].shape, problem.derived_labels.get(quantity))
        )
    ]
    names = [element for element, _, _ in elements]
    if name not in names:
        choices = suggest(name, problem.layout.estimated_names + names)
        raise InputError(f"'{name}' is neither an estimated parameter nor a derived quantity. {choices}")
    _, quantity, position = elements[names.index(name)]
    on_log_scale = bool(quantity in problem.positive and derived[quantity].ravel()[position] > 0)
    value = float(derived[quantity].ravel()[position])
    slope = at.jacobians[quantity].reshape(-1, x.size)[position]
    if on_log_scale:
        value, slope = np.log(value), slope / value
    variance = float(slope @ covariance @ slope)
    if variance <= 0:
        raise InputError(f"'{name}' does not depend on any free parameter, so it has no profile.")
    if isinstance(objective, Marginal):
        measure = derived_measure(objective, names.index(name), on_log_scale)
        return _of_random_effects(objective, limits, x, at, measure, on_log_scale)
    stiffness = 1e3 / variance

    def solve(wanted: float, near: Point) -> Point:
        anchor, point = wanted, near
        for _ in range(8):
            spring = (
                np.int64(names.index(name)),
                np.bool_(on_log_scale),
                np.float64(anchor),
                np.float64(stiffness),
            )
            inputs = objective.inputs._replace(data=(objective.inputs.data, spring))
            x, at = minimise(
                Objective(problem.programs.pulled, inputs, objective.size), point.x, limits, point.hessian
            )
            point = _point(float(at.outputs.derived["value"]), x, at, limits)
            if abs(point.value - wanted) < 1e-8 * variance**0.5:
                return point._replace(value=wanted)
            if not point.converged:
                break
            anchor += wanted - point.value
        return point._replace(converged=False)

    best = _point(value, x, at, limits)._replace(hessian=at.hessian + stiffness * np.outer(slope, slope))
    return _Target(solve, best, slope, on_log_scale, (-np.inf, np.inf))
