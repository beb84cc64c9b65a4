"""A whole kind of model, as a pattern for new ones: F is a year effect times an age effect.

A kind in the package splits this into `spec.py`, `model.py` and its equations, and imports the equations within
`problem`, so that `check` does not wait for JAX.
"""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field

from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.io.schema import Estimable, Setting
from jaxassess.kinds import catches
from jaxassess.kinds.assessment import Assessment, index_errors, index_results
from jaxassess.kinds.biology import stated_biology
from jaxassess.kinds.contract import Model
from jaxassess.kinds.observations import Observations, index_observations
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.settings import Settings
from jaxassess.kinds.spec import CatchAtAgeData, IndexSpec, ModelSpec, Sigma, StatedBiology
from jaxassess.kinds.surveys import SurveyLayout, read_surveys, used_indices
from jaxassess.population import parts
from jaxassess.population.survival import grow_older


# 1. The keys of its model file.
class Index(IndexSpec):
    units: Literal["numbers"] = "numbers"
    timing: float = 0.5
    sigma: Sigma = "own"
    catchability: float | None = None


class Spec(ModelSpec):
    data: CatchAtAgeData
    biology: StatedBiology
    indices: dict[str, Index]
    catch_sigma: Estimable = Field(default_factory=Setting)


# 2. Its tables, through the shared readers.
class SeparableModel(Model):
    def __init__(self, document):
        super().__init__(document, document.validate(Spec), least_ages=3)
        self.set_years(table := catches.read_catch_table(self.spec.data.catch_at_age), least=3)
        self.catch, every_age = catches.catch_at_age(self, table, "error")
        self.biology, self.catch_weight = stated_biology(self, every_age)
        self.series = read_surveys(self, used_indices(self))

    def problem(self):
        return Separable(self)


# 3. Its equations: a pure function of the parameter values and of arrays.
class Arrays(NamedTuple):
    effort: Any
    selectivity: Any
    recruits: Any
    first_numbers: Any
    catch_sigma: Any
    catch: Any
    biology: parts.Biology
    catch_weight: Any
    fbar_weights: Any
    layout: SurveyLayout
    errors: Any
    index_year: Any
    index_timing: Any


def evaluate(values, template):
    model = filled(template, values)
    f = jnp.outer(model.effort, jnp.append(model.selectivity, jnp.ones(2)))
    z = f + model.biology.natural_mortality

    def step(older, year):
        numbers = jnp.append(year[0], older)
        return grow_older(numbers * jnp.exp(-year[1])), numbers

    numbers = jax.lax.scan(step, model.first_numbers, (model.recruits, z))[1]
    error = jnp.log(numbers * f / z * -jnp.expm1(-z) / model.catch) / model.catch_sigma
    seen = numbers[model.index_year] * jnp.exp(-z[model.index_year] * model.index_timing[:, None])
    fit = model.errors.fit(jnp.log((seen * model.layout.ages[model.errors.series]).sum(axis=1)))

    history, fleets = parts.as_one_fleet(numbers, f, model.biology, model.catch_weight)
    surveys = model.layout.surveys(jnp.exp(fit.log_catchability))
    outlook = parts.Outlook(
        fleets.selectivity[-1], surveys.survey_catchability[-1], 0.0, 1.0, jnp.zeros(f.shape[1] - 1)
    )
    stock = parts.StockArrays(history, model.biology, fleets, parts.without_curve(history), surveys, outlook)
    ssb, fbar = history.spawning_biomass, f @ model.fbar_weights
    biomass = (numbers * model.biology.stock_weight).sum(axis=1)
    return Outputs(
        terms={"catch": jnp.log(model.catch_sigma) + error.ravel() ** 2 / 2, "indices": fit.terms},
        derived={"ssb": ssb, "recruits": model.recruits, "fbar": fbar, "biomass": biomass}
        | {"ssb_final": ssb[-1], "fbar_final": fbar[-1]},
        details={"stock": stock, "index_fit": fit},
    )


PROGRAMS = CompiledModel(evaluate, "separable")


# 4. Its parameters, and what is stored of a fit.
class Separable(Assessment):
    series = ("ssb", "recruits", "fbar", "biomass")

    def __init__(self, model):
        self.model, settings = model, Settings(model.document)
        years, ages, series = model.years.tolist(), model.ages.tolist(), model.series
        errors, year = index_errors(
            series, np.ones((len(series), len(years))), [each.name for each in series]
        )

        def free(name, start, labels):
            return settings.positive(name, Setting(), np.full(len(labels), start), labels)

        arrays = Arrays(
            free("effort", 0.3, years),
            free("selectivity", 0.5, ages[:-2]),
            free("recruits", model.catch.sum(axis=1).mean() * 3, years),
            free("first_numbers", model.catch.mean() * 3, ages[1:]),
            settings.positive("catch_sigma", model.spec.catch_sigma, 0.3),
            model.catch,
            model.biology,
            model.catch_weight,
            model.fbar_weights,
            SurveyLayout.of(model, series, {}),
            errors,
            year,
            np.array([each.spec.timing for each in series])[errors.series],
        )
        super().__init__(PROGRAMS, settings.parameters, arrays, model.years)

    def record(self, estimate):
        model, details, arrays = self.model, estimate.curvature.outputs.details, self.arrays
        record = engine_record(estimate, model.title, model.spec.note, self.series)
        add_stock(
            record,
            model,
            details["stock"],
            {name: estimate.derived(name) for name in self.series},
            (model.catch * model.catch_weight).sum(axis=1, keepdims=True),
            np.exp(details["index_fit"].log_catchability),
            **index_results(arrays.errors, arrays.index_year, model.years.size, details["index_fit"]),
        )
        return record

    def observations(self):
        years = self.model.years[self.arrays.index_year]
        indices, terms = index_observations(self, self.arrays.errors, self.model.series, years)
        return Observations([indices], {"indices": terms})
