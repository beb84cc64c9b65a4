"""Figures of growth, weight, maturity and mortality, and of what each fleet and survey selects."""

from collections.abc import Sequence

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.drawing.colours import colour, line_style, ordered
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.sources import class_label, surveys_at_age
from jaxassess.report.stock_figures import named
from jaxassess.report.style import panels, small_multiples, tidy

Table = Float[Array, "year age"]
_WEIGHT_UNITS = {("t", "thousands"): "kg", ("t", "millions"): "g", ("kg", "thousands"): "g"}
_MOST_NAMED = 12
_PERIODS = 5
_SHADES = np.array([ordered(1 - step / 9) for step in range(10)])
_MOST_BOXES = 10_000


def weight_unit(result: Record) -> str:
    """Of one fish: the unit of mass over that of numbers."""
    units = {"mass": "t", "numbers": "thousands"} | result.summary.get("units", {})
    mass, numbers = units["mass"], units["numbers"]
    return _WEIGHT_UNITS.get((mass.replace("tonnes", "t"), numbers), f"{mass}/{numbers}")


def biology_tables(fit: Record) -> dict[str, Table]:
    """By title. A table that repeats another is left out."""
    unit = weight_unit(fit)
    tables = {f"Weight in the stock, {unit}": fit.array("stock_weight")}
    others = {
        "Weight at spawning": fit.array("spawning_weight"),
        "Weight in the catch": _of_all_fleets(fit, "catch_weight"),
    }
    for title, values in others.items():
        if not np.allclose(values, fit.array("stock_weight")):
            tables[f"{title}, {unit}"] = values
    tables |= {
        "Proportion mature": fit.array("maturity"),
        "Natural mortality, a year": fit.array("natural_mortality"),
    }
    if "landed_share" in fit.arrays and (fit.array("landed_share") < 1).any():
        tables["Share of the catch that is landed"] = _of_all_fleets(fit, "landed_share")
    return tables


def _of_all_fleets(fit: Record, name: str) -> Table:
    """The mean over fleets, by their shares of the fishing at each age."""
    pressure = fit.array("effort")[:, :, None] * fit.array("selectivity") + 1e-100
    return (fit.array(name) * pressure).sum(axis=1) / pressure.sum(axis=1)


def varies(values: Table, by: float = 1e-6) -> bool:
    return bool((np.ptp(values, axis=0) > by * np.abs(values).max()).any())


def biology(fit: Record) -> Sketch:
    """Weight, maturity and natural mortality at age: the last year, and the range of all years."""
    named(fit, "maturity", "biology")
    tables, ages = biology_tables(fit), fit.array("age")
    figure, grid = panels(len(tables), [fit])
    for axes, (title, values) in zip(grid, tables.items(), strict=True):
        if varies(values):
            axes.fill_between(
                ages, values.min(axis=0), values.max(axis=0), colour(0), label="Range of all years"
            )
        axes.plot(ages, values[-1], "o-", label=fit.array("year")[-1] if varies(values) else None)
        axes.y.take_in(1.05 * values.max())
        tidy(axes, title=title, xlabel="Age")
    return figure


def biology_by_year(fit: Record) -> Sketch:
    """Those parts of the biology that change, with a line for each age."""
    named(fit, "maturity", "biology")
    if not (tables := {title: each for title, each in biology_tables(fit).items() if varies(each)}):
        raise InputError("The biology is the same in every year. Draw it with `biology`.")
    figure, grid = panels(len(tables), [fit], columns=2, height=2.4)
    for axes, (title, values) in zip(grid, tables.items(), strict=True):
        _ordered_lines(axes, fit.array("year"), values.T, [f"Age {each}" for each in age_names(fit)])
        tidy(axes, title=title)
    return figure


def age_names(fit: Record) -> list[str]:
    *younger, oldest = fit.array("age").tolist()
    return [*map(str, younger), f"{oldest}{'+' * fit.summary.get('stock', {}).get('plus_group', True)}"]


