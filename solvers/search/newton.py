"""The steps of Newton's method on a concave function of positive prices."""

import math

from queuesplit.models.arrays import Floats
from queuesplit.solvers.compiling import inner
from queuesplit.solvers.search.layout import DRIFT, GRADIENT, POINT, SPARE, STEP

_DAMPING = 0.5
_TO_BOUNDARY = 0.95


@inner
def direction(hessian: Floats, vectors: Floats, size: int, shrink: float, factor: Floats) -> float:
    """Newton's step for a softening that is `shrink` times the present one. Returns the slope along it.

    An empty queue's prices have no curvature, so each is damped by its gradient: it then moves by a bounded factor.
    """
    for p in range(size):
        for q in range(p + 1):
            entry = hessian[p, q]
            if q == p:
                entry += _DAMPING * abs(vectors[GRADIENT, p]) / vectors[POINT, p]
            floor = 1e-15 * entry + 1e-300
            for r in range(q):
                entry -= factor[p, r] * factor[q, r]
            if q == p:
                factor[p, p] = 1 / math.sqrt(max(entry, floor))
            else:
                factor[p, q] = entry * factor[q, q]
        entry = vectors[GRADIENT, p] - (1 - shrink) * vectors[DRIFT, p]
        for r in range(p):
            entry -= factor[p, r] * vectors[SPARE, r]
        vectors[SPARE, p] = entry * factor[p, p]
    slope = 0.0
    for p in range(size - 1, -1, -1):
        entry = vectors[SPARE, p]
        for r in range(p + 1, size):
            entry -= factor[r, p] * vectors[STEP, r]
        vectors[STEP, p] = entry * factor[p, p]
        slope += vectors[STEP, p] * vectors[GRADIENT, p]
    return slope


@inner
def reach(slack: Floats, vectors: Floats, size: int) -> tuple[float, float]:
    """The longest step that keeps every price well above 0, and the largest relative rise in a full step."""
    fall = rise = 0.0
    for p in range(size):
        change = vectors[STEP, p] / vectors[POINT, p]
        fall, rise = max(fall, -change), max(rise, change)
    for j in range(len(slack)):
        w = change = 0.0
        for p in range(size):
            w += slack[j, p] * vectors[POINT, p]
            change += slack[j, p] * vectors[STEP, p]
        if w > 0:
            fall, rise = max(fall, -change / w), max(rise, change / w)
    return min(_TO_BOUNDARY / (fall + 1e-300), 100 / (rise + 1e-300)), rise


@inner
def between(short: tuple[float, float, float], long: tuple[float, float, float], smooth: bool) -> float:
    """The next length to try between one that is too short and one that is too long, each with its value and slope.

    Where the tangents meet, the function may have a kink. If they meet near the middle it may be a parabola instead,
    which is tried only if `smooth`, since a kink may lie there too.
    """
    near, near_value, near_slope = short
    far, far_value, far_slope = long
    width = far - near
    secant = near_slope / (near_slope - far_slope)
    corner = (far_value - near_value - far_slope * width) / ((near_slope - far_slope) * width)
    if smooth and (abs(corner - 0.5) < 0.05 or not 0 < corner < 1) and 0.01 < secant < 0.99:
        return near + width * secant
    return near + width * (min(max(corner, 1e-6), 0.999) if 0 < corner < 1 else 0.5)
