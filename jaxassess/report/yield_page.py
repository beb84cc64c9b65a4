"""The report of reference points, and the part of it that a fit's report shows."""

from collections.abc import Iterator
from functools import partial

from jaxassess.io.results import Record
from jaxassess.report import yield_figures
from jaxassess.report.choosing import rows
from jaxassess.report.page import Section, quantity_table

_INTERVALS = {
    "delta method": "Intervals are 95%, by the delta method.",
    "posterior": "Values are posterior medians, with 95% intervals.",
    "none": "The source has no covariance, so there are no intervals.",
}
_FISHERY_COLUMNS = {
    "effort_current": "Current effort",
    "sustainable_effort": "Sustainable effort",
    "catch_msy": "Catch at MSY",
    "exploitable_current_over_unfished": "Exploitable biomass over unfished, at current effort",
    "exploitable_msy_over_unfished": "The same, at MSY",
}


def sections(result: Record) -> Iterator[Section]:
    yield Section("Reference points", _basis(result), table=quantity_table(result))
    yield from fit_sections(result)
    yield Section("Per recruit", figure=partial(yield_figures.per_recruit, result))
    yield Section(
        "Depletion",
        "The run with no fishing starts from the same numbers in the first year.",
        partial(yield_figures.depletion, result),
    )
    current = rows(result, "fisheries", quantity="effort_current")
    columns = {"Fishery": current["label"], "Unit of effort": current["effort_unit"]}
    for name, heading in _FISHERY_COLUMNS.items():
        columns[heading] = rows(result, "fisheries", quantity=name)["estimate"]
    yield Section(
        "Fisheries",
        "At equilibrium. Exploitable biomass is in proportion to catch per unit of effort. Sustainable "
        "effort is that at MSY, with the current mix of fisheries.",
        partial(yield_figures.exploitable_biomass, result),
        columns,
    )


def fit_sections(result: Record) -> Iterator[Section]:
    """The yield curve and, where it has a maximum, the Kobe plot."""
    has_maximum = result.summary["has_maximum"]
    caption = _basis(result)
    if not has_maximum:
        caption += " The curve has no maximum, so there is no MSY."
    elif result.summary["settings"]["recruitment"] == "recent":
        caption += " With recruitment held constant, MSY is the yield at Fmax."
    yield Section("Yield", caption, partial(yield_figures.yield_curve, result))
    if has_maximum:
        yield Section(
            "Kobe plot",
            "Every year is set against MSY under the current selectivity and biology.",
            partial(yield_figures.kobe, result),
        )


def _basis(result: Record) -> str:
    return f"{result.summary['basis']} {_INTERVALS[result.summary['intervals']]}"
