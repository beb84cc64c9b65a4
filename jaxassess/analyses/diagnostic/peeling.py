"""Fits to the data up to earlier years, which retro and hindcast share."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, NotApplicableError, fault_of
from jaxassess.analyses.fitting import Fit, model_from_files
from jaxassess.analyses.result import ignore
from jaxassess.errors import InputError
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.refits import bearing_on, refit, with_arrays
from jaxassess.kinds.observed import observed_in
from jaxassess.kinds.peels import peeled, peeled_state_space
from jaxassess.kinds.records import INTERVAL_COLUMNS
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.statistical.build import StatisticalProblem

LEAST_YEARS = 3
_RECENT_RECRUITS = 10


class Peel(NamedTuple):
    last: int
    """The position of its last year."""
    fault: str
    series: dict[str, np.ndarray]
    """Estimates, errors and limits, each by year."""
    next_indices: dict[str, float]
    """What it predicts for each index in the year after its last."""


def peels_of(case: Case) -> list[Peel]:
    fit = case.fit
    if "stock" not in fit.summary:
        raise NotApplicableError("It takes years off a stock assessment, and a Problem has no years.")
    if case.peeled is None:
        count = fit.array("year").size
        lasts = list(range(count - 2, LEAST_YEARS - 2, -1))[: case.peels]
        if not lasts:
            raise NotApplicableError(f"The model has only {count} years.")
        if case.has_objective and _can_mask(fit.problem, lasts[-1]):
            base = case.optimum
            case.peeled = case.batch("Peeling", lambda last: _masked(base, last, case.series), lasts)
        else:
            case.peeled = []
            for last in lasts:
                case.progress(f"Peeling: {len(case.peeled) + 1} of {len(lasts)}")
                case.peeled.append(_refitted(fit, last))
    return case.peeled


def failures_of(case: Case, peels: list[Peel]) -> list[str]:
    return [f"Data to {case.fit.array('year')[peel.last]}: {peel.fault}" for peel in peels if peel.fault]


def series_of(fit: Fit) -> dict[str, np.ndarray]:
    table = {name: np.asarray(column) for name, column in fit.tables.get("timeseries", {}).items()}
    return {
        str(name): np.array([table[key][table["quantity"] == name] for key in INTERVAL_COLUMNS], dtype=float)
        for name in dict.fromkeys(table.get("quantity", []))
    }


def masked_refit(base: Estimate, last: int, series: list[str]) -> tuple[Estimate, np.ndarray]:
    """The fit to the data up to `last`, and the elements that it holds because they belong to later years."""
    peel: Any = peeled_state_space if isinstance(base.problem, StateSpaceProblem) else peeled
    problem, layout = with_arrays(base.problem, peel(base.problem.arrays, last)), base.problem.layout
    objective = problem.compiled()
    at = (objective.joint if isinstance(objective, Marginal) else objective).curvature(base.x)
    direct = np.any([at.jacobians[name][: last + 1].any(axis=0) for name in series], axis=0)
    held = ~bearing_on(at.hessian, direct) & ~layout.is_random
    is_deviation = np.array([".deviations[" in name for name in layout.estimated_names])
    start = np.where(held & is_deviation, 0.0, base.x)
    for group in set(layout.zero_sum_group.tolist()) - {-1}:
        members = layout.zero_sum_group == group
        start[members & ~held] += (base.x - start)[members].sum() / max((members & ~held).sum(), 1)
    hessian = base.curvature.hessian if isinstance(objective, Marginal) else at.hessian
    return refit(problem, start, hessian, held), held


def _can_mask(problem: Any, last: int) -> bool:
    """A state-space model has no F at ages with no catch, so a peel that loses all of theirs is another model."""
    if not isinstance(problem, StateSpaceProblem):
        return isinstance(problem, StatisticalProblem)
    model = problem.arrays
    return bool((model.catch.seen[0, :, : last + 1].sum(axis=1) @ model.walk_of_age).all())


def _masked(base: Estimate, last: int, series: list[str]) -> Peel:
    found, held = masked_refit(base, last, series)
    estimates = {name: np.array(found.derived(name))[:, : last + 1] for name in series}
    if not found.converged:
        return Peel(last, fault_of(found), estimates, {})
    if isinstance(base.problem, StateSpaceProblem):
        return Peel(last, "", estimates, _next_state_space(base.problem, found, last))
    return Peel(last, "", estimates, _next_statistical(base, found, held, last))


def _next_state_space(problem: StateSpaceProblem, found: Estimate, last: int) -> dict[str, float]:
    """With nothing observed, the next year's states are the model's own forecast."""
    predicted: dict[str, float] = {}
    logs = found.curvature.outputs.details["log_predicted"]
    year = problem.model.years[last + 1]
    for block in observed_in(problem).blocks:
        if block.name != "catch" and block.series is not None:
            values, wanted = block.values(logs[block.name].ravel()), block.year == year
            predicted |= dict(zip(block.series[wanted].tolist(), values[wanted].tolist(), strict=True))
    return predicted


def _next_statistical(base: Estimate, found: Estimate, held: np.ndarray, last: int) -> dict[str, float]:
    stock = found.problem.arrays
    predicted: dict[str, float] = {}
    if stock.indices is not None:
        # The stock goes on under the catches that were taken, with no more recruitment deviations.
        onward = with_arrays(base.problem, replace(stock, fleets=base.problem.arrays.fleets))
        later_effort = held & np.char.startswith(base.problem.layout.estimated_names, "effort[")
        if later_effort.any():
            at = refit(onward, found.x, None, ~later_effort & ~onward.layout.is_random).curvature
        else:
            at = onward.compiled().curvature(found.x)
        errors, values = stock.indices.errors, np.exp(at.outputs.details["index_fit"].log_predicted)
        calibrated = np.isin(errors.series, errors.series[errors.weight > 0])
        names = [each.name for each in base.problem.model.index_series]  # type: ignore[attr-defined]
        for place in np.flatnonzero(calibrated & (stock.indices.year == last + 1)):
            predicted[names[errors.series[place]]] = float(values[place])
    return predicted


def _refitted(base: Fit, last: int) -> Peel:
    years = base.array("year").tolist()
    try:
        fit = Fit.of(model_from_files(base.files, {"years": [years[0], years[last]]}).fit(ignore))
    except InputError as failure:
        # The message names a scratch copy of the model's files.
        return Peel(last, re.sub(r"\S*[/\\](?=model\.toml|data[/\\])", "", str(failure)), {}, {})
    if not fit.converged:
        return Peel(last, next(iter(fit.warnings), "It did not converge."), series_of(fit), {})
    return Peel(last, "", series_of(fit), _next_indices(fit))


def _next_indices(fit: Fit) -> dict[str, float]:
    """The survivors meet the last year's mortality again, and recruits are their recent geometric mean."""
    if "index_availability" not in fit.arrays:
        return {}
    history = fit.history
    recruits = np.exp(np.log(history["numbers"][-_RECENT_RECRUITS:, 0]).mean())
    mortality = history["f"][-1] + history["natural_mortality"][-1]
    timing = np.nan_to_num(fit.array("index_timing"), nan=fit.summary["stock"]["spawning_time"])
    numbers = np.append(recruits, history["survivors"]) * np.exp(-np.outer(timing, mortality))
    predicted = history["catchability"] * (history["index_availability"] * numbers).sum(axis=1)
    return dict(zip(fit.array("index").tolist(), predicted.tolist(), strict=True))
