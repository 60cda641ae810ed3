"""One registry serves every caller."""

import dataclasses
import json

import pyomo.environ as pyo
import pytest

import queuesplit as qs
from queuesplit.models.constraints.restrictions import Restrictions
from queuesplit.solvers.methods import METHODS

PROBLEM = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
POOLING = """
from queuesplit import Solution, evaluate

def obstacle(problem, settings):
    return None

def solve(problem, settings):
    plan = evaluate(problem, [[1] + [0] * (problem.queues - 1)] * len(problem.types))
    return Solution.conclude(problem, plan, gap=settings.gap, method="pooling", solver="none")
"""


@pytest.fixture
def pooling(tmp_path, monkeypatch):
    (tmp_path / "my_pooling.py").write_text(POOLING)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "pooling", "my_pooling")


def test_a_users_method_joins_the_cross_check(pooling):
    check = qs.crosscheck(PROBLEM, starts=1)
    assert list(check.methods) == ["search", "chain", "structured", "multistart", "rule_of_thumb", "pooling"]
    assert check.methods["pooling"].value == pytest.approx(PROBLEM.pooled_value)


def test_a_users_method_runs_in_a_studys_worker(pooling, tmp_path):
    design = {"methods": ["pooling"], "families": "exponential", "types": 3, "queues": 2, "capacities": "free"}
    qs.study(design | {"seeds": 1}, tmp_path / "out", workers=1)
    runs = [json.loads(path.read_text()) for path in (tmp_path / "out/runs").glob("*pooling*.json")]
    assert [run["outcome"] for run in runs] == ["finished"]


def test_a_method_that_reads_no_model_names_those_that_do(pooling):
    model = qs.build_model(PROBLEM)
    model.even = pyo.Constraint(expr=model.capacity[0] == model.capacity[1])
    with pytest.raises(qs.NotApplicable, match=r'does not read the model.*"multistart"'):
        qs.solve(model, "pooling")


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Restrictions)])
def test_a_field_that_a_method_does_not_declare_is_refused(field):
    rules = [qs.Forbid(0, 0), qs.CapacityRange(0, 1, 4e4), qs.MaxUtilization(0.99), qs.MaxTypes(7), qs.CapacityStep(1)]
    rules += [qs.MaxWait(9, queue=0), qs.MaxWait(9, type=0), qs.Together([1, 2]), qs.Apart([3, 4]), lambda model: []]
    problem, fields = PROBLEM.replace(constraints=rules), frozenset(vars(PROBLEM.restrictions))
    assert problem.restrictions.outside(fields, problem) is None
    assert problem.restrictions.outside(fields - {field}, problem) in problem.constraints


@pytest.mark.parametrize("start", [[[1, 0]], "best", qs.Solution.conclude(PROBLEM, None, gap=0, method="", solver="")])
def test_a_start_that_is_no_plan_is_refused(start):
    with pytest.raises(qs.InputError, match="start"):
        qs.solve(PROBLEM, start=start)
