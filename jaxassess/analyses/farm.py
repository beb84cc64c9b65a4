"""Unaccounted catch, from the growth of fish in a farm."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.farming.case import FarmCase
from jaxassess.io.documents import read_document
from jaxassess.runtime import check_seed, on_device

if TYPE_CHECKING:
    import pandas as pd


class FarmResult(Result):
    """`table(name)` also gives `cases`, `at_age`, `derivatives`, `ranking` and the corrected catches."""

    @property
    def results(self) -> "pd.DataFrame":
        """The catch and its excess, by year and growth case."""
        return self.table("results")

    def overview(self) -> dict[str, list[Any]]:
        columns = super().overview()
        return columns if self.summary["draws"] else {key: columns[key] for key in ("quantity", "estimate")}


def farm(
    case: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "cpu",
    progress: Progress = ignore,
) -> FarmResult:
    """Estimate the catch that a farm's harvest implies, under each growth case of a file.

    Args:
        case: a TOML file of kind `farm`.
        set: values for dotted keys, in place of the file's.
        seed: of the Monte Carlo draws, which are made if the file states errors.
        device: `"cpu"` or `"gpu"`.
        progress: called with the name of each stage.
    """
    check_seed(seed)
    checked = FarmCase(read_document(case, set))
    with on_device(device):
        from jaxassess.farming.record import record

        return FarmResult.of(record(checked, seed, progress))
