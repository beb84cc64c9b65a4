import copy
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax.scipy.stats import norm
from scipy import stats
from support import MODELS

import jaxassess as ja
from jaxassess.analyses.sampling import log_likelihood, posterior_source
from jaxassess.inference import density, nuts
from jaxassess.io import posterior_files

Y = np.array([0.3, 1.9, 1.1, 0.2, 1.5])
GROUPS = np.array([1.0, -2.0, 0.5])


def conjugate(p, data):
    """Independent models whose posteriors are known: one for each kind of bound, scale and prior."""
    return {
        "y": -norm.logpdf(data["y"], p["mean"], data["sd"]),
        "share": -(3 * jnp.log(p["share"]) + 7 * jnp.log1p(-p["share"])),
        "rates": sum(2 * p[name] - 4 * jnp.log(p[name]) for name in ("rate", "flat_rate", "flat_log_rate")),
        "edge": 3 * p["edge"],
        "ceiling": (p["ceiling"] - 0.5) ** 2 / 2,
        "groups": ((p["groups"] - GROUPS) ** 2).sum() / 2,
        "partly": ((p["partly"] - 1) ** 2).sum() / 2,
    }


def gamma_prior(value):
    return 2 * jnp.log(value) - value


def drawn(key, p, data):
    return {**data, "y": p["mean"] + data["sd"] * jax.random.normal(key, data["y"].shape)}


def doubled(p, data):
    return {"doubled": 2 * p["mean"], "constant": 1.0}


PARAMETERS = {
    "mean": ja.Parameter(0.0, prior=ja.Normal(0.0, 1.0)),
    "share": ja.Parameter(0.5, lower=0.0, upper=1.0, prior=ja.Beta(2.0, 2.0)),
    "rate": ja.Parameter(1.0, log=True, prior=gamma_prior),
    "flat_rate": ja.Parameter(1.0, lower=0.0),
    "flat_log_rate": ja.Parameter(1.0, log=True),
    "edge": ja.Parameter(1.0, lower=0.0),
    "ceiling": ja.Parameter(0.0, upper=1.0),
    "lognormal": ja.Parameter(1.0, lower=0.01, prior=ja.LogNormal(2.0, 0.5)),
    "lognormal_log": ja.Parameter(1.0, log=True, prior=ja.LogNormal(2.0, 0.5)),
    "beta_log": ja.Parameter(0.5, log=True, upper=0.999999, prior=ja.Beta(4.0, 3.0)),
    "groups": ja.Parameter(np.zeros(3), sum_to_zero=True, labels=["a", "b", "c"]),
    "partly": ja.Parameter(np.zeros(2), fixed=[True, False]),
}
POSTERIORS = {
    "mean": stats.norm(Y.sum() / 6, 6**-0.5),
    "share": stats.beta(5, 9),
    "rate": stats.gamma(7, scale=1 / 3),
    "flat_rate": stats.gamma(5, scale=1 / 2),
    "flat_log_rate": stats.gamma(4, scale=1 / 2),
    "edge": stats.expon(scale=1 / 3),
    "ceiling": stats.truncnorm(-np.inf, 0.5, loc=0.5),
    "lognormal": stats.lognorm(0.5, scale=2),
    "lognormal_log": stats.lognorm(0.5, scale=2),
    "beta_log": stats.beta(4, 3),
    "partly": stats.norm(1, 1),
}


@pytest.fixture(scope="module")
def fit():
    return ja.fit(
        ja.Problem(conjugate, PARAMETERS, {"y": Y, "sd": np.ones(5)}, report=doubled, simulate=drawn)
    )


@pytest.fixture(scope="module")
def posterior(fit):
    return ja.sample(fit, draws=5000)


@pytest.mark.parametrize("name", POSTERIORS)
def test_known_posteriors_are_recovered(posterior, name):
    # With 10,000 effective draws, chance exceeds this distance once in a thousand times.
    assert stats.kstest(posterior.posterior[name].to_numpy().ravel(), POSTERIORS[name].cdf).statistic < 0.0195


