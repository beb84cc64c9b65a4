"""A scenarios file with its populations, read and checked."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxassess.errors import suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document, read_document
from jaxassess.scenarios.plans import Planner, Rules
from jaxassess.scenarios.population import WHOLE_STOCK, PopulationFile
from jaxassess.scenarios.spec import Scenario, ScenariosSpec

_DEEPEST = 50


class ScenarioStudy:
    """`plans` says, by stock and scenario, what each fishery does. Loading a study does not import JAX."""

    def __init__(self, document: Document) -> None:
        if document.kind != "scenarios":
            raise document.error("kind", f"it is '{document.kind}', and a file of scenarios is needed here.")
        self.document, self._error = document, document.error
        self.spec = spec = document.validate(ScenariosSpec)
        self.title = spec.title or document.path.stem
        self.years = grids.axis(document, "years", spec.years, 1, grids.MAX_YEARS)
        self.populations = {stock: self._population(stock) for stock in spec.populations}
        populations = self.populations.items()
        self.warnings = [f"{stock}: {text}" for stock, each in populations for text in each.warnings]
        self._fisheries = list(dict.fromkeys(name for _, each in populations for name in each.fisheries))
        self.planners = {stock: Planner(spec, stock, each, self._members) for stock, each in populations}
        self._check_groups()
        self._check_rules()
        self.scenarios = dict(spec.scenarios)
        self.status_quo = {name: self._status_quo(name) for name in spec.scenarios}
        self.status_quo |= {name: name for name in self.scenarios if name not in spec.scenarios}
        stated = {name: (self.control(name), self._rules(name)) for name in self.scenarios}
        self.plans = {
            stock: {name: planner.plan(*each, self._error) for name, each in stated.items()}
            for stock, planner in self.planners.items()
        }

    def describe(self) -> str:
        stocks, hypotheses = " and ".join(self.populations), " and ".join(self.hypotheses)
        years = f"{self.years[0]}-{self.years[-1]}"
        return f"{len(self.scenarios)} scenarios for {stocks}, {years}, under {hypotheses} recruitment"

    @property
    def hypotheses(self) -> list[str]:
        return list(dict.fromkeys(self.spec.recruitment.hypotheses))

    @property
    def note(self) -> str:
        """With those of the populations, so that none loses its mark as illustrative."""
        notes = [self.spec.note, *(each.spec.note for each in self.populations.values())]
        return " ".join(dict.fromkeys(filter(None, notes)))

    def sigma(self, stock: str) -> float | None:
        stated = self.spec.recruitment.sigma
        return self.populations[stock].spec.recruitment.sigma if stated is None else stated

    def control(self, name: str) -> str:
        """Its own, or else that of the scenarios that it includes."""
        scenario = self.scenarios[name]
        inherited = {self.scenarios[each].control for each in self._lineage(name)} - {None}
        if scenario.control is None and len(inherited) > 1:
            raise self._error(f"scenarios.{name}.control", "what it includes differs in control. State one.")
        return scenario.control or str(next(iter(inherited), "effort"))

    def files(self) -> dict[str, bytes]:
        """A copy that runs on its own, by relative path."""
        folders = {stock: f"population-{number}" for number, stock in enumerate(self.populations, 1)}
        moved = {"populations": {stock: f"{folder}/model.toml" for stock, folder in folders.items()}}
        files = replace(self.document, content=self.document.content | moved).bundle("scenarios.toml")
        for stock, population in self.populations.items():
            for name, content in population.document.bundle().items():
                files[f"{folders[stock]}/{name}"] = content
        return files

    def _population(self, stock: str) -> PopulationFile:
        spec, path, error = self.spec, self.spec.populations[stock], self._error
        path = path / "model.toml" if path.is_dir() else path
        if not path.is_file():
            raise error(
                f"populations.{stock}",
                f"there is no file {path}. Correct the path or, for a MULTIFAN-CL fit, first run "
                f"jaxassess import mfcl FOLDER --out {path.parent if path.suffix == '.toml' else path}",
            )
        population = PopulationFile(read_document(path))
        first, last = population.years[[0, -1]]
        if not first < self.years[0] <= last + 1:
            raise error(
                "years", f"the history of {stock} is {first}-{last}. Start from {first + 1} to {last + 1}."
            )
        spans = {
            "base_year": [spec.base_year],
            "recruitment.years": spec.recruitment.years,
            "reference_points.years": spec.reference_points.years,
        }
        for key, span in spans.items():
            if span is not None and not first <= span[0] <= span[-1] <= last:
                raise error(key, f"it must lie within the history of {stock}, {first}-{last}.")
        sigmas = spec.recruitment.sigma, population.spec.recruitment.sigma
        if spec.recruitment.draws and sigmas == (None, None):
            raise error(
                "recruitment.sigma", f"draws need it, and the file of {stock} has none. Add it to either."
            )
        if "units" in spec.model_fields_set and spec.units != population.spec.units:
            raise error(
                "units", f"they differ from those of {stock}, and nothing is converted. Leave them out."
            )
        return population

    def _members(self, name: str, within: tuple[str, ...] = ()) -> set[str]:
        if name == WHOLE_STOCK:
            return set(self._fisheries)
        if name in within or len(within) > _DEEPEST:
            raise self._error(f"groups.{name}", "it holds itself. Remove one link.")
        if name not in self.spec.groups:
            return {name}
        return set().union(*(self._members(each, (*within, name)) for each in self.spec.groups[name]))

    def _check_names(self, key: str, names: Iterable[str]) -> None:
        known = [*self.spec.groups, *self._fisheries, WHOLE_STOCK]
        for name in names:
            if name not in known:
                raise self._error(key, f"there is no fishery or group '{name}'. {suggest(name, known)}")

    def _check_groups(self) -> None:
        for name, members in self.spec.groups.items():
            if name in (*self._fisheries, WHOLE_STOCK):
                raise self._error(f"groups.{name}", "the name is already in use. Choose another.")
            self._check_names(f"groups.{name}", members)
            self._members(name)
        seasons = {each.seasons for each in self.populations.values()}
        for donor, ratios in self.spec.effort_ratios.items():
            for recipient, ratio in ratios.items():
                self._check_names(key := f"effort_ratios.{donor}.{recipient}", [donor, recipient])
                values = np.array(ratio)
                is_positive = (np.isfinite(values) & (values > 0)).all()
                if not is_positive or (values.ndim and {values.size} != seasons):
                    raise self._error(key, "it must be a number above 0, or a list with one a season.")

    def _check_rules(self) -> None:
        regions = [name for each in self.populations.values() for name in each.regions]
        seasons = min(each.seasons for each in self.populations.values())
        for name, scenario in self.spec.scenarios.items():
            for number, rule in enumerate(scenario.rules, 1):
                key = f"scenarios.{name}.rules.{number}"
                self._check_names(f"{key}.fisheries", rule.fisheries or [])
                self._check_names(f"{key}.move_to", [] if rule.move_to is None else [rule.move_to])
                for region in set(rule.regions or []) - set(regions):
                    raise self._error(f"{key}.regions", f"there is no '{region}'. {suggest(region, regions)}")
                if not all(1 <= season <= seasons for season in rule.seasons or []):
                    raise self._error(f"{key}.seasons", f"seasons run from 1 to {seasons}.")
                touched = sum(planner.cells(rule).any() for planner in self.planners.values())
                if not touched:
                    raise self._error(key, "none of these fisheries is in these regions.")
                if rule.catch and touched > 1:
                    self.warnings.append(f"The catch in {key} is taken from each of the {touched} stocks.")

    def _known_scenario(self, key: str, name: str) -> str:
        if name not in self.scenarios:
            raise self._error(key, f"there is no scenario '{name}'. {suggest(name, self.scenarios)}")
        return name

    def _lineage(self, name: str) -> list[str]:
        """The scenarios whose rules it applies, in order and once each, ending with itself."""
        order: list[str] = []

        def visit(each: str, within: tuple[str, ...]) -> None:
            key = f"scenarios.{each}.include"
            if each in within or len(within) > _DEEPEST:
                raise self._error(key, "the scenarios include each other in a circle. Remove one link.")
            if each not in order:
                for other in self.scenarios[each].include:
                    visit(self._known_scenario(key, other), (*within, each))
                order.append(each)

        visit(name, ())
        return order

    def _rules(self, name: str) -> Rules:
        return [
            (f"scenarios.{each}.rules.{number}", rule)
            for each in self._lineage(name)
            for number, rule in enumerate(self.scenarios[each].rules, 1)
        ]

    def _status_quo(self, name: str) -> str:
        """The stated one, or else the first with the same control and no rules, which is added if need be."""
        if (stated := self.scenarios[name].status_quo) is not None:
            return self._known_scenario(f"scenarios.{name}.status_quo", stated)
        control = self.control(name)
        for other in self.scenarios:
            if not self._rules(other) and self.control(other) == control:
                return other
        added = f"status_quo_{control}"
        if added in self.scenarios:
            raise self._error(f"scenarios.{added}", "this name is kept for a scenario with no rules.")
        self.scenarios[added] = Scenario.model_validate({"label": "Status quo", "control": control})
        return added
