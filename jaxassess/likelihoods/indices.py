"""Abundance indices: lognormal errors, with catchability and sigma in closed form."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference.lookup import pick
from jaxassess.trees import Tree


class IndexFit(NamedTuple):
    """How a model meets the indices."""

    terms: Float[Array, " value"]
    log_catchability: Float[Array, " index"]
    log_predicted: Float[Array, " value"]
    residual: Float[Array, " value"]
    """Standardised, and with any autocorrelation removed."""
    sd: Float[Array, " value"]


class IndexErrors(Tree):
    """The observations of all series end to end, each series in order of year."""

    log_observed: Float[Array, " value"]
    weight: Float[Array, " value"]
    """The power on each observation's likelihood. Zero leaves it out."""
    calibration: Float[Array, " value"]
    """Its weight in catchability and sigma. A series of no weight still has its own, to be projected with."""
    series: Int[Array, " value"]
    stated_sd: Float[Array, " value"]
    """Zero where sigma is estimated."""
    sigma_group: Int[Array, " index"]
    """Series with the same number share an estimated sigma."""
    additional_sd: Float[Array, " index"]
    log_catchability: Float[Array, " index"]
    """NaN where it is to be found in closed form."""
    autocorrelation: Float[Array, " index"] | None
    """None if there is none."""
    gap: Int[Array, " value"]
    """Years since the series' previous observation, and zero at its first."""

    def fit(self, log_available: Array) -> IndexFit:
        count = len(self.sigma_group)

        def weighted_mean(values: Array, weight: Array, groups: Array) -> Array:
            member = (groups[None] == jnp.arange(count)[:, None]) * weight[None]
            return (member * values[None]).sum(axis=1) / (member.sum(axis=1) + 1e-100)

        stated = self.stated_sd > 0
        additional = pick(self.additional_sd, self.series) ** 2
        raw, spread = self._whiten(self.log_observed - log_available)
        unit, _ = self._whiten(jnp.ones_like(raw))
        precision = self.calibration / jnp.where(stated, self.stated_sd**2 + additional, 1.0)
        best = weighted_mean(raw / unit, precision * unit**2, self.series)
        known = ~jnp.isnan(self.log_catchability)
        log_catchability = jnp.where(known, self.log_catchability, best)
        error = raw - pick(log_catchability, self.series) * unit
        group = pick(self.sigma_group, self.series)
        estimated = pick(weighted_mean(error**2, self.calibration * ~stated, group), group)
        variance = jnp.where(stated, self.stated_sd**2, estimated) + additional
        counted = jnp.where(self.weight > 0, variance, 1.0)
        terms = self.weight * (0.5 * jnp.log(counted * spread**2) + error**2 / (2 * counted))
        sd = jnp.sqrt(variance + 1e-100)
        return IndexFit(
            terms, log_catchability, log_available + pick(log_catchability, self.series), error / sd, sd
        )

    def without(self, dropped: Bool[Array, " value"]) -> Self:
        """In NumPy. Values that catchability would then fit exactly go too, as they would take sigma to zero."""
        count, group = len(self.sigma_group), self.sigma_group[self.series]
        estimated = ~dropped & (self.weight > 0) & (self.stated_sd == 0)
        values = np.bincount(self.series[estimated], minlength=count)
        spare = np.bincount(self.sigma_group, np.maximum(values - np.isnan(self.log_catchability), 0), count)
        kept = ~dropped & ~(estimated & (spare[group] == 0))
        stated_sd = np.where(kept, self.stated_sd, 1.0)
        return replace(
            self, weight=self.weight * kept, calibration=self.calibration * ~dropped, stated_sd=stated_sd
        )

    def draw(self, key: Array, fit: IndexFit) -> Array:
        """Log observations drawn about a fit."""
        errors = fit.sd * jax.random.normal(key, fit.sd.shape)
        if self.autocorrelation is None:
            return fit.log_predicted + errors
        carried, spread = self._memory()

        def follow(previous: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            error = now[0] * previous + now[1]
            return error, error

        return fit.log_predicted + jax.lax.scan(follow, jnp.zeros(()), (carried, errors * spread))[1]

    def _memory(self) -> tuple[Array, Array]:
        """The share of the previous error that persists, and the sd of what is new in units of sigma."""
        assert self.autocorrelation is not None
        rho = pick(self.autocorrelation, self.series)
        carried = jnp.where(self.gap > 0, jnp.power(rho, jnp.maximum(self.gap, 1)), 0.0)
        return carried, jnp.sqrt((1 - carried**2) / (1 - rho**2))

    def _whiten(self, errors: Array) -> tuple[Array, Array | float]:
        if self.autocorrelation is None:
            return errors, 1.0
        carried, spread = self._memory()
        return (errors - carried * jnp.roll(errors, 1)) / spread, spread
