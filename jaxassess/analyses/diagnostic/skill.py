"""The statistics by which an assessment's consistency and predictions are judged."""

from math import comb

import numpy as np


def mohns_rho(peeled: np.ndarray, full: np.ndarray) -> float:
    """The mean relative difference of each peel's last year from the full fit's estimate for that year."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.mean(peeled / full - 1)) if len(peeled) else np.nan


def mase(observed: np.ndarray, predicted: np.ndarray, previous: np.ndarray) -> float:
    """The mean absolute error of the log predictions, over that of repeating the previous observation."""
    naive = np.abs(np.log(observed / previous)).sum()
    return float(np.abs(np.log(observed / predicted)).sum() / naive) if naive > 0 else np.nan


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
