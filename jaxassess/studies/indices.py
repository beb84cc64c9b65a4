"""A fit's indices as a study continues them. A survey at age becomes one index, of all its ages together."""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Bool, Float
from jaxassess.io.results import Record
from jaxassess.management.conditioning import autocorrelation, innovation_sd, last_residual
from jaxassess.management.running import computed
from jaxassess.population.stock import FittedStock
from jaxassess.studies.spec import FutureIndex


class ContinuedIndex(NamedTuple):
    survey: int
    """Its place among the fit's surveys."""
    scale: float
    """The factor on its catchability."""
    observed: Float[Array, " year"]
    sd: float
    autocorrelation: float
    last_residual: float


def harvest_rate(index: ContinuedIndex, catch: Float[Array, " year"], chosen: Bool[Array, " year"]) -> float:
    """The mean of catch over index in the chosen years that have a value, or NaN."""
    used = chosen & (index.observed > 0)
    return float((catch[used] / index.observed[used]).mean()) if used.any() else np.nan


def continue_index(fit: Record, stock: FittedStock, name: str, stated: FutureIndex) -> ContinuedIndex:
    members = np.flatnonzero(fit.array("survey")[fit.array("index_survey")] == name)
    survey = int(fit.array("index_survey")[members[0]])
    observed, predicted = (fit.array(f"index_{part}")[:, members] for part in ("observed", "predicted"))
    seen = np.isfinite(observed + predicted) & ~np.isin(fit.array("year"), stated.missing_years)[:, None]
    surveyed = np.where(seen.any(axis=1), 1.0, np.nan)
    total, expected = (np.where(seen, each, 0.0).sum(axis=1) * surveyed for each in (observed, predicted))
    residuals = np.log(total / expected)
    summed = len(members) > 1
    shift = np.nanmean(residuals) if summed and seen.any() else 0.0
    residuals -= shift
    if (seen.any(axis=1) & ~seen.all(axis=1)).any():
        # A year that lacks an age is scaled up by that age's predicted share.
        by_series = computed(FittedStock.indices, stock)[:, survey] @ fit.array("index_ages")[members].T
        total *= np.where(seen, predicted, by_series).sum(axis=1) / expected
    rho = stated.autocorrelation
    if rho is None:
        rho = float(fit.array("index_autocorrelation")[members].mean())
    rho = autocorrelation(residuals) if isinstance(rho, str) else rho
    if stated.cv is not None:
        sd = float(np.sqrt(np.log1p(stated.cv**2)))
    elif isinstance(stated.sd, float):
        sd = stated.sd
    elif stated.sd == "residuals" or summed:
        sd = innovation_sd(residuals, rho)
    else:
        sd = float(np.sqrt(np.nanmean(fit.array("index_sd")[:, members] ** 2)))
    sd = float(np.sqrt(sd**2 + stated.additional_sd**2 + stated.additional_variance))
    return ContinuedIndex(survey, float(np.exp(shift)), total, sd, rho, last_residual(residuals, rho))
