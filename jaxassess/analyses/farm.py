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

_WORDS = {
    "mean_implied_k": "Mean K that the reported catch implies",
    "mean_excess_t": "Mean excess (t a year)",
    "mean_excess_percent": "Mean excess (%)",
    "total_excess_t": "Total excess (t)",
    "estimate": "Estimate",
    "se": "Standard error",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
}


class FarmResult(Result):
    """`table(name)` also gives `cases`, `at_age`, `derivatives`, `ranking` and the corrected catches."""

    @property
    def results(self) -> "pd.DataFrame":
        """The catch and its excess, by year and growth case."""
        return self.table("results")

    def overview(self) -> dict[str, list[Any]]:
        columns = super().overview()
        return columns if self.summary["draws"] else {key: columns[key] for key in ("quantity", "estimate")}

    def _in_words(self) -> dict[str, list[Any]]:
        columns = self.overview()
        names = (name.rpartition(".") for name in columns.pop("quantity"))
        labels = [
            f"Case {case[4:]}: {_WORDS[name].lower()}" if case else _WORDS[name] for case, _, name in names
        ]
        return {"Quantity": labels} | {_WORDS[key]: column for key, column in columns.items()}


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
