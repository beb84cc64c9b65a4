"""Which observations an estimate rests on."""

from typing import Any

import numpy as np

from jaxassess.analyses import data_influence
from jaxassess.analyses.data_influence import AGREEMENT, CHECKED, STEP
from jaxassess.analyses.diagnostic.case import Case, Finding, NotApplicableError, fault_of
from jaxassess.inference.influence import data_derivatives
from jaxassess.io.result_tables import stacked
from jaxassess.kinds.observations import Block
from jaxassess.report.diagnose_words import amount, data_words, noun, observation_words
from jaxassess.report.numbers import shown

MOST_EFFECT = 0.5
"""In standard errors of the quantity."""


def run(case: Case) -> Finding:
    blocks = data_influence.observed_blocks(case.optimum)
    if not blocks:
        raise NotApplicableError("The model's data hold no array of observations as floating-point numbers.")
    finding, tables = Finding(True, "", {}, {"most_influential": {}}), []
    for name in case.influence or case.headline_names():
        case.progress(f"Influence on {name}")
        tables.append(_ranked(case, name, blocks, finding))
    table = finding.tables["influence"] = stacked(tables)
    error = finding.facts["refit_disagreement"] = data_influence.disagreement(table)
    if error > AGREEMENT:
        finding.passed = False
        finding.verdict += f"Refits differ from the derivatives by up to {error:.1%}, so do not rely on them."
    elif (np.isfinite(table["refit_effect"]) & (table["effect"] != 0)).any():
        finding.verdict += f"Refits confirm the {CHECKED} largest effects to within {AGREEMENT:.0%}."
    finding.verdict = finding.verdict.strip()
    return finding


def _ranked(case: Case, name: str, blocks: list[Block], finding: Finding) -> dict[str, Any]:
    """Every observation, from the most influential down. The finding gains what is said of them."""
    base, relative = case.optimum, "stock" in case.fit.summary
    slope, weights = _slope(case, name)
    gradients = data_derivatives(base, slope, weights, [block.leaf for block in blocks])
    table, changes = data_influence.ranked(base, blocks, gradients, relative=relative)
    steps = table.pop("step")

    def nudged(change: data_influence.Changes) -> tuple[float, str]:
        found = data_influence.refitted(base, change)
        return case.value(found, name) if found.converged else np.nan, fault_of(found)

    values, faults = zip(*case.batch("Checking influence", nudged, changes), strict=True)
    table["refit_effect"] = data_influence.refit_effects(values, steps.size)
    finding.refits += len(changes)
    finding.failures += [
        f"With {table['observation'][number // 2]} changed: {fault}"
        for number, fault in enumerate(faults)
        if fault
    ]
    se, observation = float(np.linalg.norm(slope @ base.convergence.factor)), str(table["observation"][0])
    label = f"{table['data'][0]} {observation}" if relative else observation
    words = observation_words(case.fit, observation, case.labels)
    words += f" ({data_words(case.fit, table['data'][0])})" * relative
    share = abs(table["effect"][0]) / se if se else 0.0
    finding.passed &= bool(share <= MOST_EFFECT)
    finding.facts["most_influential"][name] = label
    finding.verdict += (
        f"The estimate of {noun(case.fit, name)} rests most on {words}: a rise of "
        f"{f'{STEP:.0%}' if relative else shown(steps[0])} in that moves it by "
        f"{amount(case.fit, name, table['effect'][0])}, or {share:.2f} standard errors. "
    )
    return {"quantity": np.full(steps.size, name), "rank": np.arange(steps.size) + 1} | table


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
