"""A problem in the scaled form, with its types reduced and its alike queues found."""

import math

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack, queue_wait


class ScaledInstance:
    """Ranges have their low ends first. Shares are queues × types."""

    def __init__(self, problem: Problem) -> None:
        self.problem, limits, total = problem, problem.restrictions, problem.total_capacity
        types, row_of = problem.reduced.rows, problem.reduced.row_of
        self.loads: Floats = np.ascontiguousarray(types.loads)
        self.count, self.first, self.whole = types.count, types.first, not problem.split
        self.allowed = np.ascontiguousarray(types.allowed.T)
        self.capacity = np.stack([limits.low, limits.high]) / total
        self.wait = limits.queue_wait / problem.loads.wait_scale
        self.utilization = limits.utilization.copy()
        self.room = np.where(limits.most_types < self.count.sum(), limits.most_types, math.inf)
        self.apart = [row_of[list(members)] for members in limits.apart]
        self.step = limits.step / total
        self.total = min(1.0, self.step * math.floor(1 / self.step + 1e-9)) if self.step else 1.0
        self.margin = float(least_slack(1.0, problem.loads.spare))
        self.type_wait = np.full(len(types), math.inf)
        for i, limit in limits.type_wait.items():
            self.type_wait[row_of[i]] = min(self.type_wait[row_of[i]], limit / problem.loads.wait_scale)
        self.limited: Integers = np.flatnonzero(np.isfinite(self.type_wait))
        self.pooled = problem.pooled_value / problem.loads.scale
        alike: dict[tuple[bytes, bytes], list[int]] = {}
        for j, traits in enumerate(np.column_stack([self.utilization, self.room, self.wait, *self.capacity])):
            alike.setdefault((traits.tobytes(), self.allowed[j].tobytes()), []).append(j)
        self.kinds = list(alike.values())
        """The sets of queues that nothing tells apart."""

    @property
    def discrete(self) -> bool:
        """Whether anything depends on which routes are in use."""
        return self.whole or bool(self.apart) or bool(np.isfinite(self.room).any())

    def waits(self, shares: Floats, capacities: Floats) -> tuple[Floats, float]:
        """Each queue's wait, which is inf if it is unstable, and the objective."""
        A, B, C, D = self.loads @ shares.T
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = np.where(B > 0, np.where(capacities > B, queue_wait(A, capacities, capacities - B), math.inf), 0.0)
            return wait, float(np.where(B > 0, C * wait + D / capacities, 0.0).sum())

    def plan(self, shares: Floats, capacities: Floats) -> Plan:
        problem = self.problem
        sizes = capacities * problem.total_capacity if problem.capacities is None else problem.capacities
        if step := problem.restrictions.step:
            sizes = np.round(sizes / step) * step
        return Plan(problem, np.ascontiguousarray(problem.reduced.invert(shares.T, sizes)), sizes)
