"""EqSim's curves, noise and arithmetic, against SciPy and their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from jaxassess.management.eqsim_curves import FORMS, Pairs, best_of, fitted
from jaxassess.management.eqsim_noise import Chance, Errors, Rows
from jaxassess.management.eqsim_points import f_at_risk, peak, yield_range
from jaxassess.management.eqsim_step import decay

SHAPES = {
    "ricker": lambda ssb, b: ssb * np.exp(-b * ssb),
    "beverton_holt": lambda ssb, b: ssb / (1 + b * ssb),
    "segmented": np.minimum,
}


def pairs_of(seed, count=25):
    random = np.random.default_rng(seed)
    ssb = random.uniform(100, 3000, (1, count))
    return Pairs(np.arange(count), ssb, 4 * ssb / (1 + ssb / 500) * random.lognormal(0, 0.3, ssb.shape))


@given(st.integers(0, 10_000), st.sampled_from(FORMS))
def test_no_search_fits_a_resample_better(seed, form):
    pairs, picks = pairs_of(seed), np.random.default_rng(seed).integers(25, size=25)
    ssb, recruits = pairs.ssb[0, picks], pairs.recruits[0, picks]
    curve = fitted(form, pairs, np.bincount(picks, minlength=25)[None].astype(float))
    residuals = np.log(recruits / (curve.a * SHAPES[form](ssb, curve.b)))
    assert_allclose([residuals.mean(), residuals.std()], [0, curve.sd[0]], atol=1e-10)

    def sd(b):
        return np.log(recruits / SHAPES[form](ssb, b)).std()

    grid = np.geomspace(*((ssb.min(), ssb.max()) if form == "segmented" else (1e-6, 0.1)), 200)
    best = int(np.clip(np.argmin([sd(b) for b in grid]), 1, 198))
    least = optimize.minimize_scalar(sd, bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-12}).fun
    assert curve.sd[0] <= least + 1e-8


def test_the_noise_has_the_stated_spread_and_memory():
    chance = Chance(1, 2000, 100, pairs := pairs_of(0))
    curves = best_of(FORMS, pairs, chance.counts)
    assert_allclose(curves.sd, np.min([fitted(form, pairs, chance.counts).sd for form in FORMS], axis=0))
    rows = Rows(5, True), Rows(3, False)
    found = chance.populations(curves, np.full(2000, 0.6), 3.0, Errors(0.2, 0.5, 0.3), *rows)
    recruits = np.log(found.recruits / curves.height) / curves.sd
    series = recruits, np.log(found.f_error), np.log(found.ssb_error)
    for values, sd, rho in zip(series, (1, 0.2 / np.sqrt(0.75), 0.3), (0.6, 0.5, 0), strict=True):
        assert values.std() == pytest.approx(sd, rel=0.015)
        # It starts from its lasting spread, to four standard errors.
        assert values[0].std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 2000))
        assert np.corrcoef(values[1:].ravel(), values[:-1].ravel())[0, 1] == pytest.approx(rho, abs=0.01)
    assert np.abs(recruits).max() == pytest.approx(3)
    assert set(found.biology_row.ravel()) == set(range(5)) and (found.selectivity_row == 3).all()


@given(st.floats(-0.5, 1.5))
def test_a_point_is_found_or_is_marked_as_off_the_grid(place):
    f = np.linspace(0, 1, 41)
    yields = 1 - (f - place) ** 2
    if 0.25 < place < 0.75:
        assert peak(f, yields) == pytest.approx(place)
        assert_allclose(yield_range(f, yields, place), place + np.sqrt(0.05) * np.array([-1, 1]), atol=1e-3)
    if 0 <= place < 1:
        assert f_at_risk(f, f, place) == pytest.approx(place)
    else:
        assert peak(f, yields) == f_at_risk(f, f, place) == np.copysign(np.inf, place)


def test_decay_is_the_exponential():
    rates = np.append(np.linspace(0, 70, 10_001), [1e3, 1e200])
    assert_allclose(decay(rates), np.exp(-rates), rtol=0, atol=1e-12)
