from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rule_checks import PROVABLE, assert_sound, brute_force, random_problem
from support import each_case, problem_of

import queuesplit as qs

MOONCAKE = qs.Problem(qs.example("mooncake"), queues=2, total_capacity=50_000)
OPTIMUM = 1.469619949


def solve(*constraints, problem=MOONCAKE, **options):
    return qs.solve(problem.replace(constraints=constraints), **{"starts": 3} | options)


@dataclass(frozen=True)
class WorkAtMost(qs.Constraint):
    """A user's kind with nothing but its rows."""

    kind = "work_at_most"
    limit: float

    def rows(self, model, problem):
        return [model.work[j] <= self.limit for j in model.queues]


@dataclass(frozen=True)
class Alone(qs.Constraint):
    """A user's kind that the search can hold."""

    kind = "alone"
    type: int

    def rows(self, model, problem):
        return [model.routing[i, 0] == int(i == self.type) for i in model.types]

    def restrict(self, restrictions, problem):
        restrictions.allowed[:, 0] &= np.arange(len(problem.types)) == self.type
        restrictions.allowed[self.type, 1:] = False
        return True


@each_case(lambda case: case.get("constraints"))
def test_constrained_cases_are_matched_or_beaten(case):
    solution = qs.solve(problem_of(case))
    assert_sound(solution)
    assert solution.value <= case["value"] * (1 + 1e-5)
    assert solution.lower_bound <= case["value"] * (1 + 1e-7)
    assert solution.status == "optimal"


@pytest.mark.slow
@each_case(lambda case: case.get("constraints"))
def test_the_methods_agree_on_the_constrained_cases(case):
    check = qs.crosscheck(problem_of(case), starts=5, time_limit=3)
    assert check.consistent and "multistart" in check.methods
    for solution in check.methods.values():
        if solution.plan is not None:
            assert_sound(solution)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10_000),
    kinds=st.lists(st.sampled_from([*PROVABLE, *["max_wait"] * 4]), min_size=1, max_size=3),
    method=st.sampled_from(["auto", "auto", "multistart", "structured"]),
)
def test_no_returned_plan_breaks_a_constraint(seed, kinds, method):
    problem = random_problem(seed, kinds, n=3)
    try:
        solution = qs.solve(problem, method, starts=2, time_limit=2)
    except qs.NotApplicable:
        solution = qs.solve(problem, starts=2, time_limit=2)
    if solution.plan is not None:
        assert_sound(solution)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))])
def test_under_a_wait_limit_brute_force_beats_neither_the_bound_nor_the_plan(seed):
    problem = random_problem(seed, ["max_wait"], n=3)
    solution, best = qs.solve(problem, starts=8), brute_force(problem)
    assert solution.lower_bound <= best * (1 + 1e-6)
    assert solution.value <= best * (1 + 1e-5)
    if solution.plan is not None:
        assert_sound(solution)


def test_a_limit_that_the_optimum_meets_needs_no_local_solve():
    solution = solve(qs.MaxWait(1, type=0), certificate=True)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))
    assert "Ipopt" not in solution.solver and qs.verify(solution.certificate)


def test_a_wait_limit_that_binds_is_proved_with_a_certificate():
    solution = solve(qs.MaxWait(0.2, type=0), certificate=True)
    assert_sound(solution)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(1.5237685, rel=1e-6))
    assert solution.method == "branch_and_price" and qs.verify(solution.certificate)


def test_an_open_gap_is_not_called_optimal_and_the_row_at_fault_is_named(monkeypatch):
    monkeypatch.setattr("queuesplit.solvers.scip.method.find_spec", lambda name: None)

    def alike(model):
        return pyo.sin((model.capacity[0] - model.capacity[1]) / 50_000) == 0

    solution = solve(alike, starts=3)
    assert solution.status == "local" and solution.lower_bound == pytest.approx(OPTIMUM, rel=2e-6)
    assert solution.value == pytest.approx(qs.solve(MOONCAKE.replace(capacities=[25_000] * 2)).value, rel=1e-6)
    assert "The bound leaves out" in str(solution) and "function alike (constraint 0)" in str(solution)


