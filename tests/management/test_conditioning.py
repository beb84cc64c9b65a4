"""What a fit assumed or lacked must reach the studies that start from it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from simulated_stock import MATURITY, MORTALITY, WEIGHT, simulate, wide, write
from studies import noise_of, statistic, trial_of, write_study
from support import ROOT

import jaxassess as ja
from jaxassess.population.catch import Baranov

STORED = ROOT / "tests" / "released" / "0.1.0"
XSA = {"kind": "xsa", "catchability": {"plateau_age": 4}, "indices": {"survey": {"by_age": [1, 5]}}}
MEAN = {"OM": {"recruitment": {"curve": "mean"}}}


def constant(catch):
    return {"p": {"rule": "constant", "catch": catch}}


def study(folder, fit, **content):
    return ja.mse(write_study(folder, **{"years": 3, "deterministic": True} | content), fits={"OM": fit})


def test_a_closed_fishery_reopens_with_the_selectivity_that_it_last_had(tmp_path):
    stock = simulate()
    stock.caught[-1] = 0
    fit = ja.fit(write(tmp_path, XSA, stock))
    result = study(tmp_path, fit, operating_models=MEAN, procedures=constant(300))
    assert_allclose(result.dataset.catch, 300)
    for years in ([2015, 2015], [2015, 2016]):
        stated = {"OM": MEAN["OM"] | {"selectivity_years": years}}
        assert_allclose(
            study(tmp_path, fit, operating_models=stated, procedures=constant(300)).dataset.ssb,
            result.dataset.ssb,
        )
    slope = {"p": {"rule": "slope", "up": 1, "down": 1}}
    assert (
        "The last catch was zero" in study(tmp_path, fit, operating_models=MEAN, procedures=slope).warnings[0]
    )


def test_a_survey_that_lacks_an_age_does_not_seem_to_fall(tmp_path):
    path, survey = write(tmp_path, XSA), simulate().survey
    complete, survey[-1, 1] = survey[:, :5].sum(axis=1), np.nan
    wide(tmp_path / "index_at_age.csv", survey, range(1, 7))
    fit = ja.fit(path)
    slope = write_study(
        tmp_path, years=3, operating_models=MEAN, procedures={"p": {"rule": "slope", "up": 1, "down": 1}}
    )
    seen, last = (
        trial_of(slope, {"OM": fit}, "OM", "p").model.observed.indices[:, 0],
        fit.dataset.isel(year=-1),
    )
    predicted = (last.numbers * np.exp(-(last.f + last.natural_mortality) / 2)).values[
        :5
    ] * last.catchability.values
    assert_allclose(seen[:-1], complete[:-1])
    assert seen[-1] == pytest.approx(
        np.nansum(survey[-1, :5]) * predicted.sum() / np.delete(predicted, 1).sum()
    )


def test_recruits_of_age_0_come_from_the_spawners_that_fishing_leaves(tmp_path):
    fit = ja.load_fit(STORED / "state-space")
    data = fit.dataset.isel(year=-1, fleet=0, regime=0)
    r0, ssb0, selectivity = float(data.unfished_recruits), float(data.unfished_ssb), data.selectivity.values

    def ssb_after(recruits):
        numbers = np.append(recruits, data.survivors)

        def catch(f):
            z = MORTALITY + f * selectivity
            return (numbers * f * selectivity / z * (1 - np.exp(-z))) @ WEIGHT[-1]

        z = MORTALITY + brentq(lambda f: catch(f) - 600, 0, 3, xtol=1e-14) * selectivity
        return (numbers * np.exp(-z / 2)) @ (MATURITY * data.spawning_weight.values)

    def curve(ssb):
        return r0 * 2.4 * ssb / (0.4 * ssb0 + 2 * ssb)

    recruits = brentq(lambda recruits: curve(ssb_after(recruits)) - recruits, 1, 10 * r0, xtol=1e-12)
    found = study(tmp_path, fit, procedures=constant(600)).dataset.squeeze()
    assert_allclose([found.recruits[0], found.ssb[0]], [recruits, ssb_after(recruits)], rtol=1e-9)


def test_indices_of_mass_and_of_spawners_follow_the_future_stock(tmp_path):
    fit, stated = ja.load_fit(STORED / "state-space"), {"OM": {"weight_years": [2001, 2002]}}
    found = study(
        tmp_path, fit, operating_models=stated, procedures=constant(0), indices=["bio", "egg"]
    ).dataset.squeeze()
    q, numbers = fit.dataset.catchability, np.append(found.recruits[0], fit.dataset.survivors)
    assert_allclose(found.observed_egg, q.sel(index="egg") * found.ssb)
    assert_allclose(
        found.observed_bio[0],
        float(q.sel(index="bio")) * ((numbers * np.exp(-MORTALITY / 2))[1:] @ WEIGHT[:2, 1:].mean(axis=0)),
    )


def test_a_state_space_fit_is_projected_with_its_survival_error(tmp_path):
    fit, content = ja.load_fit(STORED / "state-space"), {"deterministic": False, "simulations": 50}
    path = write_study(tmp_path, years=3, procedures=constant(0), **content)
    result, noise = ja.mse(path, fits={"OM": fit}), noise_of(trial_of(path, {"OM": fit}, "OM", "p"), 50)
    data, sd = result.dataset.squeeze(), np.array([0.2, 0.1, 0.1, 0.05, 0.05])
    fecundity = MATURITY * fit.dataset.spawning_weight.values[-1] * np.exp(-MORTALITY / 2)
    survivors = fit.dataset.survivors.values
    for year in range(3):
        numbers = np.c_[data.recruits[:, year], survivors * np.exp(sd * noise.survival[year].T)]
        assert_allclose(data.ssb[:, year], numbers @ fecundity, rtol=1e-12)
        alive = numbers * np.exp(-MORTALITY)
        survivors = np.c_[alive[:, :4], alive[:, 4:].sum(axis=1)]
    assert result.summary["operating_models"]["OM"]["survival_error"]
    without = ja.mse(path, fits={"OM": fit}, set={"operating_models.OM.survival_error": False})
    assert np.ptp(without.dataset.ssb[0, 0, :, 0].values) == 0


@pytest.mark.parametrize("corrected", [True, False])
def test_the_future_has_the_recruitment_that_the_fit_found(tmp_path, corrected):
    fit = ja.fit(STORED / "statistical" / "model.toml", set={"recruitment.bias_correction": corrected})
    path = write_study(tmp_path, years=3, simulations=50, procedures=constant(100))
    result, noise = ja.mse(path, fits={"OM": fit}), noise_of(trial_of(path, {"OM": fit}, "OM", "p"), 50)
    data, share = fit.dataset, float(fit.quantities.loc["depletion", "estimate"])
    curve = data.unfished_recruits.item() * 3.2 * share / (0.2 + 3 * share)
    assert_allclose(
        result.dataset.recruits[0, 0, :, 0], curve * np.exp(0.5 * noise.recruitment[0] - corrected * 0.125)
    )


def test_the_limit_on_f_is_the_fits_unless_a_study_states_another(tmp_path):
    fit, highest = ja.load_fit(STORED / "statistical"), {"f": {"measure": "fbar", "summary": "highest"}}
    for stated, limit in (({}, 2.0), ({"max_f": 0.7}, 0.7)):
        result = study(
            tmp_path, fit, operating_models={"OM": stated}, procedures=constant(1e9), statistics=highest
        )
        assert statistic(result, "f").item() == pytest.approx(limit)


def test_a_study_keeps_the_settings_of_the_fits_catch_equation(tmp_path):
    fit = ja.load_fit(STORED / "statistical")
    dynamics = replace(fit.stock.dynamics, equation=Baranov(2.0, limits_total=False))
    fit.stock = replace(fit.stock, structure=replace(fit.stock.structure, dynamics=dynamics))
    for stated, limit in (({}, 2.0), ({"max_f": 0.7}, 0.7)):
        path = write_study(tmp_path, years=3, operating_models={"OM": stated}, procedures=constant(1))
        measures = trial_of(path, {"OM": fit}, "OM", "p").kernel.loop.measures
        assert measures.dynamics.equation == Baranov(limit, limits_total=False)


@pytest.mark.parametrize("start_from", ["cut", "uncut"])
def test_a_rules_limits_hold_against_the_tac_that_was_in_force(tmp_path, start_from):
    rule = {"rule": "target_slope", "targets": {"egg": 1.0}, "max_increase": 0.1, "max_decrease": 0.1}
    rule |= dict.fromkeys(("slope_up", "slope_down", "target_up", "target_down"), 1.0)
    rule |= {"start_from": start_from, "reopen_share": 0.5}
    content = {"years": 8, "last_tac": 500, "fixed_tac": {"2019": 100, "2021": 40, "2022": 0}}
    result = study(tmp_path, ja.load_fit(STORED / "statistical"), procedures={"p": rule}, **content)
    reopened = 22 if start_from == "cut" else 44
    assert_allclose(result.dataset.tac.squeeze(), [550, 605, 100, 110, 40, 0, reopened, 1.1 * reopened])
