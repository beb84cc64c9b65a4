"""Any assessment's results, as a model of kind stock."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, listed
from jaxassess.formats.stock_file import SLOTS, StockFile, read_stock
from jaxassess.formats.written import by_age, import_record, wide_table
from jaxassess.io import grids
from jaxassess.io.results import Record, stored_summary
from jaxassess.kinds.registry import model_from_files
from jaxassess.kinds.stock import checks
from jaxassess.kinds.stock.model import AMOUNT, MORTALITY, F

_NEEDED = ("numbers", "f", "m", "maturity", "stock_weight")
_SHARES = ("f_before_spawning", "m_before_spawning")
_LIMITS = {"f": F, "m": MORTALITY} | dict.fromkeys(("maturity", *_SHARES), grids.PROPORTION)
_KEYS = {"m": "natural_mortality", "stock_weight": "weight"}
_THOUSANDS = ("1000", "10^3", "1e3", "1e+03", "thousands")
_SUM_OF_PRODUCTS = 0.05
"""The share by which a total may differ from its numbers times weights without a warning."""


def convert(source: Path, kind: str | None = None, fbar_ages: Sequence[int] | None = None) -> Record:
    if kind not in (None, "stock"):
        raise InputError(f"The format stock gives a model of kind stock, not {kind}. Leave kind out.")
    source = source / "stock.csv" if source.is_dir() else source
    found = read_stock(source)
    tables, ages, warnings = found.tables, found.ages, found.warnings
    for name in (name for name in _NEEDED if name not in tables):
        raise InputError(
            f"{source}: it has no values of {name} (in FLR, {SLOTS[name]}). A stock needs {listed(_NEEDED)}, "
            "as an assessment gives them."
        )
    if (unit := found.units.get("f", "f")).lower() != "f":
        raise InputError(
            f"{source}: harvest has the units '{unit[:20]}', and a stock needs instantaneous F, with the units 'f'. "
            "Convert harvest rates first."
        )
    kept = _assessed(source, found)
    _check_values(source, found, kept)
    content: dict[str, Any] = {
        "kind": "stock",
        "title": source.resolve().parent.name if source.stem.lower() == "stock" else source.stem,
        "ages": ages[[0, -1]].tolist(),
        "years": found.years[kept][[0, -1]].tolist(),
    }
    beside = stored_summary(source.parent) or {}
    if fbar_ages is None and beside.get("analysis") == "export" and source.with_suffix(".R").is_file():
        fbar_ages = beside.get("stock", {}).get("fbar_ages")
        warnings += [f"fbar_ages = {fbar_ages} is from the summary of the export."] * (fbar_ages is not None)
    if fbar_ages is not None:
        content["fbar_ages"] = _fbar_ages(fbar_ages, ages)
    if found.plus_groups - {ages[-1]}:
        raise InputError(
            f"{source}: age {min(found.plus_groups):g} is marked as a plus group, but is not the last."
        )
    if found.plus_groups:
        content["plus_group"] = True
    elif checks.lacks_plus_group(tables["numbers"][kept], (tables["f"] + tables["m"])[kept]):
        content["plus_group"] = False
        warnings.append(
            f"Age {ages[-1]} holds only the survivors of age {ages[-2]}, so it is taken not to be a plus group, "
            "and older fish leave the stock. If it is one, state plus_group = true."
        )
    files: dict[str, bytes] = {}
    content |= _units(found) | _tables(found, kept, files)
    _check_totals(found, kept)
    record = import_record(content, files, warnings)
    try:
        model = model_from_files(record.files)
    except InputError as error:
        raise InputError(f"{source}: {str(error).partition('model.toml: ')[2] or error}") from None
    # The model repeats its own warnings whenever it is read, until their causes are mended.
    remedy = " Or import again with --fbar-ages FIRST LAST."
    own = [text + remedy * text.startswith("fbar_ages") for text in model.warnings]
    record.summary["warnings"] = [*warnings, *own]
    return record


def _fbar_ages(stated: Sequence[int], ages: np.ndarray) -> list[int]:
    is_pair = np.shape(stated) == (2,) and all(isinstance(each, Integral) for each in stated)
    if not is_pair or not ages[0] <= stated[0] <= stated[1] <= ages[-1]:
        raise InputError(
            f"fbar_ages must be a first and a last age within {ages[0]}-{ages[-1]}, not {stated}."
        )
    return [int(age) for age in stated]


def _assessed(source: Path, found: StockFile) -> slice:
    """The years from the first to the last that has both numbers and F."""
    has_numbers, has_f = (np.isfinite(found.tables[name]).any(axis=1) for name in ("numbers", "f"))
    places = np.flatnonzero(has_numbers & has_f)
    if places.size < 2:
        raise InputError(f"{source}: a stock needs two or more years with both numbers and F.")
    kept, is_used = slice(places[0], places[-1] + 1), np.zeros(found.years.size, bool)
    is_used[kept] = True
    is_used[kept.stop : kept.stop + 1] = has_numbers[kept.stop : kept.stop + 1]
    if not is_used.all():
        found.warnings.append(
            f"Years without both numbers and F are left out: {listed(found.years[~is_used], 5)}."
        )
    return kept


def _check_values(source: Path, found: StockFile, kept: slice) -> None:
    """Refuse what cannot be, by its row. Negative catches are codes for missing ones, and become NaN."""
    coded = np.zeros(found.years.size, bool)
    for name, values in found.tables.items():
        if may_lack := name.startswith(("catch", "landings", "discards")):
            coded[kept] |= (values[kept] < 0).any(axis=1)
            values[values < 0] = np.nan
        limits = _LIMITS.get(name, AMOUNT)
        bad = np.zeros(values.shape, bool)
        bad[kept] = limits.outside(values[kept]) | (np.isnan(values[kept]) & (not may_lack))
        if name == "numbers":
            bad[kept.stop : kept.stop + 1] = limits.outside(values[kept.stop : kept.stop + 1])
        for year, age in np.argwhere(bad):
            value, line = values[year, age], found.lines[name][year, age]
            where = f"{source}{f', row {line}' * bool(line)}: {name} at age {found.ages[age]} in {found.years[year]}"
            if np.isnan(value):
                raise InputError(
                    f"{where} is missing. Fill it in, or remove the year if it is the first or last."
                )
            raise InputError(
                f"{where} is {value:g}, and must be {limits}. {limits.hint(values) or 'Correct it.'}"
            )
    if coded.any():
        found.warnings.append(
            f"Negative catch numbers or weights are taken as missing, in {listed(found.years[coded], 5)}."
        )
    for name in (name for name in _SHARES if name not in found.tables):
        found.warnings.append(f"The file has no {name} ({SLOTS[name]}), so it is taken to be 0.")


def _tables(found: StockFile, kept: slice, files: dict[str, bytes]) -> dict[str, dict[str, Any]]:
    """The model file's `data` and `biology`. Their tables are added to `files`."""
    data, biology = {}, {}
    for name in (name for name in dict.fromkeys([*_NEEDED, *SLOTS]) if name in found.tables):
        years = slice(kept.start, kept.stop + (name == "numbers"))
        table, key = (found.years[years], found.ages, found.tables[name][years]), _KEYS.get(name, name)
        if np.isnan(table[2]).all():
            continue
        if name == "f" or name.endswith("numbers"):
            data[key], files[f"{key}.csv"] = f"{key}.csv", wide_table(*table)
        else:
            biology[key] = by_age(files, key, *table)
    return {"data": data, "biology": biology}


