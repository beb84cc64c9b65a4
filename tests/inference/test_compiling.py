"""Stored programs, used by another process than the one that compiled them."""

import os
import subprocess
import sys

import jax
import numpy as np
from support import ROOT

from jaxassess.inference import compiling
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
