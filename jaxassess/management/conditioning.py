"""What an operating model needs that its assessment did not estimate."""

from typing import NamedTuple

import numpy as np


class Segmented(NamedTuple):
    """Median recruitment rises in proportion to spawning biomass up to `breakpoint`, and is `plateau` above."""

    breakpoint: float
    plateau: float

    def residuals(self, ssb: np.ndarray, recruits: np.ndarray) -> np.ndarray:
        return np.log(recruits / (self.plateau * np.minimum(ssb / self.breakpoint, 1.0)))


def fit_segmented(ssb: np.ndarray, recruits: np.ndarray) -> Segmented:
    """Least squares on the log scale, exactly, with the breakpoint kept within the observed biomasses.

    Between two observed biomasses the best breakpoint has a closed form, so those are all the candidates.
    """
    order = np.argsort(ssb)
    log_ssb, log_recruits = np.log(ssb[order]), np.log(recruits[order])
    candidates = []
    for count in range(1, ssb.size):
        free = log_recruits[count:].mean() - (log_recruits - log_ssb)[:count].mean()
        bend = np.clip(free, log_ssb[count - 1], log_ssb[count])
        plateau = (log_recruits - np.minimum(log_ssb - bend, 0.0)).mean()
        candidates.append(Segmented(float(np.exp(bend)), float(np.exp(plateau))))
    return min(candidates, key=lambda curve: (curve.residuals(ssb, recruits) ** 2).sum())


def autocorrelation(residuals: np.ndarray) -> float:
    """The regression of each residual on that of the year before, skipping years that are NaN."""
    pairs = np.isfinite(residuals[1:] + residuals[:-1])
    before, after = residuals[:-1][pairs], residuals[1:][pairs]
    return float(np.clip(before @ after / (before @ before), -0.99, 0.99)) if before.any() else 0.0


def innovation_sd(residuals: np.ndarray, rho: float) -> float:
    """The root mean square of what is new in each residual. After a gap, all of it is."""
    before = np.nan_to_num(np.append(0.0, residuals[:-1]))
    return float(np.sqrt(np.nanmean((residuals - rho * before) ** 2)))


def last_residual(residuals: np.ndarray, rho: float) -> float:
    """The last year's residual or, if it has none, what is expected to remain of an earlier one."""
    seen = np.flatnonzero(np.isfinite(residuals))
    return float(residuals[seen[-1]] * rho ** (residuals.size - 1 - seen[-1])) if seen.size else 0.0