def test_a_zero_sum_is_kept(posterior):
    groups = posterior.posterior["groups"]
    assert np.abs(groups.sum("groups_element")).max() < 1e-12
    exact = stats.norm(GROUPS[1] - GROUPS.mean(), (2 / 3) ** 0.5)
    assert stats.kstest(groups.sel(groups_element="b").to_numpy().ravel(), exact.cdf).statistic < 0.0195


def test_pointwise_likelihoods_and_predictive_draws(posterior):
    mean = posterior.posterior["mean"].to_numpy()
    assert list(posterior.log_likelihood) == list(posterior.posterior_predictive) == ["y"]
    np.testing.assert_allclose(posterior.log_likelihood["y"], stats.norm.logpdf(Y, mean[..., None]))
    np.testing.assert_array_equal(posterior.observed_data["y"], Y)
    errors = posterior.posterior_predictive["y"].to_numpy() - mean[..., None]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    np.testing.assert_allclose(posterior.posterior["doubled"], 2 * mean)
    assert np.isfinite(posterior_files.arviz().loo(posterior).se)


def test_every_prior_is_stated(posterior):
    summary = posterior.result.summary
    assert summary["converged"] and not summary["improper"]
    assert list(summary["priors"]) == list(PARAMETERS)
    assert summary["priors"]["share"] == "beta(a 2, b 2, lower 0, upper 1), within 0 to 1"
    assert summary["priors"]["flat_log_rate"] == "flat on the log scale"
    assert "Prior of rate: the function gamma_prior." in repr(posterior.result)


def test_a_saved_posterior_opens_in_arviz(posterior, tmp_path):
    folder = posterior.save(tmp_path / "out")
    opened = posterior_files.arviz().from_netcdf(folder / "posterior.nc")
    np.testing.assert_array_equal(opened.posterior["groups"], posterior.posterior["groups"])
    assert "Posteriors against priors" in (folder / "report.html").read_text(encoding="utf-8")
    assert ja.load_fit(folder / "fit").converged
    with pytest.raises(ja.InputError, match="needs its model"):
        posterior_source(opened, "a test")


@pytest.mark.parametrize("version", ["0.23.0", "1.0.0"])
def test_both_lines_of_arviz(posterior, monkeypatch, tmp_path, version):
    arviz = posterior_files.arviz()
    if version < "1" <= arviz.__version__:
        pytest.skip("needs ArviZ 0.x")
    monkeypatch.setattr(arviz, "__version__", version)
    made = posterior_files.arviz_object(posterior.result.groups, posterior.result)
    assert isinstance(made, xr.DataTree) == (version >= "1")
    for other in (pickle.loads(pickle.dumps(made)), copy.deepcopy(made)):
        np.testing.assert_array_equal(other.posterior["mean"], made.posterior["mean"])
    assert made.sel(draw=slice(0, 9)).posterior.sizes["draw"] == 10
    assert (made.save(tmp_path / "out", report=False) / "posterior.nc").exists()


def test_the_seed_alone_sets_the_draws(fit, posterior):
    with pytest.warns(UserWarning, match="Raise --draws"):
        short, other = (ja.sample(fit, draws=20, chains=2, seed=seed) for seed in (0, 1))
    np.testing.assert_array_equal(short.posterior["mean"], posterior.posterior["mean"][:2, :20])
    assert not np.allclose(short.posterior["mean"], other.posterior["mean"])


@pytest.mark.validate
def test_vectorised_chains_match_parallel_ones(fit):
    problem, x = fit.problem, fit.array("working_estimate")
    space = density.whitened(problem, x, problem.compiled().curvature(x))
    settings = nuts.Settings(4, 300, 2000, 0.8, 0)
    z, _ = nuts.run_chains(problem.programs, space, problem.inputs(), settings, lambda stage: None, True)
    share = nuts.evaluate(problem.programs, z.reshape(8000, -1), space, problem.inputs()).x[:, 1]
    assert stats.kstest(share, POSTERIORS["share"].cdf).statistic < 0.03


