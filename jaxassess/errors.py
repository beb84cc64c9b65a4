"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral

OUTDATED = (
    "The stored estimates are not those that this model now gives, so their uncertainty cannot be carried on. "
    "Your code or a result of jaxassess has been corrected since: see its changelog, and fit again."
)


class InputError(ValueError):
    """Bad input. The message gives the file and row or key, the cause and the remedy."""


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[object], most: int = 10) -> str:
    """Names for a message, cut short where there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt `word`, or lists the choices."""
    by_lower_case = {str(choice).lower(): str(choice) for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    names = list(by_lower_case.values())
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:25])}{', ...' if len(names) > 25 else ''}."


def check_count(name: str, count: int, least: int, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= count <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}.")
