"""Reference points, yield curves and a stock's status against them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.management.conditioning import fit_segmented
from jaxassess.management.projection import project
from jaxassess.population import equilibrium as settled
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Dynamics, Target, Year
from jaxassess.population.parts import Recruitment, without_curve
from jaxassess.population.recruitment import constant, segmented
from jaxassess.population.stock import FittedStock

Values = dict[str, dict[str, Array]]
"""By table and name."""


class Pairs(NamedTuple):
    """What a segmented curve is fitted to."""

    years: Int[Array, " pair"]
    """The positions of the recruits' years."""
    breakpoint: Float[Array, ""] | None
    """None to estimate it."""


class Request(NamedTuple):
    current: Float[Array, " year"]
    """The weight of each calendar year in the current fishing, biology and status."""
    recent: Float[Array, " year"] | None
    """Likewise in mean recruitment. None where recruitment follows the curve."""
    spr: Float[Array, " point"]
    """Shares of unfished spawning biomass per recruit."""
    multipliers: Float[Array, " point"]
    """The points of the curves."""
    no_fishing: tuple[Float[Array, " step"], Float[Array, " step"]] | None = None
    """Spawning and total biomass with no fishing, where that run is not `without_fishing`."""
    pairs: Pairs | None = None
    """For a segmented curve in place of the stock's own."""


def with_segmented(stock: FittedStock, pairs: Pairs) -> tuple[FittedStock, dict[str, Array]]:
    """The stock with a segmented curve through its own pairs, and that curve's parameters."""
    history = stock.history
    ssb = history.spawning_biomass[pairs.years - stock.structure.recruitment_lag]
    recruits = history.numbers[pairs.years, 0, 0]
    line = fit_segmented(ssb, recruits, pairs.breakpoint)
    variance = (line.residuals(ssb, recruits) ** 2).mean()
    # The regression gives the median. The mean is used, as it is in a study and in recent recruitment.
    plateau = line.plateau * jnp.exp(variance / 2)
    # Any biomass on the plateau serves as the curve's unit.
    level = jax.lax.stop_gradient(2 * jnp.maximum(ssb.max(), line.breakpoint))
    curve = Recruitment(level[None], plateau[None, None], level / (5 * line.breakpoint), jnp.ones(()))
    parameters = {"breakpoint": line.breakpoint, "plateau": plateau, "recruitment_sigma": jnp.sqrt(variance)}
    return stock.with_recruitment(segmented, curve), parameters


def without_fishing(stock: FittedStock) -> tuple[Float[Array, " year"], Float[Array, " year"]]:
    """Spawning and total biomass from the same first year, with the same random departures."""
    years = stock.replayed()
    is_random = (stock.outlook.survival_sd > 0).reshape(-1, *(1,) * (years.survival_error.ndim - 2))  # type: ignore[union-attr]
    years = years._replace(survival_error=jnp.where(is_random, years.survival_error, 1.0))  # type: ignore[arg-type]
    _, run = project(stock.dynamics, stock.state(0), years, Target(jnp.zeros_like(stock.history.effort[:1])))
    return run.ssb, _biomass(stock, run.numbers.reshape(stock.history.numbers.shape))


