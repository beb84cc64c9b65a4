"""A study's statistics in words, with their units. A user's own keeps its name."""

import re
from collections.abc import Mapping
from typing import Any

from jaxassess.io.results import Record

POOLED = "pooled"
_WORDS = {
    "catch_mean": "Mean catch{period} ({mass})",
    "aav": "Yearly change in catch, as a share",
    "ssb_final": "Spawning biomass in {year} ({mass})",
    "depletion": "Spawning biomass in {year} over unfished",
    "ssb_lowest": "Lowest spawning biomass ({mass})",
    "fbar_mean": "Mean F",
    "p_below_limit": "Chance of ever being below {limit:.4g}% of unfished",
    "p_shortfall": "Chance that a catch cannot be taken",
    "risk_mean": "Mean yearly chance of being below Blim{period}",
    "risk_ever": "Chance of ever being below Blim{period}",
    "risk_highest": "Chance of being below Blim in the worst year{period}",
}
_REWARDS = ("catch_mean", "ssb_final", "depletion", "ssb_lowest")


def statistic_label(study: Record, name: str) -> str:
    summary, (stem, _, period) = study.summary, str(name).partition(".")
    if not _is_standard(study, name):
        return str(name)
    years = ", {}-{}".format(*summary["periods"][period]) if period else ""
    facts = {"mass": summary.get("units", {}).get("mass", "t"), "year": summary["judged_years"][1]}
    return _WORDS[stem].format(period=years, limit=100 * summary["limit"], **facts)


def is_chance(study: Record, name: str) -> bool:
    return _is_standard(study, name) and name.startswith(("p_", "risk_"))


def better_side(study: Record, name: str) -> int:
    """1 if more is better, -1 if less is, and 0 if we cannot say."""
    if not _is_standard(study, name) or name == "fbar_mean":
        return 0
    return 1 if name.partition(".")[0] in _REWARDS else -1


def averaged_label(study: Record, name: str, average: str) -> str:
    """With "median" or "mean" before its unit. A chance is neither, and one run needs neither."""
    if is_chance(study, name) or study.summary["deterministic"]:
        return statistic_label(study, name)
    return _qualified(statistic_label(study, name), average)


def criterion_label(tuning: Record, criterion: str) -> str:
    """From such as "5% quantile of depletion"."""
    found = re.fullmatch(r"(mean|\S+% quantile) of (.+)", criterion)
    if found is None or (found[1] == "mean" and is_chance(tuning, found[2])):
        return statistic_label(tuning, found[2] if found else criterion)
    return _qualified(statistic_label(tuning, found[2]), found[1])


def summary_table(study: Record, overview: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """A study's `overview`, headed in words."""
    medians = {"median_catch": "catch_mean", "median_ssb": "ssb_final"}
    headings = {name: averaged_label(study, each, "median") for name, each in medians.items()}
    headings |= {"operating_model": "Operating model", "procedure": "Procedure"}
    return {headings.get(name) or averaged_label(study, name, "mean"): overview[name] for name in overview}


def verification_table(tuning: Record) -> dict[str, list[Any]]:
    table = tuning.tables["verification"]
    headings = {
        "operating_model": "Operating model",
        "aim": "Aim",
        "tuning": "As tuned",
        "verified": "On fresh simulations",
        "mc_se": "Its Monte Carlo error",
        "met": "Met",
    }
    criteria = [criterion_label(tuning, each) for each in table["criterion"]]
    return {"Criterion": criteria} | {text: list(table[name]) for name, text in headings.items()}


def _is_standard(study: Record, name: str) -> bool:
    stem, _, period = name.partition(".")
    if "periods" not in study.summary and stem.startswith(("risk_", "fbar_")):
        # Version 0.1.0 had none of these.
        return False
    is_known = stem in _WORDS and (not period or period in study.summary.get("periods", {}))
    return is_known and name not in study.summary.get("own_statistics", [])


def _qualified(label: str, words: str) -> str:
    noun, bracket, unit = label.partition(" (")
    return f"{noun}: {words}{bracket}{unit}"
