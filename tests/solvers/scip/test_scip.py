"""SCIP on the Pyomo model, against the search and the reference cases."""

import math
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from support import case_named, each_case, hard_case, problem_of, random_types

import queuesplit as qs
from queuesplit.models.formulation.edits import edits_of
from queuesplit.models.formulation.plans import read_plan
from queuesplit.solvers.scip import method as scip
from queuesplit.solvers.scip import run as scip_run

GAP = 1e-5
TYPES = random_types(3, seed=1, costs=True)


def solve(problem, **settings):
    return qs.solve(problem, "scip", **{"gap": GAP, "time_limit": 120} | settings)


def assert_proves(found, optimum):
    assert found.status == "optimal"
    assert found.lower_bound <= optimum * (1 + 1e-7) and optimum * (1 - 1e-7) <= found.value <= optimum * (1 + GAP)
    assert found.plan.feasible
    assert found.value == qs.evaluate(found.problem, found.routing, found.capacities).value


@pytest.mark.parametrize("name", ["example1", "example4_sojourn", "two_local_minima", "sojourn_empty_queue"])
def test_scip_proves_the_known_optimum(name, capfd):
    found = solve(problem_of(name))
    assert_proves(found, case_named(name)["value"])
    assert (found.method, found.solver[:4]) == ("scip", "SCIP") and 0 < found.setup_seconds < found.seconds
    assert capfd.readouterr() == ("", "")


@pytest.mark.sweep
@each_case()
def test_no_bound_or_plan_of_scip_contradicts_a_reference_case(case):
    found = solve(problem_of(case), time_limit=3)
    assert found.lower_bound <= case["value"] * (1 + 1e-7) and found.value >= case["value"] * (1 - 1e-7)
    assert found.status != "optimal" or found.value <= case["value"] * (1 + GAP)


@pytest.mark.parametrize("total", [1e-6, 1e7])
def test_the_unit_of_capacity_does_not_matter(total):
    types = qs.Types(TYPES.rate, TYPES.mean * total, TYPES.second_moment * total**2)
    problem = qs.Problem(
        types, queues=2, total_capacity=total, constraints=[qs.CapacityRange(0, 0.3 * total, total / 2)]
    )
    assert_proves(solve(problem), qs.solve(problem, "search", gap=1e-8).value)


@pytest.mark.parametrize(
    "arguments",
    [
        {"split": False},
        {"constraints": [qs.Apart([0, 1])]},
        pytest.param({"constraints": [qs.CapacityStep(0.1), qs.MaxTypes(2)]}, marks=pytest.mark.slow),
        {"constraints": [qs.MaxUtilization(0.7, queue=0), qs.Assign(1, 0)], "objective": "sojourn"},
    ],
    ids=str,
)
def test_scip_agrees_with_the_search_under_side_constraints(arguments):
    problem = qs.Problem(TYPES, queues=2, **arguments)
    assert_proves(solve(problem), qs.solve(problem, "search", gap=1e-8).value)


def test_a_plan_that_meets_a_wait_limit_only_within_scips_tolerance_is_mended():
    assert_proves(solve(problem_of("constrained_25")), case_named("constrained_25")["value"])


def test_scips_word_that_no_plan_exists_is_no_proof():
    found = solve(qs.Problem(qs.Types.exponential([0.8], [1]), capacities=[0.5, 0.5], split=False))
    assert (found.status, found.value, found.routing) == ("not_found", math.inf, None)
    assert found.lower_bound == -math.inf and "SCIP claims that no plan exists" in found.reason


def test_the_time_limit_stops_it_without_a_claim():
    problem = qs.Problem(random_types(30, seed=0), queues=4)
    found = solve(problem, time_limit=0.3)
    assert found.status == "limit" and found.lower_bound < qs.solve(problem, "search", gap=0.01).value


def test_an_added_row_or_integer_keeps_the_proof_and_the_model_holds_the_plan():
    problem = qs.Problem(TYPES, queues=2, total_capacity=2)
    model = qs.build_model(problem)
    model.units = pyo.Var(model.queues, domain=pyo.NonNegativeIntegers)
    model.whole = pyo.Constraint(model.queues, rule=lambda model, j: model.capacity[j] == 0.25 * model.units[j])
    model.calm = pyo.Constraint(expr=model.utilization[0] <= 0.3)
    model.routing[1, 0].fix(1)
    before = edits_of(model).narrowed
    found = solve(model)
    rules = [qs.CapacityStep(0.25), qs.MaxUtilization(0.3, queue=0), qs.Assign(1, 0)]
    assert_proves(found, qs.solve(problem.replace(constraints=rules), "search", gap=1e-8).value)
    assert read_plan(model).routing.tolist() == found.routing.tolist()
    assert 0.25 * model.units[0].value == pytest.approx(found.capacities[0])
    assert edits_of(model).narrowed == before


def test_another_objective_gets_its_own_value_and_bound():
    model = qs.build_model(qs.Problem(TYPES, capacities=[0.6, 0.4]))
    model.objective.deactivate()
    model.calm = pyo.Constraint(model.queues, rule=lambda model, j: model.utilization[j] <= 0.9)
    model.busy = pyo.Objective(expr=model.work[0], sense=pyo.maximize)
    found = solve(model)
    assert (found.status, found.lower_bound, found.value) == ("optimal", -math.inf, pytest.approx(0.54))
    assert found.value <= found.upper_bound == pytest.approx(0.54) and found.gap <= GAP


