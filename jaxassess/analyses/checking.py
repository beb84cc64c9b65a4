"""Check any TOML file of ours. JAX is imported only for what cannot be checked without it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel

from jaxassess.errors import counted, suggest
from jaxassess.inference.parameters import MAX_ESTIMATED
from jaxassess.io.documents import read_document
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import KINDS, model_from

# Each is a class that reads and checks a document, and has `describe()` and `warnings`. It may have the `sources`
# that it will fit, and `try_own_code()`.
OTHER_KINDS = {
    "mse": "jaxassess.studies.study:Study",
    "tune": "jaxassess.studies.study:TuningStudy",
    "eqsim": "jaxassess.advice.eqsim_file:EqsimFile",
    "forecast": "jaxassess.advice.forecast_file:ForecastFile",
    "advice": "jaxassess.analyses.advice_file:AdviceFile",
    "population": "jaxassess.scenarios.population:PopulationFile",
    "scenarios": "jaxassess.scenarios.study:ScenarioStudy",
    "farm": "jaxassess.farming.case:FarmCase",
}


def check(path: str | Path, *, set: Mapping[str, Any] | None = None) -> str:
    """Read a file and its tables, and say what they hold. What its command would refuse raises `InputError`."""
    if Path(path).suffix.lower() == ".py":
        from jaxassess.analyses.problem_files import problem_in

        count = problem_in(Path(path), set or {}).layout.start.size
        return f"{path} defines a problem, with {counted(count, 'value')} to estimate."
    document = read_document(path, set)
    if document.kind in KINDS:
        checked = model_from(document)
    elif document.kind in OTHER_KINDS:
        checked = resolve_name(OTHER_KINDS[document.kind])(document)
    else:
        advice = suggest(document.kind, [*KINDS, *OTHER_KINDS])
        raise document.error("kind", f"'{document.kind}' is unknown. {advice}")
    models = [each for each in getattr(checked, "sources", {}).values() if isinstance(each, Model)]
    lines = [f"{path} is a valid {document.kind} file: {checked.describe()}."]
    if isinstance(checked, Model) and checked.planned_data:
        lines.append(f"It is for simulate, and cannot be fitted: {checked.planned_data[0]} has no table.")
        _try_parameters(checked)
    for model in models + [checked] * (isinstance(checked, Model) and not checked.planned_data):
        model.require_data()
        _try_parameters(model)
    if hasattr(checked, "try_own_code"):
        checked.try_own_code()
    warnings = dict.fromkeys(text for each in (checked, *models) for text in each.warnings)
    return "\n".join(lines + [f"Warning: {text}" for text in warnings])


def _try_parameters(model: Model) -> None:
    """Declare them as a fit would, unless they are so plain that reading the file has checked them."""
    is_large = model.years.size * model.ages.size * len(model.fleets) > MAX_ESTIMATED
    is_intricate = any(map(_is_intricate, _sections(model.spec)))
    if model.has_objective and (is_large or is_intricate or model.document.code_hashes()):
        model.problem()


def _sections(value: Any) -> Iterator[BaseModel]:
    if isinstance(value, BaseModel):
        yield value
        value = [getattr(value, name) for name in value.model_fields_set if name in type(value).model_fields]
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _sections(each)


def _is_intricate(section: BaseModel) -> bool:
    stated = section.model_fields_set
    return "block" in stated or {"sum_to_zero", "deviations"} <= stated
