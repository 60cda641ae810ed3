"""The least cost of a column, by bisecting boxes of log W and log α, depth first."""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.pricing.knapsack.box_bound import (
    CAP,
    CHOSEN,
    HEAVIER,
    LOW,
    MIXED,
    PER_WAIT,
    TOP,
    Pricing,
    apply_caps,
    at_corner,
    best_z,
    cheapest,
    corners_of,
    per_corner,
)
from queuesplit.solvers.branch_and_price.pricing.knapsack.columns import (
    CAPACITY,
    SHARES,
    WAIT,
    best_column,
    fill,
    keep,
    point,
)
from queuesplit.solvers.branch_and_price.pricing.pricer import LEEWAY
from queuesplit.solvers.runtime.compiling import inner, kernel

MOST_DEPTH = 200
FARTHEST = 150.0
"""Logarithms stay within this, so that no product overflows."""
LEAF, SPLIT_WAIT, SPLIT_CAPACITY = 0.0, 1.0, 2.0
"""How a recorded box ends. A leaf comes with its z and each corner's w, and a split with its position."""
# A side is not split below this width.
_NARROWEST = 1e-9
# The error in log α weighs more, so the wait is split only if its side is so many times as wide.
_ASPECT = 1.5
# A bound above this, in units of the objective, is as good as infinite.
_HUGE = 1e12
# A box joins the hull once it is narrower than this share of the hull, plus `_FINE`.
_GRAIN, _FINE = 0.05, 1e-4


class Aim(NamedTuple):
    goal: float
    """A bound to prove, or -inf to look for columns."""
    level: float
    """Columns are kept if they cost less. One such column ends a proof."""
    tolerance: float
    """How far above the least cost the best column found may be."""
    slack: float
    """The tolerance, as a share of what that column gains."""
    coarse: float
    """Boxes wider than this are searched for columns even if they cannot hold the best one."""


class Workspace(NamedTuple):
    starts: Floats
    """Columns to try first, laid out as in `found`."""
    found: Floats
    prices: Floats
    """Per start, the best w and z at its wait and capacity. If `found` has no rows, only these are wanted."""
    stack: Floats
    """The boxes that wait: the ends of log W and of log α, and the parent's w and z."""
    record: Floats
    """A row for each box that this call may visit, in preorder."""
    hull: Floats
    """If given, a box that grows to hold each place where the goal cannot be proved, so that the proof never fails."""


class State(NamedTuple):
    """Where a search stands, between two calls."""

    depth: int
    """Of the stack. It is 0 when every box is closed, and -1 when a proof has failed."""
    columns: int
    """How many were found."""
    best: float
    known: float
    """The least cost before any box was searched."""
    boxes: int


