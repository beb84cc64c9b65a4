"""An `eqsim` file, read and checked without JAX."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxassess.advice.eqsim_spec import EqsimSpec
from jaxassess.errors import counted, listed
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.named_points import Points, label_of, level, stated_points
from jaxassess.kinds.outline import Outline, opened

LEAST_PAIRS = 5
MOST_POPULATION_YEARS, MOST_KEPT = 4_000_000, 1_000_000
_USUAL_YEARS = 10


class Choices(NamedTuple):
    """What a file chooses of one stock. Years are positions."""

    lag: int
    period: np.ndarray
    """The years of spawning that count, whether or not their recruits have arrived."""
    biology: np.ndarray
    selectivity: np.ndarray
    points: Points
    """Those that are stated, in the file or the model."""


class EqsimFile:
    """`source` is a model, a fit, a posterior or the path of one, in place of the file's."""

    def __init__(self, document: Document, source: Any = None) -> None:
        if document.kind != "eqsim":
            raise document.error("kind", f'this command needs kind = "eqsim", and it is {document.kind}.')
        self.document = document = document.changed({})
        self.spec = spec = document.validate(EqsimSpec)
        self.warnings: list[str] = []
        self.points = stated_points(document, spec.reference_points)
        self._check_sizes()
        self._check_rules()
        self.source, outline = opened(document, "source", spec.source if source is None else source)
        if outline is not None:
            self.choices(outline)

    @property
    def sources(self) -> dict[str, Any]:
        return {"source": self.source}

    def describe(self) -> str:
        spec = self.spec
        grid = "a grid of F that fits the stock" if spec.f is None else f"{spec.f.f.size} values of F"
        curves = counted(len(set(spec.recruitment.curves)), "curve")
        return f"{curves} in {spec.populations:,} populations of {spec.years} years, on {grid}"

    def choices(self, outline: Outline) -> Choices:
        """Checked against a stock's years and its model's own reference points."""
        spec, document, stated, years = self.spec, self.document, self.spec.recruitment, outline.years
        for key in ("recruitment", "biology", "selectivity"):
            grids.check_span(document, f"{key}.years", getattr(spec, key).years, years)
        if stray := sorted(set(stated.exclude_years) - set(years.tolist())):
            cause = f"the model has no {listed(stray, 5)}. Its years are {years[0]} to {years[-1]}."
            raise document.error("recruitment.exclude_years", cause)
        lag = int(outline.ages[0]) + stated.extra_lag
        period = np.flatnonzero(grids.within(years, stated.years) & ~np.isin(years, stated.exclude_years))
        self.require_pairs(int((period + lag < years.size).sum()))
        biology, selectivity = (
            np.flatnonzero(grids.within(years, each.years or [years[-1] - _USUAL_YEARS + 1, years[-1]]))
            for each in (spec.biology, spec.selectivity)
        )
        return Choices(lag, period, biology, selectivity, self._stated(outline.points))

    def require_pairs(self, count: int) -> None:
        if count < LEAST_PAIRS:
            cause = f"there are {count} pairs of spawners and recruits, and the curves need {LEAST_PAIRS} or more."
            raise self.document.error("recruitment.years", f"{cause} Use more years.")

    def warn(self, text: str) -> None:
        self.warnings += [text] * (text not in self.warnings)

    def _has_rule(self, name: str) -> bool:
        return name in ("blim", "fpa", "msy_btrigger") and name in self.spec.rules.model_fields_set

    def _stated(self, model_points: Mapping[str, float]) -> Points:
        """The file's points over the model's. A rule in the file sets the model's point aside."""
        rules, points = self.spec.rules, dict(self.points)
        for name, value in model_points.items():
            if name not in points and rules.use_model_points and not self._has_rule(name):
                points[name] = value
        if aside := [
            f"{label_of(name)} {own:g}" for name, own in model_points.items() if points.get(name) != own
        ]:
            self.warn(f"As this file asks, points that the model states are set aside: {', '.join(aside)}.")
        for upper in ("bpa", "msy_btrigger"):
            if points.get("blim", 0) > points.get(upper, np.inf):
                cause = (
                    f"Blim is above {label_of(upper)}, once the model's points join the file's. Check both."
                )
                raise self.document.error("reference_points", cause)
        if (stated := self.spec.recruitment.breakpoint) is not None:
            level(self.document, "recruitment.breakpoint", stated, "ssb", {"blim": 1, "bpa": 1} | points)
        if rules.sigma_f is not None and ("fpa" in points or rules.fpa == "fp05"):
            self.warn("rules.sigma_f does not set Fpa here, because Fpa is stated or is Fp05.")
        return points

    def _check_sizes(self) -> None:
        spec, error = self.spec, self.document.error
        if spec.kept_years > spec.years - 10:
            cause = f"{spec.kept_years} of {spec.years} years leaves under 10 for the stock to settle."
            raise error("kept_years", f"{cause} Keep fewer, or raise years.")
        for key, most in {"years": MOST_POPULATION_YEARS, "kept_years": MOST_KEPT}.items():
            if (size := spec.populations * getattr(spec, key)) > most:
                raise error(key, f"times populations it is {size:,}, and the limit is {most:,}. Lower one.")
        if spec.years - spec.kept_years < 50:
            self.warn(f"The stock has only {spec.years - spec.kept_years} years to settle. 150 are usual.")

    def _check_rules(self) -> None:
        error, recruitment = self.document.error, self.spec.recruitment
        for name in filter(self._has_rule, self.points):
            raise error(
                f"rules.{name}", f"{label_of(name)} is also stated under [reference_points]. Remove one."
            )
        if recruitment.breakpoint == 0:
            raise error("recruitment.breakpoint", 'it must be above zero, or a point such as "blim".')
        if recruitment.breakpoint is not None and "segmented" not in recruitment.curves:
            raise error("recruitment.breakpoint", 'it needs "segmented" among the curves. Add it.')
