"""The list of kinds, and loading a model file of any of them."""

import pkgutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.errors import suggest
from jaxassess.io.documents import Document, read_document
from jaxassess.kinds.contract import Model

KINDS = {
    "statistical": "jaxassess.kinds.statistical.model:StatisticalModel",
    "xsa": "jaxassess.kinds.cohort.xsa_model:XsaModel",
    "vpa": "jaxassess.kinds.cohort.vpa_model:VpaModel",
    "state-space": "jaxassess.kinds.state_space.model:StateSpaceModel",
    "stock": "jaxassess.kinds.stock.model:StockModel",
}


def model_class(kind: str) -> Any:
    return pkgutil.resolve_name(KINDS[kind])


def load_model(path: str | Path, set: Mapping[str, Any] | None = None) -> Model:
    """Read and check a model file and its tables.

    Args:
        path: the TOML file.
        set: values for dotted keys, such as `{"recruitment.steepness": 0.7}`, in place of the file's.
    """
    return model_from(read_document(path, set))


def model_from(document: Document) -> Model:
    if document.kind not in KINDS:
        cause = f"'{document.kind}' is not a kind of model. {suggest(document.kind, KINDS)}"
        raise document.error("kind", cause)
    model: Model = model_class(document.kind)(document)
    document.keep_files()
    return model


def model_from_files(files: Mapping[str, bytes], overrides: Mapping[str, Any] | None = None) -> Model:
    """The model in `model.toml` among files that are held in memory."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        return load_model(Path(folder, "model.toml"), overrides)
