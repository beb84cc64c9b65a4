"""From a fit of any kind, and a study's settings, to an operating model."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxassess.errors import OUTDATED, InputError
from jaxassess.io import grids
from jaxassess.io.code import chosen
from jaxassess.io.named_points import Points
from jaxassess.io.results import Record
from jaxassess.management import truth as truths
from jaxassess.management.operating_model import DataInHand, OperatingModel, Processes, Variation
from jaxassess.management.perception import AssessmentError
from jaxassess.management.running import computed
from jaxassess.population.catch import EQUATIONS, CatchEquation, with_max_f
from jaxassess.population.recruitment import beverton_holt
from jaxassess.population.stock import Averaging, FittedStock
from jaxassess.population.survival import unfished_spawners_per_recruit
from jaxassess.studies.indices import continue_index
from jaxassess.studies.recruitment import Recruits
from jaxassess.studies.spec import FutureIndex, SelectivityNoise
from jaxassess.studies.study import Study


def past_catch(fit: Record) -> np.ndarray:
    """By year and fleet. The model's estimate stands in for a missing catch, or a rule would start from zero."""
    return np.where(np.isnan(fit.array("catch")), fit.array("landings"), fit.array("catch"))


class Conditioned:
    """One of a study's operating models, once the study's plan has checked its settings."""

    def __init__(self, study: Study, name: str, fit: Any, index_names: list[str]) -> None:
        self.study, self.fit, self.key = study, fit, f"operating_models.{name}"
        self.stock = stock = fit.stock
        self.stated = stated = study.spec.operating_models[name]
        self.noisy = not study.spec.deterministic
        self.years, self.ages = fit.array("year"), fit.array("age")
        self.future = self.years[-1] + 1 + np.arange(study.spec.years)
        self.index_specs = {index: stated.indices.get(index, FutureIndex()) for index in index_names}
        self.indices = [continue_index(fit, stock, index, spec) for index, spec in self.index_specs.items()]
        exploitable = study.spec.performance.exploitable_ages
        pools = {topic: self._pool(topic) for topic in ("maturity", "weight", "selectivity")}
        biology, last = stock.biology, np.eye(self.years.size)[-1:]
        maturity = (pools["maturity"] @ biology.maturity).mean(axis=0)
        fecundity = maturity * (pools["weight"] @ biology.spawning_weight).mean(axis=0)
        mortality, share = biology.natural_mortality[-1], biology.m_before_spawning[-1]
        unfished = unfished_spawners_per_recruit(mortality, fecundity, share, stock.dynamics.plus_group)
        self.recruits = Recruits(
            study.document, f"{self.key}.recruitment", stated.recruitment, fit, stock, self.future, unfished
        )
        self.max_f = stated.max_f or fit.summary["stock"]["max_f"]
        structure = replace(
            stock.structure,
            dynamics=replace(stock.dynamics, equation=self._equation(), curve=self.recruits.curve),
            regime_starts=(0,),
            surveys=tuple(stock.structure.surveys[index.survey] for index in self.indices),
        )
        youngest = int(self.ages[0])
        ages = (exploitable[0] - youngest, exploitable[1] - youngest + 1) if exploitable else None
        self.measures = truths.Measures(structure, tuple(index_names), ages or structure.fbar_ages)
        selectivity = pools["selectivity"] if stated.selectivity_years else None
        self._conditioning = truths.Conditioning(
            Averaging(last, pools["maturity"], pools["weight"], selectivity, self.recruits.regime),
            self.recruits.fitted,
            np.array([index.survey for index in self.indices], int),
            np.array([index.scale for index in self.indices]),
            past_catch(fit).sum(axis=1),
        )
        self.truth: truths.Truth = computed(truths.truth_of, stock, self.measures, self._conditioning)
        """At the estimates."""

    @cached_property
    def fished_before_spawning(self) -> bool:
        return bool(computed(truths.is_fished_before_spawning, self.measures, self.truth._replace(past={})))

    def operating_model(
        self,
        past: Collection[str],
        at_msy: bool,
        points: Points,
        is_perceived: bool,
        draws: FittedStock | None,
    ) -> OperatingModel:
        """It holds only what is needed: the history of the measures in `past`, and the reference `points`."""
        truth, by_error, by_draw, wanted = self.truth, None, None, self.stated.parameter_error
        choices = self.measures, self._conditioning
        if self.noisy and draws is not None and wanted is not False:
            by_draw = computed(truths.truth_by_draw, draws, *choices)
        elif self.noisy and wanted:
            truth, by_error = computed(truths.truth_with_errors, *self._stock_errors(), *choices)
        allocation = self._allocation()

        def lean(each: Any) -> Any:
            if each is None:
                return None
            last_f = each.last_f if is_perceived else None
            return each._replace(past={name: each.past[name] for name in past}, last_f=last_f)

        model = OperatingModel(
            lean(truth),
            lean(by_error),
            lean(by_draw),
            np.float64(1.0 if self.recruits.curve is beverton_holt else np.inf),
            self._processes(is_perceived),
            self._observed(),
            allocation,
            self._at_msy(allocation) if at_msy else {},
            {name: np.float64(value) for name, value in points.items()},
            np.float64(self.max_f),
        )
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((*model[:2], model.processes))):
            raise self._error(
                "source", "its fit lacks numbers, selectivities or index errors for its last year."
            )
        return model

    def _equation(self) -> CatchEquation:
        own = self.stock.dynamics.equation
        if self.stated.catch_equation is not None:
            return chosen(self.stated.catch_equation, EQUATIONS)(self.max_f, 0.0)
        return own if self.stated.max_f is None else with_max_f(own, self.max_f)

    def _stock_errors(self) -> tuple[FittedStock, FittedStock]:
        """The stock and its sensitivities."""
        if self.fit.stock_errors is None:
            raise self._error("parameter_error", OUTDATED)
        return self.fit.stock_errors

    def _pool(self, topic: str) -> np.ndarray:
        """A row of weights on past years: one for their mean, or one for each year that is resampled."""
        span = getattr(self.stated, f"{topic}_years")
        rows = np.eye(self.years.size)[grids.within(self.years, span or self.years[[-1, -1]].tolist())]
        return rows if topic in self.stated.resample and self.noisy else rows.mean(axis=0, keepdims=True)

    def _at_msy(self, allocation: np.ndarray) -> dict[str, np.ndarray]:
        truth = self.truth._replace(past={})
        measured, found = computed(truths.measures_at_msy, self.measures, truth, allocation)
        if not found:
            raise self._error("recruitment", "its yield has no maximum, so nothing can be relative to MSY.")
        return measured

    def _allocation(self) -> np.ndarray:
        fleets, stated = self.fit.array("fleet").tolist(), self.stated.allocation
        if stated is None:
            catches = past_catch(self.fit)
            last = catches[np.flatnonzero(catches.sum(axis=1))[-1]]
            return last / last.sum()
        shares = np.array([stated.get(fleet, 0.0) for fleet in fleets])
        return shares / shares.sum()

    def _processes(self, is_perceived: bool) -> Processes:
        stated, recruits, scale = self.stated, self.recruits, np.float64(self.noisy)
        start_sd, overrun, survival_sd = None, None, self.stock.outlook.survival_sd
        if (start := stated.start_error) is not None:
            sd = recruits.sigma if start.sd is None else start.sd
            start_sd = scale * sd * grids.within(self.ages[self.ages <= start.ages[1]], start.ages)
        if stated.overrun is not None:
            ratios, applies = np.array(stated.overrun.ratios), grids.within(self.future, stated.overrun.years)
            overrun = ratios if self.noisy else ratios.mean(keepdims=True), applies
        rho = np.array([index.autocorrelation for index in self.indices])
        last_residuals = scale * np.array([index.last_residual for index in self.indices])
        last_deviation = scale * recruits.last_deviation
        return Processes(
            recruitment_sd=scale * recruits.sigma,
            bias_correction=recruits.bias_correction,
            survival_sd=survival_sd if self.noisy and stated.survival_error and survival_sd.any() else None,
            recruitment_memory=(np.float64(recruits.rho), last_deviation) if recruits.rho else None,
            start_sd=start_sd,
            start_replaces_recruitment=np.bool_(start is not None and start.ages[0] == self.ages[0]),
            index_sd=scale * np.array([index.sd for index in self.indices]),
            index_memory=(rho, last_residuals) if rho.any() else None,
            fleet_variation=self._variation([stated.selectivity_noise] * self.fit.array("fleet").size),
            index_variation=self._variation([spec.selectivity_noise for spec in self.index_specs.values()]),
            overrun=overrun,
            assessment_error=self._assessment_error() if is_perceived else None,
        )

    def _assessment_error(self) -> AssessmentError | None:
        if (stated := self.stated.assessment_error) is None:
            return None
        bias, sd = np.array([stated.bias, stated.f_bias]), self.noisy * np.array([stated.sd, stated.f_sd])
        return AssessmentError(bias, sd, np.float64(stated.autocorrelation), np.float64(stated.correlation))

    def _variation(self, noises: list[SelectivityNoise | None]) -> Variation | None:
        if not any(noises) or not self.noisy:
            return None
        sds, blocks = [], []
        for noise in (each or SelectivityNoise(sd=0.0) for each in noises):
            block = (self.future - (noise.first_year or self.future[0])) // noise.block_years
            sds.append(noise.sd * grids.within(self.ages, noise.ages))
            blocks.append(block - block[0])
        return Variation(np.array(sds), np.column_stack(blocks))

    def _observed(self) -> DataInHand:
        indices = np.array([index.observed for index in self.indices]).reshape(-1, self.years.size).T
        missing = [spec.missing_years for spec in self.index_specs.values()]
        surveyed = np.array([~np.isin(self.future, years) for years in missing], bool)
        return DataInHand(indices, self._conditioning.catch, surveyed.reshape(-1, self.future.size).T)

    def _error(self, key: str, cause: str) -> InputError:
        return self.study.document.error(f"{self.key}.{key}", cause)
