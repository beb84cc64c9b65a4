"""Tune a procedure to a goal, and verify it on fresh random numbers."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.analyses.studies import conditioned, study_document, study_files, study_summary
from jaxassess.inference.intervals import Interval
from jaxassess.io.documents import Document
from jaxassess.io.result_tables import from_rows
from jaxassess.kinds.records import quantities
from jaxassess.report.statistic_words import criterion_label, verification_table
from jaxassess.runtime import on_device
from jaxassess.studies.study import POOLED, TuningStudy

if TYPE_CHECKING:
    from jaxassess.management.tuning import Limit, Tuned
    from jaxassess.studies.goals import Goals

_WORDS = {1: "at least", -1: "at most", 0: "equal to"}


class TuningResult(Result):
    """`parameters` are the tuned values. `table("verification")` and `table("frontier")` are on fresh runs."""

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.summary["parameters"])

    def headline(self) -> str:
        summary = self.summary
        values = ", ".join(f"{name} = {value:.5g}" for name, value in self.parameters.items())
        return (
            f"{summary['title']}: {'goal met' if self.converged else 'GOAL NOT MET'} on "
            f"{summary['verification_simulations']:,} fresh simulations\n{summary['procedure']}: {values}"
        )

    def overview(self) -> dict[str, list[Any]]:
        return {name: list(column) for name, column in self.tables["verification"].items()}

    def _in_words(self) -> dict[str, list[Any]]:
        return verification_table(self)


def tune(
    study: str | Path,
    *,
    sims: int | None = None,
    seed: int | None = None,
    procedures: Mapping[str, Callable[..., Any]] | None = None,
    fits: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> TuningResult:
    """Find a procedure's control parameters for the goal in a study's `[tuning]`. Arguments are as for `mse`.

    The result has `converged` false if the goal is out of reach, or fails on fresh random numbers.
    """
    stated = {"simulations": sims, "seed": seed}
    return tune_of(study_document(study, "tune", stated, procedures, set), fits, device, progress)


def tune_of(
    document: Document, fits: Mapping[str, Any] | None, device: str, progress: Progress
) -> TuningResult:
    """`tune`, of a study that is already in hand."""
    loaded = TuningStudy(document, fits)
    tuning, models = loaded.spec.tuning, list(loaded.spec.operating_models)
    with on_device(device):
        from jaxassess.studies.goals import Goals

        design, sources = conditioned(loaded, device, progress)
        goals, started = Goals(loaded, design), time.perf_counter()
        progress("Tuning")
        tuned = _solve(loaded, goals, goals.limits, None)
        result = TuningResult(study_summary("tune", design, sources))
        result.summary["seconds"] = {"tune": time.perf_counter() - started}
        result.summary["gradients"] = goals.candidates.gradients
        progress("Verifying")
        _verify(result, loaded, goals, tuned)
        if tuning.frontier:
            result.tables["frontier"] = _frontier(loaded, goals, tuned, progress)
    changes: dict[str, Any] = {"kind": "mse", "tuning": None}
    changes |= {f"procedures.{tuning.procedure}.{name}": value for name, value in result.parameters.items()}
    changes |= {f"operating_models.{name}": None for name in models if name not in sources}
    if not result.converged:
        note = f"{tuning.procedure} was tuned, but does not meet its goal. {loaded.spec.note}"
        changes["note"] = note.strip()
    result.files = study_files(loaded.document, sources, "study.toml")
    result.files |= study_files(loaded.document.changed(changes), sources, "tuned.toml")
    return result


def _solve(study: TuningStudy, goals: "Goals", limits: list["Limit"], near: "Tuned | None") -> "Tuned":
    from jaxassess.management.tuning import Aim, best, promising, root

    tuning = study.spec.tuning
    if tuning.maximise is None and tuning.minimise is None:
        return root(goals.candidates, limits[0])
    aim = Aim(goals.goal, goals.sign, limits, tuning.margin)
    starts = [near.scaled] if near else [goals.start, *promising(goals.candidates, aim, tuning.starts - 1)]
    return best(goals.candidates, aim, starts)


def _judged(limit: "Limit", fresh: np.ndarray, own: np.ndarray) -> tuple[float, float, bool]:
    """An equality can hold only to within the Monte Carlo errors of both sets of simulations."""
    value, error = limit.criterion.exact(fresh)
    if limit.side:
        return value, error, limit.side * (value - limit.value) >= 0
    tolerance = 3 * np.hypot(error, limit.criterion.exact(own)[1]) + 1e-6 * abs(limit.value)
    return value, error, abs(value - limit.value) <= tolerance


def _verify(result: TuningResult, study: TuningStudy, goals: "Goals", tuned: "Tuned") -> None:
    tuning, candidates = study.spec.tuning, goals.candidates
    fresh = candidates.exact(tuned.scaled, tuning.verification_simulations)
    own = candidates.exact(tuned.scaled)
    rows, missed = [], []
    if tuning.maximise or tuning.minimise:
        aim = "highest" if goals.sign > 0 else "lowest"
        rows.append((goals.goal_label, POOLED, aim, goals.goal.exact(own)[0], *goals.goal.exact(fresh), ""))
    for (label, model), limit in zip(goals.limit_labels, goals.limits, strict=True):
        value, error, met = _judged(limit, fresh, own)
        aim = f"{_WORDS[limit.side]} {limit.value:g}"
        rows.append((label, model, aim, limit.criterion.exact(own)[0], value, error, "yes" if met else "no"))
        missed += (
            []
            if met
            else [f"'{criterion_label(result, label)}' ({model}) is {value:.4g}, and should be {aim}"]
        )
    columns = ("criterion", "operating_model", "aim", "tuning", "verified", "mc_se", "met")
    result.tables["verification"] = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    warnings = []
    if missed and tuned.rank[0] > 0:
        warnings.append(
            f"The goal is unreachable, as far as the search can tell: at the nearest point found, {'; '.join(missed)}. "
            "Relax the goal, widen the parameters' ranges, or raise tuning.starts."
        )
    elif missed:
        warnings.append(f"On fresh random numbers {'; '.join(missed)}. Raise simulations or tuning.margin.")
    places = zip(candidates.names, tuned.scaled, strict=True)
    if ends := [name for name, place in places if min(place, 1 - place) < 1e-6]:
        warnings.append(f"At an end of its range: {', '.join(ends)}.")
    result.summary["warnings"][:0] = warnings
    # These are the values that the search started from.
    del result.summary["procedures"]
    result.summary |= {
        "converged": not missed,
        "procedure": tuning.procedure,
        "parameters": dict(zip(candidates.names, candidates.natural(tuned.scaled).tolist(), strict=True)),
        "verification_simulations": tuning.verification_simulations,
        "axes": {"goal": goals.goal_label, "limit": goals.limit_labels[0][0] if goals.limits else ""},
    }
    for label, model, _, _, value, error, _ in rows:
        result.summary["quantities"] |= quantities([f"{label} ({model})"], Interval.of(value, error, False))


def _frontier(study: TuningStudy, goals: "Goals", tuned: "Tuned", progress: Progress) -> dict[str, list[Any]]:
    """Tune again for other values of the first limit, each from the nearest one solved."""
    tuning, candidates, stated = study.spec.tuning, goals.candidates, goals.limits[0].value
    solved = {stated: tuned}
    for value in sorted({*tuning.frontier} - {stated}, key=lambda value: abs(value - stated)):
        progress(f"Tracing the frontier at {value:g}")
        near = solved[min(solved, key=lambda other: abs(other - value))]
        solved[value] = _solve(study, goals, goals.with_first_limit(value), near)
    rows = []
    for value, point in sorted(solved.items()):
        fresh = candidates.exact(point.scaled, tuning.verification_simulations)
        own = candidates.exact(point.scaled)
        met = all(_judged(limit, fresh, own)[2] for limit in goals.with_first_limit(value))
        row = {"limit": value, "met": met}
        row |= dict(zip(("reached", "reached_mc_se"), goals.first_limit_reached(fresh), strict=True))
        row |= dict(zip(("goal", "goal_mc_se"), goals.goal.exact(fresh), strict=True))
        rows.append(row | dict(zip(candidates.names, candidates.natural(point.scaled).tolist(), strict=True)))
    return from_rows(rows)
