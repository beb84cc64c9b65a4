"""Fit and reweight a model's compositions in turn, until their weights agree with their residuals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.analyses.fitting import Fit, as_model, planned_fit
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.analyses.reweighted_files import reweighted_files
from jaxassess.errors import InputError, check_count, counted, listed, suggest
from jaxassess.inference.plan import Plan, Start
from jaxassess.io.result_tables import from_rows, stacked
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import model_from_files
from jaxassess.kinds.weighting import Weighting
from jaxassess.likelihoods.composition_weights import mcallister_ianelli_multiplier
from jaxassess.report import reweight_page
from jaxassess.report.sources import Composition, compositions
from jaxassess.runtime import on_device, one_blas_thread

LEAST_YEARS = {"francis": 5, "mcallister-ianelli": 3}
"""Francis's method has one residual a year, and the inverse of the variance of fewer is too wild to use."""
_MOST_FACTOR = 1e6
_SAME_OBJECTIVE = 1e-3


class Reweighting(Result):
    """`table("weights")` has each iteration's weights, and `table("compositions")` what became of each series."""

    fit: Fit
    """The last iteration's. A result that was opened from its folder lacks it."""

    def headline(self) -> str:
        return f"{self.summary['title']}: {reweight_page.outcome(self)}"

    def overview(self) -> dict[str, list[Any]]:
        return {name: list(column) for name, column in self.tables["compositions"].items()}

    def _sentences(self) -> list[str]:
        return reweight_page.series_sentences(self) + reweight_page.findings(self)[1:]


class _Iteration(NamedTuple):
    fit: Fit
    series: dict[str, Composition]
    factors: np.ndarray
    """Each series' weight over that in the source."""
    multipliers: np.ndarray
    """What this fit's residuals ask of those weights."""


