"""From a state-space model's optimum to its record."""

import numpy as np

from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import filled
from jaxassess.io.results import Record
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.state_space.equations import SERIES
from jaxassess.kinds.state_space.one_step import one_step_residuals


def record(problem: StateSpaceProblem, estimate: Estimate) -> Record:
    model, outputs, fits = problem.model, estimate.curvature.outputs, _fits(problem, estimate)
    result, stock = engine_record(estimate, model.title, model.spec.note, SERIES), outputs.details["stock"]
    places = {
        each.name: (group, place)
        for group, members in (("surveys", problem.surveys), ("indices", problem.totals))
        for place, each in enumerate(members)
    }
    rows = [(*places[each.index], problem.row_of(each)) for each in model.series]
    indices = {
        part: np.column_stack([fits[group][part][place, row] for group, place, row in rows])
        for part in fits["catch"]
    }
    reported = np.nansum(model.catch.values.T * model.catch_weight, axis=1, keepdims=True)
    add_stock(
        result,
        model,
        stock,
        {name: estimate.derived(name) for name in SERIES},
        np.where(reported > 0, reported, np.nan),
        filled(problem.arrays.catchability, problem.layout.all_values(estimate.x)),
        **indices,
    )
    result.arrays["catch_predicted"] = ("year", "fleet"), stock.history.landings
    result.arrays |= {
        f"catch_at_age_{part}": (("year", "age"), each[0].T) for part, each in fits["catch"].items()
    }
    for name, values in zip(("curve_ssb", "curve_recruits"), outputs.details.get("curve", ()), strict=False):
        result.arrays[name] = ("regime", "point"), values[None]
    return result


def _fits(problem: StateSpaceProblem, estimate: Estimate) -> dict[str, dict[str, np.ndarray]]:
    """For each group of observations, how the model meets them, with NaN where there is none."""
    layout, outputs = problem.layout, estimate.curvature.outputs
    values, one_step = layout.all_values(estimate.x), {}
    if estimate.converged:
        random = np.where(layout.random_places >= 0, estimate.x[layout.random_places], 0.0)
        one_step = one_step_residuals(values, random, problem.arrays)
    fits = {}
    for name, errors in problem.arrays.errors.items():
        parts = {
            "observed": np.exp(errors.log_observed),
            "predicted": np.exp(outputs.details["log_predicted"][name]),
            "residual": outputs.details["residual"][name],
            "one_step_residual": one_step.get(name, np.nan),
            "sd": filled(errors.sd, values)[:, :, None],
            "term": outputs.terms[name],
        }
        fits[name] = {part: np.where(errors.seen > 0, each, np.nan) for part, each in parts.items()}
    return fits
