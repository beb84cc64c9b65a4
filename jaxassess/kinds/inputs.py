"""A model file as it is being read: its years and ages, its tables and its warnings."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, listed
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.grids import NOT_NEGATIVE, Limits
from jaxassess.io.named_points import stated_points
from jaxassess.io.schema import Setting, TableFile, Varying
from jaxassess.io.tables import Table, normalise_name
from jaxassess.kinds.spec import ModelSpec, UsedYears

COUNT_NAMES = ["catch_n", "numbers", "number", "count", "n", "catch"]
INDEX_NAMES = ["cpue", "abundance"]


class Inputs:
    """What the readers of surveys, catches and biology work on."""

    value_names: ClassVar[dict[bool, list[str]]] = dict.fromkeys((False, True), INDEX_NAMES + COUNT_NAMES)
    """Headers of a survey's column of values, by whether its table is by age."""

    def __init__(self, document: Document, spec: ModelSpec, least_ages: int) -> None:
        self.document, self.spec, self.error = document, spec, document.error
        self.warnings: list[str] = []
        self.ages = grids.axis(document, "ages", spec.ages, least_ages, grids.MAX_AGES)
        self.check_ages("fbar_ages", spec.fbar_ages)
        self.fbar_weights = (inside := grids.within(self.ages, spec.fbar_ages)) / inside.sum()
        self.reference_points = stated_points(document, spec.reference_points)
        self.yearly_lists: dict[str, list[float]] = {}
        """The settings that have a value for each year, by their keys."""
        self._tables: dict[tuple[object, ...], Table] = {}

    def set_years(self, catches: Table, least: int, beyond: int = 0) -> None:
        """Unless the file states them, they are those of the catches and `beyond` more."""
        self.catch_years = grids.years_of(catches)
        span = self.spec.years or [self.catch_years[0], self.catch_years[-1] + beyond]
        self.years = grids.axis(self.document, "years", list(map(int, span)), least, grids.MAX_YEARS)

    def warn(self, *texts: str) -> None:
        self.warnings += [text for text in texts if text not in self.warnings]

    def check_ages(self, key: str, span: Sequence[int] | None) -> None:
        grids.check_span(self.document, key, span, self.ages)

    def check_setting(self, key: str, setting: Setting | None, limits: Limits, count: int = 1) -> None:
        """A setting's values lie within what the quantity can be, and within its own bounds."""
        if setting is None:
            return
        for name in ("start", "lower", "upper", "fixed"):
            stated = getattr(setting, name)
            if stated is not None and np.size(stated) not in (1, count):
                raise self.error(key, f"it has {np.size(stated)} values, and needs {count}.")
            allowed = limits if name == "start" else Limits(limits.lower, limits.upper)
            if stated is not None and name != "fixed" and allowed.outside(np.asarray(stated)).any():
                raise self.error(key, f"it must be {limits}, not {stated}.")
        lower = np.asarray(-np.inf if setting.lower is None else setting.lower)
        upper = np.asarray(np.inf if setting.upper is None else setting.upper)
        start = np.asarray(np.nan if setting.start is None else setting.start)
        if ((lower >= upper) | (start < lower) | (start > upper)).any():
            raise self.error(key, "lower, start and upper must rise in that order.")

    def check_changes(self, key: str, firsts: Sequence[int]) -> None:
        """The years in which each period but the first begins."""
        if (np.diff([self.years[0], *firsts, self.years[-1] + 1]) <= 0).any():
            raise self.error(key, f"list rising years from {self.years[1]} to {self.years[-1]}.")

    def by_age(self, key: str, stated: Varying, limits: Limits = NOT_NEGATIVE) -> Float[Array, "year age"]:
        return grids.by_age(self.document, key, stated, self.years, self.ages, limits)

    def by_year(self, key: str, stated: Varying, limits: Limits) -> Float[Array, " year"]:
        """With NaN in the years that a table lacks."""
        if isinstance(stated.value, list):
            table, *path = key.split(".")
            shared = table == "indices" and path[1] not in self.document.content[table].get(path[0], path)
            self.yearly_lists[".".join(["index_defaults", *path[1:]]) if shared else key] = stated.value
        return grids.by_year(self.document, key, stated, self.years, limits)

    def used_years(self, key: str, stated: UsedYears) -> np.ndarray:
        if (stray := np.setdiff1d(stated.exclude_years, [*self.catch_years, *self.years]).astype(int)).size:
            self.warn(f"{key}.exclude_years has {listed(stray, 5)}, but the catches run {self._span}.")
        return grids.within(self.years, stated.years) & ~np.isin(self.years, stated.exclude_years)

    def warn_if_idle(self, key: str, span: list[int] | None) -> None:
        if not grids.within(self.catch_years, span).any():
            self.warn(f"{key} = {span} covers no year of the catches, {self._span.removeprefix('from ')}.")

    def require_distinct(self, key: str, names: Sequence[str]) -> None:
        if len(set(map(normalise_name, names))) < len(names):
            raise self.error(key, "two of them differ only in case or spacing. Rename one.")

    def named_table(
        self, file: TableFile, owner: str, classes: str | None, names: Sequence[str], users: Sequence[str]
    ) -> Table:
        """A table by year, `owner` (fleet or index) and any `classes` (age or length), read once.

        `names` are all the owners in the model file, and `users` those that this table may serve.
        """
        if (key := (file.source, owner, classes, *users)) not in self._tables:
            keys, extras = list(filter(None, ["year", classes])), ["cv", "sd", "sample_size"]
            values = self.value_names[bool(classes)] if classes or owner == "index" else ["discards"]
            table = grids.read_named(file, keys, values, owner, names, extras, users)
            for message in grids.unknown_names(table, owner, names):
                if owner == "fleet":
                    raise InputError(message)
                self.warn(f"{message} Its rows are not used.")
            self._tables[key] = table
        return self._tables[key]

    def warn_of_stray_years(self, table: Table) -> None:
        """Values in years with no catch. A file that states its `years` may leave out ones that run on unbroken."""
        expected, years = self.catch_years, table.keys["year"]
        if self.spec.years is not None:
            every = np.union1d(years, expected)
            run = every - np.arange(every.size)
            expected = every[run == run[every == expected[0]]]
        if (stray := ~np.isin(years, [*expected, *self.years]) & ~np.isnan(table.values)).any():
            self.warn(
                f"{table.where(int(np.argmax(stray)))}: the values of {listed(np.unique(years[stray]), 5)} are "
                f"not used, because the catches run {self._span}."
            )

    @property
    def _span(self) -> str:
        return f"from {self.catch_years[0]} to {self.catch_years[-1]}"
