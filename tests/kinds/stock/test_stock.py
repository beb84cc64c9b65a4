"""A stock from tables, through every use, against plain loops."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain_stock import fitted, imported, results, spawning_biomass, wide_form
from studies import write_study

import jaxassess as ja

TABLES = results()
SHARE = TABLES["landings_numbers"] / TABLES["catch_numbers"]


def plain_year(tables, numbers, f, plus_group):
    """Spawning biomass, landings and survivors, under the last year's biology."""
    last = {name: values[-1] for name, values in tables.items()}
    z = f + last["m"]
    landed = last["landings_numbers"] / last["catch_numbers"] * last["landings_weight"]
    alive = numbers * np.exp(-z)
    survivors = [*alive[:4], alive[4] + plus_group * alive[5]]
    return (
        spawning_biomass(last | {"numbers": numbers, "f": f}),
        (numbers - alive) * f / z @ landed,
        survivors,
    )


@pytest.mark.parametrize("plus_group", [pytest.param(True, marks=pytest.mark.validate), False])
def test_history_yield_and_a_study_keep_the_shares_before_spawning_and_the_last_age(tmp_path, plus_group):
    tables = results(plus_group)
    fit = ja.load_fit(fitted(tmp_path, wide_form(tables)).save(tmp_path / "fit", report=False))
    assert fit.summary["stock"]["plus_group"] == plus_group
    assert_allclose(fit.array("spawning_biomass"), spawning_biomass(tables), rtol=1e-13)
    assert_allclose(fit.array("landings"), fit.array("catch"), rtol=1e-13)
    assert fit.quantities.loc["fbar_final", "estimate"] == pytest.approx(tables["f"][-1, 1:5].mean())
    recruits, f = tables["numbers"][-1, 0], tables["f"][-1]

    curve = ja.reference_points(fit, years=(2016, 2016), recruitment_years=(2016, 2016)).curve.iloc[30]
    numbers = np.ones(6)
    for _ in range(300):
        ssb, landings, survivors = plain_year(tables, numbers, f * curve["f_multiplier"], plus_group)
        numbers = np.array([recruits, *survivors])
    assert_allclose(curve[["ssb", "yield"]], [ssb, landings], rtol=1e-10)

    # The catch that half of the last F lands must lead back to the spawning biomass of that F.
    mean = np.exp(np.log(tables["numbers"][1:, 0]).mean() + np.log(tables["numbers"][1:, 0]).var() / 2)
    numbers = np.array([mean, *plain_year(tables, tables["numbers"][-1], f, plus_group)[2]])
    ssb, landings, _ = plain_year(tables, numbers, f / 2, plus_group)
    last = {f"{topic}_years": [2016, 2016] for topic in ("maturity", "weight")}
    study = write_study(
        tmp_path,
        years=1,
        deterministic=True,
        operating_models={"OM": {"recruitment": {"curve": "mean"}, **last}},
        procedures={"p": {"rule": "constant", "catch": float(landings)}},
        statistics={"s": {"measure": ["ssb", "recruits"]}},
    )
    found = ja.mse(study, fits={"OM": fit}).statistics.set_index("statistic")["mean"]
    assert_allclose(found[["s.recruits", "s.ssb"]], [mean, ssb], rtol=1e-8)


@pytest.mark.parametrize(
    "absent",
    [
        [],
        ["catch_numbers", "catch_weight"],
        ["landings_numbers", "landings_weight"],
        ["discards_numbers", "discards_weight"],
    ],
)
def test_any_two_of_catch_landings_and_discards_give_the_third(tmp_path, absent):
    fit = fitted(tmp_path, wide_form(TABLES).drop(columns=absent))
    assert not fit.warnings
    assert_allclose(fit.array("landed_share")[:, 0], SHARE, rtol=1e-12)
    assert_allclose(fit.array("catch_weight")[:, 0], TABLES["landings_weight"], rtol=1e-11)
    assert_allclose(
        fit.array("discard_weight")[:, 0][SHARE < 1], TABLES["discards_weight"][SHARE < 1], rtol=1e-9
    )


