"""Sample a fit's posterior with NUTS."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxassess.analyses.fitting import Fit, as_fit, load_fit
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, check_count, listed, suggest
from jaxassess.io import posterior_files
from jaxassess.io.posterior_files import POSTERIOR_FILE
from jaxassess.io.results import read_record
from jaxassess.kinds.contract import Model
from jaxassess.report.quantities import headlines, quantity_label
from jaxassess.runtime import check_seed, on_device

if TYPE_CHECKING:
    import xarray as xr

    from jaxassess.inference.problem import Problem
    from jaxassess.population.stock import FittedStock

FIT_FOLDER = "fit"
MOST_SOURCE_DRAWS = 1000
_MOST_PRIORS_SHOWN = 12


class Sampled(Result):
    """A posterior's summary and tables, with ArviZ's `groups` and the `fit` that the chains started from."""

    groups: "dict[str, xr.Dataset]"
    fit: Fit

    @cached_property
    def parameter_draws(self) -> Float[Array, "draw parameter"]:
        from jaxassess.analyses.posteriors import natural_draws

        return natural_draws(self.fit, self.summary["closed_form"], self.groups["posterior"])

    def is_log(self, place: int) -> bool:
        """Whether a parameter of the fit was optimised on the log scale."""
        return bool(self.fit.problem.layout.is_log[place])

    def prior_density(self, place: int, values: np.ndarray) -> np.ndarray | None:
        """Of a parameter on its natural scale, if it has a prior of one of our families."""
        from jaxassess.inference.density import natural_density

        priors = self.fit.problem.priors()
        return natural_density(priors[place], values) if place < len(priors) else None

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        self.files = self.fit.folder_files(FIT_FOLDER, report=False)
        self.files[POSTERIOR_FILE] = posterior_files.netcdf_bytes(self.groups)
        try:
            return super().save(folder, report=report)
        finally:
            self.files = {}

    def headline(self) -> str:
        summary = self.summary
        return (
            f"{super().headline()}{',' if not self.converged else ':'} {summary['chains']} chains of "
            f"{summary['draws']} draws, largest R-hat {summary['max_rhat']:.3f}, least bulk ESS "
            f"{summary['min_ess_bulk']:.0f}, {summary['divergences']} divergences"
        )

    def overview(self) -> dict[str, list[Any]]:
        columns = super().overview()
        return {{"estimate": "median", "se": "sd"}.get(key, key): column for key, column in columns.items()}

    def _in_words(self) -> dict[str, list[Any]]:
        names, *columns = self.overview().values()
        headings = "Median", "Standard deviation", "Lower 95%", "Upper 95%"
        labels = [quantity_label(self, name) for name in names]
        return {"Quantity": labels} | dict(zip(headings, columns, strict=True))

    def _sentences(self) -> list[str]:
        return ["Medians, with the central 95%:", *headlines(self)] if "stock" in self.summary else []

    def _notes(self) -> list[str]:
        by_text: dict[str, list[str]] = {}
        for name, text in self.summary["priors"].items():
            by_text.setdefault(text, []).append(name)
        lines = [f"Prior of {listed(names)}: {text}." for text, names in by_text.items()]
        if len(lines) > _MOST_PRIORS_SHOWN:
            lines[_MOST_PRIORS_SHOWN:] = ["The other priors are in the table of parameters."]
        methods = [self.summary[key] for key in ("closed_form_note", "random_effects_note")]
        return [*super()._notes(), *lines, *filter(None, methods)]


def sample(
    source: "Fit | Model | Problem | str | Path",
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_acceptance: float = 0.8,
    closed_form: Literal["profile", "sample"] = "profile",
    random_effects: Literal["sample", "laplace"] | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Any:
    """Sample the posterior of a fit, and return it as an ArviZ object.

    The object also has `save(folder)`, and `result` with the summary, tables and warnings. A bad run warns.

    Args:
        source: a fit or its folder; or a model or `Problem`, which is fitted first.
        draws, warmup: the iterations of each chain that are kept, and those before them.
        target_acceptance: raise it towards 1 for smaller steps and fewer divergences.
        closed_form: whether catchabilities and sigmas that have a closed form are profiled or sampled.
        random_effects: whether they are sampled, or integrated out as in the fit and drawn afterwards. By
            default, the latter only in a state-space model.
        set: values for dotted keys of the model file, which is then fitted again.
    """
    options = chains, draws, warmup, target_acceptance, closed_form, random_effects, seed
    check_options(*options)
    result = sampled(as_fit(source, device, progress, set), *options, device, progress)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return posterior_files.arviz_object(result.groups, result)


def check_options(
    chains: int,
    draws: int,
    warmup: int,
    target_acceptance: float,
    closed_form: str,
    random_effects: str | None,
    seed: int,
) -> None:
    check_count("chains", chains, 2, 1024)
    check_count("draws", draws, 10, 1_000_000 // chains)
    check_count("warmup", warmup, 20, 100_000)
    check_seed(seed)
    if not 0 < target_acceptance < 1:
        raise InputError(f"target_acceptance must lie between 0 and 1, such as 0.9, not {target_acceptance}.")
    if closed_form not in ("profile", "sample"):
        raise InputError(f"closed_form must be 'profile' or 'sample', not {closed_form!r}.")
    if random_effects not in (None, "sample", "laplace"):
        raise InputError(f"random_effects must be 'sample' or 'laplace', not {random_effects!r}.")
    posterior_files.require_extra()


def sampled(
    fit: Fit,
    chains: int,
    draws: int,
    warmup: int,
    target_acceptance: float,
    closed_form: str,
    random_effects: str | None,
    seed: int,
    device: str,
    progress: Progress,
) -> Sampled:
    fit.require_convergence("sampling")
    fit.require_estimated("sampling")
    if not fit.has_objective:
        raise InputError(
            f"'{fit.summary['title']}' estimates no parameters by likelihood, so it has no posterior."
        )
    with on_device(device):
        from jaxassess.analyses.posteriors import posterior_of
        from jaxassess.inference.nuts import Settings

        settings = Settings(int(chains), int(warmup), int(draws), float(target_acceptance), int(seed))
        laplace = random_effects == "laplace" if random_effects else fit.problem.integrates_in_sampling
        record, groups, natural = posterior_of(fit, settings, closed_form, laplace, device != "cpu", progress)
    result = Sampled.of(record)
    result.groups, result.fit, result.parameter_draws = groups, fit, natural
    return result


def load_posterior(folder: str | Path) -> Sampled:
    result = Sampled.of(read_record(folder, "sample"))
    for name in result.summary.get("edited", []):
        raise InputError(f"{Path(folder, name)}: it was changed after sampling. Sample again.")
    result.fit, result.files = load_fit(Path(folder, FIT_FOLDER)), {}
    result.groups = posterior_files.read_groups(Path(folder, POSTERIOR_FILE))
    return result


def opened_posterior(source: Any, purpose: str) -> Sampled:
    """From a posterior or its folder."""
    if isinstance(source, str | Path):
        return load_posterior(source)
    if not isinstance(own := getattr(source, "result", source), Sampled):
        raise InputError(
            f"For {purpose}, a posterior needs its model. Pass the object that sample returned, or its folder."
        )
    return own


def posterior_source(source: Any, purpose: str) -> tuple[Fit, "FittedStock", list[str]]:
    """The fit behind a posterior or its folder, the stock of evenly thinned draws, and its warnings."""
    result = opened_posterior(source, purpose)
    fit, posterior = result.fit, result.groups["posterior"]
    if not result.converged:
        raise InputError(
            f"The posterior of '{result.summary['title']}' is marked as not converged, so it cannot be used for "
            f"{purpose}. {result.warnings[0]}"
        )
    fit.require_stock(purpose)
    from jaxassess.analyses.posteriors import stock_draws

    draws = stock_draws(fit, result.summary["closed_form"], posterior, MOST_SOURCE_DRAWS)
    return fit, draws, [text for text in result.warnings if text not in fit.code_warnings]


def log_likelihood(problem: "Problem", values: Mapping[str, Any]) -> Float[Array, ""]:
    """Minus a problem's objective, for `numpyro.factor` in a model of your own.

    Args:
        values: every parameter that is not wholly fixed, on its natural scale. The bounds and priors of the
            problem's `Parameter`s are not applied: your model gives the priors.
    """
    import jax.numpy as jnp

    layout, columns = problem.layout, []
    for name in values.keys() - layout.shapes.keys():
        raise InputError(f"The problem has no parameter '{name}'. {suggest(name, layout.shapes)}")
    for name, parameter in problem.parameters.items():
        if name not in values and not np.all(parameter.fixed):
            raise InputError(f"Parameter '{name}' needs a value. Sample it, or pass a number.")
        value = jnp.asarray(values.get(name, parameter.value), dtype=float)
        if value.shape != layout.shapes[name]:
            raise InputError(f"Parameter '{name}' has shape {layout.shapes[name]}, not {value.shape}.")
        columns.append(value.ravel())
    terms = problem.programs.evaluate(jnp.concatenate(columns), problem.inputs().data).terms
    priors = {f"prior_{name}" for name, parameter in problem.parameters.items() if callable(parameter.prior)}
    return -sum((each.sum() for name, each in terms.items() if name not in priors), start=jnp.zeros(()))
