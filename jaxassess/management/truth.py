"""From a fitted stock to the truth that a study projects, and the measures that are taken of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxassess.arrays import Array, Float, Int
from jaxassess.population.catch import landed
from jaxassess.population.dynamics import Dynamics, State, Year
from jaxassess.population.equilibrium import equilibrium, msy_multiplier
from jaxassess.population.parts import Recruitment, Surveys
from jaxassess.population.stock import Averaging, Conditions, FittedStock, Structure


@jax.tree_util.register_static
@dataclass(frozen=True)
class Measures:
    """One definition serves a stock's past, its projection and its equilibrium."""

    structure: Structure
    """Its surveys are the indices that are followed."""
    index_names: tuple[str, ...]
    exploitable_ages: tuple[int, int]
    """Positions of the first age and of one past the last."""

    @property
    def dynamics(self) -> Dynamics:
        return self.structure.dynamics

    def of(
        self,
        year: Year,
        numbers: Float[Array, "age ..."],
        pressure: Float[Array, "age ..."],
        ssb: Float[Array, "..."],
        weight: Float[Array, "age ..."],
        availability: Float[Array, "index age ..."],
        power: Float[Array, "index age ..."],
    ) -> dict[str, Array]:
        """Numbers and biomasses are at the start of the year, and indices without observation error."""
        exploitable = slice(*self.exploitable_ages)
        indices = self.structure.indices(year, numbers, pressure, availability, power)
        return {
            "ssb": ssb,
            "relative_ssb": ssb / year.ssb0,
            "recruits": numbers[0],
            "fbar": self.structure.fbar(self.dynamics.equation.instantaneous(pressure), numbers, weight),
            "numbers": numbers.sum(axis=0),
            "biomass": (numbers * weight).sum(axis=0),
            "exploitable_numbers": numbers[exploitable].sum(axis=0),
            "exploitable_biomass": (numbers * weight)[exploitable].sum(axis=0),
        } | {f"index_{name}": each.sum(axis=0) for name, each in zip(self.index_names, indices, strict=True)}


class Truth(NamedTuple):
    """Every element is zero or more, so that its error can be lognormal."""

    start: State
    future: Conditions
    """The rows of its recruitment are years. Other arrays have one row, or the past years that are resampled."""
    past: dict[str, Float[Array, "year ..."]]
    """The measures in the years of the fit."""
    last_f: tuple[Float[Array, "age ..."], Float[Array, "..."]] | None
    """F at age and its mean in the fit's last year, if a procedure perceives the stock."""


class Conditioning(NamedTuple):
    """A study's choices for one operating model."""

    averaging: Averaging
    recruitment: Recruitment | None
    """A curve in place of the fit's own."""
    surveys: Int[Array, " index"]
    """The fit's surveys that go on."""
    scale: Float[Array, " index"]
    """The factor on each one's catchability."""
    catch: Float[Array, " year"]
    """As reported."""


def truth_of(stock: FittedStock, measures: Measures, conditioning: Conditioning) -> Truth:
    if conditioning.recruitment is not None:
        stock = stock.with_recruitment(measures.dynamics.curve, conditioning.recruitment)
    history, chosen, future = stock.history, conditioning.surveys, stock.future(conditioning.averaging)
    catchability, weight, power = (each[..., chosen, :] for each in future.surveys)
    catchability *= conditioning.scale[:, None]
    # The past had the fit's own catch equation, and is seen with the gear that the future has.
    as_fitted = replace(measures, structure=replace(measures.structure, dynamics=stock.dynamics))
    past = jax.vmap(as_fitted.of, in_axes=(0, 0, 0, 0, 0, 0, None))(
        stock.past().years(stock.dynamics)._replace(steepness=None, shape=None),
        history.numbers[:, :, 0],
        stock.dynamics.equation.pressure(history.f),
        history.spawning_biomass,
        stock.biology.stock_weight,
        catchability * stock.surveys.survey_weight[:, chosen],
        power,
    )
    past |= {"catch": conditioning.catch, "tac": conditioning.catch, "shortfall": 0 * conditioning.catch}
    future = future._replace(surveys=Surveys(catchability, weight, power))
    return Truth(stock.state(len(history.f)), future, past, (history.f[-1], past["fbar"][-1]))


def truth_by_draw(draws: FittedStock, measures: Measures, conditioning: Conditioning) -> Truth:
    """With the draws along a last axis."""
    return jax.vmap(truth_of, (0, None, None), -1)(draws, measures, conditioning)


def truth_with_errors(
    stock: FittedStock, sensitivities: FittedStock, measures: Measures, conditioning: Conditioning
) -> tuple[Truth, Truth]:
    """The truth, and the change in its logarithm for each standard normal error (last axis)."""

    def along(change: FittedStock) -> tuple[Truth, Truth]:
        truth, slopes = jax.jvp(lambda stock: truth_of(stock, measures, conditioning), (stock,), (change,))
        return truth, jax.tree.map(lambda at, slope: slope / jnp.where(at > 0, at, jnp.inf), truth, slopes)

    return jax.vmap(along, out_axes=(None, -1))(sensitivities)


def is_fished_before_spawning(measures: Measures, truth: Truth) -> Array:
    """Whether a year's fishing changes its own spawning biomass."""
    dynamics = measures.dynamics
    year = jax.tree.map(lambda rows: rows[-1], truth.future.years(dynamics))
    fish = jnp.ones_like(year.mortality)
    return (
        dynamics.spawners(fish, year, fish / 2) < 0.999999 * dynamics.spawners(fish, year, 0 * fish)
    ).any()


def year_for_msy(dynamics: Dynamics, truth: Truth, allocation: Float[Array, " fleet"]) -> Year:
    """Mean biology and the last year's regime.

    The fleets' efforts keep the proportions that give their allocation at the start of the projection.
    """
    future = truth.future
    biology, fleets = _pooled((future.biology, future.fleets))
    years = future._replace(biology=biology, fleets=fleets).years(dynamics)
    year: Year = jax.tree.map(lambda rows: rows[-1], years)
    effort = allocation / (year.yields @ jnp.append(years.recruit_scale[0], truth.start.survivors) + 1e-100)
    effort = 0.1 * effort[:, None] / (effort @ year.selectivity).max()
    return year._replace(selectivity=effort * year.selectivity, yields=effort * year.yields)


def measures_at_msy(
    measures: Measures, truth: Truth, allocation: Float[Array, " fleet"]
) -> tuple[dict[str, Array], Array]:
    """Each measure at MSY, and whether yield has a maximum."""
    future, dynamics = truth.future, measures.dynamics
    biology, surveys = _pooled((future.biology, future.surveys[:2]))
    year = year_for_msy(dynamics, truth, allocation)
    multiplier, found = msy_multiplier(dynamics, year)
    numbers, fishing, ssb = equilibrium(dynamics, year, multiplier)
    seen = biology.stock_weight[0], (surveys[0] * surveys[1])[0], future.surveys.survey_power
    catch = landed(fishing, year.yields).sum()
    return measures.of(year, numbers, fishing.pressure, ssb, *seen) | {"catch": catch, "tac": catch}, found


def _pooled(parts: Any) -> Any:
    return jax.tree.map(lambda rows: rows.mean(axis=0, keepdims=True), parts)