def reference_values(stock: FittedStock, request: Request) -> Values:
    """What rests on a point that does not exist is NaN."""
    history, steps = stock.history, stock.structure.steps_per_year
    if request.recent is not None:
        recruits = _by_step(stock, request.recent) @ history.numbers[:, 0]
        level = jax.lax.stop_gradient(without_curve(history))
        stock = stock.with_recruitment(constant, level._replace(unfished_recruits=recruits[None]))
    stock, fitted = (stock, {}) if request.pairs is None else with_segmented(stock, request.pairs)
    weights = _by_step(stock, request.current)
    fished = stock.dynamics, stock.current(weights)
    spr = jax.vmap(partial(settled.spr_multiplier, *fished))(request.spr)
    searches = (settled.msy_multiplier, settled.f_max_multiplier, settled.f_01_multiplier)
    by_search = zip(*(search(*fished) for search in searches), spr, strict=True)
    points, found = (jnp.concatenate([jnp.stack(each), more]) for *each, more in by_search)
    # One batch serves every point, since each further copy of the equilibrium adds to the compile time.
    every = jnp.concatenate([jnp.array([0.0, 1.0]), points, request.multipliers])
    exists = jnp.concatenate([jnp.ones(2, bool), found, jnp.ones(len(request.multipliers), bool)])
    states = jax.vmap(partial(_state, stock, weights, *fished))(every)

    def at(where: int | slice) -> dict[str, Array]:
        mask = jnp.where(exists[where], 1.0, jnp.nan)
        return {name: each[where] * mask for name, each in states.items() if each.ndim == 1 or not mask.ndim}

    unfished, current, msy, f_max, f_01 = map(at, range(5))
    at_spr, curve = at(slice(5, 2 + len(points))), at(slice(2 + len(points), None))
    by_step = (
        history.spawning_biomass,
        _biomass(stock, history.numbers),
        stock.structure.fbar(history.f.T, history.numbers.sum(axis=2).T, stock.biology.stock_weight.T),
        history.landings.sum(axis=1) * steps,
        *(request.no_fishing or without_fishing(stock)),
    )
    by_year = (each.reshape(-1, steps).mean(axis=1) for each in by_step)
    ssb, biomass, fbar, catch, idle_ssb, idle_biomass = by_year
    series = {
        "ssb_over_ssb_msy": ssb / msy["ssb"],
        "biomass_over_biomass_msy": biomass / msy["biomass"],
        "f_over_f_msy": fbar / msy["fbar"],
        "ssb": ssb,
        "ssb_no_fishing": idle_ssb,
        "ssb_over_no_fishing": ssb / idle_ssb,
        "biomass_over_no_fishing": biomass / idle_biomass,
    }
    quantities = {
        "msy": msy["yield"],
        "f_multiplier_msy": msy["f_multiplier"],
        "f_msy": msy["fbar"],
        "ssb_msy": msy["ssb"],
        "biomass_msy": msy["biomass"],
        "ssb_unfished": unfished["ssb"],
        "f_current": current["fbar"],
        "spr_current": current["ssb_per_recruit"] / unfished["ssb_per_recruit"],
        "catch_current": request.current @ catch,
        "sustainable_catch": current["yield"],
        "msy_over_catch": msy["yield"] / (request.current @ catch),
        "f_over_f_msy": current["fbar"] / msy["fbar"],
        "ssb_over_ssb_msy": request.current @ ssb / msy["ssb"],
        "biomass_over_biomass_msy": request.current @ biomass / msy["biomass"],
        "ssb_final_over_ssb_msy": series["ssb_over_ssb_msy"][-1],
        "ssb_final_over_no_fishing": series["ssb_over_no_fishing"][-1],
        "f_01": f_01["fbar"],
        "f_multiplier_01": f_01["f_multiplier"],
        "f_max": f_max["fbar"],
        "f_multiplier_max": f_max["f_multiplier"],
        **fitted,
    }
    for place in range(len(request.spr)):
        quantities[f"f_spr{place}"] = at_spr["fbar"][place]
        quantities[f"f_multiplier_spr{place}"] = at_spr["f_multiplier"][place]
    curve["spr"] = curve["ssb_per_recruit"] / unfished["ssb_per_recruit"]
    effort = fished[1].selectivity.max(axis=1)
    fisheries = {
        "effort_current": effort,
        "sustainable_effort": effort * msy["f_multiplier"],
        "catch_msy": msy["catches"],
        "exploitable_current_over_unfished": current["exploitable"] / unfished["exploitable"],
        "exploitable_msy_over_unfished": msy["exploitable"] / unfished["exploitable"],
    }
    tables = {"quantities": quantities, "curve": curve, "timeseries": series, "fisheries": fisheries}
    # The error of this product gives the covariance of the two ratios.
    tables["kobe"] = {"product": series["ssb_over_ssb_msy"][-1] * series["f_over_f_msy"][-1]}
    return tables | {"search": {"most": settled.most_multiplier(*fished)}}


def msy_values(stock: FittedStock, current: Float[Array, " year"]) -> dict[str, Array]:
    """The few values that scenarios are set against."""
    weights = _by_step(stock, current)
    fished = stock.dynamics, stock.current(weights)
    multiplier, found = settled.msy_multiplier(*fished)
    state = _state(stock, weights, *fished, multiplier)
    names = {"msy": "yield", "f_multiplier_msy": "f_multiplier", "ssb_msy": "ssb", "biomass_msy": "biomass"}
    return {name: jnp.where(found, state[key], jnp.nan) for name, key in names.items()}


def values_and_errors(
    stock: FittedStock, sensitivities: FittedStock, request: Request
) -> tuple[Values, Values]:
    """Standard errors are by the delta method."""

    def along(change: FittedStock) -> tuple[Values, Values]:
        return jax.jvp(lambda stock: reference_values(stock, request), (stock,), (change,))

    values, slopes = jax.vmap(along, out_axes=(None, 0))(sensitivities)
    return values, jax.tree.map(lambda each: jnp.sqrt((each**2).sum(axis=0)), slopes)


def values_by_draw(draws: FittedStock, request: Request) -> Values:
    return jax.vmap(reference_values, in_axes=(0, None))(draws, request)


def _by_step(stock: FittedStock, by_year: Array) -> Array:
    return jnp.repeat(by_year, stock.structure.steps_per_year) / stock.structure.steps_per_year


def _biomass(stock: FittedStock, numbers: Float[Array, "year age region"]) -> Float[Array, " year"]:
    return (numbers.sum(axis=2) * stock.biology.stock_weight).sum(axis=1)


def _state(
    stock: FittedStock, weights: Array, dynamics: Dynamics, year: Year, multiplier: Array
) -> dict[str, Array]:
    steps, fleets = stock.structure.steps_per_year, stock.fleets
    one = settled.one_recruit(dynamics, year, multiplier)
    recruits = settled.equilibrium(dynamics, year, multiplier).numbers[0]
    weight, f = weights @ stock.biology.stock_weight, dynamics.equation.instantaneous(one.fishing.pressure)
    catches, biomass = landed(one.fishing, year.yields), one.numbers @ weight
    exploitable = jnp.tensordot(weights, fleets.selectivity * fleets.landed_share * fleets.catch_weight, 1)
    return {
        "f_multiplier": multiplier,
        "fbar": stock.structure.fbar(f, one.numbers, weight),
        "yield": catches.sum() * recruits * steps,
        "ssb": one.ssb * recruits,
        "biomass": biomass * recruits,
        "recruits": recruits * steps,
        "yield_per_recruit": catches.sum(),
        "ssb_per_recruit": one.ssb,
        "biomass_per_recruit": biomass,
        "catches": catches * recruits * steps,
        "exploitable": exploitable @ one.numbers * recruits,
    }
