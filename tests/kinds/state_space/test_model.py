"""Every option of the state-space model at once, on a stock simulated by plain loops."""

import jax
import numpy as np
import pytest
import tomli_w
from scipy import linalg, stats
from support import MODELS

import jaxassess as ja
from jaxassess.inference.compiling import compilations
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.state_space import equations as state_space

YEARS, AGES = np.arange(1980, 2021), np.arange(2, 7)
M, SPAWNING_TIME = 0.25, 0.3
MATURITY, WEIGHT = np.array([0.1, 0.5, 1, 1, 1]), np.array([0.5, 1, 2, 3, 4.5])
WALK_OF_AGE = [0, 1, 2, 3, 3]
TRUTH = {
    "recruitment.sigma": 0.3,
    "recruitment.ssb0": 6000.0,
    "recruitment.steepness": 0.6,
    "survival.sd": 0.15,
    "fishing.sd": 0.15,
    "fishing.correlation": 0.6,
    "catch.sd": np.array([0.3, 0.15]),
    "catch.correlation": 0.5,
    "catch.scaling.factor": 1.5,
    "indices.trawl.catchability": np.array([0.1, 0.2, 0.3]),
    "indices.trawl.sd": 0.2,
    "indices.trawl.correlation": -0.3,
    "indices.eggs.catchability": 2.0,
    "indices.eggs.sd": 0.2,
    "indices.cpue.catchability": 0.01,
    "indices.cpue.sd": 0.3,
}


def ar1(sd, rho):
    places = np.arange(len(sd))
    return np.outer(sd, sd) * rho ** np.abs(places[:, None] - places)


def spawners(state):
    total = M + np.exp(state[5:])[WALK_OF_AGE]
    return (np.exp(state[:5] - total * SPAWNING_TIME) * MATURITY * WEIGHT).sum()


def next_state(p, states, year):
    """The mean and covariance of log numbers and log F."""
    unfished = np.exp(-M * np.arange(5)) / [1, 1, 1, 1, 1 - np.exp(-M)]
    ssb0, h, sigma = (p[f"recruitment.{name}"] for name in ("ssb0", "steepness", "sigma"))
    r0 = ssb0 / (unfished * np.exp(-M * SPAWNING_TIME) * MATURITY * WEIGHT).sum()
    parents, last = spawners(states[max(year - 2, 0)]), states[year - 1]
    recruits = 4 * h * r0 * parents / (ssb0 * (1 - h) + parents * (5 * h - 1)) * np.exp(-(sigma**2) / 2)
    alive = np.exp(last[:5] - M - np.exp(last[5:])[WALK_OF_AGE])
    mean = np.append(np.log([recruits, *alive[:3], alive[3:].sum()]), last[5:])
    walks = ar1([p["fishing.sd"]] * 4, p["fishing.correlation"])
    return mean, linalg.block_diag(sigma**2, p["survival.sd"] ** 2 * np.eye(4), walks)


def observations(p, state, year):
    """The mean and covariance of the logs of five catches, three ages of a survey, and two indices."""
    numbers, f = np.exp(state[:5]), np.exp(state[5:])[WALK_OF_AGE]
    catch = numbers * f / (f + M) * (1 - np.exp(-f - M))
    catch[:2] /= p["catch.scaling.factor"] if 1995 <= YEARS[year] <= 2004 else 1
    seen = numbers * np.exp(-0.75 * (f + M))
    trawl = p["indices.trawl.catchability"] * [seen[0], seen[1], seen[2:].sum()]
    cpue = p["indices.cpue.catchability"] * (numbers * np.exp(-0.5 * (f + M)) * WEIGHT)[1:4].sum()
    covariance = linalg.block_diag(
        ar1(p["catch.sd"][[0, 1, 1, 1, 1]], p["catch.correlation"]),
        ar1([p["indices.trawl.sd"]] * 3, p["indices.trawl.correlation"]),
        p["indices.eggs.sd"] ** 2,
        p["indices.cpue.sd"] ** 2,
    )
    return np.log([*catch, *trawl, p["indices.eggs.catchability"] * spawners(state), cpue]), covariance


