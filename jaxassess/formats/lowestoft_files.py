"""Lowestoft files as arrays. A missing value is NaN."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, listed
from jaxassess.formats.lines import fault, number, read_lines
from jaxassess.io.grids import MAX_AGES, MAX_YEARS

# In the order of an index file and of the type codes 1 to 8, with the names that each has in a folder.
USUAL_NAMES = {
    "landings": ("caton",),
    "catch_at_age": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "stock_weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop"),
    "f_before_spawning": ("pf", "fprop", "propf"),
    "m_before_spawning": ("pm", "mprop", "propm"),
    "surveys": ("survey", "fleet", "tuning", "tun"),
}
_PLACES = list(USUAL_NAMES)[:8]
# FLR writes 24 to 26 for a total catch.
_CODES: dict[float, str] = dict(enumerate(_PLACES, 1)) | dict(enumerate(_PLACES[:3], 24))
# SAM's landed share, and weights of landings and of discards, whose codes are those of other quantities.
_SAM_ONLY = ("lf", "lw", "dw")
_REQUIRED = ("catch_at_age", "stock_weight", "natural_mortality", "maturity")
_MISSING = ("na", "nan")


class Quantity(NamedTuple):
    """One file's values by year and age, whatever its layout."""

    path: Path
    title: str
    years: np.ndarray
    ages: np.ndarray
    values: Float[Array, "year age"]
    layout: int
    """The data format identifier: 1 by year and age, 2 by age, 3 one number, 5 by year."""
    lines: np.ndarray
    """The line of each year's values."""
    header_lines: tuple[int, int]
    """The lines that give the years and the ages."""


class Survey(NamedTuple):
    """A tuning fleet. `values` are catch over effort, by year and age, with one column if it has no ages."""

    name: str
    years: np.ndarray
    ages: np.ndarray | None
    timing: tuple[float, float]
    values: Float[Array, "year age"]


class StockFiles(NamedTuple):
    """A whole set: quantities under the keys of `USUAL_NAMES`, and surveys."""

    title: str
    quantities: dict[str, Quantity]
    surveys: list[Survey]
    warnings: list[str]


