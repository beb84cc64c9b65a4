"""The stock that every fit ends in, and that reference points, projections and hindcasts all start from."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population.dynamics import Dynamics, State, Year
from jaxassess.population.parts import (
    Biology,
    Fleets,
    History,
    Outlook,
    Recruitment,
    StockArrays,
    Surveys,
    as_last_fished,
)
from jaxassess.population.recruitment import Curve, constant
from jaxassess.population.survival import mean_alive
from jaxassess.trees import Tree, static


@dataclass(frozen=True)
class Survey:
    """What a survey sees of a stock."""

    start: float
    """The time of year, as is `end`. The index is the mean between them."""
    end: float
    of_spawners: bool
    """An index of spawning biomass, which has no timing or weights of its own."""
    has_power: bool

    def at_age(
        self,
        dynamics: Dynamics,
        year: Year,
        numbers: Float[Array, "age ..."],
        pressure: Float[Array, "age ..."],
        availability: Float[Array, "age ..."],
        power: Float[Array, "age ..."],
    ) -> Float[Array, "age ..."]:
        """What each age adds to the expected index. `availability` is catchability times weight."""
        if self.of_spawners:
            return availability * dynamics.spawners(numbers, year, pressure)
        if self.start == self.end:
            alive = dynamics.equation.survival(year.mortality, pressure, self.start)
        else:
            total = year.mortality + dynamics.equation.instantaneous(pressure)
            alive = mean_alive(total, self.start, self.end)
        return availability * (numbers**power if self.has_power else numbers) * alive


@jax.tree_util.register_static
@dataclass(frozen=True)
class Structure:
    """All that shapes a computation on a stock. Ages and years are positions, counted from 0."""

    dynamics: Dynamics
    recruitment_lag: int
    """The years from spawning to recruitment."""
    steps_per_year: int
    """More than 1 where an age class lasts a season, so that the arrays' "years" are seasons."""
    fbar_ages: tuple[int, int]
    """The first age of mean F, and one past the last."""
    regime_starts: tuple[int, ...]
    surveys: tuple[Survey, ...]
    fbar_weighting: str = "equal"

    def fbar(self, f: Float[Array, "age ..."], numbers: Array, weight: Array) -> Float[Array, "..."]:
        """Mean F a calendar year. `numbers` and `weight` are the stock's at the start of the year."""
        ages = slice(*self.fbar_ages)
        if self.fbar_weighting == "equal":
            return f[ages].mean(axis=0) * self.steps_per_year
        share = (numbers * weight if self.fbar_weighting == "biomass" else numbers)[ages]
        return (f[ages] * share).sum(axis=0) / share.sum(axis=0) * self.steps_per_year

    def indices(
        self, year: Year, numbers: Array, pressure: Array, availability: Array, power: Array
    ) -> list[Float[Array, "age ..."]]:
        """What each age adds to each survey's expected index. `availability` and `power` are by survey."""
        each = zip(self.surveys, availability, power, strict=True)
        return [survey.at_age(self.dynamics, year, numbers, pressure, *own) for survey, *own in each]


class Averaging(NamedTuple):
    """The weight of each past year in each row of the future. The rows are later repeated, or resampled."""

    mortality: Float[Array, "row year"]
    maturity: Float[Array, "row year"]
    weight: Float[Array, "row year"]
    selectivity: Float[Array, "row year"] | None
    """None for the fit's own outlook."""
    regime: Float[Array, "row regime"]


class Conditions(NamedTuple):
    """What acts on a stock over some years. Each array's first axis has a row a year, or fewer that repeat."""

    biology: Biology
    fleets: Fleets
    recruitment: Recruitment
    surveys: Surveys

    def years(self, dynamics: Dynamics) -> Year:
        """As the step takes them. Without regions, the region axes are dropped and cost nothing."""
        biology, fleets, curve, _ = self
        by_age = np.s_[:, :, None] if dynamics.regions else np.s_[:]
        fecundity, spawning_time = biology.maturity * biology.spawning_weight, biology.spawning_time
        if dynamics.shares_by_age:
            further = biology.natural_mortality * (biology.m_before_spawning - biology.f_before_spawning)
            fecundity, spawning_time = fecundity * jnp.exp(-further), biology.f_before_spawning[by_age]
        return Year(
            biology.natural_mortality[by_age],
            fecundity[by_age],
            spawning_time,
            fleets.selectivity,
            fleets.selectivity * fleets.landed_share * fleets.catch_weight,
            curve.unfished_ssb,
            curve.unfished_recruits if dynamics.regions else curve.unfished_recruits[:, 0],
            curve.steepness[None],
            curve.recruitment_shape[None],
            movement=biology.movement if dynamics.regions else None,
        )


