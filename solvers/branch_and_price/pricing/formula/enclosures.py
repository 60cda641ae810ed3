"""Every step of a tape on a box of the sums, by affine arithmetic with intervals alongside.

The plane's error is of second order in the box's width. The interval serves on wide boxes, at 0 and at poles.
"""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.tape import ABS, EXP, LINEAR, LOG, MAX, POWER, TIMES
from queuesplit.models.queues.whole_servers import log_erlang_c
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import (
    CENTRE,
    CUT,
    ERROR,
    HIGH,
    LOW,
    RADIUS,
    SLOPES,
    FormulaQueue,
)
from queuesplit.solvers.branch_and_price.pricing.formula.points import erlang, power, product
from queuesplit.solvers.runtime.compiling import inner, summing

SPARE_ROWS = 2
"""Erlang's C is enclosed in several steps, in the last rows of the forms."""
_ROUNDING = 2e-15
_LARGEST = 1e300


@summing
def enclose(queue: FormulaQueue, box: Floats, forms: Floats) -> bool:
    """Fill in a row of `forms` for each step. Returns False if no point of the box is within the steps' ranges."""
    for t in range(len(queue.steps)):
        operation, a, b, p = queue.steps[t, 0], queue.steps[t, 1], queue.steps[t, 2], queue.numbers[t, 0]
        if t < len(queue.sums):
            low, high = box[0, t], box[1, t]
            _flat(forms, t, low, high)
            forms[t, SLOPES + t], forms[t, ERROR] = (high - low) / 2, _ROUNDING * max(abs(low), abs(high))
        elif operation == LINEAR:
            low, high = _linear(forms, t, a, p, b, queue.numbers[t, 1], queue.numbers[t, 2])
        elif operation == TIMES:
            low, high = _times(forms, t, a, b)
        elif operation == MAX:
            low, high = _max(forms, t, a, b)
        elif operation == POWER or operation == EXP or operation == LOG or operation == ABS:  # noqa: SIM109
            low, high = _unary(forms, t, a, operation, p)
            # Outward, since a later step may magnify the last digit, as in log(exp(1e-9)).
            low, high = low * (1 - math.copysign(_ROUNDING, low)), high * (1 + math.copysign(_ROUNDING, high))
        else:
            low, high = _erlang(forms, t, a, b)
        if not _finish(forms, t, low, high, queue.limits[0, t], queue.limits[1, t]):
            return False
    return True


@summing
def _finish(forms: Floats, t: int, low: float, high: float, least: float, most: float) -> bool:
    """Let the plane and the interval improve each other, and cut the interval to the step's range."""
    if low > high:
        return False
    low, high = min(low, _LARGEST), max(high, -_LARGEST)
    if not forms[t, ERROR] < 0.499 * (high - low):  # Many planes tie at a half, where rounding would decide.
        _flat(forms, t, low, high)
    radius = forms[t, ERROR]
    for k in range(SLOPES, forms.shape[1]):
        radius += abs(forms[t, k])
    if radius < math.inf:
        low, high = max(low, forms[t, CENTRE] - radius), min(high, forms[t, CENTRE] + radius)
    forms[t, RADIUS], forms[t, CUT] = radius, 1.0 if low < least or high > most else 0.0
    low, high = max(low, least), min(high, most)
    forms[t, LOW], forms[t, HIGH] = min(low, high), max(low, high)
    return not low - high > 1e-11 * abs(high)


@summing
def _flat(forms: Floats, t: int, low: float, high: float) -> None:
    """The interval in place of a plane."""
    for k in range(SLOPES, forms.shape[1]):
        forms[t, k] = 0.0
    finite = high - low < math.inf
    forms[t, CENTRE] = (low + high) / 2 if finite else 0.0
    forms[t, ERROR] = (high - low) / 2 + _ROUNDING * max(abs(low), abs(high)) if finite else math.inf


