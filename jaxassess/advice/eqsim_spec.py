"""The keys of an `eqsim` file. The defaults are those that ICES usually takes."""

from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from jaxassess.io.named_points import Level, PointsTable
from jaxassess.io.schema import FilePath, Positive, Section, Span

MOST_F_VALUES, HIGHEST_F = 500, 10
Form = Literal["ricker", "beverton_holt", "segmented"]
Sd = Annotated[float, Field(ge=0, le=2)]


def _autocorrelation(value: Any) -> bool | float:
    if not isinstance(value, bool) and not (isinstance(value, int | float) and -1 < value < 1):
        raise ValueError(f"it must be true, false or a number between -1 and 1, not {value!r}.")
    return value if isinstance(value, bool) else float(value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Recruitment(Section):
    curves: Annotated[list[Form], BeforeValidator(_as_list), Field(min_length=1)] = Field(
        default_factory=lambda: list(get_args(Form))
    )
    breakpoint: Level | None = None
    """Of the segmented curve, in place of a fitted one."""
    years: Span | None = None
    """Of spawning, as are `exclude_years`."""
    exclude_years: Annotated[list[int], BeforeValidator(_as_list)] = Field(default_factory=list)
    extra_lag: Annotated[int, Field(ge=0, le=10)] = 0
    autocorrelation: Annotated[bool | float, PlainValidator(_autocorrelation)] = True
    clip: Positive = 3.0


class PastYears(Section):
    years: Span | None = None
    mean: bool = False


class Errors(Section):
    f_cv: Sd = 0.212
    f_phi: Annotated[float, Field(gt=-1, lt=1)] = 0.423
    ssb_cv: Sd = 0.0


class Rules(Section):
    blim: Literal["lowest", "breakpoint", "good_recruitment", "bpa"] | None = None
    fpa: Literal["flim", "fp05"] = "flim"
    msy_btrigger: Literal["ices", "percentile", "bpa"] = "ices"
    flim_curves: Literal["blim", "mixed"] = "blim"
    sigma_ssb: Sd | None = None
    sigma_f: Sd | None = None
    use_model_points: bool = True


class Grid(Section):
    """Even steps up to `upper`, or any `values`."""

    lower: Annotated[float, Field(ge=0)] = 0.0
    upper: Annotated[float, Field(gt=0, le=HIGHEST_F)] | None = None
    count: Annotated[int, Field(ge=5, le=MOST_F_VALUES)] = 40
    values: list[Annotated[float, Field(ge=0, le=HIGHEST_F)]] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> "Grid":
        if self.values is None:
            if self.upper is None or self.upper <= self.lower:
                raise ValueError(
                    "give an upper end above the lower, as { upper = 1.2, count = 40 }, or a list."
                )
        elif self.model_fields_set != {"values"}:
            raise ValueError("give values, or upper and count, and not both.")
        elif not 5 <= len(self.values) <= MOST_F_VALUES or any(a >= b for a, b in pairwise(self.values)):
            raise ValueError(
                f"list 5 to {MOST_F_VALUES} rising values, or give {{ upper = 1.2, count = 40 }}."
            )
        return self

    @property
    def f(self) -> np.ndarray:
        return np.linspace(self.lower, self.upper, self.count) if self.upper else np.array(self.values)


def _grid(value: Any) -> Any:
    return {"values": value} if isinstance(value, list) else value


class EqsimSpec(Section):
    kind: str
    title: str = ""
    note: str = ""
    source: FilePath | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    populations: Annotated[int, Field(ge=20, le=20_000)] = 1000
    years: Annotated[int, Field(ge=20, le=2000)] = 200
    kept_years: Annotated[int, Field(ge=1)] = 50
    f: Annotated[Grid, BeforeValidator(_grid)] | None = None
    maximise: Literal["landings", "catch"] = "landings"
    recruitment: Recruitment = Field(default_factory=Recruitment)
    biology: PastYears = Field(default_factory=PastYears)
    selectivity: PastYears = Field(default_factory=PastYears)
    errors: Errors = Field(default_factory=Errors)
    rules: Rules = Field(default_factory=Rules)
    reference_points: PointsTable
