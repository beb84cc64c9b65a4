"""What moves the advised catch: each assumption of the forecast, and each observation in the fit."""

from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxassess.advice.forecast_outcomes import Option
from jaxassess.advice.forecast_runs import Runs
from jaxassess.analyses import data_influence
from jaxassess.analyses.data_influence import AGREEMENT, CHECK_STEP, STEP
from jaxassess.analyses.result import Progress
from jaxassess.inference.batches import on_cores
from jaxassess.inference.influence import data_derivatives
from jaxassess.inference.refits import standing
from jaxassess.io.result_tables import stacked
from jaxassess.kinds.observations import leaf_of
from jaxassess.management.forecast_basis import pulled_back
from jaxassess.management.running import computed
from jaxassess.population.parts import StockArrays

Table = dict[str, np.ndarray]
_ROUNDING = 1e-9


def sensitivities(runs: Runs, advice: Option, progress: Progress) -> Table | None:
    """The change in the advised catch for a rise of 10% in each thing, largest first. None if nothing moves it."""
    assert advice.slopes is not None
    row = len(runs.lead_in)
    gradient = jax.tree.map(itemgetter(row), advice.slopes["catch"])
    tables = [_of_assumptions(runs, advice, *gradient)]
    least = _ROUNDING * advice.central[row].measures["catch"][0]
    # A catch that the option itself states does not rest on the data.
    if advice.errors is not None and advice.errors["catch"][row] > least:
        progress("Differentiating the advice in the data")
        tables += _of_data(runs, advice, gradient[0])
    table = stacked(tables)
    order = np.argsort(-np.abs(table["effect"]), kind="stable")[: np.sum(np.abs(table["effect"]) > least)]
    if (
        error := data_influence.disagreement({name: each[order] for name, each in table.items()})
    ) > AGREEMENT:
        runs.warnings.append(
            f"Refits differ from the sensitivities by up to {error:.1%}, so do not rely on those."
        )
    ranks = {"rank": np.arange(order.size) + 1}
    return ranks | {name: column[order] for name, column in table.items()} if order.size else None


def _rows(source: Any, names: Any, values: Any, effects: Any, refits: Any = np.nan) -> Table:
    columns = {"source": source, "name": names, "value": values, "effect": effects, "refit_effect": refits}
    return {name: np.array(np.broadcast_to(column, len(names))) for name, column in columns.items()}


def _of_assumptions(runs: Runs, advice: Option, slope: Any, aims: Any, controls: Any) -> Table:
    plan, basis = runs.plan, runs.basis
    relative = jax.tree.map(np.multiply, slope, basis)
    biology, fleets, curve, _ = relative.conditions
    found = {
        "Natural mortality in the forecast": (np.nan, biology.natural_mortality.sum()),
        "Maturity": (np.nan, biology.maturity.sum()),
        "Weights in the stock": (np.nan, biology.stock_weight.sum() + biology.spawning_weight.sum()),
        "Weights in the catch": (np.nan, fleets.catch_weight.sum() + fleets.discard_weight.sum()),
        "F status quo": (basis.before.fbar, relative.before.fbar),
    }
    for age, value, effect in zip(
        plan.stock.ages[1:], basis.start.survivors, relative.start.survivors, strict=True
    ):
        found[f"Numbers at age {age} in {plan.years[0]}"] = value, effect
    targets = [*plan.intermediate, plan.options[advice.name]]
    for row, (year, target, solved) in enumerate(zip(plan.years, targets, advice.central, strict=False)):
        goal, when = solved.binding, f" in {year}"
        found[f"Recruits{when}"] = solved.measures["recruits"][0], curve.unfished_recruits[row, 0]
        if target.goal.probability is None and not (goal.is_multiple and goal.value == 1 and not row):
            value = solved.measures["fbar"][0] if goal.is_multiple else goal.value
            found[("Blim" if solved.cut else target.label) + when] = value, aims.value[row] * goal.value
        found[f"The rule's trigger{when}"] = goal.trigger, aims.trigger[row] * goal.trigger
        for place, fleet in enumerate(plan.stock.fleets):
            for noun, part in {"F": "held_effort", "landings": "held_landings"}.items():
                if (held := getattr(goal.control, part)) is not None:
                    effect = getattr(controls, part)[row, place] * held[place]
                    found[f"The {noun} of {fleet}{when}"] = held[place], effect
    values, effects = np.array(list(found.values()), float).T
    return _rows("assumption", list(found), values, STEP * effects)


def _of_data(runs: Runs, advice: Option, gradient: Any) -> list[Table]:
    fit, row = runs.fit, len(runs.lead_in)
    x = fit.array("working_estimate")
    base = standing(fit.problem, x)
    if not base.converged:
        runs.warnings.append(
            "The fit's estimates are no longer an optimum of its model, so the data are not ranked."
        )
        return []
    problem, goals = fit.problem, [year.binding for year in advice.central[: row + 1]]
    in_stock = computed(pulled_back, runs.stock, runs.assumed, gradient)
    weights = StockArrays(*(getattr(in_stock, name) for name in StockArrays._fields))
    changes = jax.tree.leaves(problem.stock_slopes(x, np.eye(x.size))[1])
    pairs = zip(changes, jax.tree.leaves(weights), strict=True)
    slope = sum(
        change.reshape(x.size, -1)[:, at] @ weight.ravel()[at]
        for change, weight in pairs
        for at in [weight.ravel() != 0]
    )
    blocks, mortality = data_influence.observed_blocks(base), problem.natural_mortality()
    leaves = [block.leaf for block in blocks] + ([] if mortality is None else [leaf_of(problem, mortality)])
    gradients = data_derivatives(base, np.asarray(slope), {"stock": weights}, leaves)

    def advised(change: data_influence.Changes) -> float:
        found = data_influence.refitted(base, change)
        stock = fit.stock.with_arrays(found.curvature.outputs.details["stock"])
        return float(runs.at_estimates(goals, stock)[row].measures["catch"][0]) if found.converged else np.nan

    table, nudges = data_influence.ranked(base, blocks, gradients, relative=True)
    refits = data_influence.refit_effects(list(on_cores(advised, nudges)), len(table["effect"]))
    tables = [_rows(table["data"], table["observation"], table["observed"], table["effect"], refits)]
    if mortality is not None:
        nudges = [{leaves[-1]: mortality * (1 + side * CHECK_STEP * STEP)} for side in (1, -1)]
        refit = data_influence.refit_effects(list(on_cores(advised, nudges)), 1)
        effect = STEP * (gradients[leaves[-1]] * mortality).sum()
        tables.append(_rows("assumption", ["Natural mortality in the assessment"], np.nan, effect, refit))
    return tables
