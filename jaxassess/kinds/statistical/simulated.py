"""A simulated data set as ordinary input tables."""

from collections import defaultdict
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxassess.errors import InputError
from jaxassess.kinds.statistical.build import StatisticalProblem
from jaxassess.kinds.statistical.equations import SERIES
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.record import shortfall_warnings
from jaxassess.kinds.statistical.simulate import DATA_SETS, DATA_SETS_WITH_USERS_CODE, DataSet

Rows = list[dict[str, Any]]


def _require_design(model: StatisticalInputs) -> None:
    """An error that is found from residuals cannot be found where there are no data."""
    for each in model.series:
        if each.planned and not isinstance(each.spec.sigma, float):
            raise model.error(f"indices.{each.index}.sigma", "an index with no data needs a number here.")
    for series in (each for each in model.compositions if each.planned):
        if series.settings.likelihood == "adjusted_lognormal" and series.settings.sigma is None:
            raise model.error(f"{series.key}.sigma", "compositions with no data need a number here.")
        if series.settings.values_are_counts:
            raise model.error(f"{series.key}.sample_size", "state it in place of values_are_counts.")


def data_sets(
    problem: StatisticalProblem, values: np.ndarray, seed: int | None, count: int, note: str
) -> tuple[list[dict[str, bytes]], dict[str, Any]]:
    """The files of each data set, and the true derived quantities. With no seed, the data have no noise."""
    _require_design(model := problem.model)
    groups = problem.data.composition_series
    classes = tuple(np.array([row.class_of for each in members for row in each.rows]) for members in groups)
    program = DATA_SETS_WITH_USERS_CODE if model.document.code_hashes() else DATA_SETS
    found = program(values, problem.arrays, classes, np.int64(seed or 0), np.arange(count))
    drawn, expected, derived, catch = jax.tree.map(np.asarray, found)
    for shortfall in shortfall_warnings(problem, catch):
        raise InputError(f"{model.title}: nothing is simulated. {shortfall}")
    sets = (expected if seed is None else jax.tree.map(itemgetter(number), drawn) for number in range(count))
    return [_files(problem, data, note) for data in sets], {name: derived[name] for name in SERIES} | derived


def _files(problem: StatisticalProblem, data: DataSet, note: str) -> dict[str, bytes]:
    """The model file, pointed at the simulated tables."""
    model, fleets = problem.model, list(problem.model.fleets)
    tables: dict[str, Rows] = defaultdict(list)
    title = model.title.removesuffix(" (simulated data)") + " (simulated data)"
    changes: dict[str, Any] = {"note": note, "title": title}
    changes |= {f"data.{name}": None for name in type(model.spec.data).model_fields if name != "catch"}
    changes |= dict.fromkeys(["index_defaults.data", *(f"indices.{name}.data" for name in model.indices)])
    if model.catch_sd is not None:
        changes |= {f"fleets.{name}.catch_multiplier": None for name in model.spec.fleets}
        tables["catch"] = [
            {"year": model.years[year], "fleet": fleets[fleet], "catch": catch}
            for (year, fleet), catch in np.ndenumerate(data.catch)
        ]
    if model.discard_errors is not None and data.discards is not None:
        tables["discards"] = [
            {"year": model.years[year], "fleet": fleets[fleet], "discards": data.discards[year, fleet]}
            for year, fleet in np.argwhere(model.discard_errors.weight + model.discards)
        ]
    values = iter([] if data.log_indices is None else np.exp(data.log_indices))
    for each in model.series:
        names = {"index": each.index} | ({} if each.age is None else {"age": each.age})
        for year in each.year:
            error = {"sd": each.sd[year]} if each.spec.sigma == "table" else {}
            entry = {"year": model.years[year], **names, "value": next(values)}
            tables[each.spec.table_key].append(entry | error)
    for members, proportions in zip(problem.data.composition_series, data.proportions, strict=True):
        shares = iter(proportions)
        for series in members:
            axis, owner = series.table.rpartition("_")[2], series.owner
            edges = np.unique(np.concatenate([row.edges for row in series.rows]))
            edges = edges if series.by_length else np.arange(edges[0], edges[-1] + 1)
            counted = series.settings.likelihood != "adjusted_lognormal"
            for row in series.rows:
                drawn = np.zeros(edges.size)
                own = next(shares)[: row.edges.size]
                drawn[np.searchsorted(edges, row.edges)] = np.where(np.isnan(row.observed), np.nan, own)
                size = {"sample_size": row.sample_size} if counted else {}
                # Rounding takes the noise of the division out of whole counts.
                drawn = np.round(drawn * max(round(row.sample_size), 1), 11) if counted else drawn
                heading = {"year": model.years[row.year], owner: series.name}
                tables[series.table] += [
                    heading | {axis: edge, "value": value} | size
                    for edge, value in zip(edges.tolist(), drawn.tolist(), strict=True)
                ]
    columns = {f"data.{name}": as_columns(rows) for name, rows in tables.items()}
    return model.document.with_tables(changes, columns)


def as_columns(rows: Rows) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}
