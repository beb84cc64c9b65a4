"""A study's file, read and checked without JAX."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median
from typing import Any

from jaxassess.errors import counted, suggest
from jaxassess.io.documents import Document, merged
from jaxassess.io.results import stored_analysis
from jaxassess.kinds.contract import Model
from jaxassess.kinds.registry import load_model
from jaxassess.studies.spec import RULE_PARAMETERS, StudySpec, TuningSpec, standard_statistics

POOLED = "pooled"
MAX_KEPT_VALUES = 50_000_000


class Study:
    """`given` names the operating models whose fits come from Python, and so need no source."""

    schema: type[StudySpec] = StudySpec

    def __init__(self, document: Document, given: Mapping[str, Any] | None = None) -> None:
        self.document = document = _expanded(document)
        self.spec = spec = document.validate(self.schema)
        self.title = spec.title or document.path.stem
        self.sources: dict[str, Any] = dict(given or {})
        for name in self.sources.keys() - spec.operating_models.keys():
            choices = suggest(name, spec.operating_models)
            raise document.error("operating_models", f"there is no '{name}'. {choices}")
        models: dict[Path, Model] = {}
        for name, stated in spec.operating_models.items():
            key, path = f"operating_models.{name}", stated.source
            if name == POOLED:
                raise document.error(key, "that name is kept for the pooled results. Choose another.")
            _require_years(document, f"{key}.recruitment.regimes", stated.recruitment.regimes)
            if name in self.sources:
                continue
            if path is None:
                raise document.error(f"{key}.source", "it is required: a model file, or a fit's folder.")
            if path.suffix == ".toml":
                self.sources[name] = models[path] = models.get(path) or load_model(path)
            elif stored_analysis(path) in ("fit", "sample"):
                self.sources[name] = path
            else:
                raise document.error(
                    f"{key}.source", f"{path} is neither a model file nor a fit's or posterior's folder."
                )
        if not sum(stated.weight for stated in spec.operating_models.values()):
            raise document.error("operating_models", "every weight is zero. Give some model a weight.")
        _require_years(document, "fixed_tac", spec.fixed_tac)
        self.parameters = {name: self.parameters_of(name) for name in spec.procedures}
        self.warnings = list(self._input_warnings())
        trials = len(spec.operating_models) * len(spec.procedures)
        if (kept := trials * min(spec.keep, spec.simulations) * spec.years) > MAX_KEPT_VALUES:
            raise document.error(
                "keep",
                f"it would store {kept:,} values a series; the limit is {MAX_KEPT_VALUES:,}. Lower it.",
            )

    def _input_warnings(self) -> Iterator[str]:
        """Shares and ratios that seem to be written as something else."""
        if (limit := self.spec.performance.limit) > 1:
            yield f"performance.limit is {limit:g} times the unfished spawning biomass. For 20%, write 0.2."
        for name, stated in self.spec.operating_models.items():
            if stated.overrun and not 0.5 < median(stated.overrun.ratios) < 5:
                yield (
                    f"operating_models.{name}.overrun makes the catch {median(stated.overrun.ratios):g} times the "
                    "TAC. For 10% over it, write 1.1."
                )
        for name, procedure in self.spec.procedures.items():
            if isinstance(procedure.rule, str) and 2 < self.parameters[name].get("max_increase", 0) <= 100:
                yield f"procedures.{name}.max_increase is a share, and hardly limits the TAC. For 15%, write 0.15."

    def describe(self) -> str:
        spec = self.spec
        models = counted(len(spec.operating_models), "operating model")
        procedures = counted(len(spec.procedures), "procedure")
        return f"{models} by {procedures}, {spec.simulations:,} simulations of {spec.years} years"

    def parameters_of(self, name: str, changes: Mapping[str, float] | None = None) -> dict[str, Any]:
        """A procedure's parameters, with any changes to dotted keys. Those of a built-in rule are checked."""
        procedure = self.spec.procedures[name]
        stated = Document(self.document.path, dict(procedure.model_extra or {})).changed(changes or {})
        if not isinstance(procedure.rule, str):
            return stated.content
        return stated.validate(RULE_PARAMETERS[procedure.rule], f"procedures.{name}").model_dump()

    def statistic_names(self) -> list[str]:
        own = [
            name if len(stated.measure) < 2 else f"{name}.{measure}"
            for name, stated in self.spec.statistics.items()
            for measure in stated.measure or [""]
        ]
        return list(dict.fromkeys([*standard_statistics(self.spec.performance.limit, 0, 0), *own]))


class TuningStudy(Study):
    schema = TuningSpec
    spec: TuningSpec

    def __init__(self, document: Document, given: Mapping[str, Any] | None = None) -> None:
        super().__init__(document, given)
        tuning, spec = self.spec.tuning, self.spec
        goals = filter(None, [tuning.maximise, tuning.minimise, *tuning.constraints])
        named = [
            ("procedure", [tuning.procedure], list(spec.procedures)),
            ("operating_models", tuning.operating_models or [], list(spec.operating_models)),
            ("constraints", [goal.statistic for goal in goals], self.statistic_names()),
        ]
        for key, names, choices in named:
            for name in sorted(set(names) - set(choices)):
                raise document.error(f"tuning.{key}", f"the study has no '{name}'. {suggest(name, choices)}")
        for end in ("lower", "upper"):
            values = {name: getattr(span, end) for name, span in tuning.parameters.items()}
            self.parameters_of(tuning.procedure, values)
        if spec.deterministic or not 20 <= spec.simulations <= 100_000:
            raise document.error("simulations", "tuning needs from 20 to 100,000 stochastic simulations.")

    def describe(self) -> str:
        return f"{len(self.spec.tuning.parameters)} parameters of {self.spec.tuning.procedure} to tune"


def _require_years(document: Document, key: str, table: Mapping[str, Any]) -> None:
    for year in table:
        if not year.isdecimal():
            raise document.error(f"{key}.{year}", "the keys here must be years.")


def _expanded(document: Document) -> Document:
    """Each operating model over the defaults, and each entry over the one that it is `like`."""
    document = document.changed({})
    for section in ("operating_models", "procedures"):
        entries = document.content.get(section)
        if not isinstance(entries, dict):
            continue
        for place, (name, entry) in enumerate(entries.items()):
            if not isinstance(entry, dict):
                continue
            base = document.content.get("defaults", {}) if section == "operating_models" else {}
            if (like := entry.pop("like", None)) is not None:
                if like not in (earlier := list(entries)[:place]):
                    cause = f"it must name an earlier entry. {suggest(str(like), earlier)}"
                    raise document.error(f"{section}.{name}.like", cause)
                base = entries[like]
            entries[name] = merged(base, entry) if isinstance(base, dict) else entry
    return document
