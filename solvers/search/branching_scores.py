"""What a node's relaxation loses, interval by interval: the measure that the search branches by."""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner
from queuesplit.solvers.search.layout import (
    CAPACITY,
    ROUTED,
    SERVICE,
    SERVICE_BASE,
    SERVICE_PRICE,
    SERVICE_SLOPE,
    SIZE,
    SIZE_BASE,
    SIZE_PRICE,
    SIZE_SLOPE,
    THETA,
    WEIGHT_A,
    WEIGHT_C,
    A,
    C,
    Cut,
    D,
)


@inner
def errors(node: Floats, terms: Floats, loads: Floats) -> tuple[float, float, Cut]:
    """The most that the relaxation can lose near this routing; what it does lose; and a cut of the worst interval."""
    total, shortfall, worst, row, queue = 0.0, 0.0, -1.0, 0, 0
    for j in range(len(terms)):
        a, c, M, N = loads[ROUTED, j, A], loads[ROUTED, j, C], terms[j, SIZE_PRICE], terms[j, SERVICE_PRICE]
        H = terms[j, WEIGHT_A] * a + terms[j, WEIGHT_C] * c
        K = terms[j, SIZE_BASE] + terms[j, SIZE_SLOPE] * H
        stretch = 0.5 / math.sqrt(terms[j, WEIGHT_A] * terms[j, WEIGHT_C])
        by_theta, by_size, by_service = M * terms[j, SIZE_SLOPE] * H * (stretch - 1), 0.0, 0.0
        if node[CAPACITY, j] < node[CAPACITY + 1, j]:
            by_size = M * (4 / (27 * terms[j, SIZE_SLOPE] ** 2) - terms[j, SIZE_BASE])
            by_service = N * (0.25 / terms[j, SERVICE_SLOPE] - terms[j, SERVICE_BASE])
            L = terms[j, SERVICE_BASE] + terms[j, SERVICE_SLOPE] * loads[ROUTED, j, D]
            shortfall += M * (a * c / (K * K) - K) / 3 if K > 0 else 0.0
            shortfall += N * (loads[ROUTED, j, D] / L - L) / 2 if L > 0 else 0.0
        elif K > 0:
            shortfall += M * (a * c / K - K) / 2
        total += by_theta + by_size + by_service
        if max(by_theta, by_size, by_service) > worst:
            worst = max(by_theta, by_size, by_service)
            row, queue = THETA if worst == by_theta else SIZE if worst == by_size else SERVICE, j
    low, high = node[row, queue], node[row + 1, queue]
    if row != THETA:
        # G and D enter through roots, which bend most near 0.
        return total, shortfall, (row, queue, ((low**0.2 + high**0.2) / 2) ** 5.0)
    # The relaxation is exact at the ends of an interval, so it is cut near the routing's own θ.
    share = (math.log(loads[ROUTED, queue, C] / loads[ROUTED, queue, A]) / 2 - low) / (high - low)
    share = 0.5 if math.isnan(share) else min(max(share, 0.2), 0.8)
    return total, shortfall, (row, queue, low + (high - low) * share)
