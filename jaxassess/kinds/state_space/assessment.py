"""The state-space model as diagnostics and sampling need it: its observations and peels."""

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxassess.inference.estimate import Estimate
from jaxassess.io.results import Record
from jaxassess.kinds.observations import Observations, Terms, by_year
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.state_space.equations import StateSpace, simulate
from jaxassess.kinds.state_space.record import record


class StateSpaceAssessment(StateSpaceProblem):
    integrates_in_sampling = True

    def record(self, estimate: Estimate) -> Record:
        return record(self, estimate)

    def until(self, last: int) -> StateSpace | None:
        """The later states then add nothing to the marginal likelihood."""
        model, kept = self.arrays, np.arange(self.model.years.size) <= last
        # There is no F at ages with no catch, so a peel that loses all of theirs is another model.
        if not (model.catch.seen[0] @ kept @ model.walk_of_age).all():
            return None
        seen = [errors.seen * kept for errors in model.errors.values()]
        return eqx.tree_at(lambda tree: [errors.seen for errors in tree.errors.values()], model, seen)

    def observations(self) -> Observations:
        model, blocks = self.model, []
        names = {
            "catch": [[f"age {age}" for age in model.ages]],
            "surveys": [[f"{each.name}_age_{age}" for age in model.ages] for each in self.surveys],
            "indices": [[each.name] for each in self.totals],
        }
        for name, errors in self.arrays.errors.items():
            series = np.array(names[name])[:, :, None]
            blocks.append(
                by_year(self, name, errors.log_observed, errors.seen, series, model.years, logged=True)
            )
        return Observations(
            blocks, {block.name: Terms(block.places, block.labels) for block in blocks}, _simulate
        )


def _simulate(key: Array, values: Array, template: StateSpace) -> list[Array]:
    return jax.tree.leaves(simulate(key, values, template))
