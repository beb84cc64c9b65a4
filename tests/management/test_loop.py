"""The closed loop, on western bluefin."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import statistic, write_study
from support import WEST

import jaxassess as ja
from jaxassess.inference import compiling

LARVAL = "larval_zero_inflated"
SLOPE = {"rule": "slope", "up": 1.0, "down": 2.0, "max_decrease": 0.5}
OWN_CODE = """
import jax.numpy as jnp

def follow(known, share, years=3):
    return share * known.mean("larval_zero_inflated", years)

def count(known, state=100.0):
    return state, state + 1

def branching(known):
    return 1.0 if known.last_tac > 0 else 0.0

def latest(known):
    return known.index("larval_zero_inflated", 1)[0]

def closed_years(run):
    return jnp.sum(run["catch"] < 105)
"""


@pytest.fixture
def run(tmp_path, west_fit):
    (tmp_path / "own.py").write_text(OWN_CODE)

    def call(procedures=None, options=None, model=None, **content):
        content = {"simulations": 450, "indices": [LARVAL], "operating_models": {"OM": model or {}}} | content
        path = write_study(tmp_path, procedures=procedures or {"slope": SLOPE}, **content)
        return ja.mse(path, fits=dict.fromkeys(content["operating_models"], west_fit), **options or {})

    return call


def constant(*catches):
    return {f"C{catch:g}": {"rule": "constant", "catch": catch} for catch in catches}


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.statistics, other.statistics, check_exact=True)
    assert one.dataset.identical(other.dataset)


def test_results_depend_on_the_seed_and_on_nothing_else(run):
    base = run()
    assert_same(base, run(options={"cores": 1, "block_size": 37}))
    assert_same(base, run(options={"cores": 3, "block_size": 1000}))
    assert run(simulations=100).dataset.ssb.equals(base.dataset.ssb.isel(simulation=slice(100)))
    assert not run(seed=5).dataset.ssb.equals(base.dataset.ssb)
    few = run(keep=7)
    assert few.dataset.sizes["simulation"] == 7
    pd.testing.assert_frame_equal(few.statistics, base.statistics, check_exact=True)


def test_every_procedure_meets_the_same_random_numbers(run):
    data = run({"slope": SLOPE, **constant(0.0)}).dataset.squeeze("operating_model")
    error = data[f"observed_{LARVAL}"] / data.ssb
    np.testing.assert_allclose(error[0], error[1], rtol=1e-12)
    assert not np.allclose(data.ssb[0], data.ssb[1])


def test_a_rule_sees_only_the_data_that_are_out(run, west_fit):
    """Its TAC is a known function of the observed index, so that nothing else can have reached it."""
    result = run({"own": {"rule": "own.py:follow", "share": 1000.0}}, data_lag=2)
    past = west_fit.dataset.index_observed.sel(index=LARVAL).values
    data = result.dataset.squeeze()
    for observed, tac in zip(data[f"observed_{LARVAL}"].values[:20], data.tac.values, strict=False):
        series = pd.Series(np.append(past, observed)).rolling(3, min_periods=1).mean().shift(2)
        np.testing.assert_allclose(tac, 1000 * series[past.size :], rtol=1e-12)


def test_a_change_in_the_truth_reaches_the_tac_only_through_later_data(run):
    def tacs(ratio):
        overrun = {"ratios": ratio, "years": [2020, 2036]}
        data = run(model={"overrun": overrun}).dataset.squeeze()
        np.testing.assert_allclose(
            (data.catch + data.shortfall).sel(year=2020), ratio * data.tac.sel(year=2020)
        )
        return data.tac

    honest, cheating = tacs(1.0), tacs(1.5)
    # Spawning precedes the catch, so the 2020 overrun shows in the 2021 index and the 2022 TAC.
    assert honest.sel(year=slice(2021)).equals(cheating.sel(year=slice(2021)))
    assert (honest.sel(year=2022) > cheating.sel(year=2022)).mean() > 0.5


@pytest.mark.parametrize("equation", ["pope", "baranov"])
def test_a_collapse_gives_a_shortfall_and_no_nan(run, equation):
    result = run(constant(0.0, 30_000.0, 1e12), model={"catch_equation": equation}, simulations=50)
    data = result.dataset
    for name in ("ssb", "recruits", "catch", "shortfall", f"observed_{LARVAL}"):
        assert (data[name] >= 0).all(), name
    np.testing.assert_allclose(data.catch + data.shortfall, data.tac, rtol=1e-12)
    assert statistic(result, "p_shortfall").tolist() == [0, 1, 1]
    assert statistic(result, "aav").iloc[0] == pytest.approx(1 / 25)
    assert np.isfinite(result.statistics.select_dtypes(float)).all(axis=None)


def test_statistics_follow_from_the_trajectories(run):
    models = {"a": {"weight": 3.0}, "b": {"weight": 1.0, "recruitment": {"sigma": 0.2}}}
    result = run(
        operating_models=models,
        simulations=100,
        performance={"level": 0.9, "limit": 0.35, "quantiles": [0.25]},
    )
    data = result.dataset.squeeze()
    catches = np.concatenate([np.full((2, 100, 1), float(data.past_catch[0, -1])), data.catch], axis=2)
    expected = {
        "catch_mean": data.catch.mean("year"),
        "aav": (np.abs(np.diff(catches)) / catches[..., :-1]).mean(axis=2),
        "ssb_final": data.ssb[..., -1],
        "ssb_lowest": data.ssb.min("year"),
        "p_below_limit": data.relative_ssb.min("year") < 0.35,
    }
    table = result.statistics.set_index(["operating_model", "statistic"])
    for name, values in expected.items():
        values, row = np.asarray(values, dtype=float), table.loc["a", name]
        ordered = np.sort(values[0])
        np.testing.assert_allclose(
            row[["mean", "mc_se", "lower", "median", "upper", "q0.25"]].tolist(),
            [
                ordered.mean(),
                ordered.std(ddof=1) / 10,
                ordered[4],
                ordered[49:51].mean(),
                ordered[95],
                ordered[24],
            ],
        )
        assert table.loc[("pooled", name), "mean"] == pytest.approx(
            np.average(values.mean(axis=1), weights=[3, 1])
        )


@pytest.mark.validate
def test_parameter_error_gives_the_spread_of_the_fit(run, west_fit):
    data = run(constant(0.0), model={"parameter_error": True}, simulations=2000, keep=2000).dataset.squeeze()
    ssb0 = np.log(data.ssb / data.relative_ssb)[:, 0]
    fitted = west_fit.quantities.loc["ssb0"]
    assert float(ssb0.std()) == pytest.approx(fitted.se / fitted.estimate, rel=0.05)
    assert float(np.exp(ssb0.mean())) == pytest.approx(fitted.estimate, rel=0.01)
    final = west_fit.quantities.loc["ssb_final"]
    assert float(np.log(data.ssb[:, 0]).std()) == pytest.approx(final.se / final.estimate, rel=0.1)


def test_recruitment_keeps_its_mean_under_autocorrelation(run, west_fit):
    stated = {"recruitment": {"autocorrelation": 0.6}}
    data = run(constant(0.0), model=stated, simulations=4000, keep=4000).dataset.squeeze()
    parents = data.relative_ssb.values[:, 9:-1]
    mean = float(west_fit.dataset.unfished_recruits[0]) * 4 * 0.98 * parents / (0.02 + 3.9 * parents)
    ratio = data.recruits.values[:, 10:] / mean
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert np.log(ratio).std() == pytest.approx(0.6, rel=0.02)
    assert np.corrcoef(np.log(ratio[:, 1:]).ravel(), np.log(ratio[:, :-1]).ravel())[0, 1] == pytest.approx(
        0.6, abs=0.02
    )


def test_a_long_projection_settles_on_the_equilibria(run):
    at_msy = {
        "ssb_msy": {"measure": "ssb", "years": [2411, 2411], "relative_to_msy": True},
        "msy": {"measure": "catch", "years": [2411, 2411], "relative_to_msy": True},
    }
    content = {
        "deterministic": True,
        "years": 400,
        "statistics": at_msy,
        "model": {"allocation": {"longline": 1.0}},
    }
    result = run(constant(0.0, 1000.0), **content)
    assert statistic(result, "depletion").iloc[0] == pytest.approx(1, rel=1e-9)
    msy = 1000 / statistic(result, "msy").iloc[1]
    result = run(constant(0.99 * msy, 1.01 * msy), **content)
    assert statistic(result, "p_shortfall").tolist() == [0, 1]
    assert 1 < statistic(result, "ssb_msy").iloc[0] < 1.35


def test_a_rule_may_keep_a_state_and_a_statistic_may_be_code(run):
    content = {"fixed_tac": {"2012": 7.0}, "statistics": {"closed": {"function": "own.py:closed_years"}}}
    result = run({"own": {"rule": "own.py:count"}}, **content)
    assert result.dataset.tac[0, 0, 0].values.tolist() == [7, *range(100, 124)]
    assert statistic(result, "closed").tolist() == [6]


def test_a_rule_that_gives_no_number_is_reported(run):
    result = run({"own": {"rule": "own.py:latest"}}, model={"indices": {LARVAL: {"missing_years": [2015]}}})
    assert "no finite TAC in 450 simulated years" in result.warnings[0]
    assert (
        result.dataset.tac.sel(year=2016).values.tolist() == result.dataset.tac.sel(year=2015).values.tolist()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"procedures": {"p": {"rule": "own.py:branching"}}}, "Use jax.numpy"),
        ({"procedures": {"p": {"rule": "own.py:follow", "shar": 1}}}, "Did you mean 'share'"),
        ({"procedures": {"p": {"rule": "own.py:folow"}}}, "Did you mean 'follow'"),
        ({"procedures": {"p": {"rule": "slop"}}}, "Did you mean 'slope'"),
        ({"indices": ["larval_zero"]}, f"Did you mean '{LARVAL}'"),
        ({"fixed_tac": {"2011": 1.0}}, "fixed_tac.2011"),
        ({"model": {"allocation": {"sport": 0.5}}}, "must add to 1"),
        ({"model": {"resample": ["weight"]}}, "from which years"),
        ({"statistics": {"s": {"measure": "sbb"}}}, "Did you mean 'ssb'"),
    ],
)
def test_bad_studies_name_the_cause(run, content, message):
    with pytest.raises(ja.InputError, match=message):
        run(**content)


def test_an_interrupted_study_resumes_from_its_finished_cells(run, tmp_path):
    procedures = {"a": SLOPE, "b": SLOPE | {"up": 2.0}, "c": SLOPE | {"up": 3.0}}
    options = {"checkpoints": tmp_path / "cells"}

    def interrupt(stage):
        if stage.startswith("Trial 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(procedures, options | {"progress": interrupt})
    resumed = run(procedures, options)
    assert resumed.summary["resumed_cells"] == 2
    assert_same(resumed, run(procedures))
    assert run(procedures, options, seed=1).summary["resumed_cells"] == 0


def test_parameters_and_operating_models_share_a_compilation(run):
    run()
    before = len(compiling.compilations)
    run(
        {"a": SLOPE | {"cap": 2000.0}, "b": SLOPE | {"up": 0.0}},
        operating_models={"a": {}, "b": {}},
        simulations=999,
    )
    assert compiling.compilations[before:] == []


@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
@pytest.mark.validate
def test_a_cluster_that_loses_a_worker_gives_the_same_results(run):
    distributed = pytest.importorskip("distributed")
    procedures = {"slope": SLOPE, "own": {"rule": "own.py:follow", "share": 1000.0}}
    settings = {"n_workers": 0, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1", "scheduler_port": 0}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *flags]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def lose_one(stage):
            if stage.endswith("slope, 100 of 20,000"):
                os.kill(workers[0].pid, signal.SIGKILL)

        try:
            client.wait_for_workers(2, timeout=120)
            options = {"scheduler": cluster.scheduler_address, "block_size": 100, "progress": lose_one}
            spread = run(procedures, options, simulations=20_000)
            assert workers[0].poll() == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same(spread, run(procedures, simulations=20_000))


@pytest.mark.validate
def test_the_shipped_projection_runs_from_the_command_line(command, tmp_path, west_fit):
    west_fit.save(tmp_path / "fit", report=False)
    source = f"operating_models.SCAA.source={tmp_path.as_posix()}/fit"
    study = WEST.with_name("projection.toml")
    status, printed, _ = command("mse", study, "--set", source, "--sims", 300, "--out", tmp_path / "out")
    assert status == 0
    assert "C3500" in printed
    table = pd.read_csv(tmp_path / "out/statistics.csv")
    assert ",".join(table) == "operating_model,procedure,statistic,mean,mc_se,median,lower,upper,level"
    assert table.query("statistic == 'ssb_final'")["mean"].is_monotonic_decreasing
    assert {"report.html", "trajectories.nc", "summary.json"} <= set(os.listdir(tmp_path / "out"))
    # The folder holds all that is needed to run it again.
    again = ja.mse(tmp_path / "out/study.toml")
    np.testing.assert_allclose(again.statistics["mean"], table["mean"], rtol=1e-9)
    assert sorted(os.listdir(tmp_path)) == ["fit", "out"]
