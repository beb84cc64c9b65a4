"""A MULTIFAN-CL fit as a population file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.formats.mfcl_fit import MfclFit
from jaxassess.io.documents import FORMAT_VERSION, read_document
from jaxassess.io.result_tables import csv_bytes, long_table
from jaxassess.io.results import Record, new_summary
from jaxassess.population.survival import mean_alive, unfished_spawners_per_recruit
from jaxassess.scenarios.population import PopulationFile

_BIOLOGY = ("natural_mortality", "maturity", "stock_weight", "catch_weight")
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
            raise fit.report.error(
                f"{text} Check that the three files are from one fit. If they are, it "
                "uses options that a population cannot state."
            )
        fit.warnings.append(text)
        model["note"] = text
    values = differences | {"reported_msy_per_season": fit.reported("msy")}
    values["reported_f_multiplier_msy"] = fit.reported("f multiplier at msy")
    no_error = dict.fromkeys(("se", "lower", "upper"))
    quantities = {name: {"estimate": value} | no_error for name, value in values.items() if value is not None}
    summary = new_summary(
        "import", model["title"], warnings=fit.warnings, quantities=quantities, format="mfcl"
    )
    return Record(summary, files={"model.toml": tomli_w.dumps(model).encode(), **files})


def _exposed(fit: MfclFit) -> Float[Array, "period fishery age"]:
    """The fish (thousands) that an F of 1 would catch, at the fit's total mortality."""
    movement = fit.movement[np.arange(fit.periods) % fit.seasons]
    moved = np.einsum("tal,tlar->tar", fit.numbers, movement)
    moved[0] = fit.numbers[0]
    mean = moved * mean_alive(fit.f + fit.natural_mortality[:, None], 0, 1)
    return mean[:, :, fit.region].swapaxes(1, 2) * fit.selectivity


def _f_by_fishery(fit: MfclFit) -> Float[Array, "period fishery"]:
    """The files have no F by fishery, but given total mortality a catch is in proportion to it."""
    available = _exposed(fit) @ fit.catch_weight
    return np.divide(fit.catch, available, out=np.zeros_like(available), where=available > 0)


def _catch_units(fit: MfclFit, f: Float[Array, "period fishery"]) -> list[str]:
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


def _model(fit: MfclFit, f: Float[Array, "period fishery"]) -> dict[str, Any]:
    unfished = unfished_spawners_per_recruit(fit.natural_mortality, fit.maturity * fit.stock_weight, 0.0)
    years = fit.current_years()
    return {
        "format_version": FORMAT_VERSION,
        "kind": "population",
        "title": f"MULTIFAN-CL fit {fit.parameters.path.name.partition('.par')[0]}.par",
        "years": fit.years[[0, -1]].tolist(),
        "seasons": fit.seasons,
        "ages": [1, fit.ages],
        "regions": list(range(1, fit.regions + 1)),
        "data": {name: f"{name}.csv" for name in ("numbers", "recruits", "f", "selectivity", "movement")},
        "biology": {name: {"file": "biology.csv", "column": name} for name in _BIOLOGY},
        "recruitment": fit.recruitment(float(unfished)),
        "reference_points": ({"years": years} if years else {})
        | {"convention": "self_consistent", "weight": "stock"},
        "fisheries": {
            str(number + 1): {"region": int(fit.region[number]) + 1, "catch_unit": unit}
            for number, unit in enumerate(_catch_units(fit, f))
        },
    }


def _tables(fit: MfclFit, f: Float[Array, "period fishery"]) -> dict[str, dict[str, Any]]:
    counts = fit.seasons, fit.ages, fit.regions, fit.fisheries
    seasons, ages, regions, fisheries = (np.arange(1, count + 1) for count in counts)
    time, by_year = {"year": fit.years, "season": seasons}, (fit.years.size, fit.seasons, -1)
    moves, shares = {"season": seasons, "from": regions, "age": ages, "to": regions}, fit.movement
    if (shares == shares[:, :, :1]).all():
        del moves["age"]
        shares = shares[:, :, 0]
    return {
        "biology": {"age": ages} | {name: getattr(fit, name) for name in _BIOLOGY},
        "numbers": long_table({"age": ages[1:], "region": regions}, numbers=fit.numbers[0, 1:]),
        "recruits": long_table(time | {"region": regions}, recruits=fit.numbers[:, 0].reshape(by_year)),
        "f": long_table(time | {"fishery": fisheries}, f=f.reshape(by_year)),
        "selectivity": long_table({"fishery": fisheries, "age": ages}, selectivity=fit.selectivity),
        "movement": long_table(moves, share=shares),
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
            raise fit.report.error(f"the fit does not make a valid population. In {cause}") from None

    def largest(ours: np.ndarray, theirs: np.ndarray) -> float:
        # The floor is far below one fish, and keeps empty cells out of the comparison.
        return float((np.abs(ours - theirs) / np.maximum(theirs, 1e-9)).max())

    catch = history.fished.seasons.catch.reshape(fit.catch.shape)
    return {
        "largest_relative_difference_in_numbers": largest(history.fished.stock.history.numbers, fit.numbers),
        "largest_relative_difference_in_catch": largest(catch, fit.catch),
    }
