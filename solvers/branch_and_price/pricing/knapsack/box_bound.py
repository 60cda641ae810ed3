"""A lower bound on one queue's reduced cost over a box of log W and log α.

The queue's limits A / (Wα) + B ≤ α and B ≤ ρα join the cost with multipliers w and z. Each convex term is replaced
by a tangent, which leaves a concave function, least at a corner. The multipliers are found by cutting planes.
"""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import inner, summing

# A tangent touches at most this far from the low end, so that it stays positive on a wide box.
_CONTACT = 0.5
# Both limits are eased by this share. Else a huge multiplier would turn rounding in a tight limit into a false bound.
_ROUNDING = 1e-13
# Stands for a capacity without limit: only multipliers that do not reward capacity survive it.
_ENDLESS = 1e100
_MOST_STEPS, _MOST_PASSES = 40, 4
# A corner that falls short aims a little higher, since moving its w costs the others something.
_OVERSHOOT = 1.3


MOMENT, WORK, PER_WAIT, PER_CAPACITY, PAID, LOW, TOP, CAP, SLOTS, HIGH, CHOSEN, MIXED, HEAVIER = range(ROWS := 13)
"""The rows of `Pricing.types`: a, b, c, d and π; the range of each share, and the cap on it times the wait; and how
much of `room` a type takes if the queue serves it. The kernels fill in the rest: each share's top at the present wait,
and three sets of shares. One array compiles much faster than thirteen."""


class Pricing(NamedTuple):
    """Minimise Σ x (c W + d / α − π) + ν α + q W + e α^exponent, with W and α within their ranges."""

    types: Floats
    nu: float
    q: float
    e: float
    exponent: float
    utilization: float
    room: float
    shortest: float
    longest: float
    smallest: float
    largest: float


class Corner(NamedTuple):
    """What stands in at one corner for W, 1 / α and 1 / (Wα), for α from below and from above, and for q W + e α^…"""

    wait: float
    per_capacity: float
    per_both: float
    capacity_below: float
    capacity: float
    fixed: float


Corners = tuple[Corner, Corner, Corner, Corner]


class Bracket(NamedTuple):
    """The best multiplier found, and the two that bracket it. `share` of the upper one makes their slopes cancel."""

    bound: float
    at: float
    other: float
    """For w, the mixed slope in z. For z, the w that goes with it."""
    below: float
    above: float
    share: float


@inner
def _tangent(low: float, high: float) -> tuple[float, float]:
    """A line below exp(t) on [low, high]: its value at `low`, and its slope. On a half-line it is level."""
    if not high - low < math.inf:
        return np.exp(low), 0.0
    offset = min((high - low) / 2, _CONTACT)
    slope = np.exp(low + offset)
    return slope * (1 - offset), slope


@inner
def corners_of(p: Pricing, u0: float, u1: float, v0: float, v1: float) -> Corners:
    """For log W in [u0, u1] and log α in [v0, v1]."""
    du, dv = u1 - u0 if u1 - u0 < math.inf else 0.0, v1 - v0 if v1 - v0 < math.inf else 0.0
    short, rise = _tangent(u0, u1)
    inverse, fall = _tangent(-v1, -v0)
    both, drop = _tangent(-u1 - v1, -u0 - v0)
    size, growth = _tangent(v0, v1)
    small, large, long = np.exp(v0), min(np.exp(v1), _ENDLESS), short + rise * du
    for_small = for_large = 0.0
    if p.e > 0:
        least, slope = _tangent(min(p.exponent * v0, p.exponent * v1), max(p.exponent * v0, p.exponent * v1))
        for_small = p.e * (least + slope * max(-p.exponent, 0.0) * dv)
        for_large = p.e * (least + slope * max(p.exponent, 0.0) * dv)
    return (
        Corner(short, inverse + fall * dv, both + drop * (du + dv), size, small, p.q * short + for_small),
        Corner(short, inverse, both + drop * du, size + growth * dv, large, p.q * short + for_large),
        Corner(long, inverse + fall * dv, both + drop * dv, size, small, p.q * long + for_small),
        Corner(long, inverse, both, size + growth * dv, large, p.q * long + for_large),
    )