def _ordered_lines(
    axes: Panel, x: np.ndarray, lines: np.ndarray, labels: Sequence[str], form: str = ""
) -> None:
    """From dark to light. Of many, only some are named."""
    last = len(labels) - 1
    named_places = np.linspace(0, last, len(labels) if last < _MOST_NAMED else 5).round()
    for place, (line, label) in enumerate(zip(lines, labels, strict=True)):
        shade = ordered(place / max(last, 1))
        axes.plot(x, line, form, color=shade, linewidth=1.1, label=label if place in named_places else None)


def f_at_age(fit: Record) -> Sketch:
    """Fishing mortality by year, with a line for each run of ages that share it."""
    named(fit, "f", "fishing mortality")
    f, ages = fit.array("f"), age_names(fit)
    firsts = np.flatnonzero(np.append(True, (f[:, 1:] != f[:, :-1]).any(axis=0)))
    labels = [
        f"Age {ages[first]}" if first == last else f"Ages {ages[first]}-{ages[last]}"
        for first, last in zip(firsts, [*firsts[1:] - 1, len(ages) - 1], strict=True)
    ]
    figure, (axes,) = panels(1, [fit], height=3.2)
    _ordered_lines(axes, fit.array("year"), f.T[firsts], labels)
    tidy(axes, title="F, a year")
    return figure


def length_at_age(fit: Record) -> Sketch:
    """Mean length at age, and the distribution of length within each age."""
    named(fit, "length_key", "length at age")
    figure, (curve, spread) = panels(2, [fit], height=2.9)
    ages, lengths, key = fit.array("age"), fit.array("length"), fit.array("length_key")
    mean = key @ lengths
    sd = np.sqrt(key @ lengths**2 - mean**2)
    curve.errorbar(ages, mean, 1.96 * sd, form="o-")
    _ordered_lines(spread, lengths, key, [f"Age {each}" for each in age_names(fit)])
    tidy(curve, xlabel="Age", title=f"{class_label(fit, 'length')}: mean and 95% range")
    tidy(spread, xlabel=class_label(fit, "length"), title="Share of the age in each class")
    return figure


def selectivity(fit: Record, over: str = "age") -> Sketch:
    """Selectivity at `"age"` (for curves at length, their equivalent) or at `"length"`, with a peak of 1.

    A model with no blocks of selectivity shows each fleet's mean in up to five periods.
    """
    if over not in ("age", "length"):
        raise InputError(f"over must be 'age' or 'length', not {over!r}.")
    if over == "age" and "block_at_age" not in fit.arrays:
        return _selectivity_by_period(fit)
    named(fit, f"block_at_{over}", f"selectivity at {over}")
    drawn = fit.array("block_by_length").astype(bool) | (over == "age")
    gears = fit.array("block_gear")
    names = list(dict.fromkeys(gears[drawn]))
    figure, grid = small_multiples(len(names), [fit], sharex=True, sharey=True)
    marker = "o" if over == "age" else None
    for axes, gear in zip(grid, names, strict=True):
        blocks = np.flatnonzero(drawn & (gears == gear))
        for number, block in enumerate(blocks):
            span = f"{fit.array('block_first_year')[block]}-{fit.array('block_last_year')[block]}"
            label, curve = span if blocks.size > 1 else None, fit.array(f"block_at_{over}")[block]
            axes.plot(fit.array(over), curve, marker=marker, label=label, **line_style(number))
        axes.has_own_legend = True
        tidy(axes, title=fit.array("block_label")[blocks[0]], ylim=(0, 1.05))
    figure.xlabel, figure.ylabel = class_label(fit, over), "Selectivity"
    return figure


def _selectivity_by_period(fit: Record) -> Sketch:
    named(fit, "selectivity", "selectivity at age")
    years, pressure = fit.array("year"), _peaked(fit)
    periods = np.array_split(np.arange(years.size), min(_PERIODS, years.size))
    labels = [f"{years[each[0]]}-{years[each[-1]]}" for each in periods]
    figure, grid = small_multiples(pressure.shape[1], [fit], sharex=True, sharey=True)
    for fleet, axes in enumerate(grid):
        sums = np.array([np.nansum(pressure[each, fleet], axis=0) for each in periods])
        _ordered_lines(axes, fit.array("age"), sums / sums.max(axis=1, keepdims=True), labels, "o-")
        tidy(axes, title=_fleet_labels(fit)[fleet], ylim=(0, 1.05))
    figure.xlabel, figure.ylabel = "Age", "Selectivity"
    return figure


