import os
import subprocess
import sys

import pytest
from commands import run
from support import ROOT

import queuesplit as qs
from queuesplit.cli import COMMANDS

NAMES = [name.rpartition(".")[2] for names in COMMANDS.values() for name in names]
POOLED = ("--queues", "1", "--load", "0.8", "--method", "rule_of_thumb")


def test_the_version_is_printed():
    assert run("--version").out == f"queuesplit {qs.__version__}\n"


@pytest.mark.parametrize("name", NAMES)
def test_each_command_has_help_and_is_in_the_reference(name):
    result = run(name, "--help")
    assert result.status == 0 and f"queuesplit {name}" in result.out
    assert f"`{name}" in (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments", [["solve"], ["solv"], ["solve", "absent.csv"], ["demo", "--queues", "2"]], ids=str
)
def test_wrong_usage_exits_with_2_and_prints_no_result(arguments):
    result = run(*arguments)
    assert (result.status, result.out) == (2, "") and result.err


@pytest.mark.parametrize(
    ("trouble", "status", "words"), [(KeyboardInterrupt, 130, "Interr"), (MemoryError, 2, "memory")]
)
def test_an_interruption_is_one_line(monkeypatch, trouble, status, words):
    def fail(*arguments, **options):
        raise trouble

    monkeypatch.setattr("queuesplit.commands.demo.crosscheck", fail)
    result = run("demo", "--json")
    assert (result.status, result.out) == (status, "") and words in result.err


def test_a_closed_pipe_ends_quietly_and_the_file_is_still_saved(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "queuesplit", "solve", ROOT / "app/data/subway_types.csv", *POOLED]
    result = subprocess.run([*command, "-o", tmp_path / "plan.json"], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert result.returncode == 141 and "Error" not in result.stderr
    assert (tmp_path / "plan.json").exists()


def test_a_terminal_without_unicode_still_gets_the_report(tmp_path):
    (tmp_path / "types.csv").write_text("type,rate,mean,scv\n動画,1,1,1\n", encoding="utf-8")
    command = [sys.executable, "-m", "queuesplit", "solve", tmp_path / "types.csv", *POOLED]
    result = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and rb"\u52d5\u753b" in result.stdout


@pytest.mark.parametrize("name", [[], *([name] for name in NAMES)], ids=str)
def test_help_shows_no_type_after_a_switch(name):
    assert "bool" not in run(*name, "--help").out.lower()
