"""What the report of a state-space fit has besides those of other kinds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.io.results import Record
from jaxassess.report.colours import line_style
from jaxassess.report.data_figures import residuals_by_series
from jaxassess.report.page import Section
from jaxassess.report.sketch import Sketch
from jaxassess.report.stock_figures import named
from jaxassess.report.style import panels, tidy


def sections(fit: Record) -> Iterator[Section]:
    caption = "Points are reported catches, and lines their predictions."
    yield Section("Catch at age", caption, partial(catch_fits, fit))
    yield Section("Fishing mortality at age", figure=partial(f_at_age, fit))
    labels, residuals = _one_step(fit)
    if labels:
        caption = (
            "Each observation's error given the earlier ones. If the model is right, they are independent and "
            "standard normal. Blue bubbles are observations above the prediction."
        )
        centred = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
        with np.errstate(invalid="ignore"):
            lagged = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
        table = {
            "Series": labels,
            "Count": np.isfinite(residuals).sum(axis=0),
            "Mean": np.nanmean(residuals, axis=0),
            "Standard deviation": np.nanstd(residuals, axis=0),
            "Correlation with the year before": lagged,
        }
        yield Section("One-step-ahead residuals", caption, partial(one_step_residuals, fit), table)


def catch_fits(fit: Record) -> Sketch:
    """The catch of each age, reported (points) and predicted (lines)."""
    named(fit, "catch_at_age_observed", "catch at age")
    years, observed = fit.array("year"), fit.array("catch_at_age_observed")
    columns = np.flatnonzero(np.isfinite(observed).any(axis=0))
    across = 3 if columns.size <= 12 else 4
    figure, grid = panels(columns.size, [fit], columns=across, height=1.8, sharex=True)
    for axes, column in zip(grid, columns, strict=True):
        axes.plot(years, observed[:, column], "o", color="#333333")
        axes.plot(years, fit.array("catch_at_age_predicted")[:, column])
        tidy(axes, title=f"Age {_ages(fit)[column]}")
    figure.ylabel = f"Catch ({fit.summary['units']['numbers']})"
    return figure


def f_at_age(fit: Record) -> Sketch:
    """Fishing mortality by year, with a line for each run of ages that share it."""
    named(fit, "f", "fishing mortality")
    f, ages = fit.array("f"), _ages(fit)
    firsts = np.flatnonzero(np.append(True, (f[:, 1:] != f[:, :-1]).any(axis=0)))
    figure, (axes,) = panels(1, [fit], height=3.2)
    for number, (first, last) in enumerate(zip(firsts, [*firsts[1:] - 1, len(ages) - 1], strict=True)):
        label = f"Age {ages[first]}" if first == last else f"Ages {ages[first]}-{ages[last]}"
        axes.plot(fit.array("year"), f[:, first], label=label, **line_style(number))
    tidy(axes, title="F")
    return figure


def one_step_residuals(fit: Record) -> Sketch:
    """One-step-ahead residuals of the log catches and indices."""
    named(fit, "catch_at_age_one_step_residual", "one-step-ahead residual")
    return residuals_by_series(fit, *_one_step(fit))


def _ages(fit: Record) -> list[str]:
    *younger, oldest = fit.array("age").tolist()
    return [*map(str, younger), f"{oldest}+"]


def _one_step(fit: Record) -> tuple[list[str], Float[Array, "year series"]]:
    """The labels of the series that have one-step-ahead residuals, and those residuals."""
    labels = np.array([*(f"Catch, age {age}" for age in _ages(fit)), *fit.array("index_label")])
    residuals = np.hstack([fit.array(f"{group}_one_step_residual") for group in ("catch_at_age", "index")])
    kept = np.isfinite(residuals).any(axis=0)
    return labels[kept].tolist(), residuals[:, kept]
