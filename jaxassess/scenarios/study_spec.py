"""The keys of a scenarios file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxassess.io.schema import FilePath, Heading, NotNegative, Numbers, Positive, Section, Span
from jaxassess.scenarios.population_spec import Convention, Name

MAX_DRAWS = 100_000
_listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Names = Annotated[list[Name], Field(min_length=1), _listed]
Control = Literal["effort", "catch", "catch_mass", "catch_numbers"]
_ACTIONS = ("scale", "close", "catchability", "move_to", "catch", "control")


class Rule(Section):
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
    rules: Annotated[list[Rule], _listed] = Field(default_factory=list)
    status_quo: Name | None = None


class RecruitmentSpec(Section):
    hypotheses: Annotated[list[Literal["curve", "recent"]], Field(min_length=1), _listed] = Field(
        default=["curve", "recent"]
    )
    years: Span | None = None
    draws: Annotated[int, Field(ge=0, le=MAX_DRAWS)] = 0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    sigma: NotNegative | None = None


class ReferenceSpec(Section):
    years: Span | None = None
    convention: Convention | None = None


class StudySpec(Heading):
    years: Span
    base_year: int
    max_f: Annotated[float, Field(gt=0, le=100)] = 3.0
    populations: Annotated[dict[str, FilePath], Field(min_length=1)]
    recruitment: RecruitmentSpec = Field(default_factory=RecruitmentSpec)
    reference_points: ReferenceSpec = Field(default_factory=ReferenceSpec)
    groups: dict[str, Names] = Field(default_factory=dict)
    effort_ratios: dict[str, dict[str, Numbers]] = Field(default_factory=dict)
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1, max_length=2000)]
