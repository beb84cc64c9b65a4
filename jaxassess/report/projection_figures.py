"""A study's figures by year: the stock and the catch under each procedure, and the risks."""

from collections.abc import Iterator, Sequence
from itertools import cycle, product

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError, suggest
from jaxassess.io.named_points import Points, label_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows
from jaxassess.report.drawing.colours import GREY, colour, line_style
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points
from jaxassess.report.style import band, panels, tidy

Names = Sequence[str] | None
ICES_RISK = 0.05
_MOST_PANELS = 48
_MOST_BANDS = 8
_MEASURES = {
    "numbers": "Total numbers ({numbers})",
    "exploitable_numbers": "Exploitable numbers ({numbers})",
    "shortfall": "Catch not taken ({mass})",
}


def envelopes(
    study: Record, quantity: str = "ssb", procedures: Names = None, operating_models: Names = None
) -> Sketch:
    """The history, then the median and probability interval, under each procedure (rows) and operating model."""
    figure, grid = _grid(study, quantity, procedures, operating_models)
    tail = (1 - study.summary["level"]) / 2
    for axes, runs in grid:
        band(axes, study.array("year"), *np.quantile(runs, [0.5, tail, 1 - tail], axis=0), color=colour(0))
    return _finish(figure, study, [quantity], operating_models)


def worms(
    study: Record,
    quantity: str = "ssb",
    procedures: Names = None,
    count: int = 5,
    operating_models: Names = None,
) -> Sketch:
    """The first few simulations. Each colour meets the same random numbers in every panel."""
    figure, grid = _grid(study, quantity, procedures, operating_models, past_years=15)
    for axes, runs in grid:
        for run in runs[:count]:
            axes.plot(study.array("year"), run, linewidth=0.9)
    return _finish(figure, study, [quantity], operating_models)


def procedures(study: Record, procedures: Names = None, operating_models: Names = None) -> Sketch:
    """Procedures side by side: the stock's median and lower limit, and the catch's median and upper limit."""
    names, models = (
        _places(study, "procedure", procedures),
        _places(study, "operating_model", operating_models),
    )
    stock, tail = study.summary["plotted"], (1 - study.summary["level"]) / 2
    columns = [(stock, 0.5, ""), ("catch", 0.5, "")]
    if not study.summary["deterministic"]:
        columns = [(stock, 0.5, "\nmedian"), (stock, tail, "\nlower limit")]
        columns += [("catch", 0.5, "\nmedian"), ("catch", 1 - tail, "\nupper limit")]
    figure, grid = panels(len(models) * len(columns), [study], len(columns), 2.0, sharex=True, sharey="col")
    for median, limit in zip(grid[::2], grid[1::2], strict=True) if len(columns) > 2 else ():
        limit.y = median.y
    for place, (axes, (model, column)) in enumerate(zip(grid, product(models, columns), strict=True)):
        quantity, share, words = column
        lines = np.quantile(study.array(quantity.replace("/", "_"))[models[model]], share, axis=1)
        for name, number in names.items():
            axes.plot(study.array("year"), lines[number], label=name, linewidth=1.2, **line_style(number))
        if place < len(columns):
            noun, bracket, unit = measure_label(study, quantity).partition(" (")
            axes.set(title=noun + words + bracket + unit)
        if place % len(columns) == 0 and study.array("operating_model").size > 1:
            axes.set(ylabel=model)
    figure.reflows = len(models) == 1
    return _finish(figure, study, [quantity for quantity, _, _ in columns], operating_models)


def risk_by_year(study: Record, procedures: Names = None, operating_models: Names = None) -> Sketch:
    """The chance in each year of the event behind each risk, by procedure and operating model."""
    names = _places(study, "procedure", procedures)
    if "risk_by_year" not in study.tables:
        raise InputError("This study was stored without its yearly risks. Run it again.")
    table = study.tables["risk_by_year"]
    events, every = (list(dict.fromkeys(table[name])) for name in ("event", "operating_model"))
    models = chosen(operating_models or every, every, "operating model")
    cells = list(product(events, models))[:_MOST_PANELS]
    figure, grid = panels(
        len(cells), [study], height=2.4 if len(cells) > 1 else 3.0, sharex=True, sharey=True
    )
    figure.ylabel = "Probability"
    for axes, (event, model) in zip(grid, cells, strict=True):
        cell = rows(study, "risk_by_year", event=event, operating_model=model)
        for name, number in names.items():
            years, chance, error = (
                cell[key][cell["procedure"] == name] for key in ("year", "probability", "mc_se")
            )
            if len(names) > _MOST_BANDS:
                axes.plot(years, chance, label=name, **line_style(number))
            else:
                lower, upper = np.clip(chance + np.outer([-2, 2], error), 0, 1)
                band(axes, years, chance, lower, upper, name, **line_style(number))
        if event == "ssb below blim":
            axes.axhline(ICES_RISK, color=GREY, linewidth=0.8, linestyle="--", label="ICES's limit")
        words = [_event_label(study, event)] * (len(events) > 1 or len(every) == 1) + [model] * (
            len(every) > 1
        )
        axes.set(title="\n".join(words))
    if len(events) == 1 and len(every) > 1:
        figure.ylabel = f"Probability: {_event_label(study, events[0])}"
    # An axis that ends at a thousandth would make a slight risk look grave.
    grid[0].y.take_in(2 * ICES_RISK)
    return _finish(figure, study, [], None)


