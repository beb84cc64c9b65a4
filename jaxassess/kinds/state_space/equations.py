"""The state-space assessment, as a pure function. Numbers and fishing mortality are random effects.

Arrays are by age and then year, so that the longer axis is the one that runs through memory.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.population.baranov_solver import mean_survival
from jaxassess.population.catch import Baranov
from jaxassess.population.dynamics import grow_older, per_recruit
from jaxassess.population.recruitment import CURVES, lognormal_multiplier

SERIES = ("ssb", "recruits", "fbar", "biomass", "catch")
POSITIVE = (*SERIES, "ssb_final", "fbar_final")
POSITIVE_WITH_CURVE = (*POSITIVE, "ssb0", "depletion")
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_BARANOV = Baranov()


class Errors(eqx.Module):
    """Lognormal observations by series, age and year. Errors may be AR(1) across the ages of one year."""

    log_observed: Any
    seen: Any
    """1 where there is an observation, and 0 elsewhere."""
    sd: Any
    """By series and age."""
    correlation: Any = None
    """By series; None if there is none, and then so are the last two."""
    gap: Any = None
    """How many ages younger the nearest observation is, and zero if there is none."""
    younger: Any = None
    """By series, age, other age and year: 1 at that observation."""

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
        return residual**2 / 2 + self.seen * (jnp.log(sd) + _LOG_ROOT_TWO_PI)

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
        steps = jnp.arange(self.seen.shape[1])[:, None, None, None]
        carried = jnp.where(steps < self.gap[None], self.correlation[None, :, None, None], 1.0).prod(axis=0)
        carried = jnp.where(self.gap > 0, carried, 0.0)
        return carried, jnp.sqrt(1 - carried**2)


class Surveys(eqx.Module):
    """Indices of the numbers at each age."""

    errors: Errors
    catchability: Any
    """By series and age."""
    timing: Any
    plus_group: Any
    """By series and age: 1 from the age of a survey's own plus group on. None if no survey has one."""


class Totals(eqx.Module):
    """Indices of a sum over ages. Their errors have an age axis of one."""

    errors: Errors
    catchability: Any
    timing: Any
    availability: Any
    """What a fish adds, by series, age and year."""


class StockRecruitCurve(eqx.Module):
    """A stock-recruit curve, which gives the mean."""

    curve: str = eqx.field(static=True)
    ssb0: Any
    steepness: Any


class StateSpace(eqx.Module):
    """A model with its data. Any array may hold parameters (see `inference.parameter_map`)."""

    recruitment_age: int = eqx.field(static=True)
    mortality: Any
    maturity: Any
    stock_weight: Any
    spawning_weight: Any
    catch_weight: Any
    spawning_time: Any
    fbar_weights: Any
    recruitment: StockRecruitCurve | None
    """None for a random walk."""
    numbers_sd: Any
    """By age: that of recruitment, and then those of survival."""
    first_numbers: Any
    """The mean and the precision of a prior on the first year's log numbers. It is flat at zero precision."""
    walk_of_age: Any
    """By age and walk of log F: 1 where the age has that F."""
    walk_sd: Any
    walk_correlation: Any
    catch: Errors
    catch_scaling: Any
    """The true catch over the reported, by age and year."""
    surveys: Surveys | None
    totals: Totals | None
    index_design: Any
    """The catchability, and the availability by age, of every series that is reported as an index."""
    states: Any
    """By year: log numbers at each age, and then each walk's log F."""

    @property
    def errors(self) -> dict[str, Errors]:
        groups = {"surveys": self.surveys, "indices": self.totals}
        return {"catch": self.catch} | {
            name: each.errors for name, each in groups.items() if each is not None
        }


class Path(NamedTuple):
    """What follows from the states."""

    numbers: Array
    f: Array
    survivors: Array
    ssb: Array
    log_catch: Array
    """The true catch, and a stand-in at ages that are not fished."""
    numbers_step: Array
    """Standardised process errors, from the second year on; as is `f_step`."""
    f_step: Array
    log_predicted: dict[str, Array]


def run(model: StateSpace, states: Array) -> Path:
    log_numbers, log_walks = jnp.split(states.T, [len(model.mortality)])
    numbers, log_f = jnp.exp(log_numbers), model.walk_of_age @ log_walks
    f = jnp.exp(log_f) * model.walk_of_age.sum(axis=1, keepdims=True)
    survivors = grow_older(numbers * _BARANOV.survival(model.mortality, f, 1.0))
    spawning = _BARANOV.spawning_survival(model.mortality, f, model.spawning_time)
    ssb = (numbers * spawning * (model.maturity * model.spawning_weight)).sum(axis=0)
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
        alive = numbers[None] * _BARANOV.survival(
            model.mortality[None], f[None], totals.timing[:, None, None]
        )
        available = (alive * totals.availability).sum(axis=1, keepdims=True) + (
            1 - totals.errors.seen
        ) * 1e-30
        predicted["indices"] = jnp.log(available) + jnp.log(totals.catchability)[:, None, None]
    return Path(numbers, f, survivors, ssb, log_catch, numbers_step, f_step, predicted)


