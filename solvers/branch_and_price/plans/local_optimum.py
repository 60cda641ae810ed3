"""A local optimum near given values, by SLSQP on the variables that are not at a bound.

There are a handful of those, so setting up Ipopt on the Pyomo model would take longer than the whole tree.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind, Values
from queuesplit.solvers.branch_and_price.pricing.formula.pricer import FormulaPricer

MOST_VARIABLES = 200


class _MovingQueue:
    """One queue's part of the rows, and its own limits, as functions of its variables that move."""

    def __init__(self, kind: Kind, pricer: FormulaPricer, y: Floats) -> None:
        self._kind, self._pricer, self.y = kind, pricer, y.copy()
        (low, high), m, terms = kind.variables.ranges, len(y), len(kind.terms)
        self.moving = np.flatnonzero((y > low) & (y < high) & ~kind.variables.integer)
        self.bounds = kind.variables.ranges[:, self.moving]
        self._sums = kind.sums[:, self.moving]
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.abs((kind.sums @ y)[:, None] / self._sums)
        self.units = np.minimum(
            np.where(reach > 0, reach, np.inf).min(axis=0, initial=np.inf), (high - low)[self.moving]
        )
        # With the other variables held, each row is linear in (moving, 1) and in their products with the terms.
        lift = np.zeros((m + 1, len(self.moving) + 1))
        lift[:, -1] = np.append(y, 1.0)
        lift[self.moving] = np.eye(len(self.moving), len(self.moving) + 1)
        whole = np.zeros((kind.entries.shape[1], terms + 1, len(self.moving) + 1))
        whole[:m, 0] = lift[:m]
        for t in range(terms):
            whole[m + t * (m + 1) : m + (t + 1) * (m + 1), t + 1] = lift
        self._entries = (kind.entries @ whole.reshape(len(whole), -1)).reshape(-1, *whole.shape[1:])
        self.limits = pricer.ranges[:, m:]

    def at(self, moving: Floats) -> tuple[Floats, Floats, Floats, Floats] | None:
        """The rows and their slopes, then the sums and terms and theirs. None where a formula is undefined."""
        self.y[self.moving] = moving
        (column,), (excess,), (slopes,) = self._pricer.completed(self.y[None], self._pricer.ranges, slopes=True)
        if excess == np.inf:
            return None
        own = column[len(self.y) :]
        terms, by_terms = np.append(1.0, own[len(self._sums) :]), slopes @ self._sums
        factors = self._entries @ np.append(moving, 1.0)
        by_rows = terms @ self._entries[:, :, :-1] + factors[:, 1:] @ by_terms
        return factors @ terms, by_rows, own, np.concatenate([self._sums, by_terms])


