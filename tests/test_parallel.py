"""Tasks give the same results on any workers and through any interruption."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import tep
from tep.engine.tasks import checkpoints, parallel
from tep.engine.tasks.checkpoints import Checkpoint, CheckpointWarning, digest
from tep.engine.tasks.encoding import decode, encode
from tep.engine.tasks.parallel import run_tasks
from tep.errors import InputError, SolverError
from tep.models.planning import Planning
from tep.network.builtin import builtin_case

pytestmark = pytest.mark.slow

CASE = builtin_case("garver6")


class Draw(NamedTuple):
    loads: np.ndarray
    extras: dict


def draw(case, seed):
    random.seed(seed)  # the global state, as DEAP uses it
    time.sleep(0.02)
    return Draw(case.buses.pd_mw * random.random(), {(seed, "x"): np.float64(seed) / 3})


def logged(folder, seed):
    with open(Path(folder, "log"), "a") as file:
        file.write(f"{seed}\n")
    return draw(CASE, seed)


def dying_once(folder, seed, victim="getpid"):
    if seed == 3 and not Path(folder, "died").exists():
        Path(folder, "died").touch()
        os.kill(getattr(os, victim)(), signal.SIGKILL)
    return draw(CASE, seed)


def process(_):
    time.sleep(0.05)
    return os.getpid(), str(parallel.worker_count())


def refusing(_):
    raise InputError("item: refused.")


EXPECTED = encode([draw(CASE, seed) for seed in range(6)])


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("TEP_CHECKPOINTS", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a real scheduler with two worker processes, all on loopback."""
    from distributed import Client

    file = str(tmp_path_factory.mktemp("dask") / "scheduler.json")
    common = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    variables = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
    with ExitStack() as stack:
        for command in (["scheduler", "--port", "0"], worker, worker):
            started = subprocess.Popen([sys.executable, "-m", "dask", *command, *common], env=variables)
            stack.callback(started.wait)
            stack.callback(started.kill)
        with Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address


def test_values_come_back_exactly():
    values = [2**70, 0.1 + 0.2, -np.inf, "é", None, (1, [2]), {1: {"a"}}, frozenset({1}), range(3), b"\0"]
    values.append(random.Random(1).getstate())
    assert decode(encode(values)) == values
    for array in (np.arange(6).reshape(2, 3).T, np.array([1j, np.nan]), np.zeros((0, 2), bool)):
        np.testing.assert_array_equal(decode(encode(array)), array, strict=True)
    assert decode(encode(CASE)).corridors.labels == CASE.corridors.labels
    with pytest.raises(TypeError, match="cannot store a Random"):
        encode(random.Random())
    with pytest.raises(ValueError, match="not a record"):
        decode({"record": ["subprocess", "Popen", {"args": "true"}]})


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_every_record_that_a_release_could_store_opens_whole(store, release):
    """Each release wrote its file itself. In `every`, each of its records holds 0, 1, 2, ... in its fields."""
    checkpoint = Checkpoint("any")
    store.mkdir()
    checkpoint.path.write_bytes((Path(__file__).parent / f"inputs/release{release}.checkpoint").read_bytes())
    for _ in range(2):  # and again once this version has saved it
        stored = checkpoint.load()
        assert len(stored["every"]) > 50
        for fields, record in stored["every"]:
            assert [getattr(record, field) for field in fields] == list(range(len(fields)))
        planning, state = stored["planning"], stored["state"]
        assert type(planning) is Planning and planning.n_minus_1 and planning.case.buses.pd_mw.sum() == 760
        assert tep.Problem(planning).evaluate("2-6x4 3-5x2 4-6x4").investment.item() == 280
        assert (state.generation, state.quiet, state.front.plans.tolist()) == (7, 2, [[1, 0], [0, 2]])
        assert release == "1.0" or stored["run"][:7] == ("garver", "dcga", 1, 40, [(3, 160.0)], "2-6x2", "budget")
        checkpoint.save(stored)


def test_reading_imports_and_calls_nothing_that_the_data_names():
    record = decode({"record": ["tep.__main__", "main", {"arguments": ["--version"]}]})
    assert record.arguments == ["--version"] and "tep.__main__" not in sys.modules


@pytest.mark.parametrize("workers", [1, 2])
def test_local_workers_equal_a_plain_loop(workers):
    assert encode(run_tasks(partial(draw, CASE), range(6), workers=workers)) == EXPECTED
    places = run_tasks(process, range(4), workers=workers)
    assert {(pid == os.getpid(), threads) for pid, threads in places} == {(workers == 1, "1")}
    with pytest.raises(InputError, match="item: refused"):
        run_tasks(refusing, range(2), workers=workers)


def test_a_killed_local_worker_loses_nothing(tmp_path):
    with pytest.warns(RuntimeWarning, match="worker process was lost"):
        assert encode(run_tasks(partial(dying_once, str(tmp_path)), range(6), workers=2)) == EXPECTED


def test_dask_equals_local(cluster):
    assert encode(run_tasks(partial(draw, CASE), range(6), scheduler=cluster)) == EXPECTED
    assert len({pid for pid, _ in run_tasks(process, range(12), scheduler=cluster)} - {os.getpid()}) == 2