def simulated():
    random, states = np.random.default_rng(1), [np.log([500, 400, 250, 180, 400, 0.1, 0.2, 0.3, 0.3])]
    for year in range(1, YEARS.size):
        mean, covariance = next_state(TRUTH, states, year)
        states.append(mean + np.linalg.cholesky(covariance) @ random.normal(size=9))
    expected = [observations(TRUTH, state, year) for year, state in enumerate(states)]
    logs = np.array([mean + np.linalg.cholesky(each) @ random.normal(size=10) for mean, each in expected])
    logs[1:][random.random(logs[1:].shape) < 0.1] = np.nan
    return np.array(states), logs


STATES, LOGS = simulated()


def whitened(p, states):
    """Standardised process errors and observation errors, and the sum of the logs of their scales."""
    parts = [(states[year], *next_state(p, states, year)) for year in range(1, YEARS.size)]
    parts += [(LOGS[year], *observations(p, state, year)) for year, state in enumerate(states)]
    errors, log_scale = [], 0.0
    for value, mean, covariance in parts:
        seen = np.isfinite(value)
        root = np.linalg.cholesky(covariance[seen][:, seen])
        errors.append(np.linalg.solve(root, (value - mean)[seen]))
        log_scale += np.log(np.diag(root)).sum()
    return np.concatenate(errors), log_scale


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    tables = {
        "catch_at_age": ("year,age", {column: str(age) for column, age in enumerate(AGES)}),
        "index_at_age": ("year,index,age", {5: "trawl,2", 6: "trawl,3", 7: "trawl,4"}),
        "indices": ("year,index", {8: "eggs", 9: "cpue"}),
    }
    for name, (header, columns) in tables.items():
        rows = [
            f"{year},{key},{np.exp(logs[column])}".replace("nan", "")
            for year, logs in zip(YEARS, LOGS, strict=True)
            for column, key in columns.items()
        ]
        (folder / f"{name}.csv").write_text("\n".join([f"{header},value", *rows]))
    biology = {"natural_mortality": M, "maturity": MATURITY.tolist(), "weight": WEIGHT.tolist()}
    content = {
        "kind": "state-space",
        "title": "Simulated",
        "years": YEARS[[0, -1]].tolist(),
        "ages": [2, 6],
        "fbar_ages": [3, 5],
        "data": {name: f"{name}.csv" for name in tables},
        "biology": biology | {"spawning_time": SPAWNING_TIME},
        "recruitment": {"curve": "beverton_holt"},
        "fishing": {"groups": {"oldest": [5, 6]}},
        "catch": {
            "sd": {"groups": {"older": [3, 6]}},
            "correlation": {},
            "scaling": {"years": [1995, 2004], "ages": [2, 3]},
        },
        "indices": {
            "trawl": {"by_age": [2, 4], "plus_group": True, "timing": 0.75, "sd": {}, "correlation": {}},
            "eggs": {"units": "spawning_biomass"},
            "cpue": {"units": "mass", "ages": [3, 5]},
        },
    }
    (folder / "model.toml").write_text(tomli_w.dumps(content))
    return folder / "model.toml"


@pytest.fixture(scope="module")
def fit(path):
    return ja.fit(path)


def fitted_states(fit):
    return np.hstack([fit.values["log_numbers"], fit.values["log_f"]])


def test_the_joint_likelihood_is_that_of_plain_loops(fit):
    errors, log_scale = whitened(fit.values, fitted_states(fit))
    joint = log_scale - stats.norm.logpdf(errors).sum()
    assert fit.objective - fit.components["laplace"] == pytest.approx(joint, abs=1e-8)
    hessian = fit.problem.compiled().joint.curvature(fit.array("working_estimate")).hessian
    random = fit.problem.layout.is_random
    added = np.linalg.slogdet(hessian[random][:, random] / (2 * np.pi))[1] / 2
    assert fit.components["laplace"] == pytest.approx(added, abs=1e-7)


