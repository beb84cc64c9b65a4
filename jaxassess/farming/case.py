"""A farm's file with its tables, read and checked without JAX."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.schema import Heading, NotNegative, Positive, Section, Span, TableFile, TableName, shorthand
from jaxassess.io.tables import Table, read_table

TOTALS = ("reported_kg", "reported_n", "caged_kg", "caged_n", "harvest_kg", "harvest_n")
MAX_CASES = 20


class Data(Section):
    totals: TableName
    catch_at_age: TableName
    length_at_age: TableName


class LengthWeight(Section):
    length_weight_a: Positive
    length_weight_b: Annotated[float, Field(ge=2, le=4)]


class Wild(LengthWeight):
    linf: Positive
    k: Positive
    t0: float


class Harvest(LengthWeight):
    whole_weight_factor: Positive = 1.0
    whole_weight_offset: NotNegative = 0.0


class Case(Section):
    label: str = ""
    linf: Positive | None = None
    k: Positive | None = None
    t0: float | None = None
    growth_ratios: TableName | None = None
    capture_months: Annotated[float, Field(ge=-12, le=12)] | None = None
    fit: bool = True
    """False draws the ratios beside a stated curve."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        curve, ratios = {"k", "t0"}, {"growth_ratios", "capture_months"}
        allowed = [curve, ratios] if self.fit else [curve, curve | ratios]
        if self.model_fields_set - {"label", "linf", "fit"} not in allowed:
            raise ValueError(
                "give either k and t0, or growth_ratios and capture_months. With fit = false, k and t0 are "
                "needed, and any ratios are only drawn."
            )
        return self


class Error(Section):
    cv: Annotated[float, Field(ge=0, le=1)] = 0.0
    independent: bool = False


Stated = Annotated[Error, shorthand(lambda value: {"cv": value}), Field(default_factory=Error)]


class InputErrors(Section):
    pen_growth: Stated
    growth_k: Stated
    wild_length_weight: Stated
    harvest_length_weight: Stated
    caged_weight: Stated
    harvest_weight: Stated
    farming_time: Stated


class FarmSpec(Heading):
    kind: Literal["farm"] = "farm"
    years: Span | None = None
    fleet: Annotated[str, Field(min_length=1)] = "farm"
    farming_time: Annotated[float, Field(gt=0, le=5)]
    max_shift: Annotated[int, Field(ge=1, le=10)] = 2
    draws: Annotated[int, Field(ge=100, le=100_000)] = 4000
    data: Data
    wild: Wild
    harvest: Harvest
    cases: Annotated[list[Case], Field(min_length=1, max_length=MAX_CASES)]
    errors: InputErrors = Field(default_factory=lambda: InputErrors.model_validate({}))
    other_estimates: dict[str, TableName] = Field(default_factory=dict)


