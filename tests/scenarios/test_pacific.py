"""The shipped Pacific tuna case, against the paper's list of runs and its 2003 catches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import MODELS, shared

import jaxassess as ja
from jaxassess.io.documents import read_document
from jaxassess.scenarios.study import ScenarioStudy

CASE = MODELS / "wcpo-tuna"
BASE = pd.read_csv(CASE / "catch_effort_2003.csv").fillna(0)


@pytest.mark.parametrize("stock", ["bigeye", "yellowfin"])
def test_the_runs_are_the_papers(stock):
    rules, runs = (pd.read_csv(shared(f"data/wcpo-tuna/{name}.csv")) for name in ("run_rules", "runs"))
    study = ScenarioStudy(read_document(CASE / "scenarios.toml"))
    assert study.status_quo == dict(zip(runs["run"], runs["status_quo_run"].astype(str), strict=True))
    base = BASE[BASE["stock"] == stock].pivot(index="quarter", columns="fishery", values="effort")
    for name, own in rules.groupby("run"):
        effort, catchability = base.astype(float), 1.0 + 0 * base
        for rule in own.itertuples():
            quarters = [int(each) for each in rule.quarters.split()]
            fisheries = [int(each) for each in rule.fisheries.split() if int(each) in base]
            if rule.action == "transfer":
                effort.loc[quarters, int(rule.to_fishery)] += effort.loc[quarters, fisheries].sum(axis=1)
            changed = catchability if rule.action == "scale_catchability" else effort
            changed.loc[quarters, fisheries] *= rule.multiplier
        plan = study.plans[stock][name]
        # The populations' tables have six digits.
        planned = plan.level * study.planners[stock].unit_effort + plan.idle
        assert_allclose(planned, effort, rtol=5e-6, err_msg=name)
        assert_allclose(plan.catchability, catchability, err_msg=name)
        assert (plan.by_catch == (own["control"].iloc[0] == "catch")).all()


@pytest.mark.validate
def test_it_runs_out_of_the_box_and_takes_the_2003_catches(tmp_path):
    result = ja.project(ja.example("wcpo-tuna", tmp_path / "case") / "scenarios.toml")
    assert "Illustrative" in repr(result)
    assert len(result.results.groupby(["stock", "scenario", "recruitment"])) == 2 * 88
    rows = result.table("fisheries").query("scenario == '6b' and recruitment == 'curve' and year == 2014")
    base = BASE.groupby(["stock", "fishery", "catch_unit"], as_index=False)["catch"].sum()
    taken = np.where(base["catch_unit"] == "fish", 1000 * rows["catch_numbers"], rows["catch"])
    assert_allclose(taken, 0.7 * base["catch"], rtol=1e-4)
