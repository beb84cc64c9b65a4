"""Run a study: every operating model under every procedure."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.fit_record import Source
from jaxassess.analyses.result import Progress, Result, ignore
from jaxassess.analyses.sources import as_source
from jaxassess.arrays import Array, Float
from jaxassess.errors import InputError
from jaxassess.io.documents import Document, read_document
from jaxassess.io.netcdf import Arrays
from jaxassess.io.result_tables import from_rows
from jaxassess.io.results import new_summary
from jaxassess.report.statistic_words import summary_table
from jaxassess.runtime import core_count, on_device
from jaxassess.studies.study import POOLED, Study

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.management.trials import Block
    from jaxassess.studies.design import Design

ByName = Mapping[str, Any]
_SHOWN = ("catch_mean", "aav", "ssb_final", "depletion", "p_below_limit", "p_shortfall")


class StudyResult(Result):
    """A study's statistics. `dataset` has the trajectories that were kept."""

    @property
    def statistics(self) -> "pd.DataFrame":
        return self.table("statistics")

    def headline(self) -> str:
        first, last = self.summary["judged_years"]
        means = f"medians, then means, of {self.summary['simulations']:,} simulations"
        runs = "deterministic" if self.summary["deterministic"] else means
        return f"{self.summary['title']}: {runs}, {first}-{last}"

    def overview(self) -> dict[str, list[Any]]:
        """Medians come first, because a mean can hide a collapse in most simulations."""
        table = {name: np.asarray(column) for name, column in self.tables["statistics"].items()}
        risk = "risk_highest" if "risk_highest" in table["statistic"] else "p_below_limit"
        columns = {name: (name, "mean") for name in (risk, *_SHOWN)}
        if not self.summary["deterministic"]:
            columns = {
                "median_catch": ("catch_mean", "median"),
                "median_ssb": ("ssb_final", "median"),
            } | columns
        first = table["statistic"] == _SHOWN[0]
        trials = {name: table[name][first].tolist() for name in ("operating_model", "procedure")}
        return trials | {
            name: table[of][table["statistic"] == row].tolist() for name, (row, of) in columns.items()
        }

    def _in_words(self) -> dict[str, list[Any]]:
        return summary_table(self, self.overview())


def mse(
    study: str | Path,
    *,
    sims: int | None = None,
    seed: int | None = None,
    deterministic: bool | None = None,
    procedures: Mapping[str, Callable[..., Any]] | None = None,
    fits: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    device: str = "cpu",
    cores: int | None = None,
    scheduler: str | None = None,
    block_size: int | None = None,
    checkpoints: str | Path | None = None,
    progress: Progress = ignore,
) -> StudyResult:
    """Project operating models under management procedures, in open or closed loop.

    Args:
        study: the study's TOML file.
        sims, seed, deterministic: in place of the file's `simulations`, `seed` and `deterministic`.
        procedures: rules to add, by name.
        fits: a fit or posterior for any operating model, by name, in place of its `source`.
        set: values for dotted keys, in place of the file's.
        cores, scheduler, block_size: how the work is shared out: threads here, or the address of a Dask
            scheduler. None of them changes a result.
        checkpoints: a folder that keeps finished trials, from which the same study resumes.
    """
    for name, value in {"cores": cores, "block_size": block_size}.items():
        if value is not None and value < 1:
            raise InputError(f"{name} must be 1 or more, not {value}.")
    stated = {"simulations": sims, "seed": seed, "deterministic": deterministic}
    document = study_document(study, "mse", stated, procedures, set)
    folder = None if checkpoints is None else Path(checkpoints)
    return mse_of(document, fits, device, progress, cores, scheduler, block_size, folder)


def mse_of(
    document: Document,
    fits: ByName | None,
    device: str,
    progress: Progress,
    cores: int | None = None,
    scheduler: str | None = None,
    block_size: int | None = None,
    checkpoints: Path | None = None,
) -> StudyResult:
    """`mse`, of a study that is already in hand."""
    loaded = Study(document, fits)
    with on_device(device):
        design, sources = conditioned(loaded, device, progress)
        result = StudyResult(study_summary("mse", design, sources), arrays_file="trajectories.nc")
        _run(result, design, cores, scheduler, block_size, checkpoints, progress)
    result.files = study_files(loaded.document, sources, "study.toml")
    return result