def test_missing_catches_take_the_share_of_the_year_before(tmp_path):
    frame = wide_form(TABLES)
    frame.loc[frame.year.isin([2001, 2005]), ["catch_numbers", "landings_numbers", "discards_numbers"]] = -1
    assert "taken as missing, in 2001, 2005" in imported(tmp_path, frame).warnings[0]
    fit = ja.fit(tmp_path / "model/model.toml")
    assert_allclose(fit.array("landed_share")[[0, 4], 0], SHARE[[1, 3]])
    assert np.flatnonzero(np.isnan(fit.array("catch"))).tolist() == [0, 4]
    assert "landed share is not known at some ages in 2001, 2005" in fit.warnings[0]


@pytest.mark.parametrize("filler", [0, np.nan])
def test_a_catch_that_was_never_split_is_all_landed(tmp_path, filler):
    parts = [name for name in TABLES if name.startswith(("landings", "discards"))]
    fit = fitted(tmp_path, wide_form(TABLES).assign(**dict.fromkeys(parts, filler)))
    assert_allclose(
        fit.array("landings")[:, 0], (TABLES["catch_numbers"] * TABLES["catch_weight"]).sum(axis=1)
    )
    assert_allclose(fit.array("catch"), fit.array("landings"))


def test_a_last_year_with_numbers_alone_gives_the_survivors(tmp_path):
    frame = wide_form(TABLES)
    frame.loc[frame.year == 2016, "numbers"] *= 1.1
    frame.loc[frame.year == 2016, frame.columns.difference(["year", "age", "numbers"])] = np.nan
    fit = fitted(tmp_path, frame)
    assert fit.array("year")[-1] == 2015 and "taken as the survivors of 2015" in fit.warnings[0]
    assert_allclose(fit.array("survivors"), 1.1 * TABLES["numbers"][-1, 1:])
    earlier = ja.fit(tmp_path / "model/model.toml", set={"years": [2001, 2010]})
    assert_allclose(earlier.array("survivors"), TABLES["numbers"][10, 1:])


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"catch_numbers": lambda frame: 1.2 * frame.catch_numbers}, "do not add up to the catch in numbers"),
        ({"catch_weight": lambda frame: 1.2 * frame.catch_weight}, "do not add up to the catch in mass"),
        ({"numbers": lambda frame: 1000 * frame.numbers}, "by a factor of 1e+03, at the median"),
        ({"m": 0.9}, "Check that numbers, F and M are from one assessment"),
    ],
)
def test_tables_that_disagree_are_warned_of(tmp_path, change, warning):
    assert warning in " ".join(fitted(tmp_path, wide_form(TABLES).assign(**change)).warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ages": [1, 5]}, r"f.csv, row 2: age 6 is outside ages"),
        ({"years": [2000, 2016]}, "no F for age 1 in 2000"),
        ({"biology.spawning_time": 0.2}, "take its place"),
        ({"biology.m_before_spawning": 25}, "Divide percentages"),
        ({"biology.maturity": 0}, "no spawning biomass"),
        ({"plus_group": None}, "it is no plus group"),
    ],
)
def test_a_bad_model_file_is_refused_by_check(tmp_path, changes, message):
    imported(tmp_path, wide_form(results(plus_group=False)))
    with pytest.raises(ja.InputError, match=message):
        ja.check(tmp_path / "model/model.toml", set=changes)


def test_what_needs_data_refuses_it_in_a_sentence(command, tmp_path):
    folder = fitted(tmp_path, wide_form(TABLES)).save(tmp_path / "fit", report=False)
    for name in ("diagnose", "sample", "simulate"):
        status, _, error = command(name, folder, "--out", tmp_path / "out")
        assert status == 2 and "is of kind stock" in error and ". " not in error
    assert command("fit", tmp_path / "model/model.toml", "--evaluate", "--out", tmp_path / "out")[0] == 2
    assert not (tmp_path / "out").exists()


def test_importing_and_fitting_need_no_jax(tmp_path):
    wide_form(TABLES).to_csv(tmp_path / "stock.csv")
    script = """
import sys
from jaxassess.cli.main import run
assert run("import stock stock.csv --fbar-ages 2 5 --out model".split()) == 0
assert run("fit model/model.toml --no-report --out fit".split()) == 0
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert ja.load_fit(tmp_path / "fit").summary["stock"]["fbar_ages"] == [2, 5]
