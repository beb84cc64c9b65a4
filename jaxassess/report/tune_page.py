"""The report of a tuning."""

from collections.abc import Iterator
from functools import partial

from jaxassess.io.results import Record
from jaxassess.report.mse_page import operating_models
from jaxassess.report.page import Section
from jaxassess.report.study_figures import frontier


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
