"""Where new columns come from: the knapsack at a point, and the neighbours of a good column."""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    Corner,
    Pricing,
    at_corner,
    best_w,
    best_z,
    choose_shares,
    unit_cost,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import (
    Groups,
    Pool,
    best_column,
    store,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.workspace import (
    Workspace,
)
from queuesplit.solvers.runtime.compiling import inner


@inner
def _point(wait: float, capacity: float) -> Corner:
    return Corner(wait, 1 / capacity, 1 / (wait * capacity), capacity, capacity)


@inner
def keep(pool: Pool, first: int, end: int, most: int, g: int, x: Floats, column: tuple[float, float, float]) -> int:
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
def _shares_at(p: Pricing, point: Corner, w: float, z: float, fillings: Floats) -> None:
    """Fill the knapsack at a point. `p.scratch` is the first of the fillings."""
    corners = (point, point, point, point)
    outer_below = outer_above = z
    outer_share = 1.0
    if p.utilization < 1:
        _, _, w, outer_below, outer_above, outer_share = best_z(p, corners, 1, w, z, math.inf)
    mixed, heavier = fillings[1], fillings[2]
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
def add_neighbours(
    p: Pricing, groups: Groups, g: int, base: int, ceiling: float, most: int, pool: Pool, first: int, work: Workspace
) -> int:
    """The column at `base` with one type put in or left out. They show the master how the cost bends there."""
    end, wait, capacity = first, pool.wait[base], pool.capacity[base]
    point, x = _point(wait, capacity), work.fillings[1]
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
            _shares_at(p, point, w, z, work.fillings)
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


@inner
def fill_at(p: Pricing, wait: float, capacity: float, w: float, z: float, ceiling: float, work: Workspace) -> bool:
    """Fill the knapsack at (W, α), given guesses of w and z, unless those show that it cannot beat the ceiling."""
    if at_corner(p, _point(wait, capacity), w, z)[0] >= ceiling:
        return False
    _shares_at(p, _point(wait, capacity), w, z, work.fillings)
    return True
