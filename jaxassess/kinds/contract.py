"""What every kind of model provides. Analyses call only this, and `kinds.assessment`."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxassess.errors import InputError, counted
from jaxassess.inference.plan import WHOLE_FIT, Plan
from jaxassess.io.code import Code
from jaxassess.io.results import Record
from jaxassess.kinds.inputs import Inputs
from jaxassess.kinds.surveys import IndexSeries
from jaxassess.kinds.weighting import Weighting

if TYPE_CHECKING:
    from jaxassess.inference.parameters import Layout
    from jaxassess.kinds.assessment import Assessment
    from jaxassess.report.page import Section

Progress = Callable[[str], None]


def not_estimated(title: str, purpose: str) -> InputError:
    return InputError(
        f"'{title}' is of kind stock, which holds another assessment's results and not its data or "
        f"likelihood, so it cannot be used for {purpose}."
    )


class Model(Inputs):
    """A model file with its tables, read and checked. Loading one does not import JAX."""

    series: list[IndexSeries]
    catch_equation: str | Code = "baranov"
    max_f = 3.0
    """The limit on F in reference points and projections."""
    curve: str | Code | None = None
    """The stock-recruit curve, if it has one."""
    f_follows_catch: ClassVar[bool] = False
    """Whether a year's F is found from its catch, so that a hindcast is given the catch."""
    is_estimated: ClassVar[bool] = True
    """False where the tables are another program's results, so that `fit` needs no JAX and nothing is refitted."""

    @property
    def title(self) -> str:
        return self.spec.title or self.document.path.stem

    @property
    def regimes(self) -> list[int]:
        """The first year of each regime of recruitment."""
        return [int(self.years[0])]

    @property
    def has_objective(self) -> bool:
        return self.is_estimated and type(self).problem is not Model.problem

    @property
    def planned_data(self) -> list[str]:
        """The keys of data that are to be simulated, and have no table yet."""
        return []

    def require_data(self) -> None:
        """Refuse a model that is valid, and yet cannot be fitted."""

    @property
    def closed_form_count(self) -> int:
        """How many catchabilities and sigmas are found in closed form, and so are not among the parameters."""
        return 0

    @property
    def fleets(self) -> dict[str, str]:
        """The label of each fleet, by its name."""
        return {"all": "All fleets"}

    def __repr__(self) -> str:
        return f"<{self.document.kind} model '{self.title}': {self.describe()}>"

    def describe(self) -> str:
        """What it covers, in one line."""
        values, indices = sum(each.year.size for each in self.series), {each.index for each in self.series}
        return (
            f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}+, "
            f"{counted(values, 'value')} of {counted(len(indices), 'index', 'indices')}"
        )

    def problem(self) -> "Assessment":
        """The model as the engine sees it."""
        raise InputError(
            f"'{self.title}' is of kind {self.document.kind}, which has no likelihood, and so no profiles, "
            'posterior or parameter uncertainty. For those, use kind = "vpa" or "statistical".'
        )

    @cached_property
    def assessment(self) -> "Assessment":
        """Its `problem`, built once."""
        return self.problem()

    def fit(self, progress: Progress, plan: Plan = WHOLE_FIT) -> Record:
        """Fit it, and gather the results."""
        return self.assessment.fit(progress, plan)

    def until(self, year: int) -> dict[str, Any]:
        """The changes to its file that end the model in an earlier year."""
        lists = {key: values[: year - self.years[0] + 1] for key, values in self.yearly_lists.items()}
        return {"years": [int(self.years[0]), year], **lists}

    def weightings(self) -> list[Weighting]:
        """One for each series of compositions that it fits."""
        return []

    @staticmethod
    def sections(fit: Record) -> Iterable["Section"]:
        """Its own parts of a fit's report."""
        return ()

    def simulated(
        self, true_values: Callable[["Layout"], np.ndarray], seed: int | None, count: int, note: str
    ) -> tuple[list[dict[str, bytes]], dict[str, Any]]:
        """The files of each data set, and the true derived quantities. With no seed, the data have no noise."""
        raise self._lacks("simulate")

    def sliced(self, note: str) -> dict[str, bytes]:
        """The model's files, with lengths cut into ages."""
        raise self._lacks("slice")

    def _lacks(self, command: str) -> InputError:
        kind = self.document.kind
        return InputError(f"{command} needs a statistical model, and '{self.title}' is of kind {kind}.")
