"""The whole cycle, from a model to an advice sheet."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.advice.cycle_spec import STEPS
from jaxassess.advice.status import status_table
from jaxassess.analyses.advice_file import AdviceFile
from jaxassess.analyses.advice_steps import RUN, Cycle, Step
from jaxassess.analyses.forecast import options_overview
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.errors import InputError
from jaxassess.io.documents import read_document
from jaxassess.io.named_points import Points
from jaxassess.io.result_tables import from_rows
from jaxassess.io.results import write_record
from jaxassess.report.diagnose_words import CONCERN, TITLES, TOO_FEW
from jaxassess.report.wording import advice_sentence, status_sentence

if TYPE_CHECKING:
    import pandas as pd

_WORTH_KEEPING = 20.0
"""Seconds of finished steps."""
_OF_THE_FORECAST = ("first_year", "advice_year", "advice", "simulations", "quantities", "reference_points")


class Advice(Result):
    """The advice sheet. `steps` has each step's own result, by the name of its command."""

    _steps: dict[str, Step]

    @property
    def steps(self) -> dict[str, Result]:
        return {name: step.result for name, step in self._steps.items()}

    @property
    def options(self) -> "pd.DataFrame":
        if "options" not in self.tables:
            raise InputError(advice_sentence(self.summary))
        return self.table("options")

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write the sheet, with each step's folder inside."""
        own = self.files
        try:
            for name, step in self._steps.items():
                self.files = self.files | step.files(name, report)
            return write_record(self, folder, self._page() if report else None)
        finally:
            self.files = own

    def headline(self) -> str:
        year = f" for {self.summary['advice_year']}" if self.converged else ""
        return ": ".join(filter(None, [self.summary["title"], self.caution or f"advice{year}"]))

    def overview(self) -> dict[str, list[Any]]:
        return options_overview(self) if "options" in self.tables else {}

    def _notes(self) -> list[str]:
        steps = ", ".join(f"{name} ({entry['status']})" for name, entry in self.summary["steps"].items())
        sentences = [advice_sentence(self.summary), status_sentence(self), *super()._notes()]
        return [*filter(None, sentences), f"Steps: {steps}."]


def advise(
    file: str | Path,
    *,
    source: Any = None,
    skip: str | Iterable[str] | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    reuse: str | Path | None = None,
    checkpoints: str | Path | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Advice:
    """Run the steps that a file names, from the fit to the forecast, and state the advice.

    If a step does not converge, the result is not `converged` and advises no catch.

    Args:
        file: a TOML file with `kind = "advice"`.
        source: a model, a fit, a posterior or the path of one, in place of the file's.
        skip: steps to leave out, of diagnose, sample, eqsim, mse and tune.
        seed: in place of every step's.
        set: values for dotted keys, in place of the file's.
        reuse: the folder of an earlier result. Its steps are not run again if their inputs are unchanged.
        checkpoints: a folder in which a cycle that is cut short keeps its finished steps, to resume from.
    """
    changes = dict(set or {})
    if skip is not None:
        changes["skip"] = skip if isinstance(skip, str) else ",".join(skip) or []
    loaded = AdviceFile(read_document(file, changes), source, seed)
    cycle = Cycle(loaded, [Path(each) for each in (checkpoints, reuse) if each is not None], device, progress)
    try:
        cycle.run()
    except (InputError, KeyboardInterrupt):
        if checkpoints is not None and sum(step.seconds for step in cycle.steps.values()) > _WORTH_KEEPING:
            with suppress(InputError):
                _sheet(cycle).save(checkpoints, report=False)
        raise
    return _sheet(cycle)


def _sheet(cycle: Cycle) -> Advice:
    from jaxassess.advice.forecast_tables import history_table

    file, fit, results = cycle.file, cycle.fit, {name: step.result for name, step in cycle.steps.items()}
    summary = fit.summary_for("advise", reference_points=cycle.points, advice=None, simulations=0)
    summary["title"] = file.spec.title or summary["title"]
    summary["note"] = " ".join(filter(None, dict.fromkeys([file.spec.note, summary["note"]])))
    summary |= {"converged": "forecast" in results, "failed_step": cycle.failed, "steps": _entries(cycle)}
    summary |= {"warnings": _warnings(cycle)} | ({} if file.spec.seed is None else {"seed": file.spec.seed})
    tables = {"history": history_table(fit)}
    if forecast := results.get("forecast"):
        summary |= {key: forecast.summary[key] for key in _OF_THE_FORECAST}
        shown = ("options", "assumptions", "timeseries", "sensitivities")
        tables |= {name: forecast.tables[name] for name in shown if name in forecast.tables}
    if points := summary["reference_points"]:
        tables["reference_points"] = _points_table(points, results.get("eqsim"))
    if fit.converged and (status := status_table(fit, points)):
        tables["status"] = status
    advice = Advice(summary, tables, files=file.bundle("sample" if file.has_posterior else "fit/model.toml"))
    advice._steps = cycle.steps
    return advice


def _entries(cycle: Cycle) -> dict[str, dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {}
    for name in STEPS:
        if step := cycle.steps.get(name):
            entries[name] = {
                "status": step.status,
                "converged": step.result.converged,
                "seconds": step.seconds if step.status == RUN else None,
                "digest": step.digest,
                "headline": step.result.headline().removeprefix(f"{step.result.summary['title']}: "),
                "overview": {} if name in ("eqsim", "forecast") else step.result._in_words(),
            }
        elif name in (*cycle.file.steps, *cycle.file.skipped):
            entries[name] = {"status": "skipped" if name in cycle.file.skipped else "not run"}
    return entries


def _warnings(cycle: Cycle) -> list[str]:
    """Each once, under the first step that gave it. Those of a step that failed come first."""
    found: dict[str, str] = {}
    for name in sorted(cycle.steps, key=lambda name: name != cycle.failed):
        result = cycle.steps[name].result
        concerns = [
            f"{TITLES[check]}: {entry['status']}. {entry['verdict']}"
            for check, entry in result.summary.get("diagnostics", {}).items()
            if entry["status"] in (CONCERN, TOO_FEW)
        ]
        for text in (*concerns, *result.warnings):
            if not any(text.endswith(earlier) for earlier in found):
                found[text] = name
    own = [text for text in cycle.file.warnings if text.partition(": ")[0] not in STEPS]
    return [f"{name}: {text}" for text, name in found.items()] + own


def _points_table(points: Points, eqsim: Result | None) -> dict[str, Any]:
    table = eqsim.tables["points"] if eqsim else dict.fromkeys(("point", "value", "se", "status", "rule"), ())
    columns = zip(*(table[key] for key in ("point", "value", "se", "status", "rule")), strict=True)
    found = {
        (name, value): (se, f"EqSim: {rule}")
        for name, value, se, status, rule in columns
        if status == "computed"
    }
    rows = []
    for name, value in points.items():
        se, basis = found.get((name, value), (float("nan"), "Stated"))
        rows.append({"point": name, "value": value, "mc_se": float(se), "basis": basis})
    return from_rows(rows)
