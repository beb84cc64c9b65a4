"""Scenarios on a small population, against plain loops."""

import numpy as np
import pandas as pd
import pytest
import small_population as plain
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.inference.compiling import Compiled
from jaxassess.io.documents import read_document
from jaxassess.population.catch import Baranov
from jaxassess.population.dynamics import Dynamics, State, Target, Year, move
from jaxassess.population.recruitment import constant
from jaxassess.scenarios.population import PopulationFile

STUDY = """
kind = "scenarios"
years = [2009, 2012]
base_year = 2007
populations.stock = "model.toml"
recruitment.years = [2003, 2006]
groups = { inshore = ["net", "trap"], southern = ["inshore", "line"] }
effort_ratios.line.seine = [2.0, 0.5]

[scenarios]
effort = {}
catch = { control = "catch" }
cut.rules = [{ fisheries = "inshore", scale = 0.7 }]
closed.rules = [{ regions = "south", seasons = 2, close = true }]
gear.rules = [{ fisheries = "seine", catchability = 0.5 }]
moved.rules = [{ fisheries = "seine", seasons = 1, move_to = "inshore" }]
by_ratio.rules = [{ fisheries = "seine", move_to = "line" }]
both.include = ["cut", "gear"]
mixed.rules = [
    { fisheries = ["line", "net"], control = "catch" },
    { fisheries = "net", catch = 90 },
    { fisheries = "trap", scale = 1.5 },
]
greedy = { control = "catch", rules = [{ fisheries = "seine", scale = 50 }] }
"""
BASE, PAST = 6, plain.history()
F, EFFORT = plain.F[BASE], plain.EFFORT[BASE]
IN_NUMBERS = np.array([True, False, False, False])
CATCH = np.where(IN_NUMBERS, *(plain.by_year(PAST, name)[BASE] for name in ("catch_numbers", "catch")))
# By scenario: F by season and fishery, and the catches that are to be taken instead.
FISHING = {
    "effort": (F, None),
    "catch": (F, CATCH),
    "cut": (F * [1, 1, 0.7, 0.7], None),
    "closed": (F * [[1, 1, 1, 1], [0, 1, 0, 0]], None),
    "gear": (F * [1, 0.5, 1, 1], None),
    "moved": (F * [[1, 0, *[1 + EFFORT[0, 1] / EFFORT[0, 2:].sum()] * 2], [1, 1, 1, 1]], None),
    "by_ratio": (F * [[1.5, 0, 1, 1], [3, 0, 1, 1]], None),
    "both": (F * [1, 0.5, 0.7, 0.7], None),
    "mixed": (F * [1, 1, 1, 1.5], CATCH * [1, np.nan, 90 / CATCH[:, 2].sum(), np.nan]),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = plain.write_population(tmp_path_factory.mktemp("small")).with_name("scenarios.toml")
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def result(study):
    return ja.project(study)


def projected(past, hypothesis, f, quota=None):
    past = list(past)
    recent = np.mean([each.numbers[:, 0] for each in past[4:12]], axis=0)
    shares = plain.RECRUITS.sum(axis=(0, 1)) / plain.RECRUITS.sum()
    for time in range(8):
        curve = shares * plain.beverton_holt(past[-plain.LAG].ssb.sum())
        catch = None if quota is None else quota[time % 2]
        plain.season(past, curve if hypothesis == "curve" else recent, f[time % 2], catch, IN_NUMBERS)
    return past[-8:]


def column(result, table, name, scenario, hypothesis="curve"):
    """By year, and region or fishery."""
    rows = result.table(table).query("scenario == @scenario and recruitment == @hypothesis")
    return rows[name].to_numpy().reshape(rows["year"].nunique() if "year" in rows else 1, -1)


def with_total(values):
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


@pytest.mark.parametrize("hypothesis", ["curve", "recent"])
@pytest.mark.parametrize("scenario", FISHING)
def test_a_scenario_matches_plain_loops(result, scenario, hypothesis):
    def ours(table, name):
        return column(result, table, name, scenario, hypothesis)

    run = projected(PAST, hypothesis, *FISHING[scenario])
    unfished = projected(plain.history_without_fishing(), hypothesis, 0 * F)
    for name in ("biomass", "ssb"):
        mean, base, idle = (
            with_total(plain.by_year(each, name).mean(axis=1)) for each in (run, PAST, unfished)
        )
        at_msy = result.quantities.loc[f"{name}_msy[stock]", "estimate"]
        assert_allclose(ours("results", name), mean, rtol=1e-9)
        assert_allclose(ours("results", f"{name}_over_base"), mean / base[BASE], rtol=1e-9)
        assert_allclose(ours("results", f"{name}_over_no_fishing"), mean / idle, rtol=1e-9)
        assert_allclose(ours("results", f"{name}_over_msy")[:, -1], mean[:, -1] / at_msy, rtol=1e-9)
    for name in ("catch", "catch_numbers"):
        assert_allclose(ours("fisheries", name), plain.by_year(run, name).sum(axis=1), rtol=1e-9)
    exploitable, base = (plain.by_year(each, "exploitable").mean(axis=1) for each in (run, PAST))
    assert_allclose(ours("fisheries", "exploitable_over_base"), exploitable / base[BASE], rtol=1e-9)
    catchability = F / EFFORT * [1, 0.5 if scenario in ("gear", "both") else 1, 1, 1]
    effort = (plain.by_year(run, "f") / catchability).sum(axis=1)
    assert_allclose(ours("fisheries", "effort"), effort, rtol=1e-9)
    status_quo = projected(PAST, hypothesis, *FISHING["catch" if scenario == "catch" else "effort"])
    change = (plain.by_year(run, "catch") - plain.by_year(status_quo, "catch")).sum(axis=1).mean(axis=0)
    assert_allclose(ours("catch_changes", "catch_change")[0], with_total(change), atol=1e-7)
    assert not ours("fisheries", "capped").any()


def test_an_unattainable_catch_is_capped_and_reported(result):
    f = F.copy()
    f[:, 1] = 3 / plain.SELECTIVITY[1].max()
    run = projected(PAST, "curve", f, CATCH * [1, np.nan, 1, 1])[:2]
    taken = plain.by_year(run, "catch").sum(axis=1)[0]
    assert_allclose(column(result, "fisheries", "catch", "greedy")[0], taken, rtol=1e-9)
    shortfall = 1 - taken[1] / (50 * CATCH[:, 1].sum())
    assert_allclose(column(result, "fisheries", "shortfall", "greedy")[0], [0, shortfall, 0, 0], rtol=1e-9)
    assert column(result, "fisheries", "capped", "greedy")[:, 1].all()
    assert all("scenario greedy cannot be taken" in text for text in result.warnings) and result.warnings


def test_draws_are_lognormal_about_the_deterministic_run(study, result):
    drawn = ja.project(study, draws=2000, seed=5, set={"recruitment.sigma": 0.4})
    factor = stats.lognorm(0.4, scale=np.exp(-(0.4**2) / 2))
    expected = column(result, "results", "recruits", "effort", "recent")
    for suffix, level in {"": 0.5, "_lower": 0.025, "_upper": 0.975}.items():
        found = factor.cdf(column(drawn, "results", f"recruits{suffix}", "effort", "recent") / expected)
        assert_allclose(found, level, atol=3.5 * np.sqrt(level * (1 - level) / 2000))
    # Scenarios share their draws, so a closure never catches more in the closed fishery.
    assert (column(drawn, "catch_changes", "catch_change_upper", "closed")[0, [0, 2, 3]] < 0).all()
    steady = ja.project(study, draws=150, set={"recruitment.sigma": 0})
    assert_allclose(steady.results["ssb_upper"], result.results["ssb"], rtol=1e-12)


def test_the_command_writes_a_folder_that_runs_on_its_own(command, study, result, tmp_path):
    status, output, _ = command("project", study, "--out", tmp_path / "out")
    assert status == 0 and "self-consistent convention" in output
    assert "Capped catches" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    again = ja.project(next((tmp_path / "out").rglob("scenarios.toml")))
    assert again.results.equals(result.results)


_MOVE = Compiled(move, "test")


@given(
    arrays(float, (3, 6), elements=st.floats(0, 1e9)), arrays(float, (3, 3, 6), elements=st.floats(1e-9, 1))
)
def test_movement_conserves_fish(numbers, weights):
    moved = np.asarray(_MOVE(numbers.T, (weights / weights.sum(axis=1, keepdims=True)).transpose(2, 0, 1))).T
    assert_allclose(moved.sum(axis=0), numbers.sum(axis=0), rtol=1e-13, atol=1e-290)
    assert (moved >= 0).all()


def _solved(numbers, yields, target, max_f):
    """One region of a stock that has them. The limit on F is an argument, so that it compiles once."""
    dynamics = Dynamics(Baranov(max_f, limits_total=False), constant, regions=(0, 0, 0, 0))
    mortality, one = plain.MORTALITY[:, None], np.ones(())
    year = Year(mortality, mortality, 0.0, plain.SELECTIVITY, yields, one, numbers[0], one, one)
    return dynamics.step(State(numbers[1:], np.ones(1)), year, target)[1].fishing.effort


_SOLVE = Compiled(_solved, "test")


@given(
    arrays(float, 3, elements=st.floats(0, 1.5)),
    arrays(bool, 3),
    st.floats(0, 2, allow_subnormal=False),
    st.floats(0.5, 20),
)
def test_every_catch_is_taken_or_at_its_cap(shares, in_numbers, by_effort, max_f):
    numbers, selectivity = PAST[-1].numbers[:1], plain.SELECTIVITY
    in_numbers = np.append(in_numbers, False)
    weights = np.where(in_numbers[:, None], 1.0, plain.CATCH_WEIGHT)
    wanted = np.append(shares.round(6), 0) * (selectivity * weights * numbers).sum(axis=1)
    target = Target(np.array([0, 0, 0, by_effort], float), wanted)
    f = np.asarray(_SOLVE(numbers.T, selectivity * weights, target, np.float64(max_f)))
    z = plain.MORTALITY + f @ selectivity
    taken = (f * (selectivity * weights * numbers * (1 - np.exp(-z)) / z).sum(axis=1))[:3]
    at_cap = np.isclose(f * selectivity.max(axis=1), max_f)[:3]
    assert f[3] == by_effort
    assert_allclose(taken[~at_cap], wanted[:3][~at_cap], rtol=1e-8)
    assert (taken[at_cap] <= wanted[:3][at_cap]).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("scenarios.toml", '"inshore", scale', '"inshor", scale', "no fishery or group 'inshor'"),
        ("scenarios.toml", "scale = 0.7", "scale = 0.7, close = true", "exactly one of"),
        ("scenarios.toml", "seasons = 2", "seasons = 3", "from 1 to 2"),
        ("scenarios.toml", '["cut", "gear"]', '["both"]', "in a circle"),
        ("scenarios.toml", "effort_ratios.line.seine = [2.0, 0.5]", "", "state effort_ratios.seine.line"),
        ("scenarios.toml", '["line", "net"], control', '"line", control', "held by catch"),
        ("scenarios.toml", "[2009, 2012]", "[2011, 2012]", "Start from 2002 to 2009"),
        ("scenarios.toml", "2007", "2007\nrecruitment.draws = 10", "recruitment.sigma"),
        ("model.toml", 'seine = { region = "north"', 'seine = { region = "nort"', "no region 'nort'"),
        ("movement.csv", "\n1,1,north,north,", "\n1,1,north,north,1", "must add up to 1"),
        ("f.csv", "\n2003,2,net,", "\n#", "no value of f for year 2003, season 2, fishery net"),
        ("f.csv", "\n2003,2,net,", "\n2003,2,nets,", "no fishery 'nets'"),
        ("recruits.csv", "\n2003,2,deep,", "\n2003,2,deep,-", "row"),
        ("numbers.csv", "\ndeep,6,", "\ndeep,7,", "no age '7'"),
    ],
)
def test_bad_input_is_named(command, tmp_path, name, old, new, message):
    plain.write_population(tmp_path)
    (tmp_path / "scenarios.toml").write_text(STUDY)
    text = (tmp_path / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new, 1))
    status, _, error = command("project", tmp_path / "scenarios.toml", "--out", tmp_path / "out")
    assert status == 2 and name in error and message in error
    assert not (tmp_path / "out").exists()


def test_numbered_names_may_be_floats_and_seasons_quarters(tmp_path):
    path = plain.write_population(tmp_path)
    table = pd.read_csv(tmp_path / "f.csv").astype({"season": float})
    table.rename(columns={"season": "Quarter"}).to_csv(tmp_path / "f.csv", index=False)
    assert_allclose(PopulationFile(read_document(path)).f, plain.F)
