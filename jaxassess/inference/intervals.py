"""95% intervals from standard errors. This needs no JAX."""

from typing import NamedTuple

import numpy as np

NORMAL_95 = 1.959963984540054


class Interval(NamedTuple):
    """Estimates with standard errors and 95% limits, which are NaN where they would mean nothing."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, estimate: np.ndarray, se: np.ndarray, positive: np.ndarray | bool) -> "Interval":
        on_log_scale = positive & (estimate > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.exp(NORMAL_95 * se / np.where(on_log_scale, estimate, np.inf))
            lower = np.where(on_log_scale, estimate / ratio, estimate - NORMAL_95 * se)
            upper = np.where(on_log_scale, estimate * ratio, estimate + NORMAL_95 * se)
        return cls(estimate, se, lower, upper)
