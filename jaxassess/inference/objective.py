"""An objective and its derivatives, as two compiled programs.

One descends and one measures curvature. Data, fixed values, bounds and masks are arguments of both, so
phases, profiles and refits are the same programs. A fit that needs no Hessian has a smaller second one.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Bool, Float, Int
from jaxassess.inference import traces
from jaxassess.inference.compiling import Build, Compiled, current_device, signature, workers
from jaxassess.inference.constraints import Hessian, Mask, Vector
from jaxassess.inference.descent import Descent, Search, descend
from jaxassess.inference.laplace import Mode, marginal
from jaxassess.inference.lookup import pick
from jaxassess.runtime import always_optimises, without_collecting

# The Hessian is taken this many columns at a time: memory stays flat, and cores share the work.
HESSIAN_COLUMNS = 32
_BRIEF_WORK = 5e6
"""Optimising an operation takes about as long as computing this many of its numbers without."""


class Outputs(NamedTuple):
    """What a model computes from its parameter values."""

    terms: dict[str, Float[Array, "..."]]
    """Components of the objective, each a scalar or one term an observation."""
    derived: dict[str, Float[Array, "..."]]
    """Quantities that get standard errors."""
    details: dict[str, Any]
    """Quantities that are only recorded."""
    early_penalty: Float[Array, ""] | None = None
    """Added to the objective in every phase but the last."""


class Inputs(NamedTuple):
    """Every argument of a model but the working vector."""

    values: Float[Array, " value"]
    source: Int[Array, " value"]
    """Where each parameter value is found in the working vector followed by `values`."""
    is_log: Mask
    priors: tuple[tuple[Int[Array, " covered"], Any], ...]
    """For each family of priors, the places in `values` that it covers, and its settings."""
    early: Bool[Array, ""]
    """Whether this is a phase before the last."""
    data: Any


class Integral(NamedTuple):
    """The parts of the covariance of fixed and random effects, once the random ones are integrated out."""

    fixed_effects: "Curvature"
    """The curvature in the fixed effects alone."""
    root: Float[Array, "parameter random"]
    """A root of the random effects' covariance, given the fixed effects."""
    response: Float[Array, "parameter fixed"]
    """How the working vector, with the random effects at their mode, moves with each fixed effect."""


class Curvature(NamedTuple):
    """The objective to second order at one point, with the slopes of the derived quantities."""

    objective: float
    gradient: Vector
    hessian: Hessian
    outputs: Outputs
    jacobians: dict[str, Float[Array, "... parameter"]]
    """For each derived quantity, its shape followed by the working vector's."""
    integral: Integral | None = None

    @property
    def components(self) -> dict[str, float]:
        return {name: float(terms.sum()) for name, terms in self.outputs.terms.items()}


class Arrangement(NamedTuple):
    """How fixed effects, and random effects by step and element, make up the working vector."""

    order: Int[Array, " parameter"]
    """Where each of its elements is found among the fixed effects followed by the random ones."""
    unused: Float[Array, "step element"] | None
    """1 in the cells of the random effects that only fill out a step; None if there are none."""


