"""Commands for projections and management procedures."""

from pathlib import Path

import jaxassess as ja
from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run
from jaxassess.cli.destinations import source_digest, usual_folder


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
    folder = (out or usual_folder(study, "mse")).resolve()
    # Studies of one name may be unfinished at once, so each has its own folder within.
    unfinished = folder.with_name(f"{folder.name}.unfinished") / ("" if out else source_digest(study, folder))
    options = {
        "sims": sims,
        "seed": seed,
        "deterministic": deterministic,
        "set": overrides(set),
        "device": device,
    }
    sharing = {"cores": cores, "scheduler": scheduler, "block_size": block_size, "checkpoints": unfinished}
    status = run(
        lambda progress: ja.mse(study, **options, **sharing, progress=progress), out, study, "mse", report
    )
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
    options = {"sims": sims, "seed": seed, "set": overrides(set), "device": device}
    return run(lambda progress: ja.tune(study, **options, progress=progress), out, study, "tune", report)
