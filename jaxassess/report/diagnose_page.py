"""The report of the diagnostics, and its figures. Each takes the result of `diagnose`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.colours import BLACK, GREY, colour, line_style, ordered
from jaxassess.report.page import Section, by_name, headed
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.sketch import Sketch
from jaxassess.report.style import SERIES, by_year, name_rows, panels, tidy

_TITLES = {"retro": "Retrospective", "selftest": "Self-test"}
_CAPTIONS = {
    "retro": "Each line is a fit to the data up to its point.",
    "jitter": "Each point is a fit from a scattered start.",
    "profile": "The total crosses the dotted line at the limits of the 95% interval.",
    "hindcast": "Each prediction uses no index value from its own year or later.",
    "selftest": "The fit is the truth, and only the observations are drawn anew. Bias is that of the median.",
    "influence": "An effect is the derivative times a rise of 10% in the observation or, for a Problem, of a "
    "tenth of its array's standard deviation.",
}
_RECENT_YEARS = 15
_MOST_RANKED = 15


def findings(result: Any) -> list[str]:
    return [result.headline()]


def sections(result: Record) -> Iterator[Section]:
    entries = result.summary["diagnostics"]
    titled = {_TITLES.get(name, name.capitalize()): entry for name, entry in entries.items()}
    verdicts = by_name("Diagnostic", titled, status="Status", verdict="Verdict")
    yield Section("Verdicts", "A concern is a reason to look closer, and not a rejection.", table=verdicts)
    figures = {draw.__name__: draw for draw in (retro, jitter, profile, hindcast, selftest, influence)}
    for title, (name, entry) in zip(titled, entries.items(), strict=True):
        if name not in result.tables:
            continue
        has_rows = len(next(iter(result.tables[name].values()))) > 0
        figure = partial(figures[name], result) if has_rows else None
        yield Section(title, f"{entry['verdict']} {_CAPTIONS[name]}", figure, _table(result, name))
        if name == "hindcast":
            caption = "The chance of so few runs of one sign, if the residuals were in random order. For "
            caption += "compositions, they are those of the mean age or length."
            yield Section("Runs tests", caption, table=_headed(result.table("runs")))
        if entry["failures"]:
            yield Section(f"{title}: failed refits", table={"Cause": entry["failures"]})


def _table(result: Record, name: str) -> dict[str, Any]:
    entry, table = result.summary["diagnostics"][name], result.table(name)
    if name == "retro":
        return {"Quantity": list(entry["mohns_rho"]), "Mohn's rho": list(entry["mohns_rho"].values())}
    if name == "selftest":
        columns = ["quantity", "truth", "median", "bias", "bias_mc_se", "relative_bias", "coverage"]
        return _headed(table.loc[table["quantity"].isin(entry["coverage"]), columns].head(40))
    if name == "influence":
        refitted = table[np.isfinite(table["refit_effect"])]
        return _headed(refitted.drop(columns=["series", "year"], errors="ignore"))
    return {}


def _headed(table: pd.DataFrame) -> dict[str, Any]:
    return headed(table, bias_mc_se="Its Monte Carlo error", p_value="p") if len(table) else {}


def _to_draw(result: Record, name: str) -> pd.DataFrame:
    if name not in result.tables or not len(table := result.table(name)):
        raise InputError(f"There is no {name} to draw in this result.")
    return table


def retro(result: Record) -> Sketch:
    """Each peel, ending in a point, against the full fit and its 95% interval."""
    table, rho = _to_draw(result, "retro"), result.summary["diagnostics"]["retro"]["mohns_rho"]
    peels, end = table["peel"].max(), table["year"].max()
    table = table[table["year"] >= end - peels - _RECENT_YEARS]
    quantities = [name for name in SERIES if name in rho]
    figure, grid = panels(len(quantities), [result], columns=2, height=2.6)
    for axes, quantity in zip(grid, quantities, strict=True):
        for peel, run in table[table["quantity"] == quantity].groupby("peel"):
            if not peel:
                by_year(axes, run, "All data", color=GREY)
                continue
            failed = run["status"].iloc[0] == "failed"
            marks, label = "x:" if failed else "o-", f"To {end - peel}{', failed' * failed}"
            shade = ordered(0.85 * (peel - 1) / max(peels - 1, 1))
            axes.plot(
                run["year"], run["estimate"], marks, markevery=[-1], linewidth=1, color=shade, label=label
            )
        tidy(axes, title=f"{quantity_label(result, quantity)}: rho {np.float64(rho[quantity]):.3f}")
        draw_points(axes, points_of(result), quantity)
    return figure


def jitter(result: Record) -> Sketch:
    """Where each start ended: its objective against the fit's, and the headline quantities."""
    table = _to_draw(result, "jitter")
    columns = [name for name in table.columns[3:] if name != "converged"]
    figure, grid = panels(len(columns), [result], height=2.3)
    for axes, name in zip(grid, columns, strict=True):
        for state, ends in table.groupby("status"):
            marker, number = ("x", 1) if state == "failed" else ("o", 0)
            axes.plot(ends["start"], ends[name], marker, color=colour(number), label=state.capitalize())
        # Differences of rounding must not fill the panel.
        low, high = axes.y.limits
        least = 1.0 if name == "difference" else 0.05 * max(abs(low), abs(high))
        axes.y.take_in([(low + high) / 2 - least, (low + high) / 2 + least])
        title = "Objective less the fit's" if name == "difference" else name
        tidy(axes, title=title, xlabel="Start", from_zero=False)
    return figure


