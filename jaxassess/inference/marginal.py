"""The objective of a problem with random effects.

Callers see the whole working vector, and a Hessian whose inverse is the joint covariance of fixed and random
effects. The optimiser works within it on `FixedEffects`, where the random ones are integrated out.
"""

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.inference.compiling import Build, workers
from jaxassess.inference.constraints import Hessian, Vector
from jaxassess.inference.descent import Descent, Search
from jaxassess.inference.laplace import Mode
from jaxassess.inference.objective import Arrangement, CompiledModel, Curvature, Inputs, Integral, Objective
from jaxassess.inference.parameters import Layout
from jaxassess.inference.tridiagonal import Factor

COMPONENT = "laplace"
"""What the integral adds to the joint objective, among a fit's components."""
# The step over which exact gradients are differenced, in standard errors with all else known.
_STEP = 1e-4
# Below this eigenvalue of the Hessian scaled to a unit diagonal, one-sided differences are too rough.
_WELL_CONDITIONED = 1e-2


class Marginal(Objective):
    """The marginal objective. The random elements of a point only start the search for their mode."""

    def __init__(
        self, programs: CompiledModel, inputs: Inputs, layout: Layout, build: Build, *, hessian: bool = True
    ) -> None:
        self.programs, self.layout, self.size = programs, layout, layout.estimated.size
        self.evaluations, self.build = 0, build
        self.is_fixed = ~layout.is_random
        self.places = layout.random_places
        count, used = int(self.is_fixed.sum()), self.places >= 0
        order = np.cumsum(self.is_fixed, dtype=np.int32) - 1
        order[self.places[used]] = count + np.flatnonzero(used)
        self.arrangement = Arrangement(order, None if used.all() else 1.0 * ~used)
        # This takes the longer to compile, so it starts first.
        arguments = Search.standing(np.zeros(count)), self.guess(layout.start), self.arrangement, inputs
        self._descend = programs.descend_marginal.prepare(*arguments, build=build)
        self.joint = Objective(programs, inputs, self.size, build, descends=False, hessian=hessian)
        self.inputs = self.joint.inputs

    def descend_fixed(self, search: Search, near: Mode) -> tuple[Descent, Mode]:
        assert self._descend is not None
        result, mode = self._descend.result()(search, near, self.arrangement, self.inputs)
        return Descent(*map(np.asarray, result)), mode

    def guess(self, x: Vector) -> Mode:
        random = np.where(self.places >= 0, x[self.places], 0.0)
        return Mode(random, Factor.blank(*random.shape))

    def early(self) -> "Marginal":
        inputs = self.inputs._replace(early=np.True_)
        return Marginal(self.programs, inputs, self.layout, self.build, hessian=self.joint.has_hessian)

    def descend(self, search: Search) -> Descent:
        within, fixed = FixedEffects(self, search.start), self.is_fixed
        basis = search.basis[fixed]
        moving = np.argsort(~basis.any(axis=0), kind="stable")[: len(basis)]
        start, lower, upper = search.start[fixed], search.lower[fixed], search.upper[fixed]
        search = search._replace(start=start, lower=lower, upper=upper, basis=basis[:, moving])
        result = within.descend(search)
        return result._replace(x=within.whole(result.x), gradient=self.spread(result.gradient))

    def value(self, x: Vector) -> float:
        return FixedEffects(self, x).value(x[self.is_fixed])

    def curvature(self, x: Vector) -> Curvature:
        within = FixedEffects(self, x)
        within.curvature(x[self.is_fixed])
        return within.whole_curvature

    def spread(self, of_fixed: Float[Array, " fixed"]) -> Vector:
        """Values for the fixed effects, with zeros in the places of the random ones."""
        whole = np.zeros(self.size)
        whole[self.is_fixed] = of_fixed
        return whole

    def of_fixed_effects(self, hessian: Hessian) -> Hessian | None:
        """The marginal Hessian within a joint one."""
        fixed, random = self.is_fixed, ~self.is_fixed
        cross = hessian[np.ix_(random, fixed)]
        try:
            taken = cross.T @ np.linalg.solve(hessian[np.ix_(random, random)], cross)
        except np.linalg.LinAlgError:
            return None
        return hessian[np.ix_(fixed, fixed)] - taken

    def check_structure(self, hessian: Hessian) -> None:
        """A Markov structure that is declared but untrue would give a wrong likelihood in silence."""
        size = np.sqrt(np.abs(np.diag(hessian)))
        for step, row in enumerate(self.places[:-2]):
            own, later = row[row >= 0], self.places[step + 2 :][self.places[step + 2 :] >= 0]
            linked = np.abs(hessian[own][:, later]) > 1e-9 * np.outer(size[own], size[later])
            if linked.any():
                names, (one, other) = self.layout.estimated_names, np.argwhere(linked)[0]
                raise InputError(
                    f"The objective links {names[own[one]]} with {names[later[other]]}, which are "
                    "further apart than markov allows. Raise markov, or leave it out."
                )


