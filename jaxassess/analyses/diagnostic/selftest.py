"""Whether the model recovers its own estimates from data that it simulates."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxassess.analyses.diagnostic.case import (
    Case,
    Finding,
    NotApplicableError,
    by_column,
    fault_of,
    status,
    too_few,
)
from jaxassess.arrays import Array, Float
from jaxassess.errors import listed
from jaxassess.inference.batches import BLOCK, seeds
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.influence import with_leaves
from jaxassess.inference.many import Job
from jaxassess.kinds.observations import observations_of
from jaxassess.report.diagnose_words import noun

MOST_BIAS = 0.5
"""In standard deviations of the estimates."""
LEAST_COVERAGE = 0.9
LEAST_DATA_SETS = 50
"""With fewer, a bias of `MOST_BIAS` lies well within three Monte Carlo errors."""
LEAST_FOR_CONCERN = 10
"""With fewer, the Monte Carlo errors are themselves too rough."""
_COLUMNS = ("truth", "median", "lower", "upper", "bias", "bias_mc_se", "relative_bias", "coverage")


def simulated_arrays(base: Estimate, count: int, seed: int) -> Iterator[Any]:
    """The problem's data, drawn anew from the fit `count` times."""
    problem, observed = base.problem, observations_of(base.problem)
    if observed.simulate is None:
        raise NotApplicableError("This model cannot simulate its data. A Problem does so through simulate=.")
    leaves, keys = jax.tree.leaves(problem.arrays), seeds(seed, 3, count)
    values = np.tile(problem.layout.all_values(base.x), (BLOCK, 1))
    places = sorted({block.leaf for block in observed.blocks} | set(observed.dependants))
    for first in range(0, count, BLOCK):
        own = keys[first : first + BLOCK]
        drawn = observed.draw(problem, own, values[: len(own)], places)
        for number in range(len(own)):
            # Counts drawn as whole numbers must not force a new compilation where the data were floats.
            changes = {
                place: each[number].astype(float) if leaves[place].dtype == float else each[number]
                for place, each in drawn.items()
            }
            yield with_leaves(problem.arrays, changes)


def run(case: Case) -> Finding:
    base = case.optimum
    layout = base.problem.layout
    series = [name for name in case.fit.series_names if name in base.curvature.jacobians]
    order = [name for name in base.curvature.jacobians if name not in series] + series

    def gathered(estimate: Estimate) -> np.ndarray:
        """Estimates, errors and limits, each by parameter and then derived element."""
        parts = [np.reshape(estimate.derived(name), (4, -1)) for name in order]
        return np.hstack([np.array(estimate.parameters()), *parts])

    data_sets = simulated_arrays(base, case.data_sets, case.seed)
    refits = case.refits("Self-test", [Job(arrays, base.x, base.curvature.hessian) for arrays in data_sets])
    faults, found = zip(*((fault_of(each), gathered(each)) for each in refits), strict=True)
    good, estimates = np.array([not fault for fault in faults]), np.array(found)
    names = layout.estimated_names + [key for key, (name, _) in case.elements.items() if name not in series]
    columns, biased, narrow = _performance(gathered(base)[0], estimates[good])
    judged = np.arange(len(names)) >= base.x.size
    if "stock" not in case.fit.summary:
        judged[: base.x.size] = ~base.convergence.at_bound & ~layout.is_random
    places = np.flatnonzero(judged)
    tables = {"selftest": {"quantity": names} | {key: each[: len(names)] for key, each in columns.items()}}
    if series:
        years = case.fit.array("year")
        labels: dict[str, Any] = {
            "year": np.tile(years, len(series)),
            "quantity": np.repeat(series, years.size),
        }
        tables["selftest_timeseries"] = labels | {key: each[len(names) :] for key, each in columns.items()}
    rows = [(number + 1, status(fault), *estimates[number, 0, places]) for number, fault in enumerate(faults)]
    tables["selftest_refits"] = by_column(("data_set", "status", *(names[place] for place in places)), rows)

    def bias(place: int) -> str:
        relative = columns["relative_bias"][place]
        return noun(case.fit, names[place]) + f" ({relative:+.1%})" * bool(np.isfinite(relative))

    few = too_few(int(good.sum()), LEAST_DATA_SETS, "converged refit", "data-sets")
    passed = bool(good.sum() < LEAST_FOR_CONCERN or not (biased | narrow)[places].any())
    sentences = []
    if not (few and passed):
        wrong = [bias(int(place)) for place in places if biased[place]]
        short = [
            f"{noun(case.fit, names[place])} ({columns['coverage'][place]:.0%})"
            for place in places
            if narrow[place]
        ]
        least = columns["coverage"][places].min(initial=1)
        sentences = [
            f"Biased: {listed(wrong, 5)}." if wrong else "No estimate is clearly biased." * (not few),
            f"95% intervals cover the truth too seldom: {listed(short, 5)}."
            if short
            else f"95% intervals cover the truth in {least:.0%} of refits or more." * (not few),
        ]
    facts = {
        key: {names[place]: columns[key][place] for place in places} for key in ("relative_bias", "coverage")
    }
    failures = [f"Data set {number + 1}: {fault}" for number, fault in enumerate(faults) if fault]
    return Finding(passed, " ".join(sentences).strip(), tables, facts, case.data_sets, failures, too_few=few)


def _performance(
    truth: Float[Array, " quantity"], found: Float[Array, "refit 4 quantity"]
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The table's columns, and what is biased or poorly covered by more than chance would explain."""
    count, nothing = len(found), np.zeros(truth.size, bool)
    if count < 2:
        return dict.fromkeys(_COLUMNS, np.full(truth.size, np.nan)) | {"truth": truth}, nothing, nothing
    estimate, _, lower, upper = found.swapaxes(0, 1)
    exact = np.isclose(estimate, truth, rtol=1e-9, atol=0)
    coverage = (((lower <= truth) & (truth <= upper)) | exact).mean(axis=0)
    low, median, high = np.quantile(estimate, [0.025, 0.5, 0.975], axis=0)
    bias, spread = median - truth, estimate.std(axis=0, ddof=1)
    error = spread * np.sqrt(np.pi / 2 / count)
    relative = bias / np.where(truth == 0, np.nan, np.abs(truth))
    biased = (np.abs(bias) > np.maximum(MOST_BIAS * spread, 3 * error)) & ~exact.all(axis=0)
    narrow = coverage < min(LEAST_COVERAGE, 0.95 - 3 * np.sqrt(0.95 * 0.05 / count))
    columns = truth, median, low, high, bias, error, relative, coverage
    return dict(zip(_COLUMNS, columns, strict=True)), biased, narrow
