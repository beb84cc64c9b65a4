"""The keys of a statistical model's file. `docs/model-file.md` describes them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jaxassess.io.code import Code
from jaxassess.io.schema import (
    Estimable,
    Fraction,
    NotNegative,
    Numbers,
    Positive,
    RealSpan,
    Section,
    Setting,
    Span,
    TableName,
    Values,
    choice,
)
from jaxassess.kinds.spec import ONE_OR_MORE, IndexSpec, ModelSpec, Sigma, UsedYears, fixed_by_default

FORM_KEYS = {
    "free": {"ages", "values", "reference_age", "hold_reference", "tied", "below", "above", "smoothing"},
    "fixed": {"ages", "values", "below", "above"},
    "flat": {"ages"},
    "logistic": {"over", "midpoint", "slope"},
    "double_logistic": {"over", "rise_midpoint", "rise_slope", "fall_midpoint", "fall_slope"},
    "piecewise": {"lengths", "values", "reference_length", "hold_reference", "above", "smoothing"},
    "fleet": {"fleet", "block"},
}
_REQUIRED = {"fixed": "values", "piecewise": "lengths", "fleet": "fleet"}
_ANY_FORM = {"form", "first_year", "prior_sd", "peak_at_one", "deviations"}


class SelectivityDeviations(Section):
    ages: Span
    sd: Estimable
    block_years: Annotated[int, Field(ge=1)] = 1
    years: Span | None = None
    random: bool = False


class Selectivity(Section):
    form: Annotated[str | Code, choice(*FORM_KEYS)]
    first_year: int | None = None
    over: Literal["age", "length"] = "age"
    ages: Span | None = None
    lengths: list[float] | None = None
    values: Estimable = Field(default_factory=Setting)
    reference_age: int | None = None
    reference_length: float | None = None
    hold_reference: bool = True
    tied: list[list[int]] = Field(default_factory=list)
    below: Literal["zero", "flat"] = "zero"
    above: Literal["zero", "flat"] = "flat"
    smoothing: NotNegative = 0.0
    fleet: str | None = None
    block: int | None = None
    midpoint: Estimable = Field(default_factory=Setting)
    slope: Estimable = Field(default_factory=Setting)
    rise_midpoint: Estimable = Field(default_factory=Setting)
    rise_slope: Estimable = Field(default_factory=Setting)
    fall_midpoint: Estimable = Field(default_factory=Setting)
    fall_slope: Estimable = Field(default_factory=Setting)
    parameters: dict[str, Estimable] = Field(default_factory=dict)
    prior_sd: Numbers | None = None
    peak_at_one: bool = False
    deviations: SelectivityDeviations | None = None

    @property
    def by_length(self) -> bool:
        return self.over == "length" or self.form == "piecewise"

    @model_validator(mode="after")
    def _fits_its_form(self) -> Self:
        form = self.form if isinstance(self.form, str) else "a form of your own"
        allowed = FORM_KEYS.get(form, {"over", "parameters"})
        if stray := sorted(self.model_fields_set - allowed - _ANY_FORM):
            takes = ", ".join(sorted(allowed))
            raise ValueError(f"'{stray[0]}' does not apply to {form}, which takes {takes}.")
        if form in _REQUIRED and _REQUIRED[form] not in self.model_fields_set:
            raise ValueError(f"the {form} form needs '{_REQUIRED[form]}'. Add it.")
        if self.lengths is not None and (len(self.lengths) < 2 or self.lengths != sorted(set(self.lengths))):
            raise ValueError("'lengths' must be two or more, in rising order.")
        if (self.deviations or self.peak_at_one) and (self.by_length or form == "fleet"):
            raise ValueError("'deviations' and 'peak_at_one' apply only to a curve of its own at age.")
        return self


Blocks = Annotated[list[Selectivity], ONE_OR_MORE, Field(min_length=1)]


def by_key(gear: str, blocks: list[Selectivity] | None) -> dict[str, Selectivity]:
    """A fleet's or index's blocks, by their keys in the model file."""
    if blocks and len(blocks) == 1:
        return {f"{gear}.selectivity": blocks[0]}
    return {f"{gear}.selectivity.{number}": block for number, block in enumerate(blocks or [], 1)}


class CompositionSettings(UsedYears):
    use: bool = True
    likelihood: Annotated[
        str | Code, choice("adjusted_lognormal", "multinomial", "dirichlet_multinomial")
    ] = "adjusted_lognormal"
    weight: NotNegative = 1.0
    sigma: Positive | None = None
    theta: Estimable = Field(default_factory=Setting)
    sample_size: Values | None = None
    values_are_counts: bool = False
    range: RealSpan | None = None
    below: Literal["pool", "drop"] = "pool"
    above: Literal["pool", "drop"] = "pool"
    pool_below: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    absent: Literal["zero", "missing"] | None = None
    timing: Fraction | None = None
    units: Literal["numbers", "mass"] = "numbers"


class CompositionDefaults(Section):
    ages: CompositionSettings = Field(default_factory=CompositionSettings)
    lengths: CompositionSettings = Field(default_factory=CompositionSettings)


class GearSpec(Section):
    """What fleets and indices have in common."""

    label: str | None = None
    selectivity: Blocks | None = None
    ages: Span | None = None
    likelihood_weight: NotNegative = 1.0
    weight: Values | None = None
    age_compositions: CompositionSettings = Field(default_factory=CompositionSettings)
    length_compositions: CompositionSettings = Field(default_factory=CompositionSettings)


class Discards(Section):
    released: Values
    mortality: Fraction = 1.0
    weight: Values | None = None
    cv: Values | None = None
    likelihood_weight: NotNegative = 1.0
    age_compositions: CompositionSettings = Field(default_factory=CompositionSettings)


class Fleet(GearSpec):
    selectivity: Blocks
    catch_multiplier: Values | None = None
    catch_cv: Values | None = None
    catch_offset: NotNegative = 0.0
    first_f: Estimable | None = None
    f_steps: Estimable | None = None
    discards: Discards | None = None


class YearWeight(Section):
    years: Span
    weight: NotNegative


class Index(GearSpec, IndexSpec):
    timing: Numbers = 0.5
    sigma: Sigma = "own"
    additional_sd: Estimable = fixed_by_default(0.0)
    autocorrelation: Estimable = fixed_by_default(0.0)
    catchability: Estimable | None = None
    catchability_steps: Estimable | None = None
    year_weights: list[YearWeight] = Field(default_factory=list)


class Data(Section):
    catch: TableName
    discards: TableName | None = None
    indices: TableName | None = None
    catch_at_age: TableName | None = None
    discards_at_age: TableName | None = None
    index_at_age: TableName | None = None
    catch_at_length: TableName | None = None
    index_at_length: TableName | None = None


class Growth(Section):
    linf: Estimable
    k: Estimable
    t0: Estimable
    length_weight_a: Positive
    length_weight_b: Positive
    cv: Estimable = fixed_by_default(0.1)
    cv_old: Estimable | None = None


class Lengths(Section):
    range: RealSpan
    width: Positive
    timing: Fraction = 0.5


class RecruitmentSpec(Section):
    curve: Annotated[str | Code, choice("beverton_holt", "ricker")] = "beverton_holt"
    steepness: Estimable
    shape: Estimable = fixed_by_default(1.0)
    sigma: Estimable
    ssb0: Estimable = Field(default_factory=Setting)
    regimes: list[int] = Field(default_factory=list)
    deviations: Estimable = Field(default_factory=Setting)
    deviation_years: Span | None = None
    bias_correction: bool = True
    sum_to_zero: bool = False
    random: bool = False
    biology: Literal["first_year", "last_year"] = "first_year"
    likelihood_weight: NotNegative = 1.0
    log_mean_penalty: NotNegative = 0.0


class Initial(Section):
    estimated_ages: Annotated[int, Field(ge=0)] = 0
    relative_numbers: Estimable = Field(default_factory=Setting)
    phi: Estimable = fixed_by_default(0.0)
    numbers: Estimable | None = None
    prior_sd: Positive | None = None
    prior_median: list[Positive] | None = None
    log_mean_penalty: NotNegative = 0.0


class HighF(Section):
    above: Positive
    penalty: Positive


class StatisticalSpec(ModelSpec):
    catch_equation: Annotated[str | Code, choice("pope", "baranov")] = "baranov"
    max_f: Annotated[float, Field(gt=0, le=10)] = 3.0
    high_f: HighF | None = None
    fbar_weighting: Literal["equal", "numbers", "biomass"] = "equal"
    data: Data
    growth: Growth | None = None
    lengths: Lengths | None = None
    recruitment: RecruitmentSpec
    initial: Initial = Field(default_factory=Initial)
    fleets: Annotated[dict[str, Fleet], Field(min_length=1)]
    indices: dict[str, Index] = Field(default_factory=dict)
    index_defaults: Index = Field(default_factory=Index)
    compositions: CompositionDefaults = Field(default_factory=CompositionDefaults)
