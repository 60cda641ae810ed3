"""Intervals as pairs (low, high). One with low > high is empty."""

import math
from collections.abc import Iterable

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
NONNEGATIVE: Interval = (0.0, math.inf)

ROUNDING = 1e-15
"""A difference this small, relative to its parts, is 0."""
MARGIN = 1e-12
"""How far a computed range is widened, relative to its parts."""
TOLERANCE = 1e-9
"""Limits that miss each other, or a whole number, by this fraction still meet."""


def widened(a: Interval) -> Interval:
    low, high = a
    return low * (1 - math.copysign(MARGIN, low)), high * (1 + math.copysign(MARGIN, high))


def meet(a: Interval, b: Interval) -> Interval:
    """The intersection. If only rounding keeps b from a, it is a's nearest point."""
    low, high = max(a[0], b[0]), min(a[1], b[1])
    if low > high and a[0] <= a[1] and math.isclose(low, high, rel_tol=TOLERANCE):
        low = high = min(low, a[1])
    return low, high


def within(a: Interval, b: Interval) -> bool:
    return b[0] <= a[0] and a[1] <= b[1]


def size(a: Interval) -> float:
    return max(abs(a[0]), abs(a[1]))


def whole(a: Interval) -> Interval:
    low, high = a
    return (
        float(math.ceil(low - min(0.5, TOLERANCE * max(1, abs(low))))) if math.isfinite(low) else low,
        float(math.floor(high + min(0.5, TOLERANCE * max(1, abs(high))))) if math.isfinite(high) else high,
    )


def plus(a: float, b: float) -> float:
    total = a + b
    return 0.0 if abs(total) < ROUNDING * abs(a) else total


def scaled(a: Interval, factor: float) -> Interval:
    return (a[0] * factor, a[1] * factor) if factor > 0 else (a[1] * factor, a[0] * factor) if factor else (0.0, 0.0)


def solved(a: Interval, factor: float, constant: float) -> Interval:
    """The x with factor × x + constant in a."""
    low, high = plus(a[0], -constant) / factor, plus(a[1], -constant) / factor
    return (low, high) if factor > 0 else (high, low)


def linear(parts: Iterable[tuple[Interval, float]], constant: float) -> Interval:
    low = high = constant
    for part, factor in parts:
        least, most = scaled(part, factor)
        low, high = plus(low, least), plus(high, most)
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def raised(x: float, p: float) -> float:
    """For x ≥ 0, with inf at a pole or an overflow."""
    try:
        return float(x**p)
    except (OverflowError, ZeroDivisionError):
        return math.inf


def power(a: Interval, p: float) -> Interval:
    """Over the part of a where the power is defined."""
    ends = []
    if a[1] > 0 or (a[1] == 0 and p > 0):
        ends += [raised(max(a[0], 0.0), p), raised(a[1], p)]
    if a[0] < 0 and p % 1 == 0:
        sign = -1 if p % 2 else 1
        ends += [sign * raised(max(-a[1], 0.0), p), sign * raised(-a[0], p)]
    return (min(ends), max(ends)) if ends else EVERYTHING


def exp(a: Interval) -> Interval:
    return math.exp(min(a[0], 709)), math.exp(a[1]) if a[1] < 709 else math.inf


def log(a: Interval) -> Interval:
    return math.log(a[0]) if a[0] > 0 else -math.inf, math.log(a[1]) if a[1] > 0 else math.inf


def absolute(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), size(a)


def greater(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), max(a[1], b[1])
