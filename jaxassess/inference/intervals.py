"""95% intervals from standard errors. This needs no JAX."""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float

NORMAL_95 = 1.959963984540054


class Interval(NamedTuple):
    """Estimates with standard errors and 95% limits, which are NaN where they would mean nothing."""

    estimate: Float[Array, "*shape"]
    se: Float[Array, "*shape"]
    lower: Float[Array, "*shape"]
    upper: Float[Array, "*shape"]

    @classmethod
    def of(cls, estimate: Array, se: Array, positive: np.ndarray | bool) -> "Interval":
        on_log_scale = positive & (estimate > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.exp(NORMAL_95 * se / np.where(on_log_scale, estimate, np.inf))
            lower = np.where(on_log_scale, estimate / ratio, estimate - NORMAL_95 * se)
            upper = np.where(on_log_scale, estimate * ratio, estimate + NORMAL_95 * se)
        return cls(estimate, se, lower, upper)
