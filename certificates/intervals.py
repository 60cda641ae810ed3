"""Intervals arithmetic on arrays, rounded outward: each result holds the exact one, for all numbers in its operands.

An interval holds real numbers, so an infinite end means only that there is no bound. Exact zeros and signs are kept,
since an unbounded range counts for nothing only under a factor of exactly 0. Call it with NumPy's warnings off.
"""

import math
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Integers

ULPS = 8
"""How far NumPy's exp, log, cbrt and power are trusted to be from the truth, in units in the last place."""
EPSILON = 2.0**-52
"""Twice the greatest relative error of one rounding."""
TINY = 2.0**-1022
"""More than underflow loses in 2⁵² operations."""
_HUGE = float(np.finfo(float).max)
_FEW = 8  # terms that are added in any order; more are first added in pairs


def down(x: Any, ulps: Any = 1, underflow: float = TINY) -> Any:
    """A number at or below the one that was rounded to x. Overflow gives the greatest float, and NaN no bound."""
    x = np.minimum(x, _HUGE)
    return np.fmax(x - (abs(x) * (ulps * EPSILON) + underflow), -math.inf)


def up(x: Any, ulps: Any = 1, underflow: float = TINY) -> Any:
    x = np.maximum(x, -_HUGE)
    return np.fmin(x + (abs(x) * (ulps * EPSILON) + underflow), math.inf)


def least_sum(terms: Floats, axis: int = -1) -> Any:
    """At most the exact sum. Adding in pairs keeps the error logarithmic in the number of terms."""
    if terms.shape[axis] <= _FEW:
        return _less_error(terms.sum(axis), abs(terms).sum(axis), terms.shape[axis])
    terms = np.moveaxis(terms, axis, 0)
    size, additions = abs(terms).sum(axis=0), 0
    while len(terms) > _FEW:
        half = (len(terms) + 1) // 2
        terms, rest = terms[:half].copy(), terms[half:]
        terms[: len(rest)] += rest
        additions += 1
    return _less_error(terms.sum(axis=0), size, additions + len(terms))


def _less_error(total: Any, size: Any, additions: Any) -> Any:
    """A sum less what so many successive additions can lose, where the terms' absolute values add up to `size`."""
    return np.fmax(total - size * ((additions + 1) * 0.51 * EPSILON), -math.inf)


class Intervals:
    """Arrays of lower and upper ends. A plain number or array among the operands is exact."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    def __init__(self, low: Any, high: Any = None) -> None:
        self.low = np.asarray(low, dtype=float)
        self.high = self.low if high is None else np.asarray(high, dtype=float)

    def __getitem__(self, index: Any) -> "Intervals":
        return Intervals(self.low[index], self.high[index])

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.low, self.high)

    def halves(self) -> tuple[Floats, Floats]:
        """A middle, and a distance from it that reaches both ends."""
        middle = self.low / 2 + self.high / 2
        middle = np.where(np.isfinite(middle), middle, 0.0)
        return middle, up(np.maximum(self.high - middle, middle - self.low), 1, 0.0)

    def cut(self, low: Any, high: Any = math.inf) -> "Intervals":
        """The part within these ends. If there is none, the ends cross."""
        return Intervals(np.maximum(self.low, low), np.minimum(self.high, high))

    def __neg__(self) -> "Intervals":
        return Intervals(-self.high, -self.low)

    def __add__(self, other: Any) -> "Intervals":
        other = _interval(other)
        # A sum never underflows.
        return Intervals(down(self.low + other.low, 1, 0.0), up(self.high + other.high, 1, 0.0))

    def __sub__(self, other: Any) -> "Intervals":
        return self + -other

    def __rsub__(self, other: Any) -> "Intervals":
        return -self + other

    def __mul__(self, other: Any) -> "Intervals":
        a, b = self, _interval(other)
        if a.low.min(initial=0) >= 0 and b.low.min(initial=0) >= 0:
            high = np.where((a.high > 0) & (b.high > 0), up(a.high * b.high), 0.0)
            return Intervals(np.maximum(down(a.low * b.low), 0.0), high)
        # fmin and fmax pass over 0 × inf, which is 0.
        p, q, r, s = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
        low, high = down(np.fmin(np.fmin(p, q), np.fmin(r, s))), up(np.fmax(np.fmax(p, q), np.fmax(r, s)))
        a_minus, a_plus, b_minus, b_plus = a.low < 0, a.high > 0, b.low < 0, b.high > 0
        return Intervals(
            np.where(a_minus & b_plus | a_plus & b_minus, low, np.maximum(low, 0.0)),
            np.where(a_minus & b_minus | a_plus & b_plus, high, np.minimum(high, 0.0)),
        )

    __radd__, __rmul__ = __add__, __mul__

    def reciprocal(self) -> "Intervals":
        """Of the numbers other than 0."""
        if min(self.low.min(initial=1), self.high.min(initial=1)) > 0:
            return Intervals(np.maximum(down(1 / self.high), 0.0), up(1 / self.low))
        positive, negative = self.low >= 0, self.high <= 0
        low = np.where(positive, np.maximum(down(1 / abs(self.high)), 0.0), down(-1 / abs(self.high)))
        high = np.where(negative, np.minimum(up(-1 / abs(self.low)), 0.0), up(1 / abs(self.low)))
        one_sign = positive != negative
        return Intervals(np.where(one_sign, low, -math.inf), np.where(one_sign, high, math.inf))

    def __truediv__(self, other: Any) -> "Intervals":
        return self * _interval(other).reciprocal()

    def __abs__(self) -> "Intervals":
        return Intervals(np.maximum(np.maximum(self.low, -self.high), 0.0), self.magnitude)

    def exp(self) -> "Intervals":
        return _positive(np.exp(self.low), np.exp(self.high), ULPS)

    def log(self) -> "Intervals":
        """Of the numbers above 0."""
        return Intervals(down(np.log(self.low), ULPS, 0.0), up(np.log(np.maximum(self.high, 0.0)), ULPS, 0.0))

    def sqrt(self) -> "Intervals":
        """Of the numbers from 0 on, like `cbrt`."""
        return self._root(np.sqrt, 1)

    def cbrt(self) -> "Intervals":
        return self._root(np.cbrt, ULPS)

    def _root(self, root: np.ufunc, ulps: int) -> "Intervals":
        low, high = root(np.maximum(self.low, 0.0)), root(np.maximum(self.high, 0.0))
        return Intervals(low * (1 - ulps * EPSILON), high * (1 + ulps * EPSILON))

    def power(self, p: float) -> "Intervals":
        """Of the numbers for which it is defined: none below 0 unless p is whole, and not 0 if p is negative."""
        if p == -1:
            return self.reciprocal()
        if p % 2 == 1:
            # An odd power is the power of the positive part, or minus that of the negative part.
            plus, minus = self._unsigned_power(p), -(-self)._unsigned_power(p)
            return Intervals(
                np.where(self.low < 0, minus.low, plus.low), np.where(self.high > 0, plus.high, minus.high)
            )
        return (abs(self) if p % 2 == 0 else self)._unsigned_power(p)

    def _unsigned_power(self, p: float) -> "Intervals":
        first, last = (np.power(abs(np.maximum(end, 0.0)), p) for end in (self.low, self.high))
        return _positive(first, last, ULPS) if p >= 0 else _positive(last, first, ULPS)

    def sum(self, axis: int = -1) -> "Intervals":
        return Intervals(least_sum(self.low, axis), -least_sum(-self.high, axis))

    def sum_by(self, group: Integers, count: int) -> "Intervals":
        """The sums of a vector's entries in each of so many groups."""
        additions = np.bincount(group, minlength=count)
        low, high = (
            _less_error(np.bincount(group, end, count), np.bincount(group, abs(end), count), additions)
            for end in (self.low, -self.high)
        )
        return Intervals(low, -high)


