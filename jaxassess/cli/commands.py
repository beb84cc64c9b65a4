"""The commands: their flags and help. Most hand their flags, as `locals()`, to the public function of their job."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token, convert

import jaxassess as ja
from jaxassess.cli.destinations import destination, mark_source, source_digest, usual_folder
from jaxassess.cli.running import overrides, run


def _choice(choices: Any, tokens: Sequence[Token]) -> Any:
    from jaxassess.io.schema import respelt

    return convert(choices, [token.evolve(value=respelt(token.value)) for token in tokens])


ANY_CASE = Parameter(converter=_choice)
Names = Annotated[list[str] | None, Parameter(negative="", json_list=False)]
Out = Annotated[
    Path | None, Parameter(help="The folder for the results. By default, a folder under results/.")
]
Set = Annotated[Names, Parameter(help="dotted.key=value, in place of the file's. May be repeated.")]
Device = Annotated[Literal["cpu", "gpu"], ANY_CASE, Parameter(help="Where to compute.")]
Report = Annotated[bool, Parameter(help="Write report.html.")]
Seed = Annotated[int | None, Parameter(help="The seed of the random numbers.")]


def example(name: str | None = None, folder: Path | None = None, /) -> None:
    """List the bundled cases, or copy one into a folder.

    Args:
        name: The case to copy.
        folder: A new or empty folder. By default, one named after the case.
    """
    if name is None:
        print("\n".join(f"{case:<16}{title}" for case, title in ja.examples().items()))
    else:
        print(f"Copied to {ja.example(name, folder)}. Its README.md says what to run.")


def check(file: Path, /, *, set: Set = None) -> None:
    """Check a TOML file and its tables.

    Args:
        file: A model, a study or any other file of ours.
    """
    print(ja.check(file, set=overrides(set)))


def import_(
    format: str,
    source: Path,
    /,
    *,
    out: Out = None,
    kind: str | None = None,
    fbar_ages: tuple[int, int] | None = None,
) -> None:
    """Turn another program's files into a model file and tables.

    Args:
        format: lowestoft, asap, mfcl, or stock for the results of any assessment.
        source: The file or folder to read.
        kind: For lowestoft, the kind of model to write: xsa, statistical or state-space.
        fbar_ages: For stock, the first and last age of mean F, which its file does not state.
    """
    folder = destination(out, source, "import")
    print(ja.import_model(format, source, folder, kind=kind, fbar_ages=fbar_ages))
    mark_source(folder, source)
    print(f"Model: {folder / 'model.toml'}")


def export(
    format: str,
    result: Path,
    /,
    *,
    out: Out = None,
    name: str | None = None,
    type: Names = None,
    width: float | None = None,
) -> int:
    """Write a result in other programs' files.

    Args:
        format: excel or figures, of any result. admb, or flr for an FLStock, of a fit or a posterior.
        result: A result's folder.
        name: The files' name before its suffix.
        type: For figures: png, pdf or svg, with commas between them. By default, png.
        width: For figures, in mm. By default, 170.
    """
    flags = dict(locals())
    from jaxassess.analyses.exporting import exported

    # Each format has a folder of its own, so that one export does not replace another.
    command = f"export {format.lower()}" if format.lower() in ("excel", "figures", "flr") else "export"
    return run(command, exported, flags, source="result", has_stages=False)


def report(result: Path, /, *, out: Path | None = None) -> None:
    """Write the report of a stored result.

    Args:
        result: A result's folder.
        out: A new file for the page. By default, report.html in that folder.
    """
    print(f"Report: {ja.write_report(result, out)}")


def fit(
    model: Path,
    /,
    *,
    out: Out = None,
    set: Set = None,
    start: Path | None = None,
    evaluate: Annotated[bool, Parameter(negative="")] = False,
    hessian: bool = True,
    last_phase: int | None = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Fit an assessment or a model of your own, with intervals.

    Args:
        model: A TOML model file, or a Python file that defines `problem`.
        start: Starting values: a .pin, a .par, or the folder of an earlier result.
        evaluate: Give the objective and the outputs at the starting values, and estimate nothing.
        hessian: Finish with the Hessian, which standard errors and further analyses need.
        last_phase: Stop after this phase.
    """
    return run("fit", ja.fit, locals(), source="model")


def compare(*folders: Path, out: Out = None, report: Report = True) -> int:
    """Set fits side by side.

    Args:
        folders: Two or more folders that fit wrote, or .par files of ADMB.
    """
    return run("compare", ja.compare, locals(), source="folders", has_stages=False)


