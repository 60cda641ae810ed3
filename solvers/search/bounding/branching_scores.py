"""What a node's relaxation loses, interval by interval: the measure that the search branches by."""

import math
from collections.abc import Sequence

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import inner
from queuesplit.solvers.search.layout import (
    CAPACITY,
    SERVICE,
    SIZE,
    THETA,
    A,
    Branch,
    C,
    D,
    QueueTerms,
)

_ROOT = 5.0  # G and D are divided in the middle of this root: they enter through roots, which bend most near 0
_QUADRATIC = 0.1  # of the loss at an unchanged capacity, which overstates the true loss
_LEAST_PART = 0.2  # of an interval of θ, on either side of a branch


@inner
def scores(node: Floats, queues: Sequence[QueueTerms], routed: Floats) -> tuple[float, float, Branch]:
    """What the relaxation can lose near this routing; what it does lose; and a branch on the worst interval."""
    total, shortfall, worst, row, chosen = 0.0, 0.0, -1.0, 0, 0
    for j in range(len(queues)):
        queue = queues[j]
        a, c, M, N = routed[j, A], routed[j, C], queue.size_factor, queue.service_factor
        H = queue.weight_a * a + queue.weight_c * c
        K = queue.size_base + queue.size_slope * H
        stretch = 0.5 / np.sqrt(queue.weight_a * queue.weight_c)
        by_theta, by_size, by_service = M * queue.size_slope * H * (stretch - 1), 0.0, 0.0
        if node[CAPACITY, j] < node[CAPACITY + 1, j]:
            by_size = M * (4 / (27 * queue.size_slope**2) - queue.size_base)
            by_service = N * (0.25 / queue.service_slope - queue.service_base)
            L = queue.service_base + queue.service_slope * routed[j, D]
            shortfall += M * (a * c / (K * K) - K) / 3 if K > 0 else 0.0
            shortfall += N * (routed[j, D] / L - L) / 2 if L > 0 else 0.0
            if N > 0 and K > 0:
                # Where service sets the capacity, the waiting cost grows as G² and the linear scores fall far short.
                by_theta = max(by_theta, _QUADRATIC * M * (a * c - H * H) / (3 * K * K))
                by_size = max(by_size, _QUADRATIC * M * (H * H / (K * K) - K) / 3)
        elif K > 0:
            shortfall += M * (a * c / K - K) / 2
        total += by_theta + by_size + by_service
        if max(by_theta, by_size, by_service) > worst:
            worst = max(by_theta, by_size, by_service)
            row, chosen = THETA if worst == by_theta else SIZE if worst == by_size else SERVICE, j
    low, high = node[row, chosen], node[row + 1, chosen]
    if row != THETA:
        return total, shortfall, (row, chosen, ((low ** (1 / _ROOT) + high ** (1 / _ROOT)) / 2) ** _ROOT)
    # The relaxation is exact at the ends of an interval, so it is divided near the routing's own θ.
    share = (np.log(routed[chosen, C] / routed[chosen, A]) / 2 - low) / (high - low)
    share = 0.5 if math.isnan(share) else min(max(share, _LEAST_PART), 1 - _LEAST_PART)
    return total, shortfall, (row, chosen, low + (high - low) * share)
