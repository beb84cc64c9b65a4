"""The runs test of residuals, which diagnostics and reports share. NumPy only."""

from math import comb

import numpy as np

RUNS_LEVEL = 0.05


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of one sign, and the exact chance of so few if the order were random."""
    signs = residuals[residuals != 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    runs = int(np.count_nonzero(np.diff(signs))) + (signs.size > 0)
    if not above or not below:
        return runs, np.nan

    def orders(count: int) -> int:
        fewer, more = count // 2 - 1, (count + 1) // 2 - 1
        return comb(above - 1, fewer) * comb(below - 1, more) + comb(above - 1, more) * comb(below - 1, fewer)

    return runs, sum(map(orders, range(2, runs + 1))) / comb(above + below, above)
