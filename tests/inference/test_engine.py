"""The engine against closed forms and SciPy."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.inference import compiling

RANDOM = np.random.default_rng(1)
X = np.linspace(0, 1, 30)
Y = 1 + 2 * X + RANDOM.normal(0, 0.3, 30)
P = ja.Parameter


def fit(objective, data=None, report=None, positive=(), **parameters):
    return ja.fit(ja.Problem(objective, parameters, data, report=report, positive=positive))


def regression(p, data):
    return {
        "y": jnp.log(p["sigma"]) + 0.5 * ((data["y"] - p["b"][0] - p["b"][1] * data["x"]) / p["sigma"]) ** 2
    }


def regression_report(p, data):
    return {"at_two": p["b"][0] + 2 * p["b"][1], "variance": p["sigma"] ** 2, "b_twice": 2 * p["b"]}


@pytest.fixture(scope="module")
def line():
    parameters = {"b": P([0.0, 0.0], phase=[1, 2]), "sigma": P(1.0, log=True, phase=3)}
    return fit(regression, {"x": X, "y": Y}, regression_report, ["variance"], **parameters)


def test_regression_has_its_closed_form(line):
    design = np.column_stack([np.ones(30), X])
    b, (squares,), *_ = np.linalg.lstsq(design, Y)
    covariance = squares / 30 * np.linalg.inv(design.T @ design)
    assert line.converged
    np.testing.assert_allclose(line.values["b"], b, rtol=1e-8)
    np.testing.assert_allclose(line.covariance.iloc[:2, :2], covariance, rtol=1e-7)
    at_two, variance = line.quantities.loc["at_two"], line.quantities.loc["variance"]
    assert at_two.se == pytest.approx(np.sqrt([1, 2] @ covariance @ [1, 2]))
    assert at_two.upper - at_two.estimate == pytest.approx(stats.norm.ppf(0.975) * at_two.se)
    assert variance.upper == pytest.approx(squares / 30 * np.exp(stats.norm.ppf(0.975) * np.sqrt(2 / 30)))


def test_profiles_have_their_closed_forms_and_parameters_need_no_compile(line):
    rise = stats.chi2.ppf(0.95, 1) / 2
    half_width = np.sqrt(30 * np.expm1(2 * rise / 30))
    before = len(compiling.compilations)
    slope = line.profile("b[1]")
    assert len(compiling.compilations) == before
    row = line.parameters.loc["b[1]"]
    assert (slope.lower, slope.upper) == pytest.approx(row.estimate + np.array([-1, 1]) * half_width * row.se)
    row, at_two = line.quantities.loc["at_two"], line.profile("at_two")
    assert (at_two.lower, at_two.upper) == pytest.approx(
        row.estimate + np.array([-1, 1]) * half_width * row.se
    )
    ratio = optimize.brentq(lambda ratio: 15 * (np.log(ratio) + 1 / ratio - 1) - rise, 1, 9)
    assert line.profile("variance").upper == pytest.approx(ratio * line.quantities.estimate["variance"])
    assert line.profile("sigma").upper == pytest.approx(np.sqrt(ratio) * line.values["sigma"])
    table = line.profile("sigma", [0.2, 0.4]).table
    expected = 30 * np.log(table.value) + 15 * (line.values["sigma"] / table.value) ** 2
    np.testing.assert_allclose(table.objective, expected)
    with pytest.raises(ja.InputError, match="Did you mean 'variance'"):
        line.profile("varience")


def test_new_data_of_the_same_shape_need_no_compile(line):
    before = len(compiling.compilations)
    doubled = ja.fit(line.problem.with_data({"x": X, "y": 2 * Y}))
    assert len(compiling.compilations) == before
    np.testing.assert_allclose(doubled.values["b"], 2 * line.values["b"])


def quadratic(p, data):
    return 0.5 * ((data["a"] @ p["x"] - data["b"]) ** 2).sum()


BOXED = {"x": P(np.zeros(6), lower=-0.4, upper=0.5)}
QUADRATIC = ja.Problem(quadratic, BOXED, {"a": np.eye(9, 6), "b": np.zeros(9)})
CENTRED = ja.Problem(
    quadratic, {"x": P(np.zeros(6), lower=-0.4, upper=0.5, sum_to_zero=True)}, QUADRATIC.data
)


@given(st.integers(0, 10**6))
def test_bounds_agree_with_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(9, 6)), random.normal(size=9) * 2
    result = ja.fit(QUADRATIC.with_data({"a": a, "b": b}))
    expected = optimize.lsq_linear(a, b, (-0.4, 0.5), method="bvls")
    inside = expected.active_mask == 0
    assert result.converged
    np.testing.assert_allclose(result.values["x"], expected.x, atol=1e-7)
    np.testing.assert_array_equal(result.parameters["at_bound"], ~inside)
    assert result.parameters["se"][~inside].isna().all()
    conditional = np.sqrt(np.diag(np.linalg.inv(a[:, inside].T @ a[:, inside])))
    np.testing.assert_allclose(result.parameters["se"][inside], conditional, rtol=1e-8)


@given(st.integers(0, 10**6))
def test_zero_sums_hold_with_bounds(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(9, 6)), random.normal(size=9) * 2
    result = ja.fit(CENTRED.with_data({"a": a, "b": b}))
    expected = optimize.minimize(
        lambda x: 0.5 * ((a @ x - b) ** 2).sum(),
        np.zeros(6),
        bounds=[(-0.4, 0.5)] * 6,
        constraints=optimize.LinearConstraint(np.ones(6), 0, 0),
        method="SLSQP",
        tol=1e-13,
    )
    assert result.converged
    assert abs(result.values["x"].sum()) < 1e-10
    np.testing.assert_allclose(result.values["x"], expected.x, atol=1e-5)


def test_priors_and_fixed_elements():
    result = fit(
        lambda p, _: 0.5 * ((p["normal"] - 3) ** 2).sum(),
        normal=P([0.0, 7.0, 0.0], fixed=[False, True, False], prior=ja.Normal(np.array([1.0, 0, 3]), 1.0)),
        lognormal=P(1.0, log=True, prior=ja.LogNormal(5.0, 0.2)),
        beta=P(0.5, lower=0.2, upper=1, prior=ja.Beta(4, 2, 0.2, 1.0)),
        own=P(1.0, lower=0, prior=lambda value: 3 * jnp.log(value) - value),
    )
    assert list(result.parameters["name"]) == ["normal[0]", "normal[2]", "lognormal", "beta", "own"]
    np.testing.assert_allclose(result.parameters["estimate"], [2, 3, 5, 0.8, 3], rtol=1e-7)
    np.testing.assert_allclose(result.parameters["se"].iloc[:3], [0.5**0.5, 0.5**0.5, 1.0], rtol=1e-7)
    assert result.values["normal"][1] == 7


def test_badly_scaled_parameters_and_a_curved_valley():
    def objective(p, _):
        return 100 * (p["y"] * 1e4 - (p["x"] / 1e6) ** 2) ** 2 + (1 - p["x"] / 1e6) ** 2

    result = fit(objective, x=P(-1.2e6), y=P(1e-4))
    assert result.converged
    np.testing.assert_allclose(result.parameters["estimate"], [1e6, 1e-4], rtol=1e-6)


def test_strong_correlation_is_not_taken_for_singularity():
    years = np.arange(1990.0, 2020.0)
    result = fit(
        lambda p, _: 0.5 * ((Y - p["b"] @ jnp.array([years**0, years, years**2])) ** 2).sum(),
        b=P(np.zeros(3)),
    )
    assert not any("singular" in warning for warning in result.warnings)
    np.testing.assert_allclose(result.values["b"], np.polyfit(years, Y, 2)[::-1], rtol=1e-4)


def test_a_start_on_a_saddle_is_left():
    result = fit(lambda p, _: (p["x"] ** 2 - 1) ** 2 + p["y"] ** 2, x=P(0.0), y=P(1.0))
    assert result.converged
    assert abs(result.values["x"]) == pytest.approx(1)


def test_a_plateau_is_followed_to_its_bound():
    result = fit(lambda p, _: jnp.exp(p["x"]) + p["y"] ** 2, x=P(0.0, lower=-60), y=P(1.0))
    assert result.converged
    assert list(result.parameters["at_bound"]) == [True, False]


FAILURES = {
    "cannot separate (a, b|b, a)\\.": lambda p, _: ((p["a"] + p["b"] - Y) ** 2).sum() + p["c"] ** 2,
    "data cannot separate (a, b|b, a)\\.": lambda p, _: ((p["a"] * p["b"] - Y) ** 2).sum() + p["c"] ** 2,
    "does not depend on c\\.": lambda p, _: p["a"] ** 2 + p["b"] ** 2,
    "no finite optimum for c|all but flat in c": lambda p, _: p["a"] ** 2 + p["b"] ** 2 + jnp.exp(p["c"]),
    "all but flat in c,": lambda p, _: p["a"] ** 2 + p["b"] ** 2 + 1e-18 * jnp.log1p((p["c"] - 3) ** 2),
    "'survey' is nan \\(term 1\\)": lambda p, _: {
        "catch": p["a"] ** 2,
        "survey": jnp.log(p["b"] * jnp.array([1, -1])),
    },
    "gradient is not finite for b\\.": lambda p, _: p["a"] ** 2 + jnp.sqrt(p["b"] - 2),
    "largest gradient": lambda p, _: jnp.abs(p["a"] - 0.3) + p["b"] ** 2 + p["c"] ** 2,
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_explains_itself_and_shows_no_errors(message):
    result = fit(
        FAILURES[message], report=lambda p, _: {"sum": p["a"] + p["b"]}, a=P(1.0), b=P(2.0), c=P(3.0)
    )
    assert not result.converged
    assert re.search(message, " ".join(result.warnings)), result.warnings
    assert result.parameters[["se", "lower", "upper"]].isna().all(axis=None)
    assert result.quantities["se"].isna().all()
    assert "NOT CONVERGED" in repr(result)
    with pytest.raises(ja.InputError, match="did not converge"):
        result.profile("a")


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (1.0, "wrap its starting value"),
        (P(3.0, upper=2), "outside its bounds"),
        (P(-1.0, log=True), "above zero"),
        (P([1.0, 1.0], sum_to_zero=True), "Subtract their mean"),
        (P([1.0, 1.0], lower=[0, 0, 0]), "array of the parameter's shape"),
        (P(np.nan), "finite"),
        (P(np.zeros(6000)), "limit is 5000"),
    ],
)
def test_bad_parameters(parameter, message):
    with pytest.raises(ja.InputError, match=message):
        ja.Problem(quadratic, {"x": parameter})
