"""An ASAP3 input file as arrays. It is a stream of numbers in which only the order counts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.formats.lines import fault, number, read_lines
from jaxassess.io.grids import MAX_AGES, MAX_YEARS

BY_AGE, LOGISTIC, DOUBLE_LOGISTIC = 1, 2, 3
_CHECK_VALUE = -23456
_MAX_GEARS = 100
_SLIPPED = "If it looks right, a value is missing or extra somewhere above."


class Penalty(NamedTuple):
    """ASAP's lambda and CV."""

    weight: np.ndarray
    cv: np.ndarray


class Curve(NamedTuple):
    """A selectivity's form, with rows of start, phase, lambda and CV for the parameters of that form."""

    form: int
    rows: np.ndarray


@dataclass
class Fleet:
    name: str
    block_of_year: np.ndarray
    ages: tuple[int, int]
    catch: np.ndarray
    """By year: numbers at age, then the total mass."""
    discards: np.ndarray
    releases: bool
    catch_weight: np.ndarray
    discard_weight: np.ndarray
    fit: Penalty
    sample_size: np.ndarray


@dataclass
class Index:
    name: str
    use: bool
    in_mass: bool
    ages_in_mass: bool
    weight: np.ndarray
    month: float
    fleet: int
    """The position of the fleet whose selectivity it has, or a negative number."""
    curve: Curve
    ages: tuple[int, int]
    fits_ages: bool
    values: np.ndarray
    fit: Penalty
    at_age: np.ndarray
    sample_size: np.ndarray
    catchability: float


class _Stream:
    def __init__(self, path: Path) -> None:
        self.path, self.lines, self.at = path, read_lines(path), 0
        self.words = [
            (word, line) for line, text in enumerate(self.lines, 1) for word in text.partition("#")[0].split()
        ]

    def error(self, cause: str, back: int = 1) -> InputError:
        """At the word that lies `back` places before the next."""
        return fault(self.path, self.words[self.at - back][1] if self.words else 1, cause)

    def take(self, what: str, *shape: int, least: float = -np.inf, most: float = np.inf) -> np.ndarray:
        values = []
        for _ in range(int(np.prod(shape))):
            if self.at == len(self.words):
                raise self.error(f"the file ends here, short of {what}. Is it a whole ASAP3 input file?")
            word, self.at = self.words[self.at][0], self.at + 1
            if (value := number(word)) is None:
                raise self.error(f"{word[:30]!r} in {what} is not a number. Start any comment with #.")
            if not least <= value <= most:
                limit = f"at least {least:g}" if value < least else f"at most {most:g}"
                raise self.error(f"{value:g} in {what} must be {limit}. {_SLIPPED}")
            values.append(value)
        return np.array(values).reshape(shape)

    def whole(self, what: str, *shape: int, least: float = -1e9, most: float = 1e9) -> np.ndarray:
        values = self.take(what, *shape, least=least, most=most)
        self.require(values % 1 == 0, f"{what} must be whole. {_SLIPPED}")
        return values.astype(int)

    def require(self, holds: np.ndarray, cause: str) -> None:
        """Of each of the values just taken."""
        if not np.all(holds):
            raise self.error(cause, np.size(holds) - int(np.argmin(holds)))

    def penalty(self, what: str, *shape: int) -> Penalty:
        return Penalty(
            self.take(f"the lambda of {what}", *shape, least=0), self.take(f"the CV of {what}", *shape)
        )

    def curve(self, what: str, form: int, ages: int, used: bool = True) -> Curve:
        rows = self.take(f"the selectivity of {what}", ages + 6, 4)
        own = {BY_AGE: slice(ages), LOGISTIC: slice(ages, ages + 2)}.get(form, slice(ages + 2, None))
        valid = np.ones(rows.shape, bool)
        if form == BY_AGE:
            valid[own, 0] = (rows[own, 0] >= 0) & (rows[own, :2] > 0).any()
        else:
            valid[own, 0][1::2] = rows[own, 0][1::2] > 0
        self.require(valid | (not used), f"the selectivity of {what} needs values and slopes above zero.")
        return Curve(int(form), rows[own])

    def age_ranges(self, what: str, count: int, ages: int) -> list[tuple[int, int]]:
        first = self.whole(f"the first ages of {what}", count, least=1, most=ages)
        last = self.whole(f"the last ages of {what}", count, least=1, most=ages)
        self.require(last >= first, f"the last age of {what} must not be below the first.")
        return list(zip(first.tolist(), last.tolist(), strict=True))


