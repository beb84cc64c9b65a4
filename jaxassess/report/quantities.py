"""The names of quantities in words, with their units."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxassess.io.results import Record
from jaxassess.report.numbers import rounded

_WORDS = {
    "ssb": "Spawning biomass ({mass})",
    "recruits": "Recruits ({numbers})",
    "fbar": "Mean F{ages}",
    "biomass": "Total biomass ({mass})",
    "catch": "Catch ({mass})",
    "tac": "TAC ({mass})",
    "exploitable_biomass": "Exploitable biomass ({mass})",
    "relative_ssb": "Spawning biomass over unfished",
    "ssb_final": "Spawning biomass in {year} ({mass})",
    "fbar_final": "Mean F in {year}{ages}",
    "ssb0": "Unfished spawning biomass ({mass})",
    "depletion": "Spawning biomass in {year} over unfished",
    "msy": "MSY ({mass} a year)",
    "msy_per_season": "MSY ({mass} a season)",
    "ssb_msy": "Spawning biomass at MSY ({mass})",
    "biomass_msy": "Total biomass at MSY ({mass})",
    "f_msy": "F at MSY",
    "f_01": "F0.1",
    "f_max": "Fmax",
    "ssb_unfished": "Spawning biomass with no fishing ({mass})",
    "f_current": "Current F",
    "spr_current": "Current spawning biomass per recruit over unfished",
    "catch_current": "Current catch ({mass} a year)",
    "sustainable_catch": "Equilibrium yield at current F ({mass} a year)",
    "f_over_f_msy": "Current F over F at MSY",
    "ssb_over_ssb_msy": "Current spawning biomass over that at MSY",
    "biomass_over_biomass_msy": "Current total biomass over that at MSY",
    "msy_over_catch": "MSY over the current catch",
    "ssb_final_over_ssb_msy": "Spawning biomass in {year} over that at MSY",
    "ssb_final_over_no_fishing": "Spawning biomass in {year} over that with no fishing",
    "breakpoint": "Breakpoint of the segmented curve ({mass})",
    "plateau": "Plateau of the segmented curve ({numbers})",
}


def quantity_label(record: Record, quantity: str) -> str:
    """A quantity in words, with any unit in brackets. A parameter, or a user's own quantity, keeps its name."""
    words, unit = _words(record, str(quantity))
    return f"{words} ({unit})" if unit else words


def headline(record: Record, quantity: str, entry: Mapping[str, Any] | None = None) -> str:
    """Such as "Spawning biomass in 2011: 41,500 t (25,800 to 66,900)"."""
    entry = record.summary["quantities"][quantity] if entry is None else entry
    (words, unit), limits = _words(record, quantity), np.array([entry["lower"], entry["upper"]], float)
    value = f"{rounded(entry['estimate'])} {unit}".strip()
    if np.isfinite(limits).all() and limits[0] != limits[1]:
        value += f" ({rounded(limits[0])} to {rounded(limits[1])})"
    return f"{words}: {value}"


def headlines(record: Record, names: Iterable[str] | None = None) -> list[str]:
    """Of those of the named quantities, or of all, that have an estimate."""
    entries = record.summary["quantities"]
    known = [name for name in names or dict.fromkeys([*_WORDS, *entries]) if name in entries]
    return [headline(record, name) for name in known if np.isfinite(np.float64(entries[name]["estimate"]))]


def final_year(record: Record) -> int | None:
    if "final_year" in record.summary:
        return int(record.summary["final_year"])
    if record.summary.get("analysis") in ("fit", "sample", "yield") and "timeseries" in record.tables:
        return int(np.max(record.tables["timeseries"]["year"]))
    return None


def _words(record: Record, quantity: str) -> tuple[str, str]:
    """The words, and the unit."""
    summary, template = record.summary, _WORDS.get(quantity)
    if summary.get("kind") == "problem":
        return quantity, ""
    if found := re.fullmatch(r"f_(multiplier_)?(?:spr([\d.]+)|(msy|01|max))", quantity):
        point = f"F at {found[2]}% of unfished spawning per recruit" if found[2] else _WORDS[f"f_{found[3]}"]
        template = f"{point}, over current F" if found[1] else point
    if (found := re.fullmatch(r"(\w+)\[(\d{4})\]", quantity)) and found[1] in _WORDS:
        words, unit = _words(record, found[1])
        noun, comma, rest = words.partition(",")
        return f"{noun} in {found[2]}{comma}{rest}", unit
    if template is None:
        return quantity, ""
    first, last = summary.get("stock", {}).get("fbar_ages", ("", ""))
    facts = {"mass": "t", "numbers": "thousands"} | summary.get("units", {})
    facts |= {"year": final_year(record) or "the last year", "ages": f", ages {first}-{last}" * (first != "")}
    words, _, unit = template.removesuffix(")").partition(" (")
    return words.format_map(facts), unit.format_map(facts)
