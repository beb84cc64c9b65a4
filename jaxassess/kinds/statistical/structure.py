"""The statistical model's inputs. Any array here may be a parameter map that parameter values fill."""

from typing import Any, NamedTuple

import equinox as eqx

from jaxassess.kinds.statistical.gear import Gear
from jaxassess.likelihoods.compositions import Bins, CompositionLikelihood
from jaxassess.likelihoods.indices import IndexErrors
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.growth import Growth

STOCK_WEIGHT, SPAWNING_WEIGHT = 0, 1
AS_CAUGHT, AT_SPAWNING, FIRST_TIME = 0, 1, 2
"""Observations see the stock as it is caught, as it spawns, or as it stands at a time of year."""


class Biology(NamedTuple):
    ages: Any
    mortality: Any
    """By year and age, as is maturity."""
    maturity: Any
    spawning_time: Any
    weights: Any
    """By table, year and age: the stock's at the start of the year, the spawners', then the catches'."""
    weight_times: Any
    """By table: the time of year at which growth gives the weights, or NaN where they are stated."""
    growth: Growth | None
    length_edges: Any
    """The lower edge of each length class and the upper edge of the last; None in a model without lengths."""
    length_time: Any


class RecruitmentInputs(NamedTuple):
    ssb0: Any
    """By regime."""
    regime: Any
    """By year."""
    steepness: Any
    shape: Any
    sigma: Any
    """By year."""
    deviations: Any
    """By year, and zero in years without one."""
    has_deviation: Any
    bias_correction: Any


class Start(NamedTuple):
    """The first year's numbers, relative to the unfished equilibrium."""

    relative_numbers: Any
    """By age. Ages past the last estimated one repeat its value."""
    phi: Any
    fished: Any
    """By age: whether phi acts on the survival of that age."""
    fleet_shares: Any
    """The mix of the fleets' selectivities that phi acts through."""


class Fleets(NamedTuple):
    catch: Any
    """By year and fleet, as is `curve`."""
    curve: Any
    weight_table: Any
    """By fleet, as is `base_curve`: the last year's, without deviations."""
    base_curve: Any
    effort: Any
    """By year and fleet where F is estimated, and None where it is solved from the catch."""
    catch_sd: Any


class Indices(NamedTuple):
    """What each index observation sees."""

    errors: IndexErrors
    year: Any
    moment: Any
    curve: Any
    weight_table: Any
    in_mass: Any


class Compositions(eqx.Module):
    """The rows of one kind (fleets' or indices' ages or lengths) that share a likelihood."""

    component: str = eqx.field(static=True)
    by_length: bool = eqx.field(static=True)
    likelihood: CompositionLikelihood = eqx.field(static=True)
    year: Any
    moment: Any
    curve: Any
    included: Any
    """By row and age or length: whether it counts towards the row's total."""
    pooled_bin: Any
    """By row and age or length: the bin that it is pooled into, or one past the last for none."""
    bins: Bins


class CatchAtAge(eqx.Module):
    dynamics: Dynamics = eqx.field(static=True)
    recruitment_age: int = eqx.field(static=True)
    estimates_spread: bool = eqx.field(static=True)
    """Whether the sd of any deviations is estimated, so that their penalties need their constants."""
    biology: Biology
    recruitment: RecruitmentInputs
    start: Start | None
    gear: Gear
    fleets: Fleets
    sample_times: Any
    indices: Indices | None
    compositions: tuple[Compositions, ...]
    fbar_weights: Any
    index_design: Indices | None
    """One row a series, as it stands in its last year, from which projections continue it."""
