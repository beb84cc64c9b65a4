"""Slips that people make in a model file and its tables. Nothing here compiles a model."""

import re

import numpy as np
import pandas as pd
import pytest
import small_stock
from small_stock import AGES, AT_AGE, WEIGHT, YEARS
from support import MODELS

import jaxassess as ja
from jaxassess.cli.destinations import destination

OWN_PARTS = """
import numpy as np

def ramp(x): return x / x[-1]
def power(x, b): return x**b / (x**b).sum()
def line(x, b): return x - b
def numpy_form(x, b): return np.exp(-b * x)
def off_scale(depletion, steepness, shape): return steepness * depletion / (0.2 + depletion)
def short(depletion): return depletion
def equation(max_f, softness): return undefined
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "own.py").write_text(OWN_PARTS)
    return small_stock.write(tmp_path, small_stock.content())


def edit(path, old, new):
    text, count = re.subn(old, new, path.read_text(), flags=re.MULTILINE)
    assert count
    path.write_text(text)


def wide(path, values, columns=AGES):
    pd.DataFrame(values, pd.Index(YEARS, name="year"), columns).to_csv(path)


def test_sound_models_raise_no_doubt(model):
    for path in (model, *MODELS.glob("bluefin-west/sca*.toml"), MODELS / "bluefin-west/vpa.toml"):
        assert not ja.load_model(path).warnings
    assert not ja.load_model(model, {"years": [2003, 2008], "recruitment.deviations": None}).warnings


@pytest.mark.parametrize(
    ("key", "value", "warning"),
    [
        ("fleets.trawl.selectivity.2.first_year", 2060, "selectivity.2 is in force in no year"),
        ("fleets.trawl.selectivity.2.first_year", 1996, "selectivity.1 is in force in no year"),
        (
            "fleets.trawl.selectivity.1.deviations",
            {"ages": [2, 3], "sd": 1, "years": [1, 5]},
            "covers no year",
        ),
        ("indices.survey.year_weights.1.years", [1910, 1912], "covers no year"),
        ("indices.survey.exclude_years", [2004, 205], "exclude_years has 205,"),
        ("indices.survey.selectivity.midpoint", 45, 'add over = "length"'),
        ("indices.cpue", {"units": "spawning_biomass", "sigma": "own", "years": [2001, 2003]}, "fit exactly"),
        ("biology.catch_weight", (1000 * WEIGHT[0]).tolist(), "Give all weights in one unit"),
        ("growth.length_weight_a", 0.02, "Give all weights in one unit"),
        ("fleets.trawl.weight", 2, "makes every fish weigh 2"),
        ("compositions.ages.sample_size", 50, "adjusted lognormal does not use"),
        ("ages", [1, 5], "the whole plus group has the weight of age 5"),
    ],
)
def test_a_setting_that_misleads_is_named(model, key, value, warning):
    shorter = {"fleets.trawl.selectivity.2.values": 1} if key == "ages" else {}
    assert warning in ja.check(model, set={key: value, **shorter})


@pytest.mark.parametrize(
    ("file", "old", "new", "warning"),
    [
        ("catch.csv", r"^2012.*\n", "", "values of 2012 are not used"),
        ("indices.csv", "^2004", "2040", "values of 2040 are not used"),
        ("catch_at_age.csv", ",20", ",", "values of 1, 2, 3, 4, 5 and 7 more are not used"),
        ("weight.csv", r"^(2004.*),.*", r"\1,0", "is 0 at age 6 in 2004"),
        ("weight.csv", r"^(2004.*),.*", r"\1,10270", "is 10270 at age 6 in 2004"),
    ],
)
def test_a_doubtful_row_is_named(model, file, old, new, warning):
    edit(model.parent / file, old, new)
    assert warning in ja.check(model, set={"recruitment.deviations": None})


def test_a_weight_on_an_index_is_not_taken_for_that_of_its_fish(model):
    with pytest.raises(ja.InputError, match="use likelihood_weight"):
        ja.check(model, set={"indices.cpue.weight": 0.5})


@pytest.mark.parametrize("kind", ["statistical", "vpa"])
def test_a_surveys_plus_group_holds_its_older_ages(model, kind):
    survey = AT_AGE[2] + 1
    wide(model.parent / "survey.csv", survey)
    wide(model.parent / "numbers.csv", AT_AGE[1] + 1)
    if kind == "vpa":
        model.write_text(
            'kind = "vpa"\nages = [1, 6]\ndata.catch_at_age = "numbers.csv"\n'
            'biology = { natural_mortality = 0.2, maturity = 1, weight = "weight.csv" }'
        )
    index = {"units": "numbers", "by_age": [2, 4], "plus_group": True}
    changes = {"data.indices": None, "data.index_at_age": "survey.csv", "indices": {"survey": index}}
    loaded = ja.load_model(model, changes)
    series = loaded.series
    np.testing.assert_array_equal(series[1].observed, survey[:, 2])
    np.testing.assert_array_equal(series[2].observed, survey[:, 3:].sum(axis=1))
    wide(model.parent / "survey.csv", survey[:, :4], [1, 2, 3, "4+"])
    assert not ja.load_model(model, changes).warnings
    assert "Add plus_group = true" in ja.check(model, set=changes | {"indices.survey.plus_group": False})


def test_a_wide_table_keeps_its_sample_sizes_and_cvs(model):
    sizes, cv = np.arange(20, 32), np.linspace(0.1, 0.4, 12)
    wide(model.parent / "index_at_age.csv", np.c_[sizes, AT_AGE[2]], ["Sample size", *AGES])
    wide(model.parent / "indices.csv", np.c_[sizes, cv], ["Survey", "CV"])
    index = {"units": "numbers", "sigma": "table", "selectivity": {"form": "logistic"}}
    index["age_compositions"] = {"likelihood": "multinomial"}
    loaded = ja.load_model(model, {"indices": {"survey": index}})
    assert [row.sample_size for row in loaded.compositions[-1].rows] == sizes.tolist()
    np.testing.assert_allclose(loaded.series[0].sd, np.sqrt(np.log(1 + cv**2)))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("max_f = 2,5", "Use a decimal point"),
        ("max_f = .5", "a digit on each side"),
        ("max_f = 20%", "not a percentage"),
        ("max_f <- 2", "key = value"),
        ("random = TRUE", "lower case"),
        ("years = c(2001, 2012)", "in brackets"),
        ("years = 2001:2012", "in brackets"),
        ("years = [2001 2012]", "Put commas"),
        ("title = \u201cCod\u201d", "straight quotes"),
        ("title = Cod", "needs quotes"),
        ("ages = [1, 6]", "each key and each [table] once"),
        ("units = { mass = 't',\nlength = 'cm' }", "must end on the line"),
    ],
)
def test_a_syntax_error_gets_its_own_remedy(model, line, remedy):
    model.write_text(f"{line}\n{model.read_text()}", encoding="utf-8")
    with pytest.raises(ja.InputError, match=re.escape(remedy)):
        ja.check(model)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("biology.maturity", [0, 20, 60, 90, 100, 100], "Divide percentages by 100"),
        ("biology.natural_mortality", "0.2", "Write a number without them"),
        ("biology.natural_mortality", {"start": 0.2}, "cannot be estimated"),
        ("recruitment.steepness.phase", -1, "use fixed = true"),
        ("biology.fbar_ages", [2, 4], "move it above the first"),
        ("fleets.line.selectivity.form", "dome", r"key fleets\.line\.selectivity\.form:"),
    ],
)
def test_a_wrong_value_gets_its_own_remedy(model, key, value, message):
    with pytest.raises(ja.InputError, match=message):
        ja.check(model, set={key: value})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("recruitment.curve", "own.py:off_scale", "must give 1"),
        ("recruitment.curve", "own.py:short", "takes 1 positional argument"),
        ("fleets.line.selectivity", {"form": "own.py:power"}, "missing 1 required"),
        ("fleets.line.selectivity", {"form": "own.py:line", "parameters": {"b": 3}}, "never negative"),
        ("fleets.line.selectivity", {"form": "own.py:numpy_form", "parameters": {"b": 3}}, "Use jax.numpy"),
    ],
)
def test_own_parts_are_tried_before_the_fit(model, key, value, message):
    with pytest.raises(ja.InputError, match=f"key {key}.*{message}"):
        ja.fit(model, set={key: value})


def test_a_failure_in_a_users_file_gives_its_line(command, model):
    words = ["--set", "catch_equation=own.py:equation", "--out", model.parent / "out"]
    status, _, errors = command("fit", model, *words)
    assert (status, "own.py, line 10" in errors, "NameError" in errors) == (2, True, True)


def test_an_own_form_sees_one_curve_at_a_time(model):
    changes = {f"fleets.{name}.selectivity": {"form": "own.py:ramp"} for name in ("trawl", "line")}
    for name, b in (("survey", 1), ("cpue", 2)):
        changes[f"indices.{name}.selectivity"] = {"form": "own.py:power", "parameters": {"b": b}}
    _, ramps, powers = ja.load_model(model, changes).problem().arrays.gear.at_age
    np.testing.assert_allclose(ramps(1.0 * AGES), [AGES / 6] * 2)
    np.testing.assert_allclose(powers(1.0 * AGES), [AGES / 21, AGES**2 / 91])


def test_two_stocks_named_model_toml_have_their_own_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [destination(None, tmp_path / each / "model.toml", "fit").name for each in ("cod", "hake", "")]
    assert names == ["cod-fit", "hake-fit", "model-fit"]


def test_a_stray_decimal_point_among_commas_is_not_taken_for_thousands(model):
    table = model.parent / "weight.csv"
    table.write_text("1;2;3;4;5;6\n0,135;0,495;0,993;1,523;2,018;3.085")
    with pytest.raises(ja.InputError, match=r"row 2: in '3\.085'.*one decimal mark"):
        ja.check(model)
    table.write_text("1;2;3;4;5;6\n135;495,5;993;1.523,5;2.018;3.085")
    assert ja.load_model(model).weights["biology.weight"][0, -1] == 3085


def test_a_faulty_cell_under_an_index_named_survey_is_named(model):
    edit(model.parent / "indices.csv", "^2004,[^,]*", "2004,#DIV/0!")
    with pytest.raises(ja.InputError, match="row 5: '#DIV/0!' under 'survey'"):
        ja.check(model)


@pytest.mark.parametrize(
    ("key", "value", "warning"),
    [
        ("performance.limit", 20, "For 20%, write 0.2"),
        ("operating_models.OM.overrun", 0.1, "For 10% over it, write 1.1"),
        ("procedures.follow.max_increase", 15, "For 15%, write 0.15"),
    ],
)
def test_a_studys_percentages_are_doubted(model, key, value, warning):
    study = model.with_name("study.toml")
    study.write_text(
        'kind = "mse"\noperating_models.OM.source = "model.toml"\n'
        'procedures.follow = { rule = "slope", up = 1, down = 2 }'
    )
    assert "Warning" not in ja.check(study)
    assert warning in ja.check(study, set={key: value})


def test_a_state_space_model_warns_of_the_same_slips(tmp_path):
    case = ja.example("bluefin-west", tmp_path / "case")
    with (case / "indices.csv").open("a") as file:
        file.write("2101,can_swns,1.0\n")
    grams = [1000 * each for each in ja.load_model(case / "state-space.toml").biology.stock_weight[0]]
    printed = ja.check(case / "state-space.toml", set={"biology.catch_weight": grams})
    assert "the values of 2101 are not used" in printed
    assert "Give all weights in one unit" in printed
