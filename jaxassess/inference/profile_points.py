"""Points of a profile. A parameter is held at a value, and a derived quantity or random effect is pulled to it.

A spring pulls the quantity towards a value. Wherever it comes to rest is a point of the profile, also if the
quantity cannot take that value.

With random effects, the objective is the joint one plus what the Laplace approximation adds to it at the same
fixed effects. That has the fit as its optimum and the joint covariance as its inverse Hessian, and it gives
the marginal likelihood's profile for whatever depends on fixed effects alone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.constraints import Constraints, Hessian, Mask, Vector
from jaxassess.inference.descent import ROUNDING, Search
from jaxassess.inference.many import Job, fit_each
from jaxassess.inference.marginal import COMPONENT, FixedEffects, Marginal
from jaxassess.inference.objective import Curvature, Inputs, Objective
from jaxassess.inference.optimise import minimise
from jaxassess.inference.problem import BaseProblem

Measure = Callable[[Vector], tuple[float, Vector]]
"""A function of the working vector, with its gradient."""
_MAX_TRIALS, _RANDOM_RAYS = 400, 5
# A spring that is stretched by a whole step adds this many times the rise that is sought.
_STIFFNESS = 50
# A search has converged when it can gain less than this share of the rise.
_SETTLED = 1e-11


class Point(NamedTuple):
    """The best fit that gives a quantity some value."""

    value: float
    objective: float
    components: dict[str, float]
    converged: bool
    x: Vector
    hessian: Hessian
    slope: Vector
    """The quantity's gradient."""


def measure_of(objective: Objective, at: Curvature, quantity: str, position: int) -> Measure:
    """One element of a derived quantity or, for the quantity "", the joint objective."""
    programs, sizes = objective.programs, {"": 1} | {name: a.size for name, a in at.outputs.derived.items()}

    def among(names: list[str], label: str, x: Vector) -> tuple[float, Vector]:
        def element(x: Vector, place: Array, inputs: Inputs) -> Float[Array, ""]:
            total, outputs = programs.objective(x, inputs)
            return jnp.concatenate([({"": total} | outputs.derived)[name].ravel() for name in names])[place]

        place = np.int64(sum(sizes[name] for name in names[: names.index(quantity)]) + position)
        program = programs.program(label, jax.value_and_grad(element), brief=True)
        value, slope = program(x, place, objective.inputs)
        return float(value), np.asarray(slope)

    def measure(x: Vector) -> tuple[float, Vector]:
        value, slope = among(sorted(sizes), "derived slope", x)
        if np.isfinite(value) and not np.isfinite(slope).all():
            # One program serves all quantities, until one of them is undefined and spoils every gradient.
            return among([quantity], f"slope of {quantity}", x)
        return value, slope

    return measure


class Held:
    """Refits with the parameter at `place` held, around the optimum `x`."""

    def __init__(self, objective: Objective, limits: Constraints, x: Vector, place: int) -> None:
        group, own = limits.zero_sum_group, np.arange(x.size) == place
        self.objective, self.limits, self.place = objective, limits.holding(own), place
        self.partners = (group == group[place]) & (group >= 0) & ~own
        lower, upper = limits.lower[place], limits.upper[place]
        if group[place] >= 0:
            # In a zero sum, the bounds of the others limit it too.
            lower = max(lower, x[place] + (x - limits.upper)[self.partners].sum())
            upper = min(upper, x[place] + (x - limits.lower)[self.partners].sum())
        self.bounds = lower, upper

    def start(self, near: Point, value: float) -> Vector:
        """A neighbour's parameters, with the held one moved to a value."""
        limits = self.limits
        start, shift = np.where(limits.movable, near.x, value), near.x[self.place] - value
        # The other deviations make room, each in proportion to the room that it has.
        room = np.abs((limits.upper if shift > 0 else limits.lower) - near.x)[self.partners]
        room = 1.0 * np.isinf(room) if np.isinf(room).any() else room
        start[self.partners] += shift * room / (room.sum() or 1.0)
        return np.clip(start, limits.lower, limits.upper)

    def solve_all(self, problem: BaseProblem, wanted: Sequence[tuple[Point, float]]) -> list[Point]:
        """The best fits at several values at once, each from its neighbour. Those that fail are left out."""
        held = ~self.limits.movable
        jobs = [Job(problem.arrays, self.start(near, value), near.hessian, held) for near, value in wanted]
        return [
            Point(
                value, fit.curvature.objective, fit.components, True, fit.x, fit.curvature.hessian, near.slope
            )
            for fit, (near, value) in zip(fit_each(problem, jobs), wanted, strict=True)
            if fit.converged
        ]

    def solve(self, near: Point, wanted: float, step: float) -> Point:
        """The best fit with the parameter at `wanted`, or at the bound that is in the way."""
        value, limits = float(np.clip(wanted, *self.bounds)), self.limits
        x, hessian = self.start(near, value), near.hessian
        for _ in range(3):
            x, at = minimise(self.objective, x, limits, hessian)
            if not np.isfinite(at.objective + at.hessian.sum()):
                break
            # Far from the fit a parameter may be vast, and then a small gradient alone proves nothing.
            accepted = 1e-6 * (np.sqrt(np.abs(np.diag(at.hessian))) + 1 / np.maximum(np.abs(x), limits.scale))
            if (limits.steepest(x, at.gradient) <= accepted).all():
                return Point(value, at.objective, at.components, True, x, at.hessian, near.slope)
            hessian = at.hessian
        return Point(value, at.objective, at.components, False, x, near.hessian, near.slope)


