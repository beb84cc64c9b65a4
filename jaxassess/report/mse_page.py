"""The report of a study, and its figures of projections and of the performance of procedures."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.io.named_points import Points, label_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.colours import GREY, colour, line_style
from jaxassess.report.page import Section, by_name
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points
from jaxassess.report.sketch import Panel, Sketch
from jaxassess.report.style import band, name_rows, panels, tidy

_MOST_PANELS = 48
_MARKERS = "osD^vP*x"
_ICES_RISK = 0.05


def findings(result: Any) -> list[str]:
    return [result.headline()]


def sections(study: Any) -> Iterator[Section]:
    summary, stock = study.summary, study.summary["plotted"]
    is_random, interval = not summary["deterministic"], f"{100 * summary['level']:g}% probability interval"
    has_blim = all("blim" in _points(study, model) for model in summary["operating_models"])
    has_blim &= {"risk_mean", "risk_ever", "risk_highest"} <= set(study.tables["statistics"]["statistic"])
    yield Section("Summary", _summary_caption(study, has_blim), table=study.overview())
    if has_blim:
        caption = (
            "The chance that spawning biomass is below Blim: its mean over the years (ICES's risk 1), in any year "
            "(risk 2), and in the worst year (risk 3). ICES calls a rule precautionary if the last is 0.05 at most."
        )
        yield Section("Risks", caption, table=_risk_table(study))
    if is_random:
        yield Section("Risk by year", "Bands are two Monte Carlo errors.", partial(risk_by_year, study))
    caption = f"Medians, and the limits of the {interval} that matter most." if is_random else ""
    yield Section("Procedures side by side", caption, partial(procedures, study))
    if is_random:
        yield Section("Performance", f"Medians with the {interval}.", partial(performance, study))
        against = partial(trade_offs, study, risk="risk_highest" if has_blim else "p_below_limit")
        yield Section("Catch against risk", "Bars are two Monte Carlo errors.", against)
    kept = f"The history, then the median and {interval} of {study.array('simulation').size:,} simulations."
    names = study.array("procedure").tolist()
    step = max(_MOST_PANELS // study.array("operating_model").size, 1)
    for some in (names[start : start + step] for start in range(0, len(names), step)):
        for title, quantity in (("Stock", stock), ("Catch", "catch")):
            yield Section(title, kept if is_random else "", partial(envelopes, study, quantity, some))
            if is_random:
                caption = "Five simulations. Each colour meets the same random numbers in every panel."
                yield Section(f"{title}: worm plots", caption, partial(worms, study, quantity, some))
        if stock != "fbar":
            yield Section("Mean F", kept if is_random else "", partial(envelopes, study, "fbar", some))
    yield Section("Procedures", "Reference points are given as their values.", table=_rule_table(study))
    yield operating_models(study)
    yield Section(
        "All statistics", f"With the limits of the {interval}.", table=study.tables["statistics"], folded=True
    )


def _summary_caption(study: Record, has_blim: bool) -> str:
    summary, (first, last) = study.summary, study.summary["judged_years"]
    opening = (
        f"For {first}-{last}. The medians are of a simulation's mean catch and final spawning biomass. The other "
        "columns are means over simulations, which a few good ones can hold up."
    )
    if summary["deterministic"]:
        opening = f"One run without error, for {first}-{last}."
    risk = " risk_highest is the chance of being below Blim in the worst year." if has_blim else ""
    return (
        f"{opening}{risk} aav is the mean yearly change in catch, and depletion is final over unfished spawning "
        f"biomass. p_below_limit is the chance that this ratio is ever below {summary['limit']:g}, and "
        "p_shortfall the chance that the stock ever cannot supply the catch."
    )


def _risk_table(study: Record) -> dict[str, list[Any]]:
    periods = {"": study.summary["judged_years"]}
    periods |= {f".{name}": years for name, years in study.summary["periods"].items()}
    table: dict[str, list[Any]] = {}
    for suffix, (first, last) in periods.items():
        mean, ever, highest = (
            rows(study, "statistics", statistic=f"risk_{name}{suffix}")
            for name in ("mean", "ever", "highest")
        )
        part = {
            "Years": [f"{suffix[1:]} {first}-{last}".strip()] * mean["mean"].size,
            "Operating model": mean["operating_model"],
            "Procedure": mean["procedure"],
            "Mean yearly": mean["mean"],
            "Ever": ever["mean"],
            "Highest yearly": highest["mean"],
            "Its Monte Carlo error": highest["mc_se"],
        }
        for heading, column in part.items():
            table.setdefault(heading, []).extend(np.asarray(column).tolist())
    return table


def _rule_table(study: Record) -> dict[str, list[Any]]:
    """A procedure has one row, unless its parameters differ between operating models."""
    lines = []
    for name, own in study.summary["procedures"].items():
        words = {
            model: ", ".join(f"{key} = {_plain(value)}" for key, value in stated.items())
            for model, stated in own["parameters"].items()
        }
        if len(set(words.values())) == 1:
            words = {"all": words.popitem()[1]}
        lines += [(name, own["rule"], own["tac_years"], model, text) for model, text in words.items()]
    headings = "Procedure", "Rule", "Years that a TAC holds", "Operating models", "Parameters"
    return dict(zip(headings, map(list, zip(*lines, strict=True)), strict=True))


def _plain(value: Any) -> str:
    return (
        f"{value:.7g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else value
    )


def operating_models(study: Record) -> Section:
    models = study.summary["operating_models"]
    headings = {"weight": "Weight", "max_f": "Limit on F", "recruitment_sigma": "Recruitment sigma"}
    table = by_name("Operating model", models, **headings)
    for index in next(iter(models.values()))["index_sd"]:
        table[f"Log sd of {index}"] = [model["index_sd"][index] for model in models.values()]
    errors = [model["assessment_error"] or {} for model in models.values()]
    if any(errors):
        table["Assessment error"] = [
            ", ".join(f"{key} = {value:g}" for key, value in each.items()) or "none" for each in errors
        ]
    points = [_points(study, name) for name in models]
    for name in dict.fromkeys(name for each in points for name in each):
        table[label_of(name)] = [each.get(name, np.nan) for each in points]
    return Section("Operating models", table=table)


def envelopes(study: Record, quantity: str = "ssb", procedures: Sequence[str] | None = None) -> Sketch:
    """The history, then the median and probability interval, under each procedure (rows) and operating model."""
    figure, grid = _grid(study, quantity, procedures)
    tail = (1 - study.summary["level"]) / 2
    for axes, runs in grid:
        band(axes, study.array("year"), *np.quantile(runs, [0.5, tail, 1 - tail], axis=0), color=colour(0))
    return _finish(figure, study, [quantity])


def worms(
    study: Record, quantity: str = "ssb", procedures: Sequence[str] | None = None, count: int = 5
) -> Sketch:
    """The first few simulations. Each colour meets the same random numbers in every panel."""
    figure, grid = _grid(study, quantity, procedures, past_years=15)
    for axes, runs in grid:
        for run in runs[:count]:
            axes.plot(study.array("year"), run, linewidth=0.9)
    return _finish(figure, study, [quantity])


def procedures(study: Record, procedures: Sequence[str] | None = None) -> Sketch:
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
            axes.set(title=quantity_label(study, quantity) + words)
        if column == 0:
            axes.set(ylabel=models[model])
    figure.reflows = models.size == 1
    return _finish(figure, study, [quantity for quantity, _, _ in columns])


def risk_by_year(study: Record, procedures: Sequence[str] | None = None) -> Sketch:
    """The chance in each year of the event behind each risk, by procedure and operating model."""
    numbers, names = _numbers(study, procedures), study.array("procedure")
    table = study.tables["risk_by_year"]
    events, models = (list(dict.fromkeys(table[name])) for name in ("event", "operating_model"))
    cells = [(event, model) for event in events for model in models][:_MOST_PANELS]
    figure, grid = panels(
        len(cells), [study], height=2.4 if len(cells) > 1 else 3.0, sharex=True, sharey=True
    )
    figure.ylabel = "Probability"
    for axes, (event, model) in zip(grid, cells, strict=True):
        for number in numbers:
            own = rows(study, "risk_by_year", event=event, operating_model=model, procedure=names[number])
            lower, upper = np.clip(own["probability"] + np.outer([-2, 2], own["mc_se"]), 0, 1)
            band(axes, own["year"], own["probability"], lower, upper, names[number], **line_style(number))
        if event == "ssb below blim":
            axes.axhline(_ICES_RISK, color=GREY, linewidth=0.8, linestyle="--", label="ICES's limit")
        axes.set(title=f"{event}, {model}" if len(models) > 1 else event)
    return _finish(figure, study, [])


def performance(
    study: Record, statistics: Sequence[str] = ("catch_mean", "aav", "depletion", "ssb_lowest")
) -> Sketch:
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


def trade_offs(study: Record, reward: str = "catch_mean", risk: str = "p_below_limit") -> Sketch:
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
            style: dict[str, Any] = {"form": marker, "color": colour(number), "markersize": 5.5}
            axes.errorbar(x["mean"], y["mean"], 2 * y["mc_se"], 2 * x["mc_se"], label=name, **style)
        tidy(axes, title=model, from_zero=False, whole_x=False)
    limit = f"Chance of falling below {study.summary['limit']:g} of unfished spawning biomass"
    catch = quantity_label(study, "catch").replace("Catch", "Mean catch")
    figure.ylabel = catch if reward == "catch_mean" else reward
    words = {"p_below_limit": limit, "risk_highest": "Chance of being below Blim in the worst year"}
    figure.xlabel = words.get(risk, risk)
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
) -> tuple[Sketch, Iterator[tuple[Panel, Float[Array, "simulation year"]]]]:
    """A panel with the history for each procedure and operating model, and the simulations to draw in it."""
    numbers, models = _numbers(study, procedures), study.array("operating_model")
    kept = [name for name, (dimensions, _) in study.arrays.items() if len(dimensions) == 4]
    if quantity not in kept:
        raise InputError(f"The study did not keep '{quantity}'. {suggest(quantity, kept)}")
    cells = [(model, number) for number in numbers for model in range(models.size)]
    columns = models.size if models.size > 1 else 2
    figure, grid = panels(len(cells), [study], columns, 1.6 if columns > 2 else 2.1, sharex=True, sharey=True)
    figure.ylabel = quantity_label(study, quantity)
    for axes, (model, number) in zip(grid, cells, strict=True):
        axes.set(title=f"{study.array('procedure')[number]}, {models[model]}")
        if f"past_{quantity}" in study.arrays:
            shown = slice(-past_years if past_years else None, None)
            years, past = study.array("past_year")[shown], study.array(f"past_{quantity}")[model, shown]
            first = np.median(study.array(quantity)[model, number, :, 0])
            axes.plot([*years, years[-1] + 1], [*past, first], color="#222222", linewidth=1.1)
        axes.axvline(study.array("year")[0] - 0.5, color=GREY, linewidth=0.5, linestyle=":")
    return figure, ((axes, study.array(quantity)[cell]) for axes, cell in zip(grid, cells, strict=True))


def _points(study: Record, model: str) -> Points:
    return dict(study.summary["operating_models"][model]["reference_points"])


def _finish(figure: Sketch, study: Record, quantities: list[str]) -> Sketch:
    """Tidy panels that share their limits, which must wait until all are drawn, and add reference points.

    The panels run through `quantities`, and then through the operating models.
    """
    for axes in figure.panels:
        tidy(axes)
    for axes, (model, quantity) in zip(
        figure.panels, cycle(product(study.array("operating_model"), quantities))
    ):
        draw_points(axes, _points(study, model), quantity)
    return figure