@summing
def _combine(forms: Floats, t: int, a: int, p: float, b: int, q: float, shift: float, error: float) -> None:
    """The plane of p·a + q·b + shift, with a further error."""
    size = abs(shift) + product(abs(p), abs(forms[a, CENTRE]) + forms[a, RADIUS])
    size += product(abs(q), abs(forms[b, CENTRE]) + forms[b, RADIUS])
    error += product(abs(p), forms[a, ERROR]) + product(abs(q), forms[b, ERROR]) + _ROUNDING * size
    for k in range(SLOPES, forms.shape[1]):
        forms[t, k] = p * forms[a, k] + q * forms[b, k]
    forms[t, CENTRE], forms[t, ERROR] = p * forms[a, CENTRE] + q * forms[b, CENTRE] + shift, error


@inner
def _linear(forms: Floats, t: int, a: int, p: float, b: int, q: float, r: float) -> tuple[float, float]:
    _combine(forms, t, a, p, b, q, r, 0.0)
    a0, a1 = product(p, forms[a, LOW if p > 0 else HIGH]), product(p, forms[a, HIGH if p > 0 else LOW])
    b0, b1 = product(q, forms[b, LOW if q > 0 else HIGH]), product(q, forms[b, HIGH if q > 0 else LOW])
    return (
        a0 + b0 + r - _ROUNDING * (abs(a0) + abs(b0) + abs(r)),
        a1 + b1 + r + _ROUNDING * (abs(a1) + abs(b1) + abs(r)),
    )


@inner
def _times(forms: Floats, t: int, a: int, b: int) -> tuple[float, float]:
    # Each ε² lies between 0 and 1, so half of its coefficient belongs to the centre.
    squares = spread = 0.0
    for k in range(SLOPES, forms.shape[1]):
        squares += forms[a, k] * forms[b, k] / 2
        spread += abs(forms[a, k] * forms[b, k]) / 2
    first, second = forms[a, CENTRE], forms[b, CENTRE]
    error = forms[a, RADIUS] * forms[b, RADIUS] * (1 + _ROUNDING) - spread
    _combine(forms, t, a, second, b, first, squares - first * second, error)
    a0, a1, b0, b1 = forms[a, LOW], forms[a, HIGH], forms[b, LOW], forms[b, HIGH]
    p, q, r, s = product(a0, b0), product(a0, b1), product(a1, b0), product(a1, b1)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@inner
def _max(forms: Floats, t: int, a: int, b: int) -> tuple[float, float]:
    """b + max(a - b, 0), which lies between its chord and the parallel line through the kink."""
    centre, radius = forms[a, CENTRE] - forms[b, CENTRE], forms[a, ERROR] + forms[b, ERROR]
    for k in range(SLOPES, forms.shape[1]):
        radius += abs(forms[a, k] - forms[b, k])
    least = max(centre - radius, forms[a, LOW] - forms[b, HIGH])
    most = min(centre + radius, forms[a, HIGH] - forms[b, LOW])
    share = 1.0 if least >= 0 else 0.0 if most <= 0 else most / (most - least)
    half = 0.0 if least >= 0 or most <= 0 else -share * least / 2
    _combine(forms, t, a, share, b, 1 - share, half, half)
    return max(forms[a, LOW], forms[b, LOW]), max(forms[a, HIGH], forms[b, HIGH])


@inner
def _apply(operation: int, p: float, x: float) -> float:
    if operation == POWER:
        return power(x, p)
    return np.exp(x) if operation == EXP else np.log(x) if operation == LOG else abs(x)


