"""Results in memory and in folders. A folder appears whole or not at all."""

import hashlib
import json
import math
import platform
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io import netcdf
from jaxassess.io.folders import bad_destination, scratch_folder, unused_name
from jaxassess.io.netcdf import Arrays
from jaxassess.io.result_tables import csv_bytes, read_written_csv, text_columns
from jaxassess.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT_VERSION = 1
SUMMARY = "summary.json"
REPORT = "report.html"
WHOLE_STOCK = "all"
"""In a table by region or fishery, the name of their total."""


@dataclass(repr=False, eq=False)
class Record:
    """Everything that an analysis writes."""

    summary: dict[str, Any]
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Columns by name, for each CSV file by its stem."""
    arrays: Arrays = field(default_factory=dict)
    arrays_file: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    """Further files by relative path, such as the resolved model and its data."""

    @property
    def caution(self) -> str:
        """What to mark it with wherever it is shown: nothing if it converged."""
        converged = self.summary.get("converged", True)
        return "" if converged else self.summary.get("stopped", "not converged").upper()

    def table(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.tables[name])

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The arrays, with named dimensions."""
        import xarray as xr

        return xr.Dataset(self.arrays)

    def array(self, name: str) -> np.ndarray:
        return self.arrays[name][1]

    def digests(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}


def new_summary(analysis: str, title: str, note: str = "", **entries: Any) -> dict[str, Any]:
    """A summary with what every one has: the format, the versions and the device."""
    versions = {"jaxassess": __version__, "python": platform.python_version(), "numpy": np.__version__}
    device = "cpu"
    if "jax" in sys.modules:
        from jaxassess.inference.compiling import current_device

        versions["jax"], device = sys.modules["jax"].__version__, current_device().platform
    heading = {"format_version": FORMAT_VERSION, "analysis": analysis, "title": title, "note": note}
    return heading | {"warnings": [], "quantities": {}} | entries | {"versions": versions, "device": device}


