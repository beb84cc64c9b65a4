"""The derivative of an estimated quantity with respect to the data.

At an optimum the gradient g(x, y) is zero, so dx/dy = -H^-1 dg/dy. For a quantity q, one solve gives
v = H^-1 dq/dx, and then one backward pass through q - v.g gives dq/dy for every observation at once.

Random effects add a step. The same pass gives the change through their mode, with the fixed effects held.
The fixed effects' share, v.dg/dy, is then the change along v in the marginal objective's slope in the data.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxassess.arrays import Array, Float
from jaxassess.inference.constraints import Vector
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.laplace import Mode, marginal
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.objective import Arrangement, Inputs

# In standard errors, to either side.
_STEP = 1e-3


def with_leaves(tree: Any, changes: dict[int, Any]) -> Any:
    """The tree with other arrays at some places among its leaves."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changes.get(place, leaf) for place, leaf in enumerate(leaves)])


def data_derivatives(
    estimate: Estimate, slope: Vector, weights: dict[str, Any], leaves: Sequence[int]
) -> dict[int, np.ndarray]:
    """How a quantity moves with each element of some leaves of the data, once the model is refitted.

    Args:
        slope: the quantity's gradient in the working vector.
        weights: the quantity's gradient in some of the model's derived arrays or details, by their names.
    """
    problem, factor = estimate.problem, estimate.convergence.factor
    assert factor is not None
    programs, inputs = problem.programs, problem.inputs()

    def moved(chosen: dict[int, Array], x: Vector, solved: Vector, weights: Any, inputs: Inputs) -> Array:
        inputs = inputs._replace(data=with_leaves(inputs.data, chosen))
        _, along, outputs = jax.jvp(lambda x: programs.objective(x, inputs), (x,), (solved,), has_aux=True)
        used = {name: (outputs.details | outputs.derived)[name] for name in weights}
        direct = jax.tree.map(
            lambda weight, each: (weight * jnp.where(weight, each, 0.0)).sum(), weights, used
        )
        return sum(jax.tree.leaves(direct), start=-along)

    every = jax.tree.leaves(inputs.data)
    chosen = {place: np.asarray(every[place], dtype=float) for place in leaves}
    program = programs.program("influence", jax.grad(moved), brief=True)
    solved, integral = factor @ (slope @ factor), estimate.curvature.integral
    within = solved if integral is None else integral.root @ (slope @ integral.root)
    found = program(chosen, estimate.x, within, weights, inputs)
    if integral is not None:
        found = jax.tree.map(np.subtract, found, _marginal_change(estimate, solved - within, chosen))
    return {place: np.asarray(values) for place, values in found.items()}


def _marginal_change(
    estimate: Estimate, direction: Vector, chosen: dict[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """How the marginal objective's slope in the data changes along a direction of the working vector."""
    programs, objective = estimate.problem.programs, estimate.problem.compiled()
    assert isinstance(objective, Marginal)
    length = np.sqrt(abs(direction @ estimate.curvature.hessian @ direction))
    if not length:
        return jax.tree.map(np.zeros_like, chosen)

    def slopes(
        chosen: Any, fixed: Float[Array, " fixed"], near: Mode, arrangement: Arrangement, inputs: Inputs
    ) -> Any:
        flat, unflatten = ravel_pytree(chosen)

        def joint(data: Array, random: Float[Array, "step element"]) -> Array:
            changed = inputs._replace(data=with_leaves(inputs.data, unflatten(data)))
            return programs.joint(arrangement, changed, fixed, random)

        return unflatten(marginal(joint, flat, near)[1])

    program, step = programs.program("marginal influence", slopes), _STEP / length
    after, before = (
        program(chosen, x[objective.is_fixed], objective.guess(x), objective.arrangement, objective.inputs)
        for x in (estimate.x + step * direction, estimate.x - step * direction)
    )
    return jax.tree.map(lambda one, other: np.subtract(one, other) / (2 * step), after, before)
