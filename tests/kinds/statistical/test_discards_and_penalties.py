import numpy as np
import pandas as pd
import pytest
from kinds.every_option import CASES
from numpy.testing import assert_allclose
from simulated_stock import write

import jaxassess as ja
from jaxassess.errors import InputError

CASE = CASES["discards and penalties"]
NO_CV = {"fleets.trawl.catch_cv": None, "fleets.line.catch_cv": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (NO_CV, "high_f: it needs F to be estimated"),
        ({"fleets.trawl.discards.released": 1.2}, "discards.released"),
        ({"fleets.trawl.discards.mortality": 0.0}, "dead discards in 2001"),
        ({"fleets.trawl.discards.cv": None}, "discards.cv: it has no value for 2001"),
        ({"fleets.trawl.discards": None, "data.discards": None}, "trawl.discards: .* has its ages"),
        ({"fleets.trawl.f_steps": [0.0, 0.1]}, "has 2 values, and needs 15"),
        ({"fleets.trawl.selectivity.3.block": 3}, "3.block: it must count"),
        ({"fleets.trawl.selectivity.2.prior_sd": [1.0, 2.0]}, "one for each value"),
        ({"fleets.trawl.age_compositions.units": "mass"}, "needs fleets.trawl.weight"),
        ({"fleets.line.ages": [0, 3]}, "line.ages"),
        ({"indices.bio.timing": [0.6, 0.4]}, "bio.timing"),
        ({"indices.survey.ages": [1, 2]}, "by_age already"),
        ({"initial.phi": 0.1}, "initial.numbers: it replaces"),
        ({"initial.prior_median": [1.0]}, "each of the 6 ages"),
        ({"initial.prior_sd": None}, "initial.prior_sd"),
        ({"recruitment.random": True}, "take no weight"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        ja.load_model(write(tmp_path, CASE), set=changes)


def test_simulated_discards_follow_from_the_landings(tmp_path):
    """With one released share and one weight, dead discards are a fixed multiple of landings."""
    changes = {"fleets.trawl.discards.released": 0.2, "fleets.trawl.discards.weight": None}
    ja.simulate(write(tmp_path, CASE), noise=False, set=changes).save(tmp_path / "simulated", report=False)
    model = ja.load_model(path := next((tmp_path / "simulated").rglob("model.toml")))
    assert_allclose(model.discards, model.catch * [0.2 * 0.5 / 0.8, 0], rtol=1e-12)
    landed, dead = (
        pd.read_csv(path.parent / f"{name}_at_age.csv").query("fleet == 'trawl' and age <= 3")["value"]
        for name in ("catch", "discards")
    )
    landed, dead = (np.reshape(each, (16, 3)) for each in (landed, dead))
    assert_allclose(dead / dead[:, :1], landed / landed[:, :1], rtol=1e-8)
