"""The derivative of an estimated quantity with respect to the data.

At an optimum the gradient g(x, y) is zero, so dx/dy = -H^-1 dg/dy. For a quantity q, one solve gives
v = H^-1 dq/dx, and then one backward pass through q - v.g gives dq/dy for every observation at once.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.batches import program_of
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.surface import Inputs


def with_leaves(tree: Any, changes: dict[int, Any]) -> Any:
    """The tree with other arrays at some places among its leaves."""
    leaves, structure = jax.tree.flatten(tree)
    return structure.unflatten([changes.get(place, leaf) for place, leaf in enumerate(leaves)])


def data_derivatives(
    estimate: Estimate, slope: np.ndarray, weights: dict[str, np.ndarray], leaves: Sequence[int]
) -> dict[int, np.ndarray]:
    """How a quantity moves with each element of some leaves of the data, once the model is refitted.

    Args:
        slope: the quantity's gradient in the working vector.
        weights: for each derived array, 1 at the element that is the quantity and 0 elsewhere.
    """
    problem, factor = estimate.problem, estimate.verdict.factor
    assert factor is not None
    programs, inputs = problem.programs, problem.inputs()

    def moved(chosen: dict[int, Array], x: Array, solved: Array, weights: Any, inputs: Inputs) -> Array:
        inputs = inputs._replace(data=with_leaves(inputs.data, chosen))
        _, along, outputs = jax.jvp(lambda x: programs.objective(x, inputs), (x,), (solved,), has_aux=True)
        direct = (jnp.where(weights[name] > 0, each, 0.0).sum() for name, each in outputs.derived.items())
        return sum(direct, start=-along)

    every = jax.tree.leaves(inputs.data)
    chosen = {place: np.asarray(every[place], dtype=float) for place in leaves}
    program = program_of(programs, "influence", jax.grad(moved))
    found = program(chosen, estimate.x, factor @ (slope @ factor), weights, inputs)
    return {place: np.asarray(values) for place, values in found.items()}
