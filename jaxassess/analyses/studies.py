"""Run a study: every operating model under every procedure."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxassess.analyses.fit_record import Source
from jaxassess.analyses.result import Result, ignore
from jaxassess.analyses.sources import as_source
from jaxassess.errors import InputError
from jaxassess.io.documents import Document, read_document
from jaxassess.io.netcdf import Arrays
from jaxassess.io.results import new_summary
from jaxassess.management import summaries
from jaxassess.runtime import on_device
from jaxassess.studies.study import POOLED, Study

if TYPE_CHECKING:
    import pandas as pd

    from jaxassess.management.trials import Block
    from jaxassess.studies.design import Design

_SHOWN = ("catch_mean", "aav", "ssb_final", "depletion", "p_below_limit", "p_shortfall")


class StudyResult(Result):
    """A study's statistics. `dataset` has the trajectories that were kept."""

    @property
    def statistics(self) -> "pd.DataFrame":
        return self.table("statistics")

    def headline(self) -> str:
        summary = self.summary
        runs = (
            "deterministic"
            if summary["deterministic"]
            else f"means of {summary['simulations']:,} simulations"
        )
        return f"{summary['title']}: {runs}, {summary['judged_years'][0]}-{summary['judged_years'][1]}"

    def overview(self) -> dict[str, list[Any]]:
        table = {name: np.asarray(column) for name, column in self.tables["statistics"].items()}
        first = table["statistic"] == _SHOWN[0]
        trials = {name: table[name][first].tolist() for name in ("operating_model", "procedure")}
        return trials | {name: table["mean"][table["statistic"] == name].tolist() for name in _SHOWN}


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
    progress: Callable[[str], None] = ignore,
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
    changes: dict[str, Any] = {"simulations": sims, "seed": seed, "deterministic": deterministic}
    changes |= {f"procedures.{name}.rule": rule for name, rule in (procedures or {}).items()}
    loaded = Study(study_document(study, "mse", changes, set), fits)
    with on_device(device):
        from jaxassess.studies.design import Design

        sources = gather_sources(loaded, list(loaded.spec.operating_models), device, progress)
        progress("Conditioning the operating models")
        design = Design(loaded, sources, device)
        result = StudyResult(study_summary("mse", design, sources), arrays_file="trajectories.nc")
        _run(
            result,
            design,
            cores,
            scheduler,
            block_size,
            None if checkpoints is None else Path(checkpoints),
            progress,
        )
    result.files = study_files(loaded.document, sources, "study.toml")
    return result


def study_document(
    path: str | Path, kind: str, options: Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> Document:
    document = read_document(
        path, {**(overrides or {}), **{key: value for key, value in options.items() if value is not None}}
    )
    if document.kind != kind:
        raise document.error(
            "kind", f'this command needs a file with kind = "{kind}", and it is {document.kind}.'
        )
    return document


def gather_sources(
    study: Study, names: list[str], device: str, progress: Callable[[str], None]
) -> dict[str, Source]:
    """Each operating model's fit. A model file that several share is fitted once."""

    def announce(name: str, stage: str) -> None:
        progress(f"{name}: {stage}")

    found: dict[Any, Source] = {}
    sources = {}
    for name in names:
        source = study.sources[name]
        key = source if isinstance(source, Path) else id(source)
        if key not in found:
            found[key] = as_source(source, "an operating model", device, partial(announce, name))
        sources[name] = found[key]
    return sources


def study_summary(analysis: str, design: "Design", sources: Mapping[str, Source]) -> dict[str, Any]:
    spec = design.spec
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
        judged_years=design.judged_years,
        level=spec.performance.level,
        limit=spec.performance.limit,
        plotted=spec.performance.plotted,
        operating_models={
            name: {
                "weight": spec.operating_models[name].weight,
                "max_f": each.max_f,
                "survival_error": design.models[name].processes.survival_sd is not None,
                "recruitment_sigma": each.recruits.sigma,
                "recruitment_autocorrelation": each.recruits.rho,
                "index_sd": dict(zip(design.index_names, (index.sd for index in each.indices), strict=True)),
                "index_autocorrelation": dict(
                    zip(design.index_names, (index.autocorrelation for index in each.indices), strict=True)
                ),
            }
            for name, each in design.conditioned.items()
        },
        code=design.study.document.code_hashes(),
    )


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
    progress: Callable[[str], None],
) -> None:
    from jaxassess.management.scheduling import runner, spans_of
    from jaxassess.management.trials import Block
    from jaxassess.studies.checkpoints import Checkpoints, load_trial, save_trial

    spec, count, models = design.spec, result.summary["simulations"], list(design.models)
    keep, code = min(spec.keep, count), dict(result.summary["code"])
    for each in design.conditioned.values():
        code |= each.fit.summary.get("code", {})
    checkpoints = Checkpoints(folder, code)
    series = np.empty((len(design.recorded), len(models), len(spec.procedures), keep, spec.years))
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in [*models, POOLED]}
    resumed = 0
    with runner(cores, scheduler) as (run, workers):
        for column, procedure in enumerate(spec.procedures):
            blocks = []
            for place, model in enumerate(models):
                trial = design.trial(model, procedure)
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
            _summarise(result, design, procedure, blocks, rows)
    every = [row for model_rows in rows.values() for row in model_rows]
    result.tables["statistics"] = {name: [row[name] for row in every] for name in every[0]}
    result.summary["resumed_cells"] = resumed
    result.arrays = _trajectories(design, series)