def reweight(
    source: "Fit | Model | str | Path",
    *,
    method: str = "francis",
    iterations: int = 30,
    tolerance: float = 0.01,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Reweighting:
    """Reweight a statistical model's compositions. If that `converged`, the saved result has the new `model.toml`.

    Args:
        source: a model, its file, a fit or its folder.
        method: `"francis"`, from the yearly mean age or length, or `"mcallister-ianelli"`, from every class.
        iterations: the most times that the weights are changed.
        tolerance: it has converged when the method would change no weight by more than this share.
        set: values for dotted keys of the model file.
    """
    method = _checked(method, iterations, tolerance)
    model, earlier = as_model(source, set, "reweight")
    every = [each._replace(why_not=_why_not(each, method)) for each in model.weightings()]
    chosen = [each for each in every if not each.why_not]
    if not chosen:
        raise _nothing_to_reweight(model, every)
    with on_device(device), one_blas_thread():
        start = None if earlier is None else _start_at(earlier)
        first = planned_fit(model, Plan(start), progress)
        steps, fault = _iterate(first, chosen, method, iterations, tolerance, progress)
        result = _result(steps, every, fault, method=method, tolerance=tolerance)
        if not fault and (start or len(steps) > 1):
            progress("Fitting the new model file afresh")
            _check_afresh(result)
    return result


def _checked(method: str, iterations: int, tolerance: float) -> str:
    name = str(method).strip().lower().replace("_", "-")
    if name not in LEAST_YEARS:
        raise InputError(f"method: '{method}' is not a way to reweight. {suggest(name, LEAST_YEARS)}")
    check_count("iterations", iterations, 1, 1000)
    if not 1e-4 <= tolerance <= 0.5:
        raise InputError(f"tolerance must be a share from 0.0001 to 0.5, such as 0.01, not {tolerance}.")
    return name


def _why_not(series: Weighting, method: str) -> str:
    if series.setting == "weight" and method == "mcallister-ianelli":
        return "its sigma is already estimated from the residuals that this method uses (try Francis's)"
    if series.setting and series.years < LEAST_YEARS[method]:
        return f"it has {counted(series.years, 'year')}, and the method needs {LEAST_YEARS[method]}"
    return series.why_not


def _nothing_to_reweight(model: Model, every: list[Weighting]) -> InputError:
    if not every:
        return InputError(
            f"'{model.title}', of kind {model.document.kind}, fits no age or length compositions, so there is "
            "nothing to reweight. It takes a statistical model that has some."
        )
    reasons: dict[str, list[str]] = {}
    for each in every:
        reasons.setdefault(each.why_not, []).append(each.key)
    sentences = (f"{listed(keys, 5)}: {reason}." for reason, keys in reasons.items())
    return InputError(f"None of the compositions of '{model.title}' can be reweighted. {' '.join(sentences)}")


def _start_at(fit: Fit) -> Any:
    x, names = fit.array("working_estimate"), fit.array("parameter").tolist()
    return lambda layout: Start(x, True) if layout.estimated_names == names else Start(np.nan * layout.start)


def _iterate(
    fit: Fit, chosen: list[Weighting], method: str, most: int, tolerance: float, progress: Progress
) -> tuple[list[_Iteration], str]:
    """Also gives why it did not converge, if so. Each fit is of the very files that would be written."""
    files, years, steps = fit.files, fit.array("year"), []
    factors, pace, before = np.ones(len(chosen)), np.ones(len(chosen)), np.zeros(len(chosen))
    while True:
        series = {each.key: each for each in compositions(fit)}
        multipliers = np.array(
            [_multiplier(series[each.key], method) if fit.converged else np.nan for each in chosen]
        )
        steps.append(_Iteration(fit, series, factors, multipliers))
        if not fit.converged:
            return steps, f"The fit of iteration {len(steps) - 1} did not converge."
        unsettled = ~(np.abs(multipliers - 1) <= tolerance)
        if not unsettled.any():
            return steps, ""
        if (lost := ~(np.abs(np.log(factors * multipliers)) < np.log(_MOST_FACTOR))).any():
            return steps, (
                f"There is no finite weight for {_keys(chosen, lost)}. The model may be free to fit such "
                "compositions exactly, as with yearly deviations in selectivity."
            )
        if len(steps) > most:
            return steps, (
                f"After {counted(most, 'iteration')}, the weight still changes for {_keys(chosen, unsettled)}. "
                "Raise --iterations if weights.csv shows it settling."
            )
        change = np.log(multipliers)
        # A weight that swings back and forth takes shorter steps, which leaves its resting point as it is.
        pace = np.where(unsettled & (change * before < -0.7 * before**2), pace / 2, np.minimum(1.2 * pace, 1))
        factors, before = factors * np.exp(pace * change), change
        progress(f"Reweighting: iteration {len(steps)}")
        model = model_from_files(reweighted_files(files, years, zip(chosen, factors.tolist(), strict=True)))
        fit = planned_fit(model, Plan(_start_at(fit)))


def _keys(chosen: list[Weighting], marked: np.ndarray) -> str:
    return listed([each.key for each, mark in zip(chosen, marked, strict=True) if mark], 5)


def _multiplier(series: Composition, method: str) -> float:
    if method == "francis":
        return series.francis
    return mcallister_ianelli_multiplier(series.observed, series.predicted, series.sample_size)


def _result(steps: list[_Iteration], every: list[Weighting], fault: str, **settings: Any) -> Reweighting:
    first, last = steps[0].fit, steps[-1].fit
    summary = last.summary_for("reweight", converged=not fault, iterations=len(steps) - 1, **settings)
    left = [f"{each.key} is left as it was: {each.why_not}." for each in every if each.why_not]
    summary["warnings"] = [*filter(None, [fault]), *left, *last.warnings]
    summary["quantities_before"] = first.summary["quantities"]
    summary["quantities"] = {} if fault else last.summary["quantities"]
    chosen = [each for each in every if not each.why_not]
    tables = {
        "compositions": _compositions(steps, every),
        "weights": _weights(steps, chosen),
        "means": stacked([_means(steps[-1].series[each.key]) for each in chosen]),
        "timeseries": stacked([_series(first, "before"), _series(last, "after")]),
    }
    files = dict(last.files)
    if fault:
        files["unconverged.toml"] = files.pop("model.toml")
    result = Reweighting(summary, tables, files=files)
    result.fit = last
    return result


def _compositions(steps: list[_Iteration], every: list[Weighting]) -> dict[str, Any]:
    keys, last = [each.key for each in every if not each.why_not], steps[-1]
    factors, multipliers = (
        dict(zip(keys, each.tolist(), strict=True)) for each in (last.factors, last.multipliers)
    )
    rows = [
        {
            "composition": each.key,
            "label": each.label,
            "by": each.axis,
            "likelihood": each.likelihood,
            "years": each.years,
            "changed": "" if each.why_not else each.setting,
            "factor": factors.get(each.key, 1.0),
            "sample_size_before": steps[0].series[each.key].sample_size.mean(),
            "sample_size": last.series[each.key].sample_size.mean(),
            "multiplier": multipliers.get(each.key, np.nan),
            "left_because": each.why_not,
        }
        for each in every
    ]
    return from_rows(rows)


def _weights(steps: list[_Iteration], chosen: list[Weighting]) -> dict[str, Any]:
    rows = [
        {"iteration": number, "composition": each.key, "factor": factor}
        | {"sample_size": series[each.key].sample_size.mean(), "multiplier": multiplier}
        | {name: fit.summary["quantities"][name]["estimate"] for name in ("ssb_final", "fbar_final")}
        | {"status": "converged" if fit.converged else "failed"}
        for number, (fit, series, factors, multipliers) in enumerate(steps)
        for each, factor, multiplier in zip(chosen, factors.tolist(), multipliers.tolist(), strict=True)
    ]
    return from_rows(rows)


def _means(series: Composition) -> dict[str, Any]:
    return {
        "composition": np.full(series.years.size, series.key),
        "year": series.years,
        **series.means._asdict(),
    }


def _series(fit: Fit, weights: str) -> dict[str, Any]:
    return {"weights": np.full(len(fit.tables["timeseries"]["year"]), weights), **fit.tables["timeseries"]}


def _check_afresh(result: Reweighting) -> None:
    """Each iteration started from the one before, and whoever fits the new file starts from its own values."""
    fresh = planned_fit(result.fit.model, Plan())
    if fresh.converged and abs(fresh.objective - result.fit.objective) <= _SAME_OBJECTIVE:
        return
    result.files |= result.fit.folder_files("fit", report=False)
    end = f"ends at an objective of {fresh.objective:.4f}" if fresh.converged else "does not converge"
    result.summary["warnings"].append(
        f"From its own starting values the new model file {end}, and these weights belong to the optimum at "
        f"{result.fit.objective:.4f}. That fit is in the folder fit of this result: pass it to fit --start, and "
        "try diagnose --only jitter."
    )
