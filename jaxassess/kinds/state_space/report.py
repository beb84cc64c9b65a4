"""What the report of a state-space fit has besides those of other kinds."""

from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report import fit_checks
from jaxassess.report.biology_figures import age_names
from jaxassess.report.bubbles import Grid, bubble_panels
from jaxassess.report.data_figures import index_grids, observed_with_bars
from jaxassess.report.drawing.colours import GREY
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.fit_page import FITS, SIGNS
from jaxassess.report.page import Section, chapter
from jaxassess.report.stock_figures import named
from jaxassess.report.style import small_multiples, tidy

_MOST_QUANTILES = 300


def sections(fit: Record) -> Iterator[Section]:
    yield from chapter(FITS, _one_step_sections(fit) if _one_step(fit) else ())
    yield Section(
        "Catch at age",
        "Points are reported catches, with 95% bars, and lines their predictions. The states bend to meet them, so a "
        "close fit is no proof of a good model.",
        partial(catch_fits, fit),
        chapter=FITS,
    )
    if _process_errors(fit) is not None:
        yield Section(
            "Process errors",
            "Log numbers over those that mortality leaves from the year before, in standard deviations. Blue is fish "
            "that appear, and orange fish that vanish. They are smoothed, so look only for blocks of one colour, "
            "which suggest unreported catch, migration or a wrong natural mortality.",
            partial(process_errors, fit),
            chapter=FITS,
        )


def _one_step_sections(fit: Record) -> Iterator[Section]:
    yield Section(
        "One-step-ahead residuals",
        f"Each observation's error given the earlier ones. {SIGNS} If the model is right, they are independent and "
        "standard normal. A year of one colour suggests errors that are correlated between ages.",
        partial(one_step_residuals, fit),
    )
    yield Section(
        "One-step-ahead residuals against the normal",
        "Points should follow the line. Ends that bend away from it are outliers, which pull the fit more than they "
        "should. A source whose spread is far from 1 has the wrong weight.",
        partial(one_step_quantiles, fit),
    )
    checks = [*fit_checks.catch_checks(fit), *fit_checks.index_checks(fit)]
    names = (f"{group}_one_step_residual" for group in ("catch_at_age", "index"))
    residuals = np.hstack([fit.array(name) for name in names if name in fit.arrays])
    residuals, checks = (
        residuals[:, [each.years > 0 for each in checks]],
        [each for each in checks if each.years],
    )
    centred = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
    with np.errstate(invalid="ignore"):
        lagged = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    table = {
        "Series": [each.label for each in checks],
        "Count": [each.years for each in checks],
        "Mean": np.nanmean(residuals, axis=0).round(2),
        "Spread": np.nanstd(residuals, axis=0).round(2),
        "Autocorrelation": lagged.round(2),
    }
    runs, shades = fit_checks.runs_columns(checks)
    yield Section(
        "One-step-ahead residuals by series",
        "The mean and the correlation with the year before should be near 0, and the spread (standard deviation) "
        "near 1. A series fails the runs test if its signs change too seldom for chance (p under 0.05).",
        table=table | runs,
        shades=shades,
    )


def catch_fits(fit: Record) -> Sketch:
    """The catch of each age, reported (points, with 95% bars) and predicted (lines)."""
    named(fit, "catch_at_age_observed", "catch at age")
    years, observed = fit.array("year"), fit.array("catch_at_age_observed")
    sd = fit.array("catch_at_age_sd") if "catch_at_age_sd" in fit.arrays else np.nan * observed
    columns = np.flatnonzero(np.isfinite(observed).any(axis=0))
    figure, grid = small_multiples(columns.size, [fit], sharex=True)
    for axes, column in zip(grid, columns, strict=True):
        observed_with_bars(axes, years, observed[:, column], sd[:, column])
        axes.plot(years, fit.array("catch_at_age_predicted")[:, column])
        tidy(axes, title=f"Age {age_names(fit)[column]} ({fit.summary['units']['numbers']})")
    figure.ylabel = "Catch"
    return figure


def one_step_residuals(fit: Record) -> Sketch:
    """One-step-ahead residuals of the log catches and indices, by year and age."""
    return bubble_panels(fit, _required(fit))


def one_step_quantiles(fit: Record) -> Sketch:
    """Each source's one-step-ahead residuals in order, against those of a standard normal."""
    grids = _required(fit)
    figure, grid = small_multiples(len(grids), [fit], sharex=True, sharey=True)
    for axes, each in zip(grid, grids, strict=True):
        values = np.sort(each.values[np.isfinite(each.values)])
        # Of very many, the middle is thinned and the tails are kept.
        ranks = np.arange(values.size)
        ranks = ranks[
            (ranks % -(-values.size // _MOST_QUANTILES) == 0) | (np.minimum(ranks, ranks[::-1]) < 30)
        ]
        normal = [NormalDist().inv_cdf((rank + 0.5) / values.size) for rank in ranks.tolist()]
        axes.plot([-3, 3], [-3, 3], color=GREY, linewidth=0.7)
        axes.plot(normal, values[ranks], "o", markersize=2.2)
        tidy(axes, title=f"{each.title or 'Indices'}: spread {values.std():.2f}", from_zero=False)
    figure.xlabel, figure.ylabel = "Standard normal quantile", "Residual"
    return figure


def process_errors(fit: Record) -> Sketch:
    """The random part of survival by year and age, in standard deviations."""
    if (errors := _process_errors(fit)) is None:
        raise InputError("There is no random survival to draw in this result.")
    return bubble_panels(fit, [Grid("", fit.array("year")[1:], fit.array("older_age"), errors)])


def _process_errors(fit: Record) -> np.ndarray | None:
    if "survival_sd" not in fit.arrays or not (sd := fit.array("survival_sd")).any():
        return None
    return np.log(fit.array("survival_error")[1:]) / np.where(sd > 0, sd, np.nan)


def _required(fit: Record) -> list[Grid]:
    named(fit, "catch_at_age_one_step_residual", "one-step-ahead residual")
    if not (grids := _one_step(fit)):
        raise InputError("A fit that did not converge has no one-step-ahead residuals to draw.")
    return grids


def _one_step(fit: Record) -> list[Grid]:
    """The sources that have one-step-ahead residuals."""
    catch = Grid("Catch", fit.array("year"), fit.array("age"), fit.array("catch_at_age_one_step_residual"))
    return [
        each
        for each in (catch, *index_grids(fit, "index_one_step_residual"))
        if np.isfinite(each.values).any()
    ]
