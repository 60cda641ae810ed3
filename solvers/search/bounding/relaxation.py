"""The Python face of the bound: it holds the kernel's arrays, and reads routings and proofs out of them."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.queues.pollaczek_khinchine import least_slack
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.compiling import column
from queuesplit.solvers.search.bounding.bound import bound
from queuesplit.solvers.search.bounding.interior import RouteState, solve_interior
from queuesplit.solvers.search.layout import (
    ALLOWED,
    CAPACITY,
    COUNT,
    MAIN,
    ON_COUNT,
    ON_SERVICE,
    ON_TOTAL,
    ON_UTILIZATION,
    SERVED,
    Assignment,
    B,
    Bound,
    Dual,
    Jobs,
)
from queuesplit.solvers.search.routes import Routes
from queuesplit.solvers.search.scaled_problem import ScaledProblem

# Up to this many types, the interior-point method takes them all from the start.
_FEW = 40
_EVERY_TYPE = 1e30  # a band of near ties that leaves none out
_FIRST_BAND, _WIDENING = 0.03, 8  # of the greatest smoothing; and the factor from one band to the next
_HOPELESS = 1e6  # times the best value


class Routing(NamedTuple):
    """In short form: the fractional rows' shares, and the unit costs by which the others pick a queue."""

    jobs: Jobs
    unit_costs: Floats
    integral: Floats
    fractional: Integers
    shares: Floats
    sums: Floats
    """Features × queues."""

    @classmethod
    def of(cls, jobs: Jobs, unit_costs: Floats, integral: Floats, fractional: Integers, shares: Floats) -> Self:
        return cls(jobs, unit_costs, integral, fractional, shares, jobs.types[fractional].T @ shares + integral.T)

    def without(self, least: float) -> "Routing":
        """Without the shares below `least`. At 1, each type keeps only its largest."""
        shares = np.where(self.shares < least, 0.0, self.shares)
        shares[np.arange(len(shares)), self.shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
        return Routing.of(*self[:4], shares / shares.sum(axis=1, keepdims=True))


class Relaxation:
    def __init__(self, scaled: ScaledProblem, routes: Routes, budget: Budget) -> None:
        self.scaled, self.routes, self.budget = scaled, routes, budget
        n, k = len(scaled.types), scaled.queues
        self.dual, self.assignment = Dual.empty(k), Assignment.empty(n, k)
        self._dual, self._chosen, self._spare = (
            self.dual[:],
            self.assignment[:],
            Assignment.empty(n, k)[:],
        )
        self._route_states = RouteState.array(n, k)
        # With many types, a narrow band of near ties already shows the curvature.
        self._most_smoothing = min(0.1, 100 / n)
        # About the cost of one run of the interior-point method.
        self._most_passes = min(16 + n // 8, 100)
        self._rounding = 1e-13 / scaled.problem.loads.spare

    def bound(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, smoothing: float, accuracy: float) -> Bound:
        """Raise the node's bound to `cutoff`, or until it is plain that only branching can."""
        smoothing = self._most_smoothing if smoothing > self._most_smoothing else smoothing
        total, most = self.scaled.total, self._most_passes
        done, found = bound(node, jobs[:], self._dual, self._chosen, total, cutoff, scale, smoothing, accuracy, most)
        if done:
            return found
        start, found = node.copy(), self._by_interior_point(node, jobs, cutoff, scale, accuracy)
        if math.isnan(found[0] + found[2]):
            # The interior-point method broke down. Newton's rough answer still says where to branch.
            node[:] = start
            return bound(node, jobs[:], self._dual, self._chosen, total, cutoff, scale, smoothing, accuracy, most)[1]
        return found

    def solve(self, node: Floats, jobs: Jobs, scale: float, smoothing: float, accuracy: float) -> Routing | None:
        """The relaxation's own best routing, exact, or None if it has none."""
        ceiling, total = _HOPELESS * scale, self.scaled.total
        if len(jobs.types) <= _FEW:
            arrays = node, jobs[:], self._dual, self._chosen, self._route_states
            found = solve_interior(*arrays, total, ceiling, scale, _EVERY_TYPE, accuracy)
        else:
            self.bound(node, jobs, ceiling, scale, smoothing, max(accuracy, 1e-3 * self._most_smoothing**2 * scale))
            found = self._by_interior_point(node, jobs, ceiling, scale, accuracy)
        return self.routing(jobs, found[-1]) if found[0] < ceiling else None

    def _by_interior_point(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, accuracy: float) -> Bound:
        """Solve for the types near a tie, in ever wider bands, until none of the others would move."""
        arrays, total, start = (node, jobs[:], self._dual), self.scaled.total, node.copy()
        band = _EVERY_TYPE if len(jobs.types) <= _FEW else _FIRST_BAND * self._most_smoothing
        while True:
            found = solve_interior(*arrays, self._chosen, self._route_states, total, cutoff, scale, band, accuracy)
            # One pass over all types gives the bound that these multipliers really prove.
            lower = bound(*arrays, self._spare, total, cutoff, scale, 0.0, accuracy, 0)[1][0]
            enough = min(cutoff, found[0] - accuracy - self._rounding * abs(found[0]))
            if lower >= enough or band == _EVERY_TYPE or self.budget.expired:
                return (lower, *found[1:])
            node[:], band = start, _WIDENING * band if band < 1 else _EVERY_TYPE

    def routing(self, jobs: Jobs, count: int) -> Routing:
        """The routing of the last bound, which had `count` fractional types."""
        assignment = self.assignment
        fractional, shares = assignment.fractional[:count].copy(), assignment.shares[:count].copy()
        return Routing(
            jobs,
            assignment.unit_costs.copy(),
            assignment.integral.copy(),
            fractional,
            shares,
            assignment.routed.T.copy(),
        )

    def in_full(self, routing: Routing) -> Floats:
        """Rows × queues."""
        cost = routing.jobs.types @ routing.unit_costs.T
        if self.scaled.problem.constraints or self.routes.whole:
            cost[~self.routes.flags(routing.jobs, ALLOWED)] = np.inf
        full = np.eye(self.scaled.queues)[cost.argmin(axis=1)]
        full[routing.fractional] = routing.shares
        return full

    def overloaded(self, node: Floats, jobs: Jobs) -> bool:
        """Whether the last multipliers prove that the node has no stable plan at all (Farkas' lemma)."""
        unit_costs, w = self.dual.unit_costs, column(self.dual.queues, "w")
        margin = least_slack(1.0, self.scaled.problem.loads.spare)
        cost = np.outer(jobs.types[:, B], unit_costs[:, B] + margin * w)
        cost += np.outer(jobs.types[:, COUNT], unit_costs[:, COUNT]) * ~self.routes.flags(jobs, SERVED)
        cost[~self.routes.flags(jobs, ALLOWED) | (node[CAPACITY + 1] == 0)] = np.inf
        demand = cost[self.scaled.real].min(axis=1).sum()
        size = int((node[MAIN:] > 0).sum())
        supply = -(column(self.dual.multipliers, "linear") * column(self.dual.multipliers, "trial"))[:size]
        return bool(demand > supply.sum() + 1e-14 * np.abs(supply).sum())

    def multipliers(self, node: Floats) -> dict[str, Any]:
        """The last multipliers, under the names that a certificate gives them. Those that are all 0 are left out."""
        named = {
            "slack": np.fmax(column(self.dual.queues, "w"), 0.0) * (node[MAIN] > 0),
            "capacity": node[MAIN] * (node[CAPACITY] < node[CAPACITY + 1]),
            "service": node[ON_SERVICE],
            "utilization": node[ON_UTILIZATION],
            "types": node[ON_COUNT],
            "total": node[ON_TOTAL, 0],
        }
        return {name: values.tolist() for name, values in named.items() if values.any()}
