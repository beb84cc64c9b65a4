"""Figures of results that are written out here, so that nothing is fitted."""

import io

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jaxassess as ja
from jaxassess.io.results import Record
from jaxassess.report import project_page
from jaxassess.report.drawing import fonts

YEARS = np.arange(2001, 2021)


def record(tables=None, summary=None, **arrays):
    summary = {"note": "", "units": {"numbers": "thousands"}} | (summary or {})
    arrays = {name: (("axis",) * np.ndim(values), np.array(values)) for name, values in arrays.items()}
    return Record(summary, tables or {}, arrays)


def one_survey(label="egg"):
    seen = np.where(YEARS == 2018, 1.0, np.nan)[:, None]
    values = {"index_observed": 1545 * seen, "index_predicted": 1204 * seen, "index_residual": 1.2 * seen}
    return record(year=YEARS, index=["egg"], index_label=[label], **values)


def one_year_study(simulations):
    runs = np.linspace(100, 300, simulations).reshape(1, 1, -1, 1)
    summary = {"level": 0.9, "plotted": "ssb", "deterministic": simulations == 1}
    summary["operating_models"] = {"b": {}}
    return record({}, summary, year=[2021], procedure=["a"], operating_model=["b"], ssb=runs, catch=runs)


def is_coloured(axes, x, y):
    """Whether the picture has a colour, and not white, grey or black, within a pixel of a point of the data."""
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    column, row = axes.transData.transform((x, y)).astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][row - 1 : row + 2, column - 1 : column + 2, :3]
    return np.ptp(pixels, axis=-1).max() > 20


def test_a_single_index_value_has_its_prediction_among_the_models_years():
    (axes,) = ja.plot.index_fits(one_survey()).axes
    assert is_coloured(axes, 2018, 1204)
    assert not is_coloured(axes, 2010, 1204)
    np.testing.assert_allclose(axes.get_xlim(), [2001, 2020], atol=1)
    assert axes.get_ylim()[1] > 1.02 * 1545


def test_a_single_residual_is_among_its_neighbouring_years():
    (axes,) = ja.plot.index_residuals(one_survey()).axes
    np.testing.assert_allclose(axes.get_xlim(), [2017, 2019], atol=0.2)


@pytest.mark.parametrize("figure", ["envelopes", "worms", "procedures"])
def test_a_projection_of_one_year_and_one_simulation_is_seen(figure):
    axes = getattr(ja.plot, figure)(one_year_study(1)).axes[0]
    assert is_coloured(axes, 2021, 100)
    assert 2019 < axes.get_xlim()[0] < 2021 < axes.get_xlim()[1] < 2023
    ticks = [label.get_text() for label in axes.get_xticklabels()]
    assert len(set(ticks)) == len(ticks)


def test_the_interval_of_a_single_year_is_seen():
    (axes,) = ja.plot.envelopes(one_year_study(101)).axes
    assert [is_coloured(axes, 2021, ssb) for ssb in (100, 120, 280)] == [False, True, True]


@settings(max_examples=15)
@given(st.lists(st.booleans(), min_size=1, max_size=8).filter(any))
def test_exactly_the_points_without_a_neighbour_are_marked(seen):
    catch = np.where(seen, 5.0, np.nan)[:, None]
    fit = record(year=YEARS[: len(seen)], age=[1], catch_at_age_observed=catch, catch_at_age_predicted=catch)
    line = ja.plot.catch_fits(fit).axes[0].lines[1]
    marked = [] if line.get_marker() == "None" else np.flatnonzero(line.get_markevery()).tolist()
    present = set(np.flatnonzero(seen).tolist())
    assert marked == sorted(place for place in present if not {place - 1, place + 1} & present)


def test_a_composition_of_one_year_and_one_age():
    cells = {"composition": 0, "year": 2018, "class": 4, "observed": 1.0, "predicted": 1.0, "residual": 0.5}
    cells = {f"cell_{name}": [value] for name, value in cells.items()}
    fit = record(composition_table=["catch_at_age"], composition_label=["trawl"], **cells)
    (axes,) = ja.plot.composition_residuals(fit).axes
    np.testing.assert_allclose([axes.get_xlim(), axes.get_ylim()], [[2017, 2019], [3, 5]], atol=0.2)
    assert is_coloured(ja.plot.composition_fits(fit).axes[0], 4, 1)


def test_capped_catches_are_listed_by_their_first_year_and_worst_shortfall():
    fisheries = {
        "stock": ["a", "a", "a", "a", "b"],
        "scenario": ["high"] * 5,
        "recruitment": ["curve"] * 5,
        "year": [2020, 2021, 2021, 2022, 2019],
        "fishery": ["seine", "seine", "line", "seine", "seine"],
        "capped": [0.0, 0.5, 0.1, 0.25, 1.0],
        "shortfall": [0.0, 0.2, 0.3, 0.4, 0.9],
    }
    table = project_page._capped(record({"fisheries": fisheries}), "a")
    assert list(zip(*table.values(), strict=True)) == [
        ("high", "curve", "seine", 2021, 0.4, 0.5),
        ("high", "curve", "line", 2021, 0.3, 0.1),
    ]


@pytest.fixture
def install_font(monkeypatch, tmp_path):
    """A machine with only matplotlib's own fonts, and a function that adds one of solid squares."""
    own = [font for font in font_manager.fontManager.ttflist if matplotlib.get_data_path() in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))

    def install(family, characters):
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        for corner in ((0, 900), (900, 900), (900, 0)):
            pen.lineTo(corner)
        pen.closePath()
        builder = FontBuilder(1000)
        builder.setupGlyphOrder([".notdef", "square"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "square"))
        builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
        builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
        builder.setupHorizontalHeader(ascent=900, descent=-100)
        builder.setupNameTable({"familyName": family, "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / f"{family}.ttf")

    def forget():
        for cached in (fonts._installed, fonts._families_for, fonts._warn_once):
            cached.cache_clear()

    forget()
    yield install
    forget()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", ["index_fits", "index_residuals"])
def test_titles_and_ticks_are_drawn_in_the_fonts_that_have_them(install_font, caplog, figure):
    install_font("Kanji", "延縄")
    install_font("Hangul", "연승")
    # Drawing on a canvas, unlike saving, leaves matplotlib's warning of a missing glyph as it is.
    drawn = getattr(ja.plot, figure)(one_survey("延縄 연승 CPUE"))
    FigureCanvasAgg(drawn).draw()
    (label,) = {
        text
        for text in drawn.findobj(matplotlib.text.Text)
        if "CPUE" in text.get_text() and text.get_visible()
    }
    assert {"Kanji", "Hangul"} < set(label.get_fontfamily())
    assert not caplog.records


@pytest.mark.filterwarnings("error")
def test_one_warning_where_no_font_has_the_characters(install_font, caplog):
    for label in ("延縄", "연승"):
        ja.plot.index_fits(one_survey(label)).savefig(io.BytesIO())
    (warning,) = caplog.messages
    assert "no installed font" in warning


def test_labels_that_the_usual_font_has_search_no_others(install_font):
    ja.plot.index_fits(one_survey("Golfe du Lion, été, \N{GREEK SMALL LETTER BETA}"))
    assert fonts._installed.cache_info().misses == 0
