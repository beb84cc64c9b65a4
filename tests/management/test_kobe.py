"""The Kobe matrix, against each simulation's MSY found by SciPy and against direct counts."""

import jax
import numpy as np
import plain_stock
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from studies import noise_of, trial_of, write_study

import jaxassess as ja
from jaxassess.management.kobe import msy_targets
from jaxassess.management.operating_model import realise
from jaxassess.management.running import computed
from jaxassess.management.truth import measures_at_msy
from jaxassess.population.catch import Baranov
from jaxassess.population.dynamics import Dynamics, Year
from jaxassess.population.equilibrium import settled_depletion
from jaxassess.population.recruitment import CURVES
from jaxassess.population.search import highest

CATCHES = {f"C{catch}": {"rule": "constant", "catch": catch} for catch in (3500, 7000)}


def plain_msy(truth, allocation):
    """Mean F and spawning biomass, under Pope's equations with spawning before the catch."""
    biology, fleets, curve, _ = truth.future
    m, selectivity = biology.natural_mortality[0], fleets.selectivity[0]
    yields, fecundity = selectivity * fleets.catch_weight[0], (biology.maturity * biology.spawning_weight)[0]
    h, ssb0, r0 = curve.steepness, curve.unfished_ssb[-1], curve.unfished_recruits[-1, 0]
    effort = allocation / (yields @ np.append(r0, truth.start.survivors))
    effort /= (effort @ selectivity).max()

    def settled(rate):
        z = m - np.log(1 - rate * effort @ selectivity)
        alive = np.exp(-np.cumsum([0, *z[:-1]]))
        alive[-1] /= 1 - np.exp(-z[-1])
        spawners, catch = (
            alive * np.exp(-m / 2) @ fecundity,
            alive * np.exp(-m / 2) @ (rate * effort @ yields),
        )
        recruits = (4 * h * r0 * spawners - ssb0 * (1 - h)) / ((5 * h - 1) * spawners)
        return catch * recruits, (z - m)[8:].mean(), spawners * recruits

    return settled(
        minimize_scalar(lambda rate: -settled(rate)[0], bounds=(0.01, 0.6), options={"xatol": 1e-9}).x
    )[1:]


@pytest.mark.validate
def test_each_simulation_is_set_against_its_own_msy(tmp_path, west_fit):
    models, count = {"OM": {"parameter_error": True}}, 230
    path = write_study(tmp_path, years=8, simulations=count, operating_models=models, procedures=CATCHES)
    result, trial = ja.mse(path, fits={"OM": west_fit}), trial_of(path, {"OM": west_fit}, "OM", "C3500")
    truths = jax.device_get(jax.jit(realise)(trial.model, noise_of(trial, count).parameters, None))
    each = (jax.tree.map(lambda values, at=at: values[..., at], truths) for at in range(count))
    f, ssb = np.transpose([plain_msy(truth, trial.model.allocation) for truth in each])
    assert f.std() > 0.02 * f.mean()
    below, above = result.array("fbar")[0] <= f[:, None], result.array("ssb")[0] >= ssb[:, None]
    table = result.table("kobe_matrix")
    for column, met in {"p_f_below": below, "p_ssb_above": above, "p_both": below & above}.items():
        assert_allclose(table[column], met.mean(axis=1).ravel(), atol=1.01 / count)
        assert table[column].between(0.1, 0.9).any()
    targets, found = msy_targets(trial.kernel.loop.measures, trial.model, trial.seed, count, 1)
    assert found.all()
    assert_allclose(
        [targets.fbar, targets.biomass * truths.future.recruitment.unfished_ssb[-1]], [f, ssb], 5e-4
    )
    few_kept = ja.mse(path, fits={"OM": west_fit}, set={"keep": 3}, block_size=70)
    assert few_kept.table("kobe_matrix").equals(table)


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    return plain_stock.fitted(tmp_path_factory.mktemp("kobe"), plain_stock.wide_form(plain_stock.results()))


