"""Figures drawn by a second process."""

import os
from functools import partial

import pytest

from jaxassess.report import painter, stock_figures

pytestmark = pytest.mark.skipif(painter.core_count() < 2, reason="there is no second core")


def test_a_second_process_draws_the_same_images_and_leaves_what_it_cannot(west_fit, monkeypatch):
    sent = [partial(draw, west_fit) for draw in (stock_figures.catches, stock_figures.stock_recruit)]
    draws = [*sent, lambda: stock_figures.catches(west_fit)]
    alone, here, paint = painter.painted(draws), [], painter._paint
    monkeypatch.setattr(painter, "_paint", lambda draw: here.append(draw) or paint(draw))
    with painter.second_painter():
        painter.offer(draws)
        assert [each.result() is None for each in painter._offered.values()] == [True, False, False]
        assert painter.painted(draws) == alone
    assert here == draws[2:]


def test_a_second_process_that_fails_loses_no_figure(west_fit, monkeypatch):
    monkeypatch.setattr(painter, "_SERVE", "raise SystemExit(1)")
    draws = [partial(stock_figures.catches, west_fit)]
    for executable in (painter.sys.executable, os.devnull):
        monkeypatch.setattr(painter.sys, "executable", executable)
        with painter.second_painter():
            assert painter.painted(draws)[0][0].startswith(b"\x89PNG")
