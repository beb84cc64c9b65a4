"""The keys of a study's file. `docs/management.md` describes them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from jaxassess.io import schema
from jaxassess.io.code import Code
from jaxassess.io.named_points import PointsTable
from jaxassess.io.schema import FilePath, Heading, NotNegative, Positive, Section, Span, choice, respelt
from jaxassess.studies.rule_spec import RULE_PARAMETERS, Count

MAX_SIMULATIONS = 100_000_000
Share = Annotated[float, Field(gt=0, lt=1)]
Summary = Literal["mean", "lowest", "highest", "aav", "large_changes"]
as_list = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


def _or_residuals(lower: float, upper: float) -> PlainValidator:
    def validate(value: Any) -> str | float:
        if value == "residuals":
            return "residuals"
        if isinstance(value, bool) or not isinstance(value, int | float) or not lower <= value <= upper:
            raise ValueError(
                f'it must be "residuals" or a number from {lower:g} to {upper:g}, not {value!r}.'
            )
        return float(value)

    return PlainValidator(validate)


def _threshold(value: Any) -> float | str:
    if isinstance(value, str) and value[:1].isalpha():
        return respelt(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f'it must be a number, or a reference point such as "blim", not {value!r}.')
    return float(value)


Threshold = Annotated[float | str, PlainValidator(_threshold)]
Sd = Annotated[str | float, _or_residuals(0, 10)]
Correlation = Annotated[str | float, _or_residuals(-0.999, 0.999)]


class SelectivityNoise(Section):
    sd: NotNegative
    ages: Span | None = None
    block_years: Count = 1
    first_year: int | None = None


class StartError(Section):
    ages: Span
    sd: NotNegative | None = None


class Overrun(Section):
    ratios: Annotated[list[Positive], as_list, Field(min_length=1)]
    years: Span | None = None


class AssessmentErrorSpec(Section):
    sd: Annotated[float, Field(ge=0, le=2)] = 0.0
    bias: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    f_sd: Annotated[float, Field(ge=0, le=2)] = 0.0
    f_bias: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    autocorrelation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0


class FutureRecruitment(Section):
    curve: Literal["fit", "segmented", "mean"] = "fit"
    years: Span | None = None
    sigma: Sd | None = None
    autocorrelation: Correlation = 0.0
    regimes: dict[str, int] = Field(default_factory=dict)


class FutureIndex(Section):
    sd: Sd | None = None
    cv: Positive | None = None
    additional_sd: NotNegative = 0.0
    additional_variance: NotNegative = 0.0
    autocorrelation: Correlation | None = None
    missing_years: list[int] = Field(default_factory=list)
    selectivity_noise: SelectivityNoise | None = None

    @model_validator(mode="after")
    def _one_error(self) -> Self:
        if self.sd is not None and self.cv is not None:
            raise ValueError("give sd or cv, not both.")
        return self


class OperatingModelSpec(Section):
    source: FilePath | None = None
    weight: NotNegative = 1.0
    parameter_error: bool | None = None
    survival_error: bool = True
    start_error: StartError | None = None
    catch_equation: Annotated[str | Code, choice("pope", "baranov")] | None = None
    max_f: Annotated[float, Field(gt=0, le=10)] | None = None
    allocation: dict[str, NotNegative] | None = None
    overrun: Annotated[Overrun, schema.shorthand(lambda value: {"ratios": value})] | None = None
    assessment_error: Annotated[AssessmentErrorSpec, schema.shorthand(lambda value: {"sd": value})] | None = (
        None
    )
    recruitment: FutureRecruitment = Field(default_factory=FutureRecruitment)
    selectivity_years: Span | None = None
    weight_years: Span | None = None
    maturity_years: Span | None = None
    resample: list[Literal["selectivity", "weight", "maturity"]] = Field(default_factory=list)
    selectivity_noise: SelectivityNoise | None = None
    indices: dict[str, FutureIndex] = Field(default_factory=dict)


class ProcedureSpec(Section):
    """Every other key is a parameter of the rule."""

    model_config = ConfigDict(extra="allow")
    rule: Annotated[str | Code, choice(*RULE_PARAMETERS)]
    tac_years: Count = 1


class Reference(Section):
    years: Span
    summary: Summary = "mean"


class StatisticSpec(Section):
    measure: Annotated[list[str], as_list] = Field(default_factory=list)
    summary: Summary = "mean"
    years: Span | None = None
    relative_to: Reference | None = None
    relative_to_msy: bool = False
    below: Threshold | None = None
    above: Threshold | None = None
    risk: Literal["mean_yearly", "ever", "highest_yearly"] | None = None
    change: Positive = 0.15
    function: Annotated[Code, choice()] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.risk is not None:
            if self.below is None and self.above is None:
                raise ValueError('a risk needs below or above, such as below = "blim".')
            if self.model_fields_set & {"summary", "change"}:
                raise ValueError("a risk says how the years are summed up, so it takes no summary or change.")
        if bool(self.measure) == (self.function is not None):
            raise ValueError("give a measure or a function, and not both.")
        if self.function is not None and self.model_fields_set - {"function", "below", "above"}:
            raise ValueError("a function takes only below or above beside it.")
        if (self.below is not None and self.above is not None) or (self.relative_to and self.relative_to_msy):
            raise ValueError("give only one of below and above, and one of relative_to and relative_to_msy.")
        return self


def standard_statistics(limit: float, first_year: int, last_year: int) -> dict[str, StatisticSpec]:
    """Those of every study, given the first year that is projected and the last that is judged."""
    final, throughout = [last_year, last_year], [first_year, last_year]
    return {
        "catch_mean": StatisticSpec(measure=["catch"]),
        "aav": StatisticSpec(measure=["catch"], summary="aav"),
        "ssb_final": StatisticSpec(measure=["ssb"], years=final),
        "depletion": StatisticSpec(measure=["relative_ssb"], years=final),
        "ssb_lowest": StatisticSpec(measure=["ssb"], summary="lowest"),
        "p_below_limit": StatisticSpec(measure=["relative_ssb"], summary="lowest", below=limit),
        "p_shortfall": StatisticSpec(measure=["shortfall"], summary="highest", above=0.0, years=throughout),
    }


def standard_risks(suffix: str = "", years: list[int] | None = None) -> dict[str, StatisticSpec]:
    """ICES's three, which it numbers 1, 2 and 3."""
    names = {"risk_mean": "mean_yearly", "risk_ever": "ever", "risk_highest": "highest_yearly"}
    stated = {"measure": "ssb", "below": "blim", "years": years}
    return {
        name + suffix: StatisticSpec.model_validate(stated | {"risk": risk}) for name, risk in names.items()
    }


