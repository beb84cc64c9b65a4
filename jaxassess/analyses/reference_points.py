"""Yield curves, reference points and status, for a fit of any kind or a population."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxassess.analyses.fitting import Fit
from jaxassess.analyses.result import Result, ignore
from jaxassess.analyses.sources import Source, as_source
from jaxassess.errors import InputError, suggest
from jaxassess.io import grids
from jaxassess.io.documents import read_document
from jaxassess.io.results import new_summary, stored_analysis
from jaxassess.kinds.contract import model_from
from jaxassess.kinds.records import INTERVAL_COLUMNS, quantities
from jaxassess.runtime import on_device
from jaxassess.scenarios.population import PopulationFile

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.analyses.yield_sources import Evaluation

CURRENT_YEARS, RECENT_YEARS = 3, 10
CONVENTIONS = {"self_consistent": "self-consistent", "mfcl": "MULTIFAN-CL"}
_CURVE_NAMES = {"beverton_holt": "Beverton-Holt", "ricker": "Ricker"}
_CURVES = (
    "fbar",
    "yield",
    "ssb",
    "biomass",
    "recruits",
    "yield_per_recruit",
    "ssb_per_recruit",
    "biomass_per_recruit",
    "spr",
)
_QUANTITIES = (
    *("msy", "msy_per_season", "f_multiplier_msy", "f_msy", "ssb_msy", "biomass_msy", "ssb_unfished"),
    *("f_current", "spr_current", "catch_current", "sustainable_catch", "msy_over_catch", "f_over_f_msy"),
    *("ssb_over_ssb_msy", "biomass_over_biomass_msy", "ssb_final_over_ssb_msy", "ssb_final_over_no_fishing"),
    *("f_01", "f_multiplier_01", "f_max", "f_multiplier_max"),
)


class ReferencePoints(Result):
    """`quantities` has the reference points, and `table("fisheries")` what they mean for each fishery."""

    @property
    def curve(self) -> "pd.DataFrame":
        """Equilibrium and per-recruit values against the F multiplier."""
        return self.table("curve")

    @property
    def timeseries(self) -> "pd.DataFrame":
        """Status and depletion by year."""
        return self.table("timeseries")

    def headline(self) -> str:
        return f"{super().headline()}\n{self.summary['basis']}"


class _Options(NamedTuple):
    years: Sequence[int] | None = None
    recruitment: str | None = None
    recruitment_years: Sequence[int] | None = None
    spr: Sequence[float] = (30, 40)


class _Periods(NamedTuple):
    """A weight for each year. There is no `recent` where recruitment follows the curve."""

    current: np.ndarray
    recent: np.ndarray | None
    settings: dict[str, Any]
    basis: str


def reference_points(
    source: Any,
    *,
    years: Sequence[int] | None = None,
    recruitment: str | None = None,
    recruitment_years: Sequence[int] | None = None,
    spr: Sequence[float] | float | None = None,
    convention: str | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    progress: Callable[[str], None] = ignore,
) -> ReferencePoints:
    """Equilibrium curves, reference points and status, with intervals where the source has any.

    Args:
        source: a fit, a posterior, a model file, a population file, or the folder of any of them.
        years: the first and last year of the current F and biology. By default, the three before the last.
        recruitment: `"curve"`, the default where there is one, or `"recent"` for a mean.
        recruitment_years: the first and last year of that mean. By default, the ten before the last.
        spr: percentages of unfished spawning biomass per recruit. By default, 30 and 40.
        convention: for a population, `"self_consistent"` or `"mfcl"`, in place of its file's.
        set: values for dotted keys of a model or population file, in place of the file's.
    """
    options = _Options(years, recruitment, recruitment_years)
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
    return _of_fit(as_source(source, "reference points", device, progress), options, device, progress)


def for_fit_report(fit: Fit) -> ReferencePoints | None:
    """The default reference points, unless they do not apply or would run code that a stored fit names."""
    if (
        not fit.converged
        or "stock" not in fit.summary
        or (fit.summary.get("code") and "model" not in vars(fit))
    ):
        return None
    try:
        return _of_fit(Source(fit, None, []), _Options(), "cpu", ignore)
    except InputError:
        return None


def year_weights(years: np.ndarray, span: Sequence[int] | None, count: int, name: str) -> np.ndarray:
    """Equal weights over a span. The default stops short of the last year, which is the least certain."""
    if span is None:
        last = max(years[-1] - 1, years[0])
        span = (max(last - count + 1, years[0]), last)
    is_pair = np.shape(span) == (2,) and all(isinstance(each, Integral) for each in span)
    if not is_pair or not years[0] <= span[0] <= span[1] <= years[-1]:
        raise InputError(f"{name} must be a first and a last year within {years[0]}-{years[-1]}, not {span}.")
    inside = grids.within(years, span)
    return inside / inside.sum()


def _check(options: _Options, convention: str | None) -> None:
    named = {
        "recruitment": (options.recruitment, ("curve", "recent")),
        "convention": (convention, CONVENTIONS),
    }
    for name, (value, choices) in named.items():
        if value is not None and value not in choices:
            raise InputError(f"{name} '{value}' is unknown. {suggest(str(value), choices)}")
    if options.recruitment == "curve" and options.recruitment_years is not None:
        raise InputError("recruitment_years applies to recent recruitment, not to the curve. Leave one out.")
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


def _periods(years: np.ndarray, options: _Options, f: np.ndarray, curve: str | None) -> _Periods:
    """`f` has years along its first axis, and `curve` names the source's own, if it has one."""

    def span(weights: np.ndarray) -> list[int]:
        return years[weights > 0][[0, -1]].tolist()

    current = year_weights(years, options.years, CURRENT_YEARS, "years")
    first, last = span(current)
    if not f[current > 0].any():
        raise InputError(f"There was no fishing in {first}-{last}, so no F to multiply. Choose other years.")
    if curve is None and options.recruitment == "curve":
        raise InputError("This fit has no stock-recruit curve. Use recent recruitment, which is its default.")
    settings: dict[str, Any] = {"years": [first, last], "recruitment": "curve", "spr": list(options.spr)}
    basis = f"Current F is the mean of {first}-{last}."
    if curve is not None and options.recruitment != "recent" and options.recruitment_years is None:
        return _Periods(current, None, settings, f"{basis} Recruitment follows {curve}.")
    recent = year_weights(years, options.recruitment_years, RECENT_YEARS, "recruitment_years")
    settings |= {"recruitment": "recent", "recruitment_years": span(recent)}
    return _Periods(
        current, recent, settings, basis + " Recruitment is the mean of {}-{}.".format(*span(recent))
    )


