"""An ASAP3 input file as arrays. It is a stream of numbers in which only the order counts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.formats.lines import fault, number, read_lines
from jaxassess.io.grids import MAX_AGES, MAX_YEARS

BY_AGE, LOGISTIC, DOUBLE_LOGISTIC = 1, 2, 3
LOG_F_LIMITS, LOG_Q_LIMITS = (-15.0, 2.0), (-30.0, 5.0)
_CHECK_VALUE = -23456
_MAX_GEARS = 100
_UNSTATED_CV = 100.0
_SLIPPED = "If it looks right, a value is missing or extra somewhere above."


class Errors(NamedTuple):
    """The lambda and the CV of a lognormal term of the objective."""

    weight: np.ndarray
    cv: np.ndarray

    @classmethod
    def stated(cls, weight: np.ndarray, cv: np.ndarray) -> "Errors":
        return cls(weight, np.where(cv > 0, cv, _UNSTATED_CV))


class Guess(NamedTuple):
    """A parameter's starting value, its phase (fixed unless above 0), and the penalty for leaving that value."""

    value: np.ndarray
    phase: int
    errors: Errors


class Curve(NamedTuple):
    """A selectivity's form, with rows of start, phase, lambda and CV for the parameters of that form."""

    form: int
    rows: Float[Array, "parameter 4"]


class Observed(NamedTuple):
    """A fleet's landings or discards, or an index."""

    total: Float[Array, " year"]
    errors: Errors
    at_age: Float[Array, "year age"]
    sample_size: Float[Array, " year"]
    weight: Float[Array, "year age"]
    ages: tuple[int, int]
    """Those that the totals and the compositions cover."""


@dataclass
class Fleet:
    name: str
    block_of_year: np.ndarray
    landings: Observed
    discards: Observed
    released: Float[Array, "year age"]
    release_mortality: float
    first_f: Guess
    f_steps: Guess


