"""What an operating model needs that its assessment did not estimate."""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array
from jaxassess.population.survival import namespace


class Segmented(NamedTuple):
    """Median recruitment rises in proportion to spawning biomass up to `breakpoint`, and is `plateau` above."""

    breakpoint: float
    plateau: float

    def residuals(self, ssb: Array, recruits: Array) -> Array:
        xp = namespace(ssb, recruits)
        return xp.log(recruits / (self.plateau * xp.minimum(ssb / self.breakpoint, 1.0)))


def fit_segmented(ssb: Array, recruits: Array, breakpoint: Array | float | None = None) -> Segmented:
    """Least squares on the log scale, exactly, for NumPy and JAX arrays alike.

    Unless it is stated, the breakpoint is kept within the observed biomasses. Between two of them the best
    has a closed form, so those are all the candidates.
    """
    xp = namespace(ssb, recruits)
    order = xp.argsort(ssb)
    log_ssb, log_recruits = xp.log(ssb[order]), xp.log(recruits[order])
    if breakpoint is None:
        below = np.arange(1, ssb.size)
        flat = xp.cumsum(log_recruits[::-1])[-2::-1] / below[::-1]
        bends = xp.clip(flat - xp.cumsum(log_recruits - log_ssb)[:-1] / below, log_ssb[:-1], log_ssb[1:])
    else:
        bends = xp.log(xp.asarray(breakpoint))[None]
    levels = log_recruits - xp.minimum(log_ssb - bends[:, None], 0.0)
    best = levels.var(axis=1).argmin()
    return Segmented(xp.exp(bends[best]), xp.exp(levels[best].mean()))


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
