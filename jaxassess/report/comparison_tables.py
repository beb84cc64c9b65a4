"""A comparison's tables and findings in words, for its page and for the terminal."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxassess.errors import listed
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.numbers import fixed, rounded
from jaxassess.report.quantities import quantity_label

Table = dict[str, list[Any]]
_LEADING = {"ssb_final": 0, "fbar_final": 1, "depletion": 2}
ABOUT_EQUAL = 2.0
"""A difference in AIC."""
ADMB_CAVEAT = (
    "Objectives agree only if both programs have the same data, weights, priors and constants. An offset that "
    "stays the same as the parameters change is a constant, and does no harm."
)
OLD_FOLDER = (
    "This comparison was stored without its runs. Compare them again for their AIC, settings and figures."
)


def estimates_table(comparison: Record) -> Table:
    """Each run's headline estimates. Those of different years, ages or units are in different rows."""
    table, fits = comparison.tables["comparison"], getattr(comparison, "fits", {})
    values: dict[str, dict[str, Any]] = {}
    cells = zip(table["run"], table["quantity"], table["estimate"], strict=True)
    for run, name, value in sorted(cells, key=lambda cell: _LEADING.get(cell[1], len(_LEADING))):
        if name.partition(".")[0] not in ("objective", "n_parameters"):
            # A folder without its runs does not know their units.
            label = (
                quantity_label(fits[run], name)
                if fits
                else quantity_label(comparison, name).partition(" (")[0]
            )
            values.setdefault(label, {})[run] = value
    return side_by_side("Quantity", values, comparison.summary["runs"])


def side_by_side(heading: str, values: dict[str, dict[str, Any]], runs: Iterable[str]) -> Table:
    columns = {str(run): [own.get(run) for own in values.values()] for run in runs}
    while heading in columns:
        heading += " "
    return {heading: list(values)} | columns


def likelihood_groups(comparison: Record) -> list[dict[str, np.ndarray]]:
    """The rows of the table of AIC, best first, for each group of runs that compare."""
    numbers = dict.fromkeys(comparison.tables.get("aic", {}).get("group", []))
    return [rows(comparison, "aic", group=number) for number in numbers]


def beside_admb(comparison: Record) -> dict[str, Any]:
    """Each run's whole objective, if one of them is ADMB's."""
    if not any("program" in fit.summary for fit in getattr(comparison, "fits", {}).values()):
        return {}
    own = rows(comparison, "comparison", quantity="objective")
    return {
        str(run): fixed(each)
        for run, each in zip(own["run"], own["estimate"], strict=True)
        if np.isfinite(each)
    }


def ranking_sentences(comparison: Record) -> list[str]:
    if "not_comparable" not in comparison.summary:
        return [OLD_FOLDER]
    sentences = []
    for group in likelihood_groups(comparison):
        (best, *others), (_, *gaps) = group["run"], group["delta_aic"]
        higher = listed(f"{gap:,.2f} higher in {run}" for run, gap in zip(others, gaps, strict=True))
        close = [run for run, gap in zip(others, gaps, strict=True) if gap < ABOUT_EQUAL]
        sentence = f"AIC is lowest in {best}, and {higher}."
        sentence += f" The data hardly choose between {best} and {listed(close)}." * bool(close)
        sentence += " With penalties or priors in the objective, it is a rough guide." * bool(
            group["penalised"].any()
        )
        sentences.append(sentence)
    if objectives := beside_admb(comparison):
        values = listed(f"{value:,.4f} in {run}" for run, value in objectives.items())
        sentences.append(f"The objective is {values}. {ADMB_CAVEAT}")
    return sentences + comparison.summary["not_comparable"]


def range_sentences(comparison: Record) -> list[str]:
    """How far apart the converged runs' latest spawning biomass and F are, where they are of the same thing."""
    sentences, fits = [], getattr(comparison, "fits", {})
    for name in ("ssb_final", "fbar_final"):
        by_label: dict[str, dict[str, float]] = {}
        for run, fit in fits.items():
            if "stock" in fit.summary and fit.converged:
                by_label.setdefault(quantity_label(fit, name), {})[run] = fit.summary["quantities"][name][
                    "estimate"
                ]
        for label, values in by_label.items():
            noun, _, unit = label.removesuffix(")").partition(" (")
            order = sorted((value, run) for run, value in values.items() if value is not None)
            if len(order) > 1:
                low, high = (f"{rounded(value)} {unit}".strip() for value, _ in (order[0], order[-1]))
                span = f"runs from {low} in {order[0][1]} to {high} in {order[-1][1]}"
                same = f"is {low} in {listed(run for _, run in order)}"
                sentences.append(f"{noun}{',' * (',' in noun)} {same if low == high else span}.")
    return sentences
