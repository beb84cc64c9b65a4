"""Rules on F and spawning biomass in the closed loop, against a plain loop, closed forms and direct counts."""

import json

import jax
import numpy as np
import plain_rules as plain
import pytest
from kinds.every_option import CASES
from numpy.testing import assert_allclose
from simulated_stock import write
from studies import noise_of, statistic, trial_of, write_study
from support import some_draws

import jaxassess as ja
from jaxassess.analyses.sources import as_source
from jaxassess.io.documents import read_document
from jaxassess.studies.design import Design
from jaxassess.studies.goals import Goals
from jaxassess.studies.study import TuningStudy

POINTS = {"blim": 650.0, "msy_btrigger": 850.0, "fmsy": 0.45}
ERROR = {"sd": 0.25, "bias": 1.1, "f_sd": 0.2, "f_bias": 0.9, "autocorrelation": 0.5, "correlation": -0.4}
PLAN = {"f": 0.45, "trigger": 850.0, "limit": 200.0, "least_f": 0.05, "keep_above": 650.0}
PLAN |= {"max_increase": 0.25, "max_decrease": 0.2, "banking": 0.1, "borrowing": 0.15}
NAMED = {"f": "Fmsy", "trigger": "MSY Btrigger", "keep_above": "blim"}
HOCKEY_STICK = {"rule": "hockey_stick", "lift_below_trigger": True}
MEAN = {"recruitment": {"curve": "mean"}}
CONSTANT_F = {"p": {"rule": "constant", "f": 0.32}}
OWN_CODE = """
def share(known, level):
    return 0.3 * known.ssb + 100 * known.fbar - 0.1 * level
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write(tmp_path_factory.mktemp("rules"), plain.MODEL | {"reference_points": POINTS})


@pytest.fixture(scope="module")
def fit(model):
    return ja.fit(model)


def with_error(folder, procedures, **content):
    """A study with a year's lag to forecast over, whose first TAC is already set."""
    settings = {
        "years": 12,
        "simulations": 200,
        "data_lag": 2,
        "last_tac": 300.0,
        "fixed_tac": {"2017": 350.0},
    }
    settings |= {"operating_models": {"OM": {}}, "defaults": MEAN | {"assessment_error": ERROR}}
    return write_study(folder, procedures=procedures, **settings | content)


def assert_as_plain(result, path, fit, procedure, rule, count, tac_years=1):
    chosen = result.dataset.sel(operating_model="OM", procedure=procedure)
    data = {name: chosen[name].values for name in chosen}
    trial = trial_of(path, {"OM": fit}, "OM", procedure, {"operating_models.other": None})
    factors = trial.model.processes.assessment_error.factors
    errors = np.asarray(jax.jit(factors)(noise_of(trial, count).assessment))
    for run in range(count):
        recruits = data["recruits"][run]
        expected = plain.closed_loop(rule, recruits, errors[..., run], 300.0, [350.0], 2, tac_years)
        for name, values in expected.items():
            assert_allclose(data[name][run], values, rtol=1e-7, atol=1e-7, err_msg=f"{name} of run {run}")


@pytest.fixture(scope="module")
def planned(tmp_path_factory, fit):
    """Two operating models, the second with its own bias and weight, under a plan that uses every clause."""
    statistics = {
        "over": {"measure": "fbar", "above": "fmsy", "risk": "highest_yearly", "years": [2020, 2024]}
    }
    path = with_error(
        tmp_path_factory.mktemp("planned"),
        {"plan": HOCKEY_STICK | PLAN | NAMED},
        operating_models={"OM": {"weight": 3.0}, "other": {"assessment_error": {"bias": 1.4}}},
        performance={"periods": {"late": [2024, 2028]}},
        statistics=statistics,
    )
    return path, ja.mse(path, fits={"OM": fit, "other": fit})


def test_the_hockey_stick_is_that_of_a_plain_loop(planned, fit):
    """The stock has six ages, which XLA's newer code generator gets wrong: see `runtime.compiler_options`."""
    path, result = planned
    assert_as_plain(result, path, fit, "plan", plain.hockey_stick(PLAN), 60)
    data = result.dataset.isel(operating_model=0, procedure=0, simulation=slice(60))
    changes = data.tac.values[:, 1:] / (data.tac.values[:, :-1] + 1e-100)
    # Those runs met each clause.
    assert (data.tac == 0).any() and np.isclose(changes, 1.25).any() and np.isclose(changes, 0.8).any()
    assert np.isclose(data.catch, 0.9 * data.tac).any() and np.isclose(data.catch, 1.15 * data.tac).any()


