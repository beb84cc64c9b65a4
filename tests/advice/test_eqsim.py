"""Stochastic reference points: closed forms, the ICES sequence, errors, posteriors, the command and bad input."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain_eqsim import SHORT, check_against_the_loop, write_eqsim
from plain_stock import fitted, results, spawning_biomass, wide_form
from scipy import optimize
from support import ROOT, WEST

import jaxassess as ja
from jaxassess.management.eqsim import Simulator, pool_of
from jaxassess.population.catch import Baranov

NAMES = ["blim", "bpa", "flim", "fpa", "fmsy", "fmsy_lower", "fmsy_upper", "msy_btrigger", "f05", "fp05"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("eqsim")


@pytest.fixture(scope="module")
def fit(folder):
    return fitted(folder, wide_form(results()))


@pytest.fixture
def eqsim(fit, tmp_path):
    return lambda source=fit, **content: ja.eqsim(write_eqsim(tmp_path, **SHORT | content), source=source)


def estimates(result):
    return {name: entry["estimate"] for name, entry in result.summary["quantities"].items()}


def test_with_no_noise_the_points_are_those_of_the_equilibrium(tmp_path, eqsim):
    tables = {name: np.tile(values[-1], (16, 1)) for name, values in results().items()}
    now = {name: values[0] for name, values in tables.items()}
    tables["numbers"] = tables["numbers"] * np.linspace(0.3, 2, 16)[:, None]
    ssb = spawning_biomass(tables)
    tables["numbers"][1:, 0] = 3 * ssb[:-1] / (1 + 0.002 * ssb[:-1])

    def settled(fbar):
        f = fbar * now["f"] / now["f"][1:5].mean()
        z = f + now["m"]
        alive = np.exp(-np.cumsum([0, *z[:-1]]))
        alive[-1] /= 1 - np.exp(-z[-1])
        spawners = spawning_biomass(now | {"numbers": alive, "f": f})
        recruits = (3 * spawners - 1) / 0.002 / spawners
        landed = now["landings_numbers"] / now["catch_numbers"] * now["landings_weight"]
        return recruits * spawners, recruits * alive * f / z * (1 - np.exp(-z)) @ landed

    found = estimates(
        eqsim(
            fitted(tmp_path, wide_form(tables)),
            f={"upper": 1.59, "count": 160},
            errors={"f_cv": 0.0},
            rules={"flim_curves": "mixed", "msy_btrigger": "percentile"},
            reference_points={"blim": 1000},
        )
    )
    fmsy = optimize.minimize_scalar(lambda f: -settled(f)[1], bounds=(0.05, 1), method="bounded").x
    ends = [
        optimize.brentq(lambda f: settled(f)[1] - 0.95 * settled(fmsy)[1], *span)
        for span in ((0.01, fmsy), (fmsy, 1))
    ]
    assert_allclose([found[name] for name in ("fmsy", "fmsy_lower", "fmsy_upper")], [fmsy, *ends], rtol=5e-3)
    assert found["msy_btrigger"] == pytest.approx(settled(fmsy)[0], rel=5e-3)
    # With no noise the risk jumps from 0 to 1, so it is placed only to a step of the grid.
    flim = optimize.brentq(lambda f: settled(f)[0] - 1000, 0.01, 2)
    expected = [flim, flim, flim * found["msy_btrigger"] / 1000]
    assert_allclose([found[name] for name in ("flim", "f05", "fp05")], expected, atol=0.01)
    assert_allclose([found["bpa"] / 1000, found["flim"] / found["fpa"]], np.exp(1.645 * 0.2))


@pytest.mark.validate
def test_a_stock_with_no_plus_group_equals_the_loop(tmp_path):
    fit = fitted(tmp_path, wide_form(results(plus_group=False)), plus_group=False)
    assert not check_against_the_loop(tmp_path, fit).simulator.kernel.dynamics.plus_group


@pytest.mark.validate
def test_each_population_has_the_biology_of_its_own_draw(fit, tmp_path):
    scale = np.array([0.8, 1.0, 1.3])
    draws = jax.tree.map(lambda each: np.stack([each] * 3), fit.stock)
    biology = draws.biology._replace(natural_mortality=draws.biology.natural_mortality * scale[:, None, None])
    history = draws.history._replace(numbers=draws.history.numbers * scale[:, None, None, None])
    runs = check_against_the_loop(tmp_path, fit, replace(draws, biology=biology, history=history))
    assert np.bincount(runs.mixed.draw).min() == 21
    of_the_fit = check_against_the_loop(tmp_path, fit).curves
    assert_allclose(runs.curves.height, scale[runs.mixed.draw] * of_the_fit.height, rtol=1e-4)


@dataclass(frozen=True)
class OwnEquation(Baranov):
    pass


@pytest.mark.validate
def test_a_users_catch_equation_is_used(fit, tmp_path):
    runs, stocks = check_against_the_loop(tmp_path, fit), jax.tree.map(lambda each: each[None], fit.stock)
    pool = pool_of(stocks, np.arange(6, 16), np.arange(6, 16))
    structure = replace(stocks.structure, dynamics=replace(stocks.dynamics, equation=OwnEquation()))
    own = Simulator(replace(stocks, structure=structure), pool, 1, SHORT["kept_years"])
    assert isinstance(own.kernel.dynamics.equation.equation, OwnEquation)
    arguments = runs.mixed, np.array([0.2, 0.5]), 900.0
    assert_allclose(own.series(*arguments), runs.simulator.series(*arguments), rtol=1e-6)


@pytest.mark.validate
def test_monte_carlo_errors_are_the_spread_over_seeds(eqsim):
    content = {"rules": {"msy_btrigger": "percentile"}, "errors": {"ssb_cv": 0.2}, "populations": 128}
    runs = [eqsim(seed=seed, f={"upper": 1.5, "count": 40}, **content).quantities for seed in range(24)]
    runs = pd.concat(runs).groupby(level=0)
    spread, stated = runs["estimate"].std(), runs["se"].mean()
    assert (stated[["blim", "bpa"]] == 0).all() and (spread[["blim", "bpa"]] < 1e-9).all()
    # The standard deviation of 24 values is itself uncertain by 15%.
    assert (spread / stated)[NAMES[2:]].between(0.6, 1.5).all(), spread / stated


def test_a_seed_gives_the_same_numbers_on_any_grid(eqsim):
    narrow, wide = (eqsim(f={"upper": count / 20, "count": count + 1}).table("by_f") for count in (15, 45))
    narrow, wide = (
        each.query("run == 'constant_f' and f < 0.76").set_index("run") for each in (narrow, wide)
    )
    assert_allclose(narrow, wide, rtol=1e-6)


def test_a_point_off_the_grid_is_not_given(eqsim):
    whole, short = estimates(eqsim()), eqsim(f={"upper": 0.1, "count": 10})
    assert min(whole[name] for name in NAMES if name[0] == "f") > 0.1
    assert set(short.summary["reference_points"]) == {"blim", "bpa", "msy_btrigger"}
    assert short.table("points").set_index("point").status["fmsy"] == "above the grid"
    assert any("Fmsy is not given: it is above the grid's end at F = 0.1" in each for each in short.warnings)
    late = eqsim(f={"lower": 1.05 * whole["f05"], "upper": 2.0})
    assert np.isnan(estimates(late)["f05"])
    assert any("F05 is not given: it is below the grid's start" in each for each in late.warnings)
    unknown_cap = eqsim(f={"upper": 0.9 * whole["flim"]}, rules={"sigma_f": 0.6})
    assert any("Fmsy may be too high" in each for each in unknown_cap.warnings)
    hopeless = eqsim(reference_points={"blim": 1e5})
    assert "fmsy" not in hopeless.summary["reference_points"]
    assert any("too high even with no fishing" in each for each in hopeless.warnings)


def test_the_sequence_follows_its_rules(eqsim, fit):
    ssb, recruits = fit.array("spawning_biomass"), results()["numbers"][1:, 0]
    usual = estimates(eqsim())
    assert usual["blim"] == pytest.approx(ssb.min())
    assert usual["fpa"] == pytest.approx(usual["flim"] * np.exp(-1.645 * 0.2))
    good = estimates(eqsim(rules={"blim": "good_recruitment", "fpa": "fp05", "msy_btrigger": "bpa"}))
    assert good["blim"] == pytest.approx(ssb[:-1][recruits >= np.median(recruits)].min())
    assert (good["fpa"], good["msy_btrigger"]) == (good["fp05"], good["bpa"])
    assert estimates(eqsim(reference_points={"bpa": 600}))["blim"] == pytest.approx(600 / np.exp(1.645 * 0.2))
    by_fpa = estimates(eqsim(reference_points={"fpa": 0.8 * usual["fmsy"]}))
    assert by_fpa["fmsy"] == by_fpa["fpa"] and by_fpa["fmsy_lower"] < usual["fmsy_lower"]
    by_risk = estimates(
        eqsim(reference_points={"blim": 1.3 * usual["msy_btrigger"]}, rules={"sigma_ssb": 0.0, "fpa": "fp05"})
    )
    assert by_risk["fmsy"] == by_risk["fmsy_upper"] == by_risk["fp05"] < usual["fmsy"]
    stated = eqsim(reference_points={"fmsy": 0.9, "bmgt": 800}, rules={"sigma_ssb": 0.0})
    assert stated.summary["reference_points"]["bmgt"] == 800
    assert estimates(stated)["fmsy"] == 0.9 and any("is above Fpa" in each for each in stated.warnings)


def test_the_command_writes_a_folder_that_runs_again_and_names_its_points(fit, folder, tmp_path, command):
    path = write_eqsim(tmp_path, **SHORT, source=str(folder / "model/model.toml"), title="<b>cod</b>")
    status, printed, _ = command("eqsim", path, "--out", tmp_path / "a", "--seed", 3)
    assert status == 0 and "the lowest spawning biomass" in printed
    page = (tmp_path / "a/report.html").read_text()
    assert page.count("<img") == 4 and "<b>cod" not in page
    assert command("eqsim", tmp_path / "a/eqsim.toml", "--out", tmp_path / "b", "--no-report")[0] == 0
    first, again = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "ab")
    assert list(first["quantities"]) == NAMES and first["quantities"] == again["quantities"]
    named = ja.load_model(folder / "model/model.toml", set={"reference_points.source": str(tmp_path / "a")})
    assert named.reference_points == first["reference_points"]


def test_the_manuals_example_is_checked_without_jax(tmp_path):
    text = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/eqsim.md").read_text(), re.S)[-1]
    (tmp_path / "eqsim.toml").write_text(text.replace('"scaa.toml"', f"'{WEST}'"))
    script = "import sys, jaxassess as ja; print(ja.check(sys.argv[1])); assert 'jax' not in sys.modules"
    words = [sys.executable, "-c", script, tmp_path / "eqsim.toml"]
    assert "valid eqsim file" in subprocess.run(words, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"source": "nowhere"}, "source"),
        ({"populations": 5}, "populations"),
        ({"populations": 20_000, "years": 2000}, "the limit is 4,000,000"),
        ({"kept_years": 195}, "leaves under 10"),
        ({"f": [0.1, 0.3, 0.2, 0.4, 0.5]}, "rising values"),
        ({"f": {"count": 40}}, "give an upper end"),
        ({"errors": {"f_cv": 21.2}}, "f_cv"),
        ({"errors": {"f_phi": 1.0}}, "f_phi"),
        ({"recruitment": {"curves": ["shepherd"]}}, "curves"),
        ({"recruitment": {"curves": "ricker", "breakpoint": 300}}, 'needs "segmented"'),
        ({"recruitment": {"breakpoint": "fmsy"}}, "breakpoint"),
        ({"recruitment": {"years": [2013, 2016]}}, "there are 3 pairs"),
        ({"recruitment": {"exclude_years": [1990]}}, "the model has no 1990"),
        ({"recruitment": {"autocorrelation": 1.5}}, "between -1 and 1"),
        ({"biology": {"years": [1980, 1990]}}, "biology.years"),
        ({"reference_points": {"blim": 300}, "rules": {"blim": "lowest"}}, "also stated"),
        ({"reference_points": {"blim": 300, "bpa": 200}}, "above bpa"),
        ({"simulations": 100}, "simulations"),
    ],
)
def test_bad_input_is_found_by_check(fit, folder, tmp_path, content, message):
    path = write_eqsim(tmp_path, **{"source": str(folder / "model/model.toml")} | content)
    with pytest.raises(ja.InputError, match=re.escape(message)):
        ja.check(path)


@pytest.mark.validate
def test_a_stored_posterior_gives_points_near_its_fits(tmp_path):
    pytest.importorskip("numpyro")
    fit = ja.fit(WEST.with_name("vpa.toml"))
    ja.sample(fit, chains=4, draws=500, warmup=150).save(tmp_path / "posterior", report=False)
    result = ja.eqsim(path := write_eqsim(tmp_path, source="posterior"))
    assert "one of 1,000 posterior draws" in result.summary["assumptions"]["Simulation"]
    found, of_the_fit = estimates(result), estimates(ja.eqsim(path, source=fit))
    assert_allclose(list(found.values()), list(of_the_fit.values()), rtol=0.25)
    assert estimates(ja.eqsim(result.save(tmp_path / "out", report=False) / "eqsim.toml")) == found
