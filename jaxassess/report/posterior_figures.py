"""Figures of a posterior. Each takes the object that `sample` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxassess.errors import InputError, suggest
from jaxassess.report.style import GREY, band, colour, legend, panels, quantity_label, styled, tidy

_MOST_PANELS = 12


def _result(posterior: Any) -> Any:
    result = getattr(posterior, "result", posterior)
    if not hasattr(result, "parameter_draws"):
        raise InputError("This figure needs the object that sample returned.")
    return result


def _chosen(result: Any, names: Sequence[str] | None, most: int) -> list[int]:
    """Rows of the table of parameters: those named, or scalars first and then a spread from each array."""
    known = list(result.tables["parameters"]["name"])
    if names is not None:
        names = [names] if isinstance(names, str) else names
        for name in set(names) - set(known):
            raise InputError(f"'{name}' is not a sampled parameter. {suggest(name, known)}")
        return [known.index(name) for name in names]
    arrays: dict[str, list[int]] = {}
    for place, name in enumerate(known):
        arrays.setdefault(name.partition("[")[0], []).append(place)
    turn = {
        place: (number, len(places) > 1)
        for places in arrays.values()
        for number, place in enumerate(
            dict.fromkeys([places[-1], places[0], places[len(places) // 2], *places])
        )
    }
    return sorted(sorted(turn, key=turn.__getitem__)[:most])


def _title(name: str) -> str:
    return name.removeprefix("fleets.").replace("selectivity.values", "selectivity").replace(".values", "")


@styled
def posterior_timeseries(
    posterior: Any, quantities: Sequence[str] = ("ssb", "recruits", "fbar", "biomass")
) -> Figure:
    """Posterior medians and 95% intervals by year, against the fit's estimates and Hessian intervals."""
    result = _result(posterior)
    if "timeseries" not in result.tables:
        raise InputError("There is no time series to draw in this result.")
    quantities = [quantities] if isinstance(quantities, str) else quantities
    sampled, fitted = result.table("timeseries"), result.fit.timeseries
    figure, grid = panels(len(quantities), [result], columns=2, height=2.7)
    for axes, quantity in zip(grid, quantities, strict=True):
        rows, own = sampled[sampled["quantity"] == quantity], fitted[fitted["quantity"] == quantity]
        if rows.empty:
            raise InputError(
                f"There is no time series '{quantity}'. {suggest(quantity, set(sampled['quantity']))}"
            )
        band(axes, rows["year"], rows["estimate"], rows["lower"], rows["upper"], "Posterior", color=colour(0))
        axes.plot(own["year"], own["estimate"], color=colour(1), linewidth=1, label="Fit")
        for limit in ("lower", "upper"):
            axes.plot(own["year"], own[limit], "--", color=colour(1), linewidth=0.7, label="Hessian interval")
        axes.set_title(quantity_label(result, quantity))
        tidy(axes)
    legend(figure)
    return figure


@styled
def posterior_marginals(posterior: Any, names: Sequence[str] | None = None) -> Figure:
    """The posterior of some parameters, against their priors and the Hessian's normal approximation."""
    result = _result(posterior)
    places, fitted = _chosen(result, names, _MOST_PANELS), result.fit.parameters
    figure, grid = panels(len(places), [result], height=1.9)
    for axes, place in zip(grid, places, strict=True):
        name, draws = result.tables["parameters"]["name"][place], result.parameter_draws[:, place]
        low, high = np.quantile(draws, [0.001, 0.999])
        axes.hist(draws, 36, range=(low, high), density=True, color=colour(0), alpha=0.45, label="Posterior")
        values = np.linspace(low, high, 200)
        if name in fitted.index and np.isfinite(se := fitted.loc[name, "se"]):
            estimate, is_log = fitted.loc[name, "estimate"], result.is_log(place)
            error = np.log(values / estimate) * estimate if is_log else values - estimate
            density = np.exp(-0.5 * (error / se) ** 2) / (se * np.sqrt(2 * np.pi))
            axes.plot(
                values, density * (estimate / values if is_log else 1), color=colour(1), label="Hessian"
            )
        top = axes.get_ylim()[1]
        if (prior := result.prior_density(place, values)) is not None:
            axes.plot(values, prior, "--", color="black", linewidth=1, label="Prior")
        axes.set_title(_title(name))
        tidy(axes, whole_x=False)
        axes.set(yticks=[], ylim=(0, top))
    legend(figure)
    return figure


@styled
def posterior_traces(posterior: Any, names: Sequence[str] | None = None) -> Figure:
    """Each chain's draws of some parameters: by default, those with the fewest effective draws."""
    result = _result(posterior)
    table = result.tables["parameters"]
    places = np.argsort(table["ess_bulk"])[:4].tolist() if names is None else _chosen(result, names, 0)
    figure, grid = panels(len(places), [result], columns=2, height=1.9)
    for axes, place in zip(grid, places, strict=True):
        chains = result.parameter_draws[:, place].reshape(result.summary["chains"], -1)
        for number, chain in enumerate(chains[:8]):
            axes.plot(chain, color=colour(number), linewidth=0.4, alpha=0.7)
        diverged = result.groups["sample_stats"]["diverging"].to_numpy()
        if diverged.any():
            axes.plot(np.nonzero(diverged)[1], chains[diverged], "x", color=GREY, label="Divergence")
        axes.set_title(f"{_title(table['name'][place])}: R-hat {table['rhat'][place]:.3f}")
        tidy(axes, from_zero=False)
    legend(figure)
    return figure
