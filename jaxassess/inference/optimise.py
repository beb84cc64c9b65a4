"""The optimiser's driver: BFGS to get near, then Newton steps on the exact Hessian to finish."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.constraints import Constraints, Hessian, Mask, Vector
from jaxassess.inference.descent import ROUNDING, Descent, Search
from jaxassess.inference.marginal import FixedEffects, Marginal
from jaxassess.inference.objective import Curvature, Objective

GRADIENT_TOLERANCE = 1e-6
EARLY_TOLERANCE = 0.01
"""The slope at which a phase before the last ends."""
MAX_HESSIANS = 60
_FEW_HESSIANS = 5
APPROACH_BUDGET = 300
NEWTON_BUDGET = 100
# In standard errors. It is far below what convergence asks, so that one more Hessian is usually the last.
NEWTON_TOLERANCE = 1e-11
FIRST_NEWTON_STEP = 1e3
"""The longest, in standard errors."""
FLAT_ROOT = 1e-150
"""An element is not scaled if the root of its own curvature is less than this."""
LEAST_CURVATURE = 1e-10
SETTLED = 1e-3
"""At an optimum a further Newton step is less than this share of a parameter's size."""


class Spectrum(NamedTuple):
    """The Hessian along its principal directions, after scaling to a unit diagonal."""

    eigenvalues: Float[Array, " direction"]
    directions: Float[Array, "parameter direction"]
    """Columns in the working space, along which the curvatures are `eigenvalues`."""
    diagonal_root: Vector
    """The root of the Hessian's diagonal. A direction times this shows which parameters take part in it."""

    @classmethod
    def of(cls, hessian: Hessian, basis: np.ndarray) -> "Spectrum":
        reduced = basis.T @ hessian @ basis
        root = np.sqrt(np.abs(np.diag(reduced)))
        root[root < FLAT_ROOT] = 1.0
        eigenvalues, vectors = np.linalg.eigh(reduced / np.outer(root, root))
        return cls(eigenvalues, (basis / root) @ vectors, np.abs(basis) @ root)

    def whitening(self) -> Float[Array, "parameter direction"]:
        """Directions of unit curvature. Negative and vanishing curvatures are made safely positive."""
        return self.directions / np.sqrt(np.maximum(np.abs(self.eigenvalues), LEAST_CURVATURE))

    def newton_step(self, gradient: Vector) -> Vector:
        whitening = self.whitening()
        return -whitening @ (gradient @ whitening)


def minimise(
    objective: Objective,
    start: Vector,
    limits: Constraints,
    hessian: Hessian | None = None,
    faster: Callable[[], Objective] | None = None,
) -> tuple[Vector, Curvature]:
    """The optimum, and the curvature there. A `hessian` from a nearby optimum saves most of the work.

    `faster` gives the same objective on programs that repay a long search.
    """
    if isinstance(objective, Marginal):
        within, fixed = FixedEffects(objective, start), objective.is_fixed
        hessian = None if hessian is None or not within.size else objective.of_fixed_effects(hessian)
        x, _ = minimise(within, start[fixed], limits.among(fixed), hessian)
        return within.whole(x), within.whole_curvature
    if hessian is None:
        x = approach(objective, start, limits)
    else:
        x = _newton(objective, start, objective.descend(Search.standing(start)).gradient, hessian, limits).x
    curvature = objective.curvature(x)
    for count in range(MAX_HESSIANS if objective.size else 0):
        if faster and count == _FEW_HESSIANS:
            objective = faster()
        if not np.isfinite(curvature.objective + curvature.hessian.sum() + curvature.gradient.sum()):
            break
        if limits.steepest(x, curvature.gradient).max() < GRADIENT_TOLERANCE:
            better = _leave_false_optimum(objective, x, curvature, limits)
        else:
            better = _newton(objective, x, curvature.gradient, curvature.hessian, limits).x
        if np.array_equal(better, x):
            break
        x, curvature = better, objective.curvature(better)
    return x, curvature


