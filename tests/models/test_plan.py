import numpy as np
import pytest
from support import each_case, problem_of, random_types

import queuesplit as qs
from queuesplit.models.queues.pollaczek_khinchine import marginal_cost


@each_case(lambda case: case.get("routing") is not None)
def test_reference_routing_gives_the_reference_value(case):
    assert qs.evaluate(problem_of(case), case["routing"]).value == pytest.approx(case["value"], rel=1e-6)


def test_one_queue_is_pollaczek_khinchine_in_the_users_units():
    types = qs.Types(rate=[2, 1], mean=[3, 10], second_moment=[20, 150], cost=[1, 4])
    plan = qs.evaluate(qs.Problem(types, capacities=[20], objective="sojourn"), [[1], [1]])
    wait = (2 * 20 + 150) / 20**2 / (2 * (1 - 16 / 20))
    assert plan.wait == pytest.approx([wait])
    assert plan.utilization == pytest.approx([0.8])
    assert plan.type_sojourn == pytest.approx([wait + 3 / 20, wait + 10 / 20])
    assert plan.value == pytest.approx((2 * (wait + 3 / 20) + 4 * (wait + 10 / 20)) / 3)


def test_an_unstable_plan_has_infinite_value_and_an_empty_queue_no_wait():
    plan = qs.evaluate(qs.Problem(qs.Types.exponential([0.6], [1]), capacities=[0.5, 0.5]), [[1, 0]])
    assert plan.value == np.inf
    assert plan.wait.tolist() == [np.inf, 0]
    assert not plan.feasible


@pytest.mark.parametrize("load", [1e-4, 0.01, 0.5, 0.9999])
@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_free_capacities_have_equal_marginal_costs(load, objective):
    for seed in range(20):
        problem = qs.Problem(random_types(4, seed, load, costs=True), queues=4, objective=objective)
        shares = qs.evaluate(problem, np.eye(4)).capacities
        A, B, C, D = problem.loads.rows
        marginal = marginal_cost(A, C, D, shares, shares - B)
        assert marginal == pytest.approx(np.full(4, marginal[0]), rel=1e-7)
        assert shares.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    ("routing", "message"),
    [([[1, 0]], "shape"), ([[1, 0], [0.5, 0.4]], "sums to 0.9"), ([[1, 0], [2, -1]], "negative")],
)
def test_a_malformed_routing_is_refused(routing, message):
    with pytest.raises(qs.InputError, match=message):
        qs.evaluate(qs.Problem(random_types(2, 0), queues=2), routing)


def test_types_in_place_of_a_problem_are_refused():
    with pytest.raises(qs.InputError, match="got a Types"):
        qs.evaluate(qs.Types.exponential([0.6], [1]), [[1]])


@pytest.mark.parametrize("row", [[np.nan, np.nan], [0.0, 0.0], [0.4, 0.4], [1.5, -0.5]])
def test_a_solver_that_loses_jobs_never_gets_a_solution(row):
    problem = qs.Problem(qs.Types.exponential([0.1], [1.0]), capacities=[0.5, 0.5])
    plan = qs.Plan(problem, np.array([row]), problem.capacities)
    solution = qs.Solution.conclude(problem, plan, gap=1e-6, lower_bound=0.0, method="faulty", solver="none")
    assert not plan.feasible and solution.status == "not_found"
