"""The best plan so far, and the heuristics that look for a better one."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.plan import Plan
from queuesplit.solvers.branch_and_price import local_search
from queuesplit.solvers.branch_and_price.instance import MasterProblem
from queuesplit.solvers.branch_and_price.local_search import PENALTY, VALUE, Rules, WholeRouting
from queuesplit.solvers.branch_and_price.polish import MOST_VARIABLES, Subproblem
from queuesplit.solvers.budget import Budget
from queuesplit.solvers.sizing import whole_steps

_TINY_SHARE = 1e-7
_ROW_TOLERANCE = 2e-9

Accepts = Callable[[Plan, Floats], bool]
"""The last word on a plan with these values of the user's variables."""


class Plans:
    def __init__(self, instance: MasterProblem, budget: Budget, seed: int, accepts: Accepts) -> None:
        self._instance, self._budget, self._accepts = instance, budget, accepts
        n, k = len(instance.count), instance.problem.queues
        self.value = math.inf
        self.plan: Plan | None = None
        self.shares, self.capacities = np.zeros((k, n)), np.zeros(k)
        self.own = np.zeros(0 if instance.extension is None else instance.extension.own.shape[1])
        self.unit = instance.typical
        """The size of the objective."""
        pairs = [pair for members in instance.apart for pair in combinations(members.tolist(), 2)]
        total = instance.total if instance.total < math.inf else 1 + instance.capacity[0].sum()
        self._rules = Rules(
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

    def offer(self, shares: Floats, capacities: Floats) -> bool:
        """Keep the plan if it is feasible and better. The formula alone decides."""
        instance = self._instance
        shares = np.where(shares > 1e-11, shares, 0.0)
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        outside = (shares < instance.shares[0] - _ROW_TOLERANCE) | (shares > instance.shares[1] + _ROW_TOLERANCE)
        if outside.any() or not shares.any(axis=0).all() or (instance.whole and (shares % 1).any()):
            return False
        capacities = np.clip(capacities, *instance.capacity)
        if instance.step:
            capacities = np.round(capacities / instance.step) * instance.step
        elif (over := capacities.sum() - instance.total) > 0:
            loose = np.maximum(capacities - np.maximum(instance.capacity[0], shares @ instance.loads[1]), 0.0)
            capacities = capacities - min(1.0, over / (loose.sum() or 1.0)) * loose
        features = instance.features(shares, capacities)
        if not np.isfinite(features).all() or (own := self._complete(features)) is None:
            return False
        value, *rows = instance.row_values(features, own)
        if not value < self.value or max(rows, default=0.0) > _ROW_TOLERANCE:
            return False
        if not self._accepts(plan := instance.plan(shares, capacities), own):
            return False
        self.value, self.plan, self.shares, self.capacities, self.own = float(value), plan, shares, capacities, own
        return True

    def start_from(self, plan: Plan) -> None:
        shares = plan.routing[self._instance.first].T
        capacities = plan.capacities / plan.problem.total_capacity
        if not self.offer(shares, capacities):
            self.improve(shares, capacities, self.own)

    def construct(self) -> None:
        """Pool, and then open one queue at a time. More queues thus never give a worse plan."""
        rules, at, (a, b, c, _) = self._rules, self._at, self._instance.loads
        largest = np.argsort(-rules.capacity[1], kind="stable")
        at.queue_of[:] = largest[rules.allowed[largest].astype(bool).argmax(axis=0)]
        with np.errstate(divide="ignore", invalid="ignore"):
            orders = np.argsort([a / b, b / c, a / c], axis=1)
        orders = orders if self._instance.alike else np.vstack([orders, orders[:, ::-1]])
        best = math.inf, at.queue_of.copy()
        for j in (None, *largest[1:].tolist()):
            if j is not None and j not in at.queue_of and not local_search.open_queue(rules, at, j, orders):
                if not self._instance.problem.constraints and self._instance.problem.free:
                    break
                continue
            local_search.descend(rules, at, False)
            if at.state[VALUE] < best[0] or best[0] == math.inf:
                best = at.state[VALUE], at.queue_of.copy()
            if self._budget.expired:
                break
        at.queue_of[:] = best[1]
        local_search.descend(rules, at, False)
        self._offer_assignment()
        if self._instance.problem.free and [len(queues) for queues in self._instance.alike] == [len(largest)]:
            self._cut_into_runs(orders)

    def _cut_into_runs(self, orders: Integers) -> None:
        """Often no single new queue gains, where several at once do."""
        shape = len(self.capacities) + 1, orders.shape[1] + 1
        costs, cuts = np.zeros(shape), np.zeros(shape, dtype=np.int64)
        for order in np.repeat(orders, 2, axis=0):  # The second try has the price that suits the first's plan.
            if not self._budget.expired:
                local_search.cut_into_runs(self._rules, self._at, order, costs, cuts)
                local_search.descend(self._rules, self._at, False)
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
        local_search.anneal(self._rules, at, sweeps, hot, 1e-6 * size)
        at.state[PENALTY] = penalty
        local_search.descend(self._rules, at, len(best) <= 200)
        self._offer_assignment()

    def round(self, shares: Floats) -> None:
        """Each type to its main queue, and then downhill."""
        self._at.queue_of[:] = np.where(self._rules.allowed > 0, shares, -1.0).argmax(axis=0)
        local_search.descend(self._rules, self._at, self._instance.discrete and shares.shape[1] <= 200)
        self._offer_assignment()

    def improve(self, shares: Floats, capacities: Floats, own: Floats) -> None:
        """Polish a point of the master, after rounding what must be discrete."""
        instance = self._instance
        routes = self._routes(shares) | (instance.shares[0] > 0)
        shares = np.where(routes, np.maximum(shares, _TINY_SHARE), 0.0)
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        sized = instance.capacity[0] < instance.capacity[1]
        if instance.step and np.abs(capacities / instance.step - np.round(capacities / instance.step)).max() < 1e-6:
            sized[:] = False
        shares, capacities = self._polished(shares, routes, capacities, sized, own)
        if instance.step and sized.any() and (stepped := self._in_steps(shares, capacities)) is not None:
            self._polished(shares, routes, stepped, np.zeros_like(sized), own)

    def _polished(
        self, shares: Floats, routes: Mask, capacities: Floats, sized: Mask, own: Floats
    ) -> tuple[Floats, Floats]:
        instance = self._instance
        for _ in range(3):
            work = shares @ instance.loads[1]
            if ((work > 0) & (capacities <= work)).any():
                break
            subproblem = Subproblem(instance, shares, routes, capacities, sized, own[: len(self.own)])
            if not 0 < len(subproblem.start) <= MOST_VARIABLES:
                break
            slack = capacities - work
            shares, capacities = subproblem.solve(self.unit)
            self.offer(shares, capacities)
            shares = np.where(shares > _TINY_SHARE, shares, 0.0)
            shares /= np.maximum(shares.sum(axis=0), 1e-300)
            emptied = (work > 0) & ~shares.any(axis=1)
            if not (emptied | (capacities - shares @ instance.loads[1] < 0.04 * slack)).any():
                return shares, capacities
            routes = routes & ~emptied[:, None]
        self.offer(shares, capacities)
        return shares, capacities

    def _routes(self, shares: Floats) -> Mask:
        """The routes in use, taken in order of share for as long as the constraints on routes allow."""
        instance, wanted = self._instance, (shares > _TINY_SHARE) & (self._instance.shares[1] > 0)
        if not instance.discrete:
            return wanted
        routes, room = np.zeros_like(wanted), instance.room.copy()
        preference = shares + (shares == shares.max(axis=0))
        for j, i in np.argwhere(wanted)[np.argsort(-preference[wanted], kind="stable")].tolist():
            clash = any(i in members and routes[j, members].any() for members in instance.apart)
            if not (clash or instance.count[i] > room[j] or (instance.whole and routes[:, i].any())):
                routes[j, i], room[j] = True, room[j] - instance.count[i]
        return routes

    def _offer_assignment(self) -> None:
        instance, at = self._instance, self._at
        if at.state[VALUE] < self._best_whole[0]:
            self._best_whole = at.state[VALUE], at.queue_of.copy()
        if at.state[VALUE] < (self.value if instance.extension is None else math.inf):
            shares = (at.queue_of == np.arange(len(at.costs))[:, None]).astype(float)
            capacities = self._in_steps(shares, at.capacities, at.least) if instance.step else at.capacities
            if capacities is not None:
                self.offer(shares, capacities)

    def _in_steps(self, shares: Floats, capacities: Floats, least: Floats | None = None) -> Floats | None:
        instance, (low, high) = self._instance, self._instance.capacity
        sums = instance.loads @ shares.T
        total = (
            instance.total if instance.total < math.inf else np.ceil(capacities / instance.step).sum() * instance.step
        )
        return whole_steps(
            sums, capacities, low if least is None else least, high, instance.utilization, total, instance.step
        )

    def _complete(self, features: Floats) -> Floats | None:
        """The best values of the user's variables for these queues, or None if there are none."""
        if not len(self.own):
            return self.own
        own, rows = self._instance.rows.own[:, : len(self.own)], self._instance.row_values(features, 0 * self.own)
        ranges = self._instance.rows.own_range[:, : len(self.own)].T
        options = {"primal_feasibility_tolerance": 1e-10}
        found = linprog(
            own[0] / (np.abs(own[0]).max() or 1.0),
            own[1:],
            _ROW_TOLERANCE / 4 - rows[1:],
            bounds=ranges,
            options=options,
        )
        return found.x
