"""The report of a fit."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.report import (
    biology_figures,
    composition_figures,
    data_figures,
    fit_checks,
    fit_findings,
    fit_tables,
    input_figures,
    sources,
    stock_figures,
    yield_page,
)
from jaxassess.report.kobe_figures import stated_kobe, stated_status
from jaxassess.report.page import Section, chapter, quantity_table
from jaxassess.report.quantities import quantity_label
from jaxassess.report.reference_lines import points_of

FITS = "Fits to the data"
"""A kind's own sections in this chapter come first in it. Its others follow the chapter."""
_CHIEF = ("ssb_final", "fbar_final", "ssb0", "depletion")
SIGNS = "Blue is above the prediction and orange below, and area is size."


def findings(fit: Record) -> list[str]:
    estimates = fit_findings.estimates(fit)
    if not _has_stock(fit) or fit.caution:
        return list(filter(None, [*estimates, fit_findings.convergence(fit)]))
    stated, points = fit_findings.against_stated_points(fit), getattr(fit, "_reported_points", None)
    own = ""
    # Fmax is too poor a stand-in for MSY to be set beside points that a group has agreed.
    if points is not None and not (stated and points.summary["settings"]["recruitment"] == "recent"):
        own = fit_findings.against_msy(points)
    return list(
        filter(None, [*estimates, stated, own, fit_findings.convergence(fit), fit_findings.misfits(fit)])
    )


def sections(
    fit: Record,
    reference_points: Record | None = None,
    own_sections: Callable[[Record], Iterable[Section]] = lambda fit: (),
) -> Iterator[Section]:
    if "numbers" not in fit.arrays:
        yield from _estimates(fit)
        yield from fit_tables.parameter_sections(fit)
        return
    yield from chapter("The stock", _estimates(fit))
    if _has_stock(fit):
        own = list(own_sections(fit))
        yield from chapter("The stock", _stock(fit, reference_points))
        yield from chapter("The data", _data(fit))
        yield from chapter("Biology and selectivity", [*_biology(fit), *_selectivity(fit)])
        yield from chapter(
            FITS, [*(each for each in own if each.chapter == FITS), *_indices(fit), *_compositions(fit)]
        )
        for each in (each for each in own if each.chapter != FITS):
            yield from chapter(each.chapter or "More of this model", [each])
    yield from chapter("Parameters", fit_tables.parameter_sections(fit))
    yield from chapter("Tables", fit_tables.yearly_sections(fit))


def _has_stock(fit: Record) -> bool:
    return "numbers" in fit.arrays and bool(np.isfinite(fit.array("numbers")).all())


def _estimates(fit: Record) -> Iterator[Section]:
    table = quantity_table(fit)
    names = list(fit.summary["quantities"])
    order = sorted(
        range(len(names)),
        key=lambda place: _CHIEF.index(names[place]) if names[place] in _CHIEF else len(_CHIEF),
    )
    table = {heading: [column[place] for place in order] for heading, column in table.items()}
    caption = (
        "Errors are from the Hessian, by the delta method. They take the model and its fixed values as right."
    )
    if not np.isfinite(np.array(table["Standard error"], float)).any():
        table = {name: table[name] for name in ("Quantity", "Estimate")}
        caption = "XSA gives errors only for the last year's survivors." * ("iterations" in fit.summary)
    if fit.summary["quantities"]:
        yield Section("Estimates", caption, table=table)


def _stock(fit: Record, reference_points: Record | None) -> Iterator[Section]:
    yield Section(
        "Stock",
        "Estimates, with 95% intervals where there are errors, and any reference points. The last few years are the "
        "least certain, and the likeliest to be revised.",
        partial(stock_figures.timeseries, fit, reference_points=reference_points),
    )
    if points := points_of(fit):
        final = {scale: fit.summary["quantities"][f"{scale}_final"]["estimate"] for scale in ("ssb", "fbar")}
        table = {
            "Point": list(map(label_of, points)),
            "Of": [quantity_label(fit, scale_of(name)) for name in points],
            "Value": list(points.values()),
            f"{fit.array('year')[-1]} over it": [
                np.float64(final[scale_of(name)]) / value for name, value in points.items()
            ],
        }
        whose = "the advice sheet has" if "drawn_points" in fit.summary else "the model file states"
        yield Section("Reference points", f"As {whose} them.", table=table)
    if status := stated_status(fit):
        caption = f"Against {' and '.join(status.levels)}, which are taken as exact. {yield_page.kobe_caption(status)}"
        yield Section(
            "Kobe plot, against the stated points", caption, partial(stated_kobe, fit), status.table()
        )
    if reference_points is not None:
        yield from yield_page.fit_sections(reference_points)
    caption = "Each point is a year class, named by the year in which it was spawned, and lighter if later. "
    if "curve_ssb" in fit.arrays:
        curve = "mean" if "bias_correction" not in fit.arrays or fit.array("bias_correction") else "median"
        caption += (
            f"The curve is the {curve}; residuals are about the median. A long run of residuals on one side suggests "
            "a change in productivity that the curve, and so MSY, leaves out."
        )
    else:
        caption += "Recent year classes that all lie below older ones at the same biomass suggest lower productivity."
    yield Section("Stock and recruitment", caption, partial(stock_figures.stock_recruit, fit))
    yield Section(
        "Fishing mortality at age",
        "From dark for the youngest age to light for the oldest. A spike at one age, above all in the last year, more "
        "often comes from the data than from the fishery.",
        partial(biology_figures.f_at_age, fit),
    )


