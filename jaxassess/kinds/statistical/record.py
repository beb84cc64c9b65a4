"""From a statistical model's optimum to its record."""

from collections import defaultdict
from typing import Any

import numpy as np

from jaxassess.errors import listed
from jaxassess.inference.estimate import Estimate
from jaxassess.inference.parameter_map import filled
from jaxassess.io.netcdf import Arrays
from jaxassess.io.results import Record
from jaxassess.kinds.assessment import index_results
from jaxassess.kinds.records import add_stock, engine_record
from jaxassess.kinds.statistical.build import StatisticalProblem
from jaxassess.kinds.statistical.equations import SERIES
from jaxassess.kinds.statistical.structure import Compositions
from jaxassess.likelihoods.compositions import AdjustedLognormal, DirichletMultinomial, Multinomial

CATCH_TOLERANCE = 1e-6


def record(problem: StatisticalProblem, estimate: Estimate) -> Record:
    model, details, indices = problem.model, estimate.curvature.outputs.details, problem.arrays.indices
    result, stock = engine_record(estimate, model.title, model.spec.note, SERIES), details["stock"]
    fits = {}
    if indices is not None:
        fits = index_results(indices.errors, indices.year, model.years.size, details["index_fit"])
    series = {name: estimate.derived(name) for name in SERIES}
    add_stock(result, model, stock, series, model.catch, details["catchability"], **fits)
    if model.spec.fbar_weighting != "equal":
        result.summary["stock"]["fbar_weighting"] = model.spec.fbar_weighting
    if indices is not None and indices.errors.autocorrelation is not None:
        rho = filled(indices.errors.autocorrelation, problem.layout.all_values(estimate.x))
        result.arrays["index_autocorrelation"] = ("index",), rho
    if model.length_edges is not None:
        result.arrays["length"] = ("length",), (model.length_edges[:-1] + model.length_edges[1:]) / 2
    result.arrays["catch_predicted"] = ("year", "fleet"), details["catch_predicted"]
    if details["discards"] is not None:
        result.arrays["discards_predicted"] = ("year", "fleet"), details["discards"]
    if model.discards is not None and model.discard_errors is not None:
        fitted = np.where(model.discard_errors.weight, model.discards, np.nan)
        result.arrays["discards"] = ("year", "fleet"), fitted
    result.arrays |= _curves(problem, details["figures"]) | _compositions(problem, details)
    result.summary["warnings"][:0] = shortfall_warnings(problem, stock.history.landings)
    return result


def shortfall_warnings(problem: StatisticalProblem, predicted: np.ndarray) -> list[str]:
    model = problem.model
    missed = np.abs(predicted - model.catch) / np.where(model.catch > 0, model.catch, np.inf)
    if model.catch_sd is not None or not (missed > CATCH_TOLERANCE).any():
        return []
    year, fleet = np.unravel_index(np.nanargmax(missed), missed.shape)
    return [
        f"The modelled stock cannot supply the catch in {listed(model.years[(missed > CATCH_TOLERANCE).any(axis=1)])} "
        f"with F under max_f = {model.spec.max_f:g}. The worst shortfall is {100 * missed[year, fleet]:.3g}% of "
        f"{list(model.spec.fleets)[fleet]}'s catch in {model.years[year]}. Check the catches and their units, "
        "the selectivities, and any bound on recruitment.ssb0."
    ]


