"""The observations of a user's own `Problem`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import Problem
from jaxassess.kinds.observations import Block, Observations


def own_observed(problem: Problem) -> Observations:
    """Any array of a user's data may be an observation."""
    structure: Any
    named, structure = jax.tree.flatten_with_path(problem.data)
    blocks: list[Block] = []
    for path, leaf in named:
        if isinstance(leaf, np.ndarray):
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "data"
            blocks.append(Block(name, len(blocks), np.arange(leaf.size), element_names(name, leaf.shape)))
    own = problem.simulate
    if own is None:
        return Observations(blocks)

    def simulate(key: Array, values: Array, arrays: list[Any]) -> list[Array]:
        leaves = [leaf if array is None else array for (_, leaf), array in zip(named, arrays, strict=True)]
        drawn = own(key, problem.layout.unpack(values), structure.unflatten(leaves))
        try:
            pairs = zip(structure.flatten_up_to(drawn), arrays, strict=True)
            return [jnp.asarray(new).reshape(old.shape) for new, old in pairs if old is not None]
        except (TypeError, ValueError):
            raise InputError(
                "simulate must return data with the keys and shapes of the problem's own, "
                'as in {**data, "y": drawn}.'
            ) from None

    return Observations(blocks, simulate=simulate)
