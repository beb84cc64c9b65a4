"""The report of a posterior, and its figures. Each takes the object that `sample` returns."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError, counted
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.page import Section
from jaxassess.report.quantities import headlines, quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import SERIES, by_year, panels, tidy

_MOST_PANELS = 12


def findings(result: Any) -> list[str]:
    summary = result.summary
    runs = f"{summary['chains']} chains of {summary['draws']:,} draws"
    verdict = f"The {runs} {'pass' if summary['converged'] else 'fail'} the checks of convergence."
    return [
        " ".join(
            [*(f"{each}." for each in headlines(result)[:4]), "Values are medians, with the central 95%."]
        ),
        f"{verdict} The largest R-hat is {np.float64(summary['max_rhat']):.3f}, the fewest effective draws are "
        f"{np.float64(summary['min_ess_bulk']):,.0f}, and {counted(summary['divergences'], 'transition')} diverged.",
    ]


def sections(result: Any) -> Iterator[Section]:
    summary, fit = result.summary, result.fit
    yield Section(
        "Chains",
        "A good run has R-hat under 1.01, bulk ESS over 400 and under 1% of transitions divergent, for every "
        "parameter and derived quantity. The traces are of the parameters with the fewest effective draws. Chains "
        "should overlap as one band: one that drifts, sticks or keeps apart has not found the posterior.",
        partial(posterior_traces, result),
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
        table["Quantity"] = [quantity_label(fit, name) for name in table["Quantity"]]
        yield Section(
            "Estimates",
            "The posterior, beside the fit and its Hessian intervals. Where they differ, prefer the posterior, "
            "if it converged.",
            table=table,
        )
    if "timeseries" in result.tables:
        figure = partial(posterior_timeseries, result)
        yield Section(
            "Stock",
            "Medians and central 95% intervals, against the fit. A band that is wider than the Hessian's interval, or "
            "lies to one side of it, shows uncertainty that the fit's errors miss.",
            figure,
        )
    yield Section(
        "Priors",
        " ".join(filter(None, [summary["closed_form_note"], summary["random_effects_note"]])),
        table={"Parameter": list(summary["priors"]), "Prior": list(summary["priors"].values())},
    )
    yield Section(
        "Posteriors against priors",
        "Up to 12 parameters. A prior is drawn where one of the built-in families was stated. A posterior that "
        "repeats its prior has learnt nothing from the data; one that piles up at an edge is held by a bound.",
        partial(posterior_marginals, result),
    )
    parameters = result.table("parameters").set_index("name")
    table = _against(parameters, fit.parameters)
    table |= {"R-hat": parameters["rhat"].tolist(), "Bulk ESS": parameters["ess_bulk"].round().tolist()}
    caption = (
        "R-hat compares the chains, and the bulk ESS is the number of independent draws that they are worth."
    )
    yield Section("Parameters", caption, table=table, folded=len(parameters) > 20)


def _against(sampled: pd.DataFrame, fitted: pd.DataFrame) -> dict[str, list[Any]]:
    posterior = {"Median": "estimate", "Lower 95%": "lower", "Upper 95%": "upper"}
    fit = {"Fit": "estimate", "Hessian lower": "lower", "Hessian upper": "upper"}
    table = {"Quantity": list(sampled.index)} | {
        heading: sampled[key].tolist() for heading, key in posterior.items()
    }
    return table | {heading: fitted[key].reindex(sampled.index).tolist() for heading, key in fit.items()}


def _result(posterior: Any) -> Any:
    result = getattr(posterior, "result", posterior)
    if not hasattr(result, "parameter_draws"):
        raise InputError("This figure needs the object that sample returned.")
    return result


def _places(result: Any, names: Sequence[str]) -> list[int]:
    """The rows of these parameters in the table of parameters."""
    known = list(result.tables["parameters"]["name"])
    return [known.index(name) for name in chosen(names, known, "sampled parameter")]


def _spread_of_places(result: Any) -> list[int]:
    """Rows for a page of panels. Scalars come first, and then arrays in turn give their last, first and middle."""
    arrays: dict[str, list[int]] = {}
    for place, name in enumerate(result.tables["parameters"]["name"]):
        arrays.setdefault(name.partition("[")[0], []).append(place)
    turns = []
    for places in arrays.values():
        in_turn = dict.fromkeys([places[-1], places[0], places[len(places) // 2], *places])
        turns += [(turn, len(places) > 1, places[0], place) for turn, place in enumerate(in_turn)]
    return sorted(place for *_, place in sorted(turns)[:_MOST_PANELS])


def _title(name: str) -> str:
    return name.removeprefix("fleets.").replace("selectivity.values", "selectivity").replace(".values", "")


def posterior_timeseries(posterior: Any, quantities: Sequence[str] = SERIES) -> Sketch:
    """Posterior medians and 95% intervals by year, against the fit's estimates and Hessian intervals."""
    result = _result(posterior)
    if "timeseries" not in result.tables:
        raise InputError("There is no time series to draw in this result.")
    quantities = chosen(quantities, result.tables["timeseries"]["quantity"], "time series")
    figure, grid = panels(len(quantities), [result], columns=2, height=2.7)
    for axes, quantity in zip(grid, quantities, strict=True):
        by_year(axes, rows(result, "timeseries", quantity=quantity), "Posterior")
        own = rows(result.fit, "timeseries", quantity=quantity)
        axes.plot(own["year"], own["estimate"], color=colour(1), linewidth=1, label="Fit")
        for limit in ("lower", "upper"):
            axes.plot(own["year"], own[limit], "--", color=colour(1), linewidth=0.7, label="Hessian interval")
        tidy(axes, title=quantity_label(result, quantity))
        draw_points(axes, points_of(result), quantity)
    return figure


