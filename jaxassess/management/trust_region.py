"""Constrained minimisation in the unit cube, where values are cheap and gradients are dear and approximate.

It is sequential quadratic programming in a trust region, on an exact penalty. A line search would trust each
gradient too far: here only the values decide whether a step is kept, and a failed step costs no new gradient.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, nnls

Function = Callable[[np.ndarray], np.ndarray]
_MOST_GRADIENTS = 40
_FIRST_RADIUS, _LEAST_RADIUS = 0.1, 5e-4
_PENALTIES = (5.0, 200.0)
_CORRECTIONS = 2
_STALLED = 3e-4
"""The search ends once three steps together gain less than this."""


def descend(values: Function, slopes: Function, start: np.ndarray, tolerance: float) -> np.ndarray:
    """Minimise `values(x)[0]`, with every other value at zero or more. All should be of order 1.

    `slopes` gives their gradients as rows. Where no point is feasible, the result is one that misses by little.
    """
    point = start
    for penalty in _PENALTIES:
        point, here = _penalised(values, slopes, point, penalty)
        if (here[1:] >= -tolerance).all():
            break
    return point


def _penalised(
    values: Function, slopes: Function, point: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    def merit(found: np.ndarray) -> float:
        return float(np.nan_to_num(found[0] + penalty * np.maximum(-found[1:], 0).sum(), nan=np.inf))

    here, gradients = values(point), slopes(point)
    curvature, radius, merits = 0.1 * np.eye(point.size), _FIRST_RADIUS, [merit(here)]
    while radius > _LEAST_RADIUS and len(merits) < _MOST_GRADIENTS:
        box = np.maximum(-point, -radius), np.minimum(1 - point, radius)
        rooms, tried = here[1:], []
        # Each correction bends the step back to the limits, which curve away from their tangents.
        for _ in range(1 + _CORRECTIONS):
            step = _model_step(gradients, curvature, rooms, box, penalty)
            tried.append((step, there := values(point + step)))
            rooms = there[1:] - gradients[1:] @ step
            if not (there[1:] < 0).any():
                break
        step, there = min(tried, key=lambda trial: merit(trial[1]))
        if merit(there) >= merits[-1]:
            radius = np.abs(step).max() / 3
            continue
        expected = merits[-1] - merit(here + gradients @ step) - step @ curvature @ step / 2
        if merits[-1] - merit(there) > expected / 2:
            radius = max(radius, 2 * np.abs(step).max())
        point, here = point + step, there
        merits.append(merit(here))
        if len(merits) > 3 and merits[-4] - merits[-1] < _STALLED:
            break
        before, gradients = gradients, slopes(point)
        weights = np.append(1.0, -np.minimum(_multipliers(gradients, here, point), penalty))
        curvature = _updated(curvature, step, weights @ (gradients - before))
    return point, here


def _model_step(
    gradients: np.ndarray,
    curvature: np.ndarray,
    rooms: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    penalty: float,
) -> np.ndarray:
    """The best step under the quadratic model. A slack for each limit keeps it solvable."""
    size, slacks = len(curvature), rooms.size
    linear = np.append(gradients[0], np.full(slacks, penalty))
    quadratic, rows = np.pad(curvature, (0, slacks)), np.hstack([gradients[1:], np.eye(slacks)])
    limits = {"type": "ineq", "fun": lambda z: rooms + rows @ z, "jac": lambda z: rows}
    found = minimize(
        lambda z: (linear @ z + z @ quadratic @ z / 2, linear + quadratic @ z),
        np.append(np.zeros(size), np.maximum(-rooms, 0)),
        jac=True,
        method="SLSQP",
        bounds=[*zip(*box, strict=True), *[(0, None)] * slacks],
        constraints=[limits] if slacks else [],
        options={"ftol": 1e-12, "maxiter": 200},
    )
    return np.clip(np.nan_to_num(found.x[:size]), *box)


def _multipliers(gradients: np.ndarray, here: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Lagrange's, by least squares over the limits that nearly bind and the parameters inside their ranges."""
    binding, inside = here[1:] < 0.02, (point > 1e-9) & (point < 1 - 1e-9)
    multipliers = np.zeros(binding.size)
    if binding.any() and inside.any():
        multipliers[binding] = nnls(gradients[1:][binding][:, inside].T, gradients[0, inside])[0]
    return multipliers


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, which keeps the matrix positive definite."""
    expected = curvature @ step
    assumed, seen = step @ expected, step @ change
    if seen < 0.2 * assumed:
        share = 0.8 * assumed / (assumed - seen)
        change = share * change + (1 - share) * expected
    return curvature - np.outer(expected, expected) / assumed + np.outer(change, change) / (step @ change)
