"""Run the chains of a fit, judge them, and tabulate their draws."""

import time
from typing import Any

import numpy as np
import xarray as xr

from jaxassess.analyses import posterior_records as records
from jaxassess.analyses.fitting import Fit
from jaxassess.analyses.result import Progress
from jaxassess.errors import OUTDATED, InputError, listed
from jaxassess.inference import density, nuts
from jaxassess.inference.integrated import Integrated
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.parameters import element_names
from jaxassess.inference.problem import BaseProblem
from jaxassess.io.posterior_files import arviz
from jaxassess.io.results import Record
from jaxassess.kinds.observations import observations_of
from jaxassess.kinds.records import quantities
from jaxassess.population.stock import FittedStock

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.01
_IMPROPER = (
    "The posterior is improper: the prior of {names} is flat, and far from the estimate the objective levels off, as "
    "little as {rise:.3g} above its optimum. The draws describe at best the region near the fit. Add a prior or bounds."
)
_RANDOM_EFFECTS: dict[str | None, str] = {
    "sample": "The random effects are sampled with the other parameters.",
    "laplace": "The random effects are integrated out by the Laplace approximation, and then drawn from their "
    "normal approximation at each draw. To sample them exactly, use --random-effects sample.",
}


def posterior_of(
    fit: Fit, settings: nuts.Settings, closed_form: str, laplace: bool, vectorised: bool, progress: Progress
) -> tuple[Record, dict[str, xr.Dataset], np.ndarray]:
    """The record, ArviZ's groups, and the parameters of each draw."""
    started = time.perf_counter()
    progress("Compiling")
    problem, note = _sampled_problem(fit, closed_form)
    if laplace and problem.layout.is_random.any():
        problem = problem.repeated(100)
    layout, fitted = problem.layout, fit.array("working_estimate")
    x, objective = np.concatenate([fitted, layout.start[fitted.size :]]), problem.compiled()
    at = objective.curvature(x)
    improper = density.open_tails(problem, objective, x, at)
    space, inputs = density.whitened(problem, x, at), problem.inputs()
    programs, method = problem.programs, None
    if isinstance(objective, Marginal):
        method = "laplace" if laplace and layout.free_count else "sample"
    if isinstance(objective, Marginal) and method == "laplace":
        fixed = Integrated.of(objective, space, x, at)
        z, statistics = nuts.run_chains(programs, fixed, inputs, settings, progress, vectorised, objective)
        progress("Drawing the random effects")
        points = fixed.completed(objective, z.reshape(-1, z.shape[-1]), settings.seed)
        draws = nuts.evaluate(programs, points, None, inputs)
    else:
        z, statistics = nuts.run_chains(programs, space, inputs, settings, progress, vectorised)
        draws = nuts.evaluate(programs, z.reshape(-1, z.shape[-1]), space, inputs)
    sampled = time.perf_counter()

    progress("Summarising")
    observed, natural = observations_of(problem), layout.to_natural(draws.x)
    years = {name: fit.array("year").tolist() for name in fit.series_names if name in draws.derived}
    groups = {
        "posterior": records.posterior_group(problem, draws, settings, years),
        "sample_stats": records.statistics_group(statistics, settings),
    } | records.data_groups(problem, observed, draws, settings)
    columns = {
        name: element_names(name, values.shape[1:], years.get(name, problem.derived_labels.get(name)))
        for name, values in draws.derived.items()
    }
    derived = {name: values.reshape(len(natural), -1) for name, values in draws.derived.items()}
    names = layout.estimated_names + [element for elements in columns.values() for element in elements]
    rhat, ess = _mixing(np.hstack([natural, *derived.values()]), x.size, settings)
    faults, notes = _judged(names, rhat, ess, statistics, settings.target_acceptance)
    if faults and method == "sample" and layout.free_count:
        notes.append("Variances mix slowly beside their random effects. Try --random-effects laplace.")
    if improper:
        notes.insert(0, _IMPROPER.format(names=listed(improper), rise=min(improper.values())))
    priors = records.prior_texts(problem, observed.penalties)
    summary = fit.summary_for(
        "sample",
        converged=not faults,
        warnings=faults + notes + fit.code_warnings,
        max_rhat=float(np.nanmax(rhat)),
        min_ess_bulk=float(np.nanmin(ess)),
        divergences=int(statistics["diverging"].sum()),
        **settings._asdict(),
        priors=_by_parameter(problem, priors),
        improper=list(improper),
        closed_form=closed_form,
        closed_form_note=note,
        random_effects=method,
        random_effects_note=_RANDOM_EFFECTS.get(method, ""),
        seconds={"sample": sampled - started, "summarise": time.perf_counter() - sampled},
    )
    summary["versions"] |= {name: __import__(name).__version__ for name in ("numpyro", "arviz")}
    for name in derived.keys() - years.keys():
        summary["quantities"] |= quantities(columns[name], list(records.summarised(derived[name]).values()))
    summary["quantities"] = dict(sorted(summary["quantities"].items(), key=lambda item: names.index(item[0])))
    parameters = {"name": layout.estimated_names, **records.summarised(natural)}
    tables = {"parameters": parameters | {"rhat": rhat[: x.size], "ess_bulk": ess[: x.size], "prior": priors}}
    if years:
        tables["timeseries"] = {
            "year": np.concatenate(list(years.values())),
            "quantity": np.repeat(list(years), fit.array("year").size),
            **records.summarised(np.hstack([derived[name] for name in years])),
        }
    for group in groups.values():
        group.attrs = {"inference_library": "numpyro", "converged": int(not faults), "note": summary["note"]}
    return Record(summary, tables), groups, natural


