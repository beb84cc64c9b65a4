"""Rules on F and on one index against values worked by hand, and the errors of perception against their moments."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxassess.management.available_data import Known
from jaxassess.management.perception import AssessmentError
from jaxassess.management.procedures import RULES
from jaxassess.management.short_forecast import highest_f
from jaxassess.studies.rule_spec import RULE_PARAMETERS

LIMITS = {"max_increase": 0.1, "max_decrease": 0.2}


def advice(rule, stated, ssb=0.0, index=(1.0,) * 5, last_tac=100.0, year=2020, **state):
    """For a stock whose catch is F times its spawning biomass, and whose unfished level is 1,000."""
    stock = SimpleNamespace(fbar=0.3, unfished_ssb=1000.0, max_f=3.0, fished_before_spawning=False)
    stock.ssb_at, stock.tac_at = lambda f: ssb, lambda f: f * ssb
    values = np.array(index)[:, None]
    known = Known(year, last_tac, ("a",), values, np.log(values), np.zeros(5), _forecast=stock)
    return RULES[rule](known, **RULE_PARAMETERS[rule](**stated).model_dump(exclude_none=True), **state)


@pytest.mark.parametrize(
    ("ssb", "last_tac", "stated", "tac"),
    [
        (800, 100, {}, 0.4 * 800),
        (250, 100, {}, 0.2 * 250),
        (300, 100, {"limit": 100}, 0.2 * 300),
        (300, 100, {"limit": 100, "least_f": 0.1}, 0.25 * 300),
        (50, 100, {"limit": 100, "least_f": 0.1}, 0.1 * 50),
        (499, 100, {"limit": 500}, 0),
        (501, 100, {"limit": 500}, 0.4 * 501),
        (800, 100, LIMITS, 110),
        (800, 100, LIMITS | {"cap": 90}, 90),
        (800, 0, LIMITS, 0.4 * 800),
        (250, 100, LIMITS, 80),
        (250, 100, LIMITS | {"lift_below_trigger": True}, 0.2 * 250),
    ],
)
def test_hockey_stick(ssb, last_tac, stated, tac):
    found = advice("hockey_stick", {"f": 0.4, "trigger": 500} | stated, ssb, last_tac=float(last_tac))
    assert found.tac == pytest.approx(tac)


@pytest.mark.parametrize(
    ("ssb", "stated", "tac"),
    [
        (600, {}, 0.2 * 600),
        (250, {}, 0.2 * 400 / 2),
        (250, {"ramp": "f"}, 0.1 * 250),
        (250, {"multiplier": 0.9}, 0.9 * 40),
        (99, {}, 0),
    ],
)
def test_forty_ten(ssb, stated, tac):
    assert advice("forty_ten", {"f": 0.2} | stated, ssb) == pytest.approx(tac)


@pytest.mark.parametrize(
    ("index", "tac"),
    [
        ([1, 2, 3, 2.1, 2.3], 110),
        ([1, 1, 1, 5, 5], 120),
        ([5, 5, 5, 1, 1], 80),
        ([1, np.nan, 3, np.nan, 1.8], 90),
        ([1, 2, 3, np.nan, np.nan], 100),
        ([np.nan, np.nan, np.nan, 1, 2], 100),
    ],
)
def test_two_over_three(index, tac):
    assert advice("two_over_three", {"index": "a"}, index=index)[0] == pytest.approx(tac)


def test_the_buffer_follows_the_limit_and_comes_every_third_year():
    state, tacs = 0.0, []
    for year in range(2020, 2025):
        stated = {"index": "a", "buffer": 0.2}
        tac, state = advice("two_over_three", stated, index=[1, 1, 1, 5, 5], year=year, state=state)
        tacs.append(float(tac))
    assert tacs == pytest.approx([96, 120, 120, 96, 120])


@pytest.mark.parametrize(("last", "tac"), [(2.2, 110), (9, 120), (1.2, 70), (0.5, 12.5), (np.nan, 100)])
def test_constant_harvest_rate(last, tac):
    stated = {"index": "a", "rate": 100, "trigger": 1}
    assert advice("constant_harvest_rate", stated, index=[3, 3, 3, 3, last]) == pytest.approx(tac)


def test_the_highest_f_and_its_derivatives_are_those_of_the_closed_form():
    def found(level, most):
        return highest_f(lambda f: jnp.exp(-f) - level, most)

    level = np.array([1.5, 0.9, 0.2, 0.01])
    f, (by_level, by_most) = jax.jit(
        jax.vmap(lambda level: (found(level, 2.0), jax.jacfwd(found, (0, 1))(level, 2.0)))
    )(level)
    np.testing.assert_allclose(f, np.clip(-np.log(level), 0, 2), rtol=1e-12)
    np.testing.assert_allclose(by_level, [0, -1 / 0.9, -5, 0], rtol=1e-7)
    assert by_most.tolist() == [0, 0, 0, 1]


def test_assessment_errors_have_their_moments_from_the_first_year():
    error = AssessmentError(np.array([1.2, 0.9]), np.array([0.2, 0.3]), np.float64(0.6), np.float64(-0.5))
    logs = np.log(jax.jit(error.factors)(np.random.default_rng(1).normal(size=(3, 2, 100_000))))
    np.testing.assert_allclose(np.exp(np.median(logs, axis=2)), [[1.2, 0.9]] * 3, rtol=0.005)
    np.testing.assert_allclose(logs.std(axis=2), [[0.2, 0.3]] * 3, rtol=0.01)
    by_lag = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))
    expected = np.kron(by_lag, [[1, -0.5], [-0.5, 1]])
    np.testing.assert_allclose(np.corrcoef(logs.reshape(6, -1)), expected, atol=0.01)
