"""How a problem's observations are described, whatever its kind."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.inference.batches import as_key, over_rows
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import BaseProblem, Problem
from jaxassess.likelihoods.indices import IndexErrors

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Block(NamedTuple):
    """Observations that lie in one array of a problem's data."""

    name: str
    leaf: int
    """The array's place among the leaves of the data."""
    places: np.ndarray
    """Flat positions in the array. What follows has one element for each."""
    labels: list[str]
    logged: bool = False
    """The array holds logarithms."""
    series: np.ndarray | None = None
    year: np.ndarray | None = None
    row: np.ndarray | None = None
    """For proportions: those with the same number sum to one."""

    def values(self, stored: np.ndarray) -> np.ndarray:
        """The observations in the array, flattened along its last axis, on their natural scale."""
        return np.exp(stored[..., self.places]) if self.logged else stored[..., self.places]

    def lognormal_terms(self, weight: np.ndarray) -> "Terms":
        """`weight` has the shape of the array, and is the power on each element's likelihood."""
        return Terms(self.places, self.labels, weight.flat[self.places] * LOG_ROOT_TWO_PI)


class Terms(NamedTuple):
    """The terms of one component of the objective that belong to observations."""

    places: np.ndarray
    labels: list[str] | None = None
    constant: Any = 0.0
    """What the objective leaves out of each negative log density."""


@dataclass
class Observations:
    blocks: list[Block] = field(default_factory=list)
    terms: dict[str, Terms] | None = None
    """None where every array of terms is taken to be a likelihood."""
    simulate: Callable[[Array, Array, Any], list[Array]] | None = None
    """From a key, every parameter value and the data: the leaves of new data."""
    penalties: dict[str, str] = field(default_factory=dict)
    """The distribution that the model itself gives a parameter, by name."""
    dependants: list[int] = field(default_factory=list)
    """Leaves that are not observations, but change with them."""

    def draw(self, problem: BaseProblem, seeds: np.ndarray, values: np.ndarray, leaves: list[int]) -> Any:
        """Some leaves of a new data set for each row of `seeds` and `values`, by their places."""
        simulate = self.simulate
        assert simulate is not None

        def one(row: tuple[Array, Array], arrays: Any) -> dict[int, Array]:
            drawn = simulate(as_key(row[0]), row[1], arrays)
            return {place: drawn[place] for place in leaves}

        return over_rows(problem.programs, f"simulated {leaves}", one, (seeds, values), problem.arrays)


def leaf_of(problem: BaseProblem, array: np.ndarray) -> int:
    return next(place for place, leaf in enumerate(jax.tree.leaves(problem.arrays)) if leaf is array)


def by_year(
    problem: BaseProblem, name: str, array: np.ndarray, used: Any, series: Any, year: Any, *, logged: bool
) -> Block:
    """The `used` elements of an array, each named by its series and year, which broadcast against it."""
    places = np.flatnonzero(used)
    series, year = (np.broadcast_to(each, array.shape).ravel()[places] for each in (series, year))
    labels = [f"{each} {at}" for each, at in zip(series, year, strict=True)]
    return Block(name, leaf_of(problem, array), places, labels, logged, series, year)


def index_observations(
    problem: BaseProblem, errors: IndexErrors, series: Sequence[Any], year: np.ndarray
) -> tuple[Block, Terms]:
    names = np.array([each.name for each in series])[errors.series]
    block = by_year(problem, "indices", errors.log_observed, errors.weight, names, year, logged=True)
    return block, block.lognormal_terms(errors.weight)


def observations_of(problem: Any) -> Observations:
    """An assessment names its own. In a user's `Problem`, any array of the data may be an observation."""
    if not isinstance(problem, Problem):
        return problem.observations()
    structure: Any
    named, structure = jax.tree.flatten_with_path(problem.data)
    blocks: list[Block] = []
    for path, leaf in named:
        if isinstance(leaf, np.ndarray):
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "data"
            blocks.append(Block(name, len(blocks), np.arange(leaf.size), element_names(name, leaf.shape)))
    own = problem.simulate
    if own is None:
        return Observations(blocks)

    def simulate(key: Array, values: Array, arrays: list[Any]) -> list[Array]:
        leaves = [leaf if array is None else array for (_, leaf), array in zip(named, arrays, strict=True)]
        drawn = own(key, problem.layout.unpack(values), structure.unflatten(leaves))
        try:
            pairs = zip(structure.flatten_up_to(drawn), arrays, strict=True)
            return [jnp.asarray(new).reshape(old.shape) for new, old in pairs if old is not None]
        except (TypeError, ValueError):
            raise InputError(
                "simulate must return data with the keys and shapes of the problem's own, "
                'as in {**data, "y": drawn}.'
            ) from None

    return Observations(blocks, simulate=simulate)
