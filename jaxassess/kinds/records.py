"""The parts of a fit's record that every kind of model shares."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.parameters import element_names
from jaxassess.io.code import Code
from jaxassess.io.netcdf import Arrays
from jaxassess.io.result_tables import long_table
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


def along(*axes: str, **values: Any) -> Arrays:
    """Named arrays that have the same axes."""
    return {name: (axes, np.asarray(each)) for name, each in values.items()}


def parameter_record(summary: dict[str, Any], table: dict[str, Any], covariance: np.ndarray) -> Record:
    """A fit's record, with its table of parameters and their covariance."""
    names = np.array(table["name"], dtype=str)
    arrays = along("parameter", parameter=names) | along("other_parameter", other_parameter=names)
    arrays |= along("parameter", "other_parameter", covariance=covariance)
    return Record(summary, {"parameters": table}, arrays, "fit.nc")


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
            elements = element_names(name, values.shape, problem.derived_labels.get(name))
            derived |= quantities(elements, estimate.derived(name))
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
    if estimate.stopped:
        summary["stopped"] = estimate.stopped
    if problem.layout.is_random.any():
        summary["n_random_effects"] = int(problem.layout.is_random.sum())
    table = {"name": names, **estimate.parameters()._asdict(), "at_bound": convergence.at_bound}
    record = parameter_record(summary, table, estimate.covariance())
    record.arrays |= along("parameter", working_estimate=estimate.x) | _for_the_report(estimate, bool(series))
    return record


def _for_the_report(estimate: "Estimate", is_stock: bool) -> Arrays:
    from jaxassess.inference.priors import in_words

    layout, priors = estimate.problem.layout, estimate.problem.priors()
    arrays = along(
        "parameter",
        lower_bound=np.where(np.isfinite(layout.lower), layout.to_natural(layout.lower), np.nan),
        upper_bound=np.where(np.isfinite(layout.upper), layout.to_natural(layout.upper), np.nan),
        prior=np.array(["" if each is None else in_words(each) for each in priors], str),
        is_random=layout.is_random,
    )
    if is_stock:
        ssb, fbar = (estimate.sensitivities(name) for name in ("ssb_final", "fbar_final"))
        with np.errstate(invalid="ignore", divide="ignore"):
            arrays |= along(ssb_fbar_correlation=ssb @ fbar / np.sqrt((ssb @ ssb) * (fbar @ fbar)))
    return arrays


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
    record.summary |= {"kind": model.document.kind, "units": spec.units.model_dump(), "stock": facts}
    if model.reference_points:
        record.summary["reference_points"] = model.reference_points
    record.summary["code"] = model.document.code_hashes()
    record.summary["warnings"] += model.warnings
    record.files |= model.document.bundle()
    table = {"year": np.tile(years, len(series)), "quantity": np.repeat(list(series), years.size)}
    for place, name in enumerate(INTERVAL_COLUMNS):
        table[name] = np.concatenate([each[place] for each in series.values()])
    record.tables["timeseries"] = table
    numbers = stock.history.numbers.sum(axis=2)
    record.tables["at_age"] = long_table({"year": years, "age": ages}, numbers=numbers, f=stock.history.f)
    record.arrays |= {name: ((name,), np.asarray(values)) for name, values in labels.items()}
    record.arrays |= named_arrays(stock, model.curve is not None)
    surveys = {each.index: (each.spec.units or "numbers", *each.spec.period) for each in model.series}
    record.arrays |= survey_arrays(surveys)
    record.arrays |= along("year", "fleet", catch=catch) | along(
        "fleet", fleet_label=[*model.fleets.values()]
    )
    if model.series:
        record.arrays |= _indices(model, stock, catchability, indices)


def named_arrays(stock: StockArrays, has_curve: bool) -> Arrays:
    """A stock's arrays as they are stored. With one region they have no region axis."""
    arrays: Arrays = {}
    for part in stock:
        for name, values in part._asdict().items():
            axes, values = axes_of(type(part), name), np.asarray(values)
            if has_curve or name not in CURVE_ARRAYS:
                sizes = zip(axes, values.shape, strict=True)
                kept = [axis for axis, size in sizes if size > 1 or "region" not in axis]
                arrays[name] = tuple(kept), values.reshape(values.shape[: len(kept)])
    return arrays


def axes_of(part: type, name: str) -> list[str]:
    return part.__annotations__[name].dim_str.split()


def _name(choice: str | Code) -> str:
    return choice.reference if isinstance(choice, Code) else choice


def survey_arrays(surveys: Mapping[str, Sequence[Any]]) -> Arrays:
    """From each survey's units and the start and end of its period, by its name."""
    units, start, end = ([each[place] for each in surveys.values()] for place in range(3))
    names = np.array(list(surveys), str)
    return along(
        "survey", survey=names, survey_units=np.array(units, str), survey_start=start, survey_end=end
    )


def _indices(model: Model, stock: StockArrays, catchability: Array, results: Mapping[str, Array]) -> Arrays:
    series, layout = model.series, SurveyLayout.of(model, model.series, {})
    survey, observed = layout.member.argmax(axis=0), np.column_stack([each.observed for each in series])
    units = np.array([str(each.spec.units) for each in series])
    last = [each.year[-1] for each in series]
    start, end = np.transpose([each.spec.period for each in series])[..., None]
    history, biology, of_spawners = stock.history, stock.biology, units == "spawning_biomass"
    # As each series was in its last year, for numbers at the middle of its period.
    with np.errstate(all="ignore"):
        density = history.numbers[last].sum(axis=2) ** (stock.surveys.survey_power[survey] - 1)
        selectivity = stock.outlook.base_catchability[survey] * layout.ages * density / catchability[:, None]
        total = history.f + biology.natural_mortality
        during = mean_alive(total[last], (start - end) / 2, (end - start) / 2)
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
    arrays = along("index", **by_index)
    arrays |= along("index", "age", index_ages=layout.ages, index_selectivity=selectivity)
    arrays |= along("index", "age", index_availability=selectivity * weight)
    by_year = {f"index_{name}": np.where(np.isnan(observed), np.nan, each) for name, each in results.items()}
    return arrays | along("year", "index", **by_year | {"index_observed": observed})
