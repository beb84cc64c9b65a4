"""The report of reference points, and its figures. Each takes the result of `reference_points`."""

from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np

from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.report.biology_figures import weight_unit
from jaxassess.report.choosing import rows, with_limits
from jaxassess.report.drawing.colours import BLACK, GREY, colour
from jaxassess.report.drawing.sketch import Panel, Sketch
from jaxassess.report.fit_findings import against_msy
from jaxassess.report.kobe_figures import Status, kobe_plot, msy_status
from jaxassess.report.page import Section, quantity_table
from jaxassess.report.quantities import headlines, quantity_label
from jaxassess.report.reference_lines import draw_points, points_of
from jaxassess.report.style import band, by_year, guide_rows, label_years, name_rows, panels, tidy

_INTERVALS = {
    "delta method": "Intervals are 95%, by the delta method.",
    "posterior": "Values are posterior medians, with 95% intervals.",
    "none": "The source has no covariance, so there are no intervals.",
}
_FISHERY_COLUMNS = {
    "effort_current": "Current effort",
    "sustainable_effort": "Sustainable effort",
    "catch_msy": "Catch at MSY",
    "exploitable_current_over_unfished": "Exploitable biomass over unfished, at current effort",
    "exploitable_msy_over_unfished": "The same, at MSY",
}


def findings(result: Record) -> list[str]:
    names = (
        ("msy", "f_msy", "ssb_msy") if result.summary["has_maximum"] else ("f_current", "f_01", "spr_current")
    )
    estimates, status = " ".join(f"{each}." for each in headlines(result, names)), against_msy(result)
    return [estimates, status] if result.summary["has_maximum"] else [status, estimates]


def sections(result: Record) -> Iterator[Section]:
    table = quantity_table(result)
    exists = np.isfinite(np.array(table["Estimate"], float))
    shown = list(table)[: 2 if result.summary["intervals"] == "none" else None]
    yield Section(
        "Reference points",
        _basis(result),
        table={name: list(compress(table[name], exists)) for name in shown},
    )
    yield from fit_sections(result)
    if "pairs" in result.tables:
        caption = (
            "Years are of recruitment. The curve is its mean, and so lies above the median. A break at the edge "
            "of the points means that the data do not show where recruitment starts to fall."
        )
        yield Section("Stock and recruitment", caption, partial(segmented_curve, result))
    yield Section(
        "Per recruit",
        "What one recruit yields, and adds to the spawning stock, over its life. F0.1 is where yield rises a tenth as "
        "fast as at first. On a flat-topped curve Fmax is poorly determined, and no safe target.",
        partial(per_recruit, result),
    )
    yield Section(
        "Depletion",
        "The run with no fishing starts from the same numbers in the first year, and has the same luck in "
        "recruitment. The gap is the effect of fishing; a fall in both lines has another cause.",
        partial(depletion, result),
    )
    current = rows(result, "fisheries", quantity="effort_current")
    columns = {"Fishery": current["label"], "Unit of effort": current["effort_unit"]}
    for name, heading in _FISHERY_COLUMNS.items():
        columns[heading] = rows(result, "fisheries", quantity=name)["estimate"]
    yield Section(
        "Fisheries",
        "At equilibrium. Exploitable biomass is in proportion to catch per unit of effort. Sustainable "
        "effort is that at MSY, with the current mix of fisheries.",
        partial(exploitable_biomass, result),
        columns,
    )


def fit_sections(result: Record) -> Iterator[Section]:
    """The yield curve and, where it has a maximum, the Kobe plot."""
    has_maximum = result.summary["has_maximum"]
    caption = _basis(result)
    if not has_maximum:
        caption += " The curve has no maximum, so there is no MSY."
    elif result.summary["settings"]["recruitment"] == "recent":
        caption += " With recruitment held constant, MSY is the yield at Fmax."
    else:
        caption += " A flat top means that F at MSY is poorly determined, even if MSY is not."
    if has_maximum:
        status = msy_status(result)
        basis = "Every year is set against MSY under the current selectivity and biology."
        if result.summary["settings"]["recruitment"] == "recent":
            basis += (
                " Recruitment is held constant, so these are the levels at Fmax, which may well be unsafe."
            )
        yield Section("Kobe plot", f"{basis} {kobe_caption(status)}", partial(kobe, result), status.table())
    yield Section("Yield", f"Where the stock would settle at each F. {caption}", partial(yield_curve, result))


def kobe_caption(status: Status) -> str:
    caption = "The lower right is safe; in the upper left, the stock is low and still fished too hard."
    if status.quadrants is None:
        return caption
    correlation = np.float64(status.quadrants["correlation"])
    return (
        f"{caption} The corners give the last year's probability of each quadrant, which allows for the "
        f"correlation of the two ratios{f' ({correlation:.2f})' * bool(np.isfinite(correlation))}."
    )


def _basis(result: Record) -> str:
    return f"{result.summary['basis']} {_INTERVALS[result.summary['intervals']]}"


