"""Stock-recruit curves fitted to pairs, and mixed by resampling them. All resamples are fitted at once.

Errors are normal in log recruits, so a curve is the median and its best fit is that of least squares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.population.survival import namespace

FORMS = ("ricker", "beverton_holt", "segmented")
_REACH = 1e4
"""A curve may bend up to this many times above the highest spawning biomass, or below the lowest."""
_GOLDEN = (np.sqrt(5) - 1) / 2


def mixed(relative: Array, unused: Array, form: Array) -> Array:
    """The curve at position `form` of `FORMS`, as `population.recruitment` defines curves: through (1, 1)."""
    xp = namespace(relative, form)
    others = xp.where(form == 1, 2 * relative / (1 + relative), xp.minimum(relative, 1.0))
    return xp.where(form == 0, relative * xp.exp(1 - relative), others)


class Pairs(NamedTuple):
    """Spawning biomass and the recruits that it gave. A fit has one row, and a posterior one for each draw."""

    year: Int[Array, " pair"]
    """Of spawning, rising."""
    ssb: Float[Array, "row pair"]
    recruits: Float[Array, "row pair"]

    def rows(self, chosen: np.ndarray) -> "Pairs":
        return self if len(self.ssb) == 1 else Pairs(self.year, self.ssb[chosen], self.recruits[chosen])


class Curves(NamedTuple):
    form: Int[Array, " curve"]
    bend: Float[Array, " curve"]
    """The spawning biomass at Ricker's peak, at half of Beverton and Holt's most, or at the break."""
    height: Float[Array, " curve"]
    """Median recruits at `bend`."""
    sd: Float[Array, " curve"]

    def median(self, ssb: Float[Array, "*curve point"]) -> Float[Array, "curve point"]:
        return self.height[:, None] * mixed(ssb / self.bend[:, None], None, self.form[:, None])

    @property
    def a(self) -> Float[Array, " curve"]:
        """With `b`, as in a S exp(-b S), a S / (1 + b S) and a min(S, b)."""
        return self.height / self.bend * np.array([np.exp(1), 2.0, 1.0])[self.form]

    @property
    def b(self) -> Float[Array, " curve"]:
        return np.where(self.form == FORMS.index("segmented"), self.bend, 1 / self.bend)

    def autocorrelation(self, pairs: Pairs) -> Float[Array, " curve"]:
        """The correlation between the residuals of successive years."""
        residuals, follows = np.log(pairs.recruits / self.median(pairs.ssb)), np.diff(pairs.year) == 1
        if follows.sum() < 3:
            return np.zeros(len(residuals))
        before, after = residuals[:, :-1][:, follows], residuals[:, 1:][:, follows]
        before, after = (each - each.mean(axis=1, keepdims=True) for each in (before, after))
        spread = np.sqrt((before**2).sum(axis=1) * (after**2).sum(axis=1))
        return np.clip((before * after).sum(axis=1) / np.maximum(spread, 1e-300), -0.99, 0.99)


def fitted(
    form: str, pairs: Pairs, counts: Float[Array, "curve pair"] | None = None, breakpoint: float | None = None
) -> Curves:
    """`counts` are the times that each pair is in each resample. `breakpoint` holds a segmented curve's."""
    weights = np.ones(pairs.ssb.shape) if counts is None else counts
    weights = weights / weights.sum(axis=1, keepdims=True)
    if form == "segmented" and breakpoint is not None:
        bend = np.full(len(weights), breakpoint)
    else:
        search = {"ricker": _ricker_peak, "beverton_holt": _half_saturation, "segmented": _break}[form]
        bend = search(pairs.ssb, np.log(pairs.recruits), weights)
    forms = np.full(len(weights), FORMS.index(form))
    with np.errstate(divide="ignore", invalid="ignore"):
        left = np.log(pairs.recruits / mixed(pairs.ssb / bend[:, None], None, forms[:, None]))
        level, variance = _moments(np.where(weights > 0, left, 0.0), weights)
    return Curves(forms, bend, np.exp(level), np.sqrt(variance))


def best_of(
    forms: Sequence[str], pairs: Pairs, counts: Float[Array, "curve pair"], breakpoint: float | None = None
) -> Curves:
    """For each resample, the form with the best likelihood."""
    fits = [fitted(form, pairs, counts, breakpoint) for form in sorted(forms, key=FORMS.index)]
    best = np.nanargmin([each.sd for each in fits], axis=0)
    return Curves(*(np.choose(best, values) for values in zip(*fits, strict=True)))


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = (weights * values).sum(axis=1)
    return mean, (weights * (values - mean[:, None]) ** 2).sum(axis=1)


def _ricker_peak(ssb: np.ndarray, log_recruits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean, variance = _moments(ssb, weights)
    covariance = (weights * (ssb - mean[:, None]) * (log_recruits - np.log(ssb))).sum(axis=1)
    slope = -covariance / np.maximum(variance, 1e-12 * mean**2)
    return 1 / np.maximum(slope, 1 / (_REACH * ssb.max(axis=1)))


def _half_saturation(ssb: np.ndarray, log_recruits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The best of a grid, since there may be two minima, and then a golden-section search about it."""

    def misfit(log_bend: np.ndarray) -> np.ndarray:
        return _moments(log_recruits + np.log1p(np.exp(log_bend)[:, None] / ssb), weights)[1]

    grid = np.linspace(np.log(ssb.min(axis=1) / _REACH), np.log(ssb.max(axis=1) * _REACH), 41)
    best, step = np.argmin([misfit(each) for each in grid], axis=0), grid[1] - grid[0]
    low, high = (grid[0] + step * np.clip(best + side, 0, 40) for side in (-1, 1))
    inner = low + _GOLDEN * (high - low)
    least = misfit(inner)
    for _ in range(28):
        trial = low + high - inner
        better = (value := misfit(trial)) < least
        worse, inner = np.where(better, inner, trial), np.where(better, trial, inner)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
        least = np.minimum(least, value)
    return np.exp(inner)


def _break(ssb: np.ndarray, log_recruits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Exactly, as `conditioning.fit_segmented` finds one. Of breaks that fit equally well, it is the lowest."""
    order = np.argsort(ssb, axis=1)
    x, y, weights = (np.take_along_axis(each, order, 1) for each in (np.log(ssb), log_recruits, weights))

    def below(values: np.ndarray | float) -> np.ndarray:
        return np.cumsum(weights * values, axis=1)[:, :-1]

    def above(values: np.ndarray | float) -> np.ndarray:
        return np.cumsum((weights * values)[:, ::-1], axis=1)[:, -2::-1]

    share, rest, ratio, level = below(1.0), above(1.0), below(y - x), above(y)
    with np.errstate(divide="ignore", invalid="ignore"):
        free = np.nan_to_num(level / rest - ratio / share, nan=-np.inf)
    bend = np.clip(free, x[:, :-1], x[:, 1:])
    squares = below((y - x) ** 2) + 2 * bend * ratio + share * bend**2 + above(y**2)
    misfit = squares - (ratio + share * bend + level) ** 2
    best = np.argmax(misfit <= misfit.min(axis=1, keepdims=True) + 1e-11, axis=1)
    return np.exp(bend[np.arange(len(bend)), best])
