"""From checked index series and composition rows to the arrays that the model compares with."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from jaxassess.inference.parameter_map import joined
from jaxassess.inference.parameters import Parameter
from jaxassess.io.code import chosen
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.statistical.composition_rows import Series
from jaxassess.kinds.statistical.curves import CurveTable
from jaxassess.kinds.statistical.index_series import IndexSeries
from jaxassess.kinds.statistical.model import StatisticalModel
from jaxassess.kinds.statistical.structure import (
    AS_CAUGHT,
    AT_SPAWNING,
    FIRST_TIME,
    Compositions,
    Indices,
)
from jaxassess.likelihoods.compositions import LIKELIHOODS, Bins
from jaxassess.likelihoods.indices import IndexErrors

_PADDING = 128


class LikelihoodData:
    def __init__(
        self, model: StatisticalModel, settings: Settings, curves: CurveTable, weight_table: dict[str, int]
    ) -> None:
        self._model, self._settings, self._curves = model, settings, curves
        self.sample_times: list[float] = []
        self.indices: Indices | None
        self.index_design: Indices | None
        self.indices, self.index_design = self._indices(weight_table) if model.index_series else (None, None)
        grouped = defaultdict(list)
        for series in model.compositions:
            grouped[series.table, series.settings.likelihood].append(series)
        self.composition_series: list[list[Series]] = list(grouped.values())
        self.compositions = tuple(self._compositions(members) for members in self.composition_series)

    def _moment(self, time: float) -> int:
        if time not in self.sample_times:
            self.sample_times.append(time)
        return FIRST_TIME + self.sample_times.index(time)

    def _indices(self, weight_table: dict[str, int]) -> tuple[Indices, Indices]:
        series, settings = self._model.index_series, self._settings
        additional, autocorrelation = {}, {}
        for name, spec in self._model.indices.items():
            key = f"indices.{name}"
            additional[name] = settings.value(
                f"{key}.additional_sd", spec.additional_sd, Parameter(0.2, lower=0.0)
            )
            autocorrelation[name] = settings.value(
                f"{key}.autocorrelation", spec.autocorrelation, Parameter(0.0, lower=-0.99, upper=0.99)
            )
        rho = joined([autocorrelation[each.index] for each in series])
        owners = ["" if each.spec.sigma == "pooled" else each.index for each in series]
        counts = [each.year.size for each in series]
        which = np.repeat(np.arange(len(series)), counts)
        errors = IndexErrors(
            log_observed=np.log(np.concatenate([each.observed for each in series])),
            weight=np.concatenate([each.weight for each in series]),
            series=which,
            stated_sd=np.concatenate([each.sd for each in series]),
            sigma_group=np.array([owners.index(owner) for owner in owners]),
            additional_sd=joined([additional[each.index] for each in series]),
            log_catchability=np.log([each.spec.catchability or np.nan for each in series]),
            autocorrelation=None if isinstance(rho, np.ndarray) and not rho.any() else rho,
            gap=np.concatenate([np.diff(each.year, prepend=each.year[0]) for each in series]),
        )

        def moment(each: IndexSeries) -> int:
            return AT_SPAWNING if each.spec.units == "spawning_biomass" else self._moment(each.spec.timing)

        def rows(years: list[np.ndarray], which: np.ndarray, errors: Any) -> Indices:
            curves = [
                self._curves.of_year[f"indices.{each.index}"][year]
                if each.age is None
                else np.full(year.size, self._curves.of_age(each.age, each.index))
                for each, year in zip(series, years, strict=True)
            ]
            return Indices(
                errors,
                np.concatenate(years),
                np.array([moment(each) for each in series])[which],
                np.concatenate(curves),
                np.array([weight_table[f"indices.{each.index}"] for each in series])[which],
                np.array([each.spec.units == "mass" for each in series])[which],
            )

        design = rows([each.year[-1:] for each in series], np.arange(len(series)), None)
        design = design._replace(curve=self._curves.base_of(design.curve))
        return rows([each.year for each in series], which, errors), design

    def _compositions(self, members: list[Series]) -> Compositions:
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
        return Compositions(
            component=members[0].table,
            by_length=members[0].by_length,
            likelihood=likelihood,
            year=np.array([row.year for _, _, row in rows]),
            moment=np.repeat(
                [self._composition_moment(each) for each in members], [len(each.rows) for each in members]
            ),
            curve=np.array([self._curves.of_year[series.gear][row.year] for _, series, row in rows]),
            included=np.array(included, dtype=float),
            pooled_bin=np.where(pooled_bin >= 0, pooled_bin, size + padding),
            bins=bins,
        )

    def _composition_moment(self, series: Series) -> int:
        if series.settings.timing is not None:
            return self._moment(series.settings.timing)
        return (
            AS_CAUGHT
            if series.gear.startswith("fleets")
            else self._moment(self._model.indices[series.name].timing)
        )

    def _dispersion(self, series: Series) -> Any:
        if (
            series.settings.likelihood == "dirichlet_multinomial"
            or "theta" in series.settings.model_fields_set
        ):
            return self._settings.positive(
                f"{series.key}.theta", series.settings.theta, 1.0, lower=1e-6, upper=1e4
            )
        return series.settings.sigma or 0.0
