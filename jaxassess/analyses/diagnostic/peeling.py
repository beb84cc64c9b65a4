"""Fits to part of the data: up to earlier years, which retro and hindcast share, or without a survey."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, NotApplicableError, fault_of
from jaxassess.analyses.fitting import Fit
from jaxassess.analyses.result import ignore
from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.refits import bearing_on, refit, with_arrays
from jaxassess.kinds.records import INTERVAL_COLUMNS
from jaxassess.kinds.registry import model_from_files
from jaxassess.population.stock import FittedStock

LEAST_YEARS = 3


class Peel(NamedTuple):
    last: int
    """The position of its last year."""
    fault: str
    series: dict[str, Float[Array, "4 year"]]
    """Estimate, standard error, lower and upper limit."""
    fit: Fit | None = None
    """Whichever fit names its indices: a fresh one, or the whole fit that it was masked from."""
    stock: FittedStock | None = None
    """Under masks it goes on past `last`, as the model's own forecast."""


def peels_of(case: Case) -> list[Peel]:
    fit = case.fit
    if "stock" not in fit.summary:
        raise NotApplicableError("It takes years off a stock assessment, and a Problem has no years.")
    if case.peeled is None:
        count = fit.array("year").size
        lasts = list(range(count - 2, LEAST_YEARS - 2, -1))[: case.peels]
        if not lasts:
            raise NotApplicableError(f"The model has only {count} years.")
        if fit.has_objective and fit.problem.until(lasts[-1]) is not None:
            base = case.optimum
            case.peeled = case.batch("Peeling", lambda last: masked(fit, base, last), lasts)
        else:
            case.peeled = []
            for last in lasts:
                case.progress(f"Peeling: {len(case.peeled) + 1} of {len(lasts)}")
                case.peeled.append(refitted(fit.files, last, fit.model.until(int(fit.array("year")[last]))))
    return case.peeled


def failures_of(case: Case, peels: list[Peel]) -> list[str]:
    return [f"Data to {case.fit.array('year')[peel.last]}: {peel.fault}" for peel in peels if peel.fault]


def series_of(fit: Fit) -> dict[str, np.ndarray]:
    table = {name: np.asarray(column) for name, column in fit.tables.get("timeseries", {}).items()}
    return {
        name: np.array([table[key][table["quantity"] == name] for key in INTERVAL_COLUMNS], dtype=float)
        for name in fit.series_names
    }


def masked_refit(
    base: Estimate, last: int, series: list[str], arrays: Any = None
) -> tuple[Estimate, np.ndarray]:
    """The fit to the data up to `last`, or to `arrays`, and the elements held since they belong to the rest."""
    whole: Any = base.problem
    problem, layout = with_arrays(whole, whole.until(last) if arrays is None else arrays), whole.layout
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


def masked(fit: Fit, base: Estimate, last: int, arrays: Any = None) -> Peel:
    found = masked_refit(base, last, fit.series_names, arrays)[0]
    estimates = {name: np.array(found.derived(name))[:, : last + 1] for name in fit.series_names}
    stock = fit.stock.with_arrays(found.curvature.outputs.details["stock"])
    return Peel(last, fault_of(found), estimates, fit, stock)


def refitted(files: Mapping[str, bytes], last: int, changes: Mapping[str, Any] | None = None) -> Peel:
    try:
        fit = Fit.of(model_from_files(files, changes).fit(ignore))
    except InputError as failure:
        # The message names a scratch copy of the model's files.
        return Peel(last, re.sub(r"\S*[/\\](?=model\.toml|data[/\\])", "", str(failure)), {})
    fault = "" if fit.converged else next(iter(fit.warnings), "It did not converge.")
    return Peel(last, fault, series_of(fit), fit, fit.stock)
