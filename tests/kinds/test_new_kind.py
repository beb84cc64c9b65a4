"""A new kind is its own code and one line of registration."""

import numpy as np
import pytest
from simulated_stock import simulate, write
from studies import write_study

import jaxassess as ja
from jaxassess.cli.main import run
from jaxassess.kinds.registry import KINDS


def test_a_kind_that_the_package_has_never_seen_serves_every_analysis(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "separable", "kinds.example_kind:SeparableModel")
    path = write(tmp_path, {"kind": "separable", "indices": {"survey": {"by_age": [1, 6]}}})
    assert run(["fit", str(path), "--out", str(tmp_path / "fit")]) == 0
    assert "<img" in (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    fit = ja.load_fit(tmp_path / "fit")
    assert fit.array("landings")[:, 0] == pytest.approx(simulate().catch.sum(axis=1), rel=0.2)
    assert fit.array("catchability") == pytest.approx(0.01, rel=0.3)
    assert np.isfinite(ja.reference_points(fit).curve["yield"]).all()
    assert (
        abs(ja.diagnose(fit, only="retro", peels=1).summary["diagnostics"]["retro"]["mohns_rho"]["ssb"]) < 0.3
    )
    study = write_study(
        tmp_path,
        operating_models={"OM": {"recruitment": {"curve": "mean"}}},
        procedures={"p": {"rule": "constant", "catch": 100}},
        statistics={"taken": {"measure": "catch"}},
        years=3,
        deterministic=True,
    )
    statistics = ja.mse(study, fits={"OM": fit}).statistics.set_index("statistic")
    assert statistics.loc["taken", "mean"] == pytest.approx(100)
