"""Figures of the diagnostics. Each takes the result of `diagnose`."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.style import (
    GREY,
    SERIES,
    by_year,
    colour,
    legend,
    line_style,
    panels,
    quantity_label,
    styled,
    tidy,
)

_RECENT_YEARS = 15
_MOST_RANKED = 15


def _table(result: Record, name: str) -> Any:
    if name not in result.tables or not len(table := result.table(name)):
        raise InputError(f"There is no {name} to draw in this result.")
    return table


@styled
def retro(result: Record) -> Figure:
    """Each peel, ending in a point, against the full fit and its 95% interval."""
    table, rho = _table(result, "retro"), result.summary["diagnostics"]["retro"]["mohns_rho"]
    peels, end = table["peel"].max(), table["year"].max()
    table = table[table["year"] >= end - peels - _RECENT_YEARS]
    quantities = [name for name in SERIES if name in rho]
    figure, grid = panels(len(quantities), [result], columns=2, height=2.6)
    for axes, quantity in zip(grid, quantities, strict=True):
        for peel, run in table[table["quantity"] == quantity].groupby("peel"):
            if not peel:
                by_year(axes, run, "All data", color=GREY)
                continue
            marks, note = ("x:", ", failed") if run["status"].iloc[0] == "failed" else ("o-", "")
            shade, label = (
                colormaps["plasma"](0.85 * (peel - 1) / max(peels - 1, 1)),
                f"To {end - peel}{note}",
            )
            axes.plot(run["year"], run["estimate"], marks, markevery=[-1], lw=1, color=shade, label=label)
        tidy(axes, title=f"{quantity_label(result, quantity)}: rho {np.float64(rho[quantity]):.3f}")
    legend(figure, 6)
    return figure


@styled
def jitter(result: Record) -> Figure:
    """Where each start ended: its objective against the fit's, and the headline quantities."""
    table = _table(result, "jitter")
    columns = [name for name in table.columns[3:] if name != "converged"]
    figure, grid = panels(len(columns), [result], height=2.3)
    for axes, name in zip(grid, columns, strict=True):
        for state, ends in table.groupby("status"):
            marker, number = ("x", 1) if state == "failed" else ("o", 0)
            axes.plot(ends["start"], ends[name], marker, color=colour(number), label=state.capitalize())
        # Differences of rounding must not fill the panel.
        low, high = axes.get_ylim()
        least = 1.0 if name == "difference" else 0.05 * max(abs(low), abs(high))
        axes.set_ylim(min(low, (low + high) / 2 - least), max(high, (low + high) / 2 + least))
        tidy(
            axes,
            title="Objective less the fit's" if name == "difference" else name,
            xlabel="Start",
            from_zero=False,
        )
    return figure


@styled
def profile(result: Record) -> Figure:
    """The objective and each of its components, as differences from their values at the fit."""
    table = _table(result, "profile")
    names, components = list(dict.fromkeys(table["name"])), list(dict.fromkeys(table["component"]))
    figure, grid = panels(len(names), [result], columns=2, height=3.0)
    for axes, name in zip(grid, names, strict=True):
        for number, component in enumerate(components):
            curve = rows(result, "profile", name=name, component=component, status="converged")
            if (np.abs(curve["difference"]) > 1e-3).any():
                style = line_style(number - 1) if number else {"color": "black", "linewidth": 2}
                axes.plot(curve["value"], curve["difference"], label=component, **style)
        if len(failed := rows(result, "profile", name=name, component="total", status="failed")["value"]):
            axes.plot(failed, np.zeros(len(failed)), "x", color=GREY, label="failed")
        axes.axhline(1.92, color=GREY, linewidth=0.7, linestyle=":")
        tidy(axes, xlabel=name, title="Change in the objective", from_zero=False, whole_x=False)
    legend(figure, 5)
    return figure


