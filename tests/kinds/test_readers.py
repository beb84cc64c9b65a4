"""Every kind reads the same surveys, catches and biology from the same tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from simulated_stock import MATURITY, MORTALITY, WEIGHT, YEARS, simulate, wide, write

import jaxassess as ja

STOCK = simulate()
CATCH = STOCK.caught.sum(axis=1)
STATISTICAL = {"recruitment": {"steepness": 0.8, "sigma": 0.5}, "data": {"catch": "catch.csv"}}
STATISTICAL["fleets"] = {name: {"selectivity": {"form": "logistic"}} for name in ("trawl", "line")}
AT_AGE = ("xsa", "vpa", "state-space")
KINDS = ("statistical", *AT_AGE)


def model_file(folder, kind, last_age=6, **indices):
    """Its plus group may be younger than the tables' last age."""
    indices = indices or {"survey": {"by_age": [1, 3]}}
    content = {
        "kind": kind,
        "ages": [1, last_age],
        "indices": {name: each | {"units": "numbers"} for name, each in indices.items()},
    }
    content["biology"] = {
        "natural_mortality": MORTALITY[:last_age].tolist(),
        "maturity": MATURITY[:last_age].tolist(),
    }
    return write(folder, content | (STATISTICAL if kind == "statistical" else {}), STOCK)


def observed(model):
    return {each.name: each.observed for each in model.series}


@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_is_missing_and_said_to_be(tmp_path, kind):
    path, survey = model_file(tmp_path, kind), STOCK.survey.copy()
    survey[3, 1], survey[5, 1] = 0, np.nan
    wide(tmp_path / "index_at_age.csv", survey, STOCK.ages)
    model = ja.load_model(path)
    assert YEARS[np.isnan(observed(model)["survey_age_2"])].tolist() == [2004, 2006]
    assert model.warnings == ["survey, age 2 is zero in 2004, which has no logarithm and counts as missing."]
    survey[3, 1] = -1
    wide(tmp_path / "index_at_age.csv", survey, STOCK.ages)
    with pytest.raises(ja.InputError, match="row 5"):
        ja.load_model(path)
    assert not ja.load_model(path, {"indices.survey.exclude_years": [2004]}).warnings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readers")


@given(st.sampled_from(["statistical", "vpa", "state-space"]), arrays(bool, (8, 6)))
def test_columns_that_a_survey_never_fills_are_no_part_of_its_plus_group(folder, kind, blank):
    spring, autumn = STOCK.survey.copy(), 2 * STOCK.survey
    spring[:8][blank], autumn[:, 4:] = np.nan, np.nan
    path = model_file(folder, kind, 4, spring={"by_age": [1, 4]}, autumn={"by_age": [1, 4]})
    rows = pd.MultiIndex.from_product([["spring", "autumn"], YEARS], names=["index", "year"])
    pd.DataFrame(np.vstack([spring, autumn]), rows, STOCK.ages).to_csv(folder / "index_at_age.csv")
    found = observed(ja.load_model(path))
    assert_allclose(found["spring_age_4"], spring[:, 3:].sum(axis=1))
    assert_allclose(found["spring_age_3"], spring[:, 2])
    assert_allclose(found["autumn_age_4"], autumn[:, 3])


@pytest.mark.parametrize("kind", KINDS)
def test_each_index_may_have_its_own_table(tmp_path, kind):
    indices = {name: {"by_age": [1, 3], "data": f"{name}.csv"} for name in ("spring", "autumn")}
    path = model_file(tmp_path, kind, **indices)
    wide(tmp_path / "spring.csv", STOCK.survey, STOCK.ages)
    wide(tmp_path / "autumn.csv", 3 * STOCK.survey, STOCK.ages)
    model = ja.load_model(path, {"data.index_at_age": None})
    assert_allclose(observed(model)["autumn_age_2"], 3 * observed(model)["spring_age_2"])
    assert {"data/spring.csv", "data/autumn.csv"} <= set(model.document.bundle()) and not model.warnings
    assert "data.indices is not used" in ja.check(path, set={"data.indices": "indices.csv"})