def test_dask_runs_the_callers_code_and_not_its_own_copy(cluster, monkeypatch):
    monkeypatch.setitem(globals(), "draw", lambda case, seed: "the caller's")  # the workers can import this file too
    assert run_tasks(partial(dying_once, ""), [0], scheduler=cluster) == ["the caller's"]


def test_dask_refuses_workers_with_other_code(cluster, monkeypatch):
    monkeypatch.setattr(parallel, "fingerprint", lambda: "other")
    with pytest.raises(InputError, match="a worker has other code"):
        run_tasks(process, [0], scheduler=cluster)


@pytest.mark.parametrize("victim", ["getpid", "getppid"], ids=["the task's process", "the worker"])
def test_a_killed_dask_worker_loses_nothing(cluster, tmp_path, victim):
    task = partial(dying_once, str(tmp_path), victim=victim)
    assert encode(run_tasks(task, range(6), scheduler=cluster)) == EXPECTED
    assert (tmp_path / "died").exists()


def test_a_lost_scheduler_is_one_sentence():
    import dask
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with dask.config.set({"distributed.comm.timeouts.connect": "3s"}), LocalCluster(n_workers=0, **options) as empty:

        def close_once_asked():
            while not empty.scheduler.tasks:
                time.sleep(0.05)
            empty.close()

        threading.Thread(target=close_once_asked, daemon=True).start()
        with pytest.raises(SolverError, match="was lost; run again"):
            run_tasks(process, [0], scheduler=empty.scheduler_address)


def test_a_killed_unguarded_script_resumes(store, tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, random, sys\n"
        "from tep.engine.tasks.parallel import run_tasks\n"
        "def task(seed):\n"
        "    print(seed, file=sys.stderr, flush=True)\n"
        "    if str(seed) in sys.argv: os.kill(os.getpid(), 9)\n"
        "    return random.Random(seed).random()\n"
        "print(run_tasks(task, range(5), workers=int(os.environ['N'])))\n"
    )
    run = partial(subprocess.run, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run([sys.executable, "script.py", "3"], env={**os.environ, "N": "1"}).returncode == -9
    resumed = run([sys.executable, "script.py"], env={**os.environ, "N": "2"})
    assert sorted(resumed.stderr.replace("\n", "")) == ["3", "4"]
    assert resumed.stdout.strip() == str([random.Random(seed).random() for seed in range(5)])


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-20], lambda data: b"", lambda data: data.replace(b"checkpoint 1", b"checkpoint 2")],
    ids=["truncated", "empty", "another format"],
)
def test_a_damaged_checkpoint_is_reported_and_recomputed(store, tmp_path, damage):
    task = partial(logged, str(tmp_path))
    run_tasks(task, range(6), workers=1)
    victim = next(store.iterdir())
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.warns(CheckpointWarning, match=victim.name):
        assert encode(run_tasks(task, range(6), workers=1)) == EXPECTED
    assert encode(run_tasks(task, range(6), workers=1)) == EXPECTED
    assert len((tmp_path / "log").read_text().split()) == 7


def test_changed_inputs_or_code_never_reuse_a_checkpoint(store, monkeypatch):
    for case in (CASE, CASE.scaled(1 + 1e-12), CASE):
        run_tasks(partial(draw, case), [0], workers=1)
    assert len(list(store.iterdir())) == 2
    assert [run_tasks(lambda item, k=k: k, [0], workers=1) for k in (1, 2)] == [[1], [2]]
    assert len({digest(value) for value in (1, 1.0, True, "1", [1], (1,), np.array([1]))}) == 7
    Checkpoint("loop", 1).save("state")
    assert [Checkpoint("loop", n).load() for n in (1, 2)] == ["state", None]
    monkeypatch.setattr(checkpoints, "fingerprint", lambda: "other code")
    assert Checkpoint("loop", 1).load() is None


@pytest.mark.parametrize("file", ["code.py", "table.csv"])
def test_the_fingerprint_follows_source_and_data(tmp_path, monkeypatch, file):
    monkeypatch.setattr(checkpoints, "__file__", str(tmp_path / "engine/tasks/checkpoints.py"))
    monkeypatch.setattr(checkpoints, "DATA", tmp_path)
    seen = set()
    for content in (b"1\n", b"1\r\n", b"2\n"):
        (tmp_path / file).write_bytes(content)
        seen.add(checkpoints.fingerprint.__wrapped__())
    assert len(seen) == 2


def test_checks_compute_afresh(tmp_path):
    for _ in range(2):
        run_tasks(partial(logged, str(tmp_path)), [0], workers=1)
    assert (tmp_path / "log").read_text() == "0\n0\n"


def test_the_store_is_bounded_and_keeps_other_files(store, monkeypatch):
    monkeypatch.setattr(checkpoints, "LIMIT_BYTES", 10_000)
    store.mkdir()
    (store / "notes.txt").write_text("mine")
    for number in range(50):
        Checkpoint("loop", number).save("x" * 1000)
    assert sum(path.stat().st_size for path in store.iterdir()) < 12_000
    assert Checkpoint("loop", 49).load() and not Checkpoint("loop", 0).load()
    assert (store / "notes.txt").exists()


def test_an_unwritable_store_does_not_stop_the_run(store):
    store.write_text("a file where the folder should be")
    with pytest.warns(CheckpointWarning, match="cannot write checkpoints"):
        assert encode(run_tasks(partial(draw, CASE), range(6), workers=1)) == EXPECTED
