"""Warnings about input that is valid, but more likely a slip than a choice."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from jaxassess.errors import listed
from jaxassess.io import grids
from jaxassess.io.tables import Table, normalise_name

_WEIGHT_RATIO = 8.0
"""Below a slipped decimal mark, and far above what growth or condition does to the weight of an age."""
_LIGHT = 0.05
"""Ages under this share of the heaviest are not judged, as their weights are often rounded to nothing."""


def _some(years: Any) -> str:
    return listed(np.unique(years), 5)


def stray_rows(table: Table, catch_years: np.ndarray, years_stated: bool, also: Any = ()) -> Iterator[str]:
    """Values in years with no catch. A file that states its `years` may leave out ones that run on unbroken.

    `also` are further years that the model uses.
    """
    expected = catch_years
    if years_stated:
        every = np.union1d(table.keys["year"], catch_years)
        run = every - np.arange(every.size)
        expected = every[run == run[every == catch_years[0]]]
    stray = ~np.isin(table.keys["year"], np.append(expected, also)) & ~np.isnan(table.values)
    if stray.any():
        yield (
            f"{table.where(int(np.argmax(stray)))}: the values of {_some(table.keys['year'][stray])} are not "
            f"used, because the catches run from {catch_years[0]} to {catch_years[-1]}."
        )


def idle_span(key: str, span: list[int] | None, catch_years: np.ndarray) -> Iterator[str]:
    if not grids.within(catch_years, span).any():
        yield f"{key} = {span} covers no year of the catches, {catch_years[0]} to {catch_years[-1]}."


def idle_exclusions(key: str, excluded: list[int], catch_years: np.ndarray) -> Iterator[str]:
    if (stray := np.setdiff1d(excluded, catch_years).astype(int)).size:
        yield (
            f"{key}.exclude_years has {_some(stray)}, but the catches run from {catch_years[0]} to "
            f"{catch_years[-1]}."
        )


def undeclared_plus_group(table: Table, name: str, last_age: int, remedy: str) -> Iterator[str]:
    """For a survey whose `last_age` the model takes as a single age."""
    mine = (table.keys["index"] == normalise_name(name)) & ~np.isnan(table.values)
    if last_age in table.plus_groups and not (table.keys["age"][mine] > last_age).any():
        yield (
            f"{table.path} has age {last_age} as a plus group, but index '{name}' takes it as one age. {remedy}"
        )


def odd_weights(weights: Mapping[str, np.ndarray], years: np.ndarray, ages: np.ndarray) -> Iterator[str]:
    """Weights by year and age, by their keys, that seem to be in different units."""
    usual = {key: np.median(values, axis=0) for key, values in weights.items()}
    judged = {key: values > _LIGHT * values.max() for key, values in usual.items()}
    for key, values in weights.items():
        odd = judged[key] & ((values > _WEIGHT_RATIO * usual[key]) | (values < usual[key] / _WEIGHT_RATIO))
        if odd.any():
            year, age = np.argwhere(odd)[0]
            yield (
                f"{key} is {values[year, age]:g} at age {ages[age]} in {years[year]}, where that age's median is "
                f"{usual[key][age]:g}. Check the units, and for zeros that mean missing, in "
                f"{_some(years[odd.any(axis=1)])}."
            )
    for first, second in combinations(weights, 2):
        both = judged[first] & judged[second]
        ratio = np.median(usual[second][both] / usual[first][both]) if both.any() else 1.0
        if not 1 / _WEIGHT_RATIO < ratio < _WEIGHT_RATIO:
            yield f"{second} is about {ratio:.4g} times {first}. Give all weights in one unit."
            return
