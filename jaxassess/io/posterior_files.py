"""Posterior draws as ArviZ keeps them: an `InferenceData` up to its version 0.x, and a `DataTree` from 1.0."""

import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

POSTERIOR_FILE = "posterior.nc"


def require_extra() -> None:
    if missing := [name for name in ("numpyro", "arviz") if find_spec(name) is None]:
        remedy = 'Install the bayes extra: pip install "jaxassess[bayes]".'
        raise InputError(f"Sampling needs {' and '.join(missing)}. {remedy}")


def arviz() -> Any:
    with warnings.catch_warnings():
        # Its last 0.x releases announce the next line on import, and both lines are served here.
        warnings.simplefilter("ignore", FutureWarning)
        return import_module("arviz")


def netcdf_bytes(groups: Mapping[str, "xr.Dataset"]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, POSTERIOR_FILE)
        for number, (name, group) in enumerate(groups.items()):
            group.to_netcdf(path, mode="a" if number else "w", group=name, engine="h5netcdf")
        return path.read_bytes()


def read_groups(path: Path) -> "dict[str, xr.Dataset]":
    import h5netcdf
    import xarray as xr

    with h5netcdf.File(path) as file:
        names = list(file.groups)
    return {name: xr.load_dataset(path, group=name, engine="h5netcdf") for name in names}


def arviz_object(groups: Mapping[str, "xr.Dataset"], result: Any) -> Any:
    """ArviZ's own type, which also has the `result` behind it, and its `save`."""
    is_tree = not arviz().__version__.startswith("0.")
    posterior = _plain(groups, is_tree, _with_result(is_tree))
    posterior.result = result
    return posterior


def _plain(groups: Mapping[str, Any], is_tree: bool, kind: Any = None) -> Any:
    kind = kind or _base(is_tree)
    if is_tree:
        return kind(children={name: _base(True)(group) for name, group in groups.items()})
    return kind(**groups)


def _base(is_tree: bool) -> Any:
    return import_module("xarray").DataTree if is_tree else arviz().InferenceData


@cache
def _with_result(is_tree: bool) -> Any:
    class Posterior(_base(is_tree)):  # type: ignore[misc]
        __slots__ = ("result",)

        def save(self, folder: str | Path, *, report: bool = True) -> Path:
            """Write the folder that `jaxassess sample` writes."""
            if not hasattr(self, "result"):
                raise InputError("This is a copy of a posterior. Save the object that sample returned.")
            return self.result.save(folder, report=report)

        def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
            """Compiled programs cannot be copied or pickled, so a copy holds the draws alone."""
            groups = {name: group.to_dataset() if is_tree else group for name, group in self.items()}
            return _plain, (groups, is_tree)

    return Posterior
