"""The figures of the diagnostics. Each takes the result of `diagnose`."""

from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import Rows, rows
from jaxassess.report.diagnose_words import data_words, label, noun, observation_words, series_words
from jaxassess.report.drawing.colours import BLACK, GREY, colour, ordered
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import SERIES, by_year, name_rows, panels, small_multiples, tidy

_RECENT_YEARS = 15
_MOST_RANKED = 15
_MOST_INDICES = 48
_MOST_SURVEYS = 6
"""That have a colour of their own."""
_MARKERS = "osD^vP"
_DASHES = ("-", "--", "-.", ":")


def _to_draw(result: Record, name: str) -> Rows:
    table = {key: np.asarray(column) for key, column in result.tables.get(name, {}).items()}
    if not len(next(iter(table.values()), ())):
        raise InputError(f"There is no {name} to draw in this result.")
    return table


def _where(table: Rows, kept: np.ndarray) -> Rows:
    return {name: column[kept] for name, column in table.items()}


def _distinct(column: np.ndarray) -> list[Any]:
    return list(dict.fromkeys(column.tolist()))


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def retro(result: Record) -> Sketch:
    """Each peel, ending in a point, against the full fit and its 95% interval."""
    table, rho = _to_draw(result, "retro"), result.summary["diagnostics"]["retro"]["mohns_rho"]
    peels, end = table["peel"].max(), table["year"].max()
    table = _where(table, table["year"] >= end - peels - _RECENT_YEARS)
    quantities = [name for name in SERIES if name in rho]
    figure, grid = panels(len(quantities), [result], columns=2, height=2.6)
    for axes, quantity in zip(grid, quantities, strict=True):
        own = _where(table, table["quantity"] == quantity)
        for peel in _distinct(own["peel"]):
            run = _where(own, own["peel"] == peel)
            if not peel:
                by_year(axes, run, "All data", color=GREY)
                continue
            failed = bool(run["status"][0] == "failed")
            marks, key = "x:" if failed else "o-", f"To {end - peel}{', failed' * failed}"
            shade = ordered(0.85 * (peel - 1) / max(peels - 1, 1))
            axes.plot(
                run["year"], run["estimate"], marks, markevery=[-1], linewidth=1, color=shade, label=key
            )
        tidy(axes, title=f"{label(result, quantity)}: rho {np.float64(rho[quantity]):.3f}")
        draw_points(axes, points_of(result), quantity)
    return figure


def leave_one_out(result: Record) -> Sketch:
    """The fit without each survey, against the full fit and its 95% interval. Those that move it most are named."""
    table = _to_draw(result, "leave_one_out")
    quantities = [name for name in SERIES if name in table["quantity"]]
    ssb = rows(result, "leave_one_out", quantity="ssb", status="converged")
    shift = {name: np.abs(ssb["change"][ssb["survey"] == name]) for name in _distinct(ssb["survey"])}
    surveys = sorted(shift, key=lambda name: -np.nan_to_num(shift[name][-1]))
    figure, grid = panels(len(quantities), [result], columns=2, height=2.6)
    for axes, quantity in zip(grid, quantities, strict=True):
        own = _where(table, table["quantity"] == quantity)
        full = _where(own, own["survey"] == own["survey"][0])
        runs = [_where(own, own["survey"] == name) for name in surveys]
        for run in runs[_MOST_SURVEYS:]:
            axes.plot(run["year"], run["estimate"], color="#999999", linewidth=0.6, label="Without another")
        limits = {"estimate": full["full"], "lower": full["full_lower"], "upper": full["full_upper"]}
        by_year(axes, full | limits, "All data", color=BLACK, linewidth=1.8)
        for number, run in enumerate(runs[:_MOST_SURVEYS]):
            key, marks = (
                f"Without {result.summary['labels'][surveys[number]]}",
                _MARKERS[number] + _DASHES[number % 3],
            )
            axes.plot(
                run["year"],
                run["estimate"],
                marks,
                markevery=[-1],
                color=colour(number),
                linewidth=1.1,
                label=key,
            )
        tidy(axes, title=label(result, quantity))
        axes.cap(1.5 * np.nanmax([full["full"], *(run["estimate"] for run in runs)]))
        draw_points(axes, points_of(result), quantity)
    return figure


def jitter(result: Record) -> Sketch:
    """Where each start ended: its objective against the fit's, and the headline quantities."""
    table = _to_draw(result, "jitter")
    columns = [name for name in list(table)[3:] if name != "converged"]
    figure, grid = panels(len(columns), [result], height=2.3)
    for axes, name in zip(grid, columns, strict=True):
        for state in sorted(_distinct(table["status"])):
            ends = _where(table, table["status"] == state)
            marker, number = ("x", 1) if state == "failed" else ("o", 0)
            axes.plot(ends["start"], ends[name], marker, color=colour(number), label=state.capitalize())
        # Differences of rounding must not fill the panel.
        low, high = axes.y.limits
        least = 1.0 if name == "difference" else 0.05 * max(abs(low), abs(high))
        axes.y.take_in([(low + high) / 2 - least, (low + high) / 2 + least])
        title = "Objective less the fit's" if name == "difference" else label(result, name)
        tidy(axes, title=title, xlabel="Start", from_zero=False)
    return figure


