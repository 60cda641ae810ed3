"""A linear program with a proximal term, by Mehrotra's interior-point method, stopped early.

The master's optimal multipliers are far from unique, and a simplex method returns extreme ones. Central ones need
fewer rounds (Gondzio, González-Brevis and Munari, 2013), and leave each column a margin that makes pricing cheaper.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.master.normal_equations import NormalEquations
from queuesplit.solvers.runtime.compiling import Record, inner, kernel, summing

_MOST_STEPS = 80
_TO_BOUNDARY = 0.98
_MOVES_WEIGHT = 16.0
"""A column's moves together weigh this much in the barrier, so that the steps do not grow with their number."""
_JAMMED, _GROWTH = 0.05, 100.0
"""So short a step just after the start means that the barrier was too small. It starts again with this multiple."""
_ENDLESS = 1e100
_STARTING, _PREDICTING, _CORRECTING = range(3)


class ProximalProgram(NamedTuple):
    """Minimise cost·x + ½ stiffness·y², where the rows of x, plus stiffness × y, equal the target.

    The y are then also the multipliers of the equations. The dense variables come first, and then the sparse ones.
    Each is between 0 and its top. Dense variable j is itself the top of the sparse ones from ends[j] to ends[j + 1].
    """

    dense: Floats
    """Variables × rows."""
    rows: NDArray[np.uint32]
    entries: Floats
    """Sparse variables × entries, with the row of each in `rows`."""
    ends: Integers
    cost: Floats
    top: Floats
    target: Floats
    stiffness: Floats


class _Variable(Record):
    x: float
    s: float
    """The top less x."""
    z: float
    v: float
    """The multipliers of x ≥ 0 and of s ≥ 0."""
    dx: float
    ds: float
    dz: float
    dv: float
    weight: float
    """In the barrier."""
    per_x: float
    per_s: float
    """Reciprocals, since a division takes as long as the rest."""
    theta: float
    follows: float
    """The share of a change in its top that a sparse variable takes over."""
    residual: float
    push: float


class _Iterate(NamedTuple):
    variables: Any
    y: Floats
    lack: Floats
    dy: Floats
    dense: Floats
    """With `dy`, the right side of the normal equations, and then their solution."""
    scaled: Floats
    diagonal: Floats
    coupled: Floats


class InteriorPoint:
    """`size` is about how large the y are. No sparse variable is in two of the first `separate` rows."""

    def __init__(self, program: ProximalProgram, separate: int, size: float) -> None:
        self._program, self._size, self._steps = program, size, 0
        self._normal = normal = NormalEquations(len(program.dense), len(program.target), separate)
        variables, (self.y, lack, dy) = _Variable.array(len(program.cost)), np.zeros((3, len(program.target)))
        self._at = _Iterate(
            variables, self.y, lack, dy, np.zeros(len(program.dense)), normal.scaled, normal.diagonal, normal.coupled
        )
        self.x: Floats = variables["x"]
        self.value, self.error = math.inf, math.inf
        """The Lagrangian at y, and about how far it may be from that at the solution."""
        self._begin(size)

    def _begin(self, size: float) -> None:
        self._first_size, self._first_step, self.y[:] = size, self._steps + 1, 0.0
        # A large target, such as that for a pool of many queues, needs large x.
        barrier = size * max(0.3, 0.1 * self._program.target.max())
        self._gap = _advance(self._program, self._at, _STARTING, barrier, 0.0, size)[2]

    def step(self, error: float) -> bool:
        """Move towards the central point that has this error. Returns False if no more can be done."""
        self._steps += 1
        if self._steps > _MOST_STEPS or not self._normal.factorise():
            self._steps = _MOST_STEPS
            return False
        for phase in (_PREDICTING, _CORRECTING):
            self._normal.solve(self._at.dy, self._at.dense)
            value, reached, gap, length = _advance(self._program, self._at, phase, error, self._gap, self._size)
        if not math.isfinite(value + reached):
            self._steps = _MOST_STEPS
            return False
        self.value, self.error, self._gap = value, reached, gap
        if length < _JAMMED and self._steps <= min(self._first_step + 1, _MOST_STEPS / 8) and reached > error:
            self._begin(_GROWTH * self._first_size)
            self.error = math.inf
        return True


