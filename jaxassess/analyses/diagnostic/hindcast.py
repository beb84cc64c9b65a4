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
from jaxassess.errors import listed
from jaxassess.likelihoods.runs import RUNS_LEVEL, runs_test
from jaxassess.management.running import computed
from jaxassess.population.dynamics import State, Target, Year
from jaxassess.population.recruitment import constant
from jaxassess.population.stock import Structure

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
    scores = {}
    for name in dict.fromkeys(table["index"].tolist()):
        own = (table["index"] == name) & (table["status"] == "converged")
        scores[name] = mase(*(table[key][own] for key in ("observed", "predicted", "previous")))
    scored = {name: score for name, score in scores.items() if not np.isnan(score)}
    worse = [name for name, score in scored.items() if score >= 1]
    verdict = "No index value in the peeled years could be predicted."
    if scored:
        verdict = (
            f"The model predicts {len(scored) - len(worse)} of {len(scored)} indices better than their previous "
            f"value does (MASE under 1){f', but not {listed(worse, 5)}' if worse else ''}."
        )
    tests = [(data, name, values.size, *runs_test(values)) for data, name, values in _residuals(fit)]
    tested = [row for row in tests if not np.isnan(row[-1])]
    patterned = [name for _, name, _, _, chance in tested if chance < RUNS_LEVEL]
    verdict += f" {len(patterned)} of {len(tested)} series of residuals fail the runs test"
    verdict += f": {listed(patterned, 5)}." if patterned else "."
    tables = {"hindcast": table, "runs": by_column(("data", "series", "years", "runs", "p_value"), tests)}
    facts = {"mase": scores, "failed_runs_test": patterned}
    passed = bool(scored) and not worse and not patterned
    return Finding(passed, verdict, tables, facts, len(peels), failures_of(case, peels))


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