class _Reader:
    """Steps through the lines after a file's title."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        first, *rest = (text.strip() for text in read_lines(path))
        filled = [(at, text) for at, text in enumerate(rest, 2) if text.strip(" \t,") and text[0] != "#"]
        self.pending = filled[::-1]
        if not first and self.pending and not _leading(self.pending[-1][1]):
            self.line, first = self.pending.pop()
        self.title = _unquoted(first)

    def error(self, cause: str) -> InputError:
        return fault(self.path, self.line, cause)

    def text(self, what: str) -> str:
        if not self.pending:
            raise self.error(f"the file ends here, before {what}. Check its ranges, or add what is missing.")
        self.line, text = self.pending.pop()
        return text

    def numbers(self, what: str, single: bool = False) -> list[float]:
        text = self.text(what).partition("#")[0].strip()
        # Split at its commas, 0,25 would pass for two good values.
        if re.match(r"[-+\d.eE\s,]*\d,\d", text) and (
            re.match(r"[-+\d.eE\s,]*\d[\s;]+[-\d.]", text) or (single and re.match(r"-?\d+,\d", text))
        ):
            raise self.error("it seems to have commas inside numbers. Write 1234.5, with a decimal point.")
        return _leading(text)

    def header(self, count: int, what: str) -> list[float]:
        values = self.numbers(what)[:count]
        if len(values) < count or np.isnan(values).any():
            raise self.error(f"it must give {what}. Is a line missing or extra above it?")
        return values

    def span(self, noun: str, most: int, none_allowed: bool = False) -> np.ndarray:
        first, last = self.header(2, f"the first and last {noun}")
        if none_allowed and first < 0 and last < 0:
            return np.zeros(0, int)
        if first % 1 or last % 1 or not 0 <= first <= last < min(first + most, 10_000):
            raise self.error(f"{first:g} to {last:g} is not a range of {noun}s. Give the first and the last.")
        return np.arange(int(first), int(last) + 1)

    def rows(self, labels: list[str], width: int) -> tuple[np.ndarray, np.ndarray]:
        """The leading values of each row, and its line. Rows may wrap, if all do so where the first does."""
        rows: list[list[float]] = []
        lines, breaks = [], []
        for label in labels:
            row = self.numbers(label, width == 1)
            lines.append(self.line)
            if not rows:
                breaks = self._breaks(len(row), width)
            for size in breaks:
                if len(row) != size:
                    raise self.error(f"{label} does not wrap as the first row does. Give it {width} values.")
                row += self.numbers(f"the rest of {label}")
            if len(row) < width:
                raise self.error(f"{label} has {len(row)} numbers, and needs {width}. Write -1 for none.")
            rows.append(row[:width])
        values = np.array(rows)
        return np.where(values < 0, np.nan, values), np.array(lines)

    def _breaks(self, first: int, width: int) -> list[int]:
        """How many values a wrapped row has had at the end of each line but its last."""
        sizes = [first]
        for _, text in reversed(self.pending[-width:]):
            if sum(sizes) < width:
                sizes.append(len(_leading(text)))
        wraps = sum(sizes) >= width and min(sizes) > 0 and (sum(sizes) == width or sizes[-1] < first)
        return np.cumsum(sizes[:-1], dtype=int).tolist() if wraps else []

    def refuse_more_rows(self, what: str, width: int, least: int = 1) -> None:
        if self.pending and _is_row(self.pending[-1][1], width, least):
            self.text("")
            raise self.error(f"there are more rows than {what}. Correct the header, or remove the rows.")


def _is_row(text: str, width: int, least: int) -> bool:
    """Whether a line is a row of values, and not a note in words that starts with a number or a year."""
    count, has_words = len(_leading(text)), re.search(r"(?!nan)[^\W\d]{3}", text.partition("#")[0].lower())
    is_dated = re.match(r"(19|20)\d\d,? +[^\W\d]\S* +\S", text)
    return count >= width and not is_dated if has_words else count >= least


def _leading(text: str) -> list[float]:
    """The numbers on a line, up to any words."""
    values = []
    for word in re.split(r"\s*,\s*|\s+", text.partition("#")[0].strip().rstrip(", \t")):
        value = np.nan if word.lower() in _MISSING or not word else number(word)
        if value is None:
            break
        values.append(value)
    return values


def _unquoted(text: str) -> str:
    return " ".join("".join(filter(str.isprintable, text.replace("\t", " "))).strip(" ,\"'").split())


def read_quantity(path: Path) -> Quantity:
    reader = _Reader(path)
    reader.text("the sex and type codes")
    years, year_line = reader.span("year", MAX_YEARS), reader.line
    ages, age_line = reader.span("age", MAX_AGES), reader.line
    (layout,) = reader.header(1, "the data format identifier")
    if layout not in (1, 2, 3, 5):
        raise reader.error(f"the data format identifier is {layout:g}, and must be 1, 2, 3 or 5.")
    labels = [f"the row for {year}" for year in years] if layout in (1, 5) else ["the row of values"]
    values, lines = reader.rows(labels, width := ages.size if layout in (1, 2) else 1)
    reader.refuse_more_rows(f"the {len(labels)} that the header calls for", width)
    values = np.array(np.broadcast_to(values, (years.size, ages.size)))
    lines = np.broadcast_to(lines, years.shape)
    return Quantity(path, reader.title, years, ages, values, int(layout), lines, (year_line, age_line))


def read_surveys(path: Path) -> tuple[list[Survey], list[str]]:
    """The fleets of a tuning file, and any warnings."""
    reader = _Reader(path)
    declared = reader.header(1, "100 plus the number of fleets")[0] - 100
    surveys: list[Survey] = []
    # A fleet has years below its name, which a closing note has not.
    while not surveys or any(_is_row(text, 2, 2) for _, text in reader.pending[:-1]):
        name = _unquoted(reader.text("the first fleet's name"))
        years = reader.span("year", MAX_YEARS)
        start, end = reader.header(4, "two codes, then the start and end of the fishing period")[2:]
        if not 0 <= start <= end <= 1:
            raise reader.error(f"the fishing period, {start:g} to {end:g}, must run forwards within 0 to 1.")
        ages = reader.span("age", MAX_AGES, none_allowed=True)
        rows, _ = reader.rows([f"the row of '{name}' for {year}" for year in years], 1 + max(ages.size, 1))
        reader.refuse_more_rows(f"the {years.size} years of '{name}'", rows.shape[1], least=2)
        values = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        surveys.append(Survey(name, years, ages if ages.size else None, (start, end), values))
    miscount = f"{path.name} declares {declared:g} fleets and holds {len(surveys)}, which were all read."
    return surveys, [miscount] if 0 < declared < 100 and declared != len(surveys) else []


def read_stock(source: Path) -> StockFiles:
    """Read an index file, or a folder: by its usual names, else by its index file, else by type codes."""
    index, folder = (None, source) if source.is_dir() else (_Reader(source), source.parent)
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and path.name[0] != "."]
    if not index and "catch_at_age" not in map(_usual_name, files):
        indexes = [path for path in files if _type_code(path) == "index"]
        named = [path for path in indexes if re.search(r"(index|ind|idx)(\.\w+)?$", path.name.lower())]
        if path := _only(source, "list of files", named or indexes):
            index = _Reader(path)
    warnings: list[str] = []
    paths = _listed_files(index, warnings) if index else _recognised(source, files, _PLACES, warnings)
    if "surveys" not in paths:
        paths |= _recognised(source, files, ["surveys"], warnings)
    if name := next((name for name in _REQUIRED if name not in paths), None):
        remedy = f"Add one, named {USUAL_NAMES[name][0]}.dat or alone in having type code {_PLACES.index(name) + 1}"
        raise InputError(f"{source}: it has no file of {name.replace('_', ' ')}. {remedy}.")
    unused = [path.name for path in files if path not in (*paths.values(), index and index.path)]
    if settings := [name for name in unused if re.search(r"\.cfg$|^conf", name.lower())]:
        warnings.append(
            f"SAM's configuration in {listed(settings)} is not read. Set the model's keys to match."
        )
    if others := [name for name in unused if name not in settings]:
        warnings.append(f"These files are not used, nor any discards in them: {listed(others, 30)}.")
    surveys, miscount = read_surveys(paths.pop("surveys")) if "surveys" in paths else ([], [])
    quantities = {name: read_quantity(path) for name, path in paths.items()}
    title = (index.title or index.path.stem) if index else source.resolve().name
    return StockFiles(title, quantities, surveys, warnings + miscount)


def _usual_name(path: Path) -> str | None:
    stem = path.stem.lower() if path.suffix.lower() in (".dat", ".txt", "") else ""
    return next((name for name, stems in USUAL_NAMES.items() if stem in stems), None)


def _type_code(path: Path) -> str | None:
    """What a file's first lines say that it holds: a key of `USUAL_NAMES`, "index", or None."""
    try:
        lines = [text for _, text in _Reader(path).pending[:-5:-1]]
        codes, third, fourth = map(_leading, lines[:3])
    except ValueError:  # It is too short, or not text.
        return None
    if codes and codes[0] > 100 and len(fourth) > 1 and len(third) < 2:
        return "surveys"
    if len(codes) > 1 and len(third) > 1 and len(fourth) > 1:
        return _CODES.get(codes[1]) if path.stem.lower() not in _SAM_ONLY else None
    return "index" if codes and not third and any(_beside(path, text) for text in lines[1:]) else None


