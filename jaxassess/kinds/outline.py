"""The stock that a file names as its source, as far as it is known before anything is computed."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.io.documents import Document
from jaxassess.io.named_points import Points
from jaxassess.io.results import Record, read_record, stored_summary
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model

_STILL_RUNNING = 3
"""A survey is running if it has a value in this many last years."""


class Outline(NamedTuple):
    """What a file's settings are checked against."""

    years: np.ndarray
    ages: np.ndarray
    fleets: list[str]
    surveys: dict[str, bool] | None
    """Whether each is still running. None for a folder of version 0.1.0, which takes JAX to tell."""
    regimes: list[int]
    """The first year of each. There are none without a stock-recruit curve."""
    points: Points
    mass_unit: str
    ends_without_catch: bool
    """Its last year has surveys alone."""
    has_uncertainty: bool
    is_posterior: bool = False

    @classmethod
    def of(cls, source: Model | Record, is_posterior: bool = False) -> "Outline":
        return _of_model(source) if isinstance(source, Model) else _of_fit(source, is_posterior)


def opened(document: Document, key: str, source: Any) -> tuple[Any, Outline | None]:
    """A source with any model file loaded, and its outline. Another object from Python is left to its user."""
    if source is None:
        raise document.error(key, "it is required: a model file, or the folder of a fit or posterior.")
    if isinstance(source, str | Path):
        source = Path(source)
        if source.suffix.lower() != ".toml":
            return source, _of_folder(document, key, source)
        source = load_model(source)
    is_stock = isinstance(source, Model) or (isinstance(source, Record) and "catch" in source.arrays)
    return source, Outline.of(source) if is_stock else None


def _of_folder(document: Document, key: str, path: Path) -> Outline:
    summary = stored_summary(path)
    if summary is None or summary["analysis"] not in ("fit", "sample"):
        raise document.error(key, f"{path} is neither a model file nor a fit's or posterior's folder.")
    if "stock" not in summary:
        raise document.error(key, f"{path} is not a stock assessment.")
    if "stopped" in summary or not summary.get("converged", True):
        state = f'is marked "{summary["stopped"]}"' if "stopped" in summary else "did not converge"
        state = "is marked as not converged" if summary["analysis"] == "sample" else state
        raise document.error(
            key, " ".join([f"{path} {state}, so it cannot be used.", *summary["warnings"][:1]])
        )
    is_posterior = summary["analysis"] == "sample"
    return _of_fit(read_record(path / "fit" if is_posterior else path, "fit"), is_posterior)


def _of_model(model: Model) -> Outline:
    return Outline(
        model.years,
        model.ages,
        list(model.fleets),
        _running([(each.index, each.observed) for each in model.series]),
        [] if model.curve is None else model.regimes,
        model.reference_points,
        model.spec.units.mass,
        bool(model.years[-1] > model.catch_years[-1]),
        model.has_objective,
    )


def _of_fit(fit: Record, is_posterior: bool) -> Outline:
    surveys = None
    with suppress(KeyError):
        names, series = fit.array("survey"), []
        if names.size:
            series = list(
                zip(names[fit.array("index_survey")].tolist(), fit.array("index_observed").T, strict=True)
            )
        surveys = _running(series)
    return Outline(
        fit.array("year"),
        fit.array("age"),
        fit.array("fleet").tolist(),
        surveys,
        fit.array("regime").tolist() if "recruitment_curve" in fit.summary["stock"] else [],
        fit.summary.get("reference_points", {}),
        fit.summary["units"]["mass"],
        bool(np.isnan(fit.array("catch")[-1]).all()),
        is_posterior or ("covariance" in fit.arrays and bool(np.isfinite(fit.array("covariance")).any())),
        is_posterior,
    )


def _running(series: Sequence[tuple[str, np.ndarray]]) -> dict[str, bool]:
    recent = {name for name, observed in series if np.isfinite(observed[-_STILL_RUNNING:]).any()}
    return {name: name in recent for name, _ in series}
