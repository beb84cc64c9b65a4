"""A text file or workbook as rows of text cells: encodings, separators, sheets and size limits."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Protocol

from jaxassess.errors import InputError, suggest

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
HEADER_SEARCH_ROWS = 100

BLANKS = " "
SHEET = "sheet"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "cp936", "cp949", "cp950", "cp850", "mac_roman", "latin-1"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
Row = tuple[int, list[str]]
"""A line number and its cells."""


class SheetNumber(str):
    """A cell that the workbook stores as a number, so that no decimal convention applies to it."""


@dataclass(frozen=True)
class Grid:
    """The rows that hold something, from the header down, with trimmed cells."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    separator: str  # a character, BLANKS or SHEET
    quoted: bool = False
    # The file's bytes, kept only when the code page is a guess that names must not rest on.
    undecided_bytes: bytes | None = None

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, row {self.lines[row]}: {message}")


class HeaderFinder(Protocol):
    def find_header(self, rows: list[list[str]]) -> tuple[int, int] | None:
        """The position of the header among these rows, and how many of its cells are recognised."""

    def remedy(self) -> str: ...


def unguarded(text: str) -> str:
    """Without the apostrophe that stops a spreadsheet from taking text for a formula."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def normalise_name(text: str) -> str:
    """The spelling by which names are compared: `Purse  Seine` and `purse-seine` give `purse_seine`."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    text = unguarded(re.sub(f"[{_INVISIBLE}]", "", text).strip()).strip()
    return re.sub(r"[\s_\-\u2010-\u2015]+", "_", text)


