"""Whether a fit has converged and, where it has not, why."""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import listed
from jaxassess.inference.constraints import Constraints, Mask, Vector
from jaxassess.inference.marginal import FixedEffects, Marginal
from jaxassess.inference.objective import Curvature, Objective
from jaxassess.inference.optimise import GRADIENT_TOLERANCE, Spectrum, unsettled
from jaxassess.inference.problem import BaseProblem

# Eigenvalues of the Hessian scaled to a unit diagonal: below the first it is singular to rounding,
# and below the second the curvature is believed only if the objective bears it out.
_SINGULAR = 1e-12
_DOUBTFUL = 1e-6
# Far out on a plateau the curvature is only rounding, which that scaling hides. Its sign is a standard
# error of this many times the parameter's size.
_VAST = 1e3


class Convergence(NamedTuple):
    max_gradient: float
    at_bound: Mask
    warnings: list[str]
    factor: Float[Array, "parameter error"] | None
    """The covariance of the working vector is `factor @ factor.T`. None unless the fit converged."""


def judge(
    problem: BaseProblem, objective: Objective, x: Vector, at: Curvature, limits: Constraints
) -> Convergence:
    """With random effects, it is the marginal objective of the fixed effects that is judged."""
    names, integral = np.array(problem.layout.estimated_names, dtype=object), at.integral
    at_bound = limits.sides(x) != 0
    if isinstance(objective, Marginal):
        fixed = objective.is_fixed
        if integral is None:
            why = _no_mode(problem, objective.joint.curvature(x), names, fixed)
            return Convergence(np.nan, at_bound, [why], None)
        objective, x, at = FixedEffects(objective, x), x[fixed], integral.fixed_effects
        limits, names = limits.among(fixed), names[fixed]
    inside = limits.sides(x) == 0
    if fault := not_finite(problem, at, names, inside):
        return Convergence(np.nan, at_bound, [fault], None)
    steepest = limits.steepest(x, at.gradient)
    max_gradient = float(steepest.max(initial=0.0))
    faults = []
    if max_gradient >= GRADIENT_TOLERANCE:
        faults.append(
            f"The largest gradient is {max_gradient:.2g}, for {names[steepest.argmax()]}; convergence needs "
            f"less than {GRADIENT_TOLERANCE:g}. Try other starting values or phases, and look for a kink in "
            "the objective (abs, min, max, clip)."
        )
    spectrum = Spectrum.of(at.hessian, limits.basis(inside))
    singular = _singular(objective, x, at, spectrum, names, limits)
    drifting = unsettled(x, spectrum.newton_step(at.gradient), limits)
    if not faults and not singular and drifting.any():
        faults.append(
            f"There is no finite optimum for {listed(names[drifting])}: the objective keeps falling, ever more "
            "gently. Give it a bound or a prior, or fix it."
        )
    faults += singular
    factor = None if faults else spectrum.directions / np.sqrt(spectrum.eigenvalues)
    if factor is not None and integral is not None:
        factor = np.hstack([integral.response @ factor, integral.root])
    note = (
        f"At a bound: {listed(names[~inside])}. These have no standard error, and the other errors "
        "treat them as known."
    )
    return Convergence(max_gradient, at_bound, faults if inside.all() else [*faults, note], factor)


def _no_mode(problem: BaseProblem, joint: Curvature, names: np.ndarray, fixed: Mask) -> str:
    if fault := not_finite(problem, joint, names, ~fixed):
        return fault
    if (idle := ~fixed & ~joint.hessian[:, ~fixed].any(axis=1)).any():
        return f"The objective is flat in the random effects {listed(names[idle])}. Add their density to it."
    return (
        "The random effects have no single likeliest value at the starting values, so they cannot be "
        "integrated out. Check that the objective includes their density and has no kink, and try other "
        "starting values."
    )


def not_finite(problem: BaseProblem, at: Curvature, names: np.ndarray, free: Mask) -> str | None:
    if not np.isfinite(at.objective):
        broken = []
        for component, terms in at.outputs.terms.items():
            bad = np.flatnonzero(~np.isfinite(terms))
            if bad.size:
                where = f" ({problem.describe_term(component, int(bad[0]))})" if terms.ndim else ""
                broken.append(f"'{component}' is {terms.ravel()[bad[0]]}{where}")
        return (
            f"The objective is not finite at the starting values: component {listed(broken)}. Look there for "
            "missing data, the log or root of a value that is not positive, or a division by zero."
        )
    if not np.isfinite(at.gradient).all():
        return (
            f"The gradient is not finite for {listed(names[~np.isfinite(at.gradient)])}. Look for the root or "
            "log of zero, also in the branch of a `where` that is not taken."
        )
    if (bad := free & ~np.isfinite(at.hessian).all(axis=0)).any() or not np.isfinite(at.hessian).all():
        return f"The Hessian is not finite for {listed(names[bad if bad.any() else ~free])}. Look for a kink."
    return None


def _singular(
    objective: Objective, x: Vector, at: Curvature, spectrum: Spectrum, names: Array, limits: Constraints
) -> list[str]:
    """A message for each set of parameters along which the objective is flat or falls."""
    flat, falling = [], []
    for eigenvalue, direction in zip(spectrum.eigenvalues, spectrum.directions.T, strict=True):
        if eigenvalue < -_DOUBTFUL:
            falling.append(direction)
        elif eigenvalue < _SINGULAR:
            flat.append(direction)
        else:
            one_error = direction / eigenvalue**0.5
            vast = (np.abs(one_error) > _VAST * np.maximum(np.abs(x), limits.scale)).any()
            if (vast or eigenvalue < _DOUBTFUL) and not _is_quadratic(objective, x, at, one_error, limits):
                flat.append(direction)

    def involved(directions: list[np.ndarray]) -> np.ndarray:
        sensitivities = np.linalg.norm(np.array(directions) * spectrum.diagonal_root, axis=0)
        order = np.argsort(-sensitivities, kind="stable")
        return order[sensitivities[order] > 0.05 * sensitivities.max()]

    messages = []
    if flat:
        places = involved(flat)
        idle = ~at.hessian[places].any(axis=1)
        if idle.any():
            messages.append(
                f"The Hessian is singular: the objective does not depend on {listed(names[places[idle]])}. "
                "Fix or remove what the data say nothing about."
            )
        if (~idle).sum() == 1:
            messages.append(
                f"The objective is all but flat in {listed(names[places[~idle]])}, so the data do not determine "
                "it. Give it a bound or a prior, or fix it."
            )
        elif not idle.all():
            messages.append(
                f"The Hessian is singular: the data cannot separate {listed(names[places[~idle]])}. "
                "Fix one of them, or give it a prior."
            )
    if falling:
        messages.append(
            f"The Hessian is not positive definite: the objective curves down along "
            f"{listed(names[involved(falling)])}. Try other starting values, bounds or a prior."
        )
    return messages


def _is_quadratic(
    objective: Objective, x: Vector, at: Curvature, one_error: Vector, limits: Constraints
) -> bool:
    """Does a short step along a direction raise the objective as the Hessian says?

    On a curved ridge the curvature is only the trace of an unfinished gradient, and it does not.
    """
    length = 0.01
    trials = [x + length * one_error, x - length * one_error]
    if any(((trial < limits.lower) | (trial > limits.upper)).any() for trial in trials):
        return False
    rise = np.mean([objective.value(trial) for trial in trials]) - at.objective
    return bool(0.5 < rise / (length**2 / 2) < 2)