def approach(
    objective: Objective,
    x: Vector,
    limits: Constraints,
    tolerance: float | None = None,
    most: int = APPROACH_BUDGET,
) -> Vector:
    """BFGS alone. It starts afresh whenever it meets a bound."""
    if isinstance(objective, Marginal):
        within, fixed = FixedEffects(objective, x), objective.is_fixed
        return within.whole(approach(within, x[fixed], limits.among(fixed), tolerance, most))
    if not limits.movable.any():
        return x
    result = objective.descend(Search.standing(x))
    end, tolerance = objective.evaluations + most, tolerance or objective.approach_tolerance
    while objective.evaluations < end:
        basis = limits.basis(limits.free(result.x, result.gradient))
        basis = basis * (limits.scale @ basis**2)
        before = result.objective
        budget = end - objective.evaluations
        result = _run(objective, result.x, basis, limits, 1.0, tolerance, budget)
        if not (result.reached_bound and result.objective < before):
            break
    return np.array(result.x)


def _newton(
    objective: Objective, x: Vector, gradient: Vector, hessian: Hessian, limits: Constraints
) -> Descent:
    """A Newton step with a line search, then quasi-Newton corrections that reuse its Hessian."""
    end = objective.evaluations + NEWTON_BUDGET
    while True:
        free, sides = limits.free(x, gradient), limits.sides(x)
        spectrum = Spectrum.of(hessian, limits.basis(free))
        while (blocked := free & (sides * spectrum.newton_step(gradient) > 0)).any():
            free = free & ~blocked
            spectrum = Spectrum.of(hessian, limits.basis(free))
        budget = end - objective.evaluations
        result = _run(objective, x, spectrum.whitening(), limits, FIRST_NEWTON_STEP, NEWTON_TOLERANCE, budget)
        if not result.reached_bound or objective.evaluations >= end or np.array_equal(result.x, x):
            return result
        x, gradient = result.x, result.gradient


def _leave_false_optimum(objective: Objective, x: Vector, at: Curvature, limits: Constraints) -> Vector:
    """The gradient also vanishes at a saddle, and on a plateau that slopes gently towards a bound."""
    free = limits.free(x, at.gradient)
    spectrum = Spectrum.of(at.hessian, limits.basis(free))
    rounding = ROUNDING * (1 + abs(at.objective))
    if spectrum.eigenvalues.size and spectrum.eigenvalues[0] < -1e-6:
        downhill = spectrum.whitening()[:, 0]
        for length in (1.0, -1.0, 0.1, -0.1, 0.01, -0.01):
            trial = x + length * downhill
            inside = ((trial >= limits.lower) & (trial <= limits.upper)).all()
            if inside and objective.value(trial) < at.objective - 100 * rounding:
                return trial
    step = spectrum.newton_step(at.gradient)
    if not (moving := unsettled(x, step, limits)).any():
        return x
    trial = x
    for place in np.flatnonzero(moving & (limits.zero_sum_group < 0)):
        moved = trial.copy()
        moved[place] = (limits.upper if step[place] > 0 else limits.lower)[place]
        if np.isfinite(moved[place]) and objective.value(moved) <= at.objective + rounding:
            trial = moved
    if trial is not x:
        return trial
    result = _newton(objective, x, at.gradient, at.hessian, limits)
    return result.x if result.objective < at.objective - rounding else x


def unsettled(x: Vector, newton_step: Vector, limits: Constraints) -> Mask:
    """The elements that another Newton step would still move."""
    return np.abs(newton_step) > SETTLED * np.maximum(np.abs(x), limits.scale)


def _run(
    objective: Objective,
    x: Vector,
    basis: np.ndarray,
    limits: Constraints,
    first_step: float,
    tolerance: float,
    budget: int,
) -> Descent:
    square = np.zeros((x.size, x.size))
    square[:, : basis.shape[1]] = basis
    settings = np.float64(first_step), np.float64(tolerance), np.int64(budget)
    return objective.descend(Search(x, limits.lower, limits.upper, square, *settings))
