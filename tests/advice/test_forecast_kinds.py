"""Forecasts from every kind of fit, with their intervals, and from a posterior."""

import numpy as np
import pytest
from kinds.every_option import CASES, WIDE_PRIOR
from numpy.testing import assert_allclose
from plain_forecast import Plain, forecast
from scipy.optimize import fsolve
from simulated_stock import MORTALITY, simulate, write
from studies import write_study
from support import some_draws

import jaxassess as ja

pytestmark = pytest.mark.validate
COLUMNS = ["fbar", "catch", "landings", "discards", "ssb", "ssb_next"]
OPTIONS = {"a": {"f": 0.25}, "b": {"catch": 200}}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    fits = {}

    def of(name):
        if name not in fits:
            fits[name] = ja.fit(write(tmp_path_factory.mktemp("case"), CASES[name]))
        return fits[name]

    return of


@pytest.mark.parametrize("name", CASES)
def test_every_kind_agrees_with_a_plain_loop_and_with_refits(tmp_path, fitted, name):
    fit = fitted(name)
    # One model with random effects is enough, since their third derivatives are slow to compile.
    result = forecast(tmp_path, fit, options=OPTIONS, advice="a", sensitivities="random" not in name)
    plain, rows = Plain(fit), result.options.set_index("option")
    start = plain.solved(plain.survivors, "fbar", plain.last_f)["survivors"]
    for option, target in {"a": ("fbar", 0.25), "b": ("catch", 200)}.items():
        expected = plain.solved(start, *target)
        assert_allclose(
            rows.loc[option, COLUMNS].to_numpy(float), [expected[key] for key in COLUMNS], rtol=1e-8
        )
    assert not result.table("history").duplicated(["year", "quantity"]).any()
    assert (result.quantities.se["advised_catch"] > 0) == fit.has_objective
    if "random" not in name:
        checked = result.table("sensitivities").dropna(subset="refit_effect")
        assert len(checked) == (6 if fit.has_objective else 0)
        assert_allclose(checked.effect, checked.refit_effect, rtol=2e-3)


@pytest.mark.parametrize("name", ["baranov", "state-space", "vpa"])
def test_the_delta_method_agrees_with_differences_and_with_simulations(tmp_path, fitted, name):
    fit, content = fitted(name), {"options": OPTIONS, "advice": "a"}
    x, factor = fit.array("working_estimate"), fit.error_factor()
    draws = fit.problem.stocks(np.concatenate([x + 1e-5 * factor.T, x - 1e-5 * factor.T]))
    plain, catches = Plain(fit), []
    for numbers, survivors, f, effort, selectivity in zip(
        *(getattr(draws.history, key) for key in ("numbers", "survivors", "f", "effort")),
        draws.fleets.selectivity,
        strict=True,
    ):
        plain.means.pattern = (effort[:, :, None] * selectivity)[-3:].mean(axis=0)
        plain.recruits = np.exp(np.log(numbers[-10:, 0, 0]).mean())
        start = plain.solved(survivors[:, 0], "fbar", f[-1, plain.ages].mean())["survivors"]
        catches.append(plain.solved(start, "fbar", 0.25)["catch"])
    se = np.linalg.norm(np.subtract(*np.split(np.array(catches), 2)) / 2e-5)
    delta = forecast(tmp_path, fit, **content).quantities.loc["advised_catch"]
    assert delta.se == pytest.approx(se, rel=1e-5)
    content |= {"simulations": 4000, "met_by": "each", "errors": {"survival": False}}
    drawn = forecast(tmp_path, fit, recruitment={"sigma": 0.0}, **content)
    expected = delta[["estimate", "lower", "upper"]]
    assert_allclose(drawn.options[["catch", "catch_lower", "catch_upper"]].iloc[0], expected, rtol=0.05)
    # The advice has that interval even where one effort in all simulations gives much the same catch.
    by_median = forecast(tmp_path, fit, **content | {"met_by": "median"}).quantities.loc["advised_catch"]
    assert by_median.upper / by_median.estimate == pytest.approx(delta.upper / delta.estimate)


def test_a_catch_that_blim_cuts_has_an_interval_from_zero_to_the_rules_own(tmp_path, fitted):
    def advised(blim):
        points = {"fmsy": 0.25, "blim": blim, "msy_btrigger": blim}
        options = {"a": {"rule": "ices", "trigger": 1.0}, "none": {"f": 0}}
        return forecast(tmp_path, fitted("baranov"), reference_points=points, options=options).options

    whole = advised(1.0)
    cut = advised(0.999 * whole.ssb_next[1]).iloc[0]
    assert cut.catch_lower == 0 < cut.catch < 0.01 * whole.catch[0]
    assert 0.3 * whole.catch[0] < cut.catch_upper <= whole.catch_upper[0] * (1 + 1e-9)


