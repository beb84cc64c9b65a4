"""Fits from release 0.1.0 recorded less of their stock. The rest follows from their arrays and model file."""

import re
import tomllib
from typing import Any

import numpy as np

from jaxassess.io import grids
from jaxassess.io.results import Record
from jaxassess.kinds.records import named_arrays
from jaxassess.population.parts import (
    Outlook,
    Surveys,
    as_last_fished,
    as_one_fleet,
    in_one_region,
    without_discards,
)
from jaxassess.population.survival import mean_alive


def complete(fit: Record) -> None:
    """Add what such a fit lacks. Nothing that it has is changed, and no table is read and no code run."""
    facts, stated = fit.summary["stock"], tomllib.loads(fit.files["model.toml"].decode())
    old = {name: values for name, (_, values) in fit.arrays.items()}
    names = ("natural_mortality", "maturity", "stock_weight", "spawning_weight")
    biology = in_one_region(*(old[name] for name in names), np.float64(facts["spawning_time"]))  # type: ignore[call-arg]
    with np.errstate(all="ignore"):
        history, _ = as_one_fleet(old["numbers"], old["f"], biology, old["catch_weight"][:, 0])
        surveys, described = _surveys(fit, old, stated)
    if fit.summary["kind"] == "statistical":
        history = history._replace(
            landings=old["catch_predicted"], survival_error=np.ones(history.survival_error.shape)
        )
    fleets = without_discards(old["selectivity"], old["catch_weight"])
    outlook = Outlook(
        as_last_fished(fleets).selectivity[-1],
        surveys.survey_catchability[-1],
        np.zeros(()),
        np.float64(stated.get("recruitment", {}).get("bias_correction", True)),
        _survival_sd(fit, stated),
    )
    parts: Any = (history, biology, fleets, surveys, outlook)
    fit.arrays = named_arrays(parts, "recruitment_curve" in facts) | described | fit.arrays
    facts["max_f"] = stated.get("max_f", 3.0)


def _surveys(fit: Record, old: dict[str, Any], stated: dict[str, Any]) -> tuple[Surveys, dict[str, Any]]:
    """The release kept each series' availability in its last year, for numbers at the middle of its period."""
    series, indices = old["index"].tolist() if "index" in old else [], stated.get("indices", {})
    owners = [name if name in indices else re.sub(r"_age_\d+$", "", name) for name in series]
    specs = {name: stated.get("index_defaults", {}) | indices[name] for name in owners}
    units = np.array([each.get("units", "numbers") for each in specs.values()], str)
    start, end = np.reshape(
        [np.broadcast_to(each.get("timing", 0.5), 2) for each in specs.values()], (-1, 2)
    ).T
    weight = np.where((units == "mass")[:, None], old["stock_weight"][:, None], 1.0)
    catchability, power = np.zeros(weight.shape[1:]), np.ones(weight.shape[1:])
    survey, ages = (
        np.array([list(specs).index(name) for name in owners], int),
        np.ones((len(series), old["age"].size)),
    )
    for index, own in enumerate(survey):
        last = np.flatnonzero(np.isfinite(old["index_observed"][:, index]))[-1]
        if units[own] == "spawning_biomass":
            catchability[own] = old["catchability"][index]
            continue
        total = old["f"][last] + old["natural_mortality"][last]
        during = mean_alive(total, start[own], end[own]) * np.exp(total * (start[own] + end[own]) / 2)
        unweighed = old["index_selectivity"][index] if "index_selectivity" in old else 0.0
        seen = np.where(
            weight[last, own] > 0, old["index_availability"][index] / during / weight[last, own], unweighed
        )
        ages[index] = seen > 0 if series[index] != owners[index] else 1.0
        if "catchability" in fit.tables:
            power[own, seen > 0] = 1 / fit.tables["catchability"]["slope"][index]
        catchability[own] += (
            old["catchability"][index]
            * seen
            * np.where(seen > 0, old["numbers"][last], 1.0) ** (1 - power[own])
        )
    described = {
        "survey": np.array(list(specs), str),
        "survey_units": units,
        "survey_start": start,
        "survey_end": end,
    }
    arrays: dict[str, Any] = {name: (("survey",), values) for name, values in described.items()}
    if series:
        arrays |= {"index_survey": (("index",), survey), "index_ages": (("index", "age"), ages)}
    return Surveys(np.broadcast_to(catchability, weight.shape), weight, power), arrays


def _survival_sd(fit: Record, stated: dict[str, Any]) -> np.ndarray:
    ages = fit.array("older_age")
    if fit.summary["kind"] != "state-space":
        return np.zeros(ages.size)
    setting = stated.get("survival", {}).get("sd", {})
    if not isinstance(setting, dict):
        return np.broadcast_to(setting, ages.size)
    groups, labels = setting.get("groups", "all"), [f"[{age}]" for age in ages]
    for name, span in ({"": None} if groups == "all" else {} if groups == "each" else groups).items():
        labels = np.where(grids.within(ages, span), name and f"[{name}]", labels).tolist()
    starts = np.broadcast_to(setting.get("start", 0.2), len(set(labels)))
    values = {
        f"survival.sd{label}": start for label, start in zip(dict.fromkeys(labels), starts, strict=True)
    }
    values |= dict(zip(fit.tables["parameters"]["name"], fit.tables["parameters"]["estimate"], strict=True))
    return np.array([values[f"survival.sd{label}"] for label in labels])