def _summarise(
    result: StudyResult, design: "Design", procedure: str, blocks: list["Block"], rows: dict[str, list[Any]]
) -> None:
    performance, models = design.spec.performance, list(design.models)
    weights = np.array([design.spec.operating_models[name].weight for name in models])
    groups = {name: ([place], np.ones(1)) for place, name in enumerate(models)}
    if len(models) > 1:
        groups[POOLED] = (np.flatnonzero(weights).tolist(), weights[weights > 0] / weights.sum())
    tail = (1 - performance.level) / 2
    names = ["median", "lower", "upper", *(f"q{share:g}" for share in performance.quantiles)]
    for group, (places, shares) in groups.items():
        for number, statistic in enumerate(design.statistics):
            values = np.array([blocks[place].statistics[number] for place in places])
            row = {"operating_model": group, "procedure": procedure, "statistic": statistic}
            row |= dict(zip(("mean", "mc_se"), summaries.mean(values, shares), strict=True))  # type: ignore[arg-type]
            found = list(
                zip(
                    names,
                    summaries.quantiles(values, shares, [0.5, tail, 1 - tail, *performance.quantiles]),
                    strict=True,
                )
            )
            if not np.isfinite(values).all():
                found = [(name, np.nan) for name in names]
                result.summary["warnings"].append(
                    f"{statistic} is not a number in some runs of {group} under {procedure}."
                )
            rows[group].append(row | dict(found[:3]) | {"level": performance.level} | dict(found[3:]))
    if failures := sum(int(block.failures) for block in blocks):
        result.summary["warnings"].append(
            f"{procedure} gave no finite TAC in {failures:,} simulated years, and the last TAC was kept. "
            "Does it allow for years in which an index has no value?"
        )


def _trajectories(design: "Design", series: np.ndarray) -> Arrays:
    labels = {
        "operating_model": list(design.models),
        "procedure": list(design.spec.procedures),
        "simulation": 1 + np.arange(series.shape[3]),
        "year": design.years,
    }
    arrays: Arrays = {
        name: ((name,), np.asarray(values))
        for name, values in {**labels, "past_year": design.past_years}.items()
    }
    for name, values in zip(design.recorded, series, strict=True):
        arrays[name.replace("/", "_")] = (tuple(labels), values)
        if name in design.measures and name not in ("tac", "shortfall"):
            past = [each.truth.past[name][-design.past_years.size :] for each in design.conditioned.values()]
            arrays[f"past_{name}".replace("/", "_")] = (("operating_model", "past_year"), np.array(past))
    return arrays
