"""Catch options against a plain loop, closed forms and a working group's own table."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds.every_option import CASES
from numpy.testing import assert_allclose
from plain_forecast import Plain, forecast, write_forecast
from scipy.stats import norm
from simulated_stock import simulate, write
from support import shared

import jaxassess as ja
from jaxassess.management.forecast_solver import median, rising_roots

COLUMNS = ["fbar", "catch", "landings", "discards", "ssb", "ssb_next"]
POINTS = {"fmsy": 0.3, "blim": 500.0, "msy_btrigger": 700.0}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """With discards, and with fishing before spawning."""
    return write(tmp_path_factory.mktemp("stock"), CASES["stock"])


@pytest.fixture(scope="module")
def fit(model):
    return ja.fit(model)


@pytest.fixture(scope="module")
def plain(fit):
    return Plain(fit)


@pytest.fixture(scope="module")
def start(plain):
    """The survivors of an intermediate year at the last F."""
    return plain.solved(plain.survivors, "fbar", plain.last_f)["survivors"]


def rows_of(result):
    return result.options.set_index("option")


def assert_row(row, expected, rtol=1e-9):
    assert_allclose(row[COLUMNS].to_numpy(float), [expected[name] for name in COLUMNS], rtol=rtol)


def test_each_sort_of_target_agrees_with_a_plain_loop(tmp_path, fit, plain):
    first = plain.solved(plain.survivors, "catch", 280)
    second = plain.solved(first["survivors"], "fbar", 0.8 * first["fbar"])
    lower = 0.9 * plain.year(second["survivors"], 0.0)["ssb"]
    options = {
        "f": ({"f": "Fmsy"}, "fbar", 0.3),
        "multiple": ({"f_multiplier": 1.5}, "fbar", None),
        "catch": ({"catch": 300}, "catch", 300),
        "landings": ({"landings": 300}, "landings", 300),
        "change": ({"tac_change": -0.2}, "catch", 200),
        "ssb": ({"ssb_next": "blim"}, "ssb_next", 500),
        "same year": ({"ssb": lower}, "ssb", lower),
    }
    result = forecast(
        tmp_path,
        fit,
        last_tac=250,
        last_advice=100,
        reference_points=POINTS,
        intermediate={"2017": {"catch": 280}, "2018": {"f_multiplier": 0.8}},
        options={name: stated for name, (stated, *_) in options.items()},
    )
    rows = rows_of(result)
    for name, (_, measure, value) in options.items():
        assert_row(rows.loc[name], plain.solved(second["survivors"], measure, value or 1.5 * second["fbar"]))
    assert list(result.options)[:8] == ["option", "year", *COLUMNS]
    assert set(rows.year) == {2019} and (rows.discards > 0).all()
    assert_allclose(rows.tac_change, 100 * (rows.catch / 250 - 1), atol=1e-9)
    assert_allclose(rows.advice_change, rows.catch - 100)
    assert_allclose(rows.ssb_change, 100 * (rows.ssb_next / rows.ssb - 1))
    assumed = result.table("assumptions").set_index(["assumption", "year"]).value
    assert_allclose([assumed["fbar", 2017], assumed["recruits", 2019]], [first["fbar"], plain.recruits])


def test_the_ices_rule_has_its_plateau_its_slope_and_its_clauses(tmp_path, fit, plain, start):
    last = plain.solved(plain.survivors, "fbar", plain.last_f)["ssb"]
    free, usual = plain.outcome(start, 0.0)["ssb_next"], plain.solved(start, "fbar", 0.3)

    def advised(trigger, blim=1.0, **keys):
        points = {"fmsy": 0.3, "blim": blim, "msy_btrigger": max(trigger, blim)}
        rule = {"rule": "ices", "trigger": trigger, **keys}
        return rows_of(forecast(tmp_path, fit, reference_points=points, options={"a": rule})).loc["a"]

    assert_row(advised(0.9 * last), usual)
    # This stock is fished before it spawns, so the rule reads the year before.
    assert_row(advised(2 * last), plain.solved(start, "fbar", 0.15))
    own = advised(2 * last, ssb_year="advice")
    assert own.fbar == pytest.approx(0.3 * own.ssb / (2 * last), rel=1e-9)
    between = (free + usual["ssb_next"]) / 2
    assert_row(advised(1.0, between), plain.solved(start, "ssb_next", between))
    closed = advised(1.0, 1.01 * free)
    assert (closed.catch, closed.status) == (0, "met") and closed.note.startswith("Zero catch")
    assert_row(advised(1.0, 1.01 * free, zero_catch=False), usual)
    # As for autumn spawners, by the spawning that the catch itself leaves.
    between = (plain.outcome(start, 0.0)["ssb"] + usual["ssb"]) / 2
    assert_row(advised(1.0, between, blim_year="advice"), plain.solved(start, "ssb", between))


def test_a_target_out_of_reach_is_marked_and_has_no_numbers(tmp_path, fit):
    options = {"catch": {"catch": 1e6}, "ssb": {"ssb_next": 1e6}, "f": {"f": 9.0}, "fine": {"f": 0.1}}
    result = forecast(tmp_path, fit, options=options, advice="catch", years=2)
    rows = rows_of(result)
    assert rows.loc[["catch", "ssb", "f"], COLUMNS].isna().all(axis=None)
    assert rows.status.tolist() == ["not reachable"] * 6 + ["met"] * 2
    assert len(result.warnings) == 3 + len(fit.warnings) and "No catch is advised for 2018" in repr(result)
    result.save(tmp_path / "out")
    with pytest.raises(ja.InputError, match=r"intermediate.2017.catch: it cannot be reached in 2017"):
        forecast(tmp_path, fit, intermediate={"2017": {"catch": 1e6}})


def test_stated_biology_fishing_recruits_and_numbers_replace_the_means(tmp_path, fit):
    plain, selectivity = Plain(fit), np.array([0.1, 0.3, 1, 1, 0.8, 0.5])
    stated = {"natural_mortality": 0.4, "maturity": [0, 0.1, 0.5, 1, 1, 1], "weight": [1, 2, 3, 4, 5, 6]}
    fishing = {"landed_share": 0.9, "catch_weight": [2, 3, 4, 5, 6, 7], "discard_weight": 0.5}
    vars(plain.means).update({name: np.array(each) for name, each in (stated | fishing).items()})
    plain.means.spawning_weight, plain.means.pattern, plain.recruits = (
        plain.means.weight,
        selectivity[None],
        800,
    )
    result = forecast(
        tmp_path,
        fit,
        advice_year=2017,
        biology=stated,
        fishing=fishing | {"selectivity": selectivity.tolist()},
        recruitment=800,
        numbers={"1": 123.0},
        options={"a": {"f": 0.4}},
    )
    assert_row(rows_of(result).loc["a"], plain.solved(np.append(123, plain.survivors[1:]), "fbar", 0.4))


@pytest.mark.parametrize("met_by", ["median", "each"])
def test_simulations_have_the_spread_and_the_risk_of_their_errors(tmp_path, fit, plain, met_by):
    """With recruits known and one error in F, every outcome is a falling or rising function of one normal."""
    sd, count = 0.3, 4000

    def at(share, measure, value):
        """The outcome at a quantile of the error, if the median meets the target."""
        first = plain.solved(plain.survivors, "fbar", plain.last_f * np.exp(sd * norm.ppf(share)))
        return plain.solved(first["survivors"], measure, value)

    blim = at(0.8, "catch", 250)["ssb_next"]
    result = forecast(
        tmp_path,
        fit,
        simulations=count,
        met_by=met_by,
        errors={"f_sd": sd},
        recruitment={"sigma": 0.0},
        reference_points={"blim": blim},
        options={"catch": {"catch": 250}, "safe": {"p_above_blim": 0.8}},
    )
    rows = rows_of(result)
    assert rows.catch["catch"] == pytest.approx(250, rel=1e-6)
    assert rows.risk["safe"] == pytest.approx(0.2, abs=1e-9)
    if met_by == "median":
        assert rows.catch_lower["catch"] < 240 and rows.catch_upper["catch"] > 260
        return
    assert_allclose(rows.loc["catch", ["catch_lower", "catch_upper"]].to_numpy(float), 250, rtol=1e-6)
    assert rows.risk["catch"] == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / count))
    assert rows.catch["safe"] == pytest.approx(250, rel=0.03)
    limits = [at(share, "catch", 250)["ssb_next"] for share in (0.975, 0.5, 0.025)]
    found = rows.loc["catch", ["ssb_next_lower", "ssb_next", "ssb_next_upper"]].to_numpy(float)
    assert_allclose(found, limits, rtol=0.01)


def test_recruits_are_drawn_as_stated_and_repeat_with_the_seed(tmp_path, fit):
    past = fit.array("numbers")[-10:, 0]

    def recruits(seed=0, **stated):
        content = {"errors": {"f_sd": 0.1}, "options": {"a": {"f": 0.2}}, "recruitment": stated, "seed": seed}
        table = forecast(tmp_path, fit, simulations=4000, **content).table("timeseries")
        return table.query("quantity == 'recruits'").set_index("year")[["lower", "estimate", "upper"]]

    drawn = recruits(values={"2017": 555.0})
    spread = np.exp(np.log(past).mean() + np.log(past).std(ddof=1) * norm.ppf([0.025, 0.5, 0.975]))
    assert_allclose(drawn.loc[2018], spread, rtol=0.05)
    assert (drawn.loc[2017] == 555).all()
    assert drawn.equals(recruits(values={"2017": 555.0})) and not drawn.equals(
        recruits(1, values={"2017": 555.0})
    )
    assert_allclose(recruits(method="resample").loc[2018, ["lower", "upper"]], [past.min(), past.max()])


def test_sensitivities_to_assumptions_agree_with_differences(tmp_path, fit, plain, start):
    content = {"sensitivities": True, "reference_points": {"fmsy": 0.3}, "options": {"a": {"f": "fmsy"}}}
    effects = forecast(tmp_path, fit, **content).table("sensitivities").set_index("name").effect

    def catch(change, name):
        own, fmsy = Plain(fit), 0.3 * (1 + change * (name == "fmsy"))
        own.means.natural_mortality = own.means.natural_mortality * (1 + change * (name == "m"))
        own.survivors = own.survivors * (1 + change * (name == "age") * np.eye(5)[1])
        first = own.solved(own.survivors, "fbar", own.last_f * (1 + change * (name == "f")))
        return own.solved(first["survivors"], "fbar", fmsy)["catch"]

    names = {"m": "Natural mortality in the forecast", "age": "Numbers at age 2 in 2017"}
    for name, label in (names | {"f": "F status quo", "fmsy": "Fmsy in 2018"}).items():
        assert effects[label] == pytest.approx((catch(1e-5, name) - catch(-1e-5, name)) / 2e-4, rel=1e-6)
    assert effects["Weights in the catch"] == pytest.approx(plain.solved(start, "fbar", 0.3)["catch"] / 10)
    assert effects.abs().is_monotonic_decreasing


def test_the_command_writes_a_folder_that_runs_again_and_keeps_text_as_text(tmp_path, model, command):
    name = "=<b>1</b>"
    options = {name: {"f": [0.1, "fmsy"]}}
    path = write_forecast(
        tmp_path, source=str(model), reference_points=POINTS, options=options, standard_options=True
    )
    status, printed, _ = command("forecast", path, "--out", tmp_path / "out")
    assert status == 0 and "'MSY approach', the catch in 2018 should be no more than" in printed
    table = pd.read_csv(tmp_path / "out/options.csv")
    assert table.option[:3].tolist() == [f"'{name} 0.1", f"'{name} fmsy", "MSY approach"]
    assert "<b>1" not in (tmp_path / "out/report.html").read_text()
    again = ja.forecast(tmp_path / "out/forecast.toml")
    assert_allclose(again.options.catch, table.catch, rtol=1e-12)
    stored = json.loads((tmp_path / "out/summary.json").read_text())
    assert stored["quantities"]["advised_catch"]["estimate"] == pytest.approx(table.catch[2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"options": {"a": {"f": "fmsy"}}}, "options.a.f: there is no reference point 'fmsy'"),
        ({"options": {"a": {"f": 0.1, "catch": 5}}}, "both f and catch"),
        ({"options": {"a": {}}}, "options.a: give a target"),
        ({"options": {"a": {"tac_change": 0.1}}}, "last_tac"),
        ({"options": {"a": {"f": [0.1, 0.1]}}}, "twice"),
        ({"options": {"a": {"f": 0.1, "trigger": 5}}}, "belongs to the advice rule"),
        ({"options": {"a": {"p_above_blim": 0.95}}}, "it needs simulations = 100 or more"),
        ({"options": {"a": {"f": 0.1, "fleets": {"seine": {"landings": 1}}}}}, "no such fleet"),
        ({"options": {"a": {"f": list(np.linspace(0, 1, 1001))}}}, "from 1 to 1,000"),
        ({"advice": "MSY"}, "there is no option 'MSY'"),
        ({"intermediate": {"2010": {"f": 0.1}}}, "intermediate.2010: the years here run from 2016"),
        ({"intermediate": {"next": {"f": 0.1}}}, "must be years"),
        ({"intermediate": {"2018": {"f": 0.1}}, "advice_year": 2018}, "not before the advice year"),
        ({"biology": {"years": [1990, 1995]}}, "biology.years"),
        ({"biology": {"maturity": [1, 1]}}, "biology.maturity"),
        ({"recruitment": "curve"}, "no stock-recruit curve"),
        ({"recruitment": {"value": 5, "years": [2005, 2010]}}, "it has no use"),
        ({"recruitment": {"values": {"2030": 5}}}, "recruitment.values.2030"),
        ({"numbers": {"0": 5}}, "State recruits under"),
        ({"simulations": 5}, "20 or more"),
        ({"simulations": 1_000_000, "years": 50}, "the limit is 100,000,000"),
        ({"source": "nowhere"}, "neither a model file nor"),
    ],
)
def test_check_finds_bad_input(tmp_path, model, content, message):
    with pytest.raises(ja.InputError, match=message):
        ja.check(write_forecast(tmp_path, **{"source": str(model)} | content))


@pytest.mark.parametrize(
    ("content", "key"),
    [
        ({"recruitment": 1e6}, "recruitment"),
        ({"biology": {"weight": [200, 600, 1100, 1600, 2000, 2500]}}, "biology.weight"),
        ({"reference_points": {"blim": 0.5}}, "reference_points.blim"),
        ({"numbers": {"2": 3e5}, "last_tac": 0}, "numbers.2"),
    ],
)
def test_a_value_in_another_unit_is_named(tmp_path, fit, content, key):
    (warning,) = {*forecast(tmp_path, fit, options={"a": {"f": 0}}, **content).warnings} - {*fit.warnings}
    assert warning.startswith(f"{key} has") and warning.endswith("Check its unit.")


def test_a_closed_fishery_reopens_with_a_stated_selectivity(tmp_path):
    stock, selectivity = simulate(0), [0.1, 0.3, 1, 1, 0.8, 0.5]
    stock.f[-3:] = 0
    closed, content = ja.fit(write(tmp_path, CASES["stock"], stock)), {"options": {"a": {"f": 0.2}}}
    with pytest.raises(ja.InputError, match=r"or state fishing\.selectivity"):
        forecast(tmp_path, closed, **content)
    fishing = {"selectivity": selectivity, "landed_share": 1.0, "catch_weight": 1.0}
    plain = Plain(closed)
    vars(plain.means).update(pattern=np.array([selectivity]), landed_share=1.0, catch_weight=1.0)
    expected = plain.solved(plain.year(plain.survivors, 0.0)["survivors"], "fbar", 0.2)
    assert_row(forecast(tmp_path, closed, fishing=fishing, **content).options.iloc[0], expected)


def test_the_risk_of_the_advised_tonnage_is_given_where_each_simulation_takes_its_own(tmp_path, fit):
    content = {
        "simulations": 4000,
        "met_by": "each",
        "errors": {"f_sd": 0.3},
        "reference_points": {"blim": 450},
    }
    content |= {"advice": "a", "options": {"a": {"ssb_next": "blim"}}}
    result = forecast(tmp_path, fit, **content)
    # The catch that leaves Blim is too much for half of the simulations, by the meaning of a median.
    assert result.options.risk[0] < 0.01 and "the risk is 50.0%" in " ".join(result.warnings)


def test_settings_that_cannot_apply_are_named(tmp_path, model):
    path = write_forecast(tmp_path, source=str(model), met_by="each", errors={"f_sd": 0.1})
    assert ja.check(path).count("has no effect without simulations") == 2


@given(st.lists(st.tuples(st.floats(0.01, 50), st.floats(-0.5, 1.5)), min_size=1, max_size=8))
def test_the_search_finds_each_root_or_the_nearest_end(cases):
    rate, wanted = np.array(cases).T
    found = rising_roots(lambda x: -np.expm1(-rate * x) - wanted, -wanted, np.full(rate.size, 3.0), 1e-12)
    reachable = np.clip(wanted, 0, -np.expm1(-3 * rate))
    assert_allclose(-np.expm1(-rate * found), reachable, atol=1e-11)
    assert median(rate) == pytest.approx(np.median(rate))


def test_the_34_rows_of_the_turbot_forecast(tmp_path):
    folder = shared("peers/forecast-turbot/expected")
    ja.import_model("stock", shared("peers/eqsim-turbot/stock.csv"), tmp_path / "turbot", fbar_ages=(2, 6))
    expected = pd.concat([pd.read_csv(folder / name) for name in ("options.csv", "f_range.csv")])
    options = [{"catch": 0}, *({"tac_change": each} for each in (0, 0.15, -0.15))]
    options += [*({"f": each} for each in (0.43, 0.48, 0.25, 0.36, 0.61)), {"f_multiplier": 1}]
    options += [
        *({"ssb_next": each} for each in (2974, 4215, 6387)),
        *({"f": each / 10} for each in range(21)),
    ]
    options.append({"rule": "ices", "trigger": 10435.6446155155 * 0.36 / 0.2})
    result = forecast(
        tmp_path,
        tmp_path / "turbot/model.toml",
        last_tac=4952,
        reference_points={"fmsy": 0.36, "blim": 2974},
        biology={"years": [2017, 2017]},
        recruitment={"years": [1981, 2017]},
        intermediate={"2018": {"f": 0.32}},
        options={str(number): each for number, each in enumerate(options)},
    )
    theirs = expected[["Fbar (2019)", "Catch (2019)", "SSB (2019)", "SSB (2020)"]].to_numpy()
    ours = result.options[["fbar", "catch", "ssb", "ssb_next"]].to_numpy()
    assert len(theirs) == 34
    assert_allclose(ours, [*theirs, theirs[15]], rtol=1e-6, atol=1e-12)
