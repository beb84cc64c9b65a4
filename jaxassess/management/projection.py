"""The one projection. Fits, runs with no fishing, scenarios and closed loops differ only in what they pass it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array
from jaxassess.population.baranov_solver import SOLVED
from jaxassess.population.dynamics import Dynamics, Outcome, State, Target, Year

Decide = Callable[[Any, Any], tuple[Any, Target]]
"""From the memory and what is given for a year: the memory, and that year's target."""
Observe = Callable[[Any, Any, Year, Outcome], tuple[Any, Any]]
"""From those and the year's outcome: the memory, and what is recorded."""
_KEEP_SOLVED = jax.checkpoint_policies.save_only_these_names(SOLVED)


def project(
    dynamics: Dynamics,
    start: State,
    years: Year,
    given: Any,
    decide: Decide = lambda memory, target: (memory, target),
    observe: Observe = lambda memory, given, year, outcome: (memory, outcome),
    memory: Any = None,
    remember: Callable[[Any, State], Any] = lambda memory, state: memory,
) -> tuple[State, Any]:
    """The last state, and what is recorded by year. By default, `given` are targets and outcomes are recorded.

    Every array of `years` and `given` has time as its first axis. One that is shorter than the longest
    repeats, so it may have one row for all years, or a row for each season. `remember` shows the memory the stock
    as it enters each year.
    """
    leaves, structure = jax.tree.flatten((years, given))
    count = max(map(len, leaves))

    def row(leaf: Array, time: Array) -> Array:
        return leaf[0] if len(leaf) == 1 else jnp.asarray(leaf)[time % len(leaf)]

    def one_year(carry: tuple[State, Any], now: tuple[Array, list[Array]]) -> tuple[tuple[State, Any], Any]:
        (state, memory), (time, rows) = carry, now
        year, given = structure.unflatten(  # type: ignore[attr-defined]
            row(leaf, time) if own is None else own for leaf, own in zip(leaves, rows, strict=True)
        )
        memory, target = decide(remember(memory, state), given)
        state, outcome = dynamics.step(state, year, target)
        memory, recorded = observe(memory, given, year, outcome)
        return (state, memory), recorded

    # Redoing a year in a backward pass is quicker, to run and to compile, than storing its every step.
    step = jax.checkpoint(one_year, prevent_cse=False, policy=_KEEP_SOLVED)
    whole = [leaf if len(leaf) == count else None for leaf in leaves]
    time = jnp.arange(count) if any(1 < len(leaf) < count for leaf in leaves) else None
    (end, _), recorded = jax.lax.scan(step, (start, memory), (time, whole))
    return end, recorded
