"""The report of fits side by side."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.report import data_figures, stock_figures
from jaxassess.report.page import Section


def findings(result: Any) -> list[str]:
    return [result.headline()]


def sections(comparison: Any) -> Iterator[Section]:
    fits = comparison.fits
    yield Section(
        "Runs",
        table={"Run": list(comparison.summary["runs"]), "Title": list(comparison.summary["runs"].values())},
    )
    stocks = {name: fit for name, fit in fits.items() if "numbers" in fit.arrays}
    if stocks:
        yield Section("Stock", "Estimates with 95% intervals.", partial(stock_figures.timeseries, stocks))
        yield Section("Stock and recruitment", figure=partial(stock_figures.stock_recruit, stocks))
    if any("index_observed" in fit.arrays for fit in stocks.values()):
        caption = "Points are observed, and lines predicted."
        yield Section("Index fits", caption, partial(data_figures.index_fits, stocks))
    caption = "Objectives can be compared only between runs with the same data, likelihoods and weights."
    yield Section("Likelihoods and estimates", caption, table=comparison.overview())
