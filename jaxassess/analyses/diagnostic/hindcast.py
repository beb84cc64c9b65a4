"""Whether the model predicts index values that it has not seen, and whether its residuals are in random order."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from jaxassess.analyses.diagnostic.case import Case, Finding, NotApplicableError, by_column, status
from jaxassess.analyses.diagnostic.peeling import Peel, failures_of, peels_of
from jaxassess.analyses.diagnostic.skill import mase
from jaxassess.analyses.fitting import Fit
from jaxassess.arrays import Array
from jaxassess.errors import counted
from jaxassess.likelihoods.runs import RUNS_LEVEL, runs_test
from jaxassess.management.running import computed
from jaxassess.population.dynamics import State, Target, Year
from jaxassess.population.recruitment import constant
from jaxassess.population.stock import Structure
from jaxassess.report.diagnose_words import named, series_words

LEAST_PREDICTIONS = 3
LEAST_RESIDUALS = 8
"""No shorter series can fail the runs test."""
_SHOWN_BEFORE = 8
_RECENT_RECRUITS = 10


def run(case: Case) -> Finding:
    fit = case.fit
    if "index_observed" not in fit.arrays:
        raise NotApplicableError("The model has no abundance indices.")
    peels, years, rows = peels_of(case), fit.array("year"), []
    predictions = {peel.last: {} if peel.fault else _next_indices(fit, peel) for peel in peels}
    for name, observed in zip(fit.array("index").tolist(), fit.array("index_observed").T, strict=True):
        seen = np.flatnonzero(observed > 0)
        for peel in reversed(peels):
            earlier = seen[seen <= peel.last]
            if peel.last + 1 in seen and earlier.size and (peel.fault or name in predictions[peel.last]):
                predicted = predictions[peel.last].get(name, np.nan)
                values = observed[peel.last + 1], predicted, observed[earlier[-1]]
                rows.append((name, years[peel.last + 1], *values, status(peel.fault)))
    table = by_column(("index", "year", "observed", "predicted", "previous", "status"), rows)
    scores, counts = {}, {}
    for name in dict.fromkeys(table["index"].tolist()):
        own = (table["index"] == name) & (table["status"] == "converged")
        scores[name] = mase(*(table[key][own] for key in ("observed", "predicted", "previous")))
        counts[name] = int(own.sum())
    tests = [(data, name, values.size, *runs_test(values)) for data, name, values in _residuals(fit)]
    runs = by_column(("data", "series", "years", "runs", "p_value"), tests)
    tables = {"hindcast": table, "runs": runs, "hindcast_fits": _recent(fit, list(scores), peels[-1].last)}
    facts = {"mase": scores, "failed_runs_test": runs["series"][runs["p_value"] < RUNS_LEVEL].tolist()}
    finding = Finding(True, "", tables, facts | {"predictions": counts}, len(peels), failures_of(case, peels))
    _judge_predictions(finding, case.labels)
    _judge_runs(finding, case.labels)
    return finding


def _judge_predictions(finding: Finding, labels: dict[str, str]) -> None:
    scores, counts = finding.facts["mase"], finding.facts["predictions"]
    judged = [name for name in scores if counts[name] >= LEAST_PREDICTIONS and not np.isnan(scores[name])]
    if not judged:
        finding.too_few = (
            f"No index has {LEAST_PREDICTIONS} values predicted in the peeled years, which leaves too few to "
            "judge (--peels)."
        )
        return
    worse = [labels[name] for name in judged if scores[name] >= 1]
    finding.passed &= not worse
    finding.verdict = (
        f"The model predicts {len(judged) - len(worse)} of {counted(len(judged), 'index', 'indices')} better "
        f"than their previous value does (MASE under 1){f', but not {named(worse)}' if worse else ''}."
    )
    if rest := [labels[name] for name in scores if name not in judged]:
        finding.verdict += f" Too few predictions to judge: {named(rest)}."


def _judge_runs(finding: Finding, labels: dict[str, str]) -> None:
    runs = finding.tables["runs"]
    names = np.array([series_words(name, labels) for name in runs["series"]])
    long, has_chance = runs["years"] >= LEAST_RESIDUALS, np.isfinite(runs["p_value"])
    patterned, tested = names[runs["p_value"] < RUNS_LEVEL].tolist(), int((long & has_chance).sum())
    finding.passed &= not patterned
    if not tested:
        finding.too_few += (
            f" No series has {LEAST_RESIDUALS} residuals with both signs among them, which leaves too few to "
            "judge by a runs test."
        )
    else:
        finding.verdict += f" {len(patterned)} of {tested} series of residuals fail the runs test"
        finding.verdict += f": {named(patterned)}." if patterned else "."
        finding.verdict += f" Too short for that test: {named(names[~long].tolist())}." * (not long.all())
    if (one_sign := long & ~has_chance).any():
        finding.verdict += f" Of one sign throughout, and so not tested: {named(names[one_sign].tolist())}."


def _recent(fit: Fit, names: list[str], last: int) -> dict[str, np.ndarray]:
    """The last values of the predicted indices with the whole fit's, for the figure."""
    rows = [
        (name, year, fit.array("index_observed")[row, column], fit.array("index_predicted")[row, column])
        for column, name in enumerate(fit.array("index").tolist())
        for row, year in enumerate(fit.array("year"))
        if name in names and row > last - _SHOWN_BEFORE and fit.array("index_observed")[row, column] > 0
    ]
    return by_column(("index", "year", "observed", "fitted"), rows)


