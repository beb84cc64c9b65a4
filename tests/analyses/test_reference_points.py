"""Reference points of fits, posteriors and populations, against plain NumPy and SciPy."""

import numpy as np
import pytest
import small_population as plain
from known_stock import known_stock
from numpy.testing import assert_allclose
from plain_yield import assert_points, plain_points
from scipy import stats
from support import MODELS, arrays_of, by_name

import jaxassess as ja
from jaxassess.analyses import yield_tables
from jaxassess.analyses.sampling import posterior_source
from jaxassess.errors import InputError

XSA = {"kind": "xsa", "back_calculation": "baranov", "shrinkage": {"f": False}, "catchability.plateau_age": 4}


def series(result, name):
    return result.timeseries.query("quantity == @name")["estimate"].to_numpy()


@pytest.fixture(scope="module")
def west(west_fit):
    return ja.reference_points(west_fit)


@pytest.fixture(scope="module")
def population(tmp_path_factory):
    return plain.write_population(tmp_path_factory.mktemp("small"))


def test_a_statistical_fit_and_its_errors(west_fit, west):
    assert_points(west_fit, west, range(2008, 2011))
    assert_points(west_fit, ja.reference_points(west_fit, years=(1998, 2003)), range(1998, 2004))
    points, fisheries = west.quantities["estimate"], west.table("fisheries").groupby("quantity")["estimate"]
    assert points["ssb_unfished"] == pytest.approx(west_fit.quantities.loc["ssb0", "estimate"])
    assert fisheries.sum()["catch_msy"] == pytest.approx(points["msy"])
    assert 0.999 < west.curve["yield"].max() / points["msy"] <= 1


def test_depletion_is_against_the_same_deviations_with_no_fishing(west_fit, west):
    history = arrays_of(west_fit)
    h, ssb0, fitted = history["steepness"], history["unfished_ssb"][0], history["spawning_biomass"]
    numbers, ssb = history["numbers"][0], []
    for year, fecundity in enumerate(history["maturity"] * history["spawning_weight"]):
        if year:
            raised, before = (
                each / (ssb0 * (1 - h) + each * (5 * h - 1)) for each in (ssb[-1], fitted[year - 1])
            )
            alive = numbers * np.exp(-0.14)
            numbers = np.array([history["numbers"][year, 0] * raised / before, *alive[:-2], alive[-2:].sum()])
        ssb.append(numbers @ fecundity * np.exp(-0.07))
    assert_allclose(series(west, "ssb_over_no_fishing"), fitted / ssb, rtol=1e-10)


def test_a_fits_report_has_yield_and_kobe_only_if_it_is_written(west_fit, tmp_path, monkeypatch):
    page = (west_fit.save(tmp_path / "with") / "report.html").read_text(encoding="utf-8")
    assert "<h3>Yield</h3>" in page and "<h3>Kobe plot</h3>" in page
    monkeypatch.delattr(yield_tables, "of_fit")
    west_fit.save(tmp_path / "without", report=False)
    with pytest.raises(InputError, match="result of reference_points"):
        ja.plot.kobe(west_fit)


def test_the_command_reads_a_stored_fit(command, west_fit, west, tmp_path):
    stored = west_fit.save(tmp_path / "fit", report=False)
    status, output, _ = command("yield", stored, "--spr", 20, 35, "--out", tmp_path / "out")
    assert status == 0 and "F at 35% of unfished" in output
    assert f"MSY: {round(west.quantities.loc['msy', 'estimate'], -1):,.0f} t a year" in output
    assert {"summary.json", "curve.csv", "report.html"} <= {
        each.name for each in (tmp_path / "out").iterdir()
    }


