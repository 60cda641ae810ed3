import math
from itertools import product

import numpy as np
import pytest
from hard_problems import hard_problem
from hypothesis import given
from hypothesis import strategies as st
from planted import KINDS, planted
from support import HARD_CASES, each_case, hard_case, problem_of, random_types

import queuesplit as qs
from queuesplit.solvers.runtime.budget import interrupt
from queuesplit.solvers.search import method as search
from queuesplit.solvers.search.bounding.relaxation import Relaxation
from queuesplit.solvers.search.tree import Tree


@each_case(lambda case: not case.get("constraints"))
def test_auto_proves_the_reference_value_and_its_certificate_verifies(case):
    problem = problem_of(case)
    for solution in (qs.solve(problem), certified := qs.solve(problem, certificate=True)):
        if case["value"] is None:
            assert (solution.status, solution.value, solution.routing) == ("infeasible", math.inf, None)
        else:
            assert solution.status == "optimal"
            assert solution.value == pytest.approx(case["value"], rel=1e-6)
            assert solution.lower_bound <= case["value"] * (1 + 1e-9)
    assert qs.verify(certified.certificate)


# Each of these once stalled, crashed or closed a node without proof.
@pytest.mark.parametrize("seed", [14, 29, 55, 86, 95, 142, 169, 204, 300, 303, 306, 383, 446, 502, 529, 808, 2781])
def test_hard_problems_are_proved(seed):
    solution = qs.solve(hard_problem(seed), "search", certificate=True)
    assert solution.status in ("optimal", "infeasible")
    assert qs.verify(solution.certificate)


@given(seed=st.integers(0, 10**6), free=st.booleans(), objective=st.sampled_from(["wait", "sojourn"]))
def test_whole_types_agree_with_trying_every_assignment(seed, free, objective):
    queues = {"queues": 2} if free else {"capacities": [0.6, 0.4]}
    problem = qs.Problem(random_types(5, seed, costs=True), **queues, objective=objective, split=False)
    best = min(qs.evaluate(problem, np.eye(2)[list(choice)]).value for choice in product(range(2), repeat=5))
    solution = qs.solve(problem, "search")
    assert solution.status == ("optimal" if best < math.inf else "infeasible")
    assert solution.value == pytest.approx(best, rel=1e-6)
    assert solution.lower_bound <= best


@pytest.mark.parametrize("queues", [{"queues": 3}, {"capacities": [0.5, 0.3, 0.2]}], ids=["free", "fixed"])
def test_many_types_in_cells_give_a_proof_that_holds_type_by_type(queues):
    solution = qs.solve(qs.Problem(random_types(3000, 1), **queues), "search", certificate=True)
    assert solution.status == "optimal"
    assert qs.verify(solution.certificate)
    assert (solution.plan.served.sum(axis=1) > 1).sum() <= 6


def test_cutting_each_type_into_copies_changes_nothing():
    types = random_types(6, 2)
    copies = qs.Types(*(np.repeat(column, 50) for column in (types.rate / 50, types.mean, types.second_moment)))
    few, many = (qs.solve(qs.Problem(given, capacities=[0.7, 0.3]), "search") for given in (types, copies))
    assert many.status == "optimal"
    assert many.value == pytest.approx(few.value, rel=1e-6)


def test_where_pooling_is_optimal_the_plan_is_exactly_pooled():
    solution = qs.solve(qs.Problem(qs.example("subway"), queues=3, total_capacity=0.16))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(429.7873035, rel=1e-9)
    assert solution.capacities.tolist() == pytest.approx([0.16, 0, 0], rel=1e-12, abs=0)
    assert (solution.routing[:, 0] == 1).all()


@pytest.mark.parametrize("seed", range(40))
def test_plans_hold_no_tiny_shares_and_no_idle_capacity(seed):
    problem = hard_problem(seed)
    solution = qs.solve(problem.replace(queues=min(problem.queues, 3)) if problem.free else problem, "search")
    if solution.plan is not None:
        assert solution.routing[solution.routing > 0].min() > 1e-7
        assert not problem.free or (solution.capacities[~solution.plan.used] == 0).all()


