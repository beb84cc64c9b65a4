"""The state-space assessment, as a pure function. Numbers and fishing mortality are random effects.

Most arrays are by age and then year, so that the longer axis is the one that runs through memory.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.observations import LOG_ROOT_TWO_PI
from jaxassess.kinds.surveys import SurveyLayout
from jaxassess.population import parts
from jaxassess.population.baranov_solver import mean_survival
from jaxassess.population.catch import Baranov
from jaxassess.population.recruitment import CURVES, lognormal_multiplier
from jaxassess.population.survival import grow_older, unfished_spawners_per_recruit
from jaxassess.trees import Tree, static

SERIES = ("ssb", "recruits", "fbar", "biomass", "catch")
_BARANOV = Baranov()


class Errors(Tree):
    """Lognormal observations by series, age and year. Errors may be AR(1) across the ages of one year."""

    log_observed: Float[Array, "series age year"]
    seen: Float[Array, "series age year"]
    """1 where there is an observation, and 0 elsewhere."""
    sd: Float[Array, "series age"]
    correlation: Float[Array, " series"] | None = None
    """None if there is none, and then so are the last two."""
    gap: Int[Array, "series age year"] | None = None
    """How many ages younger the nearest observation is, and zero if there is none."""
    younger: Float[Array, "series age other_age year"] | None = None
    """1 at that observation."""

    def whiten(self, log_predicted: Array) -> tuple[Array, Array]:
        """Independent standard normal residuals, and the sd of each observation given the younger ones."""
        sd = self.sd[:, :, None]
        errors = (self.log_observed - log_predicted) * (self.seen / sd)
        if self.correlation is None:
            return errors, jnp.broadcast_to(sd, errors.shape)
        carried, spread = self._memory()
        return (errors - carried * (self.younger * errors[:, None]).sum(axis=2)) / spread, sd * spread

    def terms(self, log_predicted: Array) -> Array:
        residual, sd = self.whiten(log_predicted)
        return residual**2 / 2 + self.seen * (jnp.log(sd) + LOG_ROOT_TWO_PI)

    def draw(self, key: Array, log_predicted: Array) -> Array:
        """Log observations drawn about a prediction."""
        errors = jax.random.normal(key, self.seen.shape)
        if self.correlation is not None:
            carried, spread = self._memory()
            new = errors * spread

            def pass_on(_: int, errors: Array) -> Array:
                return new + carried * (self.younger * errors[:, None]).sum(axis=2)

            errors = jax.lax.fori_loop(1, errors.shape[1], pass_on, new)
        return self.seen * (log_predicted + errors * self.sd[:, :, None])

    def _memory(self) -> tuple[Array, Array]:
        # Products of whole powers, because the derivatives of a general power fail at zero.
        assert self.correlation is not None and self.gap is not None
        steps = jnp.arange(self.seen.shape[1])[:, None, None, None]
        carried = jnp.where(steps < self.gap[None], self.correlation[None, :, None, None], 1.0).prod(axis=0)
        carried = jnp.where(self.gap > 0, carried, 0.0)
        return carried, jnp.sqrt(1 - carried**2)


class SurveysAtAge(Tree):
    """Indices of the numbers at each age."""

    errors: Errors
    catchability: Float[Array, "series age"]
    timing: Float[Array, " series"]
    plus_group: Float[Array, "series age"] | None
    """1 from the age of a survey's own plus group on. None if no survey has one."""


class Totals(Tree):
    """Indices of a sum over ages. Their errors have an age axis of one."""

    errors: Errors
    catchability: Float[Array, " series"]
    timing: Float[Array, " series"]
    availability: Float[Array, "series age year"]
    """What a fish adds to the index."""


class StockRecruitCurve(Tree):
    """A stock-recruit curve, which gives the mean."""

    curve: str = static()
    ssb0: Float[Array, ""]
    steepness: Float[Array, ""]


