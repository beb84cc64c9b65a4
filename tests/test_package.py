"""The package as a whole: its wheel, its layers, its flags, and its programs on an accelerator."""

import ast
import os
import subprocess
import sys
import zipfile

import jax
import numpy as np
import pytest
from studies import trial_of
from support import EAST, ROOT, WEST

import jaxassess as ja
from jaxassess.runtime import with_our_flags

LAYERS = [
    ["population", "inference"],
    ["assessment"],
    ["management", "farming"],
    ["io"],
    ["report"],
    ["analyses"],
    ["cli"],
]


def test_a_wheel_copies_and_fits_an_example_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = """
import jaxassess
from jaxassess.cli.main import run
assert "site" in jaxassess.__file__.replace("\\\\", "/").split("/")
assert run(["example", "bluefin-west", "mine"]) == 0
assert run(["fit", "mine/scaa.toml"]) == 0
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert "Western bluefin" in (tmp_path / "results/scaa-fit/report.html").read_text(encoding="utf-8")


def test_imports_point_one_way():
    height = {name: number for number, names in enumerate(LAYERS) for name in names}
    for layer in height:
        for path in (ROOT / "jaxassess" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxassess."):
                    other = node.module.split(".")[1]
                    assert other == layer or height.get(other, -1) < height[layer], f"{path} imports {other}"


def test_every_public_name_exists_and_is_documented():
    for module in (ja, ja.plot):
        for name in set(module.__all__) - {"__version__"}:
            assert getattr(module, name).__doc__, name


def test_the_users_own_flags_are_kept():
    assert with_our_flags("--a=1").startswith("--a=1 --xla_backend_extra_options=xla_cpu_small_while")
    assert with_our_flags("--xla_backend_extra_options=b=2").endswith("=10000000,b=2")
    own = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=0"
    assert with_our_flags(own) == own


def assert_lowers_for_cuda(program, *arguments):
    traced = program.jitted.trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert "custom_call" not in text
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(program.jitted(*jax.tree.unflatten(structure, leaves))))
    assert jax.export.export(flat, platforms=["cuda"])(*leaves).platforms == ("cuda",)


@pytest.mark.parametrize("path", [WEST, EAST])
def test_the_objective_and_its_hessian_lower_for_cuda(path):
    problem = ja.load_model(path).problem()
    x = problem.layout.start
    assert_lowers_for_cuda(problem.programs.curvature, x, np.eye(x.size), problem.inputs())


def test_the_projection_kernel_lowers_for_cuda(west_fit):
    from jaxassess.management.trials import compiled_kernel

    changes = {"procedures.C0": {"rule": "slope", "up": 1, "down": 1}, "defaults.catch_equation": "baranov"}
    trial = trial_of(WEST.with_name("projection.toml"), {"SCAA": west_fit}, "SCAA", "C0", changes)
    assert_lowers_for_cuda(
        compiled_kernel(trial.kernel), trial.controls, trial.model, trial.schedule, np.int64(1), np.int64(0)
    )
