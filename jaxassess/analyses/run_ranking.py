"""AIC, within each group of runs whose likelihoods can be compared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit
from jaxassess.analyses.run_differences import Settings, lacks_likelihood, obstacles
from jaxassess.errors import InputError
from jaxassess.io.result_tables import from_rows
from jaxassess.kinds.registry import model_from_files

_MOST_CLAUSES = 4
_OF_DATA = {"catch", "discards", "indices", "surveys", "catch_shortfall"}
"""Terms of the objective, with those of compositions. The rest are priors and penalties."""


def ranking(
    runs: Mapping[str, Fit], settings: Mapping[str, Settings]
) -> tuple[dict[str, list[Any]], list[str]]:
    """The table of AIC, which is empty if no two runs compare, and a sentence for each run that stands apart."""
    groups: list[list[str]] = []
    sentences, closed_form, alone = [], {}, []
    for run, fit in runs.items():
        if not (cause := lacks_likelihood(fit, settings[run])):
            try:
                closed_form[run] = model_from_files(fit.files).closed_form_count
            except InputError:
                cause = "its stored model file can no longer be read, so its parameters cannot be counted"
        if cause:
            alone.append(f"{run} has no AIC: {cause}.")
            continue
        found = [
            (group, other, clauses)
            for group in groups
            for other in group
            if (clauses := obstacles((fit, runs[other]), (settings[run], settings[other])))
        ]
        if own := next((group for group in groups if not any(group is each[0] for each in found)), None):
            own.append(run)
            continue
        groups.append([run])
        if found:
            _, other, clauses = min(found, key=lambda each: len(each[2]))
            more = f"; and {len(clauses) - _MOST_CLAUSES} more" * (len(clauses) > _MOST_CLAUSES)
            sentences.append(
                f"AIC cannot compare {run} with {other}: {'; '.join(clauses[:_MOST_CLAUSES])}{more}."
            )
    rows = []
    for number, group in enumerate((group for group in groups if len(group) > 1), 1):
        counts = np.array([runs[run].summary["n_parameters"] + closed_form[run] for run in group])
        aic = 2 * np.array([runs[run].objective for run in group]) + 2 * counts
        for place in np.argsort(aic, kind="stable"):
            fit = runs[group[place]]
            rows.append(
                {
                    "run": group[place],
                    "group": number,
                    "objective": fit.objective,
                    "n_parameters": int(counts[place]),
                    "n_closed_form": closed_form[group[place]],
                    "aic": float(aic[place]),
                    "delta_aic": float(aic[place] - aic.min()),
                    "marginal": "laplace" in fit.components,
                    "penalised": _is_penalised(fit, settings[group[place]]),
                }
            )
    return from_rows(rows) if rows else {}, sentences + alone


def _is_penalised(fit: Fit, settings: Settings) -> bool:
    """Whether a prior or penalty holds parameters that are counted in full."""
    terms = {name for name, value in fit.components.items() if value and "_at_" not in name} - _OF_DATA
    if "laplace" in terms:
        terms -= {"laplace", "survival", "fishing"}
        if fit.summary["kind"] == "state-space" or settings.values.get("recruitment.random"):
            terms.discard("recruitment")
    return bool(terms)
