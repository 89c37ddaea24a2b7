"""The runner, the scorecard and the check of stored results, on a toy study in real kernels."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import toy

from tep.errors import InputError
from tep.studies.runner import notebooks, records, scorecard
from tep.studies.runner.reproduce import _locked, reproduce

pytestmark = pytest.mark.slow

HOSTILE = '=1+1 "; raise SystemExit #\n<script>$x$ {y} \\'


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Full-size results, made while a broken `python3` kernel is registered."""
    root = tmp_path_factory.mktemp("toy")
    (root / "kernels" / "python3").mkdir(parents=True)
    (root / "kernels" / "python3" / "kernel.json").write_text('{"argv": ["false"], "language": "python"}')
    with pytest.MonkeyPatch.context() as patch:
        toy.install(root, patch)
        patch.setenv("JUPYTER_PATH", str(root))
        patch.chdir(root)
        reproduce(["toy"])
    return root / "results"


@pytest.fixture
def results(first_run, tmp_path, monkeypatch):
    toy.install(tmp_path, monkeypatch)
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(first_run, tmp_path / "results")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".unfinished" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_a_run_writes_the_notebook_its_files_and_the_scorecard(first_run):
    files = contents(first_run)
    own = ["figures/curve.png", "figures/curve.pdf", "tables/draws.tex", "tables/parameters.tex", "published.json"]
    own += ["plans.json", "run.json", "toy.ipynb"]
    own += [f"tables/{name}.csv" for name in ("claims", "draws", "exhibits", "parameters")]
    assert set(files) == {"README.md", "manifest.json", "scorecard.csv", *(f"toy/{name}" for name in own)}
    assert not (first_run / ".unfinished").exists()
    assert len(pd.read_csv(first_run / "toy/tables/draws.csv")) == 6
    card = pd.read_csv(first_run / "scorecard.csv")
    assert list(card["verdict"]) == ["reproduced", "differs", "reproduced"]
    assert card["statement"][2] == "'=the plan holds"
    page = files["README.md"].decode()
    assert "| [Table II](toy/tables/draws.csv) |  | our result differs (1) |  | draws are below one |" in page
    assert "| reproduced | 1 | 0 | 1 |\n| our result differs | 0 | 1 | 0 |" in page
    assert "of a &#124; b | 110 | 110 |" in page and "| =the plan holds |" in page
    assert "No results in this folder: twin." in page and "Not run with" not in page
    run = json.loads(files["manifest.json"])["studies"]["toy"]
    assert run["full_size"] and run["seeds"] == {"seed": 1} and "cases/garver6/buses.csv" in run["data_sha256"]
    assert not any(str(first_run.parent).encode() in content for content in files.values())


def test_rerunning_one_study_keeps_the_other_in_the_scorecard(results):
    before = contents(results / "toy")
    reproduce(["twin"], out=results, parameters={"secure": "false", "limit": "none", "note": HOSTILE})
    assert contents(results / "toy") == before
    card = pd.read_csv(results / "scorecard.csv").set_index(["paper", "id"])["verdict"]
    assert (card["toy", "words"], card["twin", "words"]) == ("reproduced", "differs")
    assert "Not run with the full-size parameters: twin." in (results / "README.md").read_text()
    used = pd.read_csv(results / "twin/tables/parameters.csv", keep_default_na=False).set_index("parameter")
    assert list(used["this run"][["limit", "note"]]) == ["None", f"'{HOSTILE}"]
    shown = [output.data for output in notebooks.read(results / "twin/twin.ipynb").cells[4].outputs]
    assert "<script>" not in shown[0]["text/html"] + shown[1]["text/markdown"]
    assert list(records.outdated(results / "twin")) == []


