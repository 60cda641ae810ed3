"""Every example in the README and the manual runs, page by page, as typed, in an empty folder.

Python blocks share one namespace. In a `console` block, each `$ queuesplit …` line must succeed, and the lines after
it must be in its output. A block with a title is written to that file. `<!-- not run -->` before a block skips it.
"""

import dataclasses
import functools
import inspect
import re
import shlex
import types
import typing

import matplotlib
import pytest
from commands import run
from support import ROOT

import queuesplit as qs
from queuesplit.cli import COMMANDS
from queuesplit.logs.advice.folds import Fold
from queuesplit.logs.advice.priorities import Priority
from queuesplit.logs.advice.trial import Holdout
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.wait_figures import Waits
from queuesplit.models.certificate import Certificate
from queuesplit.models.constraints import base as constraint
from queuesplit.planning.constraint_costs import RuleCost
from queuesplit.solvers import methods
from queuesplit.solvers.simulation.intervals import Interval

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'(<!-- not run -->\s*)?^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, title, body) for skipped, language, title, body in found if not skipped]


def run_console(body):
    for entry in re.split(r"^\$ ", body.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "queuesplit", command
        result = run(*arguments)
        assert result.status == 0, f"{command}\n{result.err}"
        assert [line for line in shown if line not in ("", "…") and line not in result.out] == [], result.out


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    # test_cookbook.py runs the cookbook.
    [p for p in PAGES if p.stem != "cookbook" and any(kind in ("python", "console") for kind, _, _ in blocks(p))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(constraint, "_KINDS", dict(constraint._KINDS))
    monkeypatch.setattr(methods, "METHODS", dict(methods.METHODS))
    # Workers get the page's functions by value, as they would from a script.
    script = types.ModuleType("__main__")
    for language, title, body in blocks(page):
        if title:
            (tmp_path / title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, f"<{page.name}>", "exec"), vars(script))
        elif language == "console":
            run_console(body)


def test_no_command_is_shown_in_a_block_that_is_not_run_unless_it_says_so():
    shell = [(page.name, body) for page in PAGES for language, _, body in blocks(page) if language in ("sh", "bash")]
    assert shell
    assert [name for name, body in shell if re.search(r"^queuesplit ", body, re.MULTILINE)] == []


def test_the_reference_has_every_public_name_command_and_method():
    python, commands = ((ROOT / f"docs/reference/{name}.md").read_text("utf-8") for name in ("python", "commands"))
    assert [name for name in qs.__all__ if not re.search(rf"\b{name}\b", python)] == []
    assert [
        name
        for names in (*COMMANDS.values(), methods.METHODS)
        for name in names
        if f"`{name.rpartition('.')[2]}" not in commands
    ] == []


def test_the_readme_links_to_every_page_and_only_to_files_that_exist():
    links = set(re.findall(r"\]\((?!https)([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - links == {"docs/index.md"}


def functions():
    return {name: found for name in qs.__all__ if inspect.isfunction(found := getattr(qs, name))}


def test_the_reference_has_an_example_for_every_function():
    examples = "".join(body for language, _, body in blocks(ROOT / "docs/reference/python.md") if language == "python")
    assert "solve" in functions()
    assert [name for name in functions() if f"qs.{name}(" not in examples] == []


def fields(kind):
    properties = inspect.getmembers(kind, lambda member: isinstance(member, property | functools.cached_property))
    names = {field.name for field in dataclasses.fields(kind)} | {name for name, _ in properties}
    return {name for name in names if not name.startswith("_")}


def test_the_reference_has_every_field_of_every_result_and_no_other():
    for module in methods.METHODS:
        methods._module(module)
    returned = {typing.get_type_hints(function)["return"] for function in functions().values()}
    results = {kind for kind in returned if dataclasses.is_dataclass(kind) and not issubclass(kind, qs.Types)}
    results |= {kind for kind in qs.Solution.__subclasses__() if kind.__module__.startswith("queuesplit.")}
    results |= {Certificate, Fold, Holdout, Interval, Policy, Priority, RuleCost, Waits}
    listed = {}
    for section in re.split(r"^#+ ", (ROOT / "docs/reference/results.md").read_text("utf-8"), flags=re.MULTILINE):
        first_cells = "".join(re.findall(r"^\|([^|]+)", section, re.MULTILINE))
        for name in re.findall(r"`(\w+)`", section.partition("\n")[0]):
            listed[name] = set(re.findall(r"`(\w+)`", first_cells))
    inherited = {kind: fields(qs.Solution) for kind in qs.Solution.__subclasses__()}
    assert listed == {kind.__name__: fields(kind) - inherited.get(kind, set()) for kind in results}
