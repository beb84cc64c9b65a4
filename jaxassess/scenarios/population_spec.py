"""The keys of a population file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxassess.io.schema import Heading, NotNegative, Positive, Section, Span, TableName, Values


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | str) and not isinstance(value, bool) else value


Name = Annotated[str, BeforeValidator(_text)]
"""Regions and fisheries are often numbered, and need no quotes then."""
Convention = Literal["self_consistent", "mfcl"]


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


class RecruitmentSpec(Section):
    steepness: Annotated[float, Field(gt=0.2, le=1)]
    unfished_recruits: Positive
    bias_factor: Positive = 1.0
    sigma: NotNegative | None = None
    lag: Annotated[int, Field(ge=1)] = 1
    annual: bool = False
    shares: list[NotNegative] | None = None


class ReferenceSpec(Section):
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
    recruitment: RecruitmentSpec
    reference_points: ReferenceSpec = Field(default_factory=ReferenceSpec)
    fisheries: Annotated[dict[str, FisherySpec], Field(min_length=1, max_length=500)]
