"""A whole fit as one program that can be batched: BFGS phase by phase, then Newton steps.

It follows `optimise`, with projections in place of bases, so that no shape depends on which bounds are met.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Bool, Float
from jaxassess.inference.constraints import ON_BOUND, Hessian, Mask, Vector
from jaxassess.inference.descent import Search
from jaxassess.inference.objective import CompiledModel, Curvature, Inputs, hessian_directions
from jaxassess.inference.optimise import (
    APPROACH_BUDGET,
    EARLY_TOLERANCE,
    FIRST_NEWTON_STEP,
    FLAT_ROOT,
    GRADIENT_TOLERANCE,
    LEAST_CURVATURE,
    NEWTON_BUDGET,
    NEWTON_TOLERANCE,
)

# The whole batch waits for its slowest member, which is better finished alone.
_MAX_HESSIANS = 12


class Box(NamedTuple):
    """The limits that all the fits of a batch share."""

    lower: Vector
    upper: Vector
    scale: Vector
    same_sum: Bool[Array, "parameter parameter"]
    """Whether two elements are in one zero sum."""

    def sides(self, x: Vector) -> Array:
        margin = ON_BOUND * jnp.maximum(jnp.abs(x), self.scale)
        return 1 * (x >= self.upper - margin) - 1 * (x <= self.lower + margin)

    def projection(self, free: Mask) -> Hessian:
        """On to the moves of the `free` elements that keep every zero sum."""
        together = self.same_sum & free & free[:, None]
        return jnp.diag(1.0 * free) - together / jnp.maximum(together.sum(axis=1, keepdims=True), 1)

    def free(self, x: Vector, gradient: Vector, movable: Mask) -> Mask:
        """Movable elements, but for those that the gradient presses against a bound."""
        sides = self.sides(x)
        inside = self.same_sum & movable & (sides == 0)
        among = jnp.where(inside.any(axis=1, keepdims=True), inside, self.same_sum)
        reduced = gradient - (among @ gradient) / jnp.maximum(among.sum(axis=1), 1)
        return movable & ((sides == 0) | (sides * reduced > 0))


class Member(NamedTuple):
    """One fit of a batch."""

    data: Any
    start: Vector
    movable: Bool[Array, "phase parameter"]
    steps: Float[Array, "parameter direction"]
    """Moves of about equal effect on the objective, which scale BFGS."""


def fit_batch(programs: CompiledModel, members: Member, box: Box, inputs: Inputs) -> tuple[Vector, Curvature]:
    """Where each fit ends, and the curvature there. Members lie along a first axis."""

    def fit(member: Member) -> tuple[Vector, Curvature]:
        own = inputs._replace(data=member.data)
        return _finish(programs, own, box, _approach(programs, own, box, member), member.movable[-1])

    return jax.vmap(fit)(members)


def _approach(programs: CompiledModel, inputs: Inputs, box: Box, member: Member) -> Vector:
    """Each phase begins with one evaluation, for its gradient, and starts afresh whenever it meets a bound."""
    last = len(member.movable) - 1

    def run(state: tuple[Any, ...]) -> tuple[Any, ...]:
        phase, spent, x, value, gradient = state
        basis = box.projection(box.free(x, gradient, member.movable[phase])) @ member.steps
        budget = jnp.where(spent == 0, 1, APPROACH_BUDGET + 1 - spent)
        search = Search(x, box.lower, box.upper, basis, 1.0, EARLY_TOLERANCE, budget)
        end = programs.descent(search, inputs._replace(early=phase < last))
        goes_on = (spent == 0) | (end.reached_bound & (end.objective < value) & (end.evaluations < budget))
        spent = jnp.where(goes_on, spent + end.evaluations, 0)
        return phase + ~goes_on, spent, end.x, end.objective, end.gradient

    zero = jnp.zeros((), int)
    state = (zero, zero, member.start, jnp.zeros(()), jnp.zeros_like(member.start))
    return jax.lax.while_loop(lambda state: state[0] <= last, run, state)[2]


def _finish(
    programs: CompiledModel, inputs: Inputs, box: Box, start: Vector, movable: Mask
) -> tuple[Vector, Curvature]:
    def curvature(x: Vector) -> Curvature:
        _, along, (value, gradient, outputs) = jax.linearize(
            partial(programs.slopes, inputs), x, has_aux=True
        )
        blocks = hessian_directions(x.size)
        columns = jax.lax.map(along, blocks.reshape(-1, x.size), batch_size=blocks.shape[1])
        hessian, jacobians = jax.tree.map(lambda each: jnp.moveaxis(each[: x.size], 0, -1), columns)
        return Curvature(value, gradient, (hessian + hessian.T) / 2, outputs, jacobians)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, x, _ = state
        at = curvature(x)
        free = box.free(x, at.gradient, movable)
        steepest = jnp.abs(box.projection(free) @ at.gradient).max()
        goes_on = (steepest >= GRADIENT_TOLERANCE) & jnp.isfinite(at.objective + at.hessian.sum())
        budget = jnp.where(goes_on, NEWTON_BUDGET, 1)
        basis = _whitening(box, x, at, free)
        search = Search(x, box.lower, box.upper, basis, FIRST_NEWTON_STEP, NEWTON_TOLERANCE, budget)
        better = programs.descent(search, inputs).x
        return count + 1, (better != x).any(), better, (x, at)

    blank = jax.tree.map(jnp.zeros_like, (start, jax.eval_shape(curvature, start)))
    state = (jnp.zeros((), int), jnp.asarray(True), start, blank)
    return jax.lax.while_loop(lambda state: state[1] & (state[0] < _MAX_HESSIANS), step, state)[3]


def _whitening(box: Box, x: Vector, at: Curvature, free: Mask) -> Float[Array, "parameter direction"]:
    """Directions of unit curvature, without the elements that a Newton step would push through their bound."""
    hessian = jnp.where(jnp.isfinite(at.hessian), at.hessian, 0.0)

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        within = box.projection(free := state[1])
        # Directions that are ruled out get a curvature like the others', and are projected away afterwards.
        outside = jnp.eye(x.size) - within
        whole = within @ hessian @ within + (outside * jnp.abs(jnp.diag(hessian))) @ outside
        root = jnp.sqrt(jnp.abs(jnp.diag(whole)))
        root = jnp.where(root < FLAT_ROOT, 1.0, root)
        eigenvalues, vectors = jnp.linalg.eigh(whole / jnp.outer(root, root))
        basis = (
            within @ (vectors / root[:, None]) / jnp.sqrt(jnp.maximum(jnp.abs(eigenvalues), LEAST_CURVATURE))
        )
        blocked = free & (box.sides(x) * (basis @ (at.gradient @ basis)) < 0)
        return blocked.any(), free & ~blocked, basis

    return jax.lax.while_loop(lambda state: state[0], narrow, (jnp.asarray(True), free, hessian))[2]
