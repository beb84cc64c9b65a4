"""One season in the life of a stock that moves between regions.

An age class lasts one season. Numbers are by age and region. A fishery fishes one region, so arrays over
fisheries are by place and region, where a region's fisheries take its first places and the rest are empty.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxassess.population import baranov_solver
from jaxassess.population.catch import Baranov, landed, total_pressure
from jaxassess.population.dynamics import grow_older


class RegionalStock(NamedTuple):
    mortality: Any
    """By age, as are the weights and fecundity."""
    stock_weight: Any
    catch_weight: Any
    fecundity: Any
    movement: Any
    """By season, region left, age and region reached."""
    selectivity: Any
    """By place, age and region."""


class Quota(NamedTuple):
    """Catches to be taken, by place and region. A fishery that is held by effort has none."""

    catch: Any
    in_numbers: Any
    max_f: Any


class Season(NamedTuple):
    """Biomass is that at the start of the season, with its recruits and before movement."""

    biomass: Array
    """By region, as are `ssb` and `recruits`."""
    ssb: Array
    recruits: Array
    exploitable: Array
    """By place and region, as are the rest."""
    f: Array
    catch: Array
    catch_numbers: Array


def move(numbers: Array, movement: Array) -> Array:
    """`movement` is the share of fish by region left, age and region reached."""
    return sum((numbers[:, left, None] * shares for left, shares in enumerate(movement)), jnp.zeros(()))


def f_for_quota(stock: RegionalStock, numbers: Array, f: Array, quota: Quota) -> Array:
    """`f`, with that of the fisheries held by catch added. To them, the others are just more mortality."""
    weight = jnp.where(quota.in_numbers[:, None], 1.0, stock.catch_weight[None, :, None])
    others = stock.mortality[:, None] + total_pressure(stock.selectivity, f)
    most = quota.max_f / (stock.selectivity.max(axis=1) + 1e-100)
    return f + baranov_solver.solve(numbers, stock.selectivity * weight, others, stock.selectivity, quota.catch, most)


def season(
    stock: RegionalStock, movement: Array, numbers: Array, f: Array, quota: Quota | None = None
) -> tuple[Array, Season]:
    """Move, fish and age. The survivors are next season's numbers from the second age on."""
    equation, mortality = Baranov(), stock.mortality[:, None]
    moved = move(numbers, movement)
    if quota is not None:
        f = f_for_quota(stock, moved, f, quota)
    fishing = equation.apply(moved, mortality, stock.selectivity, f)
    mass = numbers * stock.stock_weight[:, None]
    outcome = Season(
        mass.sum(axis=0),
        (numbers * stock.fecundity[:, None]).sum(axis=0),
        numbers[0],
        (stock.selectivity * mass[None]).sum(axis=1),
        f,
        landed(fishing, stock.selectivity * stock.catch_weight[None, :, None]),
        landed(fishing, stock.selectivity),
    )
    return grow_older(moved * equation.survival(mortality, fishing.pressure, 1.0)), outcome
