"""Whole studies, with real processes: failures, kills, resumption and a Dask cluster."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from commands import run

import queuesplit as qs

METHODS = '''
import ctypes, os, subprocess, sys, time
from pathlib import Path
import numpy as np
import queuesplit as qs

HERE = Path(__file__).parent

def pool(problem, time_limit, seed):
    """Everything in the first queue."""
    print("noise on standard output")
    return np.eye(problem.queues)[[0] * len(problem.types)]

def counted(problem, time_limit, seed):
    if len(problem.types) == 4:
        with (HERE / "calls").open("a") as calls:
            calls.write(f"{seed} ")
        if seed == 2 and (HERE / "block").exists():
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (HERE / "pids.tmp").write_text(f"{os.getppid()} {os.getpid()} {child.pid}")
            (HERE / "block").unlink()
            (HERE / "pids.tmp").rename(HERE / "pids")
            ctypes.PyDLL(None).sleep(600)  # holds Python's lock, as a solver in C may
    return np.random.default_rng(seed).dirichlet(np.ones(problem.queues), len(problem.types))

def moody(problem, time_limit, seed):
    if len(problem.types) == 4:
        match seed:
            case 0: ctypes.PyDLL(None).sleep(600)
            case 1: ctypes.string_at(0)
            case 2: raise KeyError("lost")
            case 3: raise qs.NotApplicable("too hard")
            case 4: return [[0.5, 0.1]] * 4
            case 5: return None
            case 6: time.sleep(1)
            case 7: sys.exit(3)
    return pool(problem, time_limit, seed), [1, 0]

def doomed(problem, time_limit, seed):
    print("last words", file=sys.stderr, flush=True)
    os._exit(7)
'''


def design(folder, methods, **keys):
    (folder / "mine.py").write_text(METHODS)
    keys = {"methods": methods, "types": 4, "capacities": "free", "seeds": 1, "time_limit": 60} | keys
    (folder / "study.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return folder / "study.toml"


def plans(output):
    runs = {file.name: json.loads(file.read_text()) for file in (output / "runs").glob("[!.]*.json")}
    return {name: [run[key] for key in ("outcome", "value", "routing", "capacities")] for name, run in runs.items()}


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(processes):
    def ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    before = set(psutil.Process().children(recursive=True))
    result = qs.study(design(folder, ["search", "mine.py:pool"], seeds=2), folder / "out", workers=1)
    assert set(psutil.Process().children(recursive=True)) <= before
    return folder, result


def test_a_function_is_judged_against_the_proved_optimum(finished):
    _, result = finished
    for instance, search, pool in zip(result.design.instances, result.rows[::2], result.rows[1::2], strict=True):
        assert search["optimal"] and search["proved"] and search["bound_proved"]
        assert pool["value"] == pytest.approx(instance.problem().pooled_value)
        assert pool["excess"] == pytest.approx(pool["value"] / search["value"] - 1, abs=1e-3)
        assert not pool["proved"] and "Python" in pool["versions"]


@pytest.mark.slow
def test_a_method_may_import_the_modules_beside_it(tmp_path):
    file = design(tmp_path, ["second.py:borrowed"])
    (tmp_path / "neighbour.py").write_text("def routing(n):\n    return [[1, 0]] * n\n")
    (tmp_path / "second.py").write_text("import neighbour\ndef borrowed(p, t, s):\n    return neighbour.routing(4)\n")
    before = list(sys.path)
    assert qs.study(file, tmp_path / "out").rows[0]["outcome"] == "finished"
    assert sys.path == before


def test_every_stored_file_has_the_format(finished):
    files = list((finished[0] / "out").rglob("*.json"))
    assert [json.loads(file.read_text())["format"] for file in files] == [1] * 7


def test_a_finished_study_is_read_back_and_not_run_again(finished):
    folder, result = finished
    command = run("study", folder / "study.toml", "-o", folder / "out", "--json")
    assert (command.status, command.json["runs"]) == (0, result.rows)
    assert (folder / "out/plots/profile.png").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_limit": 5}, "its time_limit is 60.0, not 5"),
        ({"seeds": 3}, "has the instances general-n4-k2-free-wait-s2"),
        ({"methods": ["search"]}, "has the methods pool"),
    ],
)
def test_a_different_study_is_refused_and_changes_nothing(finished, tmp_path, change, message):
    output = finished[0] / "out"
    before = plans(output)
    with pytest.raises(qs.InputError, match=f"holds a different study: .*{message}"):
        qs.study(design(tmp_path, **{"methods": ["search", "mine.py:pool"], "seeds": 2} | change), output)
    assert plans(output) == before


def test_an_edited_function_makes_a_different_study(finished, tmp_path):
    file = design(tmp_path, ["search", "mine.py:pool"], seeds=2)
    (tmp_path / "mine.py").write_text(METHODS.replace("[0] *", "[1] *"))
    with pytest.raises(qs.InputError, match="the code of pool has changed"):
        qs.study(file, finished[0] / "out")


@pytest.mark.parametrize("content", ["", "[]", '{"outcome": "finished"}'])
def test_a_damaged_run_is_named_with_its_remedy(finished, content):
    folder = finished[0]
    file = next((folder / "out/runs").glob("*pool.json"))
    whole = file.read_text()
    file.write_text(content)
    try:
        with pytest.raises(qs.InputError, match=f"{file.name}.*elete this file"):
            qs.study(folder / "study.toml", folder / "out")
    finally:
        file.write_text(whole)


def test_a_study_overwrites_nothing_of_the_users(tmp_path):
    (tmp_path / "report.md").write_text("mine")
    for output, message in ((tmp_path, "would overwrite"), (tmp_path / "report.md", "cannot be used as a folder")):
        result = run("study", "--quick", "-o", output)
        assert result.status == 2 and message in result.err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("report.md", "mine")]


@pytest.mark.parametrize(
    "flags",
    [
        ["study.toml", "--quick"],
        ["--suite", "hard", "--quick"],
        ["--suite", "soft"],
        ["--by", "colour"],
        ["--workers", "0"],
        ["--workers", "2", "--scheduler", "x"],
        ["--scheduler", " "],
    ],
)
def test_faulty_flags_are_bad_input(tmp_path, flags):
    assert run("study", *flags, "-o", tmp_path / "out").status == 2
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_each_kind_of_failure_costs_one_run(tmp_path):
    file = design(tmp_path, ["mine.py:moody", "mine.py:pool"], seeds=9, time_limit=0.3, kill_after=5)
    rows = qs.study(file, tmp_path / "out", workers=1).rows
    outcomes = ["hung", "crashed", "error", "refused", "invalid", "no_plan", "late", "error", "finished"]
    assert [row["outcome"] for row in rows[::2]] == outcomes
    assert [row["outcome"] for row in rows[1::2]] == ["finished"] * 9
    assert "signal" in rows[2]["message"] and "KeyError: 'lost' (in moody, line" in rows[4]["message"]


@pytest.mark.slow
def test_a_method_that_always_crashes_still_gives_a_report(tmp_path):
    result = run("study", design(tmp_path, ["mine.py:doomed"]), "-o", tmp_path / "out")
    assert result.status == 0
    assert "status 7. last words" in (tmp_path / "out/report.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT], ids=["killed", "interrupted"])
def test_a_stopped_study_leaves_no_process_and_resumes_with_nothing_lost_or_repeated(tmp_path, ending):
    file, output = design(tmp_path, ["search", "mine.py:counted"], seeds=4), tmp_path / "out"
    (tmp_path / "block").touch()
    command = [sys.executable, "-m", "queuesplit", "study", file, "-o", output, "--workers", "1"]
    # A test run in the background inherits an ignored SIGINT.
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as study:
        try:
            until(lambda: (tmp_path / "pids").exists() and len(plans(output)) == 8)
            with pytest.raises(qs.InputError, match="is running"):
                qs.study(file, output)
            descendants = psutil.Process(study.pid).children(recursive=True)
            study.send_signal(ending)
            errors = study.communicate(timeout=60)[1]
        finally:
            study.kill()
    assert len(descendants) == 3  # the worker, its watchdog, and the method's own child
    until(lambda: gone(descendants), 30)
    if ending == signal.SIGINT:
        assert study.returncode == 130 and "resumes" in errors and "Traceback" not in errors
    saved = {path: path.read_bytes() for path in (output / "runs").iterdir()}
    assert len(saved) == 8

    qs.study(file, output, workers=2)
    assert all(path.read_bytes() == content for path, content in saved.items())
    assert sorted((tmp_path / "calls").read_text().split()) == ["0", "1", "2", "2", "3"]
    qs.study(file, tmp_path / "unbroken", workers=1)
    assert plans(output) == plans(tmp_path / "unbroken")


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as started:
        yield started


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_runs_plans(tmp_path, cluster):
    file = design(tmp_path, ["search", "ipopt-3", "mine.py:counted"], seeds=6)
    (tmp_path / "block").touch()
    lost = []

    def lose_the_blocked_worker(progress):
        if not lost and (progress.done == progress.total - 4 or (tmp_path / "pids").exists()):
            until((tmp_path / "pids").exists)
            lost.extend(psutil.Process(int(pid)) for pid in (tmp_path / "pids").read_text().split())
            nanny = next(nanny for nanny in cluster.workers.values() if nanny.pid == lost[0].pid)
            nanny.auto_restart = False
            cluster.sync(nanny.process.process.kill)
            cluster.sync(nanny.close)

    result = qs.study(file, tmp_path / "dask", scheduler=cluster.scheduler_address, progress=lose_the_blocked_worker)
    assert len(lost) == 3 and len(cluster.scheduler.workers) == 1
    until(lambda: gone(lost), 30)
    assert all(row["outcome"] == "finished" and math.isfinite(row["value"]) for row in result.rows)
    qs.study(file, tmp_path / "serial", workers=1)
    assert plans(tmp_path / "dask") == plans(tmp_path / "serial")


@pytest.mark.slow
def test_a_folder_reruns_on_a_cluster_without_the_generator(tmp_path, cluster):
    (tmp_path / "drawn.py").write_text(
        "import queuesplit as qs\ndef two(n, seed):\n    return qs.Types.exponential([1, 9], [5, 0.1])\n"
    )
    sets = {"low": [qs.MaxUtilization(0.4)], "high": [qs.MaxUtilization(0.51)]}
    keys = {"methods": "search", "families": f"{tmp_path / 'drawn.py'}:two", "loads": 0.5, "seeds": 1}
    first = qs.study(keys | {"constraints": sets, "capacities": "free"}, tmp_path / "first", workers=1)
    assert [row["outcome"] for row in first.rows] == ["infeasible", "finished"]
    (tmp_path / "drawn.py").unlink()
    qs.study(tmp_path / "first", tmp_path / "again", scheduler=cluster.scheduler_address)
    assert plans(tmp_path / "again") == plans(tmp_path / "first")


def test_a_folder_alone_gives_its_report_but_cannot_run_a_function_that_it_lacks(finished, tmp_path):
    folder, result = finished
    assert qs.study(folder / "out", folder / "out").rows == result.rows
    with pytest.raises(qs.InputError, match="needs the method pool"):
        qs.study(folder / "out", tmp_path / "again")
    assert not (tmp_path / "again").exists()


@pytest.mark.slow
def test_multistart_on_processes_and_on_dask_equals_the_serial_run(cluster):
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from distributed import Client

    from queuesplit.studies.comparison.instances.families import Instance

    problem = Instance("general", 8, 3, free=True).problem()
    serial = qs.solve(problem, "multistart", starts=8, seed=5, time_limit=None)
    assert len({round(value, 6) for value in serial.values}) > 1
    with ProcessPoolExecutor(2, get_context("spawn")) as processes, Client(cluster, set_as_default=False) as client:
        for executor in (processes, client.get_executor()):
            spread = qs.solve(problem, "multistart", starts=8, seed=5, time_limit=None, executor=executor)
            assert list(spread.values) == list(serial.values)
            assert spread.routing.tolist() == serial.routing.tolist()


@pytest.mark.slow
def test_an_absent_scheduler_is_bad_input(tmp_path):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        ours.bind(("127.0.0.1", 0))
        result = run("study", "--quick", "-o", tmp_path / "out", "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
    assert result.status == 2 and "No Dask scheduler answers" in result.err
    assert not os.path.exists(tmp_path / "out")
