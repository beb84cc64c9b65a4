"""Run a forecast's plan on a fit: once at the estimates, and in simulations if it has any."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np

from jaxassess.advice.forecast_checks import checked_against_history
from jaxassess.advice.forecast_file import Plan
from jaxassess.advice.forecast_options import Target
from jaxassess.errors import OUTDATED
from jaxassess.inference.batches import on_cores
from jaxassess.management import forecast_basis as bases
from jaxassess.management.forecast_basis import Assumptions, Basis, Choices
from jaxassess.management.forecast_goals import Control, Goal
from jaxassess.management.forecast_solver import Forecaster, Solved, median
from jaxassess.management.forecast_year import Aim, Asked, solved_slopes
from jaxassess.management.running import computed
from jaxassess.population.catch import with_max_f
from jaxassess.population.recruitment import beverton_holt, constant
from jaxassess.population.stock import Averaging, FittedStock
from jaxassess.report.numbers import shown

Summary = TypeVar("Summary")
Slopes = dict[str, tuple[Basis, Aim, Control]]
_STREAMS = ("parameters", "recruitment", "survival", "numbers", "f")
"""Each source of error has its own random numbers, so that switching one off leaves the others as they were."""


class Runs:
    """`draws` are a posterior's."""

    def __init__(self, plan: Plan, fit: Any, draws: FittedStock | None) -> None:
        self.plan, self.fit, self._draws = plan, fit, draws
        self.warnings: list[str] = []
        spec, own = plan.spec, fit.stock
        follows = spec.recruitment.method == "curve"
        equation = own.dynamics.equation
        dynamics = replace(
            own.dynamics,
            equation=equation if spec.fishing.max_f is None else with_max_f(equation, spec.fishing.max_f),
            curve=own.dynamics.curve if follows else constant,
            recruits_affect_parents=follows and own.dynamics.recruits_affect_parents,
        )
        self.structure = replace(own.structure, dynamics=dynamics)
        self.stock = self.restructured(own)
        self.assumed = self._assumptions()
        self.warnings += checked_against_history(plan, self.stock)
        self.basis, self._pooled = computed(bases.both_bases, self.stock, self.assumed)
        self._central = Forecaster(self.structure, bases.alone(self.basis), 1)
        self.spawns_after_fishing = self._central.spawns_after_fishing()
        for each in () if self.spawns_after_fishing else [*plan.intermediate, *plan.options.values()]:
            if "ssb" in (each.goal.measure, each.goal.judged_ssb):
                cause = (
                    "this stock spawns before it is fished, so a catch cannot change that year's spawning."
                )
                raise plan.error(each.key, f"{cause} Aim at the next year's.")
        self.intermediate = [self._goal(each) for each in plan.intermediate]
        self._first_years: list[Solved] | None = None
        self.begin()

    def begin(self) -> None:
        """Draw any simulations, and fish the intermediate years."""
        count = self.plan.simulations
        self.simulated = Forecaster(self.structure, self.drawn(), count) if count else None
        self.lead_in = self._lead_in(self.simulated or self._central, self.intermediate)

    def restructured(self, stock: FittedStock) -> FittedStock:
        return replace(stock, structure=self.structure)

    def goals(self, name: str) -> list[Goal]:
        """An option's goal in each of its years. A multiple of F is taken once, and then held."""
        first = self._goal(self.plan.options[name])
        return [first] + [replace(first, value=1.0) if first.is_multiple else first] * (
            self.plan.spec.years - 1
        )

    def each_option(self, summarise: Callable[[str, list[Solved]], Summary]) -> Iterator[Summary]:
        """Solve the options on all cores. Only what `summarise` makes of an option's years is kept."""
        forecaster = self.simulated or self._central

        def one(name: str) -> Summary:
            return summarise(name, forecaster.run(self.goals(name), self.lead_in))

        return on_cores(one, self.plan.options) if self.simulated else map(one, self.plan.options)

    def central_goals(self, name: str, solved: Sequence[Solved]) -> list[Goal]:
        """Every year's goal for the run at the estimates. A probability stands as the median biomass that it left."""
        pairs = zip([*self.intermediate, *self.goals(name)], [*self.lead_in, *solved], strict=True)
        return [goal if goal.probability is None else year.binding for goal, year in pairs]

    def at_estimates(self, goals: Sequence[Goal], stock: FittedStock | None = None) -> list[Solved]:
        """With no error of any sort, from the fit's stock or from another fit of the same model."""
        if stock is None:
            # Every option has the same intermediate years.
            count = len(self.intermediate)
            if self._first_years is None:
                self._first_years = self._central.run(goals[:count])
            return [*self._first_years, *self._central.run(goals[count:], self._first_years)]
        basis = computed(bases.both_bases, self.restructured(stock), self.assumed)[0]
        return Forecaster(self.structure, bases.alone(basis), 1).run(goals)

    def slopes(self, solved: Sequence[Solved]) -> Slopes:
        """Of a whole run at the estimates, with a row for each of its years."""
        goals = [year.binding for year in solved]
        controls = [goal.control for goal in goals]
        if any(each.share is not None for each in controls):
            none = np.zeros(len(self.basis.effort))
            controls = [Control(*(none if part is None else part for part in each)) for each in controls]
        aims, control = (
            jax.tree.map(lambda *rows: np.stack(rows), *each) for each in (map(Aim.of, goals), controls)
        )
        roots = np.concatenate([year.multiplier for year in solved])
        found: Slopes = computed(solved_slopes, Asked(self.structure), self.basis, aims, control, roots)
        return found

    def standard_errors(self, slopes: Slopes) -> dict[str, np.ndarray]:
        """By the delta method, for each measure and year."""
        assert self.errors is not None

        def se(gradient: Basis) -> np.ndarray:
            pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(self.errors[0]), strict=True)  # type: ignore[index]
            return np.linalg.norm(sum(np.tensordot(one, other, one.ndim - 1) for one, other in pairs), axis=1)

        return {name: se(each[0]) for name, each in slopes.items()}

    @cached_property
    def errors(self) -> tuple[Basis, Basis] | None:
        """The change in the basis, apart and pooled, for each of the fit's independent standard normal errors."""
        if not self.fit.has_objective:
            return None
        if self.fit.stock_errors is None:
            self.warnings.append(OUTDATED)
            return None
        stock, changes = map(self.restructured, self.fit.stock_errors)
        found: tuple[Basis, Basis] = computed(bases.basis_slopes, stock, changes, self.assumed)
        return found

    def _goal(self, target: Target) -> Goal:
        previous = target.ssb_year == "previous" if target.ssb_year else self.spawns_after_fishing
        return replace(target.goal, reads_last_ssb=previous) if target.goal.trigger else target.goal

    def _lead_in(self, forecaster: Forecaster, goals: Sequence[Goal]) -> list[Solved]:
        solved = forecaster.run(goals)
        for year, target, found in zip(self.plan.years, self.plan.intermediate, solved, strict=False):
            if found.met < 0.5:
                raise self.plan.error(target.key, f"it cannot be reached in {year}. {self.nearest(found)}")
            if found.met < 1:
                self.warnings.append(
                    f"The target of {year} is out of reach in {1 - found.met:.1%} of the simulations, which fish "
                    "as near to it as they can."
                )
        return solved

    def nearest(self, year: Solved) -> str:
        """What can be had of a goal that is out of reach."""
        judged, whose = (
            ("ssb", "that year's") if year.binding.measure == "ssb" else ("ssb_next", "next year's")
        )
        found = {name: shown(median(year.measures[name])[0]) for name in ("fbar", "catch", judged)}
        blim, chance = self.plan.points.get("blim"), ""
        if self.simulated and blim is not None:
            chance = f" The chance that it is above Blim is then {np.mean(year.measures[judged] > blim):.1%}."
        limit, mass = (
            getattr(self.structure.dynamics.equation, "max_f", 3.0),
            self.fit.summary["units"]["mass"],
        )
        how = f"With F at no age above {limit:g} (fishing.max_f), mean F is {found['fbar']},"
        if not year.multiplier.any() and year.binding.control.is_together:
            return f"Even with no fishing, {whose} spawning biomass is {found[judged]} {mass}.{chance}"
        if not year.multiplier.any():
            how = f"With the held fleets alone, mean F is {found['fbar']},"
        short = " Some fleet cannot take its landings." * bool(median(year.measures["shortfall"]) > 1e-6)
        return (
            f"{how} the catch {found['catch']} {mass} and {whose} spawning biomass "
            f"{found[judged]} {mass}.{chance}{short}"
        )

    def _assumptions(self) -> Assumptions:
        plan, stock = self.plan, self.stock

        def rows(topic: str) -> np.ndarray:
            weights = np.tile(plan.weights(topic), (plan.years.size, 1))
            if plan.starts_within_fit and topic != "fishing":
                weights[0] = np.eye(len(stock.history.f))[-1]
            return weights

        regime = np.eye(len(stock.recruitment.unfished_ssb))[-1:]
        return Assumptions(
            Choices(plan.starts_within_fit, plan.spec.recruitment.method),
            Averaging(rows("mortality"), rows("maturity"), rows("weight"), rows("fishing"), regime),
            plan.weights("fishing"),
            plan.weights("status_quo"),
            plan.weights("recruitment"),
            np.float64(plan.spec.fishing.rescale),
            plan.biology,
            plan.fleets,
            plan.selectivity,
            plan.recruits,
            plan.survivors,
        )

    @property
    def past_recruits(self) -> np.ndarray:
        return np.asarray(self.stock.history.numbers[self.assumed.recruitment_years > 0, 0, 0])

    @property
    def recruitment_sigma(self) -> float:
        stated = self.plan.spec.recruitment
        if stated.sigma is not None or stated.value is not None or stated.method == "resample":
            return stated.sigma or 0.0
        if stated.method == "curve":
            return float(self.stock.outlook.recruitment_sigma)
        past = self.past_recruits[self.past_recruits > 0]
        return float(np.log(past).std(ddof=1)) if past.size > 1 else 0.0

    def drawn(self) -> Basis:
        plan, errors, count = self.plan, self.plan.spec.errors, self.plan.simulations
        streams = {
            name: np.random.default_rng([plan.spec.seed, place]) for place, name in enumerate(_STREAMS)
        }

        def lognormal(stream: str, sd: Any, *shape: int) -> np.ndarray:
            return np.exp(sd * streams[stream].standard_normal((*shape, count)))

        targets = [*plan.intermediate, *plan.options.values()]
        basis = self._with_parameter_error(
            all(each.goal.control.is_together for each in targets), streams["parameters"]
        )
        survivors, rows = basis.start.survivors, plan.years.size
        if errors.numbers_sd:
            survivors = survivors * lognormal("numbers", errors.numbers_sd, len(survivors))
        if errors.f_sd:
            factor = lognormal("f", errors.f_sd)
            basis = basis._replace(
                effort=basis.effort * factor, before=basis.before._replace(fbar=basis.before.fbar * factor)
            )
        if errors.survival and (sd := self.stock.outlook.survival_sd).any():
            noise = lognormal("survival", sd[:, None], rows, sd.size)
            # The fit's own year has had its error, and stated numbers are as stated.
            noise[0, plan.starts_within_fit | np.isfinite(plan.survivors)] = 1.0
            basis = basis._replace(survival_error=noise)
        curve = basis.conditions.recruitment
        curve = curve._replace(
            unfished_recruits=self._recruits(curve.unfished_recruits[:, 0], streams["recruitment"])[:, None]
        )
        conditions = basis.conditions._replace(recruitment=curve)
        return basis._replace(start=basis.start._replace(survivors=survivors), conditions=conditions)

    def _with_parameter_error(self, pools: bool, generator: np.random.Generator) -> Basis:
        basis, count, wanted = (self.basis, self._pooled)[pools], self.plan.simulations, self.plan.spec.errors
        if wanted.parameters and self._draws is not None:
            draws = computed(bases.bases_by_draw, self.restructured(self._draws), self.assumed)[pools]
            return bases.picked(draws, np.resize(generator.permutation(len(self._draws.history.f)), count))
        if not wanted.parameters or self.errors is None:
            if wanted.parameters and not (wanted.numbers_sd or wanted.f_sd):
                self.warnings.append(
                    "This fit has no covariance, so every simulation starts from the same numbers, and intervals and "
                    "risks are too small. State errors.numbers_sd and errors.f_sd."
                )
            return bases.alone(basis)
        drawn = bases.lognormal_draws(basis, self.errors[pools], generator, count)
        _, fleets, curve, _ = conditions = drawn.conditions
        most = 1.0 if self.structure.dynamics.curve is beverton_holt else np.inf
        least = min(0.201, float(basis.conditions.recruitment.steepness))
        curve = curve._replace(steepness=np.clip(curve.steepness, least, most))
        fleets = fleets._replace(landed_share=np.minimum(fleets.landed_share, 1.0))
        return drawn._replace(conditions=conditions._replace(fleets=fleets, recruitment=curve))

    def _recruits(self, level: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """By row and simulation. Recruits that are stated for a year, or estimated in it, get no further error."""
        plan, stated = self.plan, self.plan.spec.recruitment
        shape, sigma = (plan.years.size, plan.simulations), self.recruitment_sigma
        if stated.method == "resample":
            drawn = generator.choice(self.past_recruits, shape)
        else:
            is_mean = {"mean": 1.0, "curve": self.stock.outlook.bias_correction}.get(stated.method, 0.0)
            drawn = level * np.exp(sigma * generator.standard_normal(shape) - is_mean * sigma**2 / 2)
        known = np.isin(plan.years, list(map(int, stated.values)))
        known[0] |= plan.starts_within_fit
        return np.where(known[:, None], level, drawn)