@kernel
def _advance(
    lp: ProximalProgram, at: _Iterate, phase: int, wanted: float, gap: float, size: float
) -> tuple[float, float, float, float]:
    """From the solution of the normal equations in `dy` to their next right side.

    `wanted` is the error to aim for, or at the start the barrier. Returns value, error, gap and the step's length.
    """
    variables, centre, value, error = at.variables, 0.0, 0.0, 0.0
    length = 0.0 if phase == _STARTING else _direction(lp, at)
    if not length < math.inf:
        return math.nan, math.nan, gap, length
    if phase == _STARTING:
        _start(lp, variables, wanted, size)
    if phase == _PREDICTING:
        predicted = weight = 0.0
        for j in range(len(variables)):
            u = variables[j]
            predicted += (u.x + length * u.dx) * (u.z + length * u.dz) + (u.s + length * u.ds) * (u.v + length * u.dv)
            weight += u.weight * (1 + (u.v > 0))
        centre = max(gap * min(predicted / gap, 1.0) ** 3, min(0.5 * wanted, 0.5 * gap)) / weight
    else:
        gap = 0.0
        for j in range(len(variables)):
            u = variables[j]
            u.x, u.s, u.z, u.v = u.x + length * u.dx, u.s + length * u.ds, u.z + length * u.dz, u.v + length * u.dv
            u.dx = u.ds = 0.0
            gap, value = gap + u.x * u.z + u.s * u.v, value + lp.cost[j] * u.x
        for r in range(len(at.y)):
            at.y[r] += length * at.dy[r]
            value += lp.stiffness[r] * at.y[r] * at.y[r]
        error = gap + _linearise(lp, at, size)
    _right_side(lp, at, centre)
    return value, error, gap, length


@inner
def _start(lp: ProximalProgram, variables: Any, barrier: float, size: float) -> None:
    """A central point, though it breaks the rows. The variables below a dense one start with no dual residual."""
    count = len(lp.dense)
    for j in range(len(variables)):
        if count <= j < count + lp.ends[count]:
            continue
        first, last = (count + lp.ends[j], count + lp.ends[j + 1]) if j < count else (0, 0)
        u, cost, largest = variables[j], lp.cost[j], 1.0
        weight = min(1.0, _MOVES_WEIGHT / max(last - first, 1))
        for i in range(first, last):
            cost += min(lp.cost[i], 0.0)
        for r in range(len(lp.target) if j < count else 0):
            largest = max(largest, abs(lp.dense[j, r]))
        y = u.x = min(barrier / (max(cost, 0.0) / (1 + weight * (last - first)) + size * largest), lp.top[j] / 2)
        u.s, u.weight = min(lp.top[j], _ENDLESS) - y, 1.0
        u.z, u.v = barrier / y, barrier / u.s if lp.top[j] < _ENDLESS else 0.0
        for i in range(first, last):
            below, least = variables[i], weight * barrier / y
            smaller = 2 * y * least / (2 * least + abs(lp.cost[i]) + np.sqrt(lp.cost[i] ** 2 + 4 * least * least))
            below.x, below.s = (smaller, y - smaller) if lp.cost[i] > 0 else (y - smaller, smaller)
            below.z, below.v, below.weight = weight * barrier / below.x, weight * barrier / below.s, weight


