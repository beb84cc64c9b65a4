"""A statistical model's file with its tables, read and checked without JAX."""

from typing import ClassVar, NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, counted
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.schema import Varying
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds import catches
from jaxassess.kinds.biology import WEIGHTS, read_biology
from jaxassess.kinds.contract import Model
from jaxassess.kinds.inputs import COUNT_NAMES, INDEX_NAMES
from jaxassess.kinds.statistical.checks import check_settings
from jaxassess.kinds.statistical.composition_rows import Series, read_rows
from jaxassess.kinds.statistical.spec import GearSpec, Selectivity, StatisticalSpec
from jaxassess.kinds.surveys import IndexSeries, index_table, read_surveys, used_indices

MAX_LENGTHS = 1000
MAX_GEARS = 200


class Totals(NamedTuple):
    """The lognormal errors of the fleets' landings or discards."""

    sd: Float[Array, "year fleet"]
    weight: Float[Array, "year fleet"]
    """The power on each one's likelihood. It is zero where nothing is fitted."""
    offset: Float[Array, " fleet"]
    """Added to the observed and the predicted mass before their logs are taken."""


class StatisticalInputs(Model):
    spec: StatisticalSpec
    value_names: ClassVar = {False: INDEX_NAMES, True: [*COUNT_NAMES, "proportion"]}
    f_follows_catch = True

    def __init__(self, document: Document) -> None:
        super().__init__(document, spec := document.validate(StatisticalSpec), 2)
        self.catch_equation, self.max_f, self.curve = spec.catch_equation, spec.max_f, spec.recruitment.curve
        self.require_distinct("fleets", list(spec.fleets))
        self.indices = used_indices(self)
        self.gears: dict[str, GearSpec] = {f"fleets.{name}": fleet for name, fleet in spec.fleets.items()}
        self.gears |= {f"indices.{name}": index for name, index in self.indices.items()}
        if len(self.gears) > MAX_GEARS:
            raise self.error("fleets", f"the limit is {MAX_GEARS} fleets and indices in all. Merge some.")
        self.set_years(table := catches.read_catch_table(spec.data.catch, list(spec.fleets)), 2)
        self.length_edges = self._length_edges()
        check_settings(self, spec, self.gears)
        self.catch = self._catch(table)
        self.catch_errors = self._catch_errors()
        self.released = np.stack([self._released(name) for name in spec.fleets], axis=1)
        """The share of the fish caught that is put back, by year, fleet and age."""
        self.discards, self.discard_errors = self._discards()
        biology = read_biology(self, None)
        self.mortality, self.maturity = biology["natural_mortality"], biology["maturity"]
        if not self.maturity[0].any():
            raise self.error("biology.maturity", f"some age must be mature in {self.years[0]}.")
        if self.ages[0] == 0 and self.maturity[:, 0].any():
            raise self.error("biology.maturity", "age 0 must not be mature. Give it a maturity of 0.")
        self.weights = {f"biology.{name}": biology[name] for name in WEIGHTS if name in biology}
        """The weights that are stated, by their key. Growth gives the rest."""
        self.series = self._index_series()
        discarding = {f"fleets.{name}.discards": each.discards for name, each in spec.fleets.items()}
        for key, gear in (self.gears | discarding).items():
            if gear is not None and gear.weight is not None:
                self.weights[key] = self.by_age(f"{key}.weight", gear.weight)
        self.compositions = self._compositions()

    @property
    def regimes(self) -> list[int]:
        return [int(self.years[0]), *self.spec.recruitment.regimes]

    @property
    def catch_sd(self) -> Float[Array, "year fleet"] | None:
        """The log-scale error of the catches, where they are observed with error and F is estimated."""
        return None if self.catch_errors is None else self.catch_errors.sd

    @property
    def fleets(self) -> dict[str, str]:
        return {name: fleet.label or name for name, fleet in self.spec.fleets.items()}

    def describe(self) -> str:
        span, ages, indices = super().describe().split(", ")
        compositions = counted(sum(len(each.rows) for each in self.compositions), "composition")
        return ", ".join([span, ages, counted(len(self.spec.fleets), "fleet"), indices, compositions])

    def likelihood_weights(self, series: IndexSeries) -> np.ndarray:
        """By year."""
        weight = np.full(self.years.size, series.spec.likelihood_weight)
        for each in series.spec.year_weights:
            weight[grids.within(self.years, each.years)] *= each.weight
        return weight

    def blocks_by_year(self, gear: str) -> list[Selectivity | None]:
        """The selectivity block that a fleet or index has in each year, with borrowing followed."""
        blocks, found = self.gears[gear].selectivity or [], []
        whole = {each.fleet for each in blocks if each.fleet and each.block is None}
        lenders = {fleet: self.blocks_by_year(f"fleets.{fleet}") for fleet in whole}
        for year, place in enumerate(self.block_of_year(blocks)):
            block = blocks[place] if blocks else None
            if block and block.fleet:
                lent = self.spec.fleets[block.fleet].selectivity
                block = lenders[block.fleet][year] if block.block is None else lent[block.block - 1]
            found.append(block)
        return found

    def block_of_year(self, blocks: list[Selectivity], years: np.ndarray | None = None) -> np.ndarray:
        firsts = np.array([block.first_year for block in blocks[1:]])
        return np.searchsorted(firsts, self.years if years is None else years, side="right")

    def _length_edges(self) -> np.ndarray | None:
        lengths = self.spec.lengths
        if lengths is None:
            return None
        count = (lengths.range[1] - lengths.range[0]) / lengths.width
        if not 2 <= count <= MAX_LENGTHS or abs(count - round(count)) > 1e-6 or lengths.range[0] < 0:
            cause = f"the range must hold a whole number of classes, from 2 to {MAX_LENGTHS}, above zero."
            raise self.error("lengths", cause)
        return np.linspace(lengths.range[0], lengths.range[1], round(count) + 1)

    def _catch(self, table: Table) -> np.ndarray:
        columns = []
        for name, fleet in self.spec.fleets.items():
            reported, key = catches.fleet_catch(self, table, name), f"fleets.{name}.catch_multiplier"
            columns.append(
                reported * catches.multiplier(self, key, fleet.catch_multiplier, grids.NOT_NEGATIVE)
            )
        if not np.any(columns):
            raise InputError(f"{table.path}: every catch is zero, so nothing sets the stock's scale.")
        return np.column_stack(columns)

    def _catch_errors(self) -> Totals | None:
        fleets = {f"fleets.{name}.catch_cv": fleet for name, fleet in self.spec.fleets.items()}
        lacking = [key for key, fleet in fleets.items() if fleet.catch_cv is None]
        if len(lacking) == len(fleets):
            return None
        if lacking:
            raise self.error(lacking[0], "once one fleet has a catch_cv, each needs one.")
        stated = {key: (each.catch_cv, each.likelihood_weight) for key, each in fleets.items()}
        return self._errors(self.catch, stated)

    def _errors(
        self, mass: Float[Array, "year fleet"], stated: dict[str, tuple[Varying | None, float]]
    ) -> Totals:
        """`stated` has each fleet's CV and weight, by the key of the CV. A mass of NaN is not observed."""
        offset = np.array([fleet.catch_offset for fleet in self.spec.fleets.values()])
        sd = np.ones(mass.shape)
        for place, (key, (cv, _)) in enumerate(stated.items()):
            values = np.nan if cv is None else self.by_year(key, cv, grids.POSITIVE)
            for year in self.years[np.isnan(values) & ~np.isnan(mass[:, place])]:
                raise self.error(key, f"it has no value for {year}.")
            sd[:, place] = np.sqrt(np.log1p(np.nan_to_num(values, nan=1.0) ** 2))
        return Totals(sd, (mass + offset > 0) * np.array([weight for _, weight in stated.values()]), offset)

    def _released(self, fleet: str) -> Float[Array, "year age"]:
        if (discards := self.spec.fleets[fleet].discards) is None:
            return np.zeros((self.years.size, self.ages.size))
        return self.by_age(f"fleets.{fleet}.discards.released", discards.released, grids.Limits(0.0, 1.0))

    def _discards(self) -> tuple[Float[Array, "year fleet"] | None, Totals | None]:
        """The observed mass of dead discards, which is zero where there is no observation, and its errors."""
        fleets = self.spec.fleets
        if (table := self.table("discards")) is None:
            return None, None
        columns, stated = [], {}
        for place, (name, fleet) in enumerate(fleets.items()):
            key, own = f"fleets.{name}.discards", fleet.discards
            columns.append(grids.on_grid(table, table.keys["fleet"] == normalise_name(name), year=self.years))
            dying = self.released[:, place].any(axis=1) & bool(own and own.mortality)
            for year in self.years[(columns[-1] > 0) & ~dying]:
                raise self.error(
                    key, f"{table.path} has dead discards in {year}, so some fish must be released and die."
                )
            columns[-1][~dying] = np.nan
            stated[f"{key}.cv"] = (own.cv, own.likelihood_weight) if own else (None, 0.0)
        return np.nan_to_num(mass := np.column_stack(columns)), self._errors(mass, stated)

    def table(self, name: str) -> Table | None:
        """The table of discards, or one of compositions, under `[data]`."""
        if (file := getattr(self.spec.data, name)) is None:
            return None
        owner = "index" if name.startswith("index") else "fleet"
        names = list(self.spec.indices if owner == "index" else self.spec.fleets)
        table = self.named_table(file, owner, name.partition("_at_")[2], names, names)
        grids.check_values(table, "the value", grids.NOT_NEGATIVE)
        self.warn_of_stray_years(table)
        return table

    def _index_series(self) -> list[IndexSeries]:
        for name, index in self.indices.items():
            key = f"indices.{name}"
            if index.units is None:
                raise self.error(f"{key}.units", 'it is required: "numbers", "mass" or "spawning_biomass".')
            has_own_ages = index.units == "spawning_biomass" or index.by_age is not None
            if has_own_ages == (index.selectivity is not None):
                cause = "an index by age or of spawning biomass has none. Remove it."
                raise self.error(f"{key}.selectivity", cause if has_own_ages else "it is required.")
        found = read_surveys(self, self.indices, may_plan=True)
        for each in found:
            least = 1 + (each.spec.sigma == "own" and each.spec.catchability is None)
            weighted = np.count_nonzero(self.likelihood_weights(each)[each.year])
            if each.year.size < least or (weighted < least and each.spec.likelihood_weight > 0):
                table = index_table(self, each.spec)
                raise self.error(
                    f"indices.{each.index}",
                    f"{table.path if table else 'it'} has {counted(each.year.size, 'usable value')} for it"
                    f"{'' if each.age is None else f' at age {each.age}'}, and it needs {least}. Check its name "
                    "and years, or set use = false.",
                )
        return found

    def _compositions(self) -> list[Series]:
        found = []
        for gear, stated in self.gears.items():
            section, _, name = gear.partition(".")
            source = "catch" if section == "fleets" else "index"
            parts = [(gear, stated, source, axis) for axis in ("age", "length")]
            if discards := getattr(stated, "discards", None):
                parts.append((f"{gear}.discards", discards, "discards", "age"))
            for owner, part, source, axis in parts:
                key, table_key = f"{owner}.{axis}_compositions", f"{source}_at_{axis}"
                own = getattr(part, f"{axis}_compositions")
                settings = own.with_defaults(getattr(self.spec.compositions, f"{axis}s"))
                table = self.table(table_key) if stated.selectivity else None
                if stated.selectivity is None or not settings.use or (table is None and own.years is None):
                    continue
                if axis == "length" and self.length_edges is None:
                    raise self.error("lengths", "length compositions need this table. Add it.")
                if settings.units == "mass" and (axis == "length" or owner not in self.weights):
                    raise self.error(f"{key}.units", f"mass is for ages, and needs {owner}.weight.")
                points = self.ages if axis == "age" or self.length_edges is None else self.length_edges[:-1]
                rows = read_rows(self, key, name, table, settings, self.blocks_by_year(gear), points)
                if rows:
                    found.append(Series(key, gear, name, table_key, settings, rows, table is None))
        if (table := self.table("discards_at_age")) is not None:
            for name, fleet in self.spec.fleets.items():
                mine = table.keys["fleet"] == normalise_name(name)
                if fleet.discards is None and (table.values[mine] > 0).any():
                    raise self.error(f"fleets.{name}.discards", f"{table.path} has its ages. Add it.")
        return found