def stock_study(folder, stock, curves, **content):
    models = {name: {"recruitment": {"curve": curve}, "weight": len(name)} for name, curve in curves.items()}
    procedures = {"p": {"rule": "constant", "catch": 350}}
    path = write_study(
        folder, years=4, simulations=60, operating_models=models, procedures=procedures, **content
    )
    return path, ja.mse(path, fits=dict.fromkeys(curves, stock))


def test_without_a_curve_the_named_points_serve_or_the_matrix_is_left_out(tmp_path, stock):
    _, result = stock_study(tmp_path, stock, {"OM": "mean"})
    assert "kobe_matrix" not in result.tables
    assert "no stock-recruit curve, so there is nothing to judge it by" in result._page()
    fbar, ssb = result.array("fbar")[0, 0], result.array("ssb")[0, 0]
    # Each is a value that one simulation has, so that a tie is tried too.
    points = {"fmsy": float(np.sort(fbar[:, -1])[20]), "msy_btrigger": float(np.sort(ssb[:, -1])[45])}
    table = stock_study(tmp_path, stock, {"OM": "mean"}, reference_points={"fmsy": points["fmsy"]})[1].table(
        "kobe_matrix"
    )
    assert (
        table.p_f_below.iloc[-1] == 21 / 60 and table.p_ssb_above.isna().all() and table.p_both.isna().all()
    )
    _, result = stock_study(tmp_path, stock, {"OM": "mean", "other": "segmented"}, reference_points=points)
    table = result.table("kobe_matrix").set_index("operating_model")
    assert_allclose(
        table.p_both["OM"], ((fbar <= points["fmsy"]) & (ssb >= points["msy_btrigger"])).mean(axis=0)
    )
    assert dict(table.ssb_point.items()) == {"OM": "msy_btrigger", "other": "msy"}
    assert "the stated Fmsy and MSY Btrigger must serve" in result._page()


@pytest.mark.validate
def test_models_are_pooled_by_weight_and_a_segmented_curve_has_the_exact_msy(tmp_path, stock):
    path, _ = stock_study(tmp_path, stock, {"a": "segmented", "bcd": "segmented"})
    fits = dict.fromkeys(("a", "bcd"), stock)
    table = ja.mse(path, fits=fits, set={"operating_models.a.overrun": 1.6}).table("kobe_matrix")
    a, b, pooled = table.p_both.to_numpy().reshape(3, -1)
    assert_allclose(pooled, (a + 3 * b) / 4)
    assert (a < b).any()
    trial = trial_of(path, fits, "a", "p")
    measures, model = trial.kernel.loop.measures, trial.model
    exact, _ = computed(measures_at_msy, measures, model.truth, model.allocation)
    targets, _ = msy_targets(measures, model, 0, 60, 1)
    assert_allclose([*targets.fbar, *targets.biomass], [exact["fbar"], exact["relative_ssb"]], rtol=5e-4)


@pytest.mark.parametrize("name", CURVES)
def test_a_settled_stock_replaces_itself(name):
    curve, spawners = CURVES[name], np.array([0.01, 0.5, 0.8, 1.0])
    year = Year(*[None] * 5, ssb0=2.0, recruit_scale=2.0, steepness=np.array(0.7), shape=np.array(0.8))
    depletion = settled_depletion(Dynamics(Baranov(3.0, 0.0), curve), year, spawners)
    assert depletion[0] == 0 < depletion[1]
    assert_allclose(spawners[1:] * curve(depletion[1:], 0.7, 0.8), depletion[1:])


def test_the_search_finds_a_peak_an_edge_and_a_limit():
    peaks = np.geomspace(1e-3, 4, 30)
    smooth = highest(lambda x: x * jax.numpy.exp(-x / peaks), 1e-4, np.full(30, 3.0))
    edge = highest(lambda x: x * (x < peaks), 1e-4, np.full(30, 3.0))
    assert_allclose([smooth, edge], [np.minimum(peaks, 3)] * 2, rtol=5e-4)
