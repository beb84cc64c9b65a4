"""The drawing layer: axes, and a page's SVG against what was drawn and against matplotlib."""

import re
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxassess.io.results import Record, new_summary
from jaxassess.report import page
from jaxassess.report.drawing.alt_text import described
from jaxassess.report.drawing.axis import Axis
from jaxassess.report.drawing.sketch import finished
from jaxassess.report.drawing.svg import picture
from jaxassess.report.drawing.to_matplotlib import figure_of
from jaxassess.report.style import band, name_rows, panels, tidy

UNITS = {"mass": "t", "numbers": "thousands"}
RESULT = Record(new_summary("fit", "Cod", units=UNITS))
YEARS = np.arange(1990, 2021)
SVG = "{http://www.w3.org/2000/svg}"


def sketch_of(values, title="Spawning biomass (t)"):
    def draw():
        sketch, (axes,) = panels(1, [RESULT])
        band(axes, YEARS[: len(values)], values, 0.8 * values, 1.2 * values, color="#123456")
        tidy(axes, title=title)
        return sketch

    return finished(draw)


def read_back(svg):
    """The line's points, on the scale that a reader takes from the ticks and their labels."""
    root = ElementTree.fromstring(svg)
    texts = [each for each in root.iter(f"{SVG}text") if re.fullmatch(r"[-\d.,e+]+", each.text)]
    labels = {
        side: [float(each.text.replace(",", "")) for each in texts if each.get("text-anchor") == side]
        for side in ("middle", "end")
    }
    paths = {each.get("stroke"): each.get("d") for each in root.iter(f"{SVG}path")}
    ticks = [re.findall(form, paths["#222222"]) for form in (r"M([\d.]+) [\d.]+v3", r"M[\d.]+ ([\d.]+)h-3")]
    points = np.array(paths["#123456"].replace("M", " ").split(), float).reshape(-1, 2).T
    scales = (np.polyfit(np.array(at, float), own, 1) for at, own in zip(ticks, labels.values(), strict=True))
    return [np.polyval(scale, own) for scale, own in zip(scales, points, strict=True)]


@given(st.lists(st.floats(0.05, 1), min_size=3, max_size=31), st.integers(-4, 10), st.booleans())
def test_a_reader_of_the_axes_gets_the_values_back(shares, power, narrow):
    values = np.array(shares) * 10.0**power
    sketch = sketch_of(values)
    svg = picture(sketch, narrow).svg
    factor = {"": 1, "thousand ": 1e3, "million ": 1e6, "billion ": 1e9}[re.search(r"\((\w+ |)t\)", svg)[1]]
    years, found = read_back(svg)
    assert_allclose(years, YEARS[: values.size], atol=0.03)
    assert_allclose(found * factor, values, atol=0.003 * values.max())
    assert found.max() < 1e5


def test_matplotlib_shows_the_same_values_limits_and_unit():
    values = np.linspace(2e7, 8e7, 31)
    sketch = sketch_of(values, "Recruits (thousands)")
    (axes,) = figure_of(sketch).axes
    assert axes.get_title("left") == "Recruits (billions)" and axes.yaxis.get_major_formatter()(8e7) == "80"
    assert_allclose(axes.lines[0].get_ydata(), values)
    assert_allclose(read_back(picture(sketch).svg)[1], values / 1e6, atol=0.2)
    assert (axes.get_xlim(), axes.get_ylim()) == (sketch.panels[0].x.limits, sketch.panels[0].y.limits)
    assert described("Stock", sketch) == "Stock. Recruits (billions): from 20 at 1990 to 80 at 2020."


@given(st.floats(-1e12, 1e12), st.floats(0, 1e12), st.booleans())
def test_an_axis_holds_its_data_and_has_distinct_ticks_within_it(least, span, is_whole):
    axis = Axis(is_whole=is_whole)
    axis.take_in([least, least + span, np.nan, np.inf])
    (low, high), ticks = axis.limits, axis.ticks(5)
    assert low <= least <= least + span <= high and low < high
    assert 1 <= len({label for _, label in ticks}) == len(ticks) <= 6
    assert all(low - 1e-6 * (high - low) <= value <= high + 1e-6 * (high - low) for value, _ in ticks)


@given(st.text(max_size=60), st.booleans())
def test_any_label_stays_text(label, narrow):
    sketch, (axes, _) = panels(2, [RESULT])
    axes.plot([0, np.nan, 1e300], [0, 1, 1], label=label)
    axes.text(0, 0, label)
    axes.set(title=label, xlabel=label, ylabel=label)
    name_rows(axes, [label, "</text><script>"])
    root = ElementTree.fromstring(picture(sketch, narrow).svg)
    assert {each.tag.removeprefix(SVG) for each in root.iter()} <= {
        "svg",
        "rect",
        "clipPath",
        "g",
        "path",
        "text",
    }
    assert not any("nan" in each.get("d") for each in root.iter(f"{SVG}path"))


@pytest.mark.parametrize(("count", "narrow", "wide"), [(1, 1, 1), (5, 2, 5), (9, 0, 7)])
def test_a_page_stays_within_its_size_and_says_what_it_leaves_out(monkeypatch, count, narrow, wide):
    def bubbles():
        sketch, (axes,) = panels(1, [RESULT])
        axes.scatter(*np.random.default_rng(0).random((3, 4000)), "#123456")
        return sketch

    one = len(page.render(RESULT, [page.Section("a", figure=bubbles)])) - len(page.render(RESULT, []))
    monkeypatch.setattr(page, "MOST_BYTES", int(3.9 * one))
    text = page.render(RESULT, [page.Section("a", figure=partial(bubbles)) for _ in range(count)])
    assert len(text) <= page.MOST_BYTES
    assert (text.count("<source"), text.count("<img"), text.count("too large")) == (
        narrow,
        wide,
        count - wide,
    )


def test_a_long_table_says_that_it_is_cut():
    text = page.render(RESULT, [page.Section("a", table={"x": range(7000)})])
    assert text.count("<td") == 6000 and "the first 6000 of 7000 rows" in text