def _fleet_labels(fit: Record) -> list[str]:
    labels = fit.array("fleet_label").tolist()
    return labels if len(labels) > 1 else ["The fishery"]


def _peaked(fit: Record) -> Float[Array, "year fleet age"]:
    """With a peak of 1 in each year, and NaN where the fleet did not fish."""
    pressure = fit.array("effort")[:, :, None] * fit.array("selectivity")
    peaks = pressure.max(axis=2, keepdims=True)
    return pressure / np.where(peaks > 0, peaks, np.nan)


def changing_selectivities(fit: Record) -> dict[str, Table]:
    """By title: the fleets whose selectivity changes, after that of all together if there are several."""
    by_fleet, f = _peaked(fit), fit.array("f")
    tables = dict(zip(_fleet_labels(fit), by_fleet.swapaxes(0, 1), strict=True))
    if by_fleet.shape[1] > 1:
        tables = {
            "All fleets together": f / np.where(f.any(axis=1), f.max(axis=1), np.nan)[:, None],
            **tables,
        }
    fished = {title: each[np.isfinite(each).all(axis=1)] for title, each in tables.items()}
    return {title: tables[title] for title, each in fished.items() if each.size and varies(each, 0.01)}


def selectivity_by_year(fit: Record) -> Sketch:
    """Selectivity at age through time, as shades, for all fleets together and for each whose curve changes."""
    named(fit, "selectivity", "selectivity at age")
    if not (tables := changing_selectivities(fit)):
        raise InputError("Selectivity is the same in every year. Draw it with `selectivity`.")
    figure, grid = small_multiples(len(tables), [fit], sharex=True, sharey=True)
    years, ages = fit.array("year"), fit.array("age")
    shades = [np.nan_to_num(np.minimum(10 * each.T, 9), nan=-1).astype(int) for each in tables.values()]
    every = 1 + sum(int(np.count_nonzero(np.diff(each))) for each in shades) // _MOST_BOXES
    figure.xlabel = f"One year in {every} is drawn" * bool(every > 1)
    for axes, title, each in zip(grid, tables, shades, strict=True):
        steps = each[:, ::every]
        # One box for each run of years with the same shade.
        age, first = np.nonzero(np.diff(steps, prepend=-2))
        end = np.where(np.diff(age, append=-1) == 0, np.roll(first, -1) * every, years.size)
        left = np.where(steps[age, first] < 0, np.nan, years[0] + first * every - 0.5)
        axes.boxes(left, years[0] + end - 0.5, ages[age] - 0.5, ages[age] + 0.5, _SHADES[steps[age, first]])
        tidy(axes, title=title, whole_y=True)
        axes.set(xlim=(years[0] - 0.5, years[-1] + 0.5), ylim=(ages[0] - 0.5, ages[-1] + 0.5))
    for step in (0, 2, 4, 6, 9):
        label = f"{step / 10:g} to {(step + 1) / 10:g}"
        grid[0].plot([], [], "s", color=_SHADES[step], markersize=7, label=label)
    figure.ylabel = "Age"
    return figure


def catchability(fit: Record) -> Sketch:
    """The catchability of each survey at age: its index over the numbers that it sees."""
    named(fit, "catchability", "survey")
    ages = fit.array("age")
    selected = (
        fit.array("index_selectivity").T if "index_selectivity" in fit.arrays else np.ones((ages.size, 1))
    )
    if not (surveys := surveys_at_age(fit, fit.array("catchability") * selected)[0]):
        raise InputError("There is no survey at age to draw in this result.")
    figure, grid = small_multiples(len(surveys), [fit], sharex=True)
    for axes, survey in zip(grid, surveys, strict=True):
        axes.plot(
            survey.ages,
            survey.values[np.clip(survey.ages - ages[0], 0, ages.size - 1), np.arange(survey.ages.size)],
            "o-",
        )
        tidy(axes, title=survey.label)
    figure.xlabel, figure.ylabel = "Age", "Catchability"
    return figure
