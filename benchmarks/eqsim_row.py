"""EqSim against tuned NumPy: 1,000 populations of the halibut XSA for 200 years at 40 values of F.

Both start from the same curves and random numbers, work in float64, and end with the risk of Blim and the
quantiles of spawning biomass and landings at each F.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import COMMAND, MODELS, interleaved, note, run, seconds

from jaxassess.advice.eqsim_file import EqsimFile
from jaxassess.advice.eqsim_runs import Runs
from jaxassess.advice.eqsim_stock import EqsimStock
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import read_document
from jaxassess.management.eqsim_points import Outcomes, Spread, share_below
from jaxassess.runtime import core_count, one_blas_thread

FILE = f"""
kind = "eqsim"
source = '{(MODELS / "halibut" / "xsa.toml").resolve()}'
populations = 1000
years = 200
f = {{ upper = 0.25, count = 40 }}
"""
BLOCK = 50
"""The populations that NumPy takes at once. Of 20, 50, 100 and 1,000 it is quickest with these."""


def in_numpy(runs, block=BLOCK):
    """In place and in blocks that stay in the cache. Cohorts keep their rows, and a window slides over them."""
    pool, lag, kept = runs.simulator.pool, runs.simulator.kernel.lag, runs.spec.kept_years
    assert pool.biology.spawning_time is None and lag > 0 and not runs.simulator.kernel.has_discards
    tables = (pool.biology.mortality, pool.biology.fecundity, pool.weights[:, :, 0], pool.selectivity)
    mortality, fecundity, weight, selectivity = (np.asarray(each)[0].T.copy() for each in tables)
    f, ages, (years, count) = runs.grid, len(mortality), runs.mixed.recruits.shape
    ssb, landings = np.empty((2, f.size, kept, count), np.float32)
    for first in range(0, count, block):
        own = runs.mixed.block(first, min(block, count - first))
        ricker, holt = (np.flatnonzero(own.form == form) for form in (0, 1))
        cohorts = np.empty((years + ages, own.form.size, f.size))
        log_alive, alive = np.empty((2, ages, *cohorts.shape[1:]))
        # The product of these two is minus total mortality, which BLAS finds faster than broadcasting does.
        rates, targets = np.empty((ages, own.form.size, 2)), -np.vstack([f, np.ones(f.size)])
        for year, (row, other_row) in enumerate(zip(own.biology_row, own.selectivity_row, strict=True)):
            rates[..., 0], rates[..., 1] = selectivity[:, other_row], mortality[:, row]
            numbers = cohorts[years - year : years - year + ages]
            spawning = fecundity[:, row].T[:, None].copy()
            if year == 0:
                survival = np.exp(rates @ targets)
                numbers[0] = own.first_recruits[:, None]
                numbers[1:] = numbers[0] * np.cumprod(survival[:-1], axis=0)
                numbers[-1] /= 1 - survival[-1]
                spawned = [(spawning @ numbers.swapaxes(0, 1))[:, 0]] * lag
            relative = spawned.pop(0) / own.bend[:, None]
            share = np.minimum(relative, 1.0)
            share[ricker] = relative[ricker] * np.exp(1 - relative[ricker])
            share[holt] = 2 * relative[holt] / (1 + relative[holt])
            np.multiply(share, own.recruits[year, :, None], out=numbers[0])
            spawned.append((spawning @ numbers.swapaxes(0, 1))[:, 0])
            rates[..., 0] *= own.f_error[year]
            np.matmul(rates.reshape(-1, 2), targets, out=log_alive.reshape(-1, f.size))
            np.exp(log_alive, out=alive)
            if year < years - kept:
                numbers *= alive
            else:
                np.divide(numbers, log_alive, out=log_alive)
                numbers *= alive
                alive -= 1
                alive *= log_alive
                landed = (rates[..., 0] * weight[:, row]).T[:, None].copy() @ alive.swapaxes(0, 1)
                place = np.s_[:, year - years, first : first + block]
                ssb[place], landings[place] = spawned[-1].T, (landed[:, 0] * f).T
            numbers[-2] += numbers[-1]
    yields = Spread.of(landings, 0.5)
    return Outcomes(f, share_below(ssb, runs.blim), Spread.of(ssb, 0.05), yields, yields)


def runs_of(path):
    file = EqsimFile(read_document(path))
    fit = as_source(file.source, "eqsim").fit
    stock = EqsimStock(file, fit, fit.stock, None)
    return Runs(stock, stock.blim.value, "cpu")


def processor_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def measure(results):
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "eqsim.toml")).write_text(FILE)
        runs = runs_of(path)
        gigabytes = run([*COMMAND, "eqsim", path, "--out", Path(scratch, "out")])[1]
    both = (lambda: runs.on(runs.grid, runs.mixed)), (lambda: in_numpy(runs))
    with one_blas_thread():
        ours, theirs = (each() for each in both)
        np.testing.assert_allclose(ours.risk.mean(axis=1), theirs.risk.mean(axis=1), atol=1e-4)
        for name in ("ssb", "landings"):
            found, expected = (getattr(each, name).quantiles for each in (ours, theirs))
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
        note("NumPy gives the same risks and quantiles.")
        processor = interleaved(*(lambda each=each: processor_seconds(each) for each in both))
        elapsed = interleaved(*(lambda each=each: seconds(each) for each in both))
    results.faster(f"s for EqSim on {core_count()} cores, against NumPy on one", *elapsed, 5)
    results.faster("processor s for EqSim, against NumPy", *processor, 5)
    results.at_most("GB for the whole eqsim command", gigabytes, None, 1)
