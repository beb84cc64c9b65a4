"""The statistical kind, as analyses see it. Its equations, and so JAX, are imported when first needed."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.inference.plan import WHOLE_FIT, Plan
from jaxassess.io.documents import Document
from jaxassess.io.results import Record
from jaxassess.kinds.contract import Progress
from jaxassess.kinds.statistical.input_warnings import warnings_about
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.weights import weighting_of
from jaxassess.kinds.surveys import closed_form_count
from jaxassess.kinds.weighting import Weighting

if TYPE_CHECKING:
    from jaxassess.inference.parameters import Layout
    from jaxassess.kinds.statistical.assessment import StatisticalAssessment


class StatisticalModel(StatisticalInputs):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.warn(*warnings_about(self))

    def problem(self) -> "StatisticalAssessment":
        from jaxassess.kinds.statistical.assessment import StatisticalAssessment

        return StatisticalAssessment(self)

    @property
    def planned_data(self) -> list[str]:
        planned = [each.key for each in self.compositions if each.planned]
        return planned + [f"indices.{each.index}" for each in self.series if each.planned]

    def require_data(self) -> None:
        for key in self.planned_data:
            raise self.error(key, "it has years but no table. Name one under [data], or simulate one.")
        if not self.series and not self.compositions:
            raise self.error("data", "catches alone cannot be fitted. Add an index or compositions.")

    @property
    def closed_form_count(self) -> int:
        stated = [each.settings for each in self.compositions]
        sigmas = sum(
            each.likelihood == "adjusted_lognormal" and each.weight > 0 and not each.sigma for each in stated
        )
        return sigmas + closed_form_count(self.series, [each.index for each in self.series])

    def fit(self, progress: Progress, plan: Plan = WHOLE_FIT) -> Record:
        self.require_data()
        return super().fit(progress, plan)

    def weightings(self) -> list[Weighting]:
        return [weighting_of(self, each) for each in self.compositions]

    def simulated(
        self, true_values: Callable[["Layout"], np.ndarray], seed: int | None, count: int, note: str
    ) -> tuple[list[dict[str, bytes]], dict[str, Any]]:
        from jaxassess.kinds.statistical.simulated import data_sets

        problem = self.problem()
        return data_sets(problem, true_values(problem.layout), seed, count, note)

    def sliced(self, note: str) -> dict[str, bytes]:
        from jaxassess.kinds.statistical.sliced import sliced_files

        return sliced_files(self, note)
