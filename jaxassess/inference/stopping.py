"""Fits that are asked to stop short. They never count as converged, and have no standard errors."""

import numpy as np

from jaxassess.errors import listed
from jaxassess.inference.constraints import Constraints, Vector
from jaxassess.inference.convergence import Convergence, not_finite
from jaxassess.inference.descent import Search
from jaxassess.inference.marginal import COMPONENT, Marginal
from jaxassess.inference.objective import Curvature, Objective
from jaxassess.inference.optimise import approach, minimise
from jaxassess.inference.plan import Plan
from jaxassess.inference.problem import BaseProblem

# ADMB's own criterion, which an optimiser can meet without the Hessian.
_GRADIENT_TOLERANCE = 1e-4
_BUDGET = 20_000


def stop_short(
    problem: BaseProblem, objective: Objective, x: Vector, limits: Constraints, plan: Plan
) -> tuple[Vector, Curvature, Convergence, str]:
    """The last stage of such a fit. The text says where it stopped, and is empty if it failed to get there."""
    names = np.array(problem.layout.estimated_names, dtype=object)
    if plan.evaluate:
        stopped, why = "not estimated", "Nothing was estimated: these are the results at the starting values."
    elif limits.movable.all():
        stopped, why = "no Hessian", "The Hessian was skipped, so this is not known to be a minimum."
    else:
        stopped = f"stopped after phase {plan.last_phase}"
        why = f"The fit {stopped}, with these still at their starts: {listed(names[~limits.movable])}."
    if not plan.evaluate and plan.hessian:
        x = minimise(objective, x, limits)[0]
    elif not plan.evaluate:
        x = approach(objective, x, limits, most=_BUDGET)
    x, at = _first_order(objective, x)
    steepest = limits.steepest(x, at.gradient)
    fault = not_finite(problem, at._replace(hessian=np.zeros((1, x.size))), names, limits.movable)
    gradient = np.nan if fault else float(steepest.max(initial=0.0))
    if not plan.evaluate and gradient >= _GRADIENT_TOLERANCE:
        fault = (
            f"The largest gradient is {gradient:.2g}, for {names[steepest.argmax()]}; stopping here needs less "
            f"than {_GRADIENT_TOLERANCE:g}. Try a whole fit, or other starting values."
        )
    warnings = [*filter(None, [fault]), f"{why} There are no standard errors."]
    return x, at, Convergence(gradient, limits.sides(x) != 0, warnings, None), "" if fault else stopped


def _first_order(objective: Objective, x: Vector) -> tuple[Vector, Curvature]:
    """Any random effects move to their mode, since that is where the marginal objective has them."""
    if not isinstance(objective, Marginal):
        return x, objective.first_order(x)
    here = objective.descend(Search.standing(x))
    joint = objective.joint.first_order(here.x)
    terms = {**joint.outputs.terms, COMPONENT: np.asarray(here.objective - joint.objective)}
    outputs = joint.outputs._replace(terms=terms)
    return here.x, joint._replace(objective=float(here.objective), gradient=here.gradient, outputs=outputs)
