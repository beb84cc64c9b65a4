import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain_asap import PlainAsap
from support import shared

import jaxassess as ja
from jaxassess.errors import InputError

YEARS, AGES = np.arange(2001, 2017), np.arange(1, 7)
WEIGHT = np.linspace(1, 0.8, 16)[:, None] * AGES**1.5
MATURITY = np.tile([0, 0.5, 1, 1, 1, 1], (16, 1))


def logistic(midpoint, slope):
    return 1 / (1 + np.exp((midpoint - AGES) / slope))


def curve_rows(form, starts, phases):
    rows, first = np.tile([0.0, -1, 0, 1], (12, 1)), {1: 0, 2: 6, 3: 8}[form]
    rows[first : first + len(starts), :2] = np.column_stack([starts, np.broadcast_to(phases, len(starts))])
    return rows


def simulated():
    """The items of an ASAP file whose data have no error, in order, and the spawning biomass behind them."""
    dome = logistic(1.5, 0.5) * (1 - logistic(4, 0.8))
    blocks = np.array([logistic(2.5, 0.6), [0, 0.4, 1, 0.7, 0.5, 0.5], dome])
    block = np.array([[1] * 16, [2] * 8 + [3] * 8, [1] * 16])
    f = np.random.default_rng(2).uniform(0.05, 0.3, (3, 16, 1)) * blocks[block - 1]
    z = f.sum(axis=0) + 0.2
    unfished = np.exp(-0.2 * (AGES - 1)) / np.where(AGES == 6, 1 - np.exp(-0.2), 1)
    per_recruit = (MATURITY * WEIGHT) @ unfished * np.exp(-0.2 * 0.25)
    a, b = 4 * 0.7 * 1000 / 2.5, 1000 * per_recruit[-1] * 0.3 / 2.5
    numbers, ssb = np.zeros((17, 6)), np.zeros(16)
    numbers[0, 1:] = [900, 400, 350, 100, 150]
    parents = (numbers[0] * np.exp(-0.25 * z[0]) * MATURITY[0]) @ WEIGHT[0]
    numbers[0, 0] = a * parents / (b + parents)
    for year in range(16):
        ssb[year] = (numbers[year] * np.exp(-0.25 * z[year]) * MATURITY[year]) @ WEIGHT[year]
        alive = numbers[year] * np.exp(-z[year])
        numbers[year + 1] = [a * ssb[year] / (b + ssb[year]), *alive[:4], alive[4:].sum()]
    catch = numbers[:-1] * f / z * (1 - np.exp(-z))
    seen = numbers[:-1] * np.exp(-z * np.array([3, 6, 0, 9])[:, None, None] / 12)
    seen *= np.array([logistic(2, 1) * (AGES > 1), [0.5, 1, 0.8, 0, 0, 0], AGES, blocks[0]])[:, None]
    totals = 0.01 * np.array(
        [(seen[0] * WEIGHT).sum(axis=1), seen[1].sum(axis=1), YEARS, seen[3].sum(axis=1)]
    )
    totals[0, 4] = -999
    seen[1, :, 3:] = 50  # Ages beyond an index's range must not count.
    catch = np.concatenate([catch, (catch * WEIGHT).sum(axis=2, keepdims=True)], axis=2)
    catch[1, :8, 0] = 5  # Nor must fish at an age that is not selected.
    ones, estimated = np.ones((16, 1)), [-1, 1, -1, 1, 1, 1]
    items = {
        "sizes": [16, 2001, 6, 3, 3, 4],
        "mortality": np.full((16, 6), 0.2),
        "spawning": [0, 0.25],
        "maturity": MATURITY,
        "matrices": 2,
        "weights": [WEIGHT, 0.7 * WEIGHT**0.9],
        "pointers": [1] * 10,
        "block": block,
        "forms": [2, 1, 3],
        "curves": [
            curve_rows(2, [3, 1], 2),
            curve_rows(1, [0, 0.5, 1, 0.5, 0.5, 0.5], estimated),
            curve_rows(3, [2, 1, 5, 1], 2),
        ],
        "fleet_ages": [[1, 1, 1], [6, 6, 6]],
        "f_report": [3, 5, 1],
        "constants": 0,
        "release_mortality": [0, 0, 0],
        "catch": catch,
        "discards": 0 * catch,
        "released": np.zeros((3, 16, 6)),
        "units": [[1, 2, 2, 2], [1, 2, 2, 2]],
        "index_weights": [1] * 4,
        "months": [4, 7, 1, 10],
        "links": [-1, -1, -1, 3],
        "index_forms": [2, 1, 3, 1],
        "index_ages": [[2, 1, 1, 1], [6, 3, 6, 6]],
        "fit_ages": [1, 1, 1, 0],
        "use": [1, 1, 0, 1],
        "index_curves": [
            curve_rows(2, [3, 0.5], 1),
            curve_rows(1, [0.3, 1, 0.3], [1, -1, 1]),
            curve_rows(3, [1, 1, 5, 1], -1),
            curve_rows(1, [0], -1),
        ],
        "indices": [
            np.column_stack([YEARS, totals[at], 0.2 * ones, seen[at] * (WEIGHT if at == 0 else 1), 50 * ones])
            for at in range(4)
        ],
        "phases": [1, 2, 2, 2, 1, -1, 1, -1],
        "recruitment_cv": np.full(16, 0.5),
        "index_lambdas": [1, 2, 1, 1],
        "catch_lambdas": [1, 4, 1],
        "discards_lambdas": [0, 0, 0],
        "catch_cv": np.full((16, 3), 0.1),
        "discards_cv": np.full((16, 3), 0.3),
        "catch_samples": np.full((16, 3), 100),
        "discards_samples": np.zeros((16, 3)),
        "f_penalty": [[0] * 3, [1] * 3],
        "f_steps_penalty": [[0] * 3, [1] * 3],
        "numbers_penalty": [0, 1],
        "recruitment_lambda": 1,
        "q_penalty": [[0] * 4, [1] * 4],
        "q_steps_penalty": [[0] * 4, [1] * 4],
        "steepness_penalty": [0, 1],
        "scale_penalty": [0, 1],
        "numbers_flag": 1,
        "numbers_guess": [900, 700, 500, 300, 200, 200],
        "f_guess": [0.1] * 3,
        "q_guess": [0.02] * 4,
        "scale_is_recruits": 1,
        "scale": 800,
        "steepness": 0.7,
        "max_f": 5,
        "ignore_guesses": 0,
        "projection": [0, 1, 1, 1, 2017, 2017, -1, 3, -99, 1],
        "end": [0] * 9 + [-23456],
    }
    return items, ssb


