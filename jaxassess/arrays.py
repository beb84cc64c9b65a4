"""Annotations that name an array's axes, as in `Float[Array, "year age"]`."""

from typing import Any, TypeAlias

from jaxtyping import Bool, Float, Int

__all__ = ["Array", "Bool", "Float", "Int"]

Array: TypeAlias = Any
"""A NumPy array when read, a JAX array when traced, or a `ParameterMap` until parameter values fill it."""