def profile(result: Record) -> Sketch:
    """The objective on a scale of its own, and beside it each component above its lowest value."""
    table = _to_draw(result, "profile")
    names = _distinct(table["name"])
    figure, grid = panels(2 * len(names), [result], columns=2, height=3.0)
    for whole, parts, name in zip(grid[::2], grid[1::2], names, strict=True):
        total = rows(result, "profile", name=name, component="total", status="converged")
        whole.plot(total["value"], total["difference"], "o-", color=BLACK, linewidth=2, label="Total")
        if len(failed := rows(result, "profile", name=name, component="total", status="failed")["value"]):
            whole.plot(failed, np.zeros(len(failed)), "x", color=colour(1), label="Failed")
        _components(parts, result, name, [each for each in _distinct(table["component"]) if each != "total"])
        parts.plot(total["value"], total["difference"], color=BLACK, linewidth=2)
        interval = result.summary["diagnostics"]["profile"]["intervals"][name]
        for side in ("lower", "upper"):
            whole.axvline(
                float(np.float64(interval[side])),
                color=GREY,
                linewidth=0.7,
                linestyle="--",
                label="95% limits",
            )
        whole.axhline(1.92, color=GREY, linewidth=0.7, linestyle=":")
        for axes, title in (
            (whole, "Total objective, above the fit's"),
            (parts, "Components, above their lowest"),
        ):
            tidy(axes, xlabel=label(result, name), title=title, from_zero=False, whole_x=False)
    return figure


def _components(axes: Panel, result: Record, name: str, components: list[str]) -> None:
    """Each with a mark at its lowest point. One that is flat is left out."""
    for number, component in enumerate(components):
        curve = rows(result, "profile", name=name, component=component, status="converged")
        if (np.abs(curve["difference"]) > 1e-3).any():
            lowest, words = int(curve["difference"].argmin()), data_words(result, component)
            axes.plot(
                curve["value"],
                curve["difference"] - curve["difference"][lowest],
                _MARKERS[number % 6] + _DASHES[number % 4],
                markevery=[lowest],
                markersize=5,
                color=colour(number % 6),
                label=_capital(words) if "stock" in result.summary else words,
            )


def hindcast(result: Record) -> Sketch:
    """Each index's recent values, with the prediction of each from the data before it. At most the 48 worst."""
    table, scores = _to_draw(result, "hindcast"), result.summary["diagnostics"]["hindcast"]["mase"]
    worst = sorted(scores, key=lambda name: -np.nan_to_num(np.float64(scores[name])))[:_MOST_INDICES]
    figure, grid = small_multiples(len(worst), [result])
    for axes, name in zip(grid, [name for name in scores if name in worst], strict=True):
        ahead = _where(table, table["index"] == name)
        # Release 0.1.0 stored only the values that were predicted.
        seen = rows(result, "hindcast_fits", index=name) if "hindcast_fits" in result.tables else ahead
        axes.plot(seen["year"], seen["observed"], "o-", color="#333333", linewidth=0.6, label="Observed")
        if "fitted" in seen:
            axes.plot(
                seen["year"], seen["fitted"], color=colour(0), linewidth=1.4, label="Fitted to all data"
            )
        axes.plot(ahead["year"], ahead["predicted"], "D", color=colour(1), label="Predicted a year ahead")
        score = np.float64(scores[name])
        tidy(
            axes,
            title=series_words(name, result.summary.get("labels", {}))
            + f": MASE {score:.2f}" * bool(score >= 0),
        )
    figure.ylabel = "Index, in its own units"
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
        tidy(axes, title=label(result, quantity))
        draw_points(axes, points_of(result), quantity)
    return figure


def _selftest_histograms(result: Record) -> Sketch:
    """For a model without time series."""
    table = _to_draw(result, "selftest")
    truth = dict(zip(table["quantity"].tolist(), table["truth"], strict=True))
    refits = rows(result, "selftest_refits", status="converged")
    names = [name for name in list(refits)[2:] if name in truth][:12]
    figure, grid = panels(max(len(names), 1), [result], height=1.9)
    for axes, name in zip(grid, names, strict=False):
        # Rounding alone must not set the width of the bins.
        axes.hist(refits[name].astype(np.float32).astype(float), 20, alpha=0.5, label="Refits")
        axes.axvline(truth[name], color=BLACK, linestyle="--", linewidth=1, label="Truth")
        tidy(axes, title=name, whole_x=False)
    figure.ylabel = "Number of refits"
    return figure


def influence(result: Record) -> Sketch:
    """For each quantity, the most influential observations, and the effect of every one."""
    table, labels = _to_draw(result, "influence"), result.summary.get("labels", {})
    names, kinds = _distinct(table["quantity"]), sorted(_distinct(table["data"]))
    figure, grid = panels(2 * len(names), [result], columns=2, height=3.1)
    for ranked, every, name in zip(grid[::2], grid[1::2], names, strict=True):
        own = _where(table, table["quantity"] == name)
        top = {key: column[:_MOST_RANKED] for key, column in own.items()}
        places, words = np.arange(top["effect"].size), label(result, name)
        unit = "" if words == name else "".join(words.partition(" (")[1:])
        ranked.barh(places, top["effect"], color=[colour(kinds.index(kind)) for kind in top["data"]])
        ranked.plot(top["refit_effect"], places, "|", color=BLACK, markersize=8, label="By refitting")
        tidy(
            ranked,
            title=f"Effect on {noun(result, name)}",
            xlabel=f"Effect{unit}",
            from_zero=False,
            whole_x=False,
        )
        name_rows(
            ranked, [observation_words(result, each, labels) for each in top["observation"]], margin=0.7
        )
        across = "year" if "year" in own else "rank"
        for kind in sorted(kinds, key=lambda kind: -(table["data"] == kind).sum()):
            some, number, key = _where(own, own["data"] == kind), kinds.index(kind), data_words(result, kind)
            key = _capital(key) if "stock" in result.summary else key
            every.plot(
                some[across], some["effect"], _MARKERS[number % 6], label=key, color=colour(number), alpha=0.7
            )
        tidy(every, title=f"Every observation, by {across}", ylabel=f"Effect{unit}", from_zero=False)
    return figure
