"""A trial of a study, one operating model under one procedure, run in blocks of simulations."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.compiling import Compiled, current_device
from jaxassess.management.kobe import Targets, counted
from jaxassess.management.loop import Loop, Schedule, closed_loop
from jaxassess.management.operating_model import OperatingModel, draw_noise
from jaxassess.management.statistics import Statistic
from jaxassess.runtime import on_device

LANES = {"cpu": 200, "gpu": 32768}
"""Simulations in one call. A simulation always has the same lane, so its result never depends on the blocks."""


@dataclass(frozen=True)
class Kernel:
    """What is compiled."""

    loop: Loop
    statistics: tuple[Statistic, ...]
    events: tuple[Statistic, ...]
    """Those with a value for every year, whose rows follow the others'."""
    recorded: tuple[str, ...]
    """The series that are kept as trajectories."""
    lanes: int
    storable: bool

    def compiled(self, function: Callable[..., Any], name: str) -> Compiled:
        """A rule is written for one simulation, so its forecast has the simulations first. So may a user's code."""
        ages_last = self.loop.perceives or not self.storable
        return Compiled(function, f"{name} {self}", storable=self.storable, wide=True, ages_last=ages_last)

    def run(
        self, controls: dict[str, Any], model: OperatingModel, schedule: Schedule, seed: Array, first: Array
    ) -> tuple[Array, Array, Array]:
        """Statistics and series with simulations last, and in how many years the rule gave no number."""
        noise = draw_noise(model, seed, first + jnp.arange(self.lanes))
        series, truth = closed_loop(self.loop, model, schedule, controls, noise)
        failures = series.pop("rule_failed").sum(axis=0)
        context = truth.past, model.at_msy, model.points, schedule.years, self.loop.smoothing
        rows = [jnp.atleast_2d(each(series, *context)) for each in (*self.statistics, *self.events)]
        return jnp.concatenate(rows), jnp.stack([series[name] for name in self.recorded]), failures


# Two threads that both miss the cache would each compile the kernel.
_finding = threading.Lock()


@lru_cache(maxsize=64)
def compiled_kernel(kernel: Kernel) -> Compiled:
    return kernel.compiled(kernel.run, "projection")


@dataclass(frozen=True, eq=False)
class Trial:
    kernel: Kernel
    controls: dict[str, Any]
    model: OperatingModel
    schedule: Schedule
    seed: int
    device: str
    targets: Targets | None = None
    """For the Kobe matrix."""


class Block(NamedTuple):
    """Simulations lie along the last axis."""

    statistics: np.ndarray
    series: np.ndarray
    """Only for the simulations whose trajectories are kept."""
    failures: np.ndarray
    events: np.ndarray
    """True or false, with a row for each year of each of the kernel's events."""
    kobe: np.ndarray
    """By year, how many simulations meet the target for F, that for biomass, and both."""

    @classmethod
    def joined(cls, blocks: list["Block"]) -> "Block":
        statistics, series, failures, events, kobe = zip(*blocks, strict=True)
        statistics, series, events = (np.concatenate(each, -1) for each in (statistics, series, events))
        return cls(statistics, series, np.asarray(sum(failures)), events, np.asarray(sum(kobe)))


def prepared(trial: Trial) -> tuple[Future[Any], Any]:
    """Its program, which compiles in the background, and all its arguments but the first simulation's number."""
    inputs = trial.controls, trial.model, trial.schedule, np.int64(trial.seed)
    arguments = jax.device_put(inputs, current_device())
    with _finding:
        program = compiled_kernel(trial.kernel)
    return program.prepare(*arguments, np.int64(0)), arguments


def run_block(trial: Trial, start: int, stop: int, keep: int) -> Block:
    """Simulations from `start` up to `stop`, with the trajectories of those below `keep`."""
    lanes, count, parts = trial.kernel.lanes, len(trial.kernel.statistics), []
    targets, met, nothing = trial.targets, [], np.zeros((), int)
    rows = (
        [] if targets is None else [trial.kernel.recorded.index(each) for each in ("fbar", targets.measure)]
    )
    with on_device(trial.device):
        program, arguments = prepared(trial)
        compiled = program.result()
        for first in range(start - start % lanes, stop, lanes):
            statistics, series, failures = map(np.asarray, compiled(*arguments, np.int64(first)))
            wanted = slice(max(start - first, 0), stop - first)
            kept = series[..., wanted.start : max(min(stop, keep) - first, 0)].copy()
            values, events = statistics[:count, wanted], statistics[count:, wanted] > 0
            # A view would hold on to the events' rows, at eight times their size.
            parts.append(
                Block(values.copy() if len(events) else values, kept, failures[wanted].sum(), events, nothing)
            )
            if targets is not None:
                fbar, biomass = (series[row, :, wanted] for row in rows)
                met.append(targets.met(fbar, biomass, slice(max(start, first), min(stop, first + lanes))))
    return Block.joined(parts)._replace(kobe=counted(np.concatenate(met, -1)) if met else nothing)