class Spring:
    """Quasi-Newton searches around the `best` fit, for a profile that is to climb by `rise`."""

    def __init__(
        self, objective: Objective, limits: Constraints, best: Point, measure: Measure, rise: float
    ) -> None:
        self.objective, self.limits, self.measure = objective, limits, measure
        self.best, self.rise = best, rise
        self.is_plain = (limits.zero_sum_group < 0) & ~np.asarray(objective.inputs.is_log)
        noise = np.random.default_rng(0).normal(size=(_RANDOM_RAYS, best.x.size))
        size, sides = np.sqrt(np.diag(best.hessian)), limits.sides(best.x)
        # Pulls of the first sort move the fit mostly where it is loose, and those of the second where it is firm.
        self.pulls = np.vstack([noise * size, (noise / size) @ best.hessian])
        self.nudge = self._direction(self.pulls[0], sides == 0)
        self.within, self.joint = None, None
        if isinstance(objective, Marginal):
            self.within = FixedEffects(objective, best.x)
            # Random effects stay at their mode, unless the quantity depends on them.
            elsewhere = self._moved(best.x, self.nudge - sides / size)
            if any(measure(x)[1][~objective.is_fixed].any() for x in (best.x, elsewhere)):
                self.joint = measure_of(objective, objective.joint.first_order(best.x), "", 0)

    def solve(self, near: Point, wanted: float, step: float) -> Point:
        """The point where the quantity is `wanted`, to within a small share of `step` if it can be."""
        width = abs(step) / np.sqrt(2 * _STIFFNESS * self.rise)

        def evaluate(x: Vector) -> tuple[Point, float, Vector]:
            (objective, gradient), (value, slope) = self._objective(x), self.measure(x)
            stretch = np.float64(value - wanted) / width
            point = Point(value, objective, {}, False, x, hessian, slope)
            return point, objective + stretch**2 / 2, gradient + stretch * slope / width

        hessian, restarted, trials = near.hessian, False, iter(range(_MAX_TRIALS))
        point, total, gradient = evaluate(near.x)
        for count in range(_MAX_TRIALS):
            x, pull = point.x, point.slope / width
            free = self.limits.free(x, gradient)
            move = newton_step(self.limits, x, gradient, hessian, pull, free)
            blur = 1e-15 * abs(point.value) / width  # The rounding of the stretch.
            fall, settled = -gradient @ move, _SETTLED * self.rise + blur**2
            if not np.isfinite(total + fall) or fall < -1e-9:
                break
            if fall < settled:
                # Updates can leave a Hessian so stiff that it hides a gradient, so the fit's own has a say.
                move = newton_step(self.limits, x, gradient, self.best.hessian, pull, free)
                if restarted or -gradient @ move < 1e4 * settled:
                    return point._replace(components=self._components(point), converged=True, hessian=hessian)
                hessian, restarted = self.best.hessian, True
            if count == 0 and not (self.limits.sides(x) * self.nudge).any():
                # A path that keeps to a plane of symmetry would not notice when it turns into a ridge.
                move = move + 1e-3 * np.sqrt(abs(move @ self.best.hessian @ move)) * self.nudge
            rounding = ROUNDING * (10 * x.size + abs(total)) + blur * abs(point.value - wanted) / width
            length = min(1.0, self._room(x, move))
            # A search is slow where parameters run off with their product fixed. In logs that way is straight.
            in_logs = (count > 20) & (np.abs(x) > 2 * np.abs(self.best.x)) & (np.abs(move) < np.abs(x))
            in_logs &= self.is_plain
            for _ in trials:
                moved = self._moved(x, np.where(in_logs, x * np.expm1(length * move / x), length * move))
                there, new_total, new_gradient = evaluate(moved)
                if np.isfinite(new_total + new_gradient.sum()) and new_total <= total + rounding:
                    break
                length /= 3
            else:
                break
            shrink = np.where(in_logs, x / moved, 1.0)
            # The spring's own curvature is known, so the update leaves out nearly all of it.
            turn = new_gradient - shrink * (gradient + 0.99 * pull * (there.value - point.value) / width)
            hessian = _updated(hessian * np.outer(shrink, shrink), length * move / shrink, turn)
            point, total, gradient = there, new_total, new_gradient
        return point._replace(components=dict.fromkeys(self.best.components, np.nan))

    def probes(self) -> list[Point]:
        """Points along a few rays from the fit, out to the rise that is sought. They are not optimised."""
        best, found = self.best, []
        for pull in (sign * each for each in (best.slope, *self.pulls) for sign in (-1, 1)):
            ray = self._direction(pull, self.limits.movable)
            inside, outside, room = 0.0, np.inf, self._room(best.x, ray)
            for _ in range(6 if ray.any() else 0):
                length = min(max(3 * inside, np.sqrt(self.rise)), (inside + outside) / 2, room)
                x = self._moved(best.x, length * ray)
                (objective, _), (value, slope) = self._objective(x), self.measure(x)
                if objective < best.objective + self.rise and np.isfinite(value + slope.sum()):
                    inside = length
                    found.append(best._replace(value=value, objective=objective, x=x, slope=slope))
                else:
                    outside = length
        return found

    def _objective(self, x: Vector) -> tuple[float, Vector]:
        if self.within is None:
            here = self.objective.descend(Search.standing(x))
            return float(here.objective), here.gradient
        marginal = self.within.marginal
        fixed = x[marginal.is_fixed]
        here = self.within.descend(Search.standing(fixed))
        if self.joint is None:
            return float(here.objective), marginal.spread(here.gradient)
        (at_mode, mode_gradient), (joint, gradient) = self.joint(self.within.whole(fixed)), self.joint(x)
        added = marginal.spread(here.gradient - mode_gradient[marginal.is_fixed])
        return joint + float(here.objective) - at_mode, gradient + added

    def _components(self, point: Point) -> dict[str, float]:
        if self.within is None:
            return self.objective.first_order(point.x).components
        marginal = self.within.marginal
        x = point.x if self.joint else self.within.whole(point.x[marginal.is_fixed])
        at = marginal.joint.first_order(x)
        return at.components | {COMPONENT: point.objective - at.objective}

    def _direction(self, pull: Vector, free: Mask) -> Vector:
        """How the fit gives way to a pull, one standard error long."""
        move = newton_step(self.limits, self.best.x, -pull, self.best.hessian, 0 * pull, free)
        return np.nan_to_num(move / np.sqrt(move @ self.best.hessian @ move), posinf=0.0, neginf=0.0)

    def _room(self, x: Vector, move: Vector) -> float:
        room = (np.where(move > 0, self.limits.upper, self.limits.lower) - x) / move
        return float(room[move != 0].min(initial=np.inf))

    def _moved(self, x: Vector, move: Vector) -> Vector:
        return np.clip(x + move, self.limits.lower, self.limits.upper)


