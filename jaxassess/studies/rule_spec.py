"""The parameters of the built-in rules. `docs/rules.md` describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from jaxassess.io.named_points import Level, Scale
from jaxassess.io.schema import Fraction, NotNegative, Positive, Section, Span

Count = Annotated[int, Field(ge=1)]
Limit = Annotated[float, Field(gt=0, allow_inf_nan=True)]
_Increase = Annotated[float, Field(ge=0, allow_inf_nan=True)]
_Window = Annotated[int, Field(ge=1, le=100)]
_HIGHEST_F = 10
SCALES: dict[str, Scale] = {"f": "fbar", "least_f": "fbar", "f_cap": "fbar"}
"""What the parameters that may name a reference point are levels of."""
SCALES |= {"trigger": "ssb", "limit": "ssb", "keep_above": "ssb", "escapement": "ssb"}


def _plausible_f(value: float | str) -> float | str:
    if not isinstance(value, str) and value > _HIGHEST_F:
        raise ValueError(f"it is a mean F a year, so it must be {_HIGHEST_F} at most, not {value:g}.")
    return value


_F = Annotated[Level, AfterValidator(_plausible_f)]


def _exceeds(one: Any, other: Any) -> bool:
    """Names are compared later, once they stand for numbers."""
    return isinstance(one, float) and isinstance(other, float) and one > other


class ConstantRule(Section):
    catch: NotNegative | None = None
    f: _F | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.catch is None) == (self.f is None):
            raise ValueError("give one of catch and f.")
        return self


class _Limited(Section):
    max_increase: _Increase = float("inf")
    max_decrease: Fraction = 1.0
    cap: Limit = float("inf")


class SlopeRule(_Limited):
    up: float
    down: float
    years: Annotated[int, Field(ge=2)] = 5


class TargetSlopeRule(_Limited):
    targets: Annotated[dict[str, Positive], Field(min_length=1)]
    slope_up: float
    slope_down: float
    target_up: float
    target_down: float
    slope_years: Annotated[int, Field(ge=2)] = 10
    mean_years: Count = 5
    switch: Literal["each", "sum"] = "each"
    cut: Fraction = 0.0
    cut_starts: Positive = 0.75
    cut_full: NotNegative = 0.7
    closure: NotNegative = 0.0
    start_from: Literal["cut", "uncut"] = "cut"
    reopen_share: Annotated[float, Field(gt=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _ramp(self) -> Self:
        if self.cut_full >= self.cut_starts:
            raise ValueError("cut_full must be less than cut_starts.")
        return self


class HockeyStickRule(_Limited):
    f: _F = "fmsy"
    trigger: Level = "msy_btrigger"
    limit: Level = 0.0
    least_f: _F = 0.0
    keep_above: Level | None = None
    lift_below_trigger: bool = False
    banking: Fraction = 0.0
    borrowing: Fraction = 0.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if _exceeds(self.limit, self.trigger):
            raise ValueError(f"limit ({self.limit:g}) must not be above trigger ({self.trigger:g}).")
        if _exceeds(self.least_f, self.f):
            raise ValueError(f"least_f ({self.least_f:g}) must not be above f ({self.f:g}).")
        return self


class FortyTenRule(Section):
    f: _F = "fmsy"
    upper: Annotated[float, Field(gt=0, le=1)] = 0.4
    lower: Fraction = 0.1
    ramp: Literal["catch", "f"] = "catch"
    multiplier: NotNegative = 1.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("lower must be less than upper.")
        return self


class EscapementRule(Section):
    escapement: Level
    f_cap: _F | None = None


class TwoOverThreeRule(_Limited):
    index: str | None = None
    recent_years: _Window = 2
    earlier_years: _Window = 3
    max_increase: _Increase = 0.2
    max_decrease: Fraction = 0.2
    buffer: Fraction = 0.0
    buffer_years: Count = 3


class ConstantHarvestRateRule(_Limited):
    index: str | None = None
    rate: NotNegative | None = None
    rate_years: Span | None = None
    trigger: NotNegative | None = None
    multiplier: NotNegative = 0.5
    years: _Window = 1
    max_increase: _Increase = 0.2
    max_decrease: Fraction = 0.3

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if (self.rate is None) == (self.rate_years is None):
            raise ValueError("give one of rate and rate_years.")
        return self


RULE_PARAMETERS: dict[str, type[Section]] = {
    "constant": ConstantRule,
    "slope": SlopeRule,
    "target_slope": TargetSlopeRule,
    "hockey_stick": HockeyStickRule,
    "forty_ten": FortyTenRule,
    "escapement": EscapementRule,
    "two_over_three": TwoOverThreeRule,
    "constant_harvest_rate": ConstantHarvestRateRule,
}
ON_THE_STOCK = ("hockey_stick", "forty_ten", "escapement")
ON_ONE_INDEX = ("two_over_three", "constant_harvest_rate")
