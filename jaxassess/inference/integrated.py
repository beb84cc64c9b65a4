"""The posterior of the fixed effects alone, with the random effects integrated out by the Laplace approximation.

Sampled together, a variance and its many effects hold each other still. Here chains move the fixed effects
only, and each draw's random effects then come from their normal approximation.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.batches import on_cores
from jaxassess.inference.constraints import Vector
from jaxassess.inference.density import Space
from jaxassess.inference.descent import Search
from jaxassess.inference.laplace import Mode, marginal
from jaxassess.inference.marginal import FixedEffects, Marginal
from jaxassess.inference.objective import Arrangement, CompiledModel, Curvature, Inputs


class Integrated(NamedTuple):
    """Coordinates for the fixed effects. Every search for a mode starts from the fit, never from the last draw."""

    space: Space
    arrangement: Arrangement
    fitted: Float[Array, " fixed"]
    mode: Mode
    """At the `fitted` fixed effects."""
    response: Float[Array, "step element fixed"]
    """How the mode moves, by step, element and fixed effect."""

    @classmethod
    def of(cls, objective: Marginal, whole: Space, x: Vector, at: Curvature) -> "Integrated":
        assert at.integral is not None
        fixed, places = objective.is_fixed, objective.places
        space = Space(*(part[fixed] for part in whole))
        scale = np.linalg.norm(space.factor, axis=1, keepdims=True) + 1e-300
        axes, lengths, _ = np.linalg.svd(space.factor / scale, full_matrices=False)
        factor = (scale * axes * lengths)[:, : objective.layout.free_count]
        within = FixedEffects(objective, x)
        within.descend(Search.standing(x[fixed]))
        response = np.where(places[:, :, None] >= 0, at.integral.response[places], 0.0)
        mode = jax.tree.map(np.asarray, within.mode)
        return cls(space._replace(factor=factor), objective.arrangement, x[fixed], mode, response)

    def near(self, fixed: Float[Array, " fixed"]) -> Mode:
        return self.mode._replace(random=self.mode.random + self.response @ (fixed - self.fitted))

    def potential(self, programs: CompiledModel, z: Array, inputs: Inputs) -> Array:
        """Minus the log posterior density of `z`."""
        fixed, log_jacobian = self.space.working(z)
        point = jax.lax.stop_gradient(fixed)
        joint = partial(programs.joint, self.arrangement, inputs)
        value, gradient, _ = marginal(joint, point, self.near(point))
        # The last term is zero, and hands the known gradient to whatever differentiates this.
        return value - log_jacobian + gradient @ (fixed - point)

    def energies(self, objective: Marginal, z: np.ndarray) -> Float[Array, " draw"]:
        """The potential of each row, from the program that the fit compiled."""
        fixed, log_jacobian = map(np.asarray, _working(self.space, z))
        return np.array([self._solved(objective, each)[0] for each in fixed]) - log_jacobian

    def completed(self, objective: Marginal, z: np.ndarray, seed: int) -> Float[Array, "draw parameter"]:
        """The whole working vector for each row, with its random effects drawn."""
        fixed, used = np.asarray(_working(self.space, z)[0]), objective.places >= 0

        def draw(number: int) -> np.ndarray:
            mode, x = self._solved(objective, fixed[number])[1], objective.spread(fixed[number])
            errors = np.random.default_rng([seed, 4, number]).normal(size=used.shape)
            x[objective.places[used]] = (np.asarray(mode.random) + mode.factor.coloured(errors))[used]
            return x

        return np.array(list(on_cores(draw, range(len(z)))))

    def _solved(self, objective: Marginal, fixed: Float[Array, " fixed"]) -> tuple[float, Mode]:
        found, mode = objective.descend_fixed(Search.standing(fixed), self.near(fixed))
        return float(found.objective), mode


_working = jax.jit(jax.vmap(Space.working, in_axes=(None, 0)))
