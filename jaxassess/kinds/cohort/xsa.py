"""Extended survivors analysis: back-calculate, calibrate the indices, re-estimate the survivors, repeat.

A true age is any but the plus group. A cohort ends at the last true age or in the last year, and cohorts are
numbered from the oldest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.kinds.cohort.cohorts import Cohorts, fishing_mortality, survivors_at
from jaxassess.population.survival import mean_alive

MIN_REGRESSION_POINTS = 5


@dataclass(frozen=True)
class Tuning:
    """Series of one age each, with the settings. Ages are positions."""

    observed: Float[Array, "year index"]
    """NaN where there is no value."""
    age: Int[Array, " index"]
    start: Float[Array, " index"]
    end: Float[Array, " index"]
    catchability_of: Int[Array, " index"]
    """The series whose catchability each takes: itself, unless it lies above the plateau."""
    power_ages: int
    """How many of the youngest ages have a catchability that depends on stock size."""
    year_weight: Float[Array, " year"]
    min_se: float
    f_shrinkage_se: float
    """Infinite where there is no such shrinkage."""
    shrinkage_years: int
    shrinkage_ages: int
    population_shrinkage: bool
    exact: bool


class Calibration(NamedTuple):
    """Log index = `log_catchability` + log numbers / `slope`, at the start of the year."""

    log_catchability: Float[Array, " index"]
    slope: Float[Array, " index"]
    regressed: Bool[Array, " index"]
    sd: Float[Array, " index"]
    """Of the residuals of each series."""
    residual: Float[Array, "year index"]
    se: Float[Array, "year index"]
    """Of the log numbers that each observation implies, before the minimum is applied."""


class Evidence(NamedTuple):
    """Estimates of log survivors. Sources are the series, then F shrinkage, then population shrinkage."""

    cohort: np.ndarray
    source: np.ndarray
    log_survivors: np.ndarray
    weight: np.ndarray
    variance: np.ndarray

    def pooled(self, group: np.ndarray, size: int) -> dict[str, np.ndarray]:
        """The weighted mean of each group, with the errors that its weights and its scatter imply."""
        with np.errstate(divide="ignore", invalid="ignore"):
            total, count = np.bincount(group, self.weight, size), np.bincount(group, minlength=size)
            mean = np.bincount(group, self.weight * self.log_survivors, size) / total
            scatter = np.bincount(group, self.weight * (self.log_survivors - mean[group]) ** 2, size)
            return {
                "survivors": np.exp(mean),
                "internal_se": np.sqrt(np.bincount(group, self.weight**2 * self.variance, size)) / total,
                "external_se": np.where(count > 1, np.sqrt(scatter / (total * (count - 1))), np.nan),
                "count": count,
                "weight": total,
            }


class Solution(NamedTuple):
    numbers: Float[Array, "year age"]
    f: Float[Array, "year age"]
    calibration: Calibration
    evidence: Evidence
    untuned: Bool[Array, " cohort"]
    """Neither an index nor shrinkage says anything of it."""
    iterations: int
    change: float
    """The largest change in log survivors that one more iteration would make."""


def taper(count: int, span: int, power: float) -> np.ndarray:
    """A weight for each of `count` years, which falls to zero `span` years before the last."""
    share = np.arange(count)[::-1] / span
    return (1 - np.minimum(share, 1.0) ** power) ** power * (share < 1)


def cohort_ends(years: int, true_ages: int) -> tuple[np.ndarray, np.ndarray]:
    """The year and age at which each cohort ends."""
    cohort = np.arange(years + true_ages - 1)
    return np.minimum(cohort, years - 1), np.minimum(true_ages - 1, cohort[::-1])


def solve(stock: Cohorts, tuning: Tuning, tolerance: float, max_iterations: int) -> Solution:
    catch, mortality = stock.catch[:, :-1], stock.mortality[:, :-1]
    ends = cohort_ends(*catch.shape)
    survivors = np.maximum(catch[ends], 1.0)
    with np.errstate(all="ignore"):
        for iteration in range(1, max_iterations + 1):  # noqa: B007
            numbers, f = _back_calculate(catch, mortality, survivors, tuning.exact)
            calibration = _calibrate(tuning, numbers, f + mortality)
            mean_f = _mean_f(tuning, f, *ends)
            evidence = _evidence(stock, tuning, calibration, numbers, f, mean_f)
            updated = evidence.pooled(evidence.cohort, survivors.size)["survivors"]
            untuned = np.bincount(evidence.cohort, minlength=survivors.size) == 0
            for cohort in np.flatnonzero(untuned).tolist():
                updated[cohort] = _untuned(stock, tuning, numbers, f, cohort, untuned)
            change, survivors = float(np.abs(np.log(updated / survivors)).max()), updated
            if not change > tolerance:
                break
        # Where the last true age has no catch, its F of zero could not account for the plus group's.
        plus_f = np.where(f[:, -1] > 0, f[:, -1], np.nan_to_num(mean_f[: len(f)])) * (stock.catch[:, -1] > 0)
        left = survivors_at(stock.catch[:, -1], plus_f, stock.mortality[:, -1], exact=True)
        plus = np.where(stock.catch[:, -1] > 0, left * np.exp(plus_f + stock.mortality[:, -1]), 0.0)
    numbers, f = np.column_stack([numbers, plus]), np.column_stack([f, np.where(plus > 0, plus_f, f[:, -1])])
    return Solution(numbers, f, calibration, evidence, untuned, iteration, change)


def _back_calculate(catch: Array, mortality: Array, survivors: Array, exact: bool) -> tuple[Array, Array]:
    years, ages = catch.shape
    numbers, f = np.zeros((years + 1, ages + 1)), np.zeros(catch.shape)
    year, age = cohort_ends(years, ages)
    numbers[year + 1, age + 1] = survivors
    for at in reversed(range(ages)):
        f[:, at] = fishing_mortality(catch[:, at], numbers[1:, at + 1], mortality[:, at], exact)
        numbers[:-1, at] = numbers[1:, at + 1] * np.exp(f[:, at] + mortality[:, at])
    return numbers[:-1, :-1], f


def _calibrate(tuning: Tuning, numbers: np.ndarray, total: np.ndarray) -> Calibration:
    seen = np.isfinite(tuning.observed)
    weight = tuning.year_weight[:, None] * seen
    count = weight.sum(axis=0)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.where(weight > 0, weight * values, 0.0).sum(axis=0)

    index = np.log(tuning.observed / mean_alive(total[:, tuning.age], tuning.start, tuning.end))
    stock = np.log(numbers[:, tuning.age])
    index_gap, stock_gap = index - summed(index) / count, stock - summed(stock) / count
    # The error is in the index, so it is regressed on the stock and the line is then inverted.
    slope = summed(stock_gap**2) / summed(index_gap * stock_gap)
    regressed = (tuning.age < tuning.power_ages) & ((weight > 0).sum(axis=0) >= MIN_REGRESSION_POINTS)
    regressed &= (count > 2) & (slope > 0) & np.isfinite(slope)
    slope = np.where(regressed, slope, 1.0)
    log_catchability = (summed(index - stock / slope) / count)[tuning.catchability_of]
    residual = index - stock / slope - log_catchability
    sd = np.sqrt(summed(residual**2) / (count - 1 - regressed))
    leverage = 1 / count + np.where(regressed, index_gap**2 / summed(index_gap**2), 0.0)
    return Calibration(log_catchability, slope, regressed, sd, residual, slope * sd * np.sqrt(1 + leverage))


def _mean_f(tuning: Tuning, f: np.ndarray, year: np.ndarray, age: np.ndarray) -> np.ndarray:
    """At each cohort's end, the mean of the Fs above zero at the ages below or in the years before."""
    below = f[:, :-1][:, -tuning.shrinkage_ages :]
    before = f[:-1][-tuning.shrinkage_years :]
    by_year = below.sum(axis=1) / (below > 0).sum(axis=1)
    by_age = before.sum(axis=0) / (before > 0).sum(axis=0)
    return np.where(age == f.shape[1] - 1, by_year[year], by_age[age])


