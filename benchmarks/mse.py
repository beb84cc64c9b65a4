"""The eastern bluefin closed loop beside the same loop in C++ and in NumPy."""

import ctypes
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import closed_loop_numpy
import numpy as np
from harness import COMMAND, HERE, MODELS, Results, interleaved, note, run, seconds

import jaxassess as ja
from jaxassess.analyses.sources import as_source
from jaxassess.inference import compiling
from jaxassess.io.documents import read_document
from jaxassess.management.operating_model import draw_noise
from jaxassess.management.scheduling import runner, spans_of
from jaxassess.management.trials import run_block
from jaxassess.studies.design import Design
from jaxassess.studies.study import Study

EAST = MODELS / "bluefin-east"
MODEL, PROCEDURE = "S2b", "CMP2_40000"
SIMULATIONS = 25_600


def peer_inputs(trial):
    """In the order of the C++ struct."""
    truth, processes, rule = trial.model.truth, trial.model.processes, trial.controls
    (biology, fleets, curve, surveys), start = truth.future, truth.start
    inputs = {
        "survivors": start.survivors,
        "spawners": start.past_ssb,
        "mortality": biology.natural_mortality[0],
        "selectivity": fleets.selectivity[0],
        "yields": fleets.selectivity[0] * fleets.catch_weight[0],
        "fecundity": biology.maturity[0] * biology.spawning_weight[0],
        "ssb0": curve.unfished_ssb,
        "unfished_recruits": curve.unfished_recruits[:, 0],
        "steepness": curve.steepness,
        "sigma": processes.recruitment_sd,
        "start_sd": np.pad(processes.start_sd, (0, 12)),
        "availability": (surveys.survey_catchability * surveys.survey_weight)[0, 0],
        "catchability": surveys.survey_catchability[0, 1, 0],
        "index_sd": processes.index_sd,
        "past_indices": trial.model.observed.indices[-10:],
        "allocation": trial.model.allocation,
        "fixed_tac": trial.schedule.fixed_tac,
        "last_tac": trial.schedule.last_tac,
        "max_f": trial.kernel.loop.measures.dynamics.equation.max_f,
        "limit": 0.2,
        "targets": np.array(list(rule["targets"].values())),
        **{name: rule[name] for name in ("slope_up", "slope_down", "target_up", "target_down")},
        "max_change": rule["max_increase"],
        **{name: rule[name] for name in ("cap", "cut", "cut_starts", "cut_full", "closure")},
    }
    return SimpleNamespace(**inputs)


def in_cpp(library, inputs, count, noise=None):
    packed, statistics = (
        np.concatenate([np.ravel(each) for each in vars(inputs).values()]),
        np.empty((count, 7)),
    )
    noise = None if noise is None else np.ascontiguousarray(noise.T)
    ctypes.CDLL(str(library)).run(
        packed.ctypes, count, None if noise is None else noise.ctypes, statistics.ctypes
    )
    return statistics.T


def in_numpy(inputs, count, block=1024):
    random = np.random.default_rng(1)
    return [closed_loop_numpy.run(inputs, random.standard_normal((78, block))) for _ in range(count // block)]


def throughput(folder):
    """Nanoseconds a simulation-year, random numbers and statistics included, on this process's cores."""
    trial = pickle.loads((folder / "trial").read_bytes())
    inputs = peer_inputs(trial)
    with runner(None, None) as (run_blocks, workers):
        spans = spans_of(SIMULATIONS, trial.kernel.lanes, None, workers)
        list(run_blocks(trial, spans, 0))
        times = interleaved(
            lambda: seconds(lambda: list(run_blocks(trial, spans, 0))),
            lambda: seconds(lambda: in_cpp(folder / "loop.so", inputs, SIMULATIONS)),
            lambda: seconds(lambda: in_numpy(inputs, SIMULATIONS)),
        )
    print(*(1e9 * each / SIMULATIONS / 25 for each in times))


def check_agreement(trial, library):
    noise = draw_noise(trial.model, trial.seed, np.arange(1024))
    shared = np.concatenate(
        [noise.start, np.zeros((12, 1024)), noise.recruitment, np.reshape(noise.indices, (50, -1))]
    )
    ours, inputs = run_block(trial, 0, 1024, 0).statistics, peer_inputs(trial)
    for name, theirs in {
        "C++": in_cpp(library, inputs, 1024, shared),
        "NumPy": closed_loop_numpy.run(inputs, np.delete(shared, range(3, 15), axis=0)),
    }.items():
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
        note(f"{name} agrees on shared random numbers to {np.abs((ours - theirs) / (theirs + 1)).max():.0e}.")


def main():
    results = Results(__doc__)
    fits = {name: ja.fit(EAST / f"{name.lower()[:2]}.toml") for name in ("RC", "S1", "S2a", "S2b")}
    before = len(compiling.compilations)
    first = seconds(lambda: ja.mse(EAST / "mse.toml", fits=fits))
    compiled = sum(name.startswith("projection") for name in compiling.compilations[before:])
    again = seconds(lambda: ja.mse(EAST / "mse.toml", fits=fits))
    note(f"The 32 trials take {again:.1f} s, and {first:.1f} s the first time.")
    study = Study(read_document(EAST / "mse.toml"), fits)
    trial = Design(study, {MODEL: as_source(fits[MODEL], "")}, "cpu").trial(MODEL, PROCEDURE)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "trial").write_bytes(pickle.dumps(trial))
        subprocess.run(
            [
                "g++",
                "-O2",
                "-std=c++17",
                "-shared",
                "-fPIC",
                HERE / "closed_loop.cpp",
                "-o",
                folder / "loop.so",
            ],
            check=True,
        )
        check_agreement(trial, folder / "loop.so")
        cores = sorted(os.sched_getaffinity(0))
        timing = [sys.executable, __file__, "throughput", folder]
        ours, cpp, numpy = map(float, run(["taskset", "-c", cores[0], *timing])[2].split())
        results.faster("ns a simulation-year, one core, against C++", ours, cpp, 3.5)
        results.faster("ns a simulation-year, one core, against NumPy", ours, numpy, 2.5)
        ours, cpp, _ = map(float, run(["taskset", "-c", ",".join(map(str, cores[:2])), *timing])[2].split())
        results.faster("ns a simulation-year, two cores, against C++ on one", ours, cpp, 3.5)

        fits[MODEL].save(folder / "fit", report=False)
        document = study.document.changed({f"operating_models.{MODEL}.source": folder / "fit"})
        for section, kept in (("operating_models", MODEL), ("procedures", PROCEDURE)):
            document.content[section] = {kept: document.content[section][kept]}
        (folder / "one.toml").write_bytes(document.bundle()["model.toml"])
        command = [*COMMAND, "mse", folder / "one.toml", "--no-report", "--out", folder / "out", "--sims"]
        _, small, large = (run([*command, count]) for count in (1000, 100_000, 1_000_000))
        results.at_most("GB for 1,000,000 simulations of one trial", large[1], None, 2)
        results.at_most(
            "s for the command with 1,000,000 simulations, against 100,000", large[0], small[0], 11
        )
    results.at_most("compilations for the 32 trials, against forms of procedure", compiled, 2, 1)
    results.show()


if __name__ == "__main__":
    throughput(Path(sys.argv[2])) if sys.argv[1:2] == ["throughput"] else main()