class StateSpace(Tree):
    """A model with its data. Any array may hold parameters (see `inference.parameter_map`)."""

    recruitment_age: int = static()
    biology: parts.Biology
    catch_weight: Float[Array, "year age"]
    fbar_weights: Float[Array, " age"]
    recruitment: StockRecruitCurve | None
    """None for a random walk."""
    numbers_sd: Float[Array, " age"]
    """That of recruitment, and then those of survival."""
    first_numbers: tuple[Float[Array, " age"], Float[Array, " age"]] | None
    """The mean and the precision of a prior on the first year's log numbers. It is flat at zero precision."""
    walk_of_age: Float[Array, "age walk"]
    """1 where the age has that F."""
    walk_sd: Float[Array, " walk"]
    walk_correlation: Float[Array, ""]
    catch: Errors
    catch_scaling: Float[Array, "age year"]
    """The true catch over the reported."""
    surveys: SurveysAtAge | None
    totals: Totals | None
    layout: SurveyLayout
    catchability: Float[Array, " index"]
    """Of every series that is reported as an index."""
    states: Float[Array, "year state"]
    """Log numbers at each age, and then each walk's log F."""

    @property
    def mortality(self) -> Float[Array, "age year"]:
        return self.biology.natural_mortality.T

    @property
    def fecundity(self) -> Float[Array, "age year"]:
        return (self.biology.maturity * self.biology.spawning_weight).T

    @property
    def errors(self) -> dict[str, Errors]:
        groups = {"surveys": self.surveys, "indices": self.totals}
        indices = {name: each.errors for name, each in groups.items() if each is not None}
        return {"catch": self.catch} | indices

    def with_errors(self, errors: dict[str, Errors]) -> "StateSpace":
        surveys = self.surveys and replace(self.surveys, errors=errors["surveys"])
        totals = self.totals and replace(self.totals, errors=errors["indices"])
        return replace(self, catch=errors["catch"], surveys=surveys, totals=totals)


class Path(NamedTuple):
    """What follows from the states."""

    numbers: Float[Array, "age year"]
    f: Float[Array, "age year"]
    ssb: Float[Array, " year"]
    numbers_step: Float[Array, "age later_year"]
    """Standardised process errors, from the second year on; as is `f_step`."""
    f_step: Float[Array, "walk later_year"]
    log_predicted: dict[str, Array]


def run(model: StateSpace, states: Array) -> Path:
    log_numbers, log_walks = jnp.split(states.T, [len(model.mortality)])
    numbers, log_f = jnp.exp(log_numbers), model.walk_of_age @ log_walks
    f = jnp.exp(log_f) * model.walk_of_age.sum(axis=1, keepdims=True)
    survivors = grow_older(numbers * _BARANOV.survival(model.mortality, f, 1.0))
    spawning = _BARANOV.spawning_survival(model.mortality, f, model.biology.spawning_time[0])
    ssb = (numbers * spawning * model.fecundity).sum(axis=0)
    recruits = log_numbers[0, :-1] if model.recruitment is None else _log_median_recruits(model, ssb)[1:]
    expected = jnp.concatenate([recruits[None], jnp.log(survivors[:, :-1])])
    numbers_step = (log_numbers[:, 1:] - expected) / model.numbers_sd[:, None]
    change, rho = jnp.diff(log_walks, axis=1) / model.walk_sd[:, None], model.walk_correlation
    f_step = jnp.concatenate([change[:1], (change[1:] - rho * change[:-1]) / jnp.sqrt(1 - rho**2)])

    log_catch = log_numbers + log_f + jnp.log(mean_survival(model.mortality + f))
    predicted = {"catch": (log_catch - jnp.log(model.catch_scaling))[None]}
    if (surveys := model.surveys) is not None:
        alive = log_numbers[None] - (model.mortality + f)[None] * surveys.timing[:, None, None]
        if surveys.plus_group is not None:
            inside = surveys.plus_group[:, :, None]
            pooled = (jnp.exp(alive) * inside).sum(axis=1, keepdims=True) + (1 - inside[:, -1:])
            alive = jnp.where(inside > 0, jnp.log(pooled), alive)
        predicted["surveys"] = alive + jnp.log(surveys.catchability)[:, :, None]
    if (totals := model.totals) is not None:
        survival = _BARANOV.survival(model.mortality[None], f[None], totals.timing[:, None, None])
        available = (numbers[None] * survival * totals.availability).sum(axis=1, keepdims=True)
        available += (1 - totals.errors.seen) * 1e-30
        predicted["indices"] = jnp.log(available) + jnp.log(totals.catchability)[:, None, None]
    return Path(numbers, f, ssb, numbers_step, f_step, predicted)


def evaluate(values: Array, template: StateSpace) -> Outputs:
    """The objective's terms, the quantities that get intervals, and the rest of the results."""
    model: StateSpace = filled(template, values)
    path = run(model, model.states)
    stock = _fitted(model, path)
    fbar = model.fbar_weights @ path.f
    derived = {
        "ssb": path.ssb,
        "recruits": path.numbers[0],
        "fbar": fbar,
        "biomass": (path.numbers * model.biology.stock_weight.T).sum(axis=0),
        "catch": stock.history.landings[:, 0],
        "ssb_final": path.ssb[-1],
        "fbar_final": fbar[-1],
    }
    residual = {name: each.whiten(path.log_predicted[name])[0] for name, each in model.errors.items()}
    details: dict[str, Any] = {"stock": stock, "log_predicted": path.log_predicted, "residual": residual}
    if model.recruitment is not None:
        derived |= {"ssb0": model.recruitment.ssb0, "depletion": path.ssb[-1] / model.recruitment.ssb0}
        ssb = jnp.linspace(0, 1, 60) * path.ssb.max()
        details["curve"] = ssb, _mean_recruits(model, ssb)
    return Outputs(_terms(model, model.states, path), derived, details)


