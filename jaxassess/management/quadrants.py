"""The probability of each quadrant of a Kobe plot. This needs no JAX."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_LEAST_SD = 1e-12


def quadrants_of_estimates(
    ratios: Sequence[float], se: Sequence[float], correlation: float
) -> dict[str, Any]:
    """Spawning biomass and F over their reference levels are taken to be jointly lognormal, as their intervals are."""
    # With no fishing the ratio is zero, and certainly below its level.
    sd = np.maximum(np.divide(se, np.maximum(ratios, _LEAST_SD)), _LEAST_SD)
    one, other = np.clip(-np.log(np.maximum(ratios, _LEAST_SD)) / sd, -40, 40)
    correlation = float(np.clip(np.nan_to_num(correlation), -1, 1))
    low_biomass, low_f = (0.5 * math.erfc(-each / math.sqrt(2)) for each in (one, other))
    # Sheppard's integral for the bivariate normal.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    angles = math.asin(correlation) * (nodes + 1) / 2
    heights = np.exp(-(one**2 - 2 * one * other * np.sin(angles) + other**2) / (2 * np.cos(angles) ** 2))
    both = low_biomass * low_f + math.asin(correlation) * (weights @ heights) / (4 * math.pi)
    return _entry(low_biomass, low_f, both, correlation)


def quadrants_of_draws(ssb_ratio: np.ndarray, f_ratio: np.ndarray) -> dict[str, Any]:
    """The shares of those draws that have both ratios."""
    ratios = np.array([ssb_ratio, f_ratio])
    ratios = ratios[:, np.isfinite(ratios).all(axis=0)]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.corrcoef(np.log(ratios))[0, 1]
    low_biomass, low_f = ratios[0] < 1, ratios[1] <= 1
    return _entry(low_biomass.mean(), low_f.mean(), (low_biomass & low_f).mean(), correlation)


def _entry(low_biomass: float, low_f: float, both: float, correlation: float) -> dict[str, Any]:
    """For a summary. The correlation is of the logarithms."""
    chances = {
        "neither": low_f - both,
        "overfished_only": both,
        "overfishing_only": 1 - low_biomass - low_f + both,
        "both": low_biomass - both,
    }
    probabilities = {name: float(np.clip(each, 0, 1)) for name, each in chances.items()}
    return {"correlation": float(correlation), "probabilities": probabilities}