@summing
def apply_caps(types: Floats, wait: float) -> None:
    per_wait = 1 / max(wait, 1e-100)
    for i in range(types.shape[1]):
        types[HIGH, i] = max(types[LOW, i], min(types[TOP, i], types[CAP, i] * per_wait))


@inner
def _unit_cost(types: Floats, i: int, wait: float, per_capacity: float, per_work: float, per_moment: float) -> float:
    delay = types[PER_WAIT, i] * wait + types[PER_CAPACITY, i] * per_capacity
    return delay + types[WORK, i] * per_work + types[MOMENT, i] * per_moment - types[PAID, i]


@summing
def cheapest(p: Pricing, at: Corner, per_work: float, per_moment: float) -> tuple[float, float, float]:
    """Put the cheapest shares in the row CHOSEN. Returns their cost, and their A and B."""
    types, value, A, B = p.types, 0.0, 0.0, 0.0
    if p.room == math.inf:
        for i in range(types.shape[1]):
            unit = _unit_cost(types, i, at.wait, at.per_capacity, per_work, per_moment)
            low, high = types[LOW, i], types[HIGH, i]
            x = types[CHOSEN, i] = high if unit < 0 else low
            value, A, B = value + x * unit, A + x * types[MOMENT, i], B + x * types[WORK, i]
        return value, A, B
    # Under `max_types` it is a fractional knapsack: the types that gain most per slot fill the room.
    for i in range(types.shape[1]):
        unit = _unit_cost(types, i, at.wait, at.per_capacity, per_work, per_moment)
        types[CHOSEN, i] = -unit * types[HIGH, i] / types[SLOTS, i] if types[SLOTS, i] > 0 else 0.0
    price, left = _price_of_a_slot(types, p.room)
    for i in range(types.shape[1]):
        unit, gain = _unit_cost(types, i, at.wait, at.per_capacity, per_work, per_moment), types[CHOSEN, i]
        x = types[HIGH, i] if unit < 0 and (gain >= price or types[SLOTS, i] == 0) else types[LOW, i]
        if gain == price > 0:
            x, left = x * min(max(left / types[SLOTS, i], 0.0), 1.0), left - types[SLOTS, i]
        types[CHOSEN, i] = x
        value, A, B = value + x * unit, A + x * types[MOMENT, i], B + x * types[WORK, i]
    return value, A, B


@inner
def _price_of_a_slot(types: Floats, room: float) -> tuple[float, float]:
    """The gain at which the room is full, by quickselect, and the room that the types with higher gains leave."""
    n, price, below, above, taken = types.shape[1], 0.0, 0.0, math.inf, 0.0
    for attempt in range(n + 1):
        taken = tied = 0.0
        for i in range(n):
            taken += types[SLOTS, i] * (types[CHOSEN, i] > price)
            tied += types[SLOTS, i] * (types[CHOSEN, i] == price)
        if taken <= room and (price == 0 or taken + tied >= room):
            break
        below, above = (price, above) if taken > room else (below, price)
        for i in range(7919 * attempt, 7919 * attempt + n):
            price = types[CHOSEN, i % n]
            if below < price < above:
                break
    return price, room - taken


@inner
def at_corner(p: Pricing, at: Corner, w: float, z: float) -> tuple[float, float, float]:
    """The Lagrangian, and its slopes in w and z."""
    value, A, B = cheapest(p, at, w + z, w * at.per_both)
    net = p.nu - w - p.utilization * z
    size = at.capacity_below if net > 0 else at.capacity
    value += net * size + at.fixed - (w + z) * _ROUNDING * size
    return value, A * at.per_both + B - size - _ROUNDING * size, B - p.utilization * size - _ROUNDING * size


@inner
def _next(step: int, at: float, below: tuple[float, float, float], above: tuple[float, float, float]) -> float:
    """Where to look next, given (multiplier, value, slope) on each side. A side not yet seen has multiplier -1."""
    stride = 1 + 0.05 * 4.0 ** min(step, 8)
    if above[0] < 0:
        return max(at, 1e-3) * stride
    if below[0] < 0:
        return at / stride if step < 4 else 0.0
    crossing = (above[1] - below[1] + below[2] * below[0] - above[2] * above[0]) / (below[2] - above[2])
    return min(max(crossing, below[0]), above[0])


