"""A local optimum near a point of the master, by SLSQP on the routes that the point uses.

The subproblem has a handful of variables, so setting up a Pyomo model and Ipopt would take longer than the whole tree.
"""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import minimize

from queuesplit.models.arrays import Floats, Mask
from queuesplit.solvers.branch_and_price.instance import CAPACITY, SERVICE, WAIT, MasterProblem

MOST_VARIABLES = 200
# One solve keeps this share of each queue's slack, which keeps every iterate stable.
_SLACK_KEPT = 0.03
# Rows are aimed at from inside. But a user's equation is two rows, and needs a little room instead.
_INSIDE, _OUTSIDE = 1e-11, -1e-10


class Subproblem:
    """The variables are the shares of types with a choice, the capacities that may move, and the user's variables."""

    def __init__(
        self, instance: MasterProblem, shares: Floats, routes: Mask, capacities: Floats, sized: Mask, own: Floats
    ) -> None:
        self._instance, self._shares, self._capacities = instance, shares.copy(), capacities.copy()
        self._queue, self._row = np.nonzero(routes & (routes.sum(axis=0) > 1))
        self._sized = np.flatnonzero(sized)
        self._terms = instance.rows.terms[instance.class_of]
        self._own = instance.rows.own[:, : len(own)]
        work = shares @ instance.loads[1]
        self._used = work > 0
        self._slack = np.where(self._used, capacities - work, 1.0)
        self._ends = np.cumsum([len(self._queue), len(self._sized)])
        b = instance.loads[1, self._row]
        with np.errstate(divide="ignore"):
            units = [np.minimum(1.0, self._slack[self._queue] / b), self._slack[sized], np.maximum(np.abs(own), 1e-3)]
        self._units = np.concatenate(units)
        self.start = np.concatenate([shares[self._queue, self._row], capacities[sized], own]) / self._units
        ranges = instance.shares[:, self._queue, self._row], instance.capacity[:, sized], instance.rows.own_range
        self._bounds = np.hstack(ranges)[:, : len(self.start)] / self._units
        self._waits = np.flatnonzero(np.isfinite(instance.wait) & self._used)
        self._linear_rows()
        self._last = b""
        self._values: Any = None

    def solve(self, unit: float) -> tuple[Floats, Floats]:
        """The shares and capacities at which SLSQP ends, which may break a row."""
        constraints = [{"type": "ineq", "fun": self._room, "jac": lambda point: self._at(point)[3]}]
        if len(self._cover):
            constraints.append(
                {"type": "eq", "fun": lambda point: self._cover @ point - 1, "jac": lambda _: self._cover}
            )
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = minimize(
                lambda point: self._at(point)[0] / unit,
                np.clip(self.start, *self._bounds),
                jac=lambda point: self._at(point)[1] / unit,
                method="SLSQP",
                bounds=self._bounds.T,
                constraints=constraints,
                options={"maxiter": 60, "ftol": 1e-11},
            )
        self._place(found.x)
        return self._shares, self._capacities

    def _linear_rows(self) -> None:
        """Each type is routed; and each queue in use keeps some slack, and its utilisation limit."""
        instance, moving = self._instance, np.arange(len(self._queue))
        self._cover = np.zeros((len(rows := np.unique(self._row)), len(self.start)))
        self._cover[np.searchsorted(rows, self._row), moving] = self._units[moving]
        work, size = np.zeros((2, len(self._slack), len(self.start)))
        work[self._queue, moving] = instance.loads[1, self._row]
        size[self._sized, self._ends[0] + np.arange(len(self._sized))] = 1.0
        self._limited = self._used & (instance.utilization < 1)
        slopes = (size - work)[self._used], (instance.utilization[:, None] * size - work)[self._limited]
        self._per = 1 / np.concatenate([self._slack[self._used], self._capacities[self._limited]])
        self._linear = np.vstack(slopes) * self._units * self._per[:, None]

    def _place(self, point: Floats) -> Floats:
        values = point * self._units
        self._shares[self._queue, self._row] = values[: self._ends[0]]
        self._capacities[self._sized] = values[self._ends[0] : self._ends[1]]
        return values[self._ends[1] :]

    def _room(self, point: Floats) -> Floats:
        return self._at(point)[2]

    def _at(self, point: Floats) -> Any:
        """The objective, its gradient, the room in each inequality, and their Jacobian."""
        if (key := point.tobytes()) == self._last:
            return self._values
        instance, terms, own, n = self._instance, self._terms, self._place(point), self._shares.shape[1]
        x, j, i = self._shares, self._queue, self._row
        a, b, _, d = instance.loads
        A, B, _, D = instance.loads @ x.T
        size = np.where(self._used, np.maximum(self._capacities, 1e-3 * self._slack), 1.0)
        slack = np.maximum(size - B, 1e-3 * self._slack)
        per_A = 1 / (size * slack)
        wait = A * per_A
        by_share, by_size = a[i] * per_A[j] + b[i] * (wait / slack)[j], -wait * (1 / size + 1 / slack)

        weight = (terms[:, :, n : 2 * n] @ x[:, :, None])[:, :, 0] + terms[:, :, WAIT]
        service = terms[:, :, SERVICE] / size[:, None]
        rows = np.einsum("jri,ji->r", terms[:, :, :n], x) + wait @ weight + D @ service
        rows += self._capacities @ terms[:, :, CAPACITY] + self._own @ own - instance.rows.limits
        shares = (
            terms[j, :, i]
            + terms[j, :, n + i] * wait[j, None]
            + weight[j] * by_share[:, None]
            + service[j] * d[i, None]
        )
        sizes = terms[:, :, CAPACITY] + weight * by_size[:, None] - service * (D / size)[:, None]
        slopes = np.vstack([shares, sizes[self._sized], self._own.T]).T * self._units

        spare = self._capacities - B
        linear = (spare - _SLACK_KEPT * self._slack)[self._used], (instance.utilization * size - B)[self._limited]
        room, jacobian = (
            [-rows[1:] - (0.0 if instance.extension is None else _OUTSIDE), np.concatenate(linear) * self._per],
            [-slopes[1:], self._linear],
        )
        for queue in self._waits:
            slope = [by_share * (j == queue), by_size[self._sized] * (self._sized == queue), 0 * own]
            room.append(1 - wait[[queue]] / instance.wait[queue])
            jacobian.append(-np.concatenate(slope)[None] * self._units / instance.wait[queue])
        margins, gradients = np.concatenate(room) - _INSIDE, np.vstack(jacobian)
        margins[~gradients.any(axis=1)] = 1.0  # A row that nothing here can move would stop SLSQP if it is tight.
        self._last, self._values = key, (rows[0], slopes[0].copy(), margins, gradients)
        return self._values
