"""Draw a report's figures on two cores.

matplotlib holds Python's lock, and a process that has started JAX cannot safely fork. So a command starts a second
Python, which imports matplotlib during the analysis. It takes figures from the end of the report, and this process
from the start. Whatever it cannot draw without a word of warning is drawn here.
"""

import io
import logging
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import fields
from functools import partial
from typing import Any

from jaxassess.io.results import Record
from jaxassess.runtime import core_count

Draw = Callable[[], Any]
Image = tuple[bytes, float]
"""A PNG, and its width in inches."""
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from jaxassess.report.painter import _serve; _serve()"
_offer: Callable[[Draw], Future[Image | None]] | None = None
_offered: dict[Any, Future[Image | None]] = {}


@contextmanager
def second_painter() -> Iterator[None]:
    global _offer
    process = None
    with suppress(OSError):
        if core_count() > 1:
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen(
                [sys.executable, "-c", _SERVE, *sys.path], stderr=subprocess.DEVNULL, **pipes
            )
    if process is None:
        yield
        return
    with ThreadPoolExecutor(1) as queue:
        _offer = partial(queue.submit, partial(_ask, process))
        try:
            yield
        finally:
            _offer = None
            _offered.clear()
            queue.shutdown(wait=False, cancel_futures=True)
            process.kill()
    with suppress(OSError):
        process.communicate()


def is_offering() -> bool:
    return _offer is not None


def offer(draws: Iterable[Draw | None]) -> None:
    """Let the second painter start on figures that will be asked for."""
    for draw in reversed([each for each in draws if each is not None]):
        if _offer is not None and _key(draw) not in _offered:
            _offered[_key(draw)] = _offer(draw)


def painted(draws: list[Draw]) -> list[Image]:
    offer(draws)
    futures = [_offered.get(_key(draw)) for draw in draws]
    own = [
        _paint(draw) if each is None or each.cancel() else None
        for draw, each in zip(draws, futures, strict=True)
    ]
    return [
        image or (each is not None and each.result()) or _paint(draw)
        for image, each, draw in zip(own, futures, draws, strict=True)
    ]


def _key(draw: Draw) -> Any:
    """Equal for the same function of the same results and words, and otherwise only for the same object."""
    if (
        isinstance(draw, partial)
        and not draw.keywords
        and all(isinstance(each, Record | str) for each in draw.args)
    ):
        return draw.func, draw.args
    return draw


def _paint(draw: Draw) -> Image:
    from jaxassess.report.style import png

    figure = draw()
    return png(figure, 160), figure.get_figwidth()


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """A figure needs only what is stored of a result, and not its model or its programs."""
        if isinstance(item, Record):
            return Record, tuple(getattr(item, each.name) for each in fields(Record))
        return NotImplemented


def _ask(process: Any, draw: Draw) -> Image | None:
    with suppress(Exception):
        _Pickler(question := io.BytesIO()).dump(draw)
        pickle.dump(question.getvalue(), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)  # type: ignore[no-any-return]
    return None


def _serve() -> None:
    import pandas  # noqa: F401

    from jaxassess.report import style  # noqa: F401

    def refuse(record: logging.LogRecord) -> bool:
        raise RuntimeError(record.msg)

    logging.getLogger("jaxassess").addFilter(refuse)
    warnings.simplefilter("error", UserWarning)
    while True:
        question, image = pickle.load(sys.stdin.buffer), None
        with suppress(Exception):
            image = _paint(pickle.loads(question))
        pickle.dump(image, sys.stdout.buffer)
        sys.stdout.buffer.flush()
