import json
import math
import threading

from queuesplit.commands import progress
from queuesplit.commands.output import print_json, say
from queuesplit.solvers.runtime.settings import Progress


def test_what_is_not_finite_is_null_at_any_depth(capsys):
    print_json({"a": [1.5, math.inf, (math.nan,)], "b": {"c": -math.inf}})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None, [None]], "b": {"c": None}}


def test_control_codes_are_spelled_out_but_lines_are_kept(capsys):
    say("a\x1b[2J\nb")
    assert capsys.readouterr().out == "a\\x1b[2J\nb\n"


def test_progress_gives_the_work_the_value_and_the_gap():
    assert progress.describe(Progress("search", 1200, None, 2.0, 1.5)) == "search: 1,200 done, best 2.000000, gap 25.0%"
    assert progress.describe(Progress("starts", 3, 20)) == "starts: 3 of 20"


def test_a_long_run_reports_even_while_the_solver_is_silent(monkeypatch):
    heard = threading.Event()
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    monkeypatch.setattr(progress, "warn", lambda line: line.startswith("compiling") and heard.set())
    with progress.progress("compiling"):
        assert heard.wait(30)