def test_a_flat_prior_on_a_plateau_is_improper():
    def levelling(p, data):
        return (
            5 * (1 - jnp.exp(-(p["open"] ** 2))) + 5 * jnp.tanh(p["boxed"]) ** 2 + jnp.log1p(p["cauchy"] ** 2)
        )

    parameters = {
        "open": ja.Parameter(0.1),
        "boxed": ja.Parameter(0.1, lower=-9, upper=9),
        "cauchy": ja.Parameter(0.1),
    }
    fit = ja.fit(ja.Problem(levelling, parameters))
    x, objective = fit.array("working_estimate"), fit.problem.compiled()
    assert density.open_tails(fit.problem, objective, x, objective.curvature(x)) == {"open": pytest.approx(5)}


def walk(p, y):
    steps = jnp.diff(p["level"], prepend=p["start"])
    return -norm.logpdf(y, p["level"]).sum() - norm.logpdf(steps, 0, p["sd"]).sum()


@pytest.fixture(scope="module")
def walk_fit():
    parameters = {
        "start": ja.Parameter(0.0),
        "sd": ja.Parameter(1.0, lower=0.5, upper=3.0),
        "level": ja.Parameter(np.zeros(5), random=True, markov=True),
    }
    return ja.fit(ja.Problem(walk, parameters, 2 * Y))


@pytest.mark.filterwarnings("ignore:.*transitions diverged")
@pytest.mark.parametrize("method", ["sample", "laplace"])
@pytest.mark.validate
def test_random_effects_have_their_exact_posterior(walk_fit, method):
    """Given the sd the model is linear and Gaussian, so the posterior is a mixture of normals over a grid."""
    sds, differences = np.linspace(0.5, 3, 1001), np.diff(np.eye(6), axis=0)
    precision = np.diag([0, 1, 1, 1, 1, 1]) + differences.T @ differences / sds[:, None, None] ** 2
    covariance, y = np.linalg.inv(precision), np.append(0, 2 * Y)
    mean = covariance @ y
    weights = np.exp(mean @ y / 2) * np.sqrt(np.linalg.det(covariance)) / sds**5
    weights /= weights.sum()

    posterior = ja.sample(walk_fit, draws=4000, random_effects=method)
    assert posterior.result.summary["random_effects"] == method
    found = posterior.posterior.stack(sample=["chain", "draw"])
    assert stats.kstest(found["sd"], lambda sd: np.interp(sd, sds, weights.cumsum())).statistic < 0.03
    states = np.vstack([found["start"], found["level"]])
    for contrast in (np.eye(6)[0], np.eye(6)[5], differences[2]):
        normals = stats.norm(mean @ contrast, np.sqrt(covariance @ contrast @ contrast))
        points = np.quantile(contrast @ states, [0.05, 0.5, 0.95])
        np.testing.assert_allclose(normals.cdf(points[:, None]) @ weights, [0.05, 0.5, 0.95], atol=0.02)


def test_a_problem_inside_a_numpyro_model():
    import numpyro
    from numpyro.infer.util import log_density

    parameters = {"mean": ja.Parameter(0.0, prior=ja.Normal(9.0, 1.0)), "sd": ja.Parameter(2.0, fixed=True)}
    problem = ja.Problem(lambda p, y: -norm.logpdf(y, p["mean"], p["sd"]), parameters, Y)

    def model():
        mean = numpyro.sample("mean", numpyro.distributions.Cauchy())
        numpyro.factor("data", log_likelihood(problem, {"mean": mean}))

    expected = stats.cauchy.logpdf(0.4) + stats.norm.logpdf(Y, 0.4, 2).sum()
    assert jax.jit(lambda mean: log_density(model, (), {}, {"mean": mean})[0])(0.4) == pytest.approx(expected)
    for values, message in [
        ({}, "needs a value"),
        ({"maen": 1}, "Did you mean"),
        ({"mean": [1, 2]}, "shape"),
    ]:
        with pytest.raises(ja.InputError, match=message):
            log_likelihood(problem, values)