class CompiledModel:
    """The compiled programs of a model, `evaluate(values, data) -> Outputs`.

    A model may also give the sum of its terms as `given_random(values, random, data)`, which takes the random
    effects from an array laid out as `Layout.random_places`. Their Hessian then needs far less work.
    """

    def __init__(
        self,
        evaluate: Callable[[Array, Any], Outputs],
        name: str,
        *,
        storable: bool = False,
        given_random: Callable[[Array, Array, Any], Array] | None = None,
    ) -> None:
        self.evaluate, self._given_random = evaluate, given_random
        self._name, self._storable = name, storable
        self._programs: dict[str, Compiled] = {}
        self._fits: Counter[Any] = Counter()
        self._digests: dict[Any, str | None] = {}
        self._work: dict[Any, float] = {}
        # Under their own jit the model is traced once, and differentiated once, for all programs.
        self.objective: Any = self._objective if storable else jax.jit(self._objective)
        self.value_and_grad = jax.jit(jax.value_and_grad(self.objective, has_aux=True))
        self.first_order = self.program("first order", self.value_and_grad)
        self.descend = self.program("descent", self.descent)
        self.descend_marginal = self.program("marginal descent", self._descend_marginal)
        self.curvature = self.program("curvature", self._curvature)

    def program(self, name: str, function: Callable[..., Any], *, brief: bool = False) -> Compiled:
        """A compiled function that is kept with the model. With the model, `name` must determine `function`."""
        if name not in self._programs:
            self._programs[name] = Compiled(
                function, f"{self._name} {name}", storable=self._storable, brief=brief
            )
        return self._programs[name]

    def count_fit(self, x: Vector, inputs: Inputs) -> int:
        """The fits of this shape so far in this process, with this one."""
        self._fits[key := signature(x, inputs)] += 1
        return self._fits[key]

    @without_collecting()
    def build(self, x: Vector, inputs: Inputs, gradients: int, fits: int) -> Build:
        """How to compile for so many `fits`, each of which does the work of about so many `gradients`.

        The choice never rests on a clock or on what is in the cache, so results repeat exactly.
        """
        if (key := signature(x, inputs)) not in self._digests and not self._storable:
            self._digests[key] = traces.digest(self.objective.trace(x, inputs), with_derivatives=True)
        brief = Build(True, self._digests.get(key))
        if current_device().platform != "cpu" or always_optimises():
            return brief._replace(brief=False)

        def work() -> float:
            operations, numbers = traces.work(self.value_and_grad.trace(x, inputs).jaxpr.jaxpr)
            return numbers / max(operations, 1)

        if key not in self._work:
            self._work[key] = self.descend.remembered(work, x, inputs, build=brief)
        return brief._replace(brief=self._work[key] * gradients * fits < _BRIEF_WORK)

    def _objective(self, x: Vector, inputs: Inputs) -> tuple[Array, Outputs]:
        """With random effects, this is the joint objective of the fixed and the random elements of `x`."""
        values = _values(x, inputs)
        outputs = self.evaluate(values, inputs.data)
        terms = dict(outputs.terms)
        if inputs.priors:
            terms["priors"] = _prior_penalty(values, inputs) + jnp.sum(terms.get("priors", 0.0))
        total = sum((term.sum() for term in terms.values()), start=jnp.zeros(()))
        if outputs.early_penalty is not None:
            total += jnp.where(inputs.early, outputs.early_penalty, 0.0)
        return total, outputs._replace(terms=terms)

    def joint(
        self,
        arrangement: Arrangement,
        inputs: Inputs,
        fixed: Float[Array, " fixed"],
        random: Float[Array, "step element"],
    ) -> Float[Array, ""]:
        """The joint objective, with the random effects by step and element."""

        def whole(random: Float[Array, "step element"]) -> Array:
            return pick(jnp.concatenate([fixed, random.ravel()]), arrangement.order)

        if self._given_random is None:
            total = self.objective(whole(random), inputs)[0]
        else:
            values = _values(whole(jnp.zeros(random.shape)), inputs)
            total = self._given_random(values, random, inputs.data) + _prior_penalty(values, inputs)
        if arrangement.unused is not None:
            # A standard normal density, whose integral is 1.
            total += (arrangement.unused * (random**2 + np.log(2 * np.pi))).sum() / 2
        return total

    def descent(self, search: Search, inputs: Inputs) -> Descent:
        """What `descend` compiles."""

        def evaluate(x: Vector, _: None) -> tuple[Array, Array, None]:
            (value, _outputs), gradient = self.value_and_grad(x, inputs)
            return value, gradient, None

        return descend(evaluate, search)[0]

    def _descend_marginal(
        self, search: Search, near: Mode, arrangement: Arrangement, inputs: Inputs
    ) -> tuple[Descent, Mode]:
        joint = partial(self.joint, arrangement, inputs)
        # The objective is the difference of sums that grow with the number of random effects.
        least_size = 10.0 * near.random.size
        return descend(partial(marginal, joint), search, near, least_size)

    def slopes(self, inputs: Inputs, x: Vector) -> tuple[Any, Any]:
        """What a `Curvature` has the derivatives of; and the objective, its gradient and the outputs."""
        (value, outputs), gradient = self.value_and_grad(x, inputs)
        return (gradient, outputs.derived), (value, gradient, outputs)

    def _curvature(self, x: Vector, directions: Array, inputs: Inputs) -> tuple[Any, Any]:
        def along(direction: Array) -> tuple[Any, Any]:
            return jax.jvp(partial(self.slopes, inputs), (x,), (direction,), has_aux=True)[1:]

        return jax.vmap(along, out_axes=(0, None))(directions)


