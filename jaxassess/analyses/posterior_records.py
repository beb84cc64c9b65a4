"""From a sampler's draws to named arrays and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxassess.inference.batches import seeds
from jaxassess.inference.nuts import Evaluated, Settings
from jaxassess.inference.parameters import Layout
from jaxassess.inference.priors import in_words
from jaxassess.inference.problem import BaseProblem
from jaxassess.kinds.observations import Observations
from jaxassess.kinds.records import INTERVAL_COLUMNS


def summarised(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The median, standard deviation and central 95% of each column."""
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return dict(zip(INTERVAL_COLUMNS, (median, draws.std(axis=0, ddof=1), lower, upper), strict=True))


def prior_texts(problem: BaseProblem, penalties: Mapping[str, str]) -> list[str]:
    """The prior of each estimated element, in words."""
    layout, texts = problem.layout, []
    owners = np.repeat(list(layout.slices), [where.stop - where.start for where in layout.slices.values()])
    lower, upper = layout.to_natural(layout.lower), layout.to_natural(layout.upper)
    for place, prior in enumerate(problem.priors()):
        own = penalties.get(owners[layout.estimated[place]])
        own = own or ("its distribution in the model" if layout.is_random[place] else None)
        if prior is not None:
            text = in_words(prior)
        else:
            text = "flat on the log scale" if layout.is_log[place] else "" if own else "flat"
        text = " times ".join(filter(None, [text, own]))
        if np.isfinite([layout.lower[place], layout.upper[place]]).any():
            text += f", within {lower[place]:g} to {upper[place]:g}"
        texts.append(text + ", summing to zero" * bool(layout.zero_sum_group[place] >= 0))
    return texts


def estimated_in(layout: Layout) -> dict[str, np.ndarray]:
    """The places in the working vector of each parameter that has any."""
    places = {
        name: np.flatnonzero((layout.estimated >= where.start) & (layout.estimated < where.stop))
        for name, where in layout.slices.items()
    }
    return {name: own for name, own in places.items() if own.size}


def stored_name(name: str) -> str:
    """netCDF takes a slash for a path."""
    return name.replace("/", "_")


def working_draws(layout: Layout, posterior: xr.Dataset) -> np.ndarray:
    """The working vector of each draw, with the chains end to end."""
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    columns = [posterior[stored_name(name)].to_numpy().reshape(count, -1) for name in estimated_in(layout)]
    return layout.to_working(np.hstack(columns))


class _Group:
    """The variables of one of ArviZ's groups."""

    def __init__(self, settings: Settings | None) -> None:
        self.leading = {} if settings is None else {"chain": settings.chains, "draw": settings.draws}
        self.coordinates: dict[str, Any] = {name: np.arange(size) for name, size in self.leading.items()}
        self.variables: dict[str, Any] = {}

    def add(self, name: str, values: np.ndarray, labels: Sequence[Any] | None = None, axis: str = "") -> None:
        """`values` has one row a draw, unless the group has no draws."""
        name, shape = stored_name(name), values.shape[bool(self.leading) :]
        if labels is not None:
            shape, axes = (len(labels),), [axis or f"{name}_element"]
            self.coordinates[axes[0]] = np.asarray(labels)
        else:
            axes = [f"{name}_dim_{number}" for number in range(len(shape))]
            self.coordinates |= {each: np.arange(size) for each, size in zip(axes, shape, strict=True)}
        self.variables[name] = ([*self.leading, *axes], values.reshape(*self.leading.values(), *shape))

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(self.variables, self.coordinates)


def posterior_group(
    problem: BaseProblem, draws: Evaluated, settings: Settings, years: Mapping[str, Sequence[int]]
) -> xr.Dataset:
    """Parameters on their natural scale, without fixed elements, and the derived quantities."""
    layout, group = problem.layout, _Group(settings)
    natural = layout.to_natural(draws.x)
    for name, places in estimated_in(layout).items():
        shape, labels = layout.shapes[name], problem.parameters[name].labels
        own = layout.estimated[places] - layout.slices[name].start
        if labels is not None:
            group.add(name, natural[:, places], [labels[place] for place in own])
        elif own.size < np.prod(shape):
            texts = [layout.estimated_names[place][len(name) + 1 : -1] for place in places]
            group.add(name, natural[:, places], own.tolist() if len(shape) == 1 else texts)
        else:
            group.add(name, natural[:, places].reshape(-1, *shape))
    for name, values in draws.derived.items():
        own_name = f"derived_{name}" if stored_name(name) in group.variables else name
        labels = years.get(name, problem.derived_labels.get(name))
        group.add(own_name, values, labels, "year" * (name in years))
    return group.dataset()


def statistics_group(statistics: Mapping[str, np.ndarray], settings: Settings) -> xr.Dataset:
    group = _Group(settings)
    for name, values in statistics.items():
        group.add(name, values.ravel())
    group.add("tree_depth", np.ceil(np.log2(statistics["n_steps"].ravel() + 1)).astype(int))
    return group.dataset()


def data_groups(
    problem: BaseProblem, observed: Observations, draws: Evaluated, settings: Settings
) -> dict[str, xr.Dataset]:
    """The pointwise log-likelihood, the predictive draws and the observations, where the model gives them."""
    likelihood, predictive, data = _Group(settings), _Group(settings), _Group(None)
    leaves, count = jax.tree.leaves(problem.arrays), len(draws.x)
    terms = observed.terms
    if terms is None:
        priors = {"priors", *(f"prior_{name}" for name in problem.parameters)}
        for name, values in draws.terms.items():
            if values.ndim > 1 and name not in priors:
                likelihood.add(name, -values)
    for name, each in (terms or {}).items():
        values = -draws.terms[name].reshape(count, -1)[:, each.places] - each.constant
        own_axis = any(block.name == name and block.row is not None for block in observed.blocks)
        likelihood.add(name, values, each.labels, f"{name}_row" * own_axis)
    blocks = [block for block in observed.blocks if terms is None or block.name in terms]
    drawn = {}
    if observed.simulate is not None and blocks:
        values = np.array([problem.layout.all_values(x) for x in draws.x])
        keys = seeds(settings.seed, 1, count)
        drawn = observed.draw(problem, keys, values, [block.leaf for block in blocks])
        # What a user's simulator hands back unchanged is a covariate.
        blocks = [block for block in blocks if not _same(drawn[block.leaf], leaves[block.leaf])]
    for name in dict.fromkeys(block.name for block in blocks):
        own = [block for block in blocks if block.name == name]
        labels = None if terms is None else [label for block in own for label in block.labels]
        shape = leaves[own[0].leaf].shape if labels is None else (len(labels),)
        given = np.hstack([each.values(np.ravel(leaves[each.leaf])) for each in own])
        data.add(name, given.reshape(shape), labels)
        if drawn:
            values = np.hstack([each.values(drawn[each.leaf].reshape(count, -1)) for each in own])
            # Compositions are most of the file, and need no more digits than these.
            values = values if own[0].row is None else values.astype(np.float32)
            predictive.add(name, values.reshape(count, *shape), labels)
    groups = {"log_likelihood": likelihood, "posterior_predictive": predictive, "observed_data": data}
    return {name: group.dataset() for name, group in groups.items() if group.variables}


def _same(drawn: np.ndarray, given: np.ndarray) -> bool:
    return np.array_equal(drawn, np.broadcast_to(given, drawn.shape), equal_nan=True)
