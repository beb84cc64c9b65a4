"""The sections of a fit's report that are tables alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.io.results import Record
from jaxassess.report.biology_figures import age_names
from jaxassess.report.choosing import rows
from jaxassess.report.drawing.colours import signed
from jaxassess.report.fit_checks import SHADE, is_random, strongest_correlations
from jaxassess.report.fit_findings import CONFOUNDED
from jaxassess.report.numbers import fixed
from jaxassess.report.page import MOST_CELLS, Section
from jaxassess.report.quantities import quantity_label
from jaxassess.report.sources import surveys_at_age
from jaxassess.report.style import SERIES

_BLUES = np.array([signed(0.055 * step) for step in range(11)])
_ESTIMATES = {"estimate": "Estimate", "se": "Standard error", "lower": "Lower 95%", "upper": "Upper 95%"}


def parameter_sections(fit: Record) -> Iterator[Section]:
    is_stock, random = "numbers" in fit.arrays, is_random(fit)
    if fit.summary["components"]:
        caption = (
            "Negative log likelihoods and penalties, with their weights. Each leaves out its own constants, so "
            "compare a component between runs on the same data, and not with another component."
        )
        yield Section("Likelihood", caption, table=_likelihood(fit, is_stock))
    if not random.all():
        table = _parameters(fit, ~random)
        caption = (
            "Named as in the model. One at a bound has no error, and the errors of the rest take it as known."
        )
        caption += " Deviations with no prior here still have their penalties in the likelihood." * (
            is_stock and "Prior" in table
        )
        shades = {"At a bound": [SHADE if each else None for each in table["At a bound"]]}
        yield Section(
            "Parameters", caption, table=table, folded=is_stock and len(table["Name"]) > 25, shades=shades
        )
    if pairs := strongest_correlations(fit):
        one, other, values = zip(*pairs, strict=True)
        yield Section(
            "Strongest correlations",
            f"Beyond {CONFOUNDED} either way (shaded), the data hardly tell two parameters apart: fix one, give it a "
            "prior, or check that the advice does not depend on which is right.",
            table={"Parameter": one, "With": other, "Correlation": np.round(values, 3)},
            shades={"Correlation": [SHADE if abs(each) > CONFOUNDED else None for each in values]},
        )
    # A stock's random effects are its numbers and F at age, which have their own tables.
    if random.any() and not is_stock:
        table = {
            name: each
            for name, each in _parameters(fit, random).items()
            if name in ("Name", *_ESTIMATES.values())
        }
        yield Section("Random effects", "Their most likely values, given the data.", table=table, folded=True)


def _parameters(fit: Record, kept: np.ndarray) -> dict[str, list[Any]]:
    stored = fit.tables["parameters"]
    columns = {heading: stored[name] for name, heading in ({"name": "Name"} | _ESTIMATES).items()}
    for name in ("lower_bound", "upper_bound"):
        if name in fit.arrays and np.isfinite(fit.array(name)).any():
            columns[name.replace("_", " ").capitalize()] = fit.array(name)
    columns["At a bound"] = np.asarray(stored["at_bound"], bool)
    if "prior" in fit.arrays:
        columns["Prior"] = [each or "none" for each in fit.array("prior").tolist()]
    return {heading: np.asarray(column)[kept].tolist() for heading, column in columns.items()}


def _likelihood(fit: Record, in_words: bool) -> dict[str, list[object]]:
    lines: list[tuple[str, str, float]] = []
    for component, value in fit.summary["components"].items():
        lines.append((component.replace("_", " ").capitalize() if in_words else component, "", value))
        if component in ("indices", "surveys") and "index_term" in fit.arrays:
            places = np.arange(fit.array("index").size)
            # A state-space model has its surveys at age in a component of their own.
            if "surveys" in fit.summary["components"]:
                places = places[np.isin(places, surveys_at_age(fit)[1]) == (component == "indices")]
            terms = np.nansum(fit.array("index_term"), axis=0)
            lines += [("", fit.array("index_label")[place], terms[place]) for place in places]
        if "composition" in fit.arrays:
            for place in np.flatnonzero(fit.array("composition_table") == component):
                lines.append(
                    ("", fit.array("composition_label")[place], fit.array("composition_term")[place])
                )
    lines.append(("Total", "", fit.summary["objective"]))
    components, parts, values = zip(*lines, strict=True)
    table: dict[str, list[object]] = {"Component": list(components)}
    return table | ({"Of which": list(parts)} if any(parts) else {}) | {"Value": list(map(fixed, values))}


def yearly_sections(fit: Record) -> Iterator[Section]:
    table = {"Year": fit.array("year")}
    for name in dict.fromkeys(fit.tables["timeseries"]["quantity"]):
        own, label = rows(fit, "timeseries", quantity=name), quantity_label(fit, name)
        table[label] = own["estimate"]
        if name in SERIES[:3] and np.isfinite(own["lower"].astype(float)).any():
            noun = label.split(",")[0].split(" (")[0]
            table |= {f"{noun}, {limit} 95%": own[limit] for limit in ("lower", "upper")}
    if "catch" in fit.arrays:
        catch = fit.array("catch")
        table[quantity_label(fit, "catch")] = np.where(
            np.isnan(catch).all(axis=1), np.nan, np.nansum(catch, axis=1)
        )
    yield Section("Estimates by year", table=table, folded=True)
    numbers, f = fit.array("numbers"), fit.array("f")
    if np.isfinite([numbers, f]).all():
        caption = (
            f"In {fit.summary['units']['numbers']}, at the start of the year. Darker is larger for that age, so a "
            "strong cohort runs down a diagonal."
        )
        yield _at_age(fit, "Numbers at age", caption, numbers, numbers.max(axis=0))
        yield _at_age(fit, "F at age", "A year, of all fleets together. Darker is higher.", f, f.max())


def _at_age(fit: Record, title: str, caption: str, values: np.ndarray, darkest: np.ndarray) -> Section:
    # A table that the page will cut short must keep its latest years.
    order = -1 if values.size + len(values) > MOST_CELLS else 1
    headings, values = [f"Age {each}" for each in age_names(fit)], values[::order]
    steps = np.clip(10 * values / np.maximum(darkest, 1e-300), 0, 10).round().astype(int)
    table = {"Year": fit.array("year")[::order], **dict(zip(headings, values.T.tolist(), strict=True))}
    return Section(
        title,
        caption,
        table=table,
        folded=True,
        shades=dict(zip(headings, _BLUES[steps.T].tolist(), strict=True)),
    )
