"""The keys of a forecast's file. `docs/forecast.md` describes them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxassess.io.named_points import Level, PointsTable
from jaxassess.io.schema import FilePath, NotNegative, Section, Span, Values, shorthand

MOST_OPTIONS, MOST_YEARS, MOST_SIMULATIONS = 1000, 50, 1_000_000
TARGETS = ("f", "f_multiplier", "catch", "landings", "tac_change", "ssb", "ssb_next", "p_above_blim")
RULE_KEYS = ("trigger", "ssb_year", "zero_catch", "blim_year")
MetBy = Literal["median", "each"]
_SEVERAL = BeforeValidator(lambda value: value if isinstance(value, list) else [value]), Field(min_length=1)
Levels = Annotated[list[Level], *_SEVERAL]
Amounts = Annotated[list[NotNegative], *_SEVERAL]


class FleetTarget(Section):
    f_multiplier: NotNegative | None = None
    landings: NotNegative | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give one of f_multiplier and landings.")
        return self


class TargetSpec(Section):
    """A list of values stands for an option with each."""

    f: Levels | None = None
    f_multiplier: Amounts | None = None
    catch: Amounts | None = None
    landings: Amounts | None = None
    tac_change: Annotated[list[Annotated[float, Field(ge=-1)]], *_SEVERAL] | None = None
    ssb: Levels | None = None
    ssb_next: Levels | None = None
    p_above_blim: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], *_SEVERAL] | None = None
    rule: Literal["ices"] | None = None
    trigger: Level = "msy_btrigger"
    ssb_year: Literal["advice", "previous"] | None = None
    zero_catch: bool = True
    blim_year: Literal["next", "advice"] = "next"
    fleets: dict[str, FleetTarget] = Field(default_factory=dict)
    met_by: MetBy | None = None

    @property
    def stated(self) -> list[str]:
        return [name for name in TARGETS if getattr(self, name) is not None]

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self.stated) > 1:
            raise ValueError(f"it has both {' and '.join(self.stated[:2])}. Give one target.")
        if not (self.stated or self.rule or self.fleets):
            raise ValueError(f'give a target: one of {", ".join(TARGETS)}, or rule = "ices".')
        if self.rule and self.stated not in ([], ["f"]):
            raise ValueError(f"the rule sets F, so it cannot go with {self.stated[0]}. Remove one.")
        for key in () if self.rule else sorted(self.model_fields_set & set(RULE_KEYS)):
            raise ValueError(f'{key} belongs to the advice rule. Add rule = "ices", or remove it.')
        if "blim_year" in self.model_fields_set and not self.zero_catch:
            raise ValueError("blim_year belongs to the clause that zero_catch = false drops. Remove one.")
        return self


class FutureBiology(Section):
    years: Span | None = None
    mortality_years: Span | None = None
    maturity_years: Span | None = None
    weight_years: Span | None = None
    natural_mortality: Values | None = None
    maturity: Values | None = None
    weight: Values | None = None
    spawning_weight: Values | None = None


class FutureFleet(Section):
    selectivity: Values | None = None
    landed_share: Values | None = None
    catch_weight: Values | None = None
    discard_weight: Values | None = None


class FutureFishing(FutureFleet):
    years: Span | None = None
    rescale: bool = False
    status_quo_years: Span | None = None
    allocation: dict[str, NotNegative] | None = None
    max_f: Annotated[float, Field(gt=0, le=20)] | None = None
    fleets: dict[str, FutureFleet] = Field(default_factory=dict)


def _recruitment(value: object) -> dict[str, object]:
    return {"method" if isinstance(value, str) else "value": value}


class FutureRecruits(Section):
    method: Literal["geometric_mean", "mean", "resample", "curve"] = "geometric_mean"
    years: Span | None = None
    value: NotNegative | None = None
    values: dict[str, NotNegative] = Field(default_factory=dict)
    sigma: Annotated[float, Field(ge=0, le=3)] | None = None


class Errors(Section):
    parameters: bool = True
    survival: bool = True
    numbers_sd: Annotated[float, Field(ge=0, le=3)] = 0.0
    f_sd: Annotated[float, Field(ge=0, le=3)] = 0.0


class ForecastSpec(Section):
    kind: str
    title: str = ""
    note: str = ""
    source: FilePath | None = None
    advice_year: int | None = None
    years: Annotated[int, Field(ge=1, le=MOST_YEARS)] = 1
    advice: str | None = None
    last_tac: NotNegative | None = None
    last_advice: NotNegative | None = None
    tac_applies_to: Literal["catch", "landings"] = "catch"
    simulations: Annotated[int, Field(ge=0, le=MOST_SIMULATIONS)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    met_by: MetBy = "median"
    sensitivities: bool = True
    standard_options: bool | None = None
    reference_points: PointsTable
    numbers: dict[str, NotNegative] = Field(default_factory=dict)
    biology: FutureBiology = Field(default_factory=FutureBiology)
    fishing: FutureFishing = Field(default_factory=FutureFishing)
    recruitment: Annotated[FutureRecruits, shorthand(_recruitment)] = Field(default_factory=FutureRecruits)
    errors: Errors = Field(default_factory=Errors)
    intermediate: dict[str, TargetSpec] = Field(default_factory=dict)
    options: dict[str, TargetSpec] = Field(default_factory=dict)