def newton_step(
    limits: Constraints, x: Vector, gradient: Vector, hessian: Hessian, pull: Vector, free: Mask
) -> Vector:
    """For the curvature `hessian + outer(pull, pull)`, keeping the zero sums and staying within the bounds."""
    while True:
        scale = np.abs(np.diag(hessian)[free]) ** -0.5
        rows = np.array([pull, *(each for each in limits.groups() if (each & free).any())])[:, free] * scale
        slack = np.diag(-1.0 * (np.arange(len(rows)) == 0))
        system = np.block([[hessian[np.ix_(free, free)] * np.outer(scale, scale), rows.T], [rows, slack]])
        step = np.zeros(x.size)
        try:
            solved = np.linalg.solve(system, np.append(-gradient[free] * scale, np.zeros(len(rows))))
        except np.linalg.LinAlgError:
            return step + np.nan
        step[free] = solved[: scale.size] * scale
        if not (blocked := limits.sides(x) * step > 0).any():
            return step
        free = free & ~blocked


def _updated(hessian: Hessian, step: Vector, turn: Vector) -> Hessian:
    """The BFGS update. Along a step that found little curvature or less, the Hessian only softens."""
    expected = hessian @ step
    curvature = expected @ step
    if not curvature > 0:
        return hessian
    turn = turn if turn @ step > 0.05 * curvature else 0.2 * expected
    return hessian + np.outer(turn, turn / (turn @ step)) - np.outer(expected, expected / curvature)
