"""Columns: how given shares become one, and its entries in the master."""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.queues.allocation import slack_at_price
from queuesplit.models.queues.pollaczek_khinchine import capacity_for_wait, queue_wait
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import Pricing
from queuesplit.solvers.runtime.compiling import inner, summing

# HiGHS cannot balance entries beyond these sizes.
_SMALLEST, _LARGEST = 1e-12, 1e10


class Groups(NamedTuple):
    """A node's queues, with those that have the same ranges taken as one group."""

    size: Floats
    class_of: Integers
    wait: Floats
    capacity: Floats
    shares: Floats
    slots: Floats
    room: Floats
    utilization: Floats


class Pool(NamedTuple):
    """Columns, one per position."""

    group: Integers
    wait: Floats
    capacity: Floats
    shares: Floats
    reduced_cost: Floats


@summing
def _sums(p: Pricing, x: Floats) -> tuple[float, float, float, float, float]:
    A = B = C = D = earned = 0.0
    for i in range(len(x)):
        A += x[i] * p.a[i]
        B += x[i] * p.b[i]
        C += x[i] * p.c[i]
        D += x[i] * p.d[i]
        earned += x[i] * p.pi[i]
    return A, B, C + p.q, D, earned


@inner
def cost_of(p: Pricing, x: Floats, wait: float, capacity: float) -> float:
    _, _, C, D, earned = _sums(p, x)
    return C * wait + (D / capacity if D > 0 else 0.0) + p.nu * capacity - earned


@inner
def best_column(p: Pricing, groups: Groups, g: int, x: Floats, nudge: float) -> tuple[float, float, float]:
    """The reduced cost, wait and capacity that are best for these shares. The cost is inf if none fit the ranges.

    `nudge` is a small weight on waiting, which keeps the wait finite where nothing else does.
    """
    A, B, C, D, earned = _sums(p, x)
    shortest, longest = groups.wait[0, g], groups.wait[1, g]
    smallest, largest = groups.capacity[0, g], groups.capacity[1, g]
    largest = min(largest, max(_LARGEST**0.5, smallest))
    if B <= 0:
        capacity = smallest if p.nu >= 0 else largest
        return C * shortest + p.nu * capacity - earned, shortest, capacity
    capacity = largest
    if smallest < largest and p.nu > 0:
        capacity = B + slack_at_price(A * (C + nudge), B, D, p.nu)[0]
        if shortest > 0:  # The column must claim that wait anyway.
            capacity = min(capacity, max(capacity_for_wait(A, B, shortest), np.sqrt(D / p.nu)))
        capacity = min(max(capacity, capacity_for_wait(A, B, longest), B / p.utilization, smallest), largest)
    wait = max(queue_wait(A, capacity, capacity - B), shortest)
    if not (capacity > B and p.utilization * capacity * (1 + 1e-11) >= B and wait <= longest * (1 + 1e-9)):
        return math.inf, 0.0, 0.0
    wait = min(wait, longest)
    return C * wait + D / capacity + p.nu * capacity - earned, wait, capacity


@inner
def store(pool: Pool, position: int, g: int, x: Floats, column: tuple[float, float, float]) -> None:
    pool.group[position] = g
    pool.reduced_cost[position], pool.wait[position], pool.capacity[position] = column
    for i in range(len(x)):
        pool.shares[position, i] = x[i]


class Entries(NamedTuple):
    """New columns for HiGHS, in compressed form. The rows are the types', the instance's, and the groups'."""

    cost: Floats
    starts: Integers
    rows: Integers
    values: Floats


@summing
def _row_value(terms: Floats, x: Floats, wait: float) -> float:
    value, n = 0.0, len(x)
    for i in range(n):
        value += x[i] * (terms[i] + wait * terms[n + i])
    return value


@inner
def write_entries(terms: Floats, d: Floats, groups: Groups, pool: Pool, first: int, end: int, out: Entries) -> int:
    """For the columns from `first` to `end`. Those with too large an entry are dropped. Returns the new end."""
    n, kept, filled = len(d), first, 0
    for position in range(first, end):
        g, x, wait, capacity = pool.group[position], pool.shares[position], pool.wait[position], pool.capacity[position]
        out.starts[kept - first] = filled
        service, largest = 0.0, 0.0
        for i in range(n):
            if x[i] > _SMALLEST:
                out.rows[filled], out.values[filled] = i, x[i]
                filled += 1
                service += x[i] * d[i] / capacity if d[i] > 0 else 0.0
        for r in range(terms.shape[1]):
            row = terms[groups.class_of[g], r]
            value = _row_value(row, x, wait) + row[2 * n] * capacity + row[2 * n + 1] * wait + row[2 * n + 2] * service
            largest = max(largest, abs(value))
            if r == 0:
                out.cost[kept - first] = value
            elif abs(value) > _SMALLEST:
                out.rows[filled], out.values[filled] = n + r - 1, value
                filled += 1
        out.rows[filled], out.values[filled] = n + terms.shape[1] - 1 + g, 1.0
        filled += 1
        if largest < _LARGEST:
            store(pool, kept, g, x, (pool.reduced_cost[position], wait, capacity))
            kept += 1
        else:
            filled = out.starts[kept - first]
    out.starts[kept - first] = filled
    return kept
