"""Summaries over simulations, with their Monte Carlo errors.

Values are by operating model and simulation, and `weights` sum to 1 over operating models.
"""

import numpy as np


def mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The mean and its error. Operating models share random numbers, so they are pooled within a simulation."""
    pooled = weights @ values
    return float(pooled.mean()), float(pooled.std(ddof=1) / np.sqrt(pooled.size)) if pooled.size > 1 else 0.0


def worst_year(values: np.ndarray, weights: np.ndarray) -> int:
    """The year whose pooled mean is highest, of values by operating model, year and simulation."""
    return int((weights @ values.mean(axis=2)).argmax())


def quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> list[float]:
    """Order statistics, counted from the nearer end: of 100, the 5th, the mean of the 50th and 51st, the 96th."""
    order = np.argsort(values, axis=None)
    ordered, mass = values.ravel()[order], weights[order // values.shape[1]] / values.shape[1]
    from_below, from_above = np.cumsum(mass), np.cumsum(mass[::-1])

    def at(share: float) -> float:
        low = ordered[min(int(np.searchsorted(from_below, share - 1e-10)), ordered.size - 1)]
        high = ordered[::-1][min(int(np.searchsorted(from_above, 1 - share - 1e-10)), ordered.size - 1)]
        return float(low if share < 0.5 else high if share > 0.5 else (low + high) / 2)

    return [at(share) for share in shares]


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> tuple[float, float]:
    """A quantile and its error, from the error in the share of simulations below it."""
    (value,) = quantiles(values, weights, [share])
    spread = 2 * mean((values <= value).astype(float), weights)[1]
    low, high = quantiles(values, weights, [max(share - spread, 0.0), min(share + spread, 1.0)])
    return value, (high - low) / 4


def smooth_quantile_weights(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Weights on the values whose sum is a quantile that moves smoothly with them (Harrell and Davis)."""
    from scipy.special import betainc

    order, size = np.argsort(values, axis=None), values.shape[1] + 1
    mass = np.cumsum(weights[order // values.shape[1]] / values.shape[1])
    result = np.empty(values.size)
    result[order] = np.diff(betainc(size * share, size * (1 - share), np.minimum(mass, 1.0)), prepend=0.0)
    return result.reshape(values.shape)
