"""Which kinds of a decomposition the knapsack pricer can take, read from their tapes."""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.decomposition.form import Kind
from queuesplit.models.decomposition.tape import LINEAR, POWER, SUM, TIMES
from queuesplit.solvers.branch_and_price.pricing.knapsack.pricer import KnapsackQueue, Power

_GUARD = 1e-60
"""A constant below this only keeps an empty queue from dividing by 0."""
_ROUNDING = 1e-12

Product = list[tuple[Floats, float]]
"""Powers of affine forms. A form has a weight for each variable, and then its constant."""


class _Monomial(NamedTuple):
    """factor × α^exponent × (moments·x) / (α − work·x), where the last two parts may be missing."""

    factor: float
    exponent: float
    moments: Floats | None
    work: Floats | None


def knapsack_queue(kind: Kind, rewarded: Mask) -> KnapsackQueue | None:
    """`rewarded` has the features of which a higher value can lower a column's cost.

    The terms must be one Pollaczek–Khinchine wait and at most one power of the capacity, and no row may reward them.
    """
    m, products = kind.sums.shape[1], _products(kind)
    if not 1 <= len(kind.terms) <= 2 or rewarded[m:].any() or (kind.variables.ranges[0] < 0).any():
        return None
    used = np.isin(np.arange(kind.entries.shape[1]), kind.entries.indices[kind.entries.data != 0])[m:]
    for n in (m - 1, m):  # The last variable is the capacity, or that is fixed.
        terms = [_monomial(products[step], n) for step in kind.terms]
        waits = [t for t, term in enumerate(terms) if term and term.moments is not None and term.work is not None]
        if len(waits) == 1 and n > 0 and (queue := _queue(kind, n, terms, waits[0], used.reshape(-1, m + 1))):
            return queue
    return None


def _queue(kind: Kind, n: int, terms: list[_Monomial | None], at: int, used: Mask) -> KnapsackQueue | None:
    """`at` is the wait's place among the terms. `used` says which products of a term the rows read."""
    wait, free = terms[at], n < kind.sums.shape[1]
    assert wait is not None and wait.moments is not None and wait.work is not None
    if wait.exponent != -free or wait.factor <= 0 or not (wait.moments.all() and wait.work.all()):
        return None
    if kind.tape.ranges[0, kind.terms[at]] > 0 or used[at, n:-1].any():
        return None
    power = None
    for t, term in enumerate(terms):
        if t != at:
            if not term or term.moments is not None or term.work is not None or term.factor <= 0 or used[t, :-1].any():
                return None
            power = Power(t, term.factor, term.exponent)
    utilization, largest = _utilization(kind, wait.work), float(kind.variables.ranges[1, -1]) if free else 1.0
    if utilization is None or largest <= 0:
        return None
    # The pricer expects a capacity of about 1.
    power = power and power._replace(factor=power.factor * largest**power.exponent)
    moments = wait.factor * wait.moments / largest**2
    return KnapsackQueue(moments, wait.work / largest, at, 1 / largest, utilization, None, power)


def _utilization(kind: Kind, work: Floats) -> float | None:
    """The limit on it that the ranges of the sums amount to, or None if they say anything else."""
    n, limit = len(work), 1.0
    for form, (low, high) in zip(kind.sums, kind.tape.ranges.T, strict=False):
        ends = form * kind.variables.ranges
        least, most = ends.min(axis=0).sum(), ends.max(axis=0).sum()
        for sign, end, reach in ((1, high, most), (-1, low, least)):
            if sign * (reach - end) <= _ROUNDING * (most - least):
                continue
            size = sign * form[0] / work[0]
            if size <= 0 or not np.allclose(sign * form[:n], size * work, rtol=1e-9, atol=0):
                return None
            if len(form) > n and abs(end) > _ROUNDING * (most - least):
                return None
            limit = min(limit, sign * (-form[n] if len(form) > n else end) / size)
    return None if limit <= 0 else 1.0 if limit > 1 - 1e-9 else limit


def _products(kind: Kind) -> list[Product | None]:
    """Each step as a product, or None if it is not one."""
    products: list[Product | None] = []
    one = np.append(np.zeros(kind.sums.shape[1]), 1.0)
    for step, ((operation, a, b), (p, q, r)) in enumerate(zip(kind.tape.steps, kind.tape.numbers, strict=True)):
        found: Product | None = None
        if operation == SUM:
            found = [(np.append(kind.sums[step], 0.0), 1.0)]
        elif (first := products[a]) and (second := products[b]):
            affine = all(len(each) == 1 and each[0][1] == 1 for each in (first, second))
            if operation == LINEAR and affine:
                parts = np.array([p * first[0][0], q * second[0][0], r * one * (abs(r) > _GUARD)])
                total = parts.sum(axis=0)
                found = [(np.where(np.abs(total) > _ROUNDING * np.abs(parts).max(axis=0), total, 0.0), 1.0)]
            elif operation == LINEAR and q == 0 and abs(r) <= _GUARD:
                found = [*first, (p * one, 1.0)]
            elif operation == TIMES:
                found = first + second
            elif operation == POWER:
                found = [(form, exponent * p) for form, exponent in first]
        products.append(found)
    return products


def _monomial(product: Product | None, n: int) -> _Monomial | None:
    """Given that the first n variables are the shares."""
    factor, exponent, moments, work = 1.0, 0.0, None, None
    for form, power in product or ():
        shares, free = form[:n], len(form) > n + 1
        size = float(form[n])
        if not form[:-1].any() and form[-1] > 0:
            factor *= form[-1] ** power
        elif free and form[-1]:
            return None
        elif size > 0 and not shares.any():
            factor, exponent = factor * size**power, exponent + power
        elif size == 0 and (shares >= 0).all() and power == 1 and moments is None:
            moments = shares
        elif size > 0 and (shares <= 0).all() and power == -1 and work is None:
            factor, work = factor / size, -shares / size
        else:
            return None
    return _Monomial(factor, exponent, moments, work) if product and math.isfinite(factor) else None
