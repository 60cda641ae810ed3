"""One pass over the types at given multipliers: each takes its cheapest queue, and is shared in a near tie."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import inner
from queuesplit.solvers.search.cells import GREATEST, LEAST, SUMS
from queuesplit.solvers.search.layout import (
    ALLOWED,
    COUNT,
    FEATURES,
    SERVED,
    A,
    Assignment,
    B,
    C,
    D,
    Dual,
    Jobs,
)


@inner
def assign(jobs: Jobs, unit_costs: Floats, tau: float, assignment: Assignment) -> int:
    """Sum the integral types per queue, and list the fractional ones. Returns their number.

    A type is fractional if a second queue costs it less than 1 + tau times the cheapest.
    """
    types, cells, masks = jobs.types, jobs.cells, jobs.masks
    integral, fractional = assignment.integral, assignment.fractional
    n, k, leaves = len(types), len(unit_costs), len(cells) // 2
    for j in range(k):
        for f in range(FEATURES):
            integral[j, f], assignment.unit_costs[j, f] = 0.0, unit_costs[j, f]
    width, count, cell = n // leaves, 0, 1
    while cell > 0:
        best = _queue_of_cell(jobs, unit_costs, tau, cell)
        if best >= 0:
            for f in range(FEATURES):
                integral[best, f] += cells[cell, SUMS, f]
        elif cell < leaves:
            cell *= 2
            continue
        else:
            for i in range((cell - leaves) * width, (cell - leaves + 1) * width):
                a, b, c, d, e = types[i, A], types[i, B], types[i, C], types[i, D], types[i, COUNT]
                first, second, best, allowed = math.inf, math.inf, 0, masks[i, ALLOWED]
                for j in range(k):
                    cost = unit_costs[j, A] * a + unit_costs[j, B] * b + unit_costs[j, C] * c + unit_costs[j, D] * d
                    cost += unit_costs[j, COUNT] * e
                    cost = cost if (allowed >> j) & 1 else math.inf
                    second = min(second, max(first, cost))
                    best = j if cost < first else best
                    first = min(first, cost)
                if second < first * (1 + tau) or (masks[i, SERVED] != 0 and b > 0):
                    fractional[count] = i
                    count += 1
                else:
                    for f in range(FEATURES):
                        integral[best, f] += types[i, f]
        # On to the next cell, depth first.
        while cell & 1:
            cell >>= 1
        cell += cell > 0
    return count


@inner
def _queue_of_cell(jobs: Jobs, unit_costs: Floats, tau: float, cell: int) -> int:
    """The queue that is clearly cheapest for every type in the cell, or -1."""
    cells, row, first, best = jobs.cells, len(jobs.types) + cell, math.inf, 0
    for j in range(len(unit_costs)):
        cost = 0.0
        for f in range(FEATURES):
            cost += unit_costs[j, f] * cells[cell, SUMS, f]
        if cost < first:
            first, best = cost, j
    clear = (jobs.masks[row, ALLOWED] >> best) & 1 == 1 and jobs.masks[row, SERVED] == 0
    for j in range(len(unit_costs)):
        margin = 0.0
        for f in range(FEATURES):
            extra = unit_costs[j, f] - (1 + tau) * unit_costs[best, f]
            margin += min(extra * cells[cell, LEAST, f], extra * cells[cell, GREATEST, f])
        clear &= j == best or margin >= 0
    return best if clear else -1


@inner
def type_cost(jobs: Jobs, unit_costs: Floats, i: int, j: int) -> float:
    cost = 0.0
    for f in range(paid_features(jobs, i, j)):
        cost += unit_costs[j, f] * jobs.types[i, f]
    return cost


@inner
def paid_features(jobs: Jobs, i: int, j: int) -> int:
    """A type that already counts as served by the queue does not pay for the last feature, its count."""
    return FEATURES - ((jobs.masks[i, SERVED] >> j) & 1)


@inner
def begin_sums(dual: Dual, assignment: Assignment, size: int) -> float:
    """Set the loads to those of the integral types, and the derivatives to 0. Returns what those types pay."""
    paid = 0.0
    for j in range(len(dual.queues)):
        for f in range(FEATURES):
            assignment.weighted[j, f] = assignment.routed[j, f] = assignment.integral[j, f]
            paid += dual.unit_costs[j, f] * assignment.integral[j, f]
    for p in range(size):
        dual.multipliers[p].gradient = dual.multipliers[p].drift = 0.0
        for q in range(size):
            dual.hessian[p, q] = 0.0
    return paid


@inner
def smooth(
    jobs: Jobs, dual: Dual, assignment: Assignment, tau: float, count: int, size: int
) -> tuple[float, float, float]:
    """Add the fractional types to the loads, and start the dual's derivatives with their part.

    A type's smoothed cost S solves Σ_j (1 + tau − cost_j / S)₊² = tau². It is concave, needs no scale of its own,
    and equals the least cost unless there is a near tie.
    Returns the least, the smoothed and the routed cost of all types.
    """
    types, masks, k = jobs.types, jobs.masks, len(dual.unit_costs)
    unit_costs, jacobian, y, hessian = dual.unit_costs, dual.jacobian, dual.multipliers, dual.hessian
    fractional, shares, scratch = assignment.fractional, assignment.shares, assignment.scratch
    over, weight, mean = k, k + 1, k + 2  # rows of the scratch; the first k hold each cost's gradient
    integral = begin_sums(dual, assignment, size)
    exact = smoothed = routed = 0.0
    for s in range(count):
        i, least = fractional[s], math.inf
        for j in range(k):
            cost = type_cost(jobs, unit_costs, i, j)
            scratch[over, j] = cost if (masks[i, ALLOWED] >> j) & 1 else math.inf
            least = min(least, scratch[over, j])
        for j in range(k):
            scratch[over, j] = (scratch[over, j] - least) / least
        shift = _shift(scratch, over, k, tau)

        mass = pull = lag = 0.0
        for j in range(k):
            z = scratch[over, j]
            e = scratch[weight, j] = max(tau - z - shift * (1 + z), 0.0) if z < tau else 0.0
            if e > 0:
                mass += e
                pull += e * (1 + z) * (1 + shift)
                lag += e * z
        exact += least
        smoothed += least / (1 + shift)
        routed += least * (1 + lag / mass)

        for p in range(size):
            scratch[mean, p] = 0.0
        for j in range(k):
            x = scratch[weight, j] / pull
            shares[s, j] = scratch[weight, j] / mass
            if x > 0:
                features = paid_features(jobs, i, j)
                for f in range(features):
                    assignment.weighted[j, f] += x * types[i, f]
                    assignment.routed[j, f] += shares[s, j] * types[i, f]
                for p in range(size):
                    slope = 0.0
                    for f in range(features):
                        slope += jacobian[j, f, p] * types[i, f]
                    scratch[j, p] = slope
                    scratch[mean, p] += x * slope
        for p in range(size):
            y[p].drift += scratch[mean, p] * tau * (tau - mass) / pull
        stiffness = (1 + shift) / (least * pull)
        for j in range(k):
            if 0 < shares[s, j] < 1:
                ratio = (1 + scratch[over, j]) * (1 + shift)
                offset = least * (scratch[over, j] - ratio * lag / pull) / (1 + shift)
                for p in range(size):
                    v = scratch[j, p] = scratch[j, p] - ratio * scratch[mean, p]
                    y[p].drift += stiffness * v * offset
                    for q in range(p + 1):
                        hessian[p, q] += stiffness * v * scratch[j, q]
    return integral + exact, integral + smoothed, integral + routed


@inner
def _shift(scratch: Floats, over: int, k: int, tau: float) -> float:
    """least / S − 1, from a quadratic over the queues in the tie. The dearest drops out while its weight is < 0."""
    limit = tau
    while True:
        gg = gh = hh = worst = 0.0
        for j in range(k):
            z = scratch[over, j]
            if z < limit:
                gg += (tau - z) * (tau - z)
                gh += (tau - z) * (1 + z)
                hh += (1 + z) * (1 + z)
                worst = max(worst, z)
        excess = gg - tau * tau
        shift = excess / (gh + np.sqrt(max(gh * gh - hh * excess, 0.0)))
        if tau - worst >= shift * (1 + worst) or worst == 0:
            return shift
        limit = worst
