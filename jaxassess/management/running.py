"""Run a function of a stock as one compiled program."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxassess.inference.compiling import Compiled


def computed(function: Callable[..., Any], stock: Any, *arguments: Any) -> Any:
    """`function(stock, *arguments)`, in NumPy arrays. It is for functions that run briefly.

    The first argument is a stock, or anything else that has the `dynamics` that will be used.
    """
    return jax.tree.map(np.asarray, program(function, stock)(stock, *arguments))


def program(function: Callable[..., Any], stock: Any, wide: bool = False) -> Compiled:
    """What `computed` calls. A `wide` one, whose arrays span many simulations, is worth optimising."""
    return _program(function, stock.dynamics.is_built_in, wide)


@cache
def _program(function: Callable[..., Any], storable: bool, wide: bool) -> Compiled:
    name = f"{function.__module__}.{function.__qualname__}"
    return Compiled(function, name, storable=storable, wide=wide, brief=not wide)
