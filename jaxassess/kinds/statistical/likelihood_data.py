"""From checked index series and composition rows to the arrays that the model compares with."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.inference.parameter_map import joined, side_by_side
from jaxassess.inference.parameters import Parameter
from jaxassess.io import grids
from jaxassess.io.code import chosen
from jaxassess.io.schema import Setting
from jaxassess.kinds.assessment import index_errors
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.statistical import structure
from jaxassess.kinds.statistical.composition_rows import Series
from jaxassess.kinds.statistical.curves import CurveTable
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.surveys import IndexSeries, SurveyLayout
from jaxassess.likelihoods.compositions import LIKELIHOODS, Bins

_PADDING = 128


class LikelihoodData:
    def __init__(
        self, model: StatisticalInputs, settings: Settings, curves: CurveTable, weight_table: dict[str, int]
    ) -> None:
        self._model, self._settings, self._curves = model, settings, curves
        self.sample_periods: list[tuple[float, float]] = []
        series = model.series
        curve = np.array([curves.of_series(each) for each in series], int).reshape(-1, model.years.size).T
        self.indices = self._indices(curve, weight_table) if series else None
        self.surveys = structure.SurveyDesign(
            SurveyLayout.of(model, series, {}),
            curve,
            curves.base_of(curve[np.array([each.year[-1] for each in series], int), np.arange(len(series))]),
            np.array([weight_table[f"indices.{name}"] for name in model.indices], int),
            np.array([each.units == "mass" for each in model.indices.values()], bool),
        )
        grouped = defaultdict(list)
        for each in model.compositions:
            grouped[each.table, each.settings.likelihood].append(each)
        self.composition_series: list[list[Series]] = list(grouped.values())
        self.compositions = tuple(self._compositions(members) for members in self.composition_series)

    def _moment(self, period: tuple[float, float]) -> int:
        if period not in self.sample_periods:
            self.sample_periods.append(period)
        return structure.FIRST_TIME + self.sample_periods.index(period)

    def _indices(self, curve: np.ndarray, weight_table: dict[str, int]) -> structure.Indices:
        series, settings = self._model.series, self._settings
        additional, memory = {}, {}
        sd, correlation = Parameter(0.2, lower=0.0), Parameter(0.0, lower=-0.99, upper=0.99)
        for name, spec in self._model.indices.items():
            key = f"indices.{name}"
            additional[name] = settings.value(f"{key}.additional_sd", spec.additional_sd, sd)
            memory[name] = settings.value(f"{key}.autocorrelation", spec.autocorrelation, correlation)
        rho = joined([memory[each.index] for each in series])
        weights = np.array([self._model.likelihood_weights(each) for each in series])
        stated = [1.0 if each.spec.catchability or each.spec.catchability_steps else None for each in series]
        errors, year = index_errors(series, weights, [each.index for each in series], stated)
        first, steps = zip(*map(self._catchability, series), strict=True)
        counted = np.array([grids.within(self._model.ages, each.spec.ages) for each in series])
        errors = replace(
            errors,
            additional_sd=joined([additional[each.index] for each in series]),
            autocorrelation=None if isinstance(rho, np.ndarray) and not rho.any() else rho,
        )
        moments = [
            structure.AT_SPAWNING if each.spec.units == "spawning_biomass" else self._moment(each.spec.period)
            for each in series
        ]
        return structure.Indices(
            errors,
            year,
            np.array(moments)[errors.series],
            curve[year, errors.series],
            np.array([weight_table[f"indices.{each.index}"] for each in series])[errors.series],
            np.array([each.spec.units == "mass" for each in series])[errors.series],
            None if counted.all() else counted[errors.series],
            joined(first) if any(stated) else None,
            side_by_side(steps) if any(each.spec.catchability_steps for each in series) else None,
        )

    def _catchability(self, series: IndexSeries) -> tuple[Any, Any]:
        """In the first year, or 1 if it has a closed form; and its steps by year."""
        spec, key, model = series.spec, f"indices.{series.name}.catchability", self._model
        first: Any = 1.0
        if spec.catchability or spec.catchability_steps:
            guess = np.nanmean(series.observed) / model.catch.sum(axis=1).max()
            first = self._settings.positive(key, spec.catchability or Setting(), guess)
        seen = np.isfinite(series.observed)
        return first, self._settings.steps(f"{key}_steps", spec.catchability_steps, model.years, seen)

    def _compositions(self, members: list[Series]) -> structure.Compositions:
        likelihood = chosen(members[0].settings.likelihood, LIKELIHOODS)
        likelihood = likelihood() if isinstance(likelihood, type) else likelihood
        rows = [(number, series, row) for number, series in enumerate(members) for row in series.rows]
        observed, bin_maps, included, constants, size = [], [], [], [], 0
        for _, _, row in rows:
            present = row.bin_of >= 0
            shares = np.bincount(row.bin_of[present], row.observed[present])
            kept = (shares > 0) | likelihood.counts_zeros
            bin_of_point = np.append(row.bin_of, -1)[row.class_of]
            bin_maps.append(np.append(np.where(kept, size + np.cumsum(kept) - 1, -1), -1)[bin_of_point])
            included.append(bin_of_point >= 0)
            observed.append(shares[kept])
            counts = (shares * row.sample_size).tolist() if likelihood.counts_zeros else []
            constants.append(sum(math.lgamma(count + 1) for count in counts) - math.lgamma(sum(counts) + 1))
            size += int(kept.sum())
        padding = -size % _PADDING
        row_of_bin = np.repeat(np.arange(len(rows)), [shares.size for shares in observed])
        with np.errstate(divide="ignore"):
            log_observed = np.log(np.concatenate(observed))
        bins = Bins(
            log_observed=np.pad(log_observed, (0, padding)),
            row=np.pad(row_of_bin, (0, padding), mode="edge"),
            counted=np.pad(np.ones(size), (0, padding)),
            series=np.array([number for number, _, _ in rows]),
            weight=np.array([series.settings.weight for _, series, _ in rows]),
            sample_size=np.array([row.sample_size for _, _, row in rows]),
            constant=np.array(constants),
            dispersion=joined([self._dispersion(series) for series in members]),
        )
        pooled_bin = np.array(bin_maps)
        factor = np.concatenate([self._factor(each)[[row.year for row in each.rows]] for each in members])
        return structure.Compositions(
            component=members[0].table,
            by_length=members[0].by_length,
            likelihood=likelihood,
            year=np.array([row.year for _, _, row in rows]),
            moment=np.array([self._composition_moment(series) for _, series, _ in rows]),
            curve=np.array([self._curves.of_year[series.gear][row.year] for _, series, row in rows]),
            factor=None if (factor == 1).all() else factor,
            included=np.array(included, dtype=float),
            pooled_bin=np.where(pooled_bin >= 0, pooled_bin, size + padding),
            bins=bins,
        )

    def _factor(self, series: Series) -> np.ndarray:
        model, factor = self._model, np.ones(self._model.mortality.shape)
        if series.gear.startswith("fleets"):
            released = model.released[:, list(model.spec.fleets).index(series.name)]
            factor = released if series.table.startswith("discards") else 1 - released
        in_mass = series.settings.units == "mass"
        return factor * model.weights[series.key.rpartition(".")[0]] if in_mass else factor

    def _composition_moment(self, series: Series) -> int:
        if (time := series.settings.timing) is not None:
            return self._moment((time, time))
        if series.gear.startswith("fleets"):
            return structure.AS_CAUGHT
        return self._moment(self._model.indices[series.name].period)

    def _dispersion(self, series: Series) -> Any:
        stated = series.settings
        if stated.likelihood == "dirichlet_multinomial" or "theta" in stated.model_fields_set:
            return self._settings.positive(f"{series.key}.theta", stated.theta, 1.0, lower=1e-6, upper=1e4)
        return stated.sigma or 0.0
