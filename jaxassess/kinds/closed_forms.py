"""The catchabilities and sigmas that a model finds in closed form, made into parameters."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.inference.lookup import with_narrow_places
from jaxassess.inference.parameter_map import ParameterMap, Registry, as_map
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.problem import BaseProblem
from jaxassess.io.results import Record
from jaxassess.kinds.cohort.vpa_build import VpaProblem
from jaxassess.kinds.statistical.build import StatisticalProblem
from jaxassess.kinds.statistical.structure import CatchAtAge
from jaxassess.likelihoods.compositions import AdjustedLognormal
from jaxassess.likelihoods.indices import IndexErrors


class _Freed(Registry):
    def put(
        self, old: Any, where: np.ndarray, name: str, parameter: Parameter, which: Any = slice(None)
    ) -> Any:
        """`old`, with the elements `which` of a new parameter in the places that `where` marks."""
        if not where.any():
            return old
        places, constants = as_map(old)
        places = places.copy()
        places[where] = self.add(name, parameter).places[which]
        return ParameterMap(places, np.where(where, 0.0, constants))


def with_closed_forms_free(problem: BaseProblem, fit: Record) -> tuple[BaseProblem, list[str]]:
    """The problem with further parameters, last in order and started at the fit; and their names."""
    freed, arrays = _Freed(), problem.arrays
    for name, parameter in problem.parameters.items():
        freed.add(name, parameter)
    if isinstance(problem, VpaProblem):
        arrays = replace(
            arrays, errors=_indices(freed, arrays.errors, arrays.year, problem.model.series, fit)
        )
    elif isinstance(problem, StatisticalProblem):
        if (indices := arrays.indices) is not None:
            errors = _indices(freed, indices.errors, indices.year, problem.model.index_series, fit)
            arrays = replace(arrays, indices=indices._replace(errors=errors))
        arrays = _compositions(freed, arrays, problem.observations.composition_series, fit)
    other = copy.copy(problem)
    BaseProblem.__init__(
        other, problem.programs, freed.parameters, with_narrow_places(arrays), problem.positive
    )
    other.derived_labels = problem.derived_labels
    return other, [name for name in freed.parameters if name not in problem.parameters]


def _indices(freed: _Freed, errors: IndexErrors, year: np.ndarray, series: Sequence[Any], fit: Record) -> Any:
    names, counted = np.array([each.name for each in series]), errors.weight > 0
    free = np.isnan(errors.log_catchability) & np.isin(np.arange(names.size), errors.series[counted])
    start = Parameter(np.log(fit.array("catchability")[free]), labels=names[free].tolist())
    catchability = freed.put(errors.log_catchability, free, "indices.log_catchability", start)

    def label(group: int) -> str:
        alone = (errors.sigma_group == group).sum() == 1
        return (
            "pooled"
            if series[group].spec.sigma == "pooled"
            else names[group]
            if alone
            else series[group].index
        )

    free = counted & (errors.stated_sd == 0)
    groups, first, which = np.unique(
        errors.sigma_group[errors.series[free]], return_index=True, return_inverse=True
    )
    fitted = fit.array("index_sd")[year, errors.series][free][first]
    start = Parameter(fitted, log=True, labels=[str(label(group)) for group in groups])
    # An observation of no weight must not be left with a sigma of zero.
    sd = freed.put(np.where(counted, errors.stated_sd, 1.0), free, "indices.sigma", start, which)
    return replace(errors, log_catchability=catchability, stated_sd=sd)


def _compositions(
    freed: _Freed, stock: CatchAtAge, series: Sequence[Sequence[Any]], fit: Record
) -> CatchAtAge:
    groups = []
    for members, group in zip(series, stock.compositions, strict=True):
        if isinstance(group.likelihood, AdjustedLognormal):
            places, constants = as_map(group.bins.dispersion)
            free = (places < 0) & (constants == 0) & [each.settings.weight > 0 for each in members]
            chosen = [members[place] for place in np.flatnonzero(free).tolist()]
            fitted = dict(zip(fit.array("composition"), fit.array("composition_dispersion"), strict=True))
            start = Parameter(
                [fitted[each.key] for each in chosen], log=True, labels=[each.name for each in chosen]
            )
            sigma = freed.put(group.bins.dispersion, free, f"{group.component}.sigma", start)
            group = replace(group, bins=group.bins._replace(dispersion=sigma))
        groups.append(group)
    return replace(stock, compositions=tuple(groups))