def test_an_xsa_has_points_without_errors_and_may_have_no_maximum(tmp_path):
    path, _, _ = known_stock(tmp_path)
    fit = ja.fit(path, set=XSA)
    result = ja.reference_points(fit, recruitment_years=(2003, 2012))
    assert_points(fit, result, range(2016, 2019), range(2003, 2013), errors=False)
    assert "no stock-recruit curve" in result.warnings[0]
    # Fish that do not grow are best caught at once.
    flat = ja.reference_points(path, set=XSA | {"biology.weight": 1})
    assert not flat.summary["has_maximum"] and np.isnan(flat.quantities.loc["msy", "estimate"])
    assert any("no maximum, so there is no MSY" in text for text in flat.warnings)
    assert "Kobe" not in (flat.save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")


def test_kobe_probabilities_have_the_covariance_of_finite_differences(west_fit, west):
    stock, changes = map(by_name, west_fit.stock_errors)
    first, last = np.subtract(west_fit.summary["stock"]["fbar_ages"], west_fit.array("age")[0])

    def logs(place, step):
        history = {name: stock[name] + step * each[place] for name, each in changes.items()}
        points = plain_points(west_fit, history, range(2008, 2011))
        rate = (history["effort"][:, :, None] * history["selectivity"])[-4:-1].sum(axis=1).mean(axis=0)
        ssb, fbar = history["spawning_biomass"][-1], history["f"][-1, first : last + 1].mean()
        f_msy = -np.log(1 - points["f_multiplier_msy"] * rate[first : last + 1]).mean()
        return np.log([ssb / points["ssb_msy"], fbar / f_msy, ssb, fbar])

    centre = logs(0, 0.0)
    slopes = np.array([(logs(place, 1e-6) - centre) / 1e-6 for place in range(len(changes["f"]))])
    covariance, kobe = slopes.T @ slopes, west.summary["kobe"]
    correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    assert kobe["correlation"] == pytest.approx(correlation[0, 1], abs=1e-4)
    assert west_fit.array("ssb_fbar_correlation") == pytest.approx(correlation[2, 3], abs=1e-4)
    overfished = kobe["probabilities"]["both"] + kobe["probabilities"]["overfished_only"]
    assert overfished == pytest.approx(stats.norm.cdf(0, centre[0], covariance[0, 0] ** 0.5), rel=1e-2)


@pytest.mark.validate
def test_a_posterior_gives_the_quantiles_of_its_draws():
    pytest.importorskip("numpyro")
    fit = ja.fit(MODELS / "bluefin-west" / "vpa.toml")
    posterior = ja.sample(fit, chains=4, draws=500, warmup=150)
    result, draws = ja.reference_points(posterior), by_name(posterior_source(posterior, "a test")[1])
    histories = [dict(zip(draws, each, strict=True)) for each in zip(*draws.values(), strict=True)]
    points = [plain_points(fit, each, range(2006, 2009), range(1999, 2009)) for each in histories]
    expected = np.quantile([list(each.values()) for each in points], [0.5, 0.025, 0.975], axis=0)
    assert_allclose(
        result.quantities.loc[list(points[0]), ["estimate", "lower", "upper"]].T, expected, rtol=1e-9
    )
    low = np.mean(draws["spawning_biomass"][:, -1] < [each["ssb_msy"] for each in points])
    chances = result.summary["kobe"]["probabilities"]
    assert chances["both"] + chances["overfished_only"] == pytest.approx(low)


def test_a_population_pools_its_regions_by_their_numbers(population):
    result, past = ja.reference_points(population, years=(2003, 2004)), plain.history()
    f = (
        np.mean([np.average(each.z, axis=0, weights=each.numbers) for each in past[4:8]], axis=0)
        - plain.MORTALITY
    )

    def settled(multiplier):
        z, numbers = plain.MORTALITY + multiplier * f, np.full(6, 100.0)
        for _ in range(3000):
            alive = numbers * np.exp(-z)
            recruits = plain.beverton_holt(numbers @ (plain.MATURITY * plain.WEIGHT))
            numbers = np.array([recruits, *alive[:4], alive[4:].sum()])
        return 2 * (numbers * multiplier * f / z * (1 - np.exp(-z))) @ plain.CATCH_WEIGHT

    msy, best = result.quantities["estimate"][["msy", "f_multiplier_msy"]]
    assert settled(best) == pytest.approx(msy, rel=1e-9)
    assert max(settled(best * 0.999), settled(best * 1.001)) < msy
    unfished = plain.by_year(plain.history_without_fishing(), "ssb").sum(axis=2).mean(axis=1)
    assert_allclose(series(result, "ssb_no_fishing"), unfished, rtol=1e-9)

    def exploitable(multiplier):
        run, shares = list(past), plain.RECRUITS.sum(axis=(0, 1)) / plain.RECRUITS.sum()
        for time in range(600):
            recruits = shares * plain.beverton_holt(run[-plain.LAG].ssb.sum())
            plain.season(run, recruits, multiplier * plain.F[2:4, time % 2].mean(axis=0))
        return run[-1].exploitable + run[-2].exploitable

    fisheries = result.table("fisheries").set_index("quantity")["estimate"]
    assert_allclose(fisheries["exploitable_msy_over_unfished"], exploitable(best) / exploitable(0), rtol=1e-8)
    assert_allclose(fisheries["sustainable_effort"], best * plain.EFFORT[2:4].sum(axis=(0, 1)) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": (1990, 2003)}, "within 2001-2008"),
        ({"years": (2005, 2003)}, "first and a last year"),
        ({"spr": 0.4}, "percentages"),
        ({"recruitment": "mean"}, "unknown"),
        ({"recruitment": "curve", "recruitment_years": (2002, 2004)}, "Leave one out"),
    ],
)
def test_bad_options_are_named(population, options, message):
    with pytest.raises(InputError, match=message):
        ja.reference_points(population, **options)
