"""Points on the profile of something that depends on random effects.

What is minimised is the joint objective plus what the Laplace approximation adds to it at the same fixed
effects. That has the fit as its optimum and the joint covariance as its inverse Hessian, and it gives the
marginal likelihood's profile for whatever depends on fixed effects alone.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxassess.inference.batches import program_of
from jaxassess.inference.constraints import Constraints
from jaxassess.inference.lbfgs import Search
from jaxassess.inference.marginal import COMPONENT, FixedEffects, Marginal
from jaxassess.inference.objective import Curvature, Inputs

Measure = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The profiled quantity at a point, and its slope."""
_MAX_STEPS = 60
_MAX_TRIALS = 12
# The squared length of a step, in standard errors.
_SETTLED = 1e-9


def derived_measure(objective: Marginal, place: int, on_log_scale: bool) -> Measure:
    """Of one derived element, by its place. One backward pass gives its slope, where the Hessian takes many."""
    programs = objective.programs

    def element(x: Array, place: Array, inputs: Inputs) -> Array:
        return programs.objective(x, inputs)[1].element(place)

    program = program_of(programs, "derived slope", jax.value_and_grad(element))

    def measure(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = map(np.asarray, program(x, np.int64(place), objective.inputs))
        return (float(np.log(value)), slope / value) if on_log_scale else (float(value), slope)

    return measure


def constrained_optimum(
    objective: Marginal,
    limits: Constraints,
    measure: Measure,
    wanted: float,
    x: np.ndarray,
    hessian: np.ndarray,
) -> tuple[np.ndarray, Curvature, bool]:
    """Sequential quadratic programming from a neighbouring point, and whether it converged."""
    within = FixedEffects(objective, x)

    def evaluate(x: np.ndarray) -> tuple[Curvature, float, np.ndarray]:
        fixed = x[objective.is_fixed]
        marginal = within.descend(Search.standing(fixed))
        at_mode, at = objective.joint.first_order(within.whole(fixed)), objective.joint.first_order(x)
        added = marginal.objective - at_mode.objective
        at = at._replace(
            objective=at.objective + added,
            gradient=at.gradient + objective.spread(marginal.gradient - at_mode.gradient[objective.is_fixed]),
            outputs=at.outputs._replace(terms={**at.outputs.terms, COMPONENT: np.asarray(added)}),
        )
        value, slope = measure(x)
        return at, value - wanted, slope

    at, miss, slope = evaluate(x)
    for _ in range(_MAX_STEPS):
        try:
            step, multiplier = _step(x, at.gradient, hessian, miss, slope, limits)
        except np.linalg.LinAlgError:
            break
        if step @ hessian @ step < _SETTLED:
            return x, at._replace(hessian=hessian), True
        with np.errstate(divide="ignore", invalid="ignore"):
            room = (np.where(step > 0, limits.upper, limits.lower) - x) / step
        price = 2 * abs(multiplier) + (step @ hessian @ step / abs(miss) if abs(miss) > 1e-3 else 0.0)
        for length in min(1.0, room[step != 0].min()) * 0.5 ** np.arange(_MAX_TRIALS):
            moved = np.clip(x + length * step, limits.lower, limits.upper)
            there, new_miss, new_slope = evaluate(moved)
            if there.objective + price * abs(new_miss) < at.objective + price * abs(miss) + 1e-9:
                break
        else:
            break
        turn = there.gradient - at.gradient + multiplier * (new_slope - slope)
        hessian = _updated(hessian, moved - x, turn)
        x, at, miss, slope = moved, there, new_miss, new_slope
    return x, at._replace(hessian=hessian), False


def _step(
    x: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    miss: float,
    slope: np.ndarray,
    limits: Constraints,
) -> tuple[np.ndarray, float]:
    """The Newton step that meets the target and keeps the zero sums, and the target's Lagrange multiplier."""
    free, sides = np.ones(x.size, bool), limits.sides(x)
    while True:
        sums = [members for members in limits.groups() if (members & free).any()]
        rows = np.array([slope, *sums], dtype=float)[:, free]
        solved = np.linalg.solve(hessian[np.ix_(free, free)], np.column_stack([gradient[free], rows.T]))
        misses = np.append(miss, np.zeros(len(sums)))
        multipliers = np.linalg.solve(rows @ solved[:, 1:], misses - rows @ solved[:, 0])
        step = np.zeros(x.size)
        step[free] = -solved[:, 0] - solved[:, 1:] @ multipliers
        if not (blocked := sides * step > 0).any():
            return step, float(multipliers[0])
        free &= ~blocked


def _updated(hessian: np.ndarray, step: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The BFGS update, skipped where it would not stay positive definite."""
    expected = hessian @ step
    if not turn @ step > 1e-3 * (expected @ step) > 0:
        return hessian
    return hessian + np.outer(turn, turn / (turn @ step)) - np.outer(expected, expected / (expected @ step))
