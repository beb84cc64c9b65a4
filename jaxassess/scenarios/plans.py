"""From a scenario's rules to what each fishery of one population does in each season."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxassess.errors import InputError
from jaxassess.scenarios.population import PopulationFile
from jaxassess.scenarios.spec import FishingRule, ScenariosSpec

Rules = Sequence[tuple[str, FishingRule]]
"""Each rule, after its key in the file."""


@dataclass
class Plan:
    """Arrays are by season and fishery unless stated."""

    level: np.ndarray
    """Effort or catch over that of the base year."""
    catchability: np.ndarray
    """Over that of the base year."""
    idle: np.ndarray
    """Effort that caught nothing in the base year. It has no F where it is, but may move."""
    by_catch: np.ndarray
    """By fishery, as is `in_numbers`."""
    in_numbers: np.ndarray
    steps: list[tuple[np.ndarray, float | None, np.ndarray]]
    """Changes of level in order: the cells, and either their total catch or, without one, their factors."""

    def catches(self, mass: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """What the fisheries held by catch are to take, given the base year's."""
        base = np.where(self.in_numbers, numbers, mass) * self.by_catch
        catch = base
        for cells, total, factors in self.steps:
            if total is not None:
                factors = np.where(cells, total / max(catch[cells].sum(), 1e-100), 1.0)
            catch = catch * factors
        return catch


class Planner:
    def __init__(
        self, spec: ScenariosSpec, stock: str, population: PopulationFile, members: Callable[[str], set[str]]
    ) -> None:
        """`members` gives the fisheries behind the name of a group or a fishery."""
        self._spec, self._stock, self._population, self._members = spec, stock, population, members
        year = spec.base_year - population.years[0]
        f, effort = population.f[year], population.effort[year]
        self.fished = f > 0
        self._effort_units = np.array([each.effort_unit for each in population.spec.fisheries.values()])
        count = np.maximum(self.fished.sum(axis=0), 1)
        # Effort that moves into a season with no fishing meets the mean catchability of the other seasons.
        self.unit_f = np.where(self.fished, f, f.sum(axis=0) / count)
        """F at a level of 1, by season and fishery."""
        self._idle = np.where(self.fished, 0.0, np.nan_to_num(effort))
        effort = np.where(self.fished, np.where(effort > 0, effort, np.nan), 0.0)
        self.unit_effort = np.where(self.fished, effort, effort.sum(axis=0) / count)
        """Likewise effort, with NaN where the population does not state it."""

    def plan(self, control: str, rules: Rules, error: Callable[[str, str], InputError]) -> Plan:
        level, (by_catch, in_numbers) = self.fished * 1.0, np.zeros((2, self.fished.shape[1]), bool)
        plan = Plan(level, np.ones(level.shape), self._idle.copy(), by_catch, in_numbers, [])
        # Controls come first, so that every other rule means the same wherever it stands among them.
        for _, rule in [("", FishingRule.model_validate({"control": control})), *rules]:
            if rule.control is not None:
                chosen = self.cells(rule).any(axis=0)
                plan.by_catch[chosen] = rule.control != "effort"
                own = self._population.in_numbers[chosen]
                plan.in_numbers[chosen] = own if rule.control == "catch" else rule.control == "catch_numbers"
        for key, rule in rules:
            if (cells := self.cells(rule)).any():
                try:
                    self._apply(plan, rule, cells)
                except InputError as failure:
                    raise error(key, f"for {self._stock}, {failure}") from None
        return plan

    def cells(self, rule: FishingRule) -> np.ndarray:
        population = self._population
        everyone = np.ones(len(population.fisheries), bool)
        chosen = everyone if rule.fisheries is None else self._named(rule.fisheries)
        if rule.regions is not None:
            chosen &= np.isin(np.array(population.regions)[population.region], rule.regions)
        seasons = np.arange(1, population.seasons + 1)
        return np.outer(np.isin(seasons, rule.seasons or seasons), chosen)

    def _named(self, names: Sequence[str]) -> np.ndarray:
        return np.isin(self._population.fisheries, [each for name in names for each in self._members(name)])

    def _apply(self, plan: Plan, rule: FishingRule, cells: np.ndarray) -> None:
        chosen = cells.any(axis=0)
        if rule.scale is not None or rule.close:
            factors = np.where(cells, rule.scale or 0.0, 1.0)
            plan.level *= factors
            plan.idle *= factors
            plan.steps.append((cells, None, factors))
        elif rule.catchability is not None:
            plan.catchability[cells] *= rule.catchability
        elif rule.move_to is not None:
            self._move(plan, rule, cells, self._named([rule.move_to]))
        elif rule.catch is not None:
            if not plan.by_catch[chosen].all() or len(set(plan.in_numbers[chosen])) > 1:
                raise InputError(
                    "a catch needs all its fisheries to be held by catch in one unit. Add a rule for them "
                    'with control = "catch_mass" or "catch_numbers".'
                )
            if rule.catch and not plan.level[cells].any():
                raise InputError(
                    "these fisheries are closed or caught nothing in the base year, so none has a share."
                )
            plan.level[cells] *= rule.catch > 0
            plan.steps.append((cells, rule.catch, np.ones(())))

    def _move(self, plan: Plan, rule: FishingRule, cells: np.ndarray, recipients: np.ndarray) -> None:
        donors = cells.any(axis=0)
        if (donors & recipients).any():
            raise InputError("effort would move from a fishery to itself. Name other fisheries.")
        if plan.by_catch[donors | recipients].any():
            raise InputError('only effort can be moved. Hold both sides with control = "effort".')
        # A recipient that is idle in a season takes a share only if all of them are.
        active = self.fished & recipients
        active = np.where(active.any(axis=1, keepdims=True), active, recipients & self.fished.any(axis=0))
        if not active.any():
            raise InputError(
                f"'{rule.move_to}' did not fish in the base year, so its catchability is unknown."
            )
        leaving, ratio = plan.level * cells, self._ratio(rule)
        if ratio is not None:
            whole = self.unit_f * self._named(rule.fisheries or [])
            fished = whole * self.fished
            base = np.where(fished.any(axis=1), fished.sum(axis=1), whole.sum(axis=1))
            gain = ratio * (leaving * whole).sum(axis=1) / np.maximum(base, 1e-100)
        else:
            units = set(self._effort_units[donors | recipients])
            moved = (np.where(leaving > 0, leaving * self.unit_effort, 0.0) + plan.idle * cells).sum(axis=1)
            gain = np.where(moved == 0, 0.0, moved / np.where(active, self.unit_effort, 0.0).sum(axis=1))
            if np.isnan(gain).any() or len(units) > 1:
                name = rule.fisheries[0] if rule.fisheries and len(rule.fisheries) == 1 else "GROUP"
                raise InputError(
                    "the population does not give the base year's effort of both sides in one unit. Move one "
                    f"fishery or group, and state effort_ratios.{name}.{rule.move_to}: its effort over "
                    "theirs."
                )
        plan.level += gain[:, None] * active - leaving
        plan.idle[cells] = 0.0

    def _ratio(self, rule: FishingRule) -> np.ndarray | None:
        """The stated base effort of the donors over that of the recipients."""
        if rule.fisheries is None or len(rule.fisheries) > 1:
            return None
        donor, recipient, ratios = rule.fisheries[0], str(rule.move_to), self._spec.effort_ratios
        if recipient in ratios.get(donor, {}):
            return np.array(ratios[donor][recipient])
        return 1 / np.array(ratios[recipient][donor]) if donor in ratios.get(recipient, {}) else None
