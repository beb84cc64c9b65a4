"""A study's figures of statistics: each by procedure, and one against another."""

from collections.abc import Sequence

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.drawing.colours import colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.projection_figures import Names
from jaxassess.report.statistic_words import averaged_label, is_chance, statistic_label
from jaxassess.report.style import name_rows, panels, tidy

_MARKERS = "osD^vP*x"


def performance(
    study: Record,
    statistics: Sequence[str] = ("catch_mean", "aav", "depletion", "ssb_lowest"),
    operating_models: Names = None,
) -> Sketch:
    """The median and probability interval of statistics, by procedure and operating model."""
    models, names = _models(study, operating_models), study.array("procedure")
    statistics = chosen(statistics, study.tables["statistics"]["statistic"], "statistic")
    height = 1.0 + 0.055 * names.size * (len(models) + 1.5)
    figure, grid = panels(len(statistics), [study], columns=2, height=height, sharey=True)
    for axes, statistic in zip(grid, statistics, strict=True):
        for number, model in enumerate(models):
            own = rows(study, "statistics", operating_model=model, statistic=statistic)
            y = np.arange(names.size) + 0.75 * ((number + 0.5) / len(models) - 0.5)
            axes.hlines(y, own["lower"], own["upper"], color=colour(number), linewidth=1)
            label = model if len(study.array("operating_model")) > 1 else None
            axes.plot(own["median"], y, _marker(number), color=colour(number), markersize=4, label=label)
        tidy(axes, title=statistic_label(study, statistic), from_zero=False, whole_x=False)
    name_rows(grid[0], names)
    return figure


def trade_offs(
    study: Record,
    reward: str = "catch_mean",
    risk: str = "p_below_limit",
    operating_models: Names = None,
    medians: bool = False,
) -> Sketch:
    """The mean of one statistic against another's for each procedure, with two Monte Carlo errors either way.

    With `medians`, a statistic that is not a chance has its median and probability interval.
    """
    models = _models(study, operating_models)
    chosen([risk, reward], study.tables["statistics"]["statistic"], "statistic")
    figure, grid = panels(
        len(models), [study], height=2.5 if len(models) > 1 else 3.2, sharex=True, sharey=True
    )

    def located(model: str, statistic: str) -> np.ndarray:
        own = rows(study, "statistics", operating_model=model, statistic=statistic)
        if is_chance(study, statistic):
            return np.clip(own["mean"] + np.outer([0, -2, 2], own["mc_se"]), 0, 1)
        if medians:
            return np.array([own["median"], own["lower"], own["upper"]])
        return own["mean"] + np.outer([0, -2, 2], own["mc_se"])

    for axes, model in zip(grid, models, strict=True):
        points = zip(study.array("procedure"), located(model, risk).T, located(model, reward).T, strict=True)
        for number, (name, x, y) in enumerate(points):
            axes.hlines(y[0], *x[1:], color=colour(number), linewidth=0.8, alpha=0.6)
            axes.vlines(x[0], *y[1:], color=colour(number), linewidth=0.8, alpha=0.6)
            axes.plot(x[0], y[0], _marker(number), color=colour(number), markersize=5.5, label=name)
        tidy(
            axes,
            title=model if len(study.array("operating_model")) > 1 else "",
            from_zero=False,
            whole_x=False,
        )
    average = "median" if medians else "mean"
    figure.xlabel, figure.ylabel = (averaged_label(study, each, average) for each in (risk, reward))
    return figure


def _models(study: Record, wanted: Names) -> list[str]:
    """Of the table, where `pooled` is one."""
    if "statistics" not in study.tables:
        raise InputError("This figure needs the result of mse.")
    every = list(dict.fromkeys(study.tables["statistics"]["operating_model"]))
    return chosen(wanted or every, every, "operating model")


def _marker(number: int) -> str:
    return _MARKERS[(number + number // 8) % 8]
