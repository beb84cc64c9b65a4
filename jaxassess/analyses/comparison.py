"""Fits side by side."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit, as_fit, load_fit
from jaxassess.analyses.result import Result
from jaxassess.analyses.run_differences import Settings, difference_tables
from jaxassess.analyses.run_ranking import ranking
from jaxassess.errors import InputError
from jaxassess.formats.admb_par import is_run, read_run
from jaxassess.inference.intervals import Interval
from jaxassess.io.results import new_summary, read_record, stored_analysis
from jaxassess.report.comparison_tables import estimates_table, ranking_sentences
from jaxassess.report.numbers import fixed


class Comparison(Result):
    """`table("comparison")` has the likelihoods and headline quantities of each run, and `fits` the runs.

    The tables `aic`, `settings` and `data_files` are there if they have rows.
    """

    fits: dict[str, Fit]

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """The folder keeps each run, so that its report can be written later."""
        for number, fit in enumerate(self.fits.values(), 1):
            self.files |= fit.folder_files(f"runs/{number}", report=False)
        try:
            return super().save(folder, report=report)
        finally:
            self.files = {}

    def overview(self) -> dict[str, list[Any]]:
        table = self.tables["comparison"]
        values = dict(zip(zip(table["run"], table["quantity"], strict=True), table["estimate"], strict=True))
        values |= {key: fixed(value) for key, value in values.items() if key[1].startswith("objective")}
        names = sorted(dict.fromkeys(table["quantity"]), key=lambda name: not name.startswith("objective"))
        return {"": names} | {
            run: [values.get((run, name)) for name in names] for run in self.summary["runs"]
        }

    def _in_words(self) -> dict[str, list[Any]]:
        return estimates_table(self)

    def _notes(self) -> list[str]:
        return super()._notes() + ranking_sentences(self)


def compare(fits: Iterable[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> Comparison:
    """Set fits, their folders, or the `.par` files of ADMB, side by side. A dict gives each run its name."""
    runs = _named(fits)
    if len(runs) < 2:
        raise InputError("compare needs two or more fits. Name their folders.")
    rows: list[tuple[Any, ...]] = []
    for run, fit in runs.items():
        plain = {"objective": fit.objective}
        plain |= {f"objective.{name}": value for name, value in fit.components.items()}
        plain["n_parameters"] = fit.summary["n_parameters"]
        rows += [(run, name, value, np.nan, np.nan, np.nan, fit.converged) for name, value in plain.items()]
        for name, entry in _labelled(fit, runs).items():
            rows.append((run, name, *(np.float64(entry[key]) for key in Interval._fields), fit.converged))
    notes = dict.fromkeys(fit.summary["note"] for fit in runs.values() if fit.summary["note"])
    summary = new_summary("compare", f"Comparison of {len(runs)} runs", " ".join(notes))
    summary["warnings"] = _warnings(runs)
    summary["runs"] = {run: fit.summary["title"] for run, fit in runs.items()}
    columns = ("run", "quantity", *Interval._fields, "converged")
    table = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    settings = {run: Settings(fit) for run, fit in runs.items()}
    aic, summary["not_comparable"] = ranking(runs, settings)
    tables = {"comparison": table} | ({"aic": aic} if aic else {}) | difference_tables(settings)
    result = Comparison(summary, tables)
    result.fits = runs
    return result


def load_comparison(folder: str | Path) -> Comparison:
    """Version 0.1.0 did not keep the runs, and then there are no `fits`."""
    result = Comparison.of(read_record(folder, "compare"))
    runs = enumerate(result.summary["runs"], 1) if result.files else []
    result.fits, result.files = (
        {name: load_fit(Path(folder, "runs", str(number))) for number, name in runs},
        {},
    )
    return result


def _entries(fit: Fit) -> dict[str, Any]:
    """The headline quantities. For a model that is not a stock, they include its parameters."""
    if "stock" in fit.summary:
        return dict(fit.summary["quantities"])
    table = fit.tables["parameters"]
    own = {
        str(name): {key: table[key][row] for key in Interval._fields}
        for row, name in enumerate(table["name"])
    }
    return own | fit.summary["quantities"]


def _labelled(fit: Fit, runs: dict[str, Fit]) -> dict[str, Any]:
    """ADMB does not label elements, so its arrays take the labels of any of ours of that name and size."""
    entries, labels = _entries(fit), dict[str, str]()
    for other in runs.values():
        if "program" in fit.summary and "program" not in other.summary:
            ours = _by_array(_entries(other))
            for array, names in _by_array(entries).items():
                # If the sizes differ, a position must not pass for a label, such as an age.
                own = ours.get(array, names)
                own = own if len(own) == len(names) else [f"{name} of ADMB" for name in names]
                labels |= dict(zip(names, own, strict=True)) if array in ours else {}
    return {labels.get(name, name): entry for name, entry in entries.items()}


def _by_array(names: Iterable[str]) -> dict[str, list[str]]:
    return {array: list(own) for array, own in groupby(names, lambda name: name.partition("[")[0])}


def _opened(source: Fit | str | Path) -> Fit:
    is_admb = (
        isinstance(source, str | Path)
        and is_run(Path(source))
        and stored_analysis(source) in (None, "export")
    )
    return Fit.of(read_run(Path(str(source)))) if is_admb else as_fit(source)


def _warnings(runs: dict[str, Fit]) -> list[str]:
    """Each run's own, and then what makes the runs hard to compare."""
    warnings = []
    for run, fit in runs.items():
        warnings += [f"{run} did not converge."] * (not fit.converged and "stopped" not in fit.summary)
        warnings += [f"{run}: {text}" for text in fit.warnings]
    if len({str(fit.summary["units"]) for fit in runs.values() if "units" in fit.summary}) > 1:
        warnings.append("The runs state different units, and are shown without conversion.")
    stocks = {run: fit for run, fit in runs.items() if "stock" in fit.summary}
    bases = {
        "The final values are of different years": [str(fit.array("year")[-1]) for fit in stocks.values()],
        "Mean F is over different ages": [
            "-".join(map(str, fit.summary["stock"]["fbar_ages"])) for fit in stocks.values()
        ],
        "Mean F is weighted differently": [
            fit.summary["stock"].get("fbar_weighting", "equal") for fit in stocks.values()
        ],
        "Recruits are of different ages": [str(fit.array("age")[0]) for fit in stocks.values()],
    }
    stated = [fit.summary.get("reference_points", {}) for fit in stocks.values()]
    for name in dict.fromkeys(name for points in stated for name in points):
        if len({points[name] for points in stated if name in points}) > 1:
            warnings.append(f"The runs state different values of {name}, so it is not drawn.")
    for text, values in bases.items():
        if len(set(values)) > 1:
            listed = ", ".join(f"{value} in {run}" for run, value in zip(stocks, values, strict=True))
            warnings.append(f"{text}: {listed}.")
    return warnings


def _named(fits: Iterable[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> dict[str, Fit]:
    if isinstance(fits, Mapping):
        return {str(name): _opened(source) for name, source in fits.items()}
    runs: dict[str, Fit] = {}
    for source in [fits] if isinstance(fits, str | Path | Fit) else fits:
        base = source.summary["title"] if isinstance(source, Fit) else Path(source).resolve().name
        name, number = base, 1
        while name in runs:
            number += 1
            name = f"{base} ({number})"
        runs[name] = _opened(source)
    return runs
