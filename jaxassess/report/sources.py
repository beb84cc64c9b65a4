"""A fit's data as tables by year and age or length, whatever its kind."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.results import Record
from jaxassess.likelihoods import composition_weights

_OWNERS = {"catch": "catch", "index": "survey", "discards": "discards"}


class Composition(NamedTuple):
    """One fleet's or survey's proportions, in the years that were fitted. A missing class is NaN."""

    label: str
    key: str
    owner: str
    """It is of the "catch", a "survey" or "discards"."""
    over: str
    years: np.ndarray
    classes: np.ndarray
    """Ages, or the middles of length classes."""
    observed: Float[Array, "year class"]
    predicted: Float[Array, "year class"]
    residual: Float[Array, "year class"]
    sample_size: Float[Array, " year"]
    """As the objective counts it. NaN if the fit does not say."""

    @property
    def means(self) -> composition_weights.YearlyMeans:
        return composition_weights.yearly_means(self.observed, self.predicted, self.classes, self.sample_size)

    @property
    def francis(self) -> float:
        return composition_weights.francis_multiplier(
            self.observed, self.predicted, self.classes, self.sample_size
        )

    @property
    def widths(self) -> np.ndarray:
        """The room that each class has for its bar."""
        gaps = np.diff(self.classes, prepend=-np.inf, append=np.inf)
        return (
            np.nan_to_num(np.minimum(gaps[1:], gaps[:-1]), posinf=1.0)
            if self.over == "length"
            else np.ones(gaps.size - 1)
        )


class AtAge(NamedTuple):
    """Values of one source by the model's years and by age."""

    label: str
    ages: np.ndarray
    values: Float[Array, "year age"]
    is_survey: bool = False
    has_plus_group: bool = True
    """Whether the last age may hold older fish."""
    is_shares: bool = False
    """Only the proportions within a year mean anything."""


def composition_axes(fit: Record) -> list[str]:
    """Which of age and length a fit has compositions of."""
    tables = fit.array("composition_table").tolist() if "composition_table" in fit.arrays else []
    return [over for over in ("age", "length") if any(table.endswith(over) for table in tables)]


def compositions(fit: Record, over: str | None = None) -> list[Composition]:
    """Those over `"age"` or `"length"`, which the fit must have; or else all that it has."""
    if over is not None and over not in composition_axes(fit):
        raise InputError(f"There are no compositions over {over!r} to draw in this result.")
    tables = fit.array("composition_table").tolist() if composition_axes(fit) else []
    return [_composition(fit, number) for number, table in enumerate(tables) if table.endswith(over or "")]


def _composition(fit: Record, number: int) -> Composition:
    own, table = (
        np.flatnonzero(fit.array("cell_composition") == number),
        str(fit.array("composition_table")[number]),
    )
    (years, row), (classes, column) = (
        np.unique(fit.array(f"cell_{name}")[own], return_inverse=True) for name in ("year", "class")
    )
    grids, sizes = np.full((3, years.size, classes.size), np.nan), np.full(years.size, np.nan)
    grids[:, row, column] = [fit.array(f"cell_{name}")[own] for name in ("observed", "predicted", "residual")]
    if "cell_sample_size" in fit.arrays:
        sizes[row] = fit.array("cell_sample_size")[own]
    over = table.rpartition("_")[2]
    if over == "length" and classes.size > 1:
        classes = classes + np.append(np.diff(classes), classes[-1] - classes[-2]) / 2
    key = str(fit.array("composition")[number]) if "composition" in fit.arrays else ""
    label, owner = str(fit.array("composition_label")[number]), _OWNERS.get(table.partition("_")[0], "catch")
    return Composition(label, key, owner, over, years, classes, grids[0], grids[1], grids[2], sizes)


def surveys_at_age(fit: Record, values: np.ndarray | None = None) -> tuple[list[AtAge], list[int]]:
    """`values` by series (by default, the observed) as a table for each survey at age; and the others' places."""
    if "index_observed" not in fit.arrays:
        return [], []
    table = fit.array("index_observed") if values is None else values
    members: dict[tuple[str, str], dict[int, int]] = {}
    totals = []
    for place, name in enumerate(fit.array("index").tolist()):
        found, label = re.fullmatch(r"(.*)_age_(\d+)", name, re.DOTALL), str(fit.array("index_label")[place])
        if found and label.endswith(suffix := f", age {found[2]}"):
            members.setdefault((found[1], label.removesuffix(suffix)), {})[int(found[2])] = place
        else:
            totals.append(place)
    surveys = []
    for (_, label), places in members.items():
        ages = np.arange(min(places), max(places) + 1)
        grid = np.full((len(table), ages.size), np.nan)
        grid[:, np.array(list(places)) - ages[0]] = table[:, list(places.values())]
        is_wide = "index_ages" in fit.arrays and fit.array("index_ages")[places[ages[-1]]].sum() > 1
        surveys.append(AtAge(label, ages, grid, True, bool(is_wide or ages[-1] == fit.array("age")[-1])))
    return surveys, totals


def catch_at_age(fit: Record) -> list[AtAge]:
    """The catch in numbers, for the kinds that are given it."""
    names = [name for name in ("catch_at_age", "catch_at_age_observed") if name in fit.arrays]
    return [
        AtAge("Catch", fit.array("age"), fit.array(name)) for name in names[:1] if (fit.array(name) > 0).any()
    ]


def sources_at_age(fit: Record) -> list[AtAge]:
    """All that the data say by age. A catch or an index with age compositions is split by them."""
    found, years = [*catch_at_age(fit), *surveys_at_age(fit)[0]], fit.array("year")
    for each in compositions(fit, "age") if "age" in composition_axes(fit) else []:
        ages = np.arange(int(each.classes[0]), int(each.classes[-1]) + 1)
        values = np.full((years.size, ages.size), np.nan)
        values[np.ix_(each.years - years[0], each.classes.astype(int) - ages[0])] = each.observed
        total = _total_numbers(fit, each, ages, values)
        values = values if total is None else values * total[:, None]
        found.append(AtAge(each.label, ages, values, each.owner == "survey", True, total is None))
    return found


def _total_numbers(
    fit: Record, series: Composition, ages: np.ndarray, shares: np.ndarray
) -> np.ndarray | None:
    """By year, the catch or index that age compositions are of, if it has one value a year."""
    name = series.key.partition(".")[2].removesuffix(".age_compositions")
    axis = "index" if series.owner == "survey" else "fleet"
    if series.owner == "discards" or axis not in fit.arrays or name not in fit.array(axis):
        return None
    place = fit.array(axis).tolist().index(name)
    if axis == "fleet":
        total, weight = fit.array("catch")[:, place], fit.array("catch_weight")[:, place]
    else:
        total, weight = fit.array("index_observed")[:, place], fit.array("stock_weight")
        if not fit.array("index_in_mass")[place]:
            return total
    weight = weight[:, np.clip(ages - fit.array("age")[0], 0, weight.shape[1] - 1)]
    mean_weight = np.nansum(shares * weight, axis=1)
    return total / np.where(mean_weight > 0, mean_weight, np.nan)


def latest_years(counts: Sequence[int], costs: Sequence[float], most: float) -> int:
    """How many of its last years each table may show, if tables have `counts` years at `costs` each."""
    lengths = np.arange(1, max(counts, default=1) + 1)
    spent = np.minimum(lengths[:, None], np.array(counts)) @ np.array(costs, float)
    return max(int((spent <= most).sum()), 1)


def class_label(fit: Record, over: str) -> str:
    return "Age" if over == "age" else f"Length ({fit.summary['units']['length']})"
