"""The report of a study, and its figures of projections and of the performance of procedures."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.page import Section, by_name
from jaxassess.report.style import (
    GREY,
    band,
    colour,
    legend,
    line_style,
    name_rows,
    panels,
    quantity_label,
    styled,
    tidy,
)

_MOST_PANELS = 48
_MARKERS = "osD^vP*X"


def sections(study: Any) -> Iterator[Section]:
    summary, stock = study.summary, study.summary["plotted"]
    (first, last), is_random = summary["judged_years"], not summary["deterministic"]
    interval = f"{100 * summary['level']:g}% probability interval"
    caption = (
        f"{'Means over simulations' if is_random else 'One run without error'}, for {first}-{last}. "
        "aav is the mean yearly change in catch, and depletion is final over unfished spawning biomass. "
        f"p_below_limit is the chance that this ratio is ever below {summary['limit']:g}, and p_shortfall "
        "the chance that the stock ever cannot supply the catch."
    )
    yield Section("Summary", caption, table=study.overview())
    caption = f"Medians, and the limits of the {interval} that matter most." if is_random else ""
    yield Section("Procedures side by side", caption, partial(procedures, study))
    if is_random:
        yield Section("Performance", f"Medians with the {interval}.", partial(performance, study))
        yield Section("Catch against risk", "Bars are two Monte Carlo errors.", partial(trade_offs, study))
    kept = f"The history, then the median and {interval} of {study.array('simulation').size:,} simulations."
    names = study.array("procedure").tolist()
    step = max(_MOST_PANELS // study.array("operating_model").size, 1)
    for some in (names[start : start + step] for start in range(0, len(names), step)):
        for title, quantity in (("Stock", stock), ("Catch", "catch")):
            yield Section(title, kept if is_random else "", partial(envelopes, study, quantity, some))
            if is_random:
                caption = "Five simulations. Each colour meets the same random numbers in every panel."
                yield Section(f"{title}: worm plots", caption, partial(worms, study, quantity, some))
    yield operating_models(study)
    yield Section(
        "All statistics", f"With the limits of the {interval}.", table=study.tables["statistics"], folded=True
    )


def operating_models(study: Record) -> Section:
    models = study.summary["operating_models"]
    headings = {"weight": "Weight", "max_f": "Limit on F", "recruitment_sigma": "Recruitment sigma"}
    table = by_name("Operating model", models, **headings)
    for index in next(iter(models.values()))["index_sd"]:
        table[f"Log sd of {index}"] = [model["index_sd"][index] for model in models.values()]
    return Section("Operating models", table=table)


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
    numbers, models, summary = _numbers(study, procedures), study.array("operating_model"), study.summary
    names, stock, tail = study.array("procedure"), summary["plotted"], (1 - summary["level"]) / 2
    columns = [(stock, 0.5, ""), ("catch", 0.5, "")]
    if not summary["deterministic"]:
        columns = [(stock, 0.5, "\nmedian"), (stock, tail, "\nlower limit")]
        columns += [("catch", 0.5, "\nmedian"), ("catch", 1 - tail, "\nupper limit")]
    figure, grid = panels(len(models) * len(columns), [study], len(columns), 2.0, sharex=True, sharey="col")
    for axes, (model, column) in zip(grid, np.ndindex(len(models), len(columns)), strict=True):
        quantity, share, words = columns[column]
        for number in numbers:
            line = np.quantile(study.array(quantity)[model, number], share, axis=0)
            axes.plot(study.array("year"), line, label=names[number], linewidth=1.2, **line_style(number))
        if model == 0:
            axes.set_title(quantity_label(study, quantity) + words)
        if column == 0:
            axes.set_ylabel(models[model])
    return _finish(figure)


@styled
def performance(
    study: Record, statistics: Sequence[str] = ("catch_mean", "aav", "depletion", "ssb_lowest")
) -> Figure:
    """The median and probability interval of statistics, by procedure and operating model."""
    table, names = study.tables["statistics"], study.array("procedure")
    statistics = chosen(statistics, table["statistic"], "statistic")
    models = list(dict.fromkeys(table["operating_model"]))
    figure, grid = panels(
        len(statistics), [study], columns=2, height=1.0 + 0.055 * names.size * (len(models) + 1), sharey=True
    )
    for axes, statistic in zip(grid, statistics, strict=True):
        for number, model in enumerate(models):
            own = rows(study, "statistics", operating_model=model, statistic=statistic)
            y = np.arange(names.size) + 0.75 * ((number + 0.5) / len(models) - 0.5)
            axes.hlines(y, own["lower"], own["upper"], color=colour(number), linewidth=1)
            axes.plot(own["median"], y, "o", color=colour(number), label=model if len(models) > 1 else None)
        tidy(axes, title=statistic, from_zero=False, whole_x=False)
    name_rows(grid[0], names)
    return figure


@styled
def trade_offs(study: Record, reward: str = "catch_mean", risk: str = "p_below_limit") -> Figure:
    """The mean of one statistic against another's for each procedure, with two Monte Carlo errors either way."""
    table = study.tables["statistics"]
    chosen([risk, reward], table["statistic"], "statistic")
    models = list(dict.fromkeys(table["operating_model"]))
    figure, grid = panels(
        len(models), [study], height=2.5 if len(models) > 1 else 3.2, sharex=True, sharey=True
    )
    for axes, model in zip(grid, models, strict=True):
        for number, name in enumerate(study.array("procedure")):
            trial = {"operating_model": model, "procedure": name}
            x, y = (rows(study, "statistics", statistic=each, **trial) for each in (risk, reward))
            marker = _MARKERS[(number + number // 8) % 8]
            style: dict[str, Any] = {"fmt": marker, "color": colour(number), "ms": 5.5, "elinewidth": 0.8}
            axes.errorbar(x["mean"], y["mean"], 2 * y["mc_se"], 2 * x["mc_se"], label=name, **style)
        tidy(axes, title=model, from_zero=False, whole_x=False)
    limit = f"Chance of falling below {study.summary['limit']:g} of unfished spawning biomass"
    catch = quantity_label(study, "catch").replace("Catch", "Mean catch")
    figure.supylabel(catch if reward == "catch_mean" else reward)
    legend(figure, title=limit if risk == "p_below_limit" else risk)
    return figure


def _numbers(study: Record, procedures: Sequence[str] | None) -> list[int]:
    """The places of some procedures among the study's, or of all."""
    if "procedure" not in study.arrays:
        raise InputError("This figure needs the result of mse.")
    names = study.array("procedure").tolist()
    wanted = names if procedures is None else chosen(procedures, names, "procedure")
    return [names.index(name) for name in wanted]


def _grid(
    study: Record, quantity: str, procedures: Sequence[str] | None, past_years: int | None = None
) -> tuple[Figure, Iterator[tuple[Axes, Float[Array, "simulation year"]]]]:
    """A panel with the history for each procedure and operating model, and the simulations to draw in it."""
    numbers, models = _numbers(study, procedures), study.array("operating_model")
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
    """Tidy panels that share their limits, which must wait until all are drawn."""
    for axes in figure.axes:
        tidy(axes)
        axes.xaxis.get_major_locator().set_params(nbins=4)  # type: ignore[call-arg]
    return figure
