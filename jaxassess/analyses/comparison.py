"""Fits side by side."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit, as_fit
from jaxassess.analyses.result import Result
from jaxassess.errors import InputError
from jaxassess.inference.intervals import Interval
from jaxassess.io.results import new_summary
from jaxassess.report.numbers import fixed


class Comparison(Result):
    """`table("comparison")` has the likelihoods and headline quantities of each run, and `fits` the runs."""

    fits: dict[str, Fit]

    def overview(self) -> dict[str, list[Any]]:
        table = self.tables["comparison"]
        values = dict(zip(zip(table["run"], table["quantity"], strict=True), table["estimate"], strict=True))
        values |= {key: fixed(value) for key, value in values.items() if key[1].startswith("objective")}
        names = sorted(dict.fromkeys(table["quantity"]), key=lambda name: not name.startswith("objective"))
        return {"": names} | {run: [values.get((run, name)) for name in names] for run in self.fits}


def compare(fits: Iterable[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> Comparison:
    """Set fits, or their folders, side by side. A dict gives each run its name."""
    runs = _named(fits)
    if len(runs) < 2:
        raise InputError("compare needs two or more fits. Name their folders.")
    rows: list[tuple[Any, ...]] = []
    for run, fit in runs.items():
        plain = {"objective": fit.objective}
        plain |= {f"objective.{name}": value for name, value in fit.components.items()}
        plain["n_parameters"] = fit.summary["n_parameters"]
        rows += [(run, name, value, np.nan, np.nan, np.nan, fit.converged) for name, value in plain.items()]
        for name, entry in fit.summary["quantities"].items():
            rows.append((run, name, *(np.float64(entry[key]) for key in Interval._fields), fit.converged))
    notes = dict.fromkeys(fit.summary["note"] for fit in runs.values() if fit.summary["note"])
    summary = new_summary("compare", f"Comparison of {len(runs)} runs", " ".join(notes))
    summary["warnings"] = _warnings(runs)
    summary["runs"] = {run: fit.summary["title"] for run, fit in runs.items()}
    columns = ("run", "quantity", *Interval._fields, "converged")
    table = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    result = Comparison(summary, {"comparison": table})
    result.fits = runs
    return result


def _warnings(runs: dict[str, Fit]) -> list[str]:
    """Each run's own, and then what makes the runs hard to compare."""
    warnings = []
    for run, fit in runs.items():
        warnings += [f"{run} did not converge."] * (not fit.converged)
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
    for text, values in bases.items():
        if len(set(values)) > 1:
            listed = ", ".join(f"{value} in {run}" for run, value in zip(stocks, values, strict=True))
            warnings.append(f"{text}: {listed}.")
    return warnings


def _named(fits: Iterable[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> dict[str, Fit]:
    if isinstance(fits, Mapping):
        return {str(name): as_fit(source) for name, source in fits.items()}
    runs: dict[str, Fit] = {}
    for source in [fits] if isinstance(fits, str | Path | Fit) else fits:
        base = source.summary["title"] if isinstance(source, Fit) else Path(source).resolve().name
        name, number = base, 1
        while name in runs:
            number += 1
            name = f"{base} ({number})"
        runs[name] = as_fit(source)
    return runs
