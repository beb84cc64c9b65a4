"""Age and length tables, grouped and pooled into the rows that a likelihood sees."""

from dataclasses import dataclass

import numpy as np

from jaxassess.arrays import Array, Float, Int
from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds.inputs import Inputs
from jaxassess.kinds.statistical.spec import CompositionSettings, Selectivity


@dataclass(frozen=True)
class Row:
    """One year's composition."""

    year: int
    """A position among the model's years."""
    sample_size: float
    edges: Float[Array, " observed_class"]
    """The lowest age or length of each class, once the minus and plus groups are formed."""
    observed: Float[Array, " observed_class"]
    """Proportions by class; NaN where the class is missing."""
    class_of: Int[Array, " point"]
    """The class of each of the model's ages or lengths, or -1."""
    bin_of: Int[Array, " observed_class"]
    """The bin that each class is pooled into, or -1."""


@dataclass(frozen=True)
class Series:
    """One fleet's or index's compositions of one kind."""

    key: str
    """Its place in the model file, such as `fleets.trawl.age_compositions`."""
    gear: str
    """Such as `fleets.trawl`."""
    name: str
    table: str
    """Its key under `[data]`."""
    settings: CompositionSettings
    rows: list[Row]
    planned: bool
    """It has no data yet, and serves only as a design to simulate."""

    @property
    def by_length(self) -> bool:
        return self.table.endswith("length")

    @property
    def owner(self) -> str:
        return "index" if self.table.startswith("index") else "fleet"


def pooled_bins(proportions: np.ndarray, threshold: float) -> np.ndarray:
    """Join each class below `threshold` to the next, and a small remainder to the bin before it."""
    bin_of = np.full(proportions.size, -1)
    pooled_bin, held = 0, 0.0
    for place, share in enumerate(proportions.tolist()):
        if share == share:
            bin_of[place], held = pooled_bin, held + share
            if held >= threshold:
                pooled_bin, held = pooled_bin + 1, 0.0
    return np.minimum(bin_of, max(pooled_bin - 1, 0))


def read_rows(
    model: Inputs,
    key: str,
    name: str,
    table: Table | None,
    settings: CompositionSettings,
    blocks: list[Selectivity | None],
    points: np.ndarray,
) -> list[Row]:
    """The usable rows of one series. `points` are the model's ages, or the lower edges of its lengths."""
    years, by_length = model.years, key.endswith("length_compositions")
    if table is None:
        classes, values, sizes = points, np.ones((years.size, points.size)), np.full(years.size, np.nan)
    else:
        classes, values, sizes = on_grid(table, name, "length" if by_length else "age", key, settings, years)
    if settings.sample_size is not None:
        sizes = model.by_year(f"{key}.sample_size", settings.sample_size, grids.NOT_NEGATIVE)
    used = model.used_years(key, settings)
    rows, groupings = [], {}
    for year in np.flatnonzero(used & (np.nansum(values, axis=1) > 0)).tolist():
        span = tuple(settings.range or _natural_span(blocks[year], by_length) or (-np.inf, np.inf))
        if span not in groupings:
            groupings[span] = _grouping(model, key, classes, points, span, settings)
        edges, source, class_of = groupings[span]
        grouped = np.bincount(source[source >= 0], values[year, source >= 0], edges.size)
        total = np.nansum(grouped)
        size = total if settings.values_are_counts else sizes[year]
        bin_of = pooled_bins(grouped / (total or 1.0), settings.pool_below)
        if total == 0 or bin_of.max() < 1 or size == 0:
            continue
        if np.isnan(size) and settings.likelihood in ("multinomial", "dirichlet_multinomial"):
            raise model.error(
                f"{key}.sample_size",
                f"the {settings.likelihood} likelihood has no sample size for {years[year]}. State it, add a "
                "sample_size column to the table, or set values_are_counts = true.",
            )
        rows.append(Row(year, float(np.nan_to_num(size, nan=1.0)), edges, grouped / total, class_of, bin_of))
    return rows


