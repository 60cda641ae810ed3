"""A real Ctrl-C ends a whole study of many solves, which keeps what is finished."""

import json
import signal

import pytest

import queuesplit as qs
from queuesplit.solvers.branch_and_price.master.tree import RegionTree

PROBLEM = qs.Problem(qs.example("mooncake"), queues=3, total_capacity=50_000)
LIMITED = PROBLEM.replace(constraints=[qs.MaxUtilization(0.83), qs.Apart([0, 1]), qs.Together([1, 5])])

pytestmark = pytest.mark.usefixtures("ctrl_c")


def press_at(stage, done):
    return lambda progress: (progress.stage, progress.done) == (stage, done) and signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(("stage", "done", "rules"), [("shadow prices", 0, 0), ("constraints", 1, 1)])
def test_explain_keeps_the_plan_and_the_finished_constraints(stage, done, rules):
    found = qs.explain(LIMITED, progress=press_at(stage, done))
    assert found.interrupted and found.solution.status == "optimal" and rules <= len(found.rules) <= rules + 1
    assert "Interrupted" in str(found) and json.dumps(found.to_dict(), allow_nan=False)


def test_explain_without_its_second_solve_claims_no_cost(monkeypatch):
    def pressed(*arguments):
        signal.raise_signal(signal.SIGINT)
        return step(*arguments)

    step = RegionTree.step
    qs.solve(PROBLEM, "branch_and_price")
    monkeypatch.setattr(RegionTree, "step", pressed)
    found = qs.explain(LIMITED.replace(constraints=[qs.Together([1, 5]), qs.MaxWait(0.2, type=0)]))
    assert found.interrupted and found.to_dict()["cost"] is None and "cost nothing" not in str(found)


def test_sweep_keeps_the_finished_points():
    found = qs.sweep(PROBLEM, [50_000, 55_000, 60_000], progress=press_at("points", 2))
    assert found.interrupted and found.points == (50_000, 55_000)


def test_size_keeps_the_least_capacity_so_far():
    found = qs.least_capacity(PROBLEM, 1.0, progress=press_at("capacities", 2))
    assert found.status == "limit" and found.lower_bound < qs.least_capacity(PROBLEM, 1.0).capacity < found.capacity
