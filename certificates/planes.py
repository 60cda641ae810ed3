"""Every step of a tape on many boxes of the sums, by affine arithmetic with intervals alongside.

The planes are those of the pricer, since its multipliers fit no others. But nothing rests on that: whatever slope is
chosen, the error that goes with it is bounded here, rounding included.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from queuesplit.certificates.erlang import log_waiting
from queuesplit.certificates.intervals import EPSILON, Intervals, stack, up, where
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.decomposition.tape import ABS, ERLANG_C, EXP, LINEAR, LOG, MAX, POWER, SUM, TIMES, Tape, operate

_EVERYTHING = Intervals(-math.inf, math.inf)
_NOTHING = Intervals(math.inf, -math.inf)
_NARROW = 1e-9  # On an interval of this relative width a chord's slope is mere rounding.

Plane = tuple[Floats, Floats, Floats]
"""Centre, slopes and error, before `_step` has checked them."""


class Enclosure(NamedTuple):
    """On each box a step lies in `range`, and within `error` of centre + Σ slopes·ε, with an ε in [-1, 1] per side."""

    centre: Floats
    slopes: Floats
    """Sides × boxes."""
    error: Floats
    radius: Floats
    """At least the error plus the slopes' sizes."""
    range: Intervals


def enclose(tape: Tape, box: Intervals, limits: Callable[[int], Any]) -> tuple[list[Enclosure], Mask]:
    """For boxes as sides × boxes, at their points where each step is defined and within its limits.

    The mask tells the boxes that have no such point. Their enclosures mean nothing.
    """
    steps: list[Enclosure] = []
    empty, (middle, half) = np.zeros(box.low.shape[1], dtype=bool), box.halves()
    for position, ((operation, first, second), (p, q, r)) in enumerate(zip(tape.steps, tape.numbers, strict=True)):
        if operation == SUM:
            slopes = np.zeros_like(half)
            slopes[position] = half[position]
            plane, reach = (middle[position], slopes, np.zeros(len(empty))), box[position]
        else:
            plane, reach = _operation(operation, steps[first], steps[second], p, q, r)
        step = _step(plane, reach)
        steps.append(step._replace(range=step.range.cut(*limits(position))))
        empty |= steps[-1].range.low > steps[-1].range.high
    return steps, empty


def _operation(operation: int, a: Enclosure, b: Enclosure, p: float, q: float, r: float) -> tuple[Plane, Intervals]:
    if operation == LINEAR:
        parts = [step.range * factor for step, factor in ((a, p), (b, q)) if factor]
        return _combined(a, p, b, q, r, 0.0), sum(parts, Intervals(np.full_like(a.centre, r)))
    if operation == TIMES:
        return _product(a, b), a.range * b.range
    if operation == MAX:
        centre, slopes, error = _combined(a, 1.0, b, -1.0, 0.0, 0.0)
        reach = Intervals(centre) + _around(_radius(slopes, error))
        difference = a.range - b.range
        share, rest = _kink(difference.cut(reach.low, reach.high))
        reach = Intervals(np.maximum(a.range.low, b.range.low), np.maximum(a.range.high, b.range.high))
        return _combined(a, share, b, 1 - share, *rest.halves()), reach
    if operation == ABS:
        share, rest = _kink(a.range)
        return _combined(a, 2 * share - 1, a, 0.0, *(rest * 2).halves()), abs(a.range)
    return _erlang(a, b) if operation == ERLANG_C else _curve(operation, a, p)


def _step(plane: Plane, reach: Intervals) -> Enclosure:
    """The plane narrows the interval. If it is no better than the interval, a level one takes its place."""
    (centre, slopes, error), (middle, half) = plane, reach.halves()
    radius = _radius(slopes, error)
    planar = (error < 0.499 * (reach.high - reach.low)) & np.isfinite(centre + radius)
    centre, slopes = np.where(planar, centre, middle), np.where(planar, slopes, 0.0)
    error, radius = np.where(planar, error, half), np.where(planar, radius, half)
    spread = Intervals(centre) + _around(np.where(planar, radius, math.inf))
    return Enclosure(centre, slopes, error, radius, reach.cut(spread.low, spread.high))


def _around(radius: Floats) -> Intervals:
    return Intervals(-radius, radius)


def _radius(slopes: Floats, error: Floats) -> Any:
    return up(error + abs(slopes).sum(axis=0), len(slopes) + 1, 0.0)


def _combined(a: Enclosure, p: Any, b: Enclosure, q: Any, shift: Any, error: Any) -> Plane:
    """p·a + q·b + shift, with a further error. No number here is rounded more than five times."""
    size = abs(shift)
    for step, factor in (a, abs(p)), (b, abs(q)):  # fmax passes over 0 × inf
        size = size + np.fmax(factor * (abs(step.centre) + step.radius), 0.0)
        error = error + np.fmax(factor * step.error, 0.0)
    return p * a.centre + q * b.centre + shift, p * a.slopes + q * b.slopes, up(error + 3 * EPSILON * size, 4)


