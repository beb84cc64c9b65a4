"""The statistical catch-at-age and catch-at-length model, as a pure function."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.inference.lookup import pick
from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.statistical.gear import Curves, Lengths
from jaxassess.kinds.statistical.structure import (
    SPAWNING_WEIGHT,
    STOCK_WEIGHT,
    BiologyInputs,
    CatchAtAge,
    Compositions,
    Indices,
)
from jaxassess.likelihoods.compositions import CompositionFit
from jaxassess.likelihoods.indices import IndexFit
from jaxassess.management.projection import project
from jaxassess.population import parts
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Outcome, State, Target, Year
from jaxassess.population.recruitment import lognormal_multiplier
from jaxassess.population.survival import per_recruit, unfished_spawners_per_recruit

SHORTFALL_SD = 0.01
"""A catch that the stock cannot supply is penalised as if observed with this error on the log scale."""
SERIES = ("ssb", "recruits", "fbar", "biomass", "relative_ssb")


class Trajectory(NamedTuple):
    """The modelled history of a stock. Years are the first axis of `years` and `outcomes`."""

    years: Year
    outcomes: Outcome
    end: State
    curves: Curves
    lengths: Lengths | None
    weights: Float[Array, "table year age"]
    unfished_recruits: Float[Array, " regime"]
    sampled_numbers: Float[Array, "moment year age"]
    """The fish that observations see: as they are caught, as they spawn (in mass), and at each sample time."""


def run(stock: CatchAtAge) -> Trajectory:
    """Project the stock through its catches."""
    biology, recruitment, fleets, dynamics = stock.biology, stock.recruitment, stock.fleets, stock.dynamics
    weights, lengths = _weights(biology), _lengths(biology)
    curves = stock.gear.curves(biology.ages, lengths)
    selectivity = pick(curves.at_age, fleets.curve)
    fecundity = biology.maturity * weights[SPAWNING_WEIGHT]

    spawners = unfished_spawners_per_recruit(biology.mortality[0], fecundity[0], biology.spawning_time)
    unfished_recruits = recruitment.ssb0 / spawners
    multiplier = lognormal_multiplier(recruitment.deviations, recruitment.sigma * recruitment.corrected)
    years = Year(
        biology.mortality,
        fecundity,
        biology.spawning_time[None],
        selectivity,
        curves.yields(fleets.curve, pick(weights, fleets.weight_table).swapaxes(0, 1)),
        pick(recruitment.ssb0, recruitment.regime),
        pick(unfished_recruits, recruitment.regime) * multiplier,
        recruitment.steepness[None],
        recruitment.shape[None],
    )
    target = Target(catch=fleets.catch) if fleets.effort is None else Target(fleets.effort)
    state, years = _started(stock, years, target, unfished_recruits[0])
    end, outcomes = project(dynamics, state, years, target)
    numbers, pressure = outcomes.numbers, outcomes.fishing.pressure
    spawners = dynamics.spawners(numbers, years, pressure)
    alive = dynamics.equation.survival(
        biology.mortality[None], pressure[None], stock.sample_times[:, None, None]
    )
    sampled_numbers = jnp.concatenate([outcomes.fishing.exposed[None], spawners[None], numbers[None] * alive])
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
    terms, catchability = _penalties(stock, catch), jnp.zeros(0)
    details: dict[str, Any] = {"figures": _for_figures(stock, path)}
    if stock.indices is not None:
        details["index_fit"] = fit = fit_indices(stock.indices, path)
        terms["indices"], catchability = fit.terms, jnp.exp(fit.log_catchability)
    details["stock"] = _fitted(stock, path, catch, catchability)
    details["composition_fits"] = fits = [fit_compositions(group, path) for group in stock.compositions]
    for group, (_, fitted) in zip(stock.compositions, fits, strict=True):
        earlier = terms.get(group.component, jnp.zeros(0))
        terms[group.component] = jnp.concatenate([earlier, group.bins.weight * fitted.terms])

    ssb, numbers = path.outcomes.ssb, path.outcomes.numbers
    fbar = details["stock"].history.f @ stock.fbar_weights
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


def _weights(biology: BiologyInputs) -> Array:
    if biology.growth is None:
        return biology.weights
    times = biology.weight_times[:, None, None]
    grown = biology.growth.weight(
        biology.growth.length(biology.ages[None, None] + jnp.nan_to_num(times, nan=0.5))
    )
    return jnp.where(jnp.isnan(times), biology.weights, grown)


def _lengths(biology: BiologyInputs) -> Lengths | None:
    if biology.length_edges is None or biology.growth is None:
        return None
    edges = biology.length_edges
    midpoints = (edges[:-1] + edges[1:]) / 2
    key = biology.growth.length_key(biology.ages + biology.length_time, edges[:-1])
    return Lengths(midpoints, biology.growth.weight(midpoints), key)


def _started(stock: CatchAtAge, years: Year, target: Target, unfished_recruits: Array) -> tuple[State, Year]:
    """The first year's survivors and earlier spawning, and the years with the first one's recruits."""
    dynamics, start, lag = stock.dynamics, stock.start, stock.recruitment_age
    survival, earlier = jnp.exp(-years.mortality[0]), jnp.full(lag, years.ssb0[0])
    if start is None:
        return State(per_recruit(survival)[1:] * unfished_recruits, earlier), years
    mixed = start.fleet_shares @ (years.selectivity[0] / years.selectivity[0].max(axis=1, keepdims=True))
    fished = 1 - start.phi * start.fished * mixed / mixed.max()
    first = start.relative_numbers * per_recruit(survival * fished)
    state, scale = State(first[1:] * unfished_recruits, earlier), first[0]

    def first_ssb(years: Year) -> Array:
        return dynamics.step(state, *jax.tree.map(lambda each: each[0], (years, target)))[1].ssb

    if lag == 0:
        # The first recruits are as stated, whatever the curve makes of that year's spawning.
        scale /= dynamics.curve(first_ssb(years) / years.ssb0[0], years.steepness[0], years.shape[0])
    years = years._replace(
        recruit_scale=years.recruit_scale * jnp.where(jnp.arange(len(years.ssb0)), 1.0, scale)
    )
    if lag > 1:
        # A fished stock's spawning before the first year is taken to be as in that year.
        state = state._replace(past_ssb=earlier.at[1:].set(first_ssb(years)))
    return state, years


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
    if fleets.catch_sd is None:
        terms["catch_shortfall"] = error**2 / (2 * SHORTFALL_SD**2)
    else:
        terms["catch"] = fished * (jnp.log(fleets.catch_sd) + error**2 / (2 * fleets.catch_sd**2))
    return terms


def _fitted(stock: CatchAtAge, path: Trajectory, catch: Array, catchability: Array) -> parts.StockArrays:
    biology, recruitment, design, curves = stock.biology, stock.recruitment, stock.surveys, path.curves
    numbers, fishing, ssb = path.outcomes
    history = parts.History(
        numbers[:, :, None],
        path.end.survivors[:, None],
        ssb,
        stock.dynamics.equation.instantaneous(fishing.pressure),
        fishing.effort,
        catch,
        jnp.ones_like(numbers[:, 1:]),
        recruitment.deviations,
        recruitment.has_deviation,
    )

    def weights(curve: Array, table: Array) -> Array:
        return curves.weights(curve, pick(path.weights, table).swapaxes(0, 1))

    layout = design.layout
    if len(catchability):
        in_mass = weights(design.curve[:, layout.member.argmax(axis=1)], design.weight_table)
        layout = layout._replace(weight=jnp.where(design.in_mass[:, None], in_mass, 1.0))
    return parts.StockArrays(
        history,
        parts.in_one_region(
            biology.mortality,
            biology.maturity,
            path.weights[STOCK_WEIGHT],
            path.weights[SPAWNING_WEIGHT],
            biology.spawning_time,
        ),
        parts.without_discards(
            path.years.selectivity, weights(stock.fleets.curve, stock.fleets.weight_table)
        ),
        parts.Recruitment(
            recruitment.ssb0, path.unfished_recruits[:, None], recruitment.steepness, recruitment.shape
        ),
        layout.surveys(catchability, pick(curves.at_age, design.curve)),
        parts.Outlook(
            pick(curves.at_age, stock.fleets.base_curve),
            layout.gathered(catchability, pick(curves.at_age, design.base_curve)),
            recruitment.sigma[-1],
            recruitment.bias_correction,
            jnp.zeros(biology.ages.size - 1),
        ),
    )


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