class FittedStock(Tree):
    """An assessment's estimates. Its uncertainty is draws or sensitivities of this same tree."""

    structure: Structure = static()
    history: History
    biology: Biology
    fleets: Fleets
    recruitment: Recruitment
    surveys: Surveys
    outlook: Outlook

    @property
    def dynamics(self) -> Dynamics:
        return self.structure.dynamics

    @property
    def has_curve(self) -> bool:
        return self.dynamics.curve is not constant

    def with_arrays(self, arrays: StockArrays) -> Self:
        """Such as draws, or sensitivities."""
        return type(self)(self.structure, *arrays)

    def with_recruitment(self, curve: Curve, recruitment: Recruitment) -> Self:
        """The same history, with another curve of one regime."""
        structure = replace(self.structure, dynamics=replace(self.dynamics, curve=curve), regime_starts=(0,))
        return replace(self, structure=structure, recruitment=recruitment)

    def state(self, year: int) -> State:
        """The stock as it enters a year, up to the one after the last. Earlier spawning is as the first year's."""
        history, lag = self.history, self.structure.recruitment_lag
        survivors = history.survivors if year == len(history.numbers) else history.numbers[year, 1:]
        past_ssb = history.spawning_biomass[np.maximum(np.arange(year - lag, year), 0)]
        return State(survivors if self.dynamics.regions else survivors[:, 0], past_ssb)

    def past(self) -> Conditions:
        """The conditions of each year of the fit."""
        regime = np.searchsorted(self.structure.regime_starts, np.arange(len(self.history.f)), "right") - 1
        ssb0, recruits, *shape = self.recruitment
        curve = Recruitment(ssb0[regime], recruits[regime], *shape)
        return Conditions(self.biology, self.fleets, curve, self.surveys)

    def replayed(self) -> Year:
        """The fit's own years with their departures in recruitment and survival, to project from `state(0)`."""
        history, years = self.history, self.past().years(self.dynamics)
        parents = jnp.concatenate([self.state(0).past_ssb, history.spawning_biomass])[: len(history.f)]
        share = self.dynamics.curve(parents / years.ssb0, years.steepness[0], years.shape[0])
        scale, error = history.numbers[:, 0] / share[:, None], history.survival_error[:, :, None]
        if not self.dynamics.regions:
            scale, error = scale[:, 0], error[:, :, 0]
        return years._replace(recruit_scale=scale, survival_error=error)

    def future(self, averaging: Averaging) -> Conditions:
        """The conditions of later years. Selectivity is scaled to a peak of 1."""

        def mean(rows: Array, *arrays: Array) -> list[Array]:
            return [jnp.tensordot(rows, each, 1) for each in arrays]

        def scaled(selectivity: Array) -> Array:
            return selectivity / (selectivity.max(axis=-1, keepdims=True) + 1e-100)

        biology, fleets = self.biology, as_last_fished(self.fleets)
        ssb0, recruits, *shape = self.recruitment
        fishing = [scaled(self.outlook.base_selectivity)[None], fleets.landed_share[-1:]]
        if averaging.selectivity is not None:
            fishing = mean(averaging.selectivity, scaled(fleets.selectivity), fleets.landed_share)
        (survey_weight,) = mean(averaging.weight, self.surveys.survey_weight)
        return Conditions(
            Biology(
                *mean(averaging.mortality, biology.natural_mortality),
                *mean(averaging.maturity, biology.maturity),
                *mean(averaging.weight, biology.stock_weight, biology.spawning_weight),
                *mean(averaging.mortality, biology.spawning_time, biology.movement),
                *mean(averaging.mortality, biology.f_before_spawning, biology.m_before_spawning),
            ),
            Fleets(*fishing, *mean(averaging.weight, fleets.catch_weight, fleets.discard_weight)),
            Recruitment(*mean(averaging.regime, ssb0, recruits), *shape),
            Surveys(self.outlook.base_catchability[None], survey_weight, self.surveys.survey_power),
        )

    def current(self, weights: Float[Array, " year"]) -> Year:
        """The mean of some years, in the last regime, as `population.equilibrium` takes it.

        Regions are pooled: a fleet's pressure counts by the share of each age that is in its region.
        """
        pooled = replace(self.dynamics, regions=())
        years, effort = self.past().years(pooled), self.history.effort[:, :, None]
        if self.dynamics.regions:
            numbers = self.history.numbers
            share = numbers / jnp.maximum(numbers.sum(axis=2, keepdims=True), 1e-100)
            effort = effort * share[:, :, self.dynamics.regions].swapaxes(1, 2)
        years = years._replace(selectivity=effort * years.selectivity, yields=effort * years.yields)
        ssb0, recruits = self.recruitment[:2]
        mean = jax.tree.map(lambda each: jnp.tensordot(weights, each, 1) if len(each) > 1 else each[0], years)
        return mean._replace(ssb0=ssb0[-1], recruit_scale=recruits[-1].sum())

    def indices(self) -> Float[Array, "year survey age"]:
        """What each age adds to each survey's expected index, in the years of the fit."""
        history, (catchability, weight, power) = self.history, self.surveys
        years = self.past().years(self.dynamics)._replace(steepness=None, shape=None)

        def one_year(year: Year, numbers: Array, f: Array, availability: Array) -> Array:
            pressure = self.dynamics.equation.pressure(f)
            seen = self.structure.indices(year, numbers, pressure, availability, power)
            return jnp.array(seen).reshape(power.shape)

        return jax.vmap(one_year)(years, history.numbers[:, :, 0], history.f, catchability * weight)
