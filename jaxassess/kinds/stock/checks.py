"""Whether a stock's numbers, F and catches agree, which is all that shows what another program meant by them."""

import numpy as np

from jaxassess.arrays import Array, Float

_EXACT = 1e-3
"""The log ratio within which two numbers are the same, but for the rounding of a printed table."""


def misfit(found: Array, expected: Array) -> float:
    """The median size of the log ratio, or NaN where there is nothing to compare."""
    both = (found > 0) & (expected > 0)
    return float(np.median(np.abs(np.log(found[both] / expected[both])))) if both.any() else np.nan


def is_harvest_rate(numbers: Array, f: Array, mortality: Array, catch: Array) -> bool:
    """Whether `f` gives the survivors or the catch as a proportion, and not as an instantaneous rate."""
    alive, following = (numbers * np.exp(-mortality))[:-1, :-2], numbers[1:, 1:-1]
    as_rate = misfit(following, alive * np.exp(-f[:-1, :-2]))
    as_share = misfit(following, alive * (1 - f[:-1, :-2]))
    catch_as_share = min(misfit(catch, numbers * f), misfit(catch, numbers * f * np.exp(-mortality / 2)))
    return (as_share < _EXACT and as_rate > 5 * as_share + 1e-9) or (catch_as_share < 1e-5 < _EXACT < as_rate)


def lacks_plus_group(numbers: Float[Array, "year age"], total_mortality: Float[Array, "year age"]) -> bool:
    """Whether the last age holds only the survivors of the age before, though many of its own survive."""
    alive, last = (numbers * np.exp(-total_mortality))[:-1], numbers[1:, -1]
    return misfit(last, alive[:, -2]) < _EXACT < misfit(last, alive[:, -2:].sum(axis=1)) / 5
