"""Abundance indices: lognormal errors, with catchability and sigma in closed form."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxassess.inference.lookup import pick


class IndexFit(NamedTuple):
    """How a model meets the indices. All but `log_catchability` are by observation."""

    terms: Array
    log_catchability: Array
    log_predicted: Array
    residual: Array
    """Standardised, and with any autocorrelation removed."""
    sd: Array


class IndexErrors(eqx.Module):
    """The observations of all series end to end, each series in order of year."""

    log_observed: Any
    weight: Any
    """The power on each observation's likelihood. Zero leaves it out."""
    series: Any
    stated_sd: Any
    """By observation, and zero where sigma is estimated."""
    sigma_group: Any
    """By series: those with the same number share an estimated sigma."""
    additional_sd: Any
    log_catchability: Any
    """By series, and NaN where it is to be found in closed form."""
    autocorrelation: Any
    """By series; None if there is none."""
    gap: Any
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
        precision = self.weight / jnp.where(stated, self.stated_sd**2 + additional, 1.0)
        best = weighted_mean(raw / unit, precision * unit**2, self.series)
        known = ~jnp.isnan(self.log_catchability)
        log_catchability = jnp.where(known, self.log_catchability, best)
        error = raw - pick(log_catchability, self.series) * unit
        group = pick(self.sigma_group, self.series)
        estimated = pick(weighted_mean(error**2, self.weight * ~stated, group), group)
        variance = jnp.where(stated, self.stated_sd**2, estimated) + additional
        variance = jnp.where(self.weight > 0, variance, variance + 1e-100)
        terms = self.weight * (0.5 * jnp.log(variance * spread**2) + error**2 / (2 * variance))
        sd = jnp.sqrt(variance)
        return IndexFit(
            terms, log_catchability, log_available + pick(log_catchability, self.series), error / sd, sd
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
        rho = pick(self.autocorrelation, self.series)
        carried = jnp.where(self.gap > 0, jnp.power(rho, jnp.maximum(self.gap, 1)), 0.0)
        return carried, jnp.sqrt((1 - carried**2) / (1 - rho**2))

    def _whiten(self, errors: Array) -> tuple[Array, Array | float]:
        if self.autocorrelation is None:
            return errors, 1.0
        carried, spread = self._memory()
        return (errors - carried * jnp.roll(errors, 1)) / spread, spread
