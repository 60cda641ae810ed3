"""The checker's steps for a certificate of the search."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from queuesplit.certificates.intervals import Intervals, Matrix, least_sum, stack, where
from queuesplit.certificates.tree_check import AT_ONCE, NEAR, ProblemChecker, alike, multipliers, split_point
from queuesplit.certificates.tree_walk import Parts
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem

_INTERVALS = ("theta", "size", "service", "capacity")
_PRICES = ("slack", "capacity", "service", "utilization", "types")
THETA, SIZE, SERVICE, CAPACITY = range(4)
_DEAR = 1e290  # what a type pays that has no open route


class _Parts(NamedTuple):
    box: Floats
    """Parts × intervals × (low, high) × queues."""
    allowed: Mask
    """Parts × queues × types: the open routes."""
    served: Mask
    """Those known to be in use."""


class SearchChecker(ProblemChecker):
    def __init__(self, problem: Problem, tree: Sequence[Mapping[str, Any]]) -> None:
        super().__init__(problem, tree)
        rules, n = self.rules, len(self.kept)
        # More queues than types never help, unless a constraint makes use of them. Wait limits only remove plans.
        k = self.k = problem.queues if rules.narrowed(problem) else min(problem.queues, n)
        self.batch, self.most = 1 + AT_ONCE // (k * (n + 20)), np.minimum(rules.most_types[:k], self.count.sum())

        loads = stack([self.a, self.c, self.d, self.b, self.count])
        self.loads, self.sums = Matrix(loads), Matrix(Intervals(loads.low[:3].T, loads.high[:3].T))
        self.totals, self.per_work = loads[:3].sum(), (loads[:3] / self.b).high.max(axis=1)
        theta, box = (self.c / self.a).log() * 0.5, np.zeros((1, 4, 2, k))
        box[0, THETA], box[0, CAPACITY] = [[theta.low.min()], [theta.high.max()]], self.capacity[:, :k]
        box[0, SIZE, 1], box[0, SERVICE, 1] = (self.totals[0] * self.totals[1]).sqrt().high, self.totals.high[2]
        root = _Parts(box, self.allowed[self.kept, :k].T[None].copy(), np.zeros((1, k, n), dtype=bool))

        traits = *self.capacity, rules.utilization, self.most, map(bytes, self.allowed.T)
        self.alike = [queues for queues in alike(list(zip(*traits, strict=False))) if len(queues) > 1]
        self.root = self._narrowed(root._replace(box=self._confined(root)) if problem.constraints else root)

    def _side(self, parts: Parts, positions: Integers, is_upper: Mask) -> Parts:
        box, allowed, served = part = _Parts(*parts)
        routed = []
        for row, (position, upper) in enumerate(zip(positions.tolist(), is_upper.tolist(), strict=True)):
            node = self.tree[position]
            j = range(self.k).index(node["queue"])
            if node["branch"] == "route":
                self._route(allowed[row], served[row], j, self._row(node), upper)
                routed.append(row)
                continue
            ends = box[row, _INTERVALS.index(node["branch"]), :, j]
            if node["branch"] == "capacity":
                steps = self._steps(node["steps"])
                at = steps.low[1] if upper else steps.high[0]
            else:
                at = split_point(node)
            ends[1 - upper] = max(ends[0], at) if upper else min(ends[1], at)
        if routed:
            box[routed] = self._confined(_Parts(box[routed], allowed[routed], served[routed]))
        return self._narrowed(part)

    def _route(self, allowed: Mask, served: Mask, j: int, i: int, in_use: bool) -> None:
        """The queue gets none of the type, or some."""
        if not in_use:
            allowed[j, i] = False
            return
        served[j, i] = True
        if not self.problem.split:
            allowed[:, i] &= np.arange(self.k) == j
        for members in self.rules.apart:
            rivals = {self.leader[m] for m in members}
            if self.kept[i] in rivals:
                allowed[j, np.searchsorted(self.kept, list(rivals - {self.kept[i]}))] = False

    def _room(self, part: _Parts) -> Floats:
        return self.most - part.served @ self.count

    def _open(self, part: _Parts) -> Mask:
        """The allowed routes, less those to queues that may serve no more types."""
        return part.allowed & (part.served | (self.count <= self._room(part)[..., None]))

    def _confined(self, part: _Parts) -> Floats:
        """A queue holds at least the types that have no other, and at most all that may go there."""
        allowed, box = self._open(part), part.box.copy()
        certain = allowed & (allowed.sum(axis=1, keepdims=True) == 1)
        sums = Intervals(
            self.sums.least(certain.astype(float)) * (1 - NEAR), -self.sums.least(-allowed.astype(float)) * (1 + NEAR)
        )
        A, C, D = (sums.cut(0.0)[..., row] for row in range(3))
        ranges = stack([(C / A).log() * 0.5, (A * C).sqrt(), D], axis=1)
        box[:, :CAPACITY, 0] = np.maximum(box[:, :CAPACITY, 0], ranges.low)
        box[:, :CAPACITY, 1] = np.minimum(box[:, :CAPACITY, 1], ranges.high + 1e-60)
        return box

    def _starved(self, box: Floats) -> Mask:
        """The queues that the others' least capacities leave nothing, but for rounding."""
        low, high = box[:, CAPACITY, 0], box[:, CAPACITY, 1]
        return (high <= 0) | (low == 0) & (low.sum(axis=1, keepdims=True) >= self.total - NEAR)

    def _narrowed(self, part: _Parts) -> _Parts:
        """The same plans in a smaller box.

        Alike queues are in order of θ, a queue without capacity is empty, and α, A, C and D sum to their totals.
        """
        box = part.box
        for queues in self.alike:
            box[:, THETA, 0, queues] = np.maximum.accumulate(box[:, THETA, 0, queues], axis=1)
            box[:, THETA, 1, queues[::-1]] = np.minimum.accumulate(box[:, THETA, 1, queues[::-1]], axis=1)
        if not self.problem.free:
            return part
        low, high = box[:, CAPACITY, 0], box[:, CAPACITY, 1]
        if (spent := low.sum(axis=1) >= self.total - NEAR).any():
            most = ((self.total - Intervals(low).sum()[:, None]).cut(0.0).magnitude + Intervals(low)).high
            high[spent] = np.minimum(high, np.where(most < self.step.low, 0.0, most))[spent]
        if (starved := self._starved(box)).any():
            most = (Intervals(high[:, None]) * [[self.per_work[:2].max()], [self.per_work[2]]]).high
            box[:, SIZE:CAPACITY, 1] = np.minimum(box[:, SIZE:CAPACITY, 1], np.where(starved[:, None], most, math.inf))
        growth = Intervals(box[:, THETA, 0], box[:, THETA, 1]).exp()
        _share_out(box[:, SIZE], growth.reciprocal(), self.totals[0])
        _share_out(box[:, SIZE], growth, self.totals[1])
        if self.problem.sojourn:
            _share_out(box[:, SERVICE], Intervals(np.ones_like(low)), self.totals[2])
        return part

    def _bounds(self, parts: Parts, positions: Integers) -> Floats:
        part, given = _Parts(*parts), [self.tree[position]["prices"] for position in positions]
        named = [[prices.get(name, [0] * self.k) for prices in given] for name in _PRICES]
        w, r, u, z, per_type = multipliers(named, (5, len(given), self.k))
        nu = multipliers([[prices.get("total", 0)] for prices in given], (len(given), 1))
        theta, size, service, capacity = (Intervals(*part.box[:, row].swapaxes(0, 1)) for row in range(4))
        empty = (part.box[:, :CAPACITY, 0] > part.box[:, :CAPACITY, 1]).any(axis=(1, 2))
        empty |= (capacity.low > capacity.high + NEAR).any(axis=1) | (least_sum(capacity.low) > self.total + NEAR)
        capacity = Intervals(capacity.low, np.maximum(capacity.low, capacity.high))

        net = Intervals(nu) - w - r - u - Intervals(z) * self.rules.utilization[: self.k]
        rest = (net * capacity - Intervals(per_type) * self._room(part)).sum() - Intervals(nu[:, 0]) * self.total
        per_work = Intervals(w) + z
        empty |= (self._cheapest(part, [0.0, 0.0, 0.0, per_work + Intervals(w) * self.margin, per_type]) + rest).low > 0

        # A chord's ends may be any numbers outside the range.
        x, y = Intervals(size.cbrt().low), Intervals(size.cbrt().high)
        height = (Intervals(w) * r).cbrt() * 3 / (x * x + x * y + y * y)
        per_size, constant = where(r > 0, height * (x + y), (Intervals(w) / capacity.high).sqrt() * 2), x * y
        constant = height.cut(0.0) * constant * constant
        x, y = Intervals(service.sqrt().low), Intervals(service.sqrt().high)
        per_service = where((r > 0) & (y.low > 0), Intervals(u).sqrt() * 2 / (x + y), Intervals(0.0))
        rest += (constant + per_service * x * y).sum()
        per_service = where(r > 0, per_service, Intervals(capacity.high).reciprocal())

        middle = theta.low / 2 + theta.high / 2
        t, stretch = Intervals(middle).exp(), Intervals((theta - middle).magnitude).exp()
        per_size /= stretch + stretch.reciprocal()
        total = self._cheapest(part, [per_size * t, per_size / t, per_service, per_work, per_type]) + rest
        return np.where(empty, math.inf, (total * self.scale).low)

    def _cheapest(self, part: _Parts, prices: list[Any]) -> Intervals:
        """What the types pay at least, if each takes its cheapest queue at these prices of a, c, d, b and a place."""
        price = np.maximum(stack(prices, axis=-1).low, 0.0)
        cost = self.loads.least(price)
        if price[..., -1].any():
            cost = np.where(part.served, self.loads.least(price * [1, 1, 1, 1, 0]), cost)
        starved = self._starved(part.box)
        cost[~self._open(part) | starved[..., None]] = math.inf
        cost = np.clip(cost.min(axis=1), 0.0, _DEAR)
        if (crumbs := np.where(starved, part.box[:, CAPACITY, 1], 0.0)).any():
            # So little capacity takes at most this much of a type, which then pays nothing.
            cost = ((1 - Intervals(crumbs).sum()[:, None] / self.b).cut(0.0) * cost).low
        return Intervals(least_sum(cost), math.inf)


def _share_out(ends: Floats, factor: Intervals, total: Intervals) -> None:
    """Narrow the ranges of the queues' numbers, which times their factors sum to the total."""
    factors = np.stack([factor.low, factor.high], axis=1)
    sums = (Intervals(ends) * factors).sum()
    moved = (total - sums + NEAR * (total.high + abs(sums.high)) * [1, -1])[..., None] / factors + ends
    ends[:, 0], ends[:, 1] = np.maximum(ends[:, 0], moved.low[:, 1]), np.minimum(ends[:, 1], moved.high[:, 0])
