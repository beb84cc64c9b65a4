"""Fit a problem, and carry its uncertainty to every derived quantity by the delta method."""

import copy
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
from jaxassess.inference.optimise import EARLY_TOLERANCE, approach, minimise
from jaxassess.inference.plan import WHOLE_FIT, Plan, Start
from jaxassess.inference.problem import BaseProblem
from jaxassess.inference.stopping import stop_short

# Whoever fits one shape of model more than a few times is taken to fit it many times. The programs for that
# start to compile, in the background, as the last of the few ends.
_FEW_FITS, _MANY_FITS = 2, 50


@dataclass(frozen=True)
class Estimate:
    """An optimum, with its Hessian and whether it converged."""

    problem: BaseProblem
    x: Vector
    curvature: Curvature
    convergence: Convergence
    seconds: dict[str, float]
    stopped: str = ""
    """Where the fit stopped, if it was asked to stop short and did so."""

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
        if self.convergence.factor is None:
            return np.full((*self.curvature.outputs.derived[name].shape, 1), np.nan)
        return self.curvature.jacobians[name] @ self.convergence.factor

    def derived(self, name: str) -> Interval:
        se = np.linalg.norm(self.sensitivities(name), axis=-1)
        return Interval.of(self.curvature.outputs.derived[name], se, name in self.problem.positive)


def estimate(
    problem: BaseProblem, progress: Callable[[str], None] = lambda stage: None, plan: Plan = WHOLE_FIT
) -> Estimate:
    """Minimise phase by phase, finish with Newton steps, and judge the result."""
    started, start = time.perf_counter(), Start(np.full(problem.layout.start.size, np.nan))
    if plan.start is not None:
        start, problem = plan.start(problem.layout), copy.copy(problem)
        problem.layout = copy.copy(problem.layout)
        problem.layout.start = np.where(np.isnan(start.x), problem.layout.start, start.x)
    progress("Compiling")
    layout, inputs = problem.layout, problem.inputs()
    count = problem.programs.count_fit(layout.start, inputs) if plan.by_hand else 0
    objective = problem.repeated(_MANY_FITS if count > _FEW_FITS else 1).compiled(plan, inputs)
    objective.wait()
    compiled = time.perf_counter()
    # As in ADMB, the phase at which a fit is told to stop counts as the last, and has no early penalty.
    x, limits = layout.start, Constraints.of(layout).holding(layout.phase > (plan.last_phase or np.inf))
    if np.isnan(start.x).any() and not plan.evaluate:
        feasible = problem.feasible_start(objective.joint if isinstance(objective, Marginal) else objective)
        x = np.where(np.isnan(start.x) & limits.movable, feasible, x)
    for phase in [] if plan.evaluate or start.is_optimum else np.unique(layout.phase[limits.movable])[:-1]:
        progress(f"Optimising, phase {phase}")
        x = approach(objective.early(), x, limits.holding(layout.phase > phase), EARLY_TOLERANCE)
    progress("Evaluating" if plan.evaluate else "Optimising")
    if plan.evaluate or not plan.hessian or not limits.movable.all():
        x, curvature, convergence, stopped = stop_short(problem, objective, x, limits, plan)
        optimised = time.perf_counter()
    else:
        x, curvature = minimise(objective, x, limits, faster=problem.repeated(_MANY_FITS).compiled)
        optimised = time.perf_counter()
        convergence, stopped = judge(problem, objective, x, curvature, limits), ""
    require_reported(problem, curvature.outputs.derived)
    convergence.warnings.extend(start.warnings)
    spans = np.diff([started, compiled, optimised, time.perf_counter()]).tolist()
    seconds = dict(zip(("compile", "optimise", "uncertainty"), spans, strict=True))
    if count == _FEW_FITS:
        problem.repeated(_MANY_FITS).compiled(plan, inputs)
    return Estimate(problem, x, curvature, convergence, seconds, stopped)


def require_reported(problem: BaseProblem, derived: dict[str, Array]) -> None:
    for name in problem.positive - set(derived):
        raise InputError(f"positive: '{name}' is not reported. {suggest(name, derived)}")
