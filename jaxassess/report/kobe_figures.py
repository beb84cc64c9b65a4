"""Kobe plots: F against spawning biomass, each over a reference level."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.named_points import label_of
from jaxassess.io.results import Record
from jaxassess.management.quadrants import quadrants_of_estimates
from jaxassess.report.choosing import Rows, rows
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.reference_lines import points_of
from jaxassess.report.style import label_years, panels

# Whether biomass is above its level, whether F is, and the customary colour.
_QUADRANTS = {
    "neither": (True, False, "#009E73"),
    "overfishing_only": (True, True, "#E69F00"),
    "overfished_only": (False, False, "#F0E442"),
    "both": (False, True, "#D55E00"),
}
_RADIUS_95 = np.sqrt(-2 * np.log(0.05))
_STATED = {"ssb": ("bmsy", "msy_btrigger", "bpa", "blim"), "fbar": ("fmsy", "fpa", "flim")}
"""In order of preference."""


class Status(NamedTuple):
    """Spawning biomass and F by year, over the levels that `levels` names."""

    ssb: Rows
    f: Rows
    levels: tuple[str, str]
    quadrants: Mapping[str, Any] | None
    """See `management.quadrants`. None with no errors."""

    def table(self) -> dict[str, list[Any]]:
        if self.quadrants is None:
            return {}
        places = [(*_QUADRANTS[name][:2], chance) for name, chance in self.quadrants["probabilities"].items()]
        return {
            "Spawning biomass": [f"{'Above' if high else 'Below'} {self.levels[0]}" for high, _, _ in places],
            "F": [f"{'Above' if high else 'Below'} {self.levels[1]}" for _, high, _ in places],
            f"Probability in {self.f['year'][-1]}": [percent(chance) for *_, chance in places],
        }


def percent(chance: float) -> str:
    """An approximation cannot make anything certain."""
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def msy_status(result: Record) -> Status:
    ssb, f = (rows(result, "timeseries", quantity=name) for name in ("ssb_over_ssb_msy", "f_over_f_msy"))
    return Status(ssb, f, ("that at MSY", "F at MSY"), result.summary.get("kobe"))


def stated_status(fit: Record) -> Status | None:
    """Against the points that the fit states, which are taken as exact. None unless it has one of each."""
    points = points_of(fit)
    names = [next((name for name in own if points.get(name, 0) > 0), "") for own in _STATED.values()]
    if not all(names) or "timeseries" not in fit.tables:
        return None
    ssb, f = (rows(fit, "timeseries", quantity=quantity) for quantity in _STATED)
    for series, name in zip((ssb, f), names, strict=True):
        series |= {
            key: series[key].astype(float) / points[name] for key in ("estimate", "se", "lower", "upper")
        }
    ratios, se = ([ssb[key][-1], f[key][-1]] for key in ("estimate", "se"))
    quadrants = None
    if "ssb_fbar_correlation" in fit.arrays and np.isfinite([ratios, se]).all():
        quadrants = quadrants_of_estimates(ratios, se, float(fit.array("ssb_fbar_correlation")))
    return Status(ssb, f, (label_of(names[0]), label_of(names[1])), quadrants)


def stated_kobe(fit: Record) -> Sketch:
    """F and spawning biomass against the reference points that a fit states, such as Fmsy and MSY Btrigger."""
    if (status := stated_status(fit)) is None:
        raise InputError(
            "This needs a fit that states a reference point of each kind, such as fmsy and msy_btrigger. "
            "For the fit's own MSY, pass ja.reference_points(fit) to kobe."
        )
    return kobe_plot(fit, status)


def kobe_plot(result: Record, status: Status) -> Sketch:
    figure, (axes,) = panels(1, [result], height=4.4)
    ssb, f, quadrants = status.ssb, status.f, status.quadrants
    x, y = ssb["estimate"], f["estimate"]
    right, top = (
        1.12 * np.nanmax([1.8, *each["estimate"], min(each["upper"][-1], 3 * np.nanmax(each["estimate"]))])
        for each in (ssb, f)
    )
    for name, (is_right, is_up, shade) in _QUADRANTS.items():
        axes.boxes(is_right, right if is_right else 1, is_up, top if is_up else 1, shade, alpha=0.25)
        if quadrants:
            corner = {"ha": "right" if is_right else "left", "offset": (-3 if is_right else 3, -4)}
            words = percent(quadrants["probabilities"][name]).replace("under ", "<").replace("over ", ">")
            axes.text(right * is_right, top if is_up else 1, words, size=11, va="top", **corner)
    for is_vertical in (False, True):
        axes.rule(1, is_vertical, color=GREY, linewidth=0.7)
    axes.plot(x, y, "o-", color=GREY, linewidth=0.7, markersize=2.4)
    axes.plot([ssb["lower"][-1], ssb["upper"][-1]], [y[-1]] * 2, color=colour(0))
    axes.plot([x[-1]] * 2, [f["lower"][-1], f["upper"][-1]], color=colour(0))
    if quadrants and result.summary.get("intervals") != "posterior":
        turn, apart = np.linspace(0, 2 * np.pi, 61), np.arccos(quadrants["correlation"])
        around = [
            each["estimate"][-1]
            * np.exp(np.minimum(_RADIUS_95 * each["se"][-1] / each["estimate"][-1], 20) * np.cos(angle))
            for each, angle in ((ssb, turn), (f, turn + apart))
        ]
        axes.plot(around[0], around[1], "--", color=colour(0), linewidth=0.9, label="95% region")
    for place, marker, shade in ((0, "s", BLACK), (-1, "o", colour(0))):
        axes.plot(x[place], y[place], marker, color=shade, markersize=7, label=str(f["year"][place]))
    xlabel, ylabel = f"Spawning biomass over {status.levels[0]}", f"F over {status.levels[1]}"
    axes.set(xlim=(0, right), ylim=(0, top), xlabel=xlabel, ylabel=ylabel)
    label_years(axes, x, y, f["year"], every=5)
    return figure
