"""The report of the diagnostics."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.io.results import Record
from jaxassess.report import diagnostic_figures
from jaxassess.report.page import Section, by_name, headed

_TITLES = {"retro": "Retrospective", "selftest": "Self-test"}
_CAPTIONS = {
    "retro": "Each line is a fit to the data up to its point.",
    "jitter": "Each point is a fit from a scattered start.",
    "profile": "The total crosses the dotted line at the limits of the 95% interval.",
    "hindcast": "Each prediction uses no index value from its own year or later.",
    "selftest": "The fit is the truth, and only the observations are drawn anew. Bias is that of the median.",
    "influence": "An effect is the derivative times a rise of 10% in the observation or, for a Problem, of a "
    "tenth of its array's standard deviation.",
}


def sections(result: Record) -> Iterator[Section]:
    entries = result.summary["diagnostics"]
    titled = {_TITLES.get(name, name.capitalize()): entry for name, entry in entries.items()}
    verdicts = by_name("Diagnostic", titled, status="Status", verdict="Verdict")
    yield Section("Verdicts", "A concern is a reason to look closer, and not a rejection.", table=verdicts)
    for title, (name, entry) in zip(titled, entries.items(), strict=True):
        if name not in result.tables:
            continue
        has_rows = len(next(iter(result.tables[name].values()))) > 0
        figure = partial(getattr(diagnostic_figures, name), result) if has_rows else None
        yield Section(title, f"{entry['verdict']} {_CAPTIONS[name]}", figure, _table(result, name))
        if name == "hindcast":
            caption = "The chance of so few runs of one sign, if the residuals were in random order. For "
            caption += "compositions, they are those of the mean age or length."
            yield Section("Runs tests", caption, table=_headed(result.table("runs")))
        if entry["failures"]:
            yield Section(f"{title}: failed refits", table={"Cause": entry["failures"]})


def _table(result: Record, name: str) -> dict[str, Any]:
    entry, table = result.summary["diagnostics"][name], result.table(name)
    if name == "retro":
        return {"Quantity": list(entry["mohns_rho"]), "Mohn's rho": list(entry["mohns_rho"].values())}
    if name == "selftest":
        columns = ["quantity", "truth", "median", "bias", "bias_mc_se", "relative_bias", "coverage"]
        return _headed(table.loc[table["quantity"].isin(entry["coverage"]), columns].head(40))
    if name == "influence":
        refitted = table[np.isfinite(table["refit_effect"])]
        return _headed(refitted.drop(columns=["series", "year"], errors="ignore"))
    return {}


def _headed(table: Any) -> dict[str, Any]:
    return headed(table, bias_mc_se="Its Monte Carlo error", p_value="p") if len(table) else {}
