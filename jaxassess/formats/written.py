"""What importers write: a model file, and tables that people can read and edit."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import tomli_w

from jaxassess.io.documents import FORMAT_VERSION
from jaxassess.io.result_tables import csv_bytes
from jaxassess.io.results import Record, new_summary


def keys_for(labels: Iterable[str], noun: str) -> list[str]:
    """A distinct bare TOML key for each label, which cannot pass for a number or a missing value."""
    keys: list[str] = []
    for place, label in enumerate(labels, 1):
        plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().lower()
        key = re.sub(r"[^a-z0-9]+", "_", plain)[:40].strip("_") or str(place)
        if key[0].isdigit() or key in ("na", "nan", "null", "total", "sum", "year", "age", "index", "fleet"):
            key = f"{noun}_{key}"
        while key in keys:
            key += f"_{place}"
        keys.append(key)
    return keys


def wide_table(years: np.ndarray, ages: np.ndarray, values: np.ndarray) -> bytes:
    return csv_bytes({"year": years, **{str(age): values[:, place] for place, age in enumerate(ages)}})


def long_table(header: list[str], rows: list[tuple[Any, ...]]) -> bytes:
    return csv_bytes(dict(zip(header, zip(*rows, strict=True), strict=True)))


def by_age(
    files: dict[str, bytes], name: str, years: np.ndarray, ages: np.ndarray, values: np.ndarray
) -> float | str:
    """One number if that says it all, and otherwise the name of a table, which is added to `files`."""
    if (values == values[0, 0]).all():
        return float(values[0, 0])
    files[f"{name}.csv"] = wide_table(years, ages, values)
    return f"{name}.csv"


def import_record(content: Mapping[str, Any], files: Mapping[str, bytes], warnings: list[str]) -> Record:
    """The warnings head the model file too, where they stay in sight."""
    text = tomli_w.dumps({"format_version": FORMAT_VERSION, **content})
    # Short lists of numbers read better on one line.
    text = re.sub(r"\[\n((?: +[-+\w.]+,\n)+) *\]", lambda found: f"[{' '.join(found[1].split())[:-1]}]", text)
    comments = "".join(f"# {''.join(filter(str.isprintable, warning))}\n" for warning in warnings)
    summary = new_summary("import", content["title"], warnings=warnings)
    return Record(summary, files={"model.toml": (comments + text).encode(), **files})
