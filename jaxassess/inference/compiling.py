"""Compile a function once for each shape of its arguments, and keep the result in memory and on disk.

JAX's own persistent cache is consulted only after a function has been traced and lowered, which for a
Hessian takes longer than the fit. Our own models are therefore stored under a key that needs no tracing:
the package's source, the library versions, the machine and the shapes of the arguments.
"""

import hashlib
import os
import pickle
import platform
import re
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxassess.runtime import cache_folder, compiler_options, core_count

MAX_STORED_PROGRAMS = 400
_PACKAGE = Path(__file__).parent.parent
# All other source counts as compiled, so that a new folder cannot be forgotten.
_NEVER_COMPILED = ("cli", "report")
_TRACED_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")
_compilers = ThreadPoolExecutor(max_workers=2, thread_name_prefix="jaxassess-compile")
workers = ThreadPoolExecutor(max_workers=core_count(), thread_name_prefix="jaxassess-hessian")
compilations: list[str] = []
"""The name of each program that this process has compiled or loaded, in order."""


def current_device() -> Any:
    """The device that `runtime.on_device` chose, or JAX's default."""
    chosen = jax.config.values["jax_default_device"]
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


class Compiled:
    """A jitted function of pytrees of arrays.

    `name` labels it. With `storable`, the name and the structure of the arguments must determine the
    computation, given the package's source: that is never so where users' code takes part.
    `wide` chooses compiler settings: see `runtime.compiler_options`. A `brief` program runs for far less
    time than it takes to compile, and so is not optimised.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        *,
        storable: bool = False,
        wide: bool = False,
        brief: bool = False,
    ) -> None:
        self._wide, self._brief = wide, brief
        self.jitted = jax.jit(function)
        self._name = name
        self._storable = storable
        self._compiled: dict[Any, Future[Any]] = {}
        self._lock = threading.Lock()

    def prepare(self, *arguments: Any) -> Future[Any]:
        """Trace now and compile in the background, so that the next program can be traced meanwhile."""
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        device = current_device()
        with self._lock:
            if (structure, shapes, device) not in self._compiled:
                path = self._path(f"{structure} {shapes}", device)
                self._compiled[structure, shapes, device] = self._start(arguments, path, device)
                compilations.append(self._name)
            return self._compiled[structure, shapes, device]

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare(*arguments).result()(*arguments)

    def _start(self, arguments: tuple[Any, ...], path: Path | None, device: Any) -> Future[Any]:
        if path is not None and (stored := _load(path, arguments, device)) is not None:
            ready: Future[Any] = Future()
            ready.set_result(stored)
            return ready
        options = compiler_options(self._wide) if device.platform == "cpu" else {}
        if self._brief and options:
            options["xla_backend_optimization_level"] = 0
        return _compilers.submit(_compile, self.jitted.lower(*arguments), options, path)

    def _path(self, signature: str, device: Any) -> Path | None:
        folder = cache_folder()
        if folder is None or not self._storable or device.platform != "cpu":
            return None
        signature = re.sub(r" at 0x[0-9a-fA-F]+", "", f"{self._name} {signature}")
        key = hashlib.sha256(f"{source_digest()} {_machine()} {signature}".encode()).hexdigest()
        return folder / f"{key[:40]}.program"


@cache
def source_digest() -> str:
    """A digest of the code that a computation depends on: ours and the libraries'."""
    digest = hashlib.sha256(repr([version(name) for name in _TRACED_LIBRARIES]).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        if source.relative_to(_PACKAGE).parts[0] not in _NEVER_COMPILED:
            digest.update(source.read_bytes())
    return digest.hexdigest()


@cache
def _machine() -> str:
    """What else machine code depends on."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return repr((platform.python_version(), platform.node(), features, settings, compiler_options()))


def _outside_calls(lowered: jax.stages.Lowered) -> set[str]:
    """The library routines that a program calls by name."""
    return set(re.findall(r'custom_call @"?([\w.$]+)', lowered.as_text()))


def _can_call(routines: set[str]) -> bool:
    """JAX sets a library up while lowering a call to it, and a stored program crashes without that.

    Lowering one routine of LAPACK sets up all. A program that calls any other library is compiled again.
    """
    prepared = _outside_calls(jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2)))
    return bool(prepared) and all(name.startswith("lapack_") for name in routines | prepared)


def _compile(lowered: jax.stages.Lowered, options: dict[str, Any], path: Path | None) -> jax.stages.Compiled:
    compiled = lowered.compile(compiler_options=options)
    if path is not None:
        # The cache only saves time: a full or read-only disk must not stop a fit.
        with suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
            payload, _, outputs = serialize_executable.serialize(compiled)
            _store(pickle.dumps((payload, outputs, _outside_calls(lowered))), path)
    return compiled


def _store(content: bytes, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    part = path.with_name(f"{uuid.uuid4().hex}.part")
    part.write_bytes(hashlib.sha256(content).digest() + content)
    part.replace(path)
    stored = sorted(path.parent.glob("*.program"), key=lambda each: each.stat().st_mtime)
    for oldest in stored[:-MAX_STORED_PROGRAMS]:
        oldest.unlink()


def _load(path: Path, arguments: tuple[Any, ...], device: Any) -> Any:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        payload, outputs, outside_calls = pickle.loads(content[32:])
        if outside_calls and not _can_call(outside_calls):
            return None
        inputs = jax.tree.structure((arguments, {}))
        return serialize_executable.deserialize_and_load(
            payload, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:  # Whatever is wrong with a cached file, compiling afresh mends it.
        return None
