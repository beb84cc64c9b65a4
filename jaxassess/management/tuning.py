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

from jaxassess.inference.programs import Program
from jaxassess.management import summaries
from jaxassess.management.cells import Cell, Kernel, run_block
from jaxassess.runtime import core_count, on_device

_MAX_ITERATIONS = 30
_FEASIBLE = 1e-3
"""As a share of a limit's size."""


class Criterion(NamedTuple):
    """The mean or a quantile of a statistic, over the operating models that have weight."""

    statistic: int
    quantile: float | None
    weights: np.ndarray

    def exact(self, values: np.ndarray) -> tuple[float, float]:
        """Its value and Monte Carlo error. `values` are by operating model, statistic and simulation."""
        used = self.weights > 0
        chosen = values[used, self.statistic], self.weights[used]
        return (
            summaries.mean(*chosen) if self.quantile is None else summaries.quantile(*chosen, self.quantile)
        )

    def smooth(self, values: np.ndarray, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient. `slopes` have parameters along a first axis."""
        chosen = values[:, self.statistic]
        if self.quantile is None:
            shares = np.broadcast_to(self.weights[:, None] / chosen.shape[1], chosen.shape)
        else:
            shares = summaries.smooth_quantile_weights(chosen, self.weights, self.quantile)
        return float((shares * chosen).sum()), (shares * slopes[:, :, self.statistic]).sum(axis=(1, 2))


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
def _slope_program(kernel: Kernel, names: tuple[str, ...]) -> Program:
    def slopes(values: Array, controls: dict[str, Any], *rest: Any) -> tuple[Array, Array]:
        def statistics(values: Array) -> Array:
            return kernel.run(with_values(controls, names, values), *rest)[0]

        along = jax.vmap(lambda direction: jax.jvp(statistics, (values,), (direction,)), out_axes=(None, 0))
        return along(jnp.eye(len(names)))

    return Program(slopes, f"projection slopes {names} {kernel}", storable=kernel.storable, wide=True)


@dataclass
class Trials:
    """One procedure on several operating models, as a function of its parameters, each scaled to 0 to 1."""

    cells: list[Cell]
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

        def run(cell: Cell) -> np.ndarray:
            return run_block(
                replace(cell, controls=with_values(cell.controls, self.names, values)), *span, 0
            ).statistics

        return np.array(self._each(run))

    def smooth(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Statistics under the smoothed rule, and their derivatives."""

        def run(cell: Cell) -> list[np.ndarray]:
            kernel = replace(cell.kernel, loop=replace(cell.kernel.loop, smoothing=self.smoothing))
            arguments = (self.natural(scaled), cell.controls, cell.model, cell.schedule, np.int64(cell.seed))
            with on_device(cell.device):
                program = _slope_program(kernel, self.names)
                firsts = np.arange(0, self.simulations, kernel.lanes)
                parts = [[np.asarray(part) for part in program(*arguments, first)] for first in firsts]
            return [
                np.concatenate(part, axis=-1)[..., : self.simulations] for part in zip(*parts, strict=True)
            ]

        self.gradients += 1
        values, slopes = zip(*self._each(run), strict=True)
        return np.array(values), np.stack(slopes, axis=1) * (self.upper - self.lower)[:, None, None, None]

    def _each(self, run: Callable[[Cell], Any]) -> list[Any]:
        with ThreadPoolExecutor(core_count()) as pool:
            return list(pool.map(run, self.cells))


class Tuned(NamedTuple):
    scaled: np.ndarray
    objective: float
    violation: float
    """The worst miss of a limit on the tuning's simulations, as a share of its size; zero if all hold."""

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation if self.violation > _FEASIBLE else 0.0, -self.objective


def score(
    scaled: np.ndarray, values: np.ndarray, goal: Criterion, sign: int, limits: list[Limit], margin: float
) -> Tuned:
    """How good a point is, from its exact statistics. Each limit is tightened by `margin` Monte Carlo errors."""
    misses = [0.0]
    for limit in limits:
        value, error = limit.criterion.exact(values)
        miss = limit.side * (limit.value - value) + margin * error if limit.side else abs(value - limit.value)
        misses.append(miss / _size(limit))
    return Tuned(scaled, sign * goal.exact(values)[0], max(misses))


def best(
    trials: Trials, goal: Criterion, sign: int, limits: list[Limit], starts: list[np.ndarray], margin: float
) -> Tuned:
    """The best point that sequential quadratic programming finds from the starts, or the least infeasible."""
    return min(
        (_climb(trials, goal, sign, limits, start, margin) for start in starts), key=lambda point: point.rank
    )


def promising(
    trials: Trials, goal: Criterion, sign: int, limits: list[Limit], count: int, margin: float
) -> list[np.ndarray]:
    """The best of a few evenly spread points, to start from."""
    from scipy.stats import qmc

    points = qmc.Halton(len(trials.names), scramble=False).random(4 * count + 1)[1:] if count else []
    scored = [score(point, trials.exact(point), goal, sign, limits, margin) for point in points]
    return [point.scaled for point in sorted(scored, key=lambda point: point.rank)[:count]]


def _climb(
    trials: Trials, goal: Criterion, sign: int, limits: list[Limit], start: np.ndarray, margin: float
) -> Tuned:
    """The exact rule gives the values and the smoothed one the gradients, so what is found holds exactly."""
    from scipy.optimize import minimize

    seen: list[Tuned] = []
    size = abs(goal.exact(trials.exact(start))[0]) or 1.0
    errors = np.zeros(len(limits))

    @lru_cache(maxsize=4)
    def values(*point: float) -> np.ndarray:
        exact = trials.exact(np.array(point))
        seen.append(score(np.clip(point, 0, 1), exact, goal, sign, limits, margin))
        rooms = []
        for limit, error in zip(limits, errors, strict=True):
            room = limit.criterion.exact(exact)[0] - limit.value
            rooms.append((limit.side * room - margin * error if limit.side else room) / _size(limit))
        return np.array([-seen[-1].objective / size, *rooms])

    @lru_cache(maxsize=4)
    def slopes(*point: float) -> np.ndarray:
        smooth = trials.smooth(np.array(point))
        rows = [(limit.side or 1) * limit.criterion.smooth(*smooth)[1] / _size(limit) for limit in limits]
        return np.nan_to_num([-sign * goal.smooth(*smooth)[1] / size, *rows])

    constraints = [
        {
            "type": "ineq" if limit.side else "eq",
            "fun": lambda x, row=row: values(*x)[row],
            "jac": lambda x, row=row: slopes(*x)[row],
        }
        for row, limit in enumerate(limits, 1)
    ]
    point = start
    # Monte Carlo errors change slowly, so they are held through a pass and then measured again.
    for iterations in (_MAX_ITERATIONS, _MAX_ITERATIONS // 5):
        exact = trials.exact(point)
        errors[:] = [limit.criterion.exact(exact)[1] for limit in limits]
        values.cache_clear()
        options = {"maxiter": iterations, "ftol": _FEASIBLE / 4}
        bounds = [(0, 1)] * start.size
        found = minimize(
            lambda x: values(*x)[0],
            point,
            jac=lambda x: slopes(*x)[0],
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
        point = np.clip(found.x, 0, 1) if found.success else min(seen, key=lambda each: each.rank).scaled
    return min(seen, key=lambda each: each.rank)


def root(trials: Trials, limit: Limit) -> Tuned:
    """The lowest value of one parameter that brings one criterion to its target, or the nearest miss."""
    from scipy.optimize import brentq

    def miss(scaled: float) -> float:
        return (limit.criterion.exact(trials.exact(np.array([scaled])))[0] - limit.value) / _size(limit)

    grid = np.linspace(0, 1, 9)
    misses = np.array([miss(point) for point in grid])
    crossings = np.flatnonzero(misses[:-1] * misses[1:] <= 0)
    if not crossings.size:
        return Tuned(grid[[np.abs(misses).argmin()]], 0.0, float(np.abs(misses).min()))
    found = brentq(miss, *grid[crossings[0] : crossings[0] + 2], xtol=1e-7)
    return Tuned(np.array([found]), 0.0, abs(miss(found)))


def _size(limit: Limit) -> float:
    return abs(limit.value) or 1.0
