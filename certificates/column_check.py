"""The checker's steps for a certificate of branch and price on a `Problem`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from queuesplit.certificates.intervals import Intervals, Matrix, down, least_sum, stack, up
from queuesplit.certificates.tree_check import AT_ONCE, NEAR, ProblemChecker, alike, multipliers, split_point
from queuesplit.certificates.tree_walk import Flaw, Parts, boxes, limit_boxes, runs
from queuesplit.models.arrays import Floats, Integers, Mask
from queuesplit.models.problem import Problem

_SIDES = {"wait": 0.0, "capacity": 1.0}


class Regions(NamedTuple):
    """Sets of plans. Ranges are regions × (low, high) × queues, and those of the shares then × types."""

    wait: Floats
    capacity: Floats
    share: Floats
    served: Mask
    """Regions × queues × types: the routes that are known to be in use."""
    empty: Mask


class _Pricing(NamedTuple):
    """One queue's problem at one leaf."""

    costs: Matrix
    """Each type's cost per wait, per 1 / α, per work, per second moment, and outright."""
    share: Floats
    slots: Floats
    room: float
    limit: Floats
    """On each type's wait, and so on its share times this queue's."""


class ColumnChecker(ProblemChecker):
    def __init__(self, problem: Problem, tree: Sequence[Mapping[str, Any]]) -> None:
        super().__init__(problem, tree)
        limit_boxes(sum(len(each) for node in tree for each in node.get("boxes", ())))
        rules, row_of = self.rules, np.searchsorted(self.kept, self.leader)
        self.batch = 1 + AT_ONCE // (problem.queues * (len(self.kept) + 100))
        self.limit = np.full(len(self.kept), math.inf)
        for i, limit in rules.type_wait.items():
            self.limit[row_of[i]] = min(self.limit[row_of[i]], up(limit / self.wait_scale))
        self.apart = [row_of[list(members)] for members in rules.apart]
        self.most = np.where(rules.most_types < self.count.sum(), rules.most_types, math.inf)

        wait, high = up(rules.queue_wait / self.wait_scale), self.allowed[self.kept].T.astype(float)
        traits = wait, *self.capacity, rules.utilization, self.most, map(bytes, high)
        self.alike = alike(list(zip(*traits, strict=True)))
        # A tree either keeps alike queues in one order and branches on single ones, or sorts them anew in each branch.
        self.ordered = any("queue" in node for node in tree)
        root = np.array([np.zeros_like(wait), wait]), self.capacity.copy(), np.array([0 * high, high]), high < 0, False
        self.root = self.narrowed(Regions(*(np.array([field]) for field in root)))

    def _side(self, parts: Parts, positions: Integers, is_upper: Mask) -> Parts:
        regions = Regions(*parts)
        for row, (position, upper) in enumerate(zip(positions.tolist(), is_upper.tolist(), strict=True)):
            node, region = self.tree[position], Regions(*(field[row] for field in regions))
            kind, queues = node["branch"], self._queues(node, region, upper)
            place = (queues, self._row(node)) if kind in ("share", "route") else (queues,)
            if kind == "route" and upper:
                region.served[place] = True
                continue
            at = 0.0 if kind == "route" else split_point(node)
            if kind == "steps":
                at = self._steps(at).low[1] if upper else self._steps(at).high[0]
            field = {"route": "share", "steps": "capacity"}.get(kind, kind)
            ends = region[("wait", "capacity", "share").index(field)][1 - upper]
            ends[place] = np.maximum(ends[place], at) if upper else np.minimum(ends[place], at)
        return self.narrowed(regions)

    def _queues(self, node: Mapping[str, Any], region: Regions, upper: bool) -> list[int]:
        """The queues that a side narrows. Of m alike ones in order, the first t are low or the last m - t + 1 high."""
        if self.ordered:
            return [range(self.problem.queues).index(node["queue"])]
        queues = [range(self.problem.queues).index(j) for j in node["queues"]]
        if len(set(queues)) < len(queues) or not any(set(queues) <= set(members) for members in self.alike):
            raise Flaw("a branch sorts queues that are not alike.")
        # They can be sorted only if they have the same ranges.
        for low, high in region[:3]:
            low[queues], high[queues] = low[queues].min(axis=0), high[queues].max(axis=0)
        region.served[queues] = region.served[queues].all(axis=0)
        last = range(1, len(queues) + 1).index(node["first"])
        return queues[last:] if upper else queues[: last + 1]

    def narrowed(self, regions: Regions) -> Regions:
        """The same plans in smaller ranges, which are changed in place."""
        ranges = regions.capacity if self.problem.free else regions.wait
        for queues in self.alike if self.ordered else ():
            ranges[:, 1, queues] = np.minimum.accumulate(ranges[:, 1, queues], axis=1)
            ranges[:, 0, queues[::-1]] = np.maximum.accumulate(ranges[:, 0, queues[::-1]], axis=1)
        self._narrow_shares(regions)
        self._narrow_capacities(regions)
        return regions

    def _narrow_shares(self, regions: Regions) -> None:
        wait, capacity, share, served, empty = regions
        low, high = share[:, 0], share[:, 1]
        high[:] = np.minimum(high, up(self.limit / abs(wait[:, 0, :, None])) * (1 + NEAR))
        high *= capacity[:, 1, :, None] > 0
        if not self.problem.split:
            low[:], high[:] = np.maximum(low, served), np.floor(high)
        served |= low > 0
        for members in self.apart:
            high[..., members] *= served[..., members].sum(axis=2, keepdims=True) == served[..., members]
        room = self.most - served @ self.count
        high *= served | (self.count <= room[..., None])
        empty |= (served & (high == 0)).any(axis=(1, 2))

        low[:] = np.maximum(low, (1 - NEAR - _others(high)).low)
        low[:] = low if self.problem.split else np.ceil(low)
        high[:] = np.minimum(high, (1 - _others(low)).high)
        high[:] = high if self.problem.split else np.floor(high)
        wait[:, 1] = np.minimum(wait[:, 1], up((self.limit / abs(low)).min(axis=2)) * (1 + NEAR))
        served |= low > 0
        empty |= (served @ self.count > self.most).any(axis=1) | (wait[:, 0] > wait[:, 1]).any(axis=1)
        empty |= (low > high + NEAR).any(axis=(1, 2))
        high[:] = np.maximum(high, low)

    def _narrow_capacities(self, regions: Regions) -> None:
        low, high, empty = regions.capacity[:, 0], regions.capacity[:, 1], regions.empty
        work = Intervals(np.maximum(least_sum(down(regions.share[:, 0] * self.b.low)), 0.0))
        unstable = (work + work * self.margin).low
        least = np.maximum(np.maximum(low, unstable), down(work.low / self.rules.utilization) * (1 - NEAR))
        if self.rules.step:
            stable = np.where(work.low > 0, np.floor((Intervals(unstable) / self.step).low) + 1, 0.0)
            least = (self.step * np.maximum(np.ceil((Intervals(least) / self.step).low - 1e-9), stable)).low
        if self.problem.free:
            high[:] = np.minimum(high, np.maximum((self.total + NEAR - _others(least)).high, 0.0))
        if self.rules.step:
            high[:] = (self.step * np.floor((Intervals(high) / self.step).high + 1e-9)).high
        empty |= ((work.low > 0) & (unstable >= high) | (least > high * (1 + NEAR))).any(axis=1)
        empty |= least_sum(least) > self.total * (1 + NEAR)
        low[:] = np.minimum(least, high)

    def _bounds(self, parts: Parts, positions: Integers) -> Floats:
        regions = Regions(*parts)
        bounds = np.where(regions.empty, math.inf, 0.0)
        rows = [row for row in np.flatnonzero(~regions.empty) if "multipliers" in self.tree[positions[row]]]
        if rows:
            nodes = [self.tree[position] for position in positions[rows]]
            bounds[rows] = self._lagrangian(Regions._make(field[rows] for field in regions), nodes)
        return bounds

    def _lagrangian(self, regions: Regions, nodes: list[Mapping[str, Any]]) -> Floats:
        """With a weight of 0 on the objective, a positive bound proves that there is no plan."""
        limited, given = np.isfinite(self.limit), [node["multipliers"] for node in nodes]
        pi = multipliers([each["types"] for each in given], (len(nodes), len(limited)), -math.inf)
        mu = np.zeros_like(pi)
        mu[:, limited] = multipliers([each["waits"] for each in given], (len(nodes), limited.sum()))
        nu, weight = multipliers([[each[key] for each in given] for key in ("capacity", "objective")], (2, len(nodes)))
        c = self.c * weight[:, None] + Intervals(mu) / np.where(limited, self.limit, 1.0)
        costs = stack([c, self.d * weight[:, None], self.b, self.a, -pi], axis=1)

        problems, trees, roots, prices = list[_Pricing](), [], [], []
        known, problem_of = dict[object, int](), np.zeros((len(nodes), self.problem.queues), dtype=int)
        for row, node in enumerate(nodes):
            matrix, (wait, capacity, share, served) = Matrix(costs[row]), (field[row] for field in regions[:4])
            for j, tree in zip(range(self.problem.queues), node["queues"], strict=True):
                ranges = np.array([wait[:, j], capacity[:, j]])
                traits = self.rules.utilization[j], self.most[j], *map(bytes, (ranges, share[:, j], served[j]))
                problem_of[row, j] = known.setdefault((row, tree, *traits), len(problems))
                if problem_of[row, j] == len(problems):
                    room = self.most[j] - served[j] @ self.count
                    problems.append(_Pricing(matrix, share[:, j], self.count * ~served[j], room, self.limit))
                    trees.append(node["boxes"][tree])
                    roots.append(_widened(ranges, node["ranges"][tree]) if "ranges" in node else ranges)
                    prices.append((nu[row], self.rules.utilization[j]))
        least = _least_costs(problems, trees, np.array(roots), np.array(prices))[problem_of]
        total = Intervals(least_sum(np.hstack([pi, -mu, least, -(Intervals(nu) * self.total).high[:, None]])), math.inf)
        return np.where(weight > 0, (total / weight * self.scale).low, np.where(total.low > 0, math.inf, 0.0))


