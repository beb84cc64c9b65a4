"""From a checked VPA file to the engine's problem."""

import numpy as np

from jaxassess.inference.lookup import with_narrow_places
from jaxassess.inference.parameter_map import joined, taken
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.problem import BaseProblem
from jaxassess.io import grids
from jaxassess.kinds.cohort import vpa
from jaxassess.kinds.cohort.cohorts import SERIES
from jaxassess.kinds.cohort.vpa_model import VpaModel
from jaxassess.kinds.settings import Settings
from jaxassess.likelihoods.indices import IndexErrors


class VpaProblem(BaseProblem):
    def __init__(self, model: VpaModel) -> None:
        self.model, spec, series = model, model.spec, model.series
        settings, ages = Settings(model.document), model.estimated_ages
        terminal_f = settings.positive(
            "terminal_f.values",
            spec.terminal_f.values,
            np.full(ages.size, 0.2),
            ages.tolist(),
            lower=1e-6,
            upper=5.0,
        )
        firsts = [int(model.years[0]), *spec.f_ratio.changes]
        ratio = settings.positive(
            "f_ratio.values", spec.f_ratio.values, np.ones(len(firsts)), firsts, lower=0.05, upper=10.0
        )
        nearest = np.abs(model.ages[:-1, None] - ages).argmin(axis=1)
        shape = model.terminal_selectivity
        which, year = np.nonzero(np.isfinite([each.observed for each in series]))
        owners = ["" if each.spec.sigma == "pooled" else each.name for each in series]
        timing = [
            [spec.biology.spawning_time] * 2 if each.spec.units == "spawning_biomass" else each.spec.timing
            for each in series
        ]
        errors = IndexErrors(
            log_observed=np.log(np.array([each.observed for each in series])[which, year]),
            weight=np.array([each.spec.likelihood_weight for each in series])[which],
            series=which,
            stated_sd=np.array(model.stated_sd)[which, year],
            sigma_group=np.array([owners.index(owner) for owner in owners]),
            additional_sd=np.zeros(len(series)),
            log_catchability=np.log([each.spec.catchability or np.nan for each in series]),
            autocorrelation=None,
            gap=None,
        )
        template = vpa.Vpa(
            exact=spec.back_calculation == "baranov",
            stock=model.stock,
            terminal_f=taken(joined([terminal_f]), nearest),
            terminal_shape=shape / shape[ages[nearest] - model.ages[0]],
            f_ratio=taken(joined([ratio]), np.searchsorted(spec.f_ratio.changes, model.years, side="right")),
            errors=errors,
            year=year,
            availability=np.array(model.availability)[which, year],
            last=np.cumsum(np.bincount(which)) - 1,
            timing=np.array(timing)[which],
            steady=_steady(model),
        )
        parameters = settings.parameters or {"nothing": Parameter(0.0, fixed=True)}
        super().__init__(vpa.PROGRAMS, parameters, with_narrow_places(template), vpa.POSITIVE)
        self.derived_labels = dict.fromkeys(SERIES, model.years.tolist())

    def describe_term(self, component: str, position: int) -> str:
        if component != "indices":
            return super().describe_term(component, position)
        series, year = self.arrays.errors.series[position], self.arrays.year[position]
        return f"{self.model.series[series].name} in {self.model.years[year]}"


def _steady(model: VpaModel) -> np.ndarray:
    penalty = model.spec.selectivity_penalty
    if penalty is None:
        return np.zeros((0, model.ages.size))
    caught = model.caught[-penalty.years :]
    return (caught[1:] & caught[:-1] & grids.within(model.ages, penalty.ages)) / penalty.sd
