"""Checks of a statistical model's settings against each other and against its years and ages."""

import numpy as np

from jaxassess.errors import suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.grids import NOT_NEGATIVE, POSITIVE, Limits
from jaxassess.kinds.spec import check_setting, steepness_limits
from jaxassess.kinds.statistical.spec import GearSpec, Index, Selectivity, StatisticalSpec

_ANY = Limits(-np.inf)


def check_settings(
    document: Document, spec: StatisticalSpec, gears: dict[str, GearSpec], years: np.ndarray, ages: np.ndarray
) -> None:
    if spec.growth is None and (spec.biology.weight is None or spec.lengths is not None):
        need = "[lengths] needs it" if spec.lengths else "without it, state biology.weight"
        raise document.error("growth", f"it is missing: {need}.")
    if spec.growth is not None:
        for name in ("linf", "k", "cv", "cv_old"):
            check_setting(document, f"growth.{name}", getattr(spec.growth, name), POSITIVE)
        check_setting(document, "growth.t0", spec.growth.t0, Limits(-np.inf, ages[0] - 1e-9))
    _check_recruitment(document, spec, years, ages)
    for key, gear in gears.items():
        _check_blocks(document, spec, key, gear.selectivity or [], years, ages)
        for name in ("age_compositions", "length_compositions"):
            check_setting(document, f"{key}.{name}.theta", getattr(gear, name).theta, POSITIVE)
        if isinstance(gear, Index):
            check_setting(document, f"{key}.additional_sd", gear.additional_sd, NOT_NEGATIVE)
            check_setting(document, f"{key}.autocorrelation", gear.autocorrelation, Limits(-0.999, 0.999))


def _check_recruitment(
    document: Document, spec: StatisticalSpec, years: np.ndarray, ages: np.ndarray
) -> None:
    recruitment = spec.recruitment
    check_setting(
        document, "recruitment.steepness", recruitment.steepness, steepness_limits(recruitment.curve)
    )
    check_setting(document, "recruitment.shape", recruitment.shape, POSITIVE)
    check_setting(document, "recruitment.sigma", recruitment.sigma, POSITIVE, years.size)
    check_setting(document, "recruitment.ssb0", recruitment.ssb0, POSITIVE, len(recruitment.regimes) + 1)
    count = int(grids.within(years, recruitment.deviation_years or [years[1], years[-1]]).sum())
    check_setting(document, "recruitment.deviations", recruitment.deviations, _ANY, count)
    if not all(recruitment.sigma.fixed) and not recruitment.random and not all(recruitment.deviations.fixed):
        raise document.error(
            "recruitment.sigma",
            "penalised deviations drive it to zero. Fix it, or set recruitment.random = true.",
        )
    if (np.diff([years[0], *recruitment.regimes, years[-1] + 1]) <= 0).any():
        raise document.error("recruitment.regimes", f"list rising years from {years[1]} to {years[-1]}.")
    if spec.initial.estimated_ages > ages.size:
        raise document.error("initial.estimated_ages", f"the model has only {ages.size} ages.")
    check_setting(
        document,
        "initial.relative_numbers",
        spec.initial.relative_numbers,
        POSITIVE,
        spec.initial.estimated_ages,
    )
    check_setting(document, "initial.phi", spec.initial.phi, Limits(0.0, 0.99))
    if ages[0] == 0 and spec.biology.spawning_time > (0.5 if spec.catch_equation == "pope" else 0.0):
        raise document.error(
            "biology.spawning_time",
            "recruits of age 0 come from the same year's spawning, which must precede its fishing. "
            "Use 0, or up to 0.5 with Pope's equations.",
        )


def _check_blocks(
    document: Document,
    spec: StatisticalSpec,
    gear: str,
    blocks: list[Selectivity],
    years: np.ndarray,
    ages: np.ndarray,
) -> None:
    previous = -np.inf
    for number, block in enumerate(blocks):
        key = f"{gear}.selectivity" + (f".{number + 1}" if len(blocks) > 1 else "")
        if number == 0 and (block.first_year or 0) > years[0] and gear.startswith("fleets"):
            raise document.error(f"{key}.first_year", f"the first block must cover {years[0]}. Leave it out.")
        if number and (block.first_year is None or block.first_year <= previous):
            raise document.error(
                f"{key}.first_year", "each block after the first needs one, later than the last."
            )
        previous = block.first_year or -np.inf
        if block.by_length and spec.lengths is None:
            raise document.error("lengths", f"{key} is at length, and needs this table. Add it.")
        if block.fleet is not None:
            if block.fleet not in spec.fleets:
                raise document.error(
                    f"{key}.fleet", f"there is no such fleet. {suggest(block.fleet, spec.fleets)}"
                )
            if any(other.fleet for other in spec.fleets[block.fleet].selectivity):
                raise document.error(
                    f"{key}.fleet", f"'{block.fleet}' itself borrows. Name the fleet that lends."
                )
        grids.check_span(document, f"{key}.ages", block.ages, ages)
        own = ages[grids.within(ages, block.ages)]
        named = [age for group in block.tied for age in group]
        if len(set(named)) < len(named) or not np.isin([*named, block.reference_age or own[0]], own).all():
            raise document.error(
                key, "reference_age and tied must be among its ages, and no age is tied twice."
            )
        if block.reference_length is not None and block.reference_length not in (block.lengths or []):
            raise document.error(f"{key}.reference_length", "it must be one of the block's lengths.")
        check_setting(document, f"{key}.values", block.values, NOT_NEGATIVE, len(block.lengths or own))
        if block.values.start is not None and not np.any(block.values.start):
            raise document.error(f"{key}.values", "they are all zero. Some age or length must be selected.")
        for name in ("slope", "rise_slope", "fall_slope"):
            check_setting(document, f"{key}.{name}", getattr(block, name), POSITIVE)
        for name in ("midpoint", "rise_midpoint", "fall_midpoint"):
            check_setting(document, f"{key}.{name}", getattr(block, name), _ANY)
        if (deviations := block.deviations) is not None:
            grids.check_span(document, f"{key}.deviations.ages", deviations.ages, ages)
            check_setting(document, f"{key}.deviations.sd", deviations.sd, POSITIVE)
            if not all(deviations.sd.fixed) and not deviations.random:
                raise document.error(
                    f"{key}.deviations.sd",
                    "penalised deviations drive it to zero. Fix it, or set random = true.",
                )