def noisy():
    items, random = simulated()[0], np.random.default_rng(3)
    items = {name: np.array(values) for name, values in items.items()}
    items["catch"] *= random.lognormal(0, 0.1, items["catch"].shape)
    items["indices"][:, :, [1, 3, 4, 5, 6, 7, 8]] *= random.lognormal(0, 0.15, (4, 16, 7))
    return items


def with_discards_and_penalties():
    items = noisy()
    items["released"][0, 3:] = np.linspace(0.8, 1, 13)[:, None] * [1, 0.6, 0.2, 0.1, 0, 0]
    items["released"][2, :, :2] = 0.3  # This fleet's discards are not observed.
    items["discards"][0, 2:] = items["catch"][0, 2:] * [3, 0.8, 0.1, 0.05, 0.01, 0, 0.05]
    items["discards_samples"][:12, 0] = 30
    items["block"][1, -3:] = 2  # A block returns, and a second fleet shares one in part.
    items["block"][2, :5] = 3
    items["curves"][1, [1, 3], 2:] = [[1, 0.2], [2, 0.5]]
    items["curves"][2, 8:, 2:] = [1, 0.3]
    return items | {
        "pointers": [1, 2, 1, 1, 1, 1, 1, 1, 1, 2],
        "fleet_ages": [[1, 2, 1], [6, 6, 5]],
        "f_report": [2, 5, 3],
        "constants": 1,
        "release_mortality": [0.6, 0, 0.5],
        "discards_lambdas": [2, 0, 0],
        "units": [[1, 2, 2, 2], [2, 1, 2, 1]],
        "index_weights": [1, 2, 1, 2],
        "months": [-1, 7, 1, 10],
        "index_ages": [[2, 1, 1, 2], [6, 3, 6, 5]],
        "fit_ages": [1, 1, 1, 1],
        "phases": [1, 2, 2, 2, 1, 3, 1, 3],
        "f_penalty": [[1, 0, 2], [0.3, 1, 0.5]],
        "f_steps_penalty": [[1, 0.5, 0], [0.4, 0.3, 1]],
        "numbers_penalty": [2, 0.5],
        "recruitment_lambda": 0.5,
        "q_penalty": [[1, 0, 0, 3], [0.2, 1, 1, 0.6]],
        "q_steps_penalty": [[1, 2, 0, 1], [0.05, 0.1, 1, 0.02]],
        "steepness_penalty": [1, 0.1],
        "scale_penalty": [1, 0.4],
        "max_f": 0.22,
    }


