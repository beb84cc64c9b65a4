"""Catch equations, growth and recruitment against their definitions."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxassess.population.catch import Baranov, Pope, landed
from jaxassess.population.growth import Growth
from jaxassess.population.recruitment import CURVES

TAKE = {
    equation: jax.jit(equation.take)
    for equation in (Baranov(3.0), Pope(3.0), Baranov(3.0, 0.1), Pope(3.0, 0.1))
}


def stock(seed, fleets=4, ages=9, runs=64):
    random = np.random.default_rng(seed)
    selectivity = random.random((fleets, ages, runs)) ** 4 + 1e-9
    numbers = random.lognormal(0, 2, (ages, runs))
    return (
        random,
        numbers,
        random.uniform(0.02, 0.8, (ages, runs)),
        selectivity,
        selectivity * random.lognormal(0, 1, (ages, runs)),
    )


@given(st.integers(0, 10**6), st.floats(1e-6, 2.95))
def test_baranov_recovers_the_f_that_made_a_catch(seed, peak):
    random, numbers, mortality, selectivity, yields = stock(seed)
    effort = random.random((4, 64)) * (random.random((4, 64)) > 0.2)
    effort *= peak / ((effort[:, None] * selectivity).sum(axis=0).max(axis=0) + 1e-99)
    z = mortality + (effort[:, None] * selectivity).sum(axis=0)
    catch = effort * (yields * numbers * (1 - np.exp(-z)) / z).sum(axis=1)
    np.testing.assert_allclose(
        TAKE[Baranov(3.0)](numbers, mortality, selectivity, yields, catch).effort, effort, rtol=1e-8
    )


@pytest.mark.parametrize("peak", [1e-9, 1e-3, 0.3, 2.5])
def test_baranov_is_solved_to_rounding_where_simulations_share_their_gear(peak):
    random, numbers, *shared = stock(1)
    mortality, selectivity, yields = (each[..., :1] for each in shared)
    # One fleet is tiny, since the solver stops on the size of a step in F and not on its share.
    effort = peak / 3 * random.random((4, 64)) * np.array([1, 1, 1, 1e-8])[:, None]
    z = mortality + (effort[:, None] * selectivity).sum(axis=0)
    catch = effort * (yields * numbers * -np.expm1(-z) / z).sum(axis=1)
    found = TAKE[Baranov(3.0)](numbers, mortality, selectivity, yields, catch).effort
    np.testing.assert_allclose(found, effort, rtol=1e-12)


@pytest.mark.parametrize("equation", TAKE)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-200, 1e-6, 0.1, 1.0, 10.0]))
def test_any_catch_leaves_a_valid_stock_and_is_never_exceeded(equation, seed, abundance):
    random, numbers, mortality, selectivity, yields = stock(seed)
    catch = random.lognormal(0, 3, (4, 64)) * (random.random((4, 64)) > 0.2)
    fishing = TAKE[equation](numbers * abundance, mortality, selectivity, yields, catch)
    f, taken = np.asarray(equation.instantaneous(fishing.pressure)), np.asarray(landed(fishing, yields))
    assert (f >= 0).all()
    assert (f <= 3 + 1e-9).all()
    assert (taken >= 0).all()
    assert (taken <= catch * (1 + 1e-9)).all()
    within = (f.max(axis=0) < 1.9) & (abundance >= 1e-6)
    np.testing.assert_allclose(taken[:, within], catch[:, within], rtol=1e-7)


@pytest.mark.parametrize("name", ["beverton_holt", "ricker"])
def test_steepness_is_recruitment_at_a_fifth_of_unfished_biomass(name):
    np.testing.assert_allclose(CURVES[name](np.array([0, 0.2, 1]), 0.7, 1.4), [0, 0.7, 1], atol=1e-14)


def test_the_length_key_is_normal_and_keeps_its_far_tails():
    ages, edges = np.arange(1.5, 6), np.arange(0, 200, 10.0)
    key = np.asarray(Growth(100.0, 0.3, -0.5, 1e-5, 3.0, 0.1, 0.2).length_key(ages, edges))
    mean = 100 * (1 - np.exp(-0.3 * (ages + 0.5)))
    normal = stats.norm(mean[:, None], (mean * np.linspace(0.1, 0.2, 5))[:, None])
    np.testing.assert_allclose(key.sum(axis=1), 1)
    np.testing.assert_allclose(key[:, 1:-1], np.diff(normal.cdf(edges[1:])), atol=1e-14)
    np.testing.assert_allclose(key[:, 12:-1], -np.diff(normal.sf(edges[12:])), rtol=1e-9)
