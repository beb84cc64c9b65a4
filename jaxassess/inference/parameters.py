"""Named parameters, and their places in the flat vector that the optimiser works on."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxassess.errors import InputError, suggest

if TYPE_CHECKING:
    from jaxassess.inference.priors import Prior

MAX_ESTIMATED = 5000
MAX_RANDOM = 10_000


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar or array parameter. Bounds, `phase` and `fixed` may be given for each element.

    Args:
        value: the starting value, which also gives the shape.
        lower, upper: bounds. An estimate may lie on one; it is then flagged and has no standard error.
        phase: the stage of the fit at which it is first freed, from 1.
        fixed: held at its starting value throughout.
        prior: `Normal`, `LogNormal`, `Beta`, or a JAX function that gives the log density.
        sum_to_zero: deviations whose sum is exactly zero.
        log: a positive parameter, optimised and given its interval on the log scale. The objective,
            the bounds and the results all stay on the natural scale.
        labels: a name for each element, such as years, to show in place of its position.
        random: a random effect, integrated out by the Laplace approximation. The objective, or a prior,
            must include its density.
        markov: for a random effect whose first axis is time, the most steps apart that two elements
            can be if one term of the objective has both. `True` means 1. The cost is then linear in time.
    """

    value: ArrayLike
    _: KW_ONLY
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    phase: ArrayLike = 1
    fixed: ArrayLike = False
    prior: "Prior | None" = None
    sum_to_zero: bool = False
    log: bool = False
    labels: Sequence[Any] | None = None
    random: bool = False
    markov: int = 0


def element_names(name: str, shape: tuple[int, ...], labels: Sequence[Any] | None = None) -> list[str]:
    """`name` for a scalar; otherwise `name[label]` for each element, by position if there are no labels."""
    if labels is not None:
        return [f"{name}[{label}]" for label in labels]
    return [f"{name}[{','.join(map(str, at))}]" if shape else name for at in np.ndindex(shape)]


