import importlib
import math
import os
import shutil
import subprocess
import sys
import time

import numba
import numpy as np
import pytest
from support import CASES, ROOT, problem_of, random_types

import queuesplit as qs
from queuesplit.solvers.methods import obstacle
from queuesplit.solvers.runtime import budget, compiling
from queuesplit.solvers.runtime.settings import Settings

KERNELS = """
import numpy as np
from queuesplit.solvers.runtime.compiling import inner, kernel
from .middle import STEP

@inner
def step():
    return STEP

@kernel
def count(cells, rounds):
    for _ in range(rounds):
        for i in range(len(cells)):
            cells[i] += step()
    return cells[0]

@kernel
def twice(cells):
    return count(cells, 2)

@kernel
def extremes(zero):
    return 1.0 / zero, np.log(zero), np.sqrt(zero - 1), np.exp(1000 + zero), (zero - 8) ** 0.2
"""


@pytest.fixture
def family(tmp_path, monkeypatch):
    """Import a small family of kernels afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiling, "mode", "auto")
    monkeypatch.setattr(compiling, "PATIENCE", math.inf)
    monkeypatch.setattr(compiling._thread, "plain", 0.0)

    def load(name="family", step=1.0):
        (tmp_path / name).mkdir(exist_ok=True)
        files = {"__init__": "", "kernels": KERNELS, "middle": "from .far import STEP", "far": f"STEP = {step}"}
        for stem, source in files.items():
            sys.modules.pop(name if stem == "__init__" else f"{name}.{stem}", None)
            path = tmp_path / name / f"{stem}.py"
            if not path.exists() or path.read_text() != source:
                path.write_text(source)
        compiling._file_digest.cache_clear()
        compiling._announce.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module(f"{name}.kernels")

    return load


def watched(call, small):
    """The stage's result, and whether the user was told of compiling."""
    reports = []
    return compiling.run_stage(call, Settings(progress=reports.append), small), bool(reports)


def test_a_small_stage_runs_uncompiled_and_a_large_one_compiles_once(family):
    kernels = family()
    assert watched(lambda: kernels.twice(np.zeros(3)), small=True) == (2.0, False)
    assert watched(lambda: kernels.twice(np.zeros(3)), small=False) == (2.0, True)
    assert watched(lambda: kernels.twice(np.zeros(3)), small=False) == (2.0, False)


def test_a_call_outside_a_stage_compiles_only_for_large_arrays(family, tmp_path):
    kernels = family()
    assert kernels.twice(np.zeros(3)) == 2.0
    assert not list(tmp_path.rglob("*.nbc"))
    assert kernels.twice(np.zeros(compiling.LARGE + 1)) == 2.0
    assert list(tmp_path.rglob("*.nbc"))


def test_a_small_stage_that_turns_out_long_is_run_again_compiled(family, monkeypatch):
    kernels, endings = family(), []
    monkeypatch.setattr(compiling, "PATIENCE", 0.05)

    def work():
        cells, kept = np.zeros(1), compiling.KernelBudget(math.inf)
        while cells[0] < 1e8 and not kept.expired:
            kernels.count(cells, 10**5)
        endings.append(kept.stopped_by)
        return cells[0]

    assert watched(work, small=True) == (1e8, True)
    assert endings == ["time", None]


def test_the_cache_serves_a_small_stage_until_a_constant_at_any_remove_changes(family):
    family().count(np.zeros(compiling.LARGE + 1), 1)
    assert watched(lambda: family().count(np.zeros(1), 1), small=True) == (1.0, False)
    assert compiling._thread.plain == 0
    assert watched(lambda: family(step=5.0).count(np.zeros(1), 1), small=False) == (5.0, True)


def test_a_budget_leaves_out_compiling(family):
    kernels, began = family(), time.perf_counter()
    kept, spent = compiling.KernelBudget(60), compiling.seconds_spent()
    kernels.count(np.zeros(compiling.LARGE + 1), 1)
    assert compiling.seconds_spent() > spent
    assert 0 < kept.seconds <= time.perf_counter() - began - (compiling.seconds_spent() - spent)


def test_after_ctrl_c_nothing_is_compiled_and_the_call_still_answers(family, monkeypatch, tmp_path):
    kernels = family()
    monkeypatch.setattr(compiling, "PATIENCE", 0.0)
    with budget.interruptible():
        budget.interrupt()
        assert kernels.twice(np.zeros(1)) == 2.0
    assert not list(tmp_path.rglob("*.nbc"))
    assert kernels.twice(np.zeros(1)) == 2.0
    assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["never", "always"])
def test_both_ways_give_inf_and_nan_in_silence(family, monkeypatch, mode):
    monkeypatch.setattr(compiling, "mode", mode)
    found = family().extremes(0.0)
    np.testing.assert_equal(found, (math.inf, -math.inf, math.nan, math.inf, math.nan))
    assert {type(value) for value in found} == {float}


