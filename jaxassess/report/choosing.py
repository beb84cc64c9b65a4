"""Choosing from a result what a figure shows, with a clear error for what it does not have."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.io.results import Record

Rows = dict[str, np.ndarray]
"""Some rows of a table, by column."""


def rows(result: Record, table: str, **values: Any) -> Rows:
    """The rows of a table that have these values. A list stands for any of its values."""
    columns = {name: np.asarray(column) for name, column in result.tables[table].items()}
    kept = np.logical_and.reduce([np.isin(columns[name], value) for name, value in values.items()])
    return {name: column[kept] for name, column in columns.items()}


def with_limits(columns: Rows, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A column with its lower and upper limits, which are the column itself where it has none."""
    values = columns[name]
    return values, columns.get(f"{name}_lower", values), columns.get(f"{name}_upper", values)


def chosen(names: str | Iterable[str], known: Iterable[str], what: str) -> list[str]:
    """One name or several as a list, once each is found among the known."""
    names, known = [names] if isinstance(names, str) else list(names), dict.fromkeys(known)
    for name in names:
        if name not in known:
            raise InputError(f"There is no {what} '{name}'. {suggest(str(name), known)}")
    return names