def evaluate(values: Array, template: StateSpace) -> Outputs:
    """The objective's terms, the quantities that get intervals, and the rest of the results."""
    model: StateSpace = filled(template, values)
    path = run(model, model.states)
    catch = jnp.exp(path.log_catch) * (path.f > 0)
    fbar = model.fbar_weights @ path.f
    derived = {
        "ssb": path.ssb,
        "recruits": path.numbers[0],
        "fbar": fbar,
        "biomass": (path.numbers * model.stock_weight).sum(axis=0),
        "catch": (catch * model.catch_weight).sum(axis=0),
        "ssb_final": path.ssb[-1],
        "fbar_final": fbar[-1],
    }
    details: dict[str, Any] = {"history": _history(model, path), "log_predicted": path.log_predicted}
    details["residual"] = {
        name: each.whiten(path.log_predicted[name])[0] for name, each in model.errors.items()
    }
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
    drawn = [
        errors.draw(jax.random.fold_in(key, number), predicted[name])
        for number, (name, errors) in enumerate(model.errors.items())
    ]
    return eqx.tree_at(lambda tree: [each.log_observed for each in tree.errors.values()], template, drawn)


def _terms(model: StateSpace, states: Array, path: Path) -> dict[str, Array]:
    numbers = path.numbers_step**2 / 2 + jnp.log(model.numbers_sd)[:, None] + _LOG_ROOT_TWO_PI
    later = jnp.arange(len(model.walk_sd)) > 0
    walk_sd = model.walk_sd * jnp.sqrt(1 - later * model.walk_correlation**2)
    terms = {name: errors.terms(path.log_predicted[name]) for name, errors in model.errors.items()}
    terms |= {
        "recruitment": numbers[0],
        "survival": numbers[1:],
        "fishing": path.f_step**2 / 2 + jnp.log(walk_sd)[:, None] + _LOG_ROOT_TWO_PI,
    }
    if model.first_numbers is not None:
        mean, precision = model.first_numbers
        terms["first_numbers"] = precision * (states[0, : mean.size] - mean) ** 2 / 2
    return terms


def _unfished_recruits(model: StateSpace) -> Array:
    """With the first year's biology, as in the statistical model."""
    assert model.recruitment is not None
    mortality = model.mortality[:, 0]
    spawning = model.maturity[:, 0] * model.spawning_weight[:, 0] * jnp.exp(-mortality * model.spawning_time)
    return model.recruitment.ssb0 / (per_recruit(jnp.exp(-mortality)) * spawning).sum()


def _mean_recruits(model: StateSpace, ssb: Array) -> Array:
    stated = model.recruitment
    assert stated is not None
    return _unfished_recruits(model) * CURVES[stated.curve](ssb / stated.ssb0, stated.steepness, jnp.ones(()))


def _log_median_recruits(model: StateSpace, ssb: Array) -> Array:
    """By year. Spawning biomass before the first year is taken to be the first year's."""
    parents = jnp.concatenate([jnp.repeat(ssb[:1], model.recruitment_age), ssb])[: ssb.size]
    return jnp.log(_mean_recruits(model, parents) * lognormal_multiplier(jnp.zeros(()), model.numbers_sd[0]))


def _history(model: StateSpace, path: Path) -> dict[str, Any]:
    """The arrays that every kind of assessment records: see `assessment.history`."""
    effort = path.f.max(axis=0)
    history = {
        "numbers": path.numbers.T,
        "survivors": path.survivors[:, -1],
        "spawning_biomass": path.ssb,
        "f": path.f.T,
        "effort": effort[:, None],
        "selectivity": (path.f / effort[None]).T[:, None],
        "catch_weight": model.catch_weight.T[:, None],
        "natural_mortality": model.mortality.T,
        "maturity": model.maturity.T,
        "stock_weight": model.stock_weight.T,
        "spawning_weight": model.spawning_weight.T,
        "catchability": model.index_design[0],
        "index_availability": model.index_design[1],
    }
    if model.recruitment is not None:
        deviation = path.numbers_step[0] * model.numbers_sd[0]
        history |= {
            "unfished_ssb": model.recruitment.ssb0[None],
            "unfished_recruits": _unfished_recruits(model)[None],
            "steepness": model.recruitment.steepness,
            "recruitment_shape": jnp.ones(()),
            "recruitment_sigma": model.numbers_sd[0],
            "recruitment_deviation": jnp.concatenate([jnp.zeros(1), deviation]),
        }
    return history


PROGRAMS = CompiledModel(evaluate, "state-space", storable=True, given_random=given_random)