def test_an_unknown_mode_is_named(family, monkeypatch):
    monkeypatch.setattr(compiling, "mode", "yes")
    with pytest.raises(qs.InputError, match='QUEUESPLIT_COMPILE is "yes"'):
        family().twice(np.zeros(1))


def both_ways(problem, monkeypatch):
    compiled = qs.solve(problem, "search")
    monkeypatch.setattr(compiling, "mode", "never")
    plain = qs.solve(problem, "search", certificate=True, time_limit=None)
    assert plain.status == compiled.status
    if compiled.plan is not None:
        assert plain.value == pytest.approx(compiled.value, rel=1e-6)
    assert qs.verify(plain.certificate)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"total_capacity": 1},
        {"total_capacity": 0.8001, "objective": "sojourn"},
        {"capacities": [0.3, 0.7], "split": False},
        {"total_capacity": 1, "constraints": [qs.MaxUtilization(0.82)]},
    ],
    ids=str,
)
def test_the_uncompiled_search_proves_the_same_optimum(changes, monkeypatch):
    both_ways(qs.Problem(random_types(4, seed=1), queues=2, **changes), monkeypatch)


@pytest.mark.sweep
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_uncompiled_search_agrees_on_the_reference_cases(case, monkeypatch):
    problem = problem_of(case)
    if problem.queues > 3 or obstacle("search", problem, Settings()):
        pytest.skip("not for the uncompiled search")
    both_ways(problem, monkeypatch)


@pytest.mark.filterwarnings("error")
def test_the_uncompiled_chain_finds_the_same_plan(monkeypatch):
    mean = np.geomspace(0.01, 100, 30)
    problem = qs.Problem(qs.Types.exponential(0.8 / 30 / mean, mean), queues=4, total_capacity=1)
    compiled = qs.solve(problem, "chain")
    monkeypatch.setattr(compiling, "mode", "never")
    plain = qs.solve(problem, "chain")
    assert plain.status == "optimal" and plain.value == pytest.approx(compiled.value, rel=1e-10)


SOLVE = """
import queuesplit as qs
stages = []
problem = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
solution = qs.solve(problem, time_limit=1, progress=lambda report: stages.append(report.stage))
print(qs.__file__, solution.status, any("Compiling" in stage for stage in stages))
"""


@pytest.fixture
def solve_from_read_only(tmp_path):
    """Solve in a new process, from a copy of the package that can hold no cache, with the given home."""
    package, skipped = tmp_path / "site/queuesplit", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "app", package, ignore=skipped)
    for folder in ("certificates", "inputs", "logs", "models", "planning", "solvers", "structure", "studies"):
        shutil.copytree(ROOT / folder, package / folder, ignore=skipped)
    # Permissions do not stop root, but a file in the place of the cache's folder stops everyone.
    for folder in {path.parent for path in (package / "solvers").rglob("*.py")}:
        (folder / "__pycache__").touch()

    def solve(home, mode="always", first=""):
        settings = {"PYTHONPATH": str(package.parent), "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | settings
        environment["QUEUESPLIT_COMPILE"] = mode
        command = [sys.executable, "-c", first + SOLVE]
        run = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0 and not run.stderr, run.stderr
        source, status, compiled = run.stdout.split()
        assert source.startswith(str(package))
        return status, compiled == "True"

    return solve


WITH_A_WAIT_LIMIT = """
import queuesplit as qs
types, stages = qs.Types(rate=[40, 2, 0.1], mean=[0.05, 1, 40], scv=[0.25, 1, 2.25]), []
problem = qs.Problem(types, queues=2, total_capacity=10, constraints=[qs.MaxWait(50, type=2)])
found = qs.solve(problem, progress=lambda report: stages.append(report.stage))
assert (found.status, found.method) == ("optimal", "branch_and_price") and "Compiling" not in str(stages)
"""


def test_a_first_solve_does_not_compile(solve_from_read_only, tmp_path):
    patient = "from queuesplit.solvers.runtime import compiling; compiling.PATIENCE = 600"  # for a busy machine
    assert solve_from_read_only(tmp_path / "home", "auto", patient + WITH_A_WAIT_LIMIT) == ("optimal", False)


@pytest.mark.slow
def test_a_read_only_install_compiles_once_says_so_and_does_not_count_it(solve_from_read_only, tmp_path):
    impatient = "from queuesplit.solvers.runtime import compiling; compiling.PATIENCE = 1e-4"
    assert solve_from_read_only(tmp_path / "home", "auto", impatient) == ("optimal", True)
    solve_from_read_only(tmp_path / "home")
    assert solve_from_read_only(tmp_path / "home") == ("optimal", False)


@pytest.mark.slow
def test_kernels_compile_with_no_place_for_a_cache_and_without_numbas_private_option(solve_from_read_only, tmp_path):
    (tmp_path / "home").touch()
    without = "from numba.core import cpu; del cpu.CPUTargetOptions.__base__._nrt"
    assert solve_from_read_only(tmp_path / "home", first=without) == ("optimal", True)
