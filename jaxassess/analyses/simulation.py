"""Simulate data sets from a fitted or stated model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit, as_fit, load_fit, model_from_files
from jaxassess.analyses.result import Result
from jaxassess.errors import InputError
from jaxassess.io.results import new_summary
from jaxassess.kinds.contract import Model, load_model
from jaxassess.runtime import check_seed, on_device

MAX_DATA_SETS = 2000


class ModelFiles(Result):
    """A model file with its tables, made by `simulate` or `slice`."""

    def model(self, number: int = 1, *, set: Mapping[str, Any] | None = None) -> Model:
        """A data set, counted from 1, as a model that is ready to fit."""
        count = self.summary.get("data_sets", 1)
        if not 1 <= number <= count:
            raise InputError(f"There is no data set {number}. They count from 1 to {count}.")
        prefix = _folder(number, count)
        return model_from_files(
            {name.removeprefix(prefix): data for name, data in self.files.items() if name.startswith(prefix)},
            set,
        )

    def save(self, folder: str | Path, *, report: bool = False) -> Path:
        """Write `model.toml` and its tables, in a subfolder each if there are several. There is no report."""
        return super().save(folder, report=False)

    def overview(self) -> dict[str, list[Any]]:
        columns = super().overview()
        return {"quantity": columns["quantity"], "truth": columns["estimate"]}


def simulate(
    source: Fit | Model | str | Path,
    *,
    seed: int = 0,
    count: int = 1,
    noise: bool = True,
    parameters: Fit | str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> ModelFiles:
    """Simulate every index and composition of a statistical model. `table("truth")` has the true history.

    Args:
        source: a fit or its folder, whose estimates are the truth; or a model, whose starting values are.
        count: how many data sets. Each depends only on the seed and its number.
        noise: without it, the data are their expected values.
        parameters: a fit whose estimates replace the parameters of the same names.
        set: values for dotted keys of the model file.
    """
    check_seed(seed)
    if not 1 <= count <= MAX_DATA_SETS:
        raise InputError(f"count must be from 1 to {MAX_DATA_SETS}, not {count}.")
    model, truths = _model_and_truths(source, set)
    if model.document.kind != "statistical":
        raise InputError(
            f"simulate needs a statistical model, and '{model.title}' is of kind {model.document.kind}."
        )
    from jaxassess.kinds.statistical import simulate as core
    from jaxassess.kinds.statistical import simulated
    from jaxassess.kinds.statistical.equations import SERIES
    from jaxassess.kinds.statistical.record import shortfall_warnings

    simulated.require_design(model)  # type: ignore[arg-type]
    with on_device(device):
        import jax

        problem: Any = model.problem()
        values, warnings = _true_values(
            problem.layout, truths + ([] if parameters is None else [as_fit(parameters)])
        )
        warnings += model.warnings
        program = core.DATA_SETS_WITH_USERS_CODE if model.document.code_hashes() else core.DATA_SETS
        arguments = (values, problem.stock, simulated.classes_of(problem), np.int64(seed), np.arange(count))
        drawn, expected, derived, catch = jax.tree.map(np.asarray, program(*arguments))
        for shortfall in shortfall_warnings(problem, catch):
            raise InputError(f"{model.title}: nothing is simulated. {shortfall}")
        note = (
            f"Simulated data, {f'with seed {seed}' if noise else 'without noise'}. They are not observations."
        )
        result = ModelFiles(
            new_summary("simulate", model.title, note, seed=seed, data_sets=count, warnings=warnings)
        )
    for number in range(count):
        data = jax.tree.map(lambda array, number=number: array[number], drawn) if noise else expected
        files = simulated.simulated_files(problem, data, note)
        result.files |= {_folder(number + 1, count) + name: content for name, content in files.items()}
    years, no_errors = problem.model.years, dict.fromkeys(("se", "lower", "upper"))
    result.summary["quantities"] = {
        name: {"estimate": float(value)} | no_errors for name, value in derived.items() if name not in SERIES
    }
    result.tables = {
        "truth": {"year": years} | {name: derived[name] for name in SERIES},
        "true_parameters": {"name": problem.layout.names, "value": values},
    }
    return result


def _folder(number: int, count: int) -> str:
    return "" if count == 1 else f"{number:0{len(str(count))}}/"


def _model_and_truths(
    source: Fit | Model | str | Path, overrides: Mapping[str, Any] | None
) -> tuple[Model, list[Fit]]:
    if isinstance(source, str | Path):
        if Path(source).suffix == ".toml":
            return load_model(source, overrides), []
        source = load_fit(source)
    model, truths = (source.model, [source]) if isinstance(source, Fit) else (source, [])
    return model_from_files(model.document.bundle(), overrides) if overrides else model, truths


def _true_values(layout: Any, fits: list[Fit]) -> tuple[np.ndarray, list[str]]:
    values, warnings = layout.values.copy(), []
    for fit in fits:
        fit.require_convergence("a simulation")
        table = fit.tables["parameters"]
        estimates = dict(zip(table["name"], table["estimate"], strict=True))
        shared = [place for place in layout.estimated if layout.names[place] in estimates]
        if not shared:
            raise InputError(
                f"'{fit.summary['title']}' estimates none of this model's parameters. Name another fit."
            )
        values[shared] = [estimates[layout.names[place]] for place in shared]
        warnings += fit.code_warnings
    return values, warnings
