"""Figures of projections and of the performance of procedures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.errors import InputError, suggest
from jaxassess.io.results import Record
from jaxassess.report.style import (
    GREY,
    band,
    colour,
    legend,
    line_style,
    panels,
    quantity_label,
    styled,
    tidy,
)

_MARKERS = "osD^vP*X"


@styled
def envelopes(study: Record, quantity: str = "ssb", procedures: Sequence[str] | None = None) -> Figure:
    """The history, then the median and probability interval, under each procedure (rows) and operating model."""
    figure, grid = _grid(study, quantity, procedures)
    tail = (1 - study.summary["level"]) / 2
    for axes, runs in grid:
        band(axes, study.array("year"), *np.quantile(runs, [0.5, tail, 1 - tail], axis=0), color=colour(0))
    return _finish(figure)


@styled
def worms(
    study: Record, quantity: str = "ssb", procedures: Sequence[str] | None = None, count: int = 5
) -> Figure:
    """The first few simulations. Each colour meets the same random numbers in every panel."""
    figure, grid = _grid(study, quantity, procedures, past_years=15)
    for axes, runs in grid:
        axes.plot(study.array("year"), runs[:count].T, linewidth=0.9)
    return _finish(figure)


@styled
def procedures(study: Record, procedures: Sequence[str] | None = None) -> Figure:
    """Procedures side by side: the stock's median and lower limit, and the catch's median and upper limit."""
    models, stock, tail = (
        study.array("operating_model"),
        study.summary["plotted"],
        (1 - study.summary["level"]) / 2,
    )
    views = [
        (stock, 0.5, "median"),
        (stock, tail, "lower limit"),
        ("catch", 0.5, "median"),
        ("catch", 1 - tail, "upper limit"),
    ]
    views = views[::2] if study.summary["deterministic"] else views
    figure, grid = panels(
        len(models) * len(views), [study], columns=len(views), height=2.0, sharex=True, sharey="col"
    )
    for place, axes in enumerate(grid):
        model, (quantity, share, words) = place // len(views), views[place % len(views)]
        for number in _chosen(study, procedures):
            line = np.quantile(study.array(quantity)[model, number], share, axis=0)
            axes.plot(
                study.array("year"),
                line,
                label=study.array("procedure")[number],
                linewidth=1.2,
                **line_style(number),
            )
        if model == 0:
            axes.set_title(
                quantity_label(study, quantity) + ("" if study.summary["deterministic"] else f"\n{words}")
            )
        if place % len(views) == 0:
            axes.set_ylabel(models[model])
    legend(figure)
    return _finish(figure)


@styled
def performance(
    study: Record, statistics: Sequence[str] = ("catch_mean", "aav", "depletion", "ssb_lowest")
) -> Figure:
    """The median and probability interval of statistics, by procedure and operating model."""
    table, names = study.table("statistics"), study.array("procedure")
    models = list(dict.fromkeys(table["operating_model"]))
    figure, grid = panels(
        len(statistics), [study], columns=2, height=1.0 + 0.055 * names.size * (len(models) + 1), sharey=True
    )
    for axes, statistic in zip(grid, statistics, strict=True):
        for number, model in enumerate(models):
            rows = _rows(table, model, statistic)
            y = np.arange(names.size) + 0.75 * ((number + 0.5) / len(models) - 0.5)
            axes.hlines(y, rows["lower"], rows["upper"], color=colour(number), linewidth=1)
            axes.plot(rows["median"], y, "o", color=colour(number), label=model if len(models) > 1 else None)
        axes.set_title(statistic)
        tidy(axes, from_zero=False, whole_x=False)
    grid[0].set_yticks(range(names.size), names)
    grid[0].set_ylim(names.size - 0.5, -0.5)
    legend(figure, 6)
    return figure


@styled
def trade_offs(study: Record, reward: str = "catch_mean", risk: str = "p_below_limit") -> Figure:
    """The mean of one statistic against another's for each procedure, with two Monte Carlo errors either way."""
    table = study.table("statistics")
    models = list(dict.fromkeys(table["operating_model"]))
    figure, grid = panels(
        len(models), [study], height=2.5 if len(models) > 1 else 3.2, sharex=True, sharey=True
    )
    for axes, model in zip(grid, models, strict=True):
        risks, rewards = _rows(table, model, risk), _rows(table, model, reward)
        for number, (x, y) in enumerate(zip(risks.itertuples(), rewards.itertuples(), strict=True)):
            style: dict[str, Any] = {
                "marker": _MARKERS[(number + number // 8) % 8],
                "color": colour(number),
                "markersize": 5.5,
                "linestyle": "",
            }
            axes.errorbar(
                x.mean, y.mean, 2 * y.mc_se, 2 * x.mc_se, label=x.procedure, elinewidth=0.8, **style
            )
        axes.set_title(model)
        tidy(axes, from_zero=False, whole_x=False)
    limit = f"Chance of falling below {study.summary['limit']:g} of unfished spawning biomass"
    figure.supylabel(
        f"Mean {quantity_label(study, 'catch').replace('Catch', 'catch')}"
        if reward == "catch_mean"
        else reward
    )
    legend(figure, title=limit if risk == "p_below_limit" else risk)
    return figure


@styled
def frontier(tuning: Record) -> Figure:
    """The best that the goal can be against its first constraint, on fresh simulations."""
    if "frontier" not in tuning.tables:
        raise InputError("This result has no frontier. List values of the first limit in tuning.frontier.")
    table = tuning.table("frontier")
    figure, (axes,) = panels(1, [tuning], height=3.2)
    for met, label, style in ((True, "Meets its limits", "o-"), (False, "Misses a limit", "x")):
        rows = table[table["met"] == met]
        if len(rows):
            errors = 2 * rows["goal_mc_se"], 2 * rows["reached_mc_se"]
            axes.errorbar(
                rows["reached"], rows["goal"], *errors, fmt=style, markersize=5, elinewidth=0.8, label=label
            )
    axes.set(xlabel=tuning.summary["axes"]["limit"], ylabel=tuning.summary["axes"]["goal"])
    tidy(axes, from_zero=False, whole_x=False)
    legend(figure)
    return figure


def _chosen(study: Record, procedures: Sequence[str] | None) -> list[int]:
    if "procedure" not in study.arrays:
        raise InputError("This figure needs the result of mse.")
    names = study.array("procedure").tolist()
    wanted = names if procedures is None else [procedures] if isinstance(procedures, str) else procedures
    for name in sorted(set(wanted) - set(names)):
        raise InputError(f"The study has no procedure '{name}'. {suggest(name, names)}")
    return [names.index(name) for name in wanted]


def _grid(
    study: Record, quantity: str, procedures: Sequence[str] | None, past_years: int | None = None
) -> tuple[Figure, Iterator[tuple[Axes, np.ndarray]]]:
    """A titled panel with its history for each cell, and that cell's simulations."""
    numbers, models = _chosen(study, procedures), study.array("operating_model")
    kept = [name for name, (dimensions, _) in study.arrays.items() if len(dimensions) == 4]
    if quantity not in kept:
        raise InputError(f"The study did not keep '{quantity}'. {suggest(quantity, kept)}")
    cells = [(model, number) for number in numbers for model in range(models.size)]
    columns = models.size if models.size > 1 else 2
    figure, grid = panels(len(cells), [study], columns, 1.6 if columns > 2 else 2.1, sharex=True, sharey=True)
    figure.supylabel(quantity_label(study, quantity))
    for axes, (model, number) in zip(grid, cells, strict=True):
        axes.set_title(f"{study.array('procedure')[number]}, {models[model]}", fontsize=8.5)
        if f"past_{quantity}" in study.arrays:
            shown = slice(-past_years if past_years else None, None)
            years, past = study.array("past_year")[shown], study.array(f"past_{quantity}")[model, shown]
            first = np.median(study.array(quantity)[model, number, :, 0])
            axes.plot([*years, years[-1] + 1], [*past, first], color="#222222", linewidth=1.1)
        axes.axvline(study.array("year")[0] - 0.5, color=GREY, linewidth=0.5, linestyle=":")
    return figure, ((axes, study.array(quantity)[cell]) for axes, cell in zip(grid, cells, strict=True))


def _finish(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.autoscale_view()
    for axes in figure.axes:
        tidy(axes)
        axes.xaxis.get_major_locator().set_params(nbins=4)  # type: ignore[call-arg]
    return figure


def _rows(table: Any, model: str, statistic: str) -> Any:
    if statistic not in set(table["statistic"]):
        raise InputError(
            f"The study has no statistic '{statistic}'. {suggest(statistic, set(table['statistic']))}"
        )
    return table[(table["operating_model"] == model) & (table["statistic"] == statistic)]
