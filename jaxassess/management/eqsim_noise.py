"""EqSim's populations: each one's curve, and all the chance that it will meet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.management.eqsim_curves import Curves, Pairs, best_of

_STREAMS = ("draws", "pairs", "recruits", "f", "ssb", "biology", "selectivity", "bootstrap")


class Populations(NamedTuple):
    draw: Int[Array, " population"]
    form: Int[Array, " population"]
    bend: Float[Array, " population"]
    first_recruits: Float[Array, " population"]
    recruits: Float[Array, "year population"]
    """At a spawning biomass of `bend`. This and the errors are factors."""
    f_error: Float[Array, "year population"]
    ssb_error: Float[Array, "year population"]
    biology_row: Int[Array, "year population"]
    selectivity_row: Int[Array, "year population"]

    def block(self, first: int, size: int) -> "Populations":
        """The last population fills a block that would be short."""
        chosen = np.minimum(np.arange(first, first + size), len(self.bend) - 1)
        return Populations(*(each.take(chosen, axis=-1) for each in self))


class Errors(NamedTuple):
    """Between the F that is meant and the F that is realised, on the log scale."""

    f_cv: float = 0.0
    """The standard deviation of what is new each year."""
    f_phi: float = 0.0
    ssb_cv: float = 0.0


class Rows(NamedTuple):
    """How many past years a `Pool` has, and whether they are drawn or their mean is used."""

    years: int
    drawn: bool


class Chance:
    """The random numbers of a seed. Each has its own stream, so one setting leaves the others' draws alone."""

    def __init__(self, seed: int, populations: int, years: int, pairs: Pairs) -> None:
        self.seed, self.shape = seed, (populations, years)
        draws, count = pairs.ssb.shape
        # Every draw of a posterior is used before any is used again.
        self.draw = np.resize(self._stream("draws").permutation(draws), populations)
        self.pairs = pairs.rows(self.draw)
        self.counts = self._resamples("pairs", populations, count)

    def curves(self, forms: Sequence[str], breakpoint: float | None) -> Curves:
        return best_of(forms, self.pairs, self.counts, breakpoint)

    def populations(
        self, curves: Curves, rho: np.ndarray, clip: float, errors: Errors, biology: Rows, selectivity: Rows
    ) -> Populations:
        """Recruitment errors have autocorrelation `rho`, and are cut at `clip` standard deviations."""
        recruits = curves.sd * np.clip(self._series("recruits", rho), -clip, clip)
        f_sd = errors.f_cv / np.sqrt(1 - errors.f_phi**2)
        return Populations(
            self.draw,
            curves.form,
            curves.bend,
            np.broadcast_to(self.pairs.recruits.mean(axis=1), self.draw.shape),
            curves.height * np.exp(recruits),
            self._factors("f", f_sd, errors.f_phi),
            self._factors("ssb", errors.ssb_cv, 0.0),
            self._rows("biology", biology),
            self._rows("selectivity", selectivity),
        )

    def bootstrap(self, replicates: int) -> Float[Array, "replicate population"]:
        """The weight of each population: equal in the first row, and then in resamples of them."""
        count = len(self.draw)
        return np.vstack([np.ones(count), self._resamples("bootstrap", replicates, count)]) / count

    def _stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([_STREAMS.index(name), self.seed])

    def _resamples(self, name: str, rows: int, count: int) -> np.ndarray:
        picks = self._stream(name).integers(count, size=(rows, count)) + count * np.arange(rows)[:, None]
        return np.bincount(picks.ravel(), minlength=rows * count).reshape(rows, count).astype(float)

    def _series(self, name: str, rho: np.ndarray | float) -> np.ndarray:
        """First-order autoregressive, and standard normal in every year."""
        series = self._stream(name).standard_normal(self.shape).T.copy()
        series[1:] *= np.sqrt(1 - rho**2)
        for year in range(1, len(series)):
            series[year] += rho * series[year - 1]
        return series

    def _factors(self, name: str, sd: float, rho: float) -> np.ndarray:
        return np.exp(sd * self._series(name, rho)) if sd else np.ones(self.shape[::-1])

    def _rows(self, name: str, rows: Rows) -> np.ndarray:
        if not rows.drawn:
            return np.full(self.shape[::-1], rows.years, np.int32)
        return self._stream(name).integers(rows.years, size=self.shape, dtype=np.int32).T.copy()
