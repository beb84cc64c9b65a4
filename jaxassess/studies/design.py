"""A study with its fits in hand, as trials that are ready to run."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxassess.errors import InputError, listed, suggest
from jaxassess.io import grids
from jaxassess.io.code import Code, chosen, explained
from jaxassess.management.loop import Loop, Schedule, memory_of
from jaxassess.management.procedures import RULES, Rule, split_parameters
from jaxassess.management.statistics import OF_CHANGES, Statistic, Window
from jaxassess.management.trials import LANES, Kernel, Trial
from jaxassess.studies.indices import running_surveys
from jaxassess.studies.operating_models import Conditioned
from jaxassess.studies.spec import standard_statistics
from jaxassess.studies.study import Study

_RECORDED = ("ssb", "relative_ssb", "recruits", "catch", "tac", "shortfall")


class Design:
    """`sources` has the fit and any posterior draws of each operating model."""

    def __init__(self, study: Study, sources: Mapping[str, Any], device: str) -> None:
        self.study, self.spec, self.device = study, study.spec, device
        self._error = study.document.error
        fits = {name: source.fit for name, source in sources.items()}
        if len(ends := {int(fit.array("year")[-1]) for fit in fits.values()}) > 1:
            raise self._error("operating_models", f"their fits end in {sorted(ends)}, and must end together.")
        self.index_names = self._index_names(fits)
        self.conditioned = {name: Conditioned(study, name, fits[name], self.index_names) for name in fits}
        first = next(iter(self.conditioned.values()))
        self.years = first.future
        self.past_years = np.arange(max(each.years[0] for each in self.conditioned.values()), self.years[0])
        self.measures = list(first.truth.past)
        self._observed = [f"observed_{name}" for name in self.index_names]
        self.fixed_tac = np.full(self.years.size, np.nan)
        for year, tac in self.spec.fixed_tac.items():
            grids.check_span(study.document, f"fixed_tac.{year}", [int(year)], self.years)
            self.fixed_tac[int(year) - self.years[0]] = tac
        open_years = self.years[np.isnan(self.fixed_tac)] if np.isnan(self.fixed_tac).any() else self.years
        self.judged_years = self.spec.performance.years or [int(open_years[0]), int(self.years[-1])]
        grids.check_span(study.document, "performance.years", self.judged_years, self.years)
        self.statistics = self._statistics()
        plotted = self._measure("performance.plotted", self.spec.performance.plotted)
        self.recorded = tuple(dict.fromkeys([*_RECORDED, plotted, *self._observed]))
        past = sorted({each.measure for each in self.statistics.values() if _looks_back(each)})
        at_msy = any(each.relative_to == "msy" for each in self.statistics.values())
        self.models = {
            name: each.operating_model(past, at_msy, sources[name].draws)
            for name, each in self.conditioned.items()
        }
        procedures = self.spec.procedures
        stepping = [name for name, each in procedures.items() if each.rule in ("slope", "target_slope")]
        if stepping and not self.fixed_tac[0] > 0 and not all(map(self._last_tac, self.conditioned)):
            study.warnings.append(
                f"The last catch was zero, and {listed(stepping)} can only multiply it. State last_tac, or a "
                f"fixed_tac for {self.years[0]}, to reopen the fishery."
            )
        self.rules = {name: self.rule(name, study.parameters[name]) for name in procedures}

    def rule(
        self, name: str, parameters: dict[str, Any], tuned: tuple[str, ...] = ()
    ) -> tuple[Rule, dict[str, Any], int]:
        """A procedure's form, its control parameters, and how many years of data it looks at."""
        key, function = f"procedures.{name}", chosen(self.spec.procedures[name].rule, RULES)
        if not callable(function):
            raise self._error(f"{key}.rule", "it must name a function.")
        declared = inspect.signature(function).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in declared.values()):
            for stray in sorted(parameters.keys() - declared.keys()):
                choices = suggest(stray, [each for each in list(declared)[1:] if each != "state"])
                raise self._error(f"{key}.{stray}", f"the rule has no such parameter. {choices}")
        try:
            rule, controls = split_parameters(function, parameters, tuned)
            hash(rule)
            return rule, controls, memory_of(rule, controls, tuple(self.index_names))
        except InputError as failure:
            raise self._error(key, str(failure)) from None
        except Exception as failure:
            raise self._error(key, explained(failure)) from failure

    def trial(self, model: str, procedure: str) -> Trial:
        rule, controls, memory = self.rules[procedure]
        measures, statistics = self.conditioned[model].measures, tuple(self.statistics.values())
        loop = Loop(measures, rule, self.spec.data_lag, memory)
        built_in = measures.dynamics.is_built_in and isinstance(self.spec.procedures[procedure].rule, str)
        storable = built_in and not any(each.function for each in statistics)
        kernel = Kernel(loop, statistics, self.recorded, LANES[self.device], storable)
        schedule = Schedule(self.years, self.fixed_tac, np.float64(self._last_tac(model)))
        return Trial(kernel, controls, self.models[model], schedule, self.spec.seed, self.device)

    def _last_tac(self, model: str) -> float:
        stated = self.spec.last_tac
        return self.conditioned[model].truth.past["catch"][-1] if stated is None else stated

    def _index_names(self, fits: Mapping[str, Any]) -> list[str]:
        if self.spec.indices is not None:
            return list(dict.fromkeys(self.spec.indices))
        if all(each.rule == "constant" for each in self.spec.procedures.values()):
            return []
        running = [running_surveys(fit) for fit in fits.values()]
        return [name for name in running[0] if all(name in names for names in running)]

    def _statistics(self) -> dict[str, Statistic]:
        standard = standard_statistics(self.spec.performance.limit, int(self.years[0]), self.judged_years[1])
        statistics = {}
        for name, stated in (standard | self.spec.statistics).items():
            key, limited = f"statistics.{name}", partial(Statistic, below=stated.below, above=stated.above)
            if stated.function is not None:
                statistics[name] = limited(function=self._function(key, stated.function))
            for measure in stated.measure:
                reference: Window | str | None = "msy" if stated.relative_to_msy else None
                if (other := stated.relative_to) is not None:
                    reference = self._window(f"{key}.relative_to", other.summary, other.years)
                if (measure, reference) == ("shortfall", "msy"):
                    raise self._error(key, "there is no shortfall at MSY to divide by.")
                window = self._window(key, stated.summary, stated.years or self.judged_years)
                label = name if len(stated.measure) == 1 else f"{name}.{measure}"
                known = self._measure(f"{key}.measure", measure)
                statistics[label] = limited(known, window, reference, change=stated.change)
        return statistics

    def _function(self, key: str, code: Code) -> Any:
        function = code.load()
        names = [*self.measures, "year", *self._observed]
        series = dict.fromkeys(names, self.fixed_tac)
        try:
            shape = jax.eval_shape(lambda run: jax.numpy.asarray(function(run)), series).shape
        except KeyError as failure:
            raise self._error(key, f"there is no series {failure}. {suggest(str(failure), names)}") from None
        except Exception as failure:
            raise self._error(key, explained(failure)) from failure
        if shape:
            raise self._error(key, "its function must return one number.")
        return function

    def _measure(self, key: str, name: str) -> str:
        """A measure's own spelling, whatever the case in which it is written."""
        for each in [name, *self.measures]:
            if each in self.measures and each.lower() == name.lower():
                return str(each)
        raise self._error(key, f"there is no measure '{name}'. {suggest(name, self.measures)}")

    def _window(self, key: str, summary: str, years: list[int]) -> Window:
        every = np.append(self.past_years, self.years)[summary in OF_CHANGES :]
        grids.check_span(self.study.document, f"{key}.years", years, every)
        return Window(summary, int(years[0] - self.years[0]), int(years[1] - self.years[0]))


def _looks_back(statistic: Statistic) -> bool:
    windows = [each for each in (statistic.window, statistic.relative_to) if isinstance(each, Window)]
    return any(each.first - (each.summary in OF_CHANGES) < 0 for each in windows)
