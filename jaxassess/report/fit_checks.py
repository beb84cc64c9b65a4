"""The statistics by which a report judges how each series is fitted."""

from math import comb
from typing import NamedTuple

import numpy as np

from jaxassess.io.results import Record
from jaxassess.likelihoods.composition_weights import mcallister_ianelli_multiplier
from jaxassess.likelihoods.runs import RUNS_LEVEL, runs_test
from jaxassess.report.sources import Composition, compositions

SHADE = "#FBE0CC"
"""Of a table's cell that needs a look. Its words say so too."""


class RunsCheck(NamedTuple):
    label: str
    years: int
    runs: int
    p_value: float
    """NaN where even the fewest runs possible would be no surprise."""

    @classmethod
    def of(cls, label: str, residuals: np.ndarray) -> "RunsCheck":
        residuals = residuals[np.isfinite(residuals)]
        signed, above = np.count_nonzero(residuals), np.count_nonzero(residuals > 0)
        runs, chance = runs_test(residuals)
        least = 2 / comb(signed, above)
        if above in (0, signed):
            # There is no order to test, but so many of one sign are as unlikely as this.
            chance = least = 2.0 ** (1 - int(signed))
        return cls(str(label), residuals.size, runs, chance if least < RUNS_LEVEL else np.nan)

    @property
    def has_pattern(self) -> bool:
        return bool(self.p_value < RUNS_LEVEL)

    @property
    def verdict(self) -> str:
        return "too few" if np.isnan(self.p_value) else "fails" if self.has_pattern else "passes"


class CompositionCheck(NamedTuple):
    series: Composition
    runs: RunsCheck
    """Of the mean age or length."""
    francis: float
    mcallister_ianelli: float


def index_checks(fit: Record) -> list[RunsCheck]:
    """Of one-step-ahead residuals where there are any, since the ordinary ones are then correlated."""
    name = "index_one_step_residual" if "index_one_step_residual" in fit.arrays else "index_residual"
    if name not in fit.arrays:
        return []
    return [RunsCheck.of(*each) for each in zip(fit.array("index_label"), fit.array(name).T, strict=True)]


def catch_checks(fit: Record) -> list[RunsCheck]:
    """Of the one-step-ahead residuals of each age of the catch."""
    if "catch_at_age_one_step_residual" not in fit.arrays:
        return []
    by_age = zip(fit.array("age"), fit.array("catch_at_age_one_step_residual").T, strict=True)
    return [RunsCheck.of(f"Catch, age {age}", each) for age, each in by_age]


def composition_checks(fit: Record, over: str | None = None) -> list[CompositionCheck]:
    checks = []
    for each in compositions(fit, over):
        means = each.means
        runs = RunsCheck.of(f"{each.label} (mean {each.over})", means.observed - means.expected)
        other = mcallister_ianelli_multiplier(each.observed, each.predicted, each.sample_size)
        checks.append(CompositionCheck(each, runs, each.francis, other))
    return checks


def runs_columns(checks: list[RunsCheck]) -> tuple[dict[str, list[object]], dict[str, list[str | None]]]:
    """Columns for a table, and their shades."""
    columns: dict[str, list[object]] = {
        "Runs": [each.runs for each in checks],
        "p": [float(f"{each.p_value:.2g}") for each in checks],
        "Runs test": [each.verdict for each in checks],
    }
    return columns, {"Runs test": [SHADE if each.has_pattern else None for each in checks]}


def column_means(values: np.ndarray) -> np.ndarray:
    """Of what is finite in each column, and NaN if nothing is."""
    return np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)


def strongest_correlations(fit: Record, most: int = 10) -> list[tuple[str, str, float]]:
    """Pairs of parameters, the strongest first. Random effects are left out."""
    if "covariance" not in fit.arrays:
        return []
    variance = np.diag(fit.array("covariance"))
    places = np.flatnonzero((variance > 0) & ~is_random(fit))
    se, names = np.sqrt(variance[places]), fit.array("parameter")[places].tolist()
    correlation = np.triu(
        np.nan_to_num(fit.array("covariance")[np.ix_(places, places)]) / np.outer(se, se), 1
    ).ravel()
    size = np.abs(correlation)
    top = np.argpartition(-size, most)[:most] if size.size > most else np.arange(size.size)
    top = top[np.argsort(-size[top], kind="stable")]
    return [(names[at // se.size], names[at % se.size], float(correlation[at])) for at in top if size[at] > 0]


def is_random(fit: Record) -> np.ndarray:
    """By parameter. An older folder does not say."""
    count = len(fit.tables["parameters"]["name"])
    return fit.array("is_random").astype(bool) if "is_random" in fit.arrays else np.zeros(count, bool)
