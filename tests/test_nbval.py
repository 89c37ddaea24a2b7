"""nbval, as this project sets it up, notices every way in which a stored notebook can go wrong."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import papermill
import pytest
import toy

from tep.studies.runner import notebooks, references

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent


def test_nbval_fails_on_a_changed_digit_figure_data_or_legend_and_on_cleared_outputs(tmp_path, monkeypatch):
    toy.install(tmp_path, monkeypatch)
    for name in ("conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    references.refresh(["toy"])
    stored = notebooks.read(tmp_path / "toy.ipynb")
    table, figure = stored.cells[-2:]
    digit, data, legend, cleared, emptied = map(notebooks.nbformat.from_dict, (table, figure, figure, table, table))
    shown = digit.outputs[-1].data
    shown["text/html"] = shown["text/html"].replace("123.46", "123.47", 1)
    data.source = data.source.replace("4.0]", "4.001]")
    legend.source = legend.source.replace('["ours", "theirs"]', '["theirs", "ours"]')
    cleared.outputs, cleared.execution_count = [], None
    emptied.outputs = []
    for number, cell in enumerate((digit, data, legend, cleared, emptied)):
        cell.id = f"changed-{number}"
        stored.cells.append(cell)
    notebooks.write(stored, tmp_path / "toy.ipynb")
    monkeypatch.setenv("TEP_REPORT", str(tmp_path / "written"))

    command = [sys.executable, "-m", "pytest", "-v", "--color=no", "toy.ipynb"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300).stdout
    assert re.findall(r"Cell \d+ (PASSED|FAILED)", printed) == ["PASSED"] * 4 + ["FAILED"] * 5, printed
    assert printed.count("Cell outputs differ") >= 5 and "caused an exception" not in printed
    assert not (tmp_path / "written").exists()


def test_bare_papermill_stops_at_a_misspelt_parameter(tmp_path, monkeypatch):
    toy.install(tmp_path, monkeypatch)
    with pytest.raises(papermill.PapermillExecutionError, match="trails: no such parameter; did you mean trials"):
        papermill.execute_notebook(
            tmp_path / "toy.ipynb",
            None,
            {"trails": 2},
            kernel_name="python3",
            language="python",
            progress_bar=False,
            kernel_manager_class=notebooks._ThisInterpreter,
        )