def test_the_plan_is_polished_beyond_the_gap():
    solution = qs.solve(problem_of("three_way_split"), "search", gap=1e-3)
    assert solution.value == pytest.approx(qs.solve(solution.problem, gap=1e-9).value, rel=1e-8)


def test_a_time_limit_returns_a_plan_and_a_valid_bound():
    problem = qs.Problem(random_types(30, 0), capacities=[0.4, 0.3, 0.2, 0.1])
    stopped = qs.solve(problem, "search", time_limit=0, certificate=True)
    assert stopped.status == "limit" and stopped.plan.feasible
    assert stopped.lower_bound <= qs.solve(problem).value <= stopped.value
    assert qs.verify(stopped.certificate)


@pytest.mark.parametrize("nodes", [1, 7, 60])
def test_ctrl_c_inside_a_node_returns_the_best_plan_and_a_valid_bound(monkeypatch, nodes):
    problem = qs.Problem(random_types(20, 3), queues=3)
    optimum, opened = qs.solve(problem, "search").value, Tree._open

    def interrupted(tree, *arguments, **options):
        if tree.nodes >= nodes:
            interrupt()
        opened(tree, *arguments, **options)

    monkeypatch.setattr(Tree, "_open", interrupted)
    stopped = qs.solve(problem, "search", certificate=True)
    assert stopped.status == "limit" and stopped.plan.feasible
    assert stopped.lower_bound < optimum <= stopped.value * (1 + 1e-6)
    assert qs.verify(stopped.certificate)


def test_progress_shows_the_bounds_closing(monkeypatch):
    monkeypatch.setattr(search, "_REPORT_EVERY", 0.0)
    reports = []
    solution = qs.solve(qs.Problem(random_types(20, 3), queues=3), "search", progress=reports.append)
    bounds = [report.lower_bound for report in reports if report.stage == "Searching"]
    assert len(bounds) > 5 and bounds == sorted(bounds)
    assert bounds[-1] <= solution.value


def test_a_type_without_jobs_gets_a_row_and_changes_nothing():
    types = random_types(4, 5)
    idle = qs.Types(np.r_[0, types.rate], np.r_[9, types.mean], np.r_[100, types.second_moment])
    with_idle, without = (qs.solve(qs.Problem(given, queues=2), "search") for given in (idle, types))
    assert with_idle.value == pytest.approx(without.value, rel=1e-9)
    assert with_idle.routing[0].sum() == 1


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(0, 2000, 50))
def test_no_bound_exceeds_another_methods_plan_and_none_with_three_queues_stalls(first):
    for seed in range(first, first + 50):
        problem = hard_problem(seed)
        small = problem.queues <= 3
        ours = qs.solve(problem, "search", time_limit=60 if small else 5, certificate=seed % 10 == 0)
        assert not small or ours.status in ("optimal", "infeasible"), seed
        assert ours.certificate is None or qs.verify(ours.certificate), seed
        solutions = [ours]
        for method in ("chain", "structured", "multistart", "rule_of_thumb"):
            try:
                solutions.append(qs.solve(problem, method, starts=3, time_limit=0.5))
            except qs.NotApplicable:
                continue
        least = min(solution.value for solution in solutions)
        for solution in solutions:
            assert solution.lower_bound <= least * (1 + 1e-9), (seed, solution.method)


def test_past_the_time_limit_no_descent_starts(monkeypatch):
    problem = qs.Problem(random_types(30, 0), capacities=[0.4, 0.3, 0.2, 0.1])
    qs.solve(problem, "search", time_limit=0)
    monkeypatch.setattr(Relaxation, "solve", lambda *arguments: pytest.fail("a descent ran"))
    assert qs.solve(problem, "search", time_limit=0).plan.feasible


def test_with_many_fixed_queues_the_first_plan_already_sorts_the_types():
    problem = qs.Problem(random_types(60, 0), capacities=[0.0, *[1 / 16] * 16, 0.0])
    first = qs.solve(problem, time_limit=0)
    # Spreading every type evenly would give 16 times the pooled wait.
    assert first.value < 8 * first.pooled_value


