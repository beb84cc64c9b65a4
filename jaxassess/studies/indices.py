"""A fit's indices as a study continues them. A survey at age becomes one index, of all its ages together."""

import re
from dataclasses import dataclass

import numpy as np

from jaxassess.io.results import Record
from jaxassess.management.conditioning import autocorrelation, innovation_sd, last_residual
from jaxassess.studies.spec import FutureIndex


@dataclass(frozen=True)
class ContinuedIndex:
    members: list[int]
    """Its series among the fit's."""
    scale: float
    """The factor on the members' summed predictions."""
    time: float | None
    in_mass: bool
    observed: np.ndarray
    sd: float
    autocorrelation: float
    last_residual: float


def index_members(fit: Record) -> dict[str, list[int]]:
    members: dict[str, list[int]] = {}
    for place, name in enumerate(fit.array("index") if "index" in fit.arrays else []):
        members.setdefault(re.sub(r"_age_\d+$", "", str(name)), []).append(place)
    return members


def continue_index(fit: Record, members: list[int], stated: FutureIndex) -> ContinuedIndex:
    observed, predicted = (fit.array(f"index_{part}")[:, members] for part in ("observed", "predicted"))
    seen = np.isfinite(observed + predicted) & ~np.isin(fit.array("year"), stated.missing_years)[:, None]
    total, expected = (
        np.where(seen.any(axis=1), np.where(seen, each, 0.0).sum(axis=1), np.nan)
        for each in (observed, predicted)
    )
    residuals = np.log(total / expected)
    summed = len(members) > 1
    shift = np.nanmean(residuals) if summed and seen.any() else 0.0
    residuals -= shift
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
    time = float(fit.array("index_timing")[members[0]])
    return ContinuedIndex(
        members,
        float(np.exp(shift)),
        None if np.isnan(time) else time,
        "index_in_mass" in fit.arrays and bool(fit.array("index_in_mass")[members[0]]),
        total,
        float(np.sqrt(sd**2 + stated.additional_sd**2 + stated.additional_variance)),
        rho,
        last_residual(residuals, rho),
    )
