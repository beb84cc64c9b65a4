"""The one reader of natural mortality, maturity and weights."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import listed
from jaxassess.io import grids
from jaxassess.kinds.inputs import Inputs
from jaxassess.population.parts import Biology, in_one_region

WEIGHTS = ("weight", "spawning_weight", "catch_weight")
_WEIGHT_RATIO = 8.0
"""Below a slipped decimal mark, and far above what growth or condition does to the weight of an age."""
_LIGHT = 0.05
"""Ages under this share of the heaviest are not judged, as their weights are often rounded to nothing."""


def read_biology(
    model: Inputs, catch: Float[Array, "year table_age"] | None, most_mortality: float = 10.0
) -> dict[str, Float[Array, "year age"]]:
    """What is stated under `[biology]`, by its key there.

    Where a table goes on beyond the plus group, as the `catch` in numbers does, its ages are averaged by catch.
    """
    mortality = grids.Limits(0.0, most_mortality, above_lower=True)
    limits = {"natural_mortality": mortality, "maturity": grids.PROPORTION}
    limits |= {name: grids.NOT_NEGATIVE for name in WEIGHTS if getattr(model.spec.biology, name) is not None}
    return {name: _read(model, name, each, catch) for name, each in limits.items()}


def stated_biology(model: Inputs, catch: Array, most_mortality: float = 10.0) -> tuple[Biology, Array]:
    """For a kind whose weights are all stated: its biology, and the weight of a fish in the catch."""
    tables = read_biology(model, catch, most_mortality)
    warn_of_odd_weights(model, {f"biology.{name}": tables[name] for name in WEIGHTS if name in tables})
    *weights, catch_weight = (tables.get(name, tables["weight"]) for name in WEIGHTS)
    time = np.float64(model.spec.biology.spawning_time)
    return in_one_region(tables["natural_mortality"], tables["maturity"], *weights, time), catch_weight  # type: ignore[call-arg]


def _read(model: Inputs, name: str, limits: grids.Limits, catch: Array | None) -> Array:
    key, stated, last = f"biology.{name}", getattr(model.spec.biology, name), model.ages.size - 1
    if stated.file is None:
        return model.by_age(key, stated, limits)
    ages = model.ages[0] + np.arange(last + 2 if catch is None else max(catch.shape[1], last + 2))
    table = grids.table_by_age(key, stated, model.years, ages, limits)
    values, older = table[:, : last + 1].copy(), table[:, last:]
    goes_on = np.isfinite(older[:, 1:]).any()
    if catch is not None and catch[:, last + 1 :].any() and goes_on:
        caught = catch[:, last:]
        older = older[:, : caught.shape[1]]
        known = older > 0 if name in WEIGHTS else np.isfinite(older)
        for year, age in np.argwhere((caught > 0) & ~known)[:1]:
            model.warn(
                f"{stated.file} has no {name.replace('_', ' ')} for age {ages[last + age]} in {model.years[year]}, "
                f"when fish of that age were caught. In {listed(model.years[((caught > 0) & ~known).any(axis=1)], 5)}, "
                "the plus group has the mean of its other ages. Fill in the gaps."
            )
        # A year with no catch in the plus group has the mix of ages of the last that had one.
        shares = caught[grids.latest_marked(caught.any(axis=1))] * known
        total = shares.sum(axis=1)
        np.divide((shares * np.nan_to_num(older)).sum(axis=1), total, out=values[:, last], where=total > 0)
    elif goes_on and name in WEIGHTS and (catch is None or catch.shape[1] == last + 1):
        model.warn(
            f"{stated.file} has ages above {ages[last]}, which are not used: the whole plus group has the weight "
            f"of age {ages[last]}. End the table with the plus group's mean weight."
        )
    if name == "catch_weight" and catch is not None:
        # What was not caught was not weighed, and takes the weight of the last year when it was.
        weighed = catch.any(axis=1, keepdims=True) & np.isfinite(values)
        filled = np.take_along_axis(values, grids.latest_marked(weighed), axis=0)
        values = np.where(np.add.reduceat(catch, range(last + 1), axis=1) > 0, values, filled)
    return grids.without_gaps(key, stated, values, model.years, model.ages)


def warn_of_odd_weights(model: Inputs, weights: Mapping[str, Float[Array, "year age"]]) -> None:
    """Of weights, by their keys, that seem to be in different units."""
    usual = {key: np.median(values, axis=0) for key, values in weights.items()}
    judged = {key: values > _LIGHT * values.max() for key, values in usual.items()}
    for key, values in weights.items():
        odd = judged[key] & ((values > _WEIGHT_RATIO * usual[key]) | (values < usual[key] / _WEIGHT_RATIO))
        for year, age in np.argwhere(odd)[:1]:
            model.warn(
                f"{key} is {values[year, age]:g} at age {model.ages[age]} in {model.years[year]}, where that age's "
                f"median is {usual[key][age]:g}. Check the units, and for zeros that mean missing, in "
                f"{listed(model.years[odd.any(axis=1)], 5)}."
            )
    for first, second in combinations(weights, 2):
        both = judged[first] & judged[second]
        ratio = np.median(usual[second][both] / usual[first][both]) if both.any() else 1.0
        if not 1 / _WEIGHT_RATIO < ratio < _WEIGHT_RATIO:
            return model.warn(f"{second} is about {ratio:.4g} times {first}. Give all weights in one unit.")
