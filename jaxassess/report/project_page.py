"""The report of scenarios, and its figures. Each takes the result of `project`, and a stock if it has several."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.io.results import WHOLE_STOCK, Record
from jaxassess.report.choosing import Rows, chosen, rows, with_limits
from jaxassess.report.drawing.colours import GREY, colour, signed
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.numbers import shown
from jaxassess.report.page import Section, by_name, chapter, headed
from jaxassess.report.style import band, guide_rows, name_rows, panels, tidy

HYPOTHESES = {"curve": "Stock-recruit curve", "recent": "Recent mean recruitment"}


def findings(result: Record) -> list[str]:
    summary, sentences = result.summary, []
    year, hypothesis = summary["years"][1], summary["hypotheses"][0]
    for stock, facts in summary["stocks"].items():
        scale, level = ("msy", "at MSY") if facts["has_maximum"] else ("base", f"of {summary['base_year']}")
        last = rows(result, "results", stock=stock, recruitment=hypothesis, year=year, region=WHOLE_STOCK)
        ratios = last[f"ssb_over_{scale}"]
        ends = dict.fromkeys(
            f"{ratios[at]:.2f} in scenario {last['scenario'][at]}"
            for at in (ratios.argmin(), ratios.argmax())
        )
        span = "from " * (len(ends) > 1) + " to ".join(ends)
        sentences.append(f"{stock}: spawning biomass in {year}, over that {level}, is {span}.")
    return [*sentences, f"Recruitment there is by the {HYPOTHESES[hypothesis].lower()}."]


def sections(result: Record) -> Iterator[Section]:
    summary = result.summary
    scenarios, stocks = summary["scenarios"], summary["stocks"]
    headings = {"label": "Description", "control": "Held by", "status_quo": "Status quo"}
    described = by_name("Scenario", scenarios, **headings)
    caption = f"Each repeats the seasons of {summary['base_year']}, with its changes. "
    caption += "One that is held by catch fishes harder as the stock falls, and one held by effort does not."
    yield Section("Scenarios", caption, table=described, folded=len(scenarios) > 12)
    mass = " or ".join(dict.fromkeys(each["units"]["mass"] for each in stocks.values()))
    points = {
        "msy": f"MSY ({mass} a year)",
        "f_multiplier_msy": "F at MSY over current F",
        "ssb_msy": f"Spawning biomass ({mass})",
        "biomass_msy": f"Total biomass ({mass})",
    }
    table = {
        "Stock": list(stocks),
        "Years of current F": ["{}-{}".format(*each["current_years"]) for each in stocks.values()],
    }
    table |= {
        text: [summary["quantities"][f"{name}[{stock}]"]["estimate"] for stock in stocks]
        for name, text in points.items()
    }
    yield Section("MSY", summary["basis"], table=table)
    for stock in stocks:
        yield from chapter(stock, _of_stock(result, stock))


def _of_stock(result: Record, stock: str) -> Iterator[Section]:
    summary, facts = result.summary, result.summary["stocks"][stock]
    spread = (
        f" Values are medians of {summary['draws']} draws, with 95% intervals." if summary["draws"] else ""
    )
    first, last = facts["recruitment_years"]
    caption = f"Biomass is the mean over a year's seasons. Recent recruitment is the mean of {first}-{last}."
    caption += (
        " A point left of the dotted line is a stock below that level. A cross marks a scenario whose catch could "
        "not be taken. Where the two hypotheses lie far apart, recruitment matters more than the scenario."
    )
    yield Section("Biomass", caption + spread, partial(scenario_status, result, stock))
    caption = (
        "Spawning biomass if fishing goes on unchanged. A line that still falls at the end has not settled, and "
        "a region that falls faster than the whole stock is being depleted locally."
    )
    yield Section("Status quo by region", caption + spread, partial(scenario_regions, result, stock))
    for hypothesis in summary["hypotheses"]:
        yield Section(
            f"Catches: {HYPOTHESES[hypothesis].lower()}",
            "The mean annual catch over the projection, less that of the scenario's status quo. Orange is a "
            "loss, and blue a gain. A total near zero can hide one fishery's loss behind another's gain.",
            partial(scenario_catches, result, stock, hypothesis),
            folded=hypothesis != summary["hypotheses"][0],
        )
    for title, caption, table in _tables(result, stock):
        yield Section(title.capitalize(), caption, table=table, folded=True)


def _tables(result: Record, stock: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The title, caption and columns of each of a stock's tables."""
    facts, (first, last) = result.summary["stocks"][stock], result.summary["years"]
    years = [max(first, (first + last - 1) // 2), last]
    over_base = f"Over that of {result.summary['base_year']}."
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
        caption = "Catches that the stock could not supply. These scenarios look safer than their stated catches are."
        yield "capped catches", caption, _capped(result, stock)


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


def scenario_status(result: Record, stock: str | None = None) -> Sketch:
    """Total and spawning biomass in the last year of each scenario, against MSY or else the base year."""
    summary, stock = result.summary, _stock(result, stock)
    names, year, facts = list(summary["scenarios"]), summary["years"][1], summary["stocks"][stock]
    scale, level = ("msy", "that at MSY") if facts["has_maximum"] else ("base", summary["base_year"])
    figure, both = panels(2, [result], height=1.3 + 0.16 * len(names), sharey=True)
    for axes, (quantity, title) in zip(both, {"biomass": "Total", "ssb": "Spawning"}.items(), strict=True):
        name = f"{quantity}_over_{scale}"
        guide_rows(axes, len(names))
        for number, hypothesis in enumerate(summary["hypotheses"]):
            last = rows(result, "results", stock=stock, recruitment=hypothesis, year=year, region=WHOLE_STOCK)
            places = np.arange(len(names)) + (0.3 * number - 0.15) * bool(summary["draws"])
            shade, label = colour(number), HYPOTHESES[hypothesis]
            if summary["draws"]:
                axes.hlines(places, last[f"{name}_lower"], last[f"{name}_upper"], color=shade, linewidth=1)
            capped = np.isin(names, facts["capped"][hypothesis])
            axes.plot(
                last[name][~capped], places[~capped], "oD"[number], color=shade, markersize=4.5, label=label
            )
            axes.plot(last[name][capped], places[capped], "x", color=shade, markersize=5)
            if capped.any():
                axes.plot([], [], "x", color=GREY, markersize=5, label="A catch is capped")
        axes.axvline(1, color=GREY, linestyle=":")
        axes.set(title=f"{title} biomass in {year} over {level}", xlim=(0, None))
        name_rows(axes, names)
    return figure


def scenario_regions(result: Record, stock: str | None = None, scenarios: list[str] | None = None) -> Sketch:
    """Spawning biomass by region over the base year's, by default under the status quo."""
    summary, stock = result.summary, _stock(result, stock)
    status_quo = dict.fromkeys(each["status_quo"] for each in summary["scenarios"].values())
    names = chosen(scenarios or status_quo, summary["scenarios"], "scenario")
    regions = summary["stocks"][stock]["regions"]
    regions = [WHOLE_STOCK, *regions] if len(regions) > 1 else [WHOLE_STOCK]
    figure, grid = panels(
        len(regions), [result], columns=4 if len(regions) > 6 else 3, sharex=True, sharey=True
    )
    for axes, region in zip(grid, regions, strict=True):
        for number, name in enumerate(names):
            for hypothesis, dashes in zip(summary["hypotheses"], ["-", "--"], strict=False):
                run = rows(
                    result, "results", stock=stock, scenario=name, recruitment=hypothesis, region=region
                )
                label, values = f"{name}: {HYPOTHESES[hypothesis].lower()}", with_limits(run, "ssb_over_base")
                band(axes, run["year"], *values, label, color=colour(number), linestyle=dashes)
        axes.axhline(1, color=GREY, linestyle=":", linewidth=0.8)
        axes.set(title="Whole stock" if region == WHOLE_STOCK else f"Region {region}")
    for axes in grid:
        tidy(axes)
    figure.ylabel = f"Spawning biomass over {summary['base_year']}"
    return figure


def scenario_catches(result: Record, stock: str | None = None, recruitment: str | None = None) -> Sketch:
    """Each fishery's mean annual catch less that under the status quo."""
    summary, stock = result.summary, _stock(result, stock)
    (recruitment,) = chosen(recruitment or summary["hypotheses"][0], summary["hypotheses"], "hypothesis")
    names, facts = list(summary["scenarios"]), summary["stocks"][stock]
    changes = rows(result, "catch_changes", stock=stock, recruitment=recruitment)
    change, fisheries = changes["catch_change"].reshape(len(names), -1), facts["fisheries"]
    figure, (left, right) = panels(
        2, [result], height=1.9 + 0.16 * len(names), sharey=True, width_ratios=[4, 1]
    )
    most, unit = np.abs(change[:, :-1]).max() or 1.0, f"{facts['units']['mass']} a year"
    row, column = np.indices(change[:, :-1].shape).reshape(2, -1)
    shades = [signed(each / most) for each in change[row, column]]
    left.boxes(column - 0.5, column + 0.5, row - 0.5, row + 0.5, shades)
    for share in (-1, -0.5, 0.5, 1):
        left.plot([], [], "s", color=signed(share), markersize=8, label=shown(float(f"{share * most:.3g}")))
    left.set(
        title=f"By fishery: {HYPOTHESES[recruitment].lower()}",
        xlabel="Fishery",
        xlim=(-0.5, column[-1] + 0.5),
    )
    left.x.names, figure.legend_title = fisheries, f"Change in catch ({unit})"
    right.barh(range(len(names)), change[:, -1], color=np.where(change[:, -1] < 0, colour(1), colour(0)))
    right.axvline(0, color=GREY, linewidth=0.8)
    right.set(title="All fisheries", xlabel=unit)
    name_rows(left, names)
    return figure


def _stock(result: Record, stock: str | None) -> str:
    if getattr(result, "summary", {}).get("analysis") != "project":
        raise InputError("This figure takes the result of project.")
    stocks = list(result.summary["stocks"])
    if stock in stocks or (stock is None and len(stocks) == 1):
        return stock or stocks[0]
    raise InputError(f"Name one of the result's stocks. {suggest(stock or '', stocks)}")
