"""The one place that configures JAX: float64, compiler flags, the compile cache and the device."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError

# XLA runs a loop that touches fewer bytes than this as one kernel, not one call an operation.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 10_000_000
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_OURS = f"{_LOOP_OPTION}={_LOOP_BYTES}"
_loops_are_fused = False


def with_our_flags(flags: str) -> str:
    """`XLA_FLAGS` with our loop option added. Whatever the user has set is kept, and wins."""
    if _LOOP_OPTION in flags:
        return flags
    option = _EXTRA_OPTIONS + _OURS
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def configure() -> None:
    """Called on import. It does not import JAX; the flags take effect if JAX has computed nothing yet."""
    global _loops_are_fused
    bridge = sys.modules.get("jax._src.xla_bridge")
    started = bridge is not None and bridge.backends_are_initialized()
    _loops_are_fused = not started and _LOOP_OPTION not in os.environ.get("XLA_FLAGS", "").replace(_OURS, "")
    os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""))
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)


def compiler_options(wide: bool = False, ages_last: bool = False) -> dict[str, object]:
    """XLA's settings for our own programs on a CPU, less any that the user has set in `XLA_FLAGS`.

    Our arrays are small and our operations many. For that, XLA's vector library costs more than it saves,
    and its older code generator at the first level of optimisation compiles twice as fast. That generator
    turns scatters into loops, so it is used only where loops run as one kernel. None of that holds for
    a `wide` program, whose every array spans many simulations.

    The newer generator of JAX 0.10 gives wrong numbers in every second row when it joins slices of an array
    whose last axis has six elements, as `vmap` of a stock with six ages does. So a wide program that has
    arrays with their `ages_last` takes the older one too. Narrow vectors also avoid the fault.
    """
    options: dict[str, object] = {
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_prefer_vector_width": 512,
    }
    if wide:
        options["xla_disable_hlo_passes"] = "small-while-loop-hoisting"
        if ages_last:
            options["xla_cpu_use_fusion_emitters"] = False
    elif _loops_are_fused:
        options |= {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
    else:
        options["xla_cpu_prefer_vector_width"] = 128
    return {name: value for name, value in options.items() if name not in os.environ.get("XLA_FLAGS", "")}


def cache_folder() -> Path | None:
    """Where compiled programs are kept: `JAXASSESS_CACHE`, a folder or `off`, or the system's cache."""
    stated = os.environ.get("JAXASSESS_CACHE")
    if stated:
        return None if stated.lower() == "off" else Path(stated)
    if sys.platform == "win32":
        base = Path(os.environ.get("LOCALAPPDATA") or Path.home())
    elif sys.platform == "darwin":
        base = Path.home() / "Library" / "Caches"
    else:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return base / "jaxassess"


def always_optimises() -> bool:
    """Whether `JAXASSESS_OPTIMISE` asks for a longer first wait, and quicker fits after it."""
    stated = os.environ.get("JAXASSESS_OPTIMISE", "").lower()
    if stated not in ("", "auto", "always"):
        raise InputError(f"JAXASSESS_OPTIMISE is '{stated}'. It must be auto or always.")
    return stated == "always"


def core_count() -> int:
    """The processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")


@contextmanager
def on_device(device: str) -> Iterator[None]:
    """Run JAX on `cpu` or `gpu` inside this block, in this thread."""
    if device not in ("cpu", "gpu"):
        raise InputError(f"device '{device}' is unknown. Use cpu or gpu.")
    import jax

    try:
        chosen = jax.devices(device)[0]
    except RuntimeError:
        remedy = {
            "win32": "or, with an NVIDIA card, run under WSL2: JAX has no GPU support on Windows itself",
            "darwin": "on a Mac",
        }.get(sys.platform, 'or, with an NVIDIA card, install the cuda extra: pip install "jaxassess[cuda]"')
        raise InputError(
            f"There is no GPU that JAX can use on this machine. Use --device cpu {remedy}."
        ) from None
    with jax.default_device(chosen), jax.enable_x64(True):
        yield


@contextmanager
def without_collecting() -> Iterator[None]:
    """Tracing makes many objects and little garbage, which is not worth looking for."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are small, and between them BLAS's idle threads spin on the cores that JAX needs."""
    return _blas().limit(limits=1, user_api="blas")  # type: ignore[no-any-return]
