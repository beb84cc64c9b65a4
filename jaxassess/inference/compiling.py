"""Compile a function once for each shape of its arguments, and keep the result in memory and on disk.

JAX's own persistent cache is consulted only after a function has been traced and lowered, which for a
Hessian takes longer than the fit. Our own models are therefore stored under a key that needs no tracing:
the package's source, the library versions, the machine and the shapes of the arguments. Where a user's code takes
part, the key has a digest of the traced program too, so that an edit can never get stale code.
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
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxassess.inference import traces
from jaxassess.runtime import cache_folder, compiler_options, core_count, without_collecting

MAX_STORED_PROGRAMS = 400
_PACKAGE = Path(__file__).parent.parent
# All other source counts as compiled, so that a new folder cannot be forgotten.
_NEVER_COMPILED = ("cli", "report")
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy")
_compilers = ThreadPoolExecutor(max_workers=4, thread_name_prefix="jaxassess-compile")
workers = ThreadPoolExecutor(max_workers=core_count(), thread_name_prefix="jaxassess-hessian")
compilations: list[str] = []
"""The name of each program that this process has compiled or loaded, in order."""


def current_device() -> Any:
    """The device that `runtime.on_device` chose, or JAX's default."""
    chosen = jax.config.values["jax_default_device"]
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def signature(*arguments: Any) -> tuple[Any, ...]:
    """All that a compiled program takes from its arguments, and the device."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), current_device()


class Build(NamedTuple):
    """How a program is to be compiled."""

    brief: bool = False
    """It runs for less time than it would take to optimise. That more than halves the wait for it."""
    digest: str | None = None
    """Of a trace that determines the program, so that the program need not be traced to be found."""


class Compiled:
    """A jitted function of pytrees of arrays.

    `name` labels it. With `storable`, the name and the structure of the arguments must determine the
    computation, given the package's source: that is never so where users' code takes part.
    `wide` and `ages_last` choose compiler settings: see `runtime.compiler_options`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        *,
        storable: bool = False,
        wide: bool = False,
        ages_last: bool = False,
        brief: bool = False,
    ) -> None:
        self._layout, self._build = (wide, ages_last), Build(brief)
        self.jitted = jax.jit(function)
        self._name = name
        self._storable = storable
        self._compiled: dict[Any, Future[Any]] = {}
        self._lock = threading.Lock()

    def prepare(self, *arguments: Any, build: Build | None = None) -> Future[Any]:
        """Trace now and compile in the background, so that the next program can be traced meanwhile."""
        build = build or self._build
        with self._lock:
            if (key := (signature(*arguments), build.brief)) not in self._compiled:
                self._compiled[key] = self._start(arguments, build)
                compilations.append(self._name)
            return self._compiled[key]

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare(*arguments).result()(*arguments)

    def remembered(self, find: Callable[[], Any], *arguments: Any, build: Build) -> Any:
        """A fact about the function that is kept with the programs, so that a later process need not trace it."""
        path = self._path(arguments, build)
        if path is not None and (stored := _read(path)) is not None:
            return stored[0]
        found = find()
        if path is not None:
            with suppress(OSError):
                _store(pickle.dumps((found, None, set())), path)
        return found

    @without_collecting()
    def _start(self, arguments: tuple[Any, ...], build: Build) -> Future[Any]:
        device, traced = current_device(), None
        if not self._storable and build.digest is None and cache_folder() is not None:
            traced = self.jitted.trace(*arguments)
            build = build._replace(digest=traces.digest(traced, with_derivatives=False))
        path = self._path(arguments, build)
        if path is not None and (stored := _read(path)) is not None:
            return _compilers.submit(_Stored, stored, arguments, device, self.jitted, path)
        options = compiler_options(*self._layout) if device.platform == "cpu" else {}
        if build.brief and options:
            options["xla_backend_optimization_level"] = 0
        return _compilers.submit(_compile, (traced or self.jitted.trace(*arguments)).lower(), options, path)

    def _path(self, arguments: tuple[Any, ...], build: Build) -> Path | None:
        folder, (structure, shapes, device) = cache_folder(), signature(*arguments)
        if folder is None or not (self._storable or build.digest) or device.platform != "cpu":
            return None
        own = re.sub(r" at 0x[0-9a-fA-F]+", "", f"{self._name} {structure} {shapes} {build}")
        key = hashlib.sha256(f"{source_digest()} {_machine()} {own}".encode()).hexdigest()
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
    try:
        compiled = lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError:  # Another version of XLA may not know our settings.
        compiled = lowered.compile()
    if path is not None:
        # The cache only saves time: neither a full disk nor a change in JAX may stop a fit.
        with suppress(Exception):
            from jax.experimental.serialize_executable import serialize

            payload, _, outputs = serialize(compiled)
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


def _read(path: Path) -> tuple[Any, Any] | None:
    """A stored program and the structure of its outputs."""
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        payload, outputs, outside_calls = pickle.loads(content[32:])
        return (payload, outputs) if not outside_calls or _can_call(outside_calls) else None
    except Exception:  # Whatever is wrong with a cached file, compiling afresh mends it.
        return None


class _Stored:
    """A stored program. If it fails to load or to run, it is removed, and JAX compiles the function afresh."""

    def __init__(self, stored: tuple[Any, Any], arguments: Any, device: Any, jitted: Any, path: Path) -> None:
        self._jitted, self._path, self._loaded = jitted, path, None
        with suppress(Exception):
            from jax.experimental.serialize_executable import deserialize_and_load

            inputs = jax.tree.structure((arguments, {}))
            self._loaded = deserialize_and_load(
                stored[0], inputs, stored[1], backend=device.client, execution_devices=[device]
            )

    def __call__(self, *arguments: Any) -> Any:
        if self._loaded is not None:
            # A fault that is not the stored program's is raised again below.
            with suppress(Exception):
                return self._loaded(*arguments)
        self._loaded = None
        with suppress(OSError):
            self._path.unlink()
        return self._jitted(*arguments)
