"""One-step-ahead residuals of a state-space model, by a Kalman filter on the model linearised at its states.

Ordinary residuals are correlated, because the states are fitted to the same observations. These are each
observation's error given only the earlier ones, and are independent standard normal if the model is right.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.compiling import Compiled
from jaxassess.inference.parameter_map import filled
from jaxassess.inference.tridiagonal import probes
from jaxassess.kinds.state_space.equations import StateSpace, by_year, run

# Nothing is known of the first states. An observation that such a state leaves unpredictable has no residual.
_FIRST_SD = 100.0
_UNPREDICTABLE_SD = 5.0


def _linearise(values: Array, random: Array, template: StateSpace) -> tuple[Any, Any, Array]:
    """Standardised process and observation errors by year, their slopes along each probe, and the latter's sd."""
    model: StateSpace = filled(template, values)
    years, first = len(model.states), by_year(random, model)[0]

    def errors(random: Array) -> tuple[Any, Array]:
        states = by_year(random, model)
        path = run(model, states)
        steps = jnp.concatenate([path.numbers_step, path.f_step]).T
        unused = random.reshape(-1, first.size)[years:]
        process = jnp.concatenate([(states[0] - first)[None] / _FIRST_SD, steps, unused])
        whitened = [each.whiten(path.log_predicted[name]) for name, each in model.errors.items()]
        residual, sd = (
            jnp.concatenate([each.reshape(-1, years) for each in part]).T
            for part in zip(*whitened, strict=True)
        )
        return (process, residual), sd

    def along(direction: Array) -> tuple[Any, Any, Array]:
        return jax.jvp(errors, (random,), (direction,), has_aux=True)

    return jax.vmap(along, out_axes=(None, 0, None))(probes(*random.shape))


LINEARISE = Compiled(_linearise, "state-space linearisation", storable=True, brief=True)


def one_step_residuals(values: np.ndarray, random: np.ndarray, template: StateSpace) -> dict[str, np.ndarray]:
    """By series, age and year, for each group of observations. They are taken by year, series and age."""
    linearised = jax.tree.map(np.asarray, LINEARISE(values, random, template))
    (process, observed), (process_slopes, observed_slopes), sd = linearised
    steps, width = random.shape
    groups = {name: errors.seen for name, errors in template.errors.items()}
    seen = np.concatenate([each.reshape(-1, len(observed)) for each in groups.values()]).T > 0
    process, process_slopes = process.reshape(steps, width), process_slopes.reshape(-1, width, steps, width)
    observed_slopes = observed_slopes.reshape(-1, width, *seen.shape)
    year, row = np.nonzero(seen)
    step_of = year // (width // template.states.places.shape[1])
    residuals = np.full(seen.shape, np.nan)
    mean, covariance = np.zeros(width), np.zeros((width, width))
    for step in range(steps):
        own, earlier = step % 2, (step - 1) % len(process_slopes)
        spread = np.linalg.inv(process_slopes[own, :, step].T)
        carry = -spread @ process_slopes[earlier, :, step].T
        mean = carry @ mean - spread @ process[step]
        covariance = carry @ covariance @ carry.T + spread @ spread.T
        cells = year[step_of == step], row[step_of == step]
        slopes = observed_slopes[own][:, cells[0], cells[1]].T
        across = slopes @ covariance
        root = np.linalg.cholesky(across @ slopes.T + np.eye(len(slopes)))
        solved = np.linalg.solve(root, np.column_stack([observed[cells] + slopes @ mean, across]))
        residual, gain = solved[:, 0], solved[:, 1:]
        mean, covariance = mean - residual @ gain, covariance - gain.T @ gain
        residuals[cells] = np.where(np.diag(root) * sd[cells] < _UNPREDICTABLE_SD, residual, np.nan)
    ends = np.cumsum([each[..., 0].size for each in groups.values()])
    parts = np.split(residuals.T, ends[:-1])
    return {name: part.reshape(each.shape) for (name, each), part in zip(groups.items(), parts, strict=True)}
