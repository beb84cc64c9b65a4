"""The commands as a user meets them."""

import json
import shutil
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from support import MODELS, WEST

import jaxassess as ja
from jaxassess.cli.main import COMMANDS

# The real fit is not shipped: the case's README has the command that imports it.
CHECKED = [path for path in sorted(MODELS.rglob("*.toml")) if path.name != "yellowfin-2023.toml"]


@pytest.fixture
def case(tmp_path):
    return ja.example("bluefin-west", tmp_path / "case")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_fit_writes_the_promised_files(command, tmp_path, west_fit):
    status, printed, errors = command("fit", WEST, "--out", tmp_path / "out", "--no-report")
    assert (status, errors) == (0, "")
    assert "Spawning biomass in 2011: 41,500 t (25,800 to 66,900)" in printed and "ssb_final" not in printed
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["format_version"], summary["converged"]) == (1, True)
    assert summary["objective"] == pytest.approx(sum(summary["components"].values()))
    assert summary["objective"] == west_fit.objective
    assert summary["quantities"]["depletion"].keys() == {"estimate", "se", "lower", "upper"}
    assert summary["seconds"].keys() == {"compile", "optimise", "uncertainty"}
    headers = {
        "timeseries": "year,quantity,estimate,se,lower,upper",
        "at_age": "year,age,numbers,f",
        "parameters": "name,estimate,se,lower,upper,at_bound",
    }
    for name, header in headers.items():
        assert ",".join(pd.read_csv(tmp_path / f"out/{name}.csv")) == header
    assert not (tmp_path / "out/report.html").exists()


