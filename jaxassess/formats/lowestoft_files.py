"""Lowestoft files as arrays. A missing value is NaN."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError
from jaxassess.formats.lines import fault, number, read_lines
from jaxassess.io.grids import MAX_AGES, MAX_YEARS

# In the order of an index file, with the names that each has in a folder.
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
_REQUIRED = ("catch_at_age", "stock_weight", "natural_mortality", "maturity")
_MISSING = ("na", "nan")


@dataclass(frozen=True)
class Quantity:
    """One file's values by year and age, whatever its layout."""

    path: Path
    title: str
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    layout: int
    """The data format identifier: 1 by year and age, 2 by age, 3 one number, 5 by year."""
    lines: np.ndarray
    """The line of each year's values."""
    header_lines: tuple[int, int]
    """The lines that give the years and the ages."""


@dataclass(frozen=True)
class Survey:
    """A tuning fleet. `values` are catch over effort, by year and age, with one column if it has no ages."""

    name: str
    years: np.ndarray
    ages: np.ndarray | None
    timing: tuple[float, float]
    values: np.ndarray


@dataclass
class StockFiles:
    """A whole set: quantities under the keys of `USUAL_NAMES`, and surveys."""

    title: str
    quantities: dict[str, Quantity] = field(default_factory=dict)
    surveys: list[Survey] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Reader:
    """Steps through the lines after a file's title."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        first, *rest = (text.strip() for text in read_lines(path))
        self.pending = [
            (at, text) for at, text in enumerate(rest, 2) if text.strip(" \t,") and text[0] != "#"
        ]
        self.pending.reverse()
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
            raise self.error(
                f"{first:g} to {last:g} is not a range of {noun}s. Give the first, then the last."
            )
        return np.arange(int(first), int(last) + 1)

    def rows(self, labels: list[str], width: int) -> tuple[np.ndarray, np.ndarray]:
        """The leading values of each row, and its line. Rows may wrap, if all do so where the first does."""
        rows: list[list[float]] = []
        lines = []
        breaks: list[int] = []
        for label in labels:
            row = self.numbers(label, width == 1)
            lines.append(self.line)
            if not rows:
                breaks = self._breaks(len(row), width)
            for size in breaks:
                if len(row) != size:
                    raise self.error(
                        f"{label} does not wrap as the first row does. Give each {width} values."
                    )
                row += self.numbers(f"the rest of {label}")
            if len(row) < width:
                raise self.error(
                    f"{label} has {len(row)} numbers, and needs {width}. Write -1 if one is missing."
                )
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

    def refuse_more_rows(self, what: str, least: int = 1) -> None:
        if self.pending and len(_leading(self.pending[-1][1])) >= least:
            self.text("")
            raise self.error(
                f"there are more rows than {what}. Correct the header, or remove the extra rows."
            )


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
    values, lines = reader.rows(labels, ages.size if layout in (1, 2) else 1)
    reader.refuse_more_rows(f"the {len(labels)} that the header calls for")
    values = np.array(np.broadcast_to(values, (years.size, ages.size)))
    lines = np.broadcast_to(lines, years.shape)
    return Quantity(path, reader.title, years, ages, values, int(layout), lines, (year_line, age_line))


def read_surveys(path: Path) -> tuple[list[Survey], list[str]]:
    """The fleets of a tuning file, and any warnings."""
    reader = _Reader(path)
    declared = reader.header(1, "100 plus the number of fleets")[0] - 100
    surveys: list[Survey] = []
    while reader.pending or not surveys:
        name = _unquoted(reader.text("the first fleet's name"))
        years = reader.span("year", MAX_YEARS)
        start, end = reader.header(4, "two codes, then the start and end of the fishing period")[2:]
        if not 0 <= start <= end <= 1:
            raise reader.error(f"the fishing period, {start:g} to {end:g}, must run forwards within 0 to 1.")
        ages = reader.span("age", MAX_AGES, none_allowed=True)
        rows, _ = reader.rows([f"the row of '{name}' for {year}" for year in years], 1 + max(ages.size, 1))
        reader.refuse_more_rows(f"the {years.size} years of '{name}'", least=2)
        values = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        surveys.append(Survey(name, years, ages if ages.size else None, (start, end), values))
    if 0 < declared < 100 and declared != len(surveys):
        return surveys, [
            f"{path.name} declares {declared:g} fleets and holds {len(surveys)}, which were all read."
        ]
    return surveys, []


def read_stock(source: Path) -> StockFiles:
    """Read an index file, or a folder that has the usual names or one index file."""
    stock = StockFiles(source.resolve().name)
    paths = _usual_files(source) if source.is_dir() else {}
    if "catch_at_age" not in paths:
        paths = _listed_files(_index_file(source) if source.is_dir() else source, stock)
    for name in _REQUIRED:
        if name not in paths:
            raise InputError(
                f"{source}: it has no file of {name.replace('_', ' ')}, such as "
                f"{USUAL_NAMES[name][0]}.dat. Add one."
            )
    if "surveys" in paths:
        stock.surveys, warnings = read_surveys(paths.pop("surveys"))
        stock.warnings += warnings
    stock.quantities = {name: read_quantity(path) for name, path in paths.items()}
    return stock


def _usual_files(folder: Path) -> dict[str, Path]:
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".dat", ".txt", "")]
    found = {}
    for name, stems in USUAL_NAMES.items():
        matches = [path for path in files if path.stem.lower() in stems and path.is_file()]
        if len(matches) > 1:
            raise InputError(
                f"{folder}: both {matches[0].name} and {matches[1].name} could hold the "
                f"{name.replace('_', ' ')}. Move one away, or list the files in an index file."
            )
        if matches:
            found[name] = matches[0]
    return found


def _index_file(folder: Path) -> Path:
    matches = [path for path in folder.iterdir() if re.search(r"(index|ind|idx)(\.\w+)?$", path.name.lower())]
    if len(matches) != 1:
        raise InputError(f"{folder}: it has no cn.dat or canum.txt. Name the stock's index file instead.")
    return matches[0]


def _listed_files(index: Path, stock: StockFiles) -> dict[str, Path]:
    reader = _Reader(index)
    stock.title = reader.title or index.stem
    reader.text("the sex code")
    if reader.pending and len(_leading(reader.pending[-1][1])) > 1:
        raise InputError(f"{index}: it holds data, not a list of files. Name the index file, or the folder.")
    paths = {}
    for name in list(USUAL_NAMES)[:-1]:
        if not reader.pending and "maturity" in paths:
            break
        listed = reader.text(f"the name of the file of {name.replace('_', ' ')}")
        if path := _beside(index, listed):
            paths[name] = path
        elif listed.strip("*"):
            raise reader.error(
                f"there is no file '{listed}' beside it. Correct the name, or write **** for none."
            )
    unused = []
    while reader.pending:
        listed = reader.text("")
        if (path := _beside(index, listed)) and "surveys" not in paths and _is_tuning(path):
            paths["surveys"] = path
        elif listed.strip("*"):
            unused.append(listed if path else f"{listed} (not found)")
    if unused:
        stock.warnings.append(
            f"{index.name} also lists {', '.join(unused)}, which are not used. Any discards in them "
            "are left out."
        )
    if "surveys" not in paths and (path := _usual_files(index.parent).get("surveys")):
        paths["surveys"] = path
        stock.warnings.append(f"{index.name} names no tuning file that exists, so {path.name} was read.")
    return paths


def _beside(index: Path, listed: str) -> Path | None:
    """A listed file, though its path is from another computer or its letters are in another case."""
    for text in (listed, *listed.split()[:1]):
        relative = text.strip(" \t,\"'").replace("\\", "/")
        name = relative.rpartition("/")[2].lower()
        is_relative = not relative.startswith("/") and ":" not in relative and len(relative) < 250
        if is_relative and (path := index.parent / relative).is_file():
            return path
        for path in sorted(index.parent.iterdir()):
            if path.name.lower() == name and path.is_file():
                return path
    return None


def _is_tuning(path: Path) -> bool:
    pending = _Reader(path).pending
    return bool(pending) and any(code > 100 for code in _leading(pending[-1][1])[:1])
