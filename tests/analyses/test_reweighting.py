"""Reweighting, on sixty years of compositions that are multinomial samples of known sizes."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from kinds.every_option import CASES
from simulated_stock import write
from support import WEST

import jaxassess as ja
from jaxassess.inference.compiling import compilations
from jaxassess.report.reweight_page import reweight_iterations

YEARS, AGES = np.arange(1961, 2021), np.arange(1, 7)
TRUE_SIZES = {"trawl": np.full(60, 30), "q1.net": np.tile([40, 120], 30)}
KEYS = {"trawl": "fleets.trawl.age_compositions", "q1.net": "indices.q1.net.age_compositions"}
SAMPLED = {"likelihood": "multinomial", "range": [1, 5]}
MODEL = {
    "ages": [1, 6],
    "catch_equation": "pope",
    "data": {
        "catch": "catch.csv",
        "catch_at_age": "caught.csv",
        "index_at_age": "seen.csv",
        "indices": "cpue.csv",
    },
    "biology": {"natural_mortality": 0.3, "maturity": [0, 0.5, 1, 1, 1, 1], "weight": AGES.tolist()},
    "recruitment": {"steepness": 0.99, "sigma": 0.5},
    "fleets": {
        "trawl": {
            "selectivity": {"form": "logistic"},
            "age_compositions": SAMPLED | {"sample_size": 600, "weight": 0.5},
        }
    },
    "index_defaults": {"units": "numbers", "timing": 0.0, "sigma": 0.05, "age_compositions": SAMPLED},
    "indices": {"young": {"by_age": [1, 3]}, "q1.net": {"selectivity": {"form": "logistic"}}},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """The model claims ten times the trawl's true sample size, and half the net's."""
    folder, random = tmp_path_factory.mktemp("sampled"), np.random.default_rng(1)
    numbers = np.zeros((60, 6))
    numbers[0] = 1000 * np.exp(-0.3 * np.arange(6)) / [1, 1, 1, 1, 1, 1 - np.exp(-0.3)]
    numbers[1:, 0] = random.lognormal(np.log(1000) - 0.125, 0.5, 59)
    taken = np.outer(0.25 + 0.15 * np.sin(YEARS / 5), 1 / (1 + np.exp(-2 * (AGES - 2.5))))
    for year in range(59):
        alive = numbers[year] * (1 - taken[year]) * np.exp(-0.3)
        numbers[year + 1, 1:] = [*alive[:4], alive[4:].sum()]
    caught, netted = numbers * np.exp(-0.15) * taken, numbers / (1 + np.exp(-1.5 * (AGES - 2)))

    def table(values, **columns):
        return pd.DataFrame(
            {"year": YEARS.repeat(6), "age": np.tile(AGES, 60), "value": values.ravel()} | columns
        )

    def sample(values, name):
        return random.multinomial(TRUE_SIZES[name], values / values.sum(axis=1, keepdims=True))

    def noisy(values):
        return values * random.lognormal(0, 0.05, values.shape)

    net = table(sample(netted, "q1.net"), index="q1.net", sample_size=TRUE_SIZES["q1.net"].repeat(6) / 2)
    tables = {
        "catch": pd.DataFrame({"year": YEARS, "trawl": caught @ AGES}),
        "cpue": pd.DataFrame({"year": YEARS, "q1.net": noisy(netted.sum(axis=1))}),
        "caught": table(sample(caught, "trawl"), fleet="trawl"),
        "seen": pd.concat([net, table(noisy(numbers), index="young")]),
    }
    for name, each in tables.items():
        each.to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(tomli_w.dumps(MODEL))
    return folder / "model.toml"


def by_hand(fit, key, sizes):
    """Each method's multiplier, from the fit's cells in a plain loop."""
    cells = pd.DataFrame(
        {name: fit.array(f"cell_{name}") for name in ("year", "class", "observed", "predicted")}
    )
    cells = cells[fit.array("composition")[fit.array("cell_composition")] == key]
    residuals, ratios = [], []
    for size, (_, year) in zip(
        np.broadcast_to(sizes, cells["year"].nunique()), cells.groupby("year"), strict=True
    ):
        age, seen, fitted = year[["class", "observed", "predicted"]].to_numpy().T
        residuals.append((seen - fitted) @ age / np.sqrt((fitted @ age**2 - (fitted @ age) ** 2) / size))
        ratios.append(fitted @ (1 - fitted) / ((seen - fitted) ** 2).sum() / size)
    return {"francis": 1 / np.var(residuals, ddof=1), "mcallister-ianelli": 1 / np.mean(1 / np.array(ratios))}


# Two and a half standard errors of the log of a variance, with 60 means or about 200 free cells.
@pytest.mark.parametrize(("method", "error"), [("francis", 0.46), ("mcallister-ianelli", 0.25)])
def test_the_true_sizes_are_found_and_a_fresh_fit_of_the_new_file_keeps_them(
    path, method, error, command, tmp_path
):
    out = tmp_path / "out"
    status, output, _ = command("reweight", path, "--method", method, "--tolerance", 0.001, "--out", out)
    assert status == 0 and "weights converged in" in output and "Warning" not in output
    written = tomllib.loads((out / "model.toml").read_text())
    trawl, net = (
        written["fleets"]["trawl"]["age_compositions"],
        written["indices"]["q1.net"]["age_compositions"],
    )
    assert SAMPLED.items() <= net.items() and trawl["weight"] == 1
    sizes = {"trawl": trawl["sample_size"], "q1.net": pd.read_csv(out / net["sample_size"])["sample_size"]}
    fresh, last = ja.fit(out / "model.toml"), pd.read_csv(out / "weights.csv").groupby("composition").last()
    for name, key in KEYS.items():
        missed = np.log(sizes[name] / TRUE_SIZES[name])
        assert np.abs(missed).max() < error and np.ptp(missed) < 1e-5
        assert by_hand(fresh, key, sizes[name])[method] == pytest.approx(1, abs=0.001)
        assert last.loc[key, "sample_size"] == pytest.approx(np.mean(sizes[name]))
        assert last.loc[key, "ssb_final"] == pytest.approx(fresh.array("spawning_biomass")[-1], rel=1e-6)
    assert ja.reweight(fresh, method=method).summary["iterations"] == 0
    assert ja.write_report(out, tmp_path / "again.html").read_text(encoding="utf-8").count("<img") == 3


def test_iterations_compile_nothing_and_start_from_the_stated_weights(path):
    fit = ja.fit(path)
    before = len(compilations)
    result = ja.reweight(fit)
    assert len(compilations) == before and result.summary["iterations"] > 1
    first, second = reweight_iterations(result).panels[0].marks[0].y[:2]
    assert (first, second) == pytest.approx(
        (300, 300 * by_hand(fit, KEYS["trawl"], 300)["francis"]), rel=1e-5
    )


def test_weights_that_have_not_settled_give_no_model_file(path, command, tmp_path):
    out = tmp_path / "out"
    status, output, _ = command("reweight", path, "--iterations", 1, "--tolerance", 0.0001, "--out", out)
    assert status == 3 and "NOT CONVERGE" in output and "still changes" in output
    assert not (out / "model.toml").exists() and (out / "unconverged.toml").exists()
    assert not json.loads((out / "summary.json").read_text())["quantities"]


def test_a_fit_that_fails_ends_the_reweighting(path, monkeypatch):
    monkeypatch.setattr("jaxassess.inference.convergence.GRADIENT_TOLERANCE", 0.0)
    result = ja.reweight(path)
    assert not result.converged and result.warnings[0] == "The fit of iteration 0 did not converge."
    assert result.table("weights")["multiplier"].isna().all() and "model.toml" not in result.files
    assert "NOT CONVERGE" in result._page()


def test_a_series_that_is_left_is_named(path):
    result = ja.reweight(path, set={f"{KEYS['trawl']}.weight": 0})
    assert f"{KEYS['trawl']} is left as it was: its weight is zero." in result.warnings
    assert result.converged and result.table("compositions")["factor"][0] == 1


@pytest.mark.validate
def test_leaving_out_a_survey_drops_its_compositions_and_holds_its_selectivity(path):
    own = ja.diagnose(path, only="leave_one_out").table("leave_one_out").query("survey == 'q1.net'")
    unused = MODEL["indices"]["q1.net"] | {"use": False}
    fresh = ja.fit(path, set={"indices": MODEL["indices"] | {"q1.net": unused}})
    np.testing.assert_allclose(
        own[["estimate", "se"]], fresh.timeseries[["estimate", "se"]], rtol=1e-5, atol=1e-12
    )


@pytest.mark.validate
@pytest.mark.parametrize(
    ("method", "sigma"), [("francis", None), ("francis", 0.3), ("mcallister-ianelli", 0.3)]
)
def test_the_adjusted_lognormal_counts_as_its_weight_over_its_variance(path, method, sigma, tmp_path):
    stated = {"range": [1, 5], "weight": 0.5} | ({"sigma": sigma} if sigma else {})
    out = ja.reweight(path, method=method, set={KEYS["trawl"]: stated}).save(tmp_path / "out", report=False)
    fresh = ja.fit(out / "model.toml")
    written = fresh.model.spec.fleets["trawl"].age_compositions
    assert (written.weight == 1) == (written.sigma is not None) == (sigma is not None)
    size = written.weight / fresh.array("composition_dispersion")[0] ** 2
    assert by_hand(fresh, KEYS["trawl"], size)[method] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mcallister_ianelli"}, "longline.*sigma is already estimated"),
        ({"method": "fransis"}, "Did you mean 'francis'"),
        ({"iterations": 0}, "iterations must be"),
        ({"tolerance": float("nan")}, "tolerance must be"),
        ({"set": {"compositions.ages.years": [2000, 2003]}}, "it has 4 years, and the method needs 5"),
        (
            {"set": {"compositions.ages": {"likelihood": "dirichlet_multinomial", "sample_size": 50}}},
            "estimates its own weight",
        ),
    ],
)
def test_what_cannot_be_reweighted_is_refused_before_any_fit(options, message):
    with pytest.raises(ja.InputError, match=message):
        ja.reweight(WEST, **options)


@pytest.mark.parametrize("name", ["vpa", "xsa", "state-space", "stock"])
def test_a_kind_with_no_compositions_is_refused(name, command, tmp_path):
    status, _, error = command("reweight", write(tmp_path, CASES[name]), "--out", tmp_path / "out")
    assert status == 2 and "nothing to reweight" in error and not (tmp_path / "out").exists()
