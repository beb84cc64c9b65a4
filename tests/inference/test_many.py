"""Many fits at once, against the same fits made singly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference import many

X = np.linspace(0, 1, 12)


def objective(p, data):
    mean = p["level"][0] + p["level"][1] * X**2 + p["slope"] * data["x"] + jnp.tile(p["season"], 3)
    return {"y": jnp.log(p["sd"]) + ((data["y"] - mean) / p["sd"]) ** 2 / 2}


def data_set(seed):
    random = np.random.default_rng(seed)
    return {"x": X, "y": 1 + 0.3 * X + np.tile([0.45, -0.1, 0.1, -0.45], 3) + random.normal(0, 0.3, 12)}


def simulate(key, p, data):
    return data | {"y": data["y"] + 0.1 * jax.random.normal(key, (12,))}


PROBLEM = ja.Problem(
    objective,
    {
        "level": ja.Parameter([0.0, 0.1], fixed=[False, True], prior=ja.Normal(1.0, 2.0)),
        "slope": ja.Parameter(0.5, lower=0, upper=2, phase=2),
        "season": ja.Parameter(np.zeros(4), lower=-0.5, upper=0.5, sum_to_zero=True, phase=2),
        "sd": ja.Parameter(1.0, log=True, prior=ja.LogNormal(0.3, 1.0)),
    },
    data_set(1),
    report=lambda p, data: {"ends": p["level"][0] + p["slope"] * np.array([0, 1])},
    simulate=simulate,
    early_penalty=lambda p, data: 10 * (p["level"][0] - 3) ** 2,
)
DATA_SETS = [*map(data_set, range(14)), {"x": X, "y": np.full(12, np.nan)}, data_set(0) | {"x": 0 * X}]


@pytest.fixture
def batched(monkeypatch):
    """Take the batched route, as a GPU does, and list the jobs that it hands back."""
    alone, handed_back = many._alone, []
    monkeypatch.setattr(many, "is_batched", lambda problem, count: True)
    monkeypatch.setattr(many, "_alone", lambda problem, job: handed_back.append(job) or alone(problem, job))
    return handed_back


def assert_equal_to_single_fits(found):
    for number, data in enumerate(DATA_SETS):
        single, status = ja.fit(PROBLEM.with_data(data)), found.status.loc[number]
        assert (status["status"] == "converged", status["warnings"]) == (
            single.converged,
            " ".join(single.warnings),
        )
        np.testing.assert_allclose(status["objective"], single.objective, atol=1e-9)
        for column, table in (("estimate", found.estimates), ("se", found.se)):
            wanted = single.parameters[column].to_dict() | single.quantities[column].to_dict()
            np.testing.assert_allclose(table.loc[number, list(wanted)], list(wanted.values()), atol=1e-6)
    assert found.status["warnings"].str.contains("At a bound.*slope").any()
    assert found.status["warnings"].str.contains("At a bound.*season").any()
    assert not found.converged
    assert found.warnings[0].startswith("2 fits failed (14, 15)")


def test_fits_on_the_cores_equal_single_fits(tmp_path):
    assert_equal_to_single_fits(found := ja.fit_many(PROBLEM, DATA_SETS))
    assert "14 of 16 fits converged" in repr(found)
    assert "14,failed" in (found.save(tmp_path / "many") / "status.csv").read_text()


def test_a_batch_equals_single_fits_and_hands_back_only_failures(batched):
    assert_equal_to_single_fits(ja.fit_many(PROBLEM, DATA_SETS))
    assert len(batched) == 2


def test_diagnostics_and_profiles_are_the_same_in_a_batch(request):
    fit = ja.fit(PROBLEM)
    values = fit.values["season"][1] + np.linspace(-0.1, 0.1, 16)

    def tables():
        found = ja.diagnose(fit, only="jitter,selftest", starts=16, data_sets=16)
        columns = found.tables["jitter"]["objective"], found.tables["selftest_refits"]["sd"]
        return np.concatenate([*columns, fit.profile("season[1]", values).table["objective"]])

    on_cores, handed_back = tables(), request.getfixturevalue("batched")
    np.testing.assert_allclose(tables(), on_cores, atol=1e-6)
    assert not handed_back


def test_the_batch_lowers_for_cuda():
    program, arguments = many.batch_program(PROBLEM, [many.Job(PROBLEM.arrays)] * 16)
    text = program.jitted.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in text
    assert "callback" not in text
    assert "lapack" not in text


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ([data_set(0), {"x": X, "y": X[1:]}], r"Data set 1: data\['y'\] is of shape \(11,\)"),
        ([data_set(0), {"x": X}], r"data\['y'\] is absent"),
        ([{"x": X, "y": 1.0}, {"x": X, "y": 2.0}], r"is 2.0, and in the first it is 1.0"),
        (data_set(0), "must be a list"),
        ([], "from 1 to"),
    ],
)
def test_data_sets_must_be_alike(datasets, message):
    with pytest.raises(ja.InputError, match=message):
        ja.fit_many(PROBLEM, datasets)
