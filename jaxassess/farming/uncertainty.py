"""Every year and case at once, with derivatives, the delta method and Monte Carlo."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Bool, Float
from jaxassess.farming.excess import Estimate, Factors, Season, estimate
from jaxassess.farming.growth import Farm, GrowthCase
from jaxassess.inference.compiling import Compiled
from jaxassess.inference.intervals import NORMAL_95

INPUTS = Factors._fields
_BLOCK = 250
# Derivatives are quoted for a change of 1%, so a nearer kink spoils them even where no error is stated.
_LEAST_REACH = 0.01


class Errors(NamedTuple):
    """Lognormal errors with a median of 1, for each of `INPUTS`."""

    sd: Float[Array, " input"]
    independent: Bool[Array, " input"]
    """Whether each year has an error of its own, and not one that all years share."""

    def standard_error(self, derivatives: Float[Array, "*axes input"]) -> Float[Array, "*axes"]:
        """The standard error of a value, from its derivatives by the log of each input."""
        return np.sqrt(np.sum((derivatives * self.sd) ** 2, axis=-1))

    def variances_of_mean(self, derivatives: Float[Array, "case year input"]) -> Float[Array, "case input"]:
        """What each input adds to the variance of a mean over years."""
        parts = derivatives * self.sd / derivatives.shape[-2]
        return np.where(self.independent, np.sum(parts**2, axis=-2), np.sum(parts, axis=-2) ** 2)


def _over_cases_and_years(function: Any) -> Any:
    return jax.vmap(jax.vmap(function, (0, None, 0, None)), (None, None, None, 0))


def _linearised(
    changes: Array, farm: Farm, season: Season, case: GrowthCase
) -> tuple[dict[str, Array], Estimate]:
    def outputs(changes: Array) -> tuple[dict[str, Array], Estimate]:
        found = estimate(changes, farm, season, case)
        return {"catch_t": found.catch_t, "gaps": found.gaps}, found

    return jax.jacfwd(outputs, has_aux=True)(changes)


def _drawn(changes: Array, farm: Farm, season: Season, case: GrowthCase) -> tuple[Array, Array]:
    found = estimate(changes, farm, season, case)
    return found.catch_t, found.implied_k


_SOLVE = Compiled(_over_cases_and_years(_linearised), "farm", storable=True)
_DRAW = Compiled(jax.vmap(_over_cases_and_years(_drawn), (0, None, None, None)), "farm draws", storable=True)


def solve(farm: Farm, seasons: Season, cases: GrowthCase) -> tuple[Estimate, dict[str, np.ndarray]]:
    """The `Estimate` by case and year, and the derivatives of its catch and gaps by the log of each input."""
    unchanged = np.zeros((seasons.catch_number.size, len(INPUTS)))
    derivatives, found = jax.tree.map(np.asarray, _SOLVE(unchanged, farm, seasons, cases))
    return found, derivatives


def monte_carlo(
    farm: Farm, seasons: Season, cases: GrowthCase, errors: Errors, draws: int, seed: int
) -> tuple[Float[Array, "draw case year"], Float[Array, "draw year"]]:
    """Draws of the catch (t) and of the implied K. Cases share their draws."""
    generator = np.random.default_rng(seed)
    catches, rates = [], []
    # Blocks of one size bound the memory, and let any number of draws use one compiled program.
    for _ in range(0, draws, _BLOCK):
        normal = generator.standard_normal((_BLOCK, seasons.catch_number.size, len(INPUTS)))
        changes = np.where(errors.independent, normal, normal[:, :1]) * errors.sd
        catch, implied_k = _DRAW(jnp.asarray(changes), farm, seasons, cases)
        catches.append(np.asarray(catch))
        rates.append(np.asarray(implied_k)[:, 0])
    return np.concatenate(catches)[:draws], np.concatenate(rates)[:draws]


def held(gaps: Float[Array, "case year shift"]) -> Bool[Array, "case year"]:
    """Whether no shift matches the harvest, so that it is held at a bound."""
    return (gaps[..., 0] < 0) | (gaps > 0).all(axis=-1)


def derivative_flags(
    gaps: Float[Array, "case year shift"], gap_errors: Float[Array, "case year shift"]
) -> np.ndarray:
    """`smooth`, or why a derivative does not hold over the 95% range of the errors."""
    near = np.abs(gaps) < np.maximum(NORMAL_95 * gap_errors, _LEAST_REACH)
    return np.select(
        [held(gaps), near[..., 0] | near[..., -1], near[..., 1:-1].any(axis=-1)],
        ["at_bound", "near_bound", "near_jump"],
        "smooth",
    )
