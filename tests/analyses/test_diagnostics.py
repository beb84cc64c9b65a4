import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from kinds.every_option import CASES
from simulated_stock import write
from support import WEST, arrays_of

import jaxassess as ja
from jaxassess.analyses.diagnostic.peeling import masked_refit
from jaxassess.analyses.reporting import opened_result
from jaxassess.inference.compiling import compilations
from jaxassess.inference.refits import standing
from jaxassess.io.result_tables import long_table
from jaxassess.io.results import Record, new_summary
from jaxassess.report import diagnose_figures, diagnose_page
from jaxassess.report.page import render

X = np.linspace(0, 1, 12)
Y = 1 + 2 * X + np.random.default_rng(1).normal(0, 0.3, 12)


def line(p, data):
    return {"y": -norm.logpdf(data["y"], p["intercept"] + p["slope"] * data["x"], 0.3)}


def drawn(key, p, data):
    return {**data, "y": p["intercept"] + p["slope"] * data["x"] + data["sd"] * jax.random.normal(key, (12,))}


def forecast(p, data):
    return {
        "forecast": p["intercept"] + 2 * p["slope"],
        "last_residual": data["y"][-1] - p["intercept"] - p["slope"],
    }


@pytest.fixture(scope="module")
def regression():
    parameters = {"intercept": ja.Parameter(0.0), "slope": ja.Parameter(1.0, log=True)}
    return ja.Problem(
        line, parameters, {"x": X, "y": Y, "sd": np.array(0.3)}, report=forecast, simulate=drawn
    )


def test_a_problem_gets_the_diagnostics_that_apply(regression, tmp_path):
    result = ja.diagnose(regression, data_sets=10, starts=3)
    entries = result.summary["diagnostics"]
    idle = [name for name in entries if entries[name]["status"] == "not applicable"]
    assert idle == ["retro", "hindcast", "leave_one_out"]
    assert entries["jitter"]["same"] == 3
    interval, hessian = entries["profile"]["intervals"]["intercept"], result.fit.parameters.loc["intercept"]
    assert (interval["lower"], interval["upper"]) == pytest.approx((hessian["lower"], hessian["upper"]))
    assert "Self-test" in (result.save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")


def test_influence_is_the_hat_matrix(regression):
    table = ja.diagnose(regression, only="influence", influence=["slope", "forecast", "last_residual"]).table(
        "influence"
    )
    solved = np.linalg.pinv(np.column_stack([np.ones(12), X]))
    expected = {
        "slope": solved[1],
        "forecast": [1, 2] @ solved,
        "last_residual": np.eye(12)[-1] - [1, 1] @ solved,
    }
    for name, row in expected.items():
        found = table[table["quantity"] == name].set_index("observation")["derivative"]
        np.testing.assert_allclose(found[[f"y[{place}]" for place in range(12)]], row, atol=1e-9)


def test_a_selftest_tells_right_intervals_from_narrow_ones(regression):
    right = ja.diagnose(regression, only="selftest", data_sets=300).summary["diagnostics"]["selftest"]
    assert right["coverage"]["forecast"] == pytest.approx(0.95, abs=0.04) and not right["failed"]
    noisier = regression.with_data({"x": X, "y": Y, "sd": np.array(0.6)})
    wrong = ja.diagnose(noisier, only="selftest", data_sets=300).summary["diagnostics"]["selftest"]
    # Errors twice as large as supposed leave 1.96 standard errors covering 67%.
    assert wrong["coverage"]["intercept"] == pytest.approx(0.673, abs=0.08) and wrong["status"] == "concern"


@pytest.mark.parametrize(
    ("name", "option", "least"), [("selftest", "data_sets", 50), ("jitter", "starts", 10)]
)
def test_a_check_passes_only_with_enough_runs(regression, name, option, least):
    parameters = dict.fromkeys(("intercept", "slope"), ja.Parameter(0.0))
    fit = ja.fit(ja.Problem(line, parameters, regression.data, simulate=drawn))

    def entry(count):
        return ja.diagnose(fit, only=name, **{option: count}).summary["diagnostics"][name]

    assert entry(least)["status"] == "pass"
    for few in map(entry, (4, least - 1)):
        assert few["status"] == "too few to judge" and f"it takes {least}" in few["verdict"]
        assert "cover the truth" not in few["verdict"]


def test_failed_refits_are_counted_and_kept(regression, tmp_path):
    # In such noise many slopes are negative, where a slope on the log scale has no optimum.
    result = ja.diagnose(
        regression.with_data({"x": X, "y": Y, "sd": np.array(30.0)}), only="selftest", data_sets=20
    )
    entry, refits = result.summary["diagnostics"]["selftest"], result.table("selftest_refits")
    assert len(refits) == 20 and 0 < entry["failed"] == (refits["status"] == "failed").sum() == len(
        entry["failures"]
    )
    assert f"{entry['failed']} of 20 refits failed" in entry["verdict"]
    assert "failed refits" in (result.save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")


def two_wells(p, data):
    return (p["x"] ** 2 - 1) ** 2 + 0.3 * p["x"]


def test_jitter_announces_and_saves_a_better_optimum(tmp_path):
    fit = ja.fit(ja.Problem(two_wells, {"x": ja.Parameter(1.0, lower=-3, upper=3)}))
    result = ja.diagnose(fit, only="jitter", scatter=2.0)
    better = ja.load_fit(result.save(tmp_path / "out") / "better_fit")
    assert better.converged and better.values["x"] == pytest.approx(np.roots([4, 0, -4, 0.3]).min())
    assert (
        "better optimum" in result.warnings[0]
        and result.summary["diagnostics"]["jitter"]["status"] == "concern"
    )


def test_only_jitter_applies_to_a_fit_that_failed():
    problem = ja.Problem(lambda p, data: jnp.square(p["a"] + p["b"]), dict.fromkeys("ab", ja.Parameter(1.0)))
    result = ja.diagnose(problem, starts=2)
    statuses = {name: entry["status"] for name, entry in result.summary["diagnostics"].items()}
    assert (
        not result.converged
        and statuses.pop("jitter") == "concern"
        and set(statuses.values()) == {"not applicable"}
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "retro,jiter"}, "Did you mean 'jitter'"),
        ({"peels": 0}, "peels"),
        ({"scatter": float("nan")}, "scatter"),
        ({"profile": "slop"}, "Did you mean 'slope'"),
        ({"only": "retro", "influence": "slope"}, "Add it to only"),
    ],
)
def test_bad_settings_are_refused(regression, options, message):
    with pytest.raises(ja.InputError, match=message):
        ja.diagnose(regression, **options)