def _of_fit(
    source: Source, options: _Options, device: str, progress: Callable[[str], None]
) -> ReferencePoints:
    fit, curve = source.fit, None
    if "steepness" in fit.arrays:
        name = fit.summary["stock"]["recruitment_curve"]
        curve = f"the {_CURVE_NAMES.get(name, name)} curve"
        curve += " of the last regime" * (fit.array("unfished_ssb").size > 1)
    periods = _periods(fit.array("year"), options, fit.array("f"), curve)
    progress("Finding reference points")
    with on_device(device):
        from jaxassess.analyses.yield_sources import of_fit

        found = of_fit(source, periods.current, periods.recent, np.array(options.spr) / 100)
        summary = new_summary(
            "yield", fit.summary["title"], fit.summary["note"], warnings=list(source.warnings)
        )
    summary |= {"units": fit.summary["units"], "stock": fit.summary["stock"]}
    if curve is None:
        summary["warnings"].append(
            "The fit has no stock-recruit curve, so recent mean recruitment is used. MSY is then the yield "
            "at Fmax, and takes no account of recruitment falling with the stock."
        )
    names = fit.array("fleet").tolist()
    labels = fit.array("fleet_label").tolist() if "fleet_label" in fit.arrays else names
    unit = "harvest rate" if fit.summary["stock"]["catch_equation"] == "pope" else "F"
    fisheries = {"fishery": names, "label": labels, "effort_unit": [unit] * len(names)}
    return _result(summary, found, periods, fit.array("year"), fisheries, fit.files)


