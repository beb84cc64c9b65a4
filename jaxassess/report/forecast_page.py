"""The page of a forecast. The advice sheet shows its tables and figures too."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.io.named_points import label_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.numbers import shown
from jaxassess.report.page import Section, headed
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import band, by_year, name_rows, panels, tidy
from jaxassess.report.wording import advice_sentence

_MOST_NAMED, _MOST_EFFECTS = 16, 8
_NAMES = {
    "landings": "Landings",
    "discards": "Discards",
    "f_status_quo": "F status quo",
    "last_tac": "Last TAC",
    "fbar": "Mean F",
    "ssb": "Spawning biomass",
}


def findings(result: Record) -> list[str]:
    return [advice_sentence(result.summary)]


def sections(result: Record) -> Iterator[Section]:
    yield options_section(result)
    yield assumptions_section(result)
    yield stock_section(result)
    if np.isfinite(np.asarray(result.tables["options"]["catch"], float)).sum() > 1:
        caption = (
            "Each option's catch in the advice year, and the spawning biomass that it leaves a year later, with any "
            "95% interval. One whose bar reaches below Blim may leave too few spawners."
        )
        yield Section("Catch against spawning biomass", caption, partial(catch_options, result))
    yield from sensitivity_sections(result)
    for name, title in {"biology": "Biology at age", "fishing": "Fishing at age"}.items():
        year = result.summary["advice_year"]
        table = {key: each for key, each in rows(result, name, year=year).items() if key != "year"}
        yield Section(
            title, f"As assumed in {year}. {name}.csv has every year.", table=headed(table), folded=True
        )


def stock_section(result: Record) -> Section:
    count = result.summary["simulations"]
    caption = "The fit, with 95% intervals where it has them, and the reference points."
    if _has_path(result):
        spread = (
            "medians and 95% of the simulations"
            if count
            else "with any intervals from the fit's errors alone"
        )
        caption += f" In orange, the forecast under '{result.summary['advice']['option']}': {spread}."
    caption += " Trouble is F above its reference lines, or spawning biomass below its own."
    return Section("The stock and its forecast", caption, partial(standard_plots, result))


def _has_path(result: Record) -> bool:
    return bool(result.summary["advice"]) and result.summary["advice"]["status"] != "not reachable"


def options_section(result: Record) -> Section:
    summary, table = (
        result.summary,
        {name: np.asarray(each) for name, each in result.tables["options"].items()},
    )
    year, mass, several = summary["advice_year"], summary["units"]["mass"], len(set(table["year"])) > 1
    now, later = ("", " next year") if several else (f" {year}", f" {year + 1}")
    columns: dict[str, Any] = {"Option": table["option"].tolist()} | (
        {"Year": table["year"]} if several else {}
    )
    columns[f"Catch{now} ({mass})"] = table["catch"]
    if (table["discards"] > 0).any():
        columns |= {f"{_NAMES[name]} ({mass})": table[name] for name in ("landings", "discards")}
    columns |= {f"Mean F{now}": table["fbar"].round(4), f"SSB{now} ({mass})": table["ssb"]}
    columns[f"SSB{later} ({mass})"] = table["ssb_next"]
    shares = {"ssb_change": "SSB change", "tac_change": "TAC change", "advice_change": "Advice change"}
    table["risk"] = 100 * table["risk"]
    for name, heading in (shares | {"risk": "Risk"}).items():
        if np.isfinite(table[name]).any():
            columns[f"{heading} (%)"] = table[name].round(1) + 0.0
    if set(table["status"]) != {"met"}:
        columns["Target"] = table["status"].tolist()
    caption = (
        "SSB is spawning biomass, and its change is from one year to the next, with the option's F in both."
    )
    if summary["simulations"]:
        caption += f" Values are medians of {summary['simulations']:,} simulations."
    if "Risk (%)" in columns:
        caption += " Risk is the chance that the later SSB is below Blim."
    return Section("Catch options", caption, table=columns)


def assumptions_section(result: Record, with_points: bool = True) -> Section:
    table, points = result.tables["assumptions"], result.summary["reference_points"]
    lines = []
    for name, year, value, unit, basis in zip(*table.values(), strict=True):
        if name not in points:
            when = "" if year is None or np.isnan(year) else f" in {int(year)}"
            amount = "" if np.isnan(value) else f"{shown(value)} {unit}".removesuffix(" per year")
            lines.append((_NAMES.get(name, name.replace("_", " ").capitalize()) + when, amount, str(basis)))
    if points and with_points:
        lines.append(
            ("Reference points", "", ", ".join(f"{label_of(name)} {shown(points[name])}" for name in points))
        )
    return Section(
        "Assumptions",
        table=dict(zip(("Assumption", "Value", "Basis"), zip(*lines, strict=True), strict=True)),
    )


def sensitivity_sections(result: Record) -> Iterator[Section]:
    if "sensitivities" not in result.tables:
        return
    caption = (
        "The change in the advised catch if one thing were 10% higher, from exact derivatives at the fit's estimates. "
        "One observation that moves the advice far deserves a second look."
    )
    if np.isfinite(result.tables["sensitivities"]["refit_effect"]).any():
        caption += " Dots are what refitting the model gives."
    yield Section("What moves the advice", caption, partial(advice_sensitivities, result))


def standard_plots(result: Record) -> Sketch:
    """Catch, recruits, mean F and spawning biomass, with the reference points and the advised option's forecast."""
    figure, grid = panels(4, [result], columns=2, height=2.6)
    advice, first = result.summary["advice"], result.summary.get("first_year")
    for axes, quantity in zip(grid, ("catch", "recruits", "fbar", "ssb"), strict=True):
        past = rows(result, "history", quantity=quantity)
        ahead: Any = _has_path(result) and rows(
            result, "timeseries", option=advice["option"], quantity=quantity
        )
        if quantity in ("catch", "recruits"):
            _bars(axes, past, past["year"] < first if ahead else np.s_[:], colour(0))
            if ahead:
                _bars(axes, ahead, np.s_[:], colour(1))
        else:
            by_year(axes, past, "Assessment", color=colour(0))
            if ahead:
                year, middle, lower, upper = (
                    _joined(past, ahead, key) for key in ("year", "estimate", "lower", "upper")
                )
                band(axes, year, middle, lower, upper, "Forecast", color=colour(1))
        highest = np.fmax.reduce(np.append(past["estimate"], ahead["estimate"] if ahead else []), initial=0.0)
        axes.cap(1.8 * highest)
        tidy(axes, title=quantity_label(result, quantity))
        drawn = {
            name: value
            for name, value in points_of(result).items()
            if name not in ("f05", "fp05", "fmsy_lower", "fmsy_upper")
        }
        draw_points(axes, drawn, quantity)
    return figure


