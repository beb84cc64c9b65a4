"""The arrays that every kind of assessment states about its stock. None is optional, and none has a default.

They are stored in `fit.nc` under these names and axes. Mass is in the unit of the catch, and rates are per year.
"""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population.survival import grow_older, namespace


class History(NamedTuple):
    """What the fit says has happened."""

    numbers: Float[Array, "year age region"]
    """At the start of each year."""
    survivors: Float[Array, "older_age region"]
    """At the start of the year after the last, before any process error."""
    spawning_biomass: Float[Array, " year"]
    f: Float[Array, "year age"]
    """The instantaneous rate of all fleets together."""
    effort: Float[Array, "year fleet"]
    """Times selectivity, a fleet's pressure on an age: see `population.catch`."""
    landings: Float[Array, "year fleet"]
    """The mass that the model takes."""
    survival_error: Float[Array, "year older_age"]
    """Numbers over those that mortality leaves from the year before."""
    recruitment_deviation: Float[Array, " year"]
    """Log recruits over the curve's median."""
    has_recruitment_deviation: Float[Array, " year"]
    """1 or 0."""


class Biology(NamedTuple):
    natural_mortality: Float[Array, "year age"]
    maturity: Float[Array, "year age"]
    stock_weight: Float[Array, "year age"]
    spawning_weight: Float[Array, "year age"]
    spawning_time: Float[Array, " year"]
    """The share of the year that passes before spawning. Where the two shares below differ, the largest of F's."""
    movement: Float[Array, "year age region other_region"]
    f_before_spawning: Float[Array, "year age"]
    """The share of a year's F that comes before spawning. It is `spawning_time` unless `Dynamics.shares_by_age`."""
    m_before_spawning: Float[Array, "year age"]


class Fleets(NamedTuple):
    selectivity: Float[Array, "year fleet age"]
    """Of all the fish that a fleet kills, whether it lands or discards them."""
    landed_share: Float[Array, "year fleet age"]
    """Of the fish killed."""
    catch_weight: Float[Array, "year fleet age"]
    """The weight of a landed fish."""
    discard_weight: Float[Array, "year fleet age"]


class Recruitment(NamedTuple):
    """The stock-recruit curve of each regime."""

    unfished_ssb: Float[Array, " regime"]
    unfished_recruits: Float[Array, "regime region"]
    steepness: Float[Array, ""]
    recruitment_shape: Float[Array, ""]


class Surveys(NamedTuple):
    """A survey at age is one survey, with a catchability for each age."""

    survey_catchability: Float[Array, "year survey age"]
    """With its selectivity, and zero at the ages that it does not see."""
    survey_weight: Float[Array, "year survey age"]
    """The weight of a fish in a survey of mass, and otherwise 1."""
    survey_power: Float[Array, "survey age"]
    """The index goes as numbers to this power."""


class Outlook(NamedTuple):
    """What the fit expects of later years, unless a study says otherwise."""

    base_selectivity: Float[Array, "fleet age"]
    """The last year's that was fished, without its random deviations."""
    base_catchability: Float[Array, "survey age"]
    """Likewise, in each survey's last year of data."""
    recruitment_sigma: Float[Array, ""]
    """The standard deviation of log recruits about the curve."""
    bias_correction: Float[Array, ""]
    """1 if the curve is the mean of recruitment, and 0 if it is the median."""
    survival_sd: Float[Array, " older_age"]
    """The standard deviation of the log of `survival_error`. It is zero where survival is not random."""


class StockArrays(NamedTuple):
    history: History
    biology: Biology
    fleets: Fleets
    recruitment: Recruitment
    surveys: Surveys
    outlook: Outlook


def in_one_region(
    mortality: Array, maturity: Array, stock_weight: Array, spawning_weight: Array, spawning_time: Array
) -> Biology:
    xp = namespace(spawning_time)
    time, staying = xp.broadcast_to(spawning_time, mortality.shape[:1]), np.ones((*mortality.shape, 1, 1))
    share = xp.broadcast_to(time[:, None], mortality.shape)
    return Biology(mortality, maturity, stock_weight, spawning_weight, time, staying, share, share)


def without_discards(selectivity: Array, catch_weight: Array) -> Fleets:
    return Fleets(selectivity, np.ones(selectivity.shape), catch_weight, np.zeros(selectivity.shape))


def without_curve(history: History) -> Recruitment:
    """Stands in for a curve where recruitment is `constant`."""
    level, recruits = history.spawning_biomass.max(keepdims=True), history.numbers[:, 0]
    return Recruitment(level, recruits.mean(axis=0, keepdims=True), np.ones(()), np.ones(()))


def as_one_fleet(
    numbers: Float[Array, "year age"],
    f: Float[Array, "year age"],
    biology: Biology,
    catch_weight: Array,
    plus_group: bool = True,
) -> tuple[History, Fleets]:
    """A stock whose numbers and F are known at each age, under Baranov's equations and with no curve."""
    xp = namespace(numbers, f)
    total, effort = f + biology.natural_mortality, f.max(axis=1, keepdims=True)
    left = grow_older((numbers * xp.exp(-total)).T, plus_group).T
    further = biology.natural_mortality * (biology.m_before_spawning - biology.f_before_spawning)
    spawners = numbers * xp.exp(-total * biology.f_before_spawning - further)
    expected = xp.concatenate([numbers[:1, 1:], left[:-1]])
    history = History(
        numbers[:, :, None],
        left[-1, :, None],
        (spawners * (biology.maturity * biology.spawning_weight)).sum(axis=1),
        f,
        effort,
        (numbers * f / total * -xp.expm1(-total) * catch_weight).sum(axis=1, keepdims=True),
        xp.where(expected > 0, numbers[:, 1:] / xp.where(expected > 0, expected, 1.0), 1.0),
        np.zeros(len(f)),
        np.zeros(len(f)),
    )
    return history, without_discards((f / xp.where(effort > 0, effort, 1.0))[:, None], catch_weight[:, None])


def as_last_fished(fleets: Fleets) -> Fleets:
    """In a year when a fleet could land nothing, as in a closure, it is as it was when it last could."""
    xp = namespace(*fleets)
    could = (fleets.selectivity * fleets.catch_weight).any(axis=2)
    latest = xp.maximum.accumulate(xp.where(could, np.arange(len(could))[:, None], could.argmax(axis=0)))
    return Fleets(*(xp.take_along_axis(each, latest[:, :, None], axis=0) for each in fleets))
