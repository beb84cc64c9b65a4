"""The Laplace approximation against linear Gaussian models, where it is exact, and against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.inference import compiling, tridiagonal
from jaxassess.inference.constraints import Constraints
from jaxassess.inference.convergence import judge
from jaxassess.inference.descent import Search
from jaxassess.inference.optimise import minimise

P = ja.Parameter
STEPS = 25
RANDOM = np.random.default_rng(3)
WALK = np.cumsum(RANDOM.normal(0, 0.5, STEPS))
Y = 2 + WALK + RANDOM.normal(0, 0.4, STEPS)
COUNTS = RANDOM.poisson(np.exp(1.5 + WALK / 2))
RISE = stats.chi2.ppf(0.95, 1) / 2


def local_level(p, y):
    return {
        "process": -norm.logpdf(jnp.diff(p["level"], prepend=0.0), 0, p["sd"][0]),
        "observed": -norm.logpdf(y, p["mean"] + p["level"], p["sd"][1]),
    }


def last_level(p, y):
    return {"last": p["mean"] + p["level"][-1], "ratio": p["sd"][0] / p["sd"][1]}


def walk_covariance(sd):
    return sd**2 * np.minimum.outer(np.arange(1, STEPS + 1), np.arange(1, STEPS + 1))


def exact(theta, y=Y):
    covariance = walk_covariance(theta[1]) + theta[2] ** 2 * np.eye(STEPS)
    return -stats.multivariate_normal.logpdf(y, np.full(STEPS, theta[0]), covariance)


def smoothed(theta, y=Y):
    """The mean and covariance of the levels, given the data."""
    prior = walk_covariance(theta[1])
    gain = prior @ np.linalg.inv(prior + theta[2] ** 2 * np.eye(STEPS))
    return gain @ (y - theta[0]), prior - gain @ prior


def slopes(function, x, step=1e-4):
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.size)]).T


def least(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})


@pytest.fixture(scope="module", params=[0, 1], ids=["dense", "markov"])
def level(request):
    parameters = {
        "mean": P(0.0),
        "level": P(np.zeros(STEPS), random=True, markov=request.param),
        "sd": P([1.0, 1.0], log=True, phase=2),
    }
    return ja.fit(ja.Problem(local_level, parameters, Y, report=last_level, positive="ratio"))


def fixed_effects(fit):
    return fit.parameters.estimate[["mean", "sd[0]", "sd[1]"]].to_numpy()


def test_a_linear_gaussian_model_has_its_exact_likelihood(level):
    best = least(exact, [2.0, 0.5, 0.5])
    assert level.converged
    assert level.objective == pytest.approx(best.fun, abs=1e-9)
    assert sum(level.components.values()) == pytest.approx(level.objective)
    assert (level.summary["n_parameters"], level.summary["n_random_effects"]) == (3, STEPS)
    np.testing.assert_allclose(fixed_effects(level), best.x, rtol=1e-5)
    np.testing.assert_allclose(level.values["level"], smoothed(fixed_effects(level))[0], atol=1e-9)


def test_errors_include_the_uncertainty_of_the_fixed_effects(level):
    theta = fixed_effects(level)
    covariance = np.linalg.inv(slopes(lambda theta: slopes(exact, theta), theta))
    response = slopes(lambda theta: smoothed(theta)[0], theta)
    levels = smoothed(theta)[1] + response @ covariance @ response.T
    np.testing.assert_allclose(level.covariance.iloc[1:-2, 1:-2], levels, rtol=2e-4)
    np.testing.assert_allclose(level.parameters.se.iloc[[0, -2, -1]], np.diag(covariance) ** 0.5, rtol=1e-4)
    total = response[-1] + [1, 0, 0]
    variance = smoothed(theta)[1][-1, -1] + total @ covariance @ total
    assert level.quantities.se["last"] == pytest.approx(variance**0.5, rel=1e-4)


@pytest.mark.validate
def test_profiles_are_of_the_marginal_likelihood_and_share_one_small_program(level):
    before = len(compiling.compilations)
    sd, ratio, last = (level.profile(name) for name in ("sd[0]", "ratio", "last"))
    first = level.profile("level[0]", [0.3])
    assert compiling.compilations[before:] == ["problem derived slope"]
    assert not sd.warnings + last.warnings + first.warnings
    assert np.isnan(ratio.upper), "these data do not rule out exact observations"

    def with_last_at(value, theta):
        mean, covariance = smoothed(theta)
        return exact(theta) + (value - theta[0] - mean[-1]) ** 2 / (2 * covariance[-1, -1])

    held = [
        least(lambda rest: exact([rest[0], sd.upper, rest[1]]), [2.0, 0.4]),
        least(lambda rest: exact([rest[0], ratio.lower * rest[1], rest[1]]), [2.0, 0.4]),
        least(lambda theta: with_last_at(last.upper, theta), fixed_effects(level)),
    ]
    np.testing.assert_allclose([each.fun for each in held], level.objective + RISE, atol=1e-4)


def test_a_refit_needs_no_knowledge_of_random_effects(level):
    problem, x = level.problem, level.array("working_estimate")
    hessian, limits = problem.compiled().curvature(x).hessian, Constraints.of(problem.layout)
    other = problem.with_data(Y + np.sin(np.arange(STEPS)) / 5)
    objective = other.compiled()
    x, at = minimise(objective, x, limits, hessian)
    factor = judge(other, objective, x, at, limits).factor
    assert at.objective == pytest.approx(least(lambda t: exact(t, other.data), [2.0, 0.5, 0.5]).fun, abs=1e-9)
    np.testing.assert_allclose(factor.T @ at.hessian @ factor, np.eye(x.size), atol=1e-8)


def test_influence_is_that_of_exact_refits(level):
    result = ja.diagnose(level, only="influence", influence=["last", "sd[0]"])
    table = result.table("influence").set_index(["quantity", "observation"])

    def refitted(change):
        y = Y + change[0] * (np.arange(STEPS) == STEPS - 2)
        theta = least(lambda theta: exact(theta, y), fixed_effects(level)).x
        return np.array([theta[0] + smoothed(theta, y)[0][-1], theta[1]])

    found = table.derivative[[(name, f"data[{STEPS - 2}]") for name in ("last", "sd[0]")]]
    np.testing.assert_allclose(found, slopes(refitted, np.zeros(1), 3e-3)[:, 0], rtol=1e-3)
    assert result.summary["diagnostics"]["influence"]["refit_disagreement"] < 1e-3


def test_a_stored_fit_keeps_its_random_effects(level, tmp_path):
    level.save(tmp_path / "fit", report=False)
    layout = ja.load_fit(tmp_path / "fit").problem.layout
    np.testing.assert_array_equal(layout.random_places, level.problem.layout.random_places)


def counts(p, y):
    """Poisson counts about a second-order autoregression, whose first state is known."""
    u = p["u"]
    innovation = u[2:] - p["phi"] * u[1:-1] + 0.2 * u[:-2]
    process = -norm.logpdf(innovation, 0, p["sd"]).sum() - norm.logpdf(u[1])
    return process + (jnp.exp(p["mean"] + u) - y * (p["mean"] + u)).sum()


def count_problem(markov):
    u = P(np.zeros(STEPS), fixed=np.arange(STEPS) == 0, random=True, markov=markov)
    return ja.Problem(counts, {"mean": P(1.0), "phi": P(0.5), "sd": P(0.4), "u": u}, COUNTS)


def plain_laplace(theta):
    mean, phi, sd = theta
    whiten = (np.eye(STEPS - 1) - phi * np.eye(STEPS - 1, k=-1) + 0.2 * np.eye(STEPS - 1, k=-2)) / sd
    whiten[0, 0] = 1
    precision, u = whiten.T @ whiten, np.log(COUNTS[1:] + 1) - mean
    for _ in range(40):
        hessian = precision + np.diag(np.exp(mean + u))
        u = u - np.linalg.solve(hessian, precision @ u + np.exp(mean + u) - COUNTS[1:])
    rate = mean + np.append(0, u)
    joint = u @ precision @ u / 2 + (STEPS - 2) * np.log(sd) + (np.exp(rate) - COUNTS * rate).sum()
    return joint + np.linalg.slogdet(hessian)[1] / 2


def test_the_gradient_is_exact_where_the_model_is_not_gaussian():
    objective = count_problem(markov=2).compiled()
    for theta in np.array([[1.0, 0.5, 0.4], [-3.0, 1.1, 2.0]]):
        result = objective.descend(Search.standing(np.append(theta, np.zeros(STEPS - 1))))
        assert result.objective == pytest.approx(plain_laplace(theta), abs=1e-9)
        np.testing.assert_allclose(result.gradient[:3], slopes(plain_laplace, theta, 1e-5), rtol=1e-6)


def test_an_untrue_markov_structure_is_refused():
    with pytest.raises(ja.InputError, match=r"links u\[1\] with u\[3\]"):
        ja.fit(count_problem(markov=True))


def test_a_problem_may_have_only_random_effects_and_they_need_a_density():
    def objective(p, weight):
        return weight * (p["u"] - 1) ** 2 / 2

    problem = ja.Problem(objective, {"u": P(np.zeros(50), random=True)}, np.full(50, 4.0))
    fit = ja.fit(problem)
    assert fit.objective == pytest.approx(-25 * np.log(2 * np.pi / 4))
    np.testing.assert_allclose(fit.parameters[["estimate", "se"]], [[1, 0.5]] * 50)
    improper = ja.fit(problem.with_data(1.0 * (np.arange(50) != 7)))
    assert not improper.converged
    assert "u[7]" in improper.warnings[0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"u": P([1.0], random=True, log=True)}, "all real numbers"),
        ({"u": P([1.0], random=True, lower=0)}, "all real numbers"),
        ({"u": P([0.0, 0.0], random=True, sum_to_zero=True)}, "all real numbers"),
        ({"u": P([1.0], markov=True)}, "random=True"),
        ({"u": P([1.0], random=True, markov=0.5)}, "whole number"),
        ({"u": P([1.0], random=True, markov=True), "v": P([1.0], random=True)}, "must all have markov"),
    ],
)
def test_impossible_random_effects_are_refused(parameters, message):
    with pytest.raises(ja.InputError, match=message):
        ja.Problem(counts, parameters)


@jax.jit
def banded_results(matrix, right):
    probes = tridiagonal.probes(*right.shape)

    def products(matrix):
        return (probes.reshape(len(probes), -1) @ matrix).reshape(probes.shape)

    factor = tridiagonal.factorise(products(matrix), 0.0)
    return factor.log_determinant, factor.solve(right), (factor.product_slopes() * products(matrix**3)).sum()


@given(st.integers(0, 10**6))
def test_block_tridiagonal_algebra_matches_dense(seed):
    random, step = np.random.default_rng(seed), np.arange(15) // 3
    root = random.normal(size=(15, 15)) * np.isin(step[:, None] - step, [0, 1])
    matrix, right = root @ root.T + 0.1 * np.eye(15), random.normal(size=(5, 3))
    log_determinant, solution, change = banded_results(matrix, right)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(solution.ravel(), np.linalg.solve(matrix, right.ravel()), atol=1e-9)
    assert change == pytest.approx(np.trace(np.linalg.solve(matrix, matrix**3)))
