"""Fit again, to other data or from other starts, with the programs that the first fit compiled."""

import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxassess.inference.constraints import Constraints, Hessian, Mask, Vector
from jaxassess.inference.convergence import judge
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.objective import Objective
from jaxassess.inference.optimise import minimise
from jaxassess.inference.problem import BaseProblem

AnyProblem = TypeVar("AnyProblem", bound=BaseProblem)


def with_arrays(problem: AnyProblem, arrays: Any) -> AnyProblem:
    other = copy.copy(problem)
    other.arrays = arrays
    return other


def standing(problem: BaseProblem, x: Vector) -> Estimate:
    """The estimate at a stored optimum `x`, with its Hessian, without optimising again."""
    objective = problem.compiled()
    at = objective.curvature(x)
    return Estimate(problem, x, at, judge(problem, objective, x, at, Constraints.of(problem.layout)), {})


def refit(problem: BaseProblem, start: Vector, hessian: Hessian | None, held: Mask | None = None) -> Estimate:
    """The optimum from `start`, judged as any fit is. `held` elements stay where they start."""
    objective, limits = problem.compiled(), limits_holding(problem, start, held)
    x, at = minimise(objective, start, limits, hessian)
    return Estimate(problem, x, at, judge(problem, objective, x, at, limits), {})


def limits_holding(problem: BaseProblem, x: Vector, held: Mask | None) -> Constraints:
    limits = Constraints.of(problem.layout)
    if held is None:
        return limits
    # Convergence treats as known whatever lies on a bound.
    lower, upper = np.where(held, x, limits.lower), np.where(held, np.inf, limits.upper)
    return replace(limits.holding(held), lower=lower, upper=upper)


def scattered(
    problem: BaseProblem, objective: Objective, x: Vector, spread: float, generator: np.random.Generator
) -> Vector:
    """A random start about `x` that keeps the bounds and zero sums, and has a finite objective."""
    limits = Constraints.of(problem.layout)
    basis = limits.basis(np.ones(x.size, bool))
    step = basis @ (basis.T @ (spread * limits.scale * generator.normal(size=x.size)))
    alone = limits.zero_sum_group < 0
    for _ in range(30):
        beyond = (x + step < limits.lower) | (x + step > limits.upper)
        start = x + np.where(beyond & alone, -step, step)
        start = np.where(alone, np.clip(start, limits.lower, limits.upper), start)
        if not (beyond & ~alone).any() and np.isfinite(objective.value(start)):
            return start
        step /= 2
    return x


def bearing_on(hessian: Hessian, direct: Mask) -> Mask:
    """The `direct` elements, and all those whose values could change their estimates."""
    while (wider := direct | (hessian[direct] != 0).any(axis=0)).sum() > direct.sum():
        direct = wider
    return direct
