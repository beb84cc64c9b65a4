"""Open or make the fit or posterior that projections and reference points start from."""

from pathlib import Path
from typing import Any

from jaxassess.analyses.fit_record import Source
from jaxassess.analyses.fitting import as_fit
from jaxassess.analyses.result import Progress, ignore
from jaxassess.analyses.sampling import Sampled, posterior_source
from jaxassess.io.results import stored_analysis


def as_source(source: Any, purpose: str, device: str = "cpu", progress: Progress = ignore) -> Source:
    """A converged stock assessment from a fit, a posterior, the folder of either, or a model to fit now."""
    is_path = isinstance(source, str | Path)
    if (
        (is_path and stored_analysis(source) == "sample")
        or hasattr(source, "posterior")
        or isinstance(source, Sampled)
    ):
        found = Source(*posterior_source(source, purpose))
    else:
        found = Source(as_fit(source, device, progress), None, [])
    found.fit.require_stock(purpose)
    found.fit.require_convergence(purpose)
    found.fit.complete()
    return found._replace(warnings=[*found.warnings, *found.fit.warnings, *found.fit.code_warnings])