def _natural_span(block: Selectivity | None, by_length: bool) -> list[float] | None:
    """A curve given at nodes is told nothing by classes beyond them, so they form the end groups."""
    if block is None or block.by_length != by_length:
        return None
    stated = block.lengths if by_length else block.ages
    if stated is None:
        return None
    # Nothing is selected in a class that begins at the last length of a curve that ends there.
    return [stated[0], stated[-1] - (1e-3 if by_length and block.above == "zero" else 0)]


def on_grid(
    table: Table, name: str, axis: str, key: str, settings: CompositionSettings, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table's classes, its values by year and class, and any sample sizes by year."""
    mine = table.keys["fleet" if "fleet" in table.keys else "index"] == normalise_name(name)
    classes = np.unique(table.keys[axis])
    if axis == "age" and mine.any():
        classes = np.arange(table.keys[axis][mine].min(), table.keys[axis][mine].max() + 1)
    axes = {"year": years, axis: classes}
    values = grids.on_grid(table, mine, **axes)
    absent = np.isnan(grids.on_grid(table, mine, np.zeros(mine.size), **axes))
    if axis == "length" and settings.absent is None:
        # Series in one table may have classes of their own.
        own = ~absent.all(axis=0)
        classes, values, absent = classes[own], values[:, own], absent[:, own]
        axes[axis] = classes
    absent &= ~absent.all(axis=1, keepdims=True)
    absent &= (grids.within(years, settings.years) & ~np.isin(years, settings.exclude_years))[:, None]
    if absent.any() and settings.absent is None:
        year, place = np.argwhere(absent)[0]
        raise InputError(
            f"{table.path}: {name} has rows for {years[year]}, but none for {axis} {classes[place]:g}. Add the "
            f'row, or say what absent rows mean with {key}.absent = "zero" or "missing".'
        )
    if settings.absent == "zero":
        values[absent] = 0.0
    sizes = np.full(years.size, np.nan)
    if "sample_size" in table.extras and classes.size:
        stated = grids.on_grid(table, mine, table.extras["sample_size"], **axes)
        sizes = np.fmax.reduce(stated, axis=1)
        if (wrong := (sizes > np.fmin.reduce(stated, axis=1)) | (sizes < 0)).any():
            raise InputError(
                f"{table.path}: the sample_size of {name} in {years[np.argmax(wrong)]} is negative or differs "
                "between rows. Give the whole year's sample size on each of its rows."
            )
    return classes, values, sizes


def _grouping(
    model: Inputs, key: str, classes: Array, points: Array, span: tuple, settings: CompositionSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The classes within a span, and which of them each class of the table and of the model falls in."""
    tolerance = 1e-9 * max(1.0, points[-1])
    first, last = max(span[0], points[0]), min(span[1], points[-1])
    start = max(int(np.searchsorted(classes, first + tolerance)) - 1, 0)
    stop = int(np.searchsorted(classes, last + tolerance))
    edges = classes[start:stop]
    if edges.size < 2:
        raise model.error(f"{key}.range", "it holds fewer than two of the table's classes. Widen it.")
    inner = edges if settings.below == "drop" else edges[1:]
    if (astray := np.abs(inner[:, None] - points).min(axis=1) > tolerance).any():
        raise model.error(
            "lengths",
            f"{key} has a class from {inner[astray][0]:g}, which is no edge of the model's classes. "
            "Choose a range and width that include the table's edges.",
        )
    end = classes[stop] if stop < classes.size else 2 * edges[-1] - edges[-2]

    def assign(lowest: np.ndarray) -> np.ndarray:
        place = np.searchsorted(edges, lowest + tolerance) - 1
        place = np.maximum(place, 0) if settings.below == "pool" else place
        return np.where(lowest + tolerance >= end, -1, place) if settings.above == "drop" else place

    return edges, assign(classes), assign(points)
