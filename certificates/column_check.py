"""The checker's steps for a certificate of branch and price."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.certificates.tree_check import ROUNDING, Flaw, TreeChecker
from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.problem import Problem
from queuesplit.models.queues.pollaczek_khinchine import least_slack

_NEAR = 1e-12  # the room for rounding in each deduction


@dataclass
class _Region:
    """A set of plans: (low, high) of each queue's wait, capacity and shares, and the routes known to be in use."""

    wait: Floats
    capacity: Floats
    share: Floats
    served: Mask
    empty: bool = False


class ColumnChecker(TreeChecker):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        rules, k = self.rules, problem.queues
        self.a, self.b, self.c, self.d, self.count = (row[:, 0] for row in (self.a, self.b, self.c, self.d, self.count))
        row_of = np.searchsorted(self.kept, self.leader)
        self.limit = np.full(len(self.kept), math.inf)
        for i, limit in rules.type_wait.items():
            self.limit[row_of[i]] = min(self.limit[row_of[i]], limit / self.wait_scale)
        self.apart = [row_of[list(members)] for members in rules.apart]
        self.most = np.where(rules.most_types < self.count.sum(), rules.most_types, math.inf)
        self.margin = least_slack(1.0, 1 - self.b.sum())
        wait, capacity = np.outer([0, 1], np.ones(k)), np.array([rules.low, rules.high]) / problem.total_capacity
        wait[1], high = rules.queue_wait / self.wait_scale, self.allowed[self.kept].T.astype(float)
        self.root = _Region(wait, capacity, np.array([0 * high, high]), high < 0)
        traits = [(wait[1, j], *capacity[:, j], rules.utilization[j], self.most[j], *high[j]) for j in range(k)]
        self.alike = [[j for j in range(k) if traits[j] == kind] for kind in dict.fromkeys(traits)]

    def _sides(self, part: _Region, node: Mapping[str, Any]) -> tuple[_Region, _Region]:
        kind, j, (lower, upper) = node["branch"], range(len(self.most)).index(node["queue"]), map(deepcopy, [part] * 2)
        place = (j, self.kept.tolist().index(node["type"])) if kind in ("share", "route") else (j,)
        if kind == "route":
            lower.share[1][place], upper.served[place] = 0.0, True
            return lower, upper
        end = start = float(node["at"])
        if kind == "steps":
            if not (self.step and end.is_integer()):
                raise Flaw("a branch skips capacities that the problem allows.")
            kind, end, start = "capacity", end * self.step, (end + 1) * self.step
        below, above = (
            {"wait": side.wait, "capacity": side.capacity, "share": side.share}[kind] for side in (lower, upper)
        )
        below[1][place], above[0][place] = min(below[1][place], end), max(above[0][place], start)
        return lower, upper

    def _narrowed(self, part: _Region) -> _Region:
        wait, capacity, (low, high), served = part.wait, part.capacity, part.share, part.served
        ordered = capacity if self.problem.free else wait
        for queues in self.alike:
            ordered[1, queues] = np.minimum.accumulate(ordered[1, queues])
            ordered[0, queues[::-1]] = np.maximum.accumulate(ordered[0, queues[::-1]])
        high[:] = np.fmin(high, self.limit / np.abs(wait[0, :, None]) * (1 + _NEAR)) * (capacity[1, :, None] > 0)
        if not self.problem.split:
            low[:], high[:] = np.maximum(low, served), np.floor(high)
        served |= low > 0
        for members in self.apart:
            high[:, members] *= served[:, members].sum(axis=1, keepdims=True) == served[:, members]
        room = self.most - served @ self.count
        high *= served | (self.count <= room[:, None])
        part.empty |= bool((room < 0).any() or (served & (high == 0)).any())
        low[:] = np.maximum(low, 1 - _NEAR - (high.sum(axis=0) - high))
        low[:] = low if self.problem.split else np.ceil(low)
        high[:] = np.minimum(high, 1 - (low.sum(axis=0) - low))
        wait[1] = np.minimum(wait[1], (self.limit / np.abs(low)).min(axis=1) * (1 + _NEAR))

        served |= low > 0
        part.empty |= bool((served @ self.count > self.most).any())

        work = low @ self.b
        least = np.maximum(capacity[0], work * np.maximum((1 - _NEAR) / self.rules.utilization, 1 + self.margin))
        if self.step:
            stable = np.where(work > 0, np.floor(work * (1 + self.margin / 2) / self.step) + 1, 0.0)
            least = self.step * np.maximum(np.ceil(least / self.step - 1e-9), stable)
        if self.problem.free:
            capacity[1] = np.minimum(capacity[1], np.maximum(self.total + _NEAR - (least.sum() - least), 0.0))
        if self.step:
            capacity[1] = self.step * np.floor(capacity[1] / self.step + 1e-9)
        full = (work > 0) & (work * (1 + self.margin) >= capacity[1])
        part.empty |= bool((full | (least > capacity[1] * (1 + _NEAR)) | (wait[0] > wait[1])).any())
        part.empty |= bool((low > high + _NEAR).any() or least.sum() > self.total * (1 + _NEAR))
        capacity[0], high[:] = np.minimum(least, capacity[1]), np.maximum(high, low)
        return part

    def _bound(self, part: _Region, node: Mapping[str, Any]) -> float:
        """The Lagrangian bound. With a weight of 0 on the objective, a positive one proves that there is no plan."""
        if part.empty or "multipliers" not in node:
            return math.inf if part.empty else 0.0
        given, limited = node["multipliers"], np.isfinite(self.limit)
        pi, mu, nu, weight = (np.array(given[key], dtype=float) for key in ("types", "waits", "capacity", "objective"))
        signed = np.array([*mu, nu, weight])
        if (
            pi.shape != self.a.shape
            or mu.shape != (limited.sum(),)
            or not np.isfinite(pi.sum() + signed.sum())
            or signed.min() < 0
        ):
            raise Flaw("a multiplier is missing, negative or not a number.")
        c = weight * self.c
        c[limited] += mu / self.limit[limited]
        terms, known = [*pi, -nu * self.total, *-mu], dict[object, float]()
        for j, tree in zip(range(len(self.most)), node["queues"], strict=True):
            ranges = part.wait[:, j], part.capacity[:, j], part.share[:, j], part.served[j]
            key = (tree, self.rules.utilization[j], self.most[j], *(values.tobytes() for values in ranges))
            if key not in known:
                boxes = _leaves(node["boxes"][tree], part.wait[:, j], part.capacity[:, j])
                chunks = np.array_split(boxes, 1 + boxes.size * len(c) // 2_000_000)
                known[key] = np.min([self._least(chunk, part, j, c, weight * self.d, pi, nu) for chunk in chunks])
            terms.append(known[key])
        total = math.fsum(terms) - ROUNDING * float(np.abs(terms).sum())
        return total / weight if weight else math.inf if total > 0 else 0.0

    def _least(self, boxes: Floats, part: _Region, j: int, c: Floats, d: Floats, pi: Floats, nu: Floats) -> float:
        """A bound on the queue's reduced cost in these boxes. Arrays are 4 corners × boxes, and then × types."""
        (u0, u1, v0, v1, z), w = boxes.T[:5], boxes.T[5:]
        u, v = np.array([u0, u0, u1, u1]), np.array([v0, v1, v0, v1])
        wait, below, capacity = _tangent(u, u0, u1), _tangent(v, v0, v1), np.exp(v)
        per_capacity, per_both = _tangent(-v, -v1, -v0), _tangent(-u - v, -u1 - v1, -u0 - v0)
        # What interpolating w between the corners can lose.
        by_wait, by_size = (np.maximum(fall, 0).max(axis=0) / 4 for fall in (w[:2] - w[2:], w[::2] - w[1::2]))
        per_a = w * per_both - by_wait * (per_both[0] - per_both[2]) - by_size * (per_both[0] - per_both[1])
        net = nu - self.rules.utilization[j] * z
        rest = (net - w) * capacity - np.maximum(net - w.min(axis=0), 0) * (capacity - below)
        rest -= by_size * (capacity[1] - capacity[0])

        unit = np.stack([wait, per_capacity, w + z, per_a], axis=-1) @ np.array([c, d, self.b, self.a]) - pi
        low, high = part.share[:, j]
        gain = np.minimum(unit, 0) * (high - low)
        if self.most[j] < math.inf:  # a fractional knapsack
            slots, room = self.count * ~part.served[j], self.most[j] - part.served[j] @ self.count
            order = np.argsort(np.where(slots > 0, gain / slots, -math.inf), axis=-1)
            taken = np.clip((room - np.cumsum(slots[order], axis=-1)) / slots[order] + 1, 0, 1)
            gain = np.take_along_axis(gain, order, axis=-1) * np.where(slots[order] > 0, taken, 1)
        terms = np.array([unit @ low, gain.sum(axis=-1), rest])
        return (terms.sum(axis=0) - ROUNDING * np.abs(terms).sum(axis=0)).min()


def _leaves(tree: Sequence[Any], wait: Floats, capacity: Floats) -> Floats:
    """Rows of the ends of log W and of log α, z, and four w. Together the boxes cover the ranges, tails and all."""
    waiting, leaves = [[*np.log(wait), np.log(capacity[0]), max(np.log(capacity[1]), -150.0)]], []
    for first, *rest in tree:
        box = waiting.pop()
        if isinstance(first, str):
            low = {"wait": 0, "capacity": 2}[first]
            lower, upper, (at,) = box.copy(), box.copy(), rest
            lower[low + 1] = upper[low] = min(max(at, box[low]), box[low + 1])
            waiting += [upper, lower]
        else:
            leaves.append([*box, first, *rest])
    boxes = np.array(leaves, dtype=float).reshape(len(leaves), 9)
    if waiting or np.isnan(boxes).any():
        raise Flaw("the boxes do not cover a queue's waits and capacities.")
    if not (np.isfinite(boxes[:, 4:]) & (boxes[:, 4:] >= 0)).all():
        raise Flaw("a multiplier is missing, negative or not a number.")
    return boxes


def _tangent(t: Floats, low: Floats, high: Floats) -> Floats:
    """At t, a line that lies below exp on [low, high]. On a half-line it is level."""
    contact = low + np.minimum((high - low) / 2, 0.5)
    return np.where(high - low < math.inf, np.exp(contact) * (1 + t - contact), np.exp(low))
