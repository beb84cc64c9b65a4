"""Checks of a statistical model's settings against each other and against its years and ages."""

import numpy as np

from jaxassess.errors import suggest
from jaxassess.io import grids
from jaxassess.io.grids import NOT_NEGATIVE, POSITIVE, Limits
from jaxassess.kinds.inputs import Inputs
from jaxassess.kinds.spec import steepness_limits
from jaxassess.kinds.statistical.spec import Fleet, GearSpec, Index, Selectivity, StatisticalSpec, by_key

_ANY = Limits(-np.inf)
_PENALISED = "penalised deviations drive it to zero."


def check_settings(model: Inputs, spec: StatisticalSpec, gears: dict[str, GearSpec]) -> None:
    years, ages = model.years, model.ages
    if spec.growth is None and (spec.biology.weight is None or spec.lengths is not None):
        need = "[lengths] needs it" if spec.lengths else "without it, state biology.weight"
        raise model.error("growth", f"it is missing: {need}.")
    if spec.growth is not None:
        for name in ("linf", "k", "cv", "cv_old"):
            model.check_setting(f"growth.{name}", getattr(spec.growth, name), POSITIVE)
        model.check_setting("growth.t0", spec.growth.t0, Limits(-np.inf, ages[0] - 1e-9))
        for name in ("linf", "k"):
            if getattr(spec.growth, name).start is None:
                raise model.error(f"growth.{name}", "it needs a starting value. Add start.")
    for name in ("ages", "lengths"):
        model.check_setting(f"compositions.{name}.theta", getattr(spec.compositions, name).theta, POSITIVE)
    _check_recruitment(model, spec)
    _check_initial(model, spec)
    _check_needs(model, spec)
    for key, gear in gears.items():
        model.check_ages(f"{key}.ages", gear.ages)
        _check_blocks(model, spec, key, gear.selectivity)
        for name in ("age_compositions", "length_compositions"):
            model.check_setting(f"{key}.{name}.theta", getattr(gear, name).theta, POSITIVE)
        if isinstance(gear, Index):
            model.check_setting(f"{key}.additional_sd", gear.additional_sd, NOT_NEGATIVE)
            model.check_setting(f"{key}.autocorrelation", gear.autocorrelation, Limits(-0.999, 0.999))
            model.check_setting(f"{key}.catchability", gear.catchability, POSITIVE)
            model.check_setting(f"{key}.catchability_steps", gear.catchability_steps, _ANY, years.size - 1)
            if np.size(gear.timing) > 2 or not -0.1 < gear.period[0] <= gear.period[1] <= 1:
                raise model.error(f"{key}.timing", "it must be a fraction of the year, or [start, end].")
            if gear.ages and gear.by_age:
                raise model.error(f"{key}.ages", "by_age already gives its ages. Remove one.")
        if isinstance(gear, Fleet):
            model.check_setting(f"{key}.first_f", gear.first_f, POSITIVE)
            model.check_setting(f"{key}.f_steps", gear.f_steps, _ANY, years.size - 1)


def _check_needs(model: Inputs, spec: StatisticalSpec) -> None:
    """Keys that act on F as a parameter, which it is only where catches are observed with error."""
    stated: dict[str, object] = {"high_f": spec.high_f, "initial.numbers": spec.initial.numbers}
    stated |= {"data.discards": spec.data.discards}
    for name, fleet in spec.fleets.items():
        keys = {"ages", "likelihood_weight", "catch_offset", "first_f", "f_steps"} & fleet.model_fields_set
        stated |= {f"fleets.{name}.{key}": True for key in sorted(keys)}
    if all(fleet.catch_cv is None for fleet in spec.fleets.values()):
        for key in filter(stated.get, stated):
            raise model.error(key, "it needs F to be estimated. Give each fleet a catch_cv.")


def _check_initial(model: Inputs, spec: StatisticalSpec) -> None:
    initial, ages = spec.initial, model.ages
    if initial.estimated_ages > ages.size:
        raise model.error("initial.estimated_ages", f"the model has only {ages.size} ages.")
    model.check_setting(
        "initial.relative_numbers", initial.relative_numbers, POSITIVE, initial.estimated_ages
    )
    model.check_setting("initial.phi", initial.phi, Limits(0.0, 0.99))
    model.check_setting("initial.numbers", initial.numbers, POSITIVE, ages.size - 1)
    if initial.numbers and initial.model_fields_set & {"estimated_ages", "relative_numbers", "phi"}:
        raise model.error("initial.numbers", "it replaces estimated_ages, relative_numbers and phi.")
    if initial.prior_median is not None and len(initial.prior_median) != ages.size:
        raise model.error("initial.prior_median", f"it needs a value for each of the {ages.size} ages.")
    if (initial.prior_median or initial.log_mean_penalty) and initial.prior_sd is None:
        raise model.error("initial.prior_sd", "prior_median and log_mean_penalty need it. Add it.")