def _units(found: StockFile) -> dict[str, dict[str, str]]:
    """Labels, where the file states other units than thousands and kg. No number is converted."""
    for suffix in ("numbers", "weight"):
        stated = {
            unit for name, unit in found.units.items() if name.endswith(suffix) and name in found.tables
        }
        if len(stated := {"1000" if unit.lower() in _THOUSANDS else unit for unit in stated}) > 1:
            found.warnings.append(
                f"The slots of {suffix} have different units ({listed(sorted(stated))}), and none is converted."
            )
    numbers, weight = found.units.get("numbers", "1000")[:20], found.units.get("stock_weight", "kg")[:20]
    numbers = "thousands" if numbers.lower() in _THOUSANDS else numbers
    if (numbers, weight.lower()) == ("thousands", "kg"):
        return {}
    if numbers == "1":
        return {"units": {"numbers": "fish", "mass": weight}}
    return {"units": {"numbers": numbers, "mass": found.units.get("stock", f"{numbers} x {weight}")[:40]}}


def _check_totals(found: StockFile, kept: slice) -> None:
    """Totals are not kept, since everything here rests on numbers and weights."""
    for name, stated in found.totals.items():
        numbers = found.tables.get("numbers" if name == "stock" else f"{name}_numbers")
        weight = found.tables.get(f"{name}_weight")
        if numbers is None or weight is None:
            if (stated[kept] > 0).any():
                found.warnings.append(f"The slot {name} is not used: it needs {name}.n and {name}.wt.")
            continue
        apart = (stated > 0) & (np.abs((numbers * weight).sum(axis=1) - stated) > _SUM_OF_PRODUCTS * stated)
        if apart[kept].any():
            found.warnings.append(
                f"The slot {name} differs by over {_SUM_OF_PRODUCTS:.0%} from numbers times weights in "
                f"{listed(found.years[kept][apart[kept]], 5)}. The numbers and weights are used."
            )
