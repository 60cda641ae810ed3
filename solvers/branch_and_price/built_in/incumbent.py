"""The best plan so far."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance

_TOLERANCE = 2e-9


class BestQueues:
    def __init__(self, instance: ScaledInstance) -> None:
        self._instance = instance
        self.value = math.inf
        self.plan: Plan | None = None
        self.shares, self.capacities = np.zeros(instance.allowed.shape), np.zeros(instance.problem.queues)

    def offer(self, shares: Floats, capacities: Floats) -> bool:
        """Keep the plan if it is feasible and better. The formula alone decides."""
        instance = self._instance
        shares = np.where(shares > 1e-11, shares, 0.0)
        routed = shares.sum(axis=0)
        shares /= np.maximum(routed, 1e-300)
        capacities = np.clip(capacities, *instance.capacity)
        if instance.step:
            capacities = np.round(capacities / instance.step) * instance.step
        elif (over := capacities.sum() - instance.total) > 0:
            loose = np.maximum(capacities - np.maximum(instance.capacity[0], shares @ instance.loads[1]), 0.0)
            capacities = capacities - min(1.0, over / (loose.sum() or 1.0)) * loose
        wait, value = instance.waits(shares, capacities)
        if not (value < self.value and routed.all()) or (instance.whole and (shares % 1).any()):
            return False
        late = wait @ shares[:, instance.limited] > instance.type_wait[instance.limited] * (1 + _TOLERANCE)
        if late.any() or not (plan := instance.plan(shares, capacities)).feasible:
            return False
        self.value, self.plan, self.shares, self.capacities = value, plan, shares, capacities
        return True
