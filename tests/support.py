"""What tests share. Fixtures are in conftest.py."""

import warnings
from pathlib import Path

import pytest

import jaxassess as ja

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"
WEST = MODELS / "bluefin-west" / "scaa.toml"
EAST = MODELS / "bluefin-east" / "rc.toml"


def shared(relative):
    """A file that is not ours to ship, from the folder `shared` beside the checkout. Without it, skip."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs shared/{relative}, which is from an outside source and is not in this repository")
    return path


def some_draws(fit):
    """200 draws, for a test of what is done with each. They are too few to pass the checks, and are let through."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        posterior = ja.sample(fit, chains=2, draws=100, warmup=50)
    posterior.result.summary["converged"] = True
    return posterior


def arrays_of(fit):
    return {name: fit.array(name) for name in fit.arrays}


def by_name(stock):
    """A stock's arrays by their stored names. Any first axis of draws stays, and the region axis goes."""
    parts = (stock.history, stock.biology, stock.fleets, stock.recruitment)
    arrays = {name: values for part in parts for name, values in part._asdict().items()}
    return arrays | {name: arrays[name][..., 0] for name in ("numbers", "survivors", "unfished_recruits")}
