"""The smooth part of a node's dual: which prices it has, what they charge, and its derivatives.

For any prices of at least 0, with slack s = α − B, a queue's cost is at least

    pinned capacity:   2 √(w/α) G + D/α − w s
    free capacity:     3 (w r)^(1/3) G^(2/3) + 2 √(u D) − w s − (r + u) α

A free queue's w follows from the others, so that α drops out of the bound.
"""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner
from queuesplit.solvers.search.layout import (
    CAPACITY,
    COUNT,
    DECAY,
    DRIFT,
    FEATURES,
    GRADIENT,
    LINEAR,
    MAIN,
    ON_COUNT,
    ON_HIGH,
    ON_LOW,
    ON_SERVICE,
    ON_TOTAL,
    ON_UTILIZATION,
    PINNED,
    POINT,
    ROOM,
    ROWS,
    SERVICE,
    SERVICE_BASE,
    SERVICE_PRICE,
    SERVICE_SLOPE,
    SIZE,
    SIZE_BASE,
    SIZE_PRICE,
    SIZE_SLOPE,
    SLACK_PRICE,
    SPARE,
    THETA,
    TRIAL,
    UTILIZATION,
    WEIGHT_A,
    WEIGHT_C,
    WEIGHTED,
    A,
    B,
    C,
    D,
    Dual,
)

CLOSED = 1e300
"""What a queue without capacity charges for work."""


@inner
def relax(node: Floats, terms: Floats) -> None:
    """The linear functions that lie below G, G^(2/3) and √D on the node's box."""
    for j in range(node.shape[1]):
        low, high = node[THETA, j], node[THETA + 1, j]
        t, stretch = math.exp((low + high) / 2), math.cosh((high - low) / 2)
        terms[j, WEIGHT_A], terms[j, WEIGHT_C] = t / (2 * stretch), 1 / (2 * t * stretch)
        terms[j, SIZE_BASE], terms[j, SIZE_SLOPE], terms[j, PINNED] = 0.0, 1.0, node[CAPACITY + 1, j]
        terms[j, SERVICE_BASE], terms[j, SERVICE_SLOPE] = 0.0, 1.0
        if node[CAPACITY, j] < node[CAPACITY + 1, j]:
            terms[j, PINNED] = 0.0
            x, y = np.cbrt(node[SIZE, j]), np.cbrt(node[SIZE + 1, j])
            terms[j, SIZE_BASE] = x * x * y * y / (x * x + x * y + y * y)
            terms[j, SIZE_SLOPE] = (x + y) / (x * x + x * y + y * y)
            x, y = math.sqrt(node[SERVICE, j]), math.sqrt(node[SERVICE + 1, j])
            if y > 0:
                terms[j, SERVICE_BASE], terms[j, SERVICE_SLOPE] = x * y / (x + y), 1 / (x + y)


@inner
def gather(node: Floats, limits: Floats, total: float, scale: float, dual: Dual) -> int:
    """Put the node's positive prices in the flat vector, with the linear forms over it. Returns their number."""
    slots, slack, vectors = dual.slots, dual.slack, dual.vectors
    k, size = node.shape[1], 0
    for row in range(MAIN, ROWS):
        for j in range(k):
            slots[row, j] = size if node[row, j] > 0 else -1
            if node[row, j] > 0:
                vectors[POINT, size] = vectors[TRIAL, size] = node[row, j]
                vectors[LINEAR, size] = 0.0
                # A limit that is met exactly by every plan leaves its price flat, and the barrier would inflate it.
                decay = 100.0 if row == ON_COUNT else 0.01 if ON_UTILIZATION <= row < ON_TOTAL else 0.0
                vectors[DECAY, size] = decay / scale
                size += 1
    nu = slots[ON_TOTAL, 0]
    if nu >= 0:
        vectors[LINEAR, nu] = -total
    for j in range(k):
        low, high, limit = node[CAPACITY, j], node[CAPACITY + 1, j], limits[UTILIZATION, j]
        for p in range(size):
            slack[j, p] = 0.0
        if nu >= 0:
            slack[j, nu] = 1.0 if low < high else 0.0
            vectors[LINEAR, nu] += 0.0 if low < high else high
        for row in range(MAIN, ON_TOTAL):
            p = slots[row, j]
            if p < 0:
                continue
            weight = limit if row == ON_UTILIZATION else 1.0
            if row == ON_COUNT:
                vectors[LINEAR, p] = -limits[ROOM, j]
            elif low == high:
                slack[j, p], vectors[LINEAR, p] = 1.0 if row == MAIN else 0.0, -weight * high
            else:
                slack[j, p] = 1.0 if row == ON_HIGH else -weight
                vectors[LINEAR, p] = low if row == ON_LOW else -high if row == ON_HIGH else 0.0
    return size


@inner
def keep(node: Floats, dual: Dual, size: int) -> None:
    """Put the trial prices back in the node, for its proof and for its children to start from."""
    for p in range(size):
        # A price that is lost to 0 or NaN would read as a queue without capacity, and so prove too much.
        if not 0 < dual.vectors[TRIAL, p] < math.inf:
            return
    for row in range(MAIN, ROWS):
        for j in range(node.shape[1]):
            if dual.slots[row, j] >= 0:
                node[row, j] = dual.vectors[TRIAL, dual.slots[row, j]]