class Performance(Section):
    years: Span | None = None
    periods: Annotated[dict[str, Span], Field(max_length=20)] = Field(default_factory=dict)
    level: Share = 0.95
    quantiles: list[Share] = Field(default_factory=list)
    limit: Positive = 0.2
    exploitable_ages: Span | None = None
    plotted: str = "ssb"


class StudySpec(Heading):
    years: Annotated[int, Field(ge=1, le=1000)] = 25
    simulations: Annotated[int, Field(ge=1, le=MAX_SIMULATIONS)] = 1000
    keep: Count = 1000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    deterministic: bool = False
    data_lag: Annotated[int, Field(ge=1, le=20)] = 1
    fixed_tac: dict[str, NotNegative] = Field(default_factory=dict)
    last_tac: NotNegative | None = None
    indices: list[str] | None = None
    reference_points: PointsTable
    defaults: OperatingModelSpec = Field(default_factory=OperatingModelSpec)
    operating_models: Annotated[dict[str, OperatingModelSpec], Field(min_length=1)]
    procedures: Annotated[dict[str, ProcedureSpec], Field(min_length=1)]
    performance: Performance = Field(default_factory=Performance)
    statistics: dict[str, StatisticSpec] = Field(default_factory=dict)


class Goal(Section):
    statistic: str
    quantile: Share | None = None


class Constraint(Goal):
    at_least: float | None = None
    at_most: float | None = None
    equal_to: float | None = None
    over: Literal["pooled", "each"] = "pooled"

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if [self.at_least, self.at_most, self.equal_to].count(None) != 2:
            raise ValueError("give one of at_least, at_most and equal_to.")
        if self.equal_to is not None and self.over == "each":
            raise ValueError("one target cannot be met in each operating model. Pool them, or use at_least.")
        return self


class Range(Section):
    lower: float
    upper: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("lower must be less than upper.")
        return self


NamedGoal = Annotated[Goal, schema.shorthand(lambda value: {"statistic": value})]


class Tuning(Section):
    procedure: str
    operating_models: Annotated[list[str], Field(min_length=1)] | None = None
    parameters: Annotated[dict[str, Range], Field(min_length=1, max_length=50)]
    maximise: NamedGoal | None = None
    minimise: NamedGoal | None = None
    constraints: list[Constraint] = Field(default_factory=list)
    frontier: list[float] = Field(default_factory=list)
    verification_simulations: Annotated[int, Field(ge=2, le=MAX_SIMULATIONS)] = 10_000
    margin: NotNegative = 1.5
    smoothing: Positive = 0.02
    starts: Annotated[int, Field(ge=1, le=100)] = 2

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        targets = [each.equal_to is not None for each in self.constraints]
        is_root = len(self.parameters) == 1 and targets == [True]
        if [self.maximise, self.minimise].count(None) != (2 if is_root else 1):
            raise ValueError(
                "give one of maximise and minimise; or neither, with one parameter and one equal_to."
            )
        if self.frontier and not self.constraints:
            raise ValueError("frontier gives other limits for the first constraint, and there is none.")
        return self


class TuningSpec(StudySpec):
    tuning: Tuning
