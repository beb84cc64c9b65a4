import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_stock import known_stock
from numpy.testing import assert_allclose
from support import shared

import jaxassess as ja
from jaxassess.errors import InputError
from jaxassess.kinds.cohort.cohorts import MAX_MORTALITY, fishing_mortality, survivors_at


def imported(tmp_path_factory, case):
    folder = tmp_path_factory.mktemp(case)
    ja.import_model("lowestoft", shared(f"peers/{case}/index.txt"), folder)
    return folder / "model.toml"


@pytest.fixture(scope="module")
def north_sea(tmp_path_factory):
    return imported(tmp_path_factory, "xsa-ple4")


@pytest.fixture(scope="module")
def irish_sea(tmp_path_factory):
    return imported(tmp_path_factory, "xsa-ple7a")


def expected(case, name):
    return pd.read_csv(shared(f"peers/{case}/expected/{name}.csv"))


@given(st.floats(1e-6, 8), st.floats(0.01, MAX_MORTALITY), st.booleans())
def test_back_calculation_inverts_the_catch_equation(f, m, exact):
    catch = f / (f + m) * -np.expm1(-f - m) if exact else np.exp(-m / 2) * -np.expm1(-f)
    assert survivors_at(catch, f, m, exact) == pytest.approx(np.exp(-f - m), rel=1e-12)
    assert fishing_mortality(catch, np.exp(-f - m), m, exact) == pytest.approx(f, rel=1e-12)


def test_north_sea_plaice_matches_flxsa_after_its_30_iterations(north_sea):
    fit = ja.fit(north_sea, set={"max_iterations": 30})
    assert not fit.converged and "after 30 iterations" in fit.warnings[0]
    assert_allclose(fit.array("numbers"), expected("xsa-ple4", "N").iloc[:, 1:], rtol=1e-10)
    assert_allclose(fit.array("f"), expected("xsa-ple4", "F").iloc[:, 1:], rtol=1e-10)
    assert_allclose(fit.array("catchability"), expected("xsa-ple4", "catchability")["q"], rtol=1e-8)
    residuals = np.log(fit.dataset["index_observed"] / fit.dataset["index_predicted"])
    for row in expected("xsa-ple4", "residuals").dropna().iloc[::7].itertuples():
        name = f"{row.fleet.lower().replace('-', '_')}_age_{row.age}"
        assert float(residuals.sel(year=row.year, index=name)) == pytest.approx(row.residual, abs=1e-8)

    theirs = expected("xsa-ple4", "survivor_weights").replace({"source": {"fshk": "F shrinkage"}})
    for row in fit.table("survivors").itertuples():
        cohort = theirs[theirs["yrcls"] == row.year_class]
        own = cohort if row.source == "All" else cohort[cohort["source"] == row.source]
        mean = np.average(own["nhat"], weights=own["w"])
        assert row.weight == pytest.approx(own["w"].sum() / cohort["w"].sum(), rel=1e-8)
        if row.source != "All":
            assert np.log(row.survivors) == pytest.approx(mean, abs=1e-8)
        if len(own) > 1:
            scatter = np.average((own["nhat"] - mean) ** 2, weights=own["w"])
            assert row.external_se == pytest.approx(np.sqrt(scatter / (len(own) - 1)), rel=1e-7)
        if row.age == 1 and row.source == "SNS":
            assert row.internal_se**-2 == pytest.approx(own["w"].sum() * np.exp(fit.array("f")[-1, 0]))


@pytest.mark.parametrize("run", range(1, 17))
def test_irish_sea_plaice_matches_the_reference_runs(irish_sea, run):
    row = pd.read_csv(shared("peers/xsa-ple7a/runs.csv")).set_index("run").loc[run]
    settings = {
        "max_iterations": 30,
        "taper.use": False,
        "shrinkage": {"se": row.fse, "years": int(row.shk_yrs), "ages": int(row.shk_ages)},
        "catchability.plateau_age": int(row.qage),
    }
    fit = ja.fit(irish_sea, set=settings)
    numbers, f = (expected("xsa-ple7a", name).set_index("run").loc[run].iloc[:, 1:] for name in "NF")
    # The rounding of the tables, as their notes give it.
    assert_allclose(fit.array("numbers"), numbers, rtol=4e-5)
    assert_allclose(fit.array("f"), f, atol=6e-6, rtol=0)


def test_by_default_it_converges_and_is_stored(north_sea, command, tmp_path):
    status, output, _ = command("fit", north_sea, "--out", tmp_path / "fit")
    fit = ja.load_fit(tmp_path / "fit")
    assert status == 0 and "converged" in output
    assert "Survivors by source" in (tmp_path / "fit" / "report.html").read_text()
    assert np.abs(fit.array("f") - expected("xsa-ple4", "F").values[:, 1:]).max() == pytest.approx(
        0.0041, abs=5e-5
    )
    assert fit.timeseries["se"].isna().all() and (fit.parameters["se"] > 0).all()
    with pytest.raises(InputError, match="no likelihood"):
        fit.profile("ssb_final")


