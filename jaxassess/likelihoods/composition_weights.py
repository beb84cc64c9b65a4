"""How much weight a series of compositions deserves, judged by its residuals. NumPy only.

Each function takes observed and predicted proportions by year and class, and the sample size that the
fit gave each year. A multiplier of 1 says that those sizes are right, and one under 1 that they are too
large. Classes that are not fitted may be NaN, and a year counts only if it has data and a sample size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class YearlyMeans(NamedTuple):
    """The mean age or length in each year, and NaN in a year with no data."""

    observed: np.ndarray
    expected: np.ndarray
    se: np.ndarray
    """Of the mean of a multinomial sample from the predicted proportions. NaN with no sample size."""

    @property
    def residuals(self) -> np.ndarray:
        return (self.observed - self.expected) / self.se


def yearly_means(
    observed: ArrayLike, predicted: ArrayLike, classes: ArrayLike, sample_size: ArrayLike
) -> YearlyMeans:
    """`classes` are the ages or lengths, by class or by year and class."""
    seen, expected = _proportions(observed, predicted)
    values = np.nan_to_num(np.asarray(classes, float))
    mean = (expected * values).sum(axis=1)
    variance = (expected * (values - mean[:, None]) ** 2).sum(axis=1)
    # A year with one class has no variance but for rounding, and says nothing of the weight.
    variance = np.where((expected > 0).sum(axis=1) > 1, variance, np.nan)
    return YearlyMeans((seen * values).sum(axis=1), mean, np.sqrt(variance / _positive(sample_size)))


def francis_multiplier(
    observed: ArrayLike, predicted: ArrayLike, classes: ArrayLike, sample_size: ArrayLike
) -> float:
    """One over the variance of the standardised residuals of the yearly means (Francis 2011, TA1.8).

    NaN with fewer than two years, or if the residuals do not vary.
    """
    residuals = yearly_means(observed, predicted, classes, sample_size).residuals
    residuals = residuals[np.isfinite(residuals)]
    return float(1 / _positive(residuals.var(ddof=1))) if residuals.size > 1 else np.nan


def effective_sizes(observed: ArrayLike, predicted: ArrayLike) -> np.ndarray:
    """By year, the multinomial sample that would miss by as much (McAllister and Ianelli 1997)."""
    seen, expected = _proportions(observed, predicted)
    spread = np.where((expected > 0).sum(axis=1) > 1, (expected * (1 - expected)).sum(axis=1), np.nan)
    with np.errstate(divide="ignore"):
        return spread / ((seen - expected) ** 2).sum(axis=1)


def mcallister_ianelli_multiplier(observed: ArrayLike, predicted: ArrayLike, sample_size: ArrayLike) -> float:
    """The harmonic mean over years of the effective sample size over the stated one. NaN with no years.

    The mean is of the ratios, so that it expects 1 of true multinomial samples even if their sizes differ.
    """
    misfit = _positive(sample_size) / effective_sizes(observed, predicted)
    misfit = misfit[np.isfinite(misfit)]
    return float(1 / _positive(misfit.mean())) if misfit.size else np.nan


def _proportions(observed: ArrayLike, predicted: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both scaled to a sum of one over the classes that both have."""
    both = np.array([observed, predicted], float)
    both = np.where(np.isfinite(both).all(axis=0), both, 0.0)
    totals = both.sum(axis=2, keepdims=True)
    seen, expected = both / np.where((totals > 0).all(axis=0), totals, np.nan)
    return seen, expected


def _positive(values: ArrayLike) -> np.ndarray:
    given = np.asarray(values, float)
    return np.where(given > 0, given, np.nan)