def _sound_codes(files: list[Path]) -> dict[Path, str | None]:
    """Many sets give every file the same code or two, which then say nothing."""
    codes = {path: _type_code(path) for path in files}
    sound = len(set(codes.values()) & set(_PLACES)) > 2
    return {path: code if sound or code == "surveys" else None for path, code in codes.items()}


def _only(source: Path, name: str, matches: list[Path]) -> Path | None:
    if len(matches) > 1:
        cause = f"each of {listed(path.name for path in matches)} could hold the {name.replace('_', ' ')}"
        raise InputError(f"{source}: {cause}. Move the others away, or list the files in order in an index.")
    return matches[0] if matches else None


def _recognised(source: Path, files: list[Path], names: list[str], warnings: list[str]) -> dict[str, Path]:
    """The file of each quantity, by its usual name or else by its type code."""
    codes, found = _sound_codes(files), {}
    for name in names:
        named = [path for path in files if _usual_name(path) == name]
        coded = [path for path in files if codes[path] == name and not _usual_name(path)]
        # Landed weight is only compared with the catch, so doubt about it need not stop the import.
        if path := _only(source, name, named or ([] if name == "landings" and coded[1:] else coded)):
            found[name] = path
            if not named or codes[path] not in (name, None):
                reason = "name, against its type code" if named else "type code"
                warnings.append(f"{path.name} was read as the {name.replace('_', ' ')}, by its {reason}.")
    return found


