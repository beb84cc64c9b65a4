"""Cohort slicing against the inverse of the growth curve."""

from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EAST, WEST

import jaxassess as ja
from jaxassess.kinds.statistical.sliced import slicing_key
from jaxassess.population.growth import Growth


@given(st.floats(0.05, 0.6), st.floats(-2, 0), st.floats(0, 1))
def test_a_narrow_class_goes_to_the_age_of_its_length(k, t0, time):
    edges, ages = np.arange(0, 120, 0.01), np.arange(1, 9)
    key = slicing_key(Growth(100.0, k, t0, 1, 3, 0.1, 0.1), ages, time, edges)
    np.testing.assert_allclose(key.sum(axis=1), 1)
    age = t0 - np.log(np.maximum(1 - (edges + 0.005) / 100, 1e-300)) / k - time
    whole = key.max(axis=1) == 1
    assert whole.sum() >= edges.size - ages.size
    np.testing.assert_array_equal(ages[key.argmax(axis=1)][whole], np.clip(np.round(age), 1, 8)[whole])


def test_slicing_keeps_every_fish_and_writes_a_model(command, tmp_path):
    source = WEST.with_name("scal-simulated.toml")
    assert command("slice", source, "--out", tmp_path / "out")[0] == 0
    lengths = pd.read_csv(source.with_name("simulated_catch_at_length.csv")).melt(["year", "fleet"])
    ages = pd.read_csv(tmp_path / "out/catch_at_age.csv")
    totals = [table.groupby(["year", "fleet"])["value"].sum() for table in (lengths, ages)]
    np.testing.assert_allclose(*totals, rtol=1e-12)
    model = ja.load_model(tmp_path / "out/model.toml")
    assert not any(series.by_length for series in model.compositions)
    assert "imulated" in model.spec.note


def test_an_age_that_a_lost_class_reaches_is_missing():
    ages = pd.read_csv(BytesIO(ja.slice(EAST).files["catch_at_age.csv"])).query("fleet == 'purse_seine'")
    assert ages.query("age == 15")["value"].isna().all()
    assert ages.query("age == 5")["value"].notna().all()


def test_a_model_without_lengths_cannot_be_sliced():
    with pytest.raises(ja.InputError, match="no length compositions"):
        ja.slice(WEST)
