import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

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
    for folder in ("inputs", "models", "solvers", "structure", "studies"):
        shutil.copytree(ROOT / folder, package / folder, ignore=skipped)
    # Permissions do not stop root, but a file in the place of the cache's folder stops everyone.
    (package / "solvers/exact/__pycache__").touch()

    def solve(home):
        settings = {"PYTHONPATH": str(package.parent), "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | settings
        run = subprocess.run(
            [sys.executable, "-c", SOLVE], env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        source, status, compiled = run.stdout.split()
        assert source.startswith(str(package))
        return status, compiled == "True"

    return solve


@pytest.mark.slow
def test_a_read_only_install_compiles_once_says_so_and_does_not_count_it(solve_from_read_only, tmp_path):
    assert solve_from_read_only(tmp_path / "home") == ("optimal", True)
    assert solve_from_read_only(tmp_path / "home") == ("optimal", False)


@pytest.mark.slow
def test_with_no_place_for_a_cache_the_kernels_still_run(solve_from_read_only, tmp_path):
    (tmp_path / "home").touch()
    assert solve_from_read_only(tmp_path / "home") == ("optimal", True)
