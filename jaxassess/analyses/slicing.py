"""Cut a model's length compositions into ages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.analyses.simulation import ModelFiles
from jaxassess.io.results import new_summary
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model, model_from_files


def slice(model: Model | str | Path, *, set: Mapping[str, Any] | None = None) -> ModelFiles:
    """Rewrite a statistical model with its lengths cut into ages, and their selectivities free at age."""
    if not isinstance(model, Model):
        model = load_model(model, set)
    elif set:
        model = model_from_files(model.document.bundle(), set)
    note = f"{model.spec.note} Its ages come from cohort slicing, which ignores the spread of length at age.".strip()
    summary = new_summary("slice", f"{model.title}, sliced", note, warnings=list(model.warnings))
    return ModelFiles(summary, files=model.sliced(note))
