"""A study's tuning table, as the candidates, goal and limits that the tuner works on."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.management.tuning import Candidates, Criterion, Limit
from jaxassess.studies.design import Design
from jaxassess.studies.spec import Goal
from jaxassess.studies.study import POOLED, TuningStudy


class Goals:
    def __init__(self, study: TuningStudy, design: Design) -> None:
        self._models = list(design.models)
        tuning = study.spec.tuning
        names = tuple(tuning.parameters)
        lower, upper = np.array([(span.lower, span.upper) for span in tuning.parameters.values()]).T
        design.procedures[tuning.procedure] = design.procedure(
            tuning.procedure, study.parameters_at("lower"), names
        )
        goals = list(filter(None, [tuning.maximise, tuning.minimise, *tuning.constraints]))
        # Only the statistics in the goal are differentiated, and no trajectory is kept.
        self.statistics = list(dict.fromkeys(goal.statistic for goal in goals))
        self._rows = {label: design.rows(label, self.statistics) for label in self.statistics}
        trials = [design.trial(model, tuning.procedure, self.statistics) for model in self._models]
        trials = [replace(trial, kernel=replace(trial.kernel, recorded=("tac",))) for trial in trials]
        self._risks = {label for label in self.statistics if design.statistics[label].risk}
        self.candidates = Candidates(trials, names, lower, upper, study.spec.simulations, tuning.smoothing)
        weights = np.array([study.spec.operating_models[name].weight for name in self._models])
        self._weights = weights / weights.sum()
        self.sign = -1 if tuning.minimise else 1
        self.goal, self.goal_label = self._criterion(goals[0], POOLED), self._label(goals[0])
        self.limits: list[Limit] = []
        self.limit_labels: list[tuple[str, str]] = []
        for stated in tuning.constraints:
            sides = {1: stated.at_least, -1: stated.at_most, 0: stated.equal_to}
            ((side, value),) = ((side, value) for side, value in sides.items() if value is not None)
            for model in self._models if stated.over == "each" else [POOLED]:
                self.limits.append(Limit(self._criterion(stated, model), value, side))
                self.limit_labels.append((self._label(stated), model))
        is_first_for_each = tuning.constraints and tuning.constraints[0].over == "each"
        self._first_count = len(self._models) if is_first_for_each else 1
        own = design.parameters(self._models[0], tuning.procedure, study.parameters[tuning.procedure])
        start = np.array([_stated(own, name) for name in names], dtype=float)
        self.start = np.clip(np.nan_to_num((start - lower) / (upper - lower), nan=0.5), 0, 1)

    def with_first_limit(self, value: float) -> list[Limit]:
        return [
            limit._replace(value=value) if place < self._first_count else limit
            for place, limit in enumerate(self.limits)
        ]

    def first_limit_reached(self, values: np.ndarray) -> tuple[float, float]:
        """The first constraint's value and error, in the operating model where it is worst."""
        reached = (limit.criterion.exact(values) for limit in self.limits[: self._first_count])
        return min(reached, key=lambda pair: self.limits[0].side * pair[0])

    def _label(self, goal: Goal) -> str:
        if goal.quantile is not None:
            return f"{100 * goal.quantile:g}% quantile of {goal.statistic}"
        return goal.statistic if goal.statistic in self._risks else f"mean of {goal.statistic}"

    def _criterion(self, goal: Goal, model: str) -> Criterion:
        weights = self._weights if model == POOLED else (np.array(self._models) == model).astype(float)
        return Criterion(self._rows[goal.statistic], goal.quantile, weights)


def _stated(parameters: dict[str, Any], name: str) -> float:
    """The value of a parameter, which may be `table.key`, or NaN if it has none."""
    table, _, key = name.partition(".")
    return parameters.get(table, {}).get(key, np.nan) if key else parameters.get(table, np.nan)
