"""A proof that no column costs less than a goal, by bisecting boxes of the sums.

With a term g and its factor f(y), any number ω gives f·g = (f - ω)·g + ω·g. The second part is bounded by g's plane.
The first is linear in g, so it is least at an end of g's interval. That leaves a linear program at each corner of the
terms' intervals, and no side of the box for any factor. Only a few terms are given corners. For the others ω lies
outside the factor's range, so that one end is known to be the least.
"""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.decomposition.tape import LINEAR
from queuesplit.models.proofs.model_certificate import BOUNDED, EMPTY, NARROWINGS, TINY_SUM
from queuesplit.solvers.branch_and_price.pricing.formula import simplex
from queuesplit.solvers.branch_and_price.pricing.formula.arrays import (
    CENTRE,
    CUT,
    ERROR,
    HIGH,
    LOW,
    RADIUS,
    SLOPES,
    FormulaQueue,
    Simplex,
)
from queuesplit.solvers.branch_and_price.pricing.formula.enclosures import enclose
from queuesplit.solvers.branch_and_price.pricing.formula.points import (
    TOLERANCE,
    dot,
    evaluate,
    factor,
    product,
    write_column,
)
from queuesplit.solvers.branch_and_price.pricing.pricer import LEEWAY
from queuesplit.solvers.runtime.compiling import inner, kernel, summing

_ATTEMPTS = 3


class Search(NamedTuple):
    stack: Floats
    """The boxes that wait, each 2 × sums."""
    guesses: Floats
    """For each of those, the terms' factors where its parent's bound was least."""
    root: Floats
    bits: Integers
    """Per term, the bit of a corner's number that puts it at its top, or -1."""
    factor_ranges: Floats
    forms: Floats
    planes: Floats
    """Terms × (variables + 1): each term's plane as a function of y."""
    omega: Floats
    tops: Mask
    """Per term, whether it is at the top of its interval at the present corner."""
    multipliers: Floats
    """Corners × (sums + terms)."""
    values: Floats
    best: Floats
    """The cheapest column seen."""


class BoxRecord(NamedTuple):
    """Per box, in preorder. It has no rows if no certificate is wanted."""

    ends: Integers
    at: Floats
    omega: Floats
    multipliers: Floats


@kernel
def search(
    queue: FormulaQueue, lp: Simplex, work: Search, record: BoxRecord, depth: int, goal: float, level: float, most: int
) -> tuple[int, int, float]:
    """Go on with the stack's `depth` boxes, until `most` are done or a column is below `level`.

    Returns the depth, which is 0 once the goal is proved; the boxes done; and the best cost. At a box that can be
    neither closed nor split, the depth comes as -1 - depth.
    """
    d, best, done = len(queue.sums), math.inf, 0
    while depth > 0 and done < most and best >= level:
        depth -= 1
        box, end, at = work.stack[depth], EMPTY, 0.0
        if enclose(queue, box, work.forms) and _load_ranges(queue, lp, work.forms, box):
            end = BOUNDED
            if not _reaches(queue, lp, work, box, work.guesses[depth], goal):
                cost, excess = evaluate(queue, lp.point, work.values)
                if excess <= TOLERANCE and cost < best and _within_caps(queue, lp.point, work.values):
                    best = cost
                    write_column(queue, lp.point, work.values, work.best)
                end, at = _cut(queue, work, box, work.guesses[depth])
                if end < 0 or depth + 2 > len(work.stack):
                    return -1 - depth, done + 1, best
                for k in range(d):
                    work.stack[depth + 1, 0, k], work.stack[depth + 1, 1, k] = box[0, k], box[1, k]
                for t in range(len(queue.terms)):
                    work.guesses[depth + 1, t] = work.guesses[depth, t]
                work.stack[depth + 1, 1, end], box[0, end] = at, at + 1 if queue.whole[end] else at
                depth += 2
        if len(record.ends):
            _write(work, record, done, end, at)
        done += 1
    return depth, done, best


