"""What release 0.1.0 stored still opens, and a program written against it gives the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released import program
from support import by_name

import jaxassess as ja

STORED = Path(__file__).with_name("0.1.0")
RESULTS = json.loads((STORED / "results.json").read_text())
FITS = ("statistical", "vpa", "xsa", "state-space")


def assert_same(now, then, rtol=1e-7):
    assert_allclose(
        [{str(key): now[key] for key in now}[key] for key in then], list(then.values()), rtol=rtol
    )


def test_every_name_argument_and_flag_is_still_there(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    now = program.interface()
    for name, then in RESULTS["interface"].items():
        positional = [[each[0] for each in arguments if each[1] <= 1] for arguments in (then, now[name])]
        assert positional[1][: len(positional[0])] == positional[0], name
        assert {each[0] for each in then} <= {each[0] for each in now[name]}, name
        assert {each[0] for each in now[name] if each[2]} <= {each[0] for each in then if each[2]}, name


def test_a_users_own_model_gives_the_same_numbers():
    assert_same(program.own_model(), RESULTS["own model"], rtol=1e-6)


@pytest.mark.parametrize("name", [*FITS, "corrected"])
def test_a_stored_fit_opens_whole(name):
    assert_same(program.opened(STORED / name), RESULTS[name]["opened"], rtol=1e-12)


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_gives_the_same_reference_points(name):
    assert_same(program.points(STORED / name), RESULTS[name]["points"])


def test_a_stored_fit_gives_the_same_study():
    # The release took 3 for the limit on F, whatever the fit's.
    found = program.projected(STORED / "statistical", parameter_error=True, max_f=3.0)
    assert_same(found, RESULTS["statistical"]["projected"], rtol=1e-6)


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_has_the_stock_that_its_model_gives_now(name):
    stored, fresh = ja.load_fit(STORED / name), ja.fit(STORED / name / "model.toml")
    assert_allclose(fresh.timeseries["estimate"], stored.timeseries["estimate"], rtol=1e-6)
    assert set(stored.dataset.variables) <= set(fresh.dataset.variables)
    assert stored.stock.structure == fresh.stock.structure
    for key, values in by_name(stored.stock).items():
        assert_allclose(values, by_name(fresh.stock)[key], rtol=1e-5, atol=1e-6, err_msg=key)

    def seen(stock):
        return stock.outlook.base_catchability * stock.surveys.survey_weight[-1], stock.surveys.survey_power

    assert_allclose(seen(stored.stock), seen(fresh.stock), rtol=1e-5)
    assert_allclose(*(np.hstack(fit.stock.outlook[2:]) for fit in (stored, fresh)), rtol=1e-5)
    assert_allclose(stored.stock.outlook.base_selectivity, fresh.stock.outlook.base_selectivity, rtol=1e-5)


def test_a_fit_whose_equations_have_been_corrected_says_so():
    result = ja.reference_points(STORED / "corrected")
    assert any("fit again" in text for text in result.warnings) and result.quantities["se"].isna().all()
    assert result.quantities.loc["f_01", "estimate"] == pytest.approx(RESULTS["corrected"]["points"]["0"])
    with pytest.raises(ja.InputError, match=r"parameter_error.*fit again"):
        program.projected(STORED / "corrected", parameter_error=True)


def test_a_stored_fit_gives_an_array_that_it_lacks_before_its_stock_is_asked_for():
    fit = ja.load_fit(STORED / "statistical")
    assert "landings" not in fit.arrays
    np.testing.assert_array_equal(fit.array("landings"), fit.array("catch_predicted"))
