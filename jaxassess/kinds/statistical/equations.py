"""The statistical catch-at-age and catch-at-length model, as a pure function."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float
from jaxassess.inference.lookup import pick
from jaxassess.inference.objective import CompiledModel, Outputs
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.statistical import structure
from jaxassess.kinds.statistical.gear import Curves, Lengths
from jaxassess.kinds.statistical.read import Totals
from jaxassess.kinds.statistical.structure import BiologyInputs, CatchAtAge, Compositions, Indices
from jaxassess.likelihoods.compositions import CompositionFit
from jaxassess.likelihoods.indices import IndexFit
from jaxassess.management.projection import project
from jaxassess.population import parts
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Outcome, State, Target, Year
from jaxassess.population.recruitment import lognormal_multiplier
from jaxassess.population.survival import mean_alive, per_recruit, unfished_spawners_per_recruit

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
    expected_recruits: Float[Array, " year"]
    """Without their deviations."""
    sampled_numbers: Float[Array, "moment year age"]
    """The fish that observations see: as they are caught, as they spawn (in mass), and at each sample time."""


def run(stock: CatchAtAge) -> Trajectory:
    """Project the stock through its catches."""
    biology, recruitment, fleets, dynamics = stock.biology, stock.recruitment, stock.fleets, stock.dynamics
    weights, lengths = _weights(biology), _lengths(biology)
    curves = stock.gear.curves(biology.ages, lengths)
    selectivity, yields = curves.chosen(fleets.curve, pick(weights, fleets.weight_table).swapaxes(0, 1))
    if (discards := fleets.discards) is not None:
        selectivity, yields = selectivity * (discards.landed + discards.dying), yields * discards.landed
    fecundity = biology.maturity * weights[structure.SPAWNING_WEIGHT]

    at = 0 if recruitment.biology_year is None else recruitment.biology_year
    spawners = unfished_spawners_per_recruit(biology.mortality[at], fecundity[at], biology.spawning_time)
    unfished_recruits = recruitment.ssb0 / spawners
    multiplier = lognormal_multiplier(recruitment.deviations, recruitment.sigma * recruitment.corrected)
    years = Year(
        biology.mortality,
        fecundity,
        biology.spawning_time[None],
        selectivity,
        yields,
        pick(recruitment.ssb0, recruitment.regime),
        pick(unfished_recruits, recruitment.regime) * multiplier,
        recruitment.steepness[None],
        recruitment.shape[None],
    )
    target = (
        Target(catch=fleets.catch) if fleets.effort is None else Target(_walked(fleets.effort, fleets.steps))
    )
    state, years = _started(stock, years, target, unfished_recruits[0])
    end, outcomes = project(dynamics, state, years, target)
    numbers, pressure = outcomes.numbers, outcomes.fishing.pressure
    spawners = dynamics.spawners(numbers, years, pressure)
    times = stock.sample_times[:, None, None]
    alive = dynamics.equation.survival(biology.mortality[None], pressure[None], times)
    if stock.sample_ends is not None:
        total = biology.mortality + dynamics.equation.instantaneous(pressure)
        ends = stock.sample_ends[:, None, None]
        alive = jnp.where(ends > times, mean_alive(total[None], times, ends), alive)
    sampled = jnp.concatenate([outcomes.fishing.exposed[None], spawners[None], numbers[None] * alive])
    expected = numbers[:, 0] / multiplier
    return Trajectory(years, outcomes, end, curves, lengths, weights, unfished_recruits, expected, sampled)


def predict_totals(stock: CatchAtAge, path: Trajectory) -> tuple[Array, Array]:
    """The mass of landings and of dead discards by year and fleet, over the ages that observed totals cover.

    The discards are None where no fish are released.
    """
    fleets = stock.fleets

    def mass(yields: Array) -> Array:
        counted = yields if fleets.counted is None else yields * fleets.counted[None]
        return jax.vmap(landed)(path.outcomes.fishing, counted)

    if fleets.discards is None:
        return mass(path.years.yields), None
    weight = pick(path.weights, fleets.discards.weight_table).swapaxes(0, 1)
    return mass(path.years.yields), mass(path.curves.chosen(fleets.curve, weight)[1] * fleets.discards.dying)


def fit_indices(indices: Indices, path: Trajectory) -> IndexFit:
    by_age = _by_year(path.sampled_numbers, indices.moment, indices.year) * _availability(indices, path)
    available = (by_age if indices.counted is None else by_age * indices.counted).sum(axis=1)
    if indices.catchability is not None:
        stated = _walked(indices.catchability[None], indices.steps)
        available *= stated[indices.year % len(stated), indices.errors.series]
    return indices.errors.fit(jnp.log(available))


def predict_compositions(group: Compositions, path: Trajectory) -> Array:
    """Proportions by row and age or length, over the classes that each row covers."""
    seen = _by_year(path.sampled_numbers, group.moment, group.year)
    seen = seen if group.factor is None else seen * group.factor
    if group.by_length:
        assert path.lengths is not None and path.curves.at_length is not None
        at_length = (seen * pick(path.curves.age_part, group.curve)) @ path.lengths.key
        caught = at_length * pick(path.curves.at_length, group.curve)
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
    catch, discards = predict_totals(stock, path)
    terms, catchability = _penalties(stock, path) | _totals(stock, catch, discards), jnp.zeros(0)
    details: dict[str, Any] = {
        "figures": _for_figures(stock, path),
        "catch_predicted": catch,
        "discards": discards,
    }
    if stock.indices is not None:
        details["index_fit"] = fit = fit_indices(stock.indices, path)
        terms["indices"], catchability = fit.terms, jnp.exp(fit.log_catchability)
    details["stock"], details["catchability"] = _fitted(stock, path, catchability)
    details["composition_fits"] = fits = [fit_compositions(group, path) for group in stock.compositions]
    for group, (_, fitted) in zip(stock.compositions, fits, strict=True):
        earlier = terms.get(group.component, jnp.zeros(0))
        terms[group.component] = jnp.concatenate([earlier, group.bins.weight * fitted.terms])

    ssb, numbers = path.outcomes.ssb, path.outcomes.numbers
    biomass, f = numbers * path.weights[structure.STOCK_WEIGHT], details["stock"].history.f
    fbar = f @ stock.fbar_weights
    if (share := {"numbers": numbers, "biomass": biomass}.get(stock.fbar_weighting)) is not None:
        fbar = (f * share) @ stock.fbar_weights / (share @ stock.fbar_weights)
    relative_ssb = ssb / path.years.ssb0
    derived = {
        "ssb": ssb,
        "recruits": numbers[:, 0],
        "fbar": fbar,
        "biomass": biomass.sum(axis=1),
        "relative_ssb": relative_ssb,
        "ssb_final": ssb[-1],
        "fbar_final": fbar[-1],
        "ssb0": stock.recruitment.ssb0[-1],
        "depletion": relative_ssb[-1],
    }
    return Outputs(terms, derived, details)


def _by_year(tables: Array, table: Array, year: Array) -> Array:
    return pick(tables.reshape(-1, tables.shape[2]), table * tables.shape[1] + year)


def _walked(first: Array, steps: Array | None) -> Array:
    return first if steps is None else first * jnp.exp(jnp.cumsum(steps, axis=0))


def _weights(biology: BiologyInputs) -> Array:
    if biology.growth is None:
        return biology.weights
    times = biology.weight_times[:, None, None]
    length = biology.growth.length(biology.ages[None, None] + jnp.nan_to_num(times, nan=0.5))
    return jnp.where(jnp.isnan(times), biology.weights, biology.growth.weight(length))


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
    if stock.first_numbers is not None:
        # Earlier spawning is that of the first year's fish, without its recruits.
        year, effort = jax.tree.map(lambda each: each[0], (years, target.effort))
        numbers = jnp.append(0.0, stock.first_numbers)
        pressure = dynamics.equation.apply(numbers, year.mortality, year.selectivity, effort).pressure
        earlier = jnp.full(lag, dynamics.spawners(numbers, year, pressure).sum())
        return State(stock.first_numbers, earlier), years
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
    first_only = jnp.where(jnp.arange(len(years.ssb0)), 1.0, scale)
    years = years._replace(recruit_scale=years.recruit_scale * first_only)
    if lag > 1:
        # A fished stock's spawning before the first year is taken to be as in that year.
        state = state._replace(past_ssb=earlier.at[1:].set(first_ssb(years)))
    return state, years


def _availability(indices: Indices, path: Trajectory) -> Array:
    """What each fish of an age adds to an index, by row."""
    weight = _by_year(path.weights, indices.weight_table, indices.year)
    selected, in_mass = path.curves.chosen(indices.curve, weight)
    return jnp.where(indices.in_mass[:, None], in_mass, selected)


def _penalties(stock: CatchAtAge, path: Trajectory) -> dict[str, Array]:
    recruitment, weights, deviations = stock.recruitment, stock.penalties, stock.gear.deviations
    equation, (numbers, fishing, _) = stock.dynamics.equation, path.outcomes
    terms = stock.gear.penalties()
    terms["recruitment"] = recruitment.deviations**2 / (2 * recruitment.sigma**2)
    if stock.estimates_spread:
        constant = jnp.log(math.sqrt(2 * math.pi) * recruitment.sigma)
        terms["recruitment"] += recruitment.has_deviation * constant
        if deviations is not None:
            constant = jnp.log(math.sqrt(2 * math.pi) * deviations.sd)
            terms["selectivity_deviations"] += deviations.varies.sum(axis=1) * constant
    if weights.recruitment is not None:
        terms["recruitment"] *= weights.recruitment
    if weights.log_mean_recruits is not None:
        terms["recruitment"] += weights.log_mean_recruits * jnp.log(path.expected_recruits)
    if weights.high_f is not None:
        peak = fishing.effort * pick(path.curves.at_age.max(axis=1), stock.fleets.curve)
        terms["high_f"] = weights.high_f[:, None] * jnp.maximum(peak - weights.high_f_above, 0.0) ** 2
    if weights.initial_sd is not None:
        median = weights.initial_median
        if median is None:
            survival = equation.survival(path.years.mortality[0], fishing.pressure[0], 1.0)
            median = path.expected_recruits[0] * per_recruit(survival)
        terms["initial_numbers"] = jnp.log(numbers[0] / median) ** 2 / (2 * weights.initial_sd**2)
        if weights.log_mean_initial is not None:
            terms["initial_numbers"] += weights.log_mean_initial * jnp.log(median)
    return terms


def _totals(stock: CatchAtAge, catch: Array, discards: Array | None) -> dict[str, Array]:
    def log_ratio(predicted: Array, observed: Array, fitted: Array) -> Array:
        return jnp.log(jnp.where(fitted, predicted, 1.0) / jnp.where(fitted, observed, 1.0))

    def lognormal(predicted: Array, observed: Array, errors: Totals) -> Array:
        error = log_ratio(predicted + errors.offset[None], observed + errors.offset[None], errors.weight > 0)
        return errors.weight * (jnp.log(errors.sd) + error**2 / (2 * errors.sd**2))

    fleets = stock.fleets
    if fleets.errors is None:
        shortfall = log_ratio(catch, fleets.catch, fleets.catch > 0)
        return {"catch_shortfall": shortfall**2 / (2 * SHORTFALL_SD**2)}
    terms = {"catch": lognormal(catch, fleets.catch, fleets.errors)}
    if fleets.discards is not None and fleets.discards.errors is not None:
        terms["discards"] = lognormal(discards, fleets.discards.mass, fleets.discards.errors)
    return terms


def _fitted(stock: CatchAtAge, path: Trajectory, catchability: Array) -> tuple[parts.StockArrays, Array]:
    """From the catchability that the likelihood finds, the stock and each index's latest catchability."""
    biology, recruitment, design, curves = stock.biology, stock.recruitment, stock.surveys, path.curves
    numbers, fishing, ssb = path.outcomes
    history = parts.History(
        numbers[:, :, None],
        path.end.survivors[:, None],
        ssb,
        stock.dynamics.equation.instantaneous(fishing.pressure),
        fishing.effort,
        jax.vmap(landed)(fishing, path.years.yields),
        jnp.ones_like(numbers[:, 1:]),
        recruitment.deviations,
        recruitment.has_deviation,
    )

    def weights(curve: Array, table: Array) -> Array:
        return curves.weights(curve, pick(path.weights, table).swapaxes(0, 1))

    catch_weight = weights(stock.fleets.curve, stock.fleets.weight_table)
    fleets = parts.without_discards(path.years.selectivity, catch_weight)
    base_selectivity = pick(curves.at_age, stock.fleets.base_curve)
    if (discards := stock.fleets.discards) is not None:
        killed = discards.landed + discards.dying
        base_selectivity *= killed[-1]
        fleets = fleets._replace(
            landed_share=discards.landed / jnp.where(killed > 0, killed, 1.0),
            discard_weight=weights(stock.fleets.curve, discards.weight_table),
        )
    layout, selectivity = design.layout, pick(curves.at_age, design.curve)
    if stock.indices is not None and stock.indices.catchability is not None:
        stated = _walked(stock.indices.catchability[None], stock.indices.steps)
        catchability *= stated[-1]
        selectivity *= (stated / stated[-1:])[:, :, None]
    if len(catchability):
        in_mass = weights(design.curve[:, layout.member.argmax(axis=1)], design.weight_table)
        layout = layout._replace(weight=jnp.where(design.in_mass[:, None], in_mass, 1.0))
    stock_weights = path.weights[structure.STOCK_WEIGHT], path.weights[structure.SPAWNING_WEIGHT]
    life = parts.in_one_region(biology.mortality, biology.maturity, *stock_weights, biology.spawning_time)
    unfished = path.unfished_recruits[:, None]
    curve = parts.Recruitment(recruitment.ssb0, unfished, recruitment.steepness, recruitment.shape)
    surveys = layout.surveys(catchability, selectivity)
    latest = base_selectivity, layout.gathered(catchability, pick(curves.at_age, design.base_curve))
    no_errors = jnp.zeros(biology.ages.size - 1)
    outlook = parts.Outlook(*latest, recruitment.sigma[-1], recruitment.bias_correction, no_errors)
    return parts.StockArrays(history, life, fleets, curve, surveys, outlook), catchability


def _for_figures(stock: CatchAtAge, path: Trajectory) -> dict[str, Any]:
    recruitment = stock.recruitment
    # The curve is recorded so that a figure of it never has to run a user's code.
    most = jnp.maximum(path.outcomes.ssb.max() / recruitment.ssb0, 1.0)
    share = jnp.linspace(0, 1, 60)[None] * most[:, None]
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