def posterior_marginals(posterior: Any, names: Sequence[str] | None = None) -> Sketch:
    """The posterior of some parameters, against their priors and the Hessian's normal approximation."""
    result = _result(posterior)
    places = _spread_of_places(result) if names is None else _places(result, names)
    fitted = result.fit.parameters
    figure, grid = panels(len(places), [result], height=1.9)
    for axes, place in zip(grid, places, strict=True):
        name, draws = result.tables["parameters"]["name"][place], result.parameter_draws[:, place]
        low, high = np.quantile(draws, [0.001, 0.999])
        axes.hist(draws, 36, (low, high), density=True, color=colour(0), alpha=0.45, label="Posterior")
        values = np.linspace(low, high, 200)
        if name in fitted.index and np.isfinite(se := fitted.loc[name, "se"]):
            estimate, is_log = fitted.loc[name, "estimate"], result.is_log(place)
            error = np.log(values / estimate) * estimate if is_log else values - estimate
            density = np.exp(-0.5 * (error / se) ** 2) / (se * np.sqrt(2 * np.pi))
            density *= estimate / values if is_log else 1
            axes.plot(values, density, color=colour(1), label="Hessian")
        top = axes.y.limits[1]
        if (prior := result.prior_density(place, values)) is not None:
            axes.plot(values, prior, "--", color=BLACK, linewidth=1, label="Prior")
        tidy(axes, title=_title(name), whole_x=False)
        axes.set(ylim=(0, top))
        axes.y.is_hidden = True
    figure.xlabel, figure.ylabel = "Value of the parameter", "Density"
    return figure


def posterior_traces(posterior: Any, names: Sequence[str] | None = None) -> Sketch:
    """Each chain's draws of some parameters: by default, those with the fewest effective draws."""
    result = _result(posterior)
    table = result.tables["parameters"]
    places = np.argsort(table["ess_bulk"])[:4].tolist() if names is None else _places(result, names)
    figure, grid = panels(len(places), [result], columns=2, height=1.9)
    for axes, place in zip(grid, places, strict=True):
        chains = result.parameter_draws[:, place].reshape(result.summary["chains"], -1)
        for number, chain in enumerate(chains[:8]):
            axes.plot(np.arange(chain.size), chain, color=colour(number), linewidth=0.4, alpha=0.7)
        diverged = result.groups["sample_stats"]["diverging"].to_numpy()
        if diverged.any():
            axes.plot(np.nonzero(diverged)[1], chains[diverged], "x", color=GREY, label="Divergence")
        tidy(axes, title=f"{_title(table['name'][place])}: R-hat {table['rhat'][place]:.3f}", from_zero=False)
    figure.xlabel, figure.ylabel = "Draw", "Value of the parameter"
    return figure
