"""New model files from old: data simulated from a model, or its lengths cut into ages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.analyses.fitting import Fit, as_fit, load_fit, names_a_folder
from jaxassess.analyses.result import NO_ERRORS, Result
from jaxassess.errors import InputError
from jaxassess.io.results import new_summary
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model, model_from_files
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
        own = {
            name.removeprefix(prefix): data for name, data in self.files.items() if name.startswith(prefix)
        }
        return model_from_files(own, set)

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
    given: Any = load_fit(str(source)) if names_a_folder(source) else source
    truths = [given] if isinstance(given, Fit) else []
    model = _changed(given.model if truths else given, set)
    truths += [] if parameters is None else [as_fit(parameters)]
    note = f"Simulated data, {f'with seed {seed}' if noise else 'without noise'}. They are not observations."
    warnings, tables = [text for fit in truths for text in fit.code_warnings] + model.warnings, {}

    def true_values(layout: Any) -> np.ndarray:
        tables["true_parameters"] = {"name": layout.names, "value": _true_values(layout, truths)}
        return tables["true_parameters"]["value"]

    with on_device(device):
        data_sets, derived = model.simulated(true_values, seed if noise else None, count, note)
        summary = new_summary("simulate", model.title, note, seed=seed, data_sets=count, warnings=warnings)
    single = {name: float(each) for name, each in derived.items() if not each.ndim}
    summary["quantities"] = {name: {"estimate": value} | NO_ERRORS for name, value in single.items()}
    truth = {"year": model.years} | {name: each for name, each in derived.items() if each.ndim}
    files = {
        _folder(number, count) + name: content
        for number, each in enumerate(data_sets, 1)
        for name, content in each.items()
    }
    return ModelFiles(summary, {"truth": truth} | tables, files=files)


def slice(model: Model | str | Path, *, set: Mapping[str, Any] | None = None) -> ModelFiles:
    """Rewrite a statistical model with its lengths cut into ages, and their selectivities free at age."""
    model = _changed(model, set)
    note = f"{model.spec.note} Its ages come from cohort slicing, which ignores the spread of length at age.".strip()
    summary = new_summary("slice", f"{model.title}, sliced", note, warnings=list(model.warnings))
    return ModelFiles(summary, files=model.sliced(note))


def _folder(number: int, count: int) -> str:
    return "" if count == 1 else f"{number:0{len(str(count))}}/"


def _changed(model: Model | str | Path, overrides: Mapping[str, Any] | None) -> Model:
    if not isinstance(model, Model):
        return load_model(model, overrides)
    return model_from_files(model.document.bundle(), overrides) if overrides else model


def _true_values(layout: Any, fits: list[Fit]) -> np.ndarray:
    values = layout.values.copy()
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
    return values
