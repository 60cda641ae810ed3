"""The steps of Newton's method on a concave function of positive multipliers."""

from typing import NamedTuple

import numpy as np

from queuesplit.solvers.runtime.compiling import inner
from queuesplit.solvers.search.layout import Dual

_DAMPING = 0.5  # a multiplier without curvature then moves by at most twice its size
_TO_BOUNDARY = 0.95  # of the way to 0, at most, in one step
_MOST_GROWTH = 100.0  # times its size, in one step
_FLAT_ENOUGH = 0.6  # of the first slope: the strong Wolfe condition, loose since each trial is a pass over the types
_EXPANSION = 4.0  # of a step that is too short, until one is too long


class Probe(NamedTuple):
    """The function and its slope, at a multiple of the step."""

    length: float
    value: float
    slope: float


class LineSearch(NamedTuple):
    """It is under way if the start's slope is positive. `far` has length 0 until a step has been too long."""

    start: Probe
    near: Probe
    far: Probe
    longest: float
    tries: int


@inner
def direction(dual: Dual, size: int, shrink: float) -> float:
    """Newton's step, by Cholesky, for a smoothing that is `shrink` times the present one. Returns the slope along it.

    An empty queue's multipliers have no curvature, so each is damped by its gradient.
    """
    y, factor = dual.multipliers, dual.factor
    for p in range(size):
        for q in range(p + 1):
            entry = dual.hessian[p, q]
            if q == p:
                entry += _DAMPING * abs(y[p].gradient) / y[p].point
            floor = 1e-15 * entry + 1e-300
            for r in range(q):
                entry -= factor[p, r] * factor[q, r]
            if q == p:
                factor[p, p] = 1 / np.sqrt(max(entry, floor))
            else:
                factor[p, q] = entry * factor[q, q]
        entry = y[p].gradient - (1 - shrink) * y[p].drift
        for r in range(p):
            entry -= factor[p, r] * y[r].scratch
        y[p].scratch = entry * factor[p, p]
    slope = 0.0
    for p in range(size - 1, -1, -1):
        entry = y[p].scratch
        for r in range(p + 1, size):
            entry -= factor[r, p] * y[r].step
        y[p].step = entry * factor[p, p]
        slope += y[p].step * y[p].gradient
    return slope


@inner
def reach(dual: Dual, size: int) -> tuple[float, float]:
    """The longest step that keeps every multiplier well above 0, and the largest relative rise in a full step."""
    y, fall, rise = dual.multipliers, 0.0, 0.0
    for p in range(size):
        change = y[p].step / y[p].point
        fall, rise = max(fall, -change), max(rise, change)
    for j in range(len(dual.slack)):
        w = change = 0.0
        for p in range(size):
            w += dual.slack[j, p] * y[p].point
            change += dual.slack[j, p] * y[p].step
        if w > 0:
            fall, rise = max(fall, -change / w), max(rise, change / w)
    return min(_TO_BOUNDARY / (fall + 1e-300), _MOST_GROWTH / (rise + 1e-300)), rise


@inner
def next_length(line: LineSearch, tried: Probe, noise: float) -> tuple[float, LineSearch]:
    """The length to try next, or 0 if this one will do, and the line search with its new bracket."""
    start, near, far, longest, tries = line
    if tried.slope > 0:
        near, accepted = tried, tried.slope <= _FLAT_ENOUGH * start.slope or tried.length >= longest
    else:
        far, accepted = tried, -tried.slope <= _FLAT_ENOUGH * start.slope and tried.value >= start.value - noise
    if accepted:
        return 0.0, line
    length = _between(near, far, tries % 2 == 0) if far.length > 0 else min(_EXPANSION * tried.length, longest)
    return length, LineSearch(start, near, far, longest, tries + 1)


@inner
def _between(near: Probe, far: Probe, smooth: bool) -> float:
    """The next length to try between one that is too short and one that is too long.

    Where the tangents meet, the function may have a kink. If they meet near the middle it may be a parabola instead,
    which is tried only if `smooth`, since a kink may lie there too.
    """
    width = far.length - near.length
    secant = near.slope / (near.slope - far.slope)
    corner = (far.value - near.value - far.slope * width) / ((near.slope - far.slope) * width)
    if smooth and (abs(corner - 0.5) < 0.05 or not 0 < corner < 1) and 0.01 < secant < 0.99:
        return near.length + width * secant
    return near.length + width * (min(max(corner, 1e-6), 0.999) if 0 < corner < 1 else 0.5)
