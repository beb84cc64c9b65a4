"""Studies that move between machines, with a stand-in for the trial."""

import importlib
import platform
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference import compiling
from jaxassess.management import scheduling
from jaxassess.studies.checkpoints import Checkpoints


def test_finished_trials_are_found_from_another_host(tmp_path, monkeypatch):
    trial = SimpleNamespace(
        targets=None, controls={"up": np.ones(2)}, model=(), schedule=(), kernel="k", seed=1, device="cpu"
    )
    here = Checkpoints(tmp_path, {}).path(trial, 10, 5)
    monkeypatch.setattr(platform, "node", lambda: "another")
    compiling.source_digest.cache_clear()
    assert (
        Checkpoints(tmp_path, {}).path(trial, 10, 5) == here != Checkpoints(tmp_path, {}).path(trial, 11, 5)
    )


@pytest.fixture
def cluster():
    settings = {"dashboard_address": None, "host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp://"}
    with pytest.importorskip("distributed").LocalCluster(n_workers=0, processes=False, **settings) as cluster:
        yield cluster


def test_a_scheduler_without_workers_is_reported(cluster, monkeypatch, caplog):
    monkeypatch.setattr(scheduling, "_WAIT_FOR_WORKERS", 0)
    with scheduling.runner(None, cluster.scheduler_address) as (run, _):
        blocks = run(None, [(0, 1)], 0)
        with pytest.raises(ja.InputError, match="it has had no worker"):
            next(blocks)
    assert "Waiting for a worker" in caplog.text


def test_an_imported_rule_travels_to_a_worker_that_lacks_its_files(cluster, tmp_path, monkeypatch):
    (tmp_path / "rule_parts.py").write_text("def twice(x):\n    return 2 * x\n")
    rules = "import rule_parts\ndef rule(x):\n    return rule_parts.twice(x)\ndef late(x):\n    import rule_parts\n"
    (tmp_path / "my_rules.py").write_text(rules)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_rules")
    monkeypatch.setattr(scheduling, "run_block", lambda trial, start, stop, keep: trial(stop))
    pickled = {rule: scheduling._with_users_code(rule) for rule in (module.rule, module.late)}
    monkeypatch.setattr(scheduling, "_with_users_code", pickled.get)
    for name in ("rule_parts", "my_rules"):
        (tmp_path / f"{name}.py").unlink()
        del sys.modules[name]
    importlib.invalidate_caches()
    cluster.scale(1)
    with scheduling.runner(None, cluster.scheduler_address) as (run, _):
        assert list(run(module.rule, [(0, 3), (3, 5)], 0)) == [6, 10]
        with pytest.raises(ja.InputError, match=r"a worker lacks a package .*rule_parts"):
            list(run(module.late, [(0, 1)], 0))
