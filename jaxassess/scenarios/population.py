"""A population with seasons, regions and fisheries, as another program has estimated it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.results import WHOLE_STOCK
from jaxassess.io.schema import TableFile
from jaxassess.io.table_values import NUMERIC_KEYS
from jaxassess.io.tables import normalise_name, read_table
from jaxassess.scenarios.spec import PopulationSpec

_MOST_CELLS = 50_000_000
_ROUNDING = 1e-3
"""How far shares that were printed to a few digits may be from adding up to 1."""


class PopulationFile:
    """A population file and its tables, read and checked. Time runs by year and then season."""

    def __init__(self, document: Document) -> None:
        if document.kind != "population":
            raise document.error("kind", f"it is '{document.kind}', and a population is needed here.")
        self.document, self.warnings = document, list[str]()
        self.spec = spec = document.validate(PopulationSpec)
        self.title = spec.title or document.path.stem
        self.years = grids.axis(document, "years", spec.years, 1, grids.MAX_YEARS)
        self.ages = grids.axis(document, "ages", spec.ages, 2, grids.MAX_AGES)
        self.seasons, self.regions, self.fisheries = spec.seasons, spec.regions, list(spec.fisheries)
        self._check_names()
        self.region = np.array([self._region_of(name) for name in self.fisheries])
        self.in_numbers = np.array([each.catch_unit == "numbers" for each in spec.fisheries.values()])
        self._read_biology()
        self._read_tables()
        self.shares = self._shares()
        grids.check_span(document, "reference_points.years", spec.reference_points.years, self.years)
        document.keep_files()

    def describe(self) -> str:
        return (
            f"{self.years[0]}-{self.years[-1]}, seasons: {self.seasons}, regions: {len(self.regions)}, "
            f"ages: {self.ages.size}, fisheries: {len(self.fisheries)}"
        )

    @property
    def labels(self) -> list[str]:
        return [each.label or name for name, each in self.spec.fisheries.items()]

    def _check_names(self) -> None:
        for key, names in (("regions", self.regions), ("fisheries", self.fisheries)):
            plain = [normalise_name(name) for name in names]
            for name, each in zip(names, plain, strict=True):
                if each in ("", WHOLE_STOCK) or plain.count(each) > 1:
                    cause = "is used twice" if plain.count(each) > 1 else "cannot be a name"
                    raise self.document.error(key, f"'{name}' {cause}. Choose another.")
        if self.years.size * self.seasons * self.ages.size * len(self.fisheries) > _MOST_CELLS:
            raise self.document.error("years", "there are too many seasons, ages and fisheries. Check them.")
        if self.spec.recruitment.lag > self.years.size * self.seasons:
            raise self.document.error("recruitment.lag", "it is longer than the history. Give it in seasons.")

    def _region_of(self, fishery: str) -> int:
        region, key = self.spec.fisheries[fishery].region, f"fisheries.{fishery}.region"
        if region is None and len(self.regions) > 1:
            raise self.document.error(key, "it is required where there are several regions. Add it.")
        if region is not None and region not in self.regions:
            raise self.document.error(key, f"there is no region '{region}'. {suggest(region, self.regions)}")
        return 0 if region is None else self.regions.index(region)

    def _read_biology(self) -> None:
        def by_age(name: str, limits: grids.Limits) -> np.ndarray:
            key, stated = f"biology.{name}", getattr(self.spec.biology, name)
            values = grids.by_age(self.document, key, stated, self.years, self.ages, limits)
            if (values != values[0]).any():
                raise self.document.error(key, "a population's biology cannot vary by year. Give it by age.")
            return values[0]

        self.mortality = by_age("natural_mortality", grids.POSITIVE)
        self.maturity = by_age("maturity", grids.PROPORTION)
        self.stock_weight = self.catch_weight = by_age("stock_weight", grids.POSITIVE)
        if self.spec.biology.catch_weight is not None:
            self.catch_weight = by_age("catch_weight", grids.POSITIVE)
        if not self.maturity.any():
            raise self.document.error("biology.maturity", "some age must be mature.")

    def _read_tables(self) -> None:
        data, seasons = self.spec.data, [str(each + 1) for each in range(self.seasons)]
        time: dict[str, Any] = {"year": self.years, "season": seasons}
        self.first_survivors = _read(data.numbers, "numbers", {"region": self.regions, "age": self.ages[1:]})
        self.recruits = _read(data.recruits, "recruits", time | {"region": self.regions})
        self.f = _read(data.f, "f", time | {"fleet": self.fisheries})
        self.selectivity = _read(data.selectivity, "selectivity", {"fleet": self.fisheries, "age": self.ages})
        self.effort = np.full(self.f.shape, np.nan)
        if data.effort is not None:
            self.effort = _read(data.effort, "effort", time | {"fleet": self.fisheries}, complete=False)
        if not self.recruits.any():
            raise InputError(f"{data.recruits.file}: every value is zero. Give the recruits of each season.")
        for name in np.array(self.fisheries)[~self.selectivity.any(axis=1)]:
            raise InputError(f"{data.selectivity.file}: fishery {name} selects no age. Correct or remove it.")

        count = len(self.regions)
        self.movement = np.tile(np.eye(count)[:, :, None], (self.seasons, 1, 1, self.ages.size))
        if data.movement is None:
            self.warnings += ["There is no data.movement, so fish stay in their regions."] * (count > 1)
            return
        axes = {"season": seasons, "from": self.regions, "age": self.ages, "to": self.regions}
        shares = np.nan_to_num(_read(data.movement, "share", axes, complete=False, shared=["season", "age"]))
        totals = shares.sum(axis=3)
        for season, left, age in np.argwhere(np.abs(totals - 1) > _ROUNDING):
            raise InputError(
                f"{data.movement.file}: the shares from region {self.regions[left]} in season {season + 1} "
                f"at age {self.ages[age]} add up to {totals[season, left, age]:.4g}. They must add up to 1, "
                "with the fish that stay."
            )
        self.movement = np.ascontiguousarray((shares / totals[..., None]).swapaxes(2, 3))

    def _shares(self) -> np.ndarray:
        stated = self.spec.recruitment.shares
        if stated is None:
            return self.recruits.sum(axis=(0, 1)) / self.recruits.sum()
        if len(stated) != len(self.regions) or abs(sum(stated) - 1) > _ROUNDING:
            raise self.document.error("recruitment.shares", "give one for each region, adding up to 1.")
        return np.array(stated) / sum(stated)


def _read(
    file: TableFile, name: str, axes: dict[str, Any], complete: bool = True, shared: Sequence[str] = ()
) -> np.ndarray:
    """A table as an array along `axes`. It may omit a key with one value, or one that is `shared`."""
    known = {key: list(map(normalise_name, axes[key])) for key in axes if key not in NUMERIC_KEYS}
    optional = [*shared, *(key for key, names in known.items() if len(names) == 1)]
    table = read_table(file.source, list(axes), [name], optional_keys=optional, known=known)
    grids.check_values(table, name, grids.NOT_NEGATIVE)
    nouns = {key: {"fleet": "fishery", "from": "region", "to": "region"}.get(key, key) for key in axes}
    places, inside = [], np.ones(table.values.size, bool)
    for key, points in axes.items():
        order = {point: place for place, point in enumerate(known.get(key) or points.tolist())}
        column = table.keys.get(key)
        if column is None:
            places.append(np.zeros(table.values.size, int))
            continue
        places.append(np.array([order.get(each, -1) for each in column.tolist()]))
        # Years outside the history are just unused. Any other stray value is a mistake that would lose fish.
        stray = (places[-1] < 0) & (column > points[-1] if key == "age" else key != "year")
        for row in np.flatnonzero(stray).tolist():
            remedy = suggest(column[row], points) if key in known else "Correct ages in the population file."
            raise InputError(
                f"{table.where(row)}: the population has no {nouns[key]} '{column[row]}'. {remedy}"
            )
        inside &= places[-1] >= 0
    grid = np.full([len(points) if key in table.keys else 1 for key, points in axes.items()], np.nan)
    grid[tuple(place[inside] for place in places)] = table.values[inside]
    if complete and np.isnan(grid).any():
        gap = np.argwhere(np.isnan(grid))[0]
        where = ", ".join(f"{nouns[key]} {axes[key][at]}" for key, at in zip(axes, gap, strict=True))
        raise InputError(
            f"{table.path}: there is no value of {name} for {where}. Fill it in, with 0 for none."
        )
    return np.array(np.broadcast_to(grid, [len(points) for points in axes.values()]))
