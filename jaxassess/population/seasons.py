"""One season in the life of a stock that moves between regions.

An age class lasts one season. Numbers are by region and age, since each region is fished as a stock of its
own. Arrays over fisheries are by region and place: a region's fisheries take its first places, and the rest
are empty.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.population import baranov_solver
from jaxassess.population.catch import Baranov, total_pressure
from jaxassess.population.dynamics import grow_older


class RegionalStock(NamedTuple):
    mortality: Any
    """By age, as are the weights and fecundity."""
    stock_weight: Any
    catch_weight: Any
    fecundity: Any
    movement: Any
    """By season, region left, region reached and age."""
    selectivity: Any
    """By region, place and age."""


class Quota(NamedTuple):
    """Catches to be taken, by region and place. A fishery that is held by effort has none."""

    catch: Any
    in_numbers: Any
    max_f: Any


class Deaths(NamedTuple):
    """What a season's fishing does to each fish."""

    f: Array
    """By region and place."""
    survival: Array
    """By region and age, as is `exposed`: see `Fishing`."""
    exposed: Array


class Season(NamedTuple):
    """Biomass is that at the start of the season, with its recruits and before movement."""

    biomass: Array
    """By region, as are `ssb` and `recruits`."""
    ssb: Array
    recruits: Array
    exploitable: Array
    """By region and place, as are the rest."""
    f: Array
    catch: Array
    catch_numbers: Array


def move(numbers: Array, movement: Array) -> Array:
    """`movement` is the share of fish by region left, region reached and age."""
    return sum((numbers[left, None] * movement[left] for left in range(len(numbers))), jnp.zeros(()))


def f_for_quota(stock: RegionalStock, numbers: Array, f: Array, quota: Quota) -> Array:
    """`f`, with that of the fisheries held by catch added. To them, the others are just more mortality."""

    def in_region(numbers: Array, selectivity: Array, f: Array, catch: Array, in_numbers: Array) -> Array:
        yields = selectivity * jnp.where(in_numbers[:, None], 1.0, stock.catch_weight[None])
        others = stock.mortality + total_pressure(selectivity, f)
        most = quota.max_f / (selectivity.max(axis=1) + 1e-100)
        return f + baranov_solver.solve(numbers, yields, others, selectivity, catch, most)

    return jax.vmap(in_region)(numbers, stock.selectivity, f, quota.catch, quota.in_numbers)


def deaths(stock: RegionalStock, f: Array) -> Deaths:
    def in_region(selectivity: Array, f: Array) -> Deaths:
        equation = Baranov()
        fishing = equation.apply(jnp.ones_like(stock.mortality), stock.mortality, selectivity, f)
        return Deaths(f, equation.survival(stock.mortality, fishing.pressure, 1.0), fishing.exposed)

    return jax.vmap(in_region)(stock.selectivity, f)


def survive(moved: Array, toll: Deaths) -> Array:
    """Next season's numbers from the second age on."""
    return jax.vmap(grow_older)(moved * toll.survival)


def observe(stock: RegionalStock, numbers: Array, exposed: Array, f: Array) -> Season:
    """From the numbers before movement and those exposed to fishing. Any leading axes are kept."""

    def selected(fish: Array, weight: Array) -> Array:
        return jnp.einsum("...ra,rpa->...rp", fish, stock.selectivity * weight[None, None])

    return Season(
        numbers @ stock.stock_weight,
        numbers @ stock.fecundity,
        numbers[..., 0],
        selected(numbers, stock.stock_weight),
        f,
        f * selected(exposed, stock.catch_weight),
        f * selected(exposed, jnp.ones_like(stock.catch_weight)),
    )