class FixedEffects(Objective):
    """The marginal objective in the fixed effects. It remembers the last mode, so it serves one search."""

    # A Hessian costs a gradient for each fixed effect, which is more than BFGS needs to finish.
    approach_tolerance = 5e-7

    def __init__(self, marginal: Marginal, start: Vector) -> None:
        self.marginal, self.mode = marginal, marginal.guess(start)
        self.size, self.evaluations = int(marginal.is_fixed.sum()), 0

    def whole(self, fixed: Float[Array, " fixed"]) -> Vector:
        """The working vector, with the random effects at the last mode."""
        x, places = self.marginal.spread(fixed), self.marginal.places
        x[places[places >= 0]] = np.asarray(self.mode.random)[places >= 0]
        return x

    def descend(self, search: Search) -> Descent:
        result, mode = self.marginal.descend_fixed(search, self.mode)
        if np.isfinite(result.objective):
            self.mode = mode
        self.evaluations += int(result.evaluations)
        self.marginal.evaluations += int(result.evaluations)
        return result

    def value(self, x: Vector) -> float:
        return float(self.marginal.descend_fixed(Search.standing(x), self.mode)[0].objective)

    def curvature(self, x: Vector) -> Curvature:
        here, marginal, fixed = self.descend(Search.standing(x)), self.marginal, self.marginal.is_fixed
        joint = marginal.joint.curvature(self.whole(x))
        marginal.check_structure(joint.hessian)
        self.whole_curvature = joint._replace(objective=np.nan)
        """The last curvature, over the whole working vector. With no mode it has no `integral`."""
        if not np.isfinite(here.objective):
            return Curvature(np.nan, here.gradient, np.full((x.size, x.size), np.nan), joint.outputs, {})
        used = marginal.places.ravel() >= 0
        root = np.zeros((marginal.size, used.sum()))
        root[marginal.places.ravel()[used]] = self.mode.factor.inverse_root()[used].compress(used, axis=1)
        cross = root.T @ joint.hessian[:, fixed]
        response = -root @ cross
        response[fixed] = np.eye(x.size)
        hessian = self._hessian(x, here.gradient, np.diag(joint.hessian)[fixed], response)
        added = np.asarray(here.objective - joint.objective)
        outputs = joint.outputs._replace(terms={**joint.outputs.terms, COMPONENT: added})
        own = Curvature(float(here.objective), here.gradient, hessian, outputs, {})
        joint.hessian[np.ix_(fixed, fixed)] = hessian + cross.T @ cross
        self.whole_curvature = own._replace(
            gradient=marginal.spread(own.gradient),
            hessian=joint.hessian,
            jacobians=joint.jacobians,
            integral=Integral(own, root, response),
        )
        return own

    def _hessian(self, x: Vector, gradient: Vector, joint_diagonal: Vector, response: np.ndarray) -> Hessian:
        """By differences of exact gradients: a fourth derivative would take longer to compile than to fit."""
        layout, fixed, places = self.marginal.layout, self.marginal.is_fixed, self.marginal.places
        above, below = layout.upper[fixed] - x, x - layout.lower[fixed]
        steps = _STEP / np.sqrt(np.abs(joint_diagonal) + np.maximum(np.abs(x), 1.0) ** -2)
        steps = np.minimum(steps, np.maximum(above, below) / 2) * np.where(above >= below, 1, -1)
        moves = np.where(places[:, :, None] >= 0, response[places], 0.0)
        random = np.asarray(self.mode.random)

        def column(place: int, step: float) -> np.ndarray:
            moved = x + step * (np.arange(x.size) == place)
            near = self.mode._replace(random=random + step * moves[:, :, place])
            change = self.marginal.descend_fixed(Search.standing(moved), near)[0].gradient - gradient
            return change / (moved[place] - x[place])

        def differences(steps: np.ndarray) -> np.ndarray:
            return np.array(list(workers.map(column, range(x.size), steps))).reshape(x.size, x.size)

        hessian = differences(steps)
        size = np.sqrt(np.abs(np.diag(hessian))) + 1e-150
        scaled = hessian / np.outer(size, size)
        if np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled) < _WELL_CONDITIONED).any():
            # Twice the step has twice the error, and stays on the side that has room.
            hessian = 2 * hessian - differences(2 * steps)
        return (hessian + hessian.T) / 2
