"""From a set of Lowestoft files to a model file that fits as it stands."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.formats.lines import fault
from jaxassess.formats.lowestoft_files import Quantity, StockFiles, Survey, read_stock
from jaxassess.formats.written import by_age, import_record, keys_for, long_table, wide_table
from jaxassess.io.result_tables import csv_bytes
from jaxassess.io.results import Record

KINDS = ("xsa", "statistical", "state-space")
_MIN_VALUES = 3
"""A survey's age with fewer values than this cannot give a catchability and a variance."""
_SOP_TOLERANCE = 0.05
_MOST_F_WALKS = 9
"""Few fish are caught beyond this many ages, and a walk in F for each would be slow and poorly known."""


def convert(source: Path, kind: str | None = None) -> Record:
    kind = kind or KINDS[0]
    if kind not in KINDS:
        raise InputError(f"Lowestoft files cannot become a model of kind '{kind}'. {suggest(kind, KINDS)}")
    read = read_stock(source)
    if not read.surveys:
        remedy = "Add one, named survey.dat or with 100 plus its number of fleets on line 2."
        raise InputError(f"{source}: no tuning file was found. {remedy}")
    stock = _Stock(read, kind)
    if not stock.surveys:
        needs = f"It needs {_MIN_VALUES} or more values at one of the catch's ages, within the catch's years."
        raise InputError(f"{source}: it has no survey that a model of kind {kind} can use. {needs}")
    content: dict[str, Any] = {"kind": kind, "title": read.title}
    content |= {"years": _span(stock.years), "ages": _span(stock.ages), "fbar_ages": stock.fbar_ages}
    content |= {"data": stock.data, "biology": stock.biology}
    content |= {"xsa": _xsa, "statistical": _statistical, "state-space": _state_space}[kind](stock)
    return import_record(content, stock.files, read.warnings)


