"""The stochastic forecast in NumPy, vectorised over simulations, for one fleet under Baranov's equations.

The stock spawns at the start of the year. It starts from the same draws, and solves as jaxassess does: by secant steps
on one multiplier, with medians by partition. Each step computes only what its target needs, and F takes no search.
"""

import numpy as np

from jaxassess.management.forecast_solver import median, rising_roots


class Year:
    def __init__(self, basis, row, survivors, ages):
        def at(values, later=0):
            return values[min(row + later, len(values) - 1)]

        (biology, fleets, curve, _), count = basis.conditions, survivors.shape[1]
        self.pattern = basis.effort[0] * fleets.selectivity[0, 0]
        self.mortality, self.unit_f = at(biology.natural_mortality), self.pattern[ages].mean(axis=0)
        survivors = survivors * basis.survival_error[row]
        numbers = np.concatenate([np.broadcast_to(at(curve.unfished_recruits), (1, count)), survivors])
        fecundity = [at(biology.maturity, later) * at(biology.spawning_weight, later) for later in (0, 1)]
        self.numbers, self.ssb = numbers, np.einsum("as,as->s", fecundity[0], numbers)
        self.mass = numbers * self.pattern * at(fleets.catch_weight)[0]
        older = fecundity[1][1:] * basis.survival_error[row + 1]
        self.spawners = numbers * np.concatenate([older, older[-1:]])
        self.young = fecundity[1][0] * at(curve.unfished_recruits, 1)[0]
        self.minus_z, self.alive = np.empty((2, *numbers.shape))

    def measure(self, name, multiplier, fresh=True):
        minus_z, alive = self.minus_z, self.alive
        if fresh:
            np.multiply(self.pattern, -multiplier, out=minus_z)
            minus_z -= self.mortality
            np.exp(minus_z, out=alive)
        if name == "ssb_next":
            return self.young + np.einsum("as,as->s", self.spawners, alive)
        alive -= 1
        alive /= minus_z
        return multiplier * np.einsum("as,as->s", self.mass, alive)

    def multiplier(self, name, value, in_each):
        summary, sign = np.asarray if in_each else median, -1 if name == "ssb_next" else 1
        if name == "fbar":
            return value / summary(self.unit_f)

        def miss(multiplier):
            return sign * (summary(self.measure(name, multiplier)) - value)

        most = 3.0 / self.pattern.max(axis=0)
        most = most if in_each else most.max(keepdims=True)
        at_zero = miss(0.0) if name == "ssb_next" else np.full(most.shape, -value)
        return rising_roots(miss, at_zero, most, 1e-8 * value)

    def survivors(self, multiplier):
        left = self.numbers * np.exp(-self.pattern * multiplier - self.mortality)
        left[-2] += left[-1]
        return left[:-1]


def options(basis, ages, targets, in_each, blim):
    """For each (measure, value): the median and 95% limits of F, catch and next year's spawning, and the risk."""
    year = Year(basis, 0, basis.start.survivors, ages)
    year = Year(basis, 1, year.survivors(basis.before.fbar / year.unit_f), ages)
    rows = []
    for name, value in targets:
        multiplier = year.multiplier(name, value, in_each)
        left = year.measure("ssb_next", multiplier)
        values = np.sort([multiplier * year.unit_f, year.measure("catch", multiplier, fresh=False), left])
        places = (left.size - 1) * np.array([0.5, 0.025, 0.975])
        low = places.astype(int)
        limits = values[:, low] + (places - low) * (values[:, low + 1] - values[:, low])
        rows.append([*limits.ravel(), np.mean(left < blim), *values.std(axis=1)])
    return np.array(rows)
