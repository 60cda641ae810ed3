"""A node's relaxation solved to the end, by a primal-dual interior-point method on the types in doubt.

The softened dual crawls where a few types decide everything, as in heavy traffic, and its shares are only roughly
right. This method keeps each share x and each margin z = cost − least cost as variables of their own, with xz = μ.
"""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner, kernel
from queuesplit.solvers.search.branching_scores import errors
from queuesplit.solvers.search.layout import (
    ALLOWED,
    DRIFT,
    FEATURES,
    FIRM,
    GRADIENT,
    MAIN,
    POINT,
    ROUTED,
    SERVED,
    STEP,
    TRIAL,
    WEIGHTED,
    Arrays,
    Bound,
    Choice,
    Dual,
    Jobs,
)
from queuesplit.solvers.search.multipliers import charge, differentiate, gather, keep, relax
from queuesplit.solvers.search.newton import direction, reach
from queuesplit.solvers.search.sweep import sweep

# Layers of the work space, each with a row per type in doubt and a column per queue.
MARGIN, COST, STIFFNESS, PUSH, SHARE_STEP, MARGIN_STEP = range(6)
LAYERS = 6

_MOST_STEPS = 200
_LAST_STEPS = 5
_TO_BOUNDARY = 0.99
_BARRIER = 0.01
# A proximal term caps the stiffness of a tie, beside which the queues' own curvature would be lost in rounding.
_PROXIMAL = 1e-12


@kernel
def settle(
    node: Floats,
    job_arrays: Arrays,
    dual_arrays: Arrays,
    choice_arrays: Arrays,
    space: Floats,
    total: float,
    cutoff: float,
    scale: float,
    band: float,
    accuracy: float,
) -> Bound:
    """Route the types that are within `band` of a tie at the node's prices, and hold the others where they are.

    Returns a `Bound`, whose first figure is proved only if no type that was held would move.
    """
    jobs, dual, choice = Jobs(*job_arrays), Dual(*dual_arrays), Choice(*choice_arrays)
    vectors, k = dual.vectors, len(dual.price)
    relax(node, dual.terms)
    size = gather(node, jobs.limits, total, scale, dual)
    charge(dual, size)
    count = sweep(jobs, dual.price, band, choice)
    mu, routes = _start(jobs, dual, choice, space, count, scale)
    last = accuracy / (4 * (routes + size))
    # The prices are final once the method has converged. It then converges again without the idle routes.
    converged, cleaned, lower, final = False, False, 0.0, 0
    for steps in range(_MOST_STEPS + 1):
        constant, _ = charge(dual, size)
        least, routed = _assemble(jobs, dual, choice, space, count, size, 0.0 if converged else mu, scale)
        if not cleaned:
            lower = constant + least
            keep(node, dual, size)
        if (converged and cleaned) or lower > cutoff + 1e-14 * abs(constant) or steps == _MOST_STEPS:
            break
        differentiate(dual, choice.loads, size, 0.0 if converged else _BARRIER * mu)
        slope = direction(dual.hessian, vectors, size, 1.0, dual.factor)
        longest, rise = reach(dual.slack, vectors, size)
        length = min(1.0, longest, _share_steps(jobs, dual, choice, space, count, size))
        if converged:
            _close_idle_routes(choice.shares, space, count)
            converged, cleaned, final = False, True, 0
            continue
        for p in range(size):
            vectors[POINT, p] = vectors[TRIAL, p] = vectors[POINT, p] + length * vectors[STEP, p]
        for s in range(count):
            for j in range(k):
                choice.shares[s, j] += length * space[SHARE_STEP, s, j]
                space[MARGIN, s, j] += length * space[MARGIN_STEP, s, j]
        if length > 0.5 and slope < 4 * (routes + size) * mu and rise < 0.5:
            # Damping makes a step look small too early, so the last must be tiny, or else the last of several.
            final += mu <= last and length == 1
            converged, mu = final > 0 and (slope < 1e-3 * mu or final > _LAST_STEPS), max(mu / 20, last)
    error, shortfall, cut = errors(node, dual.terms, choice.loads)
    return lower, constant + routed + shortfall, error, cut, count


@inner
def _cost(jobs: Jobs, price: Floats, i: int, j: int) -> float:
    cost = 0.0
    for f in range(FEATURES - ((jobs.masks[i, SERVED] >> j) & 1)):
        cost += price[j, f] * jobs.types[i, f]
    return cost


@inner
def _start(jobs: Jobs, dual: Dual, choice: Choice, space: Floats, count: int, scale: float) -> tuple[float, int]:
    """Equal shares, and margins far from 0. A closed route has share 0. Returns μ and the number of open routes."""
    k, spread, routes = len(dual.price), 0.01 * scale, 0
    for s in range(count):
        i, least, ways = choice.soft[s], math.inf, 0
        for j in range(k):
            is_open = (jobs.masks[i, ALLOWED] >> j) & 1 == 1 and dual.slots[MAIN, j] >= 0
            space[MARGIN, s, j] = _cost(jobs, dual.price, i, j) if is_open else math.inf
            least, ways = min(least, space[MARGIN, s, j]), ways + is_open
        for j in range(k):
            is_open = space[MARGIN, s, j] < math.inf
            choice.shares[s, j] = 1 / ways if is_open else 0.0
            space[MARGIN, s, j] = space[MARGIN, s, j] - least if is_open else 0.0
            spread += space[MARGIN, s, j]
        routes += ways
    spread /= max(routes, 1)
    for s in range(count):
        for j in range(k):
            space[MARGIN, s, j] += spread
    return spread / k, routes


