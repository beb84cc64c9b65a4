"""What projections and reference points start from: a fit, or a posterior drawn from one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxassess.analyses.fitting import Fit, as_fit
from jaxassess.analyses.result import ignore
from jaxassess.io.results import stored_analysis
from jaxassess.population.history import History


class Source(NamedTuple):
    fit: Fit
    draws: History | None
    """From a posterior: the history's arrays with draws along a first axis."""
    warnings: list[str]


def as_source(
    source: Any, purpose: str, device: str = "cpu", progress: Callable[[str], None] = ignore
) -> Source:
    """A converged stock assessment from a fit, a posterior, the folder of either, or a model to fit now."""
    is_path = isinstance(source, str | Path)
    if (is_path and stored_analysis(source) == "sample") or hasattr(source, "posterior"):
        from jaxassess.analyses.sampling import posterior_source

        found = Source(*posterior_source(source, purpose))
    else:
        found = Source(as_fit(source, device, progress), None, [])
    found.fit.require_stock(purpose)
    found.fit.require_convergence(purpose)
    return found._replace(warnings=[*found.warnings, *found.fit.warnings, *found.fit.code_warnings])
