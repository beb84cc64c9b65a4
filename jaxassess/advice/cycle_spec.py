"""The keys of an advice file. `docs/advice.md` describes them."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from jaxassess.io.named_points import PointsTable
from jaxassess.io.schema import FilePath, Section

OptionalStep = Literal["diagnose", "sample", "eqsim", "mse", "tune"]
STEPS = ("fit", *get_args(OptionalStep), "forecast")
"""In the order in which they run. The forecast is last, so that no catch is advised unless all else converged."""
Seed = Annotated[int, Field(ge=0, lt=2**63)]
_as_list = BeforeValidator(
    lambda value: value.replace(" ", "").split(",") if isinstance(value, str) else value
)
_Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


def _step(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else None
    if isinstance(value, str):
        # As a bare name, it would be lost to the first key that --set or an extending file gave the step.
        raise ValueError(
            f'it must be a table. For a step in a file of its own, write {{ file = "{value}" }}.'
        )
    return value


_as_step = BeforeValidator(_step)
OwnFile = Annotated[dict[str, Any] | None, _as_step]
"""The keys of the step's own kind of file, over those of any `file` that it names."""


class DiagnoseStep(Section):
    only: _Names | None = None
    peels: int | None = None
    starts: int | None = None
    scatter: float | None = None
    data_sets: int | None = None
    profile: _Names | None = None
    influence: _Names | None = None
    seed: Seed | None = None


class SampleStep(Section):
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    target_acceptance: float | None = None
    closed_form: Literal["profile", "sample"] | None = None
    random_effects: Literal["sample", "laplace"] | None = None
    seed: Seed | None = None


class AdviceSpec(Section):
    kind: str
    title: str = ""
    note: str = ""
    source: FilePath | None = None
    seed: Seed | None = None
    skip: Annotated[list[OptionalStep], _as_list] = Field(default_factory=list)
    reference_points: PointsTable
    diagnose: Annotated[DiagnoseStep | None, _as_step] = None
    sample: Annotated[SampleStep | None, _as_step] = None
    eqsim: OwnFile = None
    mse: OwnFile = None
    tune: OwnFile = None
    forecast: Annotated[dict[str, Any], _as_step] = Field(default_factory=dict)


class NamedFile(Section):
    file: FilePath


class NamedPoints(Section):
    reference_points: PointsTable


class NamedSource(Section):
    source: FilePath
