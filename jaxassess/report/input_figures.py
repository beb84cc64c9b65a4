"""Figures of a fit's data alone, with no model in them."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report import sources
from jaxassess.report.bubbles import Grid, bubble_panels
from jaxassess.report.drawing.colours import GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.stock_figures import named
from jaxassess.report.style import WIDTH, guide_rows, name_rows, panels, small_multiples, tidy

LEAST_COHORTS = 5
"""With fewer, a correlation says nothing."""
_MOST_PAIRS, _MOST_POINTS = 40, 12_000


class AgePair(NamedTuple):
    """The log index of some cohorts at one age, and a year later."""

    survey: str
    age: int
    younger: np.ndarray
    older: np.ndarray

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self.younger, self.older)[0, 1])


def data_coverage(fit: Record) -> Sketch:
    """The years in which each source has data that the fit used."""
    named(fit, "numbers", "data")
    lines, years = list(_coverage(fit)), fit.array("year")
    figure, (axes,) = panels(1, [fit], height=0.7 + 0.18 * len(lines))
    figure.width, kinds = WIDTH, list(dict.fromkeys(kind for kind, _, _ in lines))
    guide_rows(axes, len(lines))
    for row, (kind, _, has_data) in enumerate(lines):
        first, end = np.flatnonzero(np.diff(np.pad(has_data, 1))).reshape(-1, 2).T + years[0]
        axes.boxes(first - 0.45, end - 0.55, row - 0.32, row + 0.32, colour(kinds.index(kind)))
    tidy(axes, from_zero=False, xlim=(years[0] - 1, years[-1] + 1))
    name_rows(axes, [f"{kind}: {label}" for kind, label, _ in lines], margin=0.7)
    return figure


def _coverage(fit: Record) -> Iterator[tuple[str, str, np.ndarray]]:
    for name in ("catch", "discards"):
        if name in fit.arrays:
            by_fleet = zip(fit.array("fleet_label"), fit.array(name).T, strict=True)
            yield from (
                (name.capitalize(), label, each > 0)
                for label, each in by_fleet
                if name == "catch" or (each > 0).any()
            )
    for each in sources.catch_at_age(fit):
        yield "Catch at age", "All fleets", (each.values > 0).any(axis=1)
    surveys, totals = sources.surveys_at_age(fit)
    for place in totals:
        yield "Index", fit.array("index_label")[place], np.isfinite(fit.array("index_observed")[:, place])
    for each in surveys:
        yield "Index at age", each.label, np.isfinite(each.values).any(axis=1)
    for over in sources.composition_axes(fit):
        for own in sources.compositions(fit, over):
            yield f"{over.capitalize()}s", own.label, np.isin(fit.array("year"), own.years)


def cohorts(fit: Record) -> Sketch:
    """Proportions at age in each source, standardised within each age, so that a cohort is a diagonal."""
    grids = [
        Grid(each.label, fit.array("year"), each.ages, _standardised(each.values)) for each in _at_age(fit)
    ]
    return bubble_panels(fit, grids, most=_MOST_POINTS)


def _standardised(values: np.ndarray) -> np.ndarray:
    totals = np.nansum(values, axis=1, keepdims=True)
    # A survey of one age has no proportions, so its own values stand in.
    shares = np.ma.masked_invalid(
        values / np.where(totals > 0, totals, np.nan) if values.shape[1] > 1 else values
    )
    return np.ma.filled((shares - shares.mean(axis=0)) / np.ma.masked_less(shares.std(axis=0), 1e-12), np.nan)


def catch_curves(fit: Record) -> Sketch:
    """The log of each cohort's catch or index as it ages. The slope is total mortality, once it is fully selected."""
    followed = followed_sources(fit)
    if not followed:
        raise InputError("There is no catch in numbers at age, or survey at age, to draw in this result.")
    figure, grid = panels(
        len(followed), [fit], 1 if len(followed) < 4 else 2 if len(followed) < 11 else 3, 2.0
    )
    figure.width, years = WIDTH, fit.array("year")
    for axes, each in zip(grid, followed, strict=True):
        logs = _logs(each)
        title = f"{each.label}, ages {each.ages[0]}-{each.ages[logs.shape[1] - 1]}"
        with_data = np.flatnonzero(np.isfinite(logs).any(axis=1))
        if with_data.size > (kept := max(_MOST_POINTS // len(followed) // logs.shape[1], 10)):
            logs[: with_data[-kept]], title = np.nan, f"{title} (last {kept} years)"
        year, age = np.nonzero(np.isfinite(logs))
        order = np.lexsort((age, year - age))
        year, age = year[order], age[order]
        for number in range(4):
            own = (years[year] - each.ages[age]) % 4 == number
            breaks = np.flatnonzero(np.diff((year - age)[own])) + 1
            x, y = (np.insert(1.0 * part[own], breaks, np.nan) for part in (years[year], logs[year, age]))
            axes.plot(x, y, color=colour(number), linewidth=0.9, markevery=[])
        tidy(axes, title=title, from_zero=False)
    figure.ylabel = "Log of the numbers, or of the index"
    return figure


def followed_sources(fit: Record) -> list[sources.AtAge]:
    """The sources in which a cohort's abundance can be followed from one age to the next."""
    whole = [(each, _logs(each)) for each in sources.sources_at_age(fit) if not each.is_shares]
    return [each for each, logs in whole if np.isfinite(logs[1:, 1:] + logs[:-1, :-1]).any()]


def _logs(source: sources.AtAge) -> np.ndarray:
    """Without the plus group, which is no one cohort."""
    values = source.values[:, : source.ages.size - source.has_plus_group]
    return np.log(np.where(values > 0, values, np.nan))


def age_pairs(fit: Record) -> list[AgePair]:
    pairs = []
    for survey in (each for each in followed_sources(fit) if each.is_survey):
        logs = _logs(survey)
        for age, younger, older in zip(survey.ages.tolist(), logs[:-1].T, logs[1:, 1:].T, strict=False):
            both = np.isfinite(younger + older)
            if both.sum() >= LEAST_COHORTS and np.ptp(younger[both]) and np.ptp(older[both]):
                pairs.append(AgePair(survey.label, age, younger[both], older[both]))
    return pairs


def survey_consistency(fit: Record) -> Sketch:
    """Each cohort's log index at one age against the next. With very many, only the correlations."""
    named(fit, "index_observed", "survey")
    if not (pairs := age_pairs(fit)):
        raise InputError(
            f"No survey in this result follows {LEAST_COHORTS} cohorts from one age to the next."
        )
    if len(pairs) > _MOST_PAIRS:
        return _correlations_by_age(fit, pairs)
    figure, grid = panels(len(pairs), [fit], columns=4, height=1.9)
    for axes, pair in zip(grid, pairs, strict=True):
        ends = np.array([pair.younger.min(), pair.younger.max()])
        axes.plot(ends, np.polyval(np.polyfit(pair.younger, pair.older, 1), ends), color=GREY, linewidth=0.8)
        axes.plot(pair.younger[:-1], pair.older[:-1], "o", color=colour(0), alpha=0.7)
        axes.plot(
            pair.younger[-1], pair.older[-1], "D", color=colour(1), markersize=4.5, label="Latest cohort"
        )
        title = f"{pair.survey}\nAge {pair.age} to {pair.age + 1}: r = {pair.correlation:.2f}"
        tidy(axes, title=title, from_zero=False, whole_x=False)
    figure.xlabel, figure.ylabel = "Log index at the younger age", "Log index a year later"
    return figure


def _correlations_by_age(fit: Record, pairs: list[AgePair]) -> Sketch:
    surveys = [(label, list(own)) for label, own in groupby(pairs, lambda pair: pair.survey)]
    figure, grid = small_multiples(len(surveys), [fit], sharex=True, sharey=True)
    for axes, (label, own) in zip(grid, surveys, strict=True):
        axes.bar([pair.age for pair in own], [pair.correlation for pair in own])
        tidy(axes, title=label, from_zero=False, ylim=(None, 1))
    figure.xlabel, figure.ylabel = "Age", "Correlation with the next age"
    return figure


def _at_age(fit: Record) -> list[sources.AtAge]:
    named(fit, "numbers", "data at age")
    if not (found := sources.sources_at_age(fit)):
        raise InputError("There are no data at age to draw in this result.")
    return found
