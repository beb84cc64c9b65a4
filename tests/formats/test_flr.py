"""`import stock` and `export flr`."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain_stock import SLOTS, fitted, imported, long_form, results, spawning_biomass, wide_form
from support import shared

import jaxassess as ja

TABLES = results()
WIDE, LONG = wide_form(TABLES), long_form(TABLES)


def assert_same_stock(one, other):
    for name in one.arrays:
        if one.array(name).dtype.kind == "f":
            assert_allclose(other.array(name), one.array(name), rtol=1e-12, err_msg=name)
    assert one.summary["stock"] == other.summary["stock"] and one.summary["units"] == other.summary["units"]


@pytest.mark.parametrize(
    "style",
    [
        {"quoting": csv.QUOTE_NONNUMERIC},
        {"sep": ";", "decimal": ","},
        {"sep": " ", "index_label": False},
    ],
    ids=["write.csv", "write.csv2", "write.table"],
)
def test_the_long_form_as_r_writes_it_gives_the_same_stock(tmp_path, style):
    expected = fitted(tmp_path, WIDE)
    empty = LONG.query("slot == 'stock'").assign(slot="discards", data=np.nan)
    pd.concat([LONG, empty]).sample(frac=1, random_state=0).to_csv(tmp_path / "r.csv", na_rep="NA", **style)
    assert not ja.import_model("stock", tmp_path / "r.csv", tmp_path / "r", fbar_ages=(2, 5)).warnings
    assert_same_stock(expected, ja.fit(tmp_path / "r/model.toml"))


def test_what_is_assumed_or_not_used_is_said(tmp_path):
    frame = WIDE.drop(columns="m_before_spawning").assign(cv=0.1)
    frame.loc[frame.year == 2001, "numbers"] = np.nan
    said = " ".join(imported(tmp_path, frame, fbar_ages=None).warnings)
    for text in ("not used: 'cv'", "left out: 2001", "no m_before_spawning", "OVER ALL AGES", "--fbar-ages"):
        assert text in said
    assert "OVER ALL AGES" in ja.fit(tmp_path / "model/model.toml").warnings[0]
    doubled = LONG.assign(data=LONG.data.where(LONG.slot != "stock", 2 * LONG.data))
    assert "slot stock differs" in imported(tmp_path, doubled).warnings[0]


def with_cell(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        *(
            (with_cell(LONG, 30, key, "2"), f"row 32: {key} has 2 values")
            for key in ("iter", "season", "area", "unit")
        ),
        (LONG.assign(units=np.where(LONG.slot == "harvest", "hr", "")), "units 'hr'"),
        (WIDE.assign(f=1 - np.exp(-WIDE.f)), "harvest rates"),
        (LONG.query("slot != 'mat'"), r"no values of maturity \(in FLR, mat\)"),
        (LONG.replace("m.spwn", "m.spawn"), "Did you mean 'm.spwn'"),
        (LONG.drop(columns="slot"), "no column slot"),
        (LONG.drop(columns="data"), "no column data"),
        (WIDE.rename(columns={"landings_numbers": "landing_numbers"}), "Did you mean 'landings_numbers'"),
        (WIDE.assign(mat=1), "both maturity"),
        (WIDE.drop(columns="age"), "no header row"),
        (WIDE.iloc[:0], "no rows"),
        (WIDE.iloc[:6], "from 2 to 2,000 years"),
        (WIDE.query("year != 2005"), "row 26: the years jump from 2004 to 2006"),
        (WIDE.drop(index=8), "at age 3 in 2002 is missing"),
        (pd.concat([WIDE, WIDE.iloc[[3]]]), "row 5: .* in 2001 at age 4 is also in row 98"),
        (with_cell(WIDE, 7, "f", -0.1), "row 9: f at age 2 in 2002 is -0.1"),
        (with_cell(WIDE, 7, "catch_weight", 1e308), "row 9: catch_weight at age 2 in 2002 is 1e.308"),
        (with_cell(WIDE, 7, "m", "high"), "row 9: 'high' under 'm' is not a number"),
        (with_cell(WIDE, 7, "age", "2+"), "age 2 is marked as a plus group"),
        (WIDE.assign(maturity=100 * WIDE.maturity), "Divide percentages"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_a_stock_cannot_hold_is_refused_by_name(tmp_path, frame, message):
    with pytest.raises(ja.InputError, match=f"results.csv.*{message}"):
        imported(tmp_path, frame)
    assert not (tmp_path / "model").exists()


def test_options_that_do_not_apply_are_refused(tmp_path):
    for options in ({"fbar_ages": (0, 3)}, {"fbar_ages": (4, 2)}, {"fbar_ages": 3}, {"kind": "xsa"}):
        with pytest.raises(ja.InputError, match=next(iter(options))):
            imported(tmp_path, WIDE, **options)
    with pytest.raises(ja.InputError, match="only to the format stock"):
        ja.import_model("asap", "any.dat", tmp_path / "out", fbar_ages=(1, 2))


@settings(max_examples=25)
@given(
    st.integers(0, 95),
    st.sampled_from(list(WIDE)),
    st.sampled_from(["", "-1", "0", "1e308", "all", "3000", '"']),
)
def test_any_bad_cell_is_refused_or_gives_finite_results(tmp_path_factory, row, column, text):
    try:
        fit = fitted(tmp_path_factory.mktemp("cell"), with_cell(WIDE, row, column, text))
    except ja.InputError as error:
        assert "results.csv" in str(error)
    else:
        assert np.isfinite(fit.timeseries.estimate).all() and np.isfinite(fit.array("landings")).all()


@pytest.mark.parametrize("plus_group", [True, False])
def test_an_exported_stock_is_the_one_imported_and_imports_again(command, tmp_path, plus_group):
    tables = results(plus_group)
    frame = wide_form(tables)
    frame.loc[frame.year == 2016, frame.columns.difference(["year", "age", "numbers"])] = np.nan
    fit = fitted(tmp_path, frame, units={} if plus_group else {"mass": "kt", "numbers": "millions"})
    assert (
        command("export", "flr", fit.save(tmp_path / "fit", report=False), "--out", tmp_path / "flr")[0] == 0
    )
    table = pd.read_csv(tmp_path / "flr/stock.csv")
    assert list(table) == [*LONG, "units"] and table.groupby("slot").year.nunique().tolist() == [16] * 17
    for name, slot in SLOTS.items():
        assert_allclose(table.data[table.slot == slot], frame[name], rtol=1e-12, atol=1e-12, err_msg=name)
    assert f"c(2, 5, {6 if plus_group else 'NA'})" in (tmp_path / "flr/stock.R").read_text()
    ja.import_model("stock", tmp_path / "flr", tmp_path / "again")
    assert_same_stock(fit, ja.fit(tmp_path / "again/model.toml"))


def test_a_fit_under_popes_equations_keeps_its_spawning_biomass_and_catch(west_fit, tmp_path):
    assert "are joined" in " ".join(ja.export("flr", west_fit, tmp_path / "flr").warnings)
    table = pd.read_csv(tmp_path / "flr/stock.csv").groupby("slot").data
    tables = {
        name: table.get_group(slot).to_numpy().reshape(west_fit.array("f").shape)
        for name, slot in SLOTS.items()
    }
    assert_allclose(spawning_biomass(tables), west_fit.array("spawning_biomass"), rtol=1e-12)
    assert_allclose(table.get_group("landings"), west_fit.array("landings").sum(axis=1), rtol=1e-6)


def test_turbot_has_the_spawning_biomass_of_its_working_group(tmp_path):
    ja.import_model("stock", shared("peers/eqsim-turbot/stock.csv"), tmp_path / "turbot", fbar_ages=(2, 6))
    fit = ja.fit(tmp_path / "turbot/model.toml")
    assert fit.array("spawning_biomass").min() == pytest.approx(2974.077, abs=5e-4)
    stored = pd.read_csv(shared("peers/forecast-turbot/input.csv"))
    assert_allclose(fit.array("survivors"), stored["numbers_2018"][1:], rtol=1e-9)