def given_random(values: Array, random: Array, template: StateSpace) -> Array:
    """The joint objective, with the states passed apart from the parameters."""
    model: StateSpace = filled(template, values)
    states = by_year(random, model)
    return sum(term.sum() for term in _terms(model, states, run(model, states)).values())  # type: ignore[return-value]


def by_year(random: Array, model: StateSpace) -> Array:
    """The states, from the engine's steps, which are as many years long as the age of recruitment."""
    return random.reshape(-1, model.states.shape[1])[: len(model.states)]


def simulate(key: Array, values: Array, template: StateSpace) -> StateSpace:
    """The template with every observation drawn afresh, about the states and parameters in `values`."""
    model: StateSpace = filled(template, values)
    predicted = run(model, model.states).log_predicted
    errors = dict(template.errors)
    for number, (name, each) in enumerate(model.errors.items()):
        drawn = each.draw(jax.random.fold_in(key, number), predicted[name])
        errors[name] = replace(errors[name], log_observed=drawn)
    return template.with_errors(errors)


def _terms(model: StateSpace, states: Array, path: Path) -> dict[str, Array]:
    numbers = path.numbers_step**2 / 2 + jnp.log(model.numbers_sd)[:, None] + LOG_ROOT_TWO_PI
    later = jnp.arange(len(model.walk_sd)) > 0
    walk_sd = model.walk_sd * jnp.sqrt(1 - later * model.walk_correlation**2)
    terms = {name: errors.terms(path.log_predicted[name]) for name, errors in model.errors.items()}
    terms["recruitment"], terms["survival"] = numbers[0], numbers[1:]
    terms["fishing"] = path.f_step**2 / 2 + jnp.log(walk_sd)[:, None] + LOG_ROOT_TWO_PI
    if model.first_numbers is not None:
        mean, precision = model.first_numbers
        terms["first_numbers"] = precision * (states[0, : mean.size] - mean) ** 2 / 2
    return terms


def _unfished_recruits(model: StateSpace) -> Array:
    """With the first year's biology, as in the statistical model."""
    assert model.recruitment is not None
    first = model.mortality[:, 0], model.fecundity[:, 0], model.biology.spawning_time[0]
    return model.recruitment.ssb0 / unfished_spawners_per_recruit(*first)


def _mean_recruits(model: StateSpace, ssb: Array) -> Array:
    stated = model.recruitment
    assert stated is not None
    return _unfished_recruits(model) * CURVES[stated.curve](ssb / stated.ssb0, stated.steepness, jnp.ones(()))


def _log_median_recruits(model: StateSpace, ssb: Array) -> Array:
    """By year. Spawning biomass before the first year is taken to be the first year's."""
    parents = jnp.concatenate([jnp.repeat(ssb[:1], model.recruitment_age), ssb])[: ssb.size]
    return jnp.log(_mean_recruits(model, parents) * lognormal_multiplier(jnp.zeros(()), model.numbers_sd[0]))


def _fitted(model: StateSpace, path: Path) -> parts.StockArrays:
    history, fleets = parts.as_one_fleet(path.numbers.T, path.f.T, model.biology, model.catch_weight)
    curve, sigma = parts.without_curve(history), model.numbers_sd[0]
    if (stated := model.recruitment) is not None:
        unfished = _unfished_recruits(model)[None, None]
        curve = parts.Recruitment(stated.ssb0[None], unfished, stated.steepness, jnp.ones(()))
        history = history._replace(
            recruitment_deviation=jnp.append(0.0, path.numbers_step[0] * sigma),
            has_recruitment_deviation=jnp.ones(len(history.f)).at[0].set(0.0),
        )
    surveys = model.layout.surveys(model.catchability)
    latest = fleets.selectivity[-1], surveys.survey_catchability[-1]
    outlook = parts.Outlook(*latest, sigma, jnp.ones(()), model.numbers_sd[1:])
    return parts.StockArrays(history, model.biology, fleets, curve, surveys, outlook)


PROGRAMS = CompiledModel(evaluate, "state-space", storable=True, given_random=given_random)