@inner
def _within_caps(queue: FormulaQueue, y: Floats, values: Floats) -> bool:
    for t in range(len(queue.caps)):
        for i in range(len(queue.linear)):
            if y[i] * values[queue.terms[t]] > LEEWAY * queue.caps[t, i]:
                return False
    return True


@inner
def _write(work: Search, record: BoxRecord, row: int, end: int, at: float) -> None:
    record.ends[row], record.at[row] = end, at
    if end == BOUNDED:
        for t in range(len(work.omega)):
            record.omega[row, t] = work.omega[t]
        for corner in range(len(work.multipliers)):
            for k in range(work.multipliers.shape[1]):
                record.multipliers[row, corner, k] = work.multipliers[corner, k]


@inner
def _reaches(queue: FormulaQueue, lp: Simplex, work: Search, box: Floats, factors: Floats, goal: float) -> bool:
    """Whether the box's bound reaches the goal. If not, `lp.point` and `factors` are where it fails."""
    m, forms, y = len(queue.linear), work.forms, lp.point
    rows = _load_rows(queue, lp, work, box)
    simplex.start(lp, rows)
    for t in range(len(queue.terms)):
        step = queue.terms[t]
        room = forms[step, CENTRE] - forms[step, LOW] if factors[t] > 0 else forms[step, HIGH] - forms[step, CENTRE]
        _set_omega(work, t, factors[t] if forms[step, ERROR] < 0.7 * room else 0.0)
    for attempt in range(_ATTEMPTS):
        if _corners_reach(queue, lp, work, rows, goal):
            return True
        simplex.clip_point(lp)
        # At this one point the best ω is the factor or 0. If even that fails, no ω can do.
        hope = dot(queue.linear, y, m)
        for t in range(len(queue.terms)):
            step = queue.terms[t]
            factors[t] = factor(queue, t, y)
            by_interval = product(factors[t], forms[step, LOW if factors[t] > 0 else HIGH])
            by_plane = factors[t] * (dot(work.planes[t], y, m) + work.planes[t, m])
            by_plane -= abs(factors[t]) * forms[step, ERROR]
            planar = by_plane > by_interval
            hope += by_plane if planar else by_interval
            better = factors[t] if planar else 0.0
            _set_omega(work, t, (better + work.omega[t]) / 2 if attempt else better)
        if not hope >= goal:
            return False
    simplex.forget_basis(lp)  # The fault may lie with its rounding.
    return False


@inner
def _set_omega(work: Search, t: int, wanted: float) -> None:
    """A short number, as a certificate stores it. Just outside the factor's range, it saves the term's corners."""
    least, most = work.factor_ranges[0, t], work.factor_ranges[1, t]
    work.omega[t] = float(np.float32(wanted))
    near = min(wanted - least, most - wanted) < 1e-6 * (most - least)
    if (near or work.bits[t] < 0) and least < work.omega[t] < most:
        end = least - 2e-7 * abs(least) if wanted - least < most - wanted else most + 2e-7 * abs(most)
        work.omega[t] = float(np.float32(end))


@inner
def _load_ranges(queue: FormulaQueue, lp: Simplex, forms: Floats, box: Floats) -> bool:
    """Of the variables and the sums. Returns False if they leave no point."""
    m, d, tiny = len(queue.linear), len(queue.sums), False
    for i in range(m):
        lp.low[i], lp.high[i] = queue.ranges[0, i], queue.ranges[1, i]
        for t in range(len(queue.caps)):
            if forms[queue.terms[t], LOW] > 0:
                lp.high[i] = min(lp.high[i], queue.caps[t, i] / forms[queue.terms[t], LOW])
        if lp.high[i] < lp.low[i]:
            return False
    for k in range(d):
        lp.low[m + k], lp.high[m + k] = box[0, k], box[1, k]
        tiny |= max(-box[0, k], box[1, k]) < TINY_SUM
    possible = True
    for k in range(NARROWINGS * d if tiny else 0):
        possible &= _narrow_variables(lp, k % d)
    return possible


