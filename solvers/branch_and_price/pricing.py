"""Pricing: each group's least reduced cost, bounded by bisecting boxes of log W and log α, and its best columns."""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.box_bound import (
    Corner,
    Pricing,
    at_corner,
    best_w,
    best_z,
    choose_shares,
    corners_of,
    per_corner,
    unit_cost,
)
from queuesplit.solvers.branch_and_price.columns import (
    Entries,
    Groups,
    Pool,
    best_column,
    cost_of,
    store,
    write_entries,
)
from queuesplit.solvers.compiling import inner, kernel

MOST_DEPTH = 200
LEAF, SPLIT_WAIT, SPLIT_CAPACITY = 0.0, 1.0, 2.0
"""How a recorded box ends. A leaf comes with its z and each corner's w, and a split with its position."""

# Logarithms stay within this, so that no product overflows.
_FARTHEST = 150.0


class Effort(NamedTuple):
    tolerance: float
    """How far below the best column a group's bound may end."""
    window: float
    """How much dearer than the best column a neighbour may be."""
    slack: float
    """The tolerance, as a share of what that column gains."""
    columns: int
    """The most new columns per group."""
    coarse: float
    """Boxes wider than this are searched for columns even if they cannot hold the best one."""
    neighbours: int
    """The most neighbours of one column."""
    boxes: int
    """The tolerance grows tenfold after each so many boxes."""


class Workspace(NamedTuple):
    vectors: Floats
    stack: Floats
    record: Floats
    """The boxes of all groups in preorder, or no rows if no certificate is wanted."""
    results: Floats
    """Per group: its bound, and the end of its boxes in `record`."""

    @classmethod
    def of(cls, n: int, k: int, recorded: int) -> "Workspace":
        return cls(np.zeros((6, n)), np.zeros((MOST_DEPTH + 2, 6)), np.zeros((recorded, 6)), np.zeros((2, k)))


@inner
def _pricing(loads: Floats, terms: Floats, pi: Floats, mu: Floats, groups: Groups, g: int, vectors: Floats) -> Pricing:
    """`mu` weighs the rows, the objective among them."""
    n, rows = len(pi), terms[groups.class_of[g]]
    c, d, earned = vectors[0], vectors[1], vectors[2]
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
    return Pricing(loads[0], loads[1], c, d, earned, low, high, slots, vectors[3], nu, max(q, 0.0), rho, room)


@inner
def _keep(pool: Pool, first: int, end: int, most: int, g: int, x: Floats, column: tuple[float, float, float]) -> int:
    """Keep the column in place of a worse one nearby, or of the worst. Returns the new end."""
    cost, wait, capacity = column
    place = first
    for position in range(first, end):
        if (
            abs(pool.wait[position] - wait) <= 0.02 * wait
            and abs(pool.capacity[position] - capacity) <= 0.02 * capacity
        ):
            place = position
            break
        if pool.reduced_cost[position] > pool.reduced_cost[place]:
            place = position
    else:
        if end - first < most:
            store(pool, end, g, x, column)
            return end + 1
    if cost < pool.reduced_cost[place]:
        store(pool, place, g, x, column)
    return end


@inner
def _shares_at(p: Pricing, point: Corner, w: float, z: float, vectors: Floats) -> None:
    """Fill the knapsack at a point. Leaves its exact filling in vectors[4], and a whole one in 3 and in 5."""
    corners = (point, point, point, point)
    outer_below = outer_above = z
    outer_share = 1.0
    if p.utilization < 1:
        _, _, w, outer_below, outer_above, outer_share = best_z(p, corners, 1, w, z, math.inf)
    mixed, heavier = vectors[4], vectors[5]
    for i in range(len(mixed)):
        mixed[i] = 0.0
    for z, weight in ((outer_below, 1 - outer_share), (outer_above, outer_share)):
        if weight > 0:
            found = best_w(p, corners, 1, w, z, math.inf)
            choose_shares(p, point, found.below, z)
            for i in range(len(mixed)):
                heavier[i] = p.scratch[i]
            choose_shares(p, point, found.above, z)
            for i in range(len(mixed)):
                mixed[i] += weight * (heavier[i] + found.share * (p.scratch[i] - heavier[i]))


