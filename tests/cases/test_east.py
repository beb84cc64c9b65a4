"""The eastern bluefin models against the paper's statements, and their closed loop against NumPy."""

import numpy as np
import pytest
from studies import noise_of, statistic, trial_of
from support import EAST, ROOT

import jaxassess as ja
from jaxassess.inference import compiling
from jaxassess.management.trials import compiled_kernel

pytestmark = pytest.mark.validate
STUDY = EAST.with_name("mse.toml")


@pytest.fixture(scope="module")
def fits():
    found = {name: ja.fit(EAST.with_name(f"{name.lower()}.toml")) for name in ("RC", "S1", "S2")}
    return {name: found[name[:2]] for name in ("RC", "S1", "S2a", "S2b")}


@pytest.fixture(scope="module")
def study(fits):
    compiled_kernel.cache_clear()
    before = len(compiling.compilations)
    result = ja.mse(STUDY, fits=fits)
    result.summary["compiled"] = sum(
        name.startswith("projection") for name in compiling.compilations[before:]
    )
    return result


def test_each_converges_takes_its_catches_and_starts_below_its_unfished_level(fits):
    for fit in fits.values():
        assert fit.converged
        np.testing.assert_allclose(fit.dataset.catch_predicted, fit.dataset.catch, rtol=1e-6)
        assert fit.dataset.spawning_biomass[0] <= fit.dataset.unfished_ssb[0]


def test_s1_follows_the_recent_indices_and_s2_has_more_recruits_after_1983(fits):
    def recent_misfit(fit):
        data = fit.dataset.sel(year=slice(2010, 2013), index=["jpll_nea", "larval"])
        return (np.log(data.index_observed / data.index_predicted) ** 2).sum("year")

    assert (recent_misfit(fits["S1"]) < recent_misfit(fits["RC"])).all()
    early, late = fits["S2a"].dataset.unfished_recruits
    assert late > 1.5 * early


def test_the_report_has_the_length_figures(fits, tmp_path):
    page = (fits["RC"].save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")
    for title in ("Length at age", "Selectivity at length", "Length compositions", "Length residuals"):
        assert f'<img alt="{title}.' in page


def test_the_32_cells_compile_once_for_each_form_of_procedure(study):
    assert study.dataset.ssb.shape == (4, 8, 1000, 25)
    assert study.summary["compiled"] == 2
    assert (study.dataset.tac.sel(year=slice(2017)) == [13_500, 16_142, 19_296, 23_155]).all()


@pytest.mark.parametrize(("model", "procedure"), [("S2b", "CMP2_40000"), ("S1", "CMP1_nocap")])
def test_the_loop_matches_numpy_on_shared_random_numbers(fits, study, model, procedure, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import closed_loop_numpy
    from mse import peer_inputs

    trial = trial_of(STUDY, fits, model, procedure)
    noise = noise_of(trial, 1000)
    shared = np.concatenate([noise.start, noise.recruitment, noise.indices.reshape(50, -1)])
    expected = closed_loop_numpy.run(peer_inputs(trial), shared).mean(axis=1)
    ours = study.statistics.query("operating_model == @model and procedure == @procedure")["mean"]
    np.testing.assert_allclose(ours, expected, rtol=1e-8)


def test_the_statements_that_the_readme_says_are_borne_out(study):
    risk, catch, ssb = (statistic(study, name) for name in ("p_below_limit", "catch_mean", "ssb_final"))
    assert (risk[:, "C15000"] == 0).all()
    assert risk["S1", "CMP1_40000"] < risk["S1", "CMP1_nocap"] / 10
    assert catch["S2a", "CMP1_30000"] < catch["S2a", "CMP1_40000"] < catch["S2a", "CMP1_nocap"]
    assert ssb["S2b", "CMP1_40000"] < ssb["S2b", "CMP1_30000"] < ssb["S2b", "CMP2_30000"]


def test_a_deterministic_run_has_no_error(fits):
    result = ja.mse(STUDY, fits=fits, deterministic=True)
    assert result.dataset.equals(ja.mse(STUDY, fits=fits, deterministic=True, seed=9).dataset)
    data = result.dataset.sel(operating_model="RC", procedure="C0").squeeze()
    np.testing.assert_allclose(
        data.observed_larval / data.ssb, fits["RC"].dataset.catchability.sel(index="larval").item()
    )
