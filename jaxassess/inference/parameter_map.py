"""Models written as trees of arrays, some of whose elements are parameters.

What is not estimated stays plain data, so no derivative is taken with respect to it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.lookup import pick
from jaxassess.inference.parameters import Parameter


class ParameterMap(NamedTuple):
    """An array that takes the parameter values at `places`, and `constants` where a place is negative."""

    places: Int[Array, "*shape"]
    constants: Float[Array, "*shape"]


def filled(tree: Any, values: Float[Array, " value"]) -> Any:
    """The tree with each parameter map replaced by its array."""

    nodes, structure = jax.tree.flatten(tree, is_leaf=lambda node: isinstance(node, ParameterMap))
    maps = [node for node in nodes if isinstance(node, ParameterMap)]
    if not maps:
        return structure.unflatten(nodes)  # type: ignore[attr-defined]
    # One look-up serves all the maps, as each look-up adds a loop to the gradient.
    xp = np if isinstance(values, np.ndarray) else jnp
    places, constants = (xp.concatenate([each.ravel() for each in part]) for part in zip(*maps, strict=True))
    found = values[places] if xp is np else pick(values, jnp.maximum(places, 0))
    ends = np.cumsum([each.places.size for each in maps])
    parts = iter(xp.split(xp.where(places >= 0, found, constants), ends[:-1]))
    return structure.unflatten(  # type: ignore[attr-defined]
        next(parts).reshape(node.places.shape) if isinstance(node, ParameterMap) else node for node in nodes
    )


def as_map(item: Any) -> ParameterMap:
    if isinstance(item, ParameterMap):
        return item
    return ParameterMap(np.full(np.shape(item), -1), np.asarray(item, dtype=float))


def joined(items: Sequence[Any]) -> ParameterMap | np.ndarray:
    """Parameter maps and numbers end to end; a plain array if nothing in them is estimated."""
    maps = [as_map(item) for item in items] or [as_map(np.zeros(0))]
    places = np.concatenate([np.ravel(each.places) for each in maps])
    constants = np.concatenate([np.ravel(each.constants) for each in maps])
    return ParameterMap(places, constants) if (places >= 0).any() else constants


def side_by_side(items: Sequence[Any]) -> ParameterMap | np.ndarray:
    """Items of one length as the columns of a table."""
    return jax.tree.map(lambda array: array.reshape(len(items), -1).T, joined(items))


def taken(item: Any, index: Any) -> ParameterMap | np.ndarray:
    """`item[index]`, for a parameter map or an array."""
    return jax.tree.map(lambda array: np.asarray(np.asarray(array)[index]), item)


class Registry:
    """Collects a model's parameters while its tree is built."""

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self._size = 0

    def add(self, name: str, parameter: Parameter) -> ParameterMap:
        shape, size = np.shape(parameter.value), np.size(parameter.value)
        places = np.arange(self._size, self._size + size).reshape(shape)
        self.parameters[name] = parameter
        self._size += size
        return ParameterMap(places, np.zeros(shape))
