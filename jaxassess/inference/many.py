"""Many fits of one model: in one batched program where that pays, and otherwise one on each core."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxassess.inference.batch_fit import Box, Member, fit_batch
from jaxassess.inference.batches import on_cores
from jaxassess.inference.compiling import Compiled, current_device
from jaxassess.inference.constraints import Constraints, Hessian, Mask, Vector
from jaxassess.inference.convergence import judge
from jaxassess.inference.estimate import Estimate, estimate
from jaxassess.inference.objective import Objective
from jaxassess.inference.optimise import Spectrum
from jaxassess.inference.problem import BaseProblem
from jaxassess.inference.refits import limits_holding, refit, with_arrays

# On a CPU, a batch saves only Python's share of each fit, which has to repay a further compilation.
_LEAST_ON_CPU, _LARGEST_ON_CPU = 1000, 20
_CPU_BATCH, _GPU_BATCH = 64, 1024
_HESSIAN_CELLS = 2**24
"""The most that a batch may hold."""


class Job(NamedTuple):
    """One fit, to arrays of the problem's shapes. All the jobs of a run have a `start`, or none has."""

    arrays: Any
    start: Vector | None = None
    """With this there is one phase. Without it, the fit goes from the problem's own start through its phases."""
    hessian: Hessian | None = None
    """From an optimum near the start."""
    held: Mask | None = None
    """Elements that stay at the start."""


def fit_each(problem: BaseProblem, jobs: Sequence[Job]) -> Iterator[Estimate]:
    """The fits in order, each judged as a single fit is."""
    if not is_batched(problem, len(jobs)):
        return on_cores(partial(_alone, problem.repeated(len(jobs))), jobs)
    most = _CPU_BATCH if current_device().platform == "cpu" else _GPU_BATCH
    # Powers of two keep the number of compiled shapes small.
    width = min(
        most, 2 ** (len(jobs) - 1).bit_length(), max(1, _HESSIAN_CELLS // problem.layout.start.size**2)
    )
    batches = [jobs[first : first + width] for first in range(0, len(jobs), width)]
    return (each for found in on_cores(partial(_together, problem, width), batches) for each in found)


def is_batched(problem: BaseProblem, count: int) -> bool:
    size = problem.layout.start.size
    if not (size and count) or problem.layout.is_random.any():
        return False
    return current_device().platform != "cpu" or (count >= _LEAST_ON_CPU and size <= _LARGEST_ON_CPU)


def batch_program(problem: BaseProblem, jobs: Sequence[Job]) -> tuple[Compiled, tuple[Any, ...]]:
    """The program that fits all the jobs at once, and its arguments."""
    layout, limits = problem.layout, Constraints.of(problem.layout)
    phased = layout.phase <= np.unique(layout.phase)[:, None]

    def member(job: Job) -> Member:
        if job.start is None:
            return Member(job.arrays, layout.start, phased, np.diag(limits.scale))
        movable = limits.movable if job.held is None else ~job.held
        steps = np.diag(limits.scale)
        if job.hessian is not None:
            free = movable & (limits.sides(job.start) == 0)
            whitening = Spectrum.of(job.hessian, limits.basis(free)).whitening()
            steps = np.pad(whitening, ((0, 0), (0, free.size - whitening.shape[1])))
        return Member(job.arrays, job.start, movable[None], steps)

    members = jax.tree.map(lambda *parts: np.stack(parts), *map(member, jobs))
    group = limits.zero_sum_group
    box = Box(limits.lower, limits.upper, limits.scale, (group == group[:, None]) & (group >= 0))
    program = problem.programs.program("batched fit", partial(fit_batch, problem.programs))
    return program, (members, box, problem.inputs()._replace(data=None))


def _alone(problem: BaseProblem, job: Job) -> Estimate:
    own = with_arrays(problem, job.arrays)
    return estimate(own) if job.start is None else refit(own, job.start, job.hessian, job.held)


def _together(problem: BaseProblem, width: int, jobs: Sequence[Job]) -> list[Estimate]:
    """What fails in the batch is fitted again alone, which tries harder and gives a single fit's warnings."""
    program, arguments = batch_program(problem, [*jobs, *[jobs[-1]] * (width - len(jobs))])
    leaves, structure = jax.tree.flatten(program(*arguments))
    found = []
    for job, *parts in zip(jobs, *map(np.asarray, leaves), strict=False):
        own, (x, at) = with_arrays(problem, job.arrays), jax.tree.unflatten(structure, map(np.asarray, parts))
        at = at._replace(objective=float(at.objective))
        convergence = judge(own, _OnDemand(own), x, at, limits_holding(own, x, job.held))
        fit = Estimate(own, x, at, convergence, {})
        found.append(fit if fit.converged else _alone(problem, job))
    return found


class _OnDemand(Objective):
    """Judging a fit seldom needs further values of its objective, so that is compiled only if it does."""

    def __init__(self, problem: BaseProblem) -> None:
        self._problem = problem

    def value(self, x: Vector) -> float:
        return self._problem.compiled().value(x)
