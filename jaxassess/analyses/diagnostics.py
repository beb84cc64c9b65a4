"""The diagnostics that reviewers ask for, in one result."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.analyses.fitting import Fit, as_fit
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.errors import InputError, check_count, suggest
from jaxassess.kinds.contract import Model
from jaxassess.report.diagnose_words import CONCERN, NOT_APPLICABLE, PASS, TITLES, TOO_FEW
from jaxassess.runtime import check_seed, on_device

if TYPE_CHECKING:
    from jaxassess.analyses.diagnostic.case import Case
    from jaxassess.inference.problem import Problem

DIAGNOSTICS = ("retro", "jitter", "profile", "hindcast", "selftest", "influence", "leave_one_out")
Names = str | Iterable[str] | None


class Diagnosis(Result):
    """`summary["diagnostics"]` has the `status` and `verdict` of each diagnostic, and `table(name)` its numbers."""

    fit: Fit

    def overview(self) -> dict[str, list[Any]]:
        entries = self.summary["diagnostics"]
        columns = {key: [entry[key] for entry in entries.values()] for key in ("status", "verdict")}
        return {"diagnostic": list(entries)} | columns

    def _in_words(self) -> dict[str, list[Any]]:
        names, status, verdict = self.overview().values()
        return {"Diagnostic": [TITLES[name] for name in names], "Status": status, "Verdict": verdict}

    def _sentences(self) -> list[str]:
        entries = self.summary["diagnostics"].items()
        return [f"{TITLES[name]}: {entry['status']}. {entry['verdict']}" for name, entry in entries]


def diagnose(
    source: "Fit | Model | Problem | str | Path",
    *,
    only: str | Iterable[str] | None = None,
    peels: int = 5,
    starts: int = 20,
    scatter: float = 0.3,
    data_sets: int = 100,
    profile: str | Iterable[str] | None = None,
    influence: str | Iterable[str] | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Diagnosis:
    """Test a fit. A diagnostic that does not apply to it says so.

    Args:
        source: a fit or its folder; or a model or `Problem`, which is fitted first.
        only: which of retro, jitter, profile, hindcast, selftest, influence and leave_one_out to run. By
            default, all.
        peels: the years that retro and hindcast take off.
        starts, scatter: the number of jitter's starts, and their standard deviation on the optimiser's scale.
        data_sets: the refits of selftest.
        profile, influence: the parameters or derived quantities to follow, such as `"ssb[2005]"`.
        set: values for dotted keys of the model file, which is then fitted again.
    """
    chosen, followed = check_options(only, peels, starts, scatter, data_sets, profile, influence, seed)
    fit = as_fit(source, device, progress, set)
    fit.require_whole("diagnostics")
    fit.require_estimated("diagnostics")
    with on_device(device):
        from jaxassess.analyses.diagnostic.case import Case

        refits = {"retro": peels, "hindcast": peels, "jitter": starts, "profile": 20, "selftest": data_sets}
        # The count picks the build of the programs, which leaving out surveys must not change for the rest.
        total = sum(refits.get(name, 1) for name in chosen if name != "leave_one_out")
        case = Case(fit, peels, starts, scatter, data_sets, seed, progress, expected_refits=total, **followed)
        for option, names in followed.items():
            if names and fit.has_objective:
                case.require_known(option, names)
        summary = fit.summary_for("diagnose", converged=fit.converged, seed=seed, diagnostics={})
        summary |= {"quantities": fit.summary["quantities"], "warnings": fit.warnings + fit.code_warnings}
        result = Diagnosis(summary, files=dict(fit.files))
        result.fit = fit
        for name in chosen:
            summary["diagnostics"][name] = _run(name, case, result)
        if result.tables.keys() & {"hindcast", "influence", "leave_one_out"}:
            summary["labels"] = case.labels
    return result


def check_options(
    only: Names,
    peels: int,
    starts: int,
    scatter: float,
    data_sets: int,
    profile: Names,
    influence: Names,
    seed: int,
) -> tuple[list[str], dict[str, list[str]]]:
    """The diagnostics to run, and the quantities that profile and influence follow."""
    chosen = list(DIAGNOSTICS) if only is None else _chosen(only)
    check_count("peels", peels, 1, 100)
    check_count("starts", starts, 1, 10_000)
    check_count("data_sets", data_sets, 2, 10_000)
    check_seed(seed)
    if not 0 < scatter <= 100:
        raise InputError(f"scatter must be above 0 and at most 100, such as 0.3, not {scatter}.")
    followed = {"profile": _names(profile), "influence": _names(influence)}
    for name in [name for name, names in followed.items() if names and name not in chosen]:
        raise InputError(
            f"{name} names a quantity, but it is not among the diagnostics to run. Add it to only."
        )
    return chosen, followed


def _run(name: str, case: "Case", result: Diagnosis) -> dict[str, Any]:
    """A diagnostic's entry in the summary. The result gains its tables, files and warnings."""
    from jaxassess.analyses.diagnostic.case import NotApplicableError

    try:
        if not case.fit.converged and name != "jitter":
            raise NotApplicableError("The fit did not converge.")
        finding = import_module(f"jaxassess.analyses.diagnostic.{name}").run(case)
    except NotApplicableError as reason:
        return {"status": NOT_APPLICABLE, "verdict": str(reason)}
    result.tables |= finding.tables
    result.files |= finding.files
    result.summary["warnings"] += finding.warnings
    failed = len(finding.failures)
    sentences = (
        finding.verdict,
        finding.too_few,
        f"{failed} of {finding.refits} refits failed." * bool(failed),
    )
    return {
        "status": CONCERN if failed or not finding.passed else TOO_FEW if finding.too_few else PASS,
        "verdict": " ".join(text.strip() for text in sentences if text),
        **finding.facts,
        "refits": finding.refits,
        "failed": failed,
        "failures": finding.failures,
    }


def _names(stated: Names) -> list[str]:
    return list(dict.fromkeys([stated] if isinstance(stated, str) else stated or []))


def _chosen(only: str | Iterable[str]) -> list[str]:
    names = [name.strip().lower().replace("-", "_") for text in _names(only) for name in text.split(",")] or [
        ""
    ]
    for name in names:
        if name not in DIAGNOSTICS:
            raise InputError(f"only: '{name}' is not a diagnostic. {suggest(name, DIAGNOSTICS)}")
    return [name for name in DIAGNOSTICS if name in names]
