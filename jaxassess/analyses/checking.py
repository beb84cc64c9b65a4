"""Check any TOML file of ours, without JAX."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from jaxassess.errors import counted, suggest
from jaxassess.io.documents import read_document
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import KINDS, model_from

# Each is a class that reads and checks a document, and has `describe()` and `warnings`.
OTHER_KINDS = {
    "mse": "jaxassess.studies.study:Study",
    "tune": "jaxassess.studies.study:TuningStudy",
    "forecast": "jaxassess.advice.forecast_file:ForecastFile",
    "eqsim": "jaxassess.advice.eqsim_file:EqsimFile",
    "advice": "jaxassess.analyses.advice_file:AdviceFile",
    "population": "jaxassess.scenarios.population:PopulationFile",
    "scenarios": "jaxassess.scenarios.study:ScenarioStudy",
    "farm": "jaxassess.farming.case:FarmCase",
}


def check(path: str | Path, *, set: Mapping[str, Any] | None = None) -> str:
    """Read a file and its tables, and say what they hold. A fault raises `InputError`."""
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
    warnings = dict.fromkeys(text for each in (checked, *models) for text in each.warnings)
    lines = [f"{path} is a valid {document.kind} file: {checked.describe()}."]
    return "\n".join(lines + [f"Warning: {text}" for text in warnings])
