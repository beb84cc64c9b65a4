"""The command for posteriors."""

from pathlib import Path
from typing import Literal

from jaxassess.cli.common import Device, Out, Report, Seed, Set, overrides, run


def sample(
    fit: Path,
    /,
    *,
    out: Out = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_acceptance: float = 0.8,
    closed_form: Literal["profile", "sample"] = "profile",
    random_effects: Literal["sample", "laplace"] | None = None,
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
    from jaxassess.analyses.sampling import sampled

    sampler = chains, draws, warmup, target_acceptance
    options = *sampler, closed_form, random_effects, seed or 0, overrides(set), device
    return run(lambda progress: sampled(fit, *options, progress), out, fit, "sample", report)
