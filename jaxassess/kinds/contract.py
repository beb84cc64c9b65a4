"""A loaded model file, of any kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.errors import suggest
from jaxassess.io.documents import Document, read_document
from jaxassess.io.schema import Heading

if TYPE_CHECKING:
    from jaxassess.inference.problem import BaseProblem
    from jaxassess.io.results import Record

KINDS = {
    "statistical": "jaxassess.kinds.statistical.model:StatisticalModel",
    "xsa": "jaxassess.kinds.cohort.xsa_model:XsaModel",
    "vpa": "jaxassess.kinds.cohort.vpa_model:VpaModel",
    "state-space": "jaxassess.kinds.state_space.model:StateSpaceModel",
}


class Model(ABC):
    """A model file with its tables, read and checked. Loading one does not import JAX."""

    spec: Heading

    def __init__(self, document: Document) -> None:
        self.document = document
        self.warnings: list[str] = []

    @property
    def title(self) -> str:
        return self.spec.title or self.document.path.stem

    def __repr__(self) -> str:
        return f"<{self.document.kind} model '{self.title}': {self.describe()}>"

    @abstractmethod
    def describe(self) -> str:
        """What it covers, in one line."""

    @abstractmethod
    def problem(self) -> "BaseProblem":
        """The model as the engine sees it."""

    @abstractmethod
    def fit(self, progress: Callable[[str], None]) -> "Record":
        """Fit it, and gather the results."""


def load_model(path: str | Path, set: Mapping[str, Any] | None = None) -> Model:
    """Read and check a model file and its tables.

    Args:
        path: the TOML file.
        set: values for dotted keys, such as `{"recruitment.steepness": 0.7}`, in place of the file's.
    """
    return model_from(read_document(path, set))


def model_from(document: Document) -> Model:
    if document.kind not in KINDS:
        raise document.error(
            "kind", f"'{document.kind}' is not a kind of model. {suggest(document.kind, KINDS)}"
        )
    module, _, name = KINDS[document.kind].partition(":")
    model: Model = getattr(import_module(module), name)(document)
    document.keep_files()
    return model