def check_destination(folder: str | Path, analysis: str) -> None:
    """Refuse a folder that is not empty and not an earlier result of the same analysis."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise bad_destination(nearest, "it is a file, and results need a folder")
    if not folder.exists():
        return
    if Path.cwd().is_relative_to(folder.resolve()):
        raise bad_destination(folder, "results replace their folder, and you are working in it")
    if not any(folder.iterdir()):
        return
    summary = stored_summary(folder)
    if summary is None or summary["analysis"] != analysis:
        held = f"the result of {summary['analysis']}" if summary else "files that are not a jaxassess result"
        raise bad_destination(folder, f"it holds {held}, and will not be replaced")
    _check_version(folder, summary)
    for name, digest in summary["inputs"].items():
        if (folder / name).is_file() and hashlib.sha256((folder / name).read_bytes()).hexdigest() != digest:
            raise bad_destination(folder / name, "it has been edited, and would be lost")


def write_record(record: Record, folder: str | Path, report: str | None = None) -> Path:
    """Write beside the folder, then swap. Files that a user has added to an earlier result are kept."""
    check_destination(folder, record.summary["analysis"])
    target = Path(folder).resolve()
    try:
        with scratch_folder(target.parent) as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            _fill(new, record, report)
            try:
                _swap(new, target, old)
            except OSError as failure:
                kept = new.rename(unused_name(target))
                raise InputError(
                    f"{folder}: it cannot be replaced ({failure.strerror or failure}), so the new result is in "
                    f"{kept}. Close or move the files that are in the way before the next run."
                ) from None
    except OSError as failure:
        raise bad_destination(
            folder, f"the result cannot be written ({failure.strerror or failure})"
        ) from None
    return Path(folder)


def add_files(folder: Path, files: dict[str, bytes], changed: Sequence[str] = ()) -> list[str]:
    """Put files of ours into a stored result, and list them in its summary. Gives all that this wrote.

    `changed` are files of the results within it that were just written in this way.
    """
    summary = json.loads((folder / SUMMARY).read_bytes())
    for name in (name for name in files if name not in summary["files"] and (folder / name).exists()):
        raise bad_destination(folder / name, "it is not from this result, and would be lost")
    try:
        summary["inputs"] |= {
            name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in changed
        }
        summary["files"] = sorted({*summary["files"], *files, *changed})
        files = files | {SUMMARY: (json.dumps(summary, indent=1) + "\n").encode()}
        with scratch_folder(folder) as scratch:
            for name, content in files.items():
                (scratch / name).write_bytes(content)
            for name in files:
                (scratch / name).replace(folder / name)
    except OSError as failure:
        raise bad_destination(folder, f"it cannot be written ({failure.strerror})") from None
    return list(files)


def stored_analysis(folder: str | Path) -> str | None:
    """Which analysis wrote a folder, if one did."""
    return (stored_summary(Path(folder)) or {}).get("analysis")


def read_record(folder: str | Path, analysis: str | None = None) -> Record:
    folder = Path(folder)
    summary = stored_summary(folder)
    if summary is None:
        cause = f"it has no {SUMMARY} of ours" if folder.is_dir() else "there is no such folder"
        remedy = f"Name a folder that `jaxassess {analysis or 'fit'} --out` wrote."
        raise InputError(f"{folder}: {cause}. {remedy}")
    _check_version(folder, summary)
    if analysis not in (None, summary["analysis"]):
        held = summary["analysis"]
        raise InputError(f"{folder}: it holds the result of {held}, and one of {analysis} is needed.")
    record = Record(summary)
    inputs, text = summary.pop("inputs"), summary.pop("text_columns")
    for name in summary.pop("files"):
        path = folder / name
        try:
            if not path.resolve().is_relative_to(folder.resolve()):
                raise ValueError("it lies outside the folder")
            if name in inputs:
                record.files[name] = path.read_bytes()
                if hashlib.sha256(record.files[name]).hexdigest() != inputs[name]:
                    summary.setdefault("edited", []).append(name)
            elif path.suffix == ".csv":
                record.tables[path.stem] = read_written_csv(path, text.get(path.stem, []))
                if not summary.get("converged", True):
                    record.tables[path.stem].pop("converged", None)
            elif path.suffix == ".nc":
                record.arrays, record.arrays_file = netcdf.read(path), name
        except (OSError, ValueError) as failure:
            cause = f"it is missing or damaged ({failure})"
            raise InputError(f"{path}: {cause}. Run the analysis again.") from None
    return record


def _fill(folder: Path, record: Record, report: str | None) -> None:
    converged = record.summary.get("converged", True)
    for name, columns in record.tables.items():
        mark = {} if converged else {"converged": [False] * len(next(iter(columns.values())))}
        (folder / f"{name}.csv").write_bytes(csv_bytes(columns | mark))
    if record.arrays:
        note = record.summary["note"]
        attributes = {"format_version": FORMAT_VERSION, "converged": int(converged), "note": note}
        netcdf.write(folder / record.arrays_file, record.arrays, attributes)
    for name, content in record.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    if report is not None:
        (folder / REPORT).write_text(report, encoding="utf-8")
    summary = record.summary | {
        "files": sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()),
        "text_columns": {name: text_columns(columns) for name, columns in record.tables.items()},
        "inputs": record.digests(),
    }
    text = json.dumps(_plain(summary), indent=1, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _swap(new: Path, target: Path, old: Path) -> None:
    ours = {SUMMARY, *(stored_summary(target) or {}).get("files", [])}
    for path in target.rglob("*"):
        name = path.relative_to(target).as_posix()
        if (path.is_symlink() or not path.is_dir()) and name not in ours:
            if (new / name).exists():
                raise FileExistsError(f"its {name} is not from the earlier result, and would be lost")
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, new / name, follow_symlinks=False)
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise


def stored_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        complete = {"format_version", "analysis", "files", "inputs", "text_columns"} <= summary.keys()
        return summary if complete and "jaxassess" in summary["versions"] else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _check_version(folder: Path, summary: dict[str, Any]) -> None:
    if (version := summary["format_version"]) != FORMAT_VERSION:
        cause = f"it has format version {version}, and this jaxassess reads {FORMAT_VERSION}"
        raise InputError(f"{folder}: {cause}. Upgrade jaxassess.")


def _plain(value: Any) -> Any:
    """JSON has no NaN, so a number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