@pytest.fixture(scope="module")
def truncated():
    """The reference age of each curve is arbitrary here, so it does not matter that it may move."""
    return ja.fit(WEST, set={"years": [1950, 2008]})


def test_a_peel_equals_a_fresh_fit_and_compiles_nothing(west_fit, truncated, optimised):
    before = len(compilations)
    result = ja.diagnose(west_fit, only="retro,hindcast,jitter,profile", peels=3, starts=2)
    # The model is not compiled again. The hindcast's step of one year is, once.
    assert compilations[before:] in ([], ["jaxassess.analyses.diagnostic.hindcast._one_year"])
    table, keys, columns = result.table("retro"), ["quantity", "year"], ["estimate", "se", "lower", "upper"]
    peel = table[table["peel"] == 3].set_index(keys)[columns]
    fresh = truncated.timeseries.set_index(keys).loc[peel.index, columns]
    # The first year's depletion is exactly 1, and its standard error only rounding.
    np.testing.assert_allclose(peel, fresh, rtol=1e-6, atol=1e-15)
    ssb = table[table["quantity"] == "ssb"].pivot(index="year", columns="peel", values="estimate")
    rho = np.mean([ssb.loc[2011 - peel, peel] / ssb.loc[2011 - peel, 0] - 1 for peel in (1, 2, 3)])
    assert result.summary["diagnostics"]["retro"]["mohns_rho"]["ssb"] == pytest.approx(rho)


