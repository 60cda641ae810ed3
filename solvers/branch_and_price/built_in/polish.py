"""A local optimum near a point of the master, by SLSQP on the routes that the point uses.

It has all queues in one array, and keeps each stable, so it is quicker and surer than `plans.local_optimum`.
"""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.queues.pollaczek_khinchine import queue_wait, wait_slopes
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.runtime.budget import Budget

SLACK_KEPT = 0.03
"""One solve keeps this share of each queue's slack, which keeps every iterate stable."""
# Limits are aimed at from inside.
_INSIDE = 1e-11


class _Evaluated(NamedTuple):
    objective: float
    gradient: Floats
    margins: Floats
    """By how much each inequality holds."""
    jacobian: Floats


class Subproblem:
    """The variables are the shares of the types with a choice, and then the capacities that are `sized`."""

    def __init__(self, instance: ScaledInstance, shares: Floats, routes: Mask, capacities: Floats, sized: Mask) -> None:
        self._instance, self._shares, self._capacities = instance, shares.copy(), capacities.copy()
        self._queue, self._type = queue, types = np.nonzero(routes & (routes.sum(axis=0) > 1))
        self._sized, self._loads = np.flatnonzero(sized), instance.loads[:, types]
        self._owner = np.append(queue, self._sized)
        """The queue of each variable."""
        self._in_queue = (self._owner == np.arange(len(capacities))[:, None]).astype(float)
        self._of_type = (np.append(types, -1 + 0 * self._sized) == instance.limited[:, None]).astype(float)
        work = shares @ instance.loads[1]
        self._used = work > 0
        self._slack = np.where(self._used, capacities - work, 1.0)
        self._units = np.append(1 / np.maximum(1.0, self._loads[1] / self._slack[queue]), self._slack[sized])
        self.start = np.append(shares[queue, types], capacities[sized]) / self._units
        self._bounds = np.hstack([np.tile([[0.0], [1.0]], len(queue)), instance.capacity[:, sized]]) / self._units
        self._limited = np.flatnonzero(np.isfinite(instance.wait) & self._used)
        self._linear, self._linear_margins = self._linear_rows(work)
        self._last: tuple[bytes, _Evaluated] = self.start.tobytes(), self._evaluate(self.start)

    def solve(self, unit: float, budget: Budget) -> tuple[Floats, Floats]:
        """The shares and capacities at which SLSQP ends, which may break a limit."""
        constraints = [{"type": "ineq", "fun": lambda x: self._at(x).margins, "jac": lambda x: self._at(x).jacobian}]
        if len(self._type):
            routed = (np.append(self._type, -1 + 0 * self._sized) == np.unique(self._type)[:, None]) * self._units
            constraints.append({"type": "eq", "fun": lambda x: routed @ x - 1, "jac": lambda _: routed})

        def objective(point: Floats) -> float:
            if budget.expired:
                raise TimeoutError
            return self._at(point).objective / unit

        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), suppress(TimeoutError):
            found = minimize(
                objective,
                np.clip(self.start, *self._bounds),
                jac=lambda point: self._at(point).gradient / unit,
                method="SLSQP",
                bounds=self._bounds.T,
                constraints=constraints,
                options={"maxiter": 60, "ftol": 1e-11},
            )
            self._at(found.x)
        return self._shares, self._capacities

    def _linear_rows(self, work: Floats) -> tuple[Floats, Floats]:
        """Each queue in use keeps some slack and its utilisation limit, and the capacities their total."""
        instance, capacities, used = self._instance, self._capacities, self._used
        by_work = self._in_queue * np.append(self._loads[1], np.zeros(len(self._sized)))
        by_size = self._in_queue * (np.arange(len(self._owner)) >= len(self._queue))
        busy, most = used & (instance.utilization < 1), instance.utilization
        slopes = [(by_size - by_work)[used], (most[:, None] * by_size - by_work)[busy], -by_size.sum(axis=0)[None]]
        margins = [(1 - SLACK_KEPT) * self._slack[used], (most * capacities - work)[busy]]
        margins.append(instance.total - capacities.sum(keepdims=True))
        sizes = np.concatenate([self._slack[used], capacities[busy], [1.0]])
        return np.vstack(slopes) * self._units / sizes[:, None], np.concatenate(margins) / sizes

    def _at(self, point: Floats) -> _Evaluated:
        if (key := point.tobytes()) != self._last[0]:
            self._last = key, self._evaluate(point)
        return self._last[1]

    def _evaluate(self, point: Floats) -> _Evaluated:
        instance, x, j, sized, values = self._instance, self._shares, self._queue, self._sized, point * self._units
        x[j, self._type], self._capacities[sized] = values[: len(j)], values[len(j) :]
        (a, b, c, d), (A, B, C, D) = self._loads, instance.loads @ x.T
        size = np.where(self._used, np.maximum(self._capacities, 1e-3 * self._slack), 1.0)
        slack = np.maximum(size - B, 1e-3 * self._slack)
        wait, (by_moment, by_work, by_size) = queue_wait(A, size, slack), wait_slopes(A, size, slack)
        waits = self._in_queue * np.concatenate([a * by_moment[j] + b * by_work[j], by_size[sized]])
        gradient = C @ waits + np.concatenate([c * wait[j] + d / size[j], -(D / size**2)[sized]])

        shares, limits = x[:, instance.limited].T, instance.type_wait[instance.limited]
        longest = instance.wait[self._limited]
        late = np.concatenate([shares @ wait / limits, wait[self._limited] / longest])
        by_types = (shares @ waits + self._of_type * wait[self._owner]) / limits[:, None]
        slopes = np.concatenate([by_types, waits[self._limited] / longest[:, None]])
        margins = np.concatenate([1 - late, self._linear_margins + self._linear @ (point - self.start)]) - _INSIDE
        jacobian = np.concatenate([-slopes * self._units, self._linear])
        margins[~jacobian.any(axis=1)] = 1.0  # A limit that nothing here can move would stop SLSQP if it is tight.
        return _Evaluated(C @ wait + (D / size).sum(), gradient * self._units, margins, jacobian)
