"""Fits from release 0.1.0 recorded less of their stock. The rest follows from their arrays and model file."""

import re
import tomllib
from typing import Any

import numpy as np

from jaxassess.io import grids
from jaxassess.io.results import Record
from jaxassess.kinds.records import along, named_arrays, survey_arrays
from jaxassess.population import parts
from jaxassess.population.survival import mean_alive


def complete(fit: Record) -> None:
    """Add what such a fit lacks. Nothing that it has is changed, and no table is read and no code run."""
    facts, stated = fit.summary["stock"], tomllib.loads(fit.files["model.toml"].decode())
    old = {name: values for name, (_, values) in fit.arrays.items()}
    names = ("natural_mortality", "maturity", "stock_weight", "spawning_weight")
    biology = parts.in_one_region(*(old[name] for name in names), np.float64(facts["spawning_time"]))  # type: ignore[call-arg]
    with np.errstate(all="ignore"):
        history, _ = parts.as_one_fleet(old["numbers"], old["f"], biology, old["catch_weight"][:, 0])
        surveys, described = _surveys(fit, old, stated)
    if fit.summary["kind"] == "statistical":
        no_error = np.ones(history.survival_error.shape)
        history = history._replace(landings=old["catch_predicted"], survival_error=no_error)
    fleets = parts.without_discards(old["selectivity"], old["catch_weight"])
    latest = parts.as_last_fished(fleets).selectivity[-1], surveys.survey_catchability[-1]
    corrected = np.float64(stated.get("recruitment", {}).get("bias_correction", True))
    outlook = parts.Outlook(*latest, np.zeros(()), corrected, _survival_sd(fit, stated))
    stock: Any = (history, biology, fleets, surveys, outlook)
    fit.arrays = named_arrays(stock, "recruitment_curve" in facts) | described | fit.arrays
    facts["max_f"] = stated.get("max_f", 3.0)


def _surveys(
    fit: Record, old: dict[str, Any], stated: dict[str, Any]
) -> tuple[parts.Surveys, dict[str, Any]]:
    """The release kept each series' availability in its last year, for numbers at the middle of its period."""
    series, indices = old["index"].tolist() if "index" in old else [], stated.get("indices", {})
    owners = [name if name in indices else re.sub(r"_age_\d+$", "", name) for name in series]
    specs = {name: stated.get("index_defaults", {}) | indices[name] for name in owners}
    designs = {
        name: (each.get("units", "numbers"), *np.broadcast_to(each.get("timing", 0.5), 2).astype(float))
        for name, each in specs.items()
    }
    arrays = survey_arrays(designs)
    units, start, end = (arrays[f"survey_{name}"][1] for name in ("units", "start", "end"))
    weight = np.where((units == "mass")[:, None], old["stock_weight"][:, None], 1.0)
    catchability, power = np.zeros(weight.shape[1:]), np.ones(weight.shape[1:])
    survey = np.array([list(specs).index(name) for name in owners], int)
    ages = np.ones((len(series), old["age"].size))
    for index, own in enumerate(survey):
        last = np.flatnonzero(np.isfinite(old["index_observed"][:, index]))[-1]
        if units[own] == "spawning_biomass":
            catchability[own] = old["catchability"][index]
            continue
        total = old["f"][last] + old["natural_mortality"][last]
        during = mean_alive(total, start[own], end[own]) * np.exp(total * (start[own] + end[own]) / 2)
        unweighed = old["index_selectivity"][index] if "index_selectivity" in old else 0.0
        available = old["index_availability"][index] / during
        seen = np.where(weight[last, own] > 0, available / weight[last, own], unweighed)
        ages[index] = seen > 0 if series[index] != owners[index] else 1.0
        if "catchability" in fit.tables:
            power[own, seen > 0] = 1 / fit.tables["catchability"]["slope"][index]
        density = np.where(seen > 0, old["numbers"][last], 1.0) ** (1 - power[own])
        catchability[own] += old["catchability"][index] * seen * density
    if series:
        arrays |= along("index", index_survey=survey) | along("index", "age", index_ages=ages)
    return parts.Surveys(np.broadcast_to(catchability, weight.shape), weight, power), arrays


def _survival_sd(fit: Record, stated: dict[str, Any]) -> np.ndarray:
    ages = fit.arrays["older_age"][1]
    if fit.summary["kind"] != "state-space":
        return np.zeros(ages.size)
    setting = stated.get("survival", {}).get("sd", {})
    if not isinstance(setting, dict):
        return np.broadcast_to(setting, ages.size)
    groups, labels = setting.get("groups", "all"), [f"[{age}]" for age in ages]
    for name, span in ({"": None} if groups == "all" else {} if groups == "each" else groups).items():
        labels = np.where(grids.within(ages, span), name and f"[{name}]", labels).tolist()
    starts = np.broadcast_to(setting.get("start", 0.2), len(set(labels)))
    names = dict.fromkeys(f"survival.sd{label}" for label in labels)
    values = dict(zip(names, starts, strict=True))
    values |= dict(zip(fit.tables["parameters"]["name"], fit.tables["parameters"]["estimate"], strict=True))
    return np.array([values[f"survival.sd{label}"] for label in labels])
