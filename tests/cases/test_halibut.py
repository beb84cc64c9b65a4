"""The halibut trials: against the paper's equations, the simulated truth, and on real plaice data."""

import halibut_trial
import numpy as np
import pandas as pd
import pytest
from studies import noise_of, statistic, trial_of
from support import MODELS, shared

import jaxassess as ja

pytestmark = pytest.mark.validate
CASE = MODELS / "halibut"
STUDY = CASE / "mse.toml"


@pytest.fixture(scope="module")
def fits():
    return {name: ja.fit(CASE / f"{name.lower()}.toml") for name in ("SCAA", "XSA")}


@pytest.fixture(scope="module")
def study(fits):
    return ja.mse(STUDY, fits=fits)


def test_the_scaa_recovers_the_simulated_stock(fits):
    assert fits["SCAA"].converged
    assert fits["XSA"].converged
    truth = pd.read_csv(CASE / "simulated_truth.csv")["ssb"].values
    ssb = fits["SCAA"].timeseries.query("quantity == 'ssb'")
    assert ((ssb["lower"] < truth) & (truth < ssb["upper"])).mean() > 0.9


@pytest.mark.parametrize(
    ("model", "trial"), [("SCAA", halibut_trial.scaa_trial), ("XSA", halibut_trial.xsa_trial)]
)
def test_a_whole_trial_matches_the_papers_equations(fits, study, model, trial):
    noise = noise_of(trial_of(STUDY, fits, model, "modFree"), 100)
    ssb, catch, capped = np.stack([trial(fits[model].dataset, noise, run) for run in range(100)], axis=1)
    ours = study.dataset.sel(operating_model=model, procedure="modFree")
    np.testing.assert_allclose(ours.ssb, ssb, rtol=1e-10)
    np.testing.assert_allclose(ours.catch, catch, rtol=1e-10)
    np.testing.assert_array_equal(ours.shortfall > 0, capped > 0)
    assert capped.any() or model == "XSA"


def test_the_papers_statistics_follow_from_the_trajectories(study):
    data = study.dataset.sel(operating_model="SCAA", procedure="modFree")
    p, past, catch = data.exploitable_biomass, data.past_exploitable_biomass, data.catch
    lowest = p.sel(year=slice(2011, 2031)).min("year")
    change = abs(catch.diff("year")) / catch.shift(year=1)
    expected = {
        "a_2031_over_2011.exploitable_biomass": p.sel(year=2031) / p.sel(year=2011),
        "b_2016_over_2011.exploitable_biomass": p.sel(year=2016) / p.sel(year=2011),
        "c_lowest_over_2011.exploitable_biomass": lowest / p.sel(year=2011),
        "d_lowest_over_past_lowest.exploitable_biomass": lowest
        / np.minimum(past.min(), p.sel(year=[2009, 2010]).min("year")),
        "e_2031_over_target.exploitable_biomass": p.sel(year=2031)
        / past.sel(past_year=slice(1975, 1999)).mean(),
        "g_catch_2016_2020": catch.sel(year=slice(2016, 2020)).mean("year"),
        "h_aav_2011_2015": change.sel(year=slice(2011, 2015)).mean("year"),
        "h_changes_over_15_percent": (change.sel(year=slice(2011, 2030)) > 0.15).mean("year"),
    }
    for name, values in expected.items():
        ordered = np.sort(values)
        found = [statistic(study, name, column)["SCAA", "modFree"] for column in ("lower", "median", "upper")]
        np.testing.assert_allclose(
            found, [ordered[4], ordered[49:51].mean(), ordered[95]], rtol=1e-12, err_msg=name
        )


def test_the_level_at_msy_is_that_of_a_grid_of_equilibria(fits, study):
    data = fits["SCAA"].dataset
    weight, maturity = (
        table.loc[1998:2007].mean().values for table in (halibut_trial.WEIGHT, halibut_trial.MATURITY)
    )
    harvest = np.linspace(0, 0.5, 50_001)[:, None] * data.block_at_age.values[0]
    survival = np.exp(-0.2) * (1 - harvest)
    n = np.cumprod(np.c_[np.ones(len(harvest)), survival[:, :-1]], axis=1)
    n[:, -1] /= 1 - survival[:, -1]
    spawners = n @ (weight * maturity)
    recruits = (3.6 * data.unfished_recruits.item() * spawners - 0.1 * data.unfished_ssb.item()) / (
        3.5 * spawners
    )
    best = np.argmax(recruits * ((n * harvest) @ weight))
    ratio = statistic(study, "f_2031_over_msy.ssb")["SCAA", "C16000"]
    assert statistic(study, "ssb_final")["SCAA", "C16000"] / ratio == pytest.approx(
        recruits[best] * spawners[best], rel=2e-4
    )


def test_everything_says_that_the_data_are_simulated(study, tmp_path):
    assert "are simulated" in study.summary["note"]
    assert "are simulated" in (study.save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")


def test_the_same_study_runs_on_north_sea_plaice(tmp_path):
    ja.import_model("lowestoft", shared("peers/xsa-ple4/index.txt"), tmp_path / "plaice")
    fit = ja.fit(tmp_path / "plaice/model.toml")
    surveys = ["bts_isis", "bts_tridens", "sns"]
    measures = ["numbers", "biomass", "exploitable_numbers", "exploitable_biomass", "ssb", "index_sns"]
    changes = {
        "operating_models.SCAA": None,
        "defaults.indices": None,
        "operating_models.XSA.indices": {name: {"autocorrelation": "residuals"} for name in surveys},
        "indices": surveys,
        "fixed_tac": {"2009": 75_000, "2010": 75_000},
        "procedures.C16000.catch": 75_000,
    }
    names = [
        "a_2031_over_2011",
        "b_2016_over_2011",
        "c_lowest_over_2011",
        "d_lowest_over_past_lowest",
        "e_2031_over_target",
        "f_2031_over_msy",
    ]
    result = ja.mse(
        STUDY, fits={"XSA": fit}, set=changes | {f"statistics.{name}.measure": measures for name in names}
    )
    assert np.isfinite(result.statistics.select_dtypes(float)).all(axis=None)
    data = result.dataset.squeeze("operating_model")
    assert set(np.round(data.catch.sel(year=2009) / 75_000, 9).values.ravel()) == set(halibut_trial.OVERRUNS)
    # The projection takes up where the assessment ends.
    assert float(data.ssb.sel(year=2009).median() / data.past_ssb[-1]) == pytest.approx(1, abs=0.3)
    slopes = [
        np.polyfit(range(5), np.log(data[f"observed_{name}"][0].sel(year=slice(2014, 2018))).T, 1)[0]
        for name in surveys
    ]
    slope = np.mean(slopes, axis=0)
    tac = data.tac.sel(procedure="modFree")
    np.testing.assert_allclose(
        tac.sel(year=2020) / tac.sel(year=2019), 1 + slope * np.where(slope < 0, 1.25, 1)
    )
