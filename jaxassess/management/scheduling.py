"""Spread a trial's blocks over this machine's cores or a Dask cluster."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from jaxassess.errors import InputError
from jaxassess.management.trials import Block, Trial, run_block
from jaxassess.runtime import core_count

Spans = list[tuple[int, int]]
Runner = Callable[[Trial, Spans, int], Iterable[Block]]
"""Gives the block of each span of simulations, in order, with trajectories kept below a number."""
_LARGEST_DEFAULT_BLOCK = 64


def spans_of(simulations: int, lanes: int, block_size: int | None, workers: int) -> Spans:
    """Without a stated size, a whole number of calls that gives every worker something to do."""
    size = block_size or lanes * min(-(-simulations // (lanes * workers)), _LARGEST_DEFAULT_BLOCK)
    return [(start, min(start + size, simulations)) for start in range(0, simulations, size)]


@contextmanager
def runner(cores: int | None, scheduler: str | None) -> Iterator[tuple[Runner, int]]:
    """A way to run blocks, and how many it runs at once."""
    if scheduler is not None:
        with _cluster(scheduler) as running:
            yield running
        return
    workers = cores or core_count()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jaxassess-block")
    try:
        yield lambda trial, spans, keep: pool.map(partial(_run_span, trial, keep), spans), workers
    finally:
        pool.shutdown(cancel_futures=True)


def _run_span(trial: Trial, keep: int, span: tuple[int, int]) -> Block:
    return run_block(trial, *span, keep)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Runner, int]]:
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "jaxassess[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as failure:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({failure}).") from None

    def run(trial: Trial, spans: Spans, keep: int) -> Iterator[Block]:
        # Workers may not see the user's files, so the code in them travels with the trial.
        for name, module in list(sys.modules.items()):
            if name.startswith("_jaxassess_user_"):
                cloudpickle.register_pickle_by_value(module)
        # As the result of a task, and not scattered data, the trial outlives any worker that holds it.
        shared = client.submit(cloudpickle.loads, cloudpickle.dumps(trial), pure=False)
        futures = [client.submit(_run_span, shared, keep, span, pure=False) for span in spans][::-1]
        while futures:
            yield futures.pop().result()

    with client:
        yield run, max(sum(client.nthreads().values()), 1)
