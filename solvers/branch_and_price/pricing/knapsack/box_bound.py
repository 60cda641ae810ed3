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


class Pricing(NamedTuple):
    """Minimise Σ x (c W + d / α − π) + ν α + q W, over the shares x between `low` and `high`."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    pi: Floats
    low: Floats
    high: Floats
    slots: Floats
    """How much of `room` each type takes if the queue serves it."""
    scratch: Floats
    nu: float
    q: float
    utilization: float
    room: float


class Corner(NamedTuple):
    """What stands in at one corner for W, 1 / α and 1 / (Wα), and for α from below and from above."""

    wait: float
    per_capacity: float
    per_both: float
    capacity_below: float
    capacity: float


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
def corners_of(u0: float, u1: float, v0: float, v1: float) -> Corners:
    """For log W in [u0, u1] and log α in [v0, v1]."""
    du, dv = u1 - u0 if u1 - u0 < math.inf else 0.0, v1 - v0 if v1 - v0 < math.inf else 0.0
    wait, rise = _tangent(u0, u1)
    inverse, fall = _tangent(-v1, -v0)
    both, drop = _tangent(-u1 - v1, -u0 - v0)
    size, growth = _tangent(v0, v1)
    small, large = np.exp(v0), min(np.exp(v1), _ENDLESS)
    return (
        Corner(wait, inverse + fall * dv, both + drop * (du + dv), size, small),
        Corner(wait, inverse, both + drop * du, size + growth * dv, large),
        Corner(wait + rise * du, inverse + fall * dv, both + drop * dv, size, small),
        Corner(wait + rise * du, inverse, both, size + growth * dv, large),
    )


@inner
def unit_cost(p: Pricing, i: int, at: Corner, w: float, z: float) -> float:
    return p.c[i] * at.wait + p.d[i] * at.per_capacity + (w + z) * p.b[i] + w * at.per_both * p.a[i] - p.pi[i]


@inner
def choose_shares(p: Pricing, at: Corner, w: float, z: float) -> None:
    """Put the cheapest shares in `scratch`. Under `max_types` that is a fractional knapsack."""
    x, taken = p.scratch, 0.0
    for i in range(len(x)):
        wanted = unit_cost(p, i, at, w, z) < 0 and p.high[i] > 0
        x[i] = p.high[i] if wanted else p.low[i]
        taken += p.slots[i] if wanted else 0.0
    while taken > p.room:
        worst, least = 0, math.inf
        for i in range(len(x)):
            if p.slots[i] > 0 and x[i] > p.low[i]:
                gain = -unit_cost(p, i, at, w, z) * (p.high[i] - p.low[i]) / p.slots[i]
                if gain < least:
                    worst, least = i, gain
        if least == math.inf:
            break
        x[worst] = p.high[worst] - min(1.0, (taken - p.room) / p.slots[worst]) * (p.high[worst] - p.low[worst])
        x[worst] = x[worst] if taken - p.slots[worst] < p.room else p.low[worst]
        taken -= p.slots[worst]


@summing
def _sums(p: Pricing, at: Corner, w: float, z: float) -> tuple[float, float, float]:
    """The cost of the cheapest shares, and their A and B."""
    value = A = B = 0.0
    for i in range(len(p.a)):
        unit, low, high = unit_cost(p, i, at, w, z), p.low[i], p.high[i]
        x = high if unit < 0 else low
        value += x * unit
        A += x * p.a[i]
        B += x * p.b[i]
    return value, A, B


@inner
def _chosen(p: Pricing, at: Corner, w: float, z: float) -> tuple[float, float, float]:
    """As `_sums`, within `max_types`."""
    if p.room == math.inf:
        return _sums(p, at, w, z)
    choose_shares(p, at, w, z)
    value = A = B = 0.0
    for i in range(len(p.a)):
        value += p.scratch[i] * unit_cost(p, i, at, w, z)
        A += p.scratch[i] * p.a[i]
        B += p.scratch[i] * p.b[i]
    return value, A, B


@inner
def at_corner(p: Pricing, at: Corner, w: float, z: float) -> tuple[float, float, float]:
    """The Lagrangian, and its slopes in w and z."""
    value, A, B = _chosen(p, at, w, z)
    net = p.nu - w - p.utilization * z
    size = at.capacity_below if net > 0 else at.capacity
    value += net * size + p.q * at.wait - (w + z) * _ROUNDING * size
    return value, A * at.per_both + B - size - _ROUNDING * size, B - p.utilization * size - _ROUNDING * size


@inner
def _at_corners(p: Pricing, corners: Corners, used: int, w: float, z: float) -> tuple[float, float, float]:
    """At the least of the corners. With `used` 2 the capacity is fixed, and with 1 the box is a point."""
    least = at_corner(p, corners[0], w, z)
    for position in range(1, used):
        found = at_corner(p, corners[4 - position], w, z)
        if found[0] < least[0]:
            least = found
    return least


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
    best, best_at = -math.inf, w
    below = above = (-1.0, 0.0, 0.0)
    z_below = z_above = 0.0
    for step in range(_MOST_STEPS):
        value, slope, z_slope = _at_corners(p, corners, used, w, z)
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
            at, here = corners[c], max(w[c], 1e-100)
            value, A, B = _chosen(p, Corner(at.wait, at.per_capacity, at.per_both - per_A / here, 0.0, 0.0), here, z)
            value += (net - here) * at.capacity - convex * (at.capacity - at.capacity_below) + p.q * at.wait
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
