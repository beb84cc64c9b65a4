"""The report of fits side by side. A folder of version 0.1.0 has only their estimates."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxassess.io.results import Record
from jaxassess.report import data_figures, stock_figures
from jaxassess.report.choosing import rows
from jaxassess.report.comparison_tables import (
    ADMB_CAVEAT,
    beside_admb,
    estimates_table,
    likelihood_groups,
    range_sentences,
    ranking_sentences,
    side_by_side,
)
from jaxassess.report.drawing.colours import shade
from jaxassess.report.numbers import fixed
from jaxassess.report.page import Section, chapter

_MOST_FINDINGS = 7


def findings(comparison: Record) -> list[str]:
    sentences = range_sentences(comparison) + ranking_sentences(comparison)
    if len(sentences) > _MOST_FINDINGS:
        sentences[_MOST_FINDINGS - 1 :] = ["The table of runs says why other runs cannot be compared by AIC."]
    return sentences


def sections(comparison: Any) -> Iterator[Section]:
    yield from chapter("Results", _results(comparison))
    yield from chapter("Likelihoods", _likelihoods(comparison))
    yield from chapter("How the runs differ", _differences(comparison))


def _results(comparison: Any) -> Iterator[Section]:
    caption = (
        "Estimates of different years, ages or units have their own rows. comparison.csv has the intervals."
    )
    yield Section("Estimates", caption, table=estimates_table(comparison))
    stocks = {name: fit for name, fit in comparison.fits.items() if "numbers" in fit.arrays}
    if stocks:
        caption = (
            "Estimates with 95% intervals. Where one run lies outside another's band, the choice of model matters "
            "more than either interval admits."
        )
        yield Section("Stock", caption, partial(stock_figures.timeseries, stocks))
        caption = (
            "Each run's recruits against their parents, with any curve. Curves that part at low biomass give "
            "different reference points, even if the runs agree on the past."
        )
        yield Section("Stock and recruitment", caption, partial(stock_figures.stock_recruit, stocks))
    if any("index_observed" in fit.arrays for fit in stocks.values()):
        caption = (
            "Points are observed, and lines predicted. A run that misses a trend that the others follow is "
            "pulled elsewhere by its other data or its settings."
        )
        yield Section("Index fits", caption, partial(data_figures.index_fits, stocks))


def _likelihoods(comparison: Record) -> Iterator[Section]:
    groups = likelihood_groups(comparison)
    for number, group in enumerate(groups, 1):
        which, runs = f", group {number}" * (len(groups) > 1), group["run"].tolist()
        is_marginal = bool(group["marginal"].any())
        caption = (
            "These runs have the same data, likelihoods, weights and priors. AIC is twice the objective plus twice "
            "the parameters, and lower is better. A difference under 2 is slight, and one over 10 is strong."
        )
        caption += (
            " The objective is the marginal likelihood, so random effects are not counted." * is_marginal
        )
        caption += (
            " The objective includes penalties or priors, and each penalised deviation counts as a whole "
            "parameter. So only the differences mean anything, and they are a rough guide."
        ) * bool(group["penalised"].any())
        caption += " If the data are given too much weight, every difference is too large."
        table = {
            "Run": runs,
            "AIC": list(map(fixed, group["aic"])),
            "Above the lowest": list(map(fixed, group["delta_aic"])),
            "Objective": list(map(fixed, group["objective"])),
            "Parameters": group["n_parameters"],
            "Of them in closed form": group["n_closed_form"],
        }
        shades = {"Above the lowest": [shade(1 - min(gap / 5, 2)) for gap in group["delta_aic"]]}
        yield Section(f"AIC{which}", caption, table=table, shades=shades)
        # The parts of a marginal likelihood are taken at the random effects' mode, and mean nothing apart.
        if not is_marginal:
            caption = (
                "Negative log-likelihoods and penalties, so that lower is better. A run that gains on one sort of "
                "data and loses on another shows that they conflict."
            )
            yield Section(f"Parts of the objective{which}", caption, table=_components(comparison, runs))
    if objectives := beside_admb(comparison):
        table = {"Run": list(objectives), "Objective": list(objectives.values())}
        yield Section("Objectives beside ADMB's", ADMB_CAVEAT, table=table)


def _components(comparison: Record, runs: list[str]) -> dict[str, list[Any]]:
    own, values = rows(comparison, "comparison", run=runs), dict[str, dict[str, Any]]()
    for run, name, value in zip(own["run"], own["quantity"], own["estimate"], strict=True):
        if name.startswith("objective."):
            values.setdefault(name.partition(".")[2].replace("_", " ").capitalize(), {})[run] = fixed(value)
    return side_by_side("Part", values, runs)


def _differences(comparison: Any) -> Iterator[Section]:
    titles, fits = comparison.summary["runs"], comparison.fits
    table = {"Run": list(titles), "Title": list(titles.values())}
    if fits:
        table["Kind"] = [fit.summary.get("program", fit.summary["kind"]) for fit in fits.values()]
        table["State"] = [
            fit.caution.lower() or ("converged" if fit.is_estimated else "as given") for fit in fits.values()
        ]
    yield Section("Runs", " ".join(comparison.summary.get("not_comparable", [])), table=table)
    if sum("stock" in fit.summary for fit in fits.values()) < 2:
        return
    files, settings = (_by_key(comparison, name) for name in ("data_files", "settings"))
    caption = "Tables whose contents differ, or that only some runs read. Those of one version are the same."
    yield Section("Data files", caption if files else "The runs read the same tables.", table=_keys(files))
    # Kinds have different keys, which would bury the few that tell two runs of one kind apart.
    within = {
        key: own
        for key, own in settings.items()
        if len({(fits[run].summary["kind"], value) for run, value in own.items()})
        > len({fits[run].summary["kind"] for run in own})
    }
    caption = (
        "The keys of the model files that differ between runs of one kind. One that is not stated has its default, "
        "or does not apply. If many differ at once, no one of them can be blamed for a change in the results."
    )
    if within or not settings:
        yield Section(
            "Settings", caption if within else "The runs state the same settings.", table=_keys(within)
        )
    if between := {key: own for key, own in settings.items() if key not in within}:
        caption = "The keys that differ only between kinds of model."
        yield Section("Settings of different kinds", caption, table=_keys(between), folded=True)


def _by_key(comparison: Record, name: str) -> dict[str, dict[str, str]]:
    table, values = comparison.tables.get(name, {}), dict[str, dict[str, str]]()
    for key, run, value in zip(*table.values(), strict=True):
        values.setdefault(key, {})[run] = value
    return values


def _keys(values: dict[str, dict[str, str]]) -> dict[str, list[Any]]:
    return side_by_side("Key", values, next(iter(values.values()), ()))
