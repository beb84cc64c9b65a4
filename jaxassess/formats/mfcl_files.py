"""MULTIFAN-CL's text files: `#` headings, each followed by rows of numbers."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError

MAX_BYTES = 300_000_000
_PACKED = r"(\.(gz|bz2|xz|zip))?"
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SUBHEADING = re.compile(r"(region|species) \d+")


@dataclass
class Block:
    heading: str
    """In lower case, with single spaces."""
    line: int
    rows: list[tuple[int, str]] = field(default_factory=list)


class MfclFile:
    """Sections by heading. A pattern must match the whole heading, and the first that matches is taken."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks = [Block("", 0)]
        for number, line in enumerate(_text(path).splitlines(), 1):
            text = line.strip()
            if not text.startswith("#"):
                if text:
                    self.blocks[-1].rows.append((number, text))
                continue
            heading = " ".join(text.lstrip("#").lower().split())
            # Blocks by region are one table, in the order of their regions.
            if heading and not _SUBHEADING.fullmatch(heading):
                self.blocks.append(Block(heading, number))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def find(self, pattern: str) -> Block | None:
        return next((block for block in self.blocks if re.fullmatch(pattern, block.heading)), None)

    def rows(self, block: Block) -> list[np.ndarray]:
        parsed = []
        for number, text in block.rows:
            try:
                parsed.append(np.array(text.split(), dtype=float))
            except ValueError:
                parsed.append(np.array([np.nan]))
            if not np.isfinite(parsed[-1]).all():
                raise InputError(
                    f"{self.path}, line {number}: under '{block.heading}' there is something that is not a "
                    "finite number. Use the file as MULTIFAN-CL wrote it, from a fit that finished."
                )
        return parsed

    def array(self, block: Block, *shape: int) -> np.ndarray:
        values = np.concatenate([np.zeros(0), *self.rows(block)])
        if values.size != np.prod(shape, dtype=int):
            raise InputError(
                f"{self.path}, line {block.line}: '{block.heading}' has {values.size} values, where "
                f"{' x '.join(map(str, shape or [1]))} are needed. Check that the file is whole, and that "
                "all three files are from one fit."
            )
        return values.reshape(shape)

    def optional(self, pattern: str) -> list[np.ndarray]:
        """The rows of a section that we can do without."""
        block = self.find(pattern)
        return [] if block is None else self.rows(block)


def open_files(source: Path) -> tuple[MfclFile, MfclFile, MfclFile]:
    """The report, parameter and catch files, from their folder or from the report's path."""
    if not source.exists():
        raise InputError(f"{source}: there is no such file or folder. Name the folder of a MULTIFAN-CL fit.")
    folder = source if source.is_dir() else source.parent
    if source.is_dir():
        remedy = "Name the one to read in place of the folder."
        source = _only(folder, r"plot.*\.rep", "report (plot*.rep)", remedy)
    report = MfclFile(source)
    stated = report.find(r"output par file ?=.+")
    name = re.split(r"[=/\\]", stated.heading)[-1].strip() if stated else ""
    name = name or "".join(re.findall(r"^plot-(.+\.par)\.rep", source.name.lower()))
    remedy = "Keep only that of the final fit in the folder."
    pattern = re.escape(name) if name and _matching(folder, re.escape(name)) else r".+\.par"
    parameters = _only(folder, pattern, f"parameter file ({name or '*.par'})", remedy)
    catches = _only(folder, r"catch\.rep", "catch file (catch.rep)", remedy)
    return report, MfclFile(parameters), MfclFile(catches)


def _matching(folder: Path, pattern: str) -> list[Path]:
    """A plain file stands for its compressed copies."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.is_file() and (match := re.fullmatch(f"({pattern}){_PACKED}", path.name.lower())):
            found.setdefault(match[1], path)
    return list(found.values())


def _only(folder: Path, pattern: str, what: str, remedy: str) -> Path:
    found = _matching(folder, pattern)
    if not found:
        raise InputError(f"{folder}: it has no MULTIFAN-CL {what}. Add it, plain or as gz, bz2, xz or zip.")
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"{folder}: {names} could each be the {what}. {remedy}")
    return found[0]


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
                if len(names) != 1:
                    raise InputError(f"{path}: it holds {len(names)} files. Unpack it, and name the folder.")
                with archive.open(names[0]) as member:
                    content = member.read(MAX_BYTES + 1)
        else:
            opener = next((each for mark, each in _OPENERS.items() if start.startswith(mark)), open)
            with opener(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as failure:
        raise InputError(f"{path}: it cannot be read ({failure}). Copy it again.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: it is over {MAX_BYTES // 10**6} MB unpacked, which is more than we read.")
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
