"""A fit's report: its figures' marks and its tables, against values that are worked out here."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.io.results import Record, new_summary
from jaxassess.report import (
    biology_figures,
    composition_figures,
    data_figures,
    fit_page,
    input_figures,
    kobe_figures,
    stock_figures,
)
from jaxassess.report.drawing.colours import colour, ordered
from jaxassess.report.drawing.marks import Boxes, Bubbles, Line, Note, Segments
from jaxassess.report.drawing.sketch import finished
from jaxassess.report.fit_checks import RunsCheck
from jaxassess.report.page import render

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def made_up(fleets=2, years=30, ages=6, surveys=1):
    """Multinomial samples of 25 that are stated as 100, and surveys that follow their cohorts exactly."""
    random, year, age = np.random.default_rng(1), np.arange(2020 - years, 2020), np.arange(1, ages + 1)
    strength = np.exp(random.normal(0, 0.6, years + ages))
    numbers = 1e3 * strength[np.arange(years)[:, None] - age + ages] * np.exp(-0.3 * age)
    selectivity, effort = (
        random.uniform(0.2, 1, (years, fleets, ages)),
        np.full((years, fleets), 0.3 / fleets),
    )
    predicted = numbers[:, None] * selectivity / (numbers[:, None] * selectivity).sum(axis=2, keepdims=True)
    observed = random.multinomial(25, predicted) / 25
    cell_year, composition, cell_age = np.meshgrid(year, np.arange(fleets), age, indexing="ij")
    cells = {"composition": composition, "year": cell_year, "class": 1.0 * cell_age, "observed": observed}
    cells |= {
        "predicted": predicted,
        "residual": 20 * (observed - predicted),
        "sample_size": 100.0 + 0 * observed,
    }
    names, index = [f"fleet{number}" for number in range(fleets)], np.tile(numbers, surveys)
    series = [(f"survey{number}", each) for number in range(surveys) for each in age]
    arrays = {f"cell_{name}": each.ravel() for name, each in cells.items()}
    arrays |= dict.fromkeys(
        ["stock_weight", "spawning_weight", "maturity", "natural_mortality"], 0.2 + 0 * numbers
    )
    arrays |= {
        "year": year,
        "age": age,
        "numbers": numbers,
        "spawning_biomass": numbers.sum(axis=1),
        "f": (effort[:, :, None] * selectivity).sum(axis=1),
        "effort": effort,
        "selectivity": selectivity,
        "catch_weight": 0.5 + 0 * selectivity,
        "catch": np.tile(np.arange(1.0, fleets + 1), (years, 1)),
        "fleet": names,
        "fleet_label": names,
        "composition": [f"fleets.{name}.age_compositions" for name in names],
        "composition_label": names,
        "composition_table": ["catch_at_age"] * fleets,
        "index": [f"{name}_age_{each}" for name, each in series],
        "index_label": [f"{name}, age {each}" for name, each in series],
        "catchability": np.ones(len(series)),
        "index_observed": index,
        "index_predicted": index,
        "index_residual": random.normal(size=index.shape),
        "index_sd": np.full(index.shape, 0.3),
    }
    levels = {
        "ssb": numbers.sum(axis=1),
        "recruits": numbers[:, 0],
        "fbar": 0.2 + 0 * year,
        "biomass": 1.0 * year,
    }
    estimate = np.concatenate(list(levels.values()))
    interval = {
        "estimate": estimate,
        "se": 0.2 * estimate,
        "lower": estimate / 1.48,
        "upper": estimate * 1.48,
    }
    table = {"year": np.tile(year, 4), "quantity": np.repeat(list(levels), years), **interval}
    ends = {"ssb_final": years - 1, "fbar_final": 3 * years - 1}
    summary = new_summary("fit", "Made up", converged=True, max_gradient=1e-9, n_parameters=0, components={})
    summary["quantities"] = {
        name: {key: each[at] for key, each in interval.items()} for name, at in ends.items()
    }
    summary |= {"units": {"mass": "t", "numbers": "thousands"}, "stock": {"fbar_ages": [2, 4]}}
    arrays = {name: (("axis",) * np.ndim(values), np.array(values)) for name, values in arrays.items()}
    return Record(summary, {"timeseries": table, "parameters": {"name": [], "at_bound": []}}, arrays)


def marks(panel, kind):
    return [each for each in panel.marks if isinstance(each, kind)]


def table_of(fit, title):
    return next(each.table for each in fit_page.sections(fit) if each.title == title)


def test_forty_fleets_and_150_years_keep_every_figure_within_the_limit():
    fit = made_up(fleets=40, years=150, ages=20, surveys=4)
    sections = list(fit_page.sections(fit))
    page = render(fit, sections)
    assert len(page.encode()) < 5e6 and "too large" not in page and "Only the last" in page
    assert len(sections) <= len(list(fit_page.sections(made_up())))
    (axes,) = stock_figures.catches(fit).panels
    assert "33 other fleets" in axes.keys and marks(axes, Boxes)[-1].top[0] == 40 * 41 / 2
    whole = composition_figures.compositions_by_year(fit, "age", ["fleet7"])
    assert [int(note.text) for axes in whole.panels for note in marks(axes, Note)] == list(range(1870, 2020))


def test_index_bars_are_lognormal_and_of_the_whole_error():
    fit = made_up()
    fit.arrays["index_autocorrelation"] = ("index",), np.full(6, 0.6)
    bars = marks(data_figures.index_fits(fit).panels[2], Segments)[0]
    assert_allclose(bars.y, stats.lognorm(0.3 / 0.8, scale=fit.array("numbers")[:, 2]).interval(0.95))


@pytest.mark.parametrize(
    ("signs", "verdict"),
    [
        ("+++++-----", "fails"),
        ("+-+--+-++-", "passes"),
        ("+++---", "too few"),
        ("++++++", "fails"),
        ("", "too few"),
    ],
)
def test_a_series_too_short_to_fail_does_not_pass(signs, verdict):
    assert RunsCheck.of("", np.array([np.nan, *(float(f"{each}1") for each in signs)])).verdict == verdict


def test_the_findings_name_a_trend_in_the_residuals_and_too_much_weight():
    fit = made_up(years=200)
    fit.array("index_residual")[:, 3] = np.linspace(-1, 1, 200)
    text = fit_page.findings(fit)[-1]
    assert "the worst first: survey0, age 4" in text and "more than halve the weight" in text
    assert "Fails the runs test" in data_figures.index_fits(fit).panels[3].title
    assert_allclose(table_of(fit, "Mean age")["Francis's multiplier"], 0.25, rtol=0.25)
    fit.summary["converged"] = False
    assert fit_page.findings(fit)[-1].startswith("Not converged")


def test_mean_ages_and_their_bars():
    fit = made_up()
    observed, predicted = (
        fit.array(f"cell_{name}").reshape(30, 2, 6)[:, 1] for name in ("observed", "predicted")
    )
    ages, axes = fit.array("age"), composition_figures.composition_means(fit).panels[1]
    mean, expected = observed @ ages, predicted @ ages
    se = np.sqrt((predicted @ ages**2 - expected**2) / 100)
    assert_allclose([each.y for each in marks(axes, Line)], [mean, expected])
    for bars, scale in zip(marks(axes, Segments), [np.std((mean - expected) / se, ddof=1), 1], strict=True):
        assert_allclose(bars.y, stats.norm(mean, se * scale).interval(0.95))


def test_cohorts_are_followed_along_diagonals():
    fit = made_up()
    pairs = input_figures.age_pairs(fit)
    assert [each.age for each in pairs] == [1, 2, 3, 4]
    assert_allclose([each.correlation for each in pairs], 1)
    survey, fleet, _ = input_figures.catch_curves(fit).panels
    for line in marks(survey, Line):
        steps = np.array([np.diff(line.x), np.diff(line.y)]).T
        assert_allclose(steps[np.isfinite(steps[:, 0])] - [1, -0.3], 0, atol=1e-12)
    shares = fit.array("cell_observed").reshape(30, 2, 6)[:, 0, :-1]
    assert np.nansum(np.exp(np.concatenate([each.y for each in fleet.marks]))) == pytest.approx(
        shares.sum() / 0.5
    )
    (bubbles,) = marks(input_figures.cohorts(fit).panels[0], Bubbles)
    scores = stats.zscore(fit.array("numbers") / fit.array("numbers").sum(axis=1, keepdims=True)).ravel()
    assert_allclose(bubbles.areas / bubbles.areas[0], np.abs(scores / scores[0]))
    assert (bubbles.colors == np.where(scores > 0, colour(0), colour(1))).all()


def test_coverage_shows_a_gap_and_recruits_have_the_year_of_their_spawning():
    fit = made_up()
    fit.array("index_observed")[10:12] = np.nan
    (axes,) = input_figures.data_coverage(fit).panels
    boxes = marks(axes, Boxes)[axes.y.names.index("Index at age: survey0")]
    assert_allclose([boxes.left, boxes.right], [[1990, 2002], [1999, 2019]], atol=0.5)
    notes = marks(stock_figures.stock_recruit(fit).panels[0], Note)
    assert notes[0].text == "2018"
    for note in notes:
        row = int(note.text) - 1990
        assert (note.x, note.y) == (fit.array("spawning_biomass")[row], fit.array("numbers")[row + 1, 0])


def test_each_year_and_age_has_the_shade_of_its_selectivity():
    fit = made_up()
    (boxes,) = marks(biology_figures.selectivity_by_year(fit).panels[2], Boxes)
    curves = fit.array("selectivity")[:, 1]
    for (row, column), value in np.ndenumerate(curves / curves.max(axis=1, keepdims=True)):
        x, y = 1990 + row, 1 + column
        (shade,) = boxes.colors[(boxes.left < x) & (x < boxes.right) & (boxes.bottom < y) & (y < boxes.top)]
        assert shade == ordered(1 - min(int(10 * value), 9) / 9)


def test_stated_points_give_a_status_and_a_kobe_plot():
    fit = made_up()
    with pytest.raises(ja.InputError, match="states a reference point"):
        ja.plot.stated_kobe(fit)
    level = fit.array("spawning_biomass")[-1]
    fit.summary["reference_points"] = {"blim": level / 2, "msy_btrigger": level, "fmsy": 0.2, "flim": 0.5}
    fit.arrays["ssb_fbar_correlation"] = (), np.array(-0.5)
    (axes,) = kobe_figures.stated_kobe(fit).panels
    # At the centre, a quadrant has 1/4 + arcsin(correlation) / 2 pi.
    corners = {(note.x > 1, note.y > 1): note.text for note in marks(axes, Note) if "%" in note.text}
    assert corners == {(True, False): "33%", (False, True): "33%", (True, True): "17%", (False, False): "17%"}
    assert "above Blim but at MSY Btrigger; mean F is at Fmsy but below Flim" in fit_page.findings(fit)[1]


def test_a_real_fits_sample_sizes_correlations_and_tables(west_fit):
    assert_allclose(
        table_of(west_fit, "Mean age")["Mean sample size"],
        west_fit.array("composition_dispersion") ** -2,
        rtol=5e-3,
    )
    matrix, table = west_fit.correlation, table_of(west_fit, "Strongest correlations")
    assert_allclose(
        np.abs(table["Correlation"]), np.sort(np.abs(np.triu(matrix, 1)), None)[:-11:-1], atol=6e-4
    )
    assert matrix.loc[table["Parameter"][0], table["With"][0]] == pytest.approx(
        table["Correlation"][0], abs=6e-4
    )
    assert_allclose(table_of(west_fit, "F at age")["Age 16+"], west_fit.array("f")[:, -1])


def test_a_fit_of_no_numbers_or_no_errors_has_a_page(west_fit):
    fit = Record(
        copy.deepcopy(west_fit.summary) | {"converged": False}, west_fit.tables, dict(west_fit.arrays)
    )
    for name in ("covariance", "index_predicted", "index_residual", "cell_predicted", "cell_residual", "f"):
        fit.arrays[name] = fit.arrays[name][0], np.nan * fit.array(name)
    assert all(finished(each.figure).caution for each in fit_page.sections(fit) if each.figure)
    fit.arrays["numbers"] = fit.arrays["f"]
    assert "NOT CONVERGED" in render(fit, list(fit_page.sections(fit)))


def test_a_problems_bounds_and_priors_are_stored_and_tabled(tmp_path):
    parameters = {
        "a": ja.Parameter(0.5, lower=0, upper=1),
        "b": ja.Parameter(1.0, log=True, upper=50, prior=ja.LogNormal(2, 0.5)),
    }
    fit = ja.fit(ja.Problem(lambda p, data: (p["a"] - 3) ** 2, parameters))
    table = table_of(ja.load_fit(fit.save(tmp_path / "fit")), "Parameters")
    assert_allclose([table["Lower bound"], table["Upper bound"]], [[0, np.nan], [1, 50]])
    assert table["At a bound"] == [True, False] and table["Prior"] == ["none", "lognormal(median 2, sd 0.5)"]
