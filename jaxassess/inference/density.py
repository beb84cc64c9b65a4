"""A model's posterior as a density over unbounded coordinates in which it is near a standard normal.

The objective is a function of the working vector, but its priors are not all densities of that vector:
`LogNormal` is a density of the logarithm, and the others of the natural value. A parameter with no prior is
flat on its working scale.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.constraints import Constraints, Hessian, Mask, Vector
from jaxassess.inference.objective import CompiledModel, Curvature, Inputs, Objective, Outputs
from jaxassess.inference.optimise import Spectrum
from jaxassess.inference.priors import Beta, Family, LogNormal, Prior
from jaxassess.inference.problem import BaseProblem

_TAIL_DISTANCES = np.array([10.0, 30.0, 100.0, 300.0, 1e3, 1e4, 1e6])
"""In standard errors."""


class Space(NamedTuple):
    """The map from coordinates `z` to the working vector: `centre + factor @ z`, then into the bounds."""

    centre: Vector
    factor: Float[Array, "parameter z"]
    lower: Vector
    upper: Vector
    walled: Mask
    """Members of a zero sum. A bend would spoil their sum, so a draw outside their bounds is rejected."""
    natural_prior_on_log: Mask
    log_prior_on_natural: Mask

    def working(self, z: Float[Array, " z"]) -> tuple[Vector, Float[Array, ""]]:
        """The working vector, and the log of the factor that makes `exp(-objective)` a density of `z`."""
        u = self.centre + self.factor @ z
        above, below = (jnp.isfinite(bound) & ~self.walled for bound in (self.lower, self.upper))
        both, one = above & below, above ^ below
        width = jnp.where(both, self.upper - self.lower, 1.0)
        edge = jnp.where(above, self.lower, jnp.where(below, self.upper, 0.0))
        distance = jnp.where(both, width * jax.nn.sigmoid(u), jnp.exp(jnp.where(one, u, 0.0)))
        x = jnp.where(above, edge + distance, jnp.where(below, edge - distance, u))
        stretch = jnp.where(both, jnp.log(width) + u - 2 * jax.nn.softplus(u), jnp.where(one, u, 0.0))
        stretch += jnp.where(self.natural_prior_on_log, x, 0.0)
        stretch -= jnp.log(jnp.where(self.log_prior_on_natural, x, 1.0))
        outside = self.walled & ((x < self.lower) | (x > self.upper))
        return x, jnp.where(outside.any(), -jnp.inf, stretch.sum())


def potential(
    programs: CompiledModel, z: Float[Array, " z"], space: Space | None, inputs: Inputs
) -> tuple[Array, Array, Outputs]:
    """Minus the log posterior density of `z`, with the working vector and the model's outputs there."""
    x, log_jacobian = (z, 0.0) if space is None else space.working(z)
    objective, outputs = programs.objective(x, inputs)
    return objective - log_jacobian, x, outputs


def natural_density(prior: Prior | None, values: np.ndarray) -> np.ndarray | None:
    """The density of a built-in prior on the natural scale, before any bounds cut it."""
    if not isinstance(prior, Family):
        return None
    density = np.exp(-np.asarray(prior.penalty(values)))
    return density / values if isinstance(prior, LogNormal) else density