def test_quick_and_custom_runs_leave_the_full_size_results_alone(results, monkeypatch):
    monkeypatch.setattr(notebooks, "execute", lambda path, parameters, **variables: notebooks.read(path))
    before = contents(results)
    assert reproduce(quick=True).name == "results-quick"
    assert reproduce(parameters={"seed": "2"}).name == "results-custom"
    assert contents(results) == before
    assert records.read_all(results.with_name("results-quick"))["twin"]["parameters"]["trials"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": ["troy"]}, "troy: no such notebook"),
        ({"parameters": {"trails": "2"}}, "trails: no such parameter; did you mean trials"),
        ({"parameters": {"trials": "0"}}, "trials: expected at least 1"),
        ({"workers": 0}, "workers: expected a whole number"),
        ({"out": "toy.ipynb"}, "out: cannot write"),
    ],
)
def test_bad_arguments_stop_the_run_before_any_notebook(results, monkeypatch, arguments, message):
    monkeypatch.delattr(notebooks, "execute")
    with pytest.raises(InputError, match=message):
        reproduce(**arguments)


def test_a_parameter_applies_where_it_exists(results, monkeypatch):
    injected = {}

    def execute(path, parameters, **variables):
        injected[path.stem] = parameters
        return notebooks.read(path)

    monkeypatch.setattr(notebooks, "execute", execute)
    monkeypatch.setitem(sys.modules, "tep.studies.twin", type("twin", (), {"Settings": toy.Parameters}))
    reproduce(parameters={"budgets": "[1,2]", "workers": "2"})
    assert injected == {"toy": {"profile": "full", "budgets": [1.0, 2.0]}, "twin": {"profile": "full"}}


@pytest.mark.parametrize("name", ["README.md", "toy/notes.txt"])
def test_someone_elses_files_are_not_overwritten(results, tmp_path, name):
    path = tmp_path / "mine" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="was not written by tep"):
        reproduce(out=tmp_path / "mine")
    assert path.read_text() == "mine"


def test_two_runs_cannot_write_the_same_study(results):
    (results / ".unfinished/toy").mkdir(parents=True)
    with _locked(results / ".unfinished/toy"), pytest.raises(InputError, match="another run is writing toy"):
        reproduce(["toy"])


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        ("from tep.errors import InputError; raise InputError('case: no.')", InputError, "^case: no.$"),
        ("1 / 0", notebooks.NotebookError, "twin.ipynb stopped with ZeroDivisionError"),
        ("raise SystemExit(0)", notebooks.NotebookError, "before its last cell"),
    ],
)
def test_a_failed_notebook_leaves_the_previous_results_whole(results, source, kind, message):
    before = contents(results)
    cells = [toy.new_code_cell(source), toy.new_code_cell("pass")]
    notebooks.write(toy.new_notebook(cells=cells), results.with_name("twin.ipynb"))
    with pytest.raises(kind, match=message):
        reproduce(["twin"])
    assert contents(results) == before


def test_two_studies_at_a_time_give_the_same_bytes(results, tmp_path, monkeypatch):
    monkeypatch.setattr("tep.studies.runner.reproduce.cpu_count", lambda: 2)
    reproduce(["twin"], out=results, workers=1)
    assert contents(reproduce(out=tmp_path / "$HOME", workers=2)) == contents(results)


def test_a_failed_notebook_stops_the_one_beside_it(results, monkeypatch):
    monkeypatch.setattr("tep.studies.runner.reproduce.cpu_count", lambda: 2)
    sources = {
        "toy": "import time; open('begun', 'w').close(); time.sleep(600)",
        "twin": "import os, time\nwhile not os.path.exists('begun'): time.sleep(0.1)\n1 / 0",
    }
    for name, source in sources.items():
        notebooks.write(toy.new_notebook(cells=[toy.new_code_cell(source)]), results.with_name(f"{name}.ipynb"))
    start = time.monotonic()
    with pytest.raises(notebooks.NotebookError, match=r"twin\.ipynb stopped with ZeroDivisionError"):
        reproduce(workers=2)
    assert time.monotonic() - start < 300


@pytest.mark.parametrize("failing", ["the second notebook", "the scorecard"])
def test_a_late_failure_replaces_nothing(results, monkeypatch, failing):
    before = contents(results)
    monkeypatch.setattr(notebooks, "execute", lambda path, parameters, **variables: notebooks.read(path))
    if failing == "the scorecard":
        monkeypatch.setattr(scorecard, "render", lambda folder: (folder / "absent").read_text())
    else:
        results.with_name("twin.ipynb").unlink()
    with pytest.raises(FileNotFoundError):
        reproduce()
    assert contents(results) == before


