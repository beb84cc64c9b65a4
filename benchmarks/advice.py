"""EqSim and a stochastic forecast beside NumPy, and the whole western cycle beside one fit in TMB."""

import json
import tempfile
from functools import partial
from pathlib import Path

import eqsim_row
import forecast_numpy
import numpy as np
import tmb_inputs
import tomli_w
from harness import COMMAND, FRAMEWORKS, MODELS, Results, Tmb, interleaved, note, run, seconds

import jaxassess as ja
from jaxassess.advice.forecast_file import ForecastFile, Plan
from jaxassess.advice.forecast_outcomes import summarised
from jaxassess.advice.forecast_runs import Runs
from jaxassess.io.documents import read_document
from jaxassess.kinds.outline import Outline
from jaxassess.runtime import one_blas_thread

WEST = MODELS / "bluefin-west"


def forecast(results, folder, fit, met_by):
    """Both times are of the draws, the intermediate year, every option, and its medians, limits and risk."""
    path = folder / "forecast.toml"
    path.write_text(tomli_w.dumps({"kind": "forecast", "options": {"a": {"f": 0.1}}, "sensitivities": False}))
    usual = ja.forecast(path, source=fit).options.iloc[0]
    values = {
        "fbar": np.linspace(0.02, 0.2, 10),
        "catch": usual.catch * np.linspace(0.2, 1.5, 10),
        "ssb_next": usual.ssb_next * np.linspace(0.5, 0.7, 10),
    }
    options = {name: {"f" if name == "fbar" else name: each.tolist()} for name, each in values.items()}
    content = {"kind": "forecast", "simulations": 10_000, "met_by": met_by, "sensitivities": False}
    blim = 0.65 * usual.ssb_next + 1
    path.write_text(tomli_w.dumps(content | {"reference_points": {"blim": blim}, "options": options}))
    runs = Runs(Plan(ForecastFile(read_document(path), fit), Outline.of(fit)), fit, None)
    targets = [(name, value) for name, each in values.items() for value in each]

    def theirs():
        ages = slice(*fit.stock.structure.fbar_ages)
        return forecast_numpy.options(runs.drawn(), ages, targets, met_by == "each", blim)

    def ours():
        runs.begin()
        return list(runs.each_option(lambda name, years: summarised(runs, years)))

    whole = ja.forecast(path, source=fit).options[["fbar", "catch", "ssb_next", "risk"]]
    np.testing.assert_allclose(whole, theirs()[:, [0, 3, 6, 9]], rtol=1e-6)
    parts = ours, theirs, runs.drawn, lambda: ja.forecast(path, source=fit)
    with one_blas_thread():
        *times, draws, call = interleaved(*(partial(seconds, each) for each in parts))
    note(f"Of either time, the draws take {draws:.3g} s. The whole of ja.forecast takes {call:.3g} s.")
    how = "in each" if met_by == "each" else "by the median"
    results.faster(f"s for 30 options of 10,000 simulations, met {how}, against NumPy", *times, 4)


def cycle(results, folder):
    """Warm: compiled programs are in the cache, and every step is run and reported."""

    def ours(*flags):
        command = [*COMMAND, "advise", WEST / "advice.toml", "--out", folder / "advice", *flags]
        return run(command, JAXASSESS_CACHE=str(folder / "cache"))

    def theirs(framework):
        peer = Tmb("catch_at_age", inputs, framework)
        taken = peer.compile_seconds + peer.ask("fit()")
        peer.close()
        return taken

    inputs = tmb_inputs.catch_at_age(ja.load_model(WEST / "scaa.toml").problem())
    first, memory, _ = ours()
    note(f"The first cycle, with nothing compiled, takes {first:.3g} s and {memory:.2g} GB.")
    faster = min(FRAMEWORKS, key=theirs)
    warm, peer = interleaved(lambda: ours("--no-reuse")[0], lambda: theirs(faster), rounds=3)
    steps = json.loads((folder / "advice/summary.json").read_text())["steps"]
    note("s for each step: " + ", ".join(f"{name} {entry['seconds']:.3g}" for name, entry in steps.items()))
    note(f"With nothing changed, it takes {ours()[0]:.3g} s.")
    note(f"With another TAC, it takes {ours('--set', 'forecast.last_tac=2000')[0]:.3g} s.")
    results.at_most("s for the whole western cycle, warm, against TMB's compile and fit", warm, peer, 1.5)


def main():
    results = Results(__doc__)
    eqsim_row.measure(results)
    with tempfile.TemporaryDirectory() as scratch:
        fit = ja.fit(WEST / "state-space.toml", set={"biology.spawning_time": 0.0})
        for met_by in ("median", "each"):
            forecast(results, Path(scratch), fit, met_by)
        cycle(results, Path(scratch))
    results.show()


if __name__ == "__main__":
    main()
