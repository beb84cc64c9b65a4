"""Studies as the tests need them: from a dict, and opened up to their trials and random numbers."""

import jax
import numpy as np
import tomli_w

from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import read_document
from jaxassess.management.operating_model import draw_noise
from jaxassess.studies.design import Design
from jaxassess.studies.study import Study


def write_study(folder, **content):
    path = folder / "study.toml"
    path.write_text(tomli_w.dumps({"kind": "mse", "operating_models": {"OM": {}}} | content))
    return path


def trial_of(path, fits, model, procedure, overrides=None):
    study = Study(read_document(path, overrides), fits)
    return Design(study, {model: as_source(fits[model], "")}, "cpu").trial(model, procedure)


def noise_of(trial, count):
    """The random numbers of the first simulations, which lie along the last axis."""
    drawn = jax.jit(draw_noise)(trial.model, trial.seed, np.arange(count))
    return jax.tree.map(np.asarray, drawn)


def statistic(result, name, column="mean"):
    rows = result.statistics.query("statistic == @name")
    return rows.set_index(["operating_model", "procedure"])[column]
