"""The report of a posterior."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jaxassess.report import posterior_figures
from jaxassess.report.page import Section


def sections(result: Any) -> Iterator[Section]:
    summary, fit = result.summary, result.fit
    yield Section(
        "Chains",
        "A good run has R-hat under 1.01, bulk ESS over 400 and under 1% of transitions divergent, for every "
        "parameter and derived quantity. The traces are of the parameters with the fewest effective draws.",
        partial(posterior_figures.posterior_traces, result),
        {
            "Chains": [summary["chains"]],
            "Warm-up": [summary["warmup"]],
            "Draws a chain": [summary["draws"]],
            "Largest R-hat": [summary["max_rhat"]],
            "Least bulk ESS": [summary["min_ess_bulk"]],
            "Divergences": [summary["divergences"]],
        },
    )
    if summary["quantities"]:
        table = _against(result.quantities, fit.quantities)
        yield Section("Estimates", "The posterior, beside the fit and its Hessian intervals.", table=table)
    if "timeseries" in result.tables:
        figure = partial(posterior_figures.posterior_timeseries, result)
        yield Section("Stock", "Medians and central 95% intervals.", figure)
    yield Section(
        "Priors",
        " ".join(filter(None, [summary["closed_form_note"], summary["random_effects_note"]])),
        table={"Parameter": list(summary["priors"]), "Prior": list(summary["priors"].values())},
    )
    yield Section(
        "Posteriors against priors",
        "Up to 12 parameters. A prior is drawn where one of the built-in families was stated.",
        partial(posterior_figures.posterior_marginals, result),
    )
    parameters = result.table("parameters").set_index("name")
    table = _against(parameters, fit.parameters)
    table |= {"R-hat": parameters["rhat"].tolist(), "Bulk ESS": parameters["ess_bulk"].round().tolist()}
    yield Section("Parameters", table=table, folded=len(parameters) > 20)


def _against(sampled: pd.DataFrame, fitted: pd.DataFrame) -> dict[str, list[Any]]:
    posterior = {"Median": "estimate", "Lower 95%": "lower", "Upper 95%": "upper"}
    fit = {"Fit": "estimate", "Hessian lower": "lower", "Hessian upper": "upper"}
    table = {"": list(sampled.index)} | {heading: sampled[key].tolist() for heading, key in posterior.items()}
    return table | {heading: fitted[key].reindex(sampled.index).tolist() for heading, key in fit.items()}