def test_the_effects_of_data_and_mortality_are_those_of_fitting_changed_files(tmp_path, fitted):
    def advised(fit, **content):
        return forecast(tmp_path, fit, options={"a": {"f": 0.25}}, **content)

    def refitted(change, of_catch):
        stock, content = simulate(2), dict(CASES["baranov"])
        stock.catch[13, 1] *= 1 + change * of_catch
        mortality = MORTALITY * (1 + change * (not of_catch))
        content["biology"] = content["biology"] | {"natural_mortality": mortality.tolist()}
        return advised(ja.fit(write(tmp_path, content, stock))).quantities.estimate["advised_catch"]

    effects = advised(fitted("baranov"), sensitivities=True).table("sensitivities").set_index("name").effect
    for name, of_catch in {"line 2014": True, "Natural mortality in the assessment": False}.items():
        difference = (refitted(1e-3, of_catch) - refitted(-1e-3, of_catch)) / 2e-2
        assert effects[name] == pytest.approx(difference, rel=1e-3)


@pytest.mark.parametrize("name", ["baranov", "pope", "discards and penalties"])
def test_fleets_are_held_and_share_landings_as_stated(tmp_path, fitted, name):
    fit, content = fitted(name), {"advice_year": 2017}
    plain = Plain(fit)
    options = {
        "effort": {"f": 0.4, "fleets": {"line": {"f_multiplier": 0.5}}},
        "landings": {"f": 0.4, "fleets": {"line": {"landings": 30}}},
        "both": {"fleets": {"line": {"landings": 30}, "trawl": {"f_multiplier": 2}}},
    }
    result = forecast(tmp_path, fit, options=options, **content)
    shares = {"allocation": {"trawl": 0.25, "line": 0.75}}
    shared = forecast(tmp_path, fit, fishing=shares, options={"shared": {"catch": 200}}, **content)
    misses = {
        "effort": lambda x, found: [found["fbar"] - 0.4, x[1] - 0.5],
        "landings": lambda x, found: [found["fbar"] - 0.4, found["by_fleet"][1] - 30],
        "both": lambda x, found: [x[0] - 2, found["by_fleet"][1] - 30],
        "shared": lambda x, found: [found["catch"] - 200, found["by_fleet"] @ [3, -1]],
    }
    for option, miss in misses.items():
        x = fsolve(lambda x, miss=miss: miss(x, plain.year(plain.survivors, x)), [1.0, 1.0], xtol=1e-10)
        own, expected = shared if option == "shared" else result, plain.outcome(plain.survivors, x)
        row = own.options.set_index("option").loc[option]
        assert_allclose(row[COLUMNS].to_numpy(float), [expected[key] for key in COLUMNS], rtol=1e-7)
        assert_allclose(
            own.table("fleets").query("option == @option").landings, expected["by_fleet"], rtol=1e-7
        )


@pytest.mark.parametrize("name", ["baranov", "pope", "state-space"])
def test_recruits_from_the_curve_are_those_of_a_deterministic_study(tmp_path, fitted, name):
    fit = fitted(name)
    last = {"years": [2016, 2016]}
    content = {"advice_year": 2017, "years": 6, "recruitment": "curve", "biology": last, "fishing": last}
    ours = forecast(tmp_path, fit, options={"a": {"f": 0}}, **content).options.ssb
    rules = {"none": {"rule": "constant", "catch": 0}}
    study = ja.mse(write_study(tmp_path, years=6, deterministic=True, procedures=rules), fits={"OM": fit})
    assert_allclose(ours, study.dataset.ssb.squeeze().sel(year=range(2017, 2023)), rtol=1e-9)


def test_a_posterior_gives_the_forecast_of_each_of_its_draws(tmp_path):
    content = {
        "data": {"catch": "catch.csv"},
        "recruitment": {"steepness": 0.8, "sigma": 0.5, "ssb0": WIDE_PRIOR},
        "fleets": {name: {"selectivity": {"form": "logistic"}} for name in ("trawl", "line")},
        "indices": {"survey": {"units": "numbers", "by_age": [1, 6]}},
    }
    posterior = some_draws(ja.fit(write(tmp_path, content)))
    stated = {"advice_year": 2016, "simulations": 200, "options": {"a": {"f": 0}}}
    row = forecast(tmp_path, posterior.save(tmp_path / "draws", report=False), **stated).table("timeseries")
    drawn = posterior.posterior["ssb"].to_numpy().reshape(200, -1)
    found = row.query("quantity == 'ssb' and year == 2016")[["lower", "estimate", "upper"]].to_numpy()[0]
    assert_allclose(found, np.quantile(drawn[:, -1], [0.025, 0.5, 0.975]), rtol=1e-9)