@inner
def _load_rows(queue: FormulaQueue, lp: Simplex, work: Search, box: Floats) -> int:
    """A row for each sum, and one for each term whose range cuts the box. Returns their number."""
    m, rows, forms = len(queue.linear), len(queue.sums), work.forms
    for t in range(len(queue.terms)):
        step, plane = queue.terms[t], work.planes[t]
        for i in range(m):
            plane[i] = 0.0
        plane[m] = forms[step, CENTRE]
        for k in range(len(queue.sums)):
            if forms[step, SLOPES + k] != 0:
                slope = 2 * forms[step, SLOPES + k] / (box[1, k] - box[0, k])
                plane[m] -= slope * (box[0, k] + box[1, k]) / 2
                for i in range(m):
                    plane[i] += slope * queue.sums[k, i]
        if forms[step, CUT] and forms[step, ERROR] < 0.9 * forms[step, RADIUS]:
            for i in range(m):
                lp.rows[rows, i] = plane[i]
            error = forms[step, ERROR] + 1e-14 * abs(plane[m])
            lp.low[m + rows] = forms[step, LOW] - error - plane[m]
            lp.high[m + rows] = forms[step, HIGH] + error - plane[m]
            lp.term_of[rows] = t
            rows += 1
    return rows


@summing
def _narrow_variables(lp: Simplex, k: int) -> bool:
    """Lower their tops to what this sum's range leaves them. Returns whether it can be reached."""
    m, least, most, below, above = len(lp.cost), 0.0, 0.0, 0.0, 0.0
    for i in range(m):
        first, second = lp.rows[k, i] * lp.low[i], lp.rows[k, i] * lp.high[i]
        least, most = least + min(first, second), most + max(first, second)
        below, above = below + abs(min(first, second)), above + abs(max(first, second))
    upward = lp.high[m + k] - least + 1e-9 * (abs(lp.high[m + k]) + below)
    downward = most - lp.low[m + k] + 1e-9 * (abs(lp.low[m + k]) + above)
    for i in range(m):
        if lp.rows[k, i] != 0:
            room = max(upward if lp.rows[k, i] > 0 else downward, 0.0)
            lp.high[i] = min(lp.high[i], lp.low[i] + room / abs(lp.rows[k, i]))
    return upward >= 0 and downward >= 0


@inner
def _corners_reach(queue: FormulaQueue, lp: Simplex, work: Search, rows: int, goal: float) -> bool:
    m, d, omega = len(queue.linear), len(queue.sums), work.omega
    for corner in range(len(work.multipliers)):
        twin = corner
        for t in range(len(omega)):
            bit, work.tops[t] = 1 << max(work.bits[t], 0), omega[t] > work.factor_ranges[0, t]
            if work.factor_ranges[0, t] < omega[t] < work.factor_ranges[1, t]:
                work.tops[t] = corner & bit != 0
            elif work.bits[t] >= 0:
                twin &= ~bit
        if twin == corner:
            constant = _load_costs(queue, lp, work)
            if not abs(constant) < math.inf:
                for i in range(m):
                    lp.point[i] = (lp.low[i] + lp.high[i]) / 2
                return False
            needed = goal - constant
            if simplex.minimise(lp, rows, needed + 1e-6 * abs(needed)) < needed:
                return False
            if not (
                simplex.certain_bound(lp, rows, True) >= needed or simplex.certain_bound(lp, rows, False) >= needed
            ):
                return False
            for k in range(work.multipliers.shape[1]):
                work.multipliers[corner, k] = 0.0
            for k in range(rows):
                work.multipliers[corner, k if k < d else d + lp.term_of[k]] = lp.multipliers[k]
        else:
            for k in range(work.multipliers.shape[1]):
                work.multipliers[corner, k] = work.multipliers[twin, k]
    return True


