"""ADMB's input files: a stream of values, in which only the order counts."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxassess.errors import InputError, counted
from jaxassess.formats.lines import fault, number, read_lines

MAX_VALUES = 2_000_000
MAX_AXES = 7
_LARGEST_INTEGER = 2**31 - 1
_AS_ADMB = "To read it as ADMB would all the same, pass strict=False."

Size = int | Sequence[Any] | np.ndarray


class Words:
    """The words of a file outside its comments, each with its line."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.words: list[str] = []
        self.lines: list[int] = []
        self.comments: list[tuple[int, str, bool]] = []
        """The number of words before each comment, its text, and whether it has a line to itself."""
        for line, text in enumerate(read_lines(self.path), 1):
            values, mark, comment = text.partition("#")
            own = values.split(maxsplit=MAX_VALUES)
            self.words += own
            self.lines += [line] * len(own)
            if mark:
                self.comments.append((len(self.words), comment.strip(), not own))
            if len(self.words) + len(self.comments) > MAX_VALUES:
                raise fault(self.path, line, f"the file exceeds the limit of {MAX_VALUES:,} values.")

    def error(self, place: int, cause: str) -> InputError:
        return fault(self.path, self.lines[min(place, len(self.lines) - 1)] if self.lines else 1, cause)

    def numbers(self, name: str, first: int, end: int, hint: str = "") -> np.ndarray:
        values = [number(word.removesuffix(",")) for word in self.words[first:end]]
        if None in values:
            word = self.words[place := first + values.index(None)]
            remedy = "Start any comment with #."
            if "," in word or ";" in word:
                remedy = "Separate values with spaces, and write decimals with a point."
            raise self.error(place, f"{word[:30]!r} in '{name}' is not a number. {remedy}{hint}")
        return np.array(values, dtype=float)

    def starts_line(self, place: int) -> bool:
        return place in (0, len(self.lines)) or self.lines[place] != self.lines[place - 1]