def _product(a: Enclosure, b: Enclosure) -> Plane:
    """Each ε² lies between 0 and 1, so half of its coefficient belongs to the centre."""
    squares = a.slopes * b.slopes / 2
    error = up(a.radius * b.radius, len(squares) + 2) - abs(squares).sum(axis=0)
    return _combined(a, b.centre, b, a.centre, squares.sum(axis=0) - a.centre * b.centre, error)


def _kink(x: Intervals) -> tuple[Floats, Intervals]:
    """max(x, 0) as share × x, and a rest that is greatest at an end."""
    share = np.where(x.low >= 0, 1.0, np.where(x.high <= 0, 0.0, x.high / (x.high - x.low)))
    share = 1 - (1 - np.fmin(share, 1.0))  # so that 1 - share is exact
    return share, Intervals(0.0, np.maximum((-x * share).high, (x * (1 - share)).high).clip(0.0))


def _curve(operation: int, a: Enclosure, p: float) -> tuple[Plane, Intervals]:
    """A convex or concave function lies between its chord and any tangent."""
    x = a.range.cut(0.0) if operation == LOG or (operation == POWER and p % 1) else a.range
    undefined = (x.low > x.high) | ((x.magnitude == 0) & (operation == LOG or (operation == POWER and p < 0)))
    function = {EXP: Intervals.exp, LOG: Intervals.log, POWER: lambda points: points.power(p)}[operation]
    reach, width = function(x), x.high - x.low
    curved = (width > _NARROW * x.magnitude) & np.isfinite(width + (reach.high - reach.low))
    if operation == POWER:
        curved &= (x.low >= 0) | (x.high <= 0)

    first, last = (operate(operation, end, end, (p, 0, 0)) for end in (x.low, x.high))
    slope = np.nan_to_num((last - first) / width)
    if operation == POWER:
        touch = np.copysign(abs(slope / p) ** np.divide(1, p - 1), x.low + x.high)
    else:
        touch = np.log(slope) if operation == EXP else 1 / slope
    touch = np.fmin(np.fmax(touch, x.low), x.high)
    points = Intervals([x.low, x.high, touch])
    values = function(points)
    derivative = values[2] if operation == EXP else points[2].reciprocal()
    if operation == POWER:
        derivative = derivative * values[2] * p
    rests = values - points * slope
    rests = stack([rests[0], rests[1], rests[2] + (derivative - slope) * (x - touch)])
    rest = where(curved, Intervals(rests.low.min(axis=0), rests.high.max(axis=0)), _EVERYTHING)
    return _combined(a, slope, a, 0.0, *rest.halves()), where(undefined, _NOTHING, reach)


def _erlang(a: Enclosure, b: Enclosure) -> tuple[Plane, Intervals]:
    """C falls with the servers and rises with the work B, and H = log(B·C) is concave in the two together."""
    c0, c1 = np.ceil(a.range.low - 1e-9).clip(0.0), np.floor(a.range.high + 1e-9)
    b0, b1 = b.range.low.clip(0.0), b.range.high
    undefined = (c0 > c1) | (b0 > b1)
    smooth = ~undefined & (b0 > 0) & (b1 < c0) & (b1 - b0 >= _NARROW * b1)
    # The four corners, and two points about the centre: with only two counts of servers, one for each.
    c, middle = np.floor((c0 + c1) / 2), (b0 + b1) / 2
    servers = np.array([c1, c0, c0, c1, c, np.where(c1 == c0 + 1, c1, c)])
    work = np.array([b0, b1, b0, b1, middle, middle])
    logs = log_waiting(servers, work * np.array([~undefined] * 2 + [smooth] * 4))

    H = logs + Intervals(work).log()
    h10, h01, h00, h11 = H.low[:4]
    by_c = np.where(smooth, (h10 + h11 - h00 - h01) / (2 * np.maximum(c1 - c0, 1)), 0.0)
    by_b = np.where(smooth, (h01 + h11 - h00 - h10) / (2 * (b1 - b0)), 0.0)
    # H less this plane is least at a corner. Its value near the centre limits how much greater it can be.
    rests = H - Intervals(servers) * by_c - Intervals(work) * by_b
    least = rests.low[:4].min(axis=0)
    fractions = stack([Intervals(middle) - b0, Intervals(b1) - middle]) / (Intervals(b1) - b0)
    fraction = np.minimum(fractions.low.min(axis=0), np.where(c > c0, (Intervals(c - c0) / (c1 - c0)).low, 1.0))
    rise = (Intervals(rests.high[4:].max(axis=0)) - least) / fraction
    rest = where(smooth & np.isfinite(least), Intervals(least, (rise + least).high), _EVERYTHING)

    plane_of_h = _step(_combined(a, by_c, b, by_b, *rest.halves()), _EVERYTHING)
    difference = _combined(plane_of_h, 1.0, _step(*_curve(LOG, b, 0.0)), -1.0, 0.0, 0.0)
    plane, reach = _curve(EXP, _step(difference, Intervals(logs.low[0], logs.high[1])), 0.0)
    return plane, where(undefined, _NOTHING, reach.cut(0.0, 1.0))
