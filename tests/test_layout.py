"""Imports run one way, and the slow ones wait until they are needed."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from support import ROOT

LAYERS = ["models", "inputs", "structure", "certificates", "solvers", "planning", "logs", "studies", "app"]
SLOW = {"casadi", "cvxpy", "cyipopt", "dask", "matplotlib", "numba", "pandas", "pyarrow", "pyomo", "pyscipopt", "scipy"}


def imported(source):
    """The dotted names that the source imports, at any depth, or holds as text for a later import."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and str(node.value).startswith(tuple(f"queuesplit.{x}." for x in LAYERS)):
            yield node.value


def layers_used(source):
    """A relative import counts as `app`, as do the public names, since neither says where it leads."""
    names = [[*name.split("."), ""] for name in imported(source)]
    return {name[1] if name[0] and name[1] in LAYERS else "app" for name in names if name[0] in ("queuesplit", "")}


@pytest.mark.parametrize(
    ("source", "layers"),
    [
        ("def f():\n    from queuesplit.solvers.methods import solve", {"solvers"}),
        ("from queuesplit import studies, Problem", {"studies", "app"}),
        ("import queuesplit, numpy", {"app"}),
        ("from ..solvers import methods", {"app"}),
        ("load('queuesplit.solvers.auto')", {"solvers"}),
    ],
)
def test_every_form_of_import_is_seen(source, layers):
    assert layers_used(source) == layers


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_folder_imports_only_from_those_below_it(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :])
    used = {path: layers_used(path.read_text(encoding="utf-8")) for path in (ROOT / layer).rglob("*.py")}
    assert used
    assert {str(path.relative_to(ROOT)): layers & above for path, layers in used.items() if layers & above} == {}


CHECKER = {f"queuesplit.certificates.{path.stem}" for path in (ROOT / "certificates").glob("[!_]*.py")}


def modules():
    """Each module's name, with the project's modules that it imports anywhere in its source."""
    paths = {path for layer in LAYERS for path in (ROOT / layer).rglob("*.py") if path.stem != "__init__"}
    name = {path: ".".join(["queuesplit", *path.relative_to(ROOT).with_suffix("").parts]) for path in paths}
    name = {path: dotted.replace("queuesplit.app", "queuesplit") for path, dotted in name.items()}
    graph = {}
    for path in paths:
        found = set(imported(path.read_text(encoding="utf-8")))
        graph[name[path]] = (found | {one.rpartition(".")[0] for one in found}) & {*name.values()} - {name[path]}
    return graph


def test_no_files_import_each_other_in_a_circle():
    graph = modules()
    assert "queuesplit.models.problem" in graph["queuesplit.models.plan"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_no_folder_has_over_16_source_files():
    files = Counter(path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
    assert files and {str(folder): count for folder, count in files.items() if count > 16} == {}


def test_the_proof_checker_imports_only_from_models():
    graph = modules()
    assert {name.split(".")[1] for module in CHECKER for name in graph[module] - CHECKER} == {"models"}


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"]], ids=" ".join)
def test_help_loads_no_solver(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "queuesplit", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert "Usage" in result.stdout and "typer" in loaded
    assert loaded & SLOW == set()