def test_banking_and_borrowing_make_no_quota(planned):
    data = planned[1].dataset
    ahead = (data.catch + data.shortfall - data.tac).cumsum("year")
    most = data.tac.cumulative("year").max()
    assert (ahead >= -0.1 * data.tac - 1e-8).all() and (ahead <= 0.15 * most + 1e-8).all()
    assert (ahead < -1).any() and (ahead > 1).any()


def test_risks_are_direct_counts(planned):
    result = planned[1]
    data, weights = (
        result.dataset.squeeze("procedure"),
        {"OM": [1, 0], "other": [0, 1], "pooled": [0.75, 0.25]},
    )
    for place, (model, shares) in enumerate(weights.items()):
        for suffix, first in {"": 2018, ".late": 2024}.items():
            below = data.ssb.sel(year=slice(first, None)).values < POINTS["blim"]
            yearly = shares @ below.mean(axis=1)
            counted = [yearly.mean(), shares @ below.any(axis=2).mean(axis=1), yearly.max()]
            found = [
                statistic(result, f"risk_{name}{suffix}").iloc[place] for name in ("mean", "ever", "highest")
            ]
            assert_allclose(found, counted)
            assert 0 < found[0] < found[2] < found[1] < 1
        table = (
            result.table("risk_by_year").set_index("operating_model").loc[model].groupby("event").probability
        )
        assert_allclose(table.get_group("ssb below blim")[-5:], yearly)
        over = shares @ (data.fbar.sel(year=slice(2020, 2024)).values > POINTS["fmsy"]).mean(axis=1)
        assert statistic(result, "over").iloc[place] == pytest.approx(over.max())


def test_the_summary_leads_with_medians_and_risk(planned):
    result = planned[1]
    shown, data = result.overview(), result.dataset.isel(operating_model=0, procedure=0)
    assert list(shown)[2:5] == ["median_catch", "median_ssb", "risk_highest"]
    assert shown["median_ssb"][0] == pytest.approx(np.median(data.ssb[:, -1]))
    assert shown["median_catch"][0] == pytest.approx(np.median(data.catch[:, 1:].mean("year")))
    for quantity, names in {"ssb": {"blim", "msy_btrigger"}, "fbar": {"fmsy"}, "catch": set()}.items():
        for axes in ja.plot.envelopes(result, quantity).axes:
            drawn = {line.get_gid(): line.get_ydata()[0] for line in axes.lines if line.get_gid()}
            assert drawn == {name: POINTS[name] for name in names}
    line = ja.plot.risk_by_year(result).axes[0].lines[0]
    assert_allclose(line.get_ydata(), (data.ssb < POINTS["blim"]).mean("simulation"))


def test_a_constant_f_is_realised_and_reaches_its_equilibrium(tmp_path, fit):
    content = {"years": 80, "deterministic": True, "operating_models": {"OM": MEAN}}
    procedures = CONSTANT_F | {"too high": {"rule": "constant", "f": 5}}
    result = ja.mse(write_study(tmp_path, procedures=procedures, **content), fits={"OM": fit})
    for place, f in enumerate([0.32, plain.MOST_F]):
        data, numbers = result.dataset.isel(procedure=place).squeeze(), plain.equilibrium(f)
        assert_allclose(data.fbar, f, rtol=1e-9)
        expected = plain.landings(numbers, f), plain.spawners(numbers, f)
        assert_allclose([data.catch[-1], data.ssb[-1]], expected, rtol=1e-9)


@pytest.mark.validate
def test_an_own_rule_reads_the_perceived_stock_and_its_tac_holds_for_years(tmp_path, fit):
    (tmp_path / "own.py").write_text(OWN_CODE)
    path = with_error(tmp_path, {"own": {"rule": "own.py:share", "level": "blim", "tac_years": 3}})

    def rule(numbers, last_tac, year, fbar):
        return max(0.3 * plain.spawners(numbers, min(fbar, plain.MOST_F)) + 100 * fbar - 65, 0.0), 0.0

    assert_as_plain(ja.mse(path, fits={"OM": fit}), path, fit, "own", rule, 5, tac_years=3)