def profile(result: Record) -> Sketch:
    """The objective and each of its components, as differences from their values at the fit."""
    table = _to_draw(result, "profile")
    names, components = list(dict.fromkeys(table["name"])), list(dict.fromkeys(table["component"]))
    figure, grid = panels(len(names), [result], columns=2, height=3.0)
    for axes, name in zip(grid, names, strict=True):
        for number, component in enumerate(components):
            curve = rows(result, "profile", name=name, component=component, status="converged")
            if (np.abs(curve["difference"]) > 1e-3).any():
                style = line_style(number - 1) if number else {"color": BLACK, "linewidth": 2}
                axes.plot(curve["value"], curve["difference"], label=component, **style)
        if len(failed := rows(result, "profile", name=name, component="total", status="failed")["value"]):
            axes.plot(failed, np.zeros(len(failed)), "x", color=GREY, label="failed")
        axes.axhline(1.92, color=GREY, linewidth=0.7, linestyle=":")
        tidy(axes, xlabel=name, title="Change in the objective", from_zero=False, whole_x=False)
    return figure


def hindcast(result: Any) -> Sketch:
    """Each index's recent values, with the prediction of each from the data before it."""
    table, fit = _to_draw(result, "hindcast"), result.fit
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


def selftest(result: Record) -> Sketch:
    """The median and central 95% of the refits' estimates, against the truth."""
    if "selftest_timeseries" not in result.tables:
        return _selftest_histograms(result)
    quantities = [name for name in SERIES if name in result.tables["selftest_timeseries"]["quantity"]]
    figure, grid = panels(len(quantities), [result], columns=2, height=2.5)
    for axes, quantity in zip(grid, quantities, strict=True):
        series = rows(result, "selftest_timeseries", quantity=quantity)
        by_year(axes, series | {"estimate": series["median"]}, "Refits")
        axes.plot(series["year"], series["truth"], "--", color=BLACK, linewidth=1, label="Truth")
        tidy(axes, title=quantity_label(result, quantity))
        draw_points(axes, points_of(result), quantity)
    return figure


def _selftest_histograms(result: Record) -> Sketch:
    """For a model without time series."""
    truth = _to_draw(result, "selftest").set_index("quantity")["truth"]
    refits = rows(result, "selftest_refits", status="converged")
    names = [name for name in list(refits)[2:] if name in truth.index][:12]
    figure, grid = panels(max(len(names), 1), [result], height=1.9)
    for axes, name in zip(grid, names, strict=False):
        # Rounding alone must not set the width of the bins.
        axes.hist(refits[name].astype(np.float32).astype(float), 20, alpha=0.5, label="Refits")
        axes.axvline(truth[[name]].iloc[0], color=BLACK, linestyle="--", linewidth=1, label="Truth")
        tidy(axes, title=name, whole_x=False)
    return figure


def influence(result: Record) -> Sketch:
    """For each quantity, the most influential observations, and the effect of every one."""
    table = _to_draw(result, "influence")
    names, kinds = list(dict.fromkeys(table["quantity"])), sorted(set(table["data"]))
    figure, grid = panels(2 * len(names), [result], columns=2, height=3.1)
    for ranked, every, name in zip(grid[::2], grid[1::2], names, strict=True):
        own = table[table["quantity"] == name]
        top = own.head(_MOST_RANKED)
        ranked.barh(range(len(top)), top["effect"], color=[colour(kinds.index(kind)) for kind in top["data"]])
        ranked.plot(
            top["refit_effect"], range(len(top)), "|", color=BLACK, markersize=8, label="By refitting"
        )
        tidy(ranked, title=f"Effect on {name}", from_zero=False, whole_x=False)
        name_rows(ranked, top["observation"].tolist(), margin=0.7)
        across = "year" if "year" in own else "rank"
        for kind in sorted(kinds, key=lambda kind: -(table["data"] == kind).sum()):
            some = own[own["data"] == kind]
            style: dict[str, Any] = {"color": colour(kinds.index(kind)), "alpha": 0.7}
            every.plot(some[across], some["effect"], "o", label=kind, **style)
        tidy(every, title=f"Every observation, by {across}", from_zero=False)
    return figure