def test_the_simulated_truth_is_recovered(fit):
    assert fit.converged and not fit.warnings
    for name, truth in TRUTH.items():
        found = fit.parameters[fit.parameters.name.str.startswith(name)]
        assert (np.abs(found.estimate - truth) < 3 * found.se).all(), name
    ssb = fit.timeseries.query("quantity == 'ssb'")
    truth = [spawners(state) for state in STATES]
    assert ((ssb.lower < truth) & (truth < ssb.upper)).mean() > 0.8


@pytest.mark.validate
def test_one_step_residuals_are_those_of_dense_conditioning(fit):
    states, p = fitted_states(fit), fit.values
    errors = whitened(p, states)[0]
    moved = [whitened(p, states + 1e-6 * unit.reshape(states.shape))[0] for unit in np.eye(states.size)]
    slopes, count = (np.array(moved) - errors).T / 1e-6, states.size - 9
    process = np.vstack([np.eye(9, states.size) / 100, slopes[:count]])
    sensitivities = slopes[count:] @ np.linalg.inv(process)
    root = np.linalg.cholesky(np.eye(len(sensitivities)) + sensitivities @ sensitivities.T)
    dense = np.linalg.solve(root, errors[count:] - sensitivities[:, 9:] @ errors[:count])
    ours = np.hstack([fit.array(f"{group}_one_step_residual") for group in ("catch_at_age", "index")])
    ours = ours[np.isfinite(LOGS)]
    assert np.isnan(ours).sum() == 9, "one for each state of the first year"
    np.testing.assert_allclose(ours[np.isfinite(ours)], dense[np.isfinite(ours)], atol=1e-3)
    assert stats.kstest(ours[np.isfinite(ours)], "norm").pvalue > 0.05


def test_simulated_observations_have_the_stated_errors(fit):
    template, values = fit.problem.arrays, fit.problem.layout.all_values(fit.array("working_estimate"))
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = jax.jit(jax.vmap(lambda key: state_space.simulate(key, values, template).catch.log_observed))(
        keys
    )
    year = np.flatnonzero(np.isnan(LOGS[:, 1:4]).any(axis=1) & np.isfinite(LOGS[:, [0, 4]]).all(axis=1))[0]
    seen, (mean, covariance) = (
        np.isfinite(LOGS[year, :5]),
        observations(fit.values, fitted_states(fit)[year], year),
    )
    sample = np.asarray(drawn)[:, 0, seen, year]
    np.testing.assert_allclose(sample.mean(axis=0), mean[:5][seen], atol=0.02)
    correlation = ar1(np.ones(5), fit.values["catch.correlation"])[seen][:, seen]
    np.testing.assert_allclose(np.corrcoef(sample.T), correlation, atol=0.05)
    np.testing.assert_allclose(sample.var(axis=0), np.diag(covariance)[:5][seen], rtol=0.1)


def test_a_ricker_curve_gives_the_expected_recruits(path):
    problem = ja.load_model(path, {"recruitment.curve": "ricker", "recruitment.steepness": 1.5}).problem()
    p = problem.layout.unpack(problem.layout.values)

    @jax.jit
    def steps(values):
        model = filled(problem.arrays, values)
        return state_space.run(model, model.states).numbers_step[0]

    ssb = np.array([spawners(state) for state in np.hstack([p["log_numbers"], p["log_f"]])])[:-2]
    log_per_spawner = p["log_numbers"][2:, 0] - steps(problem.layout.values)[1:] * p["recruitment.sigma"]
    slope = np.diff(log_per_spawner - np.log(ssb)) / np.diff(ssb)
    np.testing.assert_allclose(slope, -1.25 * np.log(5 * 1.5) / p["recruitment.ssb0"], rtol=1e-6)


