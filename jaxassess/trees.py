"""Frozen dataclasses that JAX's transformations can see into."""

import dataclasses
from typing import Any, dataclass_transform

import jax


def static() -> Any:
    """Marks a field that shapes the computation, and is no array."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Tree:
    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(cls, frozen=True, eq=False))  # type: ignore[call-overload]
