"""The advice sheet."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.results import REPORT, Record
from jaxassess.report import forecast_page
from jaxassess.report.numbers import shown
from jaxassess.report.page import Link, Section
from jaxassess.report.wording import advice_sentence, status_sentence

_STEPS = {
    "fit": "Assessment",
    "diagnose": "Diagnostics",
    "sample": "Posterior",
    "eqsim": "Reference points",
    "mse": "Procedure trials",
    "tune": "Tuning",
    "forecast": "Forecast",
}


def findings(result: Record) -> list[str]:
    return list(filter(None, [advice_sentence(result.summary), status_sentence(result)]))


def sections(result: Record) -> Iterator[Section]:
    steps = result.summary["steps"]
    yield forecast_page.stock_section(result)
    if "status" in result.tables:
        yield _status(result)
    if "options" in result.tables:
        yield forecast_page.assumptions_section(result, with_points=False)
        yield forecast_page.options_section(result)
    if "reference_points" in result.tables:
        yield _points(result)
    if "overview" in steps.get("diagnose", {}):
        caption = "A concern is a reason to look closer, and does not stop the advice."
        yield Section("Diagnostics", caption, table=steps["diagnose"]["overview"])
    else:
        yield Section("Diagnostics", "None were run, so nothing here tests whether the model fits its data.")
    yield from forecast_page.sensitivity_sections(result)
    for name in ("sample", "mse", "tune"):
        if "overview" in (entry := steps.get(name, {})):
            headline = entry["headline"].replace("\n", ". ")
            yield Section(_STEPS[name], f"{headline[0].upper()}{headline[1:]}.", table=entry["overview"])
    table = {
        "Step": [
            Link(_STEPS[name], f"{name}/{REPORT}") if "headline" in entry else _STEPS[name]
            for name, entry in steps.items()
        ],
        "Status": [entry["status"] for entry in steps.values()],
        "Result": [entry.get("headline", "") for entry in steps.values()],
    }
    yield Section("Steps", "Each has its own report and tables, in a folder beside this page.", table=table)


def _status(result: Record) -> Section:
    table = {name: np.asarray(column) for name, column in result.tables["status"].items()}
    years, points = sorted(set(table["year"].tolist())), list(dict.fromkeys(table["point"].tolist()))
    nouns = {"fbar": "Mean F", "ssb": "Spawning biomass"}
    columns: dict[str, Any] = {"Of": [nouns[scale_of(name)] for name in points]}
    columns["Against"] = [
        f"{label_of(name)} ({shown(result.summary['reference_points'][name])})" for name in points
    ]
    cells = {
        (name, year): row for row, (name, year) in enumerate(zip(table["point"], table["year"], strict=True))
    }
    for year in years:
        rows = [cells.get((name, year)) for name in points]
        columns[str(year)] = [
            "" if row is None else f"{table['status'][row]} ({table['ratio'][row]:.2f})" for row in rows
        ]
    caption = "In brackets, the estimate over the reference point."
    if np.isfinite(table["p_above"]).any():
        latest = dict(zip(table["point"], table["p_above"], strict=True))
        columns["Chance above (%)"] = [round(100 * float(latest[name]), 1) for name in points]
        caption += " The chance is of being above it in the latest year. It takes the point as known."
    return Section("Stock status", caption, table=columns)


def _points(result: Record) -> Section:
    table, mass = result.tables["reference_points"], result.summary["units"]["mass"]
    names = [label_of(name) + f" ({mass})" * (scale_of(name) == "ssb") for name in table["point"]]
    errors = {"Monte Carlo error": list(table["mc_se"])} if np.isfinite(table["mc_se"]).any() else {}
    return Section(
        "Reference points",
        table={"Point": names, "Value": list(table["value"])} | errors | {"Basis": list(table["basis"])},
    )
