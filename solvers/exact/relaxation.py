"""The Python face of the bound: it holds the kernel's arrays, and reads routings and proofs out of them."""

from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.certificate import FULL
from queuesplit.solvers.exact.bound import bound
from queuesplit.solvers.exact.instance import Instance
from queuesplit.solvers.exact.layout import (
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
    SERVED,
    SLACK_PRICE,
    TRIAL,
    B,
    Choice,
    Dual,
    Jobs,
)
from queuesplit.solvers.exact.routes import Routes


class Routing(NamedTuple):
    """A routing in short form: the soft rows' shares, and the prices at which every other row picks its queue."""

    jobs: Jobs
    price: Floats
    firm: Floats
    soft: Integers
    shares: Floats

    @property
    def sums(self) -> Floats:
        """Features × queues."""
        return self.jobs.types[self.soft].T @ self.shares + self.firm.T

    def without(self, dust: float) -> "Routing":
        """Without the shares below `dust`. At 1, each type keeps only its largest."""
        shares = np.where(self.shares < dust, 0.0, self.shares)
        shares[np.arange(len(shares)), self.shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
        return self._replace(shares=shares / shares.sum(axis=1, keepdims=True))


class Relaxation:
    def __init__(self, instance: Instance, routes: Routes) -> None:
        self.instance, self.routes = instance, routes
        self.dual, self.choice = Dual.empty(instance.queues), Choice.empty(len(instance.types), instance.queues)
        # With many types, a narrow band of near ties already shows the curvature.
        self.softest = min(0.1, 100 / len(instance.types))

    def bound(
        self,
        node: Floats,
        jobs: Jobs,
        cutoff: float,
        scale: float,
        softness: float,
        accuracy: float,
        settle: bool = False,
    ) -> tuple[float, float, float, int, int, int]:
        softness = self.softest if softness > self.softest else softness
        return bound(node, jobs, self.dual, self.choice, self.instance.total, cutoff, scale, softness, accuracy, settle)

    def routing(self, jobs: Jobs, count: int) -> Routing:
        """The routing of the last bound, which had `count` soft types."""
        parts = self.dual.price, self.choice.loads[FIRM], self.choice.soft[:count], self.choice.shares[:count]
        return Routing(jobs, *(part.copy() for part in parts))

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
        margin = FULL * self.instance.problem.loads.spare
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
