"""Which observations an estimate rests on."""

from typing import Any

import jax
import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, NotApplicableError, fault_of
from jaxassess.inference.influence import data_derivatives, with_leaves
from jaxassess.inference.refits import refit, with_arrays
from jaxassess.io.result_tables import stacked
from jaxassess.kinds.observations import Block, observations_of
from jaxassess.report.numbers import shown

STEP = 0.1
"""An effect is that of raising an observation by this share of itself or, in a Problem, of its array's spread."""
CHECKED = 5
MOST_EFFECT = 0.5
"""In standard errors of the quantity."""
_CHECK_STEP = 0.01
_AGREEMENT = 0.01


def run(case: Case) -> Finding:
    base = case.optimum
    leaves = jax.tree.leaves(base.problem.arrays)
    observed = observations_of(base.problem)
    blocks = [each for each in observed.blocks if leaves[each.leaf].dtype == float and each.labels]
    if not blocks:
        raise NotApplicableError("The model's data hold no array of observations as floating-point numbers.")
    finding, tables = Finding(True, "", {}, {"most_influential": {}}), []
    for name in case.influence or case.headline_names():
        case.progress(f"Influence on {name}")
        tables.append(_ranked(case, name, blocks, leaves, finding))
    table = finding.tables["influence"] = stacked(tables)
    checked = np.isfinite(table["refit_effect"]) & (table["effect"] != 0)
    error = float(np.abs(table["refit_effect"][checked] / table["effect"][checked] - 1).max(initial=0.0))
    finding.facts["refit_disagreement"] = error
    if error > _AGREEMENT:
        finding.passed = False
        finding.verdict += f"Refits differ from the derivatives by up to {error:.1%}, so do not rely on them."
    elif checked.any():
        finding.verdict += f"Refits confirm the {CHECKED} largest effects to within {_AGREEMENT:.0%}."
    finding.verdict = finding.verdict.strip()
    return finding


def _ranked(
    case: Case, name: str, blocks: list[Block], leaves: list[Any], finding: Finding
) -> dict[str, Any]:
    """Every observation, from the most influential down. The finding gains what is said of them."""
    base, relative = case.optimum, "stock" in case.fit.summary
    slope, weights = _slope(case, name)
    gradients = data_derivatives(base, slope, weights, [block.leaf for block in blocks])
    table = stacked([_columns(each, leaves[each.leaf], gradients[each.leaf], relative) for each in blocks])
    owners = [(block, position) for block in blocks for position in range(len(block.labels))]
    order = np.argsort(-np.abs(table["effect"]), kind="stable")
    steps = table.pop("step")

    def nudged(task: tuple[int, float]) -> tuple[float, str]:
        (block, position), change = owners[task[0]], task[1] * _CHECK_STEP * steps[task[0]]
        raised = _raised(block, leaves[block.leaf], position, change)
        arrays = with_leaves(base.problem.arrays, {block.leaf: raised})
        found = refit(with_arrays(base.problem, arrays), base.x, base.curvature.hessian)
        return case.value(found, name) if found.converged else np.nan, fault_of(found)

    tasks = [(place, side) for place in order[:CHECKED] for side in (1.0, -1.0)]
    values, faults = zip(*case.batch("Checking influence", nudged, tasks), strict=True)
    table["refit_effect"] = np.full(order.size, np.nan)
    table["refit_effect"][order[:CHECKED]] = np.subtract(values[::2], values[1::2]) / (2 * _CHECK_STEP)
    finding.refits += len(tasks)
    finding.failures += [
        f"With {table['observation'][place]} changed: {fault}"
        for (place, _), fault in zip(tasks, faults, strict=True)
        if fault
    ]
    top, se = order[0], float(np.linalg.norm(slope @ base.convergence.factor))
    observation = str(table["observation"][top])
    label = f"{table['data'][top]} {observation}" if relative else observation
    share = abs(table["effect"][top]) / se if se else 0.0
    finding.passed &= bool(share <= MOST_EFFECT)
    finding.facts["most_influential"][name] = label
    finding.verdict += (
        f"{name} rests most on {label}: a rise of {f'{STEP:.0%}' if relative else shown(steps[top])} in that moves "
        f"it by {shown(table['effect'][top])}, or {share:.2f} standard errors. "
    )
    ranks = {"quantity": np.full(order.size, name), "rank": np.arange(order.size) + 1}
    return ranks | {key: column[order] for key, column in table.items()}


def _slope(case: Case, name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A quantity's gradient in the working vector, and its place among the derived arrays."""
    base = case.optimum
    layout = base.problem.layout
    weights = {key: np.zeros(values.shape) for key, values in base.curvature.outputs.derived.items()}
    if name in layout.estimated_names:
        own = np.arange(base.x.size) == layout.place(name)
        return own * np.where(layout.is_log, layout.to_natural(base.x), 1.0), weights
    array, position = case.elements[name]
    weights[array].flat[position] = 1.0
    return base.curvature.jacobians[array].reshape(-1, base.x.size)[position], weights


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
