"""One pass over the types at given prices: each takes its cheapest queue, softly where that is a near tie."""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner
from queuesplit.solvers.search.cells import GREATEST, LEAST, SUMS
from queuesplit.solvers.search.layout import (
    ALLOWED,
    COUNT,
    DRIFT,
    FEATURES,
    FIRM,
    GRADIENT,
    ROUTED,
    SERVED,
    WEIGHTED,
    A,
    B,
    C,
    Choice,
    D,
    Dual,
    Jobs,
)


@inner
def sweep(jobs: Jobs, price: Floats, tau: float, choice: Choice) -> int:
    """Sum the firm types per queue, and list the soft ones: those with a second queue within 1 + tau of the cheapest.

    Returns the number of soft types.
    """
    types, cells, masks, loads, soft = jobs.types, jobs.cells, jobs.masks, choice.loads, choice.soft
    n, k, leaves = len(types), len(price), len(cells) // 2
    for j in range(k):
        for f in range(FEATURES):
            loads[FIRM, j, f], choice.price[j, f] = 0.0, price[j, f]
    width, count, cell = n // leaves, 0, 1
    while cell > 0:
        first, best = math.inf, 0
        for j in range(k):
            cost = 0.0
            for f in range(FEATURES):
                cost += price[j, f] * cells[cell, SUMS, f]
            if cost < first:
                first, best = cost, j
        settled = (masks[n + cell, ALLOWED] >> best) & 1 == 1 and masks[n + cell, SERVED] == 0
        for j in range(k):
            margin = 0.0
            for f in range(FEATURES):
                extra = price[j, f] - (1 + tau) * price[best, f]
                margin += min(extra * cells[cell, LEAST, f], extra * cells[cell, GREATEST, f])
            settled &= j == best or margin >= 0
        if settled:
            for f in range(FEATURES):
                loads[FIRM, best, f] += cells[cell, SUMS, f]
        elif cell < leaves:
            cell *= 2
            continue
        else:
            for i in range((cell - leaves) * width, (cell - leaves + 1) * width):
                a, b, c, d, e = types[i, A], types[i, B], types[i, C], types[i, D], types[i, COUNT]
                first, second, best, allowed = math.inf, math.inf, 0, masks[i, ALLOWED]
                for j in range(k):
                    cost = price[j, A] * a + price[j, B] * b + price[j, C] * c + price[j, D] * d + price[j, COUNT] * e
                    cost = cost if (allowed >> j) & 1 else math.inf
                    second = min(second, max(first, cost))
                    best = j if cost < first else best
                    first = min(first, cost)
                if second < first * (1 + tau) or (masks[i, SERVED] != 0 and b > 0):
                    soft[count] = i
                    count += 1
                else:
                    for f in range(FEATURES):
                        loads[FIRM, best, f] += types[i, f]
        while cell & 1:
            cell >>= 1
        cell += cell > 0
    return count


@inner
def soften(jobs: Jobs, dual: Dual, choice: Choice, tau: float, count: int, size: int) -> tuple[float, float, float]:
    """Add the soft types to the loads, and start the dual's gradient, drift and Hessian with their part.

    A type's softened cost S solves Σ_j (1 + tau − cost_j / S)₊² = tau². It is concave, needs no scale of its own,
    and equals the least cost unless there is a near tie. The drift is how the gradient moves with log(tau).
    Returns the least, the softened and the routed cost of all types.
    """
    types, masks, k = jobs.types, jobs.masks, len(dual.price)
    price, jacobian, vectors, hessian = dual.price, dual.jacobian, dual.vectors, dual.hessian
    loads, soft, shares, scratch = choice.loads, choice.soft, choice.shares, choice.scratch
    over, weight, mean = k, k + 1, k + 2  # rows of the scratch; the first k hold each cost's gradient
    firm = 0.0
    for j in range(k):
        for f in range(FEATURES):
            loads[WEIGHTED, j, f] = loads[ROUTED, j, f] = loads[FIRM, j, f]
            firm += price[j, f] * loads[FIRM, j, f]
    for p in range(size):
        vectors[GRADIENT, p] = vectors[DRIFT, p] = 0.0
        for q in range(size):
            hessian[p, q] = 0.0

    exact = softened = routed = 0.0
    for s in range(count):
        i, least = soft[s], math.inf
        for j in range(k):
            cost = 0.0
            for f in range(FEATURES - ((masks[i, SERVED] >> j) & 1)):
                cost += price[j, f] * types[i, f]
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
        softened += least / (1 + shift)
        routed += least * (1 + lag / mass)

        for p in range(size):
            scratch[mean, p] = 0.0
        for j in range(k):
            x = scratch[weight, j] / pull
            shares[s, j] = scratch[weight, j] / mass
            if x > 0:
                features = FEATURES - ((masks[i, SERVED] >> j) & 1)
                for f in range(features):
                    loads[WEIGHTED, j, f] += x * types[i, f]
                    loads[ROUTED, j, f] += shares[s, j] * types[i, f]
                for p in range(size):
                    slope = 0.0
                    for f in range(features):
                        slope += jacobian[j, f, p] * types[i, f]
                    scratch[j, p] = slope
                    scratch[mean, p] += x * slope
        stiffness = (1 + shift) / (least * pull)
        for j in range(k):
            if 0 < shares[s, j] < 1:
                ratio = (1 + scratch[over, j]) * (1 + shift)
                offset = least * (scratch[over, j] - ratio * lag / pull)
                for p in range(size):
                    v = scratch[j, p] = scratch[j, p] - ratio * scratch[mean, p]
                    vectors[DRIFT, p] += stiffness * v * offset
                    for q in range(p + 1):
                        hessian[p, q] += stiffness * v * scratch[j, q]
    return firm + exact, firm + softened, firm + routed


@inner
def _shift(scratch: Floats, over: int, k: int, tau: float) -> float:
    """least / S − 1, from a quadratic over the queues in the tie; the dearest drops out while its weight is below 0."""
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
        shift = excess / (gh + math.sqrt(max(gh * gh - hh * excess, 0.0)))
        if tau - worst >= shift * (1 + worst) or worst == 0:
            return shift
        limit = worst
