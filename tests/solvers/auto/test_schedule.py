"""The schedule for each kind of task, without solving. `pytest -s` prints them."""

import pyomo.environ as pyo
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.solvers.auto.schedule import schedule
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.task import read

PROBLEM = qs.Problem(random_types(8, 0), queues=2)
TREE = "decomposition, Ipopt, " * 3 + "SCIP"


def promise(model):
    model.promise = pyo.Constraint(expr=model.type_wait[0] + model.type_wait[1] <= 100)


def built_in_row(model):
    model.limit = pyo.Constraint(expr=model.utilization[0] <= 0.9)


def longest_wait(model):
    model.longest = pyo.Var()
    model.fair = pyo.Constraint(model.types, rule=lambda m, i: m.type_wait[i] <= m.longest)
    model.objective.expr = model.longest


def across_queues(model):
    model.objective.expr += pyo.sin(model.wait[0] * model.wait[1])


TASKS = {
    "types in order": (PROBLEM.replace(types=qs.example("mooncake"), total_capacity=50_000), "chain, short search"),
    "few queues": (PROBLEM, "short search, branch and price, while it gains, search"),
    "many queues": (qs.Problem(random_types(40, 0), queues=20), "branch and price"),
    "many fixed queues": (qs.Problem(random_types(40, 0), capacities=range(1, 13)), "short search, exchanges, branch"),
    "many types": (qs.Problem(random_types(5000, 0), queues=2), "search"),
    "a wait limit": (
        PROBLEM.replace(constraints=[qs.MaxWait(50, type=0)]),
        "search, branch and price, Ipopt, branch and price, Ipopt",
    ),
    "a row that is a built-in kind": (PROBLEM.replace(extension=built_in_row), "short search"),
    "an added row": (PROBLEM.replace(extension=promise), f"plain plans, search, {TREE}"),
    "a function": (PROBLEM.replace(constraints=[lambda m: m.work[0] <= 0.5]), f"plain plans, search, {TREE}"),
    "whole servers": (qs.Problem(random_types(8, 0), queues=2, servers=4), f"plain plans, {TREE}"),
    "a variable without bounds": (
        PROBLEM.replace(extension=longest_wait),
        f"plain plans, a first plan by Ipopt, {TREE}",
    ),
    "a term across queues": (
        PROBLEM.replace(extension=across_queues),
        "plain plans, decomposition, Ipopt, SCIP, decomposition, Ipopt",
    ),
}


@pytest.mark.parametrize("kind", TASKS)
def test_each_kind_of_task_has_its_schedule(kind):
    problem, first_stages = TASKS[kind]
    steps = schedule(read(problem, opaque_as_rows=True), Settings())
    print(f"\n{kind}:", *steps, sep="\n  ")
    assert ", ".join(step.stage for step in steps).startswith(first_stages)


def test_under_max_types_branch_and_price_keeps_all_the_time():
    steps = schedule(read(PROBLEM.replace(constraints=[qs.MaxTypes(4)]), opaque_as_rows=True), Settings())
    assert [step.stage for step in steps] == ["short search", "branch and price"]
