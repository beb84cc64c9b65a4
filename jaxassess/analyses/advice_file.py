"""An advice file, with the file of each of its steps, read and checked without JAX."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxassess.advice.cycle_spec import STEPS, AdviceSpec, NamedFile, NamedPoints, NamedSource
from jaxassess.advice.eqsim_file import EqsimFile
from jaxassess.advice.forecast_file import POSTERIOR_SIMULATIONS, ForecastFile
from jaxassess.analyses import diagnostics, sampling
from jaxassess.errors import InputError, listed
from jaxassess.io.documents import Document, merged, read_document
from jaxassess.io.named_points import LABELS, Points, scale_of, stated_points
from jaxassess.kinds.contract import Model
from jaxassess.kinds.outline import opened
from jaxassess.studies.spec import Tuning
from jaxassess.studies.study import Study, TuningStudy

FIT, POSTERIOR = "fit", "posterior"
READERS: dict[str, Callable[[Document, Any], Any]] = {
    "eqsim": EqsimFile,
    "mse": Study,
    "tune": TuningStudy,
    "forecast": ForecastFile,
}
_CHECKS: dict[str, tuple[Any, Callable[..., Any]]] = {
    "diagnose": (diagnostics.diagnose, diagnostics.check_options),
    "sample": (sampling.sample, sampling.check_options),
}
# Until eqsim has run, its points are checked by name alone. These values break no rule of their order.
_AWAITED = {name: 1e15 if scale_of(name) == "ssb" else 10.0 for name in LABELS} | {"blim": 1e-15}


class StepFile(NamedTuple):
    document: Document
    starts_from: str | dict[str, str]
    """`FIT` or `POSTERIOR`. A study has one for each operating model that has no source of its own."""

    @property
    def needs(self) -> set[str]:
        return {self.starts_from} if isinstance(self.starts_from, str) else set(self.starts_from.values())

    def given(self, source: Callable[[str], Any]) -> Any:
        """What the step's function takes in place of the sources in its file."""
        if isinstance(self.starts_from, str):
            return source(self.starts_from)
        return {name: source(own) for name, own in self.starts_from.items()}

    def with_points(self, points: Points) -> Document:
        """The step's own points stand over these."""
        document = self.document.changed({})
        table = document.content.get("reference_points", {})
        if isinstance(table, dict):
            own = replace(document, content={"reference_points": table})
            table = points | stated_points(own, own.validate(NamedPoints).reference_points)
        document.content["reference_points"] = table
        return document