@inner
def _load_costs(queue: FormulaQueue, lp: Simplex, work: Search) -> float:
    """The costs of y at the present corner. Returns the constant that goes with them."""
    m, constant = len(queue.linear), 0.0
    for i in range(m):
        lp.cost[i] = queue.linear[i]
    for t in range(len(queue.terms)):
        form, omega, factors, plane = work.forms[queue.terms[t]], work.omega[t], queue.factors[t], work.planes[t]
        end = form[HIGH if work.tops[t] else LOW]
        constant += product(factors[m] - omega, end) - 1e-14 * product(abs(factors[m]) + abs(omega), abs(end))
        for i in range(m):
            lp.cost[i] += product(factors[i], end)
        if omega != 0:
            constant += omega * plane[m] - abs(omega) * (form[ERROR] + 1e-14 * (abs(plane[m]) + form[RADIUS]))
            for i in range(m):
                lp.cost[i] += omega * plane[i]
    size = 0.0
    for i in range(m):
        size += abs(lp.cost[i])
    return constant if size < 1e280 else -math.inf


@inner
def _cut(queue: FormulaQueue, work: Search, box: Floats, factors: Floats) -> tuple[int, float]:
    """The side that adds most to the error, and where to split it. The side is -1 if the box is a point."""
    forms, size, side, most = work.forms, 1e-300, -1, 0.0
    for t in range(len(queue.terms)):
        form = forms[queue.terms[t]]
        size += abs(factors[t]) * (abs(form[CENTRE]) + form[RADIUS]) if form[ERROR] < 0.5 * form[RADIUS] else 0.0
    scale = 1e-300  # A side that ends at 0 is as wide as it is large beside the others.
    for k in range(len(queue.sums)):
        if queue.read[k] and not queue.whole[k]:
            scale = max(scale, max(-box[0, k], box[1, k]) / max(-work.root[0, k], work.root[1, k], 1e-300))
    for k in range(len(queue.sums)):
        low, high = box[0, k], box[1, k]
        largest, whole_range = max(abs(low), abs(high)), work.root[1, k] - work.root[0, k]
        if not queue.read[k] or high - low <= 1e-10 * largest or largest < 1e-100:
            continue
        if low > 0 or high < 0:
            width = min(abs(np.log(high / low)), 3.0)
        else:
            share = (high - low) / whole_range
            width = 3 * (min(share / scale, 1.0) ** 0.1 + 0.01 if low == 0 or high == 0 else share**0.5)
        width = min(width, max(4 * _sway(queue, forms, k), 1e-3 * width))
        effect = 0.0
        for t in range(len(queue.terms)):
            form = forms[queue.terms[t]]
            effect += abs(factors[t] * form[SLOPES + k]) if form[ERROR] < 0.5 * form[RADIUS] else 0.0
        score = width * (0.1 * width + effect / size)
        if score > most:
            side, most = k, score
    if side < 0:
        return side, 0.0
    low, high = box[0, side], box[1, side]
    if low < 0 < high:
        at = 0.0 if min(-low, high) > 0.01 * (high - low) else (low + high) / 2
    else:
        at = (low + high) / 6 if low == 0 or high == 0 else math.copysign(np.sqrt(low * high), high)
    rounded = float(np.float32(at))
    return side, min(float(math.floor(at)), high - 1) if queue.whole[side] else rounded if low < rounded < high else at


@inner
def _sway(queue: FormulaQueue, forms: Floats, k: int) -> float:
    """The greatest fraction by which this side moves a term, or an operand of a nonlinear step.

    A tiny sum that is only added to larger ones moves nothing, however wide it is in proportion to itself.
    """
    sway, steps = 0.0, queue.steps
    for t in range(len(queue.terms)):
        sway = max(sway, _moved(forms[queue.terms[t]], k))
    for t in range(len(steps)):
        if steps[t, 0] > LINEAR:
            sway = max(sway, _moved(forms[steps[t, 1]], k), _moved(forms[steps[t, 2]], k))
    return sway


@inner
def _moved(form: Floats, k: int) -> float:
    return 2 * abs(form[SLOPES + k]) / max(-form[LOW], form[HIGH], 1e-300)