def _data(fit: Record) -> Iterator[Section]:
    yield Section(
        "Data by year",
        "The years in which each source was used. Where there is only catch, or one index ends as another begins, "
        "the trend rests on the model's assumptions.",
        partial(input_figures.data_coverage, fit),
    )
    if "catch" in fit.arrays:
        caption = "As reported. "
        if "landed_share" in fit.arrays and (fit.array("landed_share") < 1).any():
            caption = "These are landings, without the discards. "
        if "catch_predicted" in fit.arrays:
            caption += "A modelled total that keeps to one side of the bars is a catch that the model cannot explain."
        else:
            caption += (
                "The model takes them as exact, so any that went unreported is missing from the stock too."
            )
        yield Section("Catches", caption, partial(stock_figures.catches, fit))
        if fit.array("fleet_label").size > 1:
            caption = "Each on its own scale. A sudden step may be a change in reporting, and not in fishing."
            yield Section("Catch by fleet", caption, partial(data_figures.catches_by_fleet, fit))
    if sources.sources_at_age(fit):
        yield Section(
            "Cohorts",
            "Observed proportions at age, in standard deviations above (blue) or below (orange) that age's mean. A "
            "strong or weak cohort rises along a diagonal, in every source. Upright or level bands are changes in "
            "sampling, ageing or selectivity.",
            partial(input_figures.cohorts, fit),
        )
    if input_figures.followed_sources(fit):
        yield Section(
            "Catch curves",
            "Each line follows one cohort, without the plus group. Once it is fully selected it should fall steadily, "
            "at the rate of total mortality. Lines that all jump in one year show a year effect. A catch or index "
            "with age compositions is split by them.",
            partial(input_figures.catch_curves, fit),
        )
    if input_figures.age_pairs(fit):
        yield Section(
            "Survey consistency",
            "Each cohort's index at one age against its index a year later, with their correlation, r. Below about "
            "0.5, the survey hardly follows cohorts at that age. An index with age compositions is split by them.",
            partial(input_figures.survey_consistency, fit),
        )


def _biology(fit: Record) -> Iterator[Section]:
    if "length_key" in fit.arrays:
        caption = (
            "Where neighbouring ages overlap in length, length data say little about age, or about mortality."
        )
        yield Section("Length at age", caption, partial(biology_figures.length_at_age, fit))
    yield Section(
        "Weight, maturity and mortality",
        "As the model uses them. The oldest age may be a plus group, and heavier for it. A dip in weight or maturity "
        "with age is more often a thin sample, or a slip, than biology.",
        partial(biology_figures.biology, fit),
    )
    if any(map(biology_figures.varies, biology_figures.biology_tables(fit).values())):
        yield Section(
            "Biology by year",
            "What changes with time, from dark for the youngest age to light for the oldest. A trend moves spawning "
            "biomass and the reference points even if numbers stay the same.",
            partial(biology_figures.biology_by_year, fit),
        )


def _selectivity(fit: Record) -> Iterator[Section]:
    dome = "One that falls for the largest fish implies a part of the stock that this gear does not see."
    if "block_at_length" in fit.arrays and fit.array("block_by_length").any():
        caption = f"Each curve is scaled to a peak of 1. {dome}"
        yield Section("Selectivity at length", caption, partial(biology_figures.selectivity, fit, "length"))
    periods = "" if "block_at_age" in fit.arrays else " is the mean of a period, and"
    caption = f"Each curve{periods} is scaled to a peak of 1. {dome}"
    yield Section("Selectivity at age", caption, partial(biology_figures.selectivity, fit))
    if biology_figures.changing_selectivities(fit):
        yield Section(
            "Selectivity by year",
            "F at age over that year's highest: darker is more selected. Forecasts and reference points take the "
            "recent pattern, so they are in doubt if it is still changing.",
            partial(biology_figures.selectivity_by_year, fit),
        )
    if sources.surveys_at_age(fit)[0]:
        caption = "The index over the fish of that age, in its last year. It should change smoothly with age."
        yield Section("Survey catchability", caption, partial(biology_figures.catchability, fit))


