"""The segmented curve of `yield`: the pairs that it is fitted to, its break, and what to say of it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.inference.intervals import Interval
from jaxassess.io.grids import year_weights
from jaxassess.io.named_points import label_of, point_name, scale_of
from jaxassess.io.results import Record

_LEAST_PAIRS = 3
_CLOSE = 1e-6


class SegmentedCurve:
    def __init__(self, fit: Record, span: Sequence[int] | None, breakpoint: float | str | None) -> None:
        years, lag, recruits = fit.array("year"), int(fit.array("age")[0]), fit.array("numbers")[:, 0]
        parents = np.append(np.full(lag, np.nan), fit.array("spawning_biomass"))[: years.size]
        chosen = year_weights(years, span, years.size, "recruitment_years") > 0 if span is not None else True
        self.places = places = np.flatnonzero(chosen & (parents > 0) & (recruits > 0))
        if places.size < _LEAST_PAIRS:
            raise InputError(
                f"A segmented curve needs {_LEAST_PAIRS} or more years with both parents and recruits, and there "
                f"are {places.size}. Widen recruitment_years, or use recent recruitment."
            )
        self.table = {"year": years[places], "ssb": parents[places], "recruits": recruits[places]}
        self.breakpoint, where = _stated_break(breakpoint, fit.summary.get("reference_points", {}))
        first, last = years[places[[0, -1]]].tolist()
        self.settings: dict[str, Any] = {"recruitment_years": [first, last], "breakpoint": self.breakpoint}
        self.basis = (
            f"Recruitment follows a segmented curve, fitted to the recruits of {first}-{last}{where}."
        )

    def warnings(self, values: Mapping[str, Interval], has_errors: bool) -> list[str]:
        bend, ssb, found = values["breakpoint"].estimate, self.table["ssb"], []
        if self.breakpoint is None and bend <= ssb.min() * (1 + _CLOSE):
            found.append(
                "Recruitment does not fall at low spawning biomass, so the break is put at the lowest that was seen."
            )
        if bend >= ssb.max() * (1 - _CLOSE):
            found.append(
                "The break is not below the highest spawning biomass that was seen, so the plateau, and MSY with it, "
                "is a guess."
            )
        if values["ssb_msy"].estimate <= bend * (1 + _CLOSE):
            found.append(
                "Yield rises until spawning biomass reaches the break, so any F above Fmsy collapses the stock. "
                "Take it as a limit and not a target: eqsim gives an Fmsy that allows for risk."
            )
        if has_errors:
            found.append(
                "Intervals carry the errors of the estimated spawning biomass and recruits, but not the doubt about "
                "the curve that their scatter leaves."
            )
        return found


def _stated_break(stated: Any, points: Mapping[str, float]) -> tuple[np.float64 | None, str]:
    """Its value, and words for it."""
    if stated is None:
        return None, ""
    if isinstance(stated, str):
        with suppress(ValueError):
            stated = float(stated)
    if isinstance(stated, str) and stated[:1].isalpha():
        levels = [name for name in points if scale_of(name) == "ssb"]
        if (name := point_name(stated)) not in levels:
            advice = (
                suggest(name, levels) if levels else "State it under [reference_points], or give a number."
            )
            raise InputError(f"breakpoint: the fit states no spawning biomass called '{stated}'. {advice}")
        return np.float64(points[name]), f", with its break at {label_of(name)}"
    if isinstance(stated, bool) or not isinstance(stated, Real) or not 0 < float(stated) < math.inf:
        raise InputError(
            f"breakpoint must be a spawning biomass above zero, or a name such as blim, not {stated!r}."
        )
    return np.float64(float(stated)), f", with its break at {float(stated):,.6g}"
