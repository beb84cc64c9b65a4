"""The command for farms."""

from pathlib import Path

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run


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
    options = {"set": overrides(set), "seed": seed or 0, "device": device}
    return run(lambda progress: ja.farm(case, progress=progress, **options), out, case, "farm", report)
