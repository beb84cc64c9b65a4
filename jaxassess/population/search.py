"""Roots and peaks of functions that act on each element of an array on its own.

Every search takes a fixed number of steps, so an element's answer does not depend on its neighbours.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

Function = Callable[[Array], Array]
_HALVINGS = 52
_GRID = 48
_COARSE_GRID, _CUTS = 10, 18
_GOLDEN = (3 - 5**0.5) / 2


def with_slope(function: Function, at: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def bisect(holds: Function, low: Array, high: Array) -> tuple[Array, Array]:
    """Narrow an interval in which `holds` turns from true to false."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = holds(middle)
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    return jax.lax.fori_loop(0, _HALVINGS, halve, jax.lax.stop_gradient((low, high)))


def around_highest(score: Function, least: float, most: Array) -> tuple[Array, Array, Array]:
    """On a geometric grid from `least * most` to `most`: the first highest point, between its neighbours."""
    most = jax.lax.stop_gradient(most)
    ratio = least ** (-1 / _GRID)

    def visit(step: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        point = most * ratio ** (step - _GRID)
        value = jax.lax.stop_gradient(score(point))
        return jnp.where(value > best[1], point, best[0]), jnp.fmax(value, best[1])

    best = jax.lax.fori_loop(0, _GRID + 1, visit, (most * least, jnp.full_like(most, -jnp.inf)))[0]
    return best / ratio, best, jnp.minimum(best * ratio, most)


def highest(score: Function, least: float, most: Array) -> Array:
    """The peak between `least * most` and `most`, to about 2e-4, by a grid and then golden sections of its log."""
    spacing = -math.log(least) / _COARSE_GRID

    def visit(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, best, high, top = state
        on_grid, wider = step <= _COARSE_GRID, jnp.where(high - best > best - low, high, low)
        point = jnp.where(on_grid, (step - _COARSE_GRID) * spacing, best + _GOLDEN * (wider - best))
        value = score(most * jnp.exp(point))
        better = value > top
        best, other = jnp.where(better, point, best), jnp.where(better, best, point)
        low = jnp.where(on_grid, best - spacing, jnp.where(other < best, other, low))
        high = jnp.where(on_grid, jnp.minimum(best + spacing, 0.0), jnp.where(other > best, other, high))
        return low, best, high, jnp.fmax(value, top)

    start = (jnp.zeros_like(most),) * 3 + (jnp.full_like(most, -jnp.inf),)
    return most * jnp.exp(jax.lax.fori_loop(0, _COARSE_GRID + 1 + _CUTS, visit, start)[1])


def following(condition: Function, root: Array, found: Array | bool) -> Array:
    """`root`, with the derivatives that keep `condition` at zero (the implicit function theorem).

    They are zero where no root was `found`.
    """

    def divide(linear: Function, change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        usable = found & (slope != 0)
        return jnp.where(usable, change, 0.0) / jnp.where(usable, slope, 1.0)

    return jax.lax.custom_root(condition, jax.lax.stop_gradient(root), lambda _, root: root, divide)


def rising_root(function: Function, lower: float, upper: float) -> Array:
    """The root of a smooth, rising function of one number between two limits, or NaN if there is none."""

    def halve(step: Array, point: Array) -> Array:
        side = jnp.sign(jax.lax.stop_gradient(function(point)))
        return point - side * (upper - lower) * 0.5 ** (step + 2.0)

    def newton(_: Array, point: Array) -> Array:
        value, slope = jax.lax.stop_gradient(with_slope(function, point))
        return point - value / slope

    # Halving leaves an error of 1e-5 of the bracket, and each Newton step then squares it.
    root = jax.lax.fori_loop(0, 3, newton, jax.lax.fori_loop(0, 16, halve, jnp.asarray((lower + upper) / 2)))
    found = (root >= lower) & (root <= upper) & (jnp.abs(function(root)) < 1e-8)
    return following(function, jnp.where(found, root, jnp.nan), True)
