"""A tuned VPA's observations, by name."""

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.cohort.vpa import Vpa, evaluate
from jaxassess.kinds.cohort.vpa_build import VpaProblem
from jaxassess.kinds.observations import Observations, by_year, index_observations


def vpa_observed(problem: VpaProblem) -> Observations:
    """The catches have no likelihood and are never drawn anew, but the estimates rest on them too."""
    model, vpa = problem.model, problem.arrays
    indices, terms = index_observations(problem, vpa.errors, model.series, model.years[vpa.year])
    year, age = np.meshgrid(model.years, model.ages, indexing="ij")
    names = np.char.add("age ", age.astype(str))
    catch = by_year(problem, "catch_at_age", vpa.stock.catch, model.caught, names, year, logged=False)
    return Observations([indices, catch], {"indices": terms}, _simulate)


def _simulate(key: Array, values: Array, template: Vpa) -> list[Array]:
    drawn = filled(template.errors, values).draw(key, evaluate(values, template).details["index_fit"])
    return jax.tree.leaves(eqx.tree_at(lambda model: model.errors.log_observed, template, drawn))
