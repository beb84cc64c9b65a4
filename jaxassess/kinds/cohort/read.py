"""What XSA and VPA model files share: catches at age, biology and index series, read without JAX."""

from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.kinds import catches
from jaxassess.kinds.biology import stated_biology
from jaxassess.kinds.cohort.cohorts import MAX_MORTALITY, Cohorts
from jaxassess.kinds.cohort.spec import CohortSpec
from jaxassess.kinds.contract import Model
from jaxassess.kinds.surveys import used_indices


class CohortModel(Model):
    """Even after Pope's back-calculation, its stock has Baranov's equations: F acts all year."""

    def __init__(self, document: Document, spec: CohortSpec) -> None:
        super().__init__(document, spec, 3)
        self.set_years(table := catches.read_catch_table(spec.data.catch_at_age), 3)
        numbers, every_age = catches.catch_at_age(self, table, spec.missing_catch)
        multiplier = catches.multiplier(self, "catch_multiplier", spec.catch_multiplier, grids.POSITIVE)
        numbers *= multiplier[:, None]
        if not numbers.any():
            raise self.error(
                "years", f"every catch in {table.path} is zero, so nothing sets the stock's scale."
            )
        self.stock = Cohorts(numbers, *stated_biology(self, every_age, MAX_MORTALITY), self.fbar_weights)
        self.indices = used_indices(self)
        for name, index in self.indices.items():
            if index.timing[0] < 0 or index.timing[1] > 1:
                raise self.error(f"indices.{name}.timing", "it must lie within the year, from 0 to 1.")
