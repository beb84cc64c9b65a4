"""The statistical model's observations, by name."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxassess.assessment.simulate import draw
from jaxassess.assessment.stock import Stock
from jaxassess.inference.slots import Slot, filled
from jaxassess.io.observed import Block, Observed, Terms, leaf_of
from jaxassess.io.statistical.build import StatisticalProblem

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def statistical_observed(problem: StatisticalProblem) -> Observed:
    stock, years = problem.arrays, problem.model.years
    blocks: list[Block] = []
    terms: dict[str, Terms] = {}

    def add(name: str, array: np.ndarray, places: np.ndarray, series: Any, year: Any, logged: bool) -> Block:
        series, year = np.asarray(series)[places], years[year[places]]
        labels = [f"{each} {at}" for each, at in zip(series, year, strict=True)]
        blocks.append(Block(name, leaf_of(problem, array), places, labels, logged, series, year))
        return blocks[-1]

    if stock.indices is not None:
        errors = stock.indices.errors
        names = np.array([each.name for each in problem.model.index_series])[errors.series]
        used = np.flatnonzero(errors.weight > 0)
        block = add("indices", errors.log_observed, used, names, stock.indices.year, logged=True)
        terms["indices"] = Terms(used, block.labels, errors.weight[used] * _LOG_ROOT_TWO_PI)
    year, fleet = np.indices(stock.fleets.catch.shape).reshape(2, -1)
    names = np.array(list(problem.model.spec.fleets))[fleet]
    block = add("catch", stock.fleets.catch, np.flatnonzero(stock.fleets.catch), names, year, logged=False)
    if stock.fleets.effort is not None:
        terms["catch"] = Terms(block.places, block.labels, _LOG_ROOT_TWO_PI)
    rows: dict[str, list[tuple[str, bool]]] = {}
    for block, described in _compositions(problem):
        blocks.append(block)
        rows.setdefault(block.name, []).extend(described)
    for name, described in rows.items():
        used = np.flatnonzero([counts for _, counts in described])
        terms[name] = Terms(used, [described[place][0] for place in used])
    penalties = {
        name: f"normal(mean 0, sd {'recruitment.sigma' if name.startswith('recruitment') else name + '.sd'})"
        for name in problem.parameters
        if name.endswith(".deviations")
    }
    penalties |= {
        f"{each.key}.values": "its smoothing penalty" for each in problem.curves.blocks if each.spec.smoothing
    }
    constants = [leaf_of(problem, group.cells.constant) for group in stock.compositions]
    return Observed(blocks, terms, _simulate, penalties, constants)


def _compositions(problem: StatisticalProblem) -> Iterator[tuple[Block, list[tuple[str, bool]]]]:
    """The cells of each group, and each row's label and whether it has any weight."""
    model = problem.model
    for members, group in zip(
        problem.observations.composition_series, problem.arrays.compositions, strict=True
    ):
        cells, years = group.cells, model.years[group.year]
        names = np.array([series.name for series in members])[cells.series]
        points: Any = model.length_edges if group.by_length else model.ages
        lowest = np.full(len(cells.row) + 1, points.size)
        np.minimum.at(lowest, group.cell, np.indices(group.cell.shape)[1])
        places = np.flatnonzero(cells.counted * cells.weight[cells.row])
        row, axis = cells.row[places], "length" if group.by_length else "age"
        labels = [
            f"{names[at]} {years[at]} {axis} {points[first]:g}"
            for at, first in zip(row, lowest[places], strict=True)
        ]
        leaf = leaf_of(problem, cells.log_observed)
        rows = [
            (f"{name} {year}", weight > 0)
            for name, year, weight in zip(names, years, cells.weight, strict=True)
        ]
        yield Block(group.component, leaf, places, labels, True, names[row], years[row], row), rows


def _simulate(key: Array, values: Array, template: Stock) -> list[Array]:
    def is_slot(node: Any) -> bool:
        return isinstance(node, Slot)

    drawn = draw(key, filled(template, values))
    return jax.tree.leaves(
        jax.tree.map(lambda old, new: old if is_slot(old) else new, template, drawn, is_leaf=is_slot)
    )
