"""The report of a posterior."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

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
        table = _against(list(summary["quantities"]), result.quantities, fit.quantities)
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
    table = _against(list(parameters.index), parameters, fit.parameters)
    table |= {"R-hat": parameters["rhat"].tolist(), "Bulk ESS": np.round(parameters["ess_bulk"]).tolist()}
    yield Section("Parameters", table=table, folded=len(parameters) > 20)


def _against(names: list[str], sampled: Any, fitted: Any) -> dict[str, list[Any]]:
    fitted = fitted.reindex(names)
    return {
        "": names,
        "Median": sampled["estimate"].tolist(),
        "Lower 95%": sampled["lower"].tolist(),
        "Upper 95%": sampled["upper"].tolist(),
        "Fit": fitted["estimate"].tolist(),
        "Hessian lower": fitted["lower"].tolist(),
        "Hessian upper": fitted["upper"].tolist(),
    }
