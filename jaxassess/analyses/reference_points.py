"""Yield curves, reference points and status, for a fit of any kind or a population."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.result import Progress, ignore
from jaxassess.analyses.sources import as_source
from jaxassess.analyses.yield_tables import (
    CONVENTIONS,
    Options,
    ReferencePoints,
    of_fit,
    periods_of,
    result_of,
)
from jaxassess.errors import InputError, suggest
from jaxassess.io.documents import read_document
from jaxassess.io.results import new_summary, stored_analysis
from jaxassess.kinds.registry import model_from
from jaxassess.runtime import on_device
from jaxassess.scenarios.population import PopulationFile


def reference_points(
    source: Any,
    *,
    years: Sequence[int] | None = None,
    recruitment: str | None = None,
    recruitment_years: Sequence[int] | None = None,
    breakpoint: float | str | None = None,
    spr: Sequence[float] | float | None = None,
    convention: str | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Progress = ignore,
) -> ReferencePoints:
    """Equilibrium curves, reference points and status, with intervals where the source has any.

    Args:
        source: a fit, a posterior, a model file, a population file, or the folder of any of them.
        years: the first and last year of the current F and biology. By default, the three before the last.
        recruitment: `"curve"`, the default where there is one; `"recent"` for a mean; or `"segmented"` for
            a hockey stick that is fitted to the stock's spawning biomass and recruits.
        recruitment_years: the first and last year of the recruits in that mean (by default, the ten before
            the last) or in the segmented curve (by default, all).
        breakpoint: where the segmented curve breaks: a spawning biomass, or the name of one of the fit's
            reference points, such as `"blim"`. By default, it is estimated.
        spr: percentages of unfished spawning biomass per recruit. By default, 30 and 40.
        convention: for a population, `"self_consistent"` or `"mfcl"`, in place of its file's.
        set: values for dotted keys of a model or population file, in place of the file's.
    """
    if breakpoint is not None and recruitment is None:
        recruitment = "segmented"
    options = Options(years, recruitment, recruitment_years, breakpoint=breakpoint)
    if spr is not None:
        options = options._replace(spr=np.atleast_1d(spr).tolist())
    _check(options, convention)
    if isinstance(source, str | Path):
        source = _opened(Path(source), set)
    elif set:
        raise InputError("set applies to a model or population file. Pass its path.")
    if isinstance(source, PopulationFile):
        return _of_population(source, options, convention, device, progress)
    if convention == "mfcl":
        raise InputError("The mfcl convention applies to an imported population, not to a fit. Leave it out.")
    return of_fit(as_source(source, "reference points", device, progress), options, device, progress)


def _check(options: Options, convention: str | None) -> None:
    named = (
        ("recruitment", options.recruitment, ("curve", "recent", "segmented")),
        ("convention", convention, CONVENTIONS),
    )
    for name, value, choices in named:
        if value is not None and value not in choices:
            raise InputError(f"{name} '{value}' is unknown. {suggest(str(value), choices)}")
    if options.recruitment == "curve" and options.recruitment_years is not None:
        raise InputError("recruitment_years applies to recent recruitment, not to the curve. Leave one out.")
    if options.breakpoint is not None and options.recruitment != "segmented":
        raise InputError(
            f"breakpoint applies to segmented recruitment, not {options.recruitment}. Leave one out."
        )
    if not options.spr or not all(isinstance(each, Real) and 1 <= float(each) < 100 for each in options.spr):
        raise InputError(f"spr must be percentages from 1 to under 100, such as 40, not {list(options.spr)}.")


def _opened(path: Path, overrides: Mapping[str, Any] | None) -> Any:
    """A population or a model from its file or folder. A result's folder is left for `as_source`."""
    if (path / "model.toml").is_file() and stored_analysis(path) in (None, "import", "simulate", "slice"):
        path = path / "model.toml"
    if path.suffix.lower() == ".toml":
        document = read_document(path, overrides)
        return PopulationFile(document) if document.kind == "population" else model_from(document)
    if overrides:
        raise InputError(f"{path}: set applies to a model or population file, and this is a stored result.")
    return path


def _of_population(
    population: PopulationFile, options: Options, convention: str | None, device: str, progress: Progress
) -> ReferencePoints:
    if options.recruitment == "segmented":
        raise InputError(
            "A segmented curve is fitted to a fit's recruits, not a population's. Use curve or recent."
        )
    spec, spr = population.spec, np.array(options.spr) / 100
    convention = convention or spec.reference_points.convention
    if options.years is None:
        options = options._replace(years=spec.reference_points.years)
    curve = f"the Beverton-Holt curve, under the {CONVENTIONS[convention]} convention"
    periods = periods_of(population.years, options, population.f, curve)
    periods.settings.update(convention=convention, weight=spec.reference_points.weight)
    basis = (
        f"{periods.basis} Yield is in {spec.units.mass} a year, at {spec.reference_points.weight} weights."
    )
    progress("Finding reference points")
    with on_device(device):
        from jaxassess.analyses.yield_intervals import keep_regions_apart, of_population
        from jaxassess.scenarios.history import PopulationHistory

        history = PopulationHistory(population)
        found = of_population(history, periods.current, periods.recent, spr, convention)
        keep_regions_apart(found.tables, history, periods.current, periods.recent, convention)
        if periods.recent is None and spec.recruitment.annual and spec.seasons > 1:
            other = next(name for name in CONVENTIONS if name != convention)
            values = of_population(history, periods.current, None, spr, other).tables["quantities"]
            msy, multiplier = values["msy"].estimate, values["f_multiplier_msy"].estimate
            outcome = f"{msy:,.0f} {spec.units.mass} a year at a multiplier of {multiplier:.3f}"
            found.warnings.append(
                "MULTIFAN-CL's MSY is not the equilibrium of its own recruitment curve. With --convention "
                f"{other}, {'there is no MSY' if np.isnan(msy) else 'MSY is ' + outcome}."
            )
        summary = new_summary("yield", population.title, spec.note, warnings=list(population.warnings))
    summary |= {"units": spec.units.model_dump(), "stock": {"fbar_ages": spec.ages}}
    if spec.seasons > 1:
        points = found.tables["quantities"]
        points["msy_per_season"] = points["msy"]._replace(estimate=points["msy"].estimate / spec.seasons)
    units = history.current_effort(periods.current)[1]
    fisheries = {"fishery": population.fisheries, "label": population.labels, "effort_unit": units}
    files = population.document.bundle()
    return result_of(summary, found, periods._replace(basis=basis), population.years, fisheries, files)
