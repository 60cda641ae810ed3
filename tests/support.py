"""Reference cases, real tables and random instances that many tests share."""

import json
from pathlib import Path

import numpy as np
import pytest

import queuesplit as qs

ROOT = Path(__file__).parent.parent
CASES = [json.loads(line) for line in (ROOT / "tests/data/cases.jsonl").read_text().splitlines()]
HARD_CASES = [json.loads(line) for line in (ROOT / "tests/data/hard_cases.jsonl").read_text().splitlines()]
_DESCRIPTION = {"name", "source", "note", "routing", "best_capacities", "value"}


def problem_of(case):
    """The problem of a reference case, or of the case with this name."""
    case = case_named(case) if isinstance(case, str) else case
    return qs.Problem.from_dict({key: value for key, value in case.items() if key not in _DESCRIPTION})


def case_named(name):
    return next(case for case in CASES if case["name"] == name)


def hard_case(name):
    """The best known value of a hard case (None if it has no plan), and its problem."""
    case = next(case for case in HARD_CASES if case["name"] == name)
    return case["value"], problem_of(case)


def each_case(keep=lambda case: True):
    """Run a test for each reference case that `keep` accepts."""
    return pytest.mark.parametrize("case", [case for case in CASES if keep(case)], ids=lambda case: case["name"])


def random_types(n, seed, load=0.8, costs=False):
    """Means over two decades and squared coefficients of variation from 0.1 to 10."""
    rng = np.random.default_rng(seed)
    mean, share = 10 ** rng.uniform(-1, 1, n), rng.dirichlet(np.ones(n))
    scv = 10 ** rng.uniform(-1, 1, n)
    return qs.Types(load * share / mean, mean, scv=scv, cost=10 ** rng.uniform(-1, 1, n) if costs else None)
