"""The report of scenarios."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.io.results import Record
from jaxassess.report import scenario_figures
from jaxassess.report.page import Section
from jaxassess.report.scenario_figures import rows
from jaxassess.scenarios.population import WHOLE_STOCK


def sections(result: Record) -> Iterator[Section]:
    summary = result.summary
    scenarios, stocks = summary["scenarios"], summary["stocks"]
    spread = (
        f" Values are medians of {summary['draws']} draws, with 95% intervals." if summary["draws"] else ""
    )
    described = {"Scenario": list(scenarios)} | {
        text: [each[key] for each in scenarios.values()]
        for key, text in {"label": "Description", "control": "Held by", "status_quo": "Status quo"}.items()
    }
    caption = f"Each repeats the seasons of {summary['base_year']}, with its changes."
    yield Section("Scenarios", caption, table=described, folded=len(scenarios) > 12)
    points = {
        "msy": "MSY a year",
        "f_multiplier_msy": "F multiplier",
        "ssb_msy": "Spawning biomass",
        "biomass_msy": "Total biomass",
    }
    table = {
        "Stock": list(stocks),
        "Current F": ["{}-{}".format(*each["current_years"]) for each in stocks.values()],
    }
    table |= {
        text: [summary["quantities"][f"{name}[{stock}]"]["estimate"] for stock in stocks]
        for name, text in points.items()
    }
    yield Section("MSY", summary["basis"], table=table)
    for stock, facts in stocks.items():
        caption = (
            "Biomass is the mean over a year's seasons. Recent recruitment is the mean of {}-{}.".format(
                *facts["recruitment_years"]
            )
        )
        yield Section(
            f"{stock}: biomass", caption + spread, partial(scenario_figures.scenario_status, result, stock)
        )
        yield Section(
            f"{stock}: status quo by region",
            spread,
            partial(scenario_figures.scenario_regions, result, stock),
        )
        for hypothesis in summary["hypotheses"]:
            yield Section(
                f"{stock}: catches, {hypothesis} recruitment",
                "The mean annual catch over the projection, less that of the scenario's status quo.",
                partial(scenario_figures.scenario_catches, result, stock, hypothesis),
                folded=hypothesis != summary["hypotheses"][0],
            )
        yield from _tables(result, stock)


def _tables(result: Record, stock: str) -> Iterator[Section]:
    summary = result.summary
    base, (first, last) = summary["base_year"], summary["years"]
    middle = max(first, (first + last - 1) // 2)
    for quantity, title in {"biomass": "total biomass", "ssb": "spawning biomass"}.items():
        run = _in_years(rows(result, "results", stock=stock), [middle, last])
        whole = run["region"] == WHOLE_STOCK
        table = _wide(run, "region", f"{quantity}_over_base") | {
            "Over MSY": run[f"{quantity}_over_msy"][whole].round(2),
            "Over no fishing": run[f"{quantity}_over_no_fishing"][whole].round(2),
        }
        yield Section(f"{stock}: {title} by region", f"Over that of {base}.", table=table, folded=True)
    run = _in_years(rows(result, "fisheries", stock=stock), [middle, last])
    table = _wide(run, "fishery", "exploitable_over_base")
    yield Section(
        f"{stock}: exploitable biomass by fishery", f"Over that of {base}.", table=table, folded=True
    )
    caption = (
        f"Over that of {base}. Where a fishery is held by catch, this is the effort that its catch needs."
    )
    yield Section(
        f"{stock}: effort by fishery", caption, table=_wide(run, "fishery", "effort_over_base"), folded=True
    )
    changes = rows(result, "catch_changes", stock=stock)
    caption = (
        f"The mean change against the status quo, in {summary['stocks'][stock]['units']['mass']} a year."
    )
    yield Section(
        f"{stock}: change in catch by fishery",
        caption,
        table=_wide(changes, "fishery", "catch_change", 1),
        folded=True,
    )
    if any(summary["stocks"][stock]["capped"].values()):
        short = rows(result, "fisheries", stock=stock)
        yield Section(f"{stock}: capped catches", table=_capped(short), folded=True)


def _in_years(columns: dict[str, np.ndarray], years: list[int]) -> dict[str, np.ndarray]:
    return {name: column[np.isin(columns["year"], years)] for name, column in columns.items()}


def _wide(columns: dict[str, np.ndarray], across: str, value: str, decimals: int = 2) -> dict[str, Any]:
    names = list(dict.fromkeys(columns[across].tolist()))
    keys = {
        key.capitalize(): columns[key][:: len(names)].tolist()
        for key in ("scenario", "recruitment", "year")
        if key in columns
    }
    return keys | {
        name: columns[value][place :: len(names)].round(decimals) + 0.0 for place, name in enumerate(names)
    }


def _capped(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    found: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(columns["capped"] > 0).tolist():
        found.setdefault(
            tuple(str(columns[key][row]) for key in ("scenario", "recruitment", "fishery")), []
        ).append(row)
    table: dict[str, Any] = dict(
        zip(("Scenario", "Recruitment", "Fishery"), zip(*found, strict=True), strict=True)
    )
    return table | {
        "First year": [int(columns["year"][each[0]]) for each in found.values()],
        "Largest share of a year's catch not taken": [
            columns["shortfall"][each].max() for each in found.values()
        ],
        "Largest share of draws": [columns["capped"][each].max() for each in found.values()],
    }
