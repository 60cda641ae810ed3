"""Plans that keep each type whole, from the kernels of `local_search`."""

import math
from itertools import combinations

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.plans import local_search
from queuesplit.solvers.branch_and_price.plans.local_search import PENALTY, VALUE, Limits, WholeRouting
from queuesplit.solvers.branch_and_price.plans.rounding import in_steps
from queuesplit.solvers.runtime.budget import Budget

# Swaps take n² evaluations per pass.
_MOST_SWAPPED = 200


class WholePlans:
    def __init__(self, instance: MasterProblem, best: BestQueues, budget: Budget, seed: int) -> None:
        self._instance, self._best, self._budget = instance, best, budget
        n, k = len(instance.count), instance.problem.queues
        pairs = [pair for members in instance.apart for pair in combinations(members.tolist(), 2)]
        total = instance.total if instance.total < math.inf else 1 + instance.capacity[0].sum()
        self._limits = Limits(
            np.column_stack([*instance.loads, instance.count]),
            np.ascontiguousarray(instance.shares[1]),
            np.minimum(instance.capacity, total),
            instance.utilization,
            instance.room,
            instance.wait,
            instance.type_wait,
            instance.limited,
            np.array(pairs, dtype=np.int64).reshape(-1, 2),
            total,
        )
        self._pooled = instance.problem.pooled_value / instance.problem.loads.scale
        state = np.array([self._pooled, math.inf, 1e4 * k * self._pooled, 1 + (seed * 7919 + 12345) % (2**31 - 2)])
        self._at = WholeRouting(
            np.zeros(n, dtype=np.int64), np.zeros((5, k)), np.zeros(k), np.zeros(k), np.zeros(k), state
        )
        self._best_whole = (math.inf, self._at.queue_of.copy())
        self._rng = np.random.default_rng(seed)

    def construct(self) -> None:
        """Pool, and then open one queue at a time. More queues thus never give a worse plan."""
        limits, at, (a, b, c, _) = self._limits, self._at, self._instance.loads
        largest = np.argsort(-limits.capacity[1], kind="stable")
        at.queue_of[:] = largest[limits.allowed[largest].astype(bool).argmax(axis=0)]
        with np.errstate(divide="ignore", invalid="ignore"):
            orders = np.argsort([a / b, b / c, a / c], axis=1)
        orders = orders if self._instance.alike else np.vstack([orders, orders[:, ::-1]])
        best = math.inf, at.queue_of.copy()
        for j in (None, *largest[1:].tolist()):
            if j is not None and j not in at.queue_of and not local_search.open_queue(limits, at, j, orders):
                if not self._instance.problem.constraints and self._instance.problem.free:
                    break
                continue
            local_search.descend(limits, at, False)
            if at.state[VALUE] < best[0] or best[0] == math.inf:
                best = at.state[VALUE], at.queue_of.copy()
            if self._budget.expired:
                break
        at.queue_of[:] = best[1]
        local_search.descend(limits, at, False)
        self._offer_assignment()
        if self._instance.by_capacity and [len(queues) for queues in self._instance.alike] == [len(largest)]:
            self._cut_into_runs(orders)

    def _cut_into_runs(self, orders: Integers) -> None:
        """Often no single new queue gains, where several at once do."""
        shape = len(self._at.costs) + 1, orders.shape[1] + 1
        costs, cuts = np.zeros(shape), np.zeros(shape, dtype=np.int64)
        for order in np.repeat(orders, 2, axis=0):  # The second try has the price that suits the first's plan.
            if not self._budget.expired:
                local_search.cut_into_runs(self._limits, self._at, order, costs, cuts)
                local_search.descend(self._limits, self._at, False)
                self._offer_assignment()

    def anneal(self, sweeps: int) -> None:
        """From the best assignment so far, reheated to a random temperature."""
        at, (value, best) = self._at, self._best_whole
        size = value if value < math.inf else self._pooled
        hot = size * 10 ** self._rng.uniform(-3.5, -0.5) if value < math.inf else at.state[PENALTY]
        at.queue_of[:] = best if value < math.inf else at.queue_of
        penalty = at.state[PENALTY]
        # A mild penalty lets the search pass through assignments that break a constraint.
        at.state[PENALTY] = penalty if value == math.inf else 1.5 * size
        local_search.anneal(self._limits, at, sweeps, hot, 1e-6 * size)
        at.state[PENALTY] = penalty
        local_search.descend(self._limits, at, len(best) <= _MOST_SWAPPED)
        self._offer_assignment()

    def round(self, shares: Floats) -> None:
        """Each type to its main queue, and then downhill."""
        self._at.queue_of[:] = np.where(self._limits.allowed > 0, shares, -1.0).argmax(axis=0)
        local_search.descend(self._limits, self._at, self._instance.discrete and shares.shape[1] <= _MOST_SWAPPED)
        self._offer_assignment()

    def _offer_assignment(self) -> None:
        instance, at = self._instance, self._at
        if at.state[VALUE] < self._best_whole[0]:
            self._best_whole = at.state[VALUE], at.queue_of.copy()
        if at.state[VALUE] < (self._best.value if instance.extension is None else math.inf):
            shares = (at.queue_of == np.arange(len(at.costs))[:, None]).astype(float)
            capacities = in_steps(instance, shares, at.capacities, at.least) if instance.step else at.capacities
            if capacities is not None:
                self._best.offer(shares, capacities)
