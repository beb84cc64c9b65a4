"""Warnings about a statistical model's settings that do nothing, or not what they seem to."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io import grids
from jaxassess.kinds import input_warnings
from jaxassess.kinds.statistical.composition_rows import Series
from jaxassess.kinds.statistical.spec import Index, Selectivity

if TYPE_CHECKING:
    from jaxassess.kinds.statistical.model import StatisticalModel

_FEW_VALUES = 3


def warnings_about(model: "StatisticalModel") -> list[str]:
    found = [*_weights(model)]
    found += input_warnings.idle_span(
        "recruitment.deviation_years", model.spec.recruitment.deviation_years, model.catch_years
    )
    for key, gear in model.gears.items():
        found += _blocks(model, key, gear.selectivity or [])
    for name, index in model.indices.items():
        found += _index(model, name, index)
    for series in model.compositions:
        found += _compositions(model, series)
    return list(dict.fromkeys(found))


def _weights(model: "StatisticalModel") -> Iterator[str]:
    spec, ages = model.spec, model.ages
    # An index's unit is lost in its catchability, and a fleet's weight of 1 gives a catch in numbers.
    compared = {
        key if key.startswith("biology") else f"{key}.weight": values
        for key, values in model.weights.items()
        if not key.startswith("indices") and (values != 1).any()
    }
    if (growth := spec.growth) and None not in (growth.linf.start, growth.k.start, growth.t0.start):
        linf, k, t0 = (np.asarray(each.start) for each in (growth.linf, growth.k, growth.t0))
        grown = growth.length_weight_a * (linf * -np.expm1(-k * (ages + 0.5 - t0))) ** growth.length_weight_b
        compared["the weight from [growth]"] = np.tile(grown, (model.years.size, 1))
    yield from input_warnings.odd_weights(compared, model.years, ages)
    for name, fleet in spec.fleets.items():
        if fleet.weight is not None and isinstance(fleet.weight.value, float) and fleet.weight.value != 1:
            yield (
                f"fleets.{name}.weight makes every fish weigh {fleet.weight.value:g}. To weight the fleet's "
                "data, use age_compositions.weight or length_compositions.weight."
            )
    if (stated := spec.biology.weight) is not None and stated.file is not None:
        try:
            grids.by_age(model.document, "weight", stated, model.years, ages[-1:] + 1, grids.NOT_NEGATIVE)
        except InputError:
            return
        yield (
            f"{stated.file} has ages above {ages[-1]}, which are not used: the whole plus group has the weight "
            f"of age {ages[-1]}. End the table with the plus group's mean weight."
        )


def _blocks(model: "StatisticalModel", gear: str, blocks: list[Selectivity]) -> Iterator[str]:
    years, ages = model.catch_years, model.ages
    in_force = model.block_of_year(blocks, years)
    for place, block in enumerate(blocks):
        key = f"{gear}.selectivity" + (f".{place + 1}" if len(blocks) > 1 else "")
        if place not in in_force:
            yield f"{key} is in force in no year from {years[0]} to {years[-1]}. Check each first_year."
        if block.deviations is not None:
            yield from input_warnings.idle_span(f"{key}.deviations.years", block.deviations.years, years)
        for name in () if block.by_length else ("midpoint", "rise_midpoint"):
            if (midpoint := getattr(block, name).start) is not None and np.max(midpoint) > 2 * ages[-1]:
                yield f'{key}.{name} is far above the last age. If it is a length, add over = "length".'


def _index(model: "StatisticalModel", name: str, index: Index) -> Iterator[str]:
    key = f"indices.{name}"
    yield from input_warnings.idle_exclusions(key, index.exclude_years, model.catch_years)
    for each in index.year_weights:
        yield from input_warnings.idle_span(f"{key}.year_weights.years", each.years, model.catch_years)
    count = sum(each.year.size for each in model.index_series if each.index == name)
    if index.sigma == "own" and count <= _FEW_VALUES and not index.additional_sd.start:
        yield (
            f"{key} has only {count} values, which the model may fit exactly, with a sigma of zero. State its "
            'sigma, or use "pooled".'
        )
    table = model.table("index_at_age")
    if table and index.by_age and not index.plus_group and index.by_age[1] < model.ages[-1]:
        yield from input_warnings.undeclared_plus_group(
            table, name, index.by_age[1], "Add plus_group = true."
        )


def _compositions(model: "StatisticalModel", series: Series) -> Iterator[str]:
    settings = series.settings
    yield from input_warnings.idle_exclusions(series.key, settings.exclude_years, model.catch_years)
    if settings.likelihood == "adjusted_lognormal" and (settings.sample_size or settings.values_are_counts):
        yield (
            f"{series.key} has sample sizes, which the adjusted lognormal does not use. Choose likelihood = "
            '"multinomial" or "dirichlet_multinomial".'
        )
    elif settings.values_are_counts and max(row.sample_size for row in series.rows) < 1.5:
        yield (
            f"{series.key} has values_are_counts, but no year adds up to more than one fish. For proportions, "
            "state sample_size."
        )
