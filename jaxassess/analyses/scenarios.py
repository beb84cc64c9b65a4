"""Projections under scenarios of catch and effort by fishery, region and season."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.result import NO_ERRORS, Progress, Result, ignore
from jaxassess.analyses.yield_tables import CONVENTIONS
from jaxassess.io.documents import read_document
from jaxassess.io.result_tables import long_table, stacked
from jaxassess.io.results import new_summary
from jaxassess.runtime import on_device
from jaxassess.scenarios.population import WHOLE_STOCK
from jaxassess.scenarios.study import ScenarioStudy

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.scenarios.runs import StockRuns

Columns = dict[str, np.ndarray]


class Projections(Result):
    """`results` is by year and region, `table("fisheries")` by year and fishery, and
    `table("catch_changes")` has each fishery's mean catch against the status quo."""

    @property
    def results(self) -> "pd.DataFrame":
        return self.table("results")

    def headline(self) -> str:
        measure = "SSB at MSY" if self._measure == "ssb_over_msy" else f"that of {self.summary['base_year']}"
        middle = f" (median of {self.summary['draws']} draws)" if self.summary["draws"] else ""
        shown = f"SSB in {self.summary['years'][1]} over {measure}{middle}."
        return f"{super().headline()}\n{shown} {self.summary['basis']}"

    @property
    def _measure(self) -> str:
        return "ssb_over_msy" if self.summary["has_maximum"] else "ssb_over_base"

    def overview(self) -> dict[str, list[Any]]:
        table, summary = self.tables["results"], self.summary
        last = (table["year"] == summary["years"][1]) & (table["region"] == WHOLE_STOCK)
        return {"scenario": list(summary["scenarios"])} | {
            f"{stock}, {hypothesis}": table[self._measure][
                last & (table["stock"] == stock) & (table["recruitment"] == hypothesis)
            ].tolist()
            for stock in summary["stocks"]
            for hypothesis in summary["hypotheses"]
        }


def project(
    scenarios: str | Path,
    *,
    draws: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Projections:
    """Run every scenario of a file, for each of its populations and recruitment hypotheses.

    Args:
        draws: the number of recruitment draws, in place of the file's. With 0, runs are deterministic.
        seed: the seed of the draws, in place of the file's.
        set: values for dotted keys, in place of the file's.
    """
    stated = {"recruitment.draws": draws, "recruitment.seed": seed}
    changes = {**(set or {}), **{key: value for key, value in stated.items() if value is not None}}
    study = ScenarioStudy(read_document(scenarios, changes))
    by_stock = []
    with on_device(device):
        from jaxassess.scenarios.runs import StockRuns

        summary = _summary(study)
        for stock in study.populations:
            progress(f"Running the history of {stock}")
            runs = StockRuns(study, stock)
            by_stock.append(_tables(stock, runs, progress))
            _describe(summary, stock, runs, by_stock[-1]["catch_changes"])
    stocks = summary["stocks"].values()
    conventions = " and ".join(dict.fromkeys(CONVENTIONS[each["convention"]] for each in stocks))
    summary["basis"] = f"MSY is that of the stock-recruit curve, under the {conventions} convention."
    summary["has_maximum"] = all(each["has_maximum"] for each in stocks)
    tables = {name: stacked([each[name] for each in by_stock]) for name in by_stock[0]}
    return Projections(summary, tables, files=study.files())


def _summary(study: ScenarioStudy) -> dict[str, Any]:
    spec = study.spec
    scenarios = {
        name: {"label": each.label, "control": study.control(name), "status_quo": study.status_quo[name]}
        for name, each in study.scenarios.items()
    }
    return new_summary(
        "project",
        study.title,
        study.note,
        warnings=list(study.warnings),
        years=spec.years,
        base_year=spec.base_year,
        hypotheses=study.hypotheses,
        draws=spec.recruitment.draws,
        seed=spec.recruitment.seed if spec.recruitment.draws else None,
        scenarios=scenarios,
        stocks={},
    )


def _tables(stock: str, runs: "StockRuns", progress: Progress) -> dict[str, Columns]:
    """Each table's rows, run by run in the order of the file."""
    study, population = runs.study, runs.population
    axes: dict[str, dict[str, Any]] = {
        "results": {"year": study.years, "region": [*population.regions, WHOLE_STOCK]},
        "fisheries": {"year": study.years, "fishery": population.fisheries},
        "catch_changes": {"fishery": [*population.fisheries, WHOLE_STOCK]},
    }
    order = [(name, hypothesis) for name in study.scenarios for hypothesis in study.hypotheses]
    rows = {}
    progress(f"Projecting {stock}")
    for count, (name, hypothesis, measures) in enumerate(runs.measures(), 1):
        progress(f"Projecting {stock}: {count} of {len(order)} runs")
        run = {"stock": [stock], "scenario": [name], "recruitment": [hypothesis]}
        for (table, keys), values in zip(axes.items(), measures, strict=True):
            columns = _over_draws(values, study.spec.recruitment.draws > 0)
            rows[table, name, hypothesis] = long_table(run | keys) | columns
    return {table: stacked([rows[table, *key] for key in order]) for table in axes}


def _over_draws(values: Columns, is_random: bool) -> Columns:
    """The median and 95% limits of each measure, and the share of draws in which a catch was capped."""
    columns, limits = {}, {}
    for name, draws in values.items():
        draws = draws.reshape(len(draws), -1)
        if name == "capped" or not is_random:
            columns[name] = draws.mean(axis=0)
        else:
            median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
            columns[name], limits[f"{name}_lower"], limits[f"{name}_upper"] = median, lower, upper
            if name == "ssb_over_msy":
                below = (draws < 1).mean(axis=0)
                limits["probability_below_ssb_msy"] = np.where(np.isnan(median), np.nan, below)
    return columns | limits


def _describe(summary: dict[str, Any], stock: str, runs: "StockRuns", changes: Columns) -> None:
    population, capped = runs.population, {}
    for hypothesis in summary["hypotheses"]:
        is_capped = (changes["capped"] > 0) & (changes["recruitment"] == hypothesis)
        capped[hypothesis] = list(dict.fromkeys(changes["scenario"][is_capped].tolist()))
    summary["stocks"][stock] = {
        "title": population.title,
        "units": population.spec.units.model_dump(),
        "regions": population.regions,
        "fisheries": dict(zip(population.fisheries, population.labels, strict=True)),
        "convention": runs.convention,
        "current_years": population.years[runs.current > 0][[0, -1]].tolist(),
        "recruitment_years": population.years[runs.recent > 0][[0, -1]].tolist(),
        "has_maximum": bool(np.isfinite(runs.msy["msy"])),
        "capped": capped,
    }
    for name, value in runs.msy.items():
        summary["quantities"][f"{name}[{stock}]"] = {"estimate": value} | NO_ERRORS
    if not summary["stocks"][stock]["has_maximum"]:
        summary["warnings"].append(
            f"{stock}: equilibrium yield has no maximum, so nothing is given against MSY."
        )
    some = " in some draws" * (summary["draws"] > 0)
    for hypothesis, names in capped.items():
        if names:
            summary["warnings"].append(
                f"{stock}, {hypothesis} recruitment: the catches of scenario {', '.join(names)} cannot be "
                f"taken{some}, and are capped at an F of {runs.study.spec.max_f:g} a season. See shortfall "
                "in fisheries.csv."
            )
