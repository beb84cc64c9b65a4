"""Stored programs, used by another process than the one that compiled them."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import serialize_executable
from support import ROOT, WEST

import jaxassess as ja
from jaxassess.inference import compiling, objective, optimise, traces
from jaxassess.inference.estimate import estimate
from jaxassess.io.results import new_summary

SOLVE = """
import jaxassess
import jax.numpy as jnp
import numpy as np
from jaxassess.inference.compiling import Compiled

def solved(matrix):
    print("traced")
    return jnp.linalg.solve(matrix, jnp.linalg.cholesky(matrix))[0, 0]

print(Compiled(solved, "solved", storable=True)(4 * np.eye(3)))
"""


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    environment = os.environ | {"JAXASSESS_CACHE": str(tmp_path)}
    for expected in (["traced", "0.5"], ["0.5"]):
        done = subprocess.run([sys.executable, "-c", SOLVE], cwd=ROOT, env=environment, capture_output=True)
        assert (done.returncode, done.stdout.decode().split()) == (0, expected)


def test_a_stored_program_that_calls_another_library_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXASSESS_CACHE", str(tmp_path))
    monkeypatch.setattr(compiling, "_outside_calls", lambda lowered: {"another_library"})
    assert compiling.Compiled(lambda x: x + 1, "same name", storable=True)(np.ones(())) == 2
    assert compiling.Compiled(lambda x: x + 2, "same name", storable=True)(np.ones(())) == 3


def test_an_edit_to_any_source_that_computes_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    digests = []
    for name in ("arrays.py", "studies/a.py", "new_folder/a.py", "report/a.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x = 1")
        digests.append(compiling.source_digest.__wrapped__())
    assert len(set(digests[:3])) == 3
    assert digests[3] == digests[2]


def test_a_default_device_may_be_given_as_text():
    with jax.default_device("cpu"):
        assert compiling.current_device() == jax.devices("cpu")[0]
        assert new_summary("import", "title")["device"] == "cpu"


@pytest.mark.parametrize("broken", ["serialize", "deserialize_and_load", "call", "settings"])
def test_a_part_of_jax_that_fails_only_costs_a_compilation(tmp_path, monkeypatch, broken):
    def fail(*arguments, **keywords):
        raise RuntimeError("another version")

    monkeypatch.setenv("JAXASSESS_CACHE", str(tmp_path))
    if broken == "settings":
        monkeypatch.setattr(compiling, "compiler_options", lambda *_: {"xla_of_another_version": 1})
    elif broken == "call":
        monkeypatch.setattr(serialize_executable, "deserialize_and_load", lambda *arguments, **keywords: fail)
    else:
        monkeypatch.setattr(serialize_executable, broken, fail)
    for _ in range(3):
        assert compiling.Compiled(jnp.exp, "exp", storable=True)(np.zeros(())) == 1


def own_problem(function, **others):
    return ja.Problem(function, {"a": ja.Parameter(0.0)}, {"y": np.array(1.0), "z": np.array(2.0)}, **others)


def with_slope(factor):
    """The identity, with a derivative rule that moves the point at which the gradient below is zero."""
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda x, change: (x[0], factor * change[0]))
    return function


def long_table(value):
    return np.where(np.arange(100_000) == 54_321, value, 0.0)


def called_back(value):
    return jax.pure_callback(lambda: np.float64(value), jax.ShapeDtypeStruct((), float))


EDITS = {
    "a number's last digits": lambda n: lambda p, data: (p["a"] - (1 + n * 1e-9)) * 1e9,
    "one element of a long constant": lambda n: lambda p, data: p["a"] - (p["a"] ** 0 * long_table(n)).sum(),
    "a constant inside a loop": lambda n: (
        lambda p, data: jax.lax.scan(
            jax.jit(lambda left, x: (left - (x * long_table(n)).sum(), None)), p["a"], np.ones(2)
        )[0]
    ),
    "which data are read": lambda n: lambda p, data: p["a"] - data["yz"[n - 1]],
    "a derivative rule": lambda n: lambda p, data: with_slope(float(n))(p["a"]) - 1,
    "a stopped gradient": lambda n: (
        lambda p, data: p["a"] + (jax.lax.stop_gradient, jnp.positive)[n - 1](p["a"]) - 1
    ),
    "a call to Python": lambda n: lambda p, data: p["a"] - called_back(n),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_a_users_model_never_gets_stale_code(tmp_path, monkeypatch, edit):
    monkeypatch.setenv("JAXASSESS_CACHE", str(tmp_path))
    slopes = []
    for number in (1, 2):
        error = EDITS[edit](number)
        problem = own_problem(lambda p, data, error=error: error(p, data) ** 2)
        expected = jax.grad(problem.objective)({"a": 0.0}, problem.data)["a"]
        slopes.append(problem.compiled().first_order(np.zeros(1)).gradient[0])
        assert slopes[-1] == pytest.approx(float(expected), rel=1e-12)
    assert slopes[0] != slopes[1]


@pytest.mark.parametrize("link", [jnp.exp, jax.nn.softplus])
def test_a_users_model_is_compiled_once_and_keeps_its_own_names(tmp_path, monkeypatch, link):
    def fitted(name):
        squares = lambda p, data: (link(p["a"]) - data["z"]) ** 2  # noqa: E731
        return ja.fit(own_problem(squares, report=lambda p, data: {name: link(p["a"])})).quantities.estimate

    monkeypatch.setenv("JAXASSESS_CACHE", str(tmp_path))
    assert [fitted(name).to_dict() for name in "mn"] == [{name: pytest.approx(2)} for name in "mn"]
    monkeypatch.setattr(compiling, "_compile", None)
    assert fitted("m")["m"] == pytest.approx(2)


def test_code_is_optimised_only_where_that_pays_and_gives_the_same_fit(monkeypatch):
    problem = ja.load_model(WEST).problem()
    brief, optimised = (estimate(problem.repeated(fits)) for fits in (1, 100))
    assert [each.problem.compiled().build.brief for each in (brief, optimised)] == [True, False]
    np.testing.assert_allclose(brief.parameters(), optimised.parameters(), rtol=1e-7, atol=1e-9)
    monkeypatch.setenv("JAXASSESS_OPTIMISE", "Always")
    assert not problem.compiled().build.brief
    monkeypatch.setenv("JAXASSESS_OPTIMISE", "yes")
    with pytest.raises(ja.InputError, match="auto or always"):
        problem.compiled()


def test_work_counts_each_turn_of_a_loop():
    def function(x):
        return jax.lax.scan(lambda x, _: (jnp.sin(x) * x, None), x, length=7)[0]

    assert traces.work(jax.make_jaxpr(function)(np.ones(5)).jaxpr) == (3, 2 * 5 * 7)


def test_a_third_fit_by_hand_and_a_long_search_move_to_optimised_code(monkeypatch):
    problem, briefs = own_problem(lambda p, data: (p["a"] - data["z"]) ** 2), []
    problem.compiled()
    # One fit of it is not worth optimising for, and fifty are.
    monkeypatch.setattr(objective, "_BRIEF_WORK", 2000 * next(iter(problem.programs._work.values())))
    curvature = objective.Objective.curvature
    monkeypatch.setattr(
        objective.Objective,
        "curvature",
        lambda self, x: briefs.append(self.build.brief) or curvature(self, x),
    )
    assert [ja.fit(problem).values["a"] for _ in range(3)] == pytest.approx([2] * 3)
    assert estimate(problem).x == pytest.approx(2)
    assert briefs == [True, True, False, True]
    monkeypatch.setattr(optimise, "_FEW_HESSIANS", 0)
    monkeypatch.setattr(optimise, "approach", lambda _, x, limits: x)
    assert estimate(problem).x == pytest.approx(2)
    assert briefs[-2:] == [True, False]


@pytest.mark.parametrize(
    ("options", "programs", "value"),
    [({"evaluate": True}, ["first order"], 9), ({"hessian": False}, ["descent", "first order"], 0)],
)
def test_a_fit_that_stops_short_compiles_only_what_it_runs(options, programs, value):
    problem, before = (
        ja.Problem(lambda p, _: (p["a"] - 3) ** 2, {"a": ja.Parameter(0.0)}),
        len(compiling.compilations),
    )
    assert ja.fit(problem, **options).objective == pytest.approx(value, abs=1e-12)
    assert compiling.compilations[before:] == [f"problem {name}" for name in programs]
