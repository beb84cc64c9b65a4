"""The built-in rules against values worked by hand, and the summaries against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxassess.management import summaries
from jaxassess.management.available_data import Known
from jaxassess.management.conditioning import fit_segmented
from jaxassess.management.procedures import slope, target_slope
from jaxassess.management.statistics import relative_changes
from jaxassess.studies.rule_spec import TargetSlopeRule

CMP2 = {
    "targets": {"a": 1.0},
    "slope_up": 0.03,
    "slope_down": 0.15,
    "target_up": 0.03,
    "target_down": 0.15,
    "max_increase": 0.15,
    "max_decrease": 0.15,
    "cut": 0.3,
    "closure": 0.4,
}


def known(*series, last_tac=100.0):
    values = np.column_stack([np.broadcast_to(each, 10) for each in series])
    return Known(2020, last_tac, ("a", "b")[: len(series)], values, np.log(values), np.zeros(10))


def cmp2(data, state=0.0, **changes):
    return tuple(
        map(float, target_slope(data, **TargetSlopeRule(**CMP2 | changes).model_dump(), state=state))
    )


@pytest.mark.parametrize(
    ("level", "changes", "tac"),
    [
        (2.0, {}, 103),
        (9.0, {}, 115),
        (9.0, {"cap": 110.0}, 110),
        (0.8, {}, 97),
        (0.725, {}, 100 * (1 - 0.15 * 0.275) * 0.85),
        (0.5, {"target_down": 1.0}, 85 * 0.7),
        (0.5, {"cap": 50.0}, 50 * 0.7),
        (0.39, {}, 0),
    ],
)
def test_the_limit_the_cap_and_the_cut_apply_in_that_order(level, changes, tac):
    assert cmp2(known(level), **changes)[0] == pytest.approx(tac)


def test_what_switches_between_up_and_down_is_a_setting():
    falling = 2 * np.exp(-0.1 * np.arange(10)) / np.exp(-0.1 * np.arange(5, 10)).mean()
    assert cmp2(known(falling))[0] == pytest.approx(100 * (1 - 0.015 + 0.03))
    assert cmp2(known(falling), switch="sum")[0] == pytest.approx(100 * (1 - 0.003 + 0.03))


def test_a_closed_fishery_reopens_from_a_share_of_its_last_open_tac():
    tac, state = cmp2(known(0.1), reopen_share=0.5)
    tac, state = cmp2(known(0.1, last_tac=tac), state, reopen_share=0.5)
    assert (tac, state) == (0, 50)
    assert cmp2(known(1.0, last_tac=tac), state)[0] == 50


def test_the_next_year_starts_from_the_cut_or_the_uncut_tac():
    assert cmp2(known(0.5)) == pytest.approx((92.5 * 0.7, 92.5 * 0.7))
    assert cmp2(known(0.5), start_from="uncut") == pytest.approx((92.5 * 0.7, 92.5))


@given(st.integers(0, 10**6))
def test_the_slope_rule_skips_missing_years_and_indices(seed):
    random = np.random.default_rng(seed)
    series = np.where(random.random((2, 10)) < 0.4, np.nan, random.lognormal(0, 0.3, (2, 10)))
    seen = [np.flatnonzero(np.isfinite(each[5:])) + 5 for each in series]
    slopes = [
        np.polyfit(at, np.log(each[at]), 1)[0] for at, each in zip(seen, series, strict=True) if at.size > 1
    ]
    trend = np.mean(slopes) if slopes else 0.0
    expected = max(100 * (1 + trend * (1 if trend >= 0 else 1.25)), 0)
    assert float(slope(known(*series), 1.0, 1.25, 5, np.inf, 1.0, np.inf)) == pytest.approx(expected)


def test_with_no_data_the_tac_stays():
    assert cmp2(known(np.nan))[0] == 100


def test_changes_in_catch_are_defined_through_a_closure():
    assert relative_changes(np.array([10, 12, 0, 0, 5.0])).tolist() == pytest.approx([0.2, 1, 0, 1])


@given(st.integers(0, 10**6), st.floats(0.01, 0.49))
def test_a_weight_of_two_is_the_same_as_two_copies(seed, share):
    values = np.random.default_rng(seed).normal(size=(2, 50))
    found = summaries.quantiles(values, np.array([2, 1]) / 3, [share, 1 - share])
    copies = values[[0, 0, 1]]
    assert found == [
        np.quantile(copies, share, method="inverted_cdf"),
        -np.quantile(-copies, share, method="inverted_cdf"),
    ]


def test_the_error_of_a_quantile_is_its_spread_over_seeds():
    samples = np.random.default_rng(0).normal(size=(300, 1, 1000))
    values, errors = np.transpose([summaries.quantile(each, np.ones(1), 0.05) for each in samples])
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@given(st.integers(0, 10**6))
def test_the_segmented_regression_beats_every_breakpoint_on_a_grid(seed):
    random = np.random.default_rng(seed)
    ssb = random.lognormal(0, 1, 20)
    recruits = np.minimum(ssb, 1) * random.lognormal(0, 0.4, 20)
    bends = np.geomspace(ssb.min(), ssb.max(), 500)[:, None]
    least = 20 * np.log(recruits / np.minimum(ssb, bends)).var(axis=1).min()
    assert (fit_segmented(ssb, recruits).residuals(ssb, recruits) ** 2).sum() <= least + 1e-12


def test_as_a_cut_is_lifted_the_tac_rises_no_faster_than_its_limit():
    tac, uncut = cmp2(known(0.5), start_from="uncut")
    assert cmp2(known(1.0, last_tac=tac), uncut, start_from="uncut") == pytest.approx((1.15 * tac, uncut))
