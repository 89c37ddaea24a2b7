"""What was written against a release keeps working, and what it stored still opens, with the same values.

The code, notebooks, manual and results of each release are taken from the repository's history.
"""

import ast
import io
import json
import os
import re
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tep.cli import main
from tep.engine.tasks.checkpoints import Checkpoint
from tep.planner.arguments import RULES
from tep.studies.common import Claims, markup
from tep.studies.runner import notebooks, records, scorecard, studies

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
NOTEBOOKS = {
    "b21e5ad": [*studies.PAPERS, "comparison", "own_network", "explorer"],
    "eecc128": [*studies.PAPERS, "comparison", "own_network", "explorer", "weather", "tutorial"],
}
# Stored numbers that were wrong, and so need not come out again.
CORRECTED = {
    ("b21e5ad", "das"): "its load factors and generator limits were not those that the paper's tables imply",
    ("eecc128", "weather"): "its reactors grew with the load, and its cost curves did not",
}
# Cells whose numbers are not comparable, by a part of their source.
REVISED_CELLS = {
    "report.verdict(": "verdicts are counted in another way",
    "report.claims(": "some verdicts and reasons were mended",
    "report.assumptions(": "the inputs are described in other words",
    "race.table.drop(": "the p-values of a race were too small",
    "tables.distance(": "these plans are the best that a brief run of our own search finds",
    "tables.sensitivity(": "likewise",
}
_NUMBER = re.compile(r"\d+\.\d+|\d+")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folders = {}

    def unpack(commit):
        if commit not in folders:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            if archive.returncode:
                assert not os.environ.get("CI"), f"the history lacks the release {commit}; clone all of it"
                pytest.skip("this copy of the project has no history")
            folders[commit] = tmp_path_factory.mktemp("release") / commit
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folders[commit], filter="data")
        return folders[commit]

    return unpack


@pytest.fixture(params=NOTEBOOKS)
def release(request, unpacked):
    return unpacked(request.param)


def pages(release):
    return [page.read_text(encoding="utf-8") for page in (release / "README.md", *sorted(release.glob("docs/*.md")))]


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def numbers(text):
    return {float(number) for number in _NUMBER.findall(re.sub(r"(?<=\d),(?=\d{3})", "", text))}


def test_every_released_notebook_is_listed(release):
    assert {path.stem for path in release.glob("notebooks/*.ipynb")} - {"index"} == set(NOTEBOOKS[release.name])


def test_names_arguments_defaults_attributes_and_flags_stay(release):
    def surface(folder):
        command = [sys.executable, str(ROOT / "tests/public_surface.py")]
        return set(json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout))

    in_signatures = [f"{function}: {name} " for function in ("check", "solve") for name in (*RULES, "time_limit")]
    released = surface(release)
    if release.name == "b21e5ad":
        # It named each rule in the signatures. Its time limit of 120 s has become a limit on counts.
        released = {fact for fact in released if not fact.startswith(tuple(in_signatures))}
    assert len(released) > 70 and released - surface(ROOT) == set()


def test_the_imports_that_were_shown_still_work(release):
    cells = [cell.source for path in release.glob("notebooks/*.ipynb") for cell in code_cells(notebooks.read(path))]
    imports = set(re.findall(r"^from tep\S* import (?!example).*", "\n".join(pages(release) + cells), re.M))
    assert len(imports) > 15
    exec("\n".join(imports), {})


@pytest.mark.parametrize("module", ["tep.running.references", "tep.front.references"])
def test_the_commands_that_stored_a_notebook_still_start(module):
    refresh = subprocess.run([sys.executable, "-m", module, "nothing"], capture_output=True, text=True)
    assert "nothing: no such notebook" in refresh.stderr


def test_notebook_parameters_stay(release):
    def parameters(path):
        cell = next(cell for cell in notebooks.read(path).cells if "parameters" in cell.metadata.get("tags", ()))
        return {node.targets[0].id for node in ast.parse(cell.source).body}

    for name in set(NOTEBOOKS[release.name]) - {"tutorial"}:
        assert parameters(release / f"notebooks/{name}.ipynb") <= parameters(studies.notebook_path(name)), name


