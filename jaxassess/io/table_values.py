"""What the text of a table's cell means: a number, a year, an age, a length or a column's name."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.cells import Grid, SheetNumber, likely_encoding, normalise_name

NUMERIC_KEYS = ("year", "age", "length")
MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "null", "-", "\u2013", "\u2014"})

_SYNONYMS = {
    "year": ("yr", "years", "year_age", "year_length", "year_fleet", "year_index"),
    "age": ("ages", "age_class", "age_group"),
    "length": ("len", "lengths", "length_lower", "length_class", "length_bin"),
    "fleet": ("fleets", "gear", "fishery", "fleet_name"),
    "index": ("survey", "series", "index_name"),
    "season": ("quarter",),
    "region": ("area",),
}
# A closed list, because `catch_cv` and `catch_status` must not pass for the catch.
_UNIT = (
    r"(?:in|per|at|age|t|mt|kt|tons?|tonnes?|kg|g|lbs?|n|no|num|numbers?|fish|thousands?|millions?"
    r"|1?000s?|cm|mm|m|y|yrs?|years?)"
)
_TOTAL = re.compile(
    r"(?:grand_|sub_?)?(?:totals?|tot|sum|all|mean|average)"
    rf"(?:_(?:{_UNIT}|all|ages|lengths|fleets|gears|fisheries|catch|catches|landings|\d{{4}}_\d{{2,4}}))*"
)
_LABELS = {
    "year": re.compile(r"()(\d{1,4})(?:[.,]0{1,2}|\.0+)?()", re.ASCII),
    "age": re.compile(r"(?:ages?|a|x)?[ _.]*(>=|\u2265)? *(\d{1,3})(?:[.,]0+)?[ _]*(\+|plus|p)?", re.ASCII),
    "length": re.compile(
        r"(?:length|len|l|x)?[ _]*(>=|\u2265)? *(\d{1,5}(?:[.,]\d{1,20})?)"
        r"(?: *[-\u2013] *\d+(?:[.,]\d+)?)?(?:[ _]*cm)?[ _]*(\+|plus|p)?(?: *cm)?",
        re.ASCII,
    ),
}
# Full-width characters, fixed spaces and the minus sign. NFKC would also turn a footnote mark into a digit.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII |= {0xA0: 32, 0x2009: 32, 0x202F: 32, 0x2212: 45}
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '\u2019]\d{{3}})+"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, other in _OTHER_MARK.items()
}


def header_name(text: str) -> str:
    """A header without punctuation: `Catch (t)` and R's `Catch..t.` give `catch_t`."""
    return re.sub(r"[\W_]+", "_", normalise_name(text)).strip("_")


def header_matches(text: str, name: str) -> bool:
    """Whether the header is `name`, with or without a unit."""
    in_brackets = r"[(\[](?!\s*(?:cv|sd|se|log|ln)\b)[^()\[\]]*[)\]]$"
    pattern = rf"{re.escape(header_name(name))}(?:_{_UNIT})*"
    spellings = (text, re.sub(in_brackets, "", text, flags=re.IGNORECASE))
    return any(re.fullmatch(pattern, header_name(spelling)) for spelling in spellings)


def names_key(text: str, key: str) -> bool:
    """Whether the header stands above the column of `key`."""
    names = (key, *_SYNONYMS.get(key, ()))
    if key in NUMERIC_KEYS and header_name(text).startswith(names):
        return not re.search(r"\d", text) and any(header_matches(text, name) for name in names)
    return header_name(text) in names


def parse_label(text: str, key: str) -> tuple[float, bool] | None:
    """The year, age or length in a cell or header such as `Age 16+`, and whether it is a plus group."""
    text = unicodedata.normalize("NFKC", text).lower()
    # numpy.savetxt writes the year 1990 as 1.990e+03.
    if re.fullmatch(r"[0-9](?:\.[0-9]+)?e\+0+[0-3]", text):
        text = repr(float(text))
    # R turns the header `16+` into `X16.`.
    match = _LABELS[key].fullmatch(re.sub(r"^([a-z][a-z_.]*\d+)\.$", r"\1+", text))
    return (float(match[2].replace(",", ".")), bool(match[1] or match[3])) if match else None


def _name(text: str, known: Sequence[str]) -> str:
    """A column of floats has `1.0` for the fishery, region or season that the model calls `1`."""
    name = normalise_name(text)
    whole = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", name)
    return whole if whole in known and name not in known else name


