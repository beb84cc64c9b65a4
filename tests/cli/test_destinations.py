"""Where results go, and what happens when they cannot go there. Windows's refusals are simulated."""

import json
import os
import shutil
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.analyses.result import Result
from jaxassess.io.results import new_summary, read_record
from jaxassess.runtime import on_device

FIRST = Path("results/scaa-fit")


def result_of(model, analysis="fit", **_):
    text = Path(model).read_text()
    return Result(
        new_summary(analysis, text), {"names": {"name": [text]}}, files={"model.toml": text.encode()}
    )


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / "project" / name).mkdir(parents=True)
        (tmp_path / "project" / name / "scaa.toml").write_text(name)
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(ja, "fit", result_of, raising=False)


@pytest.fixture
def fit(command):
    return lambda *words: command("fit", *words, "--no-report")


def titles():
    return [read_record(folder).summary["title"] for folder in sorted(Path("results").iterdir())]


def test_sources_of_one_name_each_replace_only_their_own_result(fit, tmp_path, monkeypatch):
    fit("a/scaa.toml")
    assert "holds the result of another source" in fit("b/scaa.toml")[2]
    assert titles() == ["a", "b"]
    monkeypatch.chdir(shutil.move(Path.cwd(), tmp_path / "moved"))
    for name in "ba":
        Path(name, "scaa.toml").write_text(f"{name} edited")
        fit(Path(name, "scaa.toml").resolve())
    assert titles() == ["a edited", "b edited"]
    assert tmp_path.name not in (FIRST / "summary.json").read_text()


def test_a_folder_that_does_not_say_its_source_stays_with_the_first_comer(fit):
    result_of("a/scaa.toml").save(FIRST, report=False)
    fit("b/scaa.toml")
    fit("a/scaa.toml")
    assert titles() == ["a", "b"]
    assert "source_digest" in json.loads((FIRST / "summary.json").read_text())


def test_such_a_folder_is_replaced_by_an_edited_source_with_no_namesake(fit):
    result_of("b/scaa.toml").save(FIRST, report=False)
    shutil.rmtree("b")
    fit("a/scaa.toml")
    assert titles() == ["a"]


def test_a_namesake_that_finishes_meanwhile_is_kept(fit, monkeypatch):
    def overtaken(model, **_):
        monkeypatch.setattr(ja, "fit", result_of)
        fit("b/scaa.toml")
        return result_of(model)

    monkeypatch.setattr(ja, "fit", overtaken)
    fit("a/scaa.toml")
    assert titles() == ["b", "a"]


def test_a_study_leaves_its_namesakes_finished_trials(command, monkeypatch):
    def study(path, checkpoints, **_):
        checkpoints.mkdir(parents=True, exist_ok=True)
        resumed.append(len(list(checkpoints.iterdir())))
        (checkpoints / "one.cell.npz").touch()
        if len(resumed) == 1:
            raise KeyboardInterrupt
        return result_of(path, "mse")

    resumed = []
    monkeypatch.setattr(ja, "mse", study, raising=False)
    assert [command("mse", f"{name}/scaa.toml", "--no-report")[0] for name in "aba"] == [130, 0, 0]
    assert (resumed, titles()) == ([0, 0, 1], ["b", "a"])


def refuse(monkeypatch, method, when):
    real = getattr(Path, method)

    def refusing(path, *arguments, **options):
        if when(path, *arguments):
            raise PermissionError(13, "Access is denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, method, refusing)


def test_a_locked_table_or_a_forbidden_folder_is_found_before_the_analysis(fit, monkeypatch):
    fit("a/scaa.toml")
    monkeypatch.setattr(ja, "fit", None)
    refuse(monkeypatch, "open", lambda path, mode="r", *_: path.name == "names.csv" and "+" in mode)
    assert "names.csv: it is open in another program" in fit("a/scaa.toml")[2]
    refuse(monkeypatch, "mkdir", lambda *_: True)
    assert "it cannot be written (Access is denied)" in fit("a/scaa.toml", "--out", "elsewhere/fit")[2]


def test_a_result_that_cannot_replace_the_last_is_kept_beside_it(fit, monkeypatch):
    fit("a/scaa.toml")
    refuse(monkeypatch, "rename", lambda path, _: path == FIRST.resolve())
    status, _, errors = fit("b/scaa.toml", "--out", FIRST)
    assert (status, titles()) == (2, ["a", "b"])
    assert f"the new result is in {FIRST.resolve()}-new1" in errors


def test_a_result_is_kept_if_its_folder_is_edited_during_the_analysis(fit, monkeypatch):
    fit("a/scaa.toml")
    monkeypatch.setattr(
        ja, "fit", lambda *_, **__: (FIRST / "model.toml").write_text("c") and result_of("b/scaa.toml")
    )
    assert "it has been edited" in fit("a/scaa.toml")[2]
    assert titles() == ["a", "b"]


def test_no_folder_is_made_private_as_windows_would_pass_that_on(fit, monkeypatch):
    def mkdir(path, mode=0o777, real=os.mkdir):
        modes.add(mode)
        real(path, mode)

    modes = set()
    monkeypatch.setattr(os, "mkdir", mkdir)
    fit("a/scaa.toml")
    ja.example("halibut")
    assert modes == {0o777}


@pytest.mark.parametrize(("name", "start"), [("Côte", b"\xef\xbb\xbfname"), ("Cote", b"name")])
def test_only_a_table_with_accents_has_the_mark_that_excel_needs(name, start):
    folder = Result(new_summary("fit", ""), {"names": {"name": [name]}}).save("out", report=False)
    assert (folder / "names.csv").read_bytes().startswith(start)
    assert read_record(folder).tables["names"]["name"] == pd.read_csv(folder / "names.csv").name[0] == name


@pytest.mark.parametrize(("system", "advice"), [("win32", "WSL2"), ("darwin", "on a Mac"), ("linux", "cuda")])
def test_the_advice_on_a_gpu_suits_the_system(monkeypatch, system, advice):
    monkeypatch.setattr(jax, "devices", lambda kind, real=jax.devices: real("no such device"))
    monkeypatch.setattr(sys, "platform", system)
    with pytest.raises(ja.InputError, match=advice), on_device("gpu"):
        pass
