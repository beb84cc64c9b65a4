"""The report of a reweighting, and its figures. Each takes the result of `reweight`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.errors import counted
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.numbers import rounded
from jaxassess.report.page import Section
from jaxassess.report.quantities import headline, quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import SERIES, by_year, panels, small_multiples, tidy

_METHODS = {"francis": "Francis's", "mcallister-ianelli": "McAllister and Ianelli's"}
_LIKELIHOODS = {"dirichlet_multinomial": "Dirichlet-multinomial", "own": "Your own"}


def _series(result: Record, *, reweighted: bool = False) -> list[dict[str, Any]]:
    table = result.tables["compositions"]
    every = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    named = [row | {"name": f"{row['label']}, {row['by']}s"} for row in every]
    return [row for row in named if row["changed"] or not reweighted]


def outcome(result: Record) -> str:
    summary = result.summary
    weights, iterations = (
        f"{_METHODS[summary['method']]} weights",
        counted(summary["iterations"], "iteration"),
    )
    if not summary["converged"]:
        return f"{weights} did NOT CONVERGE, and stopped after {iterations}"
    return f"{weights} converged in {iterations}" if summary["iterations"] else f"{weights} were already met"


def series_sentences(result: Record) -> list[str]:
    """What became of each series that was reweighted."""
    return [
        f"{row['name']}: weight times {rounded(row['factor'])}, effective sample size from "
        f"{rounded(row['sample_size_before'])} to {rounded(row['sample_size'])} a year"
        for row in _series(result, reweighted=True) * result.summary["converged"]
    ]


def findings(result: Record) -> list[str]:
    summary, every, chosen = result.summary, _series(result), _series(result, reweighted=True)
    if not summary["converged"]:
        return [f"{outcome(result)}.", "There is no new model file. The last one tried is unconverged.toml."]
    found = [
        f"{outcome(result)}, for {len(chosen)} of {counted(len(every), 'series', 'series')} of compositions."
    ]
    for name in ("ssb_final", "fbar_final"):
        before = headline(result, name, summary["quantities_before"][name]).partition(": ")[2]
        found.append(f"{headline(result, name)}. Before, it was {before}.")
    if raised := [row["name"] for row in chosen if row["factor"] > 1 + summary["tolerance"]]:
        found.append(
            f"The weight rose for {'; '.join(raised[:5])}{' and others' * (len(raised) > 5)}. Check that "
            "no sample size now exceeds the fish that were sampled."
        )
    return [*found, "The new model file is model.toml, in this result's folder."]


def sections(result: Record) -> Iterator[Section]:
    every = _series(result)
    table = {
        "Compositions": [row["name"] for row in every],
        "Likelihood": [
            _LIKELIHOODS.get(row["likelihood"], row["likelihood"].replace("_", " ").capitalize())
            for row in every
        ],
        "Years": [row["years"] for row in every],
        "Weight, times": [row["factor"] for row in every],
        "Sample size before": [row["sample_size_before"] for row in every],
        "After": [row["sample_size"] for row in every],
        "Changed": [row["changed"].replace("_", " ") or f"nothing: {row['left_because']}" for row in every],
    }
    yield Section(
        "Weights",
        "A sample size is that of the multinomial sample which would count for as much, as a mean over years. A "
        "weight that falls a long way may mean that the model, and often its selectivity, misses a pattern.",
        table=table,
    )
    yield Section(
        "Iterations",
        "Each series' effective sample size at each fit. A line that has not levelled off has no settled weight.",
        partial(reweight_iterations, result),
    )
    yield Section(
        "Mean age and length",
        "Observed means with 95% intervals under the last weights, and the model's. Under Francis's weights the "
        "line passes through about 19 bars in 20. A run of years on one side is a misfit that no weight mends.",
        partial(reweight_means, result),
    )
    yield Section(
        "The stock before and after",
        "Estimates and 95% intervals under the first weights and the last. A large shift means that the "
        "compositions and the indices disagree.",
        partial(reweight_stock, result),
    )


def _multiples(result: Record) -> tuple[Sketch, list[tuple[Any, dict[str, Any]]]]:
    chosen = _series(result, reweighted=True)
    figure, grid = small_multiples(len(chosen), [result])
    return figure, list(zip(grid, chosen, strict=True))


def reweight_iterations(result: Record) -> Sketch:
    """The effective sample size of each series of compositions, by iteration."""
    figure, grid = _multiples(result)
    for axes, series in grid:
        own = rows(result, "weights", composition=series["composition"])
        axes.plot(own["iteration"], own["sample_size"], "o-", color=colour(0))
        if (failed := own["status"] == "failed").any():
            marks = own["iteration"][failed], own["sample_size"][failed]
            axes.plot(*marks, "x", color=colour(1), markersize=7, label="Fit not converged")
        tidy(axes, title=series["name"])
    figure.xlabel, figure.ylabel = "Iteration", "Effective sample size (fish a year)"
    return figure


def reweight_means(result: Record) -> Sketch:
    """The observed mean age or length of each series, with its 95% interval under the last weights, and the fit."""
    figure, grid = _multiples(result)
    units = {"age": "years", "length": result.summary["units"]["length"]}
    for axes, series in grid:
        own = rows(result, "means", composition=series["composition"])
        axes.errorbar(own["year"], own["observed"], 1.96 * own["se"], color=GREY, label="Observed")
        axes.plot(own["year"], own["expected"], color=colour(0), label="Fitted")
        tidy(
            axes,
            title=series["label"],
            ylabel=f"Mean {series['by']} ({units[series['by']]})",
            from_zero=False,
        )
    return figure


def reweight_stock(result: Record) -> Sketch:
    """The stock under the first weights and under the last."""
    figure, grid = panels(len(SERIES), [result], columns=2, height=2.5)
    for axes, quantity in zip(grid, SERIES, strict=True):
        before, after = (
            rows(result, "timeseries", quantity=quantity, weights=each) for each in ("before", "after")
        )
        by_year(axes, before, "First weights", color=BLACK, linestyle="--", linewidth=1)
        by_year(axes, after, "Last weights", color=colour(0))
        tidy(axes, title=quantity_label(result, quantity))
        axes.cap(2 * np.nanmax([before["estimate"], after["estimate"]]))
        draw_points(axes, points_of(result), quantity)
    return figure
