"""The statistical catch-at-age and catch-at-length model, as a pure function."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.lookup import pick
from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.statistical.gear import Curves, Lengths
from jaxassess.kinds.statistical.structure import (
    SPAWNING_WEIGHT,
    STOCK_WEIGHT,
    Biology,
    CatchAtAge,
    Compositions,
    Indices,
)
from jaxassess.likelihoods.compositions import CompositionFit
from jaxassess.likelihoods.indices import IndexFit
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Constants, Outcome, State, Year, per_recruit
from jaxassess.population.recruitment import lognormal_multiplier

SHORTFALL_SD = 0.01
"""A catch that the stock cannot supply is penalised as if observed with this error on the log scale."""
SERIES = ("ssb", "recruits", "fbar", "biomass", "relative_ssb")
POSITIVE = (*SERIES, "ssb_final", "ssb0", "depletion", "fbar_final")


class Trajectory(NamedTuple):
    """The modelled history of a stock. Years are the first axis of `years` and `outcomes`."""

    years: Year
    outcomes: Outcome
    end: State
    curves: Curves
    lengths: Lengths | None
    weights: Array
    unfished_recruits: Array
    sampled_numbers: Array


def run(stock: CatchAtAge) -> Trajectory:
    """Project the stock through its catches."""
    biology, recruitment, fleets, equation = (
        stock.biology,
        stock.recruitment,
        stock.fleets,
        stock.dynamics.equation,
    )
    weights, lengths = _weights(biology), _lengths(biology)
    curves = stock.gear.curves(biology.ages, lengths)
    selectivity = pick(curves.at_age, fleets.curve)
    fecundity = biology.maturity * weights[SPAWNING_WEIGHT]

    survival = jnp.exp(-biology.mortality[0])
    spawning = fecundity[0] * jnp.exp(-biology.mortality[0] * biology.spawning_time)
    unfished_recruits = recruitment.ssb0 / (per_recruit(survival) * spawning).sum()
    first = _first_numbers(stock, survival, selectivity[0])
    state = State(first[1:] * unfished_recruits[0], jnp.full(stock.recruitment_age, recruitment.ssb0[0]))

    corrected = recruitment.sigma * recruitment.has_deviation * recruitment.bias_correction
    multiplier = lognormal_multiplier(recruitment.deviations, corrected)
    if stock.start is not None:
        multiplier = multiplier * jnp.where(jnp.arange(multiplier.size) == 0, first[0], 1.0)
    years = Year(
        biology.mortality,
        fecundity,
        selectivity,
        curves.yields(fleets.curve, pick(weights, fleets.weight_table).swapaxes(0, 1)),
        fleets.catch if fleets.effort is None else fleets.effort,
        pick(recruitment.ssb0, recruitment.regime),
        pick(unfished_recruits, recruitment.regime) * multiplier,
    )
    constants = Constants(recruitment.steepness, recruitment.shape, biology.spawning_time)
    # Redoing a year in the backward pass is quicker, to run and to compile, than storing its every step.
    step = jax.checkpoint(partial(stock.dynamics.step, constants), prevent_cse=False)
    end, outcomes = jax.lax.scan(step, state, years)

    numbers, pressure = outcomes.numbers, outcomes.fishing.pressure
    spawners = (
        numbers * fecundity * equation.spawning_survival(biology.mortality, pressure, biology.spawning_time)
    )
    timed = numbers[None] * equation.survival(
        biology.mortality[None], pressure[None], stock.sample_times[:, None, None]
    )
    sampled_numbers = jnp.concatenate([outcomes.fishing.exposed[None], spawners[None], timed])
    return Trajectory(years, outcomes, end, curves, lengths, weights, unfished_recruits, sampled_numbers)


def fit_indices(indices: Indices, path: Trajectory) -> IndexFit:
    available = (
        _by_year(path.sampled_numbers, indices.moment, indices.year) * _availability(indices, path)
    ).sum(axis=1)
    return indices.errors.fit(jnp.log(available))


def predict_compositions(group: Compositions, path: Trajectory) -> Array:
    """Proportions by row and age or length, over the classes that each row covers."""
    seen = _by_year(path.sampled_numbers, group.moment, group.year)
    if group.by_length:
        assert path.lengths is not None and path.curves.at_length is not None
        caught = (
            (seen * pick(path.curves.age_part, group.curve))
            @ path.lengths.key
            * pick(path.curves.at_length, group.curve)
        )
    else:
        caught = seen * pick(path.curves.at_age, group.curve)
    caught = caught * group.included
    return caught / caught.sum(axis=1, keepdims=True)


def fit_compositions(group: Compositions, path: Trajectory) -> tuple[Array, CompositionFit]:
    """The predicted proportions before pooling, and how they meet the observed ones after it."""
    bins, predicted = group.bins, predict_compositions(group, path)
    pooled = jax.ops.segment_sum(predicted.ravel(), group.pooled_bin.ravel(), len(bins.row))
    return predicted, group.likelihood.fit(bins, pooled + (1 - bins.counted) / 2)


def evaluate(values: Array, template: CatchAtAge) -> Outputs:
    """The objective's terms, the quantities that get intervals, and the rest of the results."""
    stock: CatchAtAge = filled(template, values)
    path = run(stock)
    catch = jax.vmap(landed)(path.outcomes.fishing, path.years.yields)
    terms, history = _penalties(stock, catch), _history(stock, path)
    details = {"history": history, "figures": _for_figures(stock, path), "catch_predicted": catch}
    if stock.indices is not None and stock.index_design is not None:
        fit = fit_indices(stock.indices, path)
        terms["indices"] = fit.terms
        details["index_fit"] = fit
        history |= {
            "catchability": jnp.exp(fit.log_catchability),
            "index_availability": _availability(stock.index_design, path),
            "index_selectivity": pick(path.curves.at_age, stock.index_design.curve),
        }
    details["composition_fits"] = fits = [fit_compositions(group, path) for group in stock.compositions]
    for group, (_, fitted) in zip(stock.compositions, fits, strict=True):
        earlier = terms.get(group.component, jnp.zeros(0))
        terms[group.component] = jnp.concatenate([earlier, group.bins.weight * fitted.terms])

    ssb, numbers = path.outcomes.ssb, path.outcomes.numbers
    fbar = history["f"] @ stock.fbar_weights
    relative_ssb = ssb / path.years.ssb0
    derived = {
        "ssb": ssb,
        "recruits": numbers[:, 0],
        "fbar": fbar,
        "biomass": (numbers * path.weights[STOCK_WEIGHT]).sum(axis=1),
        "relative_ssb": relative_ssb,
        "ssb_final": ssb[-1],
        "fbar_final": fbar[-1],
        "ssb0": stock.recruitment.ssb0[-1],
        "depletion": relative_ssb[-1],
    }
    return Outputs(terms, derived, details)


