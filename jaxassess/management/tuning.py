"""Tune control parameters by differentiating through the closed loop."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.compiling import Compiled
from jaxassess.management import summaries
from jaxassess.management.trials import Kernel, Trial, run_block
from jaxassess.management.trust_region import descend
from jaxassess.runtime import core_count, on_device

_LEAST_FOR_GRADIENTS = 200
"""A gradient only proposes a step, so a fifth of the simulations serve for it, if they are this many."""
_FEASIBLE = 1e-3
"""As a share of a limit's size."""


class Criterion(NamedTuple):
    """The mean or a quantile of a statistic, over the operating models that have weight."""

    rows: slice
    """Its row or, for a highest yearly risk, those of its years."""
    quantile: float | None
    weights: np.ndarray

    def exact(self, values: np.ndarray) -> tuple[float, float]:
        """Its value and Monte Carlo error. `values` are by operating model, statistic and simulation."""
        used = self.weights > 0
        chosen = values[used, self._row(values)], self.weights[used]
        if self.quantile is None:
            return summaries.mean(*chosen)
        return summaries.quantile(*chosen, self.quantile)

    def gradient(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """`slopes` are the derivatives of `values`, with parameters along a first axis."""
        row = self._row(values)
        chosen = values[:, row]
        if self.quantile is None:
            shares = np.broadcast_to(self.weights[:, None] / chosen.shape[1], chosen.shape)
        else:
            shares = summaries.smooth_quantile_weights(chosen, self.weights, self.quantile)
        return (shares * slopes[:, :, row]).sum(axis=(1, 2))

    def _row(self, values: np.ndarray) -> int:
        return int(self.rows.start) + summaries.worst_year(values[:, self.rows], self.weights)


class Limit(NamedTuple):
    criterion: Criterion
    value: float
    side: int
    """1 for at least, -1 for at most, 0 for equal to."""


def with_values(controls: dict[str, Any], names: tuple[str, ...], values: Any) -> dict[str, Any]:
    """Control parameters with some replaced. A name may be `table.key`."""
    controls = {name: dict(value) if isinstance(value, dict) else value for name, value in controls.items()}
    for place, name in enumerate(names):
        table, _, key = name.partition(".")
        (controls[table] if key else controls)[key or table] = values[place]
    return controls


@lru_cache(maxsize=8)
def _slope_program(kernel: Kernel, names: tuple[str, ...]) -> Compiled:
    def slopes(values: Array, controls: dict[str, Any], *rest: Any) -> tuple[Array, Array]:
        def statistics(values: Array) -> Array:
            return kernel.run(with_values(controls, names, values), *rest)[0]

        along = jax.vmap(lambda direction: jax.jvp(statistics, (values,), (direction,)), out_axes=(None, 0))
        return along(jnp.eye(len(names)))

    return kernel.compiled(slopes, f"projection slopes {names}")


@dataclass
class Candidates:
    """One procedure on several operating models, as a function of its parameters, each scaled to 0 to 1."""

    trials: list[Trial]
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    simulations: int
    smoothing: float
    gradients: int = 0

    def natural(self, scaled: np.ndarray) -> np.ndarray:
        return np.clip(self.lower + scaled * (self.upper - self.lower), self.lower, self.upper)

    def exact(self, scaled: np.ndarray, fresh: int = 0) -> np.ndarray:
        """Statistics under the exact rule: of the tuning's simulations, or of `fresh` ones that follow them."""
        span = (self.simulations, self.simulations + fresh) if fresh else (0, self.simulations)
        values = [np.asarray(value) for value in self.natural(scaled)]

        def run(trial: Trial) -> np.ndarray:
            changed = replace(trial, controls=with_values(trial.controls, self.names, values))
            block = run_block(changed, *span, 0)
            return np.concatenate([block.statistics, block.events])

        return np.array(self._each(run))

    def smooth(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Statistics under the smoothed rule, and their derivatives."""
        count = min(self.simulations, max(self.simulations // 5, _LEAST_FOR_GRADIENTS))
        natural = self.natural(scaled)

        def run(trial: Trial) -> list[np.ndarray]:
            kernel = replace(trial.kernel, loop=replace(trial.kernel.loop, smoothing=self.smoothing))
            arguments = natural, trial.controls, trial.model, trial.schedule, np.int64(trial.seed)
            with on_device(trial.device):
                program = _slope_program(kernel, self.names)
                firsts = np.arange(0, count, kernel.lanes)
                parts = [[np.asarray(part) for part in program(*arguments, first)] for first in firsts]
            return [np.concatenate(part, axis=-1)[..., :count] for part in zip(*parts, strict=True)]

        self.gradients += 1
        values, slopes = zip(*self._each(run), strict=True)
        return np.array(values), np.stack(slopes, axis=1) * (self.upper - self.lower)[:, None, None, None]

    def _each(self, run: Callable[[Trial], Any]) -> list[Any]:
        with ThreadPoolExecutor(core_count()) as pool:
            return list(pool.map(run, self.trials))


class Tuned(NamedTuple):
    scaled: np.ndarray
    objective: float
    violation: float
    """The worst miss of a limit on the tuning's simulations, as a share of its size; zero if all hold."""

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation if self.violation > _FEASIBLE else 0.0, -self.objective


@dataclass(frozen=True)
class Aim:
    """Raise (`sign` 1) or lower (-1) the goal, with each limit tightened by `margin` Monte Carlo errors."""

    goal: Criterion
    sign: int
    limits: list[Limit]
    margin: float

    @property
    def _sides(self) -> list[tuple[Limit, int]]:
        """An equality is a limit on each side."""
        return [(limit, side) for limit in self.limits for side in ([limit.side] if limit.side else [1, -1])]

    def values(self, statistics: np.ndarray) -> np.ndarray:
        """What is to be raised, and then the room left within each limit as a share of its size."""
        rooms = []
        for limit, side in self._sides:
            value, error = limit.criterion.exact(statistics)
            room = side * (value - limit.value) - abs(limit.side) * self.margin * error
            rooms.append(room / _size(limit))
        return np.array([self.sign * self.goal.exact(statistics)[0], *rooms])

    def gradients(self, statistics: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        rows = [side * one.criterion.gradient(statistics, slopes) / _size(one) for one, side in self._sides]
        return np.nan_to_num([self.sign * self.goal.gradient(statistics, slopes), *rows], posinf=0, neginf=0)

    def score(self, candidates: Candidates, scaled: np.ndarray) -> Tuned:
        objective, *rooms = np.nan_to_num(self.values(candidates.exact(scaled)), nan=-np.inf)
        return Tuned(scaled, objective, -min([0.0, *rooms]))


def best(candidates: Candidates, aim: Aim, starts: list[np.ndarray]) -> Tuned:
    """The best point that is found from the starts, or the least infeasible."""
    found = [aim.score(candidates, _climb(candidates, aim, start)) for start in starts]
    return min(found, key=lambda point: point.rank)


def promising(candidates: Candidates, aim: Aim, count: int) -> list[np.ndarray]:
    """The best of a few evenly spread points, to start from."""
    from scipy.stats import qmc

    points = qmc.Halton(len(candidates.names), scramble=False).random(8 * count + 1)[1:] if count else []
    scored = [aim.score(candidates, point) for point in points]
    return [point.scaled for point in sorted(scored, key=lambda point: point.rank)[:count]]


def _climb(candidates: Candidates, aim: Aim, start: np.ndarray) -> np.ndarray:
    """The exact rule gives the values and the smoothed one the gradients, so what is found holds exactly."""
    first = aim.values(candidates.exact(start))
    scale = np.append(-1 / (abs(first[0]) or 1.0), np.ones(first.size - 1))
    return descend(
        lambda point: scale * aim.values(candidates.exact(point)),
        lambda point: scale[:, None] * aim.gradients(*candidates.smooth(point)),
        start,
        _FEASIBLE,
    )


def root(candidates: Candidates, limit: Limit) -> Tuned:
    """The lowest value of one parameter that brings one criterion to its target, or the nearest miss."""
    from scipy.optimize import brentq

    def miss(scaled: float) -> float:
        return (limit.criterion.exact(candidates.exact(np.array([scaled])))[0] - limit.value) / _size(limit)

    grid = np.linspace(0, 1, 9)
    misses = np.array([miss(point) for point in grid])
    crossings = np.flatnonzero(misses[:-1] * misses[1:] <= 0)
    if not crossings.size:
        return Tuned(grid[[np.abs(misses).argmin()]], 0.0, float(np.abs(misses).min()))
    found = brentq(miss, *grid[crossings[0] : crossings[0] + 2], xtol=1e-7)
    return Tuned(np.array([found]), 0.0, abs(miss(found)))


def _size(limit: Limit) -> float:
    return abs(limit.value) or 1.0
