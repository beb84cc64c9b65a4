"""The report of the diagnostics."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.errors import counted
from jaxassess.io.results import Record
from jaxassess.report import diagnose_figures
from jaxassess.report.choosing import rows
from jaxassess.report.diagnose_words import (
    CONCERN,
    NOT_APPLICABLE,
    PASS,
    TITLES,
    TOO_FEW,
    data_words,
    label,
    observation_words,
    series_words,
)
from jaxassess.report.page import Section, by_name
from jaxassess.report.wording import joined

_CAPTIONS = {
    "retro": "Each line is a fit to the data up to its point. Points that lie all on one side of the full fit mean "
    "that new data keep revising the estimates one way.",
    "jitter": "Each point is a fit from a scattered start. One below zero in the first panel is a better optimum "
    "than the fit, and many above it mean that the optimum is hard to find.",
    "profile": "The total has a panel of its own, and crosses the dotted line at the limits of the 95% interval. "
    "Beside it, each component is drawn from its own lowest point. Steep components that are lowest far apart "
    "disagree, and the estimate then depends on their weights.",
    "hindcast": "Each prediction uses no index value from its own year or later. MASE is its mean error over that "
    "of repeating the previous value, so above 1 the model predicts worse than no model.",
    "selftest": "The fit is the truth, and only the observations are drawn anew. Bias is that of the median. Trouble "
    "is a truth near the edge of the refits or outside them, or coverage well under 0.95.",
    "influence": "An effect is the derivative times a rise of 10% in the observation or, for a Problem, of a tenth "
    "of its array's standard deviation. One that stands far above the rest is an observation worth checking.",
    "leave_one_out": "Each line is a fit without one survey, with all its ages and compositions. A line that leaves "
    "the full fit's interval, or strays far from it, marks a survey that disagrees with the other data.",
}
_SHADES = {PASS: "#D6E9F5", CONCERN: "#F7D9C2", TOO_FEW: "#E8E8E8"}


def findings(result: Record) -> list[str]:
    entries = result.summary["diagnostics"]

    def having(status: str) -> list[str]:
        return [name for name, entry in entries.items() if entry["status"] == status]

    run, concerns = len(entries) - len(having(NOT_APPLICABLE)), having(CONCERN)
    if not run:
        return ["None of these checks applies to this fit, so nothing here tests it."]
    tally = f"{len(having(PASS)) or 'none'} passed and {len(concerns) or 'none'} raised a concern"
    found = [f"Of {counted(run, 'check')}, {tally}."]
    if few := [TITLES[name].lower() for name in having(TOO_FEW)]:
        found[0] += f" {len(few)} had too few runs to judge: {joined(few)}."
    return found + [f"{TITLES[name]}: {entries[name]['verdict']}" for name in concerns]


def sections(result: Record) -> Iterator[Section]:
    entries = result.summary["diagnostics"]
    titled = {TITLES[name]: entry for name, entry in entries.items()}
    yield Section(
        "Verdicts",
        "A concern is a reason to look closer, and not a rejection.",
        table=by_name("Diagnostic", titled, status="Status", verdict="Verdict"),
        shades={"Status": [_SHADES.get(entry["status"]) for entry in entries.values()]},
    )
    for name, entry in entries.items():
        if name not in result.tables:
            continue
        has_rows = len(next(iter(result.tables[name].values()))) > 0
        figure = partial(getattr(diagnose_figures, name), result) if has_rows else None
        table = _TABLES[name](result) if has_rows and name in _TABLES else {}
        yield Section(TITLES[name], f"{entry['verdict']} {_CAPTIONS[name]}", figure, table)
        if name == "hindcast":
            yield _runs(result)
        if entry["failures"]:
            yield Section(f"{TITLES[name]}: failed refits", table={"Cause": entry["failures"]})


def _retro(result: Record) -> dict[str, Any]:
    rho = result.summary["diagnostics"]["retro"]["mohns_rho"]
    names = [label(result, name).partition(" (")[0] for name in rho]
    return {"Quantity": names, "Mohn's rho": list(rho.values())}


def _hindcast(result: Record) -> dict[str, Any]:
    scores, labels = result.summary["diagnostics"]["hindcast"]["mase"], result.summary.get("labels", {})
    predicted = rows(result, "hindcast", status="converged")["index"]
    return {
        "Index": [series_words(name, labels) for name in scores],
        "Predictions": [int((predicted == name).sum()) for name in scores],
        "MASE": list(scores.values()),
    }


def _runs(result: Record) -> Section:
    table, labels = result.tables["runs"], result.summary.get("labels", {})
    caption = (
        "The chance of so few runs of one sign, if the residuals were in random order. Under 0.05 the model misses "
        "a trend, though one series in twenty will fail by chance. One of under 8 years cannot fail."
    )
    columns = {
        "Series": [series_words(name, labels) for name in table["series"]],
        "Years": table["years"],
        "Runs": table["runs"],
        "Chance": table["p_value"],
    }
    shades = {"Chance": [_SHADES[CONCERN] if chance < 0.05 else None for chance in table["p_value"]]}
    return Section("Runs tests", caption, table=columns, shades=shades, folded=len(table["series"]) > 25)


def _selftest(result: Record) -> dict[str, Any]:
    judged = list(result.summary["diagnostics"]["selftest"]["coverage"])[:40]
    table = rows(result, "selftest", quantity=judged)
    headings = {"truth": "Truth", "median": "Median", "bias": "Bias", "bias_mc_se": "Its Monte Carlo error"}
    headings |= {"relative_bias": "Relative bias", "coverage": "Coverage"}
    columns = {heading: table[name] for name, heading in headings.items()}
    return {"Quantity": [label(result, name) for name in table["quantity"].tolist()]} | columns


def _influence(result: Record) -> dict[str, Any]:
    checked, labels = (
        np.isfinite(result.tables["influence"]["refit_effect"]),
        result.summary.get("labels", {}),
    )
    table = {
        name: np.asarray(column)[checked].tolist() for name, column in result.tables["influence"].items()
    }
    return {
        "Quantity": [label(result, name) for name in table["quantity"]],
        "Data": [data_words(result, name) for name in table["data"]],
        "Observation": [observation_words(result, name, labels) for name in table["observation"]],
        "Observed": table["observed"],
        "Effect": table["effect"],
        "By refitting": table["refit_effect"],
    }


def _leave_one_out(result: Record) -> dict[str, Any]:
    last, columns = np.max(result.tables["leave_one_out"]["year"]), {}
    for quantity in ("ssb", "fbar"):
        own = rows(result, "leave_one_out", year=last, quantity=quantity)
        good, words = own["status"] == "converged", label(result, f"{quantity}[{last}]")
        columns["Left out"] = ["None", *(result.summary["labels"][name] for name in own["survey"])]
        columns[words] = [own["full"][0], *np.where(good, own["estimate"], np.nan)]
        change = np.where(good, np.round(100 * own["change"], 1), np.nan)
        columns[f"{label(result, quantity).partition(' (')[0].partition(',')[0]}, change (%)"] = [
            None,
            *change,
        ]
    return columns


_TABLES = {
    "retro": _retro,
    "hindcast": _hindcast,
    "selftest": _selftest,
    "influence": _influence,
    "leave_one_out": _leave_one_out,
}