def _listed_files(index: _Reader, warnings: list[str]) -> dict[str, Path]:
    """The files of an index by their order, unless their names or type codes show another."""
    index.text("the sex code")
    if index.pending and len(_leading(index.pending[-1][1])) > 1:
        raise InputError(f"{index.path}: it holds data, not a list of files. Name the index or the folder.")
    entries: list[Path | None] = []
    while index.pending:
        entries.append(path := _beside(index.path, text := index.text("")))
        if not path and text.strip("*"):
            if len(entries) <= len(_PLACES):
                raise index.error(f"there is no file '{text}' beside it. Correct it, or write **** for none.")
            warnings.append(f"{index.path.name} also lists '{text}', which was not found.")
    codes = _sound_codes([path for path in entries if path])
    tuning = [path for path, code in codes.items() if code == "surveys"]
    paths = {name: path for name, path in zip(_PLACES, entries, strict=False) if path and path not in tuning}
    for path in paths.values():
        stated = [name for name in _PLACES if name in (_usual_name(path), codes[path])]
        shared = not _usual_name(path) and list(codes.values()).count(codes[path]) > 1
        if stated and not shared and path not in map(paths.get, stated):
            warnings.append(f"{index.path.name} is out of the usual order, so names and codes were used.")
            paths = _recognised(index.path, list(codes), _PLACES, warnings)
            break
    # Where neither names nor codes tell, a table at age in the first place shows that the list is shifted.
    first = read_quantity(paths["landings"]) if "landings" in paths else None
    if first and first.layout == 1 and first.ages.size > 1:
        cause = f"{first.path.name} has values at age, but is listed as the landed weight"
        raise InputError(f"{index.path}: {cause}. Write **** in the place of each absent file.")
    return paths | ({"surveys": tuning[0]} if tuning else {})


def _beside(index: Path, line: str) -> Path | None:
    """A listed file, though its path is from another computer or its letters are in another case."""
    for text in (line, *line.split()[:1]):
        relative = text.strip(" \t,\"'").replace("\\", "/")
        name = relative.rpartition("/")[2].lower()
        is_relative = not relative.startswith("/") and ":" not in relative and len(relative.encode()) < 250
        if is_relative and (path := index.parent / relative).is_file():
            return path
        for path in sorted(index.parent.iterdir()):
            if path.name.lower() == name and path.is_file():
                return path
    return None