@pytest.mark.validate
def test_escapement_is_that_of_a_plain_loop(tmp_path, fit):
    path = with_error(tmp_path, {"p": {"rule": "escapement", "escapement": 800, "f_cap": 0.6}})

    def rule(numbers, *_):
        return plain.escapement(numbers, 800, 0.6), 0.0

    assert_as_plain(ja.mse(path, fits={"OM": fit}), path, fit, "p", rule, 200)


def test_a_rule_on_indices_or_catch_pays_for_no_perception(tmp_path, fit):
    path = with_error(tmp_path, {"p": {"rule": "constant", "catch": 1}})
    trial = trial_of(path, {"OM": fit}, "OM", "p")
    assert not trial.kernel.loop.perceives
    assert trial.model.processes.assessment_error is None and trial.model.truth.last_f is None


@pytest.mark.validate
@pytest.mark.parametrize("case", ["baranov", "pope", "state-space", "vpa", "xsa"])
def test_every_kind_realises_a_constant_f_over_a_data_lag(tmp_path, case):
    fit = ja.fit(write(tmp_path, CASES[case]))
    model = {} if fit.stock.has_curve else MEAN
    content = {"years": 8, "deterministic": True, "data_lag": 3, "operating_models": {"OM": model}}
    result = ja.mse(write_study(tmp_path, procedures=CONSTANT_F, **content), fits={"OM": fit})
    assert_allclose(result.dataset.fbar, 0.32, rtol=1e-8)


@pytest.mark.validate
def test_each_posterior_draw_and_fleet_realises_a_constant_f(tmp_path, west_fit):
    posterior = some_draws(west_fit)
    model = {"recruitment": {"sigma": 0.0}, "assessment_error": 0.0}
    procedures = {"p": {"rule": "constant", "f": 0.05}}
    path = write_study(
        tmp_path, years=5, simulations=50, operating_models={"OM": model}, procedures=procedures
    )
    data = ja.mse(path, fits={"OM": posterior}).dataset
    assert_allclose(data.fbar, 0.05, rtol=1e-8)
    assert float(np.log(data.tac[..., 0]).std()) > 0.02


@pytest.mark.validate
def test_index_rules_follow_the_observed_index(tmp_path, west_fit):
    name = "larval_zero_inflated"
    procedures = {
        "ratio": {"rule": "two_over_three", "tac_years": 2},
        "rate": {"rule": "constant_harvest_rate", "rate_years": [2005, 2009], "max_increase": np.inf},
    }
    procedures["rate"]["max_decrease"] = 1.0
    path = write_study(tmp_path, years=8, simulations=5, indices=[name], procedures=procedures)
    data = ja.mse(path, fits={"OM": west_fit}).dataset.squeeze("operating_model")
    past, catch = west_fit.dataset.index_observed.sel(index=name), data.past_catch.rename(past_year="year")
    index = np.c_[np.tile(past[-5:], (5, 1)), data[f"observed_{name}"][0]]
    tac = float(catch[-1])
    for year in range(0, 8, 2):
        ratio = np.nanmean(index[:, year + 3 : year + 5], axis=1) / np.nanmean(
            index[:, year : year + 3], axis=1
        )
        tac = tac * np.clip(ratio, 0.8, 1.2)
        assert_allclose(data.tac[0, :, year : year + 2], np.c_[tac, tac])
    index, rate = (
        data[f"observed_{name}"][1, :, :-1],
        float((catch / past).sel(year=slice(2005, 2009)).mean()),
    )
    assert_allclose(data.tac[1, :, 1:], 0.5 * rate * index * np.minimum(index / (1.4 * float(past.min())), 1))


def tuning_study(folder, source, procedure, **tuning):
    goal = {"procedure": "p", "maximise": "catch_mean", "verification_simulations": 4000}
    goal["constraints"] = [{"statistic": "risk_highest.late", "at_most": 0.05}]
    content = {"kind": "tune", "simulations": 1000, "performance": {"periods": {"late": [2022, 2028]}}}
    content["operating_models"] = {"OM": {"source": str(source)}}
    return with_error(folder, {"p": procedure}, tuning=goal | tuning, **content)


@pytest.mark.validate
def test_the_tuned_f_is_the_highest_that_a_grid_finds_precautionary(tmp_path, model):
    path = tuning_study(tmp_path, model, CONSTANT_F["p"], parameters={"f": {"lower": 0.05, "upper": 0.8}})
    tuned = ja.tune(path)
    assert tuned.converged
    f = tuned.parameters["f"]
    grid = {f"procedures.{n}": {"rule": "constant", "f": f * by} for n, by in {"p": 1, "more": 1.08}.items()}
    again = ja.mse(tuned.save(tmp_path / "out") / "tuned.toml", set=grid)
    at, beyond = statistic(again, "risk_highest.late")
    assert at <= 0.05 < beyond
    assert tuned.table("verification").tuning.iloc[1] == pytest.approx(at)