def with_fixed_values_and_a_closure():
    items = noisy()
    items["catch"][2, 6:10] = 0
    items["index_curves"][1, :3] = [[0.4, 1, 1, 0.3], [0.8, 1, 0, 1], [0.6, 1, 0, 1]]  # No age is fixed.
    return items | {
        "f_report": [2, 5, 2],
        "phases": [-1, 2, 2, 2, -1, -1, 1, -1],
        "f_guess": [0.12, 0.2, 0.1],
        "q_guess": [0.01, 0.012, 1, 0.01],
        "catch_lambdas": [1, 0.1, 1],
        "numbers_penalty": [1, 0.3],
        "numbers_flag": 2,
        "recruitment_lambda": 0,
        "scale_is_recruits": 0,
        "scale": 20000,
    }


def text(items):
    return "".join(
        f"# {name}\n"
        + "".join(
            " ".join(map(str, row)) + "\n"
            for row in np.reshape(values, (-1, np.shape(values)[-1] if np.ndim(values) else 1))
        )
        for name, values in items.items()
    )


def imported(folder, content):
    (folder / "stock.dat").write_text(content)
    return ja.import_model("asap", folder / "stock.dat", folder / "out")


@pytest.mark.validate
def test_georges_bank_haddock_matches_asap(command, tmp_path):
    case = shared("peers/asap3-gbhaddock")
    status, output, _ = command("import", "asap", case / "BASE_3.DAT", "--out", tmp_path)
    fit, theirs = ja.fit(tmp_path / "model.toml"), pd.read_csv(case / "expected" / "summary.csv")
    assert status == 0 and "before 1 January" in output and fit.converged
    for ours, name in {"ssb": "SSB", "recruits": "R", "fbar": "Freport", "biomass": "jan1_biomass"}.items():
        assert_allclose(
            fit.timeseries[fit.timeseries["quantity"] == ours]["estimate"], theirs[name], rtol=1e-5
        )
    assert_allclose(fit.timeseries.query("quantity == 'ssb'")["se"].iloc[[0, -1]], [18198, 43032], rtol=1e-4)
    assert fit.components["indices"] == pytest.approx(41.98522, abs=1e-4)


@pytest.mark.validate
def test_several_fleets_and_every_form_give_back_the_truth(tmp_path):
    items, ssb = simulated()
    imported(tmp_path, text(items))
    fit = ja.fit(tmp_path / "out" / "model.toml")
    assert fit.converged and list(fit.array("index")) == ["index_1", "index_2", "index_4"]
    assert_allclose(fit.array("spawning_biomass"), ssb, rtol=1e-6)
    assert fit.parameters.loc["fleets.fleet_1.selectivity.slope", "estimate"] == pytest.approx(1 / 0.6)
    assert_allclose(fit.model.catch_sd, np.sqrt(np.log(1.01)))
    assert_allclose(fit.model.catch_errors.weight[0], [1, 4, 1])


@pytest.fixture(
    scope="module",
    params=[
        with_discards_and_penalties,
        pytest.param(with_fixed_values_and_a_closure, marks=pytest.mark.validate),
    ],
)
def beside_asap(request, tmp_path_factory):
    """The import's warnings, its fit, and the optimum of ASAP's own objective."""
    folder, items = tmp_path_factory.mktemp("asap"), request.param()
    warnings = imported(folder, text(items)).warnings
    return warnings, ja.fit(folder / "out" / "model.toml"), PlainAsap(items).fit()


def test_every_option_reaches_the_optimum_of_asaps_objective(beside_asap):
    _, fit, theirs = beside_asap
    assert fit.converged
    for name in ("ssb", "recruits", "fbar"):
        assert_allclose(fit.timeseries.query("quantity == @name")["estimate"], theirs[name], rtol=1e-5)


def test_the_stock_lands_what_asap_lands_and_kills_the_discards(beside_asap):
    _, fit, theirs = beside_asap
    data, f = fit.dataset, fit.stock.history.f
    z = data.f + data.natural_mortality
    killed = data.effort * data.selectivity * data.numbers * (1 - np.exp(-z)) / z
    discards = (killed * (1 - data.landed_share) * data.discard_weight).sum("age")
    assert_allclose(data.landings.T, theirs["landings"], rtol=1e-4, atol=1e-6)
    assert_allclose(discards.T, theirs["discards"], rtol=1e-4)
    fbar = fit.stock.structure.fbar(f.T, data.numbers.values.T, data.stock_weight.values.T)
    assert_allclose(fbar, theirs["fbar"], rtol=1e-5)


