"""Reference points by name: a `[reference_points]` table, and the settings that may name one of its entries."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, PlainValidator

from jaxassess.errors import suggest
from jaxassess.io.documents import Document
from jaxassess.io.results import stored_summary
from jaxassess.io.schema import FilePath, Section, respelt

LABELS = {
    "blim": "Blim",
    "bpa": "Bpa",
    "flim": "Flim",
    "fpa": "Fpa",
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "msy_btrigger": "MSY Btrigger",
    "f05": "F05",
    "fp05": "Fp05",
}
"""The points of the ICES sequence. A user's own may have any other name that starts with b or f."""
Scale = Literal["ssb", "fbar"]
Points = dict[str, float]
_IN_WORDS = {"ssb": "a spawning biomass", "fbar": "a mean F"}
_HIGHEST_F = 10


def scale_of(name: str) -> Scale:
    """The series that a point is a level of."""
    return "fbar" if name.startswith("f") else "ssb"


def point_name(written: str) -> str:
    """As points are spelt: "MSY Btrigger" and "Btrigger" give "msy_btrigger"."""
    name = respelt(written)
    return "msy_btrigger" if name in ("btrigger", "msybtrigger") else name


def label_of(name: str) -> str:
    return LABELS.get(name, name.capitalize().replace("_", " "))


def drawn_points(summary: Mapping[str, Any]) -> Points:
    """What a result's figures show: the points of the advice cycle that it is a step of, or else its own."""
    return dict(summary.get("drawn_points", summary.get("reference_points", {})))


class StatedPoints(Section):
    """Every other key is a point."""

    model_config = ConfigDict(extra="allow")
    source: FilePath | None = None
    """A folder that `eqsim` wrote."""


PointsTable = Annotated[StatedPoints, Field(default_factory=StatedPoints)]


def stated_points(document: Document, table: StatedPoints) -> Points:
    """Those of the table's `source`, and over them those that it states.

    The document keeps the numbers in place of a `source`, so that its stored copy stands alone.
    """
    points: Points = {}
    if table.source is not None:
        summary = stored_summary(table.source)
        if summary is None or summary["analysis"] != "eqsim":
            raise document.error(
                "reference_points.source", f"{table.source} is not a folder that eqsim wrote."
            )
        if not summary.get("converged", True):
            raise document.error("reference_points.source", f"{table.source} is marked as not converged.")
        points = dict(summary["reference_points"])
    seen = set()
    for written, value in (table.model_extra or {}).items():
        key, name = f"reference_points.{written}", point_name(written)
        if name not in LABELS and not re.fullmatch(r"[bf]\w*", name):
            cause = "start its name with b for a spawning biomass, or f for a mean F."
            raise document.error(key, f"{cause} {suggest(name, [*LABELS, 'source'])}")
        if name in seen:
            raise document.error(key, f"{label_of(name)} is stated twice. Remove one.")
        if not _is_number(value) or value <= 0:
            raise document.error(key, f"it must be a number above zero, not {value!r}.")
        if scale_of(name) == "fbar" and value > _HIGHEST_F:
            raise document.error(
                key, f"it is a mean F a year, so it must be {_HIGHEST_F} at most, not {value}."
            )
        seen.add(name)
        points[name] = float(value)
    for upper in ("bpa", "msy_btrigger"):
        if points.get("blim", 0) > points.get(upper, math.inf):
            raise document.error("reference_points.blim", f"it is above {upper}. Check both.")
    if table.source is not None:
        document.content["reference_points"] = dict(points)
    return points


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _level(value: Any) -> float | str:
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w -]*", value):
        return point_name(value)
    if not _is_number(value) or value < 0:
        raise ValueError(
            f'it must be a number, zero or more, or a reference point such as "fmsy", not {value!r}.'
        )
    return float(value)


Level = Annotated[float | str, PlainValidator(_level)]
"""A number, or the name of a reference point."""


def level(
    document: Document, key: str, stated: float | str, scale: Scale, points: Mapping[str, float]
) -> float:
    """The number that a `Level` stands for."""
    if not isinstance(stated, str):
        return stated
    if stated not in points:
        others = [name for name in points if scale_of(name) == scale]
        remedy = "State it under [reference_points], or name an eqsim result there as source."
        hint = f" {suggest(stated, others)}" if others else ""
        raise document.error(key, f"there is no reference point '{stated}'. {remedy}{hint}")
    if scale_of(stated) != scale:
        raise document.error(
            key, f"it needs {_IN_WORDS[scale]}, and {stated} is {_IN_WORDS[scale_of(stated)]}."
        )
    return points[stated]
