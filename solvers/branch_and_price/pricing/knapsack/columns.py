"""New columns: the knapsack's shares at a point (W, α), each with the wait and capacity that suit it best."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.queues.allocation import slack_at_price
from queuesplit.models.queues.pollaczek_khinchine import capacity_for_wait, queue_wait
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    CAP,
    CHOSEN,
    HEAVIER,
    MIXED,
    MOMENT,
    PAID,
    PER_CAPACITY,
    PER_WAIT,
    SLOTS,
    TOP,
    WORK,
    Bracket,
    Corner,
    Pricing,
    best_w,
    cheapest,
)
from queuesplit.solvers.branch_and_price.pricing.pricer import LEEWAY
from queuesplit.solvers.runtime.compiling import inner, summing

COST, WAIT, CAPACITY, SHARES = range(4)
"""A row of the columns found holds these. The shares run to its end."""
_NEARBY = 0.02


@inner
def point(p: Pricing, wait: float, capacity: float) -> Corner:
    return Corner(wait, 1 / capacity, 1 / (wait * capacity), capacity, capacity, _fixed_cost(p, wait, capacity))


@inner
def _fixed_cost(p: Pricing, wait: float, capacity: float) -> float:
    return p.q * wait + (p.e * capacity**p.exponent if p.e > 0 else 0.0)


@summing
def fill(p: Pricing, at: Corner, best: Bracket) -> None:
    """Fill the knapsack, given `best_z` there. CHOSEN leaves its last type out, MIXED splits it, and HEAVIER has it."""
    types = p.types
    for i in range(types.shape[1]):
        types[MIXED, i] = 0.0
    for z, weight in ((best.below, 1 - best.share), (best.above, best.share)):
        if weight > 0:
            found = best_w(p, (at, at, at, at), 1, best.other, z, math.inf)
            for w, part in ((found.below, 1 - found.share), (found.above, found.share)):
                for i in range(types.shape[1]):
                    types[HEAVIER, i] = types[CHOSEN, i]
                cheapest(p, at, w + z, w * at.per_both)
                for i in range(types.shape[1]):
                    types[MIXED, i] += weight * part * types[CHOSEN, i]


@summing
def best_column(p: Pricing, row: int, guess: float, nudge: float) -> tuple[float, float, float]:
    """The cost, wait and capacity that are best for the shares in this row. The cost is inf if none fit the ranges.

    `guess` is near that capacity. `nudge` is a small weight on waiting, which keeps the wait finite.
    """
    types, A, B, C, D, paid = p.types, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(types.shape[1]):
        x = types[row, i]
        A, B, paid = A + x * types[MOMENT, i], B + x * types[WORK, i], paid + x * types[PAID, i]
        C, D = C + x * types[PER_WAIT, i], D + x * types[PER_CAPACITY, i]
    left, longest = p.room, p.longest
    for i in range(types.shape[1]):
        if types[row, i] * longest > LEEWAY * types[CAP, i]:
            longest = LEEWAY * types[CAP, i] / types[row, i]
    for i in range(types.shape[1] if left < math.inf else 0):
        left -= types[SLOTS, i] * types[row, i] / max(types[TOP, i], 1e-30)
    if left < -1e-9:
        return math.inf, 0.0, 0.0
    price = p.nu + (p.e * p.exponent * max(guess, 1e-60) ** (p.exponent - 1) if p.e > 0 else 0.0)
    wait, capacity = p.shortest, p.largest if price < 0 or B > 0 else p.smallest
    if B > 0:
        if p.smallest < p.largest and price > 0:
            capacity = B + slack_at_price(A * (C + p.q + nudge), B, D, price)[0]
            if p.shortest > 0:  # The column must claim that wait anyway.
                capacity = min(capacity, max(capacity_for_wait(A, B, p.shortest), np.sqrt(D / price)))
            needed = max(capacity_for_wait(A, B, longest), B / p.utilization, p.smallest)
            capacity = min(max(capacity, needed), p.largest)
        wait = max(queue_wait(A, capacity, capacity - B), p.shortest)
        if not (capacity > B and p.utilization * capacity * (1 + 1e-11) >= B and wait <= longest * (1 + 1e-9)):
            return math.inf, 0.0, 0.0
        wait = min(wait, longest)
    cost = C * wait + (D / capacity if D > 0 else 0.0) + p.nu * capacity + _fixed_cost(p, wait, capacity)
    return cost - paid, wait, capacity


@inner
def keep(found: Floats, count: int, column: tuple[float, float, float], types: Floats, row: int) -> int:
    """Keep the column in place of a dearer one nearby, or of the dearest. Returns the new count."""
    cost, wait, capacity = column
    place = 0
    for other in range(count):
        if abs(found[other, WAIT] - wait) <= _NEARBY * wait:  # noqa: SIM102
            if abs(found[other, CAPACITY] - capacity) <= _NEARBY * capacity:
                place = other
                break
        place = other if found[other, COST] > found[place, COST] else place
    else:
        if count < len(found):
            found[count, COST] = math.inf
            place, count = count, count + 1
    if cost < found[place, COST]:
        found[place, COST], found[place, WAIT], found[place, CAPACITY] = column
        for i in range(types.shape[1]):
            found[place, SHARES + i] = types[row, i]
    return count
