"""Tuning against closed forms, finite differences and a grid."""

import json

import numpy as np
import pytest
from studies import statistic, write_study

import jaxassess as ja
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import read_document
from jaxassess.management.trust_region import descend
from jaxassess.management.tuning import Aim
from jaxassess.studies.design import Design
from jaxassess.studies.goals import Goals
from jaxassess.studies.study import TuningStudy

RISK = {"statistic": "depletion", "quantile": 0.05, "at_least": 0.25}
RULE = {"rule": "target_slope", "targets": {"larval_zero_inflated": 0.5}, "cut": 0.3, "closure": 0.2}
RULE |= dict.fromkeys(("slope_up", "slope_down", "target_up", "target_down"), 0.1)
RANGES = {"target_up": {"lower": 0, "upper": 0.5}, "targets.larval_zero_inflated": {"lower": 0.1, "upper": 2}}


@pytest.fixture
def study(tmp_path, west_fit):
    west_fit.save(tmp_path / "fit", report=False)

    def write(procedure=RULE, **tuning):
        goal = {"procedure": "p", "parameters": RANGES, "maximise": "catch_mean", "constraints": [RISK]}
        tuning = {key: value for key, value in (goal | tuning).items() if value is not None}
        return write_study(
            tmp_path,
            kind="tune",
            simulations=200,
            indices=["larval_zero_inflated"],
            operating_models={
                "OM": {"source": "fit", "catch_equation": "baranov", "allocation": {"longline": 1.0}}
            },
            procedures={"p": procedure},
            tuning=tuning | {"verification_simulations": 2000},
        )

    return write


def goals_of(path, **changes):
    loaded = TuningStudy(read_document(path, changes))
    return Goals(loaded, Design(loaded, {"OM": as_source(path.with_name("fit"), "")}, "cpu"))


@pytest.mark.parametrize("error", [0.0, 0.05])
def test_the_search_finds_the_nearest_point_of_a_ball_even_with_rough_gradients(error):
    random = np.random.default_rng(0)
    weights = np.array([1.0, 2, 3, 0.5, 1, 2])

    def slopes(x):
        return np.array([-weights / 5, -2 * (x - 0.3) / 0.25]) * (1 + error * random.normal(size=(2, 6)))

    found = descend(
        lambda x: np.array([-weights @ x / 5, 1 - ((x - 0.3) ** 2).sum() / 0.25]),
        slopes,
        np.full(6, 0.9),
        1e-3,
    )
    assert np.linalg.norm(found - 0.3) < 0.5 + 1e-3
    assert weights @ found == pytest.approx(0.3 * weights.sum() + 0.5 * np.linalg.norm(weights), rel=2e-3)


def test_gradients_through_the_loop_match_finite_differences(study):
    trials, x = goals_of(study()).candidates, np.array([0.3, 0.4])
    slopes = trials.smooth(x)[1]
    for place, step in enumerate(1e-7 * np.eye(2)):
        change = (trials.smooth(x + step)[0] - trials.smooth(x - step)[0]) / 2e-7
        np.testing.assert_allclose(slopes[place].mean(axis=-1), change.mean(axis=-1), rtol=1e-3)


@pytest.mark.validate
def test_tuning_beats_a_grid_and_holds_on_fresh_numbers(study, command, tmp_path):
    path = study(frontier=[0.2, 0.35], margin=3.0)
    status, printed, _ = command("tune", path, "--out", tmp_path / "out")
    assert (status, "goal met" in printed) == (0, True)
    goals = goals_of(path)
    aim = Aim(goals.goal, 1, goals.limits, 3.0)
    grid = [aim.score(goals.candidates, np.array([a, b]) / 11) for a in range(12) for b in range(12)]
    rerun = ja.mse(tmp_path / "out/tuned.toml", set={"performance.level": 0.9})
    assert statistic(rerun, "catch_mean").iloc[0] >= 0.995 * min(grid, key=lambda point: point.rank).objective
    assert statistic(rerun, "depletion", "lower").iloc[0] >= 0.25

    # What is reported comes from the simulations that follow those of the tuning.
    fresh = ja.mse(tmp_path / "out/tuned.toml", sims=2200, set={"keep": 2200}).dataset.catch[0, 0, 200:]
    verified = json.loads((tmp_path / "out/summary.json").read_text())["quantities"]
    assert verified["mean of catch_mean (pooled)"]["estimate"] == pytest.approx(float(fresh.mean()), rel=1e-9)
    frontier = np.genfromtxt(tmp_path / "out/frontier.csv", delimiter=",", names=True)
    assert (np.diff(frontier["goal"]) < 0).all()
    assert (np.diff(frontier["reached"]) > 0).all()


def test_an_unreachable_goal_is_reported(study, command, tmp_path):
    status, printed, _ = command(
        "tune", study(constraints=[RISK | {"at_least": 3.0}]), "--out", tmp_path / "out"
    )
    assert status == 3
    assert "GOAL NOT MET" in printed
    assert "unreachable" in printed
    assert "does not meet its goal" in (tmp_path / "out/tuned.toml").read_text()


def test_one_parameter_to_one_target_is_a_root_search(study, tmp_path):
    def tuned(target):
        limit = {"statistic": "depletion", "quantile": 0.5, "equal_to": target}
        ranges = {"catch": {"lower": 0, "upper": 10_000}}
        return ja.tune(
            study({"rule": "constant", "catch": 0}, parameters=ranges, maximise=None, constraints=[limit])
        )

    result = tuned(0.4)
    assert result.converged
    assert result.summary["gradients"] == 0
    rerun = ja.mse(result.save(tmp_path / "out", report=False) / "tuned.toml")
    assert statistic(rerun, "depletion", "median").iloc[0] == pytest.approx(0.4, rel=1e-5)
    assert "unreachable" in tuned(5.0).warnings[0]
