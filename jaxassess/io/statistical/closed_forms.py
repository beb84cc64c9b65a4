"""The catchabilities and sigmas that the statistical model finds in closed form, made into parameters."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.assessment.compositions import AdjustedLognormal
from jaxassess.inference.lookup import with_narrow_places
from jaxassess.inference.parameters import Parameter
from jaxassess.inference.problem import BaseProblem
from jaxassess.inference.slots import Registry, Slot, as_slot
from jaxassess.io.results import Record
from jaxassess.io.statistical.build import StatisticalProblem


def with_closed_forms_free(problem: StatisticalProblem, fit: Record) -> tuple[StatisticalProblem, list[str]]:
    """A problem whose further parameters follow the old ones and start at the fit's values; and their names."""
    registry, stock = Registry(), problem.stock
    for name, parameter in problem.parameters.items():
        registry.add(name, parameter)

    def freed(old: Any, where: np.ndarray, which: np.ndarray, name: str, parameter: Parameter) -> Any:
        """`old`, with element `which` of a new parameter in each place that `where` marks."""
        if not where.any():
            return old
        places, constants = as_slot(old)
        places = places.copy()
        places[where] = registry.add(name, parameter).places[which]
        return Slot(places, np.where(where, 0.0, constants))

    if stock.indices is not None:
        errors, series = stock.indices.errors, problem.model.index_series
        names, counted = np.array([each.name for each in series]), errors.weight > 0
        free = np.isnan(errors.log_catchability) & np.isin(np.arange(names.size), errors.series[counted])
        start = Parameter(np.log(fit.array("catchability")[free]), labels=names[free].tolist())
        catchability = freed(
            errors.log_catchability, free, np.arange(free.sum()), "indices.log_catchability", start
        )
        free = counted & (errors.stated_sd == 0)
        groups, first, which = np.unique(
            errors.sigma_group[errors.series[free]], return_index=True, return_inverse=True
        )
        labels = [
            "pooled" if series[group].spec.sigma == "pooled" else series[group].index for group in groups
        ]
        start = Parameter(
            fit.array("index_sd")[stock.indices.year, errors.series][free][first], log=True, labels=labels
        )
        sd = freed(errors.stated_sd, free, which, "indices.sigma", start)
        # An observation of no weight must not be left with a sigma of zero.
        sd = Slot(sd.places, np.where(counted, sd.constants, 1.0)) if isinstance(sd, Slot) else sd
        errors = replace(errors, log_catchability=catchability, stated_sd=sd)
        stock = replace(stock, indices=stock.indices._replace(errors=errors))
    compositions = []
    for members, group in zip(problem.observations.composition_series, stock.compositions, strict=True):
        if isinstance(group.likelihood, AdjustedLognormal):
            places, constants = as_slot(group.cells.dispersion)
            free = (
                (places < 0) & (constants == 0) & (np.array([each.settings.weight for each in members]) > 0)
            )
            chosen = [each for each, is_free in zip(members, free, strict=True) if is_free]
            fitted = dict(zip(fit.array("composition"), fit.array("composition_dispersion"), strict=True))
            start = Parameter(
                [fitted[each.key] for each in chosen], log=True, labels=[each.name for each in chosen]
            )
            sigma = freed(
                group.cells.dispersion, free, np.arange(free.sum()), f"{group.component}.sigma", start
            )
            group = replace(group, cells=group.cells._replace(dispersion=sigma))
        compositions.append(group)
    other = copy.copy(problem)
    other.stock = with_narrow_places(replace(stock, compositions=tuple(compositions)))
    BaseProblem.__init__(other, problem.programs, registry.parameters, other.stock, problem.positive)
    other.derived_labels = problem.derived_labels
    return other, [name for name in registry.parameters if name not in problem.parameters]
