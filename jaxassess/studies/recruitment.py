"""An operating model's future recruitment: the fit's own curve, or one fitted to its output."""

import numpy as np

from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.results import Record
from jaxassess.management.conditioning import Segmented, autocorrelation, fit_segmented, last_residual
from jaxassess.population.parts import Recruitment
from jaxassess.population.recruitment import CURVES
from jaxassess.population.stock import FittedStock
from jaxassess.studies.spec import FutureRecruitment

_FLAT = 1e-3
"""Mean recruitment holds down to this share of the lowest spawning biomass seen."""


class Recruits:
    """`spawners_per_recruit` is at no fishing, under the projection's biology.

    `fitted` is the curve in place of the fit's own, and `regime` has a row for each year that marks its regime.
    """

    def __init__(
        self,
        document: Document,
        key: str,
        stated: FutureRecruitment,
        fit: Record,
        stock: FittedStock,
        future: np.ndarray,
        spawners_per_recruit: float,
    ) -> None:
        years, lag, history = fit.array("year"), stock.structure.recruitment_lag, stock.history
        chosen = grids.within(years, stated.years)
        self.fitted: Recruitment | None = None
        if stated.curve == "fit":
            self.curve, self.bias_correction = stock.dynamics.curve, stock.outlook.bias_correction
            residuals = np.where(history.has_recruitment_deviation, history.recruitment_deviation, np.nan)
            self.regime = _regimes(stated, fit.array("regime").tolist(), future)
        else:
            parents = np.append(np.full(lag, np.nan), history.spawning_biomass[: years.size - lag])
            recruits = history.numbers[:, 0, 0]
            chosen &= (parents > 0) & (recruits > 0)
            if chosen.sum() < 3:
                raise document.error(
                    f"{key}.years", "it must hold three or more years with parents and recruits."
                )
            line = Segmented(_FLAT * parents[chosen].min(), np.exp(np.log(recruits[chosen]).mean()))
            line = fit_segmented(parents[chosen], recruits[chosen]) if stated.curve == "segmented" else line
            self.curve, residuals = CURVES["segmented"], line.residuals(parents, recruits)
        used = np.where(chosen, residuals, np.nan)
        spread = float(np.sqrt(np.nanmean(used**2))) if np.isfinite(used).any() else 0.0
        sigma, rho = stated.sigma, stated.autocorrelation
        if sigma is None and stated.curve == "fit":
            sigma = float(stock.outlook.recruitment_sigma)
        self.sigma = sigma if isinstance(sigma, float) else spread
        self.rho = autocorrelation(used) if isinstance(rho, str) else rho
        self.last_deviation = last_residual(residuals, self.rho)
        if stated.curve != "fit":
            # The regression gives the median, and the loop's curve is the mean.
            mean = line.plateau * np.exp(spread**2 / 2)
            ssb0 = mean * spawners_per_recruit
            steepness = np.asarray(ssb0 / (5 * line.breakpoint))
            self.fitted = Recruitment(np.array([ssb0]), np.array([[mean]]), steepness, np.ones(()))
            self.regime, self.bias_correction = np.ones((future.size, 1)), np.ones(())


def _regimes(stated: FutureRecruitment, firsts: list[int], future: np.ndarray) -> np.ndarray:
    regime = np.full(future.size, len(firsts) - 1)
    for year, first in sorted((int(year), first) for year, first in stated.regimes.items()):
        regime[future >= year] = firsts.index(first)
    return np.eye(len(firsts))[regime]
