import numpy as np
import pytest
from support import random_types

import queuesplit as qs
from queuesplit.models.queues.pollaczek_khinchine import marginal_cost
from queuesplit.solvers.capacities import best_capacities, best_plan, equal_marginal_costs

ROUTING = np.eye(4)[[0, 1, 2, 0, 1, 2]]  # the last queue is empty


def marginal_costs(sums, capacities):
    A, B, C, D = sums[:, :3]
    return marginal_cost(A, C, D, capacities[:3], capacities[:3] - B)


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
@pytest.mark.parametrize("load", [0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999])
def test_marginal_costs_are_equal_at_any_load(load, objective):
    for seed in range(3):
        problem = qs.Problem(random_types(6, seed, load, costs=True), queues=4, objective=objective)
        sums, polished = problem.loads.rows @ ROUTING, qs.evaluate(problem, ROUTING)
        capacities = best_capacities(sums, np.zeros(4), np.ones(4))
        assert capacities[3] == 0 and capacities.sum() == pytest.approx(1, abs=1e-7 * (1 - load))
        assert qs.evaluate(problem, ROUTING, capacities).value == pytest.approx(polished.value, rel=1e-7)
        # A value that is right to 1e-8 places the capacities only to about its square root.
        rough, fine = marginal_costs(sums, capacities), marginal_costs(sums, polished.capacities)
        assert rough == pytest.approx(fine, rel=2e-3) and np.ptp(fine) < 1e-8 * fine[0]


def test_bounds_on_capacities_hold():
    sums = qs.Problem(random_types(6, 0, 0.5), queues=4).loads.rows @ ROUTING
    low, high = np.array([0, 0, 0, 0.1]), np.array([sums[1, 0] + 0.01, 1, 1, 1])
    capacities = best_capacities(sums, low, high)
    assert capacities[[0, 3]] == pytest.approx([high[0], 0.1]) and capacities.sum() == pytest.approx(1)
    assert best_capacities(sums, low, sums[1]) is None and best_capacities(sums, 6 * low, high) is None


@pytest.mark.parametrize("by", [equal_marginal_costs, best_capacities])
def test_either_routine_keeps_the_problems_limits_or_finds_no_plan(by):
    bare = qs.Problem(random_types(6, 0, 0.5), queues=4)
    free = best_plan(bare, ROUTING, by)
    assert free.value == pytest.approx(qs.evaluate(bare, ROUTING).value, rel=1e-7)
    wait, utilization = 0.8 * free.wait[0], 0.9 * free.utilization[1]
    limits = [qs.MaxWait(wait, type=3), qs.MaxUtilization(utilization, queue=1), qs.CapacityRange(3, low=0.01)]
    held = best_plan(bare.replace(constraints=limits), ROUTING, by)
    assert (held.wait[0], held.utilization[1], held.capacities[3]) == pytest.approx((wait, utilization, 0.01), rel=1e-5)
    assert best_plan(bare.replace(constraints=[qs.MaxWait(1e-3 * wait, queue=0)]), ROUTING, by) is None
