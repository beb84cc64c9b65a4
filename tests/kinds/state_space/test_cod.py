"""North Sea cod against the results that SAM stored."""

import numpy as np
import pandas as pd
import pytest
from kinds.state_space.north_sea_cod import write_cod
from plain_yield import assert_points
from support import arrays_of, shared

import jaxassess as ja
from jaxassess.kinds.state_space import report as state_space_sections
from jaxassess.studies.operating_models import past_catch

pytestmark = pytest.mark.validate


def expected(name):
    return pd.read_csv(shared(f"peers/sam-nscod/expected/{name}.csv"))


@pytest.fixture(scope="module")
def cod(tmp_path_factory):
    return ja.fit(write_cod(shared("peers/sam-nscod"), tmp_path_factory.mktemp("cod")))


def test_the_likelihood_is_sams(cod):
    assert cod.converged and not cod.warnings
    assert cod.objective == pytest.approx(145.516678, abs=1e-6)
    assert cod.objective - cod.components["laplace"] == pytest.approx(-1126.656403, abs=1e-4)
    assert (cod.summary["n_parameters"], cod.summary["n_random_effects"]) == (34, 636)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("logFpar", r"indices\..*\.catchability"),
        ("logSdLogFsta", r"fishing\.sd"),
        ("logSdLogN", r"recruitment\.sigma|survival\.sd"),
        ("logSdLogObs", r"(catch|indices\..*)\.sd"),
        ("itrans_rho", r"fishing\.correlation"),
        ("logScale", r"catch\.scaling"),
    ],
)
def test_parameters_and_their_errors_are_sams(cod, theirs, ours):
    sam, found = expected("parameters").query("name == @theirs"), cod.parameters
    value, se = found.loc[found.name.str.match(ours), ["estimate", "se"]].to_numpy().T
    value, se = (np.arctanh(value), se / (1 - value**2)) if "rho" in theirs else (np.log(value), se / value)
    np.testing.assert_allclose(value, sam.estimate, atol=1e-6)
    np.testing.assert_allclose(se, sam.sd, rtol=1e-3)


@pytest.mark.parametrize(("theirs", "ours"), [("logN", "log_numbers"), ("logF", "log_f")])
def test_states_and_their_errors_are_sams(cod, theirs, ours):
    found = cod.parameters[cod.parameters.name.str.startswith(ours)]
    np.testing.assert_allclose(found.estimate, expected(theirs).to_numpy()[:, 1:].ravel(), atol=1e-6)
    np.testing.assert_allclose(found.se, expected(f"{theirs}_sd").to_numpy()[:, 1:].ravel(), rtol=1e-3)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("R", "recruits"), ("SSB", "ssb"), ("Fbar", "fbar"), ("TSB", "biomass"), ("catch", "catch")],
)
def test_time_series_and_their_errors_are_sams(cod, theirs, ours):
    sam = expected("summary").dropna(subset=theirs)
    found = cod.timeseries.query("quantity == @ours and year in @sam.year")
    np.testing.assert_allclose(found.estimate, sam[theirs], rtol=1e-6)
    np.testing.assert_allclose(found.se / found.estimate, sam[f"sd_log{theirs}"], rtol=1e-3)


def test_predicted_observations_are_sams(cod):
    sam = expected("observations").sort_values(["year", "fleet", "age"])
    predicted = np.hstack([cod.array("catch_at_age_predicted"), cod.array("index_predicted")])
    np.testing.assert_allclose(np.log(predicted[np.isfinite(predicted)]), sam.logpred, atol=1e-6)
    assert cod.array("index")[[0, -1]].tolist() == ["ibts_q1_gam_age_1", "ibts_q3_gam_age_4"]


def test_the_history_gives_the_indices_and_the_errors(cod):
    history = arrays_of(cod)
    total = (history["f"] + history["natural_mortality"])[:, None] * cod.array("index_timing")[None, :, None]
    seen = (history["numbers"][:, None] * np.exp(-total) * history["index_availability"][None]).sum(axis=2)
    predicted = cod.array("index_predicted")
    np.testing.assert_allclose(np.where(predicted > 0, seen * history["catchability"], np.nan), predicted)
    se = np.linalg.norm(cod.stock_errors[1].history.spawning_biomass, axis=0)
    np.testing.assert_allclose(se, cod.timeseries.query("quantity == 'ssb'").se, rtol=1e-6)


def test_far_from_the_fit_the_objective_is_higher_or_absent(cod):
    """Out there the states are all but undetermined, and rounding can pass for a very low objective."""
    x, objective = cod.array("working_estimate"), cod.problem.compiled()
    step = np.arange(x.size) == cod.problem.layout.place("indices.ibts_q1_gam.catchability[5]")
    for distance in 0.03985 * np.array([-1e4, -1e3, 100, 300, 1e3, 1e4]):
        assert not objective.value(x + distance * step) < cod.objective


def test_a_study_starts_from_the_estimated_catch_of_a_year_that_has_none(cod):
    reported, catch = cod.array("catch")[:, 0], past_catch(cod)[:, 0]
    assert (
        np.isnan(reported[-1])
        and catch[-1] == cod.timeseries.query("quantity == 'catch'").estimate.iloc[-1] > 0
    )
    np.testing.assert_array_equal(catch[:-1], reported[:-1])


def test_a_stored_fit_draws_its_figures(cod, tmp_path):
    stored = ja.load_fit(cod.save(tmp_path / "fit", report=False))
    figures = [section.figure() for section in state_space_sections.sections(stored) if section.figure]
    assert len(figures) >= 3 and all(figure.panels for figure in figures)
    assert stored.model.describe() == cod.model.describe()


def test_its_report_has_reference_points_with_the_errors_of_the_states(cod, tmp_path):
    last = cod.array("year")[-1]
    assert_points(cod, ja.reference_points(cod), range(last - 3, last), range(last - 10, last))
    page = (cod.save(tmp_path / "fit") / "report.html").read_text(encoding="utf-8")
    assert "<h3>Kobe plot</h3>" in page and "<h3>One-step-ahead residuals</h3>" in page
