"""A node's lower bound: Newton's method on its softened dual, only as far as the search needs.

Any prices give a valid bound, so nothing here has to converge for a proof to hold.
"""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner, kernel
from queuesplit.solvers.exact.layout import (
    CAPACITY,
    GRADIENT,
    LINEAR,
    MAIN,
    POINT,
    ROUTED,
    ROWS,
    SERVICE,
    SERVICE_BASE,
    SERVICE_PRICE,
    SERVICE_SLOPE,
    SIZE,
    SIZE_BASE,
    SIZE_PRICE,
    SIZE_SLOPE,
    STEP,
    THETA,
    TRIAL,
    WEIGHT_A,
    WEIGHT_C,
    A,
    C,
    Choice,
    D,
    Dual,
    Jobs,
)
from queuesplit.solvers.exact.newton import between, direction, reach
from queuesplit.solvers.exact.prices import charge, differentiate, gather, relax
from queuesplit.solvers.exact.sweep import soften, sweep

_ROUNDING = 4e-15
_LEAST_TAU = 1e-14
_BARRIER = 1e-4
_MOST_SWEEPS = 300
_MOST_TRIES = 12
_FLAT_ENOUGH = 0.6
_CONVERGED = 0.2
_SETTLED = 1e-12


@kernel
def bound(
    node: Floats,
    jobs: Jobs,
    dual: Dual,
    choice: Choice,
    total: float,
    cutoff: float,
    scale: float,
    softness: float,
    accuracy: float,
    settle: bool,
) -> tuple[float, float, float, int, int, int]:
    """Raise the node's bound to `cutoff`, or until it is plain that only branching can.

    `scale` is the size of the objective, `softness` the fraction of it that the first softening may blur, and
    `accuracy` how exact the bound need ever be. With `settle` it goes on until the routing is exact too.
    The node keeps the last prices, and `choice` their routing.

    Returns the bound; about what that routing is worth; the relaxation's error; the row and the queue of the
    interval that adds most to it; and the number of soft types.
    """
    vectors = dual.vectors
    relax(node, dual.terms)
    size = gather(node, jobs.limits, total, scale, dual)
    tau, mu = _softening(vectors, size, softness, scale)
    # A line search is under way while slope > 0. Each of its ends is a length, a value and a slope.
    value = slope = length = longest = 0.0
    near = far = (0.0, 0.0, 0.0)
    promise = error = 0.0
    sweeps = tries = row = queue = 0
    while True:
        constant, barrier = charge(dual, size)
        count = sweep(jobs, dual.price, tau, choice.loads, choice.soft)
        exact, softened, routed = soften(jobs, dual, choice, tau, count, size)
        noise = _ROUNDING * (abs(constant) + exact)
        lower = constant + exact - noise
        if lower >= cutoff:
            break
        differentiate(dual, choice.loads, size, mu)
        reached = constant + softened + mu * barrier
        sweeps += 1

        if slope > 0 and tries < _MOST_TRIES and sweeps < _MOST_SWEEPS:
            along = _slope(vectors, size)
            if along > 0:
                near, accepted = (length, reached, along), along <= _FLAT_ENOUGH * slope or length >= longest
            else:
                far, accepted = (length, reached, along), -along <= _FLAT_ENOUGH * slope and reached >= value - noise
            if not accepted:
                length, tries = between(near, far) if far[0] > 0 else min(4 * length, longest), tries + 1
                _move(vectors, size, length)
                continue

        for p in range(size):
            vectors[POINT, p] = vectors[TRIAL, p]
        value, slope = reached, direction(dual.hessian, vectors, size, 1.0, dual.factor)
        longest, rise = reach(dual.slack, vectors, size)
        blur = routed - exact + size * mu
        estimate = lower + blur
        error, shortfall, row, queue = _errors(node, dual.terms, choice.loads)
        promise = estimate + slope + shortfall
        need = max(accuracy, noise, min(error, 0.9 * (cutoff - estimate)))
        # Near price 0 a tiny gain is not convergence; nor is it while a few soft types make the Hessian stiff.
        converged = slope < max(_CONVERGED * blur, noise) and rise < 0.5
        trusted = converged or (rise < 0.5 and not 0 < count <= 3 * len(dual.price))
        close = (trusted and slope + blur < need) or (converged and tau <= _LEAST_TAU)
        settled = not settle or count == 0 or slope < max(_SETTLED * blur, noise * _ROUNDING / tau)
        if (close and settled) or sweeps >= _MOST_SWEEPS:
            break
        if converged and not close:
            shrink = min(max(0.5 * need / blur, 0.05), 0.3)
            direction(dual.hessian, vectors, size, shrink, dual.factor)
            longest, rise = reach(dual.slack, vectors, size)
            softness, slope = softness * shrink, 0.0
            tau, mu = _softening(vectors, size, softness, scale)
        near, far, length, tries = (0.0, value, slope), (0.0, 0.0, 0.0), min(1.0, longest), 0
        _move(vectors, size, length)

    for r in range(MAIN, ROWS):
        for j in range(node.shape[1]):
            if dual.slots[r, j] >= 0:
                node[r, j] = vectors[TRIAL, dual.slots[r, j]]
    return lower, promise, error, row, queue, count


@inner
def _softening(vectors: Floats, size: int, softness: float, scale: float) -> tuple[float, float]:
    """The width of a near tie, and the barrier's weight. In heavy traffic, costs are far above the objective."""
    level = scale
    for p in range(size):
        level -= vectors[LINEAR, p] * vectors[TRIAL, p]
    return max(softness * scale / max(level, scale), _LEAST_TAU), _BARRIER * softness * softness**0.5 * scale


@inner
def _slope(vectors: Floats, size: int) -> float:
    slope = 0.0
    for p in range(size):
        slope += vectors[GRADIENT, p] * vectors[STEP, p]
    return slope


@inner
def _move(vectors: Floats, size: int, length: float) -> None:
    for p in range(size):
        vectors[TRIAL, p] = vectors[POINT, p] + length * vectors[STEP, p]


@inner
def _errors(node: Floats, terms: Floats, loads: Floats) -> tuple[float, float, int, int]:
    """The most that the relaxation can lose near this routing; what it does lose; and the worst interval."""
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
    return total, shortfall, row, queue
