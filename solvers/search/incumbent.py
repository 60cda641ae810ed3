"""The best plan so far, and the local descent that turns a node's relaxed routing into a better one."""

import math

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.solvers.search.bounding.relaxation import Relaxation, Routing
from queuesplit.solvers.search.layout import (
    ALLOWED,
    CAPACITY,
    FEATURES,
    MAIN,
    ON_COUNT,
    ON_TOTAL,
    ON_UTILIZATION,
    SERVICE,
    SIZE,
    THETA,
    A,
    B,
    C,
    Jobs,
)
from queuesplit.solvers.sizing import size_queues, whole_steps

# A plan must gain more than rounding to replace a simpler one, such as pooling.
_GAIN = 1e-12
# A descent ends once it is more than this many of its last steps above the best plan.
_HOPE = 3
_TINY_SHARES = 1e-3, 1e-6, 1e-9


class Incumbent:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._scaled, self._routes = relaxation, relaxation.scaled, relaxation.routes
        self.value = math.inf
        self._best: tuple[Routing, Floats] | None = None
        self._least = np.empty(self._scaled.queues)

    @property
    def routing(self) -> Routing | None:
        return None if self._best is None else self._best[0]

    def plan(self) -> Plan | None:
        if self._best is None:
            return None
        routing, capacities = self._best
        return self._scaled.plan(self._relaxation.in_full(routing), capacities)

    def offer_pooling(self, jobs: Jobs) -> None:
        k = self._scaled.queues
        for j in range(k):
            if jobs.limits[j].previous < 0 and jobs.masks[len(jobs.types) + 1, ALLOWED] >> j & 1:
                unit_costs, integral = np.ones((k, FEATURES)), np.zeros((k, FEATURES))
                unit_costs[j], integral[j] = 0.0, self._scaled.totals
                self.offer(Routing.of(jobs, unit_costs, integral, np.empty(0, dtype=np.int64), np.empty((0, k))))

    def offer_filling(self, jobs: Jobs) -> None:
        """Fill fixed capacities in turn to the same utilisation, which is stable, with the types in order of θ."""
        real = np.flatnonzero(self._scaled.real)
        order = real[np.argsort(jobs.types[real, A] / jobs.types[real, C])]
        work, filled = jobs.types[order, B, None], self._scaled.high.cumsum()
        edges = np.where(filled < filled[-1], filled / filled[-1] * work.sum(), math.inf)
        shares = np.tile(np.eye(self._scaled.queues)[0], (len(jobs.types), 1))
        shares[order] = np.diff(np.clip((edges - (work.cumsum(axis=0) - work)) / work, 0, 1), prepend=0)
        self._offer_shares(jobs, shares)

    def offer_plan(self, jobs: Jobs, plan: Plan) -> Routing:
        """Start from the routing of any plan of the same shape, less the routes that are closed here."""
        scaled = self._scaled
        # Where the search needs fewer queues than the problem has, they are interchangeable.
        queues = np.sort(np.argsort(-plan.work, kind="stable")[: scaled.queues])
        shares = plan.routing[scaled.type_of][:, queues] * scaled.allowed
        stranded = ~shares.any(axis=1)
        shares[stranded, (scaled.allowed[stranded] * (scaled.high + 1)).argmax(axis=1)] = 1.0
        if self._routes.whole:
            shares = np.eye(scaled.queues)[shares.argmax(axis=1)]
        return self._offer_shares(jobs, shares / shares.sum(axis=1, keepdims=True))

    def offer(self, routing: Routing, margin: float = _GAIN) -> float:
        """Keep the routing if it is better and allowed. Returns its value, also if its routes are not allowed."""
        scaled, sums = self._scaled, routing.sums
        value, capacities = self.sized(sums, scaled.low, scaled.high)
        if scaled.step:
            steps = self._in_steps(sums, capacities) if value < math.inf else None
            value, capacities = (math.inf, capacities) if steps is None else self.sized(sums, steps, steps)
        if value < self.value * (1 - margin) and self._is_allowed(routing):
            self._best, self.value = (routing, capacities), value
        return value

    def sized(self, sums: Floats, low: Floats, high: Floats) -> tuple[float, Floats]:
        """The objective with the best capacities in these ranges, and those capacities."""
        scaled, capacities = self._scaled, np.empty(len(low))
        value, _ = size_queues(sums, low, high, scaled.utilization, scaled.total, self._least, capacities)
        return value, capacities

    def descend(self, routing: Routing, node: Floats, scale: float, accuracy: float, rounds: int) -> None:
        """Majorise and minimise: on a box shrunk to a point the relaxation lies above the objective, and touches it."""
        if self._routes.whole:
            self.offer(routing.without(1.0))
            return
        value, point = self.offer(routing), self._first_point(routing.sums, node)
        if point is not None:
            self.descend_at(point, routing, value, scale, accuracy, rounds)

    def descend_at(
        self, point: Floats, routing: Routing, value: float, scale: float, accuracy: float, rounds: int, aim: float = 0
    ) -> tuple[Routing, float]:
        """From the routing's sums, while it may still reach `aim` or the best plan. Returns where it ends."""
        last, smoothing = value, 1e-3
        for _ in range(rounds):
            if self._relaxation.budget.expired:
                break
            _shrink_to(point, routing.sums)
            better = self._relaxation.solve(point, routing.jobs, scale, smoothing, accuracy)
            if better is None:
                break
            routing, value = better, self.offer(better)
            if not value < last - accuracy or value - max(self.value, aim) > _HOPE * (last - value):
                break
            smoothing, last = max(min(1e-3, (last - value) / scale), 10 * accuracy / scale), value
        return routing, value

    def descend_from(self, plan: Plan, rival: Plan | None) -> bool:
        """With every route open. Returns whether that beat the best plan so far, and the rival."""
        if self._best is None:
            return False
        node, jobs = self._scaled.root(), self._best[0].jobs
        if rival:
            self.offer_plan(jobs, rival)
        before = self.value
        self._scaled.restart(node)
        self.descend(self.offer_plan(jobs, plan), node, before, 1e-6 * before, rounds=20)
        if self.value < before:
            self.polish(self._scaled.root(), loss=1e-10)
        return self.value < before

    def polish(self, root: Floats, loss: float) -> None:
        """Descend from the best plan to full precision, and drop tiny shares that gain less than `loss` of it."""
        if self._best is None or not _has_split(self._best[0]):
            return
        node = root.copy()
        if self._scaled.step:
            node[CAPACITY] = node[CAPACITY + 1] = self._best[1]
        self._scaled.restart(node)
        self.descend(self._best[0], node, self.value, 1e-11 * self.value, rounds=40)
        shares = self._best[0].shares
        least = shares.min(where=shares > 0, initial=1.0)
        for tiny in _TINY_SHARES:
            if least < tiny:
                self.offer(self._best[0].without(tiny), margin=-loss if tiny <= 1e-6 else -100 * _GAIN)

    def _offer_shares(self, jobs: Jobs, shares: Floats) -> Routing:
        nothing = np.zeros((self._scaled.queues, FEATURES))
        self.offer(routing := Routing.of(jobs, nothing, nothing, np.arange(len(shares)), shares))
        return routing

    def _is_allowed(self, routing: Routing) -> bool:
        routes = self._routes
        # A relaxation without a solution can end in shares that are NaN, and those count as no work at all.
        if not np.isfinite(routing.shares).all() or routes.divided(routing.fractional, routing.shares):
            return False
        return not (routes.shared and routes.crowded(routing.jobs, self._relaxation.in_full(routing)))

    def _in_steps(self, sums: Floats, capacities: Floats) -> Floats | None:
        scaled = self._scaled
        return whole_steps(sums, capacities, scaled.low, scaled.high, scaled.utilization, scaled.total, scaled.step)

    def _first_point(self, sums: Floats, node: Floats) -> Floats | None:
        """A copy of the node to descend in. Capacities that come in steps are pinned to the nearest ones."""
        point = node.copy()
        if self._scaled.step and (node[CAPACITY] < node[CAPACITY + 1]).any():
            value, capacities = self.sized(sums, node[CAPACITY], node[CAPACITY + 1])
            steps = self._in_steps(sums, capacities) if value < math.inf else None
            if steps is None:
                return None
            point[CAPACITY] = point[CAPACITY + 1] = steps
            self._scaled.restart(point)
        return point


def _has_split(routing: Routing) -> bool:
    return int(np.count_nonzero(routing.shares)) > len(routing.shares)


def _shrink_to(point: Floats, sums: Floats) -> None:
    """Make the box the one point of these loads. An empty queue gives up the capacity that it need not hold."""
    for j, (a, b, c, d, _) in enumerate(sums.T.tolist()):
        if b > 0:
            point[THETA, j] = point[THETA + 1, j] = math.log(c / a) / 2
            point[SIZE, j] = point[SIZE + 1, j] = math.sqrt(a * c)
            point[SERVICE, j] = point[SERVICE + 1, j] = d
            continue
        point[THETA, j] = point[THETA + 1, j] = (point[THETA, j] + point[THETA + 1, j]) / 2
        if point[CAPACITY, j] < point[CAPACITY + 1, j]:
            point[CAPACITY + 1, j] = point[CAPACITY, j]
            point[MAIN:ON_TOTAL, j] *= (point[CAPACITY, j] > 0) * _KEPT_WHEN_PINNED


_KEPT_WHEN_PINNED = np.isin(np.arange(MAIN, ON_TOTAL), (MAIN, ON_UTILIZATION, ON_COUNT))