def whitened(problem: BaseProblem, x: Vector, at: Curvature) -> Space:
    """Coordinates centred on the posterior's mode and scaled by its curvature, from those of the fit."""
    layout, priors = problem.layout, problem.priors()
    lognormal = np.array([isinstance(prior, LogNormal) for prior in priors])
    stated = np.array([prior is not None for prior in priors])
    least = [p.lower if isinstance(p, Beta) else 0.0 if isinstance(p, LogNormal) else -np.inf for p in priors]
    most = [prior.upper if isinstance(prior, Beta) else np.inf for prior in priors]
    lower = np.maximum(layout.lower, layout.to_working(np.array(least)))
    upper = np.minimum(layout.upper, layout.to_working(np.array(most)))
    walled = layout.zero_sum_group >= 0
    bent = np.where(walled, -np.inf, lower), np.where(walled, np.inf, upper)
    basis = Constraints.of(layout).basis(np.ones(x.size, bool))
    mode, precision = _inner_mode(x, at, *bent, basis)
    with np.errstate(invalid="ignore", divide="ignore"):
        above, below = mode - bent[0], bent[1] - mode
        one_sided = np.log(np.minimum(above, below))
        centre = np.where(np.isfinite(above + below), np.log(above / below), one_sided)
    bounded = np.isfinite(one_sided)
    slope = np.ones(x.size)
    slope[bounded] = 1 / (1 / above[bounded] + 1 / below[bounded])
    slope[np.isinf(above) & bounded] *= -1
    # A symmetric root keeps each coordinate close to one parameter, where warm-up can still rescale it.
    reduced = basis.T @ (precision * np.outer(slope, slope)) @ basis
    spectrum = Spectrum.of(reduced, np.eye(len(reduced)))
    factor = basis @ spectrum.whitening() @ (spectrum.directions.T * spectrum.diagonal_root)
    centre = np.where(bounded, centre, mode)
    natural_on_log, log_on_natural = layout.is_log & stated & ~lognormal, ~layout.is_log & lognormal
    return Space(centre, factor, lower, upper, walled, natural_on_log, log_on_natural)


def _inner_mode(
    x: Vector, at: Curvature, lower: Vector, upper: Vector, basis: np.ndarray
) -> tuple[Vector, Hessian]:
    """The mode and precision of the fit's quadratic, times the Jacobian of the bounds.

    That Jacobian is a log barrier, which moves an estimate off its bound. Newton steps that are damped by
    their own length never cross it.
    """
    with np.errstate(divide="ignore"):
        size = 1 / np.sqrt(np.abs(np.diag(at.hessian)) + at.gradient**2)
    margin = 0.1 * np.minimum(np.where(np.isfinite(size), size, 1.0), upper - lower)
    mode = np.clip(x, lower + margin, upper - margin)
    for _ in range(50):
        above, below = 1 / (mode - lower), 1 / (upper - mode)
        precision = at.hessian + np.diag(above**2 + below**2)
        gradient = at.gradient + at.hessian @ (mode - x) - above + below
        step = Spectrum.of(precision, basis).newton_step(gradient)
        length = max(np.sqrt(abs(gradient @ step)), np.abs(step * np.maximum(above, below)).max())
        if length < 0.01:
            break
        mode = mode + step / (1 + length)
    return mode, precision


def open_tails(problem: BaseProblem, objective: Objective, x: Vector, at: Curvature) -> dict[str, float]:
    """Parameters whose flat prior leaves infinite mass in a tail, with the objective's rise out there.

    Each is moved alone, so a ridge along which several must move together is not found.
    """
    layout, found = problem.layout, {}
    flat = np.array([prior is None for prior in problem.priors()])
    with np.errstate(divide="ignore"):
        errors = np.minimum(np.abs(np.diag(at.hessian)) ** -0.5, np.maximum(np.abs(x), 1.0))
    for place in np.flatnonzero(flat & (layout.zero_sum_group < 0) & ~layout.is_random):
        for side, bound in ((-1, layout.lower[place]), (1, layout.upper[place])):
            if np.isfinite(bound):
                continue
            step = side * errors[place] * (np.arange(x.size) == place)
            rises = np.array([objective.value(x + far * step) for far in _TAIL_DISTANCES]) - at.objective
            reached = np.flatnonzero(np.isfinite(rises))[-2:]
            # A tail has finite mass only if it falls faster than one over the distance.
            if reached.size == 2 and np.diff(rises[reached] - np.log(_TAIL_DISTANCES[reached]))[0] < 1e-3:
                found[layout.estimated_names[place]] = float(rises[reached[-1]])
    return found
