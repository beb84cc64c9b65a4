"""A problem to estimate: an objective, its parameters and its data."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.inference.constraints import Vector
from jaxassess.inference.lookup import with_narrow_places
from jaxassess.inference.marginal import Marginal
from jaxassess.inference.objective import CompiledModel, Inputs, Objective, Outputs
from jaxassess.inference.parameters import Layout, Parameter
from jaxassess.inference.plan import WHOLE_FIT, Plan
from jaxassess.inference.priors import Beta, Family, LogNormal, Normal


class BaseProblem:
    """What the engine needs of any model: compiled programs, a layout of parameters, and arrays of data."""

    integrates_in_sampling = False
    """Whether `sample` integrates any random effects out, unless it is told otherwise."""
    expected_fits = 1
    """This decides whether optimising its programs is worth the wait."""

    def __init__(
        self,
        programs: CompiledModel,
        parameters: Mapping[str, Parameter],
        arrays: Any,
        positive: Iterable[str],
    ) -> None:
        self.parameters = dict(parameters)
        self.layout = Layout(parameters)
        self.programs = programs
        self.arrays = arrays
        self.positive = frozenset([positive] if isinstance(positive, str) else positive)
        self.derived_labels: dict[str, Sequence[Any]] = {}
        """Names, such as years, for the elements of derived quantities."""

    def compiled(self, plan: Plan = WHOLE_FIT, inputs: Inputs | None = None) -> Objective:
        """The objective as a function of the working vector alone, compiled for the current device.

        It has only the programs that `plan` needs. A caller that holds its `inputs()` may pass them.
        """
        inputs, size = inputs or self.inputs(), self.layout.estimated.size
        hessian = plan.hessian and not plan.evaluate
        # A search and a Hessian. With random effects, each step of the search takes Hessians of them.
        gradients = 200 + 4 * size + 250 * self.layout.random_places[:3].size
        build = self.programs.build(np.zeros(size), inputs, gradients, self.expected_fits)
        if self.layout.is_random.any():
            return Marginal(self.programs, inputs, self.layout, build, hessian=hessian)
        return Objective(self.programs, inputs, size, build, descends=not plan.evaluate, hessian=hessian)

    def repeated(self, fits: int) -> Self:
        """The same problem, to be fitted at least about so many times."""
        other = copy.copy(self)
        other.expected_fits = max(fits, self.expected_fits)
        return other

    def inputs(self) -> Inputs:
        layout = self.layout
        source = np.arange(layout.values.size) + layout.estimated.size
        source[layout.estimated] = np.arange(layout.estimated.size)
        inputs = Inputs(layout.values, source, layout.is_log, self._stacked_priors(), np.False_, None)
        return with_narrow_places(inputs)._replace(data=self.arrays)

    def feasible_start(self, objective: Objective) -> Vector:
        """Where the optimiser begins. A model may move a start at which it cannot work."""
        return self.layout.start

    def describe_term(self, component: str, position: int) -> str:
        """The observation behind one term of a component, for messages."""
        return f"term {position}"

    def priors(self) -> list[Any]:
        """The prior of each estimated element, with its own settings, or None."""
        found: list[Any] = []
        for name, parameter in self.parameters.items():
            prior, shape = parameter.prior, self.layout.shapes[name]
            if isinstance(prior, Family):
                settings = [np.broadcast_to(each, shape).ravel().tolist() for each in prior]
                found += [type(prior)(*each) for each in zip(*settings, strict=True)]
            else:
                found += [prior] * int(np.prod(shape))
        return [found[place] for place in self.layout.estimated]

    def _stacked_priors(self) -> tuple[tuple[np.ndarray, Family], ...]:
        """One vectorised prior of each family, with the places of the estimated elements that it covers."""
        priors, stacked = self.priors(), []
        for family in (Normal, LogNormal, Beta):
            if any(isinstance(each.prior, family) for each in self.parameters.values()):
                covered = [at for at, prior in enumerate(priors) if isinstance(prior, family)]
                settings = np.array([priors[at] for at in covered], float).reshape(-1, len(family._fields))
                stacked.append((self.layout.estimated[covered], family(*settings.T)))
        return tuple(stacked)


class Problem(BaseProblem):
    """Any pure JAX objective, ready for `jaxassess.fit`.

    Args:
        objective: `objective(p, data)`, with `p` a dict of parameter values. It returns the negative log
            likelihood as a scalar, or a dict of named components, each a scalar or an array of terms.
        parameters: a `Parameter` for each name.
        data: arrays and other values, nested in dicts, lists and tuples. Arrays reach the objective as
            JAX arrays in float64; plain Python values reach it unchanged.
        report: `report(p, data)`, a dict of derived quantities that are to have standard errors.
        positive: the derived quantities that cannot be negative. They get log-scale intervals.
        simulate: `simulate(key, p, data)`, which draws data of the same structure.
        early_penalty: `early_penalty(p, data)`, a term that steadies every phase but the last.
    """

    def __init__(
        self,
        objective: Callable[[dict[str, Array], Any], Any],
        parameters: Mapping[str, Parameter],
        data: Any = None,
        *,
        report: Callable[[dict[str, Array], Any], Mapping[str, Any]] | None = None,
        positive: Iterable[str] = (),
        simulate: Callable[[Array, dict[str, Array], Any], Any] | None = None,
        early_penalty: Callable[[dict[str, Array], Any], Any] | None = None,
    ) -> None:
        self.early_penalty = early_penalty
        self.title = getattr(objective, "__name__", "").strip("<>") or "problem"
        self.origin: dict[str, Any] | None = None
        """How to make it again, if it came from a model file in Python."""
        self.objective, self.report, self.simulate = objective, report, simulate
        self.data, arrays, self._constants = _split(data)
        super().__init__(CompiledModel(self._evaluate, "problem"), parameters, arrays, positive)

    def with_data(self, data: Any) -> Self:
        """The same problem with other data. Arrays of the same shapes need no new compilation."""
        other = copy.copy(self)
        other.data, other.arrays, other._constants = _split(data)
        if other._constants != self._constants:
            other.programs = CompiledModel(other._evaluate, "problem")
        return other

    def _evaluate(self, values: Float[Array, " value"], arrays: list[Any]) -> Outputs:
        structure, constants = self._constants
        leaves = [fixed if array is None else array for fixed, array in zip(constants, arrays, strict=True)]
        data, p = jax.tree.unflatten(structure, leaves), self.layout.unpack(values)
        result = self.objective(p, data)
        terms = _named_arrays(result if isinstance(result, Mapping) else {"likelihood": result}, "objective")
        for name, parameter in self.parameters.items():
            if parameter.prior is not None and not isinstance(parameter.prior, Family):
                terms[f"prior_{name}"] = -parameter.prior(p[name])
        derived = _named_arrays(self.report(p, data), "report") if self.report else {}
        early = jnp.sum(self.early_penalty(p, data)) if self.early_penalty else None
        return Outputs(terms, derived, {}, early)


def _named_arrays(result: Any, function: str) -> dict[str, Array]:
    if not isinstance(result, Mapping) or any(value is None for value in result.values()):
        wanted = "a dict of arrays" if function == "report" else "a number or a dict of them"
        raise InputError(f"The {function} function must return {wanted}. Is a return statement missing?")
    return {str(name): jnp.asarray(value, dtype=float) for name, value in result.items()}


def _split(data: Any) -> tuple[Any, list[Any], tuple[Any, ...]]:
    """A private copy of the data; its arrays, which become arguments; and the rest, which is compiled in."""

    def plain(leaf: Any) -> Any:
        if hasattr(leaf, "columns"):
            return {str(name): plain(leaf[name]) for name in leaf.columns}
        if hasattr(leaf, "__array__"):
            array = np.array(leaf)
            if array.dtype.kind == "f":
                return array.astype(float)
            return array if array.dtype.kind in "iub" else array.tolist()
        return leaf

    data = jax.tree.map(plain, data)
    leaves, structure = jax.tree.flatten(data)
    arrays = [leaf if isinstance(leaf, np.ndarray) else None for leaf in leaves]
    constants = tuple(None if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
    return data, arrays, (structure, constants)