def measure_label(study: Record, measure: str) -> str:
    if measure in _MEASURES:
        return _MEASURES[measure].format_map({"mass": "t", "numbers": "thousands"} | study.summary["units"])
    sort, _, index = measure.partition("_")
    words = {"index": f"Index {index}, without error", "observed": f"Index {index}, as observed"}
    return words.get(sort) or quantity_label(study, measure)


def points_in(study: Record, model: str) -> Points:
    return dict(study.summary["operating_models"][model].get("reference_points", {}))


def _event_label(study: Record, event: str) -> str:
    """From such as "ssb below blim"."""
    side = "below" if " below " in event else "above"
    measure, _, level = event.partition(f" {side} ")
    if measure == "relative_ssb" and " " not in level:
        return f"Spawning biomass {side} {100 * float(level):.4g}% of unfished"
    noun, _, unit = measure_label(study, measure).removesuffix(")").partition(" (")
    if " of its " not in level:
        level = label_of(level) if level[:1].isalpha() else f"{level} {unit}".strip()
    return f"{noun} {side} {level}"


def _places(study: Record, axis: str, wanted: Names) -> dict[str, int]:
    """The places of some procedures or operating models among the study's, or of all."""
    if axis not in study.arrays:
        raise InputError("This figure needs the result of mse.")
    names = study.array(axis).tolist()
    wanted = names if wanted is None else chosen(wanted, names, axis.replace("_", " "))
    return {name: names.index(name) for name in wanted}


def _grid(
    study: Record, quantity: str, procedures: Names, operating_models: Names, past_years: int | None = None
) -> tuple[Sketch, Iterator[tuple[Panel, Float[Array, "simulation year"]]]]:
    """A panel with the history for each procedure and operating model, and the simulations to draw in it."""
    names, models = (
        _places(study, "procedure", procedures),
        _places(study, "operating_model", operating_models),
    )
    kept = [name for name, (dimensions, _) in study.arrays.items() if len(dimensions) == 4]
    if (stored := quantity.replace("/", "_")) not in kept:
        raise InputError(f"The study did not keep '{quantity}'. {suggest(quantity, kept)}")
    columns = min(len(models), 6) if len(models) > 1 else 2 if len(names) <= 8 else 4
    cells = list(product(names, models))
    figure, grid = panels(len(cells), [study], columns, 1.6 if columns > 2 else 2.1, sharex=True, sharey=True)
    figure.ylabel = measure_label(study, quantity)
    runs = [study.array(stored)[models[model], names[name]] for name, model in cells]
    for axes, (name, model), own in zip(grid, cells, runs, strict=True):
        axes.set(title=name + f", {model}" * (study.array("operating_model").size > 1))
        if f"past_{stored}" in study.arrays:
            shown = slice(-past_years if past_years else None, None)
            years, past = study.array("past_year")[shown], study.array(f"past_{stored}")[models[model], shown]
            axes.plot([*years, years[-1] + 1], [*past, np.median(own[:, 0])], color="#222222", linewidth=1.1)
        axes.axvline(study.array("year")[0] - 0.5, color=GREY, linewidth=0.5, linestyle=":")
    return figure, zip(grid, runs, strict=True)


def _finish(figure: Sketch, study: Record, quantities: list[str], operating_models: Names) -> Sketch:
    """Tidy panels that share their limits, which must wait until all are drawn, and add reference points.

    The panels run through `quantities`, and then through the operating models.
    """
    for axes in figure.panels:
        tidy(axes)
    cells = cycle(product(_places(study, "operating_model", operating_models), quantities))
    for axes, (model, quantity) in zip(figure.panels, cells, strict=False):
        draw_points(axes, points_in(study, model), quantity)
    return figure
