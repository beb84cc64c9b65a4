"""Warnings about a statistical model's settings that do nothing, or not what they seem to."""

from collections.abc import Iterator

import numpy as np

from jaxassess.kinds.biology import warn_of_odd_weights
from jaxassess.kinds.statistical.composition_rows import Series
from jaxassess.kinds.statistical.read import StatisticalInputs
from jaxassess.kinds.statistical.spec import Index, Selectivity, by_key

_FEW_VALUES = 3


def warnings_about(model: StatisticalInputs) -> list[str]:
    found = [*_weights(model)]
    model.warn_if_idle("recruitment.deviation_years", model.spec.recruitment.deviation_years)
    for key, gear in model.gears.items():
        found += _blocks(model, key, gear.selectivity or [])
    for name, index in model.indices.items():
        found += _index(model, name, index)
    for name, fleet in model.spec.fleets.items():
        if fleet.discards and fleet.discards.cv and model.discards is None:
            found.append(f"fleets.{name}.discards.cv is not used, since there is no data.discards.")
    for series in model.compositions:
        found += _compositions(series)
    return found


def _weights(model: StatisticalInputs) -> Iterator[str]:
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
    warn_of_odd_weights(model, compared)
    for name, fleet in spec.fleets.items():
        if fleet.weight is not None and isinstance(fleet.weight.value, float) and fleet.weight.value != 1:
            yield (
                f"fleets.{name}.weight makes every fish weigh {fleet.weight.value:g}. To weight the fleet's "
                "data, use age_compositions.weight or length_compositions.weight."
            )


def _blocks(model: StatisticalInputs, gear: str, blocks: list[Selectivity]) -> Iterator[str]:
    years, ages = model.catch_years, model.ages
    in_force = model.block_of_year(blocks, years)
    for place, (key, block) in enumerate(by_key(gear, blocks).items()):
        if place not in in_force:
            yield f"{key} is in force in no year from {years[0]} to {years[-1]}. Check each first_year."
        if block.deviations is not None:
            model.warn_if_idle(f"{key}.deviations.years", block.deviations.years)
        for name in () if block.by_length else ("midpoint", "rise_midpoint"):
            if (midpoint := getattr(block, name).start) is not None and np.max(midpoint) > 2 * ages[-1]:
                yield f'{key}.{name} is far above the last age. If it is a length, add over = "length".'


def _index(model: StatisticalInputs, name: str, index: Index) -> Iterator[str]:
    key = f"indices.{name}"
    for each in index.year_weights:
        model.warn_if_idle(f"{key}.year_weights.years", each.years)
    count = sum(each.year.size for each in model.series if each.index == name)
    if index.sigma == "own" and count <= _FEW_VALUES and not index.additional_sd.start:
        yield (
            f"{key} has only {count} values, which the model may fit exactly, with a sigma of zero. State its "
            'sigma, or use "pooled".'
        )


def _compositions(series: Series) -> Iterator[str]:
    settings = series.settings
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
