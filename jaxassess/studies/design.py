"""A study with its fits in hand, as trials that are ready to run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxassess.errors import listed
from jaxassess.io import grids
from jaxassess.kinds.outline import Outline
from jaxassess.management.loop import Loop, Schedule
from jaxassess.management.statistics import OF_CHANGES, Statistic, Window
from jaxassess.management.trials import LANES, Kernel, Trial
from jaxassess.studies.indices import harvest_rate
from jaxassess.studies.operating_models import Conditioned
from jaxassess.studies.spec import StatisticSpec
from jaxassess.studies.study import Study
from jaxassess.studies.tried_code import Procedure, tried_procedure, tried_statistic

_RECORDED = ("ssb", "relative_ssb", "recruits", "catch", "tac", "shortfall", "fbar")
_TRIGGER_OVER_LOWEST = 1.4
"""ICES's index trigger, as a multiple of the lowest value seen."""


class Design:
    """`sources` has the fit and any posterior draws of each operating model."""

    def __init__(self, study: Study, sources: Mapping[str, Any], device: str) -> None:
        self.study, self.spec, self.device = study, study.spec, device
        self._error = study.document.error
        outlines = {name: Outline.of(each.fit, each.draws is not None) for name, each in sources.items()}
        self.plan = plan = study.plan(outlines)
        self.conditioned = {
            name: Conditioned(study, name, each.fit, plan.index_names) for name, each in sources.items()
        }
        self._observed = [f"observed_{name}" for name in plan.index_names]
        self.statistics = {label: self._statistic(label, stated) for label, stated in plan.statistics.items()}
        self.recorded = tuple(dict.fromkeys([*_RECORDED, plan.plotted, *self._observed]))
        self.procedures = {name: self.procedure(name, stated) for name, stated in study.parameters.items()}
        statistics = self.statistics.values()
        past = sorted({each.measure for each in statistics if _looks_back(each)})
        at_msy = any(each.relative_to == "msy" for each in statistics)
        named = {side for each in statistics for side in (each.below, each.above) if isinstance(side, str)}
        is_perceived = any(each.perceives for each in self.procedures.values())
        self.models = {
            name: each.operating_model(
                past,
                at_msy,
                {point: plan.points[name][point] for point in named},
                is_perceived,
                sources[name].draws,
            )
            for name, each in self.conditioned.items()
        }
        self._warn()

    def procedure(self, name: str, stated: dict[str, Any], tuned: tuple[str, ...] = ()) -> Procedure:
        by_model = {model: self.parameters(model, name, stated) for model in self.conditioned}
        return tried_procedure(self.plan, name, by_model, tuned)

    def parameters(self, model: str, procedure: str, stated: dict[str, Any]) -> dict[str, Any]:
        """As the rule gets them in one operating model, with those that come from its past data."""
        found, own = self.plan.parameters(model, procedure, stated), self.conditioned[model]
        if self.spec.procedures[procedure].rule == "constant_harvest_rate":
            index = own.indices[self.plan.index_names.index(found["index"])]
            found.setdefault("trigger", _TRIGGER_OVER_LOWEST * float(np.fmin.reduce(index.observed)))
            if (years := found.pop("rate_years", None)) is not None:
                found["rate"] = harvest_rate(index, own.truth.past["catch"], grids.within(own.years, years))
            for name, key in {"rate": "rate_years", "trigger": "trigger"}.items():
                if np.isnan(found[name]):
                    cause = f"{found['index']} has no value to find the {name} from. State the {name}."
                    raise self._error(f"procedures.{procedure}.{key}", cause)
        return found

    def trial(self, model: str, procedure: str, labels: list[str] | None = None) -> Trial:
        """With some of the statistics, or all."""
        rule, controls, memory, perceives, tac_years = self.procedures[procedure]
        own, plan = self.conditioned[model], self.plan
        statistics, events = self.computed(labels)
        loop = Loop(
            own.measures,
            rule,
            self.spec.data_lag,
            memory,
            perceives,
            perceives and own.fished_before_spawning,
        )
        built_in = own.measures.dynamics.is_built_in and isinstance(self.spec.procedures[procedure].rule, str)
        storable = built_in and not any(each.function for each in statistics)
        kernel = Kernel(loop, statistics, events, self.recorded, LANES[self.device], storable)
        held = plan.held_years(tac_years) if tac_years > 1 else None
        schedule = Schedule(plan.years, plan.fixed_tac, np.float64(self._last_tac(model)), held)
        return Trial(kernel, controls[model], self.models[model], schedule, self.spec.seed, self.device)

    def computed(
        self, labels: list[str] | None = None
    ) -> tuple[tuple[Statistic, ...], tuple[Statistic, ...]]:
        """The statistics that each simulation has a value of, and the yearly events behind the risks.

        Where `labels` choose some statistics, only the events that they need are followed.
        """
        wanted = [self.statistics[label] for label in labels or self.statistics]
        risks = [each for each in wanted if each.is_highest_yearly or (each.risk and not labels)]
        events = dict.fromkeys(each.by_year(self.spec.years) for each in risks)
        return tuple(each for each in wanted if not each.is_highest_yearly), tuple(events)

    def rows(self, label: str, labels: list[str] | None = None) -> slice:
        """Where a statistic's values are among the rows of `computed`: one row, or one for each of its years."""
        (statistics, events), own = self.computed(labels), self.statistics[label]
        if not own.is_highest_yearly:
            return slice(statistics.index(own), statistics.index(own) + 1)
        assert own.window is not None
        first = len(statistics) + self.spec.years * events.index(own.by_year(self.spec.years))
        return slice(first + own.window.first, first + own.window.last + 1)

    def _warn(self) -> None:
        procedures, warnings = self.spec.procedures, self.study.warnings
        multiplying = ("slope", "target_slope", "two_over_three")
        stepping = [name for name, each in procedures.items() if each.rule in multiplying]
        if stepping and not self.plan.fixed_tac[0] > 0 and not all(map(self._last_tac, self.conditioned)):
            warnings.append(
                f"The last catch was zero, and {listed(stepping)} can only multiply it. State last_tac, or a "
                f"fixed_tac for {self.plan.years[0]}, to reopen the fishery."
            )
        perceiving = [name for name, each in self.procedures.items() if each.perceives]
        exact = [name for name, each in self.conditioned.items() if each.stated.assessment_error is None]
        if perceiving and exact and not self.spec.deterministic:
            warnings.append(
                f"In {listed(exact)} the stock is known without error to {listed(perceiving)}, which makes risks "
                "too low. State assessment_error, with an sd of 0 if that is meant."
            )
        if not perceiving and len(exact) < len(self.conditioned):
            warnings.append("assessment_error has no effect, as no procedure acts on F or spawning biomass.")

    def _last_tac(self, model: str) -> float:
        stated = self.spec.last_tac
        return self.conditioned[model].truth.past["catch"][-1] if stated is None else stated

    def _statistic(self, label: str, stated: StatisticSpec) -> Statistic:
        limited = partial(Statistic, below=stated.below, above=stated.above)
        if stated.function is not None:
            return limited(function=tried_statistic(self.plan, label, stated.function))
        reference: Window | str | None = "msy" if stated.relative_to_msy else None
        if (other := stated.relative_to) is not None:
            reference = self._window(other.summary, other.years)
        assert stated.years is not None
        window = self._window("each" if stated.risk else stated.summary, stated.years)
        return limited(stated.measure[0], window, reference, change=stated.change, risk=stated.risk)

    def _window(self, summary: str, years: list[int]) -> Window:
        return Window(summary, *(int(year - self.plan.years[0]) for year in years))


def _looks_back(statistic: Statistic) -> bool:
    windows = [each for each in (statistic.window, statistic.relative_to) if isinstance(each, Window)]
    return any(each.first - (each.summary in OF_CHANGES) < 0 for each in windows)
