"""The tuned VPA, as analyses see it. Its equations, and so JAX, are imported when first needed."""

from typing import TYPE_CHECKING, Any

from jaxassess.kinds.cohort.vpa_read import VpaInputs
from jaxassess.kinds.surveys import closed_form_count

if TYPE_CHECKING:
    from jaxassess.kinds.cohort.vpa_build import VpaAssessment


class VpaModel(VpaInputs):
    def problem(self) -> "VpaAssessment":
        from jaxassess.kinds.cohort.vpa_build import VpaAssessment

        return VpaAssessment(self)

    @property
    def closed_form_count(self) -> int:
        return closed_form_count(self.series, [each.name for each in self.series])

    def until(self, year: int) -> dict[str, Any]:
        ratio, penalty = self.spec.f_ratio, self.spec.selectivity_penalty
        firsts = [first for first in ratio.changes if first <= year]
        values = {
            name: stated[: len(firsts) + 1] if isinstance(stated, list) else stated
            for name, stated in ratio.values.model_dump(exclude_unset=True).items()
        }
        changes = super().until(year) | {"f_ratio": {"changes": firsts, "values": values}}
        if penalty is not None:
            changes["selectivity_penalty.years"] = min(penalty.years, year - int(self.years[0]) + 1)
        return changes
