"""Equilibria against long runs of the dynamics, and optima against fine grids and finite differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxassess.inference.compiling import Compiled
from jaxassess.population.catch import Baranov, Pope
from jaxassess.population.dynamics import Dynamics, State, Target, Year
from jaxassess.population.equilibrium import equilibrium, msy_multiplier, total_yield
from jaxassess.population.recruitment import CURVES
from jaxassess.population.survival import per_recruit

AGES, FLEETS, STOCKS = 7, 2, 4


def depensatory(depletion, steepness, shape):
    return 1.04 * depletion**2 / (0.04 + depletion**2)


def stocks():
    """Four stocks along a further axis, in which every input differs by fleet, age and stock."""
    random = np.random.default_rng(1)
    ages = np.arange(AGES)[:, None]
    mortality = random.uniform(0.15, 0.4, (AGES, STOCKS))
    weight = (1 - np.exp(-0.4 * (ages + 1))) ** 3 * random.uniform(0.9, 1.1, (AGES, STOCKS))
    fecundity = weight / (1 + np.exp(4 - 1.5 * ages))
    selectivity = random.uniform(0.3, 1, (FLEETS, AGES, STOCKS))
    yields = selectivity * weight * random.uniform(0.9, 1.2, selectivity.shape)
    steepness, shape, time = (random.uniform(*span, STOCKS) for span in [(0.5, 0.8), (0.7, 1.2), (0.3, 0.9)])
    recruits = random.uniform(500, 2000, STOCKS)
    spawning = per_recruit(np.exp(-mortality)) * fecundity * np.exp(-mortality * time)
    effort = random.uniform(0.03, 0.07, (FLEETS, 1, STOCKS))
    ssb0 = recruits * np.asarray(spawning).sum(axis=0)
    return Year(
        mortality, fecundity, time, effort * selectivity, effort * yields, ssb0, recruits, steepness, shape
    )


@pytest.mark.parametrize("equation", [Pope(), Baranov()], ids=["pope", "baranov"])
@pytest.mark.parametrize("curve", [*CURVES.values(), depensatory], ids=lambda curve: curve.__name__)
def test_a_long_run_reaches_the_equilibrium(equation, curve):
    dynamics = Dynamics(equation, curve)
    multiplier = np.array([0.0, 0.6, 1.2, 9.0])

    def both(year):
        start = State(
            per_recruit(jnp.exp(-year.mortality))[1:] * year.recruit_scale, jnp.tile(year.ssb0, (2, 1))
        )
        step = partial(dynamics.step, year=year, target=Target(jnp.tile(multiplier, (FLEETS, 1))))
        end = jax.lax.fori_loop(0, 3000, lambda _, state: step(state)[0], start)
        return step(end)[1], equilibrium(dynamics, year, multiplier)

    year = stocks()
    run, settled = Compiled(both, "test")(year)
    for reached, computed in zip(jax.tree.leaves(run), jax.tree.leaves(settled), strict=True):
        np.testing.assert_allclose(computed, reached, rtol=1e-9, atol=1e-9)
    assert settled.ssb[0] == pytest.approx(year.ssb0[0], rel=1e-12)
    assert settled.ssb[2] > 0
    assert settled.ssb[3] == 0


@pytest.mark.parametrize(("equation", "curve"), [(Pope(), "ricker"), (Baranov(), "segmented")])
def test_msy_is_the_peak_and_its_derivative_follows_it(equation, curve):
    dynamics = Dynamics(equation, CURVES[curve])
    year = stocks()
    # At this steepness a hockey stick crashes while yield still rises.
    year = year._replace(steepness=np.array([0.3, 0.35, 0.9, 1.0]))

    def optimum(change):
        changed = year._replace(mortality=year.mortality * (1 + change))
        changed = changed._replace(steepness=year.steepness * (1 + 3 * change))
        multiplier, found = msy_multiplier(dynamics, changed)
        return jnp.stack([multiplier, total_yield(equilibrium(dynamics, changed, multiplier), year)]), found

    program = Compiled(lambda change: jax.jvp(optimum, (change,), (1.0,), has_aux=True), "test")
    (multiplier, msy), slopes, found = program(np.array(0.0))
    assert found.all()
    above, below = program(np.array(1e-5))[0], program(np.array(-1e-5))[0]
    np.testing.assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-5)

    grid = np.linspace(0, 8, 4001)[:, None] * np.ones(STOCKS)
    curve = Compiled(jax.vmap(lambda each: total_yield(equilibrium(dynamics, year, each), year)), "test")
    catches = np.asarray(curve(grid))
    np.testing.assert_allclose(multiplier, grid[catches.argmax(axis=0), 0], atol=0.002)
    assert (msy >= catches.max(axis=0) * (1 - 1e-8)).all()


def test_a_curve_that_keeps_rising_has_no_msy():
    year = stocks()
    # Only the plus group is caught, and it weighs the same however hard it is fished.
    oldest = year.selectivity * (np.arange(AGES) == AGES - 1)[:, None]
    year = year._replace(selectivity=oldest * [1, 1, 1, 0], yields=oldest * [1, 1, 1, 0])
    dynamics = Dynamics(Baranov(), CURVES["beverton_holt"])
    multiplier, found = Compiled(partial(msy_multiplier, dynamics), "test")(
        year._replace(steepness=np.ones(STOCKS))
    )
    assert np.isfinite(multiplier).all()
    assert not found.any()
