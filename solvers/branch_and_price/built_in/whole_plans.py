"""Plans that keep each type whole, from the kernels of `local_search`."""

import math
from itertools import combinations

import numpy as np

from queuesplit.models.arrays import Floats, Integers
from queuesplit.solvers.branch_and_price.built_in import local_search
from queuesplit.solvers.branch_and_price.built_in.incumbent import BestQueues
from queuesplit.solvers.branch_and_price.built_in.instance import ScaledInstance
from queuesplit.solvers.branch_and_price.built_in.local_search import PENALTY, VALUE, Limits, WholeRouting
from queuesplit.solvers.branch_and_price.built_in.rounding import in_steps
from queuesplit.solvers.runtime.budget import Budget

# Swaps and runs take a time that grows with the square of the rows.
_MOST_SWAPPED, _MOST_BLOCKS = 200, 100
_MOST_SWEEPS = 50


class WholePlans:
    def __init__(self, instance: ScaledInstance, best: BestQueues, seed: int) -> None:
        self._instance, self._best = instance, best
        k, n = instance.allowed.shape
        pairs = [pair for members in instance.apart for pair in combinations(members.tolist(), 2)]
        self._limits = Limits(
            np.column_stack([*instance.loads, instance.count]),
            instance.allowed,
            np.minimum(instance.capacity, instance.total),
            instance.utilization,
            instance.room,
            instance.wait,
            instance.type_wait,
            instance.limited,
            np.array(pairs, dtype=np.int64).reshape(-1, 2),
            instance.total,
        )
        pooled = instance.pooled
        state = np.array([pooled, math.inf, 1e4 * k * pooled, 1 + (seed * 7919 + 12345) % (2**31 - 2)])
        costs, least, capacities = np.zeros((3, k))
        self._at = WholeRouting(np.zeros(n, dtype=np.int64), np.zeros((5, k)), costs, least, capacities, state)
        self._best_whole = (math.inf, self._at.queue_of.copy())
        self._rng = np.random.default_rng(seed)

    def construct(self, budget: Budget) -> None:
        """Pool, and then open one queue at a time. More queues thus never give a worse plan."""
        limits, at, (a, b, c, _), problem = self._limits, self._at, self._instance.loads, self._instance.problem
        largest = np.argsort(-limits.capacity[1], kind="stable")
        at.queue_of[:] = largest[limits.allowed[largest].argmax(axis=0)]
        with np.errstate(divide="ignore", invalid="ignore"):
            orders = np.argsort([a / b, b / c, a / c], axis=1)
        orders = orders if len(self._instance.kinds) < len(largest) else np.vstack([orders, orders[:, ::-1]])
        self._descend(False, budget)
        best = at.state[VALUE], at.queue_of.copy()
        for j in largest[1:].tolist():
            if budget.expired:
                break
            if j in at.queue_of or self._open(j, orders):
                self._descend(False, budget)
                if at.state[VALUE] < best[0] or best[0] == math.inf:
                    best = at.state[VALUE], at.queue_of.copy()
            elif problem.free and not problem.constraints:
                break
        at.queue_of[:] = best[1]
        self._descend(False, budget)
        self._offer()
        # Often no single new queue gains, where several at once do. A second try has the price that suits the first.
        for order in np.repeat(orders, 2, axis=0) if problem.free and len(self._instance.kinds) == 1 else ():
            if not budget.expired:
                self._cut_into_runs(order)
                self._descend(False, budget)
                self._offer()

    def anneal(self, sweeps: int, budget: Budget) -> None:
        """From the best assignment so far, reheated to a random temperature."""
        at, (value, best), penalty = self._at, self._best_whole, self._at.state[PENALTY]
        size, hot = self._instance.pooled, penalty
        if value < math.inf:
            size, hot, at.queue_of[:] = value, value * 10 ** self._rng.uniform(-3.5, -0.5), best
            at.state[PENALTY] = 1.5 * size  # so that the search can pass through assignments that break a constraint
        for temperature in np.geomspace(hot, 1e-6 * size, sweeps).tolist():
            if not budget.expired:
                local_search.refresh(self._limits, at)
                local_search.sweep(self._limits, at, False, temperature)
        at.state[PENALTY] = penalty
        self._descend(len(best) <= _MOST_SWAPPED, budget)
        self._offer()

    def round_off(self, shares: Floats, budget: Budget) -> None:
        """Each type to its main queue, and then downhill."""
        self._at.queue_of[:] = np.where(self._limits.allowed, shares, -1.0).argmax(axis=0)
        self._descend(self._instance.discrete and shares.shape[1] <= _MOST_SWAPPED, budget)
        self._offer()

    def _descend(self, swaps: bool, budget: Budget) -> None:
        for sweeps in range(_MOST_SWEEPS + 1):
            local_search.refresh(self._limits, self._at)
            if sweeps == _MOST_SWEEPS or budget.expired or not local_search.sweep(self._limits, self._at, swaps, 0.0):
                return

    def _open(self, j: int, orders: Integers) -> bool:
        """Returns whether it gains."""
        queue_of = self._at.queue_of
        old, order, count = local_search.open_queue(self._limits, self._at, j, orders)
        rows = orders[order, :count]
        queue_of[rows[(queue_of[rows] == old) & self._limits.allowed[j, rows]]] = j
        return count > 0

    def _cut_into_runs(self, order: Integers) -> None:
        starts = np.linspace(0, len(order), min(len(order), _MOST_BLOCKS) + 1).astype(np.int64)
        k, end = min(len(self._at.costs), len(starts) - 1), len(starts) - 1
        costs, cuts = np.full((k + 1, end + 1), math.inf), np.tile(np.arange(end + 1), (k + 1, 1))
        costs[:, 0], blocks = 0.0, np.add.reduceat(self._limits.loads[order], starts[:-1])
        local_search.cut_into_runs(self._limits, self._at, blocks, costs, cuts)
        for j in range(k):
            self._at.queue_of[order[starts[cuts[k - j, end]] : starts[end]]], end = j, cuts[k - j, end]

    def _offer(self) -> None:
        instance, at = self._instance, self._at
        if at.state[VALUE] < self._best_whole[0]:
            self._best_whole = at.state[VALUE], at.queue_of.copy()
        if at.state[VALUE] < self._best.value * (1 - 1e-12):
            shares = (at.queue_of == np.arange(len(at.costs))[:, None]).astype(float)
            capacities = in_steps(instance, shares, at.capacities, at.least) if instance.step else at.capacities
            if capacities is not None:
                self._best.offer(shares, capacities)
