"""An objective and its derivatives, as two compiled programs.

One descends and one measures curvature. Data, fixed values, bounds and masks are arguments of both, so
phases, profiles and refits compile nothing new.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxassess.inference.lbfgs import Descent, Search, descend
from jaxassess.inference.lookup import pick
from jaxassess.inference.programs import Program, current_device
from jaxassess.runtime import core_count

# The Hessian is taken this many columns at a time: memory stays flat, and cores share the work.
HESSIAN_COLUMNS = 32
_workers = ThreadPoolExecutor(max_workers=core_count(), thread_name_prefix="jaxassess-hessian")


class Outputs(NamedTuple):
    """What a model computes from its parameter values."""

    terms: dict[str, Any]
    """Components of the objective, each a scalar or one term an observation."""
    derived: dict[str, Any]
    """Quantities that get standard errors."""
    details: dict[str, Any]
    """Quantities that are only recorded."""
    early_penalty: Any = None
    """Added to the objective in every phase but the last."""


class Inputs(NamedTuple):
    """Every argument of a model but the working vector."""

    values: Any
    source: Any
    """Where each parameter value is found in the working vector followed by `values`."""
    is_log: Any
    priors: tuple[tuple[Any, Any], ...]
    early: Any
    """Whether this is a phase before the last."""
    data: Any


class Curvature(NamedTuple):
    """The objective to second order at one point, with the slopes of the derived quantities."""

    objective: float
    gradient: np.ndarray
    hessian: np.ndarray
    outputs: Outputs
    jacobians: dict[str, np.ndarray]
    """For each derived quantity, its shape followed by the working vector's."""


class Programs:
    """The compiled programs of a model, `evaluate(values, data) -> Outputs`."""

    def __init__(
        self, evaluate: Callable[[Array, Any], Outputs], name: str, *, storable: bool = False
    ) -> None:
        self.evaluate = evaluate
        self._name, self._storable = name, storable
        # Under its own jit the model is traced and differentiated once for both programs.
        self.value_and_grad = jax.jit(jax.value_and_grad(self.objective, has_aux=True))
        self.descend = Program(self._descend, f"{name} descent", storable=storable)
        self.curvature = Program(self._curvature, f"{name} curvature", storable=storable)
        self.history_slopes = Program(self._history_slopes, f"{name} history slopes", storable=storable)

    def objective(self, x: Array, inputs: Inputs) -> tuple[Array, Outputs]:
        natural = jnp.where(inputs.is_log, jnp.exp(jnp.where(inputs.is_log, x, 0.0)), x)
        values = pick(jnp.concatenate([natural, inputs.values]), inputs.source)
        outputs = self.evaluate(values, inputs.data)
        terms = dict(outputs.terms)
        if inputs.priors:
            stated = sum(prior.penalty(pick(values, places)).sum() for places, prior in inputs.priors)
            terms["priors"] = stated + jnp.sum(terms.get("priors", 0.0))
        total = sum((term.sum() for term in terms.values()), start=jnp.zeros(()))
        if outputs.early_penalty is not None:
            total += jnp.where(inputs.early, outputs.early_penalty, 0.0)
        return total, outputs._replace(terms=terms)

    @cached_property
    def pulled(self) -> "Programs":
        """The same model with a spring that pulls one derived element towards a target, for profiles."""

        def evaluate(values: Array, data: Any) -> Outputs:
            own_data, (place, on_log_scale, target, stiffness) = data
            outputs = self.evaluate(values, own_data)
            value = jnp.concatenate([outputs.derived[name].ravel() for name in sorted(outputs.derived)])[
                place
            ]
            value = jnp.where(on_log_scale, jnp.log(jnp.where(on_log_scale, value, 1.0)), value)
            spring = 0.5 * stiffness * (value - target) ** 2
            return Outputs({**outputs.terms, "": spring}, {"value": value}, {})

        return Programs(evaluate, f"{self._name} pulled", storable=self._storable)

    def _descend(self, search: Search, inputs: Inputs) -> Descent:
        def value_and_grad(x: Array) -> tuple[Array, Array]:
            (value, _), gradient = self.value_and_grad(x, inputs)
            return value, gradient

        return descend(value_and_grad, search)

    def _curvature(self, x: Array, directions: Array, inputs: Inputs) -> tuple[Any, Any]:
        def slopes(x: Array) -> tuple[Any, Any]:
            (value, outputs), gradient = self.value_and_grad(x, inputs)
            return (gradient, outputs.derived), (value, gradient, outputs)

        def along(direction: Array) -> tuple[Any, Any]:
            return jax.jvp(slopes, (x,), (direction,), has_aux=True)[1:]

        return jax.vmap(along, out_axes=(0, None))(directions)

    def _history_slopes(self, x: Array, directions: Array, inputs: Inputs) -> Any:
        """How the `history` among a model's details changes along each direction."""

        def history(x: Array) -> Any:
            return self.objective(x, inputs)[1].details["history"]

        return jax.vmap(lambda direction: jax.jvp(history, (x,), (direction,))[1])(directions)


class Surface:
    """A model's programs with its inputs: NumPy in, NumPy out."""

    def __init__(self, programs: Programs, inputs: Inputs, size: int) -> None:
        self.programs, self.size = programs, size
        self.inputs = jax.device_put(inputs, current_device())
        self.evaluations = 0
        blocks = max(1, -(-size // HESSIAN_COLUMNS))
        width = max(1, -(-size // blocks))
        self._directions = np.eye(blocks * width, size).reshape(blocks, width, size)
        x = np.zeros(size)
        # The Hessian takes the longer to compile, so it starts first.
        curvature = programs.curvature.prepare(x, self._directions[0], self.inputs)
        self._descend = programs.descend.prepare(Search.standing(x), self.inputs).result() if size else None
        self._curvature = curvature.result()

    def early(self) -> "Surface":
        """The surface of the phases before the last."""
        return Surface(self.programs, self.inputs._replace(early=np.True_), self.size)

    def descend(self, search: Search) -> Descent:
        assert self._descend is not None
        result = Descent(*map(np.asarray, self._descend(search, self.inputs)))
        self.evaluations += int(result.evaluations)
        return result

    def value(self, x: np.ndarray) -> float:
        return float(self.descend(Search.standing(x)).objective)

    def curvature(self, x: np.ndarray) -> Curvature:
        def block(directions: np.ndarray) -> Any:
            return jax.tree.map(np.asarray, self._curvature(x, directions, self.inputs))

        blocks = list(_workers.map(block, self._directions))
        hessian, jacobians = jax.tree.map(
            lambda *parts: np.moveaxis(np.concatenate(parts)[: self.size], 0, -1),
            *(slopes for slopes, _ in blocks),
        )
        objective, gradient, outputs = blocks[0][1]
        return Curvature(float(objective), gradient, (hessian + hessian.T) / 2, outputs, jacobians)