def _next_indices(whole: Fit, peel: Peel) -> dict[str, float]:
    """A peel's prediction of each index in the year after its last.

    A peel that has no forecast of that year repeats its last one, with recruits at their recent geometric mean.
    """
    stock, fit = peel.stock, peel.fit
    assert stock is not None and fit is not None
    history, surveys, row = stock.history, stock.surveys, min(peel.last + 1, len(stock.history.f) - 1)
    numbers = history.numbers[row, :, 0]
    if row == peel.last:
        numbers = np.append(np.exp(np.log(history.numbers[-_RECENT_RECRUITS:, 0]).mean()), history.survivors)
    year = jax.tree.map(lambda rows: rows[row % len(rows)], stock.past().years(stock.dynamics))
    follows_catch = whole.model.f_follows_catch
    target = Target(catch=whole.array("catch")[row]) if follows_catch else Target(history.effort[row])
    availability = surveys.survey_catchability[row] * surveys.survey_weight[row]
    by_age = computed(_one_year, stock.structure, year, numbers, target, availability, surveys.survey_power)
    predicted = (np.array(by_age)[fit.array("index_survey")] * fit.array("index_ages")).sum(axis=1)
    return dict(zip(fit.array("index").tolist(), predicted.tolist(), strict=True))


def _one_year(
    structure: Structure, year: Year, numbers: Array, target: Target, *surveys: Array
) -> list[Array]:
    dynamics, year = replace(structure.dynamics, curve=constant), year._replace(recruit_scale=numbers[0])
    _, outcome = dynamics.step(State(numbers[1:], year.ssb0[None]), year, target)
    return structure.indices(year, numbers, outcome.fishing.pressure, *surveys)


def _residuals(fit: Fit) -> Iterator[tuple[str, str, np.ndarray]]:
    """In order of year: each index's residuals, and those of each composition's mean age or length."""
    # Residuals about smoothed states are correlated even where the model is right.
    kind = "index_one_step_residual" if "index_one_step_residual" in fit.arrays else "index_residual"
    for name, residuals in zip(fit.array("index").tolist(), fit.array(kind).T, strict=True):
        yield "indices", name, residuals[np.isfinite(residuals)]
    for number, name in enumerate(fit.array("composition").tolist() if "composition" in fit.arrays else []):
        own = fit.array("cell_composition") == number
        errors = fit.array("cell_class") * (fit.array("cell_observed") - fit.array("cell_predicted"))
        year = np.unique(fit.array("cell_year")[own], return_inverse=True)[1]
        yield str(fit.array("composition_table")[number]), name, np.bincount(year, np.nan_to_num(errors[own]))
