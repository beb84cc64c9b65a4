"""A short-term forecast: the table of catch options, and the advised catch with what it rests on."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.advice.forecast_file import ForecastFile, Plan
from jaxassess.advice.source import source_files
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import Document, read_document
from jaxassess.kinds.outline import Outline
from jaxassess.report.wording import advice_sentence
from jaxassess.runtime import on_device, one_blas_thread

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.advice.forecast_outcomes import Option
    from jaxassess.advice.forecast_runs import Runs


class Forecast(Result):
    """Catch options. `quantities` has the advised catch, and `table("sensitivities")` what moves it."""

    @property
    def options(self) -> "pd.DataFrame":
        return self.table("options")

    def headline(self) -> str:
        count = self.summary["simulations"]
        runs = f"medians of {count:,} simulations" if count else "deterministic"
        return f"{self.summary['title']}: catch options for {self.summary['advice_year']}, {runs}"

    def overview(self) -> dict[str, list[Any]]:
        return options_overview(self)

    def _notes(self) -> list[str]:
        return [advice_sentence(self.summary), *super()._notes()]


def options_overview(result: Result) -> dict[str, list[Any]]:
    """The columns of the options that say something."""
    table = {name: np.asarray(column) for name, column in result.tables["options"].items()}
    names = [
        "option",
        "year",
        "fbar",
        "catch",
        *("landings", "discards") * bool((table["discards"] > 0).any()),
    ]
    names += ["ssb", "ssb_next", *(name for name in ("tac_change", "risk") if np.isfinite(table[name]).any())]
    return {name: table[name].tolist() for name in names + ["status"] * (set(table["status"]) != {"met"})}


def forecast(
    file: str | Path,
    *,
    source: Any = None,
    sims: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> Forecast:
    """Project a stock through its intermediate years, and then under each catch option.

    Args:
        file: a TOML file with `kind = "forecast"`.
        source: a fit, a posterior, or the path of either or of a model file, in place of the file's.
        sims, seed: in place of the file's `simulations` and `seed`. With 0 simulations it is deterministic.
        set: values for dotted keys, in place of the file's.
    """
    stated = {key: value for key, value in {"simulations": sims, "seed": seed}.items() if value is not None}
    return forecast_of(read_document(file, {**(set or {}), **stated}), source, device, progress)


def forecast_of(
    document: Document, source: Any = None, device: str = "cpu", progress: Progress = ignore
) -> Forecast:
    file = ForecastFile(document, source)
    fit, draws, warnings = as_source(file.source, "a forecast", device, progress)
    plan = Plan(file, Outline.of(fit, draws is not None))
    with on_device(device), one_blas_thread():
        from jaxassess.advice import forecast_outcomes, forecast_tables
        from jaxassess.advice.forecast_runs import Runs
        from jaxassess.analyses.forecast_influence import sensitivities

        progress("Forecasting")
        runs = Runs(plan, fit, draws)
        lead_in, options = forecast_outcomes.options_of(runs)
        tables = {
            "options": forecast_tables.options_table(runs, options),
            "assumptions": forecast_tables.assumptions_table(runs, lead_in, options),
            "timeseries": forecast_tables.timeseries_table(runs, lead_in, options),
            "history": forecast_tables.history_table(fit),
            **forecast_tables.detail_tables(runs, options),
        }
        advice = next((each for each in options if each.name == plan.advice), None)
        if (
            advice
            and advice.slopes
            and plan.spec.sensitivities
            and (table := sensitivities(runs, advice, progress))
        ):
            tables["sensitivities"] = table
        headline = {} if advice is None else forecast_outcomes.advised(runs, advice)
        own = [] if advice is None else forecast_outcomes.cautions(runs, advice)
        summary = fit.summary_for(
            "forecast",
            quantities={
                name: dict(zip(each._fields, map(float, each), strict=True))
                for name, each in headline.items()
            },
            warnings=list(
                dict.fromkeys([*own, *_unmet(plan, options), *plan.warnings, *runs.warnings, *warnings])
            ),
            reference_points=plan.points,
            first_year=int(plan.years[0]),
            advice_year=plan.advice_year,
            advice=None if advice is None else _advice(runs, advice),
            simulations=plan.simulations,
            code=fit.summary.get("code", {}),
            **({"seed": plan.spec.seed} if plan.simulations else {}),
        )
    summary["title"] = plan.spec.title or summary["title"]
    summary["note"] = " ".join(filter(None, dict.fromkeys([plan.spec.note, summary["note"]])))
    files = source_files(file.document, "forecast.toml", fit, None if draws is None else file.source)
    return Forecast(summary, tables, files=files)


def _advice(runs: "Runs", advice: "Option") -> dict[str, str]:
    first = advice.years[0]
    return {
        "option": advice.name,
        "basis": runs.plan.options[advice.name].words,
        "status": first.status,
        "note": first.note,
    }


def _unmet(plan: Plan, options: "list[Option]") -> list[str]:
    """Of the options that were asked for. The table marks the standard ones too."""
    asked = [
        each
        for each in options
        if plan.options[each.name].key.startswith("options") or each.name == plan.advice
    ]
    unmet = ((each.name, year) for each in asked for year in each.years if year.status != "met")
    first = dict(reversed(list(unmet)))
    return [
        f"Option '{name}' is {year.status}. {year.note}".strip() for name, year in reversed(first.items())
    ]