@summing
def _linearise(lp: ProximalProgram, at: _Iterate, size: float) -> float:
    """Fill in the residuals and the parts of the normal equations. Returns the error that the residuals stand for."""
    variables, y, lack, scaled, coupled = at.variables, at.y, at.lack, at.scaled, at.coupled
    count, separate, error = len(lp.dense), len(at.diagonal), 0.0
    for r in range(len(y)):
        lack[r] = lp.target[r] - lp.stiffness[r] * y[r]
        for other in range(coupled.shape[1]):
            coupled[r, other] = 0.0
        if r < separate:
            at.diagonal[r] = lp.stiffness[r]
        else:
            coupled[r, r - separate] = lp.stiffness[r]
    for j in range(count + 1):  # The last turn is for the sparse variables with a top of their own.
        dense, curvature, residual = j < count, 0.0, 0.0
        for r in range(len(y) if dense else 0):
            residual -= lp.dense[j, r] * y[r]
        for r in range(len(y) if dense else 0):
            entry = scaled[j, r] = lp.dense[j, r]
            lack[r] -= entry * variables[j].x
        for i in range(lp.ends[j], lp.ends[j + 1]):
            u = variables[count + i]
            u.per_x, u.per_s = 1 / u.x, 1 / u.s
            from_below, from_above, left = u.z * u.per_x, u.v * u.per_s, lp.cost[count + i] - u.z + u.v
            theta = u.theta = 1 / (from_below + from_above)
            follows = u.follows = theta * from_above
            curvature, residual = curvature + from_below * follows, residual - u.v
            for a in range(lp.rows.shape[1]):
                r, entry = lp.rows[i, a], lp.entries[i, a]
                left -= entry * y[r]
                lack[r] -= entry * u.x
                if dense:
                    scaled[j, r] += follows * entry
                if r < separate:
                    at.diagonal[r] += theta * entry * entry
                for b in range(lp.rows.shape[1]):
                    if lp.rows[i, b] >= separate:
                        coupled[r, lp.rows[i, b] - separate] += theta * entry * lp.entries[i, b]
            u.residual, error = left, error + abs(left) * max(u.x, u.weight)
        if dense:
            u = variables[j]
            u.residual = residual + lp.cost[j] - u.z + u.v
            u.per_x, u.per_s = 1 / u.x, 1 / u.s
            root = u.theta = 1 / np.sqrt(u.z * u.per_x + u.v * u.per_s + curvature)
            error += abs(u.residual) * max(u.x, 1.0)
            for r in range(len(y)):
                scaled[j, r] *= root
    for r in range(len(y)):
        error += abs(lack[r]) * (abs(y[r]) + size)
    return error


@inner
def _aim(u: Any, centre: float) -> None:
    """The changes in z and v that would reach the centre if x stayed, with a correction for the predicted step."""
    u.dz = (centre * u.weight - u.dx * u.dz) * u.per_x - u.z
    u.dv = (centre * u.weight - u.ds * u.dv) * u.per_s - u.v if u.v > 0 else 0.0
    u.push = u.dz - u.dv - u.residual


@summing
def _right_side(lp: ProximalProgram, at: _Iterate, centre: float) -> None:
    variables, dy, count = at.variables, at.dy, len(lp.dense)
    for r in range(len(dy)):
        dy[r] = at.lack[r]
    for j in range(count + 1):
        pushed = 0.0
        for i in range(lp.ends[j], lp.ends[j + 1]):
            u = variables[count + i]
            _aim(u, centre)
            pushed, alone = pushed + u.follows * u.push + u.dv, u.theta * u.push
            for a in range(lp.rows.shape[1]):
                dy[lp.rows[i, a]] -= alone * lp.entries[i, a]
        if j < count:
            u = variables[j]
            _aim(u, centre)
            at.dense[j] = u.theta * (u.push + pushed)


@inner
def _follow(u: Any, dx: float, ds: float, length: float) -> float:
    """Complete a variable's direction. Returns the length, shortened so that it stays positive."""
    u.dx, u.ds, u.dz, u.dv = dx, ds, u.dz - u.z * dx * u.per_x, u.dv - u.v * ds * u.per_s
    if min(u.x + length * dx, u.s + length * ds, u.z + length * u.dz, u.v + length * u.dv) < 0:
        return 1 / max(-dx * u.per_x, -ds * u.per_s, -u.dz / u.z, -u.dv / u.v if u.v > 0 else 0.0)
    return length


@summing
def _direction(lp: ProximalProgram, at: _Iterate) -> float:
    """From `dy` to the changes in all variables. Returns the step's length, or inf if they are not finite."""
    variables, dy, count, length, total = at.variables, at.dy, len(lp.dense), 1 / _TO_BOUNDARY, 0.0
    for j in range(count + 1):
        top = 0.0
        if j < count:
            top = variables[j].theta * at.dense[j]
            length = _follow(variables[j], top, -top, length)
        for i in range(lp.ends[j], lp.ends[j + 1]):
            u = variables[count + i]
            alone = u.push
            for a in range(lp.rows.shape[1]):
                alone += lp.entries[i, a] * dy[lp.rows[i, a]]
            alone, total = u.theta * alone, total + abs(alone)
            length = _follow(u, u.follows * top + alone, u.theta * u.z * u.per_x * top - alone, length)
        total += abs(top)
    return _TO_BOUNDARY * length if total < math.inf else math.inf
