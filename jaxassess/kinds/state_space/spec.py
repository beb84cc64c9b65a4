"""The keys of a state-space model's file. `docs/state-space.md` describes them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from jaxassess.io.schema import Estimable, Fraction, Section, Setting, Span, Values, fixed_at, shorthand
from jaxassess.kinds.spec import ONE_OR_MORE, CatchAtAgeSpec, IndexSpec, UsedYears, fixed_by_default


def _groups(value: Any) -> str | dict[str, list[int]]:
    if value in ("all", "each"):
        return str(value)
    if not isinstance(value, dict):
        raise ValueError(
            f'it must be "all", "each" or named ages such as {{ older = [3, 6] }}, not {value!r}.'
        )
    for name, span in value.items():
        whole = isinstance(span, list) and len(span) == 2 and all(type(age) is int for age in span)
        if not whole or span[0] > span[1]:
            raise ValueError(f"'{name}' must be ages as [first, last], in that order, not {span!r}.")
        if name.isdecimal():
            raise ValueError(f"'{name}' could be taken for an age. Name the group in words.")
    return value


Groups = Annotated[str | dict[str, list[int]], PlainValidator(_groups)]


class SettingByAge(Setting):
    """A value for each group of ages. Ages outside the named groups have one each."""

    groups: Groups | None = None


def _fixed_by_age(value: Any) -> SettingByAge:
    stated = fixed_at(value)
    return SettingByAge(start=stated.start, fixed=[True], groups="each" if isinstance(value, list) else "all")


ByAge = Annotated[SettingByAge, shorthand(_fixed_by_age)]


class RecruitmentSpec(Section):
    curve: Literal["random_walk", "beverton_holt", "ricker"] = "random_walk"
    sigma: Estimable = Field(default_factory=Setting)
    steepness: Estimable = Field(default_factory=Setting)
    ssb0: Estimable = Field(default_factory=Setting)

    @model_validator(mode="after")
    def _fits_its_curve(self) -> Self:
        if self.curve == "random_walk" and (stray := sorted(self.model_fields_set & {"steepness", "ssb0"})):
            raise ValueError(f"'{stray[0]}' does not apply to a random walk. Remove it, or choose a curve.")
        return self


class Survival(Section):
    sd: ByAge = Field(default_factory=SettingByAge)


class Fishing(Section):
    groups: Groups = "each"
    sd: ByAge = Field(default_factory=SettingByAge)
    correlation: Estimable = Field(default_factory=Setting)


class SeriesSpec(UsedYears):
    """What catches and indices have in common."""

    sd: ByAge = Field(default_factory=SettingByAge)
    correlation: Estimable = fixed_by_default(0.0)


class Scaling(Section):
    years: Span
    ages: Span | None = None
    by_year: bool = False
    factor: Estimable = Field(default_factory=Setting)


class Catch(SeriesSpec):
    multiplier: Values | None = None
    scaling: Annotated[list[Scaling], ONE_OR_MORE] = Field(default_factory=list)


class Index(SeriesSpec, IndexSpec):
    ages: Span | None = None
    timing: Fraction = 0.5
    catchability: ByAge = Field(default_factory=SettingByAge)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.by_age is not None:
            kind, stray = "a survey by age", {"ages"}
            if self.units not in (None, "numbers"):
                raise ValueError("a survey by age is in numbers. Remove 'units'.")
        elif self.units is None:
            raise ValueError(
                'give by_age = [first, last], or units: "numbers", "mass" or "spawning_biomass".'
            )
        elif self.units == "spawning_biomass":
            kind, stray = "an index of spawning biomass", {"ages", "timing", "plus_group", "correlation"}
        else:
            kind, stray = "an index of several ages together", {"plus_group", "correlation"}
        if stray := stray & self.model_fields_set:
            raise ValueError(f"'{min(stray)}' does not apply to {kind}. Remove it.")
        return self


class StateSpaceSpec(CatchAtAgeSpec):
    recruitment: RecruitmentSpec = Field(default_factory=RecruitmentSpec)
    survival: Survival = Field(default_factory=Survival)
    fishing: Fishing = Field(default_factory=Fishing)
    catch: Catch = Field(default_factory=Catch)
    indices: Annotated[dict[str, Index], Field(min_length=1)]
