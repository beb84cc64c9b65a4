"""XSA's own diagnostics, for the report of a fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.drawing.colours import GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.page import Section, chapter, headed
from jaxassess.report.style import panels, tidy


def sections(fit: Record) -> Iterator[Section]:
    return chapter("XSA's diagnostics", _sections(fit))


def _sections(fit: Record) -> Iterator[Section]:
    survivors = fit.tables["survivors"]
    caption = (
        "What each source says of the fish left at the end of the last year, by their age in that year. Where "
        "shrinkage has most of the weight, the estimate is an assumption. Large bubbles far apart are "
        "sources that disagree."
    )
    yield Section("Survivors", caption, partial(xsa_survivors, fit))
    yield Section(
        "Survivors by source",
        "Errors are of the logarithm. The internal error follows from the weights, and the external from the "
        "scatter of the estimates: a much larger external error means that the sources disagree.",
        table=headed(survivors | {"year_class": list(map(str, survivors["year_class"]))}, count="Values"),
        folded=True,
    )
    yield Section(
        "Catchability",
        "Log index is log catchability plus log numbers over the slope. The prediction error is that of log "
        "numbers, before the minimum is applied.",
        table=headed(fit.tables["catchability"], count="Values"),
        folded=True,
    )


def xsa_survivors(fit: Record) -> Sketch:
    """Each source's weight in XSA's survivors, and its estimate over the combined one."""
    if "survivors" not in fit.tables:
        raise InputError("Only an XSA has survivors by source to draw.")
    table = fit.table("survivors")
    combined = table.groupby("age")["survivors"].last()
    parts = table[table.duplicated("age", keep="last")]
    figure, (weights, estimates) = panels(2, [fit], height=2.9)
    below = 0.0 * combined
    for number, (source, own) in enumerate(parts.groupby("source", sort=False)):
        ages = own["age"].to_numpy()
        weights.bar(ages, own["weight"], 0.8, bottom=below.loc[ages], color=colour(number), label=source)
        below = below.add(own.groupby("age")["weight"].sum(), fill_value=0.0)
        ratio = np.log(own["survivors"].to_numpy() / combined.loc[ages].to_numpy())
        estimates.scatter(ages, ratio, 8 + 110 * own["weight"], color=colour(number), alpha=0.8)
    estimates.axhline(0, color=GREY, linewidth=0.7)
    tidy(weights, title="Share of the weight", xlabel="Age", ylim=(0, 1))
    tidy(estimates, title="Log of each estimate over the combined one", xlabel="Age", from_zero=False)
    return figure