def study_document(
    path: str | Path, kind: str, stated: dict[str, Any], rules: ByName | None, overrides: ByName | None
) -> Document:
    """The study's file with its overrides, then the `stated` keys that are not None, then procedures' rules."""
    changes = stated | {f"procedures.{name}.rule": rule for name, rule in (rules or {}).items()}
    given = {key: value for key, value in changes.items() if value is not None}
    document = read_document(path, {**(overrides or {}), **given})
    if document.kind != kind:
        cause = f'this command needs a file with kind = "{kind}", and it is {document.kind}.'
        raise document.error("kind", cause)
    return document


def conditioned(study: Study, device: str, progress: Progress) -> tuple["Design", dict[str, Source]]:
    """The operating models, ready to run, and their fits. A model file that several share is fitted once."""
    from jaxassess.studies.design import Design

    def announce(name: str, stage: str) -> None:
        progress(f"{name}: {stage}")

    found: dict[Any, Source] = {}
    sources = {}
    for name in study.model_names:
        source = study.sources[name]
        key = source if isinstance(source, Path) else id(source)
        if key not in found:
            found[key] = as_source(source, "an operating model", device, partial(announce, name))
        sources[name] = found[key]
    progress("Conditioning the operating models")
    return Design(study, sources, device), sources


def study_summary(analysis: str, design: "Design", sources: Mapping[str, Source]) -> dict[str, Any]:
    spec, plan = design.spec, design.plan
    first, *others = plan.points.values()
    # A study on simulated or illustrative data says so even if its own file does not.
    notes = [spec.note] if spec.note else []
    notes += dict.fromkeys(source.fit.summary["note"] for source in sources.values())
    whose: dict[str, list[str]] = {}
    for name, source in sources.items():
        for text in source.warnings:
            whose.setdefault(text, []).append(name)
    return new_summary(
        analysis,
        design.study.title,
        " ".join(notes).strip(),
        warnings=list(dict.fromkeys(design.study.warnings))
        + [f"{', '.join(names)}: {text}" for text, names in whose.items()],
        units=next(iter(sources.values())).fit.summary["units"],
        seed=spec.seed,
        deterministic=spec.deterministic,
        simulations=1 if spec.deterministic else spec.simulations,
        judged_years=plan.judged_years,
        periods=spec.performance.periods,
        level=spec.performance.level,
        limit=spec.performance.limit,
        plotted=plan.plotted,
        own_statistics=[
            label for label in plan.statistics if {label, label.rpartition(".")[0]} & spec.statistics.keys()
        ],
        reference_points={
            name: value for name, value in first.items() if all(each.get(name) == value for each in others)
        },
        data_lag=spec.data_lag,
        procedures={name: _described(design, name) for name in spec.procedures},
        operating_models={
            name: {
                "weight": spec.operating_models[name].weight,
                "max_f": each.max_f,
                "reference_points": plan.points[name],
                "assessment_error": each.stated.assessment_error
                and each.stated.assessment_error.model_dump(),
                "survival_error": design.models[name].processes.survival_sd is not None,
                "recruitment_sigma": each.recruits.sigma,
                "recruitment_autocorrelation": each.recruits.rho,
                "index_sd": dict(zip(plan.index_names, (index.sd for index in each.indices), strict=True)),
                "index_autocorrelation": dict(
                    zip(plan.index_names, (index.autocorrelation for index in each.indices), strict=True)
                ),
            }
            for name, each in design.conditioned.items()
        },
        code=design.study.document.code_hashes(),
    )


def _described(design: "Design", name: str) -> dict[str, Any]:
    """A procedure's rule, and its parameters as each operating model had them."""
    rule, stated = design.spec.procedures[name].rule, design.study.parameters[name]
    by_model = {model: design.parameters(model, name, stated) for model in design.models}
    return {
        "rule": rule if isinstance(rule, str) else rule.reference,
        "tac_years": design.procedures[name].tac_years,
        "parameters": {
            model: {key: value for key, value in own.items() if _is_plain(value)}
            for model, own in by_model.items()
        },
    }


def _is_plain(value: Any) -> bool:
    """Text or a finite number. A limit that is not set is infinite."""
    return isinstance(value, str | int) or (isinstance(value, float) and bool(np.isfinite(value)))


def study_files(document: Document, sources: Mapping[str, Source], name: str) -> dict[str, bytes]:
    """The resolved study, with the model and data of each fit. A posterior is named where it lies."""
    files: dict[str, bytes] = {}
    document, folders = document.changed({"defaults": None}), {}  # type: ignore[var-annotated]
    for model, source in sources.items():
        if source.draws is None:
            folder = folders.setdefault(id(source), f"models/{len(folders) + 1}/")
            files |= {folder + path: content for path, content in source.fit.files.items()}
            document.content["operating_models"][model]["source"] = f"{folder}model.toml"
    return files | document.bundle(name)


