"""Unreported catch in the statistical model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import WEST

import jaxassess as ja

KEY = "fleets.sport.catch_multiplier"
SPORT = 3


def test_a_number_a_list_or_a_table_raises_one_fleet(tmp_path):
    reported = ja.load_model(WEST).catch
    (tmp_path / "table.csv").write_text("year,multiplier\n2011,2\n2001,1.5\n2020,9\n")
    listed, tabled = np.linspace(1, 2, 62), np.ones(62)
    tabled[[2001 - 1950, 2011 - 1950]] = 1.5, 2
    for stated, factors in ((1.35, 1.35), (listed, listed), (tmp_path / "table.csv", tabled)):
        expected = reported.copy()
        expected[:, SPORT] *= factors
        assert_allclose(ja.load_model(WEST, {KEY: stated}).catch, expected)


@pytest.mark.parametrize(("stated", "message"), [(-1, "0 or more"), ([1, 2], "need 62")])
def test_bad_multipliers(stated, message):
    with pytest.raises(ja.InputError, match=message):
        ja.load_model(WEST, {KEY: stated})


def test_raising_every_catch_raises_biomass_alike_and_leaves_rates(west_fit):
    """Indices and compositions are relative, so the catch alone sets the scale."""
    raised = ja.fit(
        WEST, set={f"fleets.{name}.catch_multiplier": 1.35 for name in west_fit.model.spec.fleets}
    )
    ratio = raised.quantities.estimate / west_fit.quantities.estimate
    assert raised.converged
    assert_allclose(ratio[["ssb0", "ssb_final", "depletion", "fbar_final"]], [1.35, 1.35, 1, 1], rtol=1e-5)
