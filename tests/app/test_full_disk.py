"""A write that fails ends in one message, and leaves no part of a file. A limit on file size plays the full disk."""

import os
import subprocess
import sys

import pytest
from commands import run
from support import ROOT

SOLVE = ["solve", ROOT / "app/data/subway_types.csv", "--queues", 1, "--load", 0.8, "--method", "rule_of_thumb"]
LIMITED = """
import resource, sys
from queuesplit.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
main(sys.argv[2:])
"""


def limited(folder, size, *arguments, stdout=subprocess.PIPE, notes=""):
    command = [sys.executable, "-B", "-c", LIMITED, *map(str, [size, *arguments])]
    environment = os.environ | {"TMPDIR": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True)
    *before, failure = done.stderr.splitlines()
    assert (done.returncode, before) == (2, notes.splitlines()), done.stderr
    assert "Free some space" in failure
    return failure


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("plan.xlsx", 100),
        *(pytest.param("plan.xlsx", size, marks=pytest.mark.slow) for size in (2000, 5000)),
        *(pytest.param(name, 100, marks=pytest.mark.slow) for name in ("plan.csv", "plan.json")),
    ],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path, name, size):
    (tmp_path / name).write_text("old")
    assert name in limited(tmp_path, size, *SOLVE, "-o", name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


@pytest.mark.parametrize("arguments", [["--help"], SOLVE, [*SOLVE, "--json"]], ids=["help", "report", "json"])
def test_standard_output_on_a_full_disk_is_one_message(tmp_path, arguments):
    """With --json the notes go to standard error, as on any disk. The failure adds one line to them."""
    with (tmp_path / "out").open("w") as out:
        limited(tmp_path, 10, *arguments, stdout=out, notes=run(*arguments).err if "--json" in arguments else "")