def _plain(text: str) -> str:
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_number(text: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(pattern.fullmatch(_plain(text)) for pattern in _NUMBER.values())


def is_total(text: str) -> bool:
    """Whether the cell labels a total or a mean, as `Total`, `Sum (t)` and `All ages` do."""
    return _TOTAL.fullmatch(header_name(text)) is not None


def is_calendar_year(text: str) -> bool:
    return re.fullmatch(r"[12]\d{3}(?:\.0+)?", text) is not None


def shorten(text: str) -> str:
    """A cell as messages quote it."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


@dataclass(frozen=True)
class Request:
    """What the caller looks for in the file."""

    required: Sequence[str]
    keys: Sequence[str]  # required and optional
    value_names: Sequence[str]
    extras: Sequence[str]
    known: Mapping[str, Sequence[str]]

    def is_value(self, header: str) -> bool:
        return any(header_matches(header, name) for name in self.value_names)

    def is_label(self, header: str, key: str) -> bool:
        """Whether the header is one of the values of `key`, as in a wide table."""
        if key in NUMERIC_KEYS:
            return key != "year" and parse_label(header, key) is not None
        known = self.known.get(key, ())
        return _name(header, known) in known

    def remedy(self, absent: str = "") -> str:
        """The layouts that would do. `absent` is a key that a table with another across its header lacks."""
        if absent == "fleet" and len(self.required) > 2:
            return "With several fleets, the table needs a fleet column beside the year."
        if absent == "index" and len(self.required) > 2:
            own = 'Or let each index name its own table, as indices.NAME.data = "FILE.csv".'
            return f"With several indices, the table needs an index column beside the year. {own}"
        across = [key for key in self.required if key != "year"]
        wide = f", or one column for each {across[-1]}" if across else ""
        value = "value" if "index" in self.keys else self.value_names[0]
        return f"Use a header row with the columns {', '.join([*self.required, value])}{wide}."

    def find_header(self, rows: list[list[str]]) -> tuple[int, int] | None:
        """The last row above the data that looks like a header; titles may name keys too."""
        found = None
        for position, cells in enumerate(rows):
            filled = [cell for cell in cells if cell]
            numbers = sum(map(is_number, filled))
            named = {key for key in self.keys for cell in filled if names_key(cell, key)}
            labels = max(sum(self.is_label(cell, key) for cell in filled) for key in self.keys)
            # In `survey,1995,3.2` the first cell is a name, not a header.
            is_data = any(map(is_calendar_year, filled)) and not named & set(NUMERIC_KEYS)
            if found and numbers and not named & set(NUMERIC_KEYS):
                is_data = is_data or rows[found[0]][0] != "" or labels < len(filled)
            below = rows[position + 1][0] if position + 1 < len(rows) else ""
            unnamed_years = cells[0] == "" and is_calendar_year(below) and not numbers
            is_wide = labels >= max(2, len(filled) - 2) or unnamed_years
            # A row of units such as `yr,,t` names a key too, but must not replace the header above it.
            if found and not labels and len(above := rows[found[0]]) == len(cells):
                units = all(re.fullmatch(rf"(?:{_UNIT}_?)*", header_name(cell[:20])) for cell in filled)
                units = units and (not above[0] or any(names_key(above[0], key) for key in named))
                is_data = is_data or units or (all(above[:2]) and (len(named) < found[1] or "yr" in filled))
            if not is_data and ((named and len(filled) > 1) or (is_wide and not (found and numbers))):
                found = position, len(named) + labels
            elif (found and numbers) or numbers >= max(2, len(filled) - 1):
                break
        return found


def read_numbers(grid: Grid, columns: Mapping[int, Sequence[str]], mark: str | None) -> dict[int, np.ndarray]:
    """The columns at these positions as floats, with NaN for missing values. `mark` is the decimal mark."""
    mark = mark or _decimal_mark(grid, list(columns.values()))
    return {at: _numbers(grid, grid.rows[0][at], column, mark) for at, column in columns.items()}


def _decimal_mark(grid: Grid, columns: Sequence[Sequence[str]]) -> str:
    if grid.separator in ", " and not any("," in "".join(column) for column in columns):
        return "."
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    whole_numbers = grouped = False
    for column in columns:
        for row, text in enumerate(column, 1):
            if isinstance(text, SheetNumber):
                continue
            if "," not in text and "." not in text:
                whole_numbers = whole_numbers or (text.isdigit() and text != "0")
                continue
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(text))]
            if len(marks) == 1:
                proof.setdefault(marks[0], (row, text))
                grouped = grouped or _OTHER_MARK[marks[0]] in text
            elif marks:
                doubtful.setdefault("," if "," in text else ".", (row, text))
    if len(proof) == 2:
        (first_row, first), (row, text) = sorted(proof.values())
        both = f"{shorten(text)} and {shorten(first)} in row {grid.lines[first_row]}"
        raise grid.error(row, f"{both} use different decimal marks. Use one decimal mark throughout.")
    mark = next(iter(proof), ".")
    if proof:
        # Beside `0,135`, `3.085` is as likely to be pasted from elsewhere as to be in thousands.
        doubtful = {} if grouped else {other: place for other, place in doubtful.items() if other != mark}
    elif grid.separator != ";" and not (grid.separator == "\t" and whole_numbers):
        # Points group thousands only where spreadsheets save with semicolons, or in their tab-separated text.
        doubtful.pop(".", None)
    for sign, (row, text) in doubtful.items():
        remedy = f'State decimal = "{sign}" if it marks decimals, or'
        if proof:
            remedy = f"Another cell has {shorten(proof[mark][1])}. Use one decimal mark, or state"
        cause = f"in {shorten(text)} the '{sign}' could mark decimals or thousands"
        raise grid.error(row, f'{cause}. {remedy} decimal = "{_OTHER_MARK[sign]}" if it marks thousands.')
    return mark


def _numbers(grid: Grid, header: str, column: Sequence[str], mark: str) -> np.ndarray:
    # float() alone would also take `1_000`, `inf` and digits of other scripts.
    if mark == "." and not re.search(r"[^0-9.eE+-]", "".join(column)):
        with suppress(ValueError):  # The loop below names the cell.
            values = np.array([float(text or "nan") for text in column])
            if not np.isinf(values).any():
                return values
    values = np.full(len(column), np.nan)
    for position, text in enumerate(column):
        if text.lower() in MISSING:
            continue
        cause = "is infinite. Write a finite number, or NA"
        if isinstance(text, SheetNumber):
            values[position] = float(text)
        elif _NUMBER[mark].fullmatch(plain := _plain(text)):
            values[position] = float(re.sub(rf"[^\deE+\-{mark}]", "", plain).replace(",", "."))
        elif is_number(text):
            cause = f'does not fit decimal = "{mark}". Correct the cell or that option'
        elif text.lower().lstrip("+-") not in ("inf", "infinity"):
            cause = "is not a number. Write a plain number, or NA if the value is missing"
        if not math.isfinite(values[position]):
            raise grid.error(position + 1, f"{shorten(text)} under {shorten(header)} {cause}.")
    return values


def parse_key(
    grid: Grid, key: str, cells: Sequence[str], known: Sequence[str], in_header: bool = False
) -> tuple[np.ndarray, set[float]]:
    """The values of a key and its plus groups, from a column of the grid or from its header."""

    def error(text: str, message: str) -> InputError:
        return grid.error(0 if in_header else cells.index(text) + 1, message)

    parsed: dict[str, float | str] = {}
    plus_groups = set()
    for text in dict.fromkeys(cells):
        if not text:
            raise error(text, f"the {key} is empty. Fill it in on every row, or start the line with #.")
        if key not in NUMERIC_KEYS:
            name = parsed[text] = _name(text, known)
            if grid.undecided_bytes and not name.isascii() and name not in known:
                cause = f"the file is not UTF-8, and the name {shorten(text)} depends on its code page"
                option = f'encoding = "{likely_encoding(grid.undecided_bytes)}"'
                raise error(text, f"{cause}. State it, such as {option}, or save as UTF-8.")
        elif label := parse_label(text, key):
            parsed[text] = label[0]
            if label[1]:
                plus_groups.add(label[0])
        else:
            example = {"year": "1995", "age": "3 or 16+", "length": "42.5 or 250+"}[key]
            remedy = f"Write it like {example}; if the row is not data, remove it or start it with #."
            raise error(text, f"{shorten(text)} is not a valid {key}. {remedy}")
    kind = {"year": int, "age": int, "length": float}.get(key, str)
    return np.array(list(map(parsed.__getitem__, cells)), dtype=kind), plus_groups
