"""The smooth part of a node's dual: which multipliers it has, what the types pay, and its derivatives.

For any multipliers of at least 0, with slack s = α − B, a queue's cost is at least

    pinned capacity:   2 √(w/α) G + D/α − w s
    free capacity:     3 (w r)^(1/3) G^(2/3) + 2 √(u D) − w s − (r + u) α

A free queue's w follows from the others, so that α drops out of the bound.
"""

import math
from collections.abc import Sequence

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import inner
from queuesplit.solvers.search.layout import (
    CAPACITY,
    COUNT,
    FEATURES,
    MAIN,
    ON_COUNT,
    ON_HIGH,
    ON_LOW,
    ON_SERVICE,
    ON_TOTAL,
    ON_UTILIZATION,
    ROWS,
    SERVICE,
    SIZE,
    THETA,
    A,
    B,
    C,
    D,
    Dual,
    QueueLimits,
    QueueTerms,
)

# A limit that every plan meets exactly leaves its multiplier flat, and the barrier would inflate it without end.
# These linear terms, per unit of the objective, hold it back.
_COUNT_DECAY, _UTILIZATION_DECAY = 100.0, 0.01

CLOSED = 1e300
"""What a queue without capacity costs per unit of work."""


@inner
def relax(node: Floats, queues: Sequence[QueueTerms]) -> None:
    """The linear functions that lie below G, G^(2/3) and √D on the node's box."""
    for j in range(node.shape[1]):
        queue, low, high = queues[j], node[THETA, j], node[THETA + 1, j]
        t, stretch = np.exp((low + high) / 2), np.cosh((high - low) / 2)
        queue.weight_a, queue.weight_c = t / (2 * stretch), 1 / (2 * t * stretch)
        queue.size_base, queue.size_slope, queue.pinned = 0.0, 1.0, node[CAPACITY + 1, j]
        queue.service_base, queue.service_slope = 0.0, 1.0
        if node[CAPACITY, j] < node[CAPACITY + 1, j]:
            queue.pinned = 0.0
            x, y = np.cbrt(node[SIZE, j]), np.cbrt(node[SIZE + 1, j])
            queue.size_base = x * x * y * y / (x * x + x * y + y * y)
            queue.size_slope = (x + y) / (x * x + x * y + y * y)
            x, y = np.sqrt(node[SERVICE, j]), np.sqrt(node[SERVICE + 1, j])
            if y > 0:
                queue.service_base, queue.service_slope = x * y / (x + y), 1 / (x + y)


@inner
def gather(node: Floats, limits: Sequence[QueueLimits], total: float, scale: float, dual: Dual) -> int:
    """Put the node's positive multipliers in the flat vector, with the linear forms over it. Returns their number."""
    slots, slack, y = dual.slots, dual.slack, dual.multipliers
    k, size = node.shape[1], 0
    for row in range(MAIN, ROWS):
        for j in range(k):
            slots[row, j] = size if node[row, j] > 0 else -1
            if node[row, j] > 0:
                y[size].point = y[size].trial = node[row, j]
                y[size].linear, y[size].barrier = 0.0, 1.0
                decay = _COUNT_DECAY if row == ON_COUNT else _UTILIZATION_DECAY if row == ON_UTILIZATION else 0.0
                y[size].decay = decay / scale
                if row in (ON_LOW, ON_HIGH):
                    # On a narrow range only their difference counts, and w would be lost in the rounding of their sum.
                    y[size].decay = 1 / (scale + node[ON_TOTAL, 0] + abs(node[ON_HIGH, j] - node[ON_LOW, j]))
                size += 1
    nu = slots[ON_TOTAL, 0]
    if nu >= 0:
        # A free queue's w > 0 keeps ν above 0 too, unless its capacity has an upper limit.
        y[nu].linear, y[nu].barrier = -total, 1.0
        for j in range(k):
            if node[CAPACITY, j] < node[CAPACITY + 1, j] and slots[ON_HIGH, j] < 0:
                y[nu].barrier = 0.0
    for j in range(k):
        low, high, limit = node[CAPACITY, j], node[CAPACITY + 1, j], limits[j].utilization
        for p in range(size):
            slack[j, p] = 0.0
        if nu >= 0:
            slack[j, nu] = 1.0 if low < high else 0.0
            y[nu].linear += 0.0 if low < high else high
        for row in range(MAIN, ON_TOTAL):
            p = slots[row, j]
            if p < 0:
                continue
            weight = limit if row == ON_UTILIZATION else 1.0
            if row == ON_COUNT:
                y[p].linear = -limits[j].room
            elif low == high:
                slack[j, p], y[p].linear = 1.0 if row == MAIN else 0.0, -weight * high
            else:
                slack[j, p] = 1.0 if row == ON_HIGH else -weight
                y[p].linear = low if row == ON_LOW else -high if row == ON_HIGH else 0.0
    return size


@inner
def keep(node: Floats, dual: Dual, size: int) -> None:
    """Put the trial multipliers back in the node, for its proof and for its children to start from."""
    for p in range(size):
        # A multiplier that is lost to 0 or NaN would read as a queue without capacity, and so prove too much.
        if not 0 < dual.multipliers[p].trial < math.inf:
            return
    for row in range(MAIN, ROWS):
        for j in range(node.shape[1]):
            if dual.slots[row, j] >= 0:
                node[row, j] = dual.multipliers[dual.slots[row, j]].trial


