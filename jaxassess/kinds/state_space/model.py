"""The state-space kind, as analyses see it. JAX and matplotlib are imported when first needed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxassess.io.results import Record
from jaxassess.kinds.state_space.read import StateSpaceInputs

if TYPE_CHECKING:
    from jaxassess.kinds.state_space.build import StateSpaceAssessment
    from jaxassess.report.page import Section


class StateSpaceModel(StateSpaceInputs):
    def problem(self) -> "StateSpaceAssessment":
        from jaxassess.kinds.state_space.build import StateSpaceAssessment

        return StateSpaceAssessment(self)

    @staticmethod
    def sections(fit: Record) -> Iterable["Section"]:
        from jaxassess.kinds.state_space.report import sections

        return sections(fit)
