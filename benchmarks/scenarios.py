"""Scenario projections: a stock's 88 runs beside a NumPy loop, and the memory of 1,000 draws of each."""

import tempfile
from functools import partial

import numpy as np
from harness import COMMAND, MODELS, Results, interleaved, note, run, seconds

from jaxassess.io.documents import read_document
from jaxassess.scenarios.study import ScenarioStudy

STUDY = MODELS / "wcpo-tuna" / "scenarios.toml"


def numpy_run(runs, one):
    """One run, vectorised over ages, regions and fisheries, with Newton's method for the catches."""
    population = runs.population
    selectivity, weight, region = population.selectivity, population.stock_weight, population.region
    in_region = np.eye(len(population.regions))[region].T
    same_region, identity = region[:, None] == region, np.eye(len(region))
    efforts, quotas = one.target
    yields, fecundity = selectivity * population.catch_weight, population.maturity * weight
    movement = population.movement.transpose(0, 3, 1, 2).copy()
    landings, h = np.where(one.in_numbers[:, None], selectivity, yields), one.steepness
    numbers, ssb = np.vstack([one.recruits[0], one.start.survivors]), one.start.past_ssb[0]
    rows = []
    for step in range(len(one.recruits)):
        season = step % population.seasons
        numbers[0] = one.recruits[step] * 4 * h * ssb / ((1 - h) * one.ssb0 + (5 * h - 1) * ssb)
        spawners, biomass = fecundity @ numbers, weight @ numbers
        exploitable = (selectivity * weight * numbers.T[region]).sum(axis=1)
        moved, f = (numbers[:, None] @ movement[season])[:, 0].T, efforts[season]
        for _ in range(40):
            z = population.mortality + (in_region * f) @ selectivity
            survival = np.exp(-z)
            exposed = (moved * (1 - survival) / z)[region]
            if quotas is None:
                break
            available = (landings * exposed).sum(axis=1)
            gap = np.where(quotas[season] > 0, quotas[season] / available - f, 0.0)
            if (np.abs(gap) <= 1e-9 * f).all():
                break
            slopes = (landings * ((moved * survival)[region] - exposed) / z[region]) @ selectivity.T
            f = f + np.linalg.solve(
                identity + (quotas[season] / available**2)[:, None] * slopes * same_region, gap
            )
        catches = f * (yields * exposed).sum(axis=1), f * (selectivity * exposed).sum(axis=1)
        rows.append(np.concatenate([spawners, biomass, exploitable, *catches, f]))
        alive, ssb = (moved * survival).T, spawners.sum()
        numbers[1:] = alive[:-1]
        numbers[-1] += alive[-1]
    return np.array(rows)


def speed(results, stock):
    from jaxassess.scenarios.history import stacked
    from jaxassess.scenarios.runs import StockRuns, batches

    runs = StockRuns(ScenarioStudy(read_document(STUDY)), stock)
    every = {key: each for key, each in runs.runs().items() if key[0] is not None}
    order = [key for keys in batches(every) for key in keys]
    inputs = [stacked([every[key] for key in keys]) for keys in batches(every)]

    def ours():
        return [runs.history.project(each) for each in inputs]

    def loop():
        return np.array([numpy_run(runs, every[key]) for key in order])

    note(f"{stock}: the first call, which compiles or loads the program, took {seconds(ours):.2f} s")
    ssb = np.concatenate([each.ssb for each in ours()]).reshape(len(order), -1, len(runs.population.regions))
    np.testing.assert_allclose(ssb, loop()[..., : ssb.shape[-1]], rtol=1e-7)
    times = interleaved(partial(seconds, ours, 3), partial(seconds, loop), rounds=5)
    results.faster(f"{len(order)} runs of {stock}, against a NumPy loop (s)", *times, 5)


def memory(results):
    with tempfile.TemporaryDirectory() as folder:
        took, peak, _ = run(
            [*COMMAND, "project", STUDY, "--draws", 1000, "--out", f"{folder}/out", "--no-report"]
        )
    note(f"1,000 draws of every run of both stocks took {took:.0f} s")
    results.at_most("1,000 draws of every run, peak memory (GB)", peak, None, 2)


if __name__ == "__main__":
    results = Results(__doc__)
    # First, since a child's peak memory counts that of the process that started it.
    memory(results)
    for stock in ("bigeye", "yellowfin"):
        speed(results, stock)
    results.show()