def _others(values: Floats) -> Intervals:
    """For each queue, the sum over the other queues."""
    return Intervals(values).sum(axis=1)[:, None] - values


def _widened(ranges: Floats, stated: Sequence[float | None]) -> Floats:
    """The boxes start from the ranges that the leaf states, as far as those hold the queue's."""
    low, high = np.array([math.inf if end is None else end for end in stated], dtype=float).reshape(2, 2).T
    return np.column_stack([np.fmin(ranges[:, 0], low), np.fmax(ranges[:, 1], high)])


def _least_costs(problems: list[_Pricing], trees: list[Any], roots: Floats, prices: Floats) -> Floats:
    """Bounds on the reduced costs. Boxes of log W and log α cover the ranges, tails and all."""
    nodes = [node for tree in trees for node in tree]
    is_split = np.array([isinstance(node[0], str) for node in nodes], dtype=bool)
    splits = np.array([(_SIDES[node[0]], *node[1:]) for node in nodes if isinstance(node[0], str)]).reshape(-1, 2)
    records = multipliers([node for node in nodes if not isinstance(node[0], str)], (len(nodes) - len(splits), 5))
    sides, at = np.full(len(nodes), -1), np.zeros(len(nodes))
    sides[is_split], at[is_split] = splits.T

    logs = Intervals(roots[..., 0], roots[..., 1]).log()
    logs.high[:, 1] = np.maximum(logs.high[:, 1], -150.0)
    record_of, least = np.cumsum(~is_split) - 1, np.full(len(problems), math.inf)
    roots, whole = np.stack([logs.low, logs.high], axis=1), np.zeros(2, dtype=bool)
    for positions, owners, box in boxes(sides, at, roots, whole, 2000):
        factors, rest = _corners(box, records[record_of[positions]], *prices[owners].T)
        shortest = Intervals(box[:, 0, 0]).exp().low
        for owner, rows in runs(owners):
            step = 1 + AT_ONCE // (8 * len(problems[owner].slots))
            for start in range(rows.start, rows.stop, step):
                some = slice(start, min(start + step, rows.stop))
                cost = _knapsack(problems[owner], factors[:, some], rest[:, some], shortest[some])
                least[owner] = min(least[owner], cost)
    return least


