"""The package as a whole: its wheel, its layers, its flags, and its programs on an accelerator."""

import ast
import graphlib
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
    "inference",
    "population",
    "likelihoods",
    "management",
    "io",
    "report",
    "kinds",
    "studies",
    "advice",
    "scenarios",
    "farming",
    "formats",
    "analyses",
    "cli",
]


@pytest.mark.validate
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


def imported_modules():
    """What each module of the package imports of it, within functions and for annotations too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]): path
        for path in (ROOT / "jaxassess").rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        names = {
            name.removeprefix("jaxassess.")
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxassess")
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        graph[module] = names & paths.keys()
    return graph


def test_imports_point_one_way_and_make_no_circle():
    graph = imported_modules()
    graphlib.TopologicalSorter(graph).prepare()
    for module, others in graph.items():
        layer, *rest = module.split(".")
        for other in (each.split(".") for each in others):
            if layer in LAYERS and other[0] in LAYERS:
                assert LAYERS.index(other[0]) <= LAYERS.index(layer), f"{module} imports {other}"
            # A kind is known outside its folder only to the importers that write its files, and for its figures.
            if other[0] == "kinds" and len(other) > 2 and layer not in ("formats", "plot"):
                assert [layer, rest[0]] == other[:2], f"{module} imports the kind {other[1]}"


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
