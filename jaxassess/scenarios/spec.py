"""The keys of a population file, and of a scenarios file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxassess.io import schema
from jaxassess.io.schema import Heading, NotNegative, Positive, Section, Span, TableName, Values


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | str) and not isinstance(value, bool) else value


Name = Annotated[str, BeforeValidator(_text)]
"""Regions and fisheries are often numbered, and need no quotes then."""
Convention = Literal["self_consistent", "mfcl"]
MAX_DRAWS = 100_000
_listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Names = Annotated[list[Name], Field(min_length=1), _listed]
Hypothesis = Literal["curve", "recent"]
Control = Literal["effort", "catch", "catch_mass", "catch_numbers"]
_ACTIONS = ("scale", "close", "catchability", "move_to", "catch", "control")


class Data(Section):
    numbers: TableName
    recruits: TableName
    f: TableName
    selectivity: TableName
    movement: TableName | None = None
    effort: TableName | None = None


class BiologySpec(Section):
    natural_mortality: Values
    maturity: Values
    stock_weight: Values
    catch_weight: Values | None = None


class PopulationRecruitment(Section):
    steepness: Annotated[float, Field(gt=0.2, le=1)]
    unfished_recruits: Positive
    bias_factor: Positive = 1.0
    sigma: NotNegative | None = None
    lag: Annotated[int, Field(ge=1)] = 1
    annual: bool = False
    shares: list[NotNegative] | None = None


class PopulationReferenceSpec(Section):
    years: Span | None = None
    convention: Convention = "self_consistent"
    weight: Literal["catch", "stock"] = "catch"


class FisherySpec(Section):
    label: str = ""
    region: Name | None = None
    catch_unit: Literal["mass", "numbers"] = "mass"
    effort_unit: str = ""


class PopulationSpec(Heading):
    years: Span
    seasons: Annotated[int, Field(ge=1, le=52)] = 1
    ages: Span
    regions: Annotated[list[Name], Field(min_length=1, max_length=100)] = Field(default_factory=lambda: ["1"])
    data: Data
    biology: BiologySpec
    recruitment: PopulationRecruitment
    reference_points: PopulationReferenceSpec = Field(default_factory=PopulationReferenceSpec)
    fisheries: Annotated[dict[str, FisherySpec], Field(min_length=1, max_length=500)]


class FishingRule(Section):
    """One action on some fisheries, in some regions and seasons. What is left out means all."""

    fisheries: Names | None = None
    regions: Names | None = None
    seasons: Annotated[list[int], Field(min_length=1), _listed] | None = None
    scale: NotNegative | None = None
    close: bool | None = None
    catchability: Positive | None = None
    move_to: Name | None = None
    catch: NotNegative | None = None
    control: Control | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, action) is not None for action in _ACTIONS) != 1:
            raise ValueError(f"a rule takes exactly one of {', '.join(_ACTIONS)}. Write a rule for each.")
        if self.control is not None and self.seasons is not None:
            raise ValueError("a fishery has one control all year. Leave out seasons.")
        return self


class Scenario(Section):
    label: str = ""
    control: Control | None = None
    include: Names = Field(default_factory=list)
    rules: Annotated[list[FishingRule], _listed] = Field(default_factory=list)
    status_quo: Name | None = None


class RecruitmentHypotheses(Section):
    hypotheses: Annotated[list[Hypothesis], Field(min_length=1), _listed] = Field(default=["curve", "recent"])
    years: Span | None = None
    draws: Annotated[int, Field(ge=0, le=MAX_DRAWS)] = 0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    sigma: NotNegative | None = None


class ScenarioReferenceSpec(Section):
    years: Span | None = None
    convention: Convention | None = None


class ScenariosSpec(Heading):
    years: Span
    base_year: int
    max_f: Annotated[float, Field(gt=0, le=100)] = 3.0
    populations: Annotated[dict[str, schema.FilePath], Field(min_length=1)]
    recruitment: RecruitmentHypotheses = Field(default_factory=RecruitmentHypotheses)
    reference_points: ScenarioReferenceSpec = Field(default_factory=ScenarioReferenceSpec)
    groups: dict[str, Names] = Field(default_factory=dict)
    effort_ratios: dict[str, dict[str, schema.Numbers]] = Field(default_factory=dict)
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1, max_length=2000)]