class AsapFile:
    """Every setting that bears on a fit. Ages count from 1."""

    def __init__(self, path: Path) -> None:
        stream = _Stream(path)
        take, whole = stream.take, stream.whole
        years = int(whole("the number of years", least=2, most=MAX_YEARS))
        self.years = whole("the first year", least=0, most=9999) + np.arange(years)
        ages = int(whole("the number of ages", least=2, most=MAX_AGES))
        self.ages = np.arange(1, ages + 1)
        fleets = int(whole("the number of fleets", least=1, most=_MAX_GEARS))
        blocks = int(whole("the number of selectivity blocks", least=1, most=MAX_YEARS))
        indices = int(whole("the number of indices", least=0, most=_MAX_GEARS))
        self.mortality = take("natural mortality", years, ages, least=1e-9, most=10)
        self.counts_spawners = bool(whole("the fecundity option", least=0, most=1))
        self.spawning_time = float(take("the share of the year before spawning", least=0, most=1))
        self.maturity = take("maturity", years, ages, least=0)
        tables = int(whole("the number of weight matrices", least=1, most=1000))
        weights = take("the weights", tables, years, ages, least=0)
        pointed = weights[whole("the weight pointers", 2 * fleets + 4, least=1, most=tables) - 1]
        self.spawning_weight, self.stock_weight = pointed[-2:]

        block_of_year = whole("the selectivity blocks by year", fleets, years, least=1, most=blocks) - 1
        forms = whole("the forms of selectivity", blocks, least=1, most=3)
        self.blocks = [
            stream.curve(f"block {at + 1}", form, ages, at in block_of_year) for at, form in enumerate(forms)
        ]
        fleet_ages = stream.age_ranges("a fleet", fleets, ages)
        self.fbar_ages = list(stream.age_ranges("mean F", 1, ages)[0])
        self.fbar_weighting = int(whole("the weighting of mean F", least=1, most=3))
        whole("the flag for likelihood constants")
        take("release mortality", fleets, least=0, most=1)
        catch = take("the catch", fleets, years, ages + 1)
        stream.require(
            (catch >= 0) | (np.arange(ages + 1) < ages), "a year's total catch is missing. Give one, or 0."
        )
        discards = take("the discards", fleets, years, ages + 1)
        released = take("the released shares", fleets, years, ages, least=0, most=1)

        units = whole("the units of the indices", 2, indices, least=1, most=2)
        index_weights = weights[
            whole("the weight matrices of the indices", indices, least=1, most=tables) - 1
        ]
        months = take("the months of the indices", indices, least=-1, most=13)
        stream.require((months == -1) | (months >= 0), "an index's month must be from 1 to 12, or -1.")
        links = whole("the fleets linked to the indices", indices, most=fleets)
        index_forms = whole("the forms of the indices' selectivity", indices, least=1, most=3)
        index_ages = stream.age_ranges("an index", indices, ages)
        fits_ages, use = whole("the switches of the indices", 2, indices) == 1
        curves = [
            stream.curve(f"index {at + 1}", form, ages, bool(use[at] and links[at] <= 0))
            for at, form in enumerate(index_forms)
        ]
        data = take("the indices", indices, years, ages + 4)
        stream.require(
            (data == self.years[:, None]) | (np.arange(ages + 4) > 0),
            f"each index needs a row for every year from {self.years[0]}, in order. {_SLIPPED}",
        )

        names = (
            "f",
            "f_steps",
            "recruits",
            "numbers",
            "catchability",
            "catchability_steps",
            "scale",
            "steepness",
        )
        self.estimated = dict(zip(names, (whole("the phases", 8) > 0).tolist(), strict=True))
        recruitment_cv = take("the CVs of recruitment", years)
        index_lambda = take("the lambdas of the indices", indices, least=0)
        catch_lambda, _ = take("the lambdas of catch and discards", 2, fleets, least=0)
        catch_cv, _, sample_size, _ = take("the CVs and sample sizes of the catch", 4, years, fleets)
        self.penalties = {
            "f": stream.penalty("the first F", fleets),
            "f_steps": stream.penalty("steps in F", fleets),
            "numbers": stream.penalty("the first year's numbers"),
            "recruits": Penalty(take("the lambda of recruitment", least=0), recruitment_cv),
            "catchability": stream.penalty("catchability", indices),
            "catchability_steps": stream.penalty("steps in catchability", indices),
            "steepness": stream.penalty("steepness"),
            "scale": stream.penalty("the unfished level"),
        }
        take("the guesses for numbers and F", 1 + ages + fleets)
        catchability = take("the guesses for catchability", indices, least=0)
        self.scale_is_recruits = bool(whole("the flag for the unfished level", least=0, most=1))
        self.scale = float(take("the unfished level", least=1e-30))
        self.steepness = float(take("steepness", least=0.2001, most=1))
        self.max_f = float(take("the maximum F"))
        self.ignores_guesses = bool(whole("the flag to ignore guesses"))
        self.projects = bool(whole("the projection flag"))
        whole("the directed fleets", fleets)
        last = int(whole("the last projected year", most=self.years[-1] + MAX_YEARS))
        take("the projections", max(last - int(self.years[-1]), 0), 5)
        self.samples = bool(take("the MCMC and export settings", 9)[0])
        if take("the check value") != _CHECK_VALUE:
            raise stream.error(
                f"the check value {_CHECK_VALUE} belongs here. A value is missing or extra above."
            )

        labels = [text.strip()[2:].strip() for text in stream.lines if text.strip().startswith("#$")]
        if len(labels) != fleets + indices or not all(labels):
            labels = [f"Fleet {at + 1}" for at in range(fleets)] + [
                f"Index {at + 1}" for at in range(indices)
            ]
        has_title = len(stream.lines) > 1 and stream.lines[0].upper().startswith("# ASAP VERSION")
        self.title = (
            stream.lines[1].strip("# \t") if has_title and stream.lines[1][:1] == "#" else ""
        ) or path.stem
        self.fleets = [
            Fleet(
                name=labels[at],
                block_of_year=block_of_year[at],
                ages=fleet_ages[at],
                catch=np.maximum(catch[at], 0.0),
                discards=np.maximum(discards[at], 0.0),
                releases=bool(released[at].any()),
                catch_weight=pointed[2 * at],
                discard_weight=pointed[2 * at + 1],
                fit=Penalty(catch_lambda[at], catch_cv[:, at]),
                sample_size=np.maximum(sample_size[:, at], 0.0),
            )
            for at in range(fleets)
        ]
        self.indices = [
            Index(
                name=labels[fleets + at],
                use=bool(use[at]),
                in_mass=bool(units[0, at] == 1),
                ages_in_mass=bool(units[1, at] == 1),
                weight=index_weights[at],
                month=float(months[at]),
                fleet=int(links[at]) - 1,
                curve=curves[at],
                ages=index_ages[at],
                fits_ages=bool(fits_ages[at]),
                values=data[at, :, 1],
                fit=Penalty(index_lambda[at], data[at, :, 2]),
                at_age=np.maximum(data[at, :, 3:-1], 0.0),
                sample_size=np.maximum(data[at, :, -1], 0.0),
                catchability=float(catchability[at]),
            )
            for at in range(indices)
        ]