class Layout:
    """All parameters end to end.

    `values` and `names` cover every element. The rest cover only the estimated ones, whose places in
    `values` are `estimated`, and are on the working scale: logs for parameters declared with `log`.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError('Give the parameters as a dict, such as {"k": ja.Parameter(1.0)}.')
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.slices: dict[str, slice] = {}
        self.names: list[str] = []
        columns = []
        for group, (name, parameter) in enumerate(parameters.items()):
            columns.append(_elements(name, parameter, group))
            self.shapes[name] = np.shape(parameter.value)
            self.slices[name] = slice(len(self.names), len(self.names) + np.size(parameter.value))
            self.names += element_names(name, self.shapes[name], parameter.labels)
        whole = map(np.concatenate, zip(*columns, strict=True))
        self.values, lower, upper, phase, fixed, log, group_of, random = whole
        self.estimated = np.flatnonzero(~fixed)
        self.is_random = random[self.estimated]
        for count, most, what in (
            ((~self.is_random).sum(), MAX_ESTIMATED, "parameters"),
            (self.is_random.sum(), MAX_RANDOM, "random effects"),
        ):
            if count > most:
                raise InputError(
                    f"{count} {what} are estimated, and the limit is {most} because their covariance is "
                    "dense. Fix some, or share them."
                )
        self.random_places = self._by_step({name: each for name, each in parameters.items() if each.random})
        """Positions in the working vector, by step and element, and -1 in cells that only fill out a step."""
        self.is_log = log[self.estimated]
        self.start = self.to_working(self.values[self.estimated])
        self.lower = self.to_working(lower[self.estimated])
        self.upper = self.to_working(upper[self.estimated])
        self.phase = np.where(self.is_random, 1, phase[self.estimated])
        self.zero_sum_group = group_of[self.estimated]
        """Elements that share a number of 0 or more keep their sum."""

    @property
    def estimated_names(self) -> list[str]:
        return [self.names[place] for place in self.estimated]

    @property
    def free_count(self) -> int:
        """Estimated elements that are not random, less one for each zero sum."""
        return int((~self.is_random).sum()) - len(set(self.zero_sum_group.tolist()) - {-1})

    def to_working(self, natural: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.is_log, np.log(np.maximum(natural, 0.0)), natural)

    def to_natural(self, working: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(np.where(self.is_log, working, 0.0)), working)

    def all_values(self, working: np.ndarray) -> np.ndarray:
        """Every element on the natural scale, with the estimated ones at `working`."""
        values = self.values.copy()
        values[self.estimated] = self.to_natural(working)
        return values

    def unpack(self, values: Any) -> dict[str, Any]:
        return {name: values[where].reshape(self.shapes[name]) for name, where in self.slices.items()}

    def place(self, name: str) -> int:
        """The position of an estimated element in the working vector."""
        names = self.estimated_names
        if name not in names:
            raise InputError(f"'{name}' is not an estimated parameter. {suggest(name, names)}")
        return names.index(name)

    def _by_step(self, random: Mapping[str, Parameter]) -> np.ndarray:
        """Steps are long enough that only neighbours interact. With no Markov structure there is one."""
        if not any(each.markov for each in random.values()):
            return np.flatnonzero(self.is_random)[None]
        times = {self.shapes[name][0] if each.markov else None for name, each in random.items()}
        if len(times) > 1:
            raise InputError(
                f"The random effects {', '.join(random)} must all have markov, and first axes of one length, "
                "or none of them may. Pad the shorter with fixed elements, or leave markov out."
            )
        place = np.full(self.values.size, -1)
        place[self.estimated] = np.arange(self.estimated.size)
        table = np.hstack([place[self.slices[name]].reshape(self.shapes[name][0], -1) for name in random])
        reach = min(max(int(each.markov) for each in random.values()), len(table))
        table = np.pad(table, ((0, -len(table) % reach), (0, 0)), constant_values=-1)
        return table.reshape(len(table) // reach, -1)


def _elements(name: str, parameter: Parameter, group: int) -> tuple[np.ndarray, ...]:
    """One checked parameter as flat columns."""

    def refuse(cause: str) -> InputError:
        return InputError(f"Parameter '{name}': {cause}")

    if not isinstance(parameter, Parameter):
        raise refuse(f"wrap its starting value, as in ja.Parameter({parameter!r}).")

    def column(key: str, default: float, kind: type) -> np.ndarray:
        given = getattr(parameter, key)
        try:
            stated: np.ndarray = np.asarray(default if given is None else given, dtype=kind)
            return np.broadcast_to(stated, np.shape(parameter.value)).ravel()
        except (TypeError, ValueError):
            raise refuse(f"{key} must be one number, or an array of the parameter's shape.") from None

    value = column("value", np.nan, float)
    lower, upper = column("lower", -np.inf, float), column("upper", np.inf, float)
    phase, fixed = column("phase", 1, int), column("fixed", False, bool)
    if not np.isfinite(value).all():
        raise refuse("its starting value must be finite.")
    if not (lower < upper).all():
        raise refuse("lower must be less than upper. To hold it still, use fixed=True.")
    if (outside := (value < lower) | (value > upper)).any():
        at = np.argmax(outside)
        raise refuse(f"its start, {value[at]:g}, is outside its bounds of {lower[at]:g} to {upper[at]:g}.")
    if (phase < 1).any():
        raise refuse("phases count from 1. To hold it still, use fixed=True.")
    if parameter.log and (value[~fixed] <= 0).any():
        raise refuse("it is estimated on the log scale, so its start must be above zero.")
    if parameter.sum_to_zero and parameter.log:
        raise refuse("positive values cannot sum to zero. Drop log or sum_to_zero.")
    if parameter.sum_to_zero and abs(value.sum()) > 1e-9 * max(1.0, np.abs(value).sum()):
        raise refuse(f"its starting values sum to {value.sum():g}. Subtract their mean.")
    if parameter.labels is not None and len(parameter.labels) != value.size:
        raise refuse(f"it has {value.size} elements but {len(parameter.labels)} labels.")
    if parameter.random and (parameter.log or parameter.sum_to_zero or np.isfinite([lower, upper]).any()):
        raise refuse(
            "a random effect is integrated over all real numbers, so it cannot have bounds, log or "
            "sum_to_zero. Remove them."
        )
    if not isinstance(parameter.markov, int | np.integer) or parameter.markov < 0:
        raise refuse("markov must be True, or a whole number of steps.")
    if parameter.markov and not (parameter.random and np.ndim(parameter.value) and value.size):
        raise refuse("markov applies to an array with random=True, whose first axis is time.")
    shared = (parameter.log, group if parameter.sum_to_zero else -1, bool(parameter.random))
    return value, lower, upper, phase, fixed, *(np.full(value.size, each) for each in shared)
