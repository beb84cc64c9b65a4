"""Reference points in figures."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_stock import fitted, results, wide_form

import jaxassess as ja
from jaxassess.report.drawing.marks import spread_out

POINTS = {"blim": 300, "bpa": 420, "msy_btrigger": 420, "b_far": 1e6, "fmsy": 0.3, "fpa": 0.301, "flim": 1.5}


def lines(axes, along=1):
    return {line.get_gid(): line.get_data()[along][0] for line in axes.lines if line.get_gid()}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("stock"), wide_form(results()), reference_points=POINTS)


def test_each_point_is_on_its_own_panel_in_view_and_no_labels_overlap(fit):
    figure = ja.plot.timeseries(fit)
    ssb, recruits, fbar, _ = figure.axes
    assert lines(ssb) == {"blim": 300, "bpa": 420} and not lines(recruits)
    assert lines(fbar) == {"fmsy": 0.3, "fpa": 0.301, "flim": 1.5} and fbar.get_ylim()[1] > 1.5
    assert [text.get_text() for text in ssb.texts] == [
        "Blim",
        "Bpa = MSY Btrigger",
        "B far (1,000,000, off scale)",
    ]
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in (*ssb.texts, *fbar.texts)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(box.x1 <= figure.bbox.x1 for box in boxes)
    assert lines(ja.plot.stock_recruit(fit).axes[0], 0) == {"blim": 300, "bpa": 420}


def test_runs_side_by_side_show_only_the_points_that_they_do_not_dispute(fit, tmp_path):
    runs = {"a": fit, "b": fitted(tmp_path, wide_form(results(seed=1)), reference_points={"blim": 350})}
    assert lines(ja.plot.timeseries(runs).axes[0]) == {"bpa": 420}
    assert "different values of blim" in ja.compare(runs).warnings[0]


def test_the_diagnostics_show_the_points_of_their_fit(tmp_path):
    from kinds.every_option import CASES
    from simulated_stock import write

    path = write(tmp_path, CASES["xsa"] | {"reference_points": {"blim": 300}})
    assert lines(ja.plot.retro(ja.diagnose(path, only="retro", peels=1)).axes[0]) == {"blim": 300}


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9))
def test_labels_keep_their_order_and_distance_and_stay_put_if_they_can(places):
    places = np.sort(places)
    spread = spread_out(places, 0.1)
    assert (np.diff([-0.05, *spread, 1.05]) > 0.1 - 1e-9).all()
    if (np.diff([-0.05, *places, 1.05]) >= 0.1).all():
        assert spread == pytest.approx(places)