@inner
def set_unit_costs(dual: Dual, size: int) -> tuple[float, float]:
    """Each queue's unit costs at the trial multipliers, with their Jacobian.

    Returns the terms of the bound that do not depend on the routing, and the barrier that keeps multipliers above 0.
    """
    slots, queues, slack, y = dual.slots, dual.queues, dual.slack, dual.multipliers
    unit_costs, jacobian = dual.unit_costs, dual.jacobian
    constant, nu = 0.0, slots[ON_TOTAL, 0]
    barrier = np.log(y[nu].trial) if nu >= 0 and y[nu].barrier else 0.0
    for p in range(size):
        barrier -= y[p].decay * y[p].trial
        constant += y[p].linear * y[p].trial
    for j in range(len(unit_costs)):
        for f in range(FEATURES):
            unit_costs[j, f] = 0.0
            for p in range(size):
                jacobian[j, f, p] = 0.0
        queue = queues[j]
        main, service, alpha = slots[MAIN, j], slots[ON_SERVICE, j], queue.pinned
        if main < 0:
            unit_costs[j, B] = CLOSED
            queue.size_factor = queue.service_factor = 0.0
            continue
        w = 0.0
        for p in range(size):
            w += slack[j, p] * y[p].trial
        r, product = y[main].trial, 1.0 if alpha > 0 else w
        for row in range(MAIN, ON_TOTAL):
            product *= y[slots[row, j]].trial if slots[row, j] >= 0 else 1.0
        barrier += np.log(product)

        M = 2 * np.sqrt(w / alpha) if alpha > 0 else 3 * np.cbrt(w * r)
        N = 1 / alpha if alpha > 0 else 2 * np.sqrt(y[service].trial) if service >= 0 else 0.0
        queue.w, queue.size_factor, queue.service_factor = w, M, N
        constant += M * queue.size_base + N * queue.service_base
        unit_costs[j, A] = M * queue.size_slope * queue.weight_a
        unit_costs[j, C] = M * queue.size_slope * queue.weight_c
        unit_costs[j, B], unit_costs[j, D] = w, N * queue.service_slope

        by_w, by_r = (0.5 / w, 0.0) if alpha > 0 else (1 / (3 * w), 1 / (3 * r))
        for p in range(size):
            growth = by_w * slack[j, p] + (by_r if p == main else 0.0)
            jacobian[j, A, p], jacobian[j, C, p] = unit_costs[j, A] * growth, unit_costs[j, C] * growth
            jacobian[j, B, p] = slack[j, p]
        if service >= 0:
            jacobian[j, D, service] = unit_costs[j, D] / (2 * y[service].trial)
        for f, p in ((B, slots[ON_UTILIZATION, j]), (COUNT, slots[ON_COUNT, j])):
            if p >= 0:
                unit_costs[j, f] += y[p].trial
                jacobian[j, f, p] += 1.0
    return constant, barrier


@inner
def differentiate(dual: Dual, weighted: Floats, size: int, mu: float) -> None:
    """Add the smooth terms, and a log barrier of weight mu, to the gradient, drift and Hessian that `smooth` began."""
    slots, queues, slack, y = dual.slots, dual.queues, dual.slack, dual.multipliers
    jacobian, hessian = dual.jacobian, dual.hessian
    for p in range(size):
        push = mu * y[p].barrier / y[p].trial
        y[p].gradient += y[p].linear + push - mu * y[p].decay
        y[p].drift += push - mu * y[p].decay
        hessian[p, p] += push / y[p].trial
    for j in range(len(queues)):
        queue, main, service = queues[j], slots[MAIN, j], slots[ON_SERVICE, j]
        if main < 0:
            continue
        w, r, M, free = queue.w, y[main].trial, queue.size_factor, queue.pinned == 0
        H = queue.weight_a * weighted[j, A] + queue.weight_c * weighted[j, C]
        term = M * (queue.size_base + queue.size_slope * H)
        by_w, by_r, push = (1 / (3 * w), 1 / (3 * r), mu / w) if free else (0.5 / w, 0.0, 0.0)
        bend = (term * by_w + push) / w
        for p in range(size):
            growth = y[p].scratch = by_w * slack[j, p] + (by_r if p == main else 0.0)
            slope = M * queue.size_base * growth + push * slack[j, p]
            for f in range(FEATURES):
                slope += jacobian[j, f, p] * weighted[j, f]
            y[p].gradient += slope
            y[p].drift += push * slack[j, p]
            for q in range(p + 1):
                hessian[p, q] += bend * slack[j, p] * slack[j, q] - term * growth * y[q].scratch
        hessian[main, main] += term * by_r / r
        if service >= 0:
            u, N = y[service].trial, queue.service_factor
            y[service].gradient += N * queue.service_base / (2 * u)
            term = N * (queue.service_base + queue.service_slope * weighted[j, D])
            hessian[service, service] += term / (4 * u * u)
