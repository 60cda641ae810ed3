import itertools

import numpy as np
import pytest

import queuesplit as qs
from queuesplit.models.queues.pollaczek_khinchine import priority_value

TYPES = qs.Types([0.2, 0.6, 0, 0.1], [2, 0.5, 1, 6], scv=[1, 0, 1, 3], cost=[9, 1, 1, 2])


def test_two_exponential_types_wait_as_worked_out_by_hand():
    """The residual work is 0.1 × 16 + 0.4 × 1 = 2, so the short jobs wait 2 / 0.6 and the long ones 2 / (0.6 × 0.2)."""
    problem = qs.Problem(qs.Types.exponential([0.1, 0.4], [4, 1]), queues=2)
    assert priority_value(problem.loads) == pytest.approx(0.8 * 2 / 0.6 + 0.2 * 2 / 0.12)
    assert "priority for the shortest mean has mean wait 6.000, 40.0% below this plan" in str(qs.solve(problem))


@pytest.mark.parametrize("objective", ["wait", "sojourn"])
def test_the_order_is_the_best_one_under_costs(objective):
    def value(order):
        rate, mean, cost = TYPES.rate[order], TYPES.mean[order] / 2, TYPES.cost[order]
        ahead = np.cumsum(rate * mean)
        wait = TYPES.rate @ TYPES.second_moment / 8 / ((1 - ahead) * (1 - ahead + rate * mean))
        return rate * cost @ (wait + mean * (objective == "sojourn")) / rate.sum()

    problem = qs.Problem(TYPES, queues=2, total_capacity=2, objective=objective)
    assert priority_value(problem.loads) == pytest.approx(min(map(value, map(list, itertools.permutations(range(4))))))