def _run(
    result: StudyResult,
    design: "Design",
    cores: int | None,
    scheduler: str | None,
    block_size: int | None,
    folder: Path | None,
    progress: Progress,
) -> None:
    from jaxassess.management.scheduling import runner, spans_of
    from jaxassess.management.trials import Block, prepared
    from jaxassess.studies.checkpoints import Checkpoints, load_trial, save_trial
    from jaxassess.studies.kobe import basis_of, kobe_rows
    from jaxassess.studies.tables import risk_rows, statistic_rows

    spec, count, models = design.spec, result.summary["simulations"], list(design.models)
    keep, code = min(spec.keep, count), dict(result.summary["code"])
    for each in design.conditioned.values():
        code |= each.fit.summary.get("code", {})
    checkpoints = Checkpoints(folder, code)
    series = np.empty((len(design.recorded), len(models), len(spec.procedures), keep, spec.years))
    rows: dict[str, list[dict[str, Any]]] = {"statistics": [], "risk_by_year": [], "kobe_matrix": []}
    if scheduler is None:
        # So that it compiles while MSY is found.
        prepared(design.trial(models[0], next(iter(spec.procedures))))
    bases = {model: basis_of(design, model, count, cores or core_count()) for model in models}
    for model, basis in bases.items():
        result.summary["operating_models"][model]["kobe"] = basis.facts
    resumed = 0
    with runner(cores, scheduler) as (run, workers):
        for column, procedure in enumerate(spec.procedures):
            blocks = []
            for place, model in enumerate(models):
                trial = replace(design.trial(model, procedure), targets=bases[model].targets)
                number, total = column * len(models) + place + 1, len(models) * len(spec.procedures)
                stage = f"Trial {number} of {total}: {model} under {procedure}"
                progress(stage)
                path = checkpoints.path(trial, count, keep)
                if (block := load_trial(path)) is not None:
                    resumed += 1
                else:
                    spans, parts = spans_of(count, trial.kernel.lanes, block_size, workers), []
                    for (_, done), part in zip(spans, run(trial, spans, keep), strict=True):
                        parts.append(part)
                        progress(f"{stage}, {done:,} of {count:,}")
                    save_trial(path, block := Block.joined(parts))
                series[:, place, column] = block.series.swapaxes(1, 2)
                blocks.append(block)
            own = list(statistic_rows(design, procedure, blocks))
            result.summary["warnings"] += _faults(procedure, blocks, own)
            rows["statistics"] += own
            rows["risk_by_year"] += risk_rows(design, procedure, blocks)
            rows["kobe_matrix"] += kobe_rows(design, procedure, blocks, bases)
    order = [*models, POOLED]
    for name, table in ((name, table) for name, table in rows.items() if table):
        result.tables[name] = from_rows(sorted(table, key=lambda row: order.index(row["operating_model"])))
    result.summary["resumed_cells"] = resumed
    result.arrays = _trajectories(design, series)


def _faults(procedure: str, blocks: list["Block"], rows: list[dict[str, Any]]) -> list[str]:
    warnings = [
        f"{row['statistic']} is not a number in some runs of {row['operating_model']} under {procedure}."
        for row in rows
        if np.isnan(row["median"])
    ]
    if failures := sum(int(block.failures) for block in blocks):
        warnings.append(
            f"{procedure} gave no finite TAC in {failures:,} simulated years, and the last TAC was kept. "
            "Does it allow for years in which an index has no value?"
        )
    return warnings


def _trajectories(
    design: "Design", series: Float[Array, "measure model procedure simulation year"]
) -> Arrays:
    labels: dict[str, Any] = {
        "operating_model": list(design.models),
        "procedure": list(design.spec.procedures),
        "simulation": 1 + np.arange(series.shape[3]),
        "year": design.plan.years,
    }
    axes = labels | {"past_year": design.plan.past_years}
    arrays: Arrays = {name: ((name,), np.asarray(values)) for name, values in axes.items()}
    for name, values in zip(design.recorded, series, strict=True):
        arrays[name.replace("/", "_")] = (tuple(labels), values)
        if name in design.plan.measures and name not in ("tac", "shortfall"):
            past = [
                each.truth.past[name][-design.plan.past_years.size :] for each in design.conditioned.values()
            ]
            arrays[f"past_{name}".replace("/", "_")] = (("operating_model", "past_year"), np.array(past))
    return arrays
