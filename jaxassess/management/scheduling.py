"""Spread a trial's blocks over this machine's cores or a Dask cluster."""

import logging
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from jaxassess.errors import InputError
from jaxassess.management.trials import Block, Trial, run_block
from jaxassess.runtime import core_count

Spans = list[tuple[int, int]]
Runner = Callable[[Trial, Spans, int], Iterable[Block]]
"""Gives the block of each span of simulations, in order, with trajectories kept below a number."""
_LARGEST_DEFAULT_BLOCK = 64
_WAIT_FOR_WORKERS = 60
"""Seconds."""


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
        # As the result of a task, and not scattered data, the trial outlives any worker that holds it.
        shared = client.submit(cloudpickle.loads, _with_users_code(trial), pure=False)
        futures = [client.submit(_run_span, shared, keep, span, pure=False) for span in spans][::-1]
        while futures:
            yield _awaited(futures.pop(), client, address)

    with client:
        yield run, max(sum(client.nthreads().values()), 1)


def _with_users_code(trial: Trial) -> bytes:
    """The trial pickled. Workers may not see the user's files, so code that is not installed travels in it."""
    import cloudpickle

    installed = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    exempt = {"jaxassess", "__main__", *cloudpickle.list_registry_pickle_by_value()}
    with ExitStack() as registered:
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__") or ""
            is_users = file.endswith(".py") and not file.startswith(installed)
            if is_users and module.__name__ == name and not exempt & {name, name.partition(".")[0]}:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(trial)


def _awaited(future: Any, client: Any, address: str) -> Block:
    """Dask itself would wait for a worker for ever, and in silence."""
    idle = 0
    while idle <= _WAIT_FOR_WORKERS:
        try:
            return future.result(timeout=1)
        except ImportError as failure:
            raise InputError(
                f"--scheduler {address}: a worker lacks a package ({failure}). Install it there."
            ) from None
        except TimeoutError:
            if future.done():
                return future.result()
        if (idle := 0 if client.nthreads() else idle + 1) == 1:
            logging.getLogger(__name__).warning("Waiting for a worker to join %s.", address)
    raise InputError(
        f"--scheduler {address}: it has had no worker for {_WAIT_FOR_WORKERS} seconds. Start some with "
        f"`dask worker {address}`, and run the study again."
    )
