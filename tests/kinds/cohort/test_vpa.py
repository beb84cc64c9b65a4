import numpy as np
import pandas as pd
import pytest
from known_stock import known_stock
from numpy.testing import assert_allclose
from support import MODELS, shared

import jaxassess as ja
from jaxassess.errors import InputError

WEST_VPA = MODELS / "bluefin-west" / "vpa.toml"
VPA = {"kind": "vpa", "indices.survey.sigma": 0.2}


@pytest.fixture(scope="module")
def west():
    return ja.fit(WEST_VPA)


def test_perfect_data_give_back_the_truth_under_popes_equations(tmp_path):
    path, numbers, f = known_stock(tmp_path, ratio=0.6, pope=True)
    settings = {
        "back_calculation": "pope",
        "years": [2000, 2017],
        "terminal_f": {"ages": [1, 2, 4], "selectivity": [1, 0.5, 0.9, 1, 1]},
        "f_ratio": {"values": {"start": [0.6, 1.0], "fixed": [True, False]}, "changes": [2010]},
    }
    fit = ja.fit(path, set=VPA | settings)
    assert fit.converged
    assert fit.parameters.loc["f_ratio.values[2010]", "estimate"] == pytest.approx(0.6)
    assert_allclose(fit.array("numbers"), numbers[:18], rtol=1e-6)
    assert_allclose(fit.array("survivors"), numbers[18, 1:], rtol=1e-6)
    assert_allclose(fit.array("effort") * fit.array("selectivity")[:, 0], f[:18], rtol=1e-6)


def test_western_bluefin_obeys_baranovs_equations(west):
    numbers, f = west.array("numbers"), west.array("f")
    table = pd.read_csv(WEST_VPA.with_name("catch_at_age.csv"))
    catch = table.pivot_table("catch_n", "year", "age", "sum") / 1000
    alive = numbers * np.exp(-f - 0.14)
    assert west.converged and not west.warnings
    assert_allclose((numbers - alive) * f / (f + 0.14), catch, rtol=1e-10)
    older = np.column_stack([alive[:, :-2], alive[:, -2:].sum(axis=1)])
    assert_allclose(np.vstack([numbers[1:, 1:], west.array("survivors")]), older, rtol=1e-10)
    assert_allclose(f[:, -1], f[:, -2])
    residuals = np.log(west.array("index_observed") / west.array("index_predicted"))
    assert_allclose(np.nanmean(residuals, axis=0), 0, atol=1e-10)
    count, sigma = np.isfinite(residuals).sum(), np.sqrt(np.nanmean(residuals**2))
    assert west.components["indices"] == pytest.approx(count * (np.log(sigma) + 0.5))
    changes = np.diff(np.log(f[-3:, :15]), axis=0)
    assert west.components["selectivity_changes"] == pytest.approx(
        15 * changes.var(axis=1).sum() / (2 * 0.5**2)
    )


def test_errors_agree_with_finite_differences(west):
    objective, x = west.problem.compiled(), west.array("working_estimate")
    # One standard error along any direction raises the objective by a half.
    for direction in west.error_factor().T[::4]:
        rise = (
            objective.value(x + 0.01 * direction) + objective.value(x - 0.01 * direction) - 2 * west.objective
        )
        assert rise / 0.01**2 == pytest.approx(1, rel=1e-3)
    se = np.linalg.norm(west.stock_errors[1].history.spawning_biomass, axis=0)
    assert_allclose(se, west.timeseries.query("quantity == 'ssb'")["se"], rtol=1e-6)


def test_distance_from_the_2012_iccat_run():
    """ICCAT's settings are only partly known, so this reports the distance and bounds it only loosely."""
    folder = "data/bluefin-west"
    settings = {
        "years": [1970, 2011],
        "data.catch_at_age": shared(f"{folder}/vpa2012_catch_at_age.csv"),
        "index_defaults.selectivity": shared(f"{folder}/vpa2012_index_selectivity.csv"),
        "indices.larval_zero_inflated": {"ages": [9, 16]},
    }
    for row in pd.read_csv(shared(f"{folder}/index_info.csv")).itertuples():
        settings[f"indices.{row.index}.timing"] = [0, 1] if row.vpa_timing == "year_average" else 0
    fit, theirs = ja.fit(WEST_VPA, set=settings), pd.read_csv(shared(f"{folder}/vpa2012_results.csv"))
    ssb = fit.array("spawning_biomass") / theirs["spawning_biomass_t"].to_numpy() - 1
    recruits = 1000 * fit.array("numbers")[:, 0] / theirs["recruits_age1_n"].to_numpy() - 1
    for name, gap in {"spawning biomass": ssb, "recruits": recruits}.items():
        print(f"{name} over ICCAT's, 1970-2011 (%):", *np.round(100 * gap, 1))
    assert fit.converged
    # The catches all but fix the early years, whatever the tuning.
    assert np.abs(recruits[:10]).max() < 0.05 and np.abs(ssb[:20]).max() < 0.1
    assert np.abs(ssb).max() < 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"terminal_f.ages": [2, 6]}, "from 1 to 5"),
        ({"f_ratio.values": [1, 2]}, "needs 1"),
        ({"f_ratio.values": 0}, "above 0"),
        ({"f_ratio.changes": [2030]}, "rising years"),
        ({"indices.survey.ages": [1, 2]}, "does not apply"),
        ({"indices.survey.sigma": "table"}, "column cv"),
    ],
)
def test_bad_settings_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        ja.load_model(known_stock(tmp_path)[0], VPA | change)


def test_a_zero_catch_that_hides_numbers_needs_a_stand_in(tmp_path):
    path, _, _ = known_stock(tmp_path)
    catch = pd.read_csv(tmp_path / "catch.csv", index_col="year")
    catch.loc[2005, "6"] = 0
    catch.to_csv(tmp_path / "catch.csv")
    with pytest.raises(InputError, match="age 6 in 2005 is zero"):
        ja.load_model(path, VPA)
    assert ja.load_model(path, VPA | {"zero_catch": 0.5}).stock.catch[5, 5] == 0.5
