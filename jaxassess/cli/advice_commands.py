"""The commands that lead from a fit to catch advice."""

from pathlib import Path

import jaxassess as ja
from jaxassess.cli.commands import Device, Out, Report, Seed, Set
from jaxassess.cli.running import run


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