def hessian_directions(size: int) -> Float[Array, "block column parameter"]:
    """The unit vectors in equal blocks, filled up with zeros."""
    blocks = max(1, -(-size // HESSIAN_COLUMNS))
    width = max(1, -(-size // blocks))
    return np.eye(blocks * width, size).reshape(blocks, width, size)


def _values(x: Vector, inputs: Inputs) -> Float[Array, " value"]:
    natural = jnp.where(inputs.is_log, jnp.exp(jnp.where(inputs.is_log, x, 0.0)), x)
    return pick(jnp.concatenate([natural, inputs.values]), inputs.source)


def _prior_penalty(values: Float[Array, " value"], inputs: Inputs) -> Float[Array, ""]:
    return sum(prior.penalty(pick(values, places)).sum() for places, prior in inputs.priors)


class Objective:
    """A model's programs with its inputs: NumPy in, NumPy out."""

    approach_tolerance = 1e-9
    """The slope at which BFGS hands over to Newton steps. Going so far costs less than a second Hessian."""

    def __init__(
        self,
        programs: CompiledModel,
        inputs: Inputs,
        size: int,
        build: Build,
        *,
        descends: bool = True,
        hessian: bool = True,
    ) -> None:
        """It returns while its programs compile, so that a search can begin before the Hessian is ready."""
        self.programs, self.size, self.build, self.has_hessian = programs, size, build, hessian
        self.inputs = jax.device_put(inputs, current_device())
        self.evaluations, x, self._directions = 0, np.zeros(size), hessian_directions(size)
        self._descend = None
        if size and descends:
            self._descend = programs.descend.prepare(Search.standing(x), self.inputs, build=build)
        if hessian:
            self._measure = programs.curvature.prepare(x, self._directions[0], self.inputs, build=build)
        else:
            self._measure = programs.first_order.prepare(x, self.inputs, build=build)

    def early(self) -> "Objective":
        """The objective of the phases before the last."""
        inputs = self.inputs._replace(early=np.True_)
        return Objective(self.programs, inputs, self.size, self.build, hessian=self.has_hessian)

    def wait(self) -> None:
        """Until a search can begin."""
        (self._descend or self._measure).result()

    def descend(self, search: Search) -> Descent:
        assert self._descend is not None
        result = Descent(*map(np.asarray, self._descend.result()(search, self.inputs)))
        self.evaluations += int(result.evaluations)
        return result

    def value(self, x: Vector) -> float:
        if self._descend is None:
            return self.first_order(x).objective
        return float(self.descend(Search.standing(x)).objective)

    def first_order(self, x: Vector) -> Curvature:
        """The objective, its gradient and the outputs, with an empty Hessian and no Jacobians."""
        if self.has_hessian:
            value, gradient, outputs = self._measure.result()(x, self._directions[0], self.inputs)[1]
        else:
            (value, outputs), gradient = self._measure.result()(x, self.inputs)
        gradient, outputs = jax.tree.map(np.asarray, (gradient, outputs))
        return Curvature(float(value), gradient, np.zeros((0, 0)), outputs, {})

    def curvature(self, x: Vector) -> Curvature:
        def block(directions: np.ndarray) -> Any:
            return jax.tree.map(np.asarray, self._measure.result()(x, directions, self.inputs))

        blocks = list(workers.map(block, self._directions))
        hessian, jacobians = jax.tree.map(
            lambda *parts: np.moveaxis(np.concatenate(parts)[: self.size], 0, -1),
            *(slopes for slopes, _ in blocks),
        )
        objective, gradient, outputs = blocks[0][1]
        return Curvature(float(objective), gradient, (hessian + hessian.T) / 2, outputs, jacobians)