class LocalProblem:
    def __init__(self, form: Decomposition, pricers: Sequence[FormulaPricer], near: Values, unit: float) -> None:
        self._form, self._unit, self._shared = form, unit, near.shared.copy()
        self._by_kind = [
            [_MovingQueue(kind, pricer, y) for y in queues]
            for kind, pricer, queues in zip(form.kinds, pricers, near.queues, strict=True)
        ]
        self._queues = [queue for queues in self._by_kind for queue in queues]
        ranges = form.shared.ranges
        self._moving = np.flatnonzero((ranges[0] < ranges[1]) & ~form.shared.integer)
        self._by_shared = form.entries[:, self._moving].toarray()
        self._held = form.entries @ near.shared - self._by_shared @ near.shared[self._moving]
        self._ends = np.cumsum([0, *(len(queue.moving) for queue in self._queues)])
        sizes = np.maximum(np.abs(near.shared[self._moving]), 0.01)
        self._units = np.concatenate([*(queue.units for queue in self._queues), sizes])
        start = np.concatenate([*(queue.y[queue.moving] for queue in self._queues), near.shared[self._moving]])
        self._start = start / self._units
        self._bounds = np.hstack([*(queue.bounds for queue in self._queues), ranges[:, self._moving]]) / self._units
        self._limits = np.hstack([form.limits, *(queue.limits for queue in self._queues)])
        self._last: tuple[bytes, Any] = (b"", None)
        self.unfinished = False
        self.effort = 3.0
        """In rounds of the master."""

    def solve(self) -> Values | None:
        """Where SLSQP ends, which may break a row."""
        if not 0 < len(self._start) <= MOST_VARIABLES or self._at(self._start) is None:
            return None
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = minimize(
                lambda point: at[0][0] / self._unit if (at := self._at(point)) else 1e30,
                self._start,
                jac=lambda point: (self._at(point) or self._valid)[1][0] / self._unit,
                method="SLSQP",
                bounds=self._bounds.T,
                constraints=self._constraints(),
                options={"maxiter": 40, "ftol": 1e-11},
            )
        self.unfinished = not found.success
        self.effort += found.nfev * len(self._queues) / 15 + found.nit * (len(self._start) / 50) ** 3 / 4
        point = np.clip(found.x, *self._bounds)
        # SLSQP leaves a variable a rounding error away from its bound.
        for ends in self._bounds:
            point = np.where(np.abs(point - ends) < 1e-11, ends, point)
        if self._at(point) is None:
            return None
        return Values(tuple(np.array([queue.y for queue in queues]) for queues in self._by_kind), self._shared)

    def _constraints(self) -> list[dict[str, Any]]:
        """Those that can move and come near a limit. SLSQP fails on an equation that the others imply."""
        (values, slopes), (low, high) = self._valid, self._limits
        reach = np.abs(slopes).sum(axis=1)
        scale = 1 / np.maximum(reach, 1e-3 * np.abs(values) + 1e-300)
        equations = np.flatnonzero((low == high) & (reach > 0))
        if len(equations):
            triangle, order = qr((slopes * scale[:, None])[equations].T, mode="r", pivoting=True)
            equations = equations[order[: (np.abs(np.diag(triangle)) > 1e-9).sum()]]
        sides = [
            np.flatnonzero((low < high) & (reach > 0) & (gap < 30 * reach)) for gap in (values - low, high - values)
        ]
        rows, signs = np.concatenate(sides), np.repeat([1.0, -1.0], [*map(len, sides)])
        limits = np.where(signs > 0, low[rows], high[rows])

        def constraint(kind: str, rows: Any, factors: Floats, limits: Floats) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda point: ((self._at(point) or self._valid)[0][rows] - limits) * factors,
                "jac": lambda point: (self._at(point) or self._valid)[1][rows] * factors[:, None],
            }

        return [
            *[constraint("eq", equations, scale[equations], low[equations])] * bool(len(equations)),
            *[constraint("ineq", rows, signs * scale[rows], limits)] * bool(len(rows)),
        ]

    def _at(self, point: Floats) -> tuple[Floats, Floats] | None:
        """The rows and then each queue's sums and terms, with their slopes."""
        if (key := point.tobytes()) == self._last[0]:
            return self._last[1]
        self._last, moving, rows = (key, None), point * self._units, len(self._held)
        self._shared[self._moving] = moving[self._ends[-1] :]
        values, slopes = np.zeros(self._limits.shape[1]), np.zeros((self._limits.shape[1], len(point)))
        values[:rows] = self._held + self._by_shared @ moving[self._ends[-1] :]
        slopes[:rows, self._ends[-1] :], first = self._by_shared, rows
        for queue, start, end in zip(self._queues, self._ends, self._ends[1:], strict=False):
            if (parts := queue.at(moving[start:end])) is None:
                return None
            own = slice(first, first := first + len(parts[2]))
            values[:rows] += parts[0]
            slopes[:rows, start:end], values[own], slopes[own, start:end] = parts[1:]
        self._valid = values, slopes * self._units
        self._last = key, self._valid
        return self._valid