class DatFile:
    """An ADMB `.dat` file, read item by item in the order of the template's `DATA_SECTION`.

        with ja.admb.DatFile("cod.dat") as dat:
            years = dat.integer("years")
            catch = dat.number("catch", years, 10)

    A size may be an array with one length for each row, which gives a ragged item as a list of arrays.
    `data` holds all that has been read, by name.

    Args:
        strict: refuse values that are left over, and an item that is out of step with the file's lines and
            comments. ADMB checks neither.
    """

    def __init__(self, path: str | Path, *, strict: bool = True) -> None:
        self.data: dict[str, Any] = {}
        self._file, self._strict = Words(path), strict
        self._after_comment = np.array([place for place, _, _ in self._file.comments], dtype=int)
        self._at, self._is_open, self._last, self._hint = 0, False, "", ""

    def __enter__(self) -> Self:
        self._is_open = True
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._is_open = False
        if failure is None and self._strict and (left := len(self._file.words) - self._at):
            raise self._file.error(
                self._at,
                f"the file goes on for {counted(left, 'value')} after the last item, '{self._last}'."
                f"{self._hint} Check the sizes, or put # before what is not data. {_AS_ADMB}",
            )

    def number(self, name: str, *shape: Size) -> Any:
        """An `init_number` or, with sizes, an `init_vector`, `init_matrix`, `init_3darray` and so on."""
        return self._item(name, shape, float)

    def integer(self, name: str, *shape: Size) -> Any:
        """An `init_int` or, with sizes, an `init_ivector` or `init_imatrix`."""
        return self._item(name, shape, int)

    def text(self, name: str) -> str:
        """An `init_adstring`: one word."""
        word = self.data[name] = self._file.words[self._advance(name, 1)]
        return word

    def check(self, name: str, expected: float) -> None:
        """A marker, such as a closing 999, that must have this value."""
        place = self._advance(name, 1)
        if number(word := self._file.words[place]) != expected:
            hint = self._hint or " A value is missing or extra above."
            raise self._file.error(place, f"'{name}' must be {expected:g}, and is {word[:30]}.{hint}")

    def _item(self, name: str, shape: tuple[Size, ...], kind: type) -> Any:
        if len(shape) > MAX_AXES:
            raise self._file.error(self._at, f"'{name}' has more than {MAX_AXES} axes.")
        self.data[name] = self._array(name, shape, kind)
        return self.data[name]

    def _array(self, name: str, shape: Sequence[Any], kind: type) -> Any:
        if all(map(_is_single, shape)):
            values = self._block(name, [self._size(name, size) for size in shape], kind)
            return values if shape else values.item()
        rows = self._size(name, shape[0])
        if any(not _is_single(size) and len(size) != rows for size in shape[1:]):
            raise self._file.error(self._at, f"'{name}' has {rows} rows, and needs a length for each.")
        return [
            self._array(name, [size if _is_single(size) else size[row] for size in shape[1:]], kind)
            for row in range(rows)
        ]

    def _size(self, name: str, size: Any) -> int:
        if not isinstance(size, int | np.integer) or not 0 <= size <= MAX_VALUES:
            raise self._file.error(
                self._at,
                f"'{name}' cannot have the size {size}. A size is an integer from 0 to {MAX_VALUES:,}, and "
                f"only later axes may be ragged.{self._hint}",
            )
        return int(size)

    def _block(self, name: str, shape: list[int], kind: type) -> np.ndarray:
        if math.prod(filter(None, shape)) > MAX_VALUES:
            raise self._file.error(
                self._at, f"'{name}' of shape {shape} exceeds the limit of {MAX_VALUES:,} values.{self._hint}"
            )
        first = self._advance(name, math.prod(shape), shape[-1] if shape else 1)
        values = self._file.numbers(name, first, self._at, self._hint)
        if kind is int and (wrong := (values % 1 != 0) | (np.abs(values) > _LARGEST_INTEGER)).any():
            place = first + int(np.argmax(wrong))
            hint = self._hint or " If it looks right, a value is missing or extra above."
            raise self._file.error(place, f"{self._file.words[place]} in '{name}' is not an integer.{hint}")
        return values.astype(kind).reshape(shape)

    def _advance(self, name: str, count: int, width: int = 1) -> int:
        """Take the places of an item's values, in rows of `width`, and give the first."""
        if not self._is_open:
            raise InputError(f"{self._file.path}: read it inside a block, `with DatFile(path) as dat:`.")
        first, left = self._at, len(self._file.words) - self._at
        if width > 1 and count and left:
            self._check_rows(name, first, first + min(count, left), width)
        if count > left:
            raise self._file.error(
                first + left,
                f"the file ends after {left} of the {counted(count, 'value')} of '{name}'."
                + (self._hint or " Check the sizes, and look for a missing value."),
            )
        self._at, self._last = first + count, name
        return first

    def _check_rows(self, name: str, first: int, end: int, width: int) -> None:
        """A row that shares a line and also runs on to another is the first sign of a missing or extra value."""
        file, lines = self._file, self._file.lines
        # Line breaks mean nothing to ADMB, so it takes a comment or a line for each row to be sure.
        line_a_row = file.starts_line(first) and file.starts_line(end)
        line_a_row = line_a_row and len(set(lines[first:end])) * width == end - first
        for start in range(first, end, width):
            stop = min(start + width, end)
            if lines[start] == lines[stop - 1] or (file.starts_line(start) and file.starts_line(stop)):
                continue
            what = f"'{name}'" if end - first <= width else f"row {(start - first) // width + 1} of '{name}'"
            cause = f"{what} needs {width} values, and ends part of the way along line {lines[stop - 1]}"
            if not file.starts_line(start):
                before = f"'{self._last}'" if start == first else "the row before"
                cause = f"{what} begins with what is left on this line after {before}"
            comments = np.searchsorted(self._after_comment, [start + 1, stop])
            if self._strict and (line_a_row or comments[1] > comments[0]):
                raise file.error(start, f"{cause}. A value is missing or extra here. {_AS_ADMB}")
            self._hint = self._hint or f" Look first at line {lines[start]}: {cause}."


def _is_single(size: Any) -> bool:
    return not isinstance(size, list | tuple | range) and np.ndim(size) == 0
