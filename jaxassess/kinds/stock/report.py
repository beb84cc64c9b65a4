"""The parts of a report that only a stock from tables has: what it was given, at age."""

from collections.abc import Iterator
from functools import partial

from jaxassess.io.results import Record
from jaxassess.report.colours import ordered
from jaxassess.report.page import Section
from jaxassess.report.sketch import Sketch
from jaxassess.report.stock_figures import named
from jaxassess.report.style import panels, tidy

_MOST_NAMED = 12


def sections(fit: Record) -> Iterator[Section]:
    caption = "As projections use them. A line is an age, from dark for the youngest to light for the oldest."
    yield Section("Tables at age", caption, partial(tables_at_age, fit))


def tables_at_age(fit: Record) -> Sketch:
    """F, biology and the landed share by year, with a line for each age."""
    named(fit, "landed_share", "table at age")
    tables = {
        "F": fit.array("f"),
        "Natural mortality": fit.array("natural_mortality"),
        "Maturity": fit.array("maturity"),
        "Weight in the stock": fit.array("stock_weight"),
        "Weight in the landings": fit.array("catch_weight")[:, 0],
        "Share of the catch that is landed": fit.array("landed_share")[:, 0],
    }
    if fit.array("fleet").size > 1:
        tables = dict(list(tables.items())[:4])
    figure, grid = panels(len(tables), [fit])
    ages = fit.array("age")
    for axes, (title, values) in zip(grid, tables.items(), strict=True):
        for place, age in enumerate(ages):
            label = f"Age {age}" if ages.size <= _MOST_NAMED or place in (0, ages.size - 1) else None
            shade = ordered(place / (ages.size - 1))
            axes.plot(fit.array("year"), values[:, place], color=shade, linewidth=1, label=label)
        tidy(axes, title=title)
    return figure