@inner
def _hopeless(at: float, below: tuple[float, float, float], best: float, enough: float) -> bool:
    """Whether the two cutting planes, which meet over `at`, leave too little to gain."""
    room = below[1] + below[2] * (at - below[0]) - best
    return room <= 1e-14 * abs(best) or room < 0.7 * (enough - best) < math.inf


@inner
def best_w(p: Pricing, corners: Corners, used: int, w: float, z: float, enough: float) -> Bracket:
    """For the least of the corners. With `used` 2 the capacity is fixed, and with 1 the box is a point."""
    best, best_at = -math.inf, w
    below = above = (-1.0, 0.0, 0.0)
    z_below = z_above = 0.0
    for step in range(_MOST_STEPS):
        value, slope, z_slope = math.inf, 0.0, 0.0
        for corner in range(used):
            found = at_corner(p, corners[-corner % 4], w, z)
            if not found[0] >= value:
                value, slope, z_slope = found
        if value > best:
            best, best_at = value, w
        if best >= enough or (w == 0 and slope <= 0):
            return Bracket(best, best_at, z_slope, w, w, 1.0)
        if slope > 0:
            below, z_below = (w, value, slope), z_slope
        else:
            above, z_above = (w, value, slope), z_slope
        w = _next(step, w, below, above)
        if min(below[0], above[0]) >= 0 and (w == below[0] or w == above[0] or _hopeless(w, below, best, enough)):
            share = below[2] / (below[2] - above[2])
            return Bracket(best, best_at, z_below + share * (z_above - z_below), below[0], above[0], share)
    return Bracket(best, best_at, 0.0, best_at, best_at, 1.0)


@inner
def best_z(p: Pricing, corners: Corners, used: int, w: float, z: float, enough: float) -> Bracket:
    """As `best_w`, one level up. Without a utilisation limit z stays 0."""
    best, best_at, best_w_at = -math.inf, z, w
    below = above = (-1.0, 0.0, 0.0)
    for step in range(_MOST_STEPS):
        found = best_w(p, corners, used, w, z, enough if p.utilization == 1 else math.inf)
        w = found.at
        if found.bound > best:
            best, best_at, best_w_at = found.bound, z, w
        if best >= enough or p.utilization == 1 or (z == 0 and found.other <= 0):
            break
        if found.other > 0:
            below = (z, found.bound, found.other)
        else:
            above = (z, found.bound, found.other)
        z = _next(step, z, below, above)
        if min(below[0], above[0]) >= 0 and (z == below[0] or z == above[0] or _hopeless(z, below, best, enough)):
            return Bracket(best, best_at, best_w_at, below[0], above[0], below[2] / (below[2] - above[2]))
    return Bracket(best, best_at, best_w_at, best_at, best_at, 1.0)


@inner
def per_corner(p: Pricing, corners: Corners, used: int, z: float, enough: float, w: Floats) -> float:
    """The bound with a w for each corner, if one reaches `enough`, and else -inf. `w` comes in as a first guess.

    Where the best queue splits a type, the best w moves with W and α, and one w for the box errs in first order.
    Interpolating between four leaves a covariance, of second order, which is taken off.
    """
    first, right, above, _ = corners
    for _ in range(_MOST_PASSES):
        if used == 2:
            w[1], w[2] = w[0], w[3]
        by_wait, by_size = max(0.0, w[0] - w[2], w[1] - w[3]) / 4, max(0.0, w[0] - w[1], w[2] - w[3]) / 4
        per_A = by_wait * (first.per_both - above.per_both) + by_size * (first.per_both - right.per_both)
        net = p.nu - p.utilization * z
        convex = max(0.0, net - min(w[0], w[1], w[2], w[3]))
        least = math.inf
        for c in range(0, 4, 3 if used == 2 else 1):
            at, here = corners[c], w[c]
            value, A, B = cheapest(p, at, here + z, here * at.per_both - per_A)
            value += (net - here) * at.capacity - convex * (at.capacity - at.capacity_below) + at.fixed
            value -= by_size * (right.capacity - first.capacity) + (here + z) * _ROUNDING * at.capacity
            least = min(least, value)
            if value < enough:
                step = _OVERSHOOT * (enough - value) / (A * at.per_both + B - at.capacity)
                if not abs(step) < 0.5 * here:
                    return -math.inf
                w[c] = here + step
        if least >= enough:
            return least
    return -math.inf