def _corners(box: Floats, record: Floats, nu: Floats, utilization: Floats) -> tuple[Floats, Floats]:
    """For 4 corners × boxes: the factors of each type's costs, and the cost that no type bears."""
    (u0, v0), (u1, v1), z, w = *box.transpose(1, 2, 0), record[:, 0], record[:, 1:].T
    u, v = Intervals([u0, u0, u1, u1]), Intervals([v0, v1, v0, v1])
    sides = stack([Intervals(u0, u1), Intervals(v0, v1)])
    lines = _tangent(stack([u, v, -v, -u - v]), stack([sides[0], sides[1], -sides[1], -sides.sum(0)])[:, None])
    wait, below, per_capacity, per_both = (lines[row] for row in range(4))
    capacity = v.exp()

    # What interpolating w between the corners can lose.
    falls = [np.maximum(fall, 0.0).max(axis=0) for fall in (w[:2] - w[2:], w[::2] - w[1::2])]
    by_wait, by_size = (Intervals(np.where(fall > 0, up(fall / 4, 2), 0.0)) for fall in falls)
    per_a = per_both * w - by_wait * (per_both[0] - per_both[2]) - by_size * (per_both[0] - per_both[1])
    net = nu - Intervals(z) * utilization
    rest = (net - w) * capacity - (net - w.min(axis=0)).cut(0.0).magnitude * (capacity - below)
    rest -= by_size * (capacity[1] - capacity[0])
    return stack([wait, per_capacity, Intervals(w) + z, per_a, 1.0], axis=-1).low, rest.low


