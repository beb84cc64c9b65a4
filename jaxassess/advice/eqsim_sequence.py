"""The ICES sequence of reference points.

Each value is an array: the estimate, and then what each resample of the populations gives. So the Monte Carlo
error of one point is carried into those that follow from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxassess.advice.eqsim_runs import Runs
from jaxassess.advice.eqsim_stock import NORMAL_90, EqsimStock, Found
from jaxassess.io.named_points import LABELS
from jaxassess.management.eqsim import F_A_CALL
from jaxassess.management.eqsim_points import RANGE, Outcomes, peak, yield_range

REPLICATES = 200
NO_ERROR, CONSTANT_F, ADVICE_RULE = "no_error", "constant_f", "advice_rule"
_NUDGE = 0.9
"""The factor on MSY Btrigger from which its effect on Fp05 is found."""


class Point(NamedTuple):
    value: np.ndarray
    computed: np.ndarray
    """What its rule gives, which is `value` unless it is stated."""
    how: str
    stated_in: str
    """`file`, `model` or nothing."""


class Sequence:
    """`points` has those of `LABELS`, and `outcomes` the three runs."""

    def __init__(self, stock: EqsimStock, device: str, progress: Callable[[str], None]) -> None:
        self.stock, self.rules, self.warn = stock, stock.file.spec.rules, stock.file.warn
        self.points: dict[str, Point] = {}
        blim = self._set("blim", *stock.blim)[0]
        self._set("bpa", *stock.bpa)
        progress("Fitting the curves to resampled pairs")
        self.runs = runs = Runs(stock, blim, device)
        self.weights = runs.chance.bootstrap(REPLICATES)

        progress("Simulating constant F")
        constant = runs.until(lambda run: _risk_passes(run, 0.05) and self._yield_falls(run), runs.mixed)
        self._set("f05", constant.f_at_risk(0.05, self.weights), "a 5% risk of Blim at constant F")
        self.yields = runs.yields(constant).resampled(0.5, self.weights)
        self.peak = np.array([peak(constant.f, each) for each in self.yields])

        progress("Simulating with no error")
        needed = stock.choices.points.get("fmsy", self.peak[np.isfinite(self.peak)].max(initial=0))
        exact = runs.until(lambda run: _risk_passes(run, 0.5) and run.f[-1] >= needed, runs.exact)
        flim = self._set("flim", exact.f_at_risk(0.5, self.weights), "a 50% risk of Blim with no error")
        if self.rules.fpa == "flim":
            sigma = stock.sigma_f.value
            self._set("fpa", flim * np.exp(-NORMAL_90 * sigma), f"Flim / exp({NORMAL_90} x {sigma:.3g})")
        elif "fpa" in stock.choices.points:
            self._set("fpa", np.nan, "")
        trigger = self._set("msy_btrigger", *self._btrigger(exact, self._fmsy()))

        progress("Simulating the advice rule")
        ruled = runs.until(lambda run: _risk_passes(run, 0.05), runs.mixed, trigger[0])
        fp05 = self._set("fp05", self._fp05(ruled, trigger), "a 5% risk of Blim under the advice rule")
        if self.rules.fpa == "fp05":
            self._set("fpa", fp05, "Fp05")
        self._range(constant.f, self._fmsy(), fp05)
        self.outcomes = {NO_ERROR: exact, CONSTANT_F: constant, ADVICE_RULE: ruled}
        self.points = {name: self.points[name] for name in LABELS}

    def _set(self, name: str, computed: np.ndarray | float, how: str) -> np.ndarray:
        """Record what a point's rule gives, and return the point: that, unless it is stated."""
        computed, stated = np.broadcast_to(computed, REPLICATES + 1), self.stock.choices.points
        point = Point(computed, computed, how, "")
        if name in stated:
            where = "file" if name in self.stock.file.points else "model"
            point = point._replace(value=np.full(computed.shape, stated[name]), stated_in=where)
        self.points[name] = point
        return point.value

    def _yield_falls(self, run: Outcomes) -> bool:
        yields = self.runs.yields(run).at(0.5)
        return bool(yields[-1] < (RANGE - 0.02) * yields.max())

    def _fmsy(self) -> np.ndarray:
        """The peak, lowered to those of Fp05 and Fpa that are known so far."""
        fmsy, how = self.peak, f"the peak of median {self.stock.file.spec.maximise}"
        for name in (name for name in ("fp05", "fpa") if name in self.points):
            if (cap := self.points[name].value)[0] < fmsy[0]:
                own = (
                    f"the peak is at {self.peak[0]:.3g}" if np.isfinite(self.peak[0]) else "yield has no peak"
                )
                how = f"lowered to {LABELS[name]}; {own}"
            fmsy = np.minimum(fmsy, cap)
        return self._set("fmsy", fmsy, how)

    def _btrigger(self, exact: Outcomes, fmsy: np.ndarray) -> Found:
        stock, bpa = self.stock, self.points["bpa"].value
        if self.rules.msy_btrigger == "bpa":
            return Found(bpa, "Bpa")
        if not exact.f[0] <= fmsy[0] <= exact.f[-1]:
            if "msy_btrigger" not in stock.choices.points:
                self.warn("MSY Btrigger is Bpa, because its rule needs an Fmsy within the grid of F.")
            return Found(bpa, "Bpa, for want of an Fmsy")
        fifths = np.log(exact.ssb.resampled(0.05, self.weights) + 1e-300)
        value = np.exp([np.interp(f, exact.f, each) for f, each in zip(fmsy, fifths, strict=True)])
        how = "the 5th percentile of spawning biomass at Fmsy"
        if self.rules.msy_btrigger == "ices":
            limit = stock.ssb[-1] * np.exp(-NORMAL_90 * stock.sigma_ssb.value)
            if value[0] > limit:
                how = "the lower limit of the last spawning biomass"
            fished_at_fmsy = (stock.fbar[-5:] <= fmsy[:, None]).sum(axis=1) >= 3
            value = np.where(fished_at_fmsy, np.minimum(value, limit), bpa)
            if not fished_at_fmsy[0]:
                return Found(
                    np.maximum(value, bpa), "Bpa, as F was above Fmsy in 3 or more of the last 5 years"
                )
        return Found(np.maximum(value, bpa), how if value[0] >= bpa[0] else f"Bpa, which is above {how}")

    def _fp05(self, ruled: Outcomes, trigger: np.ndarray) -> np.ndarray:
        """Each resample has its own trigger, whose effect is taken as a power law."""
        fp05 = ruled.f_at_risk(0.05, self.weights)
        if np.ptp(trigger) == 0 or not 0 < fp05[0] < np.inf:
            return fp05
        near = fp05[0] * np.linspace(0.6, 1.1, F_A_CALL)
        nudged = self.runs.on(near, self.runs.mixed, _NUDGE * trigger[0]).f_at_risk(0.05, self.weights[:1])
        power = np.log(np.clip(nudged[0], near[0], near[-1]) / fp05[0]) / np.log(_NUDGE)
        return fp05 * (trigger / trigger[0]) ** power

    def _range(self, f: np.ndarray, fmsy: np.ndarray, fp05: np.ndarray) -> None:
        def ends(centres: np.ndarray) -> np.ndarray:
            return np.array([yield_range(f, *each) for each in zip(self.yields, centres, strict=True)]).T

        whose = "at Fmsy" if fmsy[0] < self.peak[0] else "at the peak"
        self._set("fmsy_lower", ends(np.minimum(fmsy, self.peak))[0], f"{RANGE:.0%} of the yield {whose}")
        upper = ends(self.peak)[1]
        how = "lowered to Fp05" if fp05[0] < upper[0] else f"{RANGE:.0%} of the yield at the peak"
        self._set("fmsy_upper", np.minimum(upper, fp05), how)


def _risk_passes(run: Outcomes, risk: float) -> bool:
    """By enough that resamples pass it too."""
    return bool(run.risk[-1].mean() > 1.3 * risk)


def monte_carlo_error(values: np.ndarray) -> float:
    """From the resamples in which the point exists. It has none if it is missing from a tenth of them."""
    found = values[1:][np.isfinite(values[1:])]
    if not np.isfinite(values[0]) or found.size < 0.9 * REPLICATES:
        return np.nan
    return float((found - values[0]).std(ddof=1))
