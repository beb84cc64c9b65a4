"""Checks of a statistical model's settings against each other and against its years and ages."""

import numpy as np

from jaxassess.errors import suggest
from jaxassess.io import grids
from jaxassess.io.documents import Document
from jaxassess.io.grids import NOT_NEGATIVE, POSITIVE, Limits
from jaxassess.kinds.spec import check_setting, steepness_limits
from jaxassess.kinds.statistical.spec import Fleet, GearSpec, Index, Selectivity, StatisticalSpec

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
    _check_initial(document, spec, ages)
    _check_needs(document, spec)
    for key, gear in gears.items():
        grids.check_span(document, f"{key}.ages", gear.ages, ages)
        _check_blocks(document, spec, key, gear.selectivity or [], years, ages)
        for name in ("age_compositions", "length_compositions"):
            check_setting(document, f"{key}.{name}.theta", getattr(gear, name).theta, POSITIVE)
        if isinstance(gear, Index):
            check_setting(document, f"{key}.additional_sd", gear.additional_sd, NOT_NEGATIVE)
            check_setting(document, f"{key}.autocorrelation", gear.autocorrelation, Limits(-0.999, 0.999))
            check_setting(document, f"{key}.catchability", gear.catchability, POSITIVE)
            check_setting(
                document, f"{key}.catchability_steps", gear.catchability_steps, _ANY, years.size - 1
            )
            if np.size(gear.timing) > 2 or not -0.1 < gear.period[0] <= gear.period[1] <= 1:
                raise document.error(f"{key}.timing", "it must be a fraction of the year, or [start, end].")
            if gear.ages and gear.by_age:
                raise document.error(f"{key}.ages", "by_age already gives its ages. Remove one.")
        if isinstance(gear, Fleet):
            check_setting(document, f"{key}.first_f", gear.first_f, POSITIVE)
            check_setting(document, f"{key}.f_steps", gear.f_steps, _ANY, years.size - 1)


def _check_needs(document: Document, spec: StatisticalSpec) -> None:
    """Keys that act on F as a parameter, which it is only where catches are observed with error."""
    stated: dict[str, object] = {"high_f": spec.high_f, "initial.numbers": spec.initial.numbers}
    stated["data.discards"] = spec.data.discards
    for name, fleet in spec.fleets.items():
        keys = {"ages", "likelihood_weight", "catch_offset", "first_f", "f_steps"} & fleet.model_fields_set
        stated |= {f"fleets.{name}.{key}": True for key in sorted(keys)}
    if all(fleet.catch_cv is None for fleet in spec.fleets.values()):
        for key in filter(stated.get, stated):
            raise document.error(key, "it needs F to be estimated. Give each fleet a catch_cv.")


def _check_initial(document: Document, spec: StatisticalSpec, ages: np.ndarray) -> None:
    initial = spec.initial
    if initial.estimated_ages > ages.size:
        raise document.error("initial.estimated_ages", f"the model has only {ages.size} ages.")
    check_setting(
        document, "initial.relative_numbers", initial.relative_numbers, POSITIVE, initial.estimated_ages
    )
    check_setting(document, "initial.phi", initial.phi, Limits(0.0, 0.99))
    check_setting(document, "initial.numbers", initial.numbers, POSITIVE, ages.size - 1)
    if initial.numbers and initial.model_fields_set & {"estimated_ages", "relative_numbers", "phi"}:
        raise document.error("initial.numbers", "it replaces estimated_ages, relative_numbers and phi.")
    if initial.prior_median is not None and len(initial.prior_median) != ages.size:
        raise document.error("initial.prior_median", f"it needs a value for each of the {ages.size} ages.")
    if (initial.prior_median or initial.log_mean_penalty) and initial.prior_sd is None:
        raise document.error("initial.prior_sd", "prior_median and log_mean_penalty need it. Add it.")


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
    if recruitment.random and recruitment.likelihood_weight != 1:
        raise document.error("recruitment.likelihood_weight", "random deviations take no weight. Remove it.")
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
            lent = dict(enumerate(spec.fleets[block.fleet].selectivity, 1))
            if block.block is None and any(other.fleet and other.block is None for other in lent.values()):
                raise document.error(
                    f"{key}.fleet", f"'{block.fleet}' itself borrows. Name the fleet that lends."
                )
            plain = [place for place, other in lent.items() if not (other.fleet or other.deviations)]
            if block.block not in (None, *plain):
                cause = f"it must count, from 1, to a curve of {block.fleet}'s own that has no deviations."
                raise document.error(f"{key}.block", cause)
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
        nodes = len(block.lengths or own) if block.form in ("free", "piecewise") else 1
        sd = np.ravel(1.0 if block.prior_sd is None else block.prior_sd)
        if sd.size not in (1, nodes) or not ((sd > 0) & np.isfinite(sd)).all():
            raise document.error(f"{key}.prior_sd", "give a number above zero, or one for each value.")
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