def _indices(fit: Record) -> Iterator[Section]:
    if "index_observed" in fit.arrays:
        is_smoothed = "index_one_step_residual" in fit.arrays
        yield Section(
            "Index fits",
            "Points are observed, with 95% bars from the errors that the fit used, and lines are predicted. The line "
            "should cross about 19 bars in 20, and not keep to one side of the points for years.",
            partial(data_figures.index_fits, fit),
        )
        errors = np.log(fit.array("index_observed") / fit.array("index_predicted"))
        table = {
            "Index": fit.array("index_label").tolist(),
            "Years": np.isfinite(fit.array("index_observed")).sum(axis=0),
            "Catchability": fit.array("catchability"),
            "Sigma": fit_checks.column_means(fit.array("index_sd")).round(3),
            "Root mean square log residual": np.sqrt(fit_checks.column_means(errors**2)).round(3),
        }
        runs, shades = ({}, {}) if is_smoothed else fit_checks.runs_columns(fit_checks.index_checks(fit))
        caption = f"Standardised. {SIGNS} " + (
            "Caution: the states were fitted to these same values, so ordinary residuals are too small, and are "
            "correlated even if the model is right. Judge the fit by one-step-ahead residuals."
            if is_smoothed
            else "A series fails the runs test if its signs change too seldom for chance (p under 0.05): the model "
            "misses a trend in it, or its catchability has changed."
        )
        title = "Ordinary index residuals" if is_smoothed else "Index residuals"
        yield Section(
            title, caption, partial(data_figures.index_residuals, fit), table | runs, is_smoothed, shades
        )
    if "discards_predicted" in fit.arrays:
        caption = "A line that keeps to one side of the points means that retention has changed, or is wrongly shaped."
        yield Section("Discards", caption, partial(data_figures.discard_fits, fit))


def _compositions(fit: Record) -> Iterator[Section]:
    for over in sources.composition_axes(fit):
        checks, noun = fit_checks.composition_checks(fit, over), over.capitalize()
        series = [each.series for each in checks]
        yield Section(
            f"{noun} compositions",
            "Proportions averaged over years. The end classes may be minus and plus groups. A misfit that survives "
            "the averaging points to the shape of the selectivity, or to growth or mortality.",
            partial(composition_figures.composition_fits, fit, over),
        )
        kept = composition_figures.years_drawn(series)
        caption = "A peak that moves along year by year, and that the line misses, is a cohort that other data deny."
        if kept < max(each.years.size for each in series):
            caption += f" Only the last {kept} years of each are drawn: ja.plot.compositions_by_year draws any in full."
        figure = partial(composition_figures.compositions_by_year, fit, over)
        yield Section(f"{noun} compositions by year", caption, figure)
        runs, shades = fit_checks.runs_columns([each.runs for each in checks])
        table = {"Series": [each.label for each in series], "Years": [each.years.size for each in series]}
        caption = (
            "A line that keeps to one side of the points fails the runs test: selectivity may have changed."
        )
        if "cell_sample_size" in fit.arrays:
            table["Mean sample size"] = [float(f"{each.sample_size.mean():.3g}") for each in series]
            table["Francis's multiplier"] = [float(f"{each.francis:.3g}") for each in checks]
            table["McAllister and Ianelli's"] = [float(f"{each.mcallister_ianelli:.3g}") for each in checks]
            caption += (
                " Thick bars are 95% intervals at the fit's sample sizes, and thin ones at the sizes that Francis's "
                "multiplier would give. One well under 1 says that the series has too much weight. Sizes are as the "
                "likelihood counts them: with its weight, after any overdispersion, and 1 / sigma² for a lognormal."
            )
        figure = partial(composition_figures.composition_means, fit, over)
        yield Section(f"Mean {over}", caption, figure, table | runs, shades=shades)
        yield Section(
            f"{noun} residuals",
            f"Standardised. {SIGNS} Level bands of one colour point to selectivity, diagonals to a cohort, and blocks "
            "of years to a change in the fishery.",
            partial(composition_figures.composition_residuals, fit, over),
        )
