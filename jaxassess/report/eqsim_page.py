"""The report of `eqsim`, and its figures. Each takes that result."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.named_points import label_of
from jaxassess.io.results import Record
from jaxassess.report.choosing import chosen, rows, with_limits
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Sketch
from jaxassess.report.numbers import rounded
from jaxassess.report.page import Section, headed
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import band, panels, tidy
from jaxassess.report.wording import joined

_RUNS = {
    "constant_f": (
        "Constant F",
        ("fmsy_lower", "fmsy", "fmsy_upper", "f05"),
        "Fmsy and its range come from this run. A flat top makes Fmsy vague, and a risk above the dotted line there "
        "makes it unsafe without the advice rule.",
    ),
    "advice_rule": (
        "Under the advice rule",
        ("fmsy", "fp05"),
        "Below MSY Btrigger, F falls in proportion to spawning biomass. Fp05 is where the risk crosses the "
        "dotted line. An Fp05 at or below Fmsy means that risk, and not yield, limits the fishery.",
    ),
    "no_error": (
        "With no assessment error",
        ("fmsy", "fpa", "flim"),
        "Biology and selectivity are their means. Flim and MSY Btrigger come from this run. A risk that climbs "
        "steeply just past Fmsy leaves little room for error.",
    ),
}
_CURVES = {
    "ricker": "Ricker",
    "beverton_holt": "Beverton-Holt",
    "segmented": "Segmented",
    "segmented_at_blim": "Break at Blim",
}


def findings(result: Record) -> list[str]:
    points, mass = result.summary["reference_points"], result.summary["units"]["mass"]
    groups = {
        ("fmsy", "fmsy_lower", "fmsy_upper"): "",
        ("blim", "bpa", "msy_btrigger"): f" {mass}",
        ("fpa", "flim", "fp05"): "",
    }
    parts = (
        [f"{label_of(name)} is {rounded(points[name])}{unit}" for name in names if name in points]
        for names, unit in groups.items()
    )
    return [f"{joined(each)}." for each in parts if each]


def sections(result: Record) -> Iterator[Section]:
    points, assumed = result.tables["points"], result.summary["assumptions"]
    yield Section(
        "Reference points",
        "The errors are those of the simulation alone, and shrink with more populations. They are not the "
        "uncertainty of the points.",
        table=headed(points | {"point": map(label_of, points["point"])}, se="Monte Carlo error"),
    )
    yield Section("Assumptions", table={"Of": list(assumed), "Assumed": list(assumed.values())})
    curves = result.tables["curves"]
    yield Section(
        "Stock and recruitment",
        "Each population has the curve that best fits its own resample of the pairs. The band holds 90% of "
        "their recruitment. Pairs are labelled by the year of spawning. Where the curves part widely, or recent years "
        "all lie to one side, the points rest on the choice of curves and years.",
        partial(eqsim_recruitment, result),
        headed(curves | {"curve": [_CURVES[name] for name in curves["curve"]]}, a="a", b="b", sd="sd"),
    )
    for run, (title, _, caption) in _RUNS.items():
        caption += " Lines are medians, and bands hold 90% of the years."
        yield Section(title, caption, partial(eqsim_equilibrium, result, run))
    yield Section(
        "Points of each run",
        "The F with a 5%, 10% and 50% risk of Blim, and the peak of yield with its range, before any is lowered.",
        table=headed(result.tables["runs"], ssb="Spawning biomass"),
        folded=True,
    )


def eqsim_recruitment(result: Record) -> Sketch:
    """The pairs of spawners and recruits, each curve as fitted to them, and the mixture."""
    _require_eqsim(result)
    figure, (axes,) = panels(1, [result], height=4.2)
    lines, curves = result.tables["recruitment"], result.tables["curves"]
    band(axes, lines["ssb"], *with_limits(lines, "mixed"), "Mixed", color=GREY, linewidth=2)
    for name, share in zip(curves["curve"], curves["share"], strict=True):
        label = _CURVES[name] + (f" ({share:.0%})" if np.isfinite(share) else "")
        dashes = "-" if np.isfinite(share) else ":"
        axes.plot(lines["ssb"], lines[name], dashes, label=label, color=colour(list(_CURVES).index(name)))
    for used, marker, label in ((True, "o", ""), (False, "x", "Left out")):
        if (pairs := rows(result, "pairs", used=used))["year"].size:
            axes.plot(pairs["ssb"], pairs["recruits"], marker, color=BLACK, label=label)
        for year, ssb, recruits in zip(pairs["year"], pairs["ssb"], pairs["recruits"], strict=True):
            axes.text(ssb, recruits, f"{year % 100:02}", offset=(2.5, 2), size=6)
    xlabel, title = quantity_label(result, "ssb"), quantity_label(result, "recruits")
    tidy(axes, whole_x=False, xlim=(0, lines["ssb"][-1]), xlabel=xlabel, title=title)
    draw_points(axes, points_of(result), "ssb", vertical=True)
    return figure


def eqsim_equilibrium(result: Record, run: str = "constant_f") -> Sketch:
    """Yield, spawning biomass and the risk of Blim against F: `constant_f`, `advice_rule` or `no_error`."""
    _require_eqsim(result)
    curve, points = rows(result, "by_f", run=chosen(run, _RUNS, "run")), points_of(result)
    figure, (left, middle, right) = panels(3, [result], height=3.0)
    name = result.summary["maximise"]
    for axes, series in ((left, name), (middle, "ssb")):
        band(axes, curve["f"], *with_limits(curve, series))
    right.plot(curve["f"], curve["risk"])
    right.axhline(0.5 if run == "no_error" else 0.05, color=GREY, linestyle=":", linewidth=0.9)
    titles = (
        f"{name.capitalize()} ({result.summary['units']['mass']})",
        quantity_label(result, "ssb"),
        "Risk of Blim",
    )
    label = quantity_label(result, "fbar") + (", as targeted" if run == "advice_rule" else "")
    for axes, title in zip((left, middle, right), titles, strict=True):
        tidy(axes, whole_x=False, title=title, xlabel=label, xlim=(0, curve["f"][-1]))
    right.set(ylim=(0, 1))
    # The stock with no fishing would flatten all that lies near the points.
    if "fmsy" in points:
        near = np.interp(points["fmsy"] / 2, curve["f"], curve["ssb_upper"])
        middle.cap(1.2 * near)
    for axes in (left, middle, right):
        draw_points(axes, {key: points[key] for key in _RUNS[run][1] if key in points}, "fbar", vertical=True)
    draw_points(middle, points, "ssb")
    return figure


def _require_eqsim(result: Record) -> None:
    if getattr(result, "summary", {}).get("analysis") != "eqsim":
        raise InputError("This figure takes the result of eqsim. Pass ja.eqsim(file).")
