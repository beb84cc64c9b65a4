"""A study's file, read and checked without JAX."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median
from typing import Any

from jaxassess.errors import counted, suggest
from jaxassess.io.documents import Document, merged
from jaxassess.io.named_points import stated_points
from jaxassess.kinds.outline import Outline, opened
from jaxassess.studies.plan import Plan
from jaxassess.studies.rule_spec import RULE_PARAMETERS
from jaxassess.studies.spec import StudySpec, TuningSpec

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
        found: dict[Any, tuple[Any, Outline | None]] = {}
        outlines: dict[str, Outline] = {}
        for name, stated in spec.operating_models.items():
            key, path = f"operating_models.{name}", stated.source
            if name == POOLED:
                raise document.error(key, "that name is kept for the pooled results. Choose another.")
            _require_years(document, f"{key}.recruitment.regimes", stated.recruitment.regimes)
            source = self.sources.get(name, path)
            # A model file that several share is loaded, and later fitted, once.
            same = source if isinstance(source, str | Path) else id(source)
            if same not in found:
                found[same] = opened(document, f"{key}.source", source)
            self.sources[name], outline = found[same]
            outlines |= {name: outline} if outline and outline.surveys is not None else {}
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
        self.points = stated_points(document, spec.reference_points)
        self._check_own_table()
        is_known = outlines.keys() >= set(self.model_names)
        self._plan = self.plan({name: outlines[name] for name in self.model_names}) if is_known else None

    def try_own_code(self) -> None:
        """Load and trace a user's rules and statistics, as the study would before its trials."""
        if (plan := self._plan) is None or not self.document.code_hashes():
            return
        from jaxassess.studies.tried_code import tried_procedure, tried_statistic

        for name, stated in self.parameters.items():
            if not isinstance(self.spec.procedures[name].rule, str):
                tried_procedure(
                    plan, name, {model: plan.parameters(model, name, stated) for model in plan.outlines}
                )
        for label, statistic in self.spec.statistics.items():
            if statistic.function is not None:
                tried_statistic(plan, label, statistic.function)

    @property
    def model_names(self) -> list[str]:
        """The operating models that are run."""
        return list(self.spec.operating_models)

    def plan(self, outlines: Mapping[str, Outline]) -> Plan:
        """Made before any fit where the sources allow it, and again from the fits."""
        plan = Plan(self.document, self.spec, outlines, self.points)
        for model in outlines:
            for procedure, stated in self.parameters.items():
                plan.parameters(model, procedure, stated)
        self.warnings += [text for text in plan.warnings if text not in self.warnings]
        return plan

    def _check_own_table(self) -> None:
        """For what a tuning has beside a study."""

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
        schema = RULE_PARAMETERS[procedure.rule]
        for stray in sorted(stated.content.keys() - schema.model_fields.keys()):
            choices = suggest(stray, [*schema.model_fields, *([] if changes else ["tac_years", "like"])])
            cause = f"the rule {procedure.rule} has no such {'parameter to tune' if changes else 'key'}. {choices}"
            raise self.document.error(f"procedures.{name}.{stray}", cause)
        return stated.validate(schema, f"procedures.{name}").model_dump(exclude_none=True)


class TuningStudy(Study):
    schema = TuningSpec
    spec: TuningSpec

    @property
    def model_names(self) -> list[str]:
        return list(dict.fromkeys(self.spec.tuning.operating_models or self.spec.operating_models))

    def plan(self, outlines: Mapping[str, Outline]) -> Plan:
        plan, tuning = super().plan(outlines), self.spec.tuning
        for goal in filter(None, [tuning.maximise, tuning.minimise, *tuning.constraints]):
            self._require("constraints", [goal.statistic], list(plan.statistics))
            if goal.quantile is not None and plan.statistics[goal.statistic].risk == "highest_yearly":
                cause = f"{goal.statistic} is one probability over all simulations, and has no quantile."
                raise self.document.error("tuning.constraints", cause)
        for model in outlines:
            for end in ("lower", "upper"):
                plan.parameters(model, tuning.procedure, self.parameters_at(end))
        return plan

    def parameters_at(self, end: str) -> dict[str, Any]:
        """The tuned procedure's parameters, at the "lower" or "upper" end of their ranges."""
        tuning = self.spec.tuning
        values = {name: getattr(span, end) for name, span in tuning.parameters.items()}
        return self.parameters_of(tuning.procedure, values)

    def _check_own_table(self) -> None:
        tuning, spec = self.spec.tuning, self.spec
        self._require("procedure", [tuning.procedure], list(spec.procedures))
        self._require("operating_models", self.model_names, list(spec.operating_models))
        if not any(spec.operating_models[name].weight for name in self.model_names):
            raise self.document.error("tuning.operating_models", "they all have a weight of zero.")
        for end in ("lower", "upper"):
            self.parameters_at(end)
        if spec.deterministic or not 20 <= spec.simulations <= 100_000:
            raise self.document.error(
                "simulations", "tuning needs from 20 to 100,000 stochastic simulations."
            )

    def _require(self, key: str, names: list[str], choices: list[str]) -> None:
        for name in sorted(set(names) - set(choices)):
            raise self.document.error(f"tuning.{key}", f"the study has no '{name}'. {suggest(name, choices)}")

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