@styled
def hindcast(result: Any) -> Figure:
    """Each index's recent values, with the prediction of each from the data before it."""
    table, fit = _table(result, "hindcast"), result.fit
    scores, years = result.summary["diagnostics"]["hindcast"]["mase"], fit.array("year")
    figure, grid = panels(len(scores), [result], columns=3 if len(scores) <= 15 else 4, height=1.9)
    for axes, (name, score) in zip(grid, scores.items(), strict=True):
        ahead, column = table[table["index"] == name], list(fit.array("index")).index(name)
        observed = fit.array("index_observed")[:, column]
        shown = np.isfinite(observed) & (years >= table["year"].min() - 8)
        axes.plot(years[shown], observed[shown], "o-", color="#333333", linewidth=0.6, label="Observed")
        fitted = fit.array("index_predicted")[shown, column]
        axes.plot(years[shown], fitted, color=colour(0), linewidth=1, label="Fitted to all data")
        axes.plot(ahead["year"], ahead["predicted"], "D", color=colour(1), label="Predicted a year ahead")
        tidy(axes, title=f"{fit.array('index_label')[column]}: MASE {np.float64(score):.2f}")
    return figure


@styled
def selftest(result: Record) -> Figure:
    """The median and central 95% of the refits' estimates, against the truth."""
    if "selftest_timeseries" not in result.tables:
        return _selftest_histograms(result)
    quantities = [name for name in SERIES if name in result.tables["selftest_timeseries"]["quantity"]]
    figure, grid = panels(len(quantities), [result], columns=2, height=2.5)
    for axes, quantity in zip(grid, quantities, strict=True):
        series = rows(result, "selftest_timeseries", quantity=quantity)
        by_year(axes, series | {"estimate": series["median"]}, "Refits")
        axes.plot(series["year"], series["truth"], "--", color="black", linewidth=1, label="Truth")
        tidy(axes, title=quantity_label(result, quantity))
    return figure


def _selftest_histograms(result: Record) -> Figure:
    """For a model without time series."""
    truth = _table(result, "selftest").set_index("quantity")["truth"]
    refits = rows(result, "selftest_refits", status="converged")
    names = [name for name in list(refits)[2:] if name in truth.index][:12]
    figure, grid = panels(max(len(names), 1), [result], height=1.9)
    for axes, name in zip(grid, names, strict=False):
        # Rounding alone must not set the width of the bins.
        axes.hist(refits[name].astype(np.float32).astype(float), 20, alpha=0.5, label="Refits")
        axes.axvline(truth[[name]].iloc[0], color="black", linestyle="--", linewidth=1, label="Truth")
        tidy(axes, title=name, whole_x=False)
    return figure


@styled
def influence(result: Record) -> Figure:
    """For each quantity, the most influential observations, and the effect of every one."""
    table = _table(result, "influence")
    names, kinds = list(dict.fromkeys(table["quantity"])), sorted(set(table["data"]))
    figure, grid = panels(2 * len(names), [result], columns=2, height=3.1)
    for ranked, every, name in zip(grid[::2], grid[1::2], names, strict=True):
        own = table[table["quantity"] == name]
        top = own.head(_MOST_RANKED)
        ranked.barh(top["rank"], top["effect"], color=[colour(kinds.index(kind)) for kind in top["data"]])
        ranked.plot(top["refit_effect"], top["rank"], "|", color="black", markersize=8, label="By refitting")
        tidy(ranked, title=f"Effect on {name}", from_zero=False, whole_x=False)
        ranked.set_yticks(top["rank"], top["observation"], fontsize=8)
        ranked.set_ylim(len(top) + 0.7, 0.3)
        across = "year" if "year" in own else "rank"
        for kind in sorted(kinds, key=lambda kind: -(table["data"] == kind).sum()):
            some = own[own["data"] == kind]
            style: dict[str, Any] = {"color": colour(kinds.index(kind)), "markeredgewidth": 0, "alpha": 0.7}
            every.plot(some[across], some["effect"], "o", label=kind, **style)
        tidy(every, title=f"Every observation, by {across}", from_zero=False)
    legend(figure, 5)
    return figure
