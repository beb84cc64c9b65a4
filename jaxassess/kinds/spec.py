"""The keys that model files of every kind share, and checks of a setting that may be estimated."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainValidator

from jaxassess.io.documents import Document
from jaxassess.io.grids import Limits
from jaxassess.io.schema import Fraction, Heading, Section, Setting, Span, TableName, Values


def _sigma(value: Any) -> str | float:
    if value in ("pooled", "own", "table"):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < float("inf"):
        raise ValueError(f'it must be "pooled", "own", "table" or a number above zero, not {value!r}.')
    return float(value)


Sigma = Annotated[str | float, PlainValidator(_sigma)]
IndexUnits = Literal["numbers", "mass", "spawning_biomass"]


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
    def period(self) -> tuple[float, float]:
        """The times of year at which it starts and ends."""
        return tuple(np.broadcast_to(self.timing, 2).tolist())


class ModelSpec(Heading):
    ages: Span
    years: Span | None = None
    fbar_ages: Span | None = None
    biology: BiologySpec


def steepness_limits(curve: Any) -> Limits:
    return Limits(0.2, 1.0 if curve == "beverton_holt" else np.inf, above_lower=True)


def check_setting(
    document: Document, key: str, setting: Setting | None, limits: Limits, count: int = 1
) -> None:
    """A setting's values lie within what the quantity can be, and within its own bounds."""
    if setting is None:
        return
    for name in ("start", "lower", "upper", "fixed"):
        stated = getattr(setting, name)
        if stated is not None and np.size(stated) not in (1, count):
            raise document.error(key, f"it has {np.size(stated)} values, and needs {count}.")
        allowed = limits if name == "start" else Limits(limits.lower, limits.upper)
        if stated is not None and name != "fixed" and allowed.outside(np.asarray(stated)).any():
            raise document.error(key, f"it must be {limits}, not {stated}.")
    lower = np.asarray(-np.inf if setting.lower is None else setting.lower)
    upper = np.asarray(np.inf if setting.upper is None else setting.upper)
    start = np.asarray(np.nan if setting.start is None else setting.start)
    if ((lower >= upper) | (start < lower) | (start > upper)).any():
        raise document.error(key, "lower, start and upper must rise in that order.")
