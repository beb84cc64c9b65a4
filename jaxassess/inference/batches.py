"""Run many calls of a model's functions on all cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxassess.arrays import Array, Int
from jaxassess.inference.compiling import current_device
from jaxassess.inference.objective import CompiledModel
from jaxassess.runtime import core_count, one_blas_thread

Item = TypeVar("Item")
Answer = TypeVar("Answer")
BLOCK = 50


def on_cores(function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """The answers in order. Compiled programs release the interpreter, so threads are enough."""
    device = current_device()

    def call(item: Item) -> Answer:
        with jax.default_device(device), jax.enable_x64(True):
            return function(item)

    pool = ThreadPoolExecutor(core_count(), thread_name_prefix="jaxassess-batch")
    try:
        # Each core already has its work, and BLAS's own threads would spin while they wait for one.
        with one_blas_thread():
            yield from pool.map(call, items)
    finally:
        pool.shutdown(cancel_futures=True)


def over_rows(
    programs: CompiledModel, name: str, function: Callable[..., Any], rows: Any, *shared: Any
) -> Any:
    """`function(row, *shared)` for each row of a tree of arrays, stacked. Any count takes one compilation."""

    def block(rows: Any, *shared: Any) -> Any:
        return jax.vmap(lambda row: function(row, *shared))(rows)

    program, count = programs.program(name, block), len(jax.tree.leaves(rows)[0])
    shared = jax.device_put(shared, current_device())

    def call(first: int) -> Any:
        places = np.minimum(np.arange(first, first + BLOCK), count - 1)
        return jax.tree.map(np.asarray, program(jax.tree.map(lambda each: each[places], rows), *shared))

    answers = on_cores(call, range(0, count, BLOCK))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *answers)


def seeds(seed: int, stream: int, count: int) -> Int[Array, "key 2"]:
    """The data of `count` random keys. A longer run begins with the keys of a shorter one."""
    return np.random.SeedSequence([seed, stream]).generate_state(2 * count).reshape(count, 2)


def as_key(data: Int[Array, " 2"]) -> jax.Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")
