"""Open any stored result, and write its report."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from jaxassess.analyses.result import Result
from jaxassess.errors import InputError
from jaxassess.io.results import REPORT, add_files, read_record, stored_analysis

# Each takes a folder. A class of result is made from the record alone.
_OPENERS = {
    "fit": "fitting:load_fit",
    "sample": "sampling:load_posterior",
    "compare": "comparison:load_comparison",
    "diagnose": "diagnostics:Diagnosis",
    "reweight": "reweighting:Reweighting",
    "yield": "yield_tables:ReferencePoints",
    "eqsim": "eqsim:EqsimResult",
    "forecast": "forecast:Forecast",
    "advise": "advice:Advice",
    "mse": "studies:StudyResult",
    "tune": "tuning:TuningResult",
    "project": "scenarios:Projections",
    "farm": "farm:FarmResult",
}


def opened_result(source: Any) -> Result:
    """A result that has a report, as it is or from its folder. No code of the user's is run."""
    is_path = isinstance(source, str | Path)
    result = None if is_path else getattr(source, "result", source)
    if not is_path and not isinstance(result, Result):
        raise InputError(f"A result or its folder is needed, and not a {type(source).__name__}.")
    analysis = result.summary["analysis"] if result else stored_analysis(source) or read_record(source)
    if analysis not in _OPENERS:
        where = f"{source}: it holds" if is_path else "This is"
        raise InputError(
            f"{where} the result of {analysis}, which has no report. Name a result such as a fit."
        )
    opener = resolve_name(f"jaxassess.analyses.{_OPENERS[analysis]}")
    return result or (opener.of(read_record(source)) if isinstance(opener, type) else opener(source))  # type: ignore[no-any-return, attr-defined]


def write_report(folder: str | Path, out: str | Path | None = None) -> Path:
    """Write the report of a stored result into its folder, or to the file `out`, and give the report's path.

    In the folder of an advice cycle, each step gets its report too.
    """
    folder, result = Path(folder), opened_result(folder)
    if out is not None:
        path = Path(out) if Path(out).suffix.lower() in (".html", ".htm") else Path(out, REPORT)
        return _write_new(path, result._page())
    steps = [name for name, entry in result.summary.get("steps", {}).items() if "digest" in entry]
    pages = {name: opened_result(folder / name)._page().encode() for name in steps if name in _OPENERS}
    own, changed = result._page().encode(), []
    for name, page in pages.items():
        changed += [f"{name}/{each}" for each in add_files(folder / name, {REPORT: page})]
    add_files(folder, {REPORT: own}, changed)
    return folder / REPORT


def _write_new(path: Path, page: str) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(page)
    except OSError as failure:
        raise InputError(
            f"{path}: it cannot be written ({failure.strerror}). Choose another --out."
        ) from None
    return path