def test_power_model_and_population_shrinkage_follow_their_equations(north_sea):
    fit = ja.fit(
        north_sea, set={"catchability.power_to_age": 1, "taper.use": False, "catchability.min_se": 0.01}
    )
    numbers, z, index = fit.array("numbers"), fit.array("f")[:, 0] + 0.1, fit.array("index_observed")[:, 0]
    seen = np.isfinite(index)
    x = np.log(index * 0.09 * z / (np.exp(-0.66 * z) - np.exp(-0.75 * z)))[seen]
    y = np.log(numbers[seen, 0])
    power, intercept = np.polyfit(y, x, 1)
    implied = (x - intercept) / power
    variance = ((implied - y) ** 2).sum() / (x.size - 2)
    variance *= 1 + 1 / x.size + (x[-1] - x.mean()) ** 2 / ((x - x.mean()) ** 2).sum()
    rows = fit.table("survivors").query("age == 1").set_index("source")
    assert fit.table("catchability")["slope"][0] == pytest.approx(1 / power)
    assert rows.loc["BTS-Isis", "survivors"] == pytest.approx(np.exp(implied[-1] - z[-1]))
    assert rows.loc["BTS-Isis", "internal_se"] == pytest.approx(np.sqrt(variance))
    older = np.log(numbers[:, 1])
    assert rows.loc["Population shrinkage", "survivors"] == pytest.approx(np.exp(older.mean()))
    assert rows.loc["Population shrinkage", "internal_se"] == pytest.approx(older.std(ddof=1))
    parts = rows.drop("All")
    assert fit.array("survivors")[0] == pytest.approx(np.exp(parts["weight"] @ np.log(parts["survivors"])))


XSA = {"kind": "xsa", "back_calculation": "baranov", "shrinkage": {"f": False}, "catchability.plateau_age": 4}


@pytest.mark.parametrize("last", [2019, 2015])
def test_perfect_data_give_back_the_truth(tmp_path, last):
    path, numbers, f = known_stock(tmp_path)
    fit = ja.fit(path, set=XSA | {"years": [2000, last]})
    kept = last - 1999
    assert fit.converged
    assert_allclose(fit.array("numbers"), numbers[:kept], rtol=1e-7)
    assert_allclose(fit.array("survivors"), numbers[kept, 1:], rtol=1e-7)
    assert_allclose(fit.array("effort") * fit.array("selectivity")[:, 0], f[:kept], rtol=1e-7)
    alive = numbers[kept - 1] * np.exp(-(f[kept - 1] + 0.2) * fit.array("index_timing")[0])
    predicted = fit.array("catchability") * (fit.array("index_availability") @ alive)
    assert_allclose(predicted, fit.array("index_observed")[-1], rtol=1e-7)


def test_zero_catches_at_a_cohorts_end_leave_finite_numbers_and_a_warning(tmp_path):
    path, _, _ = known_stock(tmp_path)
    catch = pd.read_csv(tmp_path / "catch.csv", index_col="year")
    catch.loc[2003, "5"] = catch.loc[2000, "5"] = catch.loc[2019, "1"] = catch.loc[2001, "6"] = 0
    catch.to_csv(tmp_path / "catch.csv")
    fit = ja.fit(path, set={"kind": "xsa", "indices.survey.years": [2008, 2018]})
    assert fit.converged and np.isfinite(fit.array("f")).all()
    assert "year classes 1995, 1998, 2018" in fit.warnings[0] and "no fish, in 2001" in fit.warnings[1]


def test_a_lower_plus_group_pools_catches_and_keeps_their_mass(north_sea):
    whole = ja.load_model(north_sea).stock
    lower = {"ages": [1, 9], "catchability.plateau_age": 8}
    pooled = ja.load_model(north_sea, lower).stock
    assert_allclose(
        (pooled.catch * pooled.catch_weight).sum(axis=1), (whole.catch * whole.catch_weight).sum(axis=1)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"years": [1999, 2019]}, "no catch for 1999"),
        ({"ages": [1, 7]}, "ends at age 6"),
        ({"catchability.power_to_age": 4}, "below the plateau"),
        ({"indices.survey.by_age": None}, "indices at age"),
        ({"indices.survey.timing": 6}, "within the year"),
        ({"indices.other": {"by_age": [1, 2]}}, "index"),
        ({"shrinkage.fse": 1}, "no such key"),
    ],
)
def test_bad_settings_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        ja.load_model(known_stock(tmp_path)[0], XSA | change)