def _curves(problem: StatisticalProblem, figures: dict[str, np.ndarray]) -> Arrays:
    """Selectivity blocks, each scaled to a peak of 1, and the stock-recruit curve of each regime."""
    model, blocks = problem.model, problem.curves.blocks
    rows = [block.curve for block in blocks]
    arrays: Arrays = {
        "curve_ssb": (("regime", "point"), figures["curve_ssb"]),
        "curve_recruits": (("regime", "point"), figures["curve_recruits"]),
        "block_gear": (("block",), np.array([block.gear for block in blocks])),
        "block_label": (("block",), np.array([_label(problem, block.gear) for block in blocks])),
        "block_first_year": (("block",), np.array([model.years[block.years[0]] for block in blocks])),
        "block_last_year": (("block",), np.array([model.years[block.years[-1]] for block in blocks])),
        "block_by_length": (("block",), np.array([block.spec.by_length for block in blocks])),
    }
    for axis in ("age", "length"):
        if (curves := figures.get(f"selectivity_at_{axis}")) is not None:
            peaks = curves[rows].max(axis=1, keepdims=True)
            arrays[f"block_at_{axis}"] = ("block", axis), curves[rows] / peaks
    if "length_key" in figures:
        arrays["length_key"] = (("age", "length"), figures["length_key"])
    return arrays


def _label(problem: StatisticalProblem, gear: str) -> str:
    return problem.model.gears[gear].label or gear.partition(".")[2]


def _sample_sizes(group: Compositions, dispersion: np.ndarray) -> np.ndarray:
    """By row, the multinomial sample that would count for as much in the objective. Unknown for a user's own."""
    bins, size = group.bins, group.bins.sample_size
    if isinstance(group.likelihood, AdjustedLognormal):
        with np.errstate(divide="ignore"):
            return bins.weight / dispersion[bins.series] ** 2
    if isinstance(group.likelihood, DirichletMultinomial):
        theta = dispersion[bins.series]
        return bins.weight * (1 + theta * size) / (1 + theta)
    return bins.weight * size * (1.0 if isinstance(group.likelihood, Multinomial) else np.nan)


def _compositions(problem: StatisticalProblem, details: dict[str, Any]) -> Arrays:
    """One entry for each year and class. A pooled bin's residual stands at its fullest class."""
    groups = problem.data.composition_series
    if not groups:
        return {}
    cells, dispersions, terms, number = defaultdict(list), [], [], 0
    fits = details["composition_fits"]
    for members, group, (predicted, fit) in zip(groups, problem.arrays.compositions, fits, strict=True):
        rows = [(number + place, row) for place, series in enumerate(members) for row in series.rows]
        number += len(members)
        sizes = [row.edges.size for _, row in rows]
        starts = np.cumsum([0, *sizes])
        class_of = np.array([row.class_of for _, row in rows])
        entry, seen = class_of + starts[:-1, None], class_of >= 0
        observed = np.concatenate([row.observed for _, row in rows])
        pooled_bin = np.full(observed.size, fit.residual.size)
        pooled_bin[entry[seen]] = group.pooled_bin[seen]
        order = np.argsort(-observed, kind="stable")
        fullest = order[np.unique(pooled_bin[order], return_index=True)[1]]
        residual = np.full(observed.size, np.nan)
        residual[fullest] = np.append(fit.residual, np.nan)[pooled_bin[fullest]]
        expected = np.bincount(entry[seen], predicted[seen], observed.size)
        cells["composition"].append(np.repeat([series for series, _ in rows], sizes))
        cells["year"].append(np.repeat(problem.model.years[group.year], sizes))
        cells["class"].append(np.concatenate([row.edges for _, row in rows]).astype(float))
        cells["observed"].append(observed)
        cells["predicted"].append(np.where(np.isnan(observed), np.nan, expected))
        cells["residual"].append(residual)
        cells["sample_size"].append(np.repeat(_sample_sizes(group, fit.dispersion), sizes))
        dispersions.append(fit.dispersion)
        terms.append(np.bincount(group.bins.series, group.bins.weight * fit.terms))
    every = [series for members in groups for series in members]
    labels = [_label(problem, each.gear) + ", discards" * each.table.startswith("discards") for each in every]
    return {
        **{f"cell_{name}": (("cell",), np.concatenate(parts)) for name, parts in cells.items()},
        "composition": (("composition",), np.array([series.key for series in every])),
        "composition_label": (("composition",), np.array(labels)),
        "composition_table": (("composition",), np.array([series.table for series in every])),
        "composition_dispersion": (("composition",), np.concatenate(dispersions)),
        "composition_term": (("composition",), np.concatenate(terms)),
    }
