"""The state-space model's observations, by name."""

import jax
import numpy as np
from jax import Array

from jaxassess.kinds.observations import Observations, Terms, by_year
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.state_space.equations import StateSpace, simulate


def state_space_observed(problem: StateSpaceProblem) -> Observations:
    model, blocks = problem.model, []
    names = {
        "catch": [[f"age {age}" for age in model.ages]],
        "surveys": [[f"{each.name}_age_{age}" for age in model.ages] for each in problem.surveys],
        "indices": [[each.name] for each in problem.totals],
    }
    for name, errors in problem.arrays.errors.items():
        series = np.array(names[name])[:, :, None]
        blocks.append(
            by_year(problem, name, errors.log_observed, errors.seen, series, model.years, logged=True)
        )
    return Observations(
        blocks, {block.name: Terms(block.places, block.labels) for block in blocks}, _simulate
    )


def _simulate(key: Array, values: Array, template: StateSpace) -> list[Array]:
    return jax.tree.leaves(simulate(key, values, template))
