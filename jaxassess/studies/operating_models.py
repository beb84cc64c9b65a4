"""From a fit of any kind, and a study's settings, to an operating model."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxassess.errors import suggest
from jaxassess.inference.compiling import Compiled
from jaxassess.io import grids
from jaxassess.io.code import Code, chosen
from jaxassess.io.results import Record
from jaxassess.management import baselines
from jaxassess.management.measures import Measures
from jaxassess.management.operating_model import DataInHand, OperatingModel, Processes, Truth, Variation
from jaxassess.population.catch import EQUATIONS
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.history import DIMENSIONS, History
from jaxassess.population.recruitment import beverton_holt
from jaxassess.studies.indices import continue_index, index_members
from jaxassess.studies.recruitment import Recruits
from jaxassess.studies.spec import FutureIndex, SelectivityNoise
from jaxassess.studies.study import Study

_STEP = 1e-6


def past_catch(fit: Record) -> np.ndarray:
    """By year. A state-space model's estimate stands in for a missing catch, or a rule would start from zero."""
    catch = fit.array("catch")
    if "catch_predicted" in fit.arrays:
        catch = np.where(np.isnan(catch), fit.array("catch_predicted"), catch)
    return np.nansum(catch, axis=1)


class Conditioned:
    """One of a study's operating models."""

    def __init__(self, study: Study, name: str, fit: Record, index_names: list[str]) -> None:
        self.study, self.fit, self.key = study, fit, f"operating_models.{name}"
        self.stated = stated = study.spec.operating_models[name]
        self.noisy = not study.spec.deterministic
        self.history: History = {key: fit.array(key) for key in DIMENSIONS if key in fit.arrays}
        self.years, self.ages, facts = fit.array("year"), fit.array("age"), fit.summary["stock"]
        self.future = self.years[-1] + 1 + np.arange(study.spec.years)
        members = index_members(fit)
        for index in [*index_names, *stated.indices]:
            if index not in members:
                raise self._error("indices", f"its fit has no index '{index}'. {suggest(index, members)}")
        self.index_specs = [stated.indices.get(index, FutureIndex()) for index in index_names]
        self.indices = [
            continue_index(fit, members[index], spec)
            for index, spec in zip(index_names, self.index_specs, strict=True)
        ]
        if stated.overrun is not None and not grids.within(self.future, stated.overrun.years).any():
            study.warnings.append(
                f"{self.key}.overrun.years covers no year of the projection, {self.future[0]} to {self.future[-1]}."
            )
        noises = {f"indices.{index}.": each.selectivity_noise for index, each in stated.indices.items()}
        for owner, noise in {"": stated.selectivity_noise, **noises}.items():
            if noise is not None and not grids.within(self.ages, noise.ages).any():
                raise self._error(f"{owner}selectivity_noise.ages", "it covers none of the fit's ages.")
        exploitable = study.spec.performance.exploitable_ages
        grids.check_span(study.document, "performance.exploitable_ages", exploitable, self.ages)
        self.measures = Measures(
            float(facts["spawning_time"]),
            self._positions(facts["fbar_ages"]),
            self._positions(exploitable or facts["fbar_ages"]),
            tuple(index_names),
            tuple(index.time for index in self.indices),
        )
        own = (
            facts["catch_equation"] if facts["catch_equation"] in EQUATIONS else Code(facts["catch_equation"])
        )
        self.past_equation = chosen(own, EQUATIONS)(stated.max_f, 0.0)
        equation = chosen(stated.catch_equation or own, EQUATIONS)(stated.max_f, 0.0)
        self.has_users_code = any(isinstance(each, Code) for each in (own, stated.catch_equation)) or bool(
            fit.summary.get("code")
        )
        mortality = self.history["natural_mortality"][-1]
        fecundity = self._pool(self.history, "maturity", "maturity").mean(axis=0) * self._pool(
            self.history, "spawning_weight", "weight"
        ).mean(axis=0)
        unfished = float(_UNFISHED(mortality, fecundity, np.float64(self.measures.spawning_time)))
        self.recruits = Recruits(
            study.document, f"{self.key}.recruitment", stated.recruitment, fit, self.future, unfished
        )
        self.dynamics = Dynamics(equation, self.recruits.curve)

    @cached_property
    def past(self) -> dict[str, np.ndarray]:
        """Every measure by past year, at the estimates."""
        return self._past(self.history)

    def operating_model(
        self, past: Collection[str], at_msy: bool, sensitivities: Callable[[], History], draws: History | None
    ) -> OperatingModel:
        """`past` names the measures whose history is needed, and `sensitivities` gives the fit's errors."""
        truth = self._truth(self.history, past)
        uncertain = self.noisy and (
            draws is not None if self.stated.parameter_error is None else self.stated.parameter_error
        )

        def stacked(histories: list[History]) -> Truth:
            return jax.tree.map(
                lambda *parts: np.stack(parts, axis=-1), *(self._truth(each, past) for each in histories)
            )

        by_error = by_draw = None
        if uncertain and draws is not None:
            count = len(draws["numbers"])
            by_draw = stacked(
                [
                    self.history | {key: values[place] for key, values in draws.items()}
                    for place in range(count)
                ]
            )
        elif uncertain:
            slopes = sensitivities()
            moved = [
                stacked(
                    [
                        self.history
                        | {key: self.history[key] + step * values[place] for key, values in slopes.items()}
                        for place in range(len(slopes["numbers"]))
                    ]
                )
                for step in (_STEP, -_STEP)
            ]
            by_error = jax.tree.map(
                lambda value, up, down: (
                    (up - down) / (2 * _STEP * np.where(value > 0, value, np.inf)[..., None])
                ),
                truth,
                *moved,
            )
        allocation = self._allocation()
        model = OperatingModel(
            truth,
            by_error,
            by_draw,
            np.float64(1.0 if self.recruits.curve is beverton_holt else np.inf),
            self._processes(),
            self._observed(),
            allocation,
            self._at_msy(truth, allocation) if at_msy else {},
        )
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((truth, by_error, model.processes))):
            raise self._error(
                "source", "its fit lacks numbers, selectivities or index errors for its last year."
            )
        return model

    def _truth(self, history: History, past: Collection[str]) -> Truth:
        history = dict(history)
        if self.stated.selectivity_years is None and "base_selectivity" in history:
            history["selectivity"] = np.broadcast_to(
                history["base_selectivity"], history["selectivity"].shape
            )
        history["selectivity"] = history["selectivity"] / (
            history["selectivity"].max(axis=2, keepdims=True) + 1e-100
        )
        stock_weight = self._pool(history, "stock_weight", "weight")
        measured = self._past(history) if past else {}
        return Truth(
            survivors=history["survivors"],
            spawners=history["spawning_biomass"][self.years.size - int(self.ages[0]) :],
            mortality=history["natural_mortality"][-1],
            selectivity=self._pool(history, "selectivity", "selectivity"),
            catch_weight=self._pool(history, "catch_weight", "weight"),
            stock_weight=stock_weight,
            spawning_weight=self._pool(history, "spawning_weight", "weight"),
            maturity=self._pool(history, "maturity", "maturity"),
            index_availability=self._availability(history, stock_weight),
            past={name: measured[name] for name in past},
            **self.recruits.of(history),
        )

    def _pool(self, history: History, array: str, topic: str) -> np.ndarray:
        """The years to resample, or their mean, along a first axis."""
        span = getattr(self.stated, f"{topic}_years")
        grids.check_span(self.study.document, f"{self.key}.{topic}_years", span, self.years)
        if span is None and topic in self.stated.resample:
            raise self._error(f"{topic}_years", f"{topic} is resampled, so this must say from which years.")
        values = history[array][grids.within(self.years, span or self.years[[-1, -1]].tolist())]
        return values if topic in self.stated.resample and self.noisy else values.mean(axis=0, keepdims=True)

    def _availability(self, history: History, weights: np.ndarray) -> np.ndarray:
        """By row of `weights`, index and age. An index in mass follows the stock's weights."""
        table = np.zeros((len(weights), len(self.indices), self.ages.size))
        for place, index in enumerate(self.indices):
            catchability = index.scale * history["catchability"][index.members]
            table[:, place] = catchability @ history["index_availability"][index.members]
            if index.in_mass:
                seen = np.isfinite(self.fit.array("index_observed")[:, index.members[0]])
                last = history["stock_weight"][seen][-1]
                table[:, place] *= np.divide(weights, last, out=np.ones(weights.shape), where=last > 0)
                if "index_selectivity" in history:
                    # An age that had no weight in that year may have one in others.
                    by_weight = catchability @ history["index_selectivity"][index.members] * weights
                    table[:, place] = np.where(table[:, place] > 0, table[:, place], by_weight * (last == 0))
        return table

    def _past(self, history: History) -> dict[str, np.ndarray]:
        availability = self._availability(history, history["stock_weight"])
        arrays = {
            key: history[key]
            for key in ("numbers", "f", "spawning_biomass", "natural_mortality", "stock_weight")
        }
        measured = jax.tree.map(
            np.asarray, _PAST(baselines.Static((self.measures, self.past_equation)), arrays, availability)
        )
        catch = past_catch(self.fit)
        relative = measured["ssb"] / self.recruits.past_ssb0(history)
        return measured | {"catch": catch, "tac": catch, "shortfall": 0 * catch, "relative_ssb": relative}

    def _at_msy(self, truth: Truth, allocation: np.ndarray) -> dict[str, np.ndarray]:
        static = baselines.Static((self.measures, replace(self.dynamics, by_effort=True)))
        measured, found = _AT_MSY(static, truth._replace(past={}), allocation)
        if not found:
            raise self._error("recruitment", "its yield has no maximum, so nothing can be relative to MSY.")
        return jax.tree.map(np.asarray, measured)

    def _allocation(self) -> np.ndarray:
        fleets, stated = self.fit.array("fleet").tolist(), self.stated.allocation
        if stated is None:
            catches = np.nan_to_num(self.fit.array("catch"))
            last = catches[np.flatnonzero(catches.sum(axis=1))[-1]]
            return last / last.sum()
        for fleet in stated.keys() - set(fleets):
            raise self._error(f"allocation.{fleet}", f"its fit has no such fleet. {suggest(fleet, fleets)}")
        shares = np.array([stated.get(fleet, 0.0) for fleet in fleets])
        if abs(shares.sum() - 1) > 0.005:
            raise self._error("allocation", f"the shares add to {shares.sum():g}, and must add to 1.")
        return shares / shares.sum()

    def _processes(self) -> Processes:
        stated, recruits, scale = self.stated, self.recruits, np.float64(self.noisy)
        start_sd = overrun = None
        if stated.start_error is not None:
            grids.check_span(
                self.study.document, f"{self.key}.start_error.ages", stated.start_error.ages, self.ages
            )
            sd = recruits.sigma if stated.start_error.sd is None else stated.start_error.sd
            start_sd = (
                scale
                * sd
                * grids.within(self.ages[self.ages <= stated.start_error.ages[1]], stated.start_error.ages)
            )
        if stated.overrun is not None:
            ratios = np.array(stated.overrun.ratios)
            overrun = (
                ratios if self.noisy else ratios.mean(keepdims=True),
                grids.within(self.future, stated.overrun.years),
            )
        rho = np.array([index.autocorrelation for index in self.indices])
        return Processes(
            recruitment_sd=scale * recruits.sigma,
            recruitment_memory=(np.float64(recruits.rho), scale * recruits.last_deviation)
            if recruits.rho
            else None,
            start_sd=start_sd,
            start_replaces_recruitment=np.bool_(
                stated.start_error is not None and stated.start_error.ages[0] == self.ages[0]
            ),
            index_sd=scale * np.array([index.sd for index in self.indices]),
            index_memory=(rho, scale * np.array([index.last_residual for index in self.indices]))
            if rho.any()
            else None,
            fleet_variation=self._variation([stated.selectivity_noise] * self.fit.array("fleet").size),
            index_variation=self._variation([spec.selectivity_noise for spec in self.index_specs]),
            overrun=overrun,
        )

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
        surveyed = np.array(
            [~np.isin(self.future, spec.missing_years) for spec in self.index_specs], dtype=bool
        )
        return DataInHand(indices, past_catch(self.fit), surveyed.reshape(-1, self.future.size).T)

    def _positions(self, ages: list[int]) -> tuple[int, int]:
        return int(ages[0] - self.ages[0]), int(ages[1] - self.ages[0] + 1)

    def _error(self, key: str, cause: str) -> Any:
        return self.study.document.error(f"{self.key}.{key}", cause)


_UNFISHED = Compiled(baselines.unfished_spawners_per_recruit, "unfished spawners", storable=True)
_PAST = Compiled(baselines.past_measures, "past measures")
_AT_MSY = Compiled(baselines.msy_measures, "measures at MSY")
