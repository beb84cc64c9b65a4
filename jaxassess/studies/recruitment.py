"""An operating model's future recruitment: the fit's own curve, or one fitted to its output."""

import numpy as np

from jaxassess.errors import suggest
from jaxassess.io import grids
from jaxassess.io.code import Code
from jaxassess.io.documents import Document
from jaxassess.io.results import Record
from jaxassess.management.conditioning import Segmented, autocorrelation, fit_segmented, last_residual
from jaxassess.population.history import History
from jaxassess.population.recruitment import CURVES
from jaxassess.studies.spec import FutureRecruitment

_FLAT = 1e-3
"""Mean recruitment holds down to this share of the lowest spawning biomass seen."""


class Recruits:
    """`spawners_per_recruit` is at no fishing, under the projection's biology."""

    def __init__(
        self,
        document: Document,
        key: str,
        stated: FutureRecruitment,
        fit: Record,
        future: np.ndarray,
        spawners_per_recruit: float,
    ) -> None:
        years, lag, self._count = fit.array("year"), int(fit.array("age")[0]), future.size
        grids.check_span(document, f"{key}.years", stated.years, years)
        chosen = grids.within(years, stated.years)
        self._fitted: tuple[float, float, float] | None = None
        if stated.curve == "fit":
            if "unfished_ssb" not in fit.arrays:
                raise document.error(
                    f"{key}.curve", 'this fit has no stock-recruit curve. Use "segmented" or "mean".'
                )
            name = fit.summary["stock"]["recruitment_curve"]
            self.curve = CURVES[name] if name in CURVES else Code(name).load()
            residuals = np.where(
                fit.array("has_recruitment_deviation"), fit.array("recruitment_deviation"), np.nan
            )
            self._regime = _regimes(document, key, stated, fit.array("regime").tolist(), future)
            self._past_regime = np.searchsorted(fit.array("regime"), years, side="right") - 1
        else:
            if stated.regimes:
                raise document.error(f"{key}.regimes", "only the fit's own curve has regimes. Remove them.")
            parents = np.append(np.full(lag, np.nan), fit.array("spawning_biomass")[: years.size - lag])
            recruits = fit.array("numbers")[:, 0]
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
        if isinstance(stated.sigma, float):
            self.sigma = stated.sigma
        else:
            self.sigma = (
                float(fit.array("recruitment_sigma"))
                if stated.curve == "fit" and not stated.sigma
                else spread
            )
        self.rho = (
            autocorrelation(used) if isinstance(stated.autocorrelation, str) else stated.autocorrelation
        )
        self.last_deviation = last_residual(residuals, self.rho)
        if stated.curve != "fit":
            # The regression gives the median, and the loop's curve is the mean.
            mean = line.plateau * np.exp(spread**2 / 2)
            self._fitted = (
                mean * spawners_per_recruit,
                mean,
                mean * spawners_per_recruit / (5 * line.breakpoint),
            )

    def of(self, history: History) -> dict[str, np.ndarray]:
        """The curve's part of a `Truth`."""
        if self._fitted is None:
            ssb0, recruits = history["unfished_ssb"][self._regime], history["unfished_recruits"][self._regime]
            steepness, shape = history["steepness"], history["recruitment_shape"]
        else:
            ssb0, recruits = (np.full(self._count, value) for value in self._fitted[:2])
            steepness, shape = self._fitted[2], 1.0
        return {
            "ssb0": ssb0,
            "unfished_recruits": recruits,
            "steepness": np.asarray(steepness),
            "shape": np.asarray(shape),
        }

    def past_ssb0(self, history: History) -> np.ndarray | float:
        return history["unfished_ssb"][self._past_regime] if self._fitted is None else self._fitted[0]


def _regimes(
    document: Document, key: str, stated: FutureRecruitment, firsts: list[int], future: np.ndarray
) -> np.ndarray:
    regime = np.full(future.size, len(firsts) - 1)
    for year, first in sorted((int(year), first) for year, first in stated.regimes.items()):
        if first not in firsts:
            choices = suggest("", map(str, firsts))
            raise document.error(
                f"{key}.regimes.{year}", f"no regime of the fit begins in {first}. {choices}"
            )
        grids.check_span(document, f"{key}.regimes.{year}", [year], future)
        regime[future >= year] = firsts.index(first)
    return regime
