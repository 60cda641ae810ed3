import pytest
from support import problem_of, random_types

import queuesplit as qs


def test_it_is_optimal_under_assumption_1_but_cannot_prove_that():
    found = qs.solve(problem_of("mooncake_joint3"), "rule_of_thumb")
    assert found.value == pytest.approx(1.469619949) and found.status == "local"


def test_it_misses_the_optimum_of_example_1():
    found = qs.solve(problem_of("example1"), "rule_of_thumb")
    assert found.value == pytest.approx(1.025487243) and found.routing[1, 0] == pytest.approx(0.6545271, abs=1e-5)


@pytest.mark.parametrize("options", [{"queues": 3}, {"capacities": [0.5, 0.3, 0.2]}])
def test_many_types_are_cut_in_order_of_mean(options):
    problem = qs.Problem(random_types(1000, 0), **options)
    found = qs.solve(problem, "rule_of_thumb")
    assert found.plan.feasible and "bands" in found.notes[0]
    for served in found.plan.served[problem.types.mean.argsort()].T:
        assert (served[1:] & ~served[:-1]).sum() + served[0] <= 1


def test_side_constraints_are_refused():
    with pytest.raises(qs.NotApplicable, match="side constraints"):
        qs.solve(problem_of("constrained_5"), "rule_of_thumb")
