"""Stochastic equilibrium reference points, and the ICES sequence."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.advice.eqsim_file import EqsimFile
from jaxassess.advice.source import source_files
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import Document, read_document
from jaxassess.runtime import on_device, one_blas_thread


class EqsimResult(Result):
    """Reference points, with their Monte Carlo errors. `table("points")` says how each was found."""

    def headline(self) -> str:
        return f"{self.summary['title']}: reference points, with Monte Carlo errors"

    def overview(self) -> dict[str, list[Any]]:
        points = self.tables["points"]
        basis = [
            rule if status == "computed" else status
            for status, rule in zip(points["status"], points["rule"], strict=True)
        ]
        return {name: list(points[name]) for name in ("point", "value", "se")} | {"basis": basis}

    def _notes(self) -> list[str]:
        return [
            *(f"{name}: {text}." for name, text in self.summary["assumptions"].items()),
            *super()._notes(),
        ]


def eqsim(
    file: str | Path,
    *,
    source: Any = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> EqsimResult:
    """Find Fmsy and the other ICES reference points by simulating a stock to its stochastic equilibrium.

    Args:
        file: a TOML file with `kind = "eqsim"`.
        source: a fit, a posterior, or the path of either or of a model file, in place of the file's.
        seed: in place of the file's.
        set: values for dotted keys, in place of the file's.
    """
    changes = {**(set or {}), **({} if seed is None else {"seed": seed})}
    return eqsim_of(read_document(file, changes), source, device, progress)


def eqsim_of(
    document: Document, source: Any = None, device: str = "cpu", progress: Progress = ignore
) -> EqsimResult:
    file = EqsimFile(document, source)
    found = as_source(file.source, "eqsim", device, progress)
    with on_device(device), one_blas_thread():
        from jaxassess.advice import eqsim_record as record
        from jaxassess.advice.eqsim_sequence import Sequence
        from jaxassess.advice.eqsim_stock import EqsimStock

        sequence = Sequence(EqsimStock(file, found.fit, found.fit.stock, found.draws), device, progress)
        summary = found.fit.summary_for(
            "eqsim",
            quantities=record.quantities(sequence),
            reference_points=record.final_points(sequence),
            assumptions=record.assumptions(sequence),
            warnings=list(dict.fromkeys([*record.warnings(sequence), *file.warnings, *found.warnings])),
            seed=file.spec.seed,
            maximise=file.spec.maximise,
            code=found.fit.summary.get("code", {}),
        )
    summary["title"] = file.spec.title or summary["title"]
    summary["note"] = " ".join(filter(None, dict.fromkeys([file.spec.note, summary["note"]])))
    files = source_files(file.document, "eqsim.toml", found.fit, None if found.draws is None else file.source)
    return EqsimResult(summary, record.tables(sequence), files=files)
