"""A fit of any kind as an FLStock, in the long form of FLR's `as.data.frame`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.formats.stock_file import SLOTS
from jaxassess.io.result_tables import csv_bytes, long_table, stacked
from jaxassess.io.results import Record

if TYPE_CHECKING:
    from jaxassess.population.stock import FittedStock

_ONE_OF_EACH = {"unit": "unique", "season": "all", "area": "unique", "iter": 1}
_REPORTED = ("catch_at_age", "catch_at_age_observed")
_READER = """library(FLCore)
stock <- as(read.csv("{name}.csv", fileEncoding = "UTF-8-BOM"), "FLStock")
range(stock)[c("minfbar", "maxfbar", "plusgroup")] <- c({first}, {last}, {plus_group})
"""


def files_of(fit: Record, stock: "FittedStock", name: str) -> tuple[dict[str, bytes], list[str]]:
    """The table and the lines of R that read it, and what an FLStock cannot hold of this fit."""
    facts, years, ages = fit.summary["stock"], fit.array("year"), fit.array("age")
    tables, warnings = _tables(fit, stock)
    if "next_numbers" in fit.arrays and np.isfinite(following := fit.array("next_numbers")).any():
        years = np.append(years, years[-1] + 1)
        tables = {key: np.vstack([values, np.nan * following]) for key, values in tables.items()}
        tables["numbers"][-1] = following
    mass, numbers = (fit.summary["units"][key] for key in ("mass", "numbers"))
    is_usual = (mass, numbers) == ("t", "thousands")
    units = {"numbers": "1000" if numbers == "thousands" else numbers, "f": "f", "m": "m"}
    units["weight"] = "kg" if is_usual else f"{mass} / {units['numbers']}"

    def rows(slot: str, labels: Any, values: np.ndarray, unit: str) -> dict[str, Any]:
        table = long_table(
            {"year": years, "age": np.array(labels, str)}, **_ONE_OF_EACH, data=values, units=unit
        )
        return {"slot": np.full(values.size, slot), "age": table["age"]} | table

    slots = []
    for key, slot in SLOTS.items():
        if key.endswith("numbers"):
            part = slot.removesuffix(".n")
            total = (tables[key] * tables[f"{part}_weight"]).sum(axis=1, keepdims=True)
            slots.append(rows(part, ["all"], total, mass))
        slots.append(rows(slot, ages, tables[key], units.get(key.rpartition("_")[2], "")))
    first, last = facts["fbar_ages"]
    plus_group = ages[-1] if stock.dynamics.plus_group else "NA"
    reader = _READER.format(name=name, first=first, last=last, plus_group=plus_group)
    return {f"{name}.csv": csv_bytes(stacked(slots)), f"{name}.R": reader.encode()}, warnings


def _tables(fit: Record, stock: "FittedStock") -> tuple[dict[str, np.ndarray], list[str]]:
    """By the names in `SLOTS`."""
    history, biology, fleets, facts = stock.history, stock.biology, stock.fleets, fit.summary["stock"]
    numbers, f, mortality = history.numbers.sum(axis=2), history.f, biology.natural_mortality
    f_share, caught = biology.f_before_spawning, numbers * f / (f + mortality) * -np.expm1(-f - mortality)
    warnings = []
    if facts["catch_equation"] == "pope":
        # The whole catch is taken at mid-year, and so either before spawning or after it.
        f_share, caught = 1.0 * (f_share > 0.5), numbers * np.exp(-mortality / 2) * -np.expm1(-f)
    if facts["catch_equation"] != "baranov":
        warnings.append(
            "FLR projects with Baranov's equation, which gives other catches than this fit's at its F."
        )
    reported = next((fit.array(name) for name in _REPORTED if name in fit.arrays), np.nan * caught)
    if np.isnan(reported).any():
        where = "" if np.isnan(reported).all() else " where none were reported"
        warnings.append(f"Catches at age are those that the numbers and F give{where}.")
    caught = np.where(np.isnan(reported), caught, reported)
    by_fleet = history.effort[:, :, None] * fleets.selectivity
    share = _mean(fleets.landed_share, by_fleet)
    landed = _mean(fleets.catch_weight, by_fleet * fleets.landed_share)
    discarded = _mean(fleets.discard_weight, by_fleet * (1 - fleets.landed_share))
    if by_fleet.shape[1] > 1:
        warnings.append(f"An FLStock has one fleet, so the fit's {by_fleet.shape[1]} are joined.")
    if not np.allclose(biology.spawning_weight, biology.stock_weight, rtol=1e-12, atol=0):
        warnings.append(
            "stock.wt holds the weights at spawning, so that spawning biomass is the fit's. Total biomass is not."
        )
    if facts.get("fbar_weighting", "equal") != "equal":
        warnings.append(
            f"This fit weights mean F by {facts['fbar_weighting']}, and FLR weights ages equally."
        )
    tables = {
        "catch_numbers": caught,
        "catch_weight": share * landed + (1 - share) * discarded,
        "discards_numbers": caught * (1 - share),
        "discards_weight": discarded,
        "landings_numbers": caught * share,
        "landings_weight": landed,
        "numbers": numbers,
        "stock_weight": biology.spawning_weight,
        "m": mortality,
        "maturity": biology.maturity,
        "f": f,
        "f_before_spawning": f_share,
        "m_before_spawning": biology.m_before_spawning,
    }
    return tables, warnings


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over fleets. Where none has any weight, they count equally."""
    weights = np.where(weights.any(axis=1, keepdims=True), weights, 1.0)
    return (values * (weights / weights.sum(axis=1, keepdims=True))).sum(axis=1).clip(max=values.max(axis=1))
