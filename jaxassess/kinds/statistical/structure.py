"""The statistical model's inputs. Any array here may be a parameter map that parameter values fill."""

from typing import NamedTuple

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.kinds.statistical.gear import Gear
from jaxassess.kinds.statistical.read import Totals
from jaxassess.kinds.surveys import SurveyLayout
from jaxassess.likelihoods.compositions import Bins, CompositionLikelihood
from jaxassess.likelihoods.indices import IndexErrors
from jaxassess.population.dynamics import Dynamics
from jaxassess.population.growth import Growth
from jaxassess.trees import Tree, static

STOCK_WEIGHT, SPAWNING_WEIGHT = 0, 1
AS_CAUGHT, AT_SPAWNING, FIRST_TIME = 0, 1, 2
"""The moments at which observations see the stock: as it is caught, as it spawns, or at a time of year."""


class BiologyInputs(NamedTuple):
    ages: Float[Array, " age"]
    mortality: Float[Array, "year age"]
    maturity: Float[Array, "year age"]
    spawning_time: Float[Array, ""]
    weights: Float[Array, "table year age"]
    """The stock's at the start of the year, the spawners', then the catches'."""
    weight_times: Float[Array, " table"]
    """The time of year at which growth gives the weights, or NaN where they are stated."""
    growth: Growth | None
    length_edges: Float[Array, " edge"] | None
    """The lower edge of each length class and the upper edge of the last; None in a model without lengths."""
    length_time: Float[Array, ""]


class RecruitmentInputs(NamedTuple):
    ssb0: Float[Array, " regime"]
    regime: Int[Array, " year"]
    steepness: Float[Array, ""]
    shape: Float[Array, ""]
    sigma: Float[Array, " year"]
    deviations: Float[Array, " year"]
    """Zero in years without one."""
    has_deviation: Float[Array, " year"]
    bias_correction: Float[Array, ""]
    """1 if the curve is the mean of recruitment, and 0 if it is the median."""
    corrected: Float[Array, " year"]
    """1 in the years whose deviation has that correction."""
    biology_year: Int[Array, ""] | None
    """The year that gives unfished spawners per recruit; None for the first."""


class Start(NamedTuple):
    """The first year's numbers, relative to the unfished equilibrium."""

    relative_numbers: Float[Array, " age"]
    """Ages past the last estimated one repeat its value."""
    phi: Float[Array, ""]
    fished: Float[Array, " age"]
    """Whether phi acts on the survival of that age."""
    fleet_shares: Float[Array, " fleet"]
    """The mix of the fleets' selectivities that phi acts through."""


class Penalties(NamedTuple):
    """The weights of optional terms of the objective. Each is None where it is not used."""

    recruitment: Float[Array, ""] | None
    log_mean_recruits: Float[Array, " year"] | None
    high_f: Float[Array, " year"] | None
    high_f_above: Float[Array, ""] | None
    initial_sd: Float[Array, ""] | None
    initial_median: Float[Array, " age"] | None
    """None for the equilibrium under the first year's mortality and expected recruitment."""
    log_mean_initial: Float[Array, ""] | None


class Discards(NamedTuple):
    landed: Float[Array, "year fleet age"]
    """The share of the fish caught that is landed."""
    dying: Float[Array, "year fleet age"]
    """The share that is released and dies."""
    weight_table: Int[Array, " fleet"]
    mass: Float[Array, "year fleet"] | None
    """Of the dead discards, as observed."""
    errors: Totals | None


class FleetInputs(NamedTuple):
    catch: Float[Array, "year fleet"]
    curve: Int[Array, "year fleet"]
    weight_table: Int[Array, " fleet"]
    base_curve: Int[Array, " fleet"]
    """The last year's, without deviations."""
    effort: Float[Array, "year fleet"] | None
    """None where F is solved from the catch."""
    steps: Float[Array, "year fleet"] | None
    """Changes in log effort, each of which lasts."""
    errors: Totals | None
    counted: Bool[Array, "fleet age"] | None
    """The ages that the observed totals cover; None for all."""
    discards: Discards | None


class Indices(NamedTuple):
    """What each index observation sees."""

    errors: IndexErrors
    year: Int[Array, " value"]
    moment: Int[Array, " value"]
    curve: Int[Array, " value"]
    weight_table: Int[Array, " value"]
    in_mass: Bool[Array, " value"]
    counted: Bool[Array, "value age"] | None
    catchability: Float[Array, " index"] | None
    """In the first year, and 1 where it has a closed form."""
    steps: Float[Array, "year index"] | None
    """Changes in log catchability, each of which lasts."""


class SurveyDesign(NamedTuple):
    """What the surveys see in every year, with or without an observation."""

    layout: SurveyLayout
    curve: Int[Array, "year index"]
    base_curve: Int[Array, " index"]
    """That of the series' last year, without deviations."""
    weight_table: Int[Array, " survey"]
    in_mass: Bool[Array, " survey"]


class Compositions(Tree):
    """The rows of one kind (fleets' or indices' ages or lengths) that share a likelihood."""

    component: str = static()
    by_length: bool = static()
    likelihood: CompositionLikelihood = static()
    year: Int[Array, " row"]
    moment: Int[Array, " row"]
    curve: Int[Array, " row"]
    factor: Float[Array, "row age"] | None
    """What else multiplies selectivity: the share landed or discarded, and weight in a composition of mass."""
    included: Float[Array, "row point"]
    """Whether an age or length counts towards the row's total."""
    pooled_bin: Int[Array, "row point"]
    """The bin that it is pooled into, or one past the last for none."""
    bins: Bins


class CatchAtAge(Tree):
    dynamics: Dynamics = static()
    recruitment_age: int = static()
    estimates_spread: bool = static()
    """Whether the sd of any deviations is estimated, so that their penalties need their constants."""
    fbar_weighting: str = static()
    biology: BiologyInputs
    recruitment: RecruitmentInputs
    start: Start | None
    first_numbers: Float[Array, " older_age"] | None
    penalties: Penalties
    gear: Gear
    fleets: FleetInputs
    sample_times: Float[Array, " time"]
    sample_ends: Float[Array, " time"] | None
    """None unless some index is a mean over a period."""
    indices: Indices | None
    compositions: tuple[Compositions, ...]
    fbar_weights: Float[Array, " age"]
    surveys: SurveyDesign
