"""Reference points, yield curves and a stock's status against them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population import equilibrium as settled
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Constants, Dynamics, Year

Values = dict[str, dict[str, Array]]


class Past(NamedTuple):
    """By year."""

    ssb: Any
    biomass: Any
    fbar: Any
    catch: Any
    ssb_no_fishing: Any
    biomass_no_fishing: Any


class Basis(NamedTuple):
    """A stock under its current fishing: see `population.equilibrium` for `year`."""

    constants: Constants
    year: Year
    stock_weight: Any
    availability: Any
    """By fleet and age: what a fish adds to exploitable biomass."""
    effort: Any
    """By fleet, in any unit."""
    fbar_weights: Any
    steps: Any
    """How many steps of the dynamics make a year."""
    past: Past
    current: Any
    """By year: its weight in the current state."""


class Request(NamedTuple):
    multipliers: Any
    """The points of the curves."""
    spr: Any
    """Shares of unfished spawning biomass per recruit."""


def reference_values(dynamics: Dynamics, basis: Basis, request: Request) -> Values:
    """Values by table and name. What rests on a point that does not exist is NaN."""
    stock, past = (dynamics, basis.constants, basis.year), basis.past
    spr = jax.vmap(partial(settled.spr_multiplier, *stock))(request.spr)
    searches = [
        settled.msy_multiplier(*stock),
        settled.f_max_multiplier(*stock),
        settled.f_01_multiplier(*stock),
    ]
    points, found = (
        jnp.concatenate([jnp.stack(each), more]) for *each, more in zip(*searches, spr, strict=True)
    )
    # One batch serves every point, since each further copy of the equilibrium adds to the compile time.
    every = jnp.concatenate([jnp.array([0.0, 1.0]), points, request.multipliers])
    exists = jnp.concatenate([jnp.ones(2, bool), found, jnp.ones(len(request.multipliers), bool)])
    states = jax.vmap(partial(_state, dynamics, basis))(every)

    def at(where: int | slice) -> dict[str, Array]:
        mask = jnp.where(exists[where], 1.0, jnp.nan)
        return {
            name: values[where] * mask for name, values in states.items() if values.ndim == 1 or not mask.ndim
        }

    unfished, current, msy, f_max, f_01 = map(at, range(5))
    at_spr, curve = at(slice(5, 2 + len(points))), at(slice(2 + len(points), None))
    now = Past(*(basis.current @ series for series in past))
    series = {
        "ssb_over_ssb_msy": past.ssb / msy["ssb"],
        "biomass_over_biomass_msy": past.biomass / msy["biomass"],
        "f_over_f_msy": past.fbar / msy["fbar"],
        "ssb": past.ssb,
        "ssb_no_fishing": past.ssb_no_fishing,
        "ssb_over_no_fishing": past.ssb / past.ssb_no_fishing,
        "biomass_over_no_fishing": past.biomass / past.biomass_no_fishing,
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
        "catch_current": now.catch,
        "sustainable_catch": current["yield"],
        "msy_over_catch": msy["yield"] / now.catch,
        "f_over_f_msy": current["fbar"] / msy["fbar"],
        "ssb_over_ssb_msy": now.ssb / msy["ssb"],
        "biomass_over_biomass_msy": now.biomass / msy["biomass"],
        "ssb_final_over_ssb_msy": series["ssb_over_ssb_msy"][-1],
        "ssb_final_over_no_fishing": series["ssb_over_no_fishing"][-1],
        "f_01": f_01["fbar"],
        "f_multiplier_01": f_01["f_multiplier"],
        "f_max": f_max["fbar"],
        "f_multiplier_max": f_max["f_multiplier"],
    }
    for place in range(len(request.spr)):
        quantities[f"f_spr{place}"] = at_spr["fbar"][place]
        quantities[f"f_multiplier_spr{place}"] = at_spr["f_multiplier"][place]
    curve["spr"] = curve["ssb_per_recruit"] / unfished["ssb_per_recruit"]
    fisheries = {
        "effort_current": basis.effort,
        "sustainable_effort": basis.effort * msy["f_multiplier"],
        "catch_msy": msy["catches"],
        "exploitable_current_over_unfished": current["exploitable"] / unfished["exploitable"],
        "exploitable_msy_over_unfished": msy["exploitable"] / unfished["exploitable"],
    }
    return {
        "quantities": quantities,
        "curve": curve,
        "timeseries": series,
        "fisheries": fisheries,
        "search": {"most": settled.most_multiplier(dynamics, basis.year)},
    }


def msy_values(dynamics: Dynamics, basis: Basis) -> dict[str, Array]:
    """The few values that projections are set against."""
    multiplier, found = settled.msy_multiplier(dynamics, basis.constants, basis.year)
    state = _state(dynamics, basis, multiplier)
    names = {"msy": "yield", "f_multiplier_msy": "f_multiplier", "ssb_msy": "ssb", "biomass_msy": "biomass"}
    return {name: jnp.where(found, state[key], jnp.nan) for name, key in names.items()}


def _state(dynamics: Dynamics, basis: Basis, multiplier: Array) -> dict[str, Array]:
    one = settled.one_recruit(dynamics, basis.constants, basis.year, multiplier)
    recruits = settled.equilibrium(dynamics, basis.constants, basis.year, multiplier).numbers[0]
    catches, biomass = landed(one.fishing, basis.year.yields), one.numbers @ basis.stock_weight
    return {
        "f_multiplier": multiplier,
        "fbar": dynamics.equation.instantaneous(one.fishing.pressure) @ basis.fbar_weights * basis.steps,
        "yield": catches.sum() * recruits * basis.steps,
        "ssb": one.ssb * recruits,
        "biomass": biomass * recruits,
        "recruits": recruits * basis.steps,
        "yield_per_recruit": catches.sum(),
        "ssb_per_recruit": one.ssb,
        "biomass_per_recruit": biomass,
        "catches": catches * recruits * basis.steps,
        "exploitable": basis.availability @ one.numbers * recruits,
    }
