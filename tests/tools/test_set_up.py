"""The set-up script's decisions, with stand-ins for conda and pip, in a folder of its own."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT

# Each stand-in records its call, and fails or dies while a file tells it to.
PYTHON = """#!/bin/sh
[ "$2" = pip ] || exit 0
echo "pip $7" >> calls
[ ! -e pip-fails ] && : > .venv/bin/queuesplit
"""
CONDA = """#!/bin/sh
echo conda >> calls
/bin/mkdir "$5" "$5/bin" || exit 1
[ -e conda-dies ] && kill -KILL $$
/bin/cp python "$5/bin/python"
"""


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "tools").mkdir()
    shutil.copy(ROOT / "tools/set_up.py", tmp_path / "tools")
    (tmp_path / "pyproject.toml").write_text("first")
    for name, script in (("python", PYTHON), ("micromamba", CONDA)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    return tmp_path


def set_up(checkout, *extra):
    """Whether the script succeeds, and what it calls."""
    (checkout / "calls").write_text("")
    command = [sys.executable, "-S", checkout / "tools/set_up.py", *extra]
    result = subprocess.run(command, env={"PATH": str(checkout)}, capture_output=True)
    return result.returncode == 0, (checkout / "calls").read_text().splitlines()


def test_only_what_is_missing_is_installed(checkout):
    assert set_up(checkout) == (True, ["conda", "pip ."])
    assert set_up(checkout) == (True, [])
    assert set_up(checkout, "dev") == (True, ["pip .[dev]"])
    assert set_up(checkout, "notebooks") == (True, [])
    (checkout / "pyproject.toml").write_text("a new dependency")
    assert set_up(checkout, "dev") == (True, ["pip .[dev]"])


@pytest.mark.parametrize(("trouble", "calls"), [("conda-dies", ["conda", "pip ."]), ("pip-fails", ["pip ."])])
def test_an_interrupted_set_up_is_finished_by_the_next(checkout, trouble, calls):
    (checkout / trouble).touch()
    assert not set_up(checkout)[0]
    (checkout / trouble).unlink()
    assert set_up(checkout) == (True, calls)


def test_a_working_environment_is_never_deleted(checkout):
    set_up(checkout)
    (checkout / ".venv/mine").touch()
    (checkout / "build/venv-unfinished").touch()
    (checkout / "pip-fails").touch()
    assert set_up(checkout, "dev") == (False, ["pip .[dev]"])
    assert (checkout / ".venv/mine").exists()


def test_a_broken_environment_of_the_user_is_left_alone(checkout):
    (checkout / ".venv").mkdir()
    (checkout / ".venv/mine").touch()
    assert set_up(checkout) == (False, [])
    assert (checkout / ".venv/mine").exists()


def test_a_conda_environment_is_told_to_load_its_own_cpp_library(checkout):
    set_up(checkout)
    packages = checkout / ".venv/lib/python3.12/site-packages"
    packages.mkdir(parents=True)
    (checkout / ".venv/lib/libstdc++.so.6").touch()
    set_up(checkout, "dev")
    assert str(checkout / ".venv/lib/libstdc++.so.6") in (packages / "own-libstdcxx.pth").read_text()