def test_leaving_out_a_survey_equals_a_fresh_fit_and_compiles_nothing(west_fit, optimised):
    ja.diagnose(west_fit, only="jitter", starts=1)
    before = len(compilations)
    result = ja.diagnose(west_fit, only="leave-one-out")
    assert len(compilations) == before
    table, entry = result.table("leave_one_out"), result.summary["diagnostics"]["leave_one_out"]
    assert set(table["survey"]) == set(west_fit.array("survey")) and not entry["failed"]
    # A weight of zero is the same model in the same shape. Every kind's test has use = false.
    fresh = ja.fit(WEST, set={"indices.larval_zero_inflated.likelihood_weight": 0})
    own, columns = table[table["survey"] == "larval_zero_inflated"], ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(own[columns], fresh.timeseries[columns], rtol=1e-6, atol=1e-15)
    change = fresh.array("spawning_biomass")[-1] / west_fit.array("spawning_biomass")[-1] - 1
    assert entry["final_change"]["larval_zero_inflated"]["ssb"] == pytest.approx(change)
    assert f"in 2011 is without Larval zero inflated: {change:+.1%}" in entry["verdict"]


@pytest.mark.parametrize(("drift", "status"), [(0.0, "pass"), (0.15, "concern")])
def test_xsa_leaves_out_surveys_and_a_drifting_one_is_a_concern(tmp_path, drift, status):
    indices = {name: {"by_age": [1, 5], "timing": [0.4, 0.6]} for name in ("survey", "q1.north")}
    path, table = write(tmp_path, CASES["xsa"] | {"indices": indices}), tmp_path / "index_at_age.csv"
    first = pd.read_csv(table)
    noise = np.random.default_rng(0).normal(0, 0.1, len(first))
    second = first.assign(
        index="q1.north", value=first["value"] * np.exp(noise + drift * (first["year"] - 2001))
    )
    pd.concat([first, second]).to_csv(table, index=False)
    result = ja.diagnose(path, only="leave_one_out")
    assert result.summary["diagnostics"]["leave_one_out"]["status"] == status
    fresh = ja.fit(path, set={"indices": indices | {"q1.north": indices["survey"] | {"use": False}}})
    own = result.table("leave_one_out").query("survey == 'q1.north'")
    np.testing.assert_allclose(own["estimate"], fresh.timeseries["estimate"], rtol=1e-12)


@pytest.mark.validate
def test_short_series_are_too_few_for_a_hindcast_and_one_survey_is_not_left_out(tmp_path):
    survey = {"by_age": [1, 5], "timing": [0.4, 0.6], "years": [2010, 2016]}
    path = write(tmp_path, CASES["xsa"] | {"indices": {"survey": survey}})
    entries = ja.diagnose(path, only="hindcast,leave_one_out", peels=3).summary["diagnostics"]
    assert entries["hindcast"]["status"] != "pass"
    assert "too few to judge by a runs" in entries["hindcast"]["verdict"]
    assert entries["leave_one_out"] == {
        "status": "not applicable",
        "verdict": "The model has only one survey.",
    }


def test_a_page_of_forty_surveys_and_150_years_names_those_that_matter():
    surveys, years = [f"s{number}" for number in range(40)], np.arange(1871, 2021)
    change = np.arange(40)[:, None, None] / 100
    table = long_table(
        {"survey": surveys, "quantity": ["ssb", "recruits", "fbar", "biomass"], "year": years},
        **{"estimate": 1 + change, "full": 1.0, "full_lower": 0.5, "full_upper": 2.0},
        **{"change": change, "status": "converged"},
    )
    entry = {"status": "pass", "verdict": "", "failures": []}
    labels = {name: f"<{name}>" for name in surveys}
    result = Record(new_summary("diagnose", "Many", diagnostics={"leave_one_out": entry}, labels=labels))
    result.tables["leave_one_out"] = table
    keys = diagnose_figures.leave_one_out(result).keys
    assert len(keys) == 8 and keys["Without <s39>"].y == pytest.approx(1.39)
    page = render(result, list(diagnose_page.sections(result)))
    assert len(page) < 2e6 and "<s39>" not in page and "&lt;s39&gt;" in page