def test_what_differs_is_in_the_model_file_and_the_fit(beside_asap):
    warnings, fit, _ = beside_asap
    assert len(warnings) > 1 and all(warning in fit.summary["note"] for warning in warnings)


def test_what_is_not_carried_over_is_listed(tmp_path):
    items, _ = simulated()
    (plain,) = imported(tmp_path, text(items)).warnings
    items["discards"] = 0.5 * items["catch"]
    items["catch"][0, 3, 2] = -999
    items["projection"][0] = items["end"][0] = 1
    warnings = imported(tmp_path, text(items)).warnings
    for words in ("no released fish die", "negative values", "projections", "MCMC", plain):
        assert any(words in warning for warning in warnings)
    note = ja.load_model(tmp_path / "out" / "model.toml").spec.note
    assert all(warning in note for warning in warnings)


def test_first_year_numbers_that_no_data_cover_stay_at_their_guesses(tmp_path):
    ages = {"fleet_ages": [[1] * 3, [4] * 3], "index_ages": [[1] * 4, [3, 3, 6, 4]], "steepness": 1}
    assert "above 4" in imported(tmp_path, text(simulated()[0] | ages)).warnings[0]
    numbers = ja.load_model(tmp_path / "out" / "model.toml").spec.initial.numbers
    assert numbers.fixed == [False, False, False, True, True]


def test_what_asap_holds_is_held(tmp_path):
    """With its guesses ignored, ASAP holds a parameter in the middle of its bounds."""
    items = simulated()[0] | {"phases": [-1, -1, 1, -1, -1, -1, 1, -1]}
    for ignored, steepness, f, q, selected in (
        (0, 0.7, 0.1, 0.02, 1),
        (1, 0.6, np.exp(-6.5), np.exp(-12.5), 0.5),
    ):
        imported(tmp_path, text(items | {"ignore_guesses": ignored}))
        spec = ja.load_model(tmp_path / "out" / "model.toml").spec
        fleet, index = spec.fleets["fleet_1"], spec.indices["index_2"]
        held = [
            spec.recruitment.steepness,
            fleet.first_f,
            fleet.f_steps,
            index.catchability,
            spec.initial.numbers,
        ]
        assert all(each.fixed == [True] for each in held)
        assert_allclose([each.start for each in held[:4]], [steepness, f, 0, q], rtol=1e-5)
        assert (
            held[4].start == items["numbers_guess"][1:] and index.selectivity[0].values.start[1] == selected
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# spawning\n0.0 0.25", "# spawning\n0.0 0,25", "line 21: '0,25'"),
        ("# months\n4", "# months\n14", "at most 13"),
        ("\n2003.0 ", "\n2004.0 ", "a row for every year"),
        ("# end\n0", "# end\n0 0", "check value"),
        (" -23456", "", "ends here"),
    ],
)
def test_a_fault_gives_its_file_and_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"stock\.dat, .*{message}"):
        imported(tmp_path, text(simulated()[0]).replace(old, new))
    assert not (tmp_path / "out").exists()


@settings(max_examples=25)
@example("catch_cv", 3, -1)
@example("catch", 6, 0)
@given(st.sampled_from(list(simulated()[0])), st.integers(0, 200), st.sampled_from([-1, 0, 0.5, 1, 2, 3, 7]))
def test_a_changed_value_is_refused_or_gives_a_valid_model(tmp_path, name, at, value):
    items = simulated()[0]
    items[name] = np.array(items[name], dtype=float)
    unchanged = items[name].flat[at % items[name].size] == value
    items[name].flat[at % items[name].size] = value
    try:
        imported(tmp_path, text(items))
    except InputError as refusal:
        # Any of these values is valid in an item that is only a weight or a spread.
        harmless = name.endswith(("_cv", "_samples")) or (
            name.endswith(("lambdas", "penalty")) and value >= 0
        )
        assert not (unchanged or harmless) and "stock.dat" in str(refusal)
        return
    model = ja.load_model(tmp_path / "out" / "model.toml")
    assert_allclose(model.catch.T, items["catch"][..., -1])
    assert_allclose(model.mortality, items["mortality"])
