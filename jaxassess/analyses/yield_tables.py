"""The result of `yield`, and the reference points of a fit, which its own report also shows."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxassess.analyses.fit_record import Source
from jaxassess.analyses.result import Progress, Result
from jaxassess.analyses.yield_segmented import SegmentedCurve
from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.grids import CURRENT_YEARS, RECENT_YEARS, year_weights
from jaxassess.kinds.records import INTERVAL_COLUMNS, quantities
from jaxassess.report.quantities import headlines
from jaxassess.runtime import on_device

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.analyses.yield_intervals import Evaluation

CONVENTIONS = {"self_consistent": "self-consistent", "mfcl": "MULTIFAN-CL"}
_CURVE_NAMES = {"beverton_holt": "Beverton-Holt", "ricker": "Ricker"}
_CURVES = (
    *("fbar", "yield", "ssb", "biomass", "recruits"),
    *("yield_per_recruit", "ssb_per_recruit", "biomass_per_recruit", "spr"),
)
_QUANTITIES = (
    *("msy", "msy_per_season", "f_multiplier_msy", "f_msy", "ssb_msy", "biomass_msy", "ssb_unfished"),
    *("f_current", "spr_current", "catch_current", "sustainable_catch", "msy_over_catch", "f_over_f_msy"),
    *("ssb_over_ssb_msy", "biomass_over_biomass_msy", "ssb_final_over_ssb_msy", "ssb_final_over_no_fishing"),
    *("f_01", "f_multiplier_01", "f_max", "f_multiplier_max"),
    *("breakpoint", "plateau", "recruitment_sigma"),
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

    def _sentences(self) -> list[str]:
        return headlines(self)

    def overview(self) -> dict[str, list[Any]]:
        """Without the points that do not exist, which the warnings name, or errors where there are none."""
        columns = super().overview()
        exists = np.isfinite(np.array(columns["estimate"], float))
        shown = ("quantity", "estimate") if self.summary["intervals"] == "none" else columns
        return {name: list(compress(columns[name], exists)) for name in shown}


class Options(NamedTuple):
    years: Sequence[int] | None = None
    recruitment: str | None = None
    recruitment_years: Sequence[int] | None = None
    spr: Sequence[float] = (30, 40)
    breakpoint: float | str | None = None


class Periods(NamedTuple):
    """A weight for each year. There is no `recent` where recruitment follows the curve."""

    current: Float[Array, " year"]
    recent: Float[Array, " year"] | None
    settings: dict[str, Any]
    basis: str


def periods_of(years: np.ndarray, options: Options, f: np.ndarray, curve: str | None) -> Periods:
    """`f` has years along its first axis, and `curve` names the source's own, if it has one."""

    def span(weights: np.ndarray) -> list[int]:
        return years[weights > 0][[0, -1]].tolist()

    current = year_weights(years, options.years, CURRENT_YEARS, "years")
    first, last = span(current)
    if not f[current > 0].any():
        raise InputError(f"There was no fishing in {first}-{last}, so no F to multiply. Choose other years.")
    if curve is None and options.recruitment == "curve":
        raise InputError("This fit has no stock-recruit curve. Use segmented recruitment, or recent.")
    settings: dict[str, Any] = {"years": [first, last], "recruitment": "curve", "spr": list(options.spr)}
    basis = f"Current F is the mean of {first}-{last}."
    if options.recruitment == "segmented":
        return Periods(current, None, settings | {"recruitment": "segmented"}, basis)
    if curve is not None and options.recruitment != "recent" and options.recruitment_years is None:
        return Periods(current, None, settings, f"{basis} Recruitment follows {curve}.")
    recent = year_weights(years, options.recruitment_years, RECENT_YEARS, "recruitment_years")
    settings |= {"recruitment": "recent", "recruitment_years": span(recent)}
    basis += " Recruitment is the mean of {}-{}.".format(*span(recent))
    return Periods(current, recent, settings, basis)


def of_fit(source: Source, options: Options, device: str, progress: Progress) -> ReferencePoints:
    fit, curve = source.fit, None
    if name := fit.summary["stock"].get("recruitment_curve"):
        curve = f"the {_CURVE_NAMES.get(name, name)} curve"
        curve += " of the last regime" * (fit.array("unfished_ssb").size > 1)
    periods = periods_of(fit.array("year"), options, fit.array("f"), curve)
    line = None
    if options.recruitment == "segmented":
        line = SegmentedCurve(fit, options.recruitment_years, options.breakpoint)
        periods = periods._replace(
            settings=periods.settings | line.settings, basis=f"{periods.basis} {line.basis}"
        )
    progress("Finding reference points")
    with on_device(device):
        from jaxassess.analyses.yield_intervals import of_source
        from jaxassess.management.reference_points import Pairs

        pairs = None if line is None else Pairs(line.places, line.breakpoint)
        found = of_source(source, periods.current, periods.recent, np.array(options.spr) / 100, pairs)
        summary = fit.summary_for("yield")
    summary["warnings"] += source.warnings
    if line is not None:
        summary["warnings"] += line.warnings(found.tables["quantities"], found.intervals != "none")
    elif curve is None:
        summary["warnings"].append(
            "The fit has no stock-recruit curve, so recent mean recruitment is used. MSY is then the yield "
            "at Fmax, and takes no account of recruitment falling with the stock. For an Fmsy that does, use "
            "--recruitment segmented."
        )
    names, labels = fit.array("fleet").tolist(), fit.array("fleet_label").tolist()
    unit = "harvest rate" if fit.summary["stock"]["catch_equation"] == "pope" else "F"
    fisheries = {"fishery": names, "label": labels, "effort_unit": [unit] * len(names)}
    result = result_of(summary, found, periods, fit.array("year"), fisheries, fit.files)
    if line is not None:
        result.tables["pairs"] = line.table
    return result


def result_of(
    summary: dict[str, Any],
    found: "Evaluation",
    periods: Periods,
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
    if found.kobe is not None:
        summary["kobe"] = found.kobe
    curve = {name: curves[name].estimate for name in ("f_multiplier", *_CURVES)}
    if found.intervals != "none":
        for name in _CURVES:
            curve |= {f"{name}_{key}": getattr(curves[name], key) for key in INTERVAL_COLUMNS[1:]}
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
