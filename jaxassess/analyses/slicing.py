"""Cut a model's length compositions into ages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.analyses.fitting import model_from_files
from jaxassess.analyses.simulation import ModelFiles
from jaxassess.errors import InputError
from jaxassess.io.results import new_summary
from jaxassess.kinds.contract import Model, load_model
from jaxassess.kinds.statistical.model import StatisticalModel


def slice(model: Model | str | Path, *, set: Mapping[str, Any] | None = None) -> ModelFiles:
    """Rewrite a statistical model with its lengths cut into ages, and their selectivities free at age."""
    if not isinstance(model, Model):
        model = load_model(model, set)
    elif set:
        model = model_from_files(model.document.bundle(), set)
    if not isinstance(model, StatisticalModel):
        raise InputError(
            f"slice needs a statistical model, and '{model.title}' is of kind {model.document.kind}."
        )
    from jaxassess.kinds.statistical.sliced import sliced_files

    note = f"{model.spec.note} Its ages come from cohort slicing, which ignores the spread of length at age.".strip()
    summary = new_summary("slice", f"{model.title}, sliced", note, warnings=list(model.warnings))
    return ModelFiles(summary, files=sliced_files(model, note))
