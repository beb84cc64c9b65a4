"""Where a command writes. By default, no two sources share a folder."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.io.folders import check_writable

if TYPE_CHECKING:
    from jaxassess.io.results import Record

Source = Path | tuple[Path, ...]
"""The file or folder that a command works on, or the folders that it compares."""


def destination(out: Path | None, source: Source, command: str, result: "Record | None" = None) -> Path:
    """The folder for the results, checked. Call it before any time is spent, and again with the `result`.

    A second word in `command` names the default folder.
    """
    from jaxassess.io.results import check_destination, stored_summary

    folder = out or usual_folder(source, command)
    if out is None:
        own = folder.with_name(f"{folder.name}-{source_digest(source, folder)[:6]}")
        earlier = stored_summary(folder)
        if own.exists():
            folder = own
        elif earlier is not None and not _came_from(source, folder, earlier, result):
            if result is not None:
                print(f"{folder} holds the result of another source, and is kept.", file=sys.stderr)
            folder = own
    check_destination(folder, command.split()[0])
    check_writable(folder)
    return folder


def usual_folder(source: Source, command: str) -> Path:
    path = source.resolve() if isinstance(source, Path) else Path("runs")
    # Every import and simulation is a model.toml, so its folder names it better.
    name = path.parent.name if path.name == "model.toml" and path.parent != Path.cwd() else path.stem
    return Path("results", f"{name}-{command.split()[-1]}")


def source_digest(source: Source, folder: Path) -> str:
    """Of the way from a result's folder to its source, which stays the same when a project is moved."""
    start, paths = folder.absolute(), [source] if isinstance(source, Path) else source
    ways = [
        os.path.relpath(path, start) if path.drive == start.drive else path
        for path in map(Path.resolve, paths)
    ]
    return hashlib.sha256(repr(sorted(Path(way).as_posix() for way in ways)).encode()).hexdigest()[:16]


def mark_source(folder: Path, source: Source) -> None:
    path, part = folder / "summary.json", folder / "summary.part"
    summary = json.loads(path.read_bytes()) | {"source_digest": source_digest(source, folder)}
    part.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
    part.replace(path)


def _came_from(source: Source, folder: Path, earlier: dict[str, Any], result: "Record | None") -> bool:
    if "source_digest" in earlier:
        return bool(earlier["source_digest"] == source_digest(source, folder))
    # The folder does not say. It is this source's if it has the same inputs, or if no other could have made it.
    if not isinstance(source, Path) or (result and result.files and result.digests() == earlier["inputs"]):
        return True
    path = source.resolve()
    nearby = [Path().glob("*/" * depth + "*") for depth in range(3)] + [path.parent.parent.glob("*/*")]
    return not any(
        other.name == path.name
        and other.resolve() != path
        and not other.with_name("summary.json").exists()
        and usual_folder(other, earlier["analysis"]) == folder
        for others in nearby
        for other in others
    )
