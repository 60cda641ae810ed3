"""A forced theorem gives the best plan strictly within its candidates, whatever the model."""

from itertools import permutations

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.solvers.structured import candidate_tree
from queuesplit.studies import recipes

TYPES = qs.Types.exponential(rate=[2.8, 0.38, 0.32, 0.04], mean=[0.14, 0.3, 0.7, 1.9])
PROBLEM = qs.Problem(TYPES, queues=2)


def best_cut(problem):
    """By trying each cut of the types, in both orders of the queues."""
    n = len(problem.types)
    cuts = [
        np.eye(2)[list(order)][(np.arange(n) >= cut) * 1] for cut in range(1, n + 1) for order in permutations([0, 1])
    ]
    return min(plan.value for routing in cuts if (plan := qs.evaluate(problem, routing)).feasible)


def test_a_wait_limit_on_every_type_does_not_free_them_from_the_blocks():
    limited = PROBLEM.replace(constraints=[qs.MaxWait(10.5 * mean, type=i) for i, mean in enumerate(TYPES.mean)])
    forced = qs.solve(limited, theorem="consecutive_blocks", gap=1e-4)
    assert forced.forced and forced.settled and len(forced.candidates) == 4
    assert forced.plan is None or set(forced.routing.ravel()) == {0, 1}


def test_a_theorem_that_applies_says_which_types_it_leaves_free():
    assert "does not place the 1 type" in str(qs.solve(PROBLEM.replace(constraints=[qs.Assign(0, 1)]), theorem=1))


@pytest.mark.parametrize("few", [1, 16], ids=["by sets", "one by one"])
@pytest.mark.parametrize(
    "change",
    [
        {"extension": recipes.speeds},
        pytest.param({"extension": recipes.tail}, marks=pytest.mark.slow),
        pytest.param({"extension": recipes.slowdown}, marks=pytest.mark.slow),
        pytest.param({"servers": 10}, marks=pytest.mark.slow),
    ],
    ids=["speeds", "tail", "slowdown", "servers"],
)
def test_it_is_the_best_of_all_cuts(monkeypatch, change, few):
    monkeypatch.setattr(candidate_tree, "_FEW", few)
    problem = PROBLEM.replace(**change)
    forced = qs.solve(problem, theorem=6, gap=1e-4)
    assert (forced.forced, forced.settled, forced.status, forced.lower_bound) == (True, True, "local", -np.inf)
    assert forced.value == pytest.approx(best_cut(problem), rel=2e-4)


@pytest.mark.slow
def test_few_of_many_candidates_are_solved():
    mean = np.geomspace(0.1, 10, 24)
    problem = qs.Problem(qs.Types.exponential(0.8 / 24 / mean, mean), queues=4, extension=recipes.energy)
    forced = qs.solve(problem, "structured", gap=1e-3, time_limit=None)
    assert forced.settled and forced.work["candidates"] > 2000 > 10 * forced.work["solved"]
    assert np.count_nonzero(np.diff(forced.routing.argmax(axis=1))) < 4 and forced.routing.max(axis=1).min() == 1


def test_an_edited_model_holds_the_plan_and_keeps_its_routes_free():
    model = qs.build_model(PROBLEM)
    model.capacity[0].setub(0.3)
    recipes.energy(model)
    forced = qs.solve(model, theorem=6, gap=1e-4)
    assert [share.value for share in model.routing.values()] == forced.routing.ravel().tolist()
    assert forced.capacities[0] <= 0.3 and not any(share.fixed for share in model.routing.values())


def test_whole_servers_need_a_theorem_by_name():
    with pytest.raises(qs.NotApplicable, match=r"whole servers.*name a theorem"):
        qs.solve(PROBLEM.replace(servers=10), "structured")
