"""The linear program of one box: a few rows, and every variable between two bounds.

The dual simplex method with long steps suits it. Any basis can start it, and any multipliers give a valid bound.
"""

import math

import numpy as np

from queuesplit.solvers.branch_and_price.pricing.formula.arrays import Simplex
from queuesplit.solvers.runtime.compiling import inner, summing

_MOST_PIVOTS = 30
_CANCELLED = 1e-11
"""An entry that shrinks to this fraction in one step is rounding, and would be a ruinous pivot."""


@summing
def start(lp: Simplex, rows: int) -> None:
    """Make the tableau for the first so many rows, with as much of the last basis as still fits."""
    m = len(lp.cost)
    for k in range(rows):
        for i in range(m):
            lp.tableau[k, i] = -lp.rows[k, i]
        for other in range(rows):
            lp.tableau[k, m + other] = 1.0 if other == k else 0.0
    for k in range(rows):
        wanted, lp.basis[k] = lp.basis[k], m + k
        if wanted < m and abs(lp.tableau[k, wanted]) > 1e-4 * abs(lp.rows[k, wanted]) > 1e-14:
            _pivot(lp, rows, k, wanted)


@inner
def forget_basis(lp: Simplex) -> None:
    for k in range(len(lp.basis)):
        lp.basis[k] = len(lp.cost) + k


@summing
def _pivot(lp: Simplex, rows: int, row: int, entering: int) -> None:
    size, tableau = len(lp.cost) + rows, lp.tableau
    scale = 1 / tableau[row, entering]
    for i in range(size):
        tableau[row, i] *= scale
    tableau[row, entering], lp.basis[row] = 1.0, entering
    for k in range(rows):
        multiple = tableau[k, entering]
        if k != row and multiple != 0:
            for i in range(size):
                entry = tableau[k, i] - multiple * tableau[row, i]
                tableau[k, i] = entry if abs(entry) > _CANCELLED * abs(tableau[k, i]) else 0.0


@summing
def minimise(lp: Simplex, rows: int, enough: float) -> float:
    """Raise the bound until it is `enough`, or the least cost. Fills in the point and the reduced costs."""
    m, reduced, point, tableau = len(lp.cost), lp.reduced, lp.point, lp.tableau
    size = m + rows
    for i in range(m):
        reduced[i] = lp.cost[i]
    for k in range(rows):
        reduced[m + k] = 0.0
    for k in range(rows):
        _subtract(lp, size, k, reduced[lp.basis[k]])
    bound = 0.0
    for _ in range(_MOST_PIVOTS):
        bound = 0.0
        for i in range(size):
            point[i] = lp.high[i] if reduced[i] < 0 else lp.low[i]
        for i in range(size):
            bound += reduced[i] * point[i]
        if bound >= enough:
            break
        row, worst, excess = -1, 0.0, 0.0
        for k in range(rows):
            j, value, parts = lp.basis[k], 0.0, 0.0
            point[j] = 0.0
            for i in range(size):
                value, parts = value - tableau[k, i] * point[i], parts + abs(tableau[k, i] * point[i])
            point[j], beyond = value, value - min(max(value, lp.low[j]), lp.high[j])
            # Near an empty queue every number is tiny, so the tolerance follows the parts too.
            span = max(abs(lp.low[j]), abs(lp.high[j])) + 1e-300
            if abs(beyond) > 1e-11 * min(span, parts) and abs(beyond) > worst * span:
                row, worst, excess = k, abs(beyond) / span, beyond
        if row < 0:
            break
        entering, step = _ratio_test(lp, size, row, excess, enough - bound)
        if not step < math.inf:
            break
        _subtract(lp, size, row, math.copysign(step, excess))
        if entering >= 0:
            reduced[entering] = 0.0
            _pivot(lp, rows, row, entering)
    return bound


@inner
def _subtract(lp: Simplex, size: int, row: int, multiple: float) -> None:
    if multiple != 0:
        for i in range(size):
            lp.reduced[i] -= multiple * lp.tableau[row, i]


@inner
def _ratio_test(lp: Simplex, size: int, row: int, excess: float, lacking: float) -> tuple[int, float]:
    """Pass each variable that can change bounds while the bound still rises. Returns the one that enters, and the step.

    If all are passed, no point meets the row. None enters then, and the step gains more than is lacking.
    """
    sign, slope, ratios, step = math.copysign(1.0, excess), abs(excess), lp.ratios, 0.0
    for i in range(size):
        entry = sign * lp.tableau[row, i]
        towards_zero = entry > 0 if lp.reduced[i] >= 0 else entry < 0
        ratios[i] = lp.reduced[i] / entry if towards_zero and lp.high[i] > lp.low[i] else math.inf
    ratios[lp.basis[row]] = math.inf
    for _ in range(size):
        nearest, least = -1, math.inf
        for i in range(size):
            if ratios[i] < least:
                nearest, least = i, ratios[i]
        if nearest < 0:
            break
        lacking -= slope * (least - step)
        step, ratios[nearest] = least, math.inf
        slope -= abs(lp.tableau[row, nearest]) * (lp.high[nearest] - lp.low[nearest])
        if slope <= 1e-12 * abs(excess):
            return nearest, step
    return -1, 1.001 * step + 2 * max(lacking, 0.0) / slope


@summing
def certain_bound(lp: Simplex, rows: int, short: bool) -> float:
    """The bound of the present multipliers, worked out afresh and less any rounding. `short` ones are float32."""
    m, bound, size = len(lp.cost), 0.0, 0.0
    for i in range(m):
        lp.ratios[i] = lp.cost[i]
    for k in range(rows):
        multiplier = lp.multipliers[k] = float(np.float32(-lp.reduced[m + k])) if short else -lp.reduced[m + k]
        limit = multiplier * (lp.high[m + k] if multiplier > 0 else lp.low[m + k])
        bound, size = bound - limit, size + abs(limit)
        for i in range(m):
            lp.ratios[i] += multiplier * lp.rows[k, i]
    for i in range(m):
        # A variable that rests at 0 adds no error, unless rounding could have chosen that bound.
        doubt = 1e-14 * abs(lp.cost[i])
        for k in range(rows):  # Huge multipliers may cancel, and their rounding does not.
            doubt += 1e-14 * abs(lp.multipliers[k] * lp.rows[k, i])
        low, high = lp.low[i], lp.high[i]
        bound += min(lp.ratios[i] * low - doubt * abs(low), lp.ratios[i] * high - doubt * abs(high))
    return bound - 1e-14 * size


@summing
def clip_point(lp: Simplex) -> None:
    """Into its bounds, and onto one that it misses by rounding, since a queue of crumbs can have any wait."""
    for i in range(len(lp.cost)):
        value, low, high = lp.point[i], lp.low[i], lp.high[i]
        lp.point[i] = high if value > high else value if value > low + 1e-13 * (high - low) else low
