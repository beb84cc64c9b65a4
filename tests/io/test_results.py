"""Result folders: whole or absent, self-contained, and never at the cost of a user's files."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import WEST

import jaxassess as ja
from jaxassess.io import netcdf

OWN_MODEL = """
from pathlib import Path

Path(__file__).with_name("ran").touch()

def nll(p, data):
    return ((data - p["mean"]) ** 2).sum() / 2
"""


@pytest.fixture
def folder(tmp_path, west_fit):
    return west_fit.save(tmp_path / "fit", report=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_fit_opens_as_it_was_saved_wherever_it_is_moved(folder, tmp_path, west_fit, optimised):
    opened = ja.load_fit(shutil.move(folder, tmp_path / "elsewhere"))
    for name in ("parameters", "timeseries", "covariance", "quantities"):
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(west_fit, name), check_exact=True)
    assert opened.dataset.equals(west_fit.dataset)
    assert ja.fit(tmp_path / "elsewhere/model.toml").objective == ja.fit(WEST).objective
    with xr.open_dataset(tmp_path / "elsewhere/fit.nc", engine="h5netcdf") as stored:
        assert stored.numbers.sel(year=2011, age=9) == west_fit.dataset.numbers.sel(year=2011, age=9)


def test_saving_again_keeps_what_the_user_added(folder, west_fit):
    (folder / "notes.txt").write_text("mine")
    west_fit.save(folder, report=False)
    assert (folder / "notes.txt").read_text() == "mine"


def test_an_edited_model_or_a_strangers_folder_is_not_replaced(folder, tmp_path, west_fit):
    (folder / "model.toml").write_text("edited")
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/summary.json").write_text("{}")
    before = contents(tmp_path)
    for target, message in [
        (folder, "has been edited"),
        (tmp_path / "thesis", "not a jaxassess result"),
        (folder / "fit.nc/out", "is a file"),
    ]:
        with pytest.raises(ja.InputError, match=message):
            west_fit.save(target, report=False)
    assert contents(tmp_path) == before


def test_a_failed_write_leaves_the_earlier_result(folder, tmp_path, west_fit, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    before = contents(tmp_path)
    monkeypatch.setattr(netcdf, "write", full)
    with pytest.raises(ja.InputError, match="No space left"):
        west_fit.save(folder, report=False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["fit.nc", "timeseries.csv", "data/catch.csv"])
def test_a_missing_file_is_named(folder, name):
    (folder / name).unlink()
    with pytest.raises(ja.InputError, match="missing or damaged"):
        ja.load_fit(folder)


def test_a_later_format_asks_for_an_upgrade(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    with pytest.raises(ja.InputError, match="Upgrade"):
        ja.load_fit(folder)


def test_opening_a_result_runs_no_code_and_an_analysis_says_if_it_changed(tmp_path, monkeypatch):
    (tmp_path / "own_mean.py").write_text(OWN_MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    from own_mean import nll

    ja.fit(ja.Problem(nll, {"mean": ja.Parameter(0.0)}, np.arange(4.0))).save(tmp_path / "fit")
    (tmp_path / "ran").unlink()
    (tmp_path / "own_mean.py").write_text(OWN_MODEL + "# changed\n")
    opened = ja.load_fit(tmp_path / "fit")
    opened.save(tmp_path / "copy")
    assert opened.parameters.estimate["mean"] == pytest.approx(1.5)
    assert not (tmp_path / "ran").exists()
    profile = opened.profile("mean")
    assert (tmp_path / "ran").exists()
    assert "has changed" in profile.warnings[0]
    assert profile.upper == pytest.approx(1.5 + 1.959964 / 2, abs=1e-4)
