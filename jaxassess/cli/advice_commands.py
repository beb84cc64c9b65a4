"""The commands that lead from a fit to catch advice."""

import shutil
from pathlib import Path

import jaxassess as ja
from jaxassess.cli.commands import Device, Names, Out, Report, Seed, Set
from jaxassess.cli.destinations import destination
from jaxassess.cli.running import run


def advise(
    file: Path,
    /,
    *,
    out: Out = None,
    skip: Names = None,
    reuse: bool = True,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Run a whole cycle, from the fit to an advice sheet.

    Args:
        file: A TOML file with kind = "advice", a source and its steps.
        skip: Steps to leave out, with commas between them: diagnose, sample, eqsim, mse or tune.
        reuse: Keep the steps of the last run in this folder whose inputs are unchanged.
    """
    flags = dict(locals())
    from jaxassess.io.results import stored_analysis

    folder = destination(out, file, "advise").resolve()
    unfinished = folder.with_name(f"{folder.name}.unfinished")
    earlier = {"reuse": folder, "checkpoints": unfinished} if reuse else {"reuse": None}
    status = run("advise", ja.advise, flags | earlier, source="file")
    if stored_analysis(unfinished) == "advise":
        shutil.rmtree(unfinished, ignore_errors=True)
    return status


def forecast(
    file: Path,
    /,
    *,
    out: Out = None,
    sims: int | None = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Make the table of catch options, and find what the advised catch rests on.

    Args:
        file: A TOML file with kind = "forecast" and a source.
        sims: Simulations, in place of the file's. With 0, the forecast is deterministic.
    """
    return run("forecast", ja.forecast, locals(), source="file")


def eqsim(
    file: Path,
    /,
    *,
    out: Out = None,
    seed: Seed = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Find Fmsy and the other ICES reference points by stochastic simulation.

    Args:
        file: A TOML file with kind = "eqsim" and a source.
    """
    return run("eqsim", ja.eqsim, locals(), source="file")
