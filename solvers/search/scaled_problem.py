"""A problem as the search sees it: scaled, without types that send no jobs, and with tied types merged."""

import math

import numpy as np

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reductions import MergeTogether, TypeRows
from queuesplit.solvers.search.cells import SUMS, arrange
from queuesplit.solvers.search.layout import (
    CAPACITY,
    COUNT,
    MAIN,
    ON_COUNT,
    ON_HIGH,
    ON_LOW,
    ON_SERVICE,
    ON_TOTAL,
    ON_UTILIZATION,
    ROWS,
    SERVICE,
    SIZE,
    THETA,
    A,
    B,
    C,
    D,
)


class ScaledProblem:
    """The rows that the search routes, the limits on its queues, and the way back to the user's plan."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.restrictions = problem, problem.restrictions
        rows = problem.reduced.rows
        self._order, self.types, self.cells = arrange(np.vstack([rows.loads, rows.count]))
        self.type_of: Integers = rows.first[self._order]
        """For each row, the first of the user's types that it stands for."""
        self.real: Mask = self.types[:, B] > 0
        self._place = np.zeros(len(rows), dtype=np.int64)
        self._place[self._order[self.real]] = np.flatnonzero(self.real)
        self.apart = [self._place[problem.reduced.row_of[list(members)]] for members in self.restrictions.apart]
        """Sets of rows of which no two share a queue."""

        # More queues than types never help, unless a side constraint makes use of them.
        k = self.queues = problem.queues if self.restrictions.narrowed(problem) else min(problem.queues, len(rows))
        self.totals: Floats = self.cells[1, SUMS]
        self.low: Floats = self.restrictions.low[:k] / problem.total_capacity
        self.high: Floats = self.restrictions.high[:k] / problem.total_capacity
        self.utilization: Floats = self.restrictions.utilization[:k]
        self.step = self.restrictions.step / problem.total_capacity
        self.total = min(1.0, self.step * math.floor(1 / self.step + 1e-9)) if self.step else 1.0
        """The capacity that can be handed out."""
        self.most_types: Floats = self.restrictions.most_types[:k].astype(float)
        self.most_types[self.most_types >= self.totals[COUNT]] = math.inf
        self.allowed: Mask = rows.allowed[self._order, :k]
        self.previous = self._interchangeable()

    def root(self) -> Floats:
        """The box that holds every plan."""
        node = np.zeros((ROWS, self.queues))
        ratios = self.types[self.real, C] / self.types[self.real, A]
        node[THETA], node[THETA + 1] = math.log(ratios.min()) / 2, math.log(ratios.max()) / 2
        node[SIZE + 1], node[SERVICE + 1] = 1.0, self.totals[D]
        node[CAPACITY], node[CAPACITY + 1] = self.low, self.high
        return node

    def restart(self, node: Floats) -> bool:
        """Give the node the multipliers that its capacity ranges call for. Returns whether the ranges can be met."""
        low, high = node[CAPACITY], node[CAPACITY + 1]
        left = self.total - low.sum()
        if left < -1e-12 or (low > high + 1e-12).any():
            return False
        high[:] = low if left <= 1e-12 else np.maximum(low, high)
        free, spare = low < high, max(self.total - self.totals[B], 1e-12)
        # Near the multipliers of one pooled queue. A multiplier of 0 is left out of the dual.
        w = 1 / (spare * spare)
        small = 0.01 * w * spare
        node[MAIN] = np.where(free, w * spare, w) * (high > 0)
        node[ON_SERVICE] = self.totals[D] * free
        node[ON_UTILIZATION] = small * ((self.utilization < 1) & (high > 0))
        node[ON_COUNT] = small / self.totals[COUNT] * (np.isfinite(self.most_types) & (high > 0))
        node[ON_LOW] = small * (free & (low > 0))
        node[ON_HIGH] = small * (free & (high < low + left))
        node[ON_TOTAL, 0] = (w + w * spare + self.totals[D]) * free.any()
        return True

    def plan(self, routing: Floats, shares: Floats) -> Plan:
        """The user's plan for a routing of the rows and shares of the capacity."""
        problem, k = self.problem, self.queues
        order = self._tidy_order(self.types.T @ routing)
        capacities = np.zeros(problem.queues)
        capacities[:k] = shares[order] * problem.total_capacity
        if self.step:
            capacities = np.round(capacities / self.restrictions.step) * self.restrictions.step
        if problem.capacities is not None:
            capacities = problem.capacities
        full = np.zeros((len(self._place), problem.queues))
        full[:, :k] = routing[:, order][self._place]
        return Plan(problem, problem.reduced.invert(full, preference=capacities), capacities)

    def _interchangeable(self) -> list[int]:
        # As in the checker, a route that is closed to a type without jobs tells queues apart too.
        routes = MergeTogether().apply(TypeRows.of(self.problem)).allowed if self.problem.constraints else None
        columns = (None if routes is None else routes[:, j].tobytes() for j in range(self.queues))
        limits = (values.tolist() for values in (self.low, self.high, self.utilization, self.most_types))
        last: dict[object, int] = {}
        previous = []
        for j, traits in enumerate(zip(columns, *limits, strict=True)):
            previous.append(last.get(traits, -1))
            last[traits] = j
        return previous

    def _tidy_order(self, sums: Floats) -> list[int]:
        """Among interchangeable queues, the shortest jobs come first and empty queues last."""
        size = [b / c if c > 0 else math.inf for b, c in zip(sums[B].tolist(), sums[C].tolist(), strict=True)]
        first: list[int] = []
        for j, before in enumerate(self.previous):
            first.append(j if before < 0 else first[before])
        ranked = {
            head: sorted((j for j, h in enumerate(first) if h == head), key=size.__getitem__) for head in set(first)
        }
        return [ranked[head].pop(0) for head in first]