def _joined(past: Any, ahead: Any, key: str) -> np.ndarray:
    return np.append(past[key][past["year"] < ahead["year"][0]][-1:], ahead[key])


def _bars(axes: Panel, series: Any, chosen: Any, shade: str) -> None:
    year, estimate, lower, upper = (series[key][chosen] for key in ("year", "estimate", "lower", "upper"))
    axes.bar(year, np.nan_to_num(estimate), 0.8, color=shade)
    if np.isfinite(lower).any():
        axes.vlines(year, lower, upper, color=BLACK, alpha=0.45, linewidth=0.6)


def catch_options(result: Record) -> Sketch:
    """Each option's catch against the spawning biomass that it leaves."""
    figure, (axes,) = panels(1, [result], height=3.6)
    table, advice = rows(result, "options", year=result.summary["advice_year"]), result.summary["advice"]
    catch, left, names = table["catch"], table["ssb_next"], table["option"]
    is_advice = names == (advice["option"] if advice else None)
    axes.vlines(
        catch, table["ssb_next_lower"], table["ssb_next_upper"], color=colour(0), alpha=0.25, linewidth=3
    )
    axes.plot(catch, left, "o", color=colour(0), markersize=4.5)
    if is_advice.any():
        axes.plot(catch[is_advice], left[is_advice], "o", color=colour(1), markersize=8, label="Advice")
    last = -np.inf
    for place in np.argsort(catch)[: np.isfinite(catch).sum()] if names.size <= _MOST_NAMED else ():
        # Names that would overlap are left to the table.
        if catch[place] - last > 0.025 * np.nanmax(catch):
            name = names[place][:30]
            axes.text(
                catch[place], 0, name, offset=(0, 4), ha="center", is_upright=True, size=7.5, color=GREY
            )
            last = catch[place]
    year = result.summary["advice_year"]
    title = quantity_label(result, "ssb").replace(" (", f" in {year + 1} (", 1)
    tidy(
        axes,
        whole_x=False,
        title=title,
        xlabel=quantity_label(result, "catch").replace(" (", f" in {year} (", 1),
    )
    draw_points(axes, points_of(result), "ssb")
    return figure


def advice_sensitivities(result: Record) -> Sketch:
    """The assumptions and observations that move the advised catch most."""
    table = {name: np.asarray(each) for name, each in result.tables["sensitivities"].items()}
    assumed = table["source"] == "assumption"
    groups = {
        title: np.flatnonzero(chosen)[:_MOST_EFFECTS]
        for title, chosen in (("Assumptions", assumed), ("Observations", ~assumed))
        if chosen.any()
    }
    figure, grid = panels(len(groups), [result], columns=1, height=2.1, sharex=True)
    for axes, (title, places) in zip(grid, groups.items(), strict=True):
        effects, names = table["effect"][places], table["name"][places].tolist()
        if title == "Observations":
            names = [
                f"{name} ({data.replace('_', ' ')})"
                for data, name in zip(table["source"][places], names, strict=True)
            ]
        axes.barh(range(places.size), effects, 0.65, color=[colour(int(each < 0)) for each in effects])
        axes.plot(table["refit_effect"][places], range(places.size), "o", color=BLACK)
        axes.axvline(0, color=GREY, linewidth=0.7)
        tidy(axes, from_zero=False, whole_x=False, title=title)
        name_rows(axes, names)
    grid[-1].set(xlabel=f"Change in the advised catch ({result.summary['units']['mass']})")
    return figure
