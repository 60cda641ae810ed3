"""A node's box: shrunk by the order of interchangeable queues, and by the totals of A, C and D."""

from collections.abc import Sequence

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import kernel
from queuesplit.solvers.search.layout import (
    CAPACITY,
    SERVICE,
    SIZE,
    THETA,
    QueueLimits,
)


@kernel
def tighten(node: Floats, limits: Sequence[QueueLimits], service: float, free: bool, scratch: Floats) -> bool:
    """Shrink the box in place. Returns whether it may still hold a plan."""
    k = node.shape[1]
    for j in range(k):
        before = limits[j].previous
        if before >= 0:
            node[THETA, j] = max(node[THETA, j], node[THETA, before])
    for j in range(k - 1, -1, -1):
        before = limits[j].previous
        if before >= 0:
            node[THETA + 1, before] = min(node[THETA + 1, before], node[THETA + 1, j])
    for j in range(k):
        if free and node[CAPACITY + 1, j] == 0:
            node[SIZE + 1, j] = node[SERVICE + 1, j] = 0.0
    # Σ G e^(−θ) = ΣA = 1, Σ G e^θ = ΣC = 1, and the D sum to their total.
    for row, sign, total in ((SIZE, -1.0, 1.0), (SIZE, 1.0, 1.0), (SERVICE, 0.0, service)):
        if not free or total == 0:
            break
        least = most = 0.0
        for j in range(k):
            ends = np.exp(sign * node[THETA, j]), np.exp(sign * node[THETA + 1, j])
            scratch[0, j], scratch[1, j] = min(ends[0], ends[1]), max(ends[0], ends[1])
            least += node[row, j] * scratch[0, j]
            most += node[row + 1, j] * scratch[1, j]
        for j in range(k):
            low, high, small, large = node[row, j], node[row + 1, j], scratch[0, j], scratch[1, j]
            node[row + 1, j] = min(high, low + (total - least + 1e-12 * (total + least)) / small)
            node[row, j] = max(low, high + (total - most - 1e-12 * (total + most)) / large)
    for j in range(k):
        for row in (THETA, SIZE, SERVICE):
            if node[row, j] > node[row + 1, j]:
                return False
    return True
