"""Commands for reference points and scenarios."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run


def yield_(
    source: Path,
    /,
    *,
    out: Out = None,
    years: tuple[int, int] | None = None,
    recruitment: Literal["curve", "recent"] | None = None,
    recruitment_years: tuple[int, int] | None = None,
    spr: Annotated[list[float] | None, Parameter(negative="", consume_multiple=True)] = None,
    convention: Literal["self_consistent", "mfcl"] | None = None,
    set: Set = None,
    device: Device = "cpu",
    report: Report = True,
) -> int:
    """Find yield curves, reference points and the stock's status.

    Args:
        source: The folder of a fit, a posterior or an imported population, or a model or population file.
        years: The first and last year of the current F. By default, the three before the last.
        recruitment: The stock-recruit curve, which is the default where there is one, or the recent mean.
        recruitment_years: The first and last year of the recent mean. By default, the ten before the last.
        spr: Percentages of unfished spawning biomass per recruit. By default, 30 and 40.
        convention: For a population, whose equilibrium to use: that of its own curve, or MULTIFAN-CL's.
    """
    options = {
        "years": years,
        "recruitment": recruitment,
        "recruitment_years": recruitment_years,
        "spr": spr,
        "convention": convention,
        "set": overrides(set),
        "device": device,
    }
    return run(
        lambda progress: ja.reference_points(source, progress=progress, **options),
        out,
        source,
        "yield",
        report,
    )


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
    options = {"draws": draws, "seed": seed, "set": overrides(set), "device": device}
    return run(
        lambda progress: ja.project(scenarios, progress=progress, **options),
        out,
        scenarios,
        "project",
        report,
    )