def test_a_peel_keeps_a_zero_sum_and_sheds_a_later_block():
    """The purse seine's second block, and several indices, begin after 1982. Until then, scale needs a prior."""
    fit = ja.fit(WEST.with_name("scaa-priors.toml"), set={"recruitment.sum_to_zero": True})
    peel, held = masked_refit(standing(fit.problem, fit.array("working_estimate")), 32, ["ssb", "recruits"])
    names = np.array(fit.problem.layout.estimated_names)
    later = {f"recruitment.deviations[{year}]" for year in range(1983, 2012)}
    assert set(names[held]) == later | {name for name in names if "purse_seine.selectivity.2" in name}
    deviations = peel.x[np.char.startswith(names, "recruitment.deviations")]
    assert peel.converged and abs(deviations.sum()) < 1e-9 and not deviations[32:].any()


def test_a_hindcast_is_the_projection_of_a_fresh_fit(west_fit, truncated):
    table = ja.diagnose(west_fit, only="hindcast", peels=3).table("hindcast").set_index(["index", "year"])
    history, column = arrays_of(truncated), list(truncated.array("index")).index("larval_zero_inflated")
    # The larval index is spawning biomass at mid-year, before the catch, so it needs only the survivors.
    fecundity = (history["maturity"] * history["spawning_weight"])[-1, 1:]
    expected = history["catchability"][column] * (history["survivors"] * np.exp(-0.07)) @ fecundity
    assert table.loc[("larval_zero_inflated", 2009), "predicted"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.validate
def test_influence_matches_refits_of_edited_tables(west_fit, tmp_path):
    result = ja.diagnose(west_fit, only="influence", influence="ssb_final")
    table = result.table("influence").set_index(["data", "observation"])
    assert result.summary["diagnostics"]["influence"]["refit_disagreement"] < 1e-3
    for data, label, where in [
        ("indices", "can_swns 2005", "year == 2005 and `index` == 'can_swns'"),
        ("catch", "longline 1977", "year == 1977 and fleet == 'longline'"),
        ("catch_at_age", "sport 2000 age 3", "year == 2000 and fleet == 'sport' and age == 3"),
    ]:
        stated, found = pd.read_csv(WEST.parent / f"{data}.csv"), []
        value = next(name for name in stated if name not in ("year", "index", "fleet", "age"))
        for factor in (1.001, 0.999):
            edited = stated.assign(**{value: stated[value] * np.where(stated.eval(where), factor, 1.0)})
            edited.to_csv(tmp_path / "edited.csv", index=False)
            found.append(
                ja.fit(WEST, set={f"data.{data}": tmp_path / "edited.csv"}).array("spawning_biomass")[-1]
            )
        assert table.loc[(data, label), "effect"] == pytest.approx((found[0] - found[1]) / 0.02, rel=1e-3)


def test_the_command_writes_a_table_for_each(west_fit, command, tmp_path):
    west_fit.save(tmp_path / "fit", report=False)
    options = ["--peels", 2, "--starts", 2, "--data-sets", 4, "--out", tmp_path / "out"]
    status, output, _ = command("diagnose", tmp_path / "fit", *options)
    entries = json.loads((tmp_path / "out" / "summary.json").read_text())["diagnostics"]
    assert status == 0 and len(entries) == 7
    for name, entry in entries.items():
        assert (tmp_path / "out" / f"{name}.csv").exists() and entry["verdict"][:30] in output
    assert {entries[name]["status"] for name in ("retro", "jitter", "selftest")} == {"too few to judge"}
    assert "No index has 3 values predicted" in entries["hindcast"]["verdict"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not re.search(
        "ssb_final|recruitment.ssb0|catch_at_age|leave_one|can_swns", page + output.rpartition("Report")[0]
    )

    assert command("report", tmp_path / "out", "--out", tmp_path / "again.html")[0] == 0
    again = (tmp_path / "again.html").read_text(encoding="utf-8")
    assert re.findall('src="(.*?)"', again) == re.findall('src="(.*?)"', page)

    stored = opened_result(tmp_path / "out")
    whole, parts = diagnose_figures.profile(stored).panels
    total = stored.table("profile").query("component == 'total'")["difference"]
    assert whole.y.most == pytest.approx(total.max()) and parts.y.most > 2 * whole.y.most
    # Release 0.1.0 stored none of these.
    del stored.tables["hindcast_fits"], stored.summary["labels"], stored.summary["final_year"]
    del stored.tables["leave_one_out"], stored.summary["diagnostics"]["leave_one_out"]
    assert stored._page().count("<img") == page.count("<img") - 1
