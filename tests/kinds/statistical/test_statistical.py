"""The statistical model against plain loops, finite differences and simulated truth."""

import jax
import numpy as np
import pytest
import small_stock
from support import WEST

import jaxassess as ja
from jaxassess.inference import compiling
from jaxassess.inference.parameter_map import filled
from jaxassess.kinds.statistical.simulate import draw
from jaxassess.runtime import compiler_options


def load(folder, *choices, **overrides):
    return ja.load_model(small_stock.write(folder, small_stock.content(*choices)), overrides)


def at_start(problem):
    arguments = problem.layout.start, problem.inputs()
    return jax.jit(problem.programs.objective).lower(*arguments).compile(compiler_options())(*arguments)[1]


@pytest.mark.parametrize(
    "choices",
    [
        ("pope", "ricker", "adjusted_lognormal"),
        ("baranov", "beverton_holt", "multinomial"),
        ("baranov", "ricker", "dirichlet_multinomial"),
    ],
)
def test_the_objective_matches_plain_loops(tmp_path, choices):
    outputs = at_start(load(tmp_path, *choices).problem())
    components, ssb = small_stock.reference(*choices)
    np.testing.assert_allclose(outputs.derived["ssb"], ssb, rtol=1e-10)
    np.testing.assert_allclose(outputs.details["catch_predicted"], small_stock.CATCH, rtol=1e-10)
    for name, expected in components.items():
        assert outputs.terms[name].sum() == pytest.approx(expected, rel=1e-9), name


@pytest.mark.validate
def test_derivatives_through_the_solved_f_match_finite_differences(tmp_path):
    problem = load(tmp_path, "baranov", "beverton_holt", "multinomial").problem()
    objective, x = problem.compiled(), problem.layout.start
    at = objective.curvature(x)
    for direction in np.random.default_rng(0).normal(size=(3, x.size)) * 1e-6:
        up, down = objective.curvature(x + direction), objective.curvature(x - direction)
        assert (up.objective - down.objective) / 2 == pytest.approx(at.gradient @ direction, rel=1e-6)
        np.testing.assert_allclose(
            (up.gradient - down.gradient) / 2, at.hessian @ direction, rtol=1e-5, atol=1e-10
        )
        change = (up.outputs.derived["fbar"] - down.outputs.derived["fbar"]) / 2
        np.testing.assert_allclose(change, at.jacobians["fbar"] @ direction, rtol=1e-5, atol=1e-14)


@pytest.mark.validate
def test_noise_free_data_return_the_true_parameters(tmp_path):
    known = {
        "recruitment.deviations": {"start": 0.0},
        "recruitment.sigma": 0.5,
        "compositions.lengths.sigma": 0.05,
        "index_defaults.sigma": 0.05,
        "indices.eggs": {"units": "spawning_biomass"},
    }
    truth = load(tmp_path, "baranov", "beverton_holt", "multinomial", **known)
    simulated = ja.simulate(truth, noise=False)
    elsewhere = {
        "recruitment.ssb0": {"start": 5000},
        "recruitment.steepness": {"start": 0.9},
        "growth.linf": {"start": 88},
    }
    fit = ja.fit(
        simulated.model(
            set=elsewhere | {"fleets.trawl.selectivity.1.values": {}, "initial.phi": {"start": 0.2}}
        )
    )
    assert fit.converged
    true = simulated.table("true_parameters").set_index("name")["value"]
    np.testing.assert_allclose(fit.parameters["estimate"], true[fit.parameters.index], rtol=1e-6, atol=1e-6)


def test_draws_can_be_vmapped_and_have_the_stated_spread(tmp_path):
    problem = load(tmp_path, **{"compositions.ages.sigma": 0.02}).problem()
    outputs, stock = at_start(problem), filled(problem.arrays, problem.layout.values)

    def observed(key):
        drawn = draw(key, stock)
        return drawn.indices.errors.log_observed, drawn.compositions[0].bins.log_observed

    indices, cells = jax.jit(jax.vmap(observed))(jax.random.split(jax.random.key(0), 4000))
    fit, series = outputs.details["index_fit"], stock.indices.errors.series
    np.testing.assert_allclose(indices.mean(axis=0), fit.log_predicted, atol=0.04)
    np.testing.assert_allclose(
        indices.std(axis=0), fit.sd / np.where(series == 2, np.sqrt(1 - 0.4**2), 1), rtol=0.05
    )
    first = np.flatnonzero((series == 2) & (stock.indices.errors.gap == 1))[0]
    assert np.corrcoef(indices[:, first - 1], indices[:, first])[0, 1] == pytest.approx(0.4, abs=0.05)
    # Renormalising cancels in the ratio of two cells.
    p = np.exp(cells[:, :2].mean(axis=0))
    assert (cells[:, 0] - cells[:, 1]).var() == pytest.approx(0.02**2 * (1 / p).sum(), rel=0.07)


def test_western_bluefin_is_where_two_prototypes_found_it(west_fit):
    assert west_fit.converged
    assert west_fit.max_gradient < 1e-6
    assert west_fit.summary["n_parameters"] == 1 + 61 + 15 + 9 + 5 + 8 + 15 + 11
    assert 107 <= round(west_fit.quantities.estimate["ssb0"] / 1000) <= 118
    assert 41_500 <= west_fit.quantities.estimate["ssb_final"] <= 46_800
    np.testing.assert_allclose(west_fit.dataset.catch_predicted, west_fit.dataset.catch, rtol=1e-10)


def test_lower_steepness_fits_better_with_fewer_spawners_and_no_new_compile(west_fit, optimised):
    before = len(compiling.compilations)
    fits = [west_fit, *(ja.fit(WEST, set={"recruitment.steepness": value}) for value in (0.7, 0.4))]
    assert len(compiling.compilations) == before
    assert all(fit.converged for fit in fits)
    assert (np.diff([fit.objective for fit in fits]) < 0).all()
    assert (np.diff([fit.quantities.estimate["ssb_final"] for fit in fits]) < 0).all()


@pytest.mark.parametrize("start", [10.0, 5000.0, 40_000.0, 1e7])
def test_any_start_finds_the_optimum(west_fit, start):
    fit = ja.fit(WEST, set={"recruitment.ssb0": {"start": start}})
    assert fit.converged
    assert fit.objective == pytest.approx(west_fit.objective, abs=1e-7)


def test_a_catch_that_cannot_be_supplied_is_reported():
    fit = ja.fit(
        WEST,
        set={"recruitment.ssb0": {"upper": 3000}, "recruitment.deviations": {"lower": -0.1, "upper": 0.1}},
    )
    assert "cannot supply the catch" in fit.warnings[0]
    assert np.isfinite(fit.dataset.numbers).all()
    assert (fit.dataset.numbers >= 0).all()


def test_the_profile_of_unfished_biomass_is_near_its_log_scale_interval(west_fit):
    profile, hessian = west_fit.profile("recruitment.ssb0"), west_fit.quantities.loc["ssb0"]
    assert (profile.lower, profile.upper) == pytest.approx((hessian.lower, hessian.upper), rel=0.03)