@pytest.mark.parametrize("option", [{"chains": 1}, {"draws": 2.5}, {"target_acceptance": 1}, {"seed": -1}])
def test_bad_settings_are_refused(fit, option):
    with pytest.raises(ja.InputError, match=next(iter(option))):
        ja.sample(fit, **option)


def test_a_missing_extra_gives_the_install_line(fit, monkeypatch):
    monkeypatch.setattr(posterior_files, "find_spec", lambda name: None)
    with pytest.raises(ja.InputError, match=r'pip install "jaxassess\[bayes\]"'):
        ja.sample(fit)


@pytest.fixture(scope="module")
def west():
    return ja.fit(MODELS / "bluefin-west" / "scaa-priors.toml")


@pytest.mark.filterwarnings("ignore:.*transitions diverged")
@pytest.mark.validate
def test_western_bluefin_mixes_and_serves_projections(west, tmp_path):
    posterior = ja.sample(west)
    folder = posterior.save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["max_rhat"] < 1.01 and summary["min_ess_bulk"] > 400 and summary["divergences"] < 40
    assert not summary["improper"] and "not sampled" in summary["closed_form_note"]
    assert posterior.log_likelihood["indices"].sel(indices_element="can_swns 2005").shape == (4, 1000)
    assert set(posterior.posterior_predictive) == {"indices", "catch_at_age"}
    ssb = posterior.posterior["ssb"].sel(year=2011).to_numpy().ravel()
    for source in (posterior, folder):
        fit, draws, _ = posterior_source(source, "a test")
        assert draws.history.numbers.shape == (1000, *fit.stock.history.numbers.shape)
        np.testing.assert_allclose(draws.history.spawning_biomass[[0, -1], -1], ssb[[0, -1]], rtol=1e-9)


@pytest.mark.validate
def test_a_bad_run_exits_3_and_is_refused(west, command, tmp_path):
    west.save(tmp_path / "fit", report=False)
    status, output, _ = command(
        "sample", tmp_path / "fit", "--draws", 20, "--out", tmp_path / "out", "--no-report"
    )
    assert status == 3 and "NOT CONVERGED" in output and "Raise --draws" in output
    with pytest.raises(ja.InputError, match="marked as not converged"):
        posterior_source(tmp_path / "out", "a test")


def test_without_priors_western_bluefin_is_improper(west_fit):
    x, objective = west_fit.array("working_estimate"), west_fit.problem.compiled()
    assert list(density.open_tails(west_fit.problem, objective, x, objective.curvature(x))) == [
        "recruitment.ssb0"
    ]


def test_freed_closed_forms_have_their_optimum_at_the_fit(west):
    problem, names = west.problem.for_sampling(west)
    assert names == ["indices.log_catchability", "indices.sigma", "catch_at_age.sigma"]
    x = np.concatenate([west.array("working_estimate"), problem.layout.start[125:]])
    (objective, _), gradient = problem.programs.value_and_grad(x, problem.inputs())
    assert x.size == 125 + 12 + 1 + 5 and objective == pytest.approx(west.objective, abs=1e-8)
    assert np.abs(gradient).max() < 1e-6
    # The objective rises as a normal likelihood's does when log q moves, so the parameter is what it is named.
    count, sigma = np.isfinite(west.array("index_observed")[:, 0]).sum(), np.nanmax(west.array("index_sd"))
    (moved, _), _ = problem.programs.value_and_grad(x + 0.1 * (np.arange(x.size) == 125), problem.inputs())
    assert moved - objective == pytest.approx(count * 0.1**2 / (2 * sigma**2))