@pytest.mark.parametrize("problem", [MOONCAKE, MOONCAKE.replace(capacities=[49_000, 1000])], ids=["free", "fixed"])
def test_an_empty_queue_breaks_no_wait_limit(problem):
    solution = solve(qs.MaxWait(1e-6, queue=1), qs.MaxTypes(0, queue=1), problem=problem)
    assert solution.status == "optimal" and not solution.routing[:, 1].any()


@pytest.mark.parametrize("queues", [2, 3])
def test_leaving_a_limited_queue_empty_is_always_tried(queues):
    problem = random_problem(12, ["max_wait"], n=3).replace(queues=queues, constraints=[qs.MaxWait(1.2, queue=1)])
    without = qs.solve(problem.replace(queues=queues - 1, constraints=()))
    assert qs.solve(problem, starts=1).value <= without.value * (1 + 2e-6)


def test_a_wait_limit_and_a_discrete_kind_hold_together():
    solution = solve(qs.MaxWait(0.2, type=0), qs.Apart([0, 1]))
    assert_sound(solution)
    assert solution.status == "optimal"


@pytest.mark.parametrize(
    "constraints",
    [
        [qs.MaxWait(1, type=7)],
        [qs.MaxWait(1.56, queue=0), qs.MaxWait(1.56, queue=1)],
        [qs.MaxWait(0.2, type=0), qs.MaxUtilization(0.83)],
        [lambda model: model.capacity[0] + 2 * model.capacity[1] <= 30_000],
    ],
)
def test_impossible_limits_are_proved_so(constraints):
    assert solve(*constraints).status == "infeasible"


def test_limits_that_can_just_be_met_are_not_ruled_out():
    limit = MOONCAKE.pooled_value * (1 + 1e-6)
    solution = solve(qs.MaxWait(limit, queue=0), qs.MaxWait(limit, queue=1))
    assert_sound(solution)


def test_a_local_failure_is_no_proof():
    solution = solve(lambda model: pyo.sin(model.capacity[0] / 1e6) >= 0.5, starts=1)
    assert (solution.status, solution.routing) == ("not_found", None)


def test_a_function_may_give_a_range():
    solution = solve(lambda model: (20_000, model.capacity[0], 25_000))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(solve(qs.CapacityRange(0, 20_000, 25_000)).value, rel=2e-6)


def test_a_new_kind_needs_only_its_rows():
    problem = qs.Problem.from_dict(MOONCAKE.to_dict() | {"constraints": [{"kind": "work_at_most", "limit": 22_000}]})
    solution = qs.solve(problem, starts=3)
    assert solution.plan.work.max() == pytest.approx(22_000) and solution.status == "optimal"
    assert qs.evaluate(problem, qs.solve(MOONCAKE).routing).broken == (WorkAtMost(22_000),)


def test_a_new_kind_that_restricts_gets_a_certificate():
    solution = solve(Alone(3), certificate=True)
    assert solution.status == "optimal" and qs.verify(solution.certificate)
    assert solution.value == pytest.approx(solve(Alone(3), method="multistart").value, rel=1e-6)


def test_structured_names_the_constraint_in_its_way():
    with pytest.raises(qs.NotApplicable, match=r"apart\(types=\[0, 1\]\)"):
        solve(qs.Apart([0, 1]), method="structured")


def test_the_same_seed_gives_the_same_plan():
    first, second = (solve(WorkAtMost(22_000), seed=3) for _ in range(2))
    assert np.array_equal(first.routing, second.routing)


def test_no_time_gives_the_status_limit():
    assert solve(qs.MaxWait(0.2, type=0), time_limit=0).status == "limit"
