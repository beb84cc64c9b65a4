"""What every diagnostic starts from, and what it gives back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from jaxassess.analyses.fitting import Fit
from jaxassess.errors import InputError, counted, suggest
from jaxassess.inference.batches import on_cores
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.many import Job, fit_each
from jaxassess.inference.parameters import element_names
from jaxassess.inference.refits import standing

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class NotApplicableError(Exception):
    """The message says why a diagnostic does not apply to a fit."""


@dataclass
class Finding:
    passed: bool
    """False if it found trouble."""
    verdict: str
    tables: dict[str, dict[str, Any]]
    facts: dict[str, Any] = field(default_factory=dict)
    """Entries for the summary."""
    refits: int = 0
    failures: list[str] = field(default_factory=list)
    """A message for each refit that failed."""
    warnings: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    too_few: str = ""
    """If there were too few runs to judge by, a sentence that says so. It then cannot pass."""


@dataclass
class Case:
    """A fit, with the settings of the diagnostics."""

    fit: Fit
    peels: int
    starts: int
    scatter: float
    data_sets: int
    seed: int
    progress: Callable[[str], None]
    profile: list[str]
    influence: list[str]
    expected_refits: int
    """About how many all the chosen diagnostics will make."""
    peeled: list[Any] | None = None
    """Kept by whichever of retro and hindcast comes first."""

    @cached_property
    def optimum(self) -> Estimate:
        if not self.fit.has_objective:
            raise NotApplicableError("This model estimates no parameters by minimising an objective.")
        self.progress("Compiling")
        found = standing(self.fit.problem.repeated(self.expected_refits), self.fit.array("working_estimate"))
        if self.fit.converged and not found.converged:
            raise InputError(
                f"The estimates of '{self.fit.summary['title']}' are no longer an optimum of its model. "
                + " ".join([*self.fit.code_warnings, "Fit it again."])
            )
        return found

    @cached_property
    def elements(self) -> dict[str, tuple[str, int]]:
        """The array and flat position of each derived element, by its name."""
        labels = self.optimum.problem.derived_labels
        return {
            element: (name, position)
            for name, values in self.optimum.curvature.outputs.derived.items()
            for position, element in enumerate(element_names(name, values.shape, labels.get(name)))
        }

    @cached_property
    def labels(self) -> dict[str, str]:
        """What a reader calls each fleet, survey and index series, by its name."""
        if "stock" not in self.fit.summary:
            return {}
        labels = dict(self.fit.model.fleets)
        for each in self.fit.model.series:
            labels |= {each.index: each.spec.label or each.index, each.name: each.label}
        return labels

    def require_known(self, option: str, names: Iterable[str]) -> None:
        known = [*self.optimum.problem.layout.estimated_names, *self.elements]
        for name in names:
            if name not in known:
                raise InputError(
                    f"{option}: '{name}' is neither an estimated parameter nor a derived quantity. "
                    + suggest(name, known)
                )

    def headline_names(self) -> list[str]:
        """The quantities that a diagnostic follows unless it is told which."""
        reported = [name for name in self.fit.summary["quantities"] if name in self.elements]
        if "stock" in self.fit.summary:
            return [name for name in ("ssb_final", "depletion") if name in reported]
        single = [name for name in reported if "[" not in name]
        return (single or self.optimum.problem.layout.estimated_names)[:2]

    def value(self, estimate: Estimate, name: str) -> float:
        layout = estimate.problem.layout
        if name in layout.estimated_names:
            return float(layout.to_natural(estimate.x)[layout.place(name)])
        array, position = self.elements[name]
        return float(estimate.curvature.outputs.derived[array].ravel()[position])

    def batch(self, label: str, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        return list(self._counted(label, on_cores(function, items), len(items)))

    def refits(self, label: str, jobs: Sequence[Job]) -> Iterator[Estimate]:
        return self._counted(label, fit_each(self.optimum.problem, jobs), len(jobs))

    def _counted(self, label: str, answers: Iterable[Answer], total: int) -> Iterator[Answer]:
        for number, answer in enumerate(answers, 1):
            self.progress(f"{label}: {number} of {total}")
            yield answer


def fault_of(estimate: Estimate) -> str:
    """Why a refit failed, or nothing if it converged."""
    return "" if estimate.converged else estimate.convergence.warnings[0]


def too_few(count: int, least: int, noun: str, option: str) -> str:
    """For `Finding.too_few`."""
    verb = "is" if count == 1 else "are"
    return f"{counted(count, noun)} {verb} too few to judge: it takes {least} (--{option})." * (count < least)


def status(fault: str) -> str:
    return "failed" if fault else "converged"


def by_column(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, Any]:
    return {name: np.array([row[place] for row in rows]) for place, name in enumerate(names)}
