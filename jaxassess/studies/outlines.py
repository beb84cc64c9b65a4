"""What is known of an operating model's source before anything is computed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.named_points import Points
from jaxassess.io.results import Record, read_record, stored_summary
from jaxassess.kinds.contract import Model

_STILL_RUNNING = 3
"""Unless the study lists its indices, it continues those with a value in this many last years."""


class Outline(NamedTuple):
    years: np.ndarray
    ages: np.ndarray
    fleets: list[str]
    surveys: dict[str, bool]
    """Whether each is still running."""
    regimes: list[int]
    """The first year of each. There are none without a stock-recruit curve."""
    points: Points
    has_uncertainty: bool


def outline_of(source: Any) -> Outline | None:
    """Of a model, a fit, or the folder of a fit or posterior. None if it takes JAX to tell."""
    if isinstance(source, Model):
        series = [(each.index, each.observed) for each in source.series]
        return Outline(
            source.years,
            source.ages,
            list(source.fleets),
            _running(series),
            [] if source.curve is None else source.regimes,
            source.reference_points,
            source.is_estimated and type(source).problem is not Model.problem,
        )
    if not isinstance(source, Path):
        return None
    summary = stored_summary(source) or {}
    is_posterior = summary.get("analysis") == "sample"
    if summary.get("analysis") != "fit" and not is_posterior:
        return None
    fit = read_record(source / "fit" if is_posterior else source)
    if "stock" not in fit.summary:
        raise InputError(f"'{summary['title']}' is not a stock assessment, which an operating model needs.")
    if not summary.get("converged", True) or "stopped" in summary:
        state = f'is marked "{summary["stopped"]}"' if "stopped" in summary else "did not converge"
        state = "is marked as not converged" if is_posterior else state
        cause = f"'{summary['title']}' {state}, so it cannot be used for an operating model."
        raise InputError(" ".join([cause, *summary["warnings"][:1]]))
    # A folder of version 0.1.0 lacks arrays until they are computed.
    return outline_of_fit(fit, is_posterior) if "max_f" in fit.summary["stock"] else None


def outline_of_fit(fit: Record, is_posterior: bool) -> Outline:
    series: list[Any] = []
    if fit.array("survey").size:
        names = fit.array("survey")[fit.array("index_survey")].tolist()
        series = list(zip(names, fit.array("index_observed").T, strict=True))
    return Outline(
        fit.array("year"),
        fit.array("age"),
        fit.array("fleet").tolist(),
        _running(series),
        fit.array("regime").tolist() if "recruitment_curve" in fit.summary["stock"] else [],
        fit.summary.get("reference_points", {}),
        is_posterior or ("covariance" in fit.arrays and bool(np.isfinite(fit.array("covariance")).any())),
    )


def _running(series: Sequence[tuple[str, np.ndarray]]) -> dict[str, bool]:
    recent = {name for name, observed in series if np.isfinite(observed[-_STILL_RUNNING:]).any()}
    return {name: name in recent for name, _ in series}
