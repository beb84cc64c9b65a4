"""A cycle gives what its steps give alone, reuses only what is unchanged, and advises only if all converged."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from kinds.every_option import CASES
from numpy.testing import assert_allclose
from plain_forecast import forecast, write_forecast
from scipy.stats import norm
from simulated_stock import write
from support import MODELS

import jaxassess as ja
from jaxassess.analyses import advice

POINTS = {"fmsy": 0.3, "blim": 500.0, "msy_btrigger": 700.0}
RULES = {"years": 5, "simulations": 40, "procedures": {"ICES": {"rule": "hockey_stick"}}}
RULES["defaults"] = {"recruitment": {"curve": "mean"}}


def write_advice(folder, case="stock", **content):
    write(folder, CASES[case])
    whole = {"kind": "advice", "source": "model.toml", "reference_points": POINTS} | content
    (folder / "advice.toml").write_text(tomli_w.dumps(whole))
    return folder / "advice.toml"


def statuses(folder):
    steps = json.loads((folder / "summary.json").read_text())["steps"]
    return {name: entry["status"] for name, entry in steps.items()}


def test_the_sheet_has_what_the_steps_give_alone(tmp_path, command):
    path, out = write_advice(tmp_path, title="<i>Cod</i>", forecast={"last_tac": 250}), tmp_path / "out"
    status, printed, _ = command("advise", path, "--out", out)
    alone = forecast(tmp_path, tmp_path / "model.toml", reference_points=POINTS, last_tac=250)
    sentence = repr(alone).splitlines()[1]
    assert status == 0 and sentence in printed
    for folder in (out, out / "forecast"):
        assert_allclose(pd.read_csv(folder / "options.csv").catch, alone.options.catch, rtol=1e-12)
    page = (out / "report.html").read_text()
    assert (
        sentence.replace("'", "&#39;") in page and "<i>Cod" not in page and 'href="fit/report.html"' in page
    )
    fit = ja.load_fit(out / "fit")
    # The fit's report draws the cycle's points, and the fit does not take them as its own.
    assert "MSY Btrigger" in (out / "fit/report.html").read_text() and not fit.summary.get("reference_points")
    latest = pd.read_csv(out / "status.csv").query("year == 2016").set_index("point")
    final = fit.quantities.estimate
    assert_allclose(latest.ratio[["fmsy", "blim"]], [final["fbar_final"] / 0.3, final["ssb_final"] / 500])
    assert latest.status.tolist() == np.where(latest.ratio > 1, "above", "below").tolist()
    moved = shutil.move(out, tmp_path / "moved")
    assert ja.advise(moved / "advice.toml").options.equals(alone.options)


def test_a_check_with_too_few_runs_is_a_warning_on_the_sheet(tmp_path):
    result = ja.advise(write_advice(tmp_path, "xsa", diagnose={"only": ["retro"], "peels": 1}))
    assert result.converged and result.warnings[0].startswith("diagnose: Retrospective: too few to judge.")
    assert "1 peel is too few to judge" in result._page()


def test_only_the_steps_whose_inputs_changed_run_again(tmp_path, command):
    (tmp_path / "maturity.csv").write_text("age,value\n" + "".join(f"{age},0.5\n" for age in range(6)))
    path, out = write_advice(tmp_path, forecast={"biology": {"maturity": "maturity.csv"}}), tmp_path / "out"

    def ran(*flags):
        assert command("advise", path, "--out", out, "--no-report", *flags)[0] == 0
        fresh = ja.advise(out / "advice.toml").options
        assert_allclose(pd.read_csv(out / "options.csv").ssb_next, fresh.ssb_next, rtol=1e-12)
        return [name for name, status in statuses(out).items() if status == "run"]

    assert [ran(), ran(), ran("--no-reuse")] == [["fit", "forecast"], [], ["fit", "forecast"]]
    assert [ran("--set", "reference_points.fmsy=0.2"), ran()] == [["forecast"]] * 2
    for name, old, new, steps in [
        ("maturity.csv", "5,0.5", "5,0.6", ["forecast"]),
        ("weight.csv", "2016,0.15", "2016,0.16", ["fit", "forecast"]),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert ran() == steps
    (out / "forecast/options.csv").unlink()
    assert ran() == ["forecast"]
    (out / "forecast/options.csv").write_text("mine")
    status, _, error = command("advise", path, "--out", out)
    assert status == 2 and "has been edited" in error


def test_finished_steps_outlive_a_late_error(tmp_path, command, monkeypatch):
    path, out = write_advice(tmp_path), tmp_path / "out"
    impossible = "--set", "forecast.intermediate.2017.catch=1e9"
    status, _, error = command("advise", path, "--out", out, *impossible)
    assert status == 2 and "key forecast.intermediate.2017.catch: it cannot be reached" in error
    assert not list(tmp_path.glob("out*"))
    monkeypatch.setattr(advice, "_WORTH_KEEPING", 0.0)
    assert command("advise", path, "--out", out, *impossible)[0] == 2
    assert command("advise", path, "--out", out, "--no-report")[0] == 0
    assert statuses(out) == {"fit": "unchanged", "forecast": "run"} and list(tmp_path.glob("out*")) == [out]


def test_a_step_may_be_a_file_of_its_own(tmp_path):
    write_forecast(tmp_path, source="elsewhere", options={"a": {"f": 0.1}, "b": {"f": "fmsy"}})
    result = ja.advise(write_advice(tmp_path, forecast={"file": "forecast.toml", "advice": "b"}))
    assert_allclose(result.options.fbar, [0.1, 0.3])
    assert result.summary["advice"]["option"] == "b" and "not from its own, elsewhere" in result.warnings[-1]


def test_a_fit_that_did_not_converge_stops_the_advice(tmp_path, command):
    path = write_advice(tmp_path, "xsa", eqsim={})
    model = tmp_path / "model.toml"
    model.write_text(model.read_text().replace("max_iterations = 4000", "max_iterations = 2"))
    status, printed, _ = command("advise", path, "--out", tmp_path / "out")
    assert status == 3 and "No catch is advised, since the step 'fit' did not converge." in printed
    assert statuses(tmp_path / "out") == {"fit": "run", "eqsim": "not run", "forecast": "not run"}
    assert not list((tmp_path / "out").rglob("options.csv"))
    assert "should be" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"forcast": {}}, "Did you mean 'forecast'"),
        (
            {"forecast": {"options": {"a": {"f": "fpa"}}}},
            "key forecast.options.a.f: there is no reference point",
        ),
        ({"forecast": {"source": "posterior"}}, "key forecast.source: there is no posterior"),
        ({"forecast": "f.toml"}, 'write { file = "f.toml" }'),
        ({"forecast": {"file": "model.toml"}}, 'must have kind = "forecast"'),
        ({"forecast": {"file": "missing.toml"}}, "there is no such file"),
        ({"forecast": False}, "key forecast"),
        ({"eqsim": {"populations": 3}}, "key eqsim.populations"),
        ({"diagnose": {"peels": 0}}, "key diagnose: peels must be"),
        ({"diagnose": {"peel": 3}}, "key diagnose.peel: there is no such key. Did you mean 'peels'"),
        ({"diagnose": {}}, "key diagnose: the source's tables are another program's"),
        ({"mse": {}}, "key mse.procedures: it is required"),
        ({"mse": RULES | {"procedures": {"a": {"rule": "constant", "f": "fpa"}}}}, "key mse.procedures.a.f"),
        ({"mse": RULES, "tune": {"procedure": "ICES"}}, "key tune.parameters: it is required"),
        ({"skip": ["forecast"]}, "key skip"),
    ],
)
def test_check_finds_a_fault_in_any_step_and_names_its_key(tmp_path, content, message):
    with pytest.raises(ja.InputError, match=message):
        ja.check(write_advice(tmp_path, **content))


def test_points_that_eqsim_will_find_pass_the_check(tmp_path):
    content = {"eqsim": {}, "mse": RULES, "forecast": {"options": {"a": {"f": "fpa"}}}}
    content["forecast"]["reference_points"] = {"Blim": 400}
    assert "Only the forecast takes its own blim" in ja.check(write_advice(tmp_path, **content))
    assert "fit, eqsim, mse, forecast" in ja.check(write_advice(tmp_path, reference_points={}, **content))
    assert "fit, diagnose, sample, eqsim, mse, tune, forecast" in ja.check(
        MODELS / "bluefin-west/advice.toml"
    )


@pytest.mark.validate
def test_a_missed_goal_stops_the_advice_and_own_code_always_runs(tmp_path):
    (tmp_path / "rule.py").write_text("def fixed(known):\n    return 100.0 + 0 * known.last_tac\n")
    goal = {"procedure": "ICES", "parameters": {"f": {"lower": 0.1, "upper": 0.5}}}
    goal["constraints"] = [{"statistic": "catch_mean", "equal_to": 1e7}]
    study = RULES | {"procedures": RULES["procedures"] | {"own": {"rule": "rule.py:fixed"}}}
    path = write_advice(tmp_path, mse=study, tune=goal | {"verification_simulations": 40})
    result = ja.advise(path)
    assert (
        not result.converged and result.quantities.empty and result.warnings[0].startswith("tune: The goal")
    )
    with pytest.raises(ja.InputError, match="the step 'tune' did not converge"):
        _ = result.options
    again = ja.advise(path, skip="tune", reuse=result.save(tmp_path / "out")).save(
        tmp_path / "out", report=False
    )
    assert statuses(again) == {"fit": "unchanged", "mse": "run", "tune": "skipped", "forecast": "run"}


@pytest.mark.validate
def test_the_western_cycle(tmp_path, command):
    path, out = MODELS / "bluefin-west/advice.toml", tmp_path / "out"
    assert command("advise", path, "--out", out)[0] == 0
    assert set(statuses(out).values()) == {"run"} and len(list(out.glob("*/report.html"))) == 7
    sheet, points = pd.read_csv(out / "options.csv"), json.loads((out / "eqsim/summary.json").read_text())
    assert sheet.set_index("option").fbar["F = Fmsy"] == pytest.approx(points["reference_points"]["fmsy"])
    assert_allclose(ja.forecast(out / "forecast/forecast.toml").options.catch, sheet.catch, rtol=1e-6)
    ssb, row = ja.load_fit(out / "fit").quantities.loc["ssb_final"], pd.read_csv(out / "status.csv").iloc[-1]
    assert row.p_above == pytest.approx(norm.sf(np.log(row.value / ssb.estimate) * ssb.estimate / ssb.se))
    # Other points are drawn on the reports of the steps that are kept.
    changes = (
        "--set",
        "reference_points.b_own=33333",
        "--set",
        "forecast.source=posterior",
        "--skip",
        "mse,tune",
    )
    assert command("advise", path, "--out", out, *changes)[0] == 0
    assert [statuses(out)[name] for name in ("fit", "diagnose", "sample")] == ["unchanged"] * 3
    assert (
        "33,333" in (out / "fit/report.html").read_text()
        and "the posterior" in (out / "report.html").read_text()
    )
    given = ja.advise(path, source=out / "sample", skip=["diagnose", "sample", "mse", "tune"])
    assert given.summary["steps"]["sample"]["status"] == "given" and given.converged
