"""The parts of a fit's record that every kind of model shares."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.parameters import element_names
from jaxassess.io.code import Code
from jaxassess.io.netcdf import Arrays
from jaxassess.io.results import Record, new_summary
from jaxassess.kinds.contract import Model
from jaxassess.kinds.surveys import SurveyLayout
from jaxassess.population.parts import Recruitment, StockArrays
from jaxassess.population.survival import mean_alive

if TYPE_CHECKING:
    from jaxassess.inference.estimate import Estimate
    from jaxassess.inference.intervals import Interval

INTERVAL_COLUMNS = ("estimate", "se", "lower", "upper")
CURVE_ARRAYS = (*Recruitment._fields, "recruitment_sigma", "bias_correction", "recruitment_deviation")
"""These are not stored for a stock with no curve."""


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
    stock: StockArrays,
    series: Mapping[str, "Interval | Sequence[Any]"],
    catch: Float[Array, "year fleet"],
    catchability: Float[Array, " index"],
    **indices: Float[Array, "year index"],
) -> None:
    """Add what makes a fit a stock assessment.

    Args:
        series: estimates, errors and limits by year, for `timeseries.csv`.
        catch: in mass, as reported.
        indices: `predicted`, `residual`, `sd` and any other result for each index value.
    """
    years, ages, spec = model.years, model.ages, model.spec
    facts = {
        "catch_equation": _name(model.catch_equation),
        "max_f": model.max_f,
        "spawning_time": spec.biology.spawning_time,
        "fbar_ages": spec.fbar_ages or spec.ages,
    }
    labels = {"year": years, "age": ages, "older_age": ages[1:], "fleet": list(model.fleets)}
    if model.curve is not None:
        facts["recruitment_curve"], labels["regime"] = _name(model.curve), model.regimes
    record.summary |= {
        "kind": model.document.kind,
        "units": spec.units.model_dump(),
        "stock": facts,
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
        "numbers": stock.history.numbers.sum(axis=2).ravel(),
        "f": stock.history.f.ravel(),
    }
    record.arrays |= {name: ((name,), np.asarray(values)) for name, values in labels.items()}
    record.arrays |= named_arrays(stock, model.curve is not None) | _surveys(model)
    record.arrays |= {
        "catch": (("year", "fleet"), catch),
        "fleet_label": (("fleet",), np.array(list(model.fleets.values()))),
    }
    if model.series:
        record.arrays |= _indices(model, stock, catchability, indices)


def named_arrays(stock: StockArrays, has_curve: bool) -> Arrays:
    """A stock's arrays as they are stored. With one region they have no region axis."""
    arrays: Arrays = {}
    for part in stock:
        for name, values in part._asdict().items():
            axes, values = axes_of(type(part), name), np.asarray(values)
            if has_curve or name not in CURVE_ARRAYS:
                kept = [
                    axis
                    for axis, size in zip(axes, values.shape, strict=True)
                    if size > 1 or "region" not in axis
                ]
                arrays[name] = tuple(kept), values.reshape(values.shape[: len(kept)])
    return arrays


def axes_of(part: type, name: str) -> list[str]:
    return part.__annotations__[name].dim_str.split()


def _name(choice: str | Code) -> str:
    return choice.reference if isinstance(choice, Code) else choice


def _surveys(model: Model) -> Arrays:
    surveys = {each.index: each.spec for each in model.series}
    return {
        "survey": (("survey",), np.array(list(surveys), str)),
        "survey_units": (("survey",), np.array([each.units or "numbers" for each in surveys.values()], str)),
        "survey_start": (("survey",), np.array([each.period[0] for each in surveys.values()])),
        "survey_end": (("survey",), np.array([each.period[1] for each in surveys.values()])),
    }


def _indices(model: Model, stock: StockArrays, catchability: Array, results: Mapping[str, Array]) -> Arrays:
    series, layout = model.series, SurveyLayout.of(model, model.series, {})
    survey, observed = layout.member.argmax(axis=0), np.column_stack([each.observed for each in series])
    units = np.array([str(each.spec.units) for each in series])
    last, (start, end) = (
        [each.year[-1] for each in series],
        np.transpose([each.spec.period for each in series])[..., None],
    )
    history, biology, of_spawners = stock.history, stock.biology, units == "spawning_biomass"
    # As each series was in its last year, for numbers at the middle of its period.
    with np.errstate(all="ignore"):
        density = history.numbers[last].sum(axis=2) ** (stock.surveys.survey_power[survey] - 1)
        selectivity = stock.outlook.base_catchability[survey] * layout.ages * density / catchability[:, None]
        during = mean_alive(
            (history.f + biology.natural_mortality)[last], (start - end) / 2, (end - start) / 2
        )
    fecundity = (biology.maturity * biology.spawning_weight)[last]
    weight = np.where(of_spawners[:, None], fecundity, stock.surveys.survey_weight[last, survey] * during)
    by_index = {
        "index": [each.name for each in series],
        "index_label": [each.label for each in series],
        "index_survey": survey,
        "index_in_mass": units == "mass",
        "index_timing": np.where(of_spawners, np.nan, (start + end)[:, 0] / 2),
        "index_autocorrelation": np.zeros(len(series)),
        "catchability": catchability,
    }
    by_age = {
        "index_ages": layout.ages,
        "index_selectivity": selectivity,
        "index_availability": selectivity * weight,
    }
    by_year = {
        f"index_{name}": np.where(np.isnan(observed), np.nan, values) for name, values in results.items()
    }
    return (
        {name: (("index",), np.asarray(values)) for name, values in by_index.items()}
        | {name: (("index", "age"), values) for name, values in by_age.items()}
        | {
            name: (("year", "index"), values)
            for name, values in (by_year | {"index_observed": observed}).items()
        }
    )
