"""The `source` of a forecast, of reference points or of advice, as far as it is known before any fit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.io.documents import Document
from jaxassess.io.named_points import Points
from jaxassess.io.results import Record, read_record, stored_summary
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model


class Outline(NamedTuple):
    """What a file's settings are checked against."""

    years: np.ndarray
    ages: np.ndarray
    fleets: list[str]
    points: Points
    has_curve: bool
    ends_without_catch: bool
    """Its last year has surveys alone."""
    mass_unit: str
    is_posterior: bool = False

    @classmethod
    def of(cls, source: Model | Record, is_posterior: bool = False) -> "Outline":
        if isinstance(source, Model):
            last = bool(source.years[-1] > source.catch_years[-1])
            facts = source.reference_points, source.curve is not None, last, source.spec.units.mass
            return cls(source.years, source.ages, list(source.fleets), *facts)
        summary, last = source.summary, bool(np.isnan(source.array("catch")[-1]).all())
        curve, fleets = "recruitment_curve" in summary["stock"], source.array("fleet").tolist()
        facts = summary.get("reference_points", {}), curve, last, summary["units"]["mass"]
        return cls(source.array("year"), source.array("age"), fleets, *facts, is_posterior)


def opened(document: Document, stated: Path | None, given: Any) -> tuple[Any, Outline | None]:
    """The source that is `given`, or else `stated`, with a model file loaded; and its outline if it is a stock's."""
    source = stated if given is None else given
    if source is None:
        raise document.error("source", "it is required: a model file, or the folder of a fit or posterior.")
    if isinstance(source, str | Path):
        source = Path(source)
        if source.suffix.lower() != ".toml":
            return source, _stored_outline(document, source)
        source = load_model(source)
    is_stock = isinstance(source, Model) or (isinstance(source, Record) and "catch" in source.arrays)
    return source, Outline.of(source) if is_stock else None


def _stored_outline(document: Document, path: Path) -> Outline:
    summary = stored_summary(path)
    if summary is None or summary["analysis"] not in ("fit", "sample"):
        raise document.error("source", f"{path} is neither a model file nor a fit's or posterior's folder.")
    if "stock" not in summary:
        raise document.error("source", f"{path} is not a stock assessment.")
    if not summary.get("converged", True):
        raise document.error("source", f"{path} is marked as not converged, so it cannot be used.")
    is_posterior = summary["analysis"] == "sample"
    return Outline.of(read_record(path / "fit" if is_posterior else path, "fit"), is_posterior)


def source_files(document: Document, name: str, fit: Record, posterior: Any = None) -> dict[str, bytes]:
    """The resolved file, with the model and data of the fit. A posterior is named where it lies, if anywhere."""
    files: dict[str, bytes] = {}
    where = posterior.resolve() if isinstance(posterior, Path) else None
    if posterior is None:
        files = {f"model/{path}": content for path, content in fit.files.items()}
    copy = document.changed({"source": "model/model.toml" if files else where})
    copy.files = document.files
    return files | copy.bundle(name)
