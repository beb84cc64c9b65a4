"""The report of a fit."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.report import data_figures, stock_figures, yield_page
from jaxassess.report.choosing import rows
from jaxassess.report.numbers import fixed
from jaxassess.report.page import Section, quantity_table
from jaxassess.report.quantities import headlines, quantity_label
from jaxassess.report.reference_lines import points_of


def findings(fit: Record) -> list[str]:
    return [f"{each}." for each in headlines(fit)[:6]]


def sections(
    fit: Record,
    reference_points: Record | None = None,
    own_sections: Callable[[Record], Iterable[Section]] = lambda fit: (),
) -> Iterator[Section]:
    summary = fit.summary
    state = "Converged" if summary["converged"] else f"{fit.caution.capitalize()}, so no errors are given"
    if np.isfinite(gradient := np.float64(summary["max_gradient"])):
        state += f". {summary['n_parameters']} parameters, and a largest gradient of {gradient:.1e}"
    errors = "Errors are from the Hessian, by the delta method."
    if "iterations" in summary:
        errors = f"{summary['iterations']} iterations. XSA gives errors only for the last year's survivors."
    if not summary.get("estimated", True):
        state, errors = (
            "These are another assessment's results",
            "Nothing is estimated, so there are no errors.",
        )
    if summary["quantities"]:
        yield Section("Estimates", f"{state}. {errors}", table=quantity_table(fit))
    if "numbers" in fit.arrays and np.isfinite(fit.array("numbers")).all():
        yield from _stock(fit)
        if reference_points is not None:
            yield from yield_page.fit_sections(reference_points)
        yield from _data(fit)
        yield from own_sections(fit)
    if summary["components"]:
        yield Section(
            "Likelihood",
            "Negative log likelihoods and penalties, with their weights.",
            table=_likelihood(fit),
        )
    if len(fit.tables["parameters"]["name"]):
        parameters = {
            name.replace("_", " ").capitalize(): column for name, column in fit.tables["parameters"].items()
        }
        yield Section("Parameters", table=parameters, folded="numbers" in fit.arrays)
    if "timeseries" in fit.tables:
        names = dict.fromkeys(fit.tables["timeseries"]["quantity"])
        wide = {
            quantity_label(fit, name): rows(fit, "timeseries", quantity=name)["estimate"] for name in names
        }
        yield Section("Estimates by year", table={"Year": fit.array("year"), **wide}, folded=True)


def _stock(fit: Record) -> Iterator[Section]:
    yield Section(
        "Stock",
        "Estimates, with 95% intervals where there are errors.",
        partial(stock_figures.timeseries, fit),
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
    curve = "mean" if "bias_correction" not in fit.arrays or fit.array("bias_correction") else "median"
    caption = (
        f"The curve is the {curve}; residuals are about the median." if "curve_ssb" in fit.arrays else ""
    )
    yield Section("Stock and recruitment", caption, partial(stock_figures.stock_recruit, fit))
    if "catch" in fit.arrays:
        has_discards = "landed_share" in fit.arrays and (fit.array("landed_share") < 1).any()
        caption = "These are landings, without the discards." if has_discards else ""
        yield Section("Catches", caption, partial(stock_figures.catches, fit))


def _data(fit: Record) -> Iterator[Section]:
    if "index_observed" in fit.arrays:
        yield Section(
            "Index fits", "Points are observed, and lines predicted.", partial(data_figures.index_fits, fit)
        )
        errors = np.log(fit.array("index_observed") / fit.array("index_predicted"))
        table = {
            "Index": fit.array("index_label").tolist(),
            "Years": np.isfinite(fit.array("index_observed")).sum(axis=0),
            "Catchability": fit.array("catchability"),
            "Sigma": np.ma.masked_invalid(fit.array("index_sd")).mean(axis=0).filled(np.nan),
            "Root mean square log residual": np.sqrt(
                np.ma.masked_invalid(errors**2).mean(axis=0).filled(np.nan)
            ),
        }
        caption = "Standardised. Blue bubbles are observations above the prediction, and orange ones below."
        yield Section("Index residuals", caption, partial(data_figures.index_residuals, fit), table)
    if "length_key" in fit.arrays:
        yield Section("Length at age", figure=partial(data_figures.length_at_age, fit))
    if "block_at_length" in fit.arrays and fit.array("block_by_length").any():
        yield Section("Selectivity at length", figure=partial(data_figures.selectivity, fit, "length"))
    if "block_at_age" in fit.arrays:
        yield Section(
            "Selectivity at age",
            "Each curve is scaled to a peak of 1.",
            partial(data_figures.selectivity, fit),
        )
    for over in data_figures.composition_axes(fit):
        caption = "Proportions averaged over years. The end classes may be minus and plus groups."
        yield Section(
            f"{over.capitalize()} compositions", caption, partial(data_figures.composition_fits, fit, over)
        )
        caption = (
            "Standardised, with area in proportion to size. Blue is above the prediction, and orange below."
        )
        yield Section(
            f"{over.capitalize()} residuals", caption, partial(data_figures.composition_residuals, fit, over)
        )


def _likelihood(fit: Record) -> dict[str, list[object]]:
    lines: list[tuple[str, str, float]] = []
    for component, value in fit.summary["components"].items():
        lines.append((component, "", value))
        if component == "indices" and "index_term" in fit.arrays:
            terms = np.nansum(fit.array("index_term"), axis=0)
            lines += [("", label, term) for label, term in zip(fit.array("index_label"), terms, strict=True)]
        if "composition" in fit.arrays:
            for place in np.flatnonzero(fit.array("composition_table") == component):
                lines.append(
                    ("", fit.array("composition_label")[place], fit.array("composition_term")[place])
                )
    lines.append(("Total", "", fit.summary["objective"]))
    components, parts, values = zip(*lines, strict=True)
    return {"Component": list(components), "Of which": list(parts), "Value": list(map(fixed, values))}
