"""One group's least reduced cost, by bisecting boxes of log W and log α."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    Corner,
    Pricing,
    best_z,
    choose_shares,
    corners_of,
    per_corner,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import (
    Groups,
    Pool,
    best_column,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.new_columns import fill_at, keep
from queuesplit.solvers.branch_and_price.pricing.knapsack.workspace import (
    LEAF,
    MOST_DEPTH,
    SPLIT_CAPACITY,
    SPLIT_WAIT,
    Effort,
    Workspace,
)
from queuesplit.solvers.runtime.compiling import inner

# Logarithms stay within this, so that no product overflows; and a side is not split below this width.
_FARTHEST, _NARROWEST = 150.0, 1e-9
# The error in log α weighs more, so the wait is split only if its side is so many times as wide.
_ASPECT = 1.5
# A bound above this, in units of the objective, is as good as infinite.
_HUGE = 1e12

Sides = tuple[float, float, float, float]
"""The ends of log W and of log α."""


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
    return 8 * np.exp(-max(0.0, low if high == math.inf else -high) / 6)


@inner
def _weight_on_waiting(p: Pricing, at: Corner, z: float) -> float:
    choose_shares(p, at, 0.0, z)
    weight = p.q
    for i in range(len(p.c)):
        weight += p.c[i] * p.scratch[i]
    return weight


@inner
def _enough(level: float, best: float, tolerance: float, width: float, effort: Effort) -> float:
    """The bound that closes a box. `level` is the pool's best reduced cost, and `best` counts the new columns too."""
    if level == math.inf:
        return best - max(tolerance, 0.1 * abs(best)) if best < math.inf else _HUGE
    if width > effort.coarse:
        return level - max(tolerance, 0.1 * (level - best))
    return best - max(tolerance, effort.slack * (level - best))


@inner
def _bound(p: Pricing, box: Sides, w: float, z: float, enough: float, corner_w: Floats) -> tuple[float, float, float]:
    """The box's bound, with the best common w and z. `corner_w` gets the four w that prove it."""
    u0, u1, v0, v1 = box
    corners, used = corners_of(u0, u1, v0, v1), 2 if v0 == v1 else 4
    bound, z, w, _, _, _ = best_z(p, corners, used, w, z, enough)
    corner_w[0] = corner_w[1] = corner_w[2] = corner_w[3] = w
    if bound < enough and max(u1 - u0, v1 - v0) < 1:
        bound = max(bound, per_corner(p, corners, used, z, enough, corner_w))
        if bound < enough:
            corner_w[0] = corner_w[1] = corner_w[2] = corner_w[3] = w
    return bound, w, z


@inner
def _splits_wait(p: Pricing, box: Sides, w: float, z: float, tolerance: float) -> bool:
    u0, u1, v0, v1 = box
    if _reach(u0, u1) <= _ASPECT * _reach(v0, v1):
        return False
    if v0 == v1 or (w + z) * np.exp(v1) > tolerance:
        return True
    # Where w, z and that weight are 0, as in an empty queue, the wait makes no difference.
    weight = _weight_on_waiting(p, corners_of(u0, u1, v0, v1)[1], z)
    return weight > 0 and (u0 == -math.inf or weight * (np.exp(u1) - np.exp(u0)) > tolerance)


@inner
def _record(work: Workspace, position: int, kind: float, value: float) -> None:
    if len(work.record):
        work.record[position, 0], work.record[position, 1] = kind, value
        for corner in range(4):
            work.record[position, 2 + corner] = work.corner_w[corner]


@inner
def search_boxes(
    p: Pricing, groups: Groups, g: int, level: float, effort: Effort, pool: Pool, first: int, work: Workspace, seen: int
) -> tuple[float, float, int, int]:
    """Depth first. Returns the bound, the best reduced cost, the pool's end, and `seen` plus the count of boxes."""
    stack, top, end, best, lower, tolerance = work.stack, 0, first, level, math.inf, effort.tolerance
    stack[0, 0], stack[0, 1] = np.log(groups.wait[0, g]), np.log(groups.wait[1, g])
    stack[0, 2], stack[0, 3] = np.log(groups.capacity[0, g]), max(np.log(groups.capacity[1, g]), -_FARTHEST)
    stack[0, 4], stack[0, 5] = max(p.nu, 1.0), 0.0
    room = len(work.record) - (MOST_DEPTH + 2) * len(groups.size) if len(work.record) else 1 << 60
    for position in range(seen, 1 << 60):
        box = u0, u1, v0, v1 = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        tolerance *= 10 if (position - seen + 1) % effort.boxes == 0 else 1
        width, u, v = max(u1 - u0, v1 - v0), _middle(u0, u1), _middle(v0, v1)
        enough = _enough(level, best, tolerance, width, effort)
        bound, w, z = _bound(p, box, stack[top, 4], stack[top, 5], enough, work.corner_w)
        by_wait = bound < enough and _splits_wait(p, box, w, z, tolerance)
        at, side = (u, u1 - u0) if by_wait else (v, v1 - v0)
        if bound >= enough or side < _NARROWEST or abs(at) > _FARTHEST or top == MOST_DEPTH or position >= room:
            _record(work, position, LEAF, z)
            lower, top = min(lower, bound), top - 1
            if top < 0:
                return lower, best, end, position + 1
            continue
        _record(work, position, SPLIT_WAIT if by_wait else SPLIT_CAPACITY, at)

        wait, ceiling = np.exp(u), math.inf if effort.coarse < width < math.inf else best
        for filling in range(3 if fill_at(p, wait, np.exp(v), w, z, ceiling, work) else 0):
            column = best_column(p, groups, g, work.fillings[filling], 0.05 * tolerance / wait)
            best = min(best, column[0])
            if column[0] < level - 0.1 * effort.tolerance:
                end = keep(pool, first, end, effort.columns, g, work.fillings[filling], column)

        stack[top, 4], stack[top, 5] = w, z
        for field in range(6):
            stack[top + 1, field] = stack[top, field]
        low = 0 if by_wait else 2
        stack[top, low] = stack[top + 1, low + 1] = at
        top += 1
    return -math.inf, best, end, seen