def diagnose(
    fit: Path,
    /,
    *,
    out: Out = None,
    only: Names = None,
    peels: int = 5,
    starts: int = 20,
    scatter: float = 0.3,
    data_sets: int = 100,
    profile: Names = None,
    influence: Names = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Test a fit: retro, jitter, profile, hindcast, selftest, influence and leave_one_out.

    Args:
        fit: A folder that fit wrote, or a model file to fit first.
        only: The diagnostics to run, with commas between them. By default, all.
        peels: The years that retro and hindcast take off.
        starts: The refits of jitter.
        scatter: The standard deviation of jitter's starts: 0.3 is about 30% for a positive parameter.
        data_sets: The refits of selftest.
        profile: A parameter or derived quantity to profile. May be repeated.
        influence: A quantity whose derivatives influence takes. May be repeated.
    """
    return run("diagnose", ja.diagnose, locals(), source="fit")


def reweight(
    source: Path,
    /,
    *,
    out: Out = None,
    method: str = "francis",
    iterations: int = 30,
    tolerance: float = 0.01,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Reweight the age and length compositions to convergence, and write the new model file.

    Args:
        source: A statistical model's file, or a folder that fit wrote.
        method: francis, from the yearly mean age or length, or mcallister-ianelli, from every class.
        iterations: The most times that the weights are changed.
        tolerance: It has converged when no weight would change by more than this share.
    """
    return run("reweight", ja.reweight, locals(), source="source")


def sample(
    fit: Path,
    /,
    *,
    out: Out = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_acceptance: float = 0.8,
    closed_form: Annotated[Literal["profile", "sample"], ANY_CASE] = "profile",
    random_effects: Annotated[Literal["sample", "laplace"] | None, ANY_CASE] = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Sample a fit's posterior with NUTS.

    Args:
        fit: A folder that fit wrote, or a model file to fit first.
        chains: How many chains.
        draws: The draws that each chain keeps.
        warmup: The iterations of each chain before those.
        target_acceptance: Raise it towards 1 for smaller steps and fewer divergences.
        closed_form: Whether catchabilities and sigmas that have a closed form are profiled or sampled.
        random_effects: Sample them, or integrate them out first: the default for a state-space model.
    """
    with warnings.catch_warnings():
        # The result's warnings are printed with it, so Python need not show them too.
        warnings.filterwarnings("ignore", module=__name__)
        return run("sample", lambda fit, **options: ja.sample(fit, **options).result, locals(), source="fit")


def simulate(
    source: Path,
    /,
    *,
    out: Out = None,
    seed: Seed = None,
    count: int = 1,
    noise: bool = True,
    parameters: Path | None = None,
    set: Set = None,
    device: Device = "cpu",
) -> int:
    """Simulate a data set, as a model file and tables.

    Args:
        source: A fit's folder, or a model file whose values are taken as the truth.
        count: How many data sets, each in a subfolder.
        noise: Add observation error.
        parameters: A fit whose estimates replace the model file's parameters of the same names.
    """
    return run("simulate", ja.simulate, locals(), source="source", has_stages=False)


def slice_(model: Path, /, *, out: Out = None, set: Set = None) -> int:
    """Cut length compositions into ages by cohort slicing.

    Args:
        model: A model file with length compositions.
    """
    return run("slice", ja.slice, locals(), source="model", has_stages=False)


def yield_(
    source: Path,
    /,
    *,
    out: Out = None,
    years: tuple[int, int] | None = None,
    recruitment: Annotated[Literal["curve", "recent", "segmented"] | None, ANY_CASE] = None,
    recruitment_years: tuple[int, int] | None = None,
    breakpoint: str | None = None,
    spr: Annotated[list[float] | None, Parameter(negative="", consume_multiple=True)] = None,
    convention: Annotated[Literal["self_consistent", "mfcl"] | None, ANY_CASE] = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Find yield curves, reference points and the stock's status.

    Args:
        source: The folder of a fit, a posterior or an imported population, or a model or population file.
        years: The first and last year of the current F. By default, the three before the last.
        recruitment: The fit's own curve, which is the default where there is one; the recent mean; or a
            segmented curve, fitted to the stock's spawning biomass and recruits.
        recruitment_years: The first and last year of the recruits in the recent mean (by default, the ten
            before the last) or in the segmented curve (by default, all).
        breakpoint: Where the segmented curve breaks: a spawning biomass, or a reference point such as blim. By
            default, it is estimated.
        spr: Percentages of unfished spawning biomass per recruit. By default, 30 and 40.
        convention: For a population, whose equilibrium to use: that of its own curve, or MULTIFAN-CL's.
    """
    return run("yield", ja.reference_points, locals(), source="source")


def mse(
    study: Path,
    /,
    *,
    out: Out = None,
    sims: int | None = None,
    seed: Seed = None,
    deterministic: bool | None = None,
    set: Set = None,
    device: Device = "cpu",
    cores: int | None = None,
    scheduler: str | None = None,
    block_size: int | None = None,
    report: Report = True,
) -> int:
    """Project operating models under constant catches or management procedures.

    An interrupted study resumes from its finished trials when it is run again with the same --out.

    Args:
        study: The study's TOML file.
        sims: Simulations of each operating model under each procedure.
        deterministic: One run of each, with every error at zero.
        cores: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler to run on.
        block_size: Simulations in one task.
    """
    flags = dict(locals())
    folder = (out or usual_folder(study, "mse")).resolve()
    # Studies of one name may be unfinished at once, so each has its own folder within.
    unfinished = folder.with_name(f"{folder.name}.unfinished") / ("" if out else source_digest(study, folder))
    status = run("mse", ja.mse, flags | {"checkpoints": unfinished}, source="study")
    from jaxassess.studies.checkpoints import remove_checkpoints

    remove_checkpoints(unfinished)
    return status


def tune(
    study: Path,
    /,
    *,
    out: Out = None,
    sims: int | None = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Find the control parameters of a procedure that meet a goal.

    Args:
        study: A study's TOML file with a tuning table.
        sims: Simulations of each operating model to tune on.
    """
    return run("tune", ja.tune, locals(), source="study")


def project(
    scenarios: Path,
    /,
    *,
    out: Out = None,
    draws: int | None = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Project catch and effort scenarios by fishery, region and season.

    Args:
        scenarios: The scenarios' TOML file.
        draws: The number of recruitment draws, in place of the file's. With 0, runs are deterministic.
    """
    return run("project", ja.project, locals(), source="scenarios")


def farm(
    case: Path,
    /,
    *,
    out: Out = None,
    set: Set = None,
    seed: Seed = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Estimate unaccounted catch from the growth of farmed fish.

    Args:
        case: The farm's TOML file.
    """
    return run("farm", ja.farm, locals(), source="case")
