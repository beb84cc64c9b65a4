"""The keys of XSA and VPA model files. `docs/vpa-xsa.md` describes them."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from jaxassess.io.schema import Estimable, NotNegative, Positive, RealSpan, Section, Setting, Span, Values
from jaxassess.kinds.spec import CatchAtAgeSpec, IndexSpec, IndexUnits, Sigma, fixed_by_default

Count = Annotated[int, Field(ge=1)]


def _period(value: Any) -> Any:
    return value if isinstance(value, list) else [value, value]


class TuningIndex(IndexSpec):
    timing: Annotated[RealSpan, BeforeValidator(_period)] = Field(default_factory=lambda: [0.5, 0.5])


class XsaIndex(TuningIndex):
    units: Literal["numbers"] = "numbers"
    plus_group: Literal[False] = False
    plus_group_remedy: ClassVar[str] = "End by_age below it."


class CohortSpec(CatchAtAgeSpec):
    back_calculation: Literal["pope", "baranov"] = "pope"
    catch_multiplier: Values | None = None
    missing_catch: Literal["error", "zero"] = "error"


class Catchability(Section):
    plateau_age: int | None = None
    power_to_age: int | None = None
    min_se: Positive = 0.3


class Shrinkage(Section):
    f: bool = True
    se: Positive = 0.5
    years: Count = 5
    ages: Count = 5
    population: bool = True


class Taper(Section):
    use: bool = True
    years: Annotated[int, Field(ge=3)] = 20
    power: NotNegative = 3.0


class XsaSpec(CohortSpec):
    tolerance: NotNegative = 1e-10
    max_iterations: Annotated[int, Field(ge=1, le=100_000)] = 5000
    catchability: Catchability = Field(default_factory=Catchability)
    shrinkage: Shrinkage = Field(default_factory=Shrinkage)
    taper: Taper = Field(default_factory=Taper)
    indices: Annotated[dict[str, XsaIndex], Field(min_length=1)]
    index_defaults: XsaIndex = Field(default_factory=XsaIndex)


class VpaIndex(TuningIndex):
    units: IndexUnits = "numbers"
    ages: Span | None = None
    selectivity: Values | None = None
    weight: Values | None = None
    sigma: Sigma = "own"
    catchability: Positive | None = None
    likelihood_weight: Positive = 1.0


class TerminalF(Section):
    ages: Annotated[list[int], Field(min_length=1)] | None = None
    values: Estimable = Field(default_factory=Setting)
    selectivity: Values | None = None


class FRatio(Section):
    values: Estimable = fixed_by_default(1.0)
    changes: list[int] = Field(default_factory=list)


class SelectivityPenalty(Section):
    years: Annotated[int, Field(ge=2)]
    sd: Positive
    ages: Span | None = None


class VpaSpec(CohortSpec):
    back_calculation: Literal["pope", "baranov"] = "baranov"
    zero_catch: Positive | None = None
    terminal_f: TerminalF = Field(default_factory=TerminalF)
    f_ratio: FRatio = Field(default_factory=FRatio)
    selectivity_penalty: SelectivityPenalty | None = None
    indices: Annotated[dict[str, VpaIndex], Field(min_length=1)]
    index_defaults: VpaIndex = Field(default_factory=VpaIndex)
