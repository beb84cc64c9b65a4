"""`report`, `export excel` and `export figures`, on stored results."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from kinds.every_option import CASES
from PIL import Image
from plain_forecast import forecast
from simulated_stock import write
from support import ROOT

import jaxassess as ja
from jaxassess.formats import excel
from jaxassess.io.results import stored_analysis

NAME = "=HYPERLINK(1) <b>$x_$"
RELEASED = sorted(path.parent for path in (ROOT / "tests/released").glob("*/*/summary.json"))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    options = {NAME: {"f": 0.2}, "b": {"f": 0.3}}
    return forecast(folder, write(folder, CASES["stock"]), title=NAME, options=options, advice=NAME)


def test_a_report_made_later_is_the_one_that_was_left_out(tmp_path, result, command):
    whole, bare = result.save(tmp_path / "whole"), result.save(tmp_path / "bare", report=False)
    assert command("report", bare) == (0, f"Report: {bare / 'report.html'}\n", "")
    assert (bare / "report.html").read_bytes() == (whole / "report.html").read_bytes()
    # The folder owns it, so a later run may replace it.
    assert not (result.save(bare, report=False) / "report.html").exists()
    (bare / "report.html").write_text("mine")
    for words in ([bare], [bare, "--out", bare / "report.html"], [tmp_path]):
        status, _, error = command("report", *words)
        assert (status, error.count("\n")) == (2, 1)
    assert (bare / "report.html").read_text() == "mine"


def test_an_advice_folder_gets_every_report_and_can_still_be_reused(tmp_path):
    write(tmp_path, CASES["stock"])
    (path := tmp_path / "advice.toml").write_text('kind = "advice"\nsource = "model.toml"\n')
    folder = ja.advise(path).save(tmp_path / "out", report=False)
    ja.write_report(folder)
    assert len(list(folder.rglob("report.html"))) == 3
    again = ja.advise(path, reuse=folder)
    assert {entry["status"] for entry in again.summary["steps"].values()} == {"unchanged"}
    again.save(folder)


@pytest.mark.validate
@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_released_folders_get_a_report_and_a_workbook(tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "copy")
    if stored_analysis(copy) in ("import", "simulate", "slice"):
        with pytest.raises(ja.InputError, match="has no report"):
            ja.write_report(copy)
        return
    assert "<table" in ja.write_report(copy).read_text(encoding="utf-8")
    ja.export("excel", copy, tmp_path / "book")
    assert len(openpyxl.load_workbook(tmp_path / "book/tables.xlsx").sheetnames) > 2


def test_the_workbook_has_every_digit_and_no_formula(tmp_path, result, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("export", "excel", result.save("f", report=False))[0] == 0
    path = tmp_path / "results/f-excel/tables.xlsx"
    sheet = pd.read_excel(path, "options", engine="calamine")
    assert sheet.option.tolist() == [NAME, "b"] and sheet.risk.isna().all()
    np.testing.assert_allclose(sheet.catch, result.options.catch, rtol=1e-15)
    book = openpyxl.load_workbook(path)
    cells = [cell for each in book for row in each.iter_rows() for cell in row]
    assert "Catch options" in book.sheetnames and not any(cell.data_type == "f" for cell in cells)
    assert all(cell.quotePrefix for cell in cells if cell.value == NAME)


def test_sheets_get_names_that_excel_takes_and_one_too_large_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "MOST_CELLS", 10)
    titles = ["a/b:[c]", "A b c", "History", "x" * 40, "x" * 41, ""]
    tables = [*((title, "", {"\x01": [np.inf]}) for title in titles), ("big", "", {"x": range(6)})]
    content, (warning,) = excel.workbook([], tables)
    (tmp_path / "a.xlsx").write_bytes(content)
    names = openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames
    assert names == ["About", "a b c", "A b c 2", "History 2", "x" * 31, "x" * 29 + " 2", "Table"]
    assert "big has 6 rows" in warning


def test_figures_have_the_type_and_width_that_are_asked_for(tmp_path, result, command):
    folder = result.save(tmp_path / "f", report=False)
    assert (
        command(
            "export", "figures", folder, "--type", "png,PDF,svg", "--width", 85, "--out", tmp_path / "out"
        )[0]
        == 0
    )
    stem = tmp_path / "out/figure-01-the-stock-and-its-forecast"
    assert Image.open(stem.with_suffix(".png")).width == pytest.approx(85 / 25.4 * 300, abs=1)
    assert (
        stem.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        and "<svg" in stem.with_suffix(".svg").read_text()
    )
    assert stem.name in (tmp_path / "out/captions.txt").read_text()
    for words in (
        ["figures", folder, "--type", "jpg"],
        ["figures", folder, "--width", 3],
        ["excel", folder, "--width", 85],
    ):
        assert command("export", *words, "--out", tmp_path / "bad")[0] == 2
    assert not (tmp_path / "bad").exists()