def _check_recruitment(model: Inputs, spec: StatisticalSpec) -> None:
    recruitment, years, ages = spec.recruitment, model.years, model.ages
    model.check_setting("recruitment.steepness", recruitment.steepness, steepness_limits(recruitment.curve))
    model.check_setting("recruitment.shape", recruitment.shape, POSITIVE)
    model.check_setting("recruitment.sigma", recruitment.sigma, POSITIVE, years.size)
    model.check_setting("recruitment.ssb0", recruitment.ssb0, POSITIVE, len(recruitment.regimes) + 1)
    count = int(grids.within(years, recruitment.deviation_years or [years[1], years[-1]]).sum())
    model.check_setting("recruitment.deviations", recruitment.deviations, _ANY, count)
    if not all(recruitment.sigma.fixed) and not recruitment.random and not all(recruitment.deviations.fixed):
        raise model.error("recruitment.sigma", f"{_PENALISED} Fix it, or set recruitment.random = true.")
    model.check_changes("recruitment.regimes", recruitment.regimes)
    if recruitment.random and recruitment.likelihood_weight != 1:
        raise model.error("recruitment.likelihood_weight", "random deviations take no weight. Remove it.")
    if ages[0] == 0 and spec.biology.spawning_time > (0.5 if spec.catch_equation == "pope" else 0.0):
        raise model.error(
            "biology.spawning_time",
            "recruits of age 0 come from the same year's spawning, which must precede its fishing. "
            "Use 0, or up to 0.5 with Pope's equations.",
        )


def _check_blocks(model: Inputs, spec: StatisticalSpec, gear: str, blocks: list[Selectivity] | None) -> None:
    years, ages, previous = model.years, model.ages, -np.inf
    for number, (key, block) in enumerate(by_key(gear, blocks).items()):
        if number == 0 and (block.first_year or 0) > years[0] and gear.startswith("fleets"):
            raise model.error(f"{key}.first_year", f"the first block must cover {years[0]}. Leave it out.")
        if number and (block.first_year is None or block.first_year <= previous):
            raise model.error(
                f"{key}.first_year", "each block after the first needs one, later than the last."
            )
        previous = block.first_year or -np.inf
        if block.by_length and spec.lengths is None:
            raise model.error("lengths", f"{key} is at length, and needs this table. Add it.")
        if block.fleet is not None:
            if block.fleet not in spec.fleets:
                raise model.error(
                    f"{key}.fleet", f"there is no such fleet. {suggest(block.fleet, spec.fleets)}"
                )
            lent = dict(enumerate(spec.fleets[block.fleet].selectivity, 1))
            if block.block is None and any(other.fleet and other.block is None for other in lent.values()):
                raise model.error(
                    f"{key}.fleet", f"'{block.fleet}' itself borrows. Name the fleet that lends."
                )
            plain = [place for place, other in lent.items() if not (other.fleet or other.deviations)]
            if block.block not in (None, *plain):
                cause = f"it must count, from 1, to a curve of {block.fleet}'s own that has no deviations."
                raise model.error(f"{key}.block", cause)
        model.check_ages(f"{key}.ages", block.ages)
        own = ages[grids.within(ages, block.ages)]
        named = [age for group in block.tied for age in group]
        if len(set(named)) < len(named) or not np.isin([*named, block.reference_age or own[0]], own).all():
            raise model.error(key, "reference_age and tied must be among its ages, and no age is tied twice.")
        if block.reference_length is not None and block.reference_length not in (block.lengths or []):
            raise model.error(f"{key}.reference_length", "it must be one of the block's lengths.")
        model.check_setting(f"{key}.values", block.values, NOT_NEGATIVE, len(block.lengths or own))
        nodes = len(block.lengths or own) if block.form in ("free", "piecewise") else 1
        sd = np.ravel(1.0 if block.prior_sd is None else block.prior_sd)
        if sd.size not in (1, nodes) or not ((sd > 0) & np.isfinite(sd)).all():
            raise model.error(f"{key}.prior_sd", "give a number above zero, or one for each value.")
        if block.values.start is not None and not np.any(block.values.start):
            raise model.error(f"{key}.values", "they are all zero. Some age or length must be selected.")
        for name in ("slope", "rise_slope", "fall_slope"):
            model.check_setting(f"{key}.{name}", getattr(block, name), POSITIVE)
        for name in ("midpoint", "rise_midpoint", "fall_midpoint"):
            model.check_setting(f"{key}.{name}", getattr(block, name), _ANY)
        if (deviations := block.deviations) is not None:
            model.check_ages(f"{key}.deviations.ages", deviations.ages)
            model.check_setting(f"{key}.deviations.sd", deviations.sd, POSITIVE)
            if not all(deviations.sd.fixed) and not deviations.random:
                raise model.error(f"{key}.deviations.sd", f"{_PENALISED} Fix it, or set random = true.")