def test_a_fit_that_fails_is_written_marked_and_exits_3(command, tmp_path):
    uninformed = ["--set", "compositions.ages.weight=0", "--set", "index_defaults.likelihood_weight=0"]
    status, printed, _ = command("fit", WEST, *uninformed, "--out", tmp_path / "out")
    assert status == 3
    assert "NOT CONVERGED" in printed
    assert "recruitment.ssb0" in printed
    assert "NOT CONVERGED" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    series = pd.read_csv(tmp_path / "out/timeseries.csv")
    assert series["se"].isna().all()
    assert not series["converged"].any()
    status, _, errors = command("simulate", tmp_path / "out", "--out", tmp_path / "simulated")
    assert (status, "did not converge" in errors) == (2, True)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "scaa.toml",
            "steepness =",
            "steepnes =",
            "key recruitment.steepnes: there is no such key. Did you mean 'steepness'",
        ),
        (
            "scaa.toml",
            "steepness = 0.98",
            "steepness = 1.2",
            "recruitment.steepness: it must be above 0.2, and at most 1",
        ),
        ("scaa.toml", '"pope"', '"popes"', "Did you mean 'pope'"),
        ("scaa.toml", '"pope"', "pope", "not valid TOML"),
        ("scaa.toml", "maturity = [0, ", "maturity = [", "15 values, but ages 1 to 16 need 16"),
        ("scaa.toml", "catch.csv", "catches.csv", "catches.csv"),
        ("scaa.toml", "format_version = 1", "format_version = 2", "Upgrade jaxassess"),
        ("scaa.toml", "years = [1950,", "years = [1949,", "no catch for 1949"),
        ("catch.csv", "\n1951,", "\n1950,", "catch.csv"),
        ("catch.csv", "1960,longline,", "1960,longline,-1", "must be 0 or more"),
        ("catch.csv", "1960,longline,", "1960,longlines,", "Did you mean 'longline'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, case, file, old, new, message):
    edit(case / file, old, new)
    for words in (["check"], ["fit", "--out", case / "out"]):
        status, printed, errors = command(*words, case / "scaa.toml")
        assert (status, printed, errors.count("\n")) == (2, "", 1)
        assert message in errors
    assert not (case / "out").exists()


@pytest.mark.parametrize(
    "words",
    [["fit"], ["fit", WEST, "--sed", "1"], ["fit", WEST, "--set", "steepness"], ["fitt"], ["example", "cod"]],
)
def test_bad_arguments_exit_2(command, words):
    status, _, errors = command(*words)
    assert (status, errors.startswith("Error: ")) == (2, True)


def test_a_spreadsheets_files_give_the_same_fit(case, west_fit):
    catch = pd.read_csv(case / "catch.csv").pivot(index="year", columns="fleet").droplevel(0, axis=1)
    catch.rename(columns=lambda name: f" {name.replace('_', ' ').title()}").to_csv(
        case / "catch.csv", sep=";", decimal=",", encoding="utf-16"
    )
    ages = pd.read_csv(case / "catch_at_age.csv").pivot(
        index=["year", "fleet"], columns="age", values="catch_n"
    )
    ages.rename(columns={16: "16+"}).reset_index().to_excel(case / "ages.xlsx", startrow=2, index=False)
    edit(case / "indices.csv", "year,", "\ufeffIndices of abundance\n\nYEAR,")
    fit = ja.fit(case / "scaa.toml", set={"data.catch_at_age": "ages.xlsx"})
    assert fit.objective == pytest.approx(west_fit.objective, abs=1e-9)


def test_compare_tabulates_runs(command, tmp_path, west_fit):
    west_fit.save(tmp_path / "high", report=False)
    lower = ja.fit(WEST, set={"recruitment.steepness": 0.7})
    lower.save(tmp_path / "low", report=False)
    assert command("compare", tmp_path / "high", tmp_path / "low", "--out", tmp_path / "out")[0] == 0
    table = pd.read_csv(tmp_path / "out/comparison.csv").set_index(["run", "quantity"])["estimate"]
    assert table["low", "objective.indices"] == pytest.approx(lower.components["indices"])
    assert table["high", "ssb0"] == pytest.approx(west_fit.quantities.estimate["ssb0"])
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("<img") >= 3
    assert not ja.compare([west_fit, lower]).warnings
    lower.summary["stock"]["fbar_ages"] = [2, 3]
    lower.arrays["year"] = (("year",), lower.array("year") - 1)
    years, ages = ja.compare({"high": west_fit, "low": lower}).warnings
    assert "2011 in high, 2010 in low" in years and "2-3 in low" in ages


def test_simulate_writes_tables_that_depend_only_on_the_seed_and_number(command, tmp_path, west_fit):
    west_fit.save(tmp_path / "fit", report=False)
    assert command("simulate", tmp_path / "fit", "--seed", 3, "--count", 2, "--out", tmp_path / "out")[0] == 0
    first, second = (pd.read_csv(tmp_path / f"out/{number}/indices.csv")["value"] for number in (1, 2))
    assert (first != second).all()
    alone = ja.simulate(west_fit, seed=3).save(tmp_path / "alone")
    np.testing.assert_allclose(pd.read_csv(alone / "indices.csv")["value"], first, rtol=1e-12)
    assert "Simulated" in ja.load_model(tmp_path / "out/2/model.toml").spec.note
    truth = pd.read_csv(tmp_path / "out/truth.csv")["ssb"]
    np.testing.assert_allclose(truth, west_fit.dataset.spawning_biomass, rtol=1e-10)


def test_asking_for_a_missing_gpu_says_so(command, tmp_path):
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("this machine has a GPU")
    status, _, errors = command("fit", WEST, "--device", "gpu", "--out", tmp_path / "out")
    assert (status, "There is no GPU" in errors) == (2, True)


def test_help_and_checks_do_not_wait_for_jax():
    script = f"""
import sys
from jaxassess.cli.main import run
assert run(["--help"]) == 0
for name in {list(COMMANDS)}:
    assert run([name, "--help"]) == 0, name
for path in {list(map(str, CHECKED))}:
    assert run(["check", path]) == 0, path
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_case_is_an_example_and_none_replaces_a_folder(command, case):
    assert list(ja.examples()) == sorted(path.name for path in MODELS.iterdir() if path.is_dir())
    status, _, errors = command("example", "halibut", case)
    assert (status, "not an empty folder" in errors) == (2, True)
    shutil.rmtree(case)
    case.mkdir()
    assert command("example", "halibut", case)[0] == 0
    assert (case / "mse.toml").is_file()


@pytest.mark.parametrize(
    ("name", "function", "flag", "typed", "meant"),
    [
        ("fit", "fit", "device", "CPU", "cpu"),
        ("yield", "reference_points", "recruitment", "Recent", "recent"),
        ("yield", "reference_points", "convention", "Self-Consistent", "self_consistent"),
        ("sample", "sample", "closed_form", "SAMPLE", "sample"),
        ("sample", "sample", "random_effects", "Laplace", "laplace"),
    ],
)
def test_a_choice_is_read_in_any_case(command, monkeypatch, tmp_path, name, function, flag, typed, meant):
    def refuse(source, **options):
        raise ja.InputError(f"got {options[flag]}")

    monkeypatch.setitem(vars(ja), function, refuse)
    words = name, WEST, "--out", tmp_path / "out", "--" + flag.replace("_", "-")
    assert command(*words, typed)[2] == f"Error: got {meant}\n"
    status, _, errors = command(*words, "other")
    assert status == 2 and words[-1] in errors and meant in errors


def test_diagnostics_and_a_model_files_suffix_are_read_in_any_case(command, tmp_path):
    (model := tmp_path / "MODEL.TOML").write_text('kind = "abacus"')
    for name, *flags in (["diagnose", "--only", "Retro,JITTER"], ["simulate"]):
        assert "'abacus' is not a kind of model" in command(name, model, "--out", tmp_path / "out", *flags)[2]
