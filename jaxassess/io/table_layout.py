"""Which rows of a table are data, and which columns hold its keys and its values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from jaxassess.errors import listed, suggest
from jaxassess.io.cells import BLANKS, SHEET, Grid, normalise_name
from jaxassess.io.table_values import (
    MISSING,
    NUMERIC_KEYS,
    Request,
    header_matches,
    header_name,
    is_calendar_year,
    is_number,
    is_total,
    names_key,
    shorten,
)

_ROW_NAME_HEADERS = frozenset({"", "x", "row", "row_names", "rownames", "rowname", "unnamed_0"})
_NOTE_HEADERS = frozenset({"comment", "comments", "note", "notes", "status", "source"})
# The digits that units hold: '000, 1000 t, x10^6, km2, yr-1, 1/yr.
_UNIT_DIGITS = re.compile(
    r"(?<![\d.,])(000|1,?000(?= ?[a-z'])|10\^\d|1/(?=y))|(?<=[a-z])[\^ -]*(1000|[123])\b"
)


class Layout:
    """`keys`, `values` and `extras` are positions of columns. `across` is the key in a wide table's header."""

    def __init__(self, grid: Grid, request: Request, column: str | None) -> None:
        self.grid, self.request, self.column = grid, request, column
        self.error = partial(grid.error, 0)
        first, last = 1, len(grid.rows) - 1
        self.units: list[str] = []
        if last and self._is_words(grid.rows[1]):
            self.units, first = grid.rows[1], 2
        while last >= first and self._is_words(grid.rows[last]):
            last -= 1
        self._keep(range(first, last + 1))
        self._name_row_names()
        self.keys = self._key_columns()
        self._drop_totals()
        self.free = [at for at, text in enumerate(self.header) if text and not self._is_label_column(at)]
        self.across = self._across_key()
        self.values = self._wide_columns(self.across) if self.across else []
        # A row's sample size or CV serves all its ages, but could be that of any one of several indices.
        self.extras = self._extra_columns() if self.across in NUMERIC_KEYS or len(self.values) < 2 else {}
        self.values = self.values or [self._value_column()]
        self._check_row_lengths()

    def _keep(self, numbers: Sequence[int]) -> None:
        """Keep the header and these rows of the grid."""
        if not numbers:
            raise self.error("there are no rows of data below this header. Add the data.")
        rows = [self.grid.rows[at] for at in [0, *numbers]]
        self.grid = replace(self.grid, rows=rows, lines=[self.grid.lines[at] for at in [0, *numbers]])
        self.header = rows[0][: max(at for at, text in enumerate(rows[0]) if text) + 1]
        self.columns = [column[1:] for column in zip_longest(*rows, fillvalue="")][: len(self.header)]

    def _is_words(self, row: list[str]) -> bool:
        """Whether a row is one of units or a note. It has no number, so that no datum can go with it."""
        cells = [text.lower() for text in row if text.lower() not in MISSING]
        has_datum = any(re.search(r"\d|^[#=]", _UNIT_DIGITS.sub("", text)) for text in cells)
        has_key = any(self.request.is_label(text, key) for text in cells for key in self.request.keys)
        return not (has_datum or has_key) or re.match(r"(sources?|notes?) ?:", cells[0]) is not None

    def _name_row_names(self) -> None:
        """Add the header cell that R's write.table leaves out above row names."""
        header, *body = self.grid.rows
        if not header[0] or set(map(len, body)) != {len(header) + 1} or not any(row[-1] for row in body):
            return
        # A surplus cell can also be a number split at its comma, so the first cells must look like row names.
        if any(names_key(text, key) for text in header for key in NUMERIC_KEYS):
            fits = self.grid.separator != "," and self.grid.quoted and all(row[0].isdigit() for row in body)
            fits = fits and not is_calendar_year(body[0][0])
        else:
            fits = all(is_calendar_year(row[0]) or is_total(row[0]) for row in body)
        if fits:
            self.grid = replace(self.grid, rows=[["", *header], *body])
            self._keep(range(1, len(body) + 1))

    def _key_columns(self) -> dict[str, int]:
        header, request, found = self.header, self.request, {}
        for key in request.keys:
            matches = [at for at, text in enumerate(header) if names_key(text, key)]
            if key not in NUMERIC_KEYS:
                matches = [at for at in matches if not self._holds_values(key, at)]
            elif len(matches) == 1 and key != "year":
                # In `age,1,2,3` the word labels the header row, not the column below it.
                rest = [text for text in header[matches[0] + 1 :] if not is_total(text)]
                labels = [request.is_label(text, key) and not is_calendar_year(text) for text in rest]
                if len(labels) > 1 and all(labels):
                    at = matches.pop()
                    header[at] = self.grid.rows[0][at] = ""
            exact = [at for at in matches if header_name(header[at]) == key]
            if len(matches) > 1 and len(exact) != 1:
                names = " and ".join(shorten(header[at]) for at in matches)
                raise self.error(f"the columns {names} could each be the {key}. Name only one '{key}'.")
            if matches:
                found[key] = (exact or matches)[0]
        if "year" in request.keys and "year" not in found:
            first = next((at for at, column in enumerate(self.columns) if any(column)), 0)
            years = [text for text in self.columns[first] if not is_total(text)]
            if header_name(header[first]) in _ROW_NAME_HEADERS and years and is_calendar_year(years[0]):
                found["year"] = first
        return found

    def _holds_values(self, key: str, at: int) -> bool:
        """Whether a column headed `index` or `survey` holds a series and not the names of series."""
        cells = [text for text in dict.fromkeys(self.columns[at]) if text.lower() not in MISSING]
        if any(self.request.is_label(text, key) for text in cells):
            return False
        is_name = self.request.is_label(self.header[at], key)
        if not all(map(is_number, cells)):
            # A series with a faulty cell is still a series, so that the error names that cell.
            return is_name and any(map(is_number, cells))
        return is_name or self.request.is_value(self.header[at]) or not all(map(str.isdigit, cells))

    def _drop_totals(self) -> None:
        """Drop each row that has a label such as `Total` or `1990 Total`, and lacks a year, age or length."""
        total_of = {
            text: "" if is_total(text) else text[: -len(" total")]
            for text in set().union(*(self.columns[at] for at in {0, *self.keys.values()}))
            if (is_total(text) or text.lower().endswith(" total"))
            and not any(self.request.is_label(text, key) for key in self.keys)
        }
        if not (total_of and self.keys):
            return
        data: dict[int, dict[str, str]] = {}
        totals: dict[int, dict[str, str]] = {}
        for number, row in enumerate(zip(*self.columns, strict=True), 1):
            record = {key: row[at] for key, at in self.keys.items()}
            points = [record[key] for key in record if key in NUMERIC_KEYS]
            labels = points if all(points) else [row[0], *record.values()]
            (totals if total_of.keys() & labels else data)[number] = record
        kept, present = list(data), {}
        for number, record in totals.items():
            stated = {key: part for key, text in record.items() if (part := total_of.get(text, text))}
            if (keys := tuple(stated)) not in present:
                present[keys] = {tuple(map(other.get, keys)) for other in data.values()}
            # A total with no rows to add up is the only record of its year, and must not vanish.
            if tuple(stated.values()) not in present[keys] and not is_total(record.get("year", "")):
                kept.append(number)
        self._keep(sorted(kept))

    def _check_row_lengths(self) -> None:
        """A cell too many or too few would move its neighbours into the wrong columns."""
        (header, *body), separator, width = self.grid.rows, self.grid.separator, len(self.header)
        needed = max([*self.keys.values(), *self.values, *self.extras.values()]) + 1
        # Among rows that fit the header, a longer one may be a split `1,234` beside an empty last cell.
        exact = separator == "," and any(len(row) == len(header) for row in body)
        for number, row in enumerate(body, 1):
            is_split = exact and len(row) > len(header) and re.search(r",-?\d+,\d", ",".join(row))
            if separator == BLANKS and len(row) != width:
                cause = f"{len(row)} blank-separated cells and the header has {width}, so the columns are ambiguous"
                remedy = "Write NA for missing values and quote names that hold blanks"
            elif any(row[width:]) or is_split:
                cause = f"more cells than the header's {width}"
                remedy = "Give every column a header, and quote any cell with a separator in it, as 1,234"
            elif len(row) < needed and separator != SHEET:
                cause = f"{len(row)} cells where {needed} are needed"
                remedy = "Write NA for each missing value; if the row is a note, start it with #"
            else:
                continue
            raise self.grid.error(number, f"the row has {cause}. {remedy}.")

    def _is_label_column(self, at: int) -> bool:
        return at in self.keys.values() or (at == 0 and header_name(self.header[0]) in _ROW_NAME_HEADERS)

    def _has_numbers(self, at: int) -> bool:
        """One is enough, so that a typing error cannot hide a column."""
        return any(is_number(cell) or cell[:1].isdigit() for cell in self.columns[at])

    def _across_key(self) -> str | None:
        request, others = self.request, [self.header[at] for at in self.free]
        absent = [key for key in request.required if key not in self.keys]
        has_value = self.column is not None or any(map(request.is_value, others))
        candidates = [
            key
            for key in absent or [key for key in request.keys if key not in self.keys]
            if (self.column is None and any(request.is_label(text, key) for text in others))
            # Names that the model does not know still make a wide table, for the caller to reject by name.
            or (key in absent and key not in NUMERIC_KEYS and others and not has_value)
        ]
        across = candidates[-1] if candidates else None
        needed = absent or ([] if self.keys or across else request.keys)
        if lacking := next((key for key in needed if key != across), None):
            names = listed(map(shorten, filter(None, self.header)))
            raise self.error(f"there is no {lacking} column among {names}. {request.remedy(lacking)}")
        return across

    def _wide_columns(self, key: str) -> list[int]:
        chosen = []
        for at, text in enumerate(self.header):
            is_extra = any(header_matches(text, name) for name in self.request.extras)
            is_aside = is_extra or is_total(text) or header_name(text) in _NOTE_HEADERS
            if self._is_label_column(at):
                continue
            if self.request.is_label(text, key):
                chosen.append(at)
            elif not is_aside and self._has_numbers(at):
                if key in NUMERIC_KEYS or not text:
                    cause = f"column {at + 1} holds numbers, but {shorten(text)} is not a valid {key}"
                    raise self.error(f"{cause}. Correct the header or remove the column.")
                chosen.append(at)
        if not chosen:
            raise self.error(f"there is no {key} column and no column of numbers. {self.request.remedy()}")
        return chosen

    def _extra_columns(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for name in self.request.extras:
            spellings = [name, *(f"{value}_{name}" for value in self.request.value_names)]
            for at in self.free:
                if at in self.values or not any(header_matches(self.header[at], text) for text in spellings):
                    continue
                if found.setdefault(name, at) != at:
                    raise self.error(f"2 columns could be the {name}. Keep one, or rename the others.")
                if re.search("%|per ?cent", " ".join([self.header[at], *self.units[at : at + 1]]).lower()):
                    raise self.error(f"the {name} is in percent. Divide it by 100, and remove that unit.")
        return found

    def _value_column(self) -> int:
        free = {at: self.header[at] for at in self.free if self.column or at not in self.extras.values()}
        if (column := self.column) is not None:
            matches = [at for at, text in free.items() if normalise_name(text) == normalise_name(column)]
            matches = matches or [at for at, text in free.items() if header_matches(text, column)]
            hint = f"'{column}'. {suggest(column, free.values())}"
            if self.grid.undecided_bytes and not column.isascii():
                hint += ' The file is not UTF-8: state its code page, such as encoding = "cp1252".'
        else:
            others = [at for at in free if not any(names_key(free[at], key) for key in NUMERIC_KEYS)]
            matches = [at for at, text in free.items() if self.request.is_value(text)]
            matches = matches or list(filter(self._has_numbers, others))
            hint = f"of values. {self.request.remedy()}"
        if not matches:
            raise self.error(f"there is no column {hint}")
        if len(names := [free[at] for at in matches]) > 1:
            remedy = f'State one, such as column = "{names[0]}".'
            if len(set(map(normalise_name, names))) == 1:
                remedy = "Keep one, or rename the others."
            raise self.error(f"several columns could hold the values: {listed(names)}. {remedy}")
        return matches[0]