def _interval(value: Any) -> Intervals:
    return value if isinstance(value, Intervals) else Intervals(value)


def _positive(low: Floats, high: Floats, ulps: int) -> Intervals:
    return Intervals(np.maximum(down(low, ulps), 0.0), up(high, ulps))


def where(mask: Any, yes: Any, no: Any) -> Intervals:
    a, b = _interval(yes), _interval(no)
    return Intervals(np.where(mask, a.low, b.low), np.where(mask, a.high, b.high))


def stack(rows: list[Any], axis: int = 0) -> Intervals:
    ends = np.broadcast_arrays(*(end for row in map(_interval, rows) for end in (row.low, row.high)))
    return Intervals(np.stack(ends[::2], axis), np.stack(ends[1::2], axis))


def least_product(a: Intervals, b: Intervals) -> Floats:
    """The lower end of a × b, in a third of the time. It keeps no sign."""
    products = np.fmin(np.fmin(a.low * b.low, a.low * b.high), np.fmin(a.high * b.low, a.high * b.high))
    return down(products)


def sparse_product(rows: Floats, matrix: Any) -> Intervals:
    """rows @ matrix, for a SciPy array."""
    additions = (rows != 0).astype(float) @ (matrix != 0).astype(float)
    total, size, underflow = rows @ matrix, abs(rows) @ abs(matrix), TINY * (additions > 0)
    low, high = (_less_error(end, size, additions + 2) - underflow for end in (total, -total))
    return Intervals(low, -high)


class Matrix:
    """A matrix of intervals, widened beforehand by all that a product can lose, so that one call of BLAS serves."""

    def __init__(self, entries: Intervals) -> None:
        ends = np.concatenate([entries.low, -entries.high])
        self._ends = ends - abs(ends) * ((len(entries.low) + 3) * 0.51 * EPSILON)
        self._ends = np.where(abs(ends) < TINY / EPSILON, ends - TINY * (ends != 0), self._ends)

    def least(self, rows: Floats) -> Floats:
        """At most rows @ entries."""
        product: Floats = np.concatenate([np.maximum(rows, 0.0), np.maximum(-rows, 0.0)], axis=-1) @ self._ends
        product -= TINY
        finite = np.isfinite(product)
        return product if finite.all() else np.where(finite, product, -math.inf)

    def times(self, rows: Floats) -> Intervals:
        return Intervals(self.least(rows), -self.least(-rows))
