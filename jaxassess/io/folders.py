"""Making folders in ways that also work on Windows."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from jaxassess.errors import InputError


def bad_destination(path: str | Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}. Choose another --out.")


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """On Windows, `tempfile` would shut colleagues out of what is built here, and hang if it may not write."""
    scratch = parent / f".jaxassess-{uuid.uuid4().hex[:8]}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def unused_name(folder: Path) -> Path:
    names = (folder.with_name(f"{folder.name}-new{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made, or that holds a file which a program such as Excel has locked."""
    try:
        with scratch_folder(next(path for path in folder.resolve().parents if path.exists())):
            pass
    except OSError as failure:
        raise bad_destination(folder, f"it cannot be written ({failure.strerror})") from None
    for path in folder.rglob("*"):
        try:
            if path.is_file() and os.access(path, os.W_OK):
                path.open("r+b").close()
        except PermissionError:
            remedy = "Close it, or choose another --out."
            raise InputError(f"{path}: it is open in another program. {remedy}") from None
