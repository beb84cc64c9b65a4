"""The keys that model files of every kind share."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from jaxassess.io.grids import Limits
from jaxassess.io.named_points import PointsTable
from jaxassess.io.schema import Fraction, Heading, Section, Span, TableName, Values, fixed_at


def _sigma(value: Any) -> str | float:
    if value in ("pooled", "own", "table"):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < float("inf"):
        raise ValueError(f'it must be "pooled", "own", "table" or a number above zero, not {value!r}.')
    return float(value)


Sigma = Annotated[str | float, PlainValidator(_sigma)]
IndexUnits = Literal["numbers", "mass", "spawning_biomass"]
ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


def fixed_by_default(value: float) -> Any:
    return Field(default_factory=lambda: fixed_at(value))


class BiologySpec(Section):
    natural_mortality: Values
    maturity: Values
    weight: Values | None = None
    spawning_weight: Values | None = None
    catch_weight: Values | None = None
    spawning_time: Fraction = 0.0


class StatedBiology(BiologySpec):
    """For a kind with no growth curve to give the weights."""

    weight: Values


class CatchAtAgeData(Section):
    catch_at_age: TableName
    index_at_age: TableName | None = None
    indices: TableName | None = None


class UsedYears(Section):
    years: Span | None = None
    exclude_years: list[int] = Field(default_factory=list)


class IndexSpec(UsedYears):
    label: str | None = None
    use: bool = True
    data: TableName | None = None
    """Its own table, in place of the one under `[data]`."""
    units: IndexUnits | None = None
    timing: Any = 0.5
    by_age: Span | None = None
    plus_group: bool = False
    plus_group_remedy: ClassVar[str] = "Add plus_group = true."

    @property
    def table_key(self) -> str:
        """The key under `[data]` of the table for indices of its sort."""
        return "indices" if self.by_age is None else "index_at_age"

    @property
    def period(self) -> tuple[float, float]:
        """The times of year at which it starts and ends."""
        return tuple(np.broadcast_to(self.timing, 2).tolist())


class ModelSpec(Heading):
    ages: Span
    years: Span | None = None
    fbar_ages: Span | None = None
    biology: BiologySpec
    reference_points: PointsTable


class CatchAtAgeSpec(ModelSpec):
    """For the kinds that read catches in numbers at age."""

    data: CatchAtAgeData
    biology: StatedBiology


def steepness_limits(curve: Any) -> Limits:
    return Limits(0.2, 1.0 if curve == "beverton_holt" else np.inf, above_lower=True)