@pytest.mark.parametrize(("commit", "name"), [(commit, name) for commit in NOTEBOOKS for name in NOTEBOOKS[commit]])
def test_a_saved_copy_of_a_notebook_still_runs_and_shows_its_numbers(unpacked, commit, name, monkeypatch):
    """Words and verdicts may have been mended. The tables of the first release were already replaced in the second."""
    path = unpacked(commit) / f"notebooks/{name}.ipynb"
    monkeypatch.chdir(path.parent)
    cells = list(zip(code_cells(notebooks.read(path)), code_cells(notebooks.execute(path)), strict=True))
    assert [bool(now.outputs) for _, now in cells] == [bool(saved.outputs) for saved, _ in cells]
    if commit == "b21e5ad" or (commit, name) in CORRECTED:
        return

    def text(outputs):
        return "\n".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs)

    lost, compared = {}, 0
    for saved, now in cells:
        if not any(part in saved.source for part in REVISED_CELLS):
            tables = [out for out in saved.outputs if "text" in out or "text/html" in out.get("data", {})]
            compared += len(numbers(text(tables)))
            if missing := numbers(text(tables)) - numbers(text(now.outputs)):
                lost[saved.source[:80]] = sorted(missing)
    assert compared and lost == {}


def test_the_manuals_programs_and_commands_still_run(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = []
    for text in pages(release):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)), {"__name__": "__main__"})
        examples += re.findall(r"^\$ tep (.*)\n((?:[^$`].*\n)*)", text, re.M)
    assert len(examples) > 3
    for command, shown in examples:
        capsys.readouterr()
        assert main(shlex.split(command)) == 0, command
        assert numbers(shown) <= numbers(capsys.readouterr().out), command


def test_the_scorecards_commands_still_confirm_their_exported_cases_at_their_cost(release, monkeypatch, capsys):
    monkeypatch.chdir(release / "results")
    stored = markup.read_csv(release / "results/comparison/tables/best_known_plans.csv")
    assert len(stored) >= 18
    for row in stored.to_dict("records"):
        (command,) = (cell for cell in row.values() if cell.startswith("tep check"))
        assert main([*shlex.split(command)[1:], "--no-verify", "--json"]) == 0, command
        result = json.loads(capsys.readouterr().out)
        cost = next(float(cell) for title, cell in row.items() if "cost" in title)
        assert (result["total"] or result["investment"]) == pytest.approx(cost, abs=0.006), command


def test_a_stored_scorecard_opens_whole(release):
    folder = release / "results"
    again = scorecard.render(folder)
    for name in ("scorecard.csv", "manifest.json"):
        assert again[name] == (folder / name).read_text(encoding="utf-8")
    assert scorecard.foreign_files(folder) == []


def test_stored_plans_give_their_stored_numbers(release):
    folder, changed = release / "results", []
    for name, run in records.read_all(folder).items():
        study = studies.module(name)
        settings = study.Settings.of(**run["parameters"])
        assert run["parameters"].items() <= settings.as_data().items()
        plans = json.loads((folder / name / "plans.json").read_text())["plans"]
        if (release.name, name) in CORRECTED:  # one plan of each problem shows that it opens
            plans = {entry["problem"]: entry for entry in plans}.values()
        for entry in plans:
            owner = "das" if entry["problem"].startswith("das-") else name  # the comparison takes Das's problems
            corrected = (release.name, owner) in CORRECTED
            again = study.reevaluate(settings, entry["problem"], entry["plan"])
            assert set(entry["numbers"]) <= set(again)
            for key, value in entry["numbers"].items():
                if not corrected and np.asarray(again[key]).tolist() != pytest.approx(value, rel=1e-6, abs=1e-6):
                    changed.append((name, entry["problem"], entry["label"], key, value, again[key]))
    assert changed == []


@pytest.mark.parametrize("name", studies.PAPERS)
def test_no_claim_has_lost_its_id(release, name):
    stored = markup.read_csv(release / "results" / name / "tables/claims.csv")
    assert set(stored["id"]) <= set(Claims(name).ids())


def test_a_checkpoint_file_of_format_1_is_read(tmp_path, monkeypatch):
    """No run resumes from another release's checkpoint, as its name holds a hash of the code."""
    monkeypatch.setenv("TEP_CHECKPOINTS", str(tmp_path))
    checkpoint = Checkpoint("any")
    checkpoint.path.write_bytes((ROOT / "tests/inputs/format1.checkpoint").read_bytes())
    stored = checkpoint.load()
    assert stored["plan"].tolist() == [[1, 2]] and stored["history"] == [(3, 4.5)]
    assert np.array_equal(stored["buses"].pd_mw, [0, 30]) and stored["buses"].name.tolist() == ["", ""]