def yield_curve(result: Record) -> Sketch:
    """Equilibrium yield and spawning biomass against the F multiplier."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.8)
    _curve(left, result, "yield", f"Equilibrium yield ({result.summary['units']['mass']} a year)")
    _curve(right, result, "ssb", quantity_label(result, "ssb"))
    for axes in (left, right):
        _mark(axes, result, {"f_multiplier_msy": "MSY"})
    draw_points(left, _as_multipliers(result), "fbar", vertical=True)
    draw_points(right, points_of(result), "ssb")
    return figure


def _as_multipliers(result: Record) -> dict[str, float]:
    """The stated values of mean F that the curve reaches, over the current F."""
    curve = result.tables["curve"]
    return {
        name: float(np.interp(value, curve["fbar"], curve["f_multiplier"], right=np.nan))
        for name, value in points_of(result).items()
    }


def segmented_curve(result: Record) -> Sketch:
    """Recruits against their parents' spawning biomass, with the segmented curve that was fitted to them."""
    _require_yield(result)
    if "pairs" not in result.tables:
        raise InputError('There is no segmented curve in this result. Pass recruitment="segmented".')
    figure, (axes,) = panels(1, [result], height=3.2)
    pairs = result.tables["pairs"]
    bend, plateau = (result.summary["quantities"][name]["estimate"] for name in ("breakpoint", "plateau"))
    axes.plot(pairs["ssb"], pairs["recruits"], "o", alpha=0.65)
    axes.plot([0, bend, 1.03 * max(bend, *pairs["ssb"])], [0, plateau, plateau], color=BLACK)
    xlabel, title = (quantity_label(result, name) for name in ("ssb", "recruits"))
    tidy(axes, whole_x=False, xlim=(0, None), xlabel=xlabel, title=title)
    draw_points(axes, points_of(result), "ssb", vertical=True)
    label_years(axes, np.asarray(pairs["ssb"]), np.asarray(pairs["recruits"]), np.asarray(pairs["year"]))
    return figure


def per_recruit(result: Record) -> Sketch:
    """Yield and spawning biomass per recruit against the F multiplier."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.8)
    _curve(left, result, "yield_per_recruit", f"Yield per recruit, {weight_unit(result)}")
    _curve(right, result, "spr", "Spawning biomass per recruit, over unfished")
    _mark(left, result, {"f_multiplier_01": "F0.1", "f_multiplier_max": "Fmax"})
    ratios = {f"f_multiplier_spr{each:g}": f"F{each:g}%" for each in result.summary["settings"]["spr"]}
    _mark(right, result, ratios, first_colour=3)
    return figure


def kobe(result: Record) -> Sketch:
    """F and spawning biomass against their levels at MSY, with the probability of each quadrant in the last year."""
    _require_yield(result)
    if not result.summary["has_maximum"]:
        raise InputError("The yield curve has no maximum, so there is no MSY to draw a Kobe plot against.")
    return kobe_plot(result, msy_status(result))


def depletion(result: Record) -> Sketch:
    """Spawning biomass against the same history with no fishing."""
    _require_yield(result)
    figure, (left, right) = panels(2, [result], height=2.6)
    by_year(left, rows(result, "timeseries", quantity="ssb"), "As fished")
    by_year(left, rows(result, "timeseries", quantity="ssb_no_fishing"), "With no fishing")
    by_year(right, rows(result, "timeseries", quantity="ssb_over_no_fishing"))
    tidy(left, title=quantity_label(result, "ssb"))
    draw_points(left, points_of(result), "ssb")
    tidy(right, title="Spawning biomass over that with no fishing")
    return figure


def exploitable_biomass(result: Record) -> Sketch:
    """Each fishery's equilibrium exploitable biomass over its unfished level."""
    _require_yield(result)
    names = rows(result, "fisheries", quantity="effort_current")["label"]
    figure, (axes,) = panels(1, [result], height=1.2 + 0.2 * len(names))
    guide_rows(axes, len(names))
    for number, (state, label) in enumerate({"current": "Current effort", "msy": "Effort at MSY"}.items()):
        own = rows(result, "fisheries", quantity=f"exploitable_{state}_over_unfished")
        places = np.arange(len(names)) + 0.2 * number - 0.1
        axes.hlines(places, own["lower"], own["upper"], color=colour(number))
        axes.plot(own["estimate"], places, "o", markersize=5, color=colour(number), label=label)
    name_rows(axes, names)
    axes.set(xlim=(0, max(1.0, axes.x.limits[1])), xlabel="Exploitable biomass over unfished")
    return figure


def _require_yield(result: Record) -> None:
    if getattr(result, "summary", {}).get("analysis") != "yield":
        raise InputError("This figure takes the result of reference_points. Pass ja.reference_points(fit).")


def _curve(axes: Panel, result: Record, name: str, title: str) -> None:
    curve = result.tables["curve"]
    band(axes, curve["f_multiplier"], *with_limits(curve, name))
    axes.axvline(1, color=GREY, linestyle=":", label="Current F")
    tidy(axes, title=title, xlabel="F over current F", xlim=(0, curve["f_multiplier"][-1]), whole_x=False)
    axes.cap(2 * np.nanmax(curve[name]))


def _mark(axes: Panel, result: Record, points: dict[str, str], first_colour: int = 1) -> None:
    for number, (name, label) in enumerate(points.items(), first_colour):
        value = np.float64(result.summary["quantities"][name]["estimate"])
        if value <= axes.x.limits[1]:
            axes.axvline(value, color=colour(number), linestyle="--", linewidth=1, label=label)
