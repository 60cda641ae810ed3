"""The set-up cell, with its commands recorded and not run."""

import importlib.util
import subprocess
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest
from support import ROOT

CELL = (ROOT / "notebooks/set_up_cell.py").read_text(encoding="utf-8")


@pytest.fixture
def run_cell(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("QUEUESPLIT_SOURCE", raising=False)

    def run(cell=CELL, found=None, failing=None):
        """The arguments of each pip install."""
        commands = []

        def record(command, **options):
            commands.append(command)
            return SimpleNamespace(returncode=int(failing in command), stdout="its complaint\n")

        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "run", record)
            patch.setattr(importlib.util, "find_spec", lambda name: found)
            exec(cell, {})
        return [list(command[4:]) for command in commands if "pip" in command]

    return run


def test_it_does_nothing_where_the_package_is_present(run_cell, capsys):
    assert run_cell(found=importlib.util.find_spec("queuesplit")) == []
    assert capsys.readouterr().out == ""


def test_without_a_source_it_says_what_to_do(run_cell):
    with pytest.raises(RuntimeError, match="Put its wheel beside this notebook, or set SOURCE"):
        run_cell(CELL.replace("or SOURCE or", "or"))


def test_the_source_is_the_variable_then_the_setting_then_what_lies_nearby(run_cell, tmp_path, monkeypatch):
    unset, wheel = CELL.replace("or SOURCE or", "or"), tmp_path / "queuesplit-1-py3-none-any.whl"
    wheel.touch()
    assert run_cell(unset) == [[str(wheel), "ipywidgets"], ["cyipopt"]]
    (tmp_path / "app/course").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "app")
    assert run_cell(unset)[0][0] == str(tmp_path)
    chosen = CELL.replace("\n\n\ndef set_up", '\nSOURCE = "chosen.whl"\ndef set_up')
    assert run_cell(chosen)[0][0] == "chosen.whl"
    monkeypatch.setenv("QUEUESPLIT_SOURCE", "other.whl")
    assert run_cell(chosen)[0][0] == "other.whl"


def test_a_clone_named_like_the_package_is_not_taken_for_it(run_cell, tmp_path):
    (tmp_path / "queuesplit/app/course").mkdir(parents=True)
    installs = run_cell(CELL.replace("or SOURCE or", "or"), found=ModuleSpec("queuesplit", None, is_package=True))
    assert installs[0][0] == str(tmp_path / "queuesplit")


def test_a_failure_is_told(run_cell, monkeypatch, capsys):
    monkeypatch.setenv("QUEUESPLIT_SOURCE", "some.whl")
    run_cell(failing="cyipopt")
    assert capsys.readouterr().out.endswith("complaint\nNo Ipopt, so SciPy's SLSQP will stand in.\n")
    with pytest.raises(RuntimeError, match=r"pip could not install some\.whl"):
        run_cell(failing="some.whl")
