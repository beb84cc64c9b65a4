"""The farm analysis against the paper's tables, a plain SciPy version, and simulated truth."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, least_squares
from support import MODELS, ROOT, shared

import jaxassess as ja
from jaxassess.farming.excess import age_shift
from jaxassess.farming.uncertainty import INPUTS
from jaxassess.io.results import read_record

FOLDER = MODELS / "sbt-farming"
CASE = FOLDER / "case.toml"
TOTALS = pd.read_csv(FOLDER / "totals.csv", index_col="year")
NUMBERS = pd.read_csv(FOLDER / "catch_at_age.csv").pivot(index="year", columns="age", values="catch_n")
LENGTHS = pd.read_csv(FOLDER / "length_at_age.csv").length_cm.to_numpy()
AGES = np.arange(1, 9)
CURVES = {1: (0.224, -1.0019), 2: (0.276, -0.6214), 3: (0.180, -1.3890), 4: (0.21862, -0.96811)}


def wild_weight(months):
    return 3.13088e-5 * (LENGTHS[:-1] + months / 12 * np.diff(LENGTHS)) ** 2.9058


def harvest_weight(months, k, t0, time=0.5, fatness=1.0):
    length = 166.72 * (1 - np.exp(-k * (AGES + months / 12 + time - t0)))
    return 1.12 * fatness * (length / 37.2897) ** (1 / 0.323605) + 1


def shifted(shares, alpha):
    step = 1 if alpha <= 1 else 2
    after = shares.copy()
    for age in range(8 - step):
        after[age] -= (alpha - step + 1) * shares[age]
        after[age + step] += (alpha - step + 1) * shares[age]
    return after


def plain_catch(year, case, **factors):
    factor = dict.fromkeys(INPUTS, 1.0) | factors
    row, shares = TOTALS.loc[year], NUMBERS.loc[year].to_numpy() / NUMBERS.loc[year].sum()
    caged = factor["caged_weight"] * row.caged_kg / row.caged_n
    months = brentq(lambda m: factor["wild_length_weight"] * shares @ wild_weight(m) - caged, -12, 12)
    start, (k, t0) = factor["wild_length_weight"] * wild_weight(months), CURVES[case]
    end = harvest_weight(
        months, k * factor["growth_k"], t0, 0.5 * factor["farming_time"], factor["harvest_length_weight"]
    )
    end = start + factor["pen_growth"] * (end - start)

    def gap(alpha):
        return shifted(shares, alpha) @ end - factor["harvest_weight"] * row.harvest_kg / row.harvest_n

    if gap(0) > 0 or gap(2) < 0:
        alpha = 0 if gap(0) > 0 else 2
    else:
        alpha = brentq(gap, 0, 1) if gap(1) >= 0 else brentq(gap, 1 + 1e-12, 2)
    return row.reported_n * shifted(shares, alpha) @ start / 1000


@pytest.fixture(scope="module")
def paper():
    return ja.farm(CASE)


@pytest.fixture(scope="module")
def with_errors():
    return ja.farm(FOLDER / "errors.toml", set={"draws": 2000})


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "farm")


def test_table_4(paper):
    published = pd.read_csv(FOLDER / "published_implied_k.csv")
    # Half a unit of the last printed digit, and 2003 and 2009 round one unit low.
    assert_allclose(paper.results.query("case == 1").implied_k, published.vbk_per_year, atol=0.00052, rtol=0)


def test_table_5(paper):
    ours, published = paper.results, pd.read_csv(FOLDER / "published_catch.csv")
    assert list(ours)[:6] == ["year", "case", "reported_t", "estimated_t", "excess_t", "excess_percent"]
    assert ours[["case", "year"]].equals(published[["case", "year"]])
    assert_allclose(ours.estimated_t, published.estimated_t, atol=0.95, rtol=0)
    assert_allclose(ours.excess_t, published.excess_t, atol=1.25, rtol=0)
    assert_allclose(ours.excess_percent, published.excess_pct, atol=0.55, rtol=0)
    assert paper.table("cases").mean_excess_percent.round(1).tolist() == [34.5, 7.5, 75.3, 42.4]
    held = ours[ours.at_bound]
    assert list(zip(held.case, held.year, strict=True)) == [
        (2, 2002),
        (2, 2004),
        (2, 2008),
        (2, 2012),
        (3, 2011),
    ]
    assert (held.derivative == "at_bound").all()
    assert ours.delta_se_t.isna().all()


def test_table_3(paper):
    by_year = pd.read_csv(shared("data/sbt-farming/published_table3_by_year.csv"))
    by_age = pd.read_csv(shared("data/sbt-farming/published_table3_by_age.csv"))
    ours, at_age = paper.results.query("case == 1"), paper.table("at_age").query("case == 1")
    assert (ours.capture_months - by_year.adj_months).abs().max() < 0.00035
    assert (ours.age_shift - by_year.alpha).abs().max() < 0.00015
    assert (at_age.estimated_n - by_age.shifted_wild_n).abs().max() < 15.5


def test_a_shift_of_three_years_gives_table_6():
    row = ja.farm(CASE, set={"max_shift": 3}).results.query("case == 3 and year == 2011").iloc[0]
    assert round(row.estimated_t) == 8069
    assert not row.at_bound


def test_catch_and_derivatives_match_a_plain_version(paper):
    rows = paper.results
    assert_allclose(rows.estimated_t, list(map(plain_catch, rows.year, rows.case)), rtol=1e-6)
    slopes = paper.table("derivatives").query("year in (2002, 2011)")
    differences = [
        (
            plain_catch(row.year, row.case, **{row.input: 1 + 1e-5})
            - plain_catch(row.year, row.case, **{row.input: 1 - 1e-5})
        )
        / 2e-3
        for row in slopes.itertuples()
    ]
    assert_allclose(slopes.excess_t_per_percent, differences, rtol=1e-5, atol=1e-5)
    ranking = paper.table("ranking").query("case == 1").set_index("input").mean_excess_t_per_percent
    means = paper.table("derivatives").query("case == 1").groupby("input").excess_t_per_percent.mean()
    assert_allclose(ranking, means[ranking.index])
    assert ranking.abs().is_monotonic_decreasing


def test_a_known_shift_is_recovered(copy):
    totals, alphas = TOTALS.copy(), np.r_[np.linspace(0.05, 0.95, 9), 1.6, 1.7, 1.8, 1.95]
    shares = NUMBERS.div(NUMBERS.sum(axis=1), axis=0).to_numpy()
    true = np.array(list(map(shifted, shares, alphas)))
    totals["caged_kg"] = totals.caged_n * (shares @ wild_weight(1.5))
    totals["harvest_kg"] = totals.harvest_n * (true @ harvest_weight(1.5, *CURVES[1]))
    totals.to_csv(copy / "totals.csv")
    found = ja.farm(copy / "case.toml").results.query("case == 1")
    assert_allclose(found.capture_months, 1.5, rtol=1e-10)
    assert_allclose(found.age_shift, alphas, atol=1e-6)
    assert_allclose(found.estimated_t, totals.reported_n * (true @ wild_weight(1.5)) / 1000, rtol=1e-6)


def test_growth_fitted_to_ratios():
    result = ja.farm(FOLDER / "ratios.toml")
    weights = wild_weight(1)[1:6] * [1.818, 1.544, 1.448, 1.448, 1.448]
    lengths = 37.2897 * ((weights - 1) / 1.12) ** 0.323605
    best = least_squares(
        lambda x: 166.72 * (1 - np.exp(-x[0] * (AGES[1:6] + 7 / 12 - x[1]))) - lengths,
        [0.2, -1],
        ftol=1e-14,
        xtol=1e-14,
    )
    cases = result.table("cases")
    assert_allclose(cases[["k", "t0"]], [CURVES[1], best.x], rtol=1e-5)
    assert round(cases.k[1], 3) == 0.224
    # The ratios are of weights, so the harvest length-weight all but cancels when they are refitted.
    slopes = result.table("ranking").query("input == 'harvest_length_weight'").mean_excess_t_per_percent
    assert abs(slopes.iloc[1]) < 0.05 * abs(slopes.iloc[0])


def test_ratios_that_no_curve_fits(copy):
    (copy / "growth_ratios.csv").write_text("age,growth_ratio\n2,9\n3,1.1\n")
    with pytest.raises(ja.InputError, match=r"cases\.2\.growth_ratios: no growth curve"):
        ja.farm(copy / "ratios.toml")


def test_one_error_gives_the_limits_that_its_own_limits_do():
    """The catch rises with the harvest weight, so their quantiles correspond, even across a bound."""
    rows = ja.farm(CASE, set={"errors.harvest_weight": 0.03}).results.query("case == 2")
    sd = np.sqrt(np.log1p(0.03**2))
    for column, z in (("monte_carlo_lower_t", -1.96), ("monte_carlo_upper_t", 1.96)):
        # Three standard errors of that quantile, in 4000 draws.
        low, high = (
            np.array([plain_catch(year, 2, harvest_weight=np.exp((z + slack) * sd)) for year in rows.year])
            for slack in (-0.127, 0.127)
        )
        assert ((rows[column] + rows.reported_t).between(low - 0.01, high + 0.01)).all()
    stuck = rows.query("year == 2002").iloc[0]
    assert stuck.delta_se_t == 0 < stuck.monte_carlo_se_t


def test_delta_method_and_monte_carlo_agree_where_smooth(with_errors):
    rows = with_errors.results
    smooth = rows.query("derivative == 'smooth'")
    assert_allclose(smooth.delta_se_t, smooth.monte_carlo_se_t, rtol=0.07)
    flags = rows.set_index(["case", "year"]).derivative
    assert flags[[(1, 2008), (1, 2013), (2, 2003), (3, 2013)]].tolist() == [
        "smooth",
        "near_jump",
        "near_bound",
        "near_bound",
    ]


@pytest.mark.parametrize("independent", [False, True])
def test_only_independent_errors_average_out(independent):
    result = ja.farm(CASE, set={"errors.harvest_weight": {"cv": 0.002, "independent": independent}})
    yearly, mean = result.results.query("case == 1").delta_se_t, result.table("cases").iloc[0]
    assert_allclose(mean.delta_se_t, np.linalg.norm(yearly) / 13 if independent else yearly.mean())
    assert_allclose(mean.monte_carlo_se_t, mean.delta_se_t, rtol=0.035)


def test_draws_without_a_solution_are_reported():
    result = ja.farm(CASE, set={"errors.caged_weight": 0.5, "draws": 250})
    assert any("of 250 draws have no month" in text for text in result.warnings)


@given(
    st.lists(st.floats(0.01, 1), min_size=5, max_size=5),
    st.lists(st.floats(0.5, 10), min_size=5, max_size=5),
    st.floats(0.1, 40),
)
def test_a_shift_keeps_every_fish_and_meets_its_target_or_a_bound(numbers, gains, target):
    shares, weights = np.array(numbers) / sum(numbers), np.cumsum(gains)
    destinations = np.array([np.eye(5)[:, [1, 2, 3, 4, 4]], np.eye(5)[:, [2, 3, 4, 3, 4]]])
    shift, after, means = map(np.asarray, age_shift(shares, destinations, weights, np.float64(target)))
    assert after.min() >= -1e-12
    assert after.sum() == pytest.approx(1)
    if means[0] <= target <= means.max():
        assert after @ weights == pytest.approx(target)
    else:
        assert shift == (0 if target < means[0] else 2)


def test_command_writes_a_folder_that_runs_again(command, tmp_path, with_errors):
    status, printed, _ = command(
        "farm", FOLDER / "errors.toml", "--set", "draws=2000", "--out", tmp_path / "out"
    )
    assert status == 0
    assert "held at 2 in 2011" in printed
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") == 5
    assert read_record(tmp_path / "out").table("results").equals(with_errors.results)
    assert ja.farm(tmp_path / "out" / "case.toml").results.equals(with_errors.results)
    assert not ja.farm(tmp_path / "out" / "case.toml", seed=1).results.equals(with_errors.results)


def test_an_assessment_reads_the_corrected_tables(paper, tmp_path):
    paper.save(tmp_path / "out", report=False)
    (tmp_path / "model.toml").write_text(
        """
        ages = [1, 8]
        data = { catch = "out/case1_catch.csv", catch_at_age = "out/case1_catch_at_age.csv" }
        biology = { natural_mortality = 0.2, maturity = [0, 0, 0, 0, 1, 1, 1, 1], weight = 20.0 }
        recruitment = { curve = "beverton_holt", steepness = 0.7, sigma = 0.6 }
        fleets.farm.selectivity = { form = "free", ages = [1, 8] }
        """
    )
    model, rows = ja.load_model(tmp_path / "model.toml"), paper.results.query("case == 1")
    at_age = paper.table("at_age").query("case == 1")
    assert_allclose(model.catch[:, 0], rows.estimated_t)
    numbers = at_age.estimated_n.to_numpy().reshape(13, 8)
    assert_allclose(
        [row.observed for row in model.compositions[0].rows], numbers / numbers.sum(axis=1, keepdims=True)
    )
    assert_allclose(numbers.sum(axis=1), TOTALS.reported_n)
    assert_allclose(
        (at_age.estimated_n * at_age.capture_weight_kg).groupby(at_age.year).sum() / 1000, rows.estimated_t
    )

    rows[["year", "reported_t"]].to_csv(tmp_path / "reported.csv", index=False)
    raised = {"data.catch": "reported.csv", "fleets.farm.catch_multiplier": "out/case1_catch_multiplier.csv"}
    assert_allclose(ja.load_model(tmp_path / "model.toml", raised).catch, model.catch)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("totals.csv", "5162000", "5162", "in 2001, reported_kg over reported_n"),
        ("totals.csv", "9449403", "", "row 2: harvest_kg is missing"),
        ("totals.csv", "caged_n", "cages", "no column 'caged_n'"),
        ("catch_at_age.csv", "2001,3,221365,as_printed\n", "", "no catch for age 3 in 2001"),
        ("catch_at_age.csv", "2001,8,0", "2001,9,5", "need lengths at ages 9 and 10"),
        ("catch_at_age.csv", "221365", "-1", "row 4: the catch is -1"),
        ("length_at_age.csv", "97.2", "79.2", "row 4: the length does not rise"),
        ("length_at_age.csv", "3,97.2,as_printed\n", "", "no gap"),
        ("growth_ratios.csv", "1.818", "0.818", "row 2: the weight at harvest"),
        ("case.toml", "3.13088e-5", "3.13088e-2", "wild.length_weight_a are for kg"),
        ("case.toml", "whole_weight_factor = 1.12", "whole_weight_factor = 112.0", "times a wild one"),
        ("case.toml", "166.72", "1.6672", "wild.linf"),
        ("case.toml", "farming_time = 0.5", "farming_time = 6", "farming_time"),
        ("case.toml", "[data]", "years = [1990, 2005]\n[data]", "must lie within"),
        ("case.toml", "[data]", "errors.harvest_wieght = 0.1\n[data]", "Did you mean 'harvest_weight'"),
        ("ratios.toml", "capture_months = 1", "k = 0.2", "cases.2: give either k and t0"),
    ],
)
def test_bad_input(copy, file, old, new, message):
    text = (copy / file).read_text()
    assert old in text
    (copy / file).write_text(text.replace(old, new))
    with pytest.raises(ja.InputError, match=message):
        ja.farm(copy / "ratios.toml")


def test_check_does_not_import_jax():
    code = f"import sys, jaxassess as ja; ja.check({str(CASE)!r}); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