class _Stock:
    """The files' values on one grid of years and ages, and the tables that hold them."""

    def __init__(self, read: StockFiles, kind: str) -> None:
        self.quantities, self.warn, self.kind = read.quantities, read.warnings.append, kind
        catch = read.quantities["catch_at_age"]
        self.ages, self.years = catch.ages, self._years(catch, read.surveys)
        self.catch = np.full((self.years.size, self.ages.size), np.nan)
        self.catch[np.isin(self.years, catch.years)] = catch.values[np.isin(catch.years, self.years)]
        self.files = {"catch_at_age.csv": wide_table(self.years, self.ages, self.catch)}
        self.data = {"catch_at_age": "catch_at_age.csv"}
        self.stock_weight = self.catch_weight = self._values("stock_weight")
        if "catch_weight" in read.quantities:
            self.catch_weight = self._values("catch_weight")
        else:
            self.warn("There are no catch weights, so the stock's weights stand in for them.")
        self.catch_mass = np.nansum(self.catch * self.catch_weight, axis=1)
        self._compare_landings()
        self.biology = self._biology()
        self.surveys = self._surveys(read.surveys)
        # The files do not say, so take the true ages that give the middle of the catch.
        share = np.cumsum(np.nansum(self.catch * self.catch_weight, axis=0)) / self.catch_mass.sum()
        young, old = self.ages[np.minimum(np.searchsorted(share, [0.15, 0.8]), self.ages.size - 2)].tolist()
        self.fbar_ages = [young, old]
        self.warn(
            f"The files do not state these, so check them: age {self.ages[-1]} is a plus group, mean F covers "
            f"ages {young}-{old}, and units are thousands, kg and tonnes."
        )

    def _years(self, catch: Quantity, surveys: list[Survey]) -> np.ndarray:
        known = np.flatnonzero(np.isfinite(catch.values).any(axis=1))
        if known.size < 3 or catch.ages.size < 3 or not np.nansum(catch.values) > 0:
            raise fault(catch.path, catch.header_lines[0], "a model needs 3 or more years and ages of catch.")
        years = catch.years[known[0] : known[-1] + 1]
        if self.kind == "state-space":
            last = max([years[-1], *(survey.years[-1] for survey in surveys)])
            return np.arange(years[0], min(last, years[-1] + 1) + 1)
        if (gaps := np.flatnonzero(np.diff(known) > 1)).size:
            at = known[gaps[0]] + 1
            cause = f"the catch for {catch.years[at]} is missing. Fill it in, or use --kind state-space."
            raise fault(catch.path, catch.lines[at], cause)
        if years.size < catch.years.size:
            self.warn(f"{catch.path.name} has catches only for {years[0]}-{years[-1]}, so the model does.")
        if missing := np.isnan(catch.values[known]).sum():
            self.warn(f"{catch.path.name} lacks {missing} of its catches at age, which are taken as zero.")
        return years

    def _values(self, name: str) -> Float[Array, "year age"]:
        """A quantity on the model's grid. A missing value takes the nearest year's."""
        stated, years, ages = self.quantities[name], self.years, self.ages
        caught = years[np.isfinite(self.catch).any(axis=1)]
        for noun, own, needed, line, listed in (
            ("years", stated.years, caught, stated.header_lines[0], stated.layout in (1, 5)),
            ("ages", stated.ages, ages, stated.header_lines[1], stated.layout in (1, 2)),
        ):
            if listed and (own[0] > needed[0] or own[-1] < needed[-1]):
                cause = f"it covers the {noun} {own[0]}-{own[-1]}, and the catch {needed[0]}-{needed[-1]}"
                raise fault(stated.path, line, f"{cause}. Extend it.")
        rows = np.clip(years - stated.years[0], 0, stated.years.size - 1)
        values = stated.values[rows][:, np.clip(ages - stated.ages[0], 0, stated.ages.size - 1)]
        if stated.layout in (1, 2) and stated.ages[-1] > ages[-1]:
            self.warn(f"{stated.path.name} goes beyond the plus group, which takes age {ages[-1]}'s values.")
        most = 1.0 if name == "maturity" or name.endswith("spawning") else np.inf
        if (bad := (values > most) | ((values == 0) & (name == "natural_mortality"))).any():
            limit = "above 0" if np.isinf(most) else "at most 1"
            line = stated.lines[rows[np.argwhere(bad)[0, 0]]]
            cause = f"{name.replace('_', ' ')} is {values[bad][0]:g}, and must be {limit}."
            raise fault(stated.path, line, cause)
        if missing := np.isnan(values).sum():
            self.warn(f"{stated.path.name} lacks {missing} values, which take the nearest year's.")
        for age, column in zip(ages, values.T, strict=True):
            known = np.flatnonzero(np.isfinite(column))
            if not known.size:
                raise fault(stated.path, stated.lines[0], f"age {age} has no value in any year. Fill it in.")
            column[:] = column[known[np.abs(np.arange(years.size)[:, None] - known).argmin(axis=1)]]
        return values

    def _biology(self) -> dict[str, Any]:
        mortality, maturity = self._values("natural_mortality"), self._values("maturity")
        if not (maturity * self.stock_weight).any():
            stated = self.quantities["maturity"]
            raise fault(stated.path, stated.lines[0], "no age that has a weight is mature. Check both files.")
        if self.kind == "statistical" and self.ages[0] == 0 and maturity[:, 0].any():
            maturity[:, 0] = 0.0
            self.warn("The statistical model has no mature fish at age 0, so their maturity is set to 0.")
        tables = {"natural_mortality": mortality, "maturity": maturity}
        tables |= {"weight": self.stock_weight, "catch_weight": self.catch_weight}
        f_share, m_share = (
            self._values(name) if name in self.quantities else np.zeros(mortality.shape)
            for name in ("f_before_spawning", "m_before_spawning")
        )
        if not {"f_before_spawning", "m_before_spawning"} <= self.quantities.keys():
            self.warn("A share of F or of M before spawning has no file, and is taken as zero.")
        time = round(float(np.average(f_share, weights=maturity)), 10)
        if np.ptp(f_share[maturity > 0]) > 0:
            self.warn(f"The share of F before spawning varies, and its mean, {time:.3g}, is used throughout.")
        if not np.allclose(m_share[maturity > 0], time, rtol=0, atol=1e-9):
            tables["spawning_weight"] = self.stock_weight * np.exp(-mortality * (m_share - time))
            self.warn(
                "The shares of F and of M before spawning differ. spawning_time is that of F, and "
                "spawning_weight carries the rest of the natural mortality: import again if you change M."
            )
        named = {name: by_age(self.files, name, self.years, self.ages, each) for name, each in tables.items()}
        return named | {"spawning_time": time}

    def _compare_landings(self) -> None:
        if not self.catch_mass.any():
            path = self.quantities["catch_at_age"].path
            raise InputError(f"{path}: every fish caught has a weight of zero.")
        if (landings := self.quantities.get("landings")) is None:
            return
        _, own, theirs = np.intersect1d(self.years, landings.years, return_indices=True)
        stated, summed = landings.values[theirs, 0], self.catch_mass[own]
        ratio = stated / np.where((summed > 0) & (stated > 0), summed, np.nan)
        if (off := np.abs(ratio - 1) > _SOP_TOLERANCE).any():
            self.warn(
                f"{landings.path.name} is {np.nanmin(ratio):.3g} to {np.nanmax(ratio):.3g} times the catch in "
                f"numbers times weight, and over {_SOP_TOLERANCE:.0%} from it in {off.sum()} years. "
                "No correction is made."
            )

    def _surveys(self, surveys: list[Survey]) -> dict[str, Survey]:
        """The usable part of each survey, by its key."""
        usable, at_age, totals = {}, [], []
        for key, survey in zip(keys_for([each.name for each in surveys], "index"), surveys, strict=True):
            inside = np.isin(survey.years, self.years)
            values = np.where(survey.values > 0, survey.values, np.nan)
            wanted = np.isfinite(values[inside]).sum(axis=0) >= _MIN_VALUES
            if survey.ages is None:
                wanted &= self.kind != "xsa"
            else:
                # XSA tunes no plus group, and elsewhere a survey's single age is not the model's plus group.
                plus = self.kind != "xsa" and survey.ages[-1] == self.ages[-1]
                wanted &= np.isin(survey.ages, self.ages if plus else self.ages[:-1])
            runs = np.split(np.flatnonzero(wanted), np.flatnonzero(np.diff(np.flatnonzero(wanted)) > 1) + 1)
            columns = max(runs, key=len)
            if not columns.size:
                self.warn(f"{survey.name} is left out: it has too few values at the model's ages and years.")
                continue
            zeros = (survey.values[inside][:, columns] == 0).sum()
            left_out = [f"{zeros} zero values"] if zeros else []
            if not inside.all():
                left_out.append(f"the years outside {self.years[0]}-{self.years[-1]}")
            ages = None if survey.ages is None else survey.ages[columns]
            if ages is None:
                totals += [(year, key, value) for year, value in zip(survey.years, values[:, 0], strict=True)]
                self.warn(f"{survey.name} has no ages, and is taken as an index of spawning biomass.")
            else:
                at_age += [
                    (year, key, age, value)
                    for year, row in zip(survey.years, values[:, columns], strict=True)
                    for age, value in zip(ages, row, strict=True)
                ]
                left_out += [f"the ages outside {ages[0]}-{ages[-1]}"] * (ages.size < wanted.size)
            if left_out:
                self.warn(f"Left out of {survey.name}: {', '.join(left_out)}.")
            usable[key] = survey._replace(ages=ages, values=values[:, columns])
        for name, rows, keys in (("index_at_age", at_age, ["age"]), ("indices", totals, [])):
            if rows:
                self.data[name] = f"{name}.csv"
                self.files[f"{name}.csv"] = long_table(["year", "index", *keys, "value"], rows)
        return usable


