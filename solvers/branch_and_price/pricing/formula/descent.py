"""Cheap columns near given ones, by successive linear programs within a trust region of the sums."""

import math
from typing import NamedTuple

from queuesplit.models.arrays import Floats
from queuesplit.solvers.branch_and_price.pricing.formula import simplex
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import FormulaQueue, Simplex
from queuesplit.solvers.branch_and_price.pricing.formula.points import (
    TOLERANCE,
    differentiate,
    dot,
    evaluate,
    factor,
    run_tape,
    write_column,
)
from queuesplit.solvers.runtime.compiling import inner, kernel, summing

_FULL, _BRIEF = 40, 5
"""Steps of a descent from a start, and from a neighbour."""
_BASES = 3


class Descent(NamedTuple):
    column: Floats
    """The present one. Its sums are where the formulas are linearised, and may lag behind its variables."""
    base: Floats
    values: Floats
    slopes: Floats
    radii: Floats
    moves: Floats
    shifts: Floats
    """Per term, by how much it lay above its tangent after the last step."""
    doubts: Floats
    """Per variable, how little it would cost to move it to its other bound."""
    costs: Floats
    """Of the columns found."""


@kernel
def improve(
    queue: FormulaQueue,
    lp: Simplex,
    work: Descent,
    starts: Floats,
    found: Floats,
    level: float,
    precision: float,
    tries: int,
) -> int:
    """Descend from each start, and from so many neighbours of the best. Returns how many columns are in `found`."""
    m, d, count, best = len(queue.linear), len(queue.sums), 0, math.inf
    for i in range(m):
        lp.low[i], lp.high[i] = queue.ranges[0, i], queue.ranges[1, i]
    for p in range(len(starts)):
        _copy(starts[p], work.column)
        cost = _descend(queue, lp, work, _FULL, precision)
        count = _keep(work, found, count, cost, level, precision)
        if cost < best:
            best = cost
            _copy(work.column, work.base)
    for _ in range(_BASES if tries and best < math.inf else 0):
        before = best
        _copy(work.base, work.column)
        _descend(queue, lp, work, 1, precision)
        for i in range(m):
            movable = lp.high[i] > lp.low[i]
            work.doubts[i] = abs(lp.reduced[i]) * (lp.high[i] - lp.low[i]) if movable else math.inf
        for attempt in range(2 * d + min(tries, m)):
            _copy(work.base, work.column)
            if attempt < 2 * d:
                if not _resize(queue, work.column[m:], attempt // 2, 1.0 if attempt % 2 else -1.0):
                    continue
                cost = _descend(queue, lp, work, _FULL, precision)
            else:
                cost = _flip(queue, lp, work, precision)
            if cost < best - precision:
                best = cost = _descend(queue, lp, work, _FULL, precision)
                _copy(work.column, work.base)
            count = _keep(work, found, count, cost, level, precision)
        if best > before - precision:
            break
    return count


@inner
def _resize(queue: FormulaQueue, sums: Floats, k: int, change: float) -> bool:
    """Change a whole sum, such as a count of servers, and the others in proportion."""
    if not (queue.whole[k] and queue.read[k] and queue.limits[0, k] <= sums[k] + change <= queue.limits[1, k]):
        return False
    ratio = (sums[k] + change) / sums[k] if sums[k] * (sums[k] + change) > 0 else 1.0
    for other in range(len(queue.sums)):
        sums[other] = sums[other] + change if other == k else sums[other] * (1.0 if queue.whole[other] else ratio)
    return True


@inner
def _flip(queue: FormulaQueue, lp: Simplex, work: Descent, precision: float) -> float:
    """Hold the most doubtful variable that is left at its farther bound, and let the others follow."""
    i = 0
    for other in range(len(work.doubts)):
        i = other if work.doubts[other] < work.doubts[i] else i
    if work.doubts[i] == math.inf:
        return math.inf
    work.doubts[i], low, high = math.inf, lp.low[i], lp.high[i]
    lp.low[i] = lp.high[i] = high if work.column[i] < (low + high) / 2 else low
    cost = _descend(queue, lp, work, _BRIEF, precision)
    lp.low[i], lp.high[i] = low, high
    return cost


@summing
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@summing
def _keep(work: Descent, found: Floats, count: int, cost: float, level: float, precision: float) -> int:
    """Keep the present column if it is new and among the cheapest."""
    if not cost < level:
        return count
    dearest = 0
    for p in range(count):
        if abs(work.costs[p] - cost) <= 3 * precision and _distance(found[p], work.column, len(work.doubts)) < 1e-2:
            return count
        dearest = p if work.costs[p] > work.costs[dearest] else dearest
    p = count if count < len(found) else dearest
    if p == count or cost < work.costs[p]:
        work.costs[p] = cost
        _copy(work.column, found[p])
    return max(count, p + 1)


@inner
def _distance(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += abs(first[i] - second[i])
    return total


@summing
def _descend(queue: FormulaQueue, lp: Simplex, work: Descent, steps: int, precision: float) -> float:
    """Improve the present column, first into its ranges. Returns its cost, or inf if it stays outside them."""
    m, d, y = len(queue.linear), len(queue.sums), work.column
    cost, excess = _settle(queue, lp, work)
    for k in range(d):
        work.radii[k], work.moves[k] = 0.4, 0.0
    moved, corrected = True, False
    for _ in range(steps):
        if moved:
            differentiate(queue, y[m:], work.values, work.slopes)
            if not _linearise(queue, lp, work):
                break
        rows = _trust(queue, lp, work, corrected)
        simplex.start(lp, rows)
        simplex.minimise(lp, rows, math.inf)
        simplex.clip_point(lp)
        if excess <= TOLERANCE and dot(lp.cost, y, m) - dot(lp.cost, lp.point, m) < precision and not corrected:
            break
        new_cost, new_excess = evaluate(queue, lp.point, work.values)
        for k in range(d):
            new_excess = math.inf if queue.whole[k] and abs(work.values[k] - y[m + k]) > 1e-9 else new_excess
        moved = new_excess < excess if excess > TOLERANCE else new_excess <= TOLERANCE and new_cost < cost
        corrected = not (moved or corrected) and TOLERANCE < new_excess < math.inf
        if corrected:  # Aim again, for the curve of the terms' limits.
            for t in range(len(queue.terms)):
                work.shifts[t] = work.values[queue.terms[t]] - y[m + d + t]
                for k in range(d):
                    work.shifts[t] -= work.slopes[t, k] * (work.values[k] - y[m + k])
            continue
        for k in range(d):
            move = work.values[k] - y[m + k]
            if not moved or move * work.moves[k] < 0:
                work.radii[k] *= 0.5 if moved else 0.3
            elif move * work.moves[k] > 0:
                work.radii[k] = min(1.3 * work.radii[k], 1.0)
            work.moves[k] = move if moved else 0.0
        if moved:
            cost, excess = new_cost, new_excess
            write_column(queue, lp.point, work.values, y)
    return cost if excess <= TOLERANCE else math.inf


@inner
def _settle(queue: FormulaQueue, lp: Simplex, work: Descent) -> tuple[float, float]:
    """Move the variables into their bounds. The sums follow them, as far as the formulas stay defined."""
    m, d, y, values = len(queue.linear), len(queue.sums), work.column, work.values
    for i in range(m):
        y[i] = min(max(y[i], lp.low[i]), lp.high[i])
    for k in range(d):
        y[m + k] = min(max(round(y[m + k]) if queue.whole[k] else y[m + k], queue.limits[0, k]), queue.limits[1, k])
    lagging = False
    for k in range(d):
        old, new = y[m + k], dot(queue.sums[k], y, m)
        if abs(new - old) > 1e-12 * abs(old):
            for other in range(d):
                values[other] = new if other == k else y[m + other]
            within = queue.limits[0, k] <= new <= queue.limits[1, k] and not queue.whole[k]
            if within and run_tape(queue, values) < math.inf:
                y[m + k] = new
            else:
                lagging = True
    if lagging:
        return math.inf, math.inf
    cost, excess = evaluate(queue, y, values)
    write_column(queue, y, values, y)
    return cost, excess


@inner
def _linearise(queue: FormulaQueue, lp: Simplex, work: Descent) -> bool:
    m, d, y, size = len(queue.linear), len(queue.sums), work.column, 0.0
    _copy(queue.linear, lp.cost)
    for t in range(len(queue.terms)):
        value, weight = work.values[queue.terms[t]], factor(queue, t, y)
        y[m + d + t] = value
        for i in range(m):
            lp.cost[i] += value * queue.factors[t, i]
        for k in range(d):
            slope = weight * work.slopes[t, k]
            size += abs(slope) + abs(value)
            for i in range(m):
                lp.cost[i] += slope * queue.sums[k, i]
    return size < 1e30


@inner
def _trust(queue: FormulaQueue, lp: Simplex, work: Descent, corrected: bool) -> int:
    """The trust region as rows: one for each sum, and the tangent of each term that could pass a limit."""
    m, d, limits = len(queue.linear), len(queue.sums), queue.limits
    sums, rows = work.column[m:], d
    for k in range(d):
        low, high, radius = limits[0, k], limits[1, k], 0.0 if queue.whole[k] else work.radii[k]
        if queue.read[k]:
            size = max(abs(sums[k]), (0.05 if low < 0 < high else 1e-9) * (high - low))
            low, high = max(low, sums[k] - size * radius / (1 + radius)), min(high, sums[k] + size * radius)
        elif queue.whole[k]:
            low = high = sums[k]
        lp.low[m + k], lp.high[m + k] = low, high
    for t in range(len(queue.terms)):
        here = down = up = 0.0
        for k in range(d):
            slope = work.slopes[t, k]
            first, second = slope * (lp.low[m + k] - sums[k]), slope * (lp.high[m + k] - sums[k])
            here, down, up = here + slope * sums[k], down + min(first, second), up + max(first, second)
        value = sums[d + t] + (1.2 * work.shifts[t] if corrected else 0.0)
        least, most = limits[0, queue.terms[t]] - value, limits[1, queue.terms[t]] - value
        if (least > down and limits[0, queue.terms[t]] != 0) or most < up:
            for i in range(m):
                lp.rows[rows, i] = 0.0
            for k in range(d):
                for i in range(m):
                    lp.rows[rows, i] += work.slopes[t, k] * queue.sums[k, i]
            # From outside, aim a little beyond the limit, but for no more than the region can give.
            least, most = min(max(least, 1.02 * least), 0.6 * up), max(min(most, 1.02 * most), 0.6 * down)
            lp.low[m + rows], lp.high[m + rows] = here + max(min(least, most), down), here + min(most, up)
            rows += 1
    return rows
