"""Rank a fit's observations by how far each moves an estimate, and check the first few by refitting."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxassess.inference.estimate import Estimate
from jaxassess.inference.influence import with_leaves
from jaxassess.inference.refits import refit, with_arrays
from jaxassess.io.result_tables import stacked
from jaxassess.kinds.observations import Block, observations_of

STEP = 0.1
"""An effect is that of raising an observation by this share of itself or, in a Problem, of its array's spread."""
CHECKED = 5
CHECK_STEP = 0.01
"""As a share of `STEP`, to each side."""
AGREEMENT = 0.01
Changes = dict[int, np.ndarray]
"""Other arrays for some leaves of the data."""


def observed_blocks(base: Estimate) -> list[Block]:
    leaves = jax.tree.leaves(base.problem.arrays)
    return [
        each
        for each in observations_of(base.problem).blocks
        if leaves[each.leaf].dtype == float and each.labels
    ]


def refitted(base: Estimate, changes: Changes) -> Estimate:
    arrays = with_leaves(base.problem.arrays, changes)
    return refit(with_arrays(base.problem, arrays), base.x, base.curvature.hessian)


def ranked(
    base: Estimate, blocks: Sequence[Block], gradients: Mapping[int, np.ndarray], *, relative: bool
) -> tuple[dict[str, np.ndarray], list[Changes]]:
    """Every observation, from the most influential down; and the data with each of the first raised, then lowered."""
    leaves = jax.tree.leaves(base.problem.arrays)
    table = stacked([_columns(each, leaves[each.leaf], gradients[each.leaf], relative) for each in blocks])
    owners = [(block, position) for block in blocks for position in range(len(block.labels))]
    order = np.argsort(-np.abs(table["effect"]), kind="stable")
    changes = [
        {block.leaf: _raised(block, leaves[block.leaf], position, side * CHECK_STEP * table["step"][place])}
        for place in order[:CHECKED]
        for block, position in [owners[place]]
        for side in (1.0, -1.0)
    ]
    return {name: column[order] for name, column in table.items()}, changes


def refit_effects(values: Sequence[float], count: int) -> np.ndarray:
    """A column of `count` effects, from the quantity in each of the refits that `ranked` asked for."""
    effects = np.subtract(values[::2], values[1::2]) / (2 * CHECK_STEP)
    return np.append(effects, np.full(count - effects.size, np.nan))


def disagreement(table: Mapping[str, Any]) -> float:
    """The largest relative difference between a refit and its derivative."""
    checked = np.isfinite(table["refit_effect"]) & (table["effect"] != 0)
    return float(np.abs(table["refit_effect"][checked] / table["effect"][checked] - 1).max(initial=0.0))


def _columns(block: Block, stored: np.ndarray, gradient: np.ndarray, relative: bool) -> dict[str, np.ndarray]:
    observed, slope = block.values(stored.ravel()), gradient.ravel()[block.places]
    if block.row is not None:
        # One proportion cannot rise alone: its row is scaled back to a sum of one.
        slope = slope - observed * np.bincount(block.row, slope)[block.row]
    derivative = slope / np.where(observed > 0, observed, np.nan) if block.logged else slope
    finite = observed[np.isfinite(observed)]
    spread = (finite.std() or np.abs(finite).max()) if finite.size else 0.0
    step = STEP * (observed if relative else np.full(observed.size, spread or 1.0))
    columns = {"data": np.full(observed.size, block.name), "observation": np.array(block.labels)}
    if block.series is not None and block.year is not None:
        columns |= {"series": block.series, "year": block.year}
    effect = np.where(step == 0, 0.0, derivative * step)
    return columns | {"observed": observed, "derivative": derivative, "effect": effect, "step": step}


def _raised(block: Block, stored: np.ndarray, position: int, change: float) -> np.ndarray:
    values = block.values(stored.ravel())
    values[position] += change
    if block.row is not None:
        values[block.row == block.row[position]] /= 1 + change
    changed = stored.copy()
    with np.errstate(divide="ignore"):
        changed.flat[block.places] = np.log(values) if block.logged else values
    return changed
