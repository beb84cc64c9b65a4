"""What EqSim takes from a fit before it simulates: the pairs, the last year's errors, Blim and Bpa."""

from typing import NamedTuple

import jax
import numpy as np

from jaxassess.advice.eqsim_file import LEAST_PAIRS, EqsimFile
from jaxassess.errors import listed
from jaxassess.io.named_points import level
from jaxassess.io.results import Record
from jaxassess.kinds.outline import Outline
from jaxassess.management.eqsim_curves import Pairs, fitted
from jaxassess.population.stock import FittedStock

NORMAL_90 = 1.645
"""As ICES rounds it."""
USUAL_SIGMA = 0.2


class Found(NamedTuple):
    """A point, or a sigma, with how it was found."""

    value: np.ndarray | float
    how: str


class EqsimStock:
    """A fit, or the `draws` of its posterior. What is not by draw is then the posterior's median."""

    def __init__(self, file: EqsimFile, fit: Record, stock: FittedStock, draws: FittedStock | None) -> None:
        self.file, self.fit, self.is_posterior = file, fit, draws is not None
        self.stocks = jax.tree.map(lambda each: np.asarray(each)[None], stock) if draws is None else draws
        self.years, history = fit.array("year"), jax.tree.map(np.asarray, self.stocks.history)
        self.choices = file.choices(Outline.of(fit))
        weight = np.asarray(self.stocks.biology.stock_weight)
        by_draw = {
            "ssb": history.spawning_biomass,
            "fbar": stock.structure.fbar(history.f.T, history.numbers[..., 0].T, weight.T).T,
        }
        self.ssb, self.fbar = (np.median(each, axis=0) for each in by_draw.values())
        self.sigma_ssb = self._sigma("ssb", by_draw["ssb"], file.spec.rules.sigma_ssb)
        self.sigma_f = self._sigma("fbar", by_draw["fbar"], file.spec.rules.sigma_f)
        count, lag = self.years.size - self.choices.lag, self.choices.lag
        self.all_pairs = Pairs(self.years[:count], by_draw["ssb"][:, :count], history.numbers[:, lag:, 0, 0])
        self.used = self._used(history.has_recruitment_deviation[0, lag:] > 0)
        self.pairs = Pairs(*(each[..., self.used] for each in self.all_pairs))
        self.central = Pairs(self.pairs.year, *(np.median(each, 0, keepdims=True) for each in self.pairs[1:]))
        self.selectivity_years = self._fished()
        self.blim, self.bpa = self._biomass_points()

    @property
    def breakpoint(self) -> float | None:
        if (stated := self.file.spec.recruitment.breakpoint) is None:
            return None
        points = {"blim": float(self.blim.value), "bpa": float(self.bpa.value)} | self.choices.points
        return level(self.file.document, "recruitment.breakpoint", stated, "ssb", points)

    def _sigma(self, name: str, by_draw: np.ndarray, stated: float | None) -> Found:
        if stated is not None:
            return Found(stated, "as stated")
        table = self.fit.tables["timeseries"]
        last = np.flatnonzero(np.asarray(table["quantity"]) == name)[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = Found(
                np.float64(table["se"][last]) / table["estimate"][last], "the fit's in its last year"
            )
            if self.is_posterior:
                found = Found(np.log(by_draw[:, -1]).std(), "the posterior's in its last year")
        return (
            found if 0 < found.value < np.inf else Found(USUAL_SIGMA, "ICES's default, as the fit has none")
        )

    def _used(self, has_deviation: np.ndarray) -> np.ndarray:
        year, ssb, recruits = self.all_pairs
        used = np.isin(year, self.years[self.choices.period])
        if (empty := used & ~((ssb > 0) & (recruits > 0)).all(axis=0)).any():
            self.file.warn(
                f"The pairs of {listed(year[empty])} have no spawners or no recruits, and are left out."
            )
        used &= ~empty
        if self.stocks.has_curve and (assumed := used & ~has_deviation).any():
            # They would vouch for the fit's curve, and shrink the spread about it.
            whose = f"The recruits from the spawning of {listed(year[assumed], 5)} come from the model's own curve"
            if (used & has_deviation).sum() >= LEAST_PAIRS:
                used &= has_deviation
                self.file.warn(f"{whose}, with no deviation, and are left out.")
            else:
                self.file.warn(f"{whose}, so the simulated recruitment varies too little.")
        self.file.require_pairs(int(used.sum()))
        return used

    def _fished(self) -> np.ndarray:
        chosen = self.choices.selectivity
        closed = ~(self.fbar[chosen] > 1e-8)
        if closed.all():
            raise self.file.document.error(
                "selectivity.years", "mean F is zero in all of them. Choose others."
            )
        if closed.any():
            self.file.warn(
                f"Mean F is zero in {listed(self.years[chosen[closed]])}, which gives no selectivity."
            )
        return chosen[~closed]

    def _biomass_points(self) -> tuple[Found, Found]:
        """As their rules give them, each from the other where that is stated."""
        points, sigma = self.choices.points, self.sigma_ssb.value
        rule = self.file.spec.rules.blim or ("bpa" if "bpa" in points and "blim" not in points else "lowest")
        buffer, in_words = np.exp(NORMAL_90 * sigma), f"exp({NORMAL_90} x {sigma:.3g})"
        lowest = self._lowest(self.choices.period[self.ssb[self.choices.period] > 0], "")
        blim = lowest
        if rule == "bpa":
            blim = Found(points.get("bpa", lowest.value) / buffer, f"Bpa / {in_words}")
        elif rule == "good_recruitment":
            recruits = self.central.recruits[0]
            good = self.central.year[recruits >= np.median(recruits)] - self.years[0]
            blim = self._lowest(good, " that gave median recruitment or more")
        elif rule == "breakpoint":
            blim = Found(fitted("segmented", self.central).bend[0], "the break of the segmented curve")
            if np.isclose(blim.value, [self.central.ssb.min(), self.central.ssb.max()], rtol=1e-9).any():
                self.file.warn(
                    "The fitted break, which is Blim, is at an end of the data, so they show no break."
                )
        limit = points.get("blim", blim.value)
        if limit > (upper := min(points.get(name, np.inf) for name in ("bpa", "msy_btrigger"))):
            cause = f"it gives a Blim of {limit:.6g}, above the stated Bpa or MSY Btrigger of {upper:.6g}."
            raise self.file.document.error("rules.blim", f"{cause} State Blim, or choose another rule.")
        return blim, lowest if rule == "bpa" else Found(limit * buffer, f"Blim x {in_words}")

    def _lowest(self, years: np.ndarray, which: str) -> Found:
        year = years[np.argmin(self.ssb[years])]
        return Found(self.ssb[year], f"the lowest spawning biomass{which}, in {self.years[year]}")
