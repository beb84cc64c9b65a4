"""A model as it stood some years ago, in arrays of unchanged shape."""

from dataclasses import replace

import equinox as eqx
import numpy as np

from jaxassess.kinds.state_space.equations import StateSpace
from jaxassess.kinds.statistical.structure import CatchAtAge
from jaxassess.likelihoods.indices import IndexErrors


def peeled(stock: CatchAtAge, last: int) -> CatchAtAge:
    """The stock with no catch and no observation after the year at position `last`."""
    indices = stock.indices
    if indices is not None:
        kept = _informative(indices.errors, indices.year <= last)
        errors = replace(
            indices.errors,
            weight=indices.errors.weight * kept,
            # A series with nothing left has no sigma of its own.
            stated_sd=np.where(kept, indices.errors.stated_sd, 1.0),
        )
        indices = indices._replace(errors=errors)
    compositions = tuple(
        replace(group, bins=group.bins._replace(weight=group.bins.weight * (group.year <= last)))
        for group in stock.compositions
    )
    catch = stock.fleets.catch * (np.arange(len(stock.fleets.catch)) <= last)[:, None]
    return replace(
        stock, indices=indices, compositions=compositions, fleets=stock.fleets._replace(catch=catch)
    )


def peeled_state_space(model: StateSpace, last: int) -> StateSpace:
    """The model with no observation after `last`. Its later states then add nothing to the marginal likelihood."""
    kept = np.arange(model.mortality.shape[1]) <= last
    seen = [errors.seen * kept for errors in model.errors.values()]
    return eqx.tree_at(lambda tree: [errors.seen for errors in tree.errors.values()], model, seen)


def _informative(errors: IndexErrors, kept: np.ndarray) -> np.ndarray:
    """Without the values that catchability would fit exactly, which would take their sigma to zero."""
    count, group = len(errors.sigma_group), errors.sigma_group[errors.series]
    estimated = kept & (errors.weight > 0) & (errors.stated_sd == 0)
    values = np.bincount(errors.series[estimated], minlength=count)
    spare = np.bincount(errors.sigma_group, np.maximum(values - np.isnan(errors.log_catchability), 0), count)
    return kept & ~(estimated & (spare[group] == 0))
