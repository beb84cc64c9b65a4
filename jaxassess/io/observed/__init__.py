"""Which of a problem's arrays are observations, what each is called, and how to draw them anew."""

from jaxassess.inference.problem import BaseProblem, Problem
from jaxassess.io.cohort.vpa_problem import VpaProblem
from jaxassess.io.observed.blocks import Observed
from jaxassess.io.observed.own import own_observed
from jaxassess.io.observed.state_space import state_space_observed
from jaxassess.io.observed.statistical import statistical_observed
from jaxassess.io.observed.vpa import vpa_observed
from jaxassess.io.state_space.build import StateSpaceProblem
from jaxassess.io.statistical.build import StatisticalProblem


def observed_in(problem: BaseProblem) -> Observed:
    if isinstance(problem, StatisticalProblem):
        return statistical_observed(problem)
    if isinstance(problem, VpaProblem):
        return vpa_observed(problem)
    if isinstance(problem, StateSpaceProblem):
        return state_space_observed(problem)
    return own_observed(problem) if isinstance(problem, Problem) else Observed(terms={})
