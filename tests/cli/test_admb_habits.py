"""The manual's port from ADMB, run as its users would, and the options that stop a fit short."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm
from support import ROOT, WEST

import jaxassess as ja

# What ADMB 13.2 gives for the manual's template.
ADMB_PAR = """\
# Number of parameters = 4 Objective function value = -27.4721070844199  Maximum gradient component = 5.95e-05
# r:
0.681927323710
# log_k:
6.60516389417
# log_q:
-5.91004140283
# log_sigma:
-2.78934220285
"""
ADMB_COR = """ The logarithm of the determinant of the hessian = 25.6125
     1   r          6.8193e-01 8.0244e-02   1.0000
     2   log_k      6.6052e+00 8.4249e-02  -0.9937  1.0000""".splitlines()
Y = np.array([[0.9, 1.4, 1.1], [2.2, 1.7, 2.4], [0.1, 0.5, -0.2], [1.0, 1.6, 0.7]])


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    folder, manual = tmp_path_factory.mktemp("port"), (ROOT / "docs/admb.md").read_text(encoding="utf-8")
    dat, pin = re.findall(r"```text\n(.*?)```", manual, re.DOTALL)
    code = "".join(re.findall(r"<td>\n\n```python\n(.*?)```", manual, re.DOTALL))
    for suffix, text in {"dat": dat, "pin": pin, "py": code, "par": ADMB_PAR}.items():
        (folder / f"schaefer.{suffix}").write_text(text)
    fit = ja.fit(folder / "schaefer.py", start=folder / "schaefer.pin")
    fit.save(folder / "fit", report=False)
    return folder, fit


def binary(path):
    """The matrix, the scales and the rest of admodel.hes or admodel.cov."""
    content = path.read_bytes()
    n = int.from_bytes(content[:4], "little")
    end = 4 + 8 * n * n
    assert content[end : end + 4] == bytes(4)
    matrix, scale = np.frombuffer(content, "<f8", n * n, 4), np.frombuffer(content, "<f8", n, end + 4)
    return matrix.reshape(n, n), scale, content[end + 4 + 8 * n :]


def test_the_manuals_port_gives_admbs_numbers_in_admbs_layout(port, tmp_path):
    _, fit = port
    assert (fit.converged, fit.warnings) == (True, [])
    assert fit.objective == pytest.approx(-27.4721070844199, abs=1e-8)
    ja.export("ADMB", fit, tmp_path / "out")
    std, cor = ((tmp_path / f"out/schaefer.{suffix}").read_text().splitlines() for suffix in ("std", "cor"))
    assert std[0] == " index   name       value      std.dev"
    assert std[-1] == "    17   msy        1.2597e+02 4.4394e+00"
    assert [cor[0], *cor[2:4]] == ADMB_COR
    words = (tmp_path / "out/schaefer.par").read_text().split()
    assert (words[5], float(words[10])) == ("4", pytest.approx(fit.objective))
    table = ja.compare({"ours": fit, "theirs": tmp_path / "out/schaefer.std"}).table("comparison")
    wide = table.pivot(index="quantity", columns="run", values="se").dropna()
    assert len(wide) == 17
    np.testing.assert_allclose(wide["theirs"], wide["ours"], rtol=1e-4)


@pytest.mark.validate
def test_a_python_file_serves_later_commands_from_another_folder(tmp_path, command, monkeypatch):
    (tmp_path / "y.dat").write_text("4\n1 2 4 5")
    (tmp_path / "loss.py").write_text("def squared(x):\n    return x**2 / 2")
    (tmp_path / "mean.py").write_text("""
import jaxassess as ja
from loss import squared

def problem(dat="none.dat"):
    with ja.admb.DatFile(dat) as file:
        y = file.number("y", file.integer("n"))
    return ja.Problem(lambda p, data: squared(y - p["m"]), {"m": ja.Parameter(0.0)})
""")
    monkeypatch.chdir(tmp_path)
    assert "with 1 value to estimate" in command("check", "mean.py", "--set", "dat=y.dat")[1]
    assert "a TOML file is needed" in command("mse", "mean.py")[2]
    assert command("fit", "mean.py", "--set", "dat=y.dat", "--no-report")[0] == 0
    script = """