def _span(ages: Any) -> list[int]:
    return [int(ages[0]), int(ages[-1])]


def _xsa(stock: _Stock) -> dict[str, Any]:
    """The customary settings, written out so that they are easy to change."""
    missing = {"missing_catch": "zero"} if np.isnan(stock.catch).any() else {}
    shrinkage_ages = min(5, stock.ages.size - 2)
    return missing | {
        "back_calculation": "pope",
        "catchability": {"plateau_age": int(stock.ages[-2]), "min_se": 0.3},
        "shrinkage": {"f": True, "se": 0.5, "years": 5, "ages": shrinkage_ages, "population": True},
        "taper": {"use": True, "years": 20, "power": 3},
        "indices": {
            key: {"label": survey.name, "by_age": _span(survey.ages), "timing": list(survey.timing)}
            for key, survey in stock.surveys.items()
        },
    }


def _statistical(stock: _Stock) -> dict[str, Any]:
    ages = stock.ages
    stock.data["catch"] = "catch.csv"
    stock.files["catch.csv"] = csv_bytes({"year": stock.years, "catch": stock.catch_mass})
    stock.files["catch_at_age.csv"] = wide_table(stock.years, ages, np.nan_to_num(stock.catch))
    # A free dome invents unseen old fish, and one curve for decades of fishing makes a dome more likely.
    first = int(ages[np.nansum(stock.catch, axis=0) > 0][0])
    first, flat_from = min(first, int(ages[-2])), min(max(stock.fbar_ages[1], first + 1), int(ages[-1]))
    deviations = {"ages": [first, flat_from - 1], "sd": 0.5, "block_years": 5}
    selectivity = {"form": "free", "ages": [first, flat_from], "deviations": deviations}
    prior = {"distribution": "lognormal", "median": 0.3, "sd": 2.0}
    stock.warn(
        "These are a first guess, and results depend on them: steepness of 0.9, recruitment sigma of 0.7, "
        f"a catch CV of 0.05, and a selectivity that is flat from age {flat_from} and changes every 5 years."
    )
    return {
        "catch_equation": "baranov",
        "recruitment": {"curve": "beverton_holt", "steepness": 0.9, "sigma": 0.7},
        # The oldest first cohorts are barely seen, and without a prior can fall to zero.
        "initial": {"estimated_ages": int(ages.size), "relative_numbers": {"prior": prior}},
        "compositions": {"ages": {"likelihood": "adjusted_lognormal", "range": [first, int(ages[-1])]}},
        # Where F is high, an exact catch makes each year's numbers too sensitive to the last's to optimise.
        "fleets": {"fishery": {"label": "Fishery", "catch_cv": 0.05, "selectivity": selectivity}},
        "indices": _indices(stock),
    }


def _state_space(stock: _Stock) -> dict[str, Any]:
    """Settings that suit most stocks. The two oldest ages, at least, share an F."""
    (first, last), indices = _span(stock.ages), _indices(stock)
    for key, index in indices.items():
        if "by_age" in index:
            indices[key] = {"sd": _youngest_apart(*index["by_age"]), **index}
    return {
        "recruitment": {"curve": "random_walk"},
        "fishing": {"groups": {"oldest": [min(last - 1, first + _MOST_F_WALKS - 1), last]}},
        "catch": {"sd": _youngest_apart(first, last)},
        "indices": indices,
    }


def _youngest_apart(first: int, last: int) -> dict[str, Any]:
    """The youngest age is usually the worst sampled."""
    return {"groups": {"older": [first + 1, last]} if last - first >= 2 else "all"}


def _indices(stock: _Stock) -> dict[str, Any]:
    """For the kinds that see a survey at one time of year."""
    indices: dict[str, Any] = {}
    for key, survey in stock.surveys.items():
        indices[key] = {"label": survey.name, "units": "spawning_biomass"}
        if survey.ages is not None:
            timing = sum(survey.timing) / 2
            indices[key] |= {"units": "numbers", "by_age": _span(survey.ages), "timing": timing}
    return indices
