"""Models written as trees of arrays, some of whose elements are parameters.

What is not estimated stays plain data, so no derivative is taken with respect to it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.lookup import pick
from jaxassess.inference.parameters import Parameter


class Slot(NamedTuple):
    """An array that takes the parameter values at `places`, and `constants` where a place is negative."""

    places: Any
    constants: Any


def filled(tree: Any, values: Array) -> Any:
    """The tree with each slot replaced by its array."""

    def fill(node: Any) -> Any:
        if not isinstance(node, Slot):
            return node
        return jnp.where(node.places >= 0, pick(values, jnp.maximum(node.places, 0)), node.constants)

    return jax.tree.map(fill, tree, is_leaf=lambda node: isinstance(node, Slot))


def as_slot(item: Any) -> Slot:
    return (
        item if isinstance(item, Slot) else Slot(np.full(np.shape(item), -1), np.asarray(item, dtype=float))
    )


def joined(items: Sequence[Any]) -> Slot | np.ndarray:
    """Slots and numbers end to end; a plain array if nothing in them is estimated."""
    slots = [as_slot(item) for item in items] or [as_slot(np.zeros(0))]
    places, constants = (
        np.concatenate([np.ravel(part) for part in parts]) for parts in zip(*slots, strict=True)
    )
    return Slot(places, constants) if (places >= 0).any() else constants


def taken(item: Any, index: Any) -> Slot | np.ndarray:
    """`item[index]`, for a slot or an array."""
    return jax.tree.map(lambda array: np.asarray(np.asarray(array)[index]), item)


class Registry:
    """Collects a model's parameters while its tree is built."""

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self._size = 0

    def add(self, name: str, parameter: Parameter) -> Slot:
        shape, size = np.shape(parameter.value), np.size(parameter.value)
        places = np.arange(self._size, self._size + size).reshape(shape)
        self.parameters[name] = parameter
        self._size += size
        return Slot(places, np.zeros(shape))
