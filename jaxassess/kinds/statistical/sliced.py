"""A model with length compositions, rewritten with ages from cohort slicing."""

from typing import Any

import numpy as np

from jaxassess.arrays import Array
from jaxassess.io import grids
from jaxassess.kinds.statistical.composition_rows import Series, on_grid
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.simulated import Rows, as_columns
from jaxassess.population.growth import Growth

_RARE = 0.01
"""Ages at either end that hold less than this share of a block's fish join its minus or plus group."""
_SETTINGS_OF_LENGTHS = {"use", "years", "exclude_years", "range", "above", "absent", "units"}
"""These are not carried over to the ages."""


def sliced_files(model: StatisticalInputs, note: str) -> dict[str, bytes]:
    document = model.document
    by_length = [series for series in model.compositions if series.by_length and not series.planned]
    if not by_length:
        raise model.error("data.catch_at_length", "the model has no length compositions to slice.")
    changes: dict[str, Any] = {"note": note, "title": f"{model.title}, sliced"}
    changes |= dict.fromkeys(("data.catch_at_length", "data.index_at_length", "compositions.lengths"))
    changes |= dict.fromkeys(f"{gear}.length_compositions" for gear in model.gears)
    tables: dict[str, Rows] = {}
    for series in by_length:
        target = series.table.replace("length", "age")
        if any(other.gear == series.gear and not other.by_length for other in model.compositions):
            raise model.error(series.gear, "it has ages as well as lengths. Set use = false on one of them.")
        years, numbers, sizes = _slice(model, series)
        owner = series.owner
        rows = tables.setdefault(f"data.{target}", _other_rows(model, target, owner, by_length))
        for year, at_age, size in zip(model.years[years].tolist(), numbers.tolist(), sizes, strict=True):
            extra = {} if np.isnan(size) else {"sample_size": size}
            rows += [
                {"year": year, owner: series.name, "age": age, "value": value} | extra
                for age, value in zip(model.ages.tolist(), at_age, strict=True)
            ]
        stated = _section(document.content, "compositions.lengths") | _section(document.content, series.key)
        kept = {key: value for key, value in stated.items() if key not in _SETTINGS_OF_LENGTHS}
        changes[f"{series.gear}.age_compositions"] = kept
        changes[f"{series.gear}.selectivity"] = _blocks_at_age(model, series, years, numbers)
    return document.with_tables(changes, {key: as_columns(rows) for key, rows in tables.items()})


def slicing_key(growth: Growth, ages: np.ndarray, time: float, lower_edges: np.ndarray) -> np.ndarray:
    """The share of each length class (rows) that goes to each age (columns).

    A fish caught at `time` of the year belongs to the age whose mean length it was within half a year of.
    Fish are spread evenly within a class, and the last class is as wide as the one before it.
    """
    cuts = np.asarray(growth.length(ages[1:] + time - 0.5))
    widths = np.diff(lower_edges, append=2 * lower_edges[-1] - lower_edges[-2])
    younger = np.clip((cuts - lower_edges[:, None]) / widths[:, None], 0.0, 1.0)
    return np.diff(younger, axis=1, prepend=0.0, append=1.0)


def _slice(model: StatisticalInputs, series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The years, the numbers at age, and any sample sizes. An age that a missing class reaches is missing."""
    spec, settings, table = model.spec, series.settings, model.table(series.table)
    assert spec.growth is not None and spec.lengths is not None and table is not None
    classes, values, sizes = on_grid(table, series.name, "length", series.key, settings, model.years)
    if None in (curve := [spec.growth.linf.start, spec.growth.k.start, spec.growth.t0.start]):
        raise model.error("growth", "slicing needs values of linf, k and t0. Give each a start.")
    key = slicing_key(Growth(*curve, None, None, None, None), model.ages, spec.lengths.timing, classes)  # type: ignore[call-arg]
    years = np.array([row.year for row in series.rows])
    lowest, highest = series.rows[0].edges[[0, -1]]
    dropped = (classes < lowest) & (settings.below == "drop")
    dropped |= (classes > highest) & (settings.above == "drop")
    values = np.where(dropped, 0.0, values[years])
    return years, np.where(np.isnan(values) @ (key > 0), np.nan, np.nan_to_num(values) @ key), sizes[years]


def _blocks_at_age(model: StatisticalInputs, series: Series, years: Array, numbers: Array) -> list[Any]:
    """Each block at length that has data becomes free at age or, if logistic, logistic. The others stay as they are."""
    blocks = model.gears[series.gear].selectivity or []
    stated = _section(model.document.content, f"{series.gear}.selectivity")
    stated = stated or _section(model.document.content, "index_defaults.selectivity")
    rewritten = list(stated) if isinstance(stated, list) else [stated]
    shares = np.nan_to_num(numbers) / np.nansum(numbers, axis=1, keepdims=True)
    for place, block in enumerate(blocks):
        mine = model.block_of_year(blocks)[years] == place
        if block.by_length and mine.any():
            below = np.cumsum(shares[mine].mean(axis=0))
            first, last = np.minimum(np.searchsorted(below, [_RARE, 1 - _RARE]), model.ages.size - 1)
            first = min(first, model.ages.size - 2)
            ages = model.ages[[first, max(last, first + 1)]].tolist()
            rewritten[place] = {"form": "free", "ages": ages, "above": block.above}
            if block.form == "logistic":
                rewritten[place] = {"form": "logistic"}
            rewritten[place] |= {} if block.first_year is None else {"first_year": block.first_year}
    return rewritten


def _other_rows(model: StatisticalInputs, name: str, owner: str, sliced: list[Series]) -> Rows:
    """The rows of an age table that is there already."""
    table = model.table(name)
    if table is None:
        return []
    lengths = name.replace("age", "length")
    replaced = [grids.normalise_name(each.name) for each in sliced if each.table == lengths]
    columns = {key: table.keys[key] for key in ("year", owner, "age")}
    columns |= {"value": table.values} | table.extras
    kept = np.flatnonzero(~np.isin(table.keys[owner], replaced))
    return [{key: values[place].item() for key, values in columns.items()} for place in kept]


def _section(content: Any, key: str) -> Any:
    for part in key.split("."):
        content = content.get(part, {})
    return content
