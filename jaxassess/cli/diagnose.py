"""The command for diagnostics."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run

Names = Annotated[list[str] | None, Parameter(negative="", json_list=False)]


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
    """Test a fit: retro, jitter, profile, hindcast, selftest and influence.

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
    options: dict[str, Any] = {
        "only": only and ",".join(only),
        "peels": peels,
        "starts": starts,
        "scatter": scatter,
        "data_sets": data_sets,
        "profile": profile,
        "influence": influence,
        "seed": seed or 0,
        "set": overrides(set),
        "device": device,
    }
    return run(lambda progress: ja.diagnose(fit, **options, progress=progress), out, fit, "diagnose", report)
