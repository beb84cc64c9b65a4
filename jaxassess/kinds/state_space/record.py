"""From a state-space model's optimum to its record."""

from typing import Any

import numpy as np

from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import as_map
from jaxassess.io.netcdf import Arrays
from jaxassess.io.results import Record
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.state_space.build import StateSpaceProblem
from jaxassess.kinds.state_space.equations import SERIES
from jaxassess.kinds.state_space.one_step import one_step_residuals


def record(problem: StateSpaceProblem, estimate: Estimate) -> Record:
    model, spec, outputs = problem.model, problem.model.spec, estimate.curvature.outputs
    result = engine_record(estimate, model.title, spec.note, SERIES)
    suffixes = [
        f"_age_{model.ages[row]}" if group == "surveys" else "" for _, group, _, row in problem.reported
    ]
    names = [series.name + suffix for (series, *_), suffix in zip(problem.reported, suffixes, strict=True)]
    labels: dict[str, Any] = {"year": model.years, "age": model.ages, "fleet": ["catch"], "index": names}
    facts = {
        "catch_equation": "baranov",
        "spawning_time": spec.biology.spawning_time,
        "fbar_ages": spec.fbar_ages or spec.ages,
    }
    if "curve" in outputs.details:
        labels["regime"], facts["recruitment_curve"] = model.years[:1], spec.recruitment.curve
        result.arrays |= {
            "curve_ssb": (("regime", "point"), outputs.details["curve"][0][None]),
            "curve_recruits": (("regime", "point"), outputs.details["curve"][1][None]),
            "has_recruitment_deviation": (("year",), model.years > model.years[0]),
        }
    series = {name: estimate.derived(name) for name in SERIES}
    add_stock(result, model, outputs.details["history"], series, labels, facts)
    fits = _fits(problem, estimate)
    reported = np.nansum(model.catch.values * model.catch_weight, axis=0)
    result.arrays |= {
        "fleet_label": (("fleet",), np.array(["Reported"])),
        "catch": (("year", "fleet"), np.where(reported > 0, reported, np.nan)[:, None]),
        "catch_predicted": (("year", "fleet"), outputs.derived["catch"][:, None]),
        **{f"catch_at_age_{part}": (("year", "age"), values[0].T) for part, values in fits["catch"].items()},
        **_indices(problem, fits),
    }
    return result


def _fits(problem: StateSpaceProblem, estimate: Estimate) -> dict[str, dict[str, np.ndarray]]:
    """For each group of observations, how the model meets them, with NaN where there is none."""
    layout, outputs = problem.layout, estimate.curvature.outputs
    values, one_step = layout.all_values(estimate.x), {}
    if estimate.converged:
        random = np.where(layout.random_places >= 0, estimate.x[layout.random_places], 0.0)
        one_step = one_step_residuals(values, random, problem.template)
    fits = {}
    for name, errors in problem.template.errors.items():
        places, constants = as_map(errors.sd)
        parts = {
            "observed": np.exp(errors.log_observed),
            "predicted": np.exp(outputs.details["log_predicted"][name]),
            "residual": outputs.details["residual"][name],
            "one_step_residual": one_step.get(name, np.nan),
            "sd": np.where(places >= 0, values[places], constants)[:, :, None],
            "term": outputs.terms[name],
        }
        fits[name] = {part: np.where(errors.seen > 0, each, np.nan) for part, each in parts.items()}
    return fits


def _indices(problem: StateSpaceProblem, fits: dict[str, dict[str, np.ndarray]]) -> Arrays:
    model, labels, timings = problem.model, [], []
    for series, group, _, row in problem.reported:
        index = model.indices[series.name]
        labels.append(
            (index.label or series.name) + (f", age {model.ages[row]}" if group == "surveys" else "")
        )
        timings.append(np.nan if index.units == "spawning_biomass" else index.timing)
    return {
        "index_label": (("index",), np.array(labels)),
        "index_timing": (("index",), np.array(timings)),
        "index_autocorrelation": (("index",), np.zeros(len(labels))),
        **{
            f"index_{part}": (
                ("year", "index"),
                np.column_stack([fits[group][part][place, row] for _, group, place, row in problem.reported]),
            )
            for part in fits["catch"]
        },
    }