from jaxassess.cli.main import run
assert run(["diagnose", "mean-fit", "--only", "jitter", "--starts", "2", "--no-report"]) == 0
assert run(["sample", "mean-fit", "--out", "draws", "--no-report"]) == 0
assert run(["export", "admb", "draws", "--out", "admb"]) == 0
"""
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r}){script}"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path / "results", check=True)
    psv = (tmp_path / "results/admb/mean.psv").read_bytes()
    draws = np.frombuffer(psv, "<f8", offset=4)
    assert (psv[:4], draws.size) == (b"\1\0\0\0", 4000)
    assert [draws.mean(), draws.std()] == pytest.approx([3, 0.5], abs=0.05)
    (tmp_path / "y.dat").write_text("4\n1 2 4 6")
    status, _, error = command("sample", "results/mean-fit")
    assert status == 2
    assert "no longer gives the objective" in error


@pytest.mark.parametrize(
    ("code", "flags", "message"),
    [
        ("x = 1", [], "defines no 'problem'"),
        ("x = 1\ny = z", [], "line 2: it failed (NameError"),
        ("def problem(:", [], "SyntaxError"),
        ("def problem():\n    pass", [], "gives a NoneType"),
        ("def problem(a=1):\n    pass", ["--set", "b=2"], "unexpected keyword argument 'b'"),
        ("problem = 1", ["--set", "b=2"], "Define problem(b=...)"),
        ("", ["--evaluate", "--last-phase", "1"], "Leave one of them out"),
        ("", ["--last-phase", "0"], "from 1"),
    ],
)
def test_a_faulty_python_file_gets_one_message(tmp_path, command, code, flags, message):
    (tmp_path / "model.py").write_text(code)
    status, _, error = command("fit", tmp_path / "model.py", "--out", tmp_path / "out", *flags)
    assert (status, error.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert message in error


def test_evaluating_at_admbs_estimates_gives_its_objective_and_is_marked(port, command):
    folder, out = port[0], port[0] / "check"
    status, printed, _ = command(
        "fit", folder / "schaefer.py", "--start", folder / "schaefer.par", "--evaluate", "--out", out
    )
    summary = json.loads((out / "summary.json").read_text())
    assert (status, summary["converged"], summary["stopped"]) == (0, False, "not estimated")
    assert summary["objective"] == pytest.approx(-27.4721070844199, abs=1e-8)
    assert ja.load_fit(out).parameters.loc["r", "estimate"] == 0.681927323710
    assert "NOT ESTIMATED" in printed
    assert "NOT ESTIMATED" in (out / "report.html").read_text(encoding="utf-8")
    assert "check: Nothing was estimated" in ja.compare([out, folder / "fit"]).warnings[0]


def test_a_fit_that_stops_short_is_refused_downstream(west_fit, tmp_path):
    fits = {
        "not estimated": ja.fit(WEST, start=west_fit, evaluate=True),
        "no Hessian": ja.fit(WEST, hessian=False),
    }
    for mark, fit in fits.items():
        assert (fit.converged, fit.summary["stopped"]) == (False, mark)
        np.testing.assert_allclose(fit.timeseries["estimate"], west_fit.timeseries["estimate"], rtol=1e-4)
        assert fit.timeseries["se"].isna().all()
        assert list(ja.export("admb", fit, tmp_path / "out").files) == ["model.par"]
        for analysis in (ja.reference_points, ja.sample, ja.diagnose, ja.simulate):
            with pytest.raises(ja.InputError, match=mark):
                analysis(fit)
    again = ja.fit(WEST, start=tmp_path / "out/model.par")
    assert (again.objective, again.warnings) == (pytest.approx(west_fit.objective), west_fit.warnings)
    with pytest.raises(ja.InputError, match="XSA has no objective"):
        ja.fit(ROOT / "models/halibut/xsa.toml", evaluate=True)


def test_the_last_phase_has_no_early_penalty_and_holds_the_later_ones():
    problem = ja.Problem(
        lambda p, data: (p["a"] - p["b"]) ** 2 + (p["b"] - 5) ** 2,
        {"a": ja.Parameter(0.0), "b": ja.Parameter(1.0, phase=2)},
        early_penalty=lambda p, data: p["a"] ** 2,
    )
    for hessian in (True, False):
        first = ja.fit(problem, last_phase=1, hessian=hessian)
        assert (first.converged, first.summary["stopped"]) == (False, "stopped after phase 1")
        assert first.parameters["estimate"].tolist() == pytest.approx([1, 1])
    assert ja.fit(problem, last_phase=2).converged
    failed = ja.fit(problem, start={"a": 1e200}, evaluate=True)
    assert "stopped" not in failed.summary
    assert failed.warnings[0].startswith("The objective is not finite")


def groups(p, data):
    import jax.scipy.stats as stats

    mean = p["mean"][0] + p["mean"][1] + p["group"][:, None] + p["column"] + p["bounded"] * np.eye(4, 3)
    return -stats.norm.logpdf(Y, mean, p["sd"]).sum() - stats.norm.logpdf(p["group"]).sum()


def test_random_effects_bounds_logs_and_zero_sums_in_evaluating_and_exporting(tmp_path):
    parameters = {
        "group": ja.Parameter(np.zeros(4), random=True),
        "mean": ja.Parameter([0.0, 0.0], fixed=[True, False]),
        "column": ja.Parameter(np.zeros(3), sum_to_zero=True),
        "bounded": ja.Parameter(0.0, lower=0, upper=1),
        "sd": ja.Parameter(1.0, log=True),
    }
    problem = ja.Problem(groups, parameters)
    # Each row is normal, with a variance of 4 along its mean and of 1 across it.
    rotated = Y @ np.linalg.eigh(np.eye(3) + 1)[1]
    marginal = -norm.logpdf(rotated, 0, [1, 1, 2]).sum()
    assert ja.fit(problem, evaluate=True).objective == pytest.approx(marginal)
    fit, out = ja.fit(problem), tmp_path / "out"
    assert ja.fit(problem, hessian=False).objective == pytest.approx(fit.objective)
    assert "at a bound: bounded" in ja.export("admb", fit, out, name="g").warnings[-1]
    fixed = fit.parameters.iloc[4:]
    (hessian, scale, rest), (covariance, _, nothing) = (
        binary(out / "admodel.hes"),
        binary(out / "admodel.cov"),
    )
    assert rest == np.int32(-987).tobytes() + fixed["estimate"].to_numpy().tobytes() + nothing
    assert scale.tolist() == [1, 1, 1, 1, 0, fit.values["sd"]]
    np.testing.assert_allclose(hessian @ covariance, np.eye(6), atol=1e-8)
    np.testing.assert_allclose(
        covariance * np.outer(scale, scale), fit.covariance.iloc[4:, 4:].fillna(0), atol=1e-7
    )
    back = ja.admb.read_fit(out).parameters
    assert list(back.index) == [*fixed.index, *fit.parameters.index[:4]]
    np.testing.assert_allclose(back["se"], fit.parameters["se"].fillna(0)[back.index], rtol=1e-4)
    assert ja.fit(problem, start=out / "g.par", evaluate=True).objective == pytest.approx(fit.objective)


def test_a_comparison_labels_admbs_elements_only_if_the_sizes_agree(port, tmp_path):
    ours = ja.load_fit(port[0] / "fit")
    ours.summary["quantities"] = {}
    ours.tables["parameters"]["name"] = ["s[1]", "s[2]", "t[1]", "t[2]"]
    (tmp_path / "a.par").write_text("# Objective function value = 1\n# s:\n10 20\n# t:\n30 40 50")
    table = ja.compare([ours, tmp_path / "a.par"]).table("comparison").query("run == 'a.par'")
    found = table.set_index("quantity")["estimate"]
    assert found[["s[1]", "s[2]", "t[1] of ADMB"]].tolist() == [10, 20, 40]
