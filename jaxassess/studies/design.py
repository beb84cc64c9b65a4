"""A study with its fits in hand, as trials that are ready to run."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxassess.errors import OUTDATED, InputError, listed, suggest
from jaxassess.io import grids
from jaxassess.io.code import Code, chosen, explained
from jaxassess.management.loop import Loop, Schedule, memory_of
from jaxassess.management.procedures import RULES, Rule, split_parameters
from jaxassess.management.statistics import Statistic, Window
from jaxassess.management.trials import LANES, Kernel, Trial
from jaxassess.studies.indices import members_of
from jaxassess.studies.operating_models import Conditioned
from jaxassess.studies.spec import StatisticSpec
from jaxassess.studies.study import Study

_RECORDED = ("ssb", "relative_ssb", "recruits", "catch", "tac", "shortfall")
_STILL_RUNNING = 3
"""Unless the study lists its indices, it continues those with a value in this many last years."""


class Design:
    """`sources` has the fit and any posterior draws of each operating model."""

    def __init__(self, study: Study, sources: Mapping[str, Any], device: str) -> None:
        self.study, self.spec, self.device = study, study.spec, device
        fits = {name: source.fit for name, source in sources.items()}
        if len(ends := {int(fit.array("year")[-1]) for fit in fits.values()}) > 1:
            raise study.document.error(
                "operating_models", f"their fits end in {sorted(ends)}, and must end together."
            )
        stocks = {name: fit.stock for name, fit in fits.items()}
        self.index_names = self._index_names(fits)
        self.conditioned = {
            name: Conditioned(study, name, fit, stocks[name], self.index_names) for name, fit in fits.items()
        }
        first = next(iter(self.conditioned.values()))
        self.years = first.future
        self.past_years = np.arange(max(each.years[0] for each in self.conditioned.values()), self.years[0])
        self.measures = list(first.truth.past)
        self.fixed_tac = np.full(self.years.size, np.nan)
        for year, tac in self.spec.fixed_tac.items():
            grids.check_span(study.document, f"fixed_tac.{year}", [int(year)], self.years)
            self.fixed_tac[int(year) - self.years[0]] = tac
        open_years = self.years[np.isnan(self.fixed_tac)] if np.isnan(self.fixed_tac).any() else self.years
        self.judged_years = self.spec.performance.years or [int(open_years[0]), int(self.years[-1])]
        grids.check_span(study.document, "performance.years", self.judged_years, self.years)
        self.statistics = self._statistics()
        plotted = self._measure("performance.plotted", self.spec.performance.plotted)
        self.recorded = tuple(
            dict.fromkeys([*_RECORDED, plotted, *(f"observed_{name}" for name in self.index_names)])
        )
        past = {each.measure for each in self.statistics.values() if _looks_back(each)}
        at_msy = any(each.relative_to == "msy" for each in self.statistics.values())
        self.models = {
            name: each.operating_model(
                sorted(past), at_msy, partial(self._sensitivities, name), sources[name].draws
            )
            for name, each in self.conditioned.items()
        }
        stepping = [
            name for name, each in self.spec.procedures.items() if each.rule in ("slope", "target_slope")
        ]
        if stepping and not self.fixed_tac[0] > 0 and not all(map(self._last_tac, self.conditioned)):
            study.warnings.append(
                f"The last catch was zero, and {listed(stepping)} can only multiply it. State last_tac, or a "
                f"fixed_tac for {self.years[0]}, to reopen the fishery."
            )
        self.rules = {name: self.rule(name, study.parameters[name]) for name in self.spec.procedures}

    def rule(
        self, name: str, parameters: dict[str, Any], tuned: tuple[str, ...] = ()
    ) -> tuple[Rule, dict[str, Any], int]:
        """A procedure's form, its control parameters, and how many years of data it looks at."""
        key, function = f"procedures.{name}", chosen(self.spec.procedures[name].rule, RULES)
        if not callable(function):
            raise self.study.document.error(f"{key}.rule", "it must name a function.")
        declared = inspect.signature(function).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in declared.values()):
            for stray in sorted(parameters.keys() - declared.keys()):
                choices = suggest(stray, [each for each in list(declared)[1:] if each != "state"])
                raise self.study.document.error(
                    f"{key}.{stray}", f"the rule has no such parameter. {choices}"
                )
        try:
            rule, controls = split_parameters(function, parameters, tuned)
            hash(rule)
            return rule, controls, memory_of(rule, controls, tuple(self.index_names))
        except InputError as failure:
            raise self.study.document.error(key, str(failure)) from None
        except Exception as failure:
            raise self.study.document.error(key, explained(failure)) from failure

    def trial(self, model: str, procedure: str) -> Trial:
        rule, controls, memory = self.rules[procedure]
        conditioned = self.conditioned[model]
        loop = Loop(conditioned.measures, rule, self.spec.data_lag, memory)
        own_code = (
            isinstance(self.spec.procedures[procedure].rule, Code)
            or not conditioned.measures.dynamics.is_built_in
        )
        own_code = own_code or any(each.function for each in self.statistics.values())
        kernel = Kernel(
            loop, tuple(self.statistics.values()), self.recorded, LANES[self.device], not own_code
        )
        schedule = Schedule(self.years, self.fixed_tac, np.float64(self._last_tac(model)))
        return Trial(kernel, controls, self.models[model], schedule, self.spec.seed, self.device)

    def _last_tac(self, model: str) -> float:
        return (
            self.conditioned[model].truth.past["catch"][-1]
            if self.spec.last_tac is None
            else self.spec.last_tac
        )

    def _sensitivities(self, name: str) -> Any:
        fit: Any = self.conditioned[name].fit
        if not np.isfinite(fit.array("covariance")).any():
            raise self.study.document.error(
                f"operating_models.{name}.parameter_error",
                "its fit has no covariance. Use start_error in its place.",
            )
        if fit.stock_errors is None:
            raise self.study.document.error(f"operating_models.{name}.parameter_error", OUTDATED)
        return fit.stock_errors

    def _index_names(self, fits: Mapping[str, Any]) -> list[str]:
        if self.spec.indices is not None:
            return list(dict.fromkeys(self.spec.indices))
        if all(each.rule == "constant" for each in self.spec.procedures.values()):
            return []
        running = [
            [
                name
                for name in fit.array("survey").tolist()
                if np.isfinite(fit.array("index_observed")[-_STILL_RUNNING:, members_of(fit, name)]).any()
            ]
            for fit in fits.values()
        ]
        return [name for name in running[0] if all(name in names for names in running)]

    def _statistics(self) -> dict[str, Statistic]:
        last = [self.judged_years[1]] * 2
        standard = {
            "catch_mean": StatisticSpec(measure=["catch"]),
            "aav": StatisticSpec(measure=["catch"], summary="aav"),
            "ssb_final": StatisticSpec(measure=["ssb"], years=last),
            "depletion": StatisticSpec(measure=["relative_ssb"], years=last),
            "ssb_lowest": StatisticSpec(measure=["ssb"], summary="lowest"),
            "p_below_limit": StatisticSpec(
                measure=["relative_ssb"], summary="lowest", below=self.spec.performance.limit
            ),
            "p_shortfall": StatisticSpec(
                measure=["shortfall"], summary="highest", above=0.0, years=[int(self.years[0]), last[0]]
            ),
        }
        statistics = {}
        for name, stated in (standard | self.spec.statistics).items():
            key, limited = f"statistics.{name}", partial(Statistic, below=stated.below, above=stated.above)
            if stated.function is not None:
                statistics[name] = limited(function=self._function(key, stated.function))
            for measure in stated.measure:
                reference: Window | str | None = "msy" if stated.relative_to_msy else None
                if stated.relative_to is not None:
                    reference = self._window(
                        f"{key}.relative_to", stated.relative_to.summary, stated.relative_to.years
                    )
                if (measure, reference) == ("shortfall", "msy"):
                    raise self.study.document.error(key, "there is no shortfall at MSY to divide by.")
                window = self._window(key, stated.summary, stated.years or self.judged_years)
                statistic = limited(
                    self._measure(f"{key}.measure", measure), window, reference, change=stated.change
                )
                statistics[name if len(stated.measure) == 1 else f"{name}.{measure}"] = statistic
        return statistics

    def _function(self, key: str, code: Code) -> Any:
        function = code.load()
        names = [*self.measures, "year", *(f"observed_{name}" for name in self.index_names)]
        try:
            shape = jax.eval_shape(
                lambda run: jax.numpy.asarray(function(run)), dict.fromkeys(names, self.fixed_tac)
            ).shape
        except KeyError as failure:
            raise self.study.document.error(
                key, f"there is no series {failure}. {suggest(str(failure), names)}"
            ) from None
        except Exception as failure:
            raise self.study.document.error(key, explained(failure)) from failure
        if shape:
            raise self.study.document.error(key, "its function must return one number.")
        return function

    def _measure(self, key: str, name: str) -> str:
        name = next(
            (each for each in self.measures if name not in self.measures and each.lower() == name.lower()),
            name,
        )
        if name not in self.measures:
            raise self.study.document.error(
                key, f"there is no measure '{name}'. {suggest(name, self.measures)}"
            )
        return str(name)

    def _window(self, key: str, summary: str, years: list[int]) -> Window:
        every = np.append(self.past_years, self.years)[summary in ("aav", "large_changes") :]
        grids.check_span(self.study.document, f"{key}.years", years, every)
        return Window(summary, int(years[0] - self.years[0]), int(years[1] - self.years[0]))


def _looks_back(statistic: Statistic) -> bool:
    windows = [each for each in (statistic.window, statistic.relative_to) if isinstance(each, Window)]
    return any(each.first - (each.summary in ("aav", "large_changes")) < 0 for each in windows)
