"""The statistical model as diagnostics and sampling need it: its observations, peels and closed forms."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import ParameterMap, as_map, filled
from jaxassess.inference.parameters import Parameter
from jaxassess.io.results import Record
from jaxassess.kinds.assessment import FreedParameters, free_index_errors
from jaxassess.kinds.observations import Block, Observations, Terms, by_year, index_observations, leaf_of
from jaxassess.kinds.statistical.build import StatisticalProblem
from jaxassess.kinds.statistical.record import record
from jaxassess.kinds.statistical.simulate import draw
from jaxassess.kinds.statistical.structure import CatchAtAge
from jaxassess.likelihoods.compositions import AdjustedLognormal


class StatisticalAssessment(StatisticalProblem):
    def record(self, estimate: Estimate) -> Record:
        return record(self, estimate)

    def natural_mortality(self) -> np.ndarray:
        return self.arrays.biology.mortality

    def until(self, last: int) -> CatchAtAge:
        stock, fleets, indices = self.arrays, self.arrays.fleets, self.arrays.indices
        kept = np.arange(len(fleets.catch)) <= last

        def masked(by_year: Any) -> Any:
            """Zero after the last year, even where it was a parameter."""
            if isinstance(by_year, ParameterMap):
                return ParameterMap(masked(by_year.places + 1) - 1, masked(by_year.constants))
            return None if by_year is None else (by_year.T * kept).T

        def observed(part: Any) -> Any:
            errors = part and part.errors and part.errors._replace(weight=masked(part.errors.weight))
            return part and part._replace(errors=errors)

        if indices is not None:
            errors = indices.errors.without(indices.year > last)
            indices = indices._replace(errors=errors, steps=masked(indices.steps))
        compositions = tuple(
            replace(group, bins=group.bins._replace(weight=group.bins.weight * (group.year <= last)))
            for group in stock.compositions
        )
        penalties, recruitment = stock.penalties, stock.recruitment
        if recruitment.biology_year is not None:
            recruitment = recruitment._replace(biology_year=np.full_like(recruitment.biology_year, last))
        fleets = observed(fleets)._replace(catch=masked(fleets.catch), discards=observed(fleets.discards))
        yearly = {name: masked(getattr(penalties, name)) for name in ("log_mean_recruits", "high_f")}
        stock = replace(stock, fleets=fleets, recruitment=recruitment, penalties=penalties._replace(**yearly))
        return replace(stock, indices=indices, compositions=compositions)

    def without(self, survey: str) -> CatchAtAge:
        indices, groups = self.arrays.indices, []
        dropped = np.array([each.index == survey for each in self.model.series])[indices.errors.series]
        for members, group in zip(self.data.composition_series, self.arrays.compositions, strict=True):
            kept = np.array([each.gear != f"indices.{survey}" for each in members])[group.bins.series]
            groups.append(replace(group, bins=group.bins._replace(weight=group.bins.weight * kept)))
        indices = indices._replace(errors=indices.errors.without(dropped))
        return replace(self.arrays, indices=indices, compositions=tuple(groups))

    def with_closed_forms_in(self, freed: FreedParameters, fit: Record) -> CatchAtAge:
        indices, groups = self.arrays.indices, []
        if indices is not None:
            errors = free_index_errors(freed, indices.errors, indices.year, self.model.series, fit)
            indices = indices._replace(errors=errors)
        for members, group in zip(self.data.composition_series, self.arrays.compositions, strict=True):
            if isinstance(group.likelihood, AdjustedLognormal):
                places, constants = as_map(group.bins.dispersion)
                free = (places < 0) & (constants == 0) & [each.settings.weight > 0 for each in members]
                chosen = list(compress(members, free))
                fitted = dict(zip(fit.array("composition"), fit.array("composition_dispersion"), strict=True))
                labels = [each.name for each in chosen]
                start = Parameter([fitted[each.key] for each in chosen], log=True, labels=labels)
                sigma = freed.put(group.bins.dispersion, free, f"{group.component}.sigma", start)
                group = replace(group, bins=group.bins._replace(dispersion=sigma))
            groups.append(group)
        return replace(self.arrays, indices=indices, compositions=tuple(groups))

    def observations(self) -> Observations:
        stock, years = self.arrays, self.model.years
        blocks: list[Block] = []
        terms: dict[str, Terms] = {}

        if (indices := stock.indices) is not None:
            series = self.model.series
            block, terms["indices"] = index_observations(self, indices.errors, series, years[indices.year])
            blocks.append(block)
        totals, fleets = {"catch": (stock.fleets.catch, stock.fleets.errors)}, list(self.model.spec.fleets)
        if (discards := stock.fleets.discards) is not None and discards.errors is not None:
            totals["discards"] = discards.mass, discards.errors
        for name, (mass, errors) in totals.items():
            used = mass if errors is None else mass * errors.weight
            blocks.append(block := by_year(self, name, mass, used, fleets, years[:, None], logged=False))
            if errors is not None:
                terms[name] = block.lognormal_terms(errors.weight)
        rows: dict[str, list[tuple[str, bool]]] = {}
        for block, described in _compositions(self):
            blocks.append(block)
            rows.setdefault(block.name, []).extend(described)
        for name, described in rows.items():
            used = np.flatnonzero([counts for _, counts in described])
            terms[name] = Terms(used, [described[place][0] for place in used])
        penalties = {
            name: f"normal(mean 0, sd {'recruitment.sigma' if name.startswith('recruitment') else name + '.sd'})"
            for name in self.parameters
            if name.endswith(".deviations")
        }
        spec = self.model.spec
        if (power := spec.recruitment.likelihood_weight) != 1 and "recruitment.deviations" in penalties:
            penalties["recruitment.deviations"] += f" to the power {power:g}"
        if spec.initial.prior_sd:
            penalties |= dict.fromkeys(["initial.numbers", "initial.relative_numbers"], "initial.prior_sd")
        smoothed = [f"{each.key}.values" for each in self.curves.blocks if each.spec.smoothing]
        penalties |= dict.fromkeys(smoothed, "its smoothing penalty")
        constants = [leaf_of(self, group.bins.constant) for group in stock.compositions]
        return Observations(blocks, terms, _simulate, penalties, constants)


def _compositions(problem: StatisticalProblem) -> Iterator[tuple[Block, list[tuple[str, bool]]]]:
    """The bins of each group, and each row's label and whether it has any weight."""
    model = problem.model
    for members, group in zip(problem.data.composition_series, problem.arrays.compositions, strict=True):
        bins, years = group.bins, model.years[group.year]
        names = np.array([series.name for series in members])[bins.series]
        points: Any = model.length_edges if group.by_length else model.ages
        lowest = np.full(len(bins.row) + 1, points.size)
        np.minimum.at(lowest, group.pooled_bin, np.indices(group.pooled_bin.shape)[1])
        places = np.flatnonzero(bins.counted * bins.weight[bins.row])
        row, axis = bins.row[places], "length" if group.by_length else "age"
        samples = [f"{name} {year}" for name, year in zip(names, years, strict=True)]
        labels = [f"{samples[bins.row[at]]} {axis} {points[lowest[at]]:g}" for at in places]
        leaf = leaf_of(problem, bins.log_observed)
        rows = list(zip(samples, bins.weight > 0, strict=True))
        yield Block(group.component, leaf, places, labels, True, names[row], years[row], row), rows


def _simulate(key: Array, values: Array, template: CatchAtAge) -> list[Array]:
    def is_map(node: Any) -> bool:
        return isinstance(node, ParameterMap)

    drawn = draw(key, filled(template, values))
    kept = jax.tree.map(lambda old, new: old if is_map(old) else new, template, drawn, is_leaf=is_map)
    return jax.tree.leaves(kept)
