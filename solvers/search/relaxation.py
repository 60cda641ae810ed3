"""The Python face of the bound: it holds the kernel's arrays, and reads routings and proofs out of them."""

from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.formula import least_slack
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.search.bound import bound
from queuesplit.solvers.search.instance import Instance
from queuesplit.solvers.search.interior import LAYERS, settle
from queuesplit.solvers.search.layout import (
    ALLOWED,
    CAPACITY,
    COUNT,
    FIRM,
    LINEAR,
    MAIN,
    ON_COUNT,
    ON_SERVICE,
    ON_TOTAL,
    ON_UTILIZATION,
    ROUTED,
    SERVED,
    SLACK_PRICE,
    TRIAL,
    B,
    Bound,
    Choice,
    Dual,
    Jobs,
)
from queuesplit.solvers.search.routes import Routes

# Up to this many types, the interior-point method takes them all from the start.
_FEW = 40
_EVERY_TYPE = 1e30
_HOPELESS = 1e6  # times the best value


class Routing(NamedTuple):
    """A routing in short form: the soft rows' shares, and the prices at which every other row picks its queue."""

    jobs: Jobs
    price: Floats
    firm: Floats
    soft: Integers
    shares: Floats
    sums: Floats
    """Features × queues."""

    @classmethod
    def of(cls, jobs: Jobs, price: Floats, firm: Floats, soft: Integers, shares: Floats) -> Self:
        return cls(jobs, price, firm, soft, shares, jobs.types[soft].T @ shares + firm.T)

    def without(self, dust: float) -> "Routing":
        """Without the shares below `dust`. At 1, each type keeps only its largest."""
        shares = np.where(self.shares < dust, 0.0, self.shares)
        shares[np.arange(len(shares)), self.shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
        return Routing.of(*self[:4], shares / shares.sum(axis=1, keepdims=True))


class Relaxation:
    def __init__(self, instance: Instance, routes: Routes, budget: Budget) -> None:
        self.instance, self.routes, self.budget = instance, routes, budget
        n, k = len(instance.types), instance.queues
        self.dual, self.choice = Dual.empty(k), Choice.empty(n, k)
        self._dual, self._choice, self._spare_choice = self.dual[:], self.choice[:], Choice.empty(n, k)[:]
        self._space = np.empty((LAYERS, n, k))
        # With many types, a narrow band of near ties already shows the curvature.
        self._softest = min(0.1, 100 / n)
        # About the cost of one run of the interior-point method.
        self._most_sweeps = min(16 + n // 8, 100)
        self._rounding = 1e-13 / instance.problem.loads.spare

    def bound(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, softness: float, accuracy: float) -> Bound:
        """Raise the node's bound to `cutoff`, or until it is plain that only branching can."""
        softness = self._softest if softness > self._softest else softness
        total, most = self.instance.total, self._most_sweeps
        done, found = bound(node, jobs[:], self._dual, self._choice, total, cutoff, scale, softness, accuracy, most)
        return found if done else self._settled(node, jobs, cutoff, scale, accuracy)

    def solve(self, node: Floats, jobs: Jobs, scale: float, softness: float, accuracy: float) -> Routing | None:
        """The relaxation's own best routing, exact, or None if it has none."""
        ceiling, total = _HOPELESS * scale, self.instance.total
        if len(jobs.types) <= _FEW:
            arrays = node, jobs[:], self._dual, self._choice, self._space
            found = settle(*arrays, total, ceiling, scale, _EVERY_TYPE, accuracy)
        else:
            self.bound(node, jobs, ceiling, scale, softness, max(accuracy, 1e-3 * self._softest**2 * scale))
            found = self._settled(node, jobs, ceiling, scale, accuracy)
        return self.routing(jobs, found[-1]) if found[0] < ceiling else None

    def _settled(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, accuracy: float) -> Bound:
        """Solve for the types near a tie, in ever wider bands, until none of the others would move."""
        arrays, total, start = (node, jobs[:], self._dual), self.instance.total, node.copy()
        band = _EVERY_TYPE if len(jobs.types) <= _FEW else 0.03 * self._softest
        while True:
            found = settle(*arrays, self._choice, self._space, total, cutoff, scale, band, accuracy)
            # One sweep over all types gives the bound that these prices really prove.
            lower = bound(*arrays, self._spare_choice, total, cutoff, scale, 0.0, accuracy, 0)[1][0]
            enough = min(cutoff, found[0] - accuracy - self._rounding * abs(found[0]))
            if lower >= enough or band == _EVERY_TYPE or self.budget.expired:
                return (lower, *found[1:])
            node[:], band = start, 8 * band if band < 1 else _EVERY_TYPE

    def routing(self, jobs: Jobs, count: int) -> Routing:
        """The routing of the last bound, which had `count` soft types."""
        choice = self.choice
        soft, shares = choice.soft[:count].copy(), choice.shares[:count].copy()
        return Routing(
            jobs, choice.price.copy(), choice.loads[FIRM].copy(), soft, shares, choice.loads[ROUTED].T.copy()
        )

    def in_full(self, routing: Routing) -> Floats:
        """Rows × queues."""
        cost = routing.jobs.types @ routing.price.T
        if self.instance.problem.constraints or self.routes.whole:
            cost[~self.routes.flags(routing.jobs, ALLOWED)] = np.inf
        full = np.eye(self.instance.queues)[cost.argmin(axis=1)]
        full[routing.soft] = routing.shares
        return full

    def overloaded(self, node: Floats, jobs: Jobs) -> bool:
        """Whether the last prices prove that the node has no stable plan at all (Farkas' lemma)."""
        price, w = self.dual.price, self.dual.terms[:, SLACK_PRICE]
        margin = least_slack(1.0, self.instance.problem.loads.spare)
        cost = np.outer(jobs.types[:, B], price[:, B] + margin * w)
        cost += np.outer(jobs.types[:, COUNT], price[:, COUNT]) * ~self.routes.flags(jobs, SERVED)
        cost[~self.routes.flags(jobs, ALLOWED) | (node[CAPACITY + 1] == 0)] = np.inf
        demand = cost[self.instance.real].min(axis=1).sum()
        size = int((node[MAIN:] > 0).sum())
        supply = -self.dual.vectors[LINEAR, :size] * self.dual.vectors[TRIAL, :size]
        return bool(demand > supply.sum() + 1e-14 * np.abs(supply).sum())

    def prices(self, node: Floats) -> dict[str, Any]:
        """The last prices, under the names that a certificate gives them. Those that are all 0 are left out."""
        named = {
            "slack": self.dual.terms[:, SLACK_PRICE] * (node[MAIN] > 0),
            "capacity": node[MAIN] * (node[CAPACITY] < node[CAPACITY + 1]),
            "service": node[ON_SERVICE],
            "utilization": node[ON_UTILIZATION],
            "types": node[ON_COUNT],
            "total": node[ON_TOTAL, 0],
        }
        return {name: values.tolist() for name, values in named.items() if values.any()}
