"""Every notebook runs from an empty folder, and is stored without output."""

import os
import re

import pytest
from support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=[path.stem for path in NOTEBOOKS])


def read(path):
    return pytest.importorskip("nbformat").read(path, as_version=4)


@each_notebook
def test_no_output_is_stored(path):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(path).cells)


@pytest.mark.validate
@each_notebook
def test_it_runs_and_leaves_nothing_behind(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    client = pytest.importorskip("nbclient").NotebookClient(read(path), timeout=900, startup_timeout=300)
    executed = client.execute(cwd=tmp_path)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert any("image/png" in data for data in shown)
    assert not any("NOT CONVERGED" in data.get("text/plain", "") for data in shown)
    assert not list(tmp_path.iterdir())


def test_the_manual_has_the_notebooks_table_from_admb():
    manual = (ROOT / "docs" / "admb.md").read_text(encoding="utf-8")
    table = re.search(r"\| ADMB \| Here \|\n[-|]+\n\| `DATA_SECTION.*?\n\n", manual, re.DOTALL)[0].strip()
    assert table in read(ROOT / "notebooks" / "2-your-own-model.ipynb").cells[0].source
