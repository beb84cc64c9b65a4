"""Whether the assessment rests on any one survey."""

from typing import Any

import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, NotApplicableError, status
from jaxassess.analyses.diagnostic.peeling import Peel, masked, refitted, series_of
from jaxassess.io.documents import rewritten
from jaxassess.io.result_tables import stacked
from jaxassess.kinds.records import INTERVAL_COLUMNS
from jaxassess.report.diagnose_words import named, noun

MOST_CHANGE = 0.2
"""Relative, for a fit that has no intervals."""
_JUDGED = ("ssb", "fbar")


def run(case: Case) -> Finding:
    fit = case.fit
    if "stock" not in fit.summary:
        raise NotApplicableError("It takes surveys out of a stock assessment, and a Problem has none.")
    surveys = list(dict.fromkeys(each.index for each in fit.model.series))
    if len(surveys) < 2:
        raise NotApplicableError(f"The model has {'only one survey' if surveys else 'no surveys'}.")
    refits, full = dict(zip(surveys, _refits(case, surveys), strict=True)), series_of(fit)
    table = stacked([part for name, each in refits.items() for part in _rows(name, each, full, case)])
    finding = Finding(True, "", {"leave_one_out": table}, {"final_change": {}}, len(surveys))
    finding.failures = [
        f"Without {case.labels[name]}: {each.fault}" for name, each in refits.items() if each.fault
    ]
    _judge(case, finding)
    return finding


def _refits(case: Case, surveys: list[str]) -> list[Peel]:
    fit, last = case.fit, case.fit.array("year").size - 1
    if fit.has_objective and fit.problem.without(surveys[0]) is not None:
        base, without = case.optimum, fit.problem.without
        return case.batch("Leaving out surveys", lambda name: masked(fit, base, last, without(name)), surveys)
    found = []
    for number, name in enumerate(surveys, 1):
        case.progress(f"Leaving out surveys: {number} of {len(surveys)}")
        found.append(refitted(rewritten(fit.files, {("indices", name, "use"): False}), last))
    return found


def _rows(survey: str, refit: Peel, full: dict[str, np.ndarray], case: Case) -> list[dict[str, Any]]:
    years, parts = case.fit.array("year"), []
    for quantity, whole in full.items():
        own = refit.series.get(quantity, np.nan * whole)
        with np.errstate(divide="ignore", invalid="ignore"):
            change = own[0] / whole[0] - 1
        parts.append(
            {"survey": np.full(years.size, survey), "year": years, "quantity": np.full(years.size, quantity)}
            | dict(zip(INTERVAL_COLUMNS, own, strict=True))
            | {"full": whole[0], "full_lower": whole[2], "full_upper": whole[3], "change": change}
            | {"status": np.full(years.size, status(refit.fault))}
        )
    return parts


def _judge(case: Case, finding: Finding) -> None:
    """By spawning biomass and mean F in the last year, which are what advice starts from."""
    table = finding.tables["leave_one_out"]
    kept = (table["year"] == table["year"].max()) & (table["status"] == "converged")
    kept &= np.isin(table["quantity"], _JUDGED) & np.isfinite(table["change"])
    last = {name: column[kept] for name, column in table.items()}
    if not kept.any():
        return
    for survey, quantity, change in zip(last["survey"], last["quantity"], last["change"], strict=True):
        finding.facts["final_change"].setdefault(str(survey), {})[str(quantity)] = float(change)
    # A VPA's last F may be fixed or on a bound, and then has an interval of no width.
    has_interval = last["full_upper"] - last["full_lower"] > 1e-6 * last["full"]
    outside = (last["estimate"] < last["full_lower"]) | (last["estimate"] > last["full_upper"])
    far = np.where(has_interval, outside, np.abs(last["change"]) > MOST_CHANGE)
    most = int(np.argmax(np.abs(last["change"]) * (last["quantity"] == "ssb")))
    finding.passed = not far.any()
    finding.verdict = (
        f"The largest change in {noun(case.fit, 'ssb_final')} is without {case.labels[last['survey'][most]]}: "
        f"{last['change'][most]:+.1%}."
    )
    limits = [f"by over {MOST_CHANGE:.0%}", "out of the full fit's 95% interval"]
    limit = " or ".join(limits[each] for each in sorted(set(has_interval.tolist()), reverse=True))
    if far.any():
        names = [case.labels[name] for name in dict.fromkeys(last["survey"][far])]
        finding.verdict += f" That year's spawning biomass or mean F moves {limit} without: {named(names)}."
    else:
        finding.verdict += f" No refit moves that year's spawning biomass or mean F {limit}."