@kernel
def search(p: Pricing, aim: Aim, work: Workspace, state: State) -> State:
    types, starts, stack, record = p.types, work.starts, work.stack, work.record
    depth, count, best, boxes, hull = state.depth, state.columns, state.best, 0, work.hull
    w, z = max(p.nu, 1.0), 0.0
    for start in range(len(starts)):
        wait = min(max(starts[start, WAIT], p.shortest), p.longest)
        capacity = min(max(starts[start, CAPACITY], p.smallest), p.largest)
        for i in range(types.shape[1]):
            types[MIXED, i] = min(max(starts[start, SHARES + i], types[LOW, i]), types[TOP, i])
        apply_caps(types, wait / LEEWAY)
        count, best, w, z = _visit(p, aim, work.found, wait, capacity, max(p.nu, 1.0), 0.0, count, best, True)
        work.prices[start, 0], work.prices[start, 1] = w, z
    known = best if len(starts) else state.known

    while depth > 0 and boxes < len(record):
        box, row, boxes = stack[depth - 1], record[boxes], boxes + 1
        u0, u1, v0, v1 = box[0], box[1], box[2], box[3]
        if len(hull) and hull[0] <= u0 and u1 <= hull[1] and hull[2] <= v0 and v1 <= hull[3]:
            depth -= 1
            continue
        width, u, v = max(u1 - u0, v1 - v0), _middle(u0, u1), _middle(v0, v1)
        enough, corners, used = _enough(aim, known, best, width), corners_of(p, u0, u1, v0, v1), 2 if v0 == v1 else 4
        apply_caps(types, np.exp(u0))
        bound, z, w, _, _, _ = best_z(p, corners, used, box[4], box[5], enough)
        row[0], row[1], row[2], row[3], row[4], row[5] = LEAF, z, w, w, w, w
        if bound >= enough or (width < 1 and per_corner(p, corners, used, z, enough, row[2:]) >= enough):
            depth -= 1
            continue

        by_wait = _reach(u0, u1) > _ASPECT * _reach(v0, v1)
        if by_wait and v0 < v1 and (w + z) * np.exp(v1) <= aim.tolerance:
            # Where w, z and the weight on waiting are 0, as in an empty queue, the wait makes no difference.
            cheapest(p, corners[1], z, 0.0)
            weight, longest, capped = p.q, np.exp(u1), False
            for i in range(types.shape[1]):
                weight += types[PER_WAIT, i] * types[CHOSEN, i]
                capped |= types[CHOSEN, i] * longest > LEEWAY * types[CAP, i]
            by_wait = capped or (weight > 0 and (u0 == -math.inf or weight * (longest - np.exp(u0)) > aim.tolerance))
        at, side = (u, u1 - u0) if by_wait else (v, v1 - v0)
        last = not side >= _NARROWEST or abs(at) > FARTHEST or depth == MOST_DEPTH
        if len(hull) and (last or width < _GRAIN * min(max(hull[1] - hull[0], hull[3] - hull[2]), 3.0) + _FINE):
            hull[0], hull[1], hull[2], hull[3] = min(hull[0], u0), max(hull[1], u1), min(hull[2], v0), max(hull[3], v1)
            last = True
        if last:
            depth = depth - 1 if aim.goal == -math.inf or len(hull) else -1
            continue

        apply_caps(types, np.exp(u) / LEEWAY)
        ceiling = aim.level if aim.coarse < width < math.inf else best
        if len(work.found) and at_corner(p, point(p, np.exp(u), np.exp(v)), w, z)[0] < ceiling:
            count, best, _, _ = _visit(p, aim, work.found, np.exp(u), np.exp(v), w, z, count, best, False)
        row[0], row[1], box[4], box[5] = SPLIT_WAIT if by_wait else SPLIT_CAPACITY, at, w, z
        for field in range(6):
            stack[depth, field] = box[field]
        low = 0 if by_wait else 2
        box[low] = stack[depth, low + 1] = at
        depth = -1 if count and aim.goal > -math.inf else depth + 1
    return State(depth, count, best, known, state.boxes + boxes)


@inner
def _visit(
    p: Pricing,
    aim: Aim,
    found: Floats,
    wait: float,
    capacity: float,
    w: float,
    z: float,
    count: int,
    best: float,
    given: bool,
) -> tuple[int, float, float, float]:
    """Try the fillings at a point, after the shares in MIXED if those are `given`. Returns count, best, w and z."""
    inside = wait * capacity > 0
    at = point(p, wait if inside else 1.0, capacity if inside else 1.0)
    prices = best_z(p, (at, at, at, at), int(inside), w, z, math.inf)
    for attempt in range(0 if given else 1, (4 if inside else 1) if len(found) else 0):
        if attempt == 1:
            fill(p, at, prices)
        row = (MIXED, CHOSEN, MIXED, HEAVIER)[attempt]
        column = best_column(p, row, capacity, 0.05 * aim.tolerance / wait if inside else 1e-9)
        if column[0] < aim.level:
            count, best = keep(found, count, column, p.types, row), min(best, column[0])
    return count, best, prices.other, prices.at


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
def _enough(aim: Aim, known: float, best: float, width: float) -> float:
    """The bound that closes a box."""
    if aim.goal > -math.inf:
        return aim.goal
    if known == math.inf:
        return best - max(aim.tolerance, 0.1 * abs(best)) if best < math.inf else _HUGE
    if width > aim.coarse:
        return known - max(aim.tolerance, 0.1 * (known - best))
    return best - max(aim.tolerance, aim.slack * (known - best))
