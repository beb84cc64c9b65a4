"""Recruitment before the stock's own spawning, and with no deviations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulated_stock import MATURITY, MORTALITY, SELECTIVITY, WEIGHT, wide, write

import jaxassess as ja


def settled(folder, first_age, f, **recruitment):
    """A stock that starts in equilibrium at an F, and takes that equilibrium's catch in every year."""

    def per_recruit(z):
        return np.exp(z - z.cumsum()) / np.append(np.ones(5), 1 - np.exp(-z[-1]))

    z, fecundity = MORTALITY + f * SELECTIVITY[0], MATURITY * WEIGHT[0]
    unfished, fished = per_recruit(MORTALITY) @ fecundity, per_recruit(z) @ fecundity
    recruits = 1000 * (2.4 * fished - 0.4 * unfished) / (2 * fished)
    numbers = recruits * per_recruit(z)
    content = {
        "ages": [first_age, first_age + 5],
        "data": {"catch": "catch.csv"},
        "biology": {"weight": WEIGHT[0].tolist()},
        "recruitment": {"steepness": 0.6, "sigma": 0.6, "ssb0": 1000 * unfished, "deviations": 0}
        | recruitment,
        "initial": {
            "estimated_ages": 6,
            "relative_numbers": (numbers / per_recruit(MORTALITY) / 1000).tolist(),
        },
        "fleets": {"trawl": {"selectivity": {"form": "fixed", "values": SELECTIVITY[0].tolist()}}},
    }
    path = write(folder, content)
    wide(
        folder / "catch.csv",
        np.full(16, (numbers * (1 - MORTALITY / z) * (1 - np.exp(-z))) @ WEIGHT[0]),
        ["trawl"],
    )
    truth = ja.simulate(path, noise=False, set={"data": {"catch": "catch.csv"}}).table("truth")
    return truth, recruits, recruits * fished


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_a_fished_stock_that_starts_in_equilibrium_stays_there(tmp_path, first_age):
    """Its earlier parents were fished too, and deviations that are fixed at zero have no bias to correct."""
    truth, recruits, ssb = settled(tmp_path, first_age, 0.25)
    assert recruits < 800
    assert_allclose(truth["recruits"], recruits, rtol=1e-9)
    assert_allclose(truth["ssb"], ssb, rtol=1e-9)


def test_deviations_that_are_fixed_at_other_values_keep_their_correction(tmp_path):
    truth, recruits, _ = settled(tmp_path, 1, 0.1, deviations=[0.0] * 14 + [0.3])
    assert truth["recruits"][1] == pytest.approx(recruits * np.exp(-0.18))
