"""A dense linear program with a proximal term, by Mehrotra's interior-point method, stopped early.

The master's optimal multipliers are far from unique, and a simplex method returns extreme ones. Central ones need
fewer rounds (Gondzio, González-Brevis and Munari, 2013), and leave each column a margin that makes pricing cheaper.
"""

import math
from typing import NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.solvers.runtime.compiling import kernel, summing

_MOST_STEPS = 60
_TO_BOUNDARY = 0.98


class _Iterate(NamedTuple):
    matrix: Floats
    """Variables × rows."""
    cost: Floats
    top: Floats
    target: Floats
    stiffness: Floats
    x: Floats
    z: Floats
    """The multipliers of x ≥ 0."""
    w: Floats
    """Those of x ≤ top."""
    y: Floats
    scaled: Floats
    """The matrix whose product with itself is that of the normal equations."""
    scratch: Floats
    row_scratch: Floats


class InteriorPoint:
    """Minimise cost·x + ½ stiffness·y², with x @ matrix + stiffness × y = target and 0 ≤ x ≤ top.

    The y are then also the multipliers of the equations. `size` is about how large they are.
    """

    def __init__(
        self, matrix: Floats, cost: Floats, top: Floats, target: Floats, stiffness: Floats, size: float
    ) -> None:
        z = np.maximum(cost, 0.0) + size * np.maximum(np.abs(matrix).max(axis=1, initial=0.0), 1.0)
        x = np.minimum(0.3 * size / z, top / 2)
        self._at = _Iterate(
            matrix,
            cost,
            top,
            target,
            stiffness,
            x,
            z,
            0.3 * size / (top - x),
            np.zeros(len(target)),
            matrix / np.sqrt(z / x + 0.3 * size / (top - x) ** 2)[:, None],
            np.zeros((6, len(cost))),
            np.zeros((2, len(target))),
        )
        self.x, self.reduced, self.y = x, z, self._at.y
        self._size, self._steps = size, 0
        self.value, self.error = math.inf, math.inf
        """The Lagrangian at y, and about how far it may be from that at the solution."""

    def step(self, error: float) -> bool:
        """Move towards the central point that has this error. Returns False if no more can be done."""
        if self._steps >= _MOST_STEPS:
            return False
        self._steps += 1
        scaled = self._at.scaled
        value, reached = _step(self._at, scaled.T @ scaled, error, self._size)
        if not math.isfinite(value + reached):
            self._steps = _MOST_STEPS
            return False
        self.value, self.error = value, reached
        return True


@kernel
def _step(at: _Iterate, normal: Floats, wanted: float, size: float) -> tuple[float, float]:
    x, z, w, top, count, rows = at.x, at.z, at.w, at.top, len(at.x), len(at.y)
    weight, residual, dx, dz, dw = at.scratch[0], at.scratch[1], at.scratch[2], at.scratch[3], at.scratch[4]
    lack, dy, pushed = at.row_scratch[0], at.row_scratch[1], at.scratch[5]
    for r in range(rows):
        normal[r, r] += at.stiffness[r]
    _factorise(normal)
    gap = _residuals(at)
    for j in range(count):
        weight[j], dx[j], dz[j], dw[j] = 1 / (z[j] / x[j] + w[j] / (top[j] - x[j])), 0.0, 0.0, 0.0
    centre, length = 0.0, 1.0
    for _ in range(2):  # the predictor, and then the corrector
        for r in range(rows):
            dy[r] = lack[r]
        for j in range(count):
            room = top[j] - x[j]
            dz[j] = (centre - dx[j] * dz[j]) / x[j] - z[j]
            dw[j] = (centre + dx[j] * dw[j]) / room - w[j]
            pushed[j] = residual[j] - dz[j] + dw[j]
            _add(dy, at.matrix[j], weight[j] * pushed[j])
        _substitute(normal, dy)
        length = 1 / _TO_BOUNDARY
        for j in range(count):
            room = top[j] - x[j]
            dx[j] = weight[j] * (_dot(at.matrix[j], dy, rows) - pushed[j])
            dz[j] -= z[j] * dx[j] / x[j]
            dw[j] += w[j] * dx[j] / room
            length = min(length, (x[j] if dx[j] < 0 else room) / (abs(dx[j]) + 1e-300))
            length = min(length, -z[j] / dz[j]) if dz[j] < 0 else length
            length = min(length, -w[j] / dw[j]) if dw[j] < 0 else length
        length, predicted = _TO_BOUNDARY * length, 0.0
        for j in range(count):
            predicted += (x[j] + length * dx[j]) * (z[j] + length * dz[j])
            predicted += (top[j] - x[j] - length * dx[j]) * (w[j] + length * dw[j]) if w[j] > 0 else 0.0
        centre = max(gap * min(predicted / gap, 1.0) ** 3, min(0.5 * wanted, 0.5 * gap)) / count
    if not _dot(dx, dx, count) + _dot(dy, dy, rows) < math.inf:
        return math.nan, math.nan
    _add(x, dx, length)
    _add(z, dz, length)
    _add(w, dw, length)
    _add(at.y, dy, length)
    error, value = _residuals(at), _dot(at.cost, x, count)
    for r in range(rows):
        value += at.stiffness[r] * at.y[r] ** 2
        error += abs(lack[r]) * (abs(at.y[r]) + size)
    for j in range(count):
        error += abs(residual[j]) * max(x[j], 1.0)
        scale = 1 / np.sqrt(z[j] / x[j] + w[j] / (top[j] - x[j]))
        for r in range(rows):
            at.scaled[j, r] = scale * at.matrix[j, r]
    return value, error


@summing
def _residuals(at: _Iterate) -> float:
    """Fill in by how much the dual and the primal equations fail. Returns the complementarity gap."""
    lack, gap = at.row_scratch[0], 0.0
    for r in range(len(lack)):
        lack[r] = at.target[r] - at.stiffness[r] * at.y[r]
    for j in range(len(at.x)):
        at.scratch[1, j] = at.cost[j] - _dot(at.matrix[j], at.y, len(lack)) - at.z[j] + at.w[j]
        _add(lack, at.matrix[j], -at.x[j])
        gap += at.x[j] * at.z[j] + ((at.top[j] - at.x[j]) * at.w[j] if at.w[j] > 0 else 0.0)
    return gap


@summing
def _factorise(normal: Floats) -> None:
    """Cholesky's factor, in the lower triangle. A row that depends on the others gets a huge pivot, and drops out."""
    for r in range(len(normal)):
        for s in range(r):
            normal[r, s] = (normal[r, s] - _dot(normal[r], normal[s], s)) / normal[s, s]
        pivot = normal[r, r] - _dot(normal[r], normal[r], r)
        normal[r, r] = np.sqrt(pivot) if pivot > 1e-15 * normal[r, r] else 1e64


@summing
def _substitute(factor: Floats, vector: Floats) -> None:
    for r in range(len(vector)):
        vector[r] = (vector[r] - _dot(factor[r], vector, r)) / factor[r, r]
    for r in range(len(vector) - 1, -1, -1):
        value = vector[r] = vector[r] / factor[r, r]
        for s in range(r):
            vector[s] -= value * factor[r, s]


@summing
def _dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@summing
def _add(total: Floats, part: Floats, multiple: float) -> None:
    for i in range(len(total)):
        total[i] += multiple * part[i]