@pytest.mark.parametrize("kind", AT_AGE)
def test_a_plus_group_has_the_mean_weight_of_the_fish_that_were_caught(tmp_path, kind):
    path, catch, weight = model_file(tmp_path, kind, 4), CATCH.copy(), WEIGHT.copy()
    catch[3, 5], weight[3, 5] = 0, np.nan
    wide(tmp_path / "catch_at_age.csv", catch, STOCK.ages)
    wide(tmp_path / "weight.csv", weight, STOCK.ages)

    def plus_group(model):
        return (model if kind == "state-space" else model.stock).biology.stock_weight[:, -1]

    model, expected = ja.load_model(path), np.average(WEIGHT[:, 3:], axis=1, weights=catch[:, 3:])
    assert_allclose(plus_group(model), expected)
    assert not model.warnings
    weight[6, 4] = np.nan
    wide(tmp_path / "weight.csv", weight, STOCK.ages)
    model, expected[6] = ja.load_model(path), np.average(WEIGHT[6, 3::2], weights=catch[6, 3::2])
    assert_allclose(plus_group(model), expected)
    assert "has no weight for age 5 in 2007, when fish of that age were caught" in model.warnings[0]


@pytest.mark.parametrize("kind", ["xsa", "state-space"])
def test_what_was_not_caught_needs_no_weight(tmp_path, kind):
    path, catch, weight = model_file(tmp_path, kind), CATCH.copy(), WEIGHT.copy()
    catch[4, 0], weight[4, 0] = 0, np.nan
    wide(tmp_path / "catch_at_age.csv", catch, STOCK.ages)
    wide(tmp_path / "caught.csv", weight, STOCK.ages)
    model = ja.load_model(path, {"biology.catch_weight": "caught.csv"})
    assert (model if kind == "state-space" else model.stock).catch_weight[4, 0] == WEIGHT[3, 0]
    wide(tmp_path / "catch_at_age.csv", CATCH, STOCK.ages)
    with pytest.raises(ja.InputError, match="no value for age 1 in 2005"):
        ja.load_model(path, {"biology.catch_weight": "caught.csv"})


def test_an_age_that_one_fleet_never_catches_is_not_missing(tmp_path):
    path, caught = model_file(tmp_path, "state-space"), STOCK.caught.copy()
    caught[:, 1, 0], caught[2, 1, 3] = np.nan, np.nan
    rows = pd.MultiIndex.from_product([YEARS, ["trawl", "line"]], names=["year", "fleet"])
    pd.DataFrame(caught.reshape(32, 6), rows, STOCK.ages).to_csv(tmp_path / "catch_at_age.csv")
    catch = ja.load_model(path).catch.values
    assert_allclose(catch[0], caught[:, 0, 0])
    assert_array_equal(np.argwhere(np.isnan(catch)), [[3, 2]])


@pytest.mark.parametrize("kind", ["xsa", "state-space"])
def test_errors_that_a_kind_does_not_read_are_named(tmp_path, kind):
    path = model_file(tmp_path, kind)
    wide(tmp_path / "index_at_age.csv", np.c_[np.full(16, 0.2), STOCK.survey], ["cv", *STOCK.ages])
    assert "has errors (cv or sd)" in ja.check(path)


@pytest.mark.parametrize("kind", AT_AGE)
def test_a_survey_whose_cells_are_all_empty_is_left_out_with_a_warning(tmp_path, kind):
    path = model_file(tmp_path, kind, spring={"by_age": [1, 3]}, autumn={"by_age": [1, 3]})
    rows = pd.MultiIndex.from_product([["spring", "autumn"], YEARS], names=["index", "year"])
    values = np.vstack([STOCK.survey, np.nan * STOCK.survey])
    pd.DataFrame(values, rows, STOCK.ages).to_csv(tmp_path / "index_at_age.csv")
    model = ja.load_model(path)
    assert {each.index for each in model.series} == {"spring"}
    assert any(text.startswith("Not used") and "autumn, age 1" in text for text in model.warnings)


def test_a_column_of_discards_is_not_taken_for_an_index(tmp_path):
    path = model_file(tmp_path, "statistical", effort={"selectivity": {"form": "flat"}, "data": "own.csv"})
    cpue = np.linspace(1, 2, YEARS.size)
    pd.DataFrame({"year": YEARS, "cpue": cpue, "discards": 5.0}).to_csv(tmp_path / "own.csv", index=False)
    assert_allclose(observed(ja.load_model(path))["effort"], cpue)
