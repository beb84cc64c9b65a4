"""Where a fit starts, and how far it goes. This needs no JAX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxassess.arrays import Array, Float
from jaxassess.inference.parameters import Layout


class Start(NamedTuple):
    x: Float[Array, " parameter"]
    """A working vector, with NaN where the model's own start is to be used."""
    is_optimum: bool = False
    """An optimum of this model or one like it needs no phases, whose penalties could lead away from it."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Plan:
    """The options of `fit`. The start is found once the model's parameters are known."""

    start: Callable[[Layout], Start] | None = None
    evaluate: bool = False
    hessian: bool = True
    last_phase: int | None = None
    by_hand: bool = field(default=False, compare=False)
    """Whether the user asked for this very fit, and so may ask again. The steps of an analysis are not counted."""


WHOLE_FIT = Plan()
