"""Observations drawn from the statistical model. These are pure functions of a key, and can be vmapped."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxassess.inference.compiling import Compiled
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.statistical import equations
from jaxassess.kinds.statistical.equations import Trajectory
from jaxassess.kinds.statistical.structure import CatchAtAge, Compositions


class DataSet(NamedTuple):
    catch: Array
    discards: Array | None
    log_indices: Array | None
    proportions: tuple[Array, ...]
    """For each group of compositions, by row and class."""


def observe(key: Array | None, stock: CatchAtAge, path: Trajectory, classes: tuple[Array, ...]) -> DataSet:
    """A data set, or with no key its expected value.

    `classes` gives, for each group of compositions, the class of each row's ages or lengths, or -1 for none.
    """
    keys: Any = [None] * (2 + len(classes)) if key is None else jax.random.split(key, 2 + len(classes))
    fleets, log_indices = stock.fleets, None
    catch, discards = equations.predict_totals(stock, path)
    if fleets.errors is None:
        catch = fleets.catch
    elif key is not None:
        catch *= jnp.exp(fleets.errors.sd * jax.random.normal(keys[0], catch.shape))
    if fleets.discards is None or fleets.discards.errors is None:
        discards = None
    elif key is not None:
        noise = jax.random.normal(jax.random.fold_in(keys[0], 1), catch.shape)
        discards *= jnp.exp(fleets.discards.errors.sd * noise)
    if stock.indices is not None:
        fit = equations.fit_indices(stock.indices, path)
        log_indices = fit.log_predicted if key is None else stock.indices.errors.draw(keys[1], fit)
    proportions = []
    for group, class_of, own_key in zip(stock.compositions, classes, keys[2:], strict=True):
        predicted, fitted = equations.fit_compositions(group, path)
        rows = jnp.arange(len(predicted))[:, None]
        shares = jnp.zeros_like(predicted).at[rows, class_of].add(predicted * (class_of >= 0))
        if key is not None:
            dispersion = fitted.dispersion[group.bins.series]
            shares = group.likelihood.draw(own_key, shares, group.bins.sample_size, dispersion)
        proportions.append(shares)
    return DataSet(catch, discards, log_indices, tuple(proportions))


def draw(key: Array, stock: CatchAtAge) -> CatchAtAge:
    """A stock, with its parameters filled in, whose observations are drawn anew in the same bins."""
    columns = [_bin_columns(group) for group in stock.compositions]
    data = observe(key, stock, equations.run(stock), tuple(of_point for of_point, _ in columns))
    groups = []
    for group, shares, (_, of_bin) in zip(stock.compositions, data.proportions, columns, strict=True):
        bins = group.bins
        observed = jnp.where(bins.counted > 0, shares[bins.row, of_bin], 1.0)
        factorials = bins.row_sums(gammaln(observed * bins.sample_size[bins.row] + 1))
        constant = factorials - gammaln(bins.sample_size + 1)
        groups.append(replace(group, bins=bins._replace(log_observed=jnp.log(observed), constant=constant)))
    indices = stock.indices
    if indices is not None:
        indices = indices._replace(errors=replace(indices.errors, log_observed=data.log_indices))
    fleets = stock.fleets._replace(catch=data.catch)
    if fleets.discards is not None:
        fleets = fleets._replace(discards=fleets.discards._replace(mass=data.discards))
    return replace(stock, fleets=fleets, indices=indices, compositions=tuple(groups))


def _bin_columns(group: Compositions) -> tuple[Array, Array]:
    """A column within its row for each age or length, and for each bin. Uncounted bins share the last."""
    bins, pooled_bin = group.bins, jnp.asarray(group.pooled_bin)
    first = pooled_bin.min(axis=1)
    of_point = jnp.where(pooled_bin < len(bins.row), pooled_bin - first[:, None], pooled_bin.shape[1] - 1)
    of_bin = jnp.clip(jnp.arange(len(bins.row)) - first[bins.row], 0, pooled_bin.shape[1] - 1)
    return jnp.where(group.included > 0, of_point, -1), of_bin


def _data_sets(
    values: Array, template: CatchAtAge, classes: tuple[Array, ...], seed: Array, numbers: Array
) -> tuple[DataSet, DataSet, dict[str, Array], Array]:
    """Numbered data sets, the expected one, the true derived quantities, and the catch that is taken."""
    stock = filled(template, values)
    path, truth = equations.run(stock), equations.evaluate(values, template)
    keys = jax.vmap(lambda number: jax.random.fold_in(jax.random.key(seed), number))(numbers)
    drawn = jax.vmap(lambda key: observe(key, stock, path, classes))(keys)
    return drawn, observe(None, stock, path, classes), truth.derived, truth.details["stock"].history.landings


DATA_SETS = Compiled(_data_sets, "data sets", storable=True)
DATA_SETS_WITH_USERS_CODE = Compiled(_data_sets, "data sets")
