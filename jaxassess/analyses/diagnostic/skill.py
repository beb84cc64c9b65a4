"""The statistics by which an assessment's consistency and predictions are judged."""

import numpy as np


def mohns_rho(peeled: np.ndarray, full: np.ndarray) -> float:
    """The mean relative difference of each peel's last year from the full fit's estimate for that year."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.mean(peeled / full - 1)) if len(peeled) else np.nan


def mase(observed: np.ndarray, predicted: np.ndarray, previous: np.ndarray) -> float:
    """The mean absolute error of the log predictions, over that of repeating the previous observation."""
    naive = np.abs(np.log(observed / previous)).sum()
    return float(np.abs(np.log(observed / predicted)).sum() / naive) if naive > 0 else np.nan
