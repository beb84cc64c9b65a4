"""Results as sentences, for the terminal and for pages alike. This needs no matplotlib."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxassess.io.named_points import label_of
from jaxassess.io.results import Record
from jaxassess.report.numbers import shown


def is_number(value: Any) -> bool:
    return value is not None and math.isfinite(value)


def advice_sentence(summary: Mapping[str, Any]) -> str:
    """From the summary of a forecast, or of advice."""
    if step := summary.get("failed_step"):
        return f"No catch is advised, since the step '{step}' did not converge."
    advice, year, mass = summary["advice"], summary["advice_year"], summary["units"]["mass"]
    if advice is None:
        return (
            "No catch is advised, since no option is named as the advice, and the ICES rule is not among them. "
            'Name one with advice = "...", or give Fmsy, MSY Btrigger and Blim for the rule.'
        )
    catch, landings = (summary["quantities"][f"advised_{name}"] for name in ("catch", "landings"))
    if not is_number(catch["estimate"]):
        return (
            f"No catch is advised for {year}, since '{advice['option']}' cannot be reached. {advice['note']}"
        )
    amount = f"no more than {shown(catch['estimate'])} {mass}" if catch["estimate"] else "zero"
    if is_number(catch["se"]) and catch["se"] > 1e-6 * catch["estimate"]:
        amount += f" (95% interval {shown(catch['lower'])} to {shown(catch['upper'])})"
    if landings["estimate"] < catch["estimate"] * (1 - 1e-9):
        amount += f", of which {shown(landings['estimate'])} {mass} are landings"
    return f"Under the option '{advice['option']}', the catch in {year} should be {amount}. {advice['note']}".strip()


def joined(words: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def status_sentence(advice: Record) -> str:
    """Where the latest spawning biomass and F stand against the reference points, if there are any."""
    table = advice.tables.get("status", {})
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    nouns = {"ssb": ("Spawning biomass", f" {advice.summary['units']['mass']}"), "fbar": ("Mean F", "")}
    sentences = []
    for quantity, (noun, unit) in nouns.items():
        if latest := list({row["point"]: row for row in rows if row["quantity"] == quantity}.values()):
            sides = {row["status"]: [] for row in latest}  # type: ignore[var-annotated]
            for row in latest:
                sides[row["status"]].append(label_of(row["point"]))
            where = ", and ".join(f"{side} {joined(names)}" for side, names in sides.items())
            sentences.append(
                f"{noun} in {latest[0]['year']}, {shown(latest[0]['estimate'])}{unit}, is {where}."
            )
    return " ".join(sentences)
