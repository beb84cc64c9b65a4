"""From a checked VPA file to the engine's problem."""

from dataclasses import replace

import jax
import numpy as np

from jaxassess.arrays import Array
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import filled, joined, taken
from jaxassess.io import grids
from jaxassess.io.results import Record
from jaxassess.kinds.assessment import (
    Assessment,
    FreedParameters,
    free_index_errors,
    index_errors,
    index_results,
)
from jaxassess.kinds.cohort import vpa
from jaxassess.kinds.cohort.cohorts import SERIES
from jaxassess.kinds.cohort.vpa_read import VpaInputs
from jaxassess.kinds.observations import Observations, by_year, index_observations
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.settings import Settings


class VpaAssessment(Assessment):
    series = SERIES

    def __init__(self, model: VpaInputs) -> None:
        self.model, spec, series = model, model.spec, model.series
        settings, ages = Settings(model.document), model.estimated_ages
        stated, start = spec.terminal_f.values, np.full(ages.size, 0.2)
        terminal_f = settings.positive(
            "terminal_f.values", stated, start, ages.tolist(), lower=1e-6, upper=5.0
        )
        firsts = [int(model.years[0]), *spec.f_ratio.changes]
        ratio = settings.positive(
            "f_ratio.values", spec.f_ratio.values, np.ones(len(firsts)), firsts, lower=0.05, upper=10.0
        )
        nearest = np.abs(model.ages[:-1, None] - ages).argmin(axis=1)
        shape = model.terminal_selectivity
        weights = np.outer([each.spec.likelihood_weight for each in series], np.ones(model.years.size))
        errors, year = index_errors(series, weights, [each.name for each in series])
        timing = [
            [spec.biology.spawning_time] * 2 if each.spec.units == "spawning_biomass" else each.spec.timing
            for each in series
        ]
        template = vpa.Vpa(
            exact=spec.back_calculation == "baranov",
            stock=model.stock,
            terminal_f=taken(joined([terminal_f]), nearest),
            terminal_shape=shape / shape[ages[nearest] - model.ages[0]],
            f_ratio=taken(joined([ratio]), np.searchsorted(spec.f_ratio.changes, model.years, side="right")),
            errors=errors,
            year=year,
            availability=model.availability[year, errors.series],
            timing=np.array(timing)[errors.series],
            layout=model.layout,
            selectivity=model.selectivity,
            steady=_steady(model),
        )
        super().__init__(vpa.PROGRAMS, settings.parameters, template, model.years)

    def record(self, estimate: Estimate) -> Record:
        model, details = self.model, estimate.curvature.outputs.details
        fit, stock = details["index_fit"], details["stock"]
        record = engine_record(estimate, model.title, model.spec.note, SERIES)
        series = {name: estimate.derived(name) for name in SERIES}
        results = index_results(self.arrays.errors, self.arrays.year, model.years.size, fit)
        add_stock(
            record, model, stock, series, model.stock.catch_in_mass, np.exp(fit.log_catchability), **results
        )
        record.arrays["catch_at_age"] = ("year", "age"), model.stock.catch
        # The roots come from a fixed number of steps, so their residual is checked.
        if (gap := np.abs(1 / stock.history.survival_error[1:, -1] - 1)).max() > 1e-8:
            record.summary["warnings"].append(
                f"The plus group does not balance in {model.years[np.argmax(gap)]}, by {100 * gap.max():.2g}%. "
                "Check the F ratio and the catches at the last two ages."
            )
        return record

    def natural_mortality(self) -> np.ndarray:
        return self.arrays.stock.mortality

    def observations(self) -> Observations:
        """The catches have no likelihood and are never drawn anew, but the estimates rest on them too."""
        model, arrays = self.model, self.arrays
        indices, terms = index_observations(self, arrays.errors, model.series, model.years[arrays.year])
        names, years = np.char.add("age ", model.ages.astype(str)), model.years[:, None]
        catch = by_year(self, "catch_at_age", arrays.stock.catch, model.caught, names, years, logged=False)
        return Observations([indices, catch], {"indices": terms}, _simulate)

    def without(self, survey: str) -> vpa.Vpa:
        dropped = np.array([each.index == survey for each in self.model.series])[self.arrays.errors.series]
        return replace(self.arrays, errors=self.arrays.errors.without(dropped))

    def with_closed_forms_in(self, freed: FreedParameters, fit: Record) -> vpa.Vpa:
        errors = free_index_errors(freed, self.arrays.errors, self.arrays.year, self.model.series, fit)
        return replace(self.arrays, errors=errors)

    def describe_term(self, component: str, position: int) -> str:
        if component != "indices":
            return super().describe_term(component, position)
        series, year = self.arrays.errors.series[position], self.arrays.year[position]
        return f"{self.model.series[series].name} in {self.model.years[year]}"


def _simulate(key: Array, values: Array, template: vpa.Vpa) -> list[Array]:
    drawn = filled(template.errors, values).draw(key, vpa.evaluate(values, template).details["index_fit"])
    return jax.tree.leaves(replace(template, errors=replace(template.errors, log_observed=drawn)))


def _steady(model: VpaInputs) -> np.ndarray:
    penalty = model.spec.selectivity_penalty
    if penalty is None:
        return np.zeros((0, model.ages.size))
    caught = model.caught[-penalty.years :]
    return (caught[1:] & caught[:-1] & grids.within(model.ages, penalty.ages)) / penalty.sd