@pytest.mark.validate
def test_gradients_through_the_forecast_are_finite_differences(tmp_path, model, fit):
    ranges = {"f": {"lower": 0.2, "upper": 0.7}, "trigger": {"lower": 700, "upper": 1200}}
    procedure = {"rule": "hockey_stick", "keep_above": "blim"}
    study = TuningStudy(read_document(tuning_study(tmp_path, model, procedure, parameters=ranges)))
    candidates = Goals(study, Design(study, {"OM": as_source(fit, "")}, "cpu")).candidates
    point = np.array([0.5, 0.4])
    for slopes, shift in zip(candidates.smooth(point)[1], 1e-7 * np.eye(2), strict=True):
        change = (candidates.smooth(point + shift)[0] - candidates.smooth(point - shift)[0]) / 2e-7
        assert_allclose(slopes.mean(axis=-1), change.mean(axis=-1), rtol=1e-4, atol=1e-6)


def test_the_points_of_a_study_go_over_those_of_eqsim_and_of_the_fit(tmp_path, fit):
    stored = fit.save(tmp_path / "eqsim", report=False) / "summary.json"
    changes = {"analysis": "eqsim", "reference_points": {"blim": 500.0, "fmsy": 0.3}}
    stored.write_text(json.dumps(json.loads(stored.read_text()) | changes))
    procedures = {"p": {"rule": "hockey_stick", "limit": "blim"}}
    path = with_error(tmp_path, procedures, reference_points={"source": "eqsim", "Blim": 400})
    controls = trial_of(path, {"OM": fit}, "OM", "p").controls
    assert [controls[name] for name in ("limit", "f", "trigger")] == [400, 0.3, 850]


def risk(**stated):
    return {"statistics": {"s": {"measure": "ssb", "risk": "ever", "below": "blim"} | stated}}


def stick(**stated):
    return {"procedures": {"p": {"rule": "hockey_stick"} | stated}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"defaults": {}}, "recruitment.curve.*no stock-recruit curve"),
        ({"procedures": {"p": {"rule": "constant"}}}, "one of catch and f"),
        ({"procedures": {"p": {"rule": "constant", "f": 0.3, "catch": 1}}}, "one of catch and f"),
        ({"procedures": {"p": {"rule": "constant", "f": 32}}}, "10 at most"),
        ({"procedures": {"p": {"rule": "constant", "effort": 1}}}, "^(?!.*format_version).*no such key"),
        ({"procedures": {"p": {"rule": "two_over_three"}}}, "needs an index"),
        ({"procedures": {"p": {"rule": "slope", "up": 1, "down": 1, "tac_years": 0}}}, "tac_years"),
        ({"procedures": {"p": {"rule": "forty_ten", "upper": 40}}}, "upper"),
        (stick(f="fpa"), "no reference point 'fpa'"),
        (stick(f="blim"), "needs a mean F"),
        (stick(limit=900), r"limit \(900\) must not be above trigger \(850\)"),
        (stick(banking=10), "banking"),
        (risk(below="bpa"), "no reference point 'bpa'"),
        (risk(measure="catch"), "level of ssb or fbar"),
        (risk(summary="lowest"), "takes no summary"),
        (risk(years=[2010, 2020]), "statistics.s.years"),
        ({"performance": {"periods": {"long": [2020, 2050]}}}, "performance.periods.long"),
        ({"defaults": MEAN | {"assessment_error": {"sd": 20}}}, "assessment_error.sd"),
        ({"defaults": MEAN | {"parameter_error": True}}, "no covariance"),
        ({"defaults": MEAN | {"weight_years": [1990, 2016]}}, "weight_years"),
        ({"indices": ["survey"]}, "no index 'survey'"),
    ],
)
@pytest.mark.parametrize("stored", [False, True])
def test_check_refuses_what_mse_would(tmp_path, model, fit, content, message, stored):
    source = fit.save(tmp_path / "fit", report=False) if stored else model
    stated = {"procedures": CONSTANT_F, "operating_models": {"OM": {"source": str(source)}}} | content
    for command in (ja.check, ja.mse):
        with pytest.raises(ja.InputError, match=message):
            command(with_error(tmp_path, **stated))
