"""A user's program, written against release 0.1.0. It is run by that release and by this code.

To store another release's results, run `PYTHONPATH=RELEASE:tests python tests/released/program.py FOLDER`.
"""

import inspect
import json
import re
import sys
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxassess as ja
from jaxassess.cli.main import run

COMMANDS = "example check import fit compare diagnose sample simulate slice yield mse tune project farm"
STUDY = """kind = "mse"
years = 4
simulations = 20
indices = ["survey"]
operating_models.base = { recruitment.curve = "segmented", weight_years = [2003, 2005] }
procedures.follow = { rule = "slope", up = 1.0, down = 2.0, max_increase = 0.1 }
"""


def interface():
    """Each public name's arguments, as name, kind and whether it is required; and each command's flags."""
    found = {}
    for prefix, module in (("ja.", ja), ("ja.plot.", ja.plot)):
        for name in module.__all__:
            thing = getattr(module, name)
            has_arguments = callable(thing) and name not in ("InputError", "Fit")
            arguments = inspect.signature(thing).parameters.values() if has_arguments else []
            found[prefix + name] = [
                [each.name, int(each.kind), each.default is each.empty] for each in arguments
            ]
    for command in COMMANDS.split():
        with redirect_stdout(text := StringIO()):
            run([command, "--help"])
        found[command] = [
            [flag, 3, False] for flag in sorted(set(re.findall(r"--[a-z][a-z-]+", text.getvalue())))
        ]
    return found


def opened(folder):
    fit = ja.load_fit(folder)
    found = {
        name: float(getattr(fit, name)["estimate"].sum())
        for name in ("parameters", "timeseries", "quantities")
    }
    numbers = {name: each for name, each in fit.dataset.variables.items() if each.dtype.kind in "fi"}
    return found | {name: float(np.nansum(each)) for name, each in numbers.items()}


def points(source):
    table = ja.reference_points(source).quantities.loc[
        ["f_01", "f_spr40", "catch_current", "ssb_final_over_no_fishing"]
    ]
    return dict(enumerate(np.nan_to_num(table[["estimate", "se"]].to_numpy().ravel()).tolist()))


def projected(source, **model):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "study.toml").write_text(STUDY)
        changes = {f"operating_models.base.{key}": value for key, value in model.items()}
        result = ja.mse(Path(scratch, "study.toml"), fits={"base": source}, set=changes)
    return dict(zip(result.statistics["statistic"], result.statistics["mean"], strict=True))


def _line(p, data):
    return {"y": jnp.log(p["sd"]) + ((data["y"] - p["slope"] * data["x"]) / p["sd"]) ** 2 / 2}


def own_model():
    data = {"x": np.arange(6.0), "y": np.array([0.2, 2.1, 3.7, 6.4, 7.9, 9.8])}
    parameters = {"slope": ja.Parameter(1.0, prior=ja.Normal(0, 10)), "sd": ja.Parameter(1.0, log=True)}
    fit = ja.fit(ja.Problem(_line, parameters, data))
    profile = fit.profile("slope")
    return {
        "objective": fit.objective,
        "se": fit.parameters.loc["slope", "se"],
        "lower": profile.lower,
        "upper": profile.upper,
    }


def store(folder):
    from kinds.every_option import CASES
    from simulated_stock import write

    plain = {"data": {"catch": "catch.csv", "indices": "indices.csv"}, "catch_equation": "pope", "max_f": 2.0}
    plain |= {"recruitment": {"steepness": 0.8, "sigma": 0.5}, "initial": {"estimated_ages": 6}}
    plain["fleets"] = {name: {"selectivity": {"form": "logistic"}} for name in ("trawl", "line")}
    plain["indices"] = {
        "survey": {"units": "numbers", "by_age": [1, 6]},
        "egg": {"units": "spawning_biomass"},
    }
    plain["indices"] |= {
        name: {"units": "mass", "selectivity": {"form": "flat"}} for name in ("bio", "count")
    }
    models = {"statistical": plain, "corrected": CASES["pope"]} | {
        name: CASES[name] for name in ("vpa", "xsa", "state-space")
    }
    results = {"interface": interface(), "own model": own_model()}
    for name, content in models.items():
        with tempfile.TemporaryDirectory() as scratch:
            stored = ja.fit(write(Path(scratch), content)).save(folder / name, report=False)
        results[name] = {"opened": opened(stored), "points": points(stored)}
    results["statistical"]["projected"] = projected(folder / "statistical", parameter_error=True)
    (folder / "results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
