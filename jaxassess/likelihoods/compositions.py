"""Likelihoods of age and length compositions. Each gives its density, residuals and draws."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxassess.arrays import Array, Float, Int
from jaxassess.inference.lookup import pick


class Bins(NamedTuple):
    """Observed proportions after pooling. A row is one year of one series (a fleet or an index)."""

    log_observed: Float[Array, " bin"]
    row: Int[Array, " bin"]
    counted: Float[Array, " bin"]
    """1, or 0 for the padding that lets data sets of like size share a compiled program."""
    series: Int[Array, " row"]
    weight: Float[Array, " row"]
    sample_size: Float[Array, " row"]
    constant: Float[Array, " row"]
    """Minus the log of the multinomial coefficient."""
    dispersion: Float[Array, " series"]
    """Sigma or theta, and zero where sigma is to be found in closed form."""

    def row_sums(self, values: Array) -> Array:
        return jax.ops.segment_sum(
            values * self.counted,
            self.row,
            len(self.series),
            indices_are_sorted=True,
            mode="promise_in_bounds",
        )

    def series_sums(self, row_values: Array) -> Array:
        member = self.series[None] == jnp.arange(len(self.dispersion))[:, None]
        return (member * row_values[None]).sum(axis=1)


class CompositionFit(NamedTuple):
    terms: Float[Array, " row"]
    """The negative log likelihood of each row, before its weight."""
    residual: Float[Array, " bin"]
    """Standardised."""
    dispersion: Float[Array, " series"]


class CompositionLikelihood(Protocol):
    counts_zeros: ClassVar[bool]
    """Whether a bin that is observed to be empty enters the likelihood."""

    def fit(self, bins: Bins, predicted: Array) -> CompositionFit:
        """Compare the bins with their predicted proportions."""

    def draw(self, key: Array, predicted: Array, sample_size: Array, dispersion: Array) -> Array:
        """Proportions by row and class, given a sample size and a dispersion for each row."""


@dataclass(frozen=True)
class AdjustedLognormal:
    """Log proportions are normal, with variance sigma^2 over the observed proportion (Punt and Kennedy)."""

    counts_zeros: ClassVar[bool] = False

    def fit(self, bins: Bins, predicted: Array) -> CompositionFit:
        error = jnp.exp(bins.log_observed / 2) * (bins.log_observed - jnp.log(predicted))
        squares, count = bins.row_sums(error**2), bins.row_sums(jnp.ones_like(error))
        total = bins.series_sums(bins.weight * count)
        estimated = bins.series_sums(bins.weight * squares) / (total + 1e-100) + (total == 0)
        variance = jnp.where(bins.dispersion > 0, bins.dispersion**2, estimated)
        by_row = pick(variance, bins.series)
        terms = (count * jnp.log(by_row) - bins.row_sums(bins.log_observed) + squares / by_row) / 2
        return CompositionFit(terms, error / pick(jnp.sqrt(by_row), bins.row), jnp.sqrt(variance))

    def draw(self, key: Array, predicted: Array, sample_size: Array, dispersion: Array) -> Array:
        """This likelihood is no sampling distribution, so the predicted proportion sets the variance.

        The log-scale sd stops at 1: left to grow, it would let a nearly empty class swamp the row.
        """
        sd = jnp.minimum(dispersion[:, None] / jnp.sqrt(predicted + 1e-100), 1.0)
        drawn = predicted * jnp.exp(sd * jax.random.normal(key, predicted.shape))
        return drawn / drawn.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Multinomial:
    counts_zeros: ClassVar[bool] = True

    def fit(self, bins: Bins, predicted: Array) -> CompositionFit:
        observed = jnp.exp(bins.log_observed)
        log_predicted = jnp.log(jnp.where(observed > 0, predicted, 1.0))
        terms = bins.constant - bins.sample_size * bins.row_sums(observed * log_predicted)
        return CompositionFit(terms, _pearson(bins, predicted, bins.sample_size), bins.dispersion)

    def draw(self, key: Array, predicted: Array, sample_size: Array, dispersion: Array) -> Array:
        size = jnp.maximum(jnp.round(sample_size), 1.0)
        return jax.random.multinomial(key, size, predicted) / size[:, None]


@dataclass(frozen=True)
class DirichletMultinomial:
    """The Dirichlet's total is theta times the sample size (the linear form of Thorson and others)."""

    counts_zeros: ClassVar[bool] = True

    def fit(self, bins: Bins, predicted: Array) -> CompositionFit:
        size = bins.sample_size
        total = pick(bins.dispersion, bins.series) * size
        counts = jnp.exp(bins.log_observed) * pick(size, bins.row)
        alpha = jnp.where(counts > 0, pick(total, bins.row) * predicted, 1.0)
        by_bin = bins.row_sums(gammaln(counts + alpha) - gammaln(alpha))
        terms = bins.constant + gammaln(size + total) - gammaln(total) - by_bin
        effective = size * (1 + total) / (size + total)
        return CompositionFit(terms, _pearson(bins, predicted, effective), bins.dispersion)

    def draw(self, key: Array, predicted: Array, sample_size: Array, dispersion: Array) -> Array:
        first, second = jax.random.split(key)
        alpha = (dispersion * sample_size)[:, None] * predicted
        logs = jax.random.loggamma(first, jnp.where(alpha > 0, alpha, 1.0))
        shares = jax.nn.softmax(jnp.where(alpha > 0, logs, -jnp.inf), axis=1)
        return Multinomial().draw(second, shares, sample_size, dispersion)


def _pearson(bins: Bins, predicted: Array, effective_size: Array) -> Array:
    variance = predicted * (1 - predicted) / pick(effective_size, bins.row)
    return (jnp.exp(bins.log_observed) - predicted) / jnp.sqrt(jnp.maximum(variance, 1e-100))


LIKELIHOODS: dict[str, CompositionLikelihood] = {
    "adjusted_lognormal": AdjustedLognormal(),
    "multinomial": Multinomial(),
    "dirichlet_multinomial": DirichletMultinomial(),
}
