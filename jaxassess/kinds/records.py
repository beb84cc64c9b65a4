"""The parts of a fit's record that every kind of model shares."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.inference.parameters import element_names
from jaxassess.io.results import Record, new_summary
from jaxassess.kinds.contract import Model
from jaxassess.population.history import DIMENSIONS, History

if TYPE_CHECKING:
    from jaxassess.inference.estimate import Estimate
    from jaxassess.inference.intervals import Interval

INTERVAL_COLUMNS = ("estimate", "se", "lower", "upper")


def quantities(names: Sequence[str], interval: "Interval | Sequence[Any]") -> dict[str, dict[str, float]]:
    """Entries for a summary's `quantities`, from estimates, errors and limits with one element a name."""
    rows = np.column_stack([np.ravel(column) for column in interval]).tolist()
    return {
        name: dict(zip(INTERVAL_COLUMNS, row, strict=True)) for name, row in zip(names, rows, strict=True)
    }


def engine_record(estimate: "Estimate", title: str, note: str = "", series: Sequence[str] = ()) -> Record:
    """The optimum and its uncertainty. Derived quantities go into the summary, except those in `series`."""
    problem, convergence = estimate.problem, estimate.convergence
    names = problem.layout.estimated_names
    derived: dict[str, Any] = {}
    for name, values in estimate.curvature.outputs.derived.items():
        if name not in series:
            derived |= quantities(
                element_names(name, values.shape, problem.derived_labels.get(name)), estimate.derived(name)
            )
    summary = new_summary(
        "fit",
        title,
        note,
        kind="problem",
        converged=estimate.converged,
        objective=estimate.curvature.objective,
        components=estimate.components,
        max_gradient=convergence.max_gradient,
        n_parameters=problem.layout.free_count,
        warnings=list(convergence.warnings),
        quantities=derived,
        seconds=estimate.seconds,
    )
    if problem.layout.is_random.any():
        summary["n_random_effects"] = int(problem.layout.is_random.sum())
    table = {"name": names, **estimate.parameters()._asdict(), "at_bound": convergence.at_bound}
    arrays = {
        "parameter": (("parameter",), np.array(names, dtype=str)),
        "other_parameter": (("other_parameter",), np.array(names, dtype=str)),
        "working_estimate": (("parameter",), estimate.x),
        "covariance": (("parameter", "other_parameter"), estimate.covariance()),
    }
    return Record(summary, {"parameters": table}, dict(arrays), "fit.nc")


def add_stock(
    record: Record,
    model: Model,
    history: History,
    series: Mapping[str, "Interval | Sequence[Any]"],
    labels: Mapping[str, Any],
    facts: Mapping[str, Any],
) -> None:
    """Add what makes a fit a stock assessment.

    Args:
        series: estimates, errors and limits by year, for `timeseries.csv`.
        labels: the values along `year`, `age`, `fleet` and any other dimension.
        facts: `catch_equation`, `spawning_time`, `fbar_ages` and, if there is one, `recruitment_curve`.
    """
    years, ages = np.asarray(labels["year"]), np.asarray(labels["age"])
    record.summary |= {
        "kind": model.document.kind,
        "units": model.spec.units.model_dump(),
        "stock": dict(facts),
        "code": model.document.code_hashes(),
    }
    record.summary["warnings"] += model.warnings
    record.files |= model.document.bundle()
    record.tables["timeseries"] = {
        "year": np.tile(years, len(series)),
        "quantity": np.repeat(list(series), years.size),
        **{
            name: np.concatenate([each[place] for each in series.values()])
            for place, name in enumerate(INTERVAL_COLUMNS)
        },
    }
    record.tables["at_age"] = {
        "year": np.repeat(years, ages.size),
        "age": np.tile(ages, years.size),
        "numbers": history["numbers"].ravel(),
        "f": history["f"].ravel(),
    }
    record.arrays |= {
        name: ((name,), np.asarray(values)) for name, values in {**labels, "older_age": ages[1:]}.items()
    }
    record.arrays |= {name: (DIMENSIONS[name], np.asarray(values)) for name, values in history.items()}
