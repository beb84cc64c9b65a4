"""Kobe probabilities, against SciPy's bivariate normal and against counting."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxassess.management.quadrants import quadrants_of_draws, quadrants_of_estimates

PAIRS = st.tuples(*[st.floats(0.3, 3)] * 2)


@settings(max_examples=25)
@given(PAIRS, st.tuples(*[st.floats(0.05, 0.6)] * 2), st.floats(-0.99, 0.99))
def test_each_quadrant_is_a_bivariate_normal_probability(ratios, sd, correlation):
    found = quadrants_of_estimates(ratios, np.multiply(ratios, sd), correlation)["probabilities"]
    sides = {"overfished_only": (1, 1), "both": (1, -1), "neither": (-1, 1), "overfishing_only": (-1, -1)}
    for name, signs in sides.items():
        rho = correlation * np.prod(signs)
        expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(-np.log(ratios) / sd * signs)
        assert found[name] == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_no_fishing_and_a_perfect_correlation():
    closed = quadrants_of_estimates([1.0, 0.0], [0.2, 0.0], np.nan)["probabilities"]
    assert closed == pytest.approx({"neither": 0.5, "overfished_only": 0.5, "overfishing_only": 0, "both": 0})
    opposed = quadrants_of_estimates([1.0, 1.0], [0.2, 0.3], -1.0)["probabilities"]
    assert opposed == pytest.approx(
        {"neither": 0.5, "overfished_only": 0, "overfishing_only": 0, "both": 0.5}
    )


def test_draws_are_counted_and_those_without_a_ratio_left_out():
    ssb, f = np.array([(2, 0.5)] * 4 + [(0.5, 0.5)] * 3 + [(2, 2)] * 2 + [(0.5, 2), (np.nan, 2)]).T
    expected = {"neither": 0.4, "overfished_only": 0.3, "overfishing_only": 0.2, "both": 0.1}
    assert quadrants_of_draws(ssb, f)["probabilities"] == pytest.approx(expected)
