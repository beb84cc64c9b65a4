"""A model's files with new weights on its compositions."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxassess.io.documents import rewritten
from jaxassess.io.result_tables import csv_bytes
from jaxassess.kinds.weighting import Weighting


def reweighted_files(
    files: Mapping[str, bytes], years: np.ndarray, factors: Iterable[tuple[Weighting, float]]
) -> dict[str, bytes]:
    """Sample sizes that go by year get a table of their own."""
    content = tomllib.loads(files["model.toml"].decode())
    tables: dict[str, bytes] = {}
    changes: dict[tuple[str, ...], Any] = {}
    for series, factor in factors:
        if series.defaults is not None:
            section, key = series.defaults
            changes[series.path] = dict(content.get(section, {}).get(key, {}))
        for key, value in series.times(factor).items():
            if isinstance(value, np.ndarray):
                name = _unused(series.path, [*files, *tables])
                tables[name] = csv_bytes({"year": years, key: list(map(_short, value.tolist()))})
                value = name
            changes[(*series.path, key)] = _short(value) if isinstance(value, float) else value
    return rewritten({**files, **tables}, changes)


def _short(value: float) -> float:
    return float(f"{value:.6g}")


def _unused(path: tuple[str, ...], taken: list[str]) -> str:
    words = "_".join(path[1:]).removesuffix("_compositions").lower()
    stem = "data/" + "".join(each if each.isascii() and each.isalnum() else "_" for each in words)[-60:]
    names = (f"{stem}_sample_size{f'-{number}' * (number > 1)}.csv" for number in range(1, len(taken) + 2))
    return next(name for name in names if name not in map(str.lower, taken))
