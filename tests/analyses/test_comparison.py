"""Which runs AIC may compare, what it counts, and what is never set side by side."""

import copy
import tomllib

import pytest
import tomli_w
from support import ROOT, WEST

import jaxassess as ja
from jaxassess.analyses.fitting import Fit
from jaxassess.io.documents import Document
from jaxassess.io.results import Record

STORED = ROOT / "tests" / "released" / "0.1.0"


def altered(fit, changes=None, **summary):
    """The same estimates, as if they had come from another model file."""
    other = Fit.of(
        Record(copy.deepcopy(fit.summary) | summary, fit.tables, dict(fit.arrays), "fit.nc", dict(fit.files))
    )
    content = Document(WEST, tomllib.loads(fit.files["model.toml"].decode())).changed(changes or {}).content
    other.files["model.toml"] = tomli_w.dumps(content).encode()
    return other


def test_aic_counts_catchabilities_and_sigmas_that_have_a_closed_form(tmp_path, west_fit):
    pooled = ja.fit(WEST, set={"index_defaults.sigma": "own"})
    result = ja.compare({"pooled": west_fit, "own": pooled})
    table = result.table("aic").set_index("run")
    # 12 catchabilities, a sigma for each of 5 fleets' compositions, and either 1 or 12 for the indices.
    counts = {"pooled": 125 + 12 + 5 + 1, "own": 125 + 12 + 5 + 12}
    assert dict(table.n_parameters) == counts
    difference = 2 * (pooled.objective - west_fit.objective) + 2 * 11
    assert table.aic["own"] == pytest.approx(2 * pooled.objective + 2 * counts["own"])
    assert list(table.delta_aic) == pytest.approx([0, abs(difference)]) and table.penalised.all()
    assert result.table("settings").values.tolist() == [
        ["index_defaults.sigma", "pooled", "pooled"],
        ["index_defaults.sigma", "own", "own"],
    ]
    page = ja.write_report(result.save(tmp_path / "out", report=False)).read_text(encoding="utf-8")
    assert f"{abs(difference):.2f} higher" in page and "Parts of the objective" in page


@pytest.mark.parametrize(
    ("key", "value", "compares"),
    [
        ("biology.natural_mortality", 0.2, True),
        ("recruitment.steepness", {"start": 0.8}, True),
        ("fleets.longline.selectivity.tied", [[15, 16]], True),
        ("fleets.longline.label", "Hooks", True),
        ("recruitment.sigma", 0.4, False),
        ("recruitment.random", True, False),
        ("recruitment.deviation_years", [1960, 2000], False),
        ("recruitment.steepness", {"prior": {"distribution": "normal", "mean": 0.8, "sd": 0.1}}, False),
        ("fleets.longline.selectivity.smoothing", 2.0, False),
        ("compositions.ages.weight", 0.5, False),
        ("compositions.ages.pool_below", 0.02, False),
        ("index_defaults.likelihood_weight", 2.0, False),
        ("index_defaults.exclude_years", [2000], False),
        ("years", [1950, 2010], False),
    ],
)
def test_only_a_change_of_the_model_leaves_runs_comparable(west_fit, key, value, compares):
    result = ja.compare({"a": west_fit, "b": altered(west_fit, {key: value})})
    assert ("aic" in result.tables) == compares
    assert compares or key in result.summary["not_comparable"][0]


def test_other_data_and_unconverged_runs_stand_apart_from_a_group(west_fit):
    edited, fewer = altered(west_fit), altered(west_fit)
    edited.files["data/catch.csv"] = edited.files["data/catch.csv"].replace(b"1,", b"1 ,", 1)
    axes, values = fewer.arrays["cell_observed"]
    fewer.arrays["cell_observed"] = axes, values[1:]
    runs = {"a": west_fit, "edited": edited, "b": altered(west_fit, objective=west_fit.objective - 0.5)}
    result = ja.compare(runs | {"fewer": fewer, "stuck": altered(west_fit, converged=False)})
    assert result.table("aic")[["run", "delta_aic"]].values.tolist() == [["b", 0], ["a", pytest.approx(1)]]
    data, cells, stuck = result.summary["not_comparable"]
    assert "contents of data.catch differ" in data and "compositions that they fit" in cells
    assert "stuck has no AIC" in stuck and "hardly choose between b and a" in repr(result)
    assert list(result.table("data_files").value[:2]) == ["catch.csv (version 1)", "catch.csv (version 2)"]


def test_parts_that_cannot_be_compared_are_not_shown(tmp_path):
    runs = {name: ja.load_fit(STORED / name) for name in ("state-space", "statistical", "vpa", "xsa")}
    result = ja.compare(runs | {"again": altered(runs["state-space"], {"fishing.correlation": 0.0})})
    table = result.table("aic")
    assert list(table.run) == ["state-space", "again"] and table.marginal.all() and not table.penalised.any()
    assert list(table.n_parameters) == [runs["state-space"].summary["n_parameters"]] * 2
    assert "objective.laplace" in result.tables["comparison"]["quantity"]
    shown = repr(result) + result._page()
    assert "xsa has no AIC: its method (XSA) has no likelihood" in shown
    assert (
        "laplace" not in shown.lower() and "Parts of the objective" not in shown and "ssb_final" not in shown
    )
    # As the first release stored it.
    result.fits, result.tables = {}, {"comparison": result.tables["comparison"]}
    del result.summary["not_comparable"]
    page = ja.write_report(result.save(tmp_path / "old", report=False)).read_text(encoding="utf-8")
    assert "stored without its runs" in page and "laplace" not in page.lower()