@inner
def _middle(low: float, high: float) -> float:
    """A half-line is cut at distances that double."""
    if high == math.inf:
        return 0.0 if low == -math.inf else low + max(2.0, abs(low) / 2)
    return high - max(2.0, abs(high) / 2) if low == -math.inf else (low + high) / 2


@inner
def _reach(low: float, high: float) -> float:
    """The width that decides which side to split. A half-line matters less the farther out it begins."""
    if high - low < math.inf or low == -high:
        return high - low
    return 8 * math.exp(-max(0.0, low if high == math.inf else -high) / 6)


@inner
def _waiting_cost(p: Pricing, at: Corner, z: float) -> float:
    """Where this, w and z are 0, as in an empty queue, the wait makes no difference and splitting it gains nothing."""
    choose_shares(p, at, 0.0, z)
    weight = p.q
    for i in range(len(p.c)):
        weight += p.c[i] * p.scratch[i]
    return weight * at.wait if at.wait > 0 or weight == 0 else math.inf


@inner
def _price_group(
    p: Pricing, groups: Groups, g: int, level: float, effort: Effort, pool: Pool, first: int, work: Workspace, seen: int
) -> tuple[float, float, int, int]:
    """Search depth first. Returns the bound, the best reduced cost, the pool's end and the count of boxes."""
    stack, end, best, lower, tolerance = work.stack, first, level, math.inf, effort.tolerance
    stack[0, 0], stack[0, 1] = math.log(groups.wait[0, g]), math.log(groups.wait[1, g])
    stack[0, 2], stack[0, 3] = math.log(groups.capacity[0, g]), max(math.log(groups.capacity[1, g]), -_FARTHEST)
    stack[0, 4], stack[0, 5] = max(p.nu, 1.0), 0.0
    top, ws = 0, stack[MOST_DEPTH + 1]
    for visited in range(1, 1 << 60):
        u0, u1, v0, v1, w, z = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4], stack[top, 5]
        if visited % effort.boxes == 0:
            tolerance *= 10
        width = max(u1 - u0, v1 - v0)
        enough = best - max(tolerance, effort.slack * (level - best) if level < math.inf else 0.1 * abs(best))
        enough = enough if best < math.inf else 1e12
        if width > effort.coarse and level < math.inf:
            enough = max(enough, level - max(tolerance, 0.1 * (level - best)))
        corners, used = corners_of(u0, u1, v0, v1), 2 if v0 == v1 else 4
        bound, z, w, _, _, _ = best_z(p, corners, used, w, z, enough)
        ws[0] = ws[1] = ws[2] = ws[3] = w
        if bound < enough and width < 1.0:
            bound = max(bound, per_corner(p, corners, used, z, enough, ws))
            if bound < enough:
                ws[0] = ws[1] = ws[2] = ws[3] = w
        u, v = _middle(u0, u1), _middle(v0, v1)
        by_wait = _reach(u0, u1) > 1.5 * _reach(v0, v1)
        if by_wait and v0 < v1 and (w + z) * corners[1].capacity <= tolerance:
            by_wait = _waiting_cost(p, corners[1], z) * min(1.0, u1 - u0) ** 2 > tolerance
        full = 0 < len(work.record) < seen + visited + (MOST_DEPTH + 2) * len(groups.size)
        leaf = (
            bound >= enough
            or (u1 - u0 if by_wait else v1 - v0) < 1e-9
            or abs(u if by_wait else v) > _FARTHEST
            or top >= MOST_DEPTH
            or full
        )
        if len(work.record):
            record = work.record[seen + visited - 1]
            record[0] = LEAF if leaf else SPLIT_WAIT if by_wait else SPLIT_CAPACITY
            record[1] = z if leaf else u if by_wait else v
            record[2], record[3], record[4], record[5] = ws[0], ws[1], ws[2], ws[3]
        if leaf:
            lower, top = min(lower, bound), top - 1
            if top < 0:
                return lower, best, end, seen + visited
            continue

        wait, capacity = math.exp(u), math.exp(v)
        point = Corner(wait, 1 / capacity, 1 / (wait * capacity), capacity, capacity)
        if effort.coarse < width < math.inf or at_corner(p, point, w, z)[0] < best:
            _shares_at(p, point, w, z, work.vectors)
            for option in range(3, 6):
                x = work.vectors[option]
                column = best_column(p, groups, g, x, 0.05 * tolerance / wait)
                best = min(best, column[0])
                if column[0] < level - 0.1 * effort.tolerance:
                    end = _keep(pool, first, end, effort.columns, g, x, column)
        stack[top, 4], stack[top, 5] = w, z
        for field in range(6):
            stack[top + 1, field] = stack[top, field]
        if by_wait:
            stack[top, 0] = stack[top + 1, 1] = u
        else:
            stack[top, 2] = stack[top + 1, 3] = v
        top += 1
    return -math.inf, best, end, seen


