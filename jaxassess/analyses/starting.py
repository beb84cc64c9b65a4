"""What the analyses that work on a fit have in common."""

import tempfile
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxassess.analyses.fitting import Fit, as_fit, fit
from jaxassess.errors import InputError
from jaxassess.kinds.registry import model_from_files


def starting_fit(
    source: Any,
    overrides: Mapping[str, Any] | None,
    device: str,
    progress: Callable[[str], None],
) -> Fit:
    """The fit of a fit, folder, model or `Problem`. With overrides, its model is fitted again."""
    is_path = isinstance(source, str | Path)
    if overrides and not isinstance(source, Fit) and not (is_path and Path(str(source)).suffix != ".toml"):
        return fit(source, set=overrides, device=device, progress=progress)
    found = as_fit(source, device, progress)
    if not overrides:
        return found
    found.require_stock("set")
    return fit(model_from_files(found.files, overrides), device=device, progress=progress)


def folder_files(result: Fit, folder: str, *, report: bool) -> dict[str, bytes]:
    """A fit's whole folder, to be kept inside another result's."""
    with tempfile.TemporaryDirectory() as scratch:
        saved = result.save(Path(scratch, folder), report=report)
        paths = sorted(path for path in saved.rglob("*") if path.is_file())
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}


def check_count(name: str, count: int, least: int, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= count <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}.")


def inherited(source: Fit) -> dict[str, Any]:
    """The entries of a fit's summary that figures need."""
    return {key: source.summary[key] for key in ("kind", "units", "stock") if key in source.summary}
