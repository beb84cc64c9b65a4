"""Cohort slicing: lengths are cut into ages at the lengths where one age gives way to the next."""

import numpy as np

from jaxassess.population.growth import Growth


def slicing_key(growth: Growth, ages: np.ndarray, time: float, lower_edges: np.ndarray) -> np.ndarray:
    """The share of each length class (rows) that goes to each age (columns).

    A fish caught at `time` of the year belongs to the age whose mean length it was within half a year of.
    Fish are spread evenly within a class, and the last class is as wide as the one before it.
    """
    cuts = np.asarray(growth.length(ages[1:] + time - 0.5))
    widths = np.diff(lower_edges, append=2 * lower_edges[-1] - lower_edges[-2])
    younger = np.clip((cuts - lower_edges[:, None]) / widths[:, None], 0.0, 1.0)
    return np.diff(younger, axis=1, prepend=0.0, append=1.0)
