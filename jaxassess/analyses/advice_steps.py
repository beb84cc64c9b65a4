"""Run the steps of an advice cycle, or take them from an earlier run whose inputs were the same."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxassess.analyses.advice_file import FIT, POSTERIOR, READERS, AdviceFile
from jaxassess.analyses.diagnostics import Diagnosis, diagnose
from jaxassess.analyses.eqsim import EqsimResult, eqsim_of
from jaxassess.analyses.fitting import Fit, as_fit, load_fit
from jaxassess.analyses.forecast import Forecast, forecast_of
from jaxassess.analyses.result import Progress, Result
from jaxassess.analyses.sampling import load_posterior, opened_posterior, sampled
from jaxassess.analyses.studies import StudyResult, mse_of
from jaxassess.analyses.tuning import TuningResult, tune_of
from jaxassess.errors import InputError
from jaxassess.io.named_points import Points, drawn_points
from jaxassess.io.results import REPORT, SUMMARY, read_record, stored_summary
from jaxassess.kinds.contract import Model

RUN, REUSED, GIVEN = "run", "unchanged", "given"
_FUNCTIONS: dict[str, Callable[..., Result]] = {
    "eqsim": eqsim_of,
    "mse": mse_of,
    "tune": tune_of,
    "forecast": forecast_of,
}
_RESULTS: dict[str, type[Result]] = {
    "diagnose": Diagnosis,
    "eqsim": EqsimResult,
    "mse": StudyResult,
    "tune": TuningResult,
    "forecast": Forecast,
}
_TITLES = {"mse": "procedure trials", "tune": "tuning"}


@dataclass
class Step:
    result: Result
    digest: str | None
    """Of all that it was computed from. None if that cannot be known, as with a user's own code."""
    status: str
    seconds: float = 0.0
    stored: dict[str, bytes] = field(default_factory=dict)
    """The files of its earlier folder, while they still say what `result` does."""

    def files(self, name: str, report: bool) -> dict[str, bytes]:
        """Its folder, by paths within the cycle's."""
        if self.stored and report == (f"{name}/{REPORT}" in self.stored):
            return self.stored
        return self.result.folder_files(name, report=report)

    def show(self, points: Points) -> None:
        """Have its report draw these."""
        if drawn_points(self.result.summary) != points:
            self.result.summary = self.result.summary | {"drawn_points": points}
            self.stored = {}


