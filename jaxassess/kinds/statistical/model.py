"""A statistical model's file with its tables, read and checked without JAX."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxassess.errors import InputError, counted
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds import input_warnings
from jaxassess.kinds.contract import Model
from jaxassess.kinds.statistical.checks import check_settings
from jaxassess.kinds.statistical.composition_rows import Series, read_rows
from jaxassess.kinds.statistical.index_series import IndexSeries, read_series
from jaxassess.kinds.statistical.input_warnings import warnings_about
from jaxassess.kinds.statistical.spec import GearSpec, Selectivity, StatisticalSpec

if TYPE_CHECKING:
    from jaxassess.io.results import Record
    from jaxassess.kinds.statistical.build import StatisticalProblem

MAX_LENGTHS = 1000
MAX_GEARS = 200
_COUNT_NAMES = ["catch_n", "numbers", "number", "count", "n", "catch", "proportion"]


class StatisticalModel(Model):
    spec: StatisticalSpec

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.spec = spec = document.validate(StatisticalSpec)
        self.indices = {
            name: index.with_defaults(spec.index_defaults) for name, index in spec.indices.items()
        }
        self.indices = {name: index for name, index in self.indices.items() if index.use}
        self.gears: dict[str, GearSpec] = {f"fleets.{name}": fleet for name, fleet in spec.fleets.items()}
        self.gears |= {f"indices.{name}": index for name, index in self.indices.items()}
        if len(self.gears) > MAX_GEARS:
            raise document.error("fleets", f"the limit is {MAX_GEARS} fleets and indices in all. Merge some.")
        self.ages = grids.axis(document, "ages", spec.ages, 2, grids.MAX_AGES)
        catch = grids.read_named(spec.data.catch, ["year"], ["catch", "landings"], "fleet", list(spec.fleets))
        self.catch_years = grids.years_of(catch)
        span = spec.years or self.catch_years[[0, -1]].tolist()
        self.years = grids.axis(document, "years", span, 2, grids.MAX_YEARS)
        self.length_edges = self._length_edges()
        check_settings(document, spec, self.gears, self.years, self.ages)
        self.catch = self._catch(catch)
        self.catch_sd = self._catch_sd()
        self.mortality = self._by_age("natural_mortality", grids.Limits(0.0, 10.0, above_lower=True))
        self.maturity = self._by_age("maturity", grids.PROPORTION)
        if not self.maturity[0].any():
            raise document.error("biology.maturity", f"some age must be mature in {self.years[0]}.")
        if self.ages[0] == 0 and self.maturity[:, 0].any():
            raise document.error("biology.maturity", "age 0 must not be mature. Give it a maturity of 0.")
        self.weights = self._weights()
        self._tables: dict[str, Table | None] = {}
        self.index_series = self._index_series()
        self.compositions = self._compositions()
        self.warnings += warnings_about(self)

    def describe(self) -> str:
        values = sum(each.year.size for each in self.index_series)
        return (
            f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}+, "
            f"{counted(len(self.spec.fleets), 'fleet')}, {counted(values, 'value')} of "
            f"{counted(len(self.indices), 'index', 'indices')}, "
            f"{counted(sum(len(each.rows) for each in self.compositions), 'composition')}"
        )

    def problem(self) -> "StatisticalProblem":
        from jaxassess.kinds.statistical.build import StatisticalProblem

        return StatisticalProblem(self)

    def fit(self, progress: Callable[[str], None]) -> "Record":
        planned = [each.key for each in self.compositions if each.planned]
        planned += [f"indices.{each.index}" for each in self.index_series if each.planned]
        if planned:
            raise self.document.error(
                planned[0], "it has years but no table. Name one under [data], or simulate one."
            )
        if not self.index_series and not self.compositions:
            raise self.document.error("data", "catches alone cannot be fitted. Add an index or compositions.")
        from jaxassess.inference.estimate import estimate
        from jaxassess.kinds.statistical.record import record

        problem = self.problem()
        return record(problem, estimate(problem, progress))

    def blocks_by_year(self, gear: str) -> list[Selectivity | None]:
        """The selectivity block that a fleet or index has in each year, with borrowing followed."""
        blocks = self.gears[gear].selectivity
        if blocks is None:
            return [None] * self.years.size
        own = [blocks[place] for place in self.block_of_year(blocks)]
        lenders = {
            block.fleet: self.blocks_by_year(f"fleets.{block.fleet}") for block in blocks if block.fleet
        }
        return [lenders[block.fleet][year] if block.fleet else block for year, block in enumerate(own)]

    def block_of_year(self, blocks: list[Selectivity], years: np.ndarray | None = None) -> np.ndarray:
        firsts = np.array([block.first_year for block in blocks[1:]])
        return np.searchsorted(firsts, self.years if years is None else years, side="right")

    def _length_edges(self) -> np.ndarray | None:
        lengths = self.spec.lengths
        if lengths is None:
            return None
        count = (lengths.range[1] - lengths.range[0]) / lengths.width
        if not 2 <= count <= MAX_LENGTHS or abs(count - round(count)) > 1e-6 or lengths.range[0] < 0:
            raise self.document.error(
                "lengths",
                f"the range must hold a whole number of classes, from 2 to {MAX_LENGTHS}, above zero.",
            )
        return np.linspace(lengths.range[0], lengths.range[1], round(count) + 1)

    def _catch(self, table: Table) -> np.ndarray:
        for message in grids.unknown_names(table, "fleet", list(self.spec.fleets)):
            raise InputError(f"{message} Every catch must belong to a fleet.")
        grids.check_values(table, "the catch", grids.NOT_NEGATIVE)
        columns = []
        for name, fleet in self.spec.fleets.items():
            catch = grids.on_grid(table, table.keys["fleet"] == normalise_name(name), year=self.years)
            if np.isnan(catch).any():
                raise InputError(
                    f"{table.path}: fleet '{name}' has no catch for {self.years[np.isnan(catch)][0]}. "
                    "Every year needs one: write 0 where nothing was caught."
                )
            if fleet.catch_multiplier is not None:
                key = f"fleets.{name}.catch_multiplier"
                multiplier = grids.by_year(
                    self.document, key, fleet.catch_multiplier, self.years, grids.NOT_NEGATIVE
                )
                catch = catch * np.nan_to_num(multiplier, nan=1.0)
            columns.append(catch)
        if not np.any(columns):
            raise InputError(f"{table.path}: every catch is zero, so nothing sets the stock's scale.")
        return np.column_stack(columns)

    def _catch_sd(self) -> np.ndarray | None:
        """The log-scale error of the catches, where they are observed with error and F is estimated."""
        if all(fleet.catch_cv is None for fleet in self.spec.fleets.values()):
            return None
        columns = []
        for name, fleet in self.spec.fleets.items():
            key = f"fleets.{name}.catch_cv"
            if fleet.catch_cv is None:
                raise self.document.error(key, "once one fleet has a catch_cv, each needs one.")
            cv = grids.by_year(self.document, key, fleet.catch_cv, self.years, grids.POSITIVE)
            if np.isnan(cv).any():
                raise self.document.error(key, f"it has no value for {self.years[np.isnan(cv)][0]}.")
            columns.append(np.sqrt(np.log1p(cv**2)))
        return np.column_stack(columns)

    def _by_age(self, name: str, limits: grids.Limits) -> np.ndarray:
        stated = getattr(self.spec.biology, name)
        return grids.by_age(self.document, f"biology.{name}", stated, self.years, self.ages, limits)

    def _weights(self) -> dict[str, np.ndarray]:
        """The weights that are stated, by their key. Growth gives the rest."""
        weights = {
            f"biology.{name}": self._by_age(name, grids.NOT_NEGATIVE)
            for name in ("weight", "spawning_weight", "catch_weight")
            if getattr(self.spec.biology, name) is not None
        }
        for key, gear in self.gears.items():
            if gear.weight is not None:
                weights[key] = grids.by_age(
                    self.document, f"{key}.weight", gear.weight, self.years, self.ages, grids.NOT_NEGATIVE
                )
        return weights

    def table(self, name: str) -> Table | None:
        if name not in self._tables:
            self._tables[name] = None
            if (file := getattr(self.spec.data, name)) is not None:
                name_key = "fleet" if name.startswith("catch") else "index"
                names = list(self.spec.fleets if name_key == "fleet" else self.spec.indices)
                keys = ["year"] if name == "indices" else ["year", name.rpartition("_")[2]]
                values = ["value", "cpue", "abundance"] if name == "indices" else _COUNT_NAMES
                table = grids.read_named(file, keys, values, name_key, names, ["cv", "sd", "sample_size"])
                if name != "indices":
                    grids.check_values(table, "the value", grids.NOT_NEGATIVE)
                for message in grids.unknown_names(table, name_key, names):
                    if name_key == "fleet":
                        raise InputError(message)
                    self.warnings.append(f"{message} Its rows are not used.")
                self.warnings += input_warnings.stray_rows(
                    table, self.catch_years, self.spec.years is not None
                )
                self._tables[name] = table
        return self._tables[name]

    def _index_series(self) -> list[IndexSeries]:
        self.table("indices")
        series = []
        for name, index in self.indices.items():
            table = self.table("indices" if index.by_age is None else "index_at_age")
            series += read_series(self.document, name, index, table, self.years, self.ages)
        return series

    def _compositions(self) -> list[Series]:
        found = []
        for gear, stated in self.gears.items():
            section, _, name = gear.partition(".")
            for axis in ("age", "length"):
                key, table_key = (
                    f"{gear}.{axis}_compositions",
                    f"{'catch' if section == 'fleets' else 'index'}_at_{axis}",
                )
                own = getattr(stated, f"{axis}_compositions")
                settings = own.with_defaults(getattr(self.spec.compositions, f"{axis}s"))
                table = self.table(table_key)
                if stated.selectivity is None or not settings.use or (table is None and own.years is None):
                    continue
                if axis == "length" and self.length_edges is None:
                    raise self.document.error("lengths", "length compositions need this table. Add it.")
                points = self.ages if axis == "age" or self.length_edges is None else self.length_edges[:-1]
                rows = read_rows(
                    self.document, key, name, table, settings, self.blocks_by_year(gear), self.years, points
                )
                if rows:
                    found.append(Series(key, gear, name, table_key, settings, rows, table is None))
        return found