def _tangent(t: Intervals, side: Intervals) -> Intervals:
    """At t, a line that lies below exp. On a half-line it is level."""
    width = side.high - side.low
    level = ~(width < math.inf)
    contact = np.where(level, side.low, side.low + np.minimum(width / 2, 0.5))
    rise = t - contact
    return Intervals(contact).exp() * (1 + Intervals(np.where(level, 0.0, rise.low), np.where(level, 0.0, rise.high)))


def _knapsack(queue: _Pricing, factors: Floats, rest: Floats, shortest: Floats) -> float:
    """Each type takes its cheaper share. Under `max_types` it pays for its place, at the price that fills them."""
    unit = np.ascontiguousarray(queue.costs.least(factors.reshape(-1, 5)).T)
    (low, high), rest = queue.share[..., None], rest.ravel()
    if np.isfinite(queue.limit).any():
        high = np.maximum(low, np.minimum(high, np.tile(up(queue.limit[:, None] / shortest), 4)))
    cost = down(np.fmin(unit * low, unit * high))
    if queue.room < math.inf:
        slots = queue.slots[:, None]
        worth = np.where(slots > 0, np.maximum(-cost, 0.0) / slots, 0.0)
        order = np.argsort(-worth, axis=0)
        price = (np.take_along_axis(worth, order, 0) * (np.cumsum(queue.slots[order], axis=0) > queue.room)).max(axis=0)
        cost = np.where(slots > 0, np.minimum(down(cost + down(price * slots)), 0.0), cost)
        rest = down(rest - up(price * queue.room))
    return float(down(least_sum(cost, axis=0) + rest).min())
