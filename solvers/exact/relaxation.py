"""The Python face of the bound: it holds the kernel's arrays, and reads routings and proofs out of them."""

from typing import Any, NamedTuple

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.models.certificate import FULL
from queuesplit.solvers.exact.bound import bound
from queuesplit.solvers.exact.instance import Instance
from queuesplit.solvers.exact.interior import LAYERS, settle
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

Bound = tuple[float, float, float, int, int, int]
"""A node's bound; about what its relaxed routing is worth; the relaxation's error; the row and the queue of the
interval that adds most to that; and the number of soft types. A plain tuple, since there is one for every node."""

# Up to this many types, the interior-point method takes them all from the start.
_FEW = 40
_EVERY_TYPE = 1e30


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

    def exact(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, softness: float, accuracy: float) -> Bound:
        """Like `bound`, but to the end, so that the routing is exact too."""
        if len(jobs.types) > _FEW:
            self.bound(node, jobs, cutoff, scale, softness, max(accuracy, 1e-3 * self._softest**2 * scale))
        return self._settled(node, jobs, cutoff, scale, accuracy)

    def _settled(self, node: Floats, jobs: Jobs, cutoff: float, scale: float, accuracy: float) -> Bound:
        """Solve for the types near a tie, in ever wider bands, until none of the others would move."""
        arrays, total, start = (node, jobs[:], self._dual), self.instance.total, node.copy()
        band = _EVERY_TYPE if len(jobs.types) <= _FEW else 0.03 * self._softest
        while True:
            found = settle(*arrays, self._choice, self._space, total, cutoff, scale, band, accuracy)
            # One sweep over all types gives the bound that these prices really prove.
            lower = bound(*arrays, self._spare_choice, total, cutoff, scale, 0.0, accuracy, 0)[1][0]
            if lower >= min(cutoff, found[0] - accuracy - self._rounding * abs(found[0])) or band == _EVERY_TYPE:
                return (lower, *found[1:])
            node[:], band = start, 8 * band if band < 1 else _EVERY_TYPE

    def routing(self, jobs: Jobs, count: int) -> Routing:
        """The routing of the last bound, which had `count` soft types."""
        choice = self.choice
        parts = choice.price, choice.loads[FIRM], choice.soft[:count], choice.shares[:count]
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
