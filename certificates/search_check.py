"""The checker's steps for a certificate of the search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from queuesplit.certificates.tree_check import ROUNDING, Flaw, TreeChecker
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack

_INTERVALS = ("theta", "size", "service", "capacity")
_PRICES = ("slack", "capacity", "service", "utilization", "types")
THETA, SIZE, SERVICE, CAPACITY = range(4)


@dataclass(frozen=True)
class _Part:
    """A set of plans: intervals × (low, high) × queues, the open routes, and those known to be in use."""

    box: Floats
    allowed: Mask
    served: Mask


class SearchChecker(TreeChecker):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rules, capacity, allowed = self.rules, problem.total_capacity, self.allowed
        # More queues than types never help, unless a constraint makes use of them. Wait limits only remove plans.
        k = self.k = problem.queues if rules.narrowed(problem) else min(problem.queues, len(self.kept))

        theta, box = np.log(self.c / self.a) / 2, np.zeros((4, 2, k))
        box[THETA], box[SIZE, 1], box[SERVICE, 1] = [[theta.min()], [theta.max()]], 1.0, self.d.sum()
        box[CAPACITY] = rules.low[:k] / capacity, rules.high[:k] / capacity
        self.most = np.minimum(rules.most_types[:k], self.count.sum())
        root = _Part(box, allowed[self.kept, :k], np.zeros((len(self.kept), k), dtype=bool))
        self.root = self._confined(root) if problem.constraints else root
        traits = [(*box[CAPACITY, :, j], rules.utilization[j], self.most[j], allowed[:, j].tobytes()) for j in range(k)]
        self.alike = [[j for j in range(k) if traits[j] == kind] for kind in dict.fromkeys(traits)]

    def _sides(self, part: _Part, node: Mapping[str, Any]) -> tuple[_Part, _Part]:
        lower, upper = (_Part(part.box.copy(), part.allowed, part.served) for _ in range(2))
        j = range(self.k).index(node["queue"])
        if node["branch"] == "route":
            return self._route_sides(lower, upper, self.kept.tolist().index(node["type"]), j)
        row = _INTERVALS.index(node["branch"])
        if row == CAPACITY and (not self.step or not isinstance(node["steps"], int)):
            raise Flaw("a branch skips capacities that the problem allows.")
        end, start = (
            (node["steps"] * self.step, (node["steps"] + 1) * self.step) if row == CAPACITY else [node["at"]] * 2
        )
        lower.box[row, 1, j], upper.box[row, 0, j] = min(part.box[row, 1, j], end), max(part.box[row, 0, j], start)
        return lower, upper

    def _route_sides(self, lower: _Part, upper: _Part, i: int, j: int) -> tuple[_Part, _Part]:
        """The queue gets none of the type, or some."""
        never, allowed, served = lower.allowed.copy(), upper.allowed.copy(), upper.served.copy()
        never[i, j], served[i, j] = False, True
        if not self.problem.split:
            allowed[i] &= np.arange(self.k) == j
        for members in self.rules.apart:
            rivals = {self.leader[m] for m in members}
            if self.kept[i] in rivals:
                allowed[np.isin(self.kept, list(rivals - {self.kept[i]})), j] = False
        return self._confined(replace(lower, allowed=never)), self._confined(_Part(upper.box, allowed, served))

    def _open(self, part: _Part) -> Mask:
        """The allowed routes, less those to queues that may serve no more types."""
        return part.allowed & (part.served | (self.count <= self._room(part)))

    def _room(self, part: _Part) -> Floats:
        return self.most - (self.count * part.served).sum(axis=0)

    def _confined(self, part: _Part) -> _Part:
        """A queue holds at least the types that have no other, and at most all that may go there."""
        allowed, box, sums = self._open(part), part.box.copy(), np.hstack([self.a, self.c, self.d]).T
        A, C, D = sums @ (allowed & (allowed.sum(axis=1) == 1)[:, None]) * (1 - 1e-12)
        most_A, most_C, most_D = sums @ allowed * (1 + 1e-12)
        box[:CAPACITY, 0] = np.fmax(box[:CAPACITY, 0], (np.log(C / most_A) / 2, np.sqrt(A * C), D))
        highs = np.log(most_C / A) / 2, np.sqrt(most_A * most_C) + 1e-60, most_D + 1e-60
        box[:CAPACITY, 1] = np.fmin(box[:CAPACITY, 1], highs)
        return replace(part, box=box)

    def _narrowed(self, part: _Part) -> _Part:
        """The same plans in a smaller box.

        Alike queues are in order of θ, a queue without capacity is empty, and α, A, C and D sum to their totals.
        """
        box = part.box.copy()
        for queues in self.alike:
            box[THETA, 0, queues] = np.maximum.accumulate(box[THETA, 0, queues])
            box[THETA, 1, queues[::-1]] = np.minimum.accumulate(box[THETA, 1, queues[::-1]])
        if box[CAPACITY, 0].sum() >= self.total - 1e-12:
            box[CAPACITY, 1] = box[CAPACITY].min(axis=0)
        if self.problem.free:
            box[SIZE : SERVICE + 1, 1, box[CAPACITY, 1] == 0] = 0.0
        for row, sign, total in ((SIZE, -1, 1.0), (SIZE, 1, 1.0), (SERVICE, 0, self.d.sum())):
            if self.problem.free and total > 0:
                (low, high), (small, large) = box[row].copy(), np.sort(np.exp(sign * box[THETA]), axis=0)
                least, most = low @ small, high @ large
                box[row, 1] = np.minimum(high, low + (total - least + 1e-12 * (total + least)) / small)
                box[row, 0] = np.maximum(low, high + (total - most - 1e-12 * (total + most)) / large)
        return replace(part, box=box)

    def _bound(self, part: _Part, node: Mapping[str, Any]) -> float:
        prices = node["prices"]
        w, r, u, z, per_type = named = np.array([prices.get(name, [0] * self.k) for name in _PRICES], dtype=float)
        nu = float(prices.get("total", 0))
        if named.shape != (5, self.k) or not all(0 <= price < math.inf for price in (*named.flat, nu)):
            raise Flaw("a multiplier is negative or not a number.")
        low, high = part.box[CAPACITY]
        left, room = self.total - low.sum(), self._room(part)
        if (part.box[:CAPACITY, 0] > part.box[:CAPACITY, 1]).any() or (low > high + 1e-12).any() or left < -1e-12:
            return math.inf
        high = np.maximum(low, high)
        is_open = self._open(part) & (high > 0)
        if not is_open.any(axis=1).all():
            return math.inf

        def total(cost: Floats, constants: Sequence[float]) -> float:
            terms = np.array([np.where(is_open, cost, math.inf).min(axis=1).sum(), *constants])
            return math.fsum(terms) - ROUNDING * float(np.abs(terms).sum())

        net = nu - w - r - u - self.rules.utilization[: self.k] * z
        linear = self.b * (w + z) + self.count * per_type * ~part.served
        constants = [*np.minimum(net * low, net * high), *(-per_type * room), -nu * self.total]
        if total(linear + w * least_slack(self.b, 1 - self.b.sum()), constants) > 0:
            return math.inf

        t, stretch = np.exp(part.box[THETA].mean(axis=0)), np.cosh(np.ptp(part.box[THETA], axis=0) / 2)
        h = (t * self.a + self.c / t) / (2 * stretch)
        x, y = np.cbrt(part.box[SIZE])
        size = np.where(r > 0, 3 * np.cbrt(w * r) / (x * x + x * y + y * y), 0.0)
        cost = linear + h * np.where(r > 0, size * (x + y), 2 * np.sqrt(w / high))
        constants += list(size * x * x * y * y)
        x, y = np.sqrt(part.box[SERVICE])
        service = np.where((r > 0) & (y > 0), 2 * np.sqrt(u) / (x + y), 0.0)
        cost += self.d * np.where(r > 0, service, 1 / high)
        return total(cost, constants + list(service * x * y))
