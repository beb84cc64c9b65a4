"""What a kind with a likelihood provides, and the parts of that which kinds share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.inference.batches import over_rows
from jaxassess.inference.estimate import Estimate, estimate
from jaxassess.inference.lookup import with_narrow_places
from jaxassess.inference.objective import CompiledModel
from jaxassess.inference.parameter_map import ParameterMap, Registry, as_map
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.plan import WHOLE_FIT, Plan
from jaxassess.inference.problem import BaseProblem
from jaxassess.io.results import Record
from jaxassess.kinds.observations import Observations
from jaxassess.kinds.surveys import IndexSeries
from jaxassess.likelihoods.indices import IndexErrors, IndexFit
from jaxassess.population.parts import StockArrays


class FreedParameters(Registry):
    """Values that a fit finds in closed form, as they are made into parameters."""

    def put(
        self, old: Array, where: np.ndarray, name: str, parameter: Parameter, which: Any = slice(None)
    ) -> Array:
        """`old`, with the elements `which` of a new parameter in the places that `where` marks."""
        if not where.any():
            return old
        places, constants = as_map(old)
        places = places.copy()
        places[where] = self.add(name, parameter).places[which]
        return ParameterMap(places, np.where(where, 0.0, constants))


class Assessment(BaseProblem, ABC):
    """A model as a pure function, whose `Outputs` have its `StockArrays` as `details["stock"]`."""

    series: ClassVar[tuple[str, ...]]
    """The derived quantities by year, among them ssb, recruits, fbar and biomass. All are positive."""

    def __init__(
        self,
        programs: CompiledModel,
        parameters: dict[str, Parameter],
        arrays: Any,
        years: Array,
        *others: str,
    ) -> None:
        """`others` are the derived quantities besides the series and the last spawning biomass and F."""
        parameters = parameters or {"nothing": Parameter(0.0, fixed=True)}
        positive = (*self.series, "ssb_final", "fbar_final", *others)
        super().__init__(programs, parameters, with_narrow_places(arrays), positive)
        self.derived_labels = dict.fromkeys(self.series, years.tolist())

    @abstractmethod
    def record(self, estimate: Estimate) -> Record:
        """All that is stored of a fit."""

    @abstractmethod
    def observations(self) -> Observations:
        """Which of its arrays are observations, what each is called, and how to draw them anew."""

    def natural_mortality(self) -> np.ndarray | None:
        """The one of its arrays that holds M, so that advice can be differentiated in it."""
        return None

    def until(self, last: int) -> Any:
        """Its arrays with nothing observed after the year at position `last`; None if masks cannot do that."""
        return None

    def without(self, survey: str) -> Any:
        """Its arrays with nothing observed by a survey; None if masks cannot do that."""
        return None

    def with_closed_forms_in(self, freed: FreedParameters, fit: Record) -> Any:
        """Its arrays, with a parameter for each value that has a closed form."""
        return self.arrays

    def fit(self, progress: Callable[[str], None], plan: Plan = WHOLE_FIT) -> Record:
        return self.record(estimate(self, progress, plan))

    def for_sampling(self, fit: Record) -> tuple[Self, list[str]]:
        """The problem with its closed forms as further parameters, started at the fit; and their names."""
        freed, other = FreedParameters(), copy.copy(self)
        for name, parameter in self.parameters.items():
            freed.add(name, parameter)
        arrays = with_narrow_places(self.with_closed_forms_in(freed, fit))
        BaseProblem.__init__(other, self.programs, freed.parameters, arrays, self.positive)
        other.derived_labels = self.derived_labels
        return other, [name for name in freed.parameters if name not in self.parameters]

    def stocks(self, points: Float[Array, "draw parameter"]) -> StockArrays:
        """The stock at each working vector, along a first axis."""
        return over_rows(self.programs, "stock draws", _stock_of(self.programs), points, self.inputs())

    def stock_slopes(
        self, x: Array, directions: Float[Array, "direction parameter"]
    ) -> tuple[StockArrays, StockArrays]:
        """The stock at a working vector, and its change along each direction."""
        stock = _stock_of(self.programs)

        def slopes(x: Array, directions: Array, inputs: Any) -> Any:
            along = partial(jax.jvp, lambda x: stock(x, inputs), (x,))
            return jax.vmap(lambda direction: along((direction,)), 0, (None, 0))(directions)

        program = self.programs.program("stock slopes", slopes, brief=True)
        return jax.tree.map(np.asarray, program(x, directions, self.inputs()))


def _stock_of(programs: CompiledModel) -> Callable[[Array, Any], StockArrays]:
    return lambda x, inputs: programs.objective(x, inputs)[1].details["stock"]


def index_errors(
    series: Sequence[IndexSeries],
    weights: Float[Array, "index year"],
    sigma_of: Sequence[str],
    catchability: Sequence[float | None] = (),
) -> tuple[IndexErrors, np.ndarray]:
    """Independent lognormal errors, and each observation's year. Series with the same `sigma_of` share a sigma.

    `catchability` stands in for the one that each series states. None is found in closed form.
    """
    observed = np.array([each.observed for each in series])
    which, year = np.nonzero(np.isfinite(observed))
    counts = (weights * np.isfinite(observed)).any(axis=1)
    owners = [
        "" if each.spec.sigma == "pooled" and counted else owner
        for each, owner, counted in zip(series, sigma_of, counts, strict=True)
    ]
    catchability = catchability or [each.spec.catchability for each in series]
    errors = IndexErrors(
        log_observed=np.log(observed[which, year]),
        weight=weights[which, year],
        calibration=np.where(counts[which], weights[which, year], 1.0),
        series=which,
        stated_sd=np.array([each.sd for each in series])[which, year],
        sigma_group=np.array([owners.index(owner) for owner in owners]),
        additional_sd=np.zeros(len(series)),
        log_catchability=np.log([each or np.nan for each in catchability]),
        autocorrelation=None,
        gap=np.concatenate([np.diff(each.year, prepend=each.year[0]) for each in series]),
    )
    return errors, year


def index_results(errors: IndexErrors, year: np.ndarray, years: int, fit: IndexFit) -> dict[str, Array]:
    """How a fit meets the indices, by year and series."""
    table = np.full((4, years, len(errors.sigma_group)), np.nan)
    table[:, year, errors.series] = np.exp(fit.log_predicted), fit.residual, fit.sd, fit.terms
    return dict(zip(("predicted", "residual", "sd", "term"), table, strict=True))


def free_index_errors(
    freed: FreedParameters, errors: IndexErrors, year: np.ndarray, series: Sequence[IndexSeries], fit: Record
) -> IndexErrors:
    """The errors, with a parameter for each catchability and sigma that the likelihood informs."""
    names, counted = np.array([each.name for each in series]), errors.weight > 0
    free = np.isnan(errors.log_catchability) & np.isin(np.arange(names.size), errors.series[counted])
    start = Parameter(np.log(fit.array("catchability")[free]), labels=names[free].tolist())
    catchability = freed.put(errors.log_catchability, free, "indices.log_catchability", start)

    def label(group: int) -> str:
        if series[group].spec.sigma == "pooled":
            return "pooled"
        return series[group].name if (errors.sigma_group == group).sum() == 1 else series[group].index

    free = counted & (errors.stated_sd == 0)
    group = errors.sigma_group[errors.series[free]]
    groups, first, which = np.unique(group, return_index=True, return_inverse=True)
    fitted = fit.array("index_sd")[year, errors.series][free][first]
    start = Parameter(fitted, log=True, labels=list(map(label, groups)))
    # An observation of no weight must not be left with a sigma of zero.
    sd = freed.put(np.where(counted, errors.stated_sd, 1.0), free, "indices.sigma", start, which)
    return replace(errors, log_catchability=catchability, stated_sd=sd)