@pytest.mark.parametrize("name", [case["name"] for case in HARD_CASES if case["name"].startswith("fault")])
def test_small_awkward_problems_are_proved_in_few_nodes(name):
    known, problem = hard_case(name)
    if problem.restrictions.type_wait:
        with pytest.raises(qs.NotApplicable):
            qs.solve(problem, "search")
        return
    found = qs.solve(problem, "search", certificate=True)
    assert found.status == ("infeasible" if known is None else "optimal")
    assert known is None or (found.lower_bound <= known and found.value == pytest.approx(known, rel=1e-6))
    assert found.work["nodes"] < 2000 and qs.verify(found.certificate)


# The ranges leave capacity over, so that its multiplier is 0; or one is a millionth wide, around an empty queue.
@pytest.mark.parametrize("seed", [1033, 2405, 2884])
def test_the_gap_closes_under_awkward_capacity_ranges(seed):
    problem = planted(seed).problem
    assert {constraint.kind for constraint in problem.constraints} == {"capacity_range"}
    assert qs.solve(problem, "search").status == "optimal"


def test_a_node_that_is_examined_again_keeps_the_box_that_the_checker_gives_it(monkeypatch):
    assert qs.verify(qs.solve(planted(3174).problem, "search", certificate=True).certificate)
    examine, boxes = Tree._examine, []

    def twice(tree, lower, serial, node, jobs, smoothing, record):
        if smoothing < 1:
            boxes.append(node)
            return tree._give_up(lower, node, jobs, smoothing, record)
        return examine(tree, lower, serial, node, jobs, smoothing, record)

    monkeypatch.setattr(Tree, "_examine", twice)
    found = qs.solve(qs.Problem(random_types(8, 3), queues=2), "search", certificate=True)
    assert boxes and found.status == "optimal" and qs.verify(found.certificate)


def test_a_breakdown_of_the_interior_point_method_costs_no_proof(monkeypatch):
    broke = []

    def broken(relaxation, *arguments):
        broke.append(True)
        return math.nan, math.nan, math.nan, (0, 0, 0.0), 0

    problem = qs.Problem(random_types(4, 1, load=0.99), capacities=[0.5, 0.3, 0.2])
    optimum = qs.solve(problem, "search").value
    monkeypatch.setattr(Relaxation, "_by_interior_point", broken)
    found = qs.solve(problem, "search", gap=1e-3, certificate=True)
    assert broke and found.status == "optimal" and found.lower_bound <= optimum and qs.verify(found.certificate)


@pytest.mark.parametrize("method", ["search", "chain"])
def test_with_no_time_the_answer_is_as_good_as_the_start(method):
    types = random_types(12, 4)
    problem = qs.Problem(qs.Types.exponential(types.rate, types.mean), queues=3)
    best = qs.solve(problem)
    assert qs.solve(problem, method, time_limit=0).value > 1.01 * best.value
    assert qs.solve(problem, method, time_limit=0, start=best).value <= best.value * (1 + 1e-8)


def test_the_start_is_the_searchs_first_plan():
    problem = qs.Problem(random_types(12, 4), capacities=[0.4, 0.3, 0.2, 0.1], constraints=[qs.Forbid(0, 0)])
    cold = qs.solve(problem, "search")
    warm = qs.solve(problem, "search", start=cold)
    assert warm.trace[0, 3] == pytest.approx(cold.value, rel=1e-8) and cold.trace[0, 3] > 1.001 * cold.value


@pytest.mark.parametrize("seed", range(40))
def test_a_start_that_breaks_the_constraints_changes_no_answer(seed):
    problem = planted(seed, KINDS[:-1]).problem
    n, k = len(problem.types), problem.queues
    rng = np.random.default_rng(seed)
    start = rng.dirichlet(np.ones(k), n) if seed % 2 else np.eye(k)[rng.integers(0, k, n)]
    found = qs.solve(problem, "search", start=start, certificate=True)
    assert found.status == "optimal" and qs.verify(found.certificate)
    assert found.value == pytest.approx(qs.solve(problem, "search").value, rel=2e-6)
