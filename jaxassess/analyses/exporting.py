"""Our results, in other programs' files."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit, load_fit
from jaxassess.analyses.reporting import opened_result
from jaxassess.analyses.result import Result
from jaxassess.analyses.sampling import opened_posterior
from jaxassess.errors import OUTDATED, InputError, suggest
from jaxassess.io.results import new_summary, stored_analysis
from jaxassess.runtime import on_device


class Export(Result):
    def overview(self) -> dict[str, list[Any]]:
        return {"file": list(self.files)}


def export(
    format: str,
    source: Any,
    out: str | Path,
    *,
    name: str | None = None,
    type: str | Iterable[str] | None = None,
    width: float | None = None,
) -> Result:
    """Write a result into the folder `out`, in other programs' files.

    Args:
        format: `"excel"` or `"figures"`, of any result that has a report. `"admb"`, or `"flr"` for an FLStock,
            of a fit or a posterior.
        source: a result, or its folder.
        name: the files' name before its suffix. By default `tables`, `figure`, `stock` for FLR, and for ADMB
            `model` or the title of a model of your own.
        type: for figures, one or more of `"png"` (the default), `"pdf"` and `"svg"`.
        width: for figures, in mm. By default 170.

    The result's `warnings` include whatever the format cannot hold.
    """
    result = exported(source, format, name, type, width)
    result.save(out, report=False)
    return result


def exported(
    source: Any,
    format: str,
    name: str | None = None,
    type: str | Iterable[str] | None = None,
    width: float | None = None,
) -> Result:
    if (format := format.lower()) not in (*FORMATS, "excel", "figures"):
        raise InputError(
            f"There is no format '{format}' to export. {suggest(format, [*FORMATS, 'excel', 'figures'])}"
        )
    if format != "figures" and (type, width) != (None, None):
        raise InputError(f"type and width are for export figures, and not for {format}. Leave them out.")
    if name is not None and not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise InputError(f"name '{name}' cannot name a file. Use letters, digits, '_', '.' and '-'.")
    if format in FORMATS:
        return _of_a_fit(source, format, name)
    from jaxassess.analyses.exported_reports import JOURNAL_WIDTH, figures_of, workbook_of

    result = opened_result(source)
    if format == "excel":
        files, notes = workbook_of(result, name or "tables")
    else:
        files, notes = figures_of(
            result,
            name or "figure",
            "png" if type is None else type,
            JOURNAL_WIDTH if width is None else width,
        )
    summary = new_summary("export", result.summary["title"], result.summary["note"], **_marks(result))
    return Export(summary | {"warnings": [*result.warnings, *notes]}, files=files)


def _marks(result: Result) -> dict[str, Any]:
    return {key: result.summary[key] for key in ("converged", "stopped") if key in result.summary}


def _of_a_fit(source: Any, format: str, name: str | None) -> Result:
    is_path, draws = isinstance(source, str | Path), None
    if (is_path and stored_analysis(source) == "sample") or hasattr(source, "posterior"):
        posterior = opened_posterior(source, "export")
        fit, draws = posterior.fit, posterior.groups["posterior"]
        result: Result = posterior
    elif is_path or isinstance(source, Fit):
        result = fit = load_fit(source) if is_path else source
    else:
        raise InputError(
            f"export takes a fit, a posterior or the folder of either, not a {type(source).__name__}."
        )
    title = fit.summary["title"]
    usual = "stock" if format == "flr" else "model"
    name = name or (usual if "stock" in fit.summary else re.sub(r"\W", "_", title.lower()))
    files, notes = FORMATS[format](fit, draws, name)
    marks = _marks(result)
    marks |= {"stock": fit.summary["stock"]} if format == "flr" else {}
    warnings = list(dict.fromkeys([*result.warnings, *fit.warnings, *fit.code_warnings, *notes]))
    return Export(new_summary("export", title, fit.summary["note"], **marks, warnings=warnings), files=files)


def _admb(fit: Fit, posterior: Any, name: str) -> tuple[dict[str, bytes], list[str]]:
    """A folder does not hold the slopes of derived quantities, so the model is evaluated again."""
    with on_device("cpu"):
        from jaxassess.formats.admb_export import files_of, par_bytes
        from jaxassess.inference.refits import standing

        problem, x = fit.problem, fit.array("working_estimate")
        files = {f"{name}.par": par_bytes(problem, x, fit.objective, fit.max_gradient)}
        if not fit.converged:
            return files, ["There are no standard errors, so only the .par is written."]
        found = standing(problem, x)
    if not found.converged or not np.isclose(found.curvature.objective, fit.objective, rtol=1e-8, atol=1e-8):
        raise InputError(f"'{fit.summary['title']}': {OUTDATED}")
    if not problem.layout.free_count:
        return files, ["No parameter is estimated, so only the .par is written."]
    draws = None
    if posterior is not None:
        from jaxassess.analyses.posterior_records import working_draws

        draws = working_draws(problem.layout, posterior)
    others, warnings = files_of(found, draws, name)
    return files | others, warnings


def _flr(fit: Fit, posterior: Any, name: str) -> tuple[dict[str, bytes], list[str]]:
    from jaxassess.formats.flr import files_of

    fit.require_stock("export flr")
    files, warnings = files_of(fit, fit.stock, name)
    if posterior is not None:
        warnings.append("The table holds the fit's estimates, and none of the posterior's draws.")
    return files, warnings


FORMATS = {"admb": _admb, "flr": _flr}
"""Each gives files by name, and warnings, from a fit, any draws of its posterior, and the files' stem."""
