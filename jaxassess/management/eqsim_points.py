"""What EqSim's populations come to at each F, and the points that are read off those curves.

A point that the grid does not bracket is infinite: minus if it lies below, and plus if it lies above or does not
exist. Monte Carlo errors come from resampling the populations, each with all its years and values of F.
"""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float

LEVELS = np.linspace(0, 1, 201)
RANGE = 0.95
"""The share of the greatest yield that bounds the range of Fmsy."""
_FLAT = 0.995
"""Yields within this share of the greatest are smoothed to find their peak."""


class Spread(NamedTuple):
    """The distribution of a quantity over all populations and kept years."""

    quantiles: Float[Array, "f level"]
    mean: Float[Array, " f"]
    below: Float[Array, "f population"]
    """The share of each population's years that are at or below the one quantile whose error is needed."""

    @classmethod
    def of(cls, values: Float[Array, "f year population"], level: float) -> "Spread":
        ordered = np.sort(values.reshape(len(values), -1), axis=1)
        quantiles = ordered[:, np.rint(LEVELS * (ordered.shape[1] - 1)).astype(int)]
        below = share_below(values, quantiles[:, _place(level), None, None])
        return cls(quantiles.astype(float), ordered.mean(axis=1).astype(float), below)

    def at(self, level: float) -> Float[Array, " f"]:
        return self.quantiles[:, _place(level)]

    def resampled(self, level: float, weights: Float[Array, "replicate population"]) -> np.ndarray:
        """The quantile that `of` was given, by replicate and F.

        A resample with more of its years below the quantile has its own that much lower in the distribution.
        """
        levels = level + self.below.mean(axis=1)[:, None] - self.below @ weights.T
        return np.array(
            [np.interp(own, LEVELS, each) for own, each in zip(levels, self.quantiles, strict=True)]
        ).T


class Outcomes(NamedTuple):
    """One run. The errors that it keeps are of the 5th percentile of spawning biomass, and of median yields."""

    f: Float[Array, " f"]
    risk: Float[Array, "f population"]
    """The share of years that are not above Blim."""
    ssb: Spread
    landings: Spread
    catch: Spread

    @classmethod
    def joined(cls, parts: "list[Outcomes]") -> "Outcomes":
        f, risk, *spreads = zip(*parts, strict=True)
        joined = (Spread(*map(np.concatenate, zip(*each, strict=True))) for each in spreads)
        return cls(np.concatenate(f), np.concatenate(risk), *joined)

    def f_at_risk(self, risk: float, weights: Float[Array, "replicate population"]) -> np.ndarray:
        return np.array([f_at_risk(self.f, each, risk) for each in weights @ self.risk.T])


def share_below(
    values: Float[Array, "f year population"], limit: Array | float
) -> Float[Array, "f population"]:
    """The share of years that are not above the limit."""
    return (values <= limit).view(np.uint8).sum(axis=1, dtype=np.uint16) / values.shape[1]


def _place(level: float) -> int:
    return round(level * (LEVELS.size - 1))


def f_at_risk(f: np.ndarray, risks: np.ndarray, risk: float) -> float:
    """Interpolated after the last F whose risk is no higher."""
    passing = np.flatnonzero(risks <= risk)
    if not passing.size or passing[-1] == f.size - 1:
        return np.inf if passing.size else -np.inf
    return _between(f, risks, passing[-1], risk)


def peak(f: np.ndarray, yields: np.ndarray) -> float:
    """The vertex of a parabola through the top of the curve, which must fall away on both sides."""
    top = int(np.argmax(yields))
    lower = np.flatnonzero(yields < _FLAT * yields[top])
    before, after = lower[lower < top], lower[lower > top]
    if not before.size or not after.size:
        return -np.inf if after.size else np.inf
    near = slice(min(before[-1] + 1, top - 1), max(after[0], top + 2))
    bend, slope, _ = np.polyfit(f[near] - f[top], yields[near], 2)
    vertex = f[top] - slope / (2 * bend) if bend < 0 else f[top]
    return float(np.clip(vertex, f[near][0], f[near][-1]))


def yield_range(f: np.ndarray, yields: np.ndarray, at: float) -> tuple[float, float]:
    """The nearest F on each side of `at` where yield has fallen to `RANGE` of that there."""
    if not f[0] <= at <= f[-1]:
        return (np.inf, np.inf) if at > f[-1] else (-np.inf, -np.inf)
    least = RANGE * np.interp(at, f, yields)
    lower = np.flatnonzero(yields < least)
    before, after = lower[f[lower] < at], lower[f[lower] > at]
    return (
        _between(f, yields, before[-1], least) if before.size else -np.inf,
        _between(f, yields, after[0] - 1, least) if after.size else np.inf,
    )


def _between(f: np.ndarray, values: np.ndarray, place: int, value: float) -> float:
    share = (value - values[place]) / (values[place + 1] - values[place])
    return float(f[place] + share * (f[place + 1] - f[place]))
