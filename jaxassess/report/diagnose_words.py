"""What the diagnostics call things, in their verdicts and on their page."""

import re
from collections.abc import Mapping, Sequence

from jaxassess.io.results import Record
from jaxassess.report.numbers import rounded
from jaxassess.report.quantities import quantity_label

PASS, CONCERN, TOO_FEW, NOT_APPLICABLE = "pass", "concern", "too few to judge", "not applicable"
TITLES = {
    "retro": "Retrospective",
    "jitter": "Jitter",
    "profile": "Profile",
    "hindcast": "Hindcast",
    "selftest": "Self-test",
    "influence": "Influence",
    "leave_one_out": "Leaving out surveys",
}
_MOST_NAMED = 5
_DATA = {
    "laplace": "integral over random effects",
    "high_f": "penalty on high F",
    "surveys": "surveys at age",
}


def label(result: Record, name: str) -> str:
    """A quantity or parameter in words, with any unit in brackets."""
    if "stock" in result.summary and (found := re.fullmatch(r"recruitment\.ssb0(?:\[(\d+)\])?", name)):
        return quantity_label(result, "ssb0").replace(" (", f" from {found[1]} (" if found[1] else " (", 1)
    return quantity_label(result, name)


def noun(result: Record, name: str) -> str:
    """For the middle of a sentence."""
    words = label(result, name)
    if words == name:
        return name
    words = re.sub(r", ages \d+-\d+", "", words.partition(" (")[0])
    return words[0].lower() + words[1:]


def amount(result: Record, name: str, value: float) -> str:
    """A value of a quantity, with its unit."""
    words = label(result, name)
    unit = "" if words == name else words.partition(" (")[2].removesuffix(")")
    return f"{rounded(value)} {unit}".strip()


def data_words(result: Record, name: str) -> str:
    """A component of the objective, or a table of data. A user's own keeps its name."""
    return _DATA.get(name, name.replace("_", " ")) if "stock" in result.summary else str(name)


def series_words(name: str, labels: Mapping[str, str]) -> str:
    """An index by its name, or a series of compositions by its key."""
    found = re.fullmatch(r"(?:fleets|indices)\.(.+?)(\.discards)?\.(age|length)_compositions", name)
    if found is None:
        return str(labels.get(name, name))
    return f"{labels.get(found[1], found[1])}{', discards' * bool(found[2])}, mean {found[3]}"


def observation_words(result: Record, observation: str, labels: Mapping[str, str]) -> str:
    """Such as "Longline 1977", from "longline 1977"."""
    found = re.fullmatch(r"(.+?)( \d+(?: (?:age|length) \S+)?)", observation)
    if found is None or "stock" not in result.summary:
        return str(observation)
    return labels.get(found[1], found[1]) + found[2]


def named(labels: Sequence[str]) -> str:
    """A list of labels, which may have commas of their own."""
    rest = len(labels) - _MOST_NAMED
    return "; ".join(labels[:_MOST_NAMED]) + f"; and {rest} more" * (rest > 0)