def test_the_next_run_of_any_study_mends_a_kill_while_results_are_moved(results, tmp_path, monkeypatch):
    monkeypatch.setattr(notebooks, "execute", lambda path, parameters, **variables: notebooks.read(path))
    kills = []

    def copying_first(step):
        """What is on the disk before each rename is what a kill there would leave."""

        def run(source, target):
            if (results / ".unfinished/publishing").exists():
                kills.append(shutil.copytree(results, tmp_path / f"kill{len(kills)}"))
            return step(source, target)

        return run

    with monkeypatch.context() as patch:
        for step in ("rename", "replace"):
            patch.setattr(type(results), step, copying_first(getattr(type(results), step)))
        reproduce(["toy", "twin"], workers=1)
    assert len(kills) >= 6 and not all((kill / "toy").exists() for kill in kills)
    for kill in kills:
        reproduce(["twin"], out=kill)
        assert contents(kill) == contents(results) and not (kill / ".unfinished").exists()


@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_an_interrupted_run_resumes_to_the_same_bytes(results, tmp_path, monkeypatch, stop):
    unbroken = contents(results)
    monkeypatch.delenv("TEP_CHECKPOINTS")
    monkeypatch.setenv("TOY_LOG", str(tmp_path / "log"))
    script = (
        "import os, pathlib, signal, pytest, toy; from tep.studies.runner.reproduce import reproduce;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "toy.install(pathlib.Path.cwd(), pytest.MonkeyPatch()); os.environ['TOY_RUNNER'] = str(os.getpid());"
        "reproduce(['toy'])"
    )
    # The kernel shares these pipes, so this also waits for it to end with its runner.
    broken = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "TOY_SIGNAL": stop},
        capture_output=True,
        timeout=300,
    )
    assert broken.returncode == -getattr(signal, stop), broken.stderr.decode()
    assert contents(results) == unbroken
    shutil.rmtree(results / "toy")
    reproduce(["toy"], workers=2 if stop == "SIGKILL" else 1)
    assert sorted((tmp_path / "log").read_text().split()) == list("0122345")
    assert contents(results) == unbroken
    assert not (results / ".unfinished").exists()


def test_the_scorecard_shows_the_best_known_plans(results):
    (results / "comparison/tables").mkdir(parents=True)
    table = "problem,plan,check\ngarver6,3-5,tep check garver6 --plan '3-5'\n"
    (results / "comparison/tables/best_known_plans.csv").write_text(table)
    assert ">3-5</span> | `tep check garver6 --plan '3-5'` |" in scorecard.render(results)["README.md"]


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("toy.ipynb", "4.0]", "5.0]", "another version of notebooks/toy.ipynb"),
        ("results/toy/toy.ipynb", "A toy study", "A study", "another version of notebooks/toy.ipynb"),
        ("results/toy/plans.json", "4-6x3", "4-6x2", "investment was 110.0 and is 80.0"),
        ("results/toy/plans.json", "110.0", "110.001", "investment was 110.001 and is 110.0"),
        ("results/toy/plans.json", "true", "false", "secure was False and is True"),
        ("results/toy/run.json", '"trials": 6', '"trials": 5', "the full-size parameters have changed"),
        ("results/toy/run.json", 'garver6/buses.csv": "', 'garver6/buses.csv": "0', "buses.csv has changed"),
    ],
)
def test_outdated_results_are_found(results, tmp_path, file, old, new, complaint):
    assert list(records.outdated(results / "toy")) == []
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    (found,) = records.outdated(results / "toy")
    assert complaint in found


def test_results_of_a_later_format_are_refused(results):
    path = results / "toy/run.json"
    path.write_text(path.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="its format is 2"):
        reproduce(["twin"])
    assert not (results / "twin").exists()


def test_another_parameter_leaves_finished_experiments_alone(results, tmp_path, monkeypatch):
    monkeypatch.delenv("TEP_CHECKPOINTS", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def stored(**parameters):
        reproduce(["toy"], out=results, parameters=parameters, workers=1)
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.checkpoint")}

    first = stored()
    assert len(first) == 6 and stored(note="other") == first
    assert first.items() < stored(trials=7).items()