def read_grid(
    path: Path, sheet: str | None, encoding: str | None, names: Sequence[str], finder: HeaderFinder
) -> Grid:
    """Read the table in `path`. `names` are normalised names that the file is likely to hold."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(path, data, sheet, finder)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old (.xls) or password-protected workbook. Save it as xlsx.")
    if sheet is not None:
        raise InputError(f'{path}: this is a text file, which has no sheets. Remove sheet = "{sheet}".')
    text, guessed = decode(path, data, encoding, names)
    text = re.sub(f"[{_INVISIBLE}]", "", text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    if "\0" in text:
        raise InputError(f"{path}: the file is not text or xlsx. Save the table as CSV UTF-8 or xlsx.")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. {finder.remedy()}")
    _check_size(path, text.count("\n"), MAX_ROWS, "rows")
    _check_size(path, sum(map(text.count, ",;\t|")), MAX_CELLS, "cells")
    lines = text.split("\n")
    declared = re.match(r'\s*"?sep=([^\n])"?[,;\t ]*$', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    best: tuple[int, int, str] | None = None
    for separator in declared[1] if declared else "\t;,|" + BLANKS:
        # Blanks come last: they would split a title such as "Catch by year and fleet" into a header.
        if separator not in text or (best and separator == BLANKS):
            continue
        head = islice(_split(path, lines, separator, trial=True), HEADER_SEARCH_ROWS)
        found = finder.find_header([cells for _, cells in head])
        if found and (best is None or found[1] > best[1]):
            best = (*found, separator)
    if best is None:
        raise _no_header(path, "the file", finder)
    start, _, separator = best
    if separator == BLANKS:
        _check_size(path, sum(len(line.split(maxsplit=MAX_CELLS)) for line in lines), MAX_CELLS, "cells")
    records = list(_split(path, lines, separator))[start:]
    rows, numbers = [cells for _, cells in records], [number for number, _ in records]
    return Grid(path, rows, numbers, separator, '"' in text, data if guessed else None)


def _no_header(path: Path, place: str, finder: HeaderFinder) -> InputError:
    limit = f"in the first {HEADER_SEARCH_ROWS} filled rows of {place}"
    return InputError(f"{path}: no header row is recognised {limit}. {finder.remedy()}")


def likely_encoding(data: bytes) -> str:
    """A code page to offer in a message; a few names are too little text to rely on it."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data[:100_000], cp_isolation=list(_CODE_PAGES[:14]))
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    return best.encoding if (best := matches.best()) and not western else "cp1252"


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            if path.exists():
                raise InputError(f"{path}: this is a folder or a device. Give the path of a table file.")
            neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, neighbours) if neighbours else "Check the path."
            raise InputError(f"{path}: the file does not exist. {hint}")
        _check_size(path, path.stat().st_size, MAX_FILE_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        remedy = "Check its permissions and close any program that locks it."
        raise InputError(f"{path}: the file cannot be read ({error.strerror}). {remedy}") from error


def _check_size(path: Path, size: float, limit: int, unit: str) -> None:
    if size > limit:
        remedy = "Keep only the rows and columns that the model uses."
        raise InputError(f"{path}: the file exceeds the limit of {limit:,} {unit}. {remedy}")


def _marked_encoding(data: bytes) -> str | None:
    if (marked := json.detect_encoding(data)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked
    # Without a mark, UTF-16 shows in the zero byte that goes with each digit and separator.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(path: Path, data: bytes, stated: str | None = None, names: Sequence[str] = ()) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = _marked_encoding(data) or stated
    try:
        return data.decode(encoding or "utf-8"), False
    except (LookupError, ValueError) as error:
        if isinstance(error, UnicodeDecodeError) and not encoding:
            return _decode_code_page(data, names), True
        cause = f"'{encoding}' is not a known encoding"
        if isinstance(error, UnicodeDecodeError):
            line = data.count(b"\n", 0, error.start) + 1
            cause = f"row {line} is not valid {encoding} text"
        remedy = 'State the right one, such as encoding = "cp1252", or save as CSV UTF-8.'
        raise InputError(f"{path}: {cause}. {remedy}") from error


def _decode_code_page(data: bytes, names: Sequence[str]) -> str:
    """Decode with the code page that spells the most of `names`."""
    telling = [name for name in names if not name.isascii()]
    pieces = b"\n".join(set(re.findall(rb"[^\n\r,;\t]+", data))) if telling else b""

    def names_spelt(code_page: str) -> int:
        text = normalise_name(pieces.decode(code_page, "replace"))
        return sum(name in text for name in telling)

    return data.decode(max(_CODE_PAGES, key=names_spelt) if telling else "cp1252", "replace")


def _is_comment(text: str) -> bool:
    # Spreadsheet errors such as #N/A and #REF! are cells.
    return text.startswith("#") and not re.match(r"#(N/A\b|[A-Z/0]+[!?])", text, re.IGNORECASE)


def _split(path: Path, lines: list[str], separator: str, trial: bool = False) -> Iterator[Row]:
    """The rows that hold something. A `trial` of a separator that may be wrong never fails."""
    remaining = enumerate(lines, 1)
    for number, line in remaining:
        if "#" in line and _is_comment(line.lstrip(' "')):
            continue
        if separator == BLANKS:
            cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
        elif '"' not in line:
            cells = line.split(separator)
        else:
            try:
                cells = _split_quoted(line, remaining, separator)
            except csv.Error as error:
                if trial:
                    continue
                cause = 'a quotation mark (") is not closed, or a cell is far too long'
                raise InputError(f"{path}, row {number}: {cause}. Close or remove the mark.") from error
        cells = list(map(str.strip, cells))
        if any(cells):
            yield number, cells


def _split_quoted(first: str, remaining: Iterator[tuple[int, str]], separator: str) -> list[str]:
    def feed() -> Iterator[str]:
        yield first + "\n"
        for _, line in remaining:
            yield line + "\n"
        raise csv.Error

    cells = next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
    # Two stray quotation marks would silently swallow the rows between them into one cell.
    swallowed = (line for cell in cells for line in cell.split("\n")[1:])
    if any(line.count(separator) >= max(len(cells) - 1, 1) and re.search(r"\d", line) for line in swallowed):
        raise csv.Error
    return cells


def _read_workbook(path: Path, data: bytes, sheet: str | None, finder: HeaderFinder) -> Grid:
    try:
        sheets = _read_sheets(path, data, sheet)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine does not derive from Exception.
        remedy = "Save it again as xlsx."
        raise InputError(f"{path}: the file is damaged or is not a workbook. {remedy}") from error
    grids = {}
    for name, records in sheets.items():
        rows, numbers = [cells for _, cells in records], [number for number, _ in records]
        if found := finder.find_header(rows[:HEADER_SEARCH_ROWS]):
            grids[name] = Grid(path, rows[found[0] :], numbers[found[0] :], SHEET)
    if not grids:
        raise _no_header(path, ", ".join(sheets), finder)
    if len(grids) > 1:
        remedy = f'State one, such as sheet = "{next(iter(grids))}".'
        raise InputError(f"{path}: several sheets could hold the table ({', '.join(grids)}). {remedy}")
    return next(iter(grids.values()))


def _read_sheets(path: Path, data: bytes, sheet: str | None) -> dict[str, list[Row]]:
    import zipfile
    from xml.etree.ElementTree import fromstring

    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(path, sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, "bytes of XML")
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for element in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in element.attrib.items() if key.endswith("}id"))
        if "chartsheets/" not in target:
            parts[element.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    chosen = list(parts)
    if sheet is not None:
        alike = [name for name in parts if normalise_name(name) == normalise_name(sheet)]
        chosen = [sheet] if sheet in parts else alike
        if not chosen:
            raise InputError(f"{path}: there is no sheet '{sheet}'. {suggest(sheet, parts)}")
    unreadable = {name: _inspect_sheet(path, archive.read(parts[name])) for name in chosen}
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    for name in chosen:
        stored = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [[_cell_text(cell) for cell in row] for row in stored]
        for (row, column), text in unreadable[name].items():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = rows[row][column] or text
        sheets[name] = [(at, row) for at, row in enumerate(rows, 1) if any(row) and not _is_comment(row[0])]
    return sheets


def _inspect_sheet(path: Path, xml: bytes) -> dict[tuple[int, int], str]:
    """Check the sheet's extent; find errors and uncalculated formulas, which calamine gives as blanks."""
    unreadable = {}
    height = width = 0
    filled_cell = (
        rb'<(?:\w+:)?c (?=[^<>]*?\br="([A-Z]+)(\d+)")([^<>]*)(?<!/)>'
        rb"(<(?:\w+:)?f\b[^<>]*>(?:[^<]*</[\w:]+>)?)?(?:<(?:\w+:)?v>([^<]+))?"
    )
    for match in re.finditer(filled_cell, xml):
        letters, digits, attributes, formula, value = match.groups()
        column = sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(letters[3::-1]))
        height, width = max(height, int(digits)), max(width, column)
        if b't="e"' in attributes:
            unreadable[int(digits) - 1, column - 1] = (value or b"#VALUE!").decode()
        elif formula and not value and b't="str"' not in attributes:
            unreadable[int(digits) - 1, column - 1] = "=formula without a saved result"
    _check_size(path, height, MAX_ROWS, "rows")
    # calamine allocates the whole rectangle, however few cells are filled.
    _check_size(path, height * width, MAX_CELLS, "cells")
    return unreadable


def _cell_text(cell: object) -> str:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return SheetNumber(repr(cell).removesuffix(".0"))
    return str(cell).strip().strip(_INVISIBLE)
