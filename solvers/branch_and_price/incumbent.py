"""The best plan so far."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.solvers.branch_and_price.instance import MasterProblem

_ROW_TOLERANCE = 2e-9

Accepts = Callable[[Plan, Floats], bool]
"""The last word on a plan with these values of the user's variables."""


class BestQueues:
    def __init__(self, instance: MasterProblem, accepts: Accepts) -> None:
        self._instance, self._accepts = instance, accepts
        n, k = len(instance.count), instance.problem.queues
        self.value = math.inf
        self.plan: Plan | None = None
        self.shares, self.capacities = np.zeros((k, n)), np.zeros(k)
        self.own = np.zeros(0 if instance.extension is None else instance.extension.own.shape[1])

    def offer(self, shares: Floats, capacities: Floats) -> bool:
        """Keep the plan if it is feasible and better. The formula alone decides."""
        instance = self._instance
        shares = np.where(shares > 1e-11, shares, 0.0)
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        outside = (shares < instance.shares[0] - _ROW_TOLERANCE) | (shares > instance.shares[1] + _ROW_TOLERANCE)
        if outside.any() or not shares.any(axis=0).all() or (instance.whole and (shares % 1).any()):
            return False
        capacities = np.clip(capacities, *instance.capacity)
        if instance.step:
            capacities = np.round(capacities / instance.step) * instance.step
        elif (over := capacities.sum() - instance.total) > 0:
            loose = np.maximum(capacities - np.maximum(instance.capacity[0], shares @ instance.loads[1]), 0.0)
            capacities = capacities - min(1.0, over / (loose.sum() or 1.0)) * loose
        features = instance.features(shares, capacities)
        if not np.isfinite(features).all() or (own := self._complete(features)) is None:
            return False
        value, *rows = instance.row_values(features, own)
        if not value < self.value or max(rows, default=0.0) > _ROW_TOLERANCE:
            return False
        if not self._accepts(plan := instance.plan(shares, capacities), own):
            return False
        self.value, self.plan, self.shares, self.capacities, self.own = float(value), plan, shares, capacities, own
        return True

    def _complete(self, features: Floats) -> Floats | None:
        """The best values of the user's variables for these queues, or None if there are none."""
        if not len(self.own):
            return self.own
        own, rows = self._instance.rows.own[:, : len(self.own)], self._instance.row_values(features, 0 * self.own)
        ranges = self._instance.rows.own_range[:, : len(self.own)].T
        options = {"primal_feasibility_tolerance": 1e-10}
        found = linprog(
            own[0] / (np.abs(own[0]).max() or 1.0),
            own[1:],
            _ROW_TOLERANCE / 4 - rows[1:],
            bounds=ranges,
            options=options,
        )
        return found.x
