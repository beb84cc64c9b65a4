"""Back-calculation along cohorts, which XSA and the tuned VPA share.

`xp` is `numpy` or `jax.numpy`: XSA takes no derivatives, and so need not wait for a compiler.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jaxassess.population.history import History

SERIES = ("ssb", "recruits", "fbar", "biomass")
NEWTON_STEPS = 7
"""From Pope's answer, this many reach rounding error for any natural mortality up to `MAX_MORTALITY`."""
MAX_MORTALITY = 4.0


class Cohorts(NamedTuple):
    """A stock's catches in numbers and its biology, by year and age. The last age is a plus group."""

    catch: Any
    mortality: Any
    maturity: Any
    stock_weight: Any
    spawning_weight: Any
    catch_weight: Any
    spawning_time: Any
    fbar_weights: Any


def survivors_at(catch: Any, f: Any, mortality: Any, exact: bool, xp: ModuleType = np) -> Any:
    """The fish left at the end of a year in which `f` took `catch`, by Baranov's equation or by Pope's."""
    if exact:
        return catch * (f + mortality) / (f * xp.expm1(f + mortality))
    return catch * xp.exp(-mortality / 2) / xp.expm1(f)


def fishing_mortality(catch: Any, survivors: Any, mortality: Any, exact: bool, xp: ModuleType = np) -> Any:
    """The inverse of `survivors_at`."""
    ratio = catch / survivors
    f = xp.log1p(ratio * xp.exp(-mortality / 2))
    for _ in range(NEWTON_STEPS * exact):
        z = f + mortality
        grown = xp.expm1(z) / z
        f = f - (f - ratio / grown) / (1 + f * (1 + 1 / xp.expm1(z) - 1 / z))
    return f


def mean_alive(total_mortality: Any, start: Any, end: Any, xp: ModuleType = np) -> Any:
    """Mean numbers between two times of year, as a share of those at its start."""
    during = xp.maximum(total_mortality * (end - start), 1e-30)
    return xp.exp(-total_mortality * start) * -xp.expm1(-during) / during


def history(stock: Cohorts, numbers: Any, f: Any, xp: ModuleType = np) -> History:
    """The arrays of `assessment.history`, for one fleet under Baranov's equations."""
    total, effort = f + stock.mortality, f.max(axis=1, keepdims=True)
    alive = numbers[-1] * xp.exp(-total[-1])
    spawners = numbers * xp.exp(-total * stock.spawning_time) * stock.maturity
    return {
        "numbers": numbers,
        "survivors": xp.concatenate([alive[:-2], alive[-2:-1] + alive[-1:]]),
        "spawning_biomass": (spawners * stock.spawning_weight).sum(axis=1),
        "f": f,
        "effort": effort,
        "selectivity": (f / xp.where(effort > 0, effort, 1.0))[:, None],
        "catch_weight": stock.catch_weight[:, None],
        "natural_mortality": stock.mortality,
        "maturity": stock.maturity,
        "stock_weight": stock.stock_weight,
        "spawning_weight": stock.spawning_weight,
    }


def derived(stock: Cohorts, past: History) -> dict[str, Any]:
    """The `SERIES` by year, and the headline quantities."""
    ssb, fbar = past["spawning_biomass"], past["f"] @ stock.fbar_weights
    return {
        "ssb": ssb,
        "recruits": past["numbers"][:, 0],
        "fbar": fbar,
        "biomass": (past["numbers"] * stock.stock_weight).sum(axis=1),
        "ssb_final": ssb[-1],
        "fbar_final": fbar[-1],
    }