def _by_year(tables: Array, table: Array, year: Array) -> Array:
    return pick(tables.reshape(-1, tables.shape[2]), table * tables.shape[1] + year)


def _weights(biology: Biology) -> Array:
    if biology.growth is None:
        return biology.weights
    times = biology.weight_times[:, None, None]
    grown = biology.growth.weight(
        biology.growth.length(biology.ages[None, None] + jnp.nan_to_num(times, nan=0.5))
    )
    return jnp.where(jnp.isnan(times), biology.weights, grown)


def _lengths(biology: Biology) -> Lengths | None:
    if biology.length_edges is None or biology.growth is None:
        return None
    edges = biology.length_edges
    midpoints = (edges[:-1] + edges[1:]) / 2
    key = biology.growth.length_key(biology.ages + biology.length_time, edges[:-1])
    return Lengths(midpoints, biology.growth.weight(midpoints), key)


def _first_numbers(stock: CatchAtAge, survival: Array, selectivity: Array) -> Array:
    """The first year's numbers for each unfished recruit."""
    if stock.start is None:
        return per_recruit(survival)
    mixed = stock.start.fleet_shares @ (selectivity / selectivity.max(axis=1, keepdims=True))
    fished = 1 - stock.start.phi * stock.start.fished * mixed / mixed.max()
    return stock.start.relative_numbers * per_recruit(survival * fished)


