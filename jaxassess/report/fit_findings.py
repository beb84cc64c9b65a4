"""The few sentences that open a fit's report."""

import numpy as np

from jaxassess.errors import counted
from jaxassess.io.named_points import label_of, scale_of
from jaxassess.io.results import Record
from jaxassess.likelihoods.runs import RUNS_LEVEL
from jaxassess.report import fit_checks
from jaxassess.report.kobe_figures import Status, msy_status, percent, stated_status
from jaxassess.report.numbers import rounded
from jaxassess.report.quantities import final_year, headlines
from jaxassess.report.reference_lines import points_of
from jaxassess.report.wording import is_number, joined

CONFOUNDED = 0.95
"""A correlation beyond this says that the data hardly tell two parameters apart."""
_OVERWEIGHTED = 0.5
_LEAST_YEARS = 5
"""Francis's multiplier from fewer years is too rough to make a finding."""
_WIDE_RESIDUALS = 1.5
_MOST_NAMED = 4


def estimates(fit: Record) -> list[str]:
    """The two chief ones, and then the rest."""
    lines = [f"{each}." for each in headlines(fit)[:6]]
    has_limits = any(is_number(each["lower"]) for each in fit.summary["quantities"].values())
    parts = [" ".join(part) for part in (lines[:2], lines[2:]) if part]
    return [*parts[:-1], f"{parts[-1]} Intervals are 95%."] if parts and has_limits else parts


def against_stated_points(fit: Record) -> str:
    clauses, points = [], points_of(fit)
    for scale, noun in (("ssb", "spawning biomass"), ("fbar", "mean F")):
        value, sides = fit.summary["quantities"][f"{scale}_final"]["estimate"], dict[str, list[str]]()
        for name, level in points.items():
            if scale_of(name) == scale and is_number(value):
                side = "above" if value > level else "below" if value < level else "at"
                sides.setdefault(side, []).append(label_of(name))
        if sides:
            clauses.append(
                f"{noun} is " + " but ".join(f"{side} {joined(own)}" for side, own in sides.items())
            )
    if not clauses:
        return ""
    status = stated_status(fit)
    return f"In {final_year(fit)}, {'; '.join(clauses)}." + (
        _chances(status, *status.levels) if status else ""
    )


def _chances(status: Status, biomass_level: str, f_level: str) -> str:
    if status.quadrants is None:
        return ""
    chance = status.quadrants["probabilities"]
    low, high = (percent(chance["both"] + chance[name]) for name in ("overfished_only", "overfishing_only"))
    return f" The probability that biomass is below {biomass_level} is {low}, and that F is above {f_level}, {high}."


def against_msy(result: Record) -> str:
    """From the result of `reference_points`."""
    if not result.summary["has_maximum"]:
        return "The yield curve has no maximum, so there is no MSY."
    status, is_proxy = msy_status(result), result.summary["settings"]["recruitment"] == "recent"
    peak, f_level = ("Fmax", "Fmax") if is_proxy else ("MSY", "F at MSY")
    basis = "With recruitment held at its recent mean" if is_proxy else "By this model's own estimate of MSY"
    return (
        f"{basis}, spawning biomass in {status.f['year'][-1]} is {rounded(status.ssb['estimate'][-1])} times that "
        f"at {peak}, and F is {rounded(status.f['estimate'][-1])} times {f_level}."
    ) + _chances(status, "that level", f_level)


def convergence(fit: Record) -> str:
    summary = fit.summary
    if "converged" not in summary:
        return ""
    if not summary.get("estimated", True):
        return "These are another assessment's results. Nothing is estimated, so there are no errors."
    text = (
        "The fit converged" if summary["converged"] else f"{fit.caution.capitalize()}, so no errors are given"
    )
    if "iterations" in summary:
        return f"{text}, after {counted(summary['iterations'], 'iteration')}."
    if is_number(summary["max_gradient"]):
        effects = f", {summary['n_random_effects']:,} random effects" if "n_random_effects" in summary else ""
        parameters = counted(summary["n_parameters"], "parameter")
        text += f": {parameters}{effects} and a largest gradient of {summary['max_gradient']:.1e}"
    sentences = [f"{text}."]
    for one, other, value in fit_checks.strongest_correlations(fit, 1):
        if abs(value) > CONFOUNDED:
            sentences.append(f"The data hardly tell {one} from {other} (correlation {value:.3f}).")
    return " ".join(sentences)


def misfits(fit: Record) -> str:
    compositions = fit_checks.composition_checks(fit)
    checks = [
        *fit_checks.index_checks(fit),
        *fit_checks.catch_checks(fit),
        *(each.runs for each in compositions),
    ]
    tested = sorted((each for each in checks if is_number(each.p_value)), key=lambda each: each.p_value)
    sentences = []
    if failed := [each.label for each in tested if each.has_pattern]:
        sentences.append(
            f"Residuals fail the runs test in {len(failed)} of {len(tested)} series (chance alone would give about "
            f"{RUNS_LEVEL * len(tested):.1f}), the worst first: {_named(failed)}."
        )
    elif tested:
        sentences.append(
            f"No residuals fail the runs test, of {counted(len(tested), 'series', 'series')} long enough to judge."
        )
    elif checks:
        sentences.append("No series of residuals is long enough for a runs test.")
    if "index_residual" in fit.arrays:
        spread = np.sqrt(fit_checks.column_means(fit.array("index_residual") ** 2))
        if wide := fit.array("index_label")[spread > _WIDE_RESIDUALS].tolist():
            sentences.append(
                f"Indices scatter over {_WIDE_RESIDUALS} times as much as their errors allow in {_named(wide)}."
            )
    heavy = [
        each for each in compositions if each.francis < _OVERWEIGHTED and each.runs.years >= _LEAST_YEARS
    ]
    if heavy:
        names = [
            f"{each.series.label} ({each.francis:.2g})"
            for each in sorted(heavy, key=lambda each: each.francis)
        ]
        sentences.append(
            f"Francis's method would more than halve the weight of the compositions of {_named(names)}."
        )
    return " ".join(sentences)


def _named(labels: list[str]) -> str:
    """Labels hold commas, so semicolons part them."""
    more = len(labels) - _MOST_NAMED
    return "; ".join(labels[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)
