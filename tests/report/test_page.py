"""The report of a fit, as text and in a browser."""

import html
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import WEST

import jaxassess as ja

NAME = '=SUM(A1) <b id="mine">$x_$ & co</b>'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    named = {"title": NAME, "note": NAME, "fleets.sport.label": NAME, "indices.tagging.label": NAME}
    return ja.fit(WEST, set=named).save(tmp_path_factory.mktemp("report") / "fit")


def test_names_stay_text_and_the_page_needs_no_other_file(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b id" not in page
    assert NAME in html.unescape(page)
    assert page.count("src=") == page.count('src="data:image/svg+xml') >= 8
    assert "http" not in page.replace("data:image", "").partition("<img")[0]


def test_names_never_become_formulas_in_a_csv(folder, tmp_path):
    ja.compare({NAME: folder, "plain": folder}).save(tmp_path / "out", report=False)
    assert set(pd.read_csv(tmp_path / "out/comparison.csv")["run"]) == {f"'{NAME}", "plain"}


def test_a_browser_shows_every_figure_and_can_save_and_copy(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    probe = """<script>onload = async () => {
        const png = await asPng(document.images[0].src), tables = [...document.querySelectorAll("table")].map(asText);
        document.body.dataset.copied = encodeURIComponent(tables.join("\\n"));
        document.title = [...[...document.images].map(i => i.naturalWidth > 300), png.length > 50000];
    }</script>"""
    page = (folder / "report.html").read_text(encoding="utf-8")
    (tmp_path / "page.html").write_text(page + probe, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path}/user",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, "--virtual-time-budget=20000", "--dump-dom", (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert f"<title>{','.join(['true'] * (page.count('<img') + 1))}</title>" in shown.stdout
    cells = re.split("[\t\n]", unquote(html.unescape(re.search('data-copied="([^"]*)"', shown.stdout)[1])))
    assert f"'{NAME}" in cells and NAME not in cells
    assert f"{ja.load_fit(folder).quantities.estimate['ssb_final']:.0f}" in cells


def test_figures_are_functions_that_draw_the_fit(west_fit):
    figure = ja.plot.timeseries(west_fit, ["ssb"])
    assert isinstance(figure, Figure)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), west_fit.dataset.spawning_biomass)
    with pytest.raises(ja.InputError, match="Did you mean 'ssb'"):
        ja.plot.timeseries(west_fit, ["sbb"])