def _availability(indices: Indices, path: Trajectory) -> Array:
    """What each fish of an age adds to an index, by row."""
    in_mass = path.curves.yields(indices.curve, _by_year(path.weights, indices.weight_table, indices.year))
    return jnp.where(indices.in_mass[:, None], in_mass, pick(path.curves.at_age, indices.curve))


def _penalties(stock: CatchAtAge, catch: Array) -> dict[str, Array]:
    recruitment, fleets, deviations = stock.recruitment, stock.fleets, stock.gear.deviations
    terms = stock.gear.penalties()
    terms["recruitment"] = recruitment.deviations**2 / (2 * recruitment.sigma**2)
    if stock.estimates_spread:
        terms["recruitment"] += recruitment.has_deviation * jnp.log(
            math.sqrt(2 * math.pi) * recruitment.sigma
        )
        if deviations is not None:
            constant = jnp.log(math.sqrt(2 * math.pi) * deviations.sd)
            terms["selectivity_deviations"] += deviations.varies.sum(axis=1) * constant
    fished = fleets.catch > 0
    error = jnp.log(jnp.where(fished, catch, 1.0) / jnp.where(fished, fleets.catch, 1.0))
    if fleets.effort is None:
        terms["catch_shortfall"] = error**2 / (2 * SHORTFALL_SD**2)
    else:
        terms["catch"] = fished * (jnp.log(fleets.catch_sd) + error**2 / (2 * fleets.catch_sd**2))
    return terms


def _history(stock: CatchAtAge, path: Trajectory) -> dict[str, Any]:
    """The arrays that every kind of assessment records: see `assessment.history`."""
    fishing, recruitment, selectivity = path.outcomes.fishing, stock.recruitment, path.years.selectivity
    table_weight = pick(path.weights, stock.fleets.weight_table).swapaxes(0, 1)
    return {
        "numbers": path.outcomes.numbers,
        "survivors": path.end.survivors,
        "spawning_biomass": path.outcomes.ssb,
        "f": stock.dynamics.equation.instantaneous(fishing.pressure),
        "effort": fishing.effort,
        "selectivity": selectivity,
        "base_selectivity": pick(path.curves.at_age, stock.fleets.base_curve),
        "catch_weight": jnp.where(selectivity > 0, path.years.yields / (selectivity + 1e-100), table_weight),
        "natural_mortality": stock.biology.mortality,
        "maturity": stock.biology.maturity,
        "stock_weight": path.weights[STOCK_WEIGHT],
        "spawning_weight": path.weights[SPAWNING_WEIGHT],
        "unfished_ssb": recruitment.ssb0,
        "unfished_recruits": path.unfished_recruits,
        "steepness": recruitment.steepness,
        "recruitment_shape": recruitment.shape,
        "recruitment_sigma": recruitment.sigma[-1],
        "recruitment_deviation": recruitment.deviations,
    }


def _for_figures(stock: CatchAtAge, path: Trajectory) -> dict[str, Any]:
    recruitment = stock.recruitment
    # The curve is recorded so that a figure of it never has to run a user's code.
    share = (
        jnp.linspace(0, 1, 60)[None] * jnp.maximum(path.outcomes.ssb.max() / recruitment.ssb0, 1.0)[:, None]
    )
    expected = stock.dynamics.curve(share, recruitment.steepness, recruitment.shape)
    arrays = {
        "selectivity_at_age": path.curves.at_age,
        "curve_ssb": share * recruitment.ssb0[:, None],
        "curve_recruits": expected * path.unfished_recruits[:, None],
    }
    if path.lengths is not None:
        arrays |= {"length_key": path.lengths.key, "selectivity_at_length": path.curves.at_length}
    return arrays


PROGRAMS = CompiledModel(evaluate, "statistical", storable=True)
PROGRAMS_WITH_USERS_CODE = CompiledModel(evaluate, "statistical")
