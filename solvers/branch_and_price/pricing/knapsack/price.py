"""Pricing: from the master's multipliers to each group's least reduced cost, and to new columns."""

import math

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    Pricing,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_search import search_boxes
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import (
    Entries,
    Groups,
    Pool,
    best_column,
    cost_of,
    store,
    write_entries,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.new_columns import add_neighbours
from queuesplit.solvers.branch_and_price.pricing.knapsack.workspace import (
    Effort,
    Workspace,
)
from queuesplit.solvers.runtime.compiling import inner, kernel


@inner
def _pricing(loads: Floats, terms: Floats, pi: Floats, mu: Floats, groups: Groups, g: int, work: Workspace) -> Pricing:
    """`mu` weighs the rows, the objective among them."""
    n, rows = len(pi), terms[groups.class_of[g]]
    c, d, earned = work.weights[0], work.weights[1], work.weights[2]
    nu = q = service = 0.0
    for i in range(n):
        c[i], earned[i] = 0.0, pi[i]
    for r in range(len(mu)):
        if mu[r] != 0:
            nu += mu[r] * rows[r, 2 * n]
            q += mu[r] * rows[r, 2 * n + 1]
            service += mu[r] * rows[r, 2 * n + 2]
            for i in range(n):
                earned[i] -= mu[r] * rows[r, i]
                c[i] += mu[r] * rows[r, n + i]
    for i in range(n):
        c[i], d[i] = max(c[i], 0.0), max(service, 0.0) * loads[3, i]
    low, high, rho = groups.shares[0, g], groups.shares[1, g], groups.utilization[g]
    slots, room = groups.slots[g], groups.room[g]
    return Pricing(loads[0], loads[1], c, d, earned, low, high, slots, work.fillings[0], nu, max(q, 0.0), rho, room)


@kernel
def price(
    loads: Floats,
    terms: Floats,
    pi: Floats,
    mu: Floats,
    groups: Groups,
    effort: Effort,
    pool: Pool,
    first: int,
    work: Workspace,
    out: Entries,
) -> tuple[int, int]:
    """Add columns that beat those in the pool, and fill `work.bounds`. Returns the pool's end, and the boxes."""
    end, seen = first, 0
    for g in range(len(groups.size)):
        p = _pricing(loads, terms, pi, mu, groups, g, work)
        level = math.inf
        for position in range(first):
            if pool.group[position] == g:
                level = min(level, cost_of(p, pool.shares[position], pool.wait[position], pool.capacity[position]))
        start = end
        work.bounds[g], best, end, seen = search_boxes(p, groups, g, level, effort, pool, start, work, seen)
        work.ends[g], found = seen, end
        for _ in range(min(found - start, int(groups.size[g]))):
            base = start
            for position in range(start, found):
                base = position if pool.reduced_cost[position] < pool.reduced_cost[base] else base
            end = add_neighbours(
                p, groups, g, base, max(level, best + effort.window), effort.neighbours, pool, end, work
            )
            pool.reduced_cost[base] = math.inf
    return write_entries(terms, loads[3], groups, pool, first, end, out), seen


@kernel
def adapt(
    loads: Floats,
    terms: Floats,
    pi: Floats,
    mu: Floats,
    groups: Groups,
    given: Pool,
    source: Integers,
    pool: Pool,
    work: Workspace,
    out: Entries,
) -> int:
    """Fill the pool with the columns of another node, moved into the ranges. Returns the pool's end.

    A group takes those of its `source` group, and those of group -1.
    """
    end, x = 0, work.fillings[1]
    for g in range(len(groups.size)):
        p = _pricing(loads, terms, pi, mu, groups, g, work)
        store(pool, end, g, p.low, best_column(p, groups, g, p.low, 1e-9))
        end += pool.reduced_cost[end] < math.inf
        for position in range(len(given.group)):
            if given.group[position] >= 0 and given.group[position] != source[g]:
                continue
            B = taken = 0.0
            moved = False
            for i in range(len(x)):
                x[i] = min(max(given.shares[position, i], p.low[i]), p.high[i])
                moved |= x[i] != given.shares[position, i]
                B += x[i] * p.b[i]
                taken += p.slots[i] * x[i] / p.high[i] if x[i] > 0 else 0.0
            wait, capacity = given.wait[position], given.capacity[position]
            inside = groups.wait[0, g] <= wait <= groups.wait[1, g] and p.utilization * capacity >= B
            if inside and not moved and groups.capacity[0, g] <= capacity <= groups.capacity[1, g]:
                column = (0.0, wait, capacity)
            else:
                column = best_column(p, groups, g, x, 1e-9)
            if column[0] < math.inf and taken <= p.room + 1e-9 and end < len(pool.group) // 3:
                store(pool, end, g, x, column)
                end += 1
    return write_entries(terms, loads[3], groups, pool, 0, end, out)
