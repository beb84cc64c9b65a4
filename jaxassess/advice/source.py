"""The copy of its source that a forecast or a set of reference points is stored with."""

from pathlib import Path
from typing import Any

from jaxassess.io.documents import Document
from jaxassess.io.results import Record


def source_files(document: Document, name: str, fit: Record, posterior: Any = None) -> dict[str, bytes]:
    """The resolved file, with the model and data of the fit. A posterior is named where it lies, if anywhere."""
    files: dict[str, bytes] = {}
    where = posterior.resolve() if isinstance(posterior, Path) else None
    if posterior is None:
        files = {f"model/{path}": content for path, content in fit.files.items()}
    copy = document.changed({"source": "model/model.toml" if files else where})
    copy.files = document.files
    return files | copy.bundle(name)
