"""Good assignments of whole types: simulated annealing, descent, and opening queues one at a time.

At a price of capacity the queues are independent, so a move costs two small evaluations. The price follows the plan:
`refresh` must run after each of the other kernels.
"""

import math
from typing import NamedTuple

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.queues.allocation import allocate, slack_at_price
from queuesplit.models.queues.pollaczek_khinchine import capacity_for_wait, queue_cost
from queuesplit.solvers.runtime.compiling import inner, kernel, summing

_MODULUS = 2**31 - 1  # Park and Miller's generator, which needs no more than 64 bits
PRICE, VALUE, PENALTY, SEED = range(4)


class Limits(NamedTuple):
    loads: Floats
    """Per row: a, b, c, d, and how many types it stands for."""
    allowed: Mask
    capacity: Floats
    utilization: Floats
    room: Floats
    wait: Floats
    type_wait: Floats
    limited: Integers
    apart: Integers
    """Pairs of rows."""
    total: float


class WholeRouting(NamedTuple):
    queue_of: Integers
    sums: Floats
    """The sums of `Limits.loads`, by queue."""
    costs: Floats
    least: Floats
    capacities: Floats
    state: Floats
    """The price of capacity, the value (inf if a constraint fails), the cost of a failure, and the random seed."""


@inner
def _least_capacity(limits: Limits, at: WholeRouting, j: int) -> float:
    A, B, longest = at.sums[0, j], at.sums[1, j], limits.wait[j]
    for i in limits.limited:
        if at.queue_of[i] == j:
            longest = min(longest, limits.type_wait[i])
    return max(limits.capacity[0, j], B / limits.utilization[j], capacity_for_wait(A, B, longest) * (1 + 1e-12))


@inner
def _failures(limits: Limits, at: WholeRouting, j: int) -> float:
    count = max(0.0, at.sums[4, j] - limits.room[j])
    for pair in range(len(limits.apart)):
        if at.queue_of[limits.apart[pair, 0]] == j and at.queue_of[limits.apart[pair, 1]] == j:
            count += 1
    return count


@summing
def _cost(limits: Limits, at: WholeRouting, j: int) -> float:
    """The queue's cost with its capacity paid for, or a penalty that grows with how far it is from feasible."""
    A, B, C, D, price = at.sums[0, j], at.sums[1, j], at.sums[2, j], at.sums[3, j], at.state[PRICE]
    if at.sums[4, j] < 0.5:
        return price * limits.capacity[0, j]
    least, size, failures = _least_capacity(limits, at, j), limits.capacity[1, j], _failures(limits, at, j)
    if least > size * (1 + 1e-12) or size <= B * (1 + 1e-9) or not min(A, B, C) > 0:
        return at.state[PENALTY] * (1 + failures + 10 * (least - size)) + price * least
    if least < size and price > 0:
        size = min(size, max(least, B + slack_at_price(A * C, B, D, price)[0]))
    return min(queue_cost(A, C, D, size, size - B), at.state[PENALTY]) + price * size + at.state[PENALTY] * failures


@inner
def _shift(limits: Limits, at: WholeRouting, i: int, j: int) -> None:
    old = at.queue_of[i]
    at.queue_of[i] = j
    for row in range(5):
        at.sums[row, old] -= limits.loads[i, row]
        at.sums[row, j] += limits.loads[i, row]


@kernel
def refresh(limits: Limits, at: WholeRouting) -> None:
    """Sum afresh, find the best capacities, and from them the value and the price."""
    k, fails, free = len(at.costs), False, False
    for j in range(k):
        for row in range(5):
            at.sums[row, j] = 0.0
    for i in range(len(at.queue_of)):
        for row in range(5):
            at.sums[row, at.queue_of[i]] += limits.loads[i, row]
    needed = 0.0
    for j in range(k):
        least = _least_capacity(limits, at, j)
        fails |= least > limits.capacity[1, j] * (1 + 1e-12) or _failures(limits, at, j) > 0
        free |= limits.capacity[0, j] < limits.capacity[1, j]
        at.capacities[j] = at.least[j] = min(least, limits.capacity[1, j])
        needed += at.least[j]
    price = allocate(at.sums, at.least, limits.capacity[1], limits.total, at.capacities) if free else 0.0
    value = math.inf if fails or price == math.inf else 0.0
    if price < math.inf:
        at.state[PRICE] = price
    elif needed > limits.total:
        at.state[PRICE] = min(2 * at.state[PRICE] + 1, at.state[PENALTY])
    for j in range(k):
        at.costs[j], slack = _cost(limits, at, j), at.capacities[j] - at.sums[1, j]
        if at.sums[1, j] > 0:
            cost = queue_cost(at.sums[0, j], at.sums[2, j], at.sums[3, j], at.capacities[j], slack)
            value += cost if slack > 0 else math.inf
    at.state[VALUE] = value