class Cycle:
    """`earlier` are folders that `advise` may have written."""

    def __init__(self, file: AdviceFile, earlier: Sequence[Path], device: str, progress: Progress) -> None:
        self.file, self._earlier, self._device, self._progress = file, earlier, device, progress
        self.steps: dict[str, Step] = {}
        self.points: Points = {}

    @property
    def fit(self) -> Fit:
        return self.steps["fit"].result  # type: ignore[return-value]

    @property
    def failed(self) -> str | None:
        """The first step that did not converge."""
        return next((name for name, step in self.steps.items() if not step.result.converged), None)

    def run(self) -> None:
        self._start()
        for name in self.file.steps[1:]:
            # Jitter can tell why a fit failed.
            if self.failed and (name != "diagnose" or "stopped" in self.fit.summary):
                break
            self.steps[name] = self._of_the_fit(name) if name in self.file.options else self._of_a_file(name)
            if name == "eqsim" and not self.failed:
                found = self.steps[name].result.summary["reference_points"]
                self.points = self.points | {point: value for point, value in found.items() if value > 0}
        for name in self.steps.keys() & {"fit", "diagnose", "sample"}:
            self.steps[name].show(self.points)

    def _start(self) -> None:
        source, drawn = self.file.source, None
        if isinstance(source, Model):
            inputs = _inputs_of(source)
            step = self._step("fit", inputs, lambda tell: as_fit(source, self._device, tell))
            step.result.model = source  # type: ignore[attr-defined]
            own = source.reference_points
        else:
            drawn = copy(opened_posterior(source, "advice")) if self.file.has_posterior else None
            fit = drawn.fit if drawn else as_fit(source)
            fit.require_stock("advice")
            step = Step(copy(fit), _digest(_inputs_of(fit)), GIVEN)
            own = fit.summary.get("reference_points", {})
        self.steps["fit"], self.points = step, own | self.file.points
        if drawn:
            self.steps["sample"] = Step(drawn, _digest([step.digest, *_inputs_of(drawn)]), GIVEN)

    def _source(self, name: str) -> Any:
        return self.fit if name == FIT else self.steps["sample"].result

    def _of_the_fit(self, name: str) -> Step:
        options, function = self.file.options[name], diagnose if name == "diagnose" else sampled

        def compute(tell: Progress) -> Result:
            try:
                return function(self.fit, **options, device=self._device, progress=tell)  # type: ignore[operator, no-any-return]
            except InputError as failure:
                raise self.file.document.error(name, str(failure)) from None

        step = self._step(name, [self.steps["fit"].digest, options], compute)
        step.result.fit = self.fit  # type: ignore[attr-defined]
        return step

    def _of_a_file(self, name: str) -> Step:
        file = self.file.files[name]
        document = file.with_points(self.file.points if name == "eqsim" else self.points)
        if name in _TITLES:
            document.content.setdefault("title", f"{self.fit.summary['title']}: {_TITLES[name]}")
        given = file.given(self._source)
        read = READERS[name](document, given)
        read.document.keep_files()
        inputs: list[Any] = [
            self.steps["sample" if each == POSTERIOR else "fit"].digest for each in sorted(file.needs)
        ]
        inputs += [file.starts_from, _hashes(read.document.bundle())]
        inputs += [None] * bool(read.document.code_hashes())
        for model, source in read.sources.items() if isinstance(given, dict) else ():
            inputs += [] if model in given else _inputs_of(source)
        return self._step(name, inputs, lambda tell: _FUNCTIONS[name](document, given, self._device, tell))

    def _step(self, name: str, inputs: list[Any], compute: Callable[[Progress], Result]) -> Step:
        digest, started = _digest([name, self._device, *inputs]), time.perf_counter()
        for folder, stored in self._stored(name, digest):
            return Step(_loaded(name, folder), digest, REUSED, stored=stored)
        result = compute(lambda stage: self._progress(f"{name}: {stage}"))
        return Step(result, digest, RUN, time.perf_counter() - started)

    def _stored(self, name: str, digest: str | None) -> Iterator[tuple[Path, dict[str, bytes]]]:
        """The earlier folders of a step that had these inputs, and are as they were written."""
        for folder in self._earlier if digest else ():
            summary = stored_summary(folder) or {}
            if summary.get("steps", {}).get(name, {}).get("digest") != digest:
                continue
            paths = [path for path in summary["inputs"] if path.startswith(f"{name}/") and ".." not in path]
            files = {path: (folder / path).read_bytes() for path in paths if (folder / path).is_file()}
            if f"{name}/{SUMMARY}" in files and _hashes(files) == {
                path: summary["inputs"][path] for path in paths
            }:
                yield folder / name, files


def _loaded(name: str, folder: Path) -> Result:
    if name in _RESULTS:
        return _RESULTS[name].of(read_record(folder, name))
    return load_fit(folder) if name == "fit" else load_posterior(folder)


def _hashes(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def _inputs_of(source: Model | Result | Path) -> list[Any]:
    """What tells a source from any other. A user's code may read anything, so it has None among them."""
    if isinstance(source, Model):
        return [_hashes(source.document.bundle()), *[None] * bool(source.document.code_hashes())]
    summary = source.summary if isinstance(source, Result) else stored_summary(source) or {}
    files = source.digests() if isinstance(source, Result) else summary["inputs"]
    facts = {key: summary.get(key) for key in ("quantities", "objective", "converged", "reference_points")}
    return [files, facts, *[None] * bool(summary.get("code"))]


def _digest(inputs: list[Any]) -> str | None:
    from jaxassess.inference.compiling import source_digest

    if any(each is None for each in inputs):
        return None
    return hashlib.sha256(
        json.dumps([source_digest(), inputs], sort_keys=True, default=str).encode()
    ).hexdigest()
