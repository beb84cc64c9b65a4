"""The report of a tuning, and its figure."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.mse_page import operating_models
from jaxassess.report.page import Section
from jaxassess.report.sketch import Sketch
from jaxassess.report.style import panels, tidy


def findings(result: Any) -> list[str]:
    return [result.headline()]


def sections(tuning: Record) -> Iterator[Section]:
    summary = tuning.summary
    values = {"Parameter": list(summary["parameters"]), "Value": list(summary["parameters"].values())}
    yield Section(
        f"Parameters of {summary['procedure']}", "tuned.toml is the study with these values.", table=values
    )
    caption = (
        f"Tuned on {summary['simulations']:,} simulations of each operating model, and verified with the exact "
        f"rule on {summary['verification_simulations']:,} others."
    )
    yield Section("Verification", caption, table=tuning.tables["verification"])
    if "frontier" in tuning.tables:
        caption = (
            "The procedure tuned again for other values of the first limit. Bars are two Monte Carlo errors."
        )
        yield Section("Frontier", caption, partial(frontier, tuning), tuning.tables["frontier"])
    yield operating_models(tuning)


def frontier(tuning: Record) -> Sketch:
    """The best that the goal can be against its first constraint, on fresh simulations."""
    if "frontier" not in tuning.tables:
        raise InputError("This result has no frontier. List values of the first limit in tuning.frontier.")
    figure, (axes,) = panels(1, [tuning], height=3.2)
    for met, label, marks in ((True, "Meets its limits", "o-"), (False, "Misses a limit", "x")):
        own = rows(tuning, "frontier", met=met)
        if own["goal"].size:
            errors = 2 * own["goal_mc_se"], 2 * own["reached_mc_se"]
            axes.errorbar(own["reached"], own["goal"], *errors, form=marks, markersize=5, label=label)
    labels = tuning.summary["axes"]
    tidy(axes, xlabel=labels["limit"], ylabel=labels["goal"], from_zero=False, whole_x=False)
    return figure