@summing
def _try(limits: Limits, at: WholeRouting, i: int, j: int, partner: int, allowance: float) -> bool:
    """Move row i to queue j, and the partner (unless -1) the other way, if that costs less than the allowance."""
    old = at.queue_of[i]
    if old == j or limits.allowed[j, i] == 0 or (partner >= 0 and limits.allowed[old, partner] == 0):
        return False
    _shift(limits, at, i, j)
    if partner >= 0:
        _shift(limits, at, partner, old)
    source, target = _cost(limits, at, old), _cost(limits, at, j)
    if source + target < (at.costs[old] + at.costs[j]) * (1 - 1e-12) + allowance:
        at.costs[old], at.costs[j] = source, target
        return True
    _shift(limits, at, i, old)
    if partner >= 0:
        _shift(limits, at, partner, j)
    return False


@inner
def _random(at: WholeRouting) -> float:
    at.state[SEED] = int(at.state[SEED]) * 48271 % _MODULUS
    return at.state[SEED] / _MODULUS


@kernel
def sweep(limits: Limits, at: WholeRouting, swaps: bool, temperature: float) -> bool:
    """Returns whether anything moved.

    At a temperature of 0 it tries each move of a row, and each swap if asked. Else it tries ten at random for each row.
    """
    n, k, moved = len(at.queue_of), len(at.costs), False
    for row in range(n):
        for attempt in range(10 if temperature else k + row * swaps):
            i, j, partner, allowance = row, attempt, attempt - k, 0.0
            if temperature:
                i, allowance = int(_random(at) * n), -temperature * math.log(_random(at))
                j, partner = int(_random(at) * k), -1 if _random(at) < 0.4 else int(_random(at) * n)
            elif not (swaps or j == 0 or at.sums[4, j] > 0.5 or at.sums[4, j - 1] > 0.5):
                continue  # One empty queue stands for the next.
            moved |= _try(limits, at, i, j if partner < 0 else at.queue_of[partner], partner, allowance)
    return moved


@kernel
def open_queue(limits: Limits, at: WholeRouting, j: int, orders: Integers) -> tuple[int, int, int]:
    """The best way to move to the empty queue j the first rows of another: that queue, the order, and how many rows."""
    gain, best = 0.0, (0, 0, 0)
    for old in range(len(at.costs)):
        for order in range(len(orders) if at.sums[4, old] > 0.5 and old != j else 0):
            for place in range(orders.shape[1]):
                i = orders[order, place]
                if at.queue_of[i] == old and limits.allowed[j, i] > 0:
                    _shift(limits, at, i, j)
                    saved = (at.costs[old] + at.costs[j]) * (1 - 1e-9) - _cost(limits, at, old) - _cost(limits, at, j)
                    if saved > gain:
                        gain, best = saved, (old, order, place + 1)
            for i in range(len(at.queue_of)):
                if at.queue_of[i] == j:
                    _shift(limits, at, i, old)
    return best


@kernel
def cut_into_runs(limits: Limits, at: WholeRouting, blocks: Floats, costs: Floats, cuts: Integers) -> None:
    """The best runs of consecutive blocks of rows, for queues that are all alike: a shortest path.

    `costs` and `cuts` have a row per count of queues, from 0, and a column per count of blocks, from 0.
    """
    for end in range(1, len(blocks) + 1):
        for row in range(5):
            at.sums[row, 0] = 0.0
        for start in range(end - 1, -1, -1):
            for row in range(5):
                at.sums[row, 0] += blocks[start, row]
            cost = _cost(limits, at, 0)
            for count in range(1, len(costs)):
                if costs[count - 1, start] + cost < costs[count, end]:
                    costs[count, end], cuts[count, end] = costs[count - 1, start] + cost, start
