"""A stock's model file with its tables, and the record that stands for its fit."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, listed
from jaxassess.inference.plan import WHOLE_FIT, Plan
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.results import Record, new_summary
from jaxassess.io.tables import Table, read_table
from jaxassess.kinds.biology import warn_of_odd_weights
from jaxassess.kinds.contract import Model, Progress, not_estimated
from jaxassess.kinds.records import INTERVAL_COLUMNS, add_stock, along, parameter_record, quantities
from jaxassess.kinds.stock import checks
from jaxassess.kinds.stock.catches import split_catches
from jaxassess.kinds.stock.spec import StockSpec
from jaxassess.population import parts

if TYPE_CHECKING:
    pass

MORTALITY, F = grids.Limits(0.0, 10.0, above_lower=True), grids.Limits(0.0, 20.0)
AMOUNT = grids.Limits(0.0, 1e20)
"""Of numbers and weights. More is a code or a slip, and its products would overflow."""
_PARTS = ("catch", "landings", "discards")
_FAR = 0.3
"""A median log ratio beyond what process error or the misfit of catches comes to."""


class StockModel(Model):
    spec: StockSpec
    is_estimated = False

    def __init__(self, document: Document) -> None:
        super().__init__(document, document.validate(StockSpec), 2)
        spec, self.series = self.spec, []
        self.max_f = spec.max_f
        f, numbers = self._table("f", F), self._table("numbers", AMOUNT)
        self.catch_years = f.keys["year"][np.isfinite(f.values)]
        if not self.catch_years.size:
            raise InputError(f"{f.path}: it has no values of F. Fill them in.")
        span = spec.years or [int(self.catch_years.min()), int(self.catch_years.max())]
        self.years = grids.axis(document, "years", span, 2, grids.MAX_YEARS)
        self.f, self.numbers = self._whole(f, "F"), self._whole(numbers, "numbers")
        self.next_numbers = self._on_grid(numbers, self.years[-1:] + 1)[0]
        self.biology = self._biology()
        self.reported = {f"{name}_numbers": self._catch_numbers(f"{name}_numbers") for name in _PARTS}
        weights = {f"{name}_weight": self._catch_weight(f"{name}_weight") for name in _PARTS}
        self.catches = split_catches(self, self.reported | weights | {"weight": self.biology.stock_weight})
        landed = "catch_weight" if spec.biology.landings_weight is None else "landings_weight"
        judged = {"weight": self.biology.stock_weight, landed: self.catches.landings_weight}
        warn_of_odd_weights(self, {f"biology.{name}": each for name, each in judged.items()})
        self.stock = self._stock()
        self._check()

    def describe(self) -> str:
        first, last = self.spec.fbar_ages or self.spec.ages
        return (
            f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}{'+' * self.spec.plus_group}, "
            f"mean F over ages {first}-{last}"
        )

    def _table(self, name: str, limits: grids.Limits) -> Table:
        table = read_table(getattr(self.spec.data, name).source, ["year", "age"], [name])
        grids.check_values(table, name.replace("_", " "), limits)
        if (outside := ~np.isin(table.keys["age"], self.ages) & np.isfinite(table.values)).any():
            at = int(np.argmax(outside))
            raise InputError(
                f"{table.where(at)}: age {table.keys['age'][at]} is outside ages = {self.spec.ages}. A stock's "
                "ages must be those of its assessment. Correct ages."
            )
        return table

    def _on_grid(self, table: Table, years: np.ndarray) -> Float[Array, "year age"]:
        return grids.on_grid(table, np.ones(table.values.size, bool), year=years, age=self.ages)

    def _whole(self, table: Table, what: str) -> Float[Array, "year age"]:
        values = self._on_grid(table, self.years)
        for year, age in np.argwhere(np.isnan(values)):
            raise InputError(
                f"{table.path}: it has no {what} for age {self.ages[age]} in {self.years[year]}. Fill it in, or "
                "state the years that are complete as years = [first, last]."
            )
        return values

    def _catch_numbers(self, name: str) -> Float[Array, "year age"]:
        if getattr(self.spec.data, name) is None:
            return np.full(self.f.shape, np.nan)
        return self._on_grid(self._table(name, AMOUNT), self.years)

    def _catch_weight(self, name: str) -> Float[Array, "year age"]:
        """What was not caught was not weighed, so these tables may have gaps."""
        if (stated := getattr(self.spec.biology, name)) is None:
            return np.full(self.f.shape, np.nan)
        if stated.file is None:
            return self.by_age(f"biology.{name}", stated)
        return grids.table_by_age(f"biology.{name}", stated, self.years, self.ages, AMOUNT)

    def _biology(self) -> parts.Biology:
        spec = self.spec.biology

        def read(name: str, limits: grids.Limits, otherwise: Any = None) -> Float[Array, "year age"]:
            stated = getattr(spec, name)
            return otherwise if stated is None else self.by_age(f"biology.{name}", stated, limits)

        if "spawning_time" in spec.model_fields_set and spec.f_before_spawning and spec.m_before_spawning:
            cause = "f_before_spawning and m_before_spawning take its place. Remove it, or them."
            raise self.error("biology.spawning_time", cause)
        weight, time = read("weight", AMOUNT), np.full(self.f.shape, spec.spawning_time)
        f_share, m_share = (read(f"{name}_before_spawning", grids.PROPORTION, time) for name in "fm")
        return parts.in_one_region(
            read("natural_mortality", MORTALITY),
            read("maturity", grids.PROPORTION),
            weight,
            read("spawning_weight", AMOUNT, weight),
            f_share.max(axis=1),
        )._replace(f_before_spawning=f_share, m_before_spawning=m_share)

    def _stock(self) -> parts.StockArrays:
        share, landed, discarded, *_ = self.catches
        history, fleets = parts.as_one_fleet(
            self.numbers, self.f, self.biology, share * landed, self.spec.plus_group
        )
        fleets = parts.Fleets(fleets.selectivity, share[:, None], landed[:, None], discarded[:, None])
        survivors = self.next_numbers[1:, None]
        history = history._replace(survivors=np.where(np.isnan(survivors), history.survivors, survivors))
        years, ages = self.f.shape
        no_surveys = parts.Surveys(
            np.zeros((years, 0, ages)), np.zeros((years, 0, ages)), np.zeros((0, ages))
        )
        outlook = parts.Outlook(
            parts.as_last_fished(fleets).selectivity[-1],
            np.zeros((0, ages)),
            np.zeros(()),
            np.ones(()),
            np.zeros(ages - 1),
        )
        curve = parts.without_curve(history)
        return parts.StockArrays(history, self.biology, fleets, curve, no_surveys, outlook)

    def _check(self) -> None:
        history, mortality, last = self.stock.history, self.biology.natural_mortality, self.years[-1]
        if (barren := history.spawning_biomass == 0).any():
            cause = f"there is no spawning biomass in {listed(self.years[barren], 5)}."
            raise self.error("biology", f"{cause} Check numbers, maturity and weight.")
        if checks.is_harvest_rate(self.numbers, self.f, mortality, self.catches.numbers):
            cause = "by the numbers and catches these are harvest rates, and a stock needs instantaneous F."
            raise self.error("data.f", f"{cause} Give F = -log(1 - rate), for a rate at mid-year.")
        if "plus_group" not in self.spec.model_fields_set and checks.lacks_plus_group(
            self.numbers, self.f + mortality
        ):
            cause = f"age {self.ages[-1]} holds only the survivors of age {self.ages[-2]}, so it is no plus group."
            raise self.error("ages", f"{cause} State plus_group = false, or true to project it as one.")
        if self.spec.fbar_ages is None:
            self.warn(
                "fbar_ages is not stated, so MEAN F IS OVER ALL AGES, and will not match the assessment's mean F "
                "or its reference points. State fbar_ages = [first, last]."
            )
        if (
            gap := checks.misfit(history.survival_error[1:], np.ones(history.survival_error[1:].shape))
        ) > _FAR:
            self.warn(
                f"Numbers differ from the survivors of the year before by a factor of {np.exp(gap):.2g}, at the "
                "median. Check that numbers, F and M are from one assessment."
            )
        if (gap := checks.misfit(self.catches.landings, history.landings[:, 0])) > _FAR:
            self.warn(
                f"Reported landings differ from those that numbers and F give by a factor of {np.exp(gap):.3g}, "
                "at the median. Check that the stock and the catch are counted in the same unit."
            )
        known = np.isfinite(np.hstack(list(self.reported.values())))
        if known[-2].any() and not known[-1].any():
            self.warn(
                f"{last} has F but no catches. A forecast fishes it again, as its intermediate year, and a study "
                f"starts after it. To leave it out, state years = [{self.years[0]}, {last - 1}]."
            )
        if np.isfinite(self.next_numbers).any():
            unused = f" Its {self.next_numbers[0]:g} recruits are used only where a projection states them."
            self.warn(
                f"The numbers of {last + 1} are taken as the survivors of {last}."
                + unused * bool(np.isfinite(self.next_numbers[0]))
            )

    def fit(self, progress: Progress, plan: Plan = WHOLE_FIT) -> Record:
        if plan != WHOLE_FIT:
            raise InputError(
                "A stock has no objective, so start, evaluate, no-hessian and last-phase do not apply. Leave them out."
            )
        history = self.stock.history
        series = {
            "ssb": history.spawning_biomass,
            "recruits": self.numbers[:, 0],
            "fbar": self.f @ self.fbar_weights,
            "biomass": (self.numbers * self.biology.stock_weight).sum(axis=1),
        }
        summary = new_summary(
            "fit",
            self.title,
            self.spec.note,
            converged=True,
            estimated=False,
            objective=np.nan,
            components={},
            max_gradient=np.nan,
            n_parameters=0,
            seconds=dict.fromkeys(("compile", "optimise", "uncertainty"), 0.0),
        )
        for name in ("ssb", "fbar"):
            summary["quantities"] |= quantities([f"{name}_final"], [series[name][-1], *[np.nan] * 3])
        no_parameters = {name: np.zeros(0) for name in INTERVAL_COLUMNS}
        table = {"name": [], **no_parameters, "at_bound": np.zeros(0, bool)}
        record = parameter_record(summary, table, np.zeros((0, 0)))
        intervals = {name: [values, *[np.nan * values] * 3] for name, values in series.items()}
        add_stock(record, self, self.stock, intervals, self.catches.landings[:, None], np.zeros(0))
        time = float(self.biology.spawning_time[-1])
        summary["stock"] |= {"plus_group": self.spec.plus_group, "spawning_time": time}
        record.arrays |= along("year", "fleet", catch_predicted=history.landings)
        record.arrays |= along("year", "age", catch_at_age=self.catches.numbers)
        record.arrays |= along("age", next_numbers=self.next_numbers)
        return record

    def problem(self) -> NoReturn:
        raise not_estimated(self.title, "anything that needs parameters, such as a posterior")

    def _lacks(self, command: str) -> InputError:
        return not_estimated(self.title, command)