def natural_draws(fit: Fit, closed_form: str, posterior: xr.Dataset) -> np.ndarray:
    layout = _sampled_problem(fit, closed_form)[0].layout
    return layout.to_natural(records.working_draws(layout, posterior))


def stock_draws(fit: Fit, closed_form: str, posterior: xr.Dataset, most: int) -> FittedStock:
    problem: Any = _sampled_problem(fit, closed_form)[0]
    x = records.working_draws(problem.layout, posterior)
    kept = np.linspace(0, len(x) - 1, min(most, len(x))).round().astype(int)
    draws, sampled = problem.stocks(x[kept]), posterior["ssb"].to_numpy().reshape(len(x), -1)
    if not np.allclose(draws.history.spawning_biomass, sampled[kept], rtol=1e-6, atol=0):
        raise InputError(f"The posterior of '{fit.summary['title']}': {OUTDATED}")
    return fit.stock.with_arrays(draws)


def _sampled_problem(fit: Fit, closed_form: str) -> tuple[BaseProblem, str]:
    """Also says what becomes of the parameters that have a closed form."""
    problem = fit.problem
    if "stock" not in fit.summary:
        return problem, ""
    freed, names = problem.for_sampling(fit)
    if not names:
        return problem, ""
    if closed_form == "sample":
        return freed, f"Sampled, where the fit found them in closed form: {listed(names)}."
    return problem, (
        f"Profiled in closed form at each draw, and not sampled: {listed(names)}. "
        "To sample them, use --closed-form sample."
    )


def _mixing(columns: np.ndarray, parameters: int, settings: nuts.Settings) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised R-hat and bulk ESS. They are NaN for a derived quantity that is the same in all draws."""
    with np.errstate(invalid="ignore"):
        varies = np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    rhat, ess = np.full((2, varies.size), np.nan)
    rhat[:parameters], ess[:parameters] = np.inf, 0.0
    if varies.any():
        values = columns[:, varies].reshape(settings.chains, settings.draws, -1)
        dataset = xr.Dataset({"values": (("chain", "draw", "element"), values)})
        with np.errstate(invalid="ignore", divide="ignore"):
            found = arviz().rhat(dataset)["values"].to_numpy()
            rhat[varies] = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
            ess[varies] = np.nan_to_num(arviz().ess(dataset, method="bulk")["values"].to_numpy())
    return rhat, ess


def _judged(
    names: list[str], rhat: np.ndarray, ess: np.ndarray, statistics: dict[str, np.ndarray], target: float
) -> tuple[list[str], list[str]]:
    """What makes the run bad, and what is only worth knowing, each with advice."""
    faults: list[str] = []
    notes: list[str] = []
    if np.nanmax(rhat) >= MOST_RHAT:
        faults.append(
            f"The chains disagree: R-hat is {np.nanmax(rhat):.3f} for {names[np.nanargmax(rhat)]}, and must be "
            f"under {MOST_RHAT}. Raise --draws and --warmup. If it stays high, look for a second mode with "
            "diagnose --only jitter, or give weakly determined parameters a prior."
        )
    if np.nanmin(ess) <= LEAST_ESS:
        faults.append(
            f"There are too few effective draws: {np.nanmin(ess):.0f} for {names[np.nanargmin(ess)]}, where "
            f"over {LEAST_ESS} are needed. Raise --draws."
        )
    if (diverging := statistics["diverging"]).any():
        (faults if diverging.mean() >= MOST_DIVERGENT else notes).append(
            f"{diverging.sum()} of {diverging.size} transitions diverged, so part of the posterior may be missed. "
            f"Raise --target-acceptance from {target:g}, or tighten the priors."
        )
    if (longest := np.mean(statistics["n_steps"] >= 2**nuts.MAX_TREE_DEPTH - 1)) > 0.01:
        notes.append(
            f"{longest:.0%} of transitions reached the longest path allowed. The posterior is far from normal: "
            "look for a parameter that the data hardly determine, and give it a prior."
        )
    return faults, notes


def _by_parameter(problem: BaseProblem, texts: list[str]) -> dict[str, str]:
    """One entry a parameter, or one an element where they differ."""
    priors: dict[str, str] = {}
    names = problem.layout.estimated_names
    for name, places in records.estimated_in(problem.layout).items():
        own = {names[place]: texts[place] for place in places}
        priors |= own if len(set(own.values())) > 1 else {name: texts[places[0]]}
    return priors
