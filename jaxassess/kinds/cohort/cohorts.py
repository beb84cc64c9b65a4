"""Back-calculation along cohorts, which XSA and the tuned VPA share.

It takes NumPy or JAX arrays: XSA needs no derivatives, and so need not wait for a compiler.
"""

from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.population import parts
from jaxassess.population.survival import namespace

SERIES = ("ssb", "recruits", "fbar", "biomass")
NEWTON_STEPS = 7
"""From Pope's answer, this many reach rounding error for any natural mortality up to `MAX_MORTALITY`."""
MAX_MORTALITY = 4.0


class Cohorts(NamedTuple):
    """A stock's catches in numbers and its biology. The last age is a plus group."""

    catch: Float[Array, "year age"]
    biology: parts.Biology
    catch_weight: Float[Array, "year age"]
    fbar_weights: Float[Array, " age"]

    @property
    def mortality(self) -> Float[Array, "year age"]:
        return self.biology.natural_mortality

    @property
    def catch_in_mass(self) -> Float[Array, "year 1"]:
        return (self.catch * self.catch_weight).sum(axis=1, keepdims=True)

    def fitted(self, numbers: Array, f: Array, surveys: parts.Surveys) -> parts.StockArrays:
        history, fleets = parts.as_one_fleet(numbers, f, self.biology, self.catch_weight)
        latest = parts.as_last_fished(fleets).selectivity[-1], surveys.survey_catchability[-1]
        outlook = parts.Outlook(*latest, np.zeros(()), np.ones(()), np.zeros(f.shape[1] - 1))
        curve = parts.without_curve(history)
        return parts.StockArrays(history, self.biology, fleets, curve, surveys, outlook)

    def derived(self, history: parts.History) -> dict[str, Array]:
        """The `SERIES` by year, and the headline quantities."""
        numbers, ssb, fbar = history.numbers[:, :, 0], history.spawning_biomass, history.f @ self.fbar_weights
        series = ssb, numbers[:, 0], fbar, (numbers * self.biology.stock_weight).sum(axis=1)
        return dict(zip(SERIES, series, strict=True)) | {"ssb_final": ssb[-1], "fbar_final": fbar[-1]}


def survivors_at(catch: Array, f: Array, mortality: Array, exact: bool) -> Array:
    """The fish left at the end of a year in which `f` took `catch`, by Baranov's equation or by Pope's."""
    xp = namespace(catch, f, mortality)
    if exact:
        return catch * (f + mortality) / (f * xp.expm1(f + mortality))
    return catch * xp.exp(-mortality / 2) / xp.expm1(f)


def fishing_mortality(catch: Array, survivors: Array, mortality: Array, exact: bool) -> Array:
    """The inverse of `survivors_at`."""
    ratio = catch / survivors
    xp = namespace(ratio, mortality)
    f = xp.log1p(ratio * xp.exp(-mortality / 2))
    for _ in range(NEWTON_STEPS * exact):
        z = f + mortality
        grown = xp.expm1(z) / z
        f = f - (f - ratio / grown) / (1 + f * (1 + 1 / xp.expm1(z) - 1 / z))
    return f