@summing
def _unary(forms: Floats, t: int, a: int, operation: int, p: float) -> tuple[float, float]:
    """A convex or concave function lies between its chord and the parallel tangent."""
    x0, x1, sign = forms[a, LOW], forms[a, HIGH], 1.0
    if operation == LOG or (operation == POWER and p != math.floor(p)):
        if x1 < 0:
            return math.inf, -math.inf
        x0 = max(x0, 0.0)
    elif operation == POWER and x0 < 0 and x1 <= 0:
        x0, x1, sign = -x1, -x0, -1.0
    if operation == POWER:  # 1 / -0 would have the wrong sign.
        x0, x1 = abs(x0) if x0 == 0 else x0, abs(x1) if x1 == 0 else x1
    y0, y1 = _apply(operation, p, x0), _apply(operation, p, x1)
    low, high, odd = min(y0, y1), max(y0, y1), operation == POWER and p % 2 == 1
    forms[t, ERROR] = math.inf
    if operation == POWER and x0 < 0:
        if p < 0:
            return -math.inf if odd else low, math.inf
        return low if odd else 0.0, high
    mirror = -1.0 if sign < 0 and odd else 1.0
    if operation == ABS and (x0 >= 0 or x1 <= 0):
        _combine(forms, t, a, 1.0 if x0 >= 0 else -1.0, a, 0.0, 0.0, 0.0)
    elif 1e-9 * max(abs(x0), abs(x1)) < x1 - x0 < math.inf and high - low < math.inf:
        slope = (y1 - y0) / (x1 - x0)
        if operation == POWER:
            touch = np.sqrt(x0 * x1) if p == -1 else (x0 + x1) / 2 if p in (1, 2) else (slope / p) ** (1 / (p - 1))
        else:
            touch = np.log(slope) if operation == EXP else 1 / slope if operation == LOG else 0.0
        touch = min(max(touch, x0), x1)
        chord, tangent = y0 - slope * x0, _apply(operation, p, touch) - slope * touch
        error = abs(chord - tangent) / 2 + _ROUNDING * max(abs(low), abs(high))
        _combine(forms, t, a, mirror * sign * slope, a, 0.0, mirror * (chord + tangent) / 2, error)
    if operation == ABS and x0 < 0 < x1:
        low = 0.0
    return (low, high) if mirror > 0 else (-high, -low)


@summing
def _erlang(forms: Floats, t: int, a: int, b: int) -> tuple[float, float]:
    """C falls with the servers and rises with the work B, and H = log(B·C) is concave in the two together."""
    c0, c1 = max(math.ceil(forms[a, LOW] - 1e-9), 0), math.floor(forms[a, HIGH] + 1e-9)
    b0, b1 = max(forms[b, LOW], 0.0), forms[b, HIGH]
    forms[t, ERROR] = math.inf
    if c0 > c1 or b0 > b1:
        return math.inf, -math.inf
    if b0 == 0 or b1 >= c0 or b1 - b0 < 1e-9 * b1:
        return erlang(c1, b0) * (1 - 1e-12), erlang(c0, b1) * (1 + 1e-12)
    log0, log1, middle = np.log(b0), np.log(b1), (b0 + b1) / 2
    h00, h01 = log_erlang_c(c0, b0) + log0, log_erlang_c(c0, b1) + log1
    h10, h11 = (log_erlang_c(c1, b0) + log0, log_erlang_c(c1, b1) + log1) if c1 > c0 else (h00, h01)
    by_c, by_b = (h10 + h11 - h00 - h01) / (2 * max(c1 - c0, 1)), (h01 + h11 - h00 - h10) / (2 * (b1 - b0))
    # H less this plane is least at a corner. Its value near the centre limits how much greater it can be.
    least = min(h00 - by_c * c0 - by_b * b0, h01 - by_c * c0 - by_b * b1)
    least = min(least, min(h10 - by_c * c1 - by_b * b0, h11 - by_c * c1 - by_b * b1))
    c = (c0 + c1) // 2
    central = log_erlang_c(c, middle) - by_c * c
    if c1 - c0 == 1:
        central = max(central, log_erlang_c(c1, middle) - by_c * c1)
    rise = max(central + np.log(middle) - by_b * middle - least, 0.0) / ((c - c0) / (c1 - c0) if c > c0 else 0.5)
    first, second = len(forms) - 2, len(forms) - 1
    low, high = _unary(forms, first, b, LOG, 0.0)
    _finish(forms, first, low, high, -math.inf, math.inf)
    _combine(forms, second, a, by_c, b, by_b, least + rise / 2, rise / 2 + 1e-11)
    _finish(forms, second, -math.inf, math.inf, -math.inf, math.inf)
    _combine(forms, second, second, 1.0, first, -1.0, 0.0, 0.0)
    _finish(forms, second, h10 - log0 - 1e-11, h01 - log1 + 1e-11, -math.inf, math.inf)
    return _unary(forms, t, second, EXP, 0.0)
