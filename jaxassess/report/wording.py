"""Results as sentences, for the terminal and for pages alike. This needs no matplotlib."""

import math
from collections.abc import Mapping
from typing import Any

from jaxassess.report.numbers import shown


def is_number(value: Any) -> bool:
    return value is not None and math.isfinite(value)


def advice_sentence(summary: Mapping[str, Any]) -> str:
    """From the summary of a forecast, or of advice."""
    advice, year, mass = summary["advice"], summary["advice_year"], summary["units"]["mass"]
    if advice is None:
        return 'No catch is advised, since no option is named as the advice. Name one with advice = "...".'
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