class AdviceFile:
    """`source` stands in place of the file's, and `seed` in place of every step's."""

    def __init__(self, document: Document, source: Any = None, seed: int | None = None) -> None:
        if document.kind != "advice":
            raise document.error("kind", f'this command needs kind = "advice", and it is {document.kind}.')
        self.document = document = document.changed({} if seed is None else {"seed": seed})
        self.spec = spec = document.validate(AdviceSpec)
        self._sets_every_seed = seed is not None
        self.points = stated_points(document, spec.reference_points)
        self.source, outline = opened(document, "source", spec.source if source is None else source)
        self.sources = {"source": self.source}
        self.has_posterior = outline.is_posterior if outline else hasattr(self.source, "posterior")
        self.warnings: list[str] = []
        self.skipped = [name for name in STEPS if name in spec.skip and getattr(spec, name) is not None]
        self.steps = [name for name in STEPS if getattr(spec, name, {}) is not None and name not in spec.skip]
        if self.has_posterior and "sample" in self.steps:
            raise document.error("sample", "the source is already a posterior. Remove one of them.")
        self.options = {name: self._options(name) for name in _CHECKS if name in self.steps}
        self.files = {name: self._step_file(name) for name in READERS if name in self.steps}
        self._check_steps(outline.points if outline else {})

    def describe(self) -> str:
        return f"the steps {', '.join(self.steps)}"

    def bundle(self, source: str) -> dict[str, bytes]:
        """The file with its source in the result's folder, and each step by the file that is stored with it."""
        changes: dict[str, Any] = {"source": source, "skip": None} | dict.fromkeys(self.skipped)
        document = self.document.changed(changes)
        for name, options in self.options.items():
            document.content[name] = {key: value for key, value in options.items() if value is not None}
        for name, step in self.files.items():
            content = step.document.changed({"kind": None}).content
            if isinstance(step.starts_from, str):
                content["source"] = step.starts_from
            else:
                for model, own in step.starts_from.items():
                    content["operating_models"][model]["source"] = own
            document.content[name] = content
        document.keep_files()
        return document.bundle("advice.toml")

    def _seeded(self, content: Mapping[str, Any]) -> dict[str, Any]:
        shared = {} if self.spec.seed is None else {"seed": self.spec.seed}
        return {**content, **shared} if self._sets_every_seed else {**shared, **content}

    def _options(self, name: str) -> dict[str, Any]:
        function, check = _CHECKS[name]
        stated = getattr(self.spec, name)
        options = self._seeded(stated.model_dump(exclude_none=True))
        options = {key: options.get(key, function.__kwdefaults__[key]) for key in type(stated).model_fields}
        try:
            check(**options)
            if isinstance(self.source, Model) and not self.source.is_estimated:
                raise InputError("the source's tables are another program's results. Remove this step.")
            if name == "sample" and isinstance(self.source, Model) and not self.source.has_objective:
                raise InputError(
                    "this kind of model has no likelihood, and so no posterior. Remove this step."
                )
        except InputError as failure:
            raise self.document.error(name, str(failure)) from None
        return options

    def _stated(self, name: str) -> Document:
        """A step's keys, over those of its file."""
        table = dict(getattr(self.spec, name))
        own = Document(self.document.path, table, renamed={"": f"{name}."})
        if name == "tune":
            goal = [key for key in table if key in Tuning.model_fields]
            # A study has a table of that name too.
            goal = [key for key in goal if key != "operating_models" or isinstance(table[key], list)]
            if goal:
                table["tuning"] = merged(table.get("tuning", {}), {key: table.pop(key) for key in goal})
                own.renamed = {"tuning.": "tune."} | own.renamed
        if "file" in table:
            named = replace(own, content={"file": table.pop("file")}).validate(NamedFile).file
            base = read_document(named)
            if base.kind != name:
                raise own.error("file", f'{named} must have kind = "{name}", and it is {base.kind}.')
            return replace(own if table else base, content=merged(base.content, table))
        if name == "tune" and self.spec.mse is not None:
            study = self._stated("mse").changed({"kind": None, "title": None})
            own.content = merged(study.content, table)
        return own

    def _step_file(self, name: str) -> StepFile:
        document = self._stated(name).changed({})
        if document.content.setdefault("kind", name) != name:
            raise document.error("kind", f'this step has kind = "{name}". Remove the key.')
        document.content = content = self._seeded(document.content)
        if name in ("eqsim", "forecast"):
            found = self._starts_from(document, "source", content)
            if found is None:
                other = content.pop("source")
                self.warnings.append(
                    f"The {name} starts from this cycle's source, and not from its own, {other}."
                )
            return StepFile(document, found or self._usual_start)
        models = content.setdefault("operating_models", {"Assessment": {}})
        starts_from: dict[str, str] = {}
        defaults = content.get("defaults")
        shared = defaults.pop("source", None) if isinstance(defaults, dict) else None
        for model, entry in models.items() if isinstance(models, dict) else ():
            if not isinstance(entry, dict):
                continue
            if "like" in entry and "source" not in entry:
                found = starts_from.get(str(entry["like"]))
            else:
                entry |= {} if shared is None or "source" in entry else {"source": shared}
                found = self._starts_from(document, f"operating_models.{model}.source", entry)
            starts_from |= {model: found} if found else {}
        return StepFile(document, starts_from)

    @property
    def _usual_start(self) -> str:
        return POSTERIOR if self.has_posterior else FIT

    def _starts_from(self, document: Document, key: str, table: dict[str, Any]) -> str | None:
        """Take a table's `source` away if it means this cycle's fit or posterior, and say which."""
        stated = table.get("source", self._usual_start)
        if stated not in (FIT, POSTERIOR):
            own = replace(document, content={"source": stated}).validate(NamedSource, key.rpartition(".")[0])
            if self.spec.source is None or Path(own.source).resolve() != self.spec.source.resolve():
                return None
            stated = self._usual_start
        if stated == POSTERIOR and not (self.has_posterior or "sample" in self.steps):
            raise document.error(key, "there is no posterior. Add a [sample] step, and do not skip it.")
        table.pop("source", None)
        return str(stated)

    def _check_steps(self, model_points: Points) -> None:
        """With the source in place of every fit and posterior to come."""
        stated = model_points | self.points
        for upper in ("bpa", "msy_btrigger"):
            if stated.get("blim", 0) > stated.get(upper, float("inf")):
                cause = f"blim is above {upper}, once the model's points join this file's. Check both."
                raise self.document.error("reference_points", cause)
        for name, step in self.files.items():
            own = step.with_points({}).content["reference_points"]
            if "eqsim" in self.steps and name != "eqsim" and own:
                self.warnings.append(
                    f"Only the {name} takes its own {listed(own)}: eqsim finds the other points without. To use "
                    "them throughout, state them in this file's [reference_points]."
                )
            awaited = _AWAITED | stated if "eqsim" in self.steps and name != "eqsim" else {}
            document = step.with_points(awaited | self.points)
            if name == "forecast" and POSTERIOR in step.needs:
                document.content.setdefault("simulations", POSTERIOR_SIMULATIONS)
            checked = READERS[name](document, step.given(lambda _: self.source))
            self.warnings += [f"{name}: {text}" for text in checked.warnings]
            if isinstance(checked, Study):
                checked.try_own_code()
                self.sources |= {f"{name}.{model}": each for model, each in checked.sources.items()}