class FarmCase:
    def __init__(self, document: Document) -> None:
        if document.kind != "farm":
            raise document.error("kind", f'farm needs a file with kind = "farm", not {document.kind}.')
        self.document = document
        self.warnings: list[str] = []
        self.spec = spec = document.validate(FarmSpec)
        if "units" in spec.model_fields_set:
            raise document.error(
                "units", "a farm's inputs are in kg and cm, and its results in t. Remove it."
            )
        self.years, self.totals = self._totals()
        self.ages, self.length_at_age = self._lengths()
        self.proportions = self._proportions()
        self.mean_weights = {
            stage: self.totals[f"{stage}_kg"] / self.totals[f"{stage}_n"]
            for stage in ("reported", "caged", "harvest")
        }
        self._check_weights()
        self._check_coverage()
        self.ratios = np.array([self._ratios(case.growth_ratios) for case in spec.cases])
        self.other_estimates = {name: self._other(name, file) for name, file in spec.other_estimates.items()}
        document.keep_files()

    @property
    def title(self) -> str:
        return self.spec.title or self.document.path.stem

    def describe(self) -> str:
        uncertain = sum(error.cv > 0 for _, error in self.spec.errors)
        return (
            f"{self.years.size} years from {self.years[0]} to {self.years[-1]}, ages {self.ages[0]}-"
            f"{self.ages[-1]}, {len(self.spec.cases)} growth cases, errors on {uncertain} inputs"
        )

    def warn(self, years: Bool[Array, " year"], text: str) -> None:
        """Add a warning if there are such years, listing them in place of its `{}`."""
        if years.any():
            self.warnings.append(text.format(", ".join(map(str, self.years[years]))))

    def _totals(self) -> tuple[Int[Array, " year"], dict[str, Float[Array, " year"]]]:
        file = self.spec.data.totals
        if file.column is not None:
            raise self.document.error(
                "data.totals.column", f"the columns are {', '.join(TOTALS)}. Remove it."
            )
        tables = {name: read_table(replace(file.source, column=name), ["year"], [name]) for name in TOTALS}
        years = np.sort(tables[TOTALS[0]].keys["year"])
        grids.check_span(self.document, "years", self.spec.years, years)
        years = years[grids.within(years, self.spec.years)]
        if not 1 <= years.size <= grids.MAX_YEARS:
            raise self.document.error("years", f"it must hold 1 to {grids.MAX_YEARS} years of {file.file}.")
        totals = {}
        for name, table in tables.items():
            used = np.isin(table.keys["year"], years)
            _require_positive(table, used, name, "Correct it, or leave out the year.")
            totals[name] = grids.on_grid(table, used, year=years)
        return years, totals

    def _lengths(self) -> tuple[Int[Array, " age"], Float[Array, " age+1"]]:
        file = self.spec.data.length_at_age
        table = read_table(file.source, ["age"], ["mean_length", "length", "fork_length"])
        _require_positive(table, np.ones(table.values.size, bool), "the length", "Correct it.")
        order = np.argsort(table.keys["age"])
        ages, lengths = table.keys["age"][order], table.values[order]
        if not self.spec.max_shift + 2 <= ages.size <= grids.MAX_AGES or (np.diff(ages) != 1).any():
            raise InputError(
                f"{table.path}: it needs from {self.spec.max_shift + 2} to {grids.MAX_AGES} ages with no "
                f"gap, for a max_shift of {self.spec.max_shift}. Give a length for every age."
            )
        if (shrinks := np.diff(lengths) <= 0).any():
            raise InputError(
                f"{table.where(order[np.argmax(shrinks) + 1])}: the length does not rise from the age "
                "before. Correct it."
            )
        if not 0.25 < lengths[-1] / self.spec.wild.linf < 2:
            raise self.document.error(
                "wild.linf",
                f"it is far from the last length in {table.path}, {lengths[-1]:g}. Give both in cm.",
            )
        return ages[:-1].astype(int), lengths

    def _proportions(self) -> Float[Array, "year age"]:
        names = ["catch_n", "numbers", "number", "count", "n", "catch", "proportion"]
        table = read_table(self.spec.data.catch_at_age.source, ["year", "age"], names)
        grids.check_values(table, "the catch", grids.NOT_NEGATIVE)
        used = np.isin(table.keys["year"], self.years)
        if (astray := used & ~np.isin(table.keys["age"], self.ages) & (table.values > 0)).any():
            at = int(np.argmax(astray))
            age = int(table.keys["age"][at])
            raise InputError(
                f"{table.where(at)}: fish of age {age} need lengths at ages {age} and {age + 1}. "
                f"Add them to {self.spec.data.length_at_age.file}."
            )
        numbers = grids.on_grid(table, used, year=self.years, age=self.ages)
        listed = grids.within(self.ages, [table.keys["age"].min(), table.keys["age"].max()])
        if (missing := np.isnan(numbers) & listed).any():
            year, age = np.argwhere(missing)[0]
            raise InputError(
                f"{table.path}: there is no catch for age {self.ages[age]} in {self.years[year]}. "
                "Write 0 where none was caught."
            )
        numbers = np.nan_to_num(numbers)
        if (empty := ~numbers.any(axis=1)).any():
            raise InputError(
                f"{table.path}: every catch in {self.years[empty][0]} is zero. Leave out the year."
            )
        return numbers / numbers.sum(axis=1, keepdims=True)

    def _check_weights(self) -> None:
        """Slips of units would otherwise give a shift at its bound, and a catch that looks plausible."""
        wild, harvest, caged = self.spec.wild, self.spec.harvest, self.mean_weights["caged"]
        path, lengths = self.spec.data.totals.file, self.length_at_age
        for stage, least, most in (("reported", 0.5, 2), ("harvest", 0.5, 50)):
            ratio = self.mean_weights[stage] / caged
            if (odd := (ratio < least) | (ratio > most)).any():
                raise InputError(
                    f"{path}: in {self.years[odd][0]}, {stage}_kg over {stage}_n is "
                    f"{self.mean_weights[stage][odd][0]:.4g} kg a fish, against {caged[odd][0]:.4g} kg when "
                    "caged. Give weights in kg and numbers in single fish."
                )
        lightest, heaviest = (
            self.proportions @ (wild.length_weight_a * np.maximum(length, 0) ** wild.length_weight_b)
            for length in (lengths[:-1] - np.diff(lengths), lengths[1:])
        )
        if (odd := (caged <= lightest) | (caged >= heaviest)).any():
            raise InputError(
                f"{path}: in {self.years[odd][0]} the caged fish average {caged[odd][0]:.4g} kg, but "
                f"fish of the reported ages weigh {lightest[odd][0]:.4g} to {heaviest[odd][0]:.4g} kg within "
                "a year of their birthday. Check the ages, and that the totals and wild.length_weight_a are "
                "for kg and cm."
            )
        fatness = harvest.whole_weight_factor * harvest.length_weight_a / wild.length_weight_a
        fatness *= lengths[-1] ** (harvest.length_weight_b - wild.length_weight_b)
        if not 1 / 3 < fatness < 3:
            raise self.document.error(
                "harvest.length_weight_a",
                f"a farmed fish would weigh {fatness:.3g} times a wild one of its length. Give a and b of "
                "weight = a * length^b, in kg and cm.",
            )

    def _check_coverage(self) -> None:
        harvested = self.totals["harvest_n"] / self.totals["caged_n"]
        oldest = self.proportions[:, -self.spec.max_shift :].sum(axis=1)
        self.warn(
            harvested < 0.5, "Under half of the caged fish are in the harvest of {}, and they stand for all."
        )
        self.warn(
            harvested > 1.05, "More fish were harvested than caged in {}. The method assumes no carry-over."
        )
        self.warn(
            oldest > 0.05, "Over 5% of the catch of {} is too old to be shifted in full. Add older lengths."
        )

    def _ratios(self, file: TableFile | None) -> Float[Array, " age"]:
        if file is None:
            return np.full(self.ages.size, np.nan)
        table = read_table(file.source, ["age"], ["growth_ratio", "ratio"])
        grids.check_values(table, "the weight at harvest over that at capture", grids.Limits(1.0, 50.0))
        used = ~np.isnan(table.values)
        if (astray := used & ~np.isin(table.keys["age"], self.ages)).any():
            raise InputError(
                f"{table.where(int(np.argmax(astray)))}: the age must be from {self.ages[0]} to "
                f"{self.ages[-1]}. Remove the row, or add lengths to {self.spec.data.length_at_age.file}."
            )
        if used.sum() < 2:
            raise InputError(f"{table.path}: a curve needs growth ratios at two or more ages. Add them.")
        return grids.on_grid(table, used, age=self.ages)

    def _other(self, name: str, file: TableFile) -> Float[Array, " year"]:
        table = read_table(file.source, ["year"], [name, "catch"])
        grids.check_values(table, "the catch", grids.NOT_NEGATIVE)
        return grids.on_grid(table, np.ones(table.values.size, bool), year=self.years)


def _require_positive(table: Table, used: np.ndarray, what: str, remedy: str) -> None:
    if (bad := used & ~(table.values > 0)).any():
        at = int(np.argmax(bad))
        found = "missing" if np.isnan(table.values[at]) else f"{table.values[at]:g}"
        raise InputError(f"{table.where(at)}: {what} is {found}, and must be above 0. {remedy}")
