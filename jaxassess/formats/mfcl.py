"""A MULTIFAN-CL fit as a population file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from jaxassess.errors import InputError
from jaxassess.formats.mfcl_fit import MfclFit
from jaxassess.io.documents import FORMAT_VERSION, read_document
from jaxassess.io.result_tables import csv_bytes
from jaxassess.io.results import Record, new_summary
from jaxassess.scenarios.population import PopulationFile

_CLOSE, _TOO_FAR = 2e-3, 0.1
"""Relative differences from the fit's own numbers and catches that earn a warning, and a refusal."""


def convert(source: Path, kind: str | None = None) -> Record:
    """`source` is the fit's folder, or its report where the folder holds several."""
    if kind not in (None, "population"):
        raise InputError(f"A MULTIFAN-CL fit is imported as a population, not as '{kind}'. Leave out --kind.")
    fit = MfclFit(source)
    tables = _tables(fit, f := _f_by_fishery(fit))
    model = _model(fit, f)
    files = {f"{name}.csv": csv_bytes(columns) for name, columns in tables.items()}
    differences = _differences(fit, files | {"model.toml": tomli_w.dumps(model).encode()})
    worst = float(np.max(list(differences.values())))
    if not worst <= _CLOSE:
        text = f"Under our equations, numbers or catches differ from the fit's own by up to {worst:.1%}."
        if not worst <= _TOO_FAR:
            raise InputError(
                f"{fit.report.path}: {text} Check that the three files are from one fit. If they are, it "
                "uses options that a population cannot state."
            )
        fit.warnings.append(text)
        model["note"] = text
    values = differences | {
        "reported_msy_per_season": fit.reported("msy"),
        "reported_f_multiplier_msy": fit.reported("f multiplier at msy"),
    }
    quantities = {
        name: {"estimate": value, "se": None, "lower": None, "upper": None}
        for name, value in values.items()
        if value is not None
    }
    summary = new_summary(
        "import", model["title"], warnings=fit.warnings, quantities=quantities, format="mfcl"
    )
    return Record(summary, files={"model.toml": tomli_w.dumps(model).encode(), **files})


def _exposed(fit: MfclFit) -> np.ndarray:
    """By period, fishery and age: the fish that an F of 1 would catch, at the fit's total mortality."""
    from jaxassess.population.baranov_solver import mean_survival

    movement = fit.movement[np.arange(fit.periods) % fit.seasons]
    moved = np.einsum("tal,tlar->tar", fit.numbers, movement)
    moved[0] = fit.numbers[0]
    mean = moved * np.asarray(mean_survival(fit.f + fit.mortality[:, None]))
    return mean[:, :, fit.region].swapaxes(1, 2) * fit.selectivity


def _f_by_fishery(fit: MfclFit) -> np.ndarray:
    """The files have no F by fishery, but given total mortality a catch is in proportion to it."""
    available = _exposed(fit) @ fit.catch_weight
    return np.divide(fit.catch, available, out=np.zeros_like(available), where=available > 0)


def _catch_units(fit: MfclFit, f: np.ndarray) -> list[str]:
    """The report's own catches are in each fishery's unit, which it does not name."""
    rows = fit.report.optional(r"predicted catch by fishery.*")
    if len(rows) != fit.fisheries:
        fit.warnings.append("The report has no 'Predicted catch by fishery', so every catch_unit is mass.")
        return ["mass"] * fit.fisheries
    fish = 1000 * (f * _exposed(fit).sum(axis=2)).sum(axis=0)
    return [
        "numbers" if row.sum() ** 2 > numbers * mass > 0 else "mass"
        for row, numbers, mass in zip(rows, fish, fit.catch.sum(axis=0), strict=True)
    ]


def _model(fit: MfclFit, f: np.ndarray) -> dict[str, Any]:
    from jaxassess.population.per_recruit import per_recruit

    unfished = np.asarray(per_recruit(np.exp(-fit.mortality)))
    years = fit.current_years()
    return {
        "format_version": FORMAT_VERSION,
        "kind": "population",
        "title": f"MULTIFAN-CL fit {fit.parameters.path.name.partition('.par')[0]}.par",
        "years": [fit.first_year, fit.first_year + fit.periods // fit.seasons - 1],
        "seasons": fit.seasons,
        "ages": [1, fit.ages],
        "regions": list(range(1, fit.regions + 1)),
        "data": {name: f"{name}.csv" for name in ("numbers", "recruits", "f", "selectivity", "movement")},
        "biology": {
            name: {"file": "biology.csv", "column": name}
            for name in ("natural_mortality", "maturity", "stock_weight", "catch_weight")
        },
        "recruitment": fit.recruitment(float(unfished @ (fit.maturity * fit.stock_weight))),
        "reference_points": ({"years": years} if years else {})
        | {"convention": "self_consistent", "weight": "stock"},
        "fisheries": {
            str(number + 1): {"region": int(fit.region[number]) + 1, "catch_unit": unit}
            for number, unit in enumerate(_catch_units(fit, f))
        },
    }


def _tables(fit: MfclFit, f: np.ndarray) -> dict[str, dict[str, Any]]:
    def long(name: str, values: np.ndarray, **first: int) -> dict[str, Any]:
        keys = np.indices(values.shape).reshape(values.ndim, -1)
        return {key: start + each for (key, start), each in zip(first.items(), keys, strict=True)} | {
            name: values.ravel()
        }

    time, by_year = {"year": fit.first_year, "season": 1}, (fit.periods // fit.seasons, fit.seasons, -1)
    if (fit.movement == fit.movement[:, :, :1]).all():
        movement = long("share", fit.movement[:, :, 0], **{"season": 1, "from": 1, "to": 1})
    else:
        movement = long("share", fit.movement, **{"season": 1, "from": 1, "age": 1, "to": 1})
    others = {"maturity": fit.maturity, "stock_weight": fit.stock_weight, "catch_weight": fit.catch_weight}
    return {
        "biology": long("natural_mortality", fit.mortality, age=1) | others,
        "numbers": long("numbers", fit.numbers[0, 1:], age=2, region=1),
        "recruits": long("recruits", fit.numbers[:, 0].reshape(by_year), **time, region=1),
        "f": long("f", f.reshape(by_year), **time, fishery=1),
        "selectivity": long("selectivity", fit.selectivity, fishery=1, age=1),
        "movement": movement,
    }


def _differences(fit: MfclFit, files: dict[str, bytes]) -> dict[str, float]:
    """The largest relative differences between the fit and a run of the files as written."""
    from jaxassess.scenarios.history import PopulationHistory

    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            history = PopulationHistory(PopulationFile(read_document(Path(folder, "model.toml"))))
        except InputError as failure:
            cause = str(failure).replace(folder, "").lstrip("/\\")
            raise InputError(
                f"{fit.report.path}: the fit does not make a valid population. In {cause}"
            ) from None

    def largest(ours: np.ndarray, theirs: np.ndarray) -> float:
        # The floor is far below one fish, and keeps empty cells out of the comparison.
        return float((np.abs(ours - theirs) / np.maximum(theirs, 1e-9)).max())

    return {
        "largest_relative_difference_in_numbers": largest(history.fished.stock.history.numbers, fit.numbers),
        "largest_relative_difference_in_catch": largest(
            history.fished.seasons.catch.reshape(fit.catch.shape), fit.catch
        ),
    }
