"""Bounds, fixed elements and zero sums: the directions in which the optimiser may move."""

from dataclasses import dataclass, fields, replace
from typing import Self, TypeAlias

import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference.parameters import Layout

Vector: TypeAlias = Float[Array, " parameter"]
"""Over the working vector: the estimated parameters end to end, in logs where they are declared so."""
Hessian: TypeAlias = Float[Array, "parameter parameter"]
Mask: TypeAlias = Bool[Array, " parameter"]
ON_BOUND = 1e-12
"""An element within this share of its size from a bound is on it."""


@dataclass(frozen=True)
class Constraints:
    """Limits on the working vector."""

    lower: Vector
    upper: Vector
    movable: Mask
    zero_sum_group: Int[Array, " parameter"]
    scale: Vector
    """A rough size for a step in each element, until there is a Hessian."""

    @classmethod
    def of(cls, layout: Layout) -> Self:
        size = np.abs(layout.start)
        scale = np.where(~layout.is_log & (size > 20), size, 1.0)
        scale = np.minimum(scale, layout.upper - layout.lower)
        return cls(layout.lower, layout.upper, np.ones(size.size, bool), layout.zero_sum_group, scale)

    def holding(self, held: Mask) -> Self:
        return replace(self, movable=self.movable & ~held)

    def among(self, chosen: Mask) -> Self:
        """The limits on some of the elements."""
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def sides(self, x: Vector) -> Int[Array, " parameter"]:
        """-1 on a lower bound, 1 on an upper bound, and 0 between."""
        margin = ON_BOUND * np.maximum(np.abs(x), self.scale)
        return (x >= self.upper - margin).astype(int) - (x <= self.lower + margin)

    def reduced_gradient(self, gradient: Vector, free: Mask) -> Vector:
        """The gradient less what the zero sums absorb."""
        reduced = gradient.copy()
        for members in self.groups():
            among = members & free if (members & free).any() else members
            reduced[members] -= gradient[among].mean()
        return reduced

    def free(self, x: Vector, gradient: Vector) -> Mask:
        """Movable elements, but for those that the gradient presses against a bound."""
        sides = self.sides(x)
        with np.errstate(invalid="ignore"):
            pressure = -sides * self.reduced_gradient(gradient, self.movable & (sides == 0))
        return self.movable & ((sides == 0) | (pressure < 0))

    def steepest(self, x: Vector, gradient: Vector) -> Vector:
        """The size of the gradient in each element that is free to follow it."""
        free = self.free(x, gradient)
        return np.where(free, np.abs(self.reduced_gradient(gradient, free)), 0.0)

    def basis(self, free: Mask) -> Float[Array, "parameter direction"]:
        """Orthonormal columns that span the moves of the `free` elements which keep every zero sum."""
        basis = np.diag(free.astype(float))
        keep = free.copy()
        for members in self.groups():
            places = np.flatnonzero(members & free)
            if places.size:
                # A reflection that takes the last member to the direction of the sum, which is then dropped.
                mirror = np.full(places.size, places.size**-0.5)
                mirror[-1] += 1
                basis[np.ix_(places, places)] -= np.outer(mirror, mirror) / mirror[-1]
                keep[places[-1]] = False
        return basis[:, keep]

    def groups(self) -> list[Mask]:
        """The members of each zero sum."""
        return [self.zero_sum_group == group for group in set(self.zero_sum_group.tolist()) - {-1}]