@inner
def charge(dual: Dual, size: int) -> tuple[float, float]:
    """Each queue's charges at the trial prices, with their Jacobian.

    Returns the terms of the bound that do not depend on the routing, and the barrier that keeps prices above 0.
    """
    slots, terms, slack, vectors = dual.slots, dual.terms, dual.slack, dual.vectors
    price, jacobian = dual.price, dual.jacobian
    constant = barrier = 0.0
    for p in range(size):
        barrier -= vectors[DECAY, p] * vectors[TRIAL, p]
        constant += vectors[LINEAR, p] * vectors[TRIAL, p]
    for j in range(len(price)):
        for f in range(FEATURES):
            price[j, f] = 0.0
            for p in range(size):
                jacobian[j, f, p] = 0.0
        main, service, alpha = slots[MAIN, j], slots[ON_SERVICE, j], terms[j, PINNED]
        if main < 0:
            price[j, B] = CLOSED
            terms[j, SIZE_PRICE] = terms[j, SERVICE_PRICE] = 0.0
            continue
        w = 0.0
        for p in range(size):
            w += slack[j, p] * vectors[TRIAL, p]
        r, product = vectors[TRIAL, main], 1.0 if alpha > 0 else w
        for row in range(MAIN, ON_TOTAL):
            product *= vectors[TRIAL, slots[row, j]] if slots[row, j] >= 0 else 1.0
        barrier += math.log(product)

        M = 2 * math.sqrt(w / alpha) if alpha > 0 else 3 * np.cbrt(w * r)
        N = 1 / alpha if alpha > 0 else 2 * math.sqrt(vectors[TRIAL, service]) if service >= 0 else 0.0
        terms[j, SLACK_PRICE], terms[j, SIZE_PRICE], terms[j, SERVICE_PRICE] = w, M, N
        constant += M * terms[j, SIZE_BASE] + N * terms[j, SERVICE_BASE]
        price[j, A] = M * terms[j, SIZE_SLOPE] * terms[j, WEIGHT_A]
        price[j, C] = M * terms[j, SIZE_SLOPE] * terms[j, WEIGHT_C]
        price[j, B], price[j, D] = w, N * terms[j, SERVICE_SLOPE]

        by_w, by_r = (0.5 / w, 0.0) if alpha > 0 else (1 / (3 * w), 1 / (3 * r))
        for p in range(size):
            growth = by_w * slack[j, p] + (by_r if p == main else 0.0)
            jacobian[j, A, p], jacobian[j, C, p] = price[j, A] * growth, price[j, C] * growth
            jacobian[j, B, p] = slack[j, p]
        if service >= 0:
            jacobian[j, D, service] = price[j, D] / (2 * vectors[TRIAL, service])
        for f, p in ((B, slots[ON_UTILIZATION, j]), (COUNT, slots[ON_COUNT, j])):
            if p >= 0:
                price[j, f] += vectors[TRIAL, p]
                jacobian[j, f, p] += 1.0
    return constant, barrier


@inner
def differentiate(dual: Dual, loads: Floats, size: int, mu: float) -> None:
    """Add the smooth terms, and a log barrier of weight mu, to the gradient, drift and Hessian that `soften` began."""
    slots, terms, slack, vectors = dual.slots, dual.terms, dual.slack, dual.vectors
    jacobian, hessian = dual.jacobian, dual.hessian
    for p in range(size):
        push = mu / vectors[TRIAL, p] if p != slots[ON_TOTAL, 0] else 0.0
        vectors[GRADIENT, p] += vectors[LINEAR, p] + push - mu * vectors[DECAY, p]
        vectors[DRIFT, p] += push - mu * vectors[DECAY, p]
        hessian[p, p] += push / vectors[TRIAL, p]
    for j in range(len(terms)):
        main, service = slots[MAIN, j], slots[ON_SERVICE, j]
        if main < 0:
            continue
        w, r, M, free = terms[j, SLACK_PRICE], vectors[TRIAL, main], terms[j, SIZE_PRICE], terms[j, PINNED] == 0
        H = terms[j, WEIGHT_A] * loads[WEIGHTED, j, A] + terms[j, WEIGHT_C] * loads[WEIGHTED, j, C]
        term = M * (terms[j, SIZE_BASE] + terms[j, SIZE_SLOPE] * H)
        by_w, by_r, push = (1 / (3 * w), 1 / (3 * r), mu / w) if free else (0.5 / w, 0.0, 0.0)
        bend = (term * by_w + push) / w
        for p in range(size):
            growth = vectors[SPARE, p] = by_w * slack[j, p] + (by_r if p == main else 0.0)
            slope = M * terms[j, SIZE_BASE] * growth + push * slack[j, p]
            for f in range(FEATURES):
                slope += jacobian[j, f, p] * loads[WEIGHTED, j, f]
            vectors[GRADIENT, p] += slope
            vectors[DRIFT, p] += push * slack[j, p]
            for q in range(p + 1):
                hessian[p, q] += bend * slack[j, p] * slack[j, q] - term * growth * vectors[SPARE, q]
        hessian[main, main] += term * by_r / r
        if service >= 0:
            u, N = vectors[TRIAL, service], terms[j, SERVICE_PRICE]
            vectors[GRADIENT, service] += N * terms[j, SERVICE_BASE] / (2 * u)
            term = N * (terms[j, SERVICE_BASE] + terms[j, SERVICE_SLOPE] * loads[WEIGHTED, j, D])
            hessian[service, service] += term / (4 * u * u)
