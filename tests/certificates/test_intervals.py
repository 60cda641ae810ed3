"""Each operation holds the exact result, as python-flint computes it, and little else."""

import itertools
import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from scipy import sparse

from queuesplit.certificates.intervals import EPSILON, TINY, ULPS, Intervals, Matrix, least_product, sparse_product

HUGE = float(np.finfo(float).max)
SPECIAL = [0.0, 5e-324, 3e-320, TINY, 1e-300, 1e-160, 0.1, 1 - 2**-53, 1.0, 3.0, 709.9, 745.2, 1e154, 1e308, HUGE]


@pytest.fixture(autouse=True)
def exact_and_quiet():
    # So many bits hold any sum of two floats.
    with ctx.workprec(2200), np.errstate(all="ignore"):
        yield


def numbers(rng, shape):
    wide, plain = 10 ** rng.uniform(-323, 308, shape), rng.uniform(0, 4, shape)
    return np.choose(rng.integers(3, size=shape), [rng.choice(SPECIAL, shape), wide, plain]) * rng.choice(
        [-1, 1], shape
    )


def intervals(seed, count=300, signed=True):
    rng = np.random.default_rng(seed)
    ends = numbers(rng, (2, count))
    low, high = np.sort(ends if signed else abs(ends), axis=0)
    high = np.where(rng.random(count) < 0.3, low, high)
    open_below, open_above = rng.random((2, count)) < 0.1
    return Intervals(np.where(open_below & signed, -math.inf, low), np.where(open_above, math.inf, high))


def members(interval):
    """Its ends, numbers on both sides of 0 and, for an open end, one beyond all floats."""
    low, high = float(interval.low), float(interval.high)
    inside = [arb(x) for x in {low, high, 0.0, 5e-324, -5e-324, 1.0} if low <= x <= high and math.isfinite(x)]
    return inside + [arb(2) ** 1030 * math.copysign(1, end) for end in (low, high) if math.isinf(end)]


def assert_encloses(result, exact, tight):
    """A value that flint cannot give is outside the operation's domain."""
    low, high = float(result.low), float(result.high)
    assert low < math.inf and high > -math.inf
    for value in filter(arb.is_finite, exact):
        assert not value < low and not value > high, (low, high, value)
        if tight and abs(value) < 1e308:
            assert high - low <= float(abs(value)) * (4 * ULPS * EPSILON) + 4 * TINY, (low, high, value)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_agrees_with_flint(operation, signed):
    a, b = intervals(1, signed=signed), intervals(2, signed=signed)
    result = operation(a, b)
    for i in range(len(a.low)):
        exact = [operation(x, y) for x, y in itertools.product(members(a[i]), members(b[i]))]
        # A quotient is a product with the reciprocal, which must be in range itself.
        in_range = operation is not operator.truediv or 1e-290 < abs(b.low[i]) < 1e290
        assert_encloses(result[i], exact, a.low[i] == a.high[i] and b.low[i] == b.high[i] and in_range)


def test_the_least_product_and_the_halves_hold_the_exact_ones():
    a, b = intervals(5), intervals(6)
    least, (middle, half) = least_product(a, b), a.halves()
    for i in range(len(least)):
        assert not any(x * y < least[i].item() for x, y in itertools.product(members(a[i]), members(b[i])))
        assert not any(abs(x - middle[i].item()) > half[i].item() for x in members(a[i]))


def power(p):
    return lambda x: x.power(p), lambda x: x ** (int(p) if p == int(p) else arb(p))


FUNCTIONS = {
    "abs": (abs, abs),
    "reciprocal": (Intervals.reciprocal, lambda x: 1 / x),
    "exp": (Intervals.exp, lambda x: (x if abs(x) < 1e4 else 1e4 * x.sgn()).exp()),
    "log": (Intervals.log, arb.log),
    "sqrt": (Intervals.sqrt, arb.sqrt),
    "cbrt": (Intervals.cbrt, lambda x: x.root(3) if x >= 0 else arb("nan")),
    **{f"power {p}": power(p) for p in (-3.0, -2.0, -1.0, -0.7, 0.0, 1 / 3, 0.5, 1.0, 2.0, 2.5, 3.0, 41.0)},
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_agree_with_flint(name):
    ours, theirs = FUNCTIONS[name]
    a = intervals(3)
    result = ours(a)
    with ctx.workprec(200):
        for i in range(len(a.low)):
            assert_encloses(result[i], map(theirs, members(a[i])), a.low[i] == a.high[i])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (np.exp, arb.exp),
        (np.log, arb.log),
        (np.cbrt, lambda x: x.root(3)),
        (lambda x: x**-1.7, lambda x: x ** arb(-1.7)),
    ],
    ids=["exp", "log", "cbrt", "power"],
)
def test_numpy_uses_at_most_half_of_its_allowance(ours, theirs):
    rng = np.random.default_rng(4)
    points = np.r_[rng.uniform(0, 700, 1000), 1 + rng.normal(0, 1e-6, 500), 10 ** rng.uniform(-150, 2, 1000)]
    with ctx.workprec(100):
        for x, value in zip(points.tolist(), ours(points).tolist(), strict=True):
            assert abs(theirs(arb(x)) - value) < ULPS / 2 * math.ulp(value)


@pytest.mark.parametrize("length", [1, 2, 9, 100])
def test_sums_and_matrix_products_hold_the_exact_ones(length):
    rng = np.random.default_rng(length)
    for trial in range(40):
        scales = [1.0, 1.0] if trial % 4 == 0 else rng.choice([1e-320, 1e-160, 1.0, 1e154, 5e307], 2)
        x, y = rng.uniform(-3, 3, (2, length)) * np.c_[scales] if trial % 5 else numbers(rng, (2, length))
        total = sum(map(Fraction, x))
        for found in Intervals(x).sum(), Intervals(x).sum_by(np.ones(length, dtype=int), 2)[1]:
            assert float(found.low) <= total <= float(found.high)
        exact = sum(Fraction(a) * Fraction(b) for a, b in zip(x, y, strict=True))
        for found in (
            sparse_product(x[None], sparse.csr_array(y[:, None]))[0, 0],
            Matrix(Intervals(y[:, None])).times(x)[0],
        ):
            assert float(found.low) <= exact <= float(found.high)
        assert trial % 4 or trial % 5 == 0 or found.high - found.low < 1e-11


def test_a_long_sum_stays_tight():
    total = Intervals(np.full(1_000_000, 0.1)).sum()
    assert float(total.low) <= 1_000_000 * Fraction(0.1) <= float(total.high) < total.low * (1 + 1e-14)


def test_zeros_and_signs_are_kept():
    everything, tiny = Intervals(-math.inf, math.inf), Intervals(5e-324)
    for zero in everything * 0.0, Intervals(0.0, math.inf) * 0.0, Intervals(0.1) - 0.1, Intervals(np.zeros(3)).sum():
        assert zero.low == zero.high == 0
    assert (tiny * tiny).low == 0 < (tiny * tiny).high and (tiny * -tiny).low < 0 == (tiny * -tiny).high