@inner
def _assemble(
    jobs: Jobs, dual: Dual, choice: Choice, space: Floats, count: int, size: int, mu: float, scale: float
) -> tuple[float, float]:
    """Sum the loads, and start Newton's equations with the shares eliminated. Returns the least and the routed cost."""
    k, loads, scratch, vectors = len(dual.price), choice.loads, choice.scratch, dual.vectors
    least = 0.0
    for j in range(k):
        for f in range(FEATURES):
            loads[ROUTED, j, f] = loads[FIRM, j, f]
            least += dual.price[j, f] * loads[FIRM, j, f]
    routed = least
    for p in range(size):
        vectors[GRADIENT, p] = vectors[DRIFT, p] = 0.0
        for q in range(size):
            dual.hessian[p, q] = 0.0
    for s in range(count):
        i, cheapest, mass, main = choice.soft[s], math.inf, 0.0, 0
        for j in range(k):
            x, cost = choice.shares[s, j], _cost(jobs, dual.price, i, j)
            space[COST, s, j] = space[STIFFNESS, s, j] = space[PUSH, s, j] = 0.0
            if x > 0:
                margin = space[MARGIN, s, j] + _PROXIMAL * cost * cost / scale * x
                space[COST, s, j], space[STIFFNESS, s, j], space[PUSH, s, j] = cost, x / margin, mu / margin
                cheapest, routed, mass = min(cheapest, cost), routed + x * cost, mass + x / margin
                main = j if x / margin > space[STIFFNESS, s, main] else main
                for p in range(size):
                    scratch[j, p] = 0.0
                for f in range(FEATURES - ((jobs.masks[i, SERVED] >> j) & 1)):
                    loads[ROUTED, j, f] += x * jobs.types[i, f]
                    for p in range(size):
                        scratch[j, p] += dual.jacobian[j, f, p] * jobs.types[i, f]
        least += cheapest
        # Costs and their gradients are taken relative to the stiffest route's, or they would cancel.
        base, mean = space[COST, s, main], 0.0
        for p in range(size):
            scratch[k, p], scratch[k + 1, p] = scratch[main, p], 0.0
        for j in range(k):
            if choice.shares[s, j] > 0:
                space[COST, s, j] -= base
                mean += space[STIFFNESS, s, j] / mass * space[COST, s, j]
                for p in range(size):
                    scratch[j, p] -= scratch[k, p]
                    scratch[k + 1, p] += space[STIFFNESS, s, j] / mass * scratch[j, p]
        for j in range(k):
            if choice.shares[s, j] > 0:
                pull = space[PUSH, s, j] - space[STIFFNESS, s, j] * (space[COST, s, j] - mean)
                for p in range(size):
                    v = scratch[j, p] = scratch[j, p] - scratch[k + 1, p]
                    vectors[GRADIENT, p] += v * pull
                    for q in range(p + 1):
                        dual.hessian[p, q] += space[STIFFNESS, s, j] * v * scratch[j, q]
    for j in range(k):
        for f in range(FEATURES):
            loads[WEIGHTED, j, f] = loads[ROUTED, j, f]
    return least, routed


@inner
def _share_steps(jobs: Jobs, dual: Dual, choice: Choice, space: Floats, count: int, size: int) -> float:
    """The steps of shares and margins that go with the prices' step. Returns the longest that keeps them above 0."""
    k, change, fall = len(dual.price), choice.scratch, 1e-300
    for j in range(k):
        for f in range(FEATURES):
            change[j, f] = 0.0
            for p in range(size):
                change[j, f] += dual.jacobian[j, f, p] * dual.vectors[STEP, p]
    for s in range(count):
        level = mass = 0.0
        for j in range(k):
            space[COST, s, j] += _cost(jobs, change, choice.soft[s], j)
            level += space[STIFFNESS, s, j] * space[COST, s, j] - space[PUSH, s, j]
            mass += space[STIFFNESS, s, j]
        main, moved = 0, 0.0
        for j in range(k):
            space[SHARE_STEP, s, j] = space[PUSH, s, j] - space[STIFFNESS, s, j] * (space[COST, s, j] - level / mass)
            main = j if space[STIFFNESS, s, j] > space[STIFFNESS, s, main] else main
            moved += space[SHARE_STEP, s, j]
        # The stiffest route's step has the largest rounding error, so it takes up what the steps fail to cancel.
        space[SHARE_STEP, s, main] -= moved
        for j in range(k):
            x, z, step = choice.shares[s, j], space[MARGIN, s, j], space[SHARE_STEP, s, j]
            space[MARGIN_STEP, s, j] = 0.0
            if x > 0:
                space[MARGIN_STEP, s, j] = space[PUSH, s, j] / space[STIFFNESS, s, j] - z - z * step / x
                fall = max(fall, -step / x, -space[MARGIN_STEP, s, j] / z)
    return _TO_BOUNDARY / fall


@inner
def _close_idle_routes(shares: Floats, space: Floats, count: int) -> None:
    """Close the routes that only the barrier keeps open: a step towards μ = 0 would take most of their share."""
    for s in range(count):
        main = 0
        for j in range(shares.shape[1]):
            main = j if shares[s, j] > shares[s, main] else main
        for j in range(shares.shape[1]):
            if j != main and space[SHARE_STEP, s, j] < -0.7 * shares[s, j]:
                shares[s, main] += shares[s, j]
                shares[s, j] = 0.0