def test_what_scip_cannot_read_is_refused_by_name():
    model = qs.build_model(qs.Problem(TYPES, queues=2))
    model.odd = pyo.Constraint(expr=pyo.asin(model.routing[0, 0]) <= 1)
    with pytest.raises(qs.NotApplicable, match="asin"):
        solve(model)


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(scip, "find_spec", lambda name: None)
    with pytest.raises(qs.NotApplicable, match=r"queuesplit\[scip\]"):
        solve(qs.Problem(TYPES, queues=2))


@pytest.mark.slow
def test_more_output_than_a_pipe_holds_does_not_hang_the_solve():
    source = """
import queuesplit as qs
problem = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50000)
options = {"display/verblevel": 5, "display/freq": 1, "display/lpinfo": True}
print(qs.solve(problem, "scip", time_limit=5, options=options).method)
"""
    assert subprocess.run([sys.executable, "-c", source], capture_output=True, timeout=200).stdout.strip() == b"scip"


@pytest.mark.parametrize("share", [(0.95, 0.97), (0.5, 0.6)], ids=["the low side binds", "the high side binds"])
def test_a_two_sided_row_with_a_constant_means_what_it_says(share):
    problem = qs.Problem(TYPES, queues=2, total_capacity=2, constraints=[qs.Assign(0, 0), qs.Assign(len(TYPES) - 1, 1)])
    model = qs.build_model(problem)
    model.range = pyo.Constraint(expr=(share[0] + 5, model.capacity[0] / 2 + 5, share[1] + 5))
    same = problem.replace(constraints=[*problem.constraints, qs.CapacityRange(0, 2 * share[0], 2 * share[1])])
    assert_proves(solve(model), qs.solve(same, "search", gap=1e-8).value)


@pytest.mark.parametrize("name", ["wait_limits_12", "scip_light_load"])
def test_hard_numerics_get_a_true_bound(name):
    known, problem = hard_case(name)
    found = solve(problem)
    assert known * 0.999 <= found.lower_bound <= known * (1 + 1e-7) and found.value <= known * (1 + GAP)


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize("lie", ["infeasible", "above its own plan", "above Ipopt's plan"])
def test_a_claim_that_a_plan_refutes_is_void(monkeypatch, lie, edited):
    def lying(*arguments):
        answer = scip_run.run_scip(*arguments)
        if lie == "infeasible":
            return scip_run.ScipClaim(answer.solver, "infeasible")
        return replace(answer, bound=answer.bound * 10, points=answer.points if "own" in lie else lambda: iter(()))

    monkeypatch.setattr(scip, "run_scip", lying)
    model = qs.build_model(qs.Problem(TYPES, queues=2))
    if edited:
        model.large = pyo.Constraint(expr=model.capacity[0] >= 0.6)
    found = solve(model, gap=1e-3)
    assert (found.status, found.lower_bound) == ("local", -math.inf) and found.plan.feasible
    assert "is wrong" in found.reason and ("own" in lie or "with a plan from" in found.solver)
    assert read_plan(model).routing.tolist() == found.routing.tolist()


def test_ctrl_c_stops_scip(monkeypatch, ctrl_c):
    thread = scip_run._thread
    monkeypatch.setattr(scip_run, "_thread", lambda process: os.kill(process, signal.SIGINT) or thread(process))
    found = solve(qs.Problem(random_types(30, seed=0), queues=4), time_limit=100)
    assert (found.status, found.stopped_by) == ("limit", "interrupt") and found.seconds < 100


@pytest.mark.slow
def test_threads_take_turns():
    source = """
from concurrent.futures import ThreadPoolExecutor
import queuesplit as qs
types = qs.Types.exponential([0.4, 0.02], [1, 10])
solve = lambda total: qs.solve(qs.Problem(types, queues=2, total_capacity=total), "scip", gap=1e-3).status
print(*ThreadPoolExecutor(3).map(solve, [1, 2, 3, 4]))
"""
    assert (
        subprocess.run([sys.executable, "-c", source], capture_output=True, timeout=200).stdout.split()
        == [b"optimal"] * 4
    )


def test_new_data_of_another_size_keep_the_proof():
    model = qs.build_model(problem := qs.Problem(TYPES, queues=2))
    for i in model.types:
        model.mean[i], model.second_moment[i] = 1e6 * TYPES.mean[i], 1e12 * TYPES.second_moment[i]
    model.total_capacity = 1e6
    model.objective.expr *= 2
    found = solve(model, gap=1e-3)
    assert (found.status, found.value) == ("optimal", pytest.approx(2 * qs.solve(problem).value, rel=1e-3))


def test_an_absolute_value_is_taken():
    model = qs.build_model(problem := qs.Problem(TYPES, queues=2))
    model.even = pyo.Constraint(expr=abs(model.capacity[0] - model.capacity[1]) <= 0.1)
    same = problem.replace(constraints=[qs.CapacityRange(j, high=0.55) for j in range(2)])
    assert qs.solve(model, gap=1e-3).value == pytest.approx(qs.solve(same).value, rel=1e-3)


def test_options_reach_scip_and_the_start_is_kept():
    best = qs.solve(problem := qs.Problem(random_types(8, seed=0), queues=3))
    found = solve(problem, options={"limits/nodes": 1}, start=best)
    assert found.work["nodes"] == 1 and found.value <= best.value * (1 + 1e-7)
    assert found.stopped_by is None and "limit on nodes" in found.reason


def test_whole_servers_are_refused_by_name():
    with pytest.raises(qs.NotApplicable, match="whole servers"):
        solve(qs.Problem(TYPES, queues=2, servers=4))