@inner
def _add_neighbours(
    p: Pricing, groups: Groups, g: int, base: int, ceiling: float, most: int, pool: Pool, first: int, work: Workspace
) -> int:
    """The column at `base` with one type put in or left out. They show the master how the cost bends there."""
    end, wait, capacity = first, pool.wait[base], pool.capacity[base]
    point, x = Corner(wait, 1 / capacity, 1 / (wait * capacity), capacity, capacity), work.vectors[4]
    if not point.per_both < math.inf:
        return end
    _, z, w, _, _, _ = best_z(p, (point, point, point, point), 1, max(p.nu, 1.0), 0.0, math.inf)
    for i in range(len(x)):
        unit, paid = unit_cost(p, i, point, w, z), p.pi[i]
        if p.low[i] == p.high[i] or pool.reduced_cost[base] + 0.5 * abs(unit) * (p.high[i] - p.low[i]) > ceiling:
            continue
        wanted = p.high[i] if 2 * pool.shares[base, i] < p.low[i] + p.high[i] else p.low[i]
        column = (math.inf, 0.0, 0.0)
        if groups.capacity[0, g] < groups.capacity[1, g] and p.room == math.inf:
            for other in range(len(x)):
                x[other] = wanted if other == i else pool.shares[base, other]
            column = best_column(p, groups, g, x, 1e-9 / wait)
        if column[0] > ceiling:
            p.pi[i] += (1.0 if wanted == p.high[i] else -1.0) * (abs(paid) + 2 * abs(unit))
            _shares_at(p, point, w, z, work.vectors)
            p.pi[i] = paid
            column = best_column(p, groups, g, x, 1e-9 / wait)
        if column[0] <= ceiling and end - first < most:
            store(pool, end, g, x, column)
            end += 1
        elif column[0] <= ceiling:
            worst = first
            for position in range(first, end):
                worst = position if pool.reduced_cost[position] > pool.reduced_cost[worst] else worst
            ceiling = pool.reduced_cost[worst]
            if column[0] < ceiling:
                store(pool, worst, g, x, column)
    return end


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
    """Add columns that beat those in the pool, and fill `work.results`. Returns the pool's end, and the boxes."""
    end, seen = first, 0
    for g in range(len(groups.size)):
        p = _pricing(loads, terms, pi, mu, groups, g, work.vectors)
        level = math.inf
        for position in range(first):
            if pool.group[position] == g:
                level = min(level, cost_of(p, pool.shares[position], pool.wait[position], pool.capacity[position]))
        start = end
        work.results[0, g], best, end, seen = _price_group(p, groups, g, level, effort, pool, start, work, seen)
        work.results[1, g], found = seen, end
        for _ in range(min(found - start, int(groups.size[g]))):
            base = start
            for position in range(start, found):
                base = position if pool.reduced_cost[position] < pool.reduced_cost[base] else base
            end = _add_neighbours(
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
    end, x = 0, work.vectors[4]
    for g in range(len(groups.size)):
        p = _pricing(loads, terms, pi, mu, groups, g, work.vectors)
        store(pool, end, g, p.low, best_column(p, groups, g, p.low, 1e-9))
        end += pool.reduced_cost[end] < math.inf
        for position in range(len(given.group)):
            if given.group[position] >= 0 and given.group[position] != source[g]:
                continue
            A = B = taken = 0.0
            moved = False
            for i in range(len(x)):
                x[i] = min(max(given.shares[position, i], p.low[i]), p.high[i])
                moved |= x[i] != given.shares[position, i]
                A, B = A + x[i] * p.a[i], B + x[i] * p.b[i]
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