@pytest.mark.validate
def test_a_peel_equals_a_fresh_fit_and_forecasts_from_it(fit, path, monkeypatch):
    # Two refits of this model are just enough to move it to optimised code, which is another matter.
    monkeypatch.setattr("jaxassess.inference.objective._BRIEF_WORK", np.inf)
    before = len(compilations)
    result = ja.diagnose(fit, only="retro,hindcast", peels=1)
    # The model is not compiled again. The hindcast's step of one year is, once.
    assert compilations[before:] in ([], ["jaxassess.analyses.diagnostic.hindcast._one_year"])
    fresh = ja.fit(path, set={"years": [1980, 2019]})
    keys, columns = ["quantity", "year"], ["estimate", "se"]
    peel = result.table("retro").query("peel == 1").set_index(keys)[columns]
    np.testing.assert_allclose(peel, fresh.timeseries.set_index(keys).loc[peel.index, columns], rtol=1e-4)
    forecast = next_state(fresh.values, fitted_states(fresh), 40)[0]
    expected = np.exp(observations(fresh.values, forecast, 40)[0])[5:][np.isfinite(LOGS[-1, 5:])]
    np.testing.assert_allclose(result.table("hindcast").predicted, expected, rtol=1e-6)


def test_a_peel_drops_the_scalings_that_it_passes(path):
    model = ja.load_model(path, {"years": [1980, 1997], "catch.scaling.by_year": True})
    names = [name for name in model.problem().layout.estimated_names if "scaling" in name]
    assert names == [f"catch.scaling.factor[{year}]" for year in (1995, 1996, 1997)]


def test_fleets_and_older_ages_are_added_up():
    model = ja.load_model(MODELS / "bluefin-west" / "state-space.toml")
    table = np.genfromtxt(MODELS / "bluefin-west" / "catch_at_age.csv", delimiter=",", skip_header=1)
    assert np.nansum(model.catch.values) == pytest.approx(table[:, 3].sum() / 1000)
    biology = {"natural_mortality": 0.14, "maturity": 1.0, "weight": 1.0}
    changes = {"ages": [1, 10], "fbar_ages": None, "biology": biology, "fishing": None, "catch.sd": None}
    changes["indices"] = {"tagging": {"units": "numbers"}}
    younger = ja.load_model(model.document.path, changes)
    np.testing.assert_allclose(younger.catch.values[-1, :-2], np.nansum(model.catch.values[9:, :-2], axis=0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch.sd.groups": {"young": [2, 4], "old": [4, 6]}}, "age 4 is also in 'young'"),
        ({"catch.sd.groups": {"old": [4, 9]}}, "must lie within"),
        ({"catch.sd.groups": "every"}, '"all", "each" or named ages'),
        ({"catch.sd": [0.1, 0.2]}, "2 values, and needs 5"),
        ({"survival.sd": 0}, "must be above 0"),
        ({"survival.sd.groups": {"recruits": [2, 2]}}, "none of ages"),
        ({"fishing.sd.groups": "each"}, "share an F must share its sd"),
        ({"fishing.correlation": 1.0}, "at most 0.999"),
        ({"recruitment.curve": "random_walk", "recruitment.steepness": 0.7}, "does not apply"),
        ({"recruitment.steepness": 1.2}, "at most 1"),
        ({"indices.eggs.timing": 0.2}, "does not apply to an index of spawning biomass"),
        ({"indices.cpue.sd.groups": "each"}, "not by age"),
        ({"indices.other": {"units": "mass"}}, "no usable value"),
        ({"indices.other": {}}, "give by_age"),
        ({"data.index_at_age": None}, "needs this table"),
        ({"ages": [2, 7]}, "ends at age 6"),
        ({"catch.scaling": [{"years": [1990, 1995]}, {"years": [1995, 1999]}]}, "overlaps"),
    ],
)
def test_bad_settings_are_refused_with_their_key(path, changes, message):
    with pytest.raises(ja.InputError, match=message) as failure:
        ja.load_model(path, changes)
    assert "model.toml, key" in str(failure.value)
