"""The numbered lines of another program's text file, and the numbers on them."""

import re
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.cells import decode, read_bytes

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


def read_lines(path: Path) -> list[str]:
    """Lines in any encoding and with any line ends, up to DOS's end-of-file mark."""
    text, _ = decode(path, read_bytes(path))
    return re.split(r"\r*\n|\r", text.lstrip("\ufeff").partition("\x1a")[0])


def number(word: str) -> float | None:
    """A finite number as Fortran or C would write it, or None."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace("d", "e"))
    return value if np.isfinite(value) else None


def fault(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")
