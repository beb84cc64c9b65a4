"""The report of scenarios."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.io.results import WHOLE_STOCK, Record
from jaxassess.report.choosing import Rows, rows
from jaxassess.report.page import Section, by_name, headed
from jaxassess.report.scenario_figures import scenario_catches, scenario_regions, scenario_status


def sections(result: Record) -> Iterator[Section]:
    summary = result.summary
    scenarios, stocks = summary["scenarios"], summary["stocks"]
    spread = (
        f" Values are medians of {summary['draws']} draws, with 95% intervals." if summary["draws"] else ""
    )
    described = by_name(
        "Scenario", scenarios, label="Description", control="Held by", status_quo="Status quo"
    )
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
        first, last = facts["recruitment_years"]
        caption = (
            f"Biomass is the mean over a year's seasons. Recent recruitment is the mean of {first}-{last}."
        )
        yield Section(f"{stock}: biomass", caption + spread, partial(scenario_status, result, stock))
        yield Section(f"{stock}: status quo by region", spread, partial(scenario_regions, result, stock))
        for hypothesis in summary["hypotheses"]:
            yield Section(
                f"{stock}: catches, {hypothesis} recruitment",
                "The mean annual catch over the projection, less that of the scenario's status quo.",
                partial(scenario_catches, result, stock, hypothesis),
                folded=hypothesis != summary["hypotheses"][0],
            )
        for title, caption, table in _tables(result, stock):
            yield Section(f"{stock}: {title}", caption, table=table, folded=True)


def _tables(result: Record, stock: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The title, caption and columns of each of a stock's tables."""
    facts, (first, last) = result.summary["stocks"][stock], result.summary["years"]
    years, over_base = (
        [max(first, (first + last - 1) // 2), last],
        f"Over that of {result.summary['base_year']}.",
    )
    run = rows(result, "results", stock=stock, year=years)
    whole = run["region"] == WHOLE_STOCK
    for quantity, title in {"biomass": "total biomass", "ssb": "spawning biomass"}.items():
        table = _wide(run, "region", f"{quantity}_over_base") | {
            "Over MSY": run[f"{quantity}_over_msy"][whole].round(2),
            "Over no fishing": run[f"{quantity}_over_no_fishing"][whole].round(2),
        }
        yield f"{title} by region", over_base, table
    run = rows(result, "fisheries", stock=stock, year=years)
    yield "exploitable biomass by fishery", over_base, _wide(run, "fishery", "exploitable_over_base")
    caption = f"{over_base} Where a fishery is held by catch, this is the effort that its catch needs."
    yield "effort by fishery", caption, _wide(run, "fishery", "effort_over_base")
    changes = rows(result, "catch_changes", stock=stock)
    caption = f"The mean change against the status quo, in {facts['units']['mass']} a year."
    yield "change in catch by fishery", caption, _wide(changes, "fishery", "catch_change", 1)
    if any(facts["capped"].values()):
        yield "capped catches", "", _capped(result, stock)


def _wide(columns: Rows, across: str, value: str, decimals: int = 2) -> dict[str, Any]:
    """A column of `value` for each region or fishery, which `across` names and which varies fastest."""
    names = list(dict.fromkeys(columns[across].tolist()))
    keys = {
        key.capitalize(): columns[key][:: len(names)].tolist()
        for key in ("scenario", "recruitment", "year")
        if key in columns
    }
    return keys | {
        name: columns[value][place :: len(names)].round(decimals) + 0.0 for place, name in enumerate(names)
    }


def _capped(result: Record, stock: str) -> dict[str, Any]:
    table = result.table("fisheries")
    capped = table[(table["stock"] == stock) & (table["capped"] > 0)]
    groups = capped.groupby(["scenario", "recruitment", "fishery"], sort=False, as_index=False)
    worst = groups.agg({"year": "first", "shortfall": "max", "capped": "max"})
    shares = {"shortfall": "Largest share of a year's catch not taken", "capped": "Largest share of draws"}
    return headed(worst, year="First year", **shares)