def _evidence(
    stock: Cohorts, tuning: Tuning, fit: Calibration, numbers: Array, f: Array, mean_f: Array
) -> Evidence:
    (years, ages), sources = f.shape, tuning.age.size
    # Fishing and total mortality from each cell to its cohort's end.
    ahead = np.stack([f, f + stock.mortality[:, :-1]])
    for at in reversed(range(ages - 1)):
        ahead[:, :-1, at] += ahead[:, 1:, at + 1]
    year, series = np.nonzero(np.isfinite(tuning.observed))
    age = tuning.age[series]
    implied = np.log(numbers[year, age]) + fit.slope[series] * fit.residual[year, series]
    variance = np.maximum(fit.se[year, series], tuning.min_se) ** 2 / tuning.year_weight[year]
    weight = np.exp(-ahead[0, year, age]) / variance
    parts = [(year - age + ages - 1, series, implied - ahead[1, year, age], weight, variance)]

    ends, cohort = cohort_ends(years, ages), np.arange(mean_f.size)
    shrunk = np.log(survivors_at(stock.catch[ends], mean_f, stock.mortality[ends], exact=True))
    variance = np.full(cohort.size, tuning.f_shrinkage_se**2)
    parts.append((cohort, np.full(cohort.size, sources), shrunk, 1 / variance, variance))

    if tuning.population_shrinkage and tuning.power_ages:
        older, count = np.log(numbers[:, 1 : tuning.power_ages + 1]), tuning.year_weight.sum()
        mean = tuning.year_weight @ older / count
        variance = tuning.year_weight @ (older - mean) ** 2 / (count - 1)
        youngest = cohort[::-1][: mean.size]
        parts.append((youngest, np.full(mean.size, sources + 1), mean, 1 / variance, variance))
    every = Evidence(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    usable = (every.weight > 0) & np.isfinite(every.weight) & np.isfinite(every.log_survivors)
    return Evidence(*(column[usable] for column in every))


def _untuned(stock: Cohorts, tuning: Tuning, numbers: Array, f: Array, cohort: int, untuned: Array) -> float:
    """Survivors from a mean F at the cohort's last catch or, with none, from the other cohorts' mean."""
    years, ages = f.shape
    year, age = (each[cohort] for each in cohort_ends(years, ages))
    decay = 1.0
    for back in range(min(year, age) + 1):
        y, a = year - back, age - back
        below = f[y, max(a - tuning.shrinkage_ages, 0) : a]
        before = f[max(y - tuning.shrinkage_years, 0) : y, a]
        near = before if age < ages - 1 else below
        if stock.catch[y, a] > 0 and near.any():
            return decay * survivors_at(stock.catch[y, a], near[near > 0].mean(), stock.mortality[y, a], True)
        decay *= np.exp(-stock.mortality[y, a])
    others = ~untuned[np.arange(years) - age + ages - 1]
    left = np.log(numbers[:, age]) - f[:, age] - stock.mortality[:, age]
    return float(np.exp(left[others].sum() / others.sum()))
