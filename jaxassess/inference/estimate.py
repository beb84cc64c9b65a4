"""Fit a problem, and carry its uncertainty to every derived quantity by the delta method."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.inference.constraints import Constraints, Vector
from jaxassess.inference.convergence import Convergence, judge
from jaxassess.inference.intervals import Interval
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.objective import Curvature
from jaxassess.inference.optimise import approach, minimise
from jaxassess.inference.problem import BaseProblem


@dataclass(frozen=True)
class Estimate:
    """An optimum, with its Hessian and whether it converged."""

    problem: BaseProblem
    x: Vector
    curvature: Curvature
    convergence: Convergence
    seconds: dict[str, float]

    @property
    def converged(self) -> bool:
        return self.convergence.factor is not None

    @property
    def components(self) -> dict[str, float]:
        return self.curvature.components

    def covariance(self) -> Float[Array, "parameter parameter"]:
        """Of the estimated parameters on their natural scale."""
        if self.convergence.factor is None:
            return np.full((self.x.size, self.x.size), np.nan)
        layout = self.problem.layout
        factor = self.convergence.factor * np.where(layout.is_log, layout.to_natural(self.x), 1.0)[:, None]
        at_bound = self.convergence.at_bound
        return np.where(at_bound[:, None] | at_bound[None], np.nan, factor @ factor.T)

    def parameters(self) -> Interval:
        """The estimated parameters, with intervals cut at their bounds."""
        layout = self.problem.layout
        natural, se = layout.to_natural(self.x), np.full(self.x.size, np.nan)
        if self.convergence.factor is not None:
            se = np.linalg.norm(self.convergence.factor, axis=1) * np.where(layout.is_log, natural, 1.0)
        interval = Interval.of(natural, np.where(self.convergence.at_bound, np.nan, se), layout.is_log)
        return interval._replace(
            lower=np.maximum(interval.lower, layout.to_natural(layout.lower)),
            upper=np.minimum(interval.upper, layout.to_natural(layout.upper)),
        )

    def sensitivities(self, name: str) -> Float[Array, "... error"]:
        """How a derived quantity responds to independent standard normal errors, along the last axis."""
        jacobian = self.curvature.jacobians[name]
        if self.convergence.factor is None:
            return np.full((*jacobian.shape[:-1], 1), np.nan)
        return jacobian @ self.convergence.factor

    def derived(self, name: str) -> Interval:
        se = np.linalg.norm(self.sensitivities(name), axis=-1)
        return Interval.of(self.curvature.outputs.derived[name], se, name in self.problem.positive)


def estimate(problem: BaseProblem, progress: Callable[[str], None] = lambda stage: None) -> Estimate:
    """Minimise phase by phase, finish with Newton steps, and judge the result."""
    started = time.perf_counter()
    progress("Compiling")
    objective = problem.compiled()
    compiled = time.perf_counter()
    limits = Constraints.of(problem.layout)
    x = problem.feasible_start(objective.joint if isinstance(objective, Marginal) else objective)
    for phase in sorted(set(problem.layout.phase.tolist()))[:-1]:
        progress(f"Optimising, phase {phase}")
        x = approach(objective.early(), x, limits.holding(problem.layout.phase > phase))
    progress("Optimising")
    x, curvature = minimise(objective, x, limits)
    optimised = time.perf_counter()
    for name in problem.positive - set(curvature.outputs.derived):
        raise InputError(f"positive: '{name}' is not reported. {suggest(name, curvature.outputs.derived)}")
    convergence = judge(problem, objective, x, curvature, limits)
    spans = np.diff([started, compiled, optimised, time.perf_counter()]).tolist()
    seconds = dict(zip(("compile", "optimise", "uncertainty"), spans, strict=True))
    return Estimate(problem, x, curvature, convergence, seconds)