def _of_population(
    population: PopulationFile,
    options: _Options,
    convention: str | None,
    device: str,
    progress: Callable[[str], None],
) -> ReferencePoints:
    spec, spr = population.spec, np.array(options.spr) / 100
    convention = convention or spec.reference_points.convention
    if options.years is None:
        options = options._replace(years=spec.reference_points.years)
    curve = f"the Beverton-Holt curve, under the {CONVENTIONS[convention]} convention"
    periods = _periods(population.years, options, population.f, curve)
    periods.settings.update(convention=convention, weight=spec.reference_points.weight)
    basis = (
        f"{periods.basis} Yield is in {spec.units.mass} a year, at {spec.reference_points.weight} weights."
    )
    progress("Finding reference points")
    with on_device(device):
        from jaxassess.analyses.yield_sources import keep_regions_apart, of_population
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
        annual = found.tables["quantities"]["msy"]
        found.tables["quantities"]["msy_per_season"] = annual._replace(
            estimate=annual.estimate / spec.seasons
        )
    units = history.current_effort(periods.current)[1]
    fisheries = {"fishery": population.fisheries, "label": population.labels, "effort_unit": units}
    files = population.document.bundle()
    return _result(summary, found, periods._replace(basis=basis), population.years, fisheries, files)


def _result(
    summary: dict[str, Any],
    found: "Evaluation",
    periods: _Periods,
    years: np.ndarray,
    fisheries: dict[str, list[str]],
    files: Mapping[str, bytes],
) -> ReferencePoints:
    values, curves = found.tables["quantities"], found.tables["curve"]
    ordered = {name: values[name] for name in _QUANTITIES if name in values}
    lacking = {
        "msy": "Equilibrium yield has no maximum, so there is no MSY",
        "f_max": "Yield per recruit has no maximum, so there is no Fmax",
        "f_01": "Yield per recruit does not level off, so there is no F0.1",
    }
    for place, percent in enumerate(periods.settings["spr"]):
        ordered |= {f"{stem}{percent:g}": values[f"{stem}{place}"] for stem in ("f_spr", "f_multiplier_spr")}
        lacking[f"f_spr{percent:g}"] = f"Spawning biomass per recruit does not fall to {percent:g}%"
    for name, interval in ordered.items():
        summary["quantities"] |= quantities([name], interval)
    most = float(found.tables["search"]["most"].estimate)
    summary["warnings"] += found.warnings + [
        f"{text} (searched up to {most:.3g} times the current F)."
        for name, text in lacking.items()
        if np.isnan(ordered[name].estimate)
    ]
    summary |= {
        "settings": periods.settings,
        "basis": periods.basis,
        "intervals": found.intervals,
        "has_maximum": bool(np.isfinite(ordered["msy"].estimate)),
    }
    curve = {"f_multiplier": curves["f_multiplier"].estimate} | {
        name: curves[name].estimate for name in _CURVES
    }
    if found.intervals != "none":
        curve |= {
            f"{name}_{key}": getattr(curves[name], key) for name in _CURVES for key in INTERVAL_COLUMNS[1:]
        }
    tables = {
        "curve": curve,
        "timeseries": _long({"year": years}, found.tables["timeseries"]),
        "fisheries": _long(fisheries, found.tables["fisheries"]),
    }
    return ReferencePoints(summary, tables, files=dict(files))


def _long(keys: Mapping[str, Any], intervals: Mapping[str, Sequence[np.ndarray]]) -> dict[str, Any]:
    size = len(next(iter(keys.values())))
    columns = (np.concatenate(parts) for parts in zip(*intervals.values(), strict=True))
    return {
        **{name: np.tile(values, len(intervals)) for name, values in keys.items()},
        "quantity": np.repeat(list(intervals), size),
        **dict(zip(INTERVAL_COLUMNS, columns, strict=True)),
    }