@dataclass
class Index:
    name: str
    use: bool
    in_mass: bool
    ages_in_mass: bool
    month: float
    fleet: int
    """The position of the fleet whose selectivity it has, or a negative number."""
    curve: Curve
    fits_ages: bool
    observed: Observed
    catchability: Guess
    catchability_steps: Guess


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

    def errors(self, what: str, *shape: int) -> Errors:
        weight = self.take(f"the lambda of {what}", *shape, least=0)
        return Errors.stated(weight, self.take(f"the CV of {what}", *shape))

    def guess(self, what: str, phase: Array, errors: Errors, otherwise: float, *shape: int) -> np.ndarray:
        """`otherwise` stands in for a guess of zero that is only a starting value."""
        values = self.take(f"the guess for {what}", *shape)
        only_start = (phase > 0) & (errors.weight == 0)
        self.require((values > 0) | only_start, f"the guess for {what} must be above zero.")
        return np.where(values > 0, values, otherwise)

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
        counts_spawners = bool(whole("the fecundity option", least=0, most=1))
        self.spawning_time = float(take("the share of the year before spawning", least=0, most=1))
        self.maturity = take("maturity", years, ages, least=0)
        tables = int(whole("the number of weight matrices", least=1, most=1000))
        weights = take("the weights", tables, years, ages, least=0)
        pointed = weights[whole("the weight pointers", 2 * fleets + 4, least=1, most=tables) - 1]
        self.spawning_weight = np.ones((years, ages)) if counts_spawners else pointed[-2]
        self.stock_weight = pointed[-1]

        block_of_year = whole("the selectivity blocks by year", fleets, years, least=1, most=blocks) - 1
        forms = whole("the forms of selectivity", blocks, least=1, most=3)
        self.blocks = [
            stream.curve(f"block {at + 1}", form, ages, at in block_of_year) for at, form in enumerate(forms)
        ]
        fleet_ages = stream.age_ranges("a fleet", fleets, ages)
        self.fbar_ages = list(stream.age_ranges("mean F", 1, ages)[0])
        self.fbar_weighting = int(whole("the weighting of mean F", least=1, most=3))
        self.uses_constants = bool(whole("the flag for likelihood constants") == 1)
        release_mortality = take("release mortality", fleets, least=0, most=1)
        catch = take("the catch", fleets, years, ages + 1)
        not_total = np.arange(ages + 1) < ages
        stream.require((catch >= 0) | not_total, "a year's total catch is missing. Give one, or 0.")
        discards = take("the discards", fleets, years, ages + 1)
        discards[:, :, -1] = np.maximum(discards[:, :, -1], 0.0)
        released = take("the released shares", fleets, years, ages, least=0, most=1)

        units = whole("the units of the indices", 2, indices, least=1, most=2)
        pointers = whole("the weight matrices of the indices", indices, least=1, most=tables) - 1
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

        f, f_steps, recruits, numbers, q, q_steps, scale, steepness = whole("the phases", 8).tolist()
        recruitment_cv = take("the CVs of recruitment", years)
        index_lambda = take("the lambdas of the indices", indices, least=0)
        lambdas = take("the lambdas of catch and discards", 2, fleets, least=0)
        cvs, sample_sizes = take("the CVs and sample sizes of the catch", 2, 2, years, fleets)
        f_errors, f_step_errors = stream.errors("the first F", fleets), stream.errors("steps in F", fleets)
        numbers_errors = stream.errors("the first year's numbers")
        recruit_errors = Errors.stated(take("the lambda of recruitment", least=0), recruitment_cv)
        q_errors = stream.errors("catchability", indices)
        q_errors.weight[~use] = 0
        q_step_errors = stream.errors("steps in catchability", indices)
        steepness_errors, scale_errors = stream.errors("steepness"), stream.errors("the unfished level")
        start = whole("the flag for the first year's numbers", least=1, most=2)
        self.starts_near_equilibrium = bool(start == 1)
        numbers_guess = stream.guess("the first year's numbers", numbers, numbers_errors, 1000.0, ages)
        self.numbers = Guess(numbers_guess, numbers, numbers_errors)
        self.recruits = Guess(np.zeros(()), recruits, recruit_errors)
        f_guess = stream.guess("the first F", f, f_errors, 0.1, fleets)
        q_guess = stream.guess("catchability", np.where(use, q, 1), q_errors, 1e-3, indices)
        self.scale_is_recruits = bool(whole("the flag for the unfished level", least=0, most=1))
        self.scale = Guess(take("the unfished level", least=1e-30), scale, scale_errors)
        self.steepness = Guess(take("steepness", least=0.2001, most=1), steepness, steepness_errors)
        self.max_f = float(take("the maximum F", least=1e-9))
        self.ignores_guesses = bool(whole("the flag to ignore guesses"))
        if self.ignores_guesses:
            # Parameters then start in the middle of their bounds, and the fixed ones stay there.
            for form, rows in (*self.blocks, *curves):
                rows[rows[:, 1] <= 0, 0] = 0.5 if form == BY_AGE else ages / 2
            self.steepness.value[steepness <= 0] = 0.600005
            f_guess[f <= 0], q_guess[q <= 0] = np.exp(np.mean([LOG_F_LIMITS, LOG_Q_LIMITS], axis=1))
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
            labels = [f"Fleet {at + 1}" for at in range(fleets)]
            labels += [f"Index {at + 1}" for at in range(indices)]
        has_title = len(stream.lines) > 1 and stream.lines[0].upper().startswith("# ASAP VERSION")
        title = stream.lines[1].strip("# \t") if has_title and stream.lines[1][:1] == "#" else ""
        self.title = title or path.stem

        def guess(values: np.ndarray | None, phase: int, errors: Errors, at: int) -> Guess:
            value = np.zeros(()) if values is None else values[at]
            return Guess(value, phase, Errors(errors.weight[at], errors.cv[at]))

        def removals(part: int, at: int) -> Observed:
            table = (catch, discards)[part][at]
            errors = Errors.stated(lambdas[part, at], cvs[part, :, at])
            sample_size, weight = sample_sizes[part, :, at], pointed[2 * at + part]
            return Observed(table[:, -1], errors, table[:, :-1], sample_size, weight, fleet_ages[at])

        self.fleets = [
            Fleet(
                name=labels[at],
                block_of_year=block_of_year[at],
                landings=removals(0, at),
                discards=removals(1, at),
                released=released[at],
                release_mortality=float(release_mortality[at]),
                first_f=guess(f_guess, f, f_errors, at),
                f_steps=guess(None, f_steps, f_step_errors, at),
            )
            for at in range(fleets)
        ]
        self.indices = [
            Index(
                name=labels[fleets + at],
                use=bool(use[at]),
                in_mass=bool(units[0, at] == 1),
                ages_in_mass=bool(units[1, at] == 1),
                month=float(months[at]),
                fleet=int(links[at]) - 1,
                curve=curves[at],
                fits_ages=bool(fits_ages[at]),
                observed=Observed(
                    total=data[at, :, 1],
                    errors=Errors.stated(index_lambda[at], data[at, :, 2]),
                    at_age=data[at, :, 3:-1],
                    sample_size=data[at, :, -1],
                    weight=weights[pointers[at]],
                    ages=index_ages[at],
                ),
                catchability=guess(q_guess, q, q_errors, at),
                catchability_steps=guess(None, q_steps, q_step_errors, at),
            )
            for at in range(indices)
        ]
