"""Which of a problem's arrays are observations, what each is called, and how to draw them anew."""

from jaxassess.inference.problem import BaseProblem, Problem
from jaxassess.kinds.cohort.vpa_build import VpaProblem
from jaxassess.kinds.cohort.vpa_observations import vpa_observed
from jaxassess.kinds.observations import Observations
from jaxassess.kinds.own_observations import own_observed
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.state_space.observations import state_space_observed
from jaxassess.kinds.statistical.build import StatisticalProblem
from jaxassess.kinds.statistical.observations import statistical_observed


def observed_in(problem: BaseProblem) -> Observations:
    if isinstance(problem, StatisticalProblem):
        return statistical_observed(problem)
    if isinstance(problem, VpaProblem):
        return vpa_observed(problem)
    if isinstance(problem, StateSpaceProblem):
        return state_space_observed(problem)
    return own_observed(problem) if isinstance(problem, Problem) else Observations(terms={})
